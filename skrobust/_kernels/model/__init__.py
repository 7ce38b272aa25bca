"""Kernels of the model: distances, means and the assignment under size limits."""
