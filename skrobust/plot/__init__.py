"""Pictures of clusters, of clients at their sites, and of costs with their lower bounds.

Drawing needs matplotlib, which the extra `plot` installs.
"""

from skrobust.plot._assignment import AssignmentDisplay
from skrobust.plot._clusters import ClusterDisplay
from skrobust.plot._convergence import ConvergenceDisplay
from skrobust.plot._cost_curve import CostCurveDisplay
from skrobust.plot._profiles import ProfileDisplay
from skrobust.plot._stability import StabilityCurveDisplay

__all__ = [
    "AssignmentDisplay",
    "ClusterDisplay",
    "ConvergenceDisplay",
    "CostCurveDisplay",
    "ProfileDisplay",
    "StabilityCurveDisplay",
]
