"""The rows of a stream: the batch at hand, and cells that stand for all rows before it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skrobust._coresets.summary import Summary, shifts_from, squares, stacked
from skrobust._data.memory import MemoryRows
from skrobust._data.source import Census, label_rows
from skrobust._model import Limits, Means, Problem, Solution, Space, Trait, checks
from skrobust._model.geometry.distances import narrow_indices
from skrobust._model.geometry.euclidean import row_width, take_rows, unit_rows
from skrobust._model.sampling import draw
from skrobust._typing import Floats, Indices, Mask, Matrix

# The kinds of cells in a cluster: served or not, and known to the bound or not.
N_KINDS = 4


@dataclass(frozen=True)
class Tuning:
    # Cells that a reduction leaves: at least so many, and so many for each centre.
    min_cells: int = 1500
    cells_per_center: int = 40
    # Wide rows get as many cells as hold `max_values`, but never fewer for each centre than this.
    # It is at least `N_KINDS`, since cells of different kinds are not merged.
    max_values: int = 2**18
    min_cells_per_center: int = 6
    # The cells are reduced once they are this many times as many.
    slack: float = 2.0
    # The least weight of a cell in the search on the sphere, as a share of that of its rows.
    min_length: float = 1e-3


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class CellProblem:
    """A problem in which each cell is served or left out as a whole, so that costs are exact.

    Attributes
    ----------
    cells : in the columns that the space keeps. On the sphere they hold the rows' directions.
    outline : the same problem on a single row, which has the default penalty and the whole budget.
    drawn : rows drawn by weight, if any are kept.
    """

    cells: Summary
    outline: Problem[Means]
    drawn: Matrix | None = None

    @property
    def n_clusters(self) -> int:
        return self.outline.n_clusters

    @property
    def penalty(self) -> float:
        """What a row without a `sample_penalty` pays to be left out."""
        return float(self.outline.penalties[0])

    @property
    def is_spherical(self) -> bool:
        return self.outline.geometry.trait == Trait.SPHERE

    @cached_property
    def of_means(self) -> Problem[Means]:
        """The problem of the means, with the cells' weights and penalties but without variances."""
        cells, outline = self.cells, self.outline
        limits = Limits(cells.penalties(self.penalty), outline.limits.n_outliers)
        return outline.with_rows(Means(cells.means), cells.weights, limits)

    def evaluate(self, centers: Floats, kept: Indices | None = None) -> Solution:
        """Return the best solution with these centres, in which each cell is a row.

        If labels are `kept`, the first cells have those. The means must then be dense.
        """
        means, points = self.cells.means, self.outline.geometry.placed(centers)
        labels, costs = Means(means if kept is None else means[len(kept) :]).nearest(points)
        if kept is not None:
            labels = np.concatenate([kept, labels])
            costs = np.concatenate([shifts_from(means, points, kept), costs])
        costs += self.cells.variances
        return self.of_means.solution(centers, labels, self.outline.geometry.from_squares(costs))

    def best_centers(self, solution: Solution) -> Floats:
        """Return the best centre of each cluster as it is stored, or its own if that is fixed."""
        geometry, is_fixed = self.outline.geometry, self.outline.fixed.holds(solution.centers)
        centers = geometry.rounded(geometry.placed(self.of_means.geometry.best_centers(solution)))
        centers[is_fixed] = solution.centers[is_fixed]
        return centers

    @cached_property
    def is_blank(self) -> Mask:
        """Which cells hold only rows of zeros, on the sphere. Those cost 1 at every centre."""
        cells = self.cells
        if not self.is_spherical:
            return np.zeros(len(cells), dtype=bool)
        return (cells.errors == 0) & (cells.variances > 0.5)

    def own_costs(self) -> Floats:
        """Return what a unit of each cell's weight costs at the cell's own best centre."""
        if not self.is_spherical:
            return self.cells.variances
        return self.cells.variances / (1 + np.sqrt(squares(self.cells.means)))

    def stand_in(self) -> Problem:
        """Return a problem of plain rows for the searches, whose costs differ by a constant.

        Under a budget that is only nearly so, since it drops cells without regard to their spread.
        """
        whole, own = self.of_means, self.own_costs()
        slopes = np.ones(len(own))
        if self.is_spherical:
            slopes = np.maximum(1 - own, TUNING.min_length)
        weights, penalties = whole.weights * slopes, np.maximum(whole.penalties - own, 0) / slopes
        # A budget that covers all rows would leave the search nothing to go by.
        share = whole.budget_share if whole.budget_share < 1 else 0.0
        limits = replace(whole.limits, penalties=penalties)
        geometry = self.outline.geometry.with_rows(self.cells.means)
        return whole.with_rows(geometry, weights, limits).with_budget_share(share)

    def sample(self, size: int, rng: np.random.Generator) -> Problem:
        """Return the problem of the rows that were drawn, in which all are served."""
        problem = Problem.of(self.outline.geometry.with_rows(self.drawn), self.n_clusters)
        return replace(problem, fixed=self.outline.fixed).sample(size, rng)


@dataclass(frozen=True, eq=False)
class StreamRows:
    """The source of a stream. `X` and `weights` are the batch's, and `census` counts all rows.

    `cells` stands for all rows, and `new` for those that the bound has yet to see. Both end with
    a cell for each of the batch's rows of positive weight.
    """

    X: Matrix
    weights: Floats
    census: Census
    new: Summary
    cells: Summary
    drawn: Matrix | None = None

    @classmethod
    def of(
        cls, rows: MemoryRows, is_spherical: bool, is_sparse: bool, earlier: Census | None
    ) -> StreamRows:
        """Return the source of a checked batch, with a cell for each of its rows and no others."""
        X, weights, penalties = rows.X, rows.weights, rows.sample_penalty
        if sparse.issparse(X) != is_sparse:
            X = narrow_indices(sparse.csr_array(X)) if is_sparse else X.toarray()
        points, own, census = X, weights, rows.census
        if penalties is not None:
            penalties = checks.check_per_row(penalties, len(weights), "sample_penalty")[weights > 0]
        if census.n_present < len(weights):
            points, own = take_rows(X, np.flatnonzero(weights)), weights[weights > 0]
        cells = _cells_of_rows(points, own, penalties, is_spherical)
        if earlier is not None:
            census = Census(
                earlier.n_samples + census.n_samples,
                earlier.n_present + census.n_present,
                earlier.total_weight + census.total_weight,
                earlier.has_whole_weights and census.has_whole_weights,
            )
        return cls(X, weights, census, cells, cells)

    def after(self, cells: Summary | None, buffered: Summary | None) -> StreamRows:
        """Put the `cells` of all earlier rows first. The `buffered` ones among them are new too."""
        return replace(
            self,
            new=self.new if buffered is None else buffered.joined(self.new),
            cells=self.cells if cells is None else cells.joined(self.cells),
        )

    def with_drawn(
        self, drawn: Matrix | None, weight: float, size: int, rng: np.random.Generator
    ) -> StreamRows:
        """Keep `size` rows drawn by weight from the new ones and earlier rows of this `weight`."""
        share = 1 / (1 + weight / self.new.weights.sum())
        rows = take_rows(self.new.means, draw(self.new.weights, rng.binomial(size, share), rng))
        if drawn is not None:
            earlier = np.resize(rng.permutation(drawn.shape[0]), size - rows.shape[0])
            rows = stacked(take_rows(drawn, earlier), rows)
        return replace(self, drawn=rows)

    def problem(self, space: Space, n_clusters: int, limits: Limits) -> CellProblem:
        one = Limits(limits.penalties.reshape(1), limits.n_outliers)
        outline = space.problem(self.X[:1], np.ones(1), n_clusters, one)
        drawn = None if self.drawn is None else space.narrow(self.drawn)
        return CellProblem(self.cells.with_means(space.narrow(self.cells.means)), outline, drawn)

    def rows_for_init(self, problem: Any, seed: np.random.RandomState) -> Matrix:
        return self.cells.means.astype(self.X.dtype)

    def labels(
        self, solution: Solution, numbers: Indices, predict: Callable[[Matrix], Any]
    ) -> np.ndarray:
        """Return the labels of the batch."""
        if len(solution.labels) > (count := np.count_nonzero(self.weights)):
            labels, served = solution.labels[-count:], solution.served[-count:]
            solution = replace(solution, labels=labels, served=served)
        return label_rows(self.X, self.weights, solution, numbers, predict)

    def groups(self, solution: Solution) -> Indices:
        """Return a number for each cell. Cells that are treated alike share one, and may merge."""
        return N_KINDS * solution.labels + 2 * solution.outliers + np.isinf(self.cells.errors)


def reduced(cells: Summary, groups: Indices, n_clusters: int) -> tuple[Summary, Indices]:
    """Return the cells to keep, and their groups."""
    # Sparse means fill up as they merge, so that fewer of them may fit afterwards.
    while len(cells) > TUNING.slack * (size := _size(cells, n_clusters)):
        cells, groups = cells.reduced(size, groups)
    return cells, groups


def with_buffer(
    cells: Summary, batches: list[Summary], groups: Indices, n_clusters: int
) -> tuple[Summary, Indices, Summary]:
    """Merge batches into the cells. Return those, their groups, and the batches' distinct rows."""
    (rows, firsts), (old, new) = Summary.joined(*batches).distinct(), np.split(groups, [len(cells)])
    return *reduced(cells.joined(rows), np.append(old, new[firsts]), n_clusters), rows


def _size(cells: Summary, n_clusters: int) -> int:
    wanted = max(TUNING.min_cells, TUNING.cells_per_center * n_clusters)
    affordable = TUNING.max_values // row_width(cells.means)
    return max(min(wanted, affordable), TUNING.min_cells_per_center * n_clusters)


def _cells_of_rows(
    X: Matrix, weights: Floats, penalties: Floats | None, is_spherical: bool
) -> Summary:
    """Return a cell for each row, or on the sphere for its direction.

    There a cell costs half of its k-means cost. A row of zeros gets the variance 1, and so costs 1.
    """
    if not is_spherical:
        return Summary.of(X, weights, penalties)
    directions, is_zero = unit_rows(X)
    return replace(Summary.of(directions, weights, penalties), variances=is_zero.astype(np.float64))
