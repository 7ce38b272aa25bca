"""Searches under size limits, in any geometry."""
