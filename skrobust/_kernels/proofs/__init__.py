"""The kernels that `_proofs` needs to evaluate a bound."""
