"""A solution: the centres, and what each row does at them."""

from dataclasses import dataclass

import numpy as np

from skrobust._typing import Centers, Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Solution:
    """Centres, with a label and a cost for every row, even for one that is dropped.

    Attributes
    ----------
    served : the part of each row's weight that is not dropped.
    inertia, objective : the cost of the served weight, and that plus the penalties paid.
    n_iter : the number of steps in the solver's last stage.
    multipliers : the Lagrangian multiplier of each cluster's size limits, where those bind.
    """

    centers: Centers
    labels: Indices
    costs: Floats
    served: Floats
    inertia: float
    objective: float
    n_iter: int = 1
    multipliers: Floats | None = None

    @property
    def outliers(self) -> Mask:
        return self.served == 0

    @property
    def threshold(self) -> float:
        """The largest cost of an inlier."""
        return float(np.max(self.costs, where=self.served > 0, initial=0.0))

    @property
    def loads(self) -> Floats:
        """The weight that each centre serves."""
        n_centers = len(self.centers)
        return np.bincount(self.labels, self.served, n_centers)[:n_centers].astype(np.float64)
