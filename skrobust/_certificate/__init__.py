"""Making a certificate for a fitted estimator. `_proofs` stores it, and checks it again."""

from skrobust._certificate.stand_ins import add_stand_ins

# Pickles of format 1 name the class by this module.
from skrobust._proofs.certificate.certificate import Certificate

__all__ = ["Certificate"]

add_stand_ins()
