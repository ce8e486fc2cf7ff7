"""What the permutation and Hamming-weight symmetries share."""
