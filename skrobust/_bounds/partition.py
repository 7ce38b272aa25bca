"""Deal the rows into small parts, whose optima add up to at most the optimum of the whole.

A row may stand in several parts, which then share its weight equally. That keeps each part a
likeness of the whole: in a single part, a far row would buy itself a centre at no cost to the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from skrobust._bounds.proof import check_shape
from skrobust._model import Penalties, Problem, Solution
from skrobust._runtime import chunks, stop_if_cancelled, task_map, thread_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Batch:
    """Some parts of `whole`, copied one at a time. It pickles as those parts alone."""

    whole: Problem
    rows: list[Indices]

    def __iter__(self) -> Iterator[Problem]:
        for rows in self.rows:
            stop_if_cancelled()
            yield self.whole.take(rows)

    def __reduce__(self) -> tuple:
        return list, (list(self),)


@dataclass(frozen=True, eq=False)
class Parts:
    """The rows of each part, out of `n_rows`. Any lists of rows give a valid bound."""

    rows: list[Indices]
    n_rows: int

    def problems(self, problem: Problem) -> Batch:
        """Return each part with its share of the weights, all centres, and no limits or budget."""
        if self.n_rows != problem.n_rows or not all(
            rows.ndim == 1 and rows.size for rows in self.rows
        ):
            raise ValueError("The parts belong to another problem.")
        shares = problem.weights / self._copies()
        whole = Problem(
            problem.geometry, problem.most_clusters, shares, Penalties(problem.penalties)
        )
        return Batch(whole, self.rows)

    def tasks(self, problem: Problem, size: int, *extras: list) -> list[tuple]:
        """Cut `problems` and each of `extras` into the same batches, of at most `size`."""
        whole = self.problems(problem).whole
        if any(len(extra) != len(self.rows) for extra in extras):
            raise ValueError("There must be duals for each part.")
        return [
            (Batch(whole, self.rows[batch]), *(extra[batch] for extra in extras))
            for batch in chunks(len(self.rows), min(size, len(self.rows) // 8))
        ]

    def map(
        self, function: Callable[..., Result], problem: Problem, per_task: int, *extras: list
    ) -> list[Result]:
        """Call `function` on each of `problems` and its items of `extras`, in joblib tasks."""
        found = task_map(partial(_apply, function), self.tasks(problem, per_task, *extras))
        return [result for results in found for result in results]

    def average(self, prices: list[Floats]) -> Floats:
        """Return each row's mean price over its parts.

        At these prices, clusters gain at most the sum of what they can gain in each part.
        """
        for rows, own in zip(self.rows, prices, strict=True):
            check_shape(own, len(rows))
        sums = np.bincount(np.concatenate(self.rows), np.concatenate(prices), self.n_rows)
        return sums / self._copies()

    def _copies(self) -> Indices:
        return np.maximum(np.bincount(np.concatenate(self.rows), minlength=self.n_rows), 1)


def _apply(function: Callable[..., Result], task: tuple) -> list[Result]:
    return [function(*arguments) for arguments in zip(*task, strict=True)]


def short_labels(solution: Solution) -> Indices:
    """Return 0 for outliers and the label plus 1 for the rest, in a dtype that sorts fast."""
    labels = solution.labels.astype(np.min_scalar_type(len(solution.centers) + 1)) + 1
    labels[solution.outliers] = 0
    return labels


def stratified_parts(
    problem: Problem, solution: Solution, size: int, rng: np.random.Generator
) -> Parts:
    """Deal each cluster of `solution` evenly over parts of at most `size` rows.

    A row stands in as many parts as it is times more important than the average row. So the
    parts hold at most twice as many rows as the problem. Each is sorted by cluster.
    """
    if problem.n_rows <= size:
        return Parts([np.argsort(short_labels(solution), kind="stable")], problem.n_rows)
    pieces = chunks(problem.n_rows, max(problem.n_rows // 4 + 1, 2**17))
    masses = np.bincount(solution.labels, solution.served).astype(np.float64)
    labels = short_labels(solution)
    copies = np.concatenate(thread_map(partial(_importance, solution, masses), pieces))
    n_parts, many = -(-problem.n_rows // size), copies[copies > 1]
    n_single = problem.n_rows - len(many)
    while (needed := -(-(n_single + int(np.minimum(many, n_parts).sum())) // size)) > n_parts:
        n_parts = needed

    def stack(rows: slice) -> Indices:
        order = np.argsort(labels[rows], kind="stable")
        return np.repeat(order + rows.start, np.minimum(copies[rows], n_parts)[order])

    deck = np.concatenate(thread_map(stack, pieces))
    # Each round of the deal starts at a random part, or a period in X could show in the parts.
    firsts = np.arange(0, len(deck), n_parts)
    shifts = rng.integers(n_parts, size=len(firsts))

    def hand(part: int) -> Indices:
        cards = firsts + (part + shifts) % n_parts
        rows = deck[cards if cards[-1] < len(deck) else cards[:-1]]
        return rows[np.argsort(labels[rows], kind="stable")]

    return Parts(thread_map(hand, range(n_parts)), problem.n_rows)


def _importance(solution: Solution, masses: Floats, rows: slice) -> Indices:
    """Return the mean of a row's shares of the cost and of its cluster, as a whole number >= 1."""
    n_rows, served = len(solution.labels), solution.served[rows]
    of_cluster = np.divide(1, masses * np.sum(masses > 0), out=0 * masses, where=masses > 0)
    shares = served * of_cluster[solution.labels[rows]]
    if solution.inertia > 0:
        shares += served * np.where(served > 0, solution.costs[rows], 0.0) / solution.inertia
    return np.maximum((n_rows / 2 * shares).astype(np.intp), 1)
