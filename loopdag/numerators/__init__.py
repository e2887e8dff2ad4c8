"""Polynomials in the loop momentum. Private: `loopdag` has the public names."""
