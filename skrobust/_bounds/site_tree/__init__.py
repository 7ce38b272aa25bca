"""Branch and bound on top of the LP over sites."""
