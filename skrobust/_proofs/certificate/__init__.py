"""A certificate: the problem and the solution that it is about, its proof, and its file."""
