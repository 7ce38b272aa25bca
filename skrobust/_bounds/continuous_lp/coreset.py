"""The cells of rows on which prices are fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skrobust._coresets.cells import strata_of
from skrobust._kernels.bounds.smooth import TILE_ROWS
from skrobust._kernels.coresets.halving import halve_groups
from skrobust._model import Means, Problem
from skrobust._typing import Floats, Indices


def _tile_order(X: Floats) -> Indices:
    """Order the points as the leaves of a k-d tree, in which each tile and group is a node."""
    size = 1 << (len(X) - 1).bit_length()
    # The points that fill the tree are NaN, which is sorted last.
    order, columns = np.arange(size), np.full((X.shape[1], size), np.nan)
    columns[:, : len(X)] = X.T
    while size > TILE_ROWS:
        nodes = order.reshape(-1, size)
        values = columns.take(nodes, axis=1)
        widest = (np.fmax.reduce(values, axis=2) - np.fmin.reduce(values, axis=2)).argmax(axis=0)
        size //= 2
        halves = values[widest, np.arange(len(nodes))].argpartition(size)
        order = np.take_along_axis(nodes, halves, axis=1).ravel()
    return order[order < len(X)]


def _cell_labels(whole: Problem[Means], clusters: Indices, size: int) -> tuple[Indices, Indices]:
    """Return the cell of each row, and a row of each cell.

    Rows share a cell only if they share a cluster, and the limits treat them alike.
    """
    strata = strata_of(whole, size)
    groups = clusters if strata is None else strata * (clusters.max() + 1) + clusters
    order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
    ends = np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))
    labels = np.empty_like(order)
    halve_groups(whole.geometry.X, whole.weights, order, ends, size, labels)
    rows = np.empty(labels.max() + 1, dtype=np.intp)
    rows[labels] = np.arange(len(labels))
    return labels, rows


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
    def of(cls, whole: Problem[Means], clusters: Indices, size: int) -> RowCoreset:
        """Return a coreset of about `size` cells, or of single rows if those are no more.

        `clusters` has each row's nearest centre in a good solution.
        """
        X, cells, labels = whole.geometry.X, whole, np.arange(whole.n_rows)
        if whole.n_rows > size:
            labels, rows = _cell_labels(whole, clusters, size)
            cells = whole.merged(labels, whole.geometry.merged(whole.weights, labels, rows))
        order = _tile_order(cells.geometry.X)
        cells, labels = cells.take(order), np.argsort(order)[labels]
        steps = X - cells.geometry.X[labels]
        return cls(whole, cells, labels, np.einsum("ij,ij->i", steps, steps))

    def means(self, values: Floats) -> Floats:
        """Return each cell's weighted mean of a value for each row."""
        return np.bincount(self.labels, self.whole.weights * values) / self.cells.weights
