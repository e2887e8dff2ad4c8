"""Process files, files of momenta, and the output of `loopdag eval`. Private: `loopdag` has the public names."""
