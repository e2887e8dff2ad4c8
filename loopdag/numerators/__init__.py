"""Numerators as users type them. Private: `loopdag` and `loopdag.dirac` have the public names."""
