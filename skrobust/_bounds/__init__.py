"""Proven lower bounds on the optimum of a Problem. doc/proofs.rst gives an overview."""
