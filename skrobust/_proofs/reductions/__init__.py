"""Proofs that rest on a proof for a simpler problem."""
