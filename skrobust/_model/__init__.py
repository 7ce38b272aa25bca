"""The problem that all estimators solve: a geometry, a constraint, weights and a number of centres.

Searches and bounds ask the geometry what a row costs, and the constraint how rows are assigned,
priced and split. They do not ask which kind of either they were given.
"""

from skrobust._model.constraints.budget import Budget
from skrobust._model.constraints.cluster_loads import ClusterLoads
from skrobust._model.constraints.facilities import Facilities
from skrobust._model.constraints.fixed_centers import FixedCenters
from skrobust._model.constraints.loads import Loads
from skrobust._model.constraints.penalties import Constraint, Penalties
from skrobust._model.constraints.size_limits import SizeLimits
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.means import Means
from skrobust._model.geometry.medians import Medians
from skrobust._model.geometry.metric import Metric
from skrobust._model.geometry.sites import Sites
from skrobust._model.problem import Problem
from skrobust._model.solution import Solution
from skrobust._model.space import Space
from skrobust._model.traits import Scope, Trait

__all__ = [
    "Budget",
    "ClusterLoads",
    "Constraint",
    "Facilities",
    "FixedCenters",
    "Geometry",
    "Loads",
    "Means",
    "Medians",
    "Metric",
    "Penalties",
    "Problem",
    "Scope",
    "Sites",
    "SizeLimits",
    "Solution",
    "Space",
    "Trait",
]
