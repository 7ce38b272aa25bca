"""The problem that all estimators solve: a geometry, limits, weights and a number of centres.

It holds data, and says what a solution costs and whether it is feasible. It searches for nothing.
"""

from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.means import Means
from skrobust._model.geometry.medians import Medians
from skrobust._model.geometry.metric import Metric
from skrobust._model.geometry.sites import Sites
from skrobust._model.limits import Limits
from skrobust._model.problem import Problem
from skrobust._model.solution import Solution
from skrobust._model.space import Space
from skrobust._model.traits import Scope, Trait

__all__ = [
    "FixedCenters",
    "Geometry",
    "Limits",
    "Means",
    "Medians",
    "Metric",
    "Problem",
    "Scope",
    "Sites",
    "Solution",
    "Space",
    "Trait",
]
