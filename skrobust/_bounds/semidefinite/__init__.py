"""The bound from the semidefinite relaxation of k-means."""
