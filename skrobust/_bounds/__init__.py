"""Proven lower bounds on the optimum of a Problem. doc/bounds.rst derives each of them."""
