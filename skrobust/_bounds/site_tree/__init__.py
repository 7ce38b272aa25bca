"""Branch and bound on top of the LP over sites. doc/bounds/tree.rst derives it."""
