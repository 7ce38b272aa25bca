"""Proofs for k-median with free centres."""
