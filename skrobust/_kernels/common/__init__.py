"""Headers and inline functions that several kernels share."""
