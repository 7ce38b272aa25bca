"""The cells of rows on which prices are fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skrobust._coresets.cells import tight_cells
from skrobust._kernels.bounds.smooth import TILE_ROWS
from skrobust._model import Means, Problem
from skrobust._typing import Floats, Indices


def _tile_order(X: Floats) -> Indices:
    """Order the points as the leaves of a k-d tree, in which each tile and group is a node."""
    order, columns, nodes = np.arange(len(X)), X.T.copy(), [(0, len(X))]
    while nodes:
        start, stop = nodes.pop()
        if stop - start > TILE_ROWS:
            half = 1 << (stop - start - 1).bit_length() - 1
            values = columns.take(order[start:stop], axis=1)
            widest = (values.max(axis=1) - values.min(axis=1)).argmax()
            order[start:stop] = order[start:stop][values[widest].argpartition(half)]
            nodes += [(start, start + half), (start + half, stop)]
    return order


@dataclass(frozen=True, eq=False)
class RowCoreset:
    """A coreset that remembers the cell of each row. A cell may be a single row.

    `cells` is the problem of the cells' means, ordered so that consecutive ones are close. A row's
    price is that of its cell plus its entry of `offsets`, which is its squared distance to the
    cell's mean.
    """

    whole: Problem[Means]
    cells: Problem[Means]
    labels: Indices
    offsets: Floats

    @classmethod
    def of(cls, whole: Problem[Means], size: int, rng: np.random.Generator) -> RowCoreset:
        """Return a coreset of about `size` cells, or of single rows unless that halves them."""
        X, cells, labels = whole.geometry.X, whole, np.arange(whole.n_rows)
        if whole.n_rows > 2 * size:
            found = tight_cells(whole, size, rng)
            cells, labels = found.coreset(whole), found.labels
        order = _tile_order(cells.geometry.X)
        cells, labels = cells.take(order), np.argsort(order)[labels]
        steps = X - cells.geometry.X[labels]
        return cls(whole, cells, labels, np.einsum("ij,ij->i", steps, steps))

    def means(self, values: Floats) -> Floats:
        """Return each cell's weighted mean of a value for each row."""
        return np.bincount(self.labels, self.whole.weights * values) / self.cells.weights
