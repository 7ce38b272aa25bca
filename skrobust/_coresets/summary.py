"""Cells that stand for all rows of a stream, and are merged by Ward's rule as they grow in number.

At any centre, the rows of a cell together cost what their mean costs plus their variance. Variances
are only ever added up from squared differences, so an offset in the data cancels no digits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skrobust._kernels.coresets.ward import distances_at, ward_merges
from skrobust._model.geometry.distances import narrow_indices
from skrobust._model.geometry.euclidean import (
    BLOCK,
    cluster_means,
    equal_rows,
    row_width,
    take_rows,
)
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Cells that are compared pair by pair. The time for a cell grows with their number.
    block_size: int = 32
    # Cells in one call of the kernel, which Ctrl-C cannot interrupt.
    piece_size: int = 2**15
    # The most by which one round divides the number of cells. The next round has other blocks.
    max_factor: int = 6
    # Columns into which sparse cells are hashed, to tell which of them are near each other.
    sketch_columns: int = 128


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Summary:
    """Cells of rows. Each field has one entry for each cell.

    Attributes
    ----------
    means : dense or CSR, in float64.
    variances : the mean squared distance of the rows from their mean.
    errors : how far rounding may have shifted the rows, as a root mean square. It is `inf` for a
        cell that no bound may rest on.
    own_penalties, least_penalties : the mean and the least of the rows' `sample_penalty`. A row
        without one counts as 0 in the first, and as `inf` in the second.
    default_shares : the share of the weight that has no `sample_penalty`.
    """

    means: Matrix
    weights: Floats
    variances: Floats
    errors: Floats
    own_penalties: Floats
    least_penalties: Floats
    default_shares: Floats

    @classmethod
    def of(cls, X: Matrix, weights: Floats, penalties: Floats | None = None) -> Summary:
        """Return a cell for each row. It shares no memory with the arguments."""
        means = sparse.csr_array(X) if sparse.issparse(X) else X
        zeros = np.zeros(len(weights))
        own = (zeros, zeros + np.inf, zeros + 1)
        if penalties is not None:
            own = (zeros + penalties, zeros + penalties, zeros)
        return cls(means.astype(np.float64), zeros + weights, zeros, zeros, *own)

    def __len__(self) -> int:
        return len(self.weights)

    def penalties(self, default: float) -> Floats:
        """Return what a unit of each cell's weight pays if the cell is left out."""
        if default == np.inf:
            return np.where(self.default_shares > 0, np.inf, self.own_penalties)
        return self.own_penalties + default * self.default_shares

    def take(self, cells: Indices) -> Summary:
        means, *others = vars(self).values()
        return Summary(take_rows(means, cells), *(values[cells] for values in others))

    def known(self) -> Summary:
        """Return the cells that a bound may rest on."""
        is_known = np.isfinite(self.errors)
        return self if is_known.all() else self.take(np.flatnonzero(is_known))

    def rounding(self) -> float:
        """Return the weighted squares of how far rounding may have shifted the known rows."""
        return float(self.weights @ np.where(self.errors < np.inf, self.errors, 0.0) ** 2)

    def distinct(self) -> tuple[Summary, Indices]:
        """Merge equal cells that each stand for one point. Return the first of each set too."""
        found = None if np.any(self.default_shares < 1) else equal_rows(self.means)
        if found is None or len(found[0]) == len(self):
            return self, np.arange(len(self))
        weights = np.bincount(found[1], self.weights).astype(np.float64, copy=False)
        return replace(self.take(found[0]), weights=weights), found[0]

    def joined(self, *others: Summary) -> Summary:
        """Return these cells, followed by the others."""
        means, *fields = zip(*(vars(own).values() for own in (self, *others)), strict=True)
        return Summary(stacked(*means), *map(np.concatenate, fields))

    def merged(self, labels: Indices) -> Summary:
        """Return one cell for each label. The labels have no gaps."""
        sizes, weights = np.bincount(labels), np.bincount(labels, self.weights)
        shares = self.weights / weights[labels]

        def mean_of(values: Floats) -> Floats:
            return np.bincount(labels, shares * values).astype(np.float64, copy=False)

        if sparse.issparse(self.means):
            members = sparse.csr_array((shares, (labels, np.arange(len(self)))))
            means = narrow_indices(members @ self.means)
            means.sort_indices()
        else:
            anchors = np.empty(len(sizes), dtype=np.intp)
            anchors[labels] = np.arange(len(self))
            means = cluster_means(self.means, shares, labels, self.means[anchors])
        shifts = shifts_from(self.means, means, labels)
        # No term in the sum for a mean is longer than this, and each addition rounds once.
        reach = np.sqrt(squares(means)) + 2 * np.sqrt(np.bincount(labels, shifts))
        rounding = 4 * np.finfo(float).eps * (sizes - 1) * reach
        least, own = np.full(len(sizes), np.inf), np.flatnonzero(self.least_penalties < np.inf)
        np.minimum.at(least, labels[own], self.least_penalties[own])
        return Summary(
            means,
            weights.astype(np.float64, copy=False),
            mean_of(self.variances + shifts),
            np.sqrt(mean_of(self.errors**2)) + rounding,
            mean_of(self.own_penalties),
            least,
            np.bincount(labels, self.weights * self.default_shares) / weights,
        )

    def reduced(self, size: int, groups: Indices) -> tuple[Summary, Indices]:
        """Make the merges within groups that add least to the scatter, to leave `size` cells.

        Fewer are left if more merges add nothing. There must be at most `size` groups. The second
        result is the group of each cell.
        """
        cells = self
        while len(cells) > size:
            wanted = max(size, len(cells) // TUNING.max_factor)
            roots = _ward_roots(cells, groups, len(cells) - wanted)
            is_root = roots == np.arange(len(cells))
            cells, groups = cells.merged((np.cumsum(is_root) - 1)[roots]), groups[is_root]
        return cells, groups

    def with_means(self, means: Matrix) -> Summary:
        return self if means is self.means else replace(self, means=means)


def squares(X: Matrix) -> Floats:
    """Return the squared length of each row."""
    return (
        np.ravel(X.multiply(X).sum(axis=1)) if sparse.issparse(X) else np.einsum("ij,ij->i", X, X)
    )


def shifts_from(X: Matrix, centers: Matrix, labels: Indices) -> Floats:
    """Return the squared distance from each of the first rows to the centre of its label."""
    shifts = np.empty(len(labels))
    if not sparse.issparse(X):
        distances_at(X, centers, labels, shifts)
        return shifts
    for rows in chunks(len(labels), BLOCK // row_width(centers)):
        shifts[rows] = squares(X[rows] - centers[labels[rows]])
    return shifts


def stacked(*matrices: Matrix) -> Matrix:
    """Return the rows of some matrices that are all dense or all sparse."""
    if sparse.issparse(matrices[0]):
        return narrow_indices(sparse.csr_array(sparse.vstack(matrices, format="csr")))
    return np.concatenate(matrices)


def _ward_roots(cells: Summary, groups: Indices, n_merges: int) -> Indices:
    """Return for each cell the one that stands for it after the cheapest merges."""
    points = _sketch(cells.means) if sparse.issparse(cells.means) else cells.means
    order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
    parents, rises = np.arange(len(cells)), np.full(len(cells), np.inf)
    thread_map(
        lambda piece: ward_merges(
            points, cells.weights, groups, order[piece], TUNING.block_size, parents, rises
        ),
        chunks(len(cells), TUNING.piece_size),
    )
    is_made = rises <= 0
    is_made[np.argpartition(rises, n_merges)[:n_merges]] = True
    roots = np.where(is_made, parents, np.arange(len(cells)))
    while not np.array_equal(higher := roots[roots], roots):
        roots = higher
    return roots


def _sketch(X: Matrix) -> Floats:
    """Return dense rows with about the same distances: each column is added to one, with a sign."""
    width = TUNING.sketch_columns
    if X.shape[1] <= width:
        return X.toarray()
    codes = (X.indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)).astype(
        np.intp
    )
    places = np.repeat(np.arange(X.shape[0]) * width, np.diff(X.indptr)) + codes // 2 % width
    sums = np.bincount(places, np.where(codes % 2, X.data, -X.data), X.shape[0] * width)
    return sums.astype(np.float64, copy=False).reshape(-1, width)
