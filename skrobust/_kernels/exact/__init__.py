"""Kernels of the exact methods."""
