"""The semidefinite bound for free centres, on parts.

At prices a, clusters gain quadratic forms of M_ij = √(w_i w_j) (a_i + a_j - d_ij²) / 2 in
nonnegative, orthogonal vectors of length at most 1. So k of them gain at most the k largest
positive eigenvalues of any symmetric matrix whose entries are at least those of M.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skrobust._bounds.pairs import Pairs
from skrobust._bounds.partition import Parts, stratified_parts
from skrobust._bounds.proof import (
    ANY_ROWS,
    Bound,
    ByEffort,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._bounds.semidefinite.admm import Admm
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.geometry.euclidean import row_width
from skrobust._runtime import interruptibly, out_of_time
from skrobust._typing import Floats

# Multipliers are stored in float16, which holds values up to a little more than this.
MAX_FLOAT16 = 6e4


@dataclass(frozen=True)
class Tuning:
    # The steps of ADMM and the work, in about nanoseconds, of each round. A round takes the largest
    # parts that its work pays for. The first "tight" one is short, so that a time limit leaves a
    # useful bound.
    rounds: ByEffort[tuple[tuple[int, float], ...]] = field(
        default=ByEffort(auto=((15, 1.5e8),), tight=((20, 2e9), (80, 2e10)))
    )
    # The steps and the most work of a round on the smallest parts, which "tight" runs if no other
    # fits.
    last_resort: tuple[int, float] = (20, 2e11)
    # Rows of a part, in all and for each centre. Smaller parts lose more than the relaxation gains
    # over the radius bound.
    min_part: int = 128
    rows_per_center: int = 20
    # Rows of a part. One decomposition must be quick enough for Ctrl-C.
    max_part: int = 2048
    # Pairs of rows in all parts. The proof holds a byte for each.
    max_pairs: int = 2**28
    # The rank of ADMM's low-rank matrix, for each centre and besides. A fractional solution needs
    # more than one dimension for each cluster.
    rank_per_center: int = 2
    extra_rank: int = 10
    # The shares of the cost that this bound seldom exceeds, with up to `few_features` columns and
    # with more.
    few_features: int = 4
    best_with_few: float = 0.9
    best_with_many: float = 0.98
    # The model of the work. In nanoseconds, an entry of the matrix takes `entry_work` in each step
    # and `setup_work` once, and an entry of the small eigenproblem takes `basis_work`.
    entry_work: int = 2
    setup_work: int = 30
    basis_work: int = 100
    # Multiply-adds in a nanosecond: in products with the basis, in distances, and in the full
    # decomposition.
    product_rate: int = 10
    distance_rate: int = 8
    eigenvalue_rate: int = 16


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Duals:
    """The prices of one part, and the lower triangle of its matrix in units of `scale`."""

    prices: Floats
    triangle: NDArray[np.float16]
    scale: float


@dataclass(frozen=True, eq=False)
class SemidefiniteProof(Proof):
    """The duals of each part. Any numbers give a valid bound."""

    method = "semidefinite"
    scope = Scope(Trait.MEANS, ANY_ROWS)
    strength = Strength.STRONG
    parts: Parts
    duals: list[Duals]

    def value(self, problem: Problem) -> float:
        return self.total(problem, self.parts.map(_gain, problem, 1, self.duals))

    def total(self, problem: Problem, gains: list[float]) -> float:
        """Return the bound, given the most that clusters gain in each part."""
        prices = self.parts.average([duals.prices for duals in self.duals])
        return price_bound(problem, np.minimum(prices, problem.penalties), sum(gains))


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the semidefinite bound, if the effort pays for parts of a useful size."""
    solution, found = incumbent.solution, []
    for size, n_steps in _rounds(problem, effort):
        found.append(
            on_parts(problem, solution, stratified_parts(problem, solution, size, rng), n_steps)
        )
    return max(filter(None, found), key=lambda one: one.value, default=None)


def typical_best(problem: Problem) -> float:
    """Return the share of the cost that this bound seldom exceeds, less in few dimensions."""
    has_few = problem.geometry.X.shape[1] <= TUNING.few_features
    return TUNING.best_with_few if has_few else TUNING.best_with_many


def on_parts(problem: Problem, solution: Solution, parts: Parts, n_steps: int) -> Bound | None:
    """Return the bound after `n_steps` on each part, or None if time ran out before the last."""
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    priced = problem.priced(solution)
    solve = partial(_solve, solution.centers, solution.objective / len(parts.rows), n_steps)
    solved = [result for result in parts.map(solve, priced, 1) if result is not None]
    if len(solved) < len(parts.rows):
        return None
    proof = SemidefiniteProof(parts, [duals for duals, _ in solved])
    return Bound(proof.total(problem, [gain for _, gain in solved]), proof)


def _rounds(problem: Problem, effort: Effort) -> list[tuple[int, int]]:
    """Return the size of the parts and the number of steps of each round."""
    n_rows = problem.n_rows
    smallest = min(max(TUNING.min_part, TUNING.rows_per_center * problem.most_clusters), n_rows)
    sizes = np.arange(smallest, min(TUNING.max_part, TUNING.max_pairs // n_rows, n_rows) + 1)
    rounds = []
    for n_steps, work in TUNING.rounds[effort]:
        affordable = sizes[_work(problem, sizes, n_steps) <= work]
        if len(affordable) > 0:
            rounds.append((int(affordable[-1]), n_steps))
    if effort == "tight" and not rounds and len(sizes) > 0:
        n_steps, work = TUNING.last_resort
        if _work(problem, sizes[:1], n_steps)[0] <= work:
            rounds.append((smallest, n_steps))
    return rounds


def _work(problem: Problem, sizes: NDArray, n_steps: int) -> Floats:
    """Return the work for parts of each size, in units of about a nanosecond."""
    rank = np.minimum(_rank(problem.most_clusters), sizes)
    step = sizes * (TUNING.entry_work + rank / TUNING.product_rate) + rank**2
    step += TUNING.basis_work * rank**2 / sizes
    distance = row_width(problem.geometry.X) / TUNING.distance_rate
    once = sizes * (TUNING.setup_work + sizes / TUNING.eigenvalue_rate + distance)
    return problem.n_rows * (n_steps * step + once)


def _rank(n_clusters: int) -> int:
    return TUNING.rank_per_center * n_clusters + TUNING.extra_rank


def _solve(centers: Floats, cost: float, n_steps: int, part: Problem) -> tuple[Duals, float] | None:
    if out_of_time():
        return None
    admm = Admm(part, centers, cost, _rank(part.n_clusters))
    for _ in range(n_steps):
        admm.step()
        if out_of_time():
            break
    prices, matrix = admm.duals()
    lower = matrix[np.tri(part.n_rows, dtype=bool)]
    triangle = np.clip(lower, -MAX_FLOAT16, MAX_FLOAT16).astype(np.float16)
    duals = Duals(prices, triangle, admm.scale)
    del admm
    return duals, _gain(part, duals)


def _gain(part: Problem, duals: Duals) -> float:
    """Return the most that the clusters of a part can gain, by a full decomposition."""
    check_shape(duals.prices, part.n_rows)
    check_shape(duals.triangle, part.n_rows * (part.n_rows + 1) // 2)
    roots = np.sqrt(part.weights)
    matrix = np.add.outer(duals.prices, duals.prices)
    matrix -= Pairs(part.geometry.X).costs()
    matrix *= roots / 2
    matrix *= roots[:, None]
    lower = np.tri(part.n_rows, dtype=bool)
    matrix[lower] = np.maximum(matrix[lower], duals.scale * duals.triangle.astype(np.float64))
    if not np.isfinite(matrix).all():
        raise ValueError("The duals are too large.")
    values = interruptibly(np.linalg.eigvalsh, matrix)  # It reads only the lower triangle.
    error = 4 * part.n_rows * np.finfo(float).eps * np.abs(values).max()
    return float(np.maximum(values[-part.n_clusters :] + error, 0.0).sum())
