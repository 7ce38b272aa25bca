"""Proofs for centres that stand on sites."""
