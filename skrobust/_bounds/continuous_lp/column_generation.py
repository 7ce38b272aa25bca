"""The continuous LP bound for free centres in few dimensions, by column generation.

The LP has a column for every possible cluster. Prices are fitted against a pool of sites, and the
box search solves the pricing problem, which both proves the bound and finds sites that the pool
lacks. doc/bounds/continuous.rst derives it.
"""

from contextlib import suppress

import numpy as np

from skrobust._bounds.continuous_lp.planning import allowance_for
from skrobust._bounds.continuous_lp.stages import Stages
from skrobust._bounds.proof import (
    Bound,
    Effort,
    Incumbent,
)
from skrobust._model import Problem


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the continuous LP bound, or None if `effort` cannot pay for it."""
    allowance = allowance_for(problem, incumbent, effort, rng)
    if allowance is None:
        return None
    stages = Stages(problem, allowance, incumbent, effort, rng)
    with suppress(OverflowError):  # The box search refuses values near the end of float64's range.
        stages.run()
    return stages.best
