"""Pictures of the graph, and looking into one point of a run. Private: `loopdag` has the public names."""
