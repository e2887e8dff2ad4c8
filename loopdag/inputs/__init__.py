"""Users' arguments and arrays, checked and put into tables of points. Private: `loopdag` has the public names."""
