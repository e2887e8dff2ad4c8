"""Traces the numerators of an amplitude, and their contraction with the tensors."""
