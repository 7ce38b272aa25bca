"""Searches under limits on the sizes or loads of clusters, in any geometry."""
