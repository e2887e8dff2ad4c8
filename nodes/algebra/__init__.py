"""The algebra of numerators: Dirac matrices and polynomials in k, wave functions, and the contraction with tensors."""
