"""Find centres among rows that lie in blocks, from the points or indices that a user gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skrobust._model import Problem
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class AllRows(NumberedRows):
    """The geometry of a `BlockProblem`'s outline, which can look up rows in all its blocks.

    `site_data` is the lazy array of all rows.
    """

    site_data: Any
    problem: Any

    def centers_from(self, places: Matrix | Indices) -> Floats:
        """Return the rows with these indices, or else the present rows nearest to the places."""
        if places.shape[0] == 0:
            return self.at(np.zeros(0, dtype=np.intp))
        wanted = places if places.ndim == 1 else np.full(places.shape[0], -1)
        points = as_points(self.site_data[places] if places.ndim == 1 else places)
        found = self.problem.map(_nearest_rows, points=points, wanted=wanted)
        centers, costs = map(np.array, zip(*found, strict=True))
        return centers[costs.argmin(axis=0), np.arange(len(points))]


def _nearest_rows(
    problem: Problem[NumberedRows], points: Floats, wanted: Indices
) -> tuple[Floats, Floats]:
    """Return a block's row for each point, and its cost, which is -1 if it is the row wanted."""
    geometry = problem.geometry
    rows, costs = geometry.on_sites().with_rows(points).nearest(np.arange(geometry.n_rows))
    is_here = np.isin(wanted, geometry.numbers)
    rows[is_here], costs[is_here] = np.searchsorted(geometry.numbers, wanted[is_here]), -1.0
    return geometry.at(rows), costs
