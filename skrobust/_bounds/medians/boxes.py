"""The proof that no median gains more than a given amount, by a search on boxes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._bounds.partition import stop_if_late
from skrobust._bounds.proof import (
    ANY_ROWS,
    MARGIN,
    Bound,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._kernels.bounds.median_boxes import BoxSearch
from skrobust._model import Medians, Problem, Scope, Trait
from skrobust._model.geometry.euclidean import as_points
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Mask

# The most columns that may vary. The boxes grow exponentially in their number.
MAX_FEATURES = 8
# Beyond this, sums of weighted prices could overflow.
MAX_PRICE = 1e200


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a box in one call of the kernel, which Ctrl-C cannot interrupt.
    call_pairs: float = 2e6
    # A search that has used up its pairs doubles its tolerance after each such share of them more.
    overtime: float = 0.15


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class BoxesProof(Proof):
    """A price for each row, and the most that one cluster gains. Checking it repeats a search."""

    prices: Floats
    gain: float
    method = "continuous"
    scope = Scope(Trait.MEDIANS, ANY_ROWS | Trait.LOADS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        if not (self.gain >= 0 and np.abs(self.prices).max() < MAX_PRICE):
            raise ValueError("The prices or their gain are out of range.")
        search = _search(problem, self.prices.copy(), self.gain, 0.0)
        while search.n_open > 0:
            stop_if_cancelled()
            if len(search.run(TUNING.call_pairs)) > 0:
                raise ValueError("A cluster gains more than the proof says.")
        gain = max(self.gain, search.ceiling)
        return price_bound(problem, self.prices, problem.most_clusters * gain)


class Repair(NamedTuple):
    """A bound, the points at which prices were lowered to prove it, and the pairs that it took."""

    bound: Bound
    points: Floats
    n_pairs: float


def repaired(
    problem: Problem[Medians], prices: Floats, level: float, tolerance: float, n_pairs: float
) -> Repair:
    """Lower the prices until no cluster gains more than `level + tolerance`, and prove that.

    The tolerance grows if `n_pairs` do not suffice. A TimeoutError is raised if the time does not.
    """
    prices, found = prices.copy(), []
    search, due = _search(problem, prices, level, tolerance), n_pairs
    while search.n_open > 0:
        stop_if_cancelled()
        stop_if_late()
        found.append(search.run(min(TUNING.call_pairs, due - search.n_pairs)))
        if search.n_pairs >= due:
            search.tolerance, due = 2 * search.tolerance, search.n_pairs + TUNING.overtime * n_pairs
    X, n_clusters = problem.geometry.X, problem.most_clusters
    points = np.repeat(as_points(X[:1]), sum(map(len, found)), axis=0)
    points[:, varying_columns(problem)] = np.concatenate(found)
    # The check of the proof meets other boxes, and needs some room to close them.
    gain = search.ceiling + MARGIN * float(problem.weights @ np.abs(prices)) / n_clusters
    bound = Bound(price_bound(problem, prices, n_clusters * gain), BoxesProof(prices, gain))
    return Repair(bound, points, search.n_pairs)


def varying_columns(problem: Problem[Medians]) -> Mask:
    """Tell which columns the search needs: those that are not constant, and at least one."""
    X = problem.geometry.X
    varies = np.any(X[0] != X, axis=0)
    varies[0] |= not varies.any()
    return varies


def _search(problem: Problem[Medians], prices: Floats, level: float, tolerance: float) -> BoxSearch:
    if (varies := varying_columns(problem)).sum() > MAX_FEATURES:
        raise ValueError("The rows have too many columns for a search on boxes.")
    X = as_points(problem.geometry.X[:, varies])
    grid = np.sort(np.ascontiguousarray(X.T)) if problem.geometry.norm == 1 else None
    fewest, most = (min(size, problem.n_rows) for size in problem.cluster_sizes)
    return BoxSearch(X, grid, problem.weights, prices, fewest, most, level, tolerance)
