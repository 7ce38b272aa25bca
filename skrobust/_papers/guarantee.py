"""From a theorem's factor on a summary to a factor on all rows.

doc/papers.rst has the derivation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from skrobust._model import Metric
from skrobust._model.trimming import ROUNDING

# These are distances for some parameters, or for some X, and not for others.
_MAY_BE_METRICS = ("precomputed", "minkowski", "mahalanobis")


@dataclass(frozen=True)
class Guarantee:
    """The claim that cost ≤ factor × (OPT^(1/p) + shift)^p, where p is `power`.

    By default it claims nothing.

    Attributes
    ----------
    cost : what the method's solution costs on the summary.
    shift : how far the rows moved to become the summary, as a weighted p-norm.
    is_certain : False if the theorem rests on something that was not checked, such as the triangle
        inequality of the user's own distances. A lower bound must then confirm the factor.
    """

    factor: float = math.inf
    cost: float = 0.0
    power: int = 1
    shift: float = 0.0
    is_certain: bool = True

    def factor_for(self, objective: float, lower_bound: Callable[[], float]) -> float:
        """Return the factor of a solution that costs `objective` on all rows.

        `lower_bound` returns a bound on OPT. It is called only if the theorem alone is not enough.
        """
        if self.factor == math.inf or objective == 0:
            return self.factor
        root = 1 / self.power
        bound = max((self.cost / self.factor) ** root - self.shift, 0.0) ** self.power
        if not self.is_certain:
            bound = lower_bound()
        elif self.shift > 0:
            bound = max(bound, lower_bound())
        if bound <= 0:
            return math.inf
        factor = self.factor * (1 + self.shift / bound**root) ** self.power
        if objective > self.cost * (1 + ROUNDING):
            factor += (objective - self.cost) / bound
        return factor if self.is_certain or objective <= factor * bound else math.inf


def may_obey_triangle(metric: Metric) -> bool:
    """Tell whether a theorem for metrics may apply to this distance."""
    return metric.obeys_triangle or callable(metric.name) or metric.name in _MAY_BE_METRICS
