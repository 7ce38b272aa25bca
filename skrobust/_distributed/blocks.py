"""A k-means problem whose rows lie in blocks, and the passes over them.

Only summaries, sums and histograms reach the caller. Each task is a pure function of its block,
so Dask can repeat it when a worker is lost.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.delayed import Delayed

from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._problem.euclidean import cluster_means
from skrobust._problem.sampling import draw
from skrobust._runtime import running
from skrobust._typing import Floats

# The bits of the threshold that one round of histograms settles.
DIGIT = 13


def task(function: Callable[..., Any], *inputs: Any, **constants: Any) -> Delayed:
    """Return a lazy call that runs on one thread. Only `inputs` may be lazy themselves."""
    call = partial(_on_one_thread, function, constants)
    key = f"{function.__name__}-{uuid4().hex}"  # which names the task on Dask's dashboard
    return dask.delayed(call)(*inputs, dask_key_name=key)


def _on_one_thread(function: Callable[..., Any], constants: dict[str, Any], *inputs: Any) -> Any:
    with running(1):
        return function(*inputs, **constants)


def each(function: Callable[..., Any], *inputs: Iterable[Any], **constants: Any) -> list[Any]:
    """Call `function` for each block's inputs, and fetch the results."""
    calls = [task(function, *own, **constants) for own in zip(*inputs, strict=True)]
    return list(dask.compute(*calls))


@dataclass(frozen=True)
class Cut:
    """A block's part of the budget: the rows above `threshold`, and up to `ties` of those on it."""

    threshold: float
    ties: float


@dataclass(frozen=True, eq=False)
class Totals:
    """A solution without its rows. `served` and `means` describe each centre's inliers."""

    centers: Floats
    cuts: Sequence[Cut | None]
    served: Floats
    means: Floats
    inertia: float
    objective: float
    dropped: float
    threshold: float
    n_iter: int = 1


@dataclass(frozen=True, eq=False)
class Blocks:
    """Lazy problems that are not empty and have no budget, their weights, and one joint budget."""

    problems: list[Delayed]
    weights: Floats
    budget: float = 0.0

    def sample(self, size: int, rng: np.random.Generator) -> FreeSpace:
        """Fetch `size` rows, drawn by weight."""
        counts = rng.multinomial(size, self.weights / self.weights.sum())
        return FreeSpace(np.concatenate(each(_sample, self.problems, counts, self.seeds(rng))))

    def seeds(self, rng: np.random.Generator) -> list[int]:
        """Return a seed for each block. A generator would have moved on in a repeated task."""
        return rng.integers(2**63, size=len(self.problems)).tolist()

    def evaluate(self, centers: Floats) -> Totals:
        """Return the totals of the best solution with these centres: one pass, or two to trim."""
        cuts = self._cuts(centers) if self.budget > 0 else [None] * len(self.problems)
        parts = each(_totals, self.problems, cuts, centers=centers)
        served = np.sum([part.served for part in parts], axis=0)
        shifts = sum(part.served[:, None] * (part.means - centers) for part in parts)
        return Totals(
            centers,
            cuts,
            served,
            centers + shifts / np.where(served > 0, served, 1.0)[:, None],
            sum(part.inertia for part in parts),
            sum(part.objective for part in parts),
            sum(part.dropped for part in parts),
            max(part.threshold for part in parts),
        )

    def _cuts(self, centers: Floats) -> list[Cut]:
        """Find the cost at which the budget runs out, by radix selection on its bits.

        Floats that are not negative sort as their bits do. Of tied rows, the first go first.
        """
        costs = dask.persist(*(task(_costs, block, centers=centers) for block in self.problems))
        prefix, left = 0, self.budget
        for shift in range(63 // DIGIT * DIGIT, -1, -DIGIT):
            weights = np.array(each(_histogram, costs, prefix=prefix, shift=shift))
            digits = np.flatnonzero(weights.any(axis=0))[::-1]
            above = np.append(0.0, np.cumsum(weights[:, digits[:-1]].sum(axis=0)))
            # A row that the budget covers up to rounding is dropped whole.
            position = np.searchsorted(above, left + 1e-12 * self.budget, side="right") - 1
            left = max(left - above[position], 0.0)
            prefix = prefix << DIGIT | int(digits[position])
        threshold, tied = float(np.int64(prefix).view(np.float64)), weights[:, digits[position]]
        return [Cut(threshold, float(ties)) for ties in left - (np.cumsum(tied) - tied)]


def block_solution(problem: Problem[FreeSpace], cut: Cut | None, centers: Floats) -> Solution:
    """Return what the rows of one block do."""
    if cut is None:
        return problem.evaluate(centers)
    labels, costs = problem.space.nearest(centers)
    served = np.where(costs > cut.threshold, 0.0, problem.weights)
    tied = np.flatnonzero(costs == cut.threshold)
    if cut.ties > 0 and len(tied) > 0:
        served[tied] -= replace(problem.take(tied), budget=cut.ties).dropped(costs[tied])
    return problem.solution(centers, labels, costs, served)


def _totals(problem: Problem[FreeSpace], cut: Cut | None, centers: Floats) -> Totals:
    solution = block_solution(problem, cut, centers)
    labels, served, means = solution.labels, solution.served, centers
    if len(centers) > 0:
        means = cluster_means(problem.space.X, served, labels, centers)
    return Totals(
        centers,
        [cut],
        np.bincount(labels, served, len(centers))[: len(centers)].astype(np.float64),
        means,
        solution.inertia,
        solution.objective,
        float((problem.weights - served).sum()),
        solution.threshold,
    )


def _sample(problem: Problem[FreeSpace], count: int, seed: int) -> Floats:
    return problem.space.at(draw(problem.weights, count, np.random.default_rng(seed)))


def _costs(problem: Problem[FreeSpace], centers: Floats) -> tuple[Floats, Floats]:
    return problem.space.nearest(centers)[1], problem.weights


def _histogram(rows: tuple[Floats, Floats], prefix: int, shift: int) -> Floats:
    """Return the weight of each next digit, among the costs whose bits start with `prefix`."""
    costs, weights = rows
    leading = costs.view(np.int64) >> shift
    is_kept = leading >> DIGIT == prefix
    return np.bincount(leading[is_kept] % 2**DIGIT, weights[is_kept], 2**DIGIT).astype(np.float64)
