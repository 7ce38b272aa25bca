"""A stratified partition of the rows into small parts, whose optima bound that of the whole.

A row may stand in several parts, which then share its weight equally. That keeps each part
representative of the whole. If a far row stood in one part only, that part would give it a centre
of its own, and its cost would be lost to the bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from skrobust._bounds.proof import check_shape
from skrobust._model import Penalties, Problem, Solution
from skrobust._runtime import chunks, stop_if_cancelled, task_map, thread_map, time_left
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tuning:
    # Tasks. Batches of parts are made small enough to give at least this many, so that several
    # workers can share them.
    min_tasks: int = 8
    # Large inputs are sorted on threads, in about `n_pieces` pieces. A piece has at least
    # `min_piece` rows, to be worth handing over.
    n_pieces: int = 4
    min_piece: int = 2**17
    # Seconds past the time limit in which a bound may still finish, so that a small fit has one.
    grace: float = 0.4


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Batch:
    """Some parts of `whole`, each copied when it is needed. Only those parts are pickled."""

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

    def check(self, problem: Problem) -> None:
        """Raise a ValueError unless there are parts, and each is a list of the problem's rows."""
        if self.n_rows != problem.n_rows or not self.rows:
            raise ValueError("The parts belong to another problem.")
        for rows in self.rows:
            if rows.ndim != 1 or rows.size == 0 or rows.min() < 0 or rows.max() >= self.n_rows:
                raise ValueError("A part is not a list of the problem's rows.")

    def problems(self, problem: Problem) -> Batch:
        """Return each part with its share of the weights, all centres, and no limits or budget."""
        self.check(problem)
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
            for batch in chunks(len(self.rows), min(size, len(self.rows) // TUNING.min_tasks))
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


def stop_if_late(needed: float = 0.0) -> None:
    """Raise a TimeoutError if work of `needed` seconds would end well after the time limit."""
    if time_left() + TUNING.grace < needed:
        raise TimeoutError


def short_labels(solution: Solution) -> Indices:
    """Return 0 for outliers and the label plus 1 for the rest, in a dtype that sorts fast."""
    labels = solution.labels.astype(np.min_scalar_type(len(solution.centers) + 1)) + 1
    labels[solution.outliers] = 0
    return labels


def stratified_parts(
    problem: Problem, solution: Solution, size: int, rng: np.random.Generator
) -> Parts:
    """Spread each cluster of `solution` evenly over parts of at most `size` rows.

    A row that is m times as important as the average row stands in m parts. So the parts together
    hold at most twice as many rows as the problem. Each part is sorted by cluster.
    """
    if problem.n_rows <= size:
        return Parts([np.argsort(short_labels(solution), kind="stable")], problem.n_rows)
    pieces = chunks(problem.n_rows, max(problem.n_rows // TUNING.n_pieces + 1, TUNING.min_piece))
    masses = np.bincount(solution.labels, solution.served).astype(np.float64)
    labels = short_labels(solution)
    copies = np.concatenate(thread_map(partial(_importance, solution, masses), pieces))
    n_parts, many = -(-problem.n_rows // size), copies[copies > 1]
    n_single = problem.n_rows - len(many)
    while (needed := -(-(n_single + int(np.minimum(many, n_parts).sum())) // size)) > n_parts:
        n_parts = needed

    def sorted_copies(rows: slice) -> Indices:
        order = np.argsort(labels[rows], kind="stable")
        return np.repeat(order + rows.start, np.minimum(copies[rows], n_parts)[order])

    sequence = np.concatenate(thread_map(sorted_copies, pieces))
    # Each run of `n_parts` entries gives one row to every part. The runs are rotated at random,
    # since otherwise a period in the rows of X could make the parts unlike each other.
    firsts = np.arange(0, len(sequence), n_parts)
    shifts = rng.integers(n_parts, size=len(firsts))

    def rows_of(part: int) -> Indices:
        positions = firsts + (part + shifts) % n_parts
        rows = sequence[positions if positions[-1] < len(sequence) else positions[:-1]]
        return rows[np.argsort(labels[rows], kind="stable")]

    return Parts(thread_map(rows_of, range(n_parts)), problem.n_rows)


def _importance(solution: Solution, masses: Floats, rows: slice) -> Indices:
    """Return how many times more important than the average each row is, as a whole number >= 1.

    A row's importance is the mean of its share of the cost and its share of its cluster's weight.
    """
    n_rows, served = len(solution.labels), solution.served[rows]
    of_cluster = np.divide(1, masses * np.sum(masses > 0), out=0 * masses, where=masses > 0)
    shares = served * of_cluster[solution.labels[rows]]
    if solution.inertia > 0:
        shares += served * np.where(served > 0, solution.costs[rows], 0.0) / solution.inertia
    return np.maximum((n_rows / 2 * shares).astype(np.intp), 1)
