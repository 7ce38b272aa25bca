"""Searches for free centres."""
