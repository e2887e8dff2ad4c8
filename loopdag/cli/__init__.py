"""The command line, with one module for each command. Private: `loopdag` has the public names."""
