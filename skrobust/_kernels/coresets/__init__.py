"""Kernels that make coresets."""
