"""Proofs for k-means with free centres."""
