"""The search for one column, which is exact and so needs no start."""

import numpy as np

from skrobust._assign import assign
from skrobust._exact.programme import optimum
from skrobust._model import Problem, Solution
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start


def solve(problem: Problem, start: Start, settings: Settings, rng: np.random.Generator) -> Solution:
    """Return the optimum of a problem whose clusters are intervals."""
    centers, labels, _ = optimum(problem)
    return assign(problem, centers) if labels is None else problem.labelled(centers, labels)
