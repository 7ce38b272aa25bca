"""Fewer rows and fewer sites for a method that cannot take all, and what is lost by them.

doc/papers.rst derives the losses.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets import sizing
from skrobust._coresets.cells import tight_cells
from skrobust._data.pieces import Piece, joined, on_own_rows
from skrobust._model import Means, Problem, Sites, Trait
from skrobust._model.geometry.base import Geometry, Restriction
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.geometry.sites import SomeSites
from skrobust._papers.method import Method, largest
from skrobust._search.blocks import merged_in_a_tree
from skrobust._typing import Centers


class Merged(NamedTuple):
    """Rows that stand for others, as a `Problem` or, between tasks, as a `Piece`.

    With any centres, the p-th root of their cost is at most that of the others plus `shift`.
    `is_exact` tells that only equal rows were merged.
    """

    rows: Any
    shift: float = 0.0
    is_exact: bool = True


@dataclass(frozen=True, eq=False)
class Summary:
    """A problem in memory that a method can take, and the ways between its centres and the whole's.

    Attributes
    ----------
    cells : the problem of the same rows, with the places of the whole.
    shift, is_exact : as in `Merged`.
    loss : as in `Instance`. It is 1 if `problem` has kept all places that matter.
    places : the choice that `problem` has made among the sites, if the whole has any.
    """

    problem: Problem
    cells: Problem
    shift: float
    is_exact: bool
    loss: float
    places: Restriction

    @classmethod
    def of(cls, whole: Any, method: Method, rng: np.random.Generator) -> "Summary":
        """Summarise a problem in memory or in blocks. One that fits is left as it is."""
        geometry, k = whole.geometry, whole.n_clusters
        has_own_sites = not geometry.centers_fit_on_rows

        def fits(n_rows: int) -> bool:
            return method.fits(n_rows, geometry.n_places if has_own_sites else n_rows, k)

        wanted = sizing.CELLS
        if Trait.SITES not in whole.traits:  # free centres bring two sites for each cell
            wanted = wanted._replace(least=wanted.least // 2)
        size = max(largest(lambda n_rows: method.fits(n_rows, n_rows, k), wanted(k)), 2)
        most = max(largest(fits, whole.n_rows), size)
        if isinstance(geometry, Sites) and geometry.metric.is_rectangular:
            # There are no distances to merge rows by, and the table is no larger than X.
            return cls(whole, whole, 0.0, True, 1.0, Restriction())
        merge = _merged_blocks if Trait.BLOCKS in whole.traits else _merged
        cells, shift, is_exact = merge(whole, most, size, int(rng.integers(2**63)))

        small = cells.geometry
        problem, loss, places = cells, 1.0, Restriction()
        if isinstance(small, NumberedRows):
            problem = on_own_rows(cells, small.at(np.arange(0)))[0]
            loss = 1.0 if is_exact else _loss(problem.geometry, are_rows=True)
        elif isinstance(small, Sites) and not (has_own_sites and fits(cells.n_rows)):
            are_rows = not has_own_sites
            rows = np.arange(small.n_rows)
            nearest = small.centers_from(small.rows) if are_rows else small.at(rows)
            if len(kept := np.unique(nearest)) < small.n_sites:
                places = SomeSites(kept)
                problem = cells.restricted(places)
                loss = 1.0 if is_exact and are_rows else _loss(small, are_rows)
                loss = max(loss, _spread(whole))
        return cls(problem, cells, shift, is_exact, loss, places)

    def into(self, centers: Centers) -> Centers:
        """Return centres of the whole as centres of `problem` that are near them."""
        if self.problem is self.cells:
            return centers
        if len(centers) == 0:
            return np.zeros(0, dtype=np.intp)
        return self.problem.geometry.at(self.cells.geometry.costs(centers).argmin(axis=1))

    def out_of(self, centers: Centers) -> Centers:
        """Return centres of `problem` as those of the whole."""
        geometry = self.cells.geometry
        if isinstance(geometry, NumberedRows):
            return geometry.distinct(geometry.at(centers))
        return self.places.out_of(centers)


def _loss(geometry: Sites, are_rows: bool) -> float:
    """Return the loss of keeping only each row's nearest site, which may be the row itself."""
    if are_rows and geometry.metric.is_euclidean:
        return 2.0
    return (2.0 if are_rows else 3.0) ** geometry.power


def _spread(problem: Problem) -> float:
    """Return how many times more one site may cost to open than another."""
    costs = problem.limits.opening_costs
    if costs.min() == costs.max():
        return 1.0
    return float(costs.max() / costs.min()) if costs.min() > 0 else np.inf


def _merged(problem: Problem, most: int, size: int, seed: int) -> Merged:
    """Merge equal rows if there are more than `most`, and if there still are, form `size` cells."""
    may_merge = problem.n_rows > most and problem.penalties.min() == problem.penalties.max()
    if may_merge and (equal := problem.geometry.equal_rows()) and len(equal[0]) < problem.n_rows:
        problem = problem.merged(equal[1], problem.geometry.take(equal[0]))
    if problem.n_rows <= most:
        return Merged(problem)
    cells, geometry = tight_cells(problem, size, np.random.default_rng(seed)), problem.geometry
    small: Geometry
    if isinstance(geometry, Means) and not issparse(geometry.X):
        small = geometry.merged(problem.weights, cells.labels, cells.seeds)
        costs = geometry.costs_at(small.X, cells.labels)
    else:
        small, costs = geometry.take(cells.anchors), cells.costs
    # With the least penalty of its rows, a cell pays no more than any of them would in its place.
    penalties = np.full(small.n_rows, np.inf)
    np.minimum.at(penalties, cells.labels, problem.penalties)
    shift = float(problem.weights @ np.minimum(costs, problem.penalties)) ** (1 / geometry.power)
    return Merged(
        problem.merged(cells.labels, small).with_limits(penalties=penalties), shift, False
    )


def _merged_blocks(problem: Any, most: int, size: int, seed: int) -> Merged:
    """Do as `_merged` in each block of a `BlockProblem`, and then with the results, in a tree."""
    rng, terms = np.random.default_rng(seed), {"most": most, "size": size}

    def merge(parts: list) -> Any:
        seed = int(rng.integers(2**63))
        return problem.tasks.defer(_of_parts, *parts, like=problem.outline, seed=seed, **terms)

    leaves = problem.defer(_of_block, problem.seeds(rng), **terms)
    [root] = problem.tasks.fetch([merged_in_a_tree(leaves, merge)])
    return root._replace(rows=root.rows.problem(problem.outline))


def _of_block(problem: Problem, seed: int, most: int, size: int) -> Merged:
    cells = _merged(problem, most, size, seed)
    return cells._replace(rows=Piece.of(cells.rows, np.arange(cells.rows.n_rows)))


def _of_parts(*parts: Merged, like: Problem, seed: int, most: int, size: int) -> Merged:
    pieces, shifts, are_exact = zip(*parts, strict=True)
    cells = _of_block(joined(*pieces).problem(like), seed, most, size)
    earlier = float(np.linalg.norm(shifts, like.geometry.power))
    return Merged(cells.rows, earlier + cells.shift, cells.is_exact and all(are_exact))
