"""The estimators: each validates its input, builds a Problem and calls a solver."""
