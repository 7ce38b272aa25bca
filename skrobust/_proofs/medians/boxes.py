"""The proof that no median gains more than a given amount, by a search on boxes.

At a point c, row j is worth v_j = w_j (a_j - |x_j - c|). For any t, a cluster of L to U rows gains
at most max(t L, t U) + Σ max(v_j - t, 0), and without limits t is 0. A box has two upper limits,
of which the lesser counts. One takes each row at its nearest point of the box. For the other, the
concave v_j - t lies below its tangent b + y at the middle, where |y| <= r on the box. Then
max(b + y, 0) is 0, linear, or below its chord (b + r) (y + r) / 2r. The sum is linear in c, and so
is greatest at a corner. Each term is raised by its rounding error, taken before anything cancels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._kernels.proofs.median_boxes import BoxSearch
from skrobust._model import Medians, Problem, Scope, Trait
from skrobust._model.geometry.euclidean import as_points
from skrobust._proofs.proof import (
    ANY_ROWS,
    MARGIN,
    Proof,
    Strength,
    check_shape,
    price_bound,
    stop_if_late,
)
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
    # Checking a proof may take `check_factor` times its pairs plus `check_pairs` before that, since
    # it meets other boxes.
    check_factor: int = 4
    check_pairs: float = 1e6


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class BoxesProof(Proof):
    """A price for each row, the most that one cluster gains, and the work that proved it."""

    prices: Floats
    gain: float
    n_pairs: float
    method = "continuous"
    scope = Scope(Trait.MEDIANS, ANY_ROWS | Trait.LOADS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        """Search the boxes again. The prices fall wherever a cluster gains more than `gain`."""
        check_shape(self.prices, problem.n_rows)
        if not (self.gain >= 0 and self.n_pairs >= 0 and np.abs(self.prices).max() < MAX_PRICE):
            raise ValueError("The prices, their gain or their work are out of range.")
        size = float(problem.weights @ np.abs(self.prices)) / problem.most_clusters
        n_pairs = TUNING.check_factor * self.n_pairs + TUNING.check_pairs
        return self.repaired(problem, self.prices, self.gain, MARGIN * size, n_pairs).value

    @classmethod
    def repaired(
        cls, problem: Problem, prices: Floats, level: float, tolerance: float, n_pairs: float
    ) -> "Repair":
        return repaired(problem, prices, level, tolerance, n_pairs)


class Repair(NamedTuple):
    """A bound, the points at which prices were lowered to prove it, and the pairs that it took."""

    value: float
    proof: BoxesProof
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
    X, n_clusters = problem.geometry.X, problem.most_clusters
    rounding = np.finfo(float).eps * problem.total_weight * float(np.ptp(X, axis=0).max())
    while search.n_open > 0:
        stop_if_late()
        found.append(search.run(min(TUNING.call_pairs, due - search.n_pairs)))
        if search.n_pairs >= due:
            search.tolerance = max(2 * search.tolerance, rounding)
            due = search.n_pairs + TUNING.overtime * n_pairs
    points = np.repeat(as_points(X[:1]), sum(map(len, found)), axis=0)
    points[:, varying_columns(problem)] = np.concatenate(found)
    gain = search.ceiling
    proof = BoxesProof(prices, gain, search.n_pairs)
    return Repair(price_bound(problem, prices, n_clusters * gain), proof, points, search.n_pairs)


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
