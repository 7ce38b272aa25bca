"""Certificates: making one for a fitted estimator, storing it, and checking it again."""

from skrobust._certificate.certificate import Certificate

__all__ = ["Certificate"]
