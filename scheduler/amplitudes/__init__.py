"""Numerators as programs, their contraction with the tensors of a chunk, and the rescue of sums that cancel."""
