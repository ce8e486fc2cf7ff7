"""Sectors of fixed Hamming weight: the machinery of all-pairs shadows and Givens rotations."""
