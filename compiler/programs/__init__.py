"""From a tape to a program: the steps that are needed, their order, their registers and their instructions."""
