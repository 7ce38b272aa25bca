"""Deal the rows into small parts, whose optima add up to at most the optimum of the whole.

A row may stand in several parts, which then share its weight equally. That keeps each part a
likeness of the whole: in a single part, a far row would buy itself a centre at no cost to the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from skrobust._problem import Problem, Solution
from skrobust._problem.euclidean import row_width
from skrobust._runtime import chunks, task_map, thread_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")

# The most values of X that are copied into parts at one time.
WAVE = 2**22


@dataclass(frozen=True, eq=False)
class Parts:
    """The rows of each part. Any lists of rows give a valid bound."""

    rows: list[Indices]

    def problems(self, problem: Problem) -> list[Problem]:
        """Return each part with its share of the weights, all centres, and no limits or budget."""
        whole = self._shared(problem)
        return [whole.take(rows) for rows in self.rows]

    def first(self, problem: Problem) -> Problem:
        """Return the first of `problems`, which stands for the others since all are alike."""
        return self._shared(problem).take(self.rows[0])

    def map(
        self, function: Callable[..., Result], problem: Problem, per_task: int, *extras: list
    ) -> list[Result]:
        """Call `function` on each of `problems` and its item of each of `extras`, in joblib tasks.

        Only some of the parts exist at one time, so X is never copied whole.
        """
        whole, results = self._shared(problem), []
        per_wave = max(WAVE // (len(self.rows[0]) * row_width(problem.space.X)), 8)
        for wave in chunks(len(self.rows), per_wave):
            parts = thread_map(whole.take, self.rows[wave])
            calls = list(zip(parts, *(extra[wave] for extra in extras), strict=True))
            tasks = [calls[task] for task in chunks(len(calls), min(per_task, len(calls) // 8))]
            for found in task_map(partial(_apply, function), tasks):
                results += found
        return results

    def average(self, prices: list[Floats], n_rows: int) -> Floats:
        """Return each row's mean price over its parts.

        At these prices, clusters gain at most the sum of what they can gain in each part.
        """
        sums = np.bincount(np.concatenate(self.rows), np.concatenate(prices), n_rows)
        return sums / self._copies(n_rows)

    def _shared(self, problem: Problem) -> Problem:
        shares = problem.weights / self._copies(problem.n_rows)
        return Problem(problem.space, most_clusters(problem), shares, problem.penalties)

    def _copies(self, n_rows: int) -> Indices:
        return np.maximum(np.bincount(np.concatenate(self.rows), minlength=n_rows), 1)


def _apply(function: Callable[..., Result], calls: list[tuple]) -> list[Result]:
    return [function(*arguments) for arguments in calls]


def most_clusters(problem: Problem) -> int:
    """Return the number of clusters that the minimum size leaves room for."""
    return min(
        problem.n_clusters, problem.n_rows // (problem.min_size if problem.counts_rows else 1)
    )


def short_labels(solution: Solution) -> Indices:
    """Return 0 for outliers and the label plus 1 for the rest, in a dtype that sorts fast."""
    labels = solution.labels.astype(np.min_scalar_type(len(solution.centers) + 1)) + 1
    labels[solution.outliers] = 0
    return labels


def deal(problem: Problem, solution: Solution, size: int, rng: np.random.Generator) -> Parts:
    """Deal each cluster of `solution` evenly over parts of at most `size` rows.

    A row stands in as many parts as it is times more important than the average row. So the
    parts hold at most twice as many rows as the problem.
    """
    if problem.n_rows <= size:
        return Parts([np.argsort(short_labels(solution), kind="stable")])
    copies = np.maximum(_importance(problem, solution).astype(np.intp), 1)
    n_parts = -(-problem.n_rows // size)
    while (needed := -(-int(np.minimum(copies, n_parts).sum()) // size)) > n_parts:
        n_parts = needed
    order = rng.permutation(problem.n_rows)
    order = order[np.argsort(short_labels(solution)[order], kind="stable")]
    deck = np.repeat(order, np.minimum(copies[order], n_parts))
    return Parts([deck[part::n_parts].copy() for part in range(n_parts)])


def _importance(problem: Problem, solution: Solution) -> Floats:
    """Return the mean of a row's shares of the cost and of its cluster, scaled to average 1."""
    importance = np.zeros(problem.n_rows)
    masses = np.bincount(solution.labels, solution.served)[solution.labels]
    of_cluster = np.divide(solution.served, masses, out=np.zeros_like(masses), where=masses > 0)
    for shares in (solution.served * np.minimum(solution.costs, solution.threshold), of_cluster):
        if shares.any():
            importance += shares / (2 * shares.mean())
    return importance
