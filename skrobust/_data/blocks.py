"""A problem whose rows lie in blocks, behind one map over blocks.

Only sums, histograms and small problems reach the caller. Each task is a pure function of its
block, so it can be repeated when a worker is lost.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from skrobust._data.pieces import Piece, joined, on_own_rows
from skrobust._model import Problem, Solution, Trait
from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.sampling import draw
from skrobust._model.trimming import ROUNDING, costliest
from skrobust._proofs.proof import MARGIN
from skrobust._typing import Centers, Floats, Indices

# The bits of a threshold that one round of histograms settles. Five rounds settle all 64.
DIGIT = 13


class Tasks(Protocol):
    """What runs functions on blocks, wherever those are."""

    def defer(self, function: Callable[..., Any], *inputs: Any, **constants: Any) -> Any:
        """Return the result of a call that is yet to run. Only `inputs` may be such results."""

    def fetch(self, results: Sequence[Any]) -> list[Any]:
        """Run the calls, and return their results."""

    def keep(self, results: Sequence[Any]) -> list[Any]:
        """Run the calls, and leave their results where they are for later calls."""

    def room(self) -> float:
        """Return how many bytes of rows may wait for their tasks at one time."""


@dataclass(frozen=True)
class Cut:
    """A block's part of the budget: the rows above `threshold`, and up to `ties` of those on it.

    Each of the `spared` clusters keeps the first of its rows on the threshold.
    """

    threshold: float
    ties: float
    spared: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Totals:
    """A solution without its rows. The fields that a `Solution` has too mean the same here.

    `dropped` is the weight that no centre serves. `extras` holds, for each block, what the caller
    of `nearest` asked for besides.
    """

    centers: Centers
    cuts: Sequence[Cut | None]
    loads: Floats
    dropped: float
    inertia: float
    objective: float
    threshold: float
    extras: Sequence[Any]
    n_iter: int = 1

    def summary(self) -> "Totals":
        """Return the totals without what is there for each block, to be sent to every task."""
        return replace(self, cuts=(), extras=())

    def importance(self, block: Problem, solution: Solution) -> Floats:
        """Return for a block's rows the mean of their shares of the cost and of their cluster.

        All clusters count alike, and the rows that pay a penalty or are dropped as one more.
        """
        served, dropped = solution.served, block.weights - solution.served
        masses = np.append(self.loads, self.dropped)
        units = np.divide(1, masses * np.sum(masses > 0), out=0 * masses, where=masses > 0)
        of_cluster = served * units[solution.labels] + dropped * units[-1]
        if self.inertia == 0:
            return of_cluster
        return (of_cluster + served * np.where(served > 0, solution.costs, 0.0) / self.inertia) / 2


@dataclass(frozen=True, eq=False)
class BlockProblem:
    """A problem in blocks. It has those methods of a `Problem` that return nothing for each row.

    Attributes
    ----------
    blocks : a deferred Problem for each block. None is empty, and each has the whole budget.
    block_weights, block_sizes : the weight and the number of rows of each block.
    outline : the same problem on a single row, which holds all that the blocks have in common.
    places : where centres are rows, a geometry that can look them up. It is sent to no task.
    """

    tasks: Tasks
    blocks: list[Any]
    block_weights: Floats
    block_sizes: Indices
    outline: Problem
    places: Geometry | None = None

    def __getattr__(self, name: str) -> Any:
        if name in ("n_clusters", "limits", "fixed", "budget", "threshold"):
            return getattr(self.outline, name)
        raise AttributeError(name)

    @property
    def geometry(self) -> Any:
        return self.places or self.outline.geometry

    @property
    def n_rows(self) -> int:
        return int(self.block_sizes.sum())

    @property
    def traits(self) -> Trait:
        return self.outline.traits | Trait.BLOCKS

    @property
    def total_weight(self) -> float:
        return float(self.block_weights.sum())

    @property
    def budget_share(self) -> float:
        return self.budget / self.total_weight

    @property
    def cluster_sizes(self) -> tuple[int, int]:
        return self.limits.cluster_sizes(self.n_rows)

    @property
    def center_range(self) -> tuple[int, int]:
        return self.limits.center_range(self.n_rows)

    def map(self, function: Callable[..., Any], *inputs: Iterable[Any], **constants: Any) -> list:
        """Return what `function` makes of each block's problem and its items of `inputs`."""
        return self.tasks.fetch(self.defer(function, *inputs, **constants))

    def defer(self, function: Callable[..., Any], *inputs: Iterable[Any], **constants: Any) -> list:
        """Do as `map`, but return the results before they are computed."""
        calls = zip(self.blocks, *inputs, strict=True)
        return [self.tasks.defer(function, *own, **constants) for own in calls]

    def seeds(self, rng: np.random.Generator) -> list[int]:
        """Return a seed for each block. A generator would have moved on in a repeated task."""
        return rng.integers(2**63, size=len(self.blocks)).tolist()

    def mapped(self, function: Callable[[Problem], Problem]) -> "BlockProblem":
        return replace(self, blocks=self.defer(function), outline=function(self.outline))

    def draw(self, size: int, rng: np.random.Generator) -> Piece:
        """Draw rows by weight. The weight of each in the result is how often it was drawn."""
        return joined(*self.tasks.fetch(self.defer_draw(size, rng)))

    def defer_draw(self, size: int, rng: np.random.Generator) -> list:
        """Do as `draw`, but return a deferred piece for each block that is drawn from."""
        counts = rng.multinomial(size, self.block_weights / self.total_weight)
        pieces = self.defer(_drawn, counts.tolist(), self.seeds(rng))
        return [pieces[at] for at in np.flatnonzero(counts)]

    def sample(self, size: int, rng: np.random.Generator) -> Problem:
        sample = self._all_served(self.draw(size, rng))
        if not isinstance(sample.geometry, NumberedRows):
            return sample
        fixed = self.fixed.centers.reshape(-1, sample.geometry.width + 1)
        own, sites, _ = on_own_rows(sample, fixed)
        return replace(own, fixed=FixedCenters(sites))

    def costliest_rows(self, solution: Totals, count: int) -> Problem:
        found = self.map(_costliest_rows, solution.cuts, centers=solution.centers, count=count)
        return self._all_served(joined(*found))

    def _all_served(self, piece: Piece) -> Problem:
        piece = replace(piece, penalties=np.full(len(piece), np.inf))
        return piece.problem(self.outline).with_budget(0)

    def rounded(self, solution: Totals) -> Totals:
        centers = self.geometry.rounded(solution.centers)
        if np.array_equal(centers, solution.centers):
            return solution
        return replace(self.nearest(centers), n_iter=solution.n_iter)

    def is_feasible(self, solution: Totals) -> bool:
        most_dropped = np.inf if Trait.PENALTIES in self.traits else self.budget
        is_within = solution.dropped <= most_dropped + MARGIN * self.total_weight
        return is_within and self.fixed.n_open(solution.centers) <= self.n_clusters

    def nearest(
        self, centers: Centers, extra: Callable[[Problem, Solution], Any] | None = None
    ) -> Totals:
        """Return the totals of the best solution with these centres: one pass, or two to trim."""
        cuts = self._cuts(centers) if self.budget > 0 else [None] * len(self.blocks)
        loads, dropped, inertias, objectives, thresholds, extras = zip(
            *self.map(_totals, cuts, centers=centers, extra=extra), strict=True
        )
        return Totals(
            centers,
            cuts,
            np.sum(loads, axis=0),
            sum(dropped),
            sum(inertias),
            sum(objectives),
            max(thresholds),
            extras,
        )

    def _cuts(self, centers: Centers) -> list[Cut]:
        """Find the cost at which the budget runs out, by radix selection on its bits.

        Floats that are not negative sort as their bits do. Of tied rows, the first go first.
        """
        tasks, prefix, left = self.tasks, 0, self.budget
        costs = tasks.keep(self.defer(_costs, centers=centers))
        for shift in range(63 // DIGIT * DIGIT, -1, -DIGIT):
            calls = [tasks.defer(_histogram, own, prefix=prefix, shift=shift) for own in costs]
            weights = np.array(tasks.fetch(calls))
            digits = np.flatnonzero(weights.any(axis=0))[::-1]
            above = np.append(0.0, np.cumsum(weights[:, digits[:-1]].sum(axis=0)))
            position = np.searchsorted(above, left + ROUNDING * self.budget, side="right") - 1
            left = max(left - above[position], 0.0)
            prefix = prefix << DIGIT | int(digits[position])
        threshold, tied = float(np.int64(prefix).view(np.float64)), weights[:, digits[position]]
        spared = np.zeros((len(tied), len(centers)))
        if threshold == 0:  # the budget outlasts all costs, and should empty no cluster
            spared = np.array(self.map(_first_free_weights, centers=centers))
            spared[np.cumsum(spared[::-1] > 0, axis=0)[::-1] > 1] = 0.0  # the last block suffices
            tied = tied - spared.sum(axis=1)
        return [
            Cut(threshold, float(ties), tuple(np.flatnonzero(own).tolist()))
            for ties, own in zip(left - (np.cumsum(tied) - tied), spared, strict=True)
        ]


def block_solution(problem: Problem, cut: Cut | None, centers: Centers) -> Solution:
    """Return what the rows of one block do."""
    solution = problem.with_budget(0).nearest(centers)
    if cut is None:
        return solution
    paid = np.minimum(solution.costs, problem.penalties)
    kept = np.where(paid > cut.threshold, 0.0, problem.weights)
    tied = np.flatnonzero(paid == cut.threshold)
    if cut.spared:
        clusters, firsts = np.unique(solution.labels[tied], return_index=True)
        tied = np.delete(tied, firsts[np.isin(clusters, cut.spared)])
    if cut.ties > 0 and len(tied) > 0:
        kept[tied] -= costliest(paid[tied], kept[tied], cut.ties)
    return problem.solution(centers, solution.labels, solution.costs, kept)


def _totals(problem: Problem, cut: Cut | None, centers: Centers, extra: Any) -> tuple:
    found = block_solution(problem, cut, centers)
    more = extra and extra(problem, found)
    dropped = float((problem.weights - found.served).sum())
    return found.loads, dropped, found.inertia, found.objective, found.threshold, more


def _drawn(problem: Problem, count: int, seed: int) -> Piece:
    drawn = draw(problem.weights, count, np.random.default_rng(seed))
    rows, counts = np.unique(drawn, return_counts=True)
    return replace(Piece.of(problem, rows), weights=counts.astype(np.float64))


def _costliest_rows(problem: Problem, cut: Cut | None, centers: Centers, count: int) -> Piece:
    found = block_solution(problem, cut, centers)
    # An outlier is a better place for a centre than a row that has one on it.
    rows = np.lexsort((-found.costs, found.outliers, found.costs == 0))[:count]
    return Piece.of(problem, rows)


def _costs(problem: Problem, centers: Centers) -> tuple[Floats, Floats]:
    costs = block_solution(problem, None, centers).costs
    return np.minimum(costs, problem.penalties), problem.weights


def _first_free_weights(problem: Problem, centers: Centers) -> Floats:
    """Return the weight of each cluster's first row that pays nothing, or 0."""
    found = block_solution(problem, None, centers)
    free = np.flatnonzero(np.minimum(found.costs, problem.penalties) == 0)
    clusters, firsts = np.unique(found.labels[free], return_index=True)
    return np.bincount(clusters, problem.weights[free[firsts]], len(centers)).astype(np.float64)


def _histogram(rows: tuple[Floats, Floats], prefix: int, shift: int) -> Floats:
    """Return the weight of each next digit, among the costs whose bits start with `prefix`."""
    costs, weights = rows
    leading = costs.view(np.int64) >> shift
    is_kept = leading >> DIGIT == prefix
    return np.bincount(leading[is_kept] % 2**DIGIT, weights[is_kept], 2**DIGIT).astype(np.float64)
