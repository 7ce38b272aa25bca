"""The module by which pickles of format 2 name the class."""

from skrobust._proofs.certificate.certificate import Certificate

__all__ = ["Certificate"]
