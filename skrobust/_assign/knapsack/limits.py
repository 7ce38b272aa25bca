"""Limits on the load of each cluster, which is the sum of the demands of its rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrobust._model.limits import Limits, widened
from skrobust._typing import Floats, Indices


@dataclass(frozen=True, eq=False)
class LoadLimits:
    """What an assignment of whole rows to k given clusters must obey.

    A row's label is its cluster, or k if it pays its penalty, or k + 1 if it is dropped for free.

    Attributes
    ----------
    demands : one for each row, and none negative.
    min_loads, max_loads : one for each cluster, not yet widened. 0 and `inf` ask nothing. A minimum
        holds for an empty cluster too, so leave out the clusters that are closed.
    penalties : what each whole row pays if it is not served. `inf` forbids that, as None does.
    budget : the number of rows that may be dropped for free.
    """

    demands: Floats
    min_loads: Floats
    max_loads: Floats
    penalties: Floats | None = None
    budget: int = 0

    @classmethod
    def of(cls, limits: Limits, n_centers: int) -> LoadLimits:
        """Return what an assignment to so many centres must obey, if all of them are open."""
        lower, upper = (np.resize(side, n_centers) for side in (limits.min_loads, limits.max_loads))
        return cls(limits.demands, lower, upper, budget=int(limits.budget))

    @property
    def n_clusters(self) -> int:
        return len(self.min_loads)

    @cached_property
    def are_whole(self) -> bool:
        """Whether every load is a whole number that sums give exactly."""
        return bool(np.all(self.demands == np.rint(self.demands)) and self.demands.sum() < 2**53)

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest load of each label. That of the last label counts rows."""
        lower, upper = widened(self.min_loads, self.max_loads)
        if self.are_whole:
            step = np.gcd.reduce(self.demands.astype(np.int64)) or 1
            lower, upper = step * np.ceil(lower / step), step * np.floor(upper / step)
        return np.concatenate([lower, [0.0, 0.0]]), np.concatenate([upper, [np.inf, self.budget]])

    def sizes(self, rows: Indices | slice, labels: Indices) -> Floats:
        """Return what each of the rows adds to the load of its entry of `labels`."""
        return np.where(labels > self.n_clusters, 1.0, self.demands[rows])

    def are_met(self, labels: Indices) -> bool:
        """Tell whether the loads and the number of dropped rows are within their limits."""
        lower, upper = self.ranges
        loads = np.bincount(labels, self.sizes(slice(None), labels), len(lower))
        return bool(np.all((lower <= loads) & (loads <= upper)))
