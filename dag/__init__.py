"""What depends on what: the graph of integrals. Private, but for the node classes that a graph shows."""
