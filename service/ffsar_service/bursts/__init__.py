"""Bursts as blocks of arrays, which is how they travel from a reader or the decoder to the kernels."""
