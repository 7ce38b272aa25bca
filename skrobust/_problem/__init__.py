"""The one problem that all estimators solve, and its costs."""

from skrobust._problem.metric import Metric
from skrobust._problem.problem import Problem, Solution
from skrobust._problem.spaces import FreeSpace, SiteSpace, Space

__all__ = ["FreeSpace", "Metric", "Problem", "SiteSpace", "Solution", "Space"]
