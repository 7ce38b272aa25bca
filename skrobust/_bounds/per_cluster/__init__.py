"""Bounds under limits that differ between clusters, in which each gains what its own allow."""
