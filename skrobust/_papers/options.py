"""The record behind `algorithm_params`. Each paper that has options derives its own from it."""

import math
from dataclasses import dataclass
from numbers import Real


@dataclass(frozen=True)
class Options:
    """The fields are the keys of `algorithm_params`, and `__post_init__` checks their values."""

    def require(self, is_valid: bool, key: str, expected: str) -> None:
        """Raise a ValueError that names the key, unless `is_valid`."""
        if not is_valid:
            raise ValueError(
                f"algorithm_params[{key!r}] must be {expected}. Got {getattr(self, key)!r}."
            )

    def require_between(self, key: str, low: float, high: float) -> None:
        """Check that a field lies strictly between two numbers, and make it a Python float."""
        value = getattr(self, key)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        expected = f"a float above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        self.require(is_number and low < float(value) < high, key, expected)
        object.__setattr__(self, key, float(value))


@dataclass(frozen=True)
class SiteOptions(Options):
    """The options of a method that gives free centres a set of sites.

    Attributes
    ----------
    accuracy : the ε of Theorem 7 of Makarychev et al. The best k sites then cost at most 1 + ε
        times the optimum. None takes sites that fit for any input, and promises only ε = 1.
    """

    accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.accuracy is not None:
            self.require_between("accuracy", 0, 1)
