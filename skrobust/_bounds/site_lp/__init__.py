"""Bounds from the linear program over finitely many sites."""
