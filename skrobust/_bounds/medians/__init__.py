"""Bounds for k-median with free centres."""
