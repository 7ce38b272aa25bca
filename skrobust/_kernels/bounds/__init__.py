"""Kernels of the lower bounds."""
