"""The generalised assignment of whole rows with demands, in which each cluster is a knapsack."""
