"""A process on many points, into a store on disk. Private: `loopdag` has the public names."""
