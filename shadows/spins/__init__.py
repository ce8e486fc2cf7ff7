"""Schur blocks: the machinery of the permutation-invariant protocols and their surrogate."""
