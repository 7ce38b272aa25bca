"""The record behind `algorithm_params`. Each paper that has options derives its own from it."""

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
        is_valid = isinstance(value, Real) and low < float(value) < high
        self.require(is_valid, key, f"a float above {low:g} and below {high:g}")
        object.__setattr__(self, key, float(value))
