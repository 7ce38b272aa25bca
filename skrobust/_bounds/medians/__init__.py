"""Bounds for k-median with free centres. doc/bounds/medians.rst has the proofs."""
