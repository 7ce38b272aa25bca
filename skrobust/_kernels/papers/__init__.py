"""Kernels of the papers' methods."""
