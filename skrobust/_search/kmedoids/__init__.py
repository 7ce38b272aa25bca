"""Searches among sites."""
