"""Numerical kernels: arrays in, arrays out, with no file, message or clock. Internal."""
