"""Kernels of the local searches."""
