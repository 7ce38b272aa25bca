"""k-means and k-median with outliers, size limits and a proven optimality gap."""
