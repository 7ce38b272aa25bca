"""Spread the rows over small parts, each of which resembles the whole."""

import numpy as np

from skrobust._kernels.bounds.ordering import order_by_cells
from skrobust._model import Problem, Solution, Trait
from skrobust._proofs.parts import Parts
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Indices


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

    Within a cluster, near rows go to different parts. Centres then fit a part little better than
    they fit the whole.
    """
    if problem.n_rows <= size:
        return Parts([np.argsort(short_labels(solution), kind="stable")], problem.n_rows)
    labels, copies = short_labels(solution), _importance(solution)
    n_parts, many = -(-problem.n_rows // size), copies[copies > 1]
    n_single = problem.n_rows - len(many)
    while (needed := -(-(n_single + int(np.minimum(many, n_parts).sum())) // size)) > n_parts:
        n_parts = needed
    order = _near_order(problem, labels, n_parts)
    sequence = np.repeat(order, np.minimum(copies, n_parts)[order])
    # Each run of `n_parts` entries gives one row to every part. The runs are rotated at random,
    # since otherwise a period in the rows of X could make the parts unlike each other. Two runs
    # that share a row turn together, or else some parts would get it twice and others never.
    firsts = np.arange(0, len(sequence), n_parts)
    turns = rng.integers(n_parts, size=len(firsts))
    shifts = np.cumsum(turns * (sequence[firsts] != sequence[firsts - 1]))

    def rows_of(part: int) -> Indices:
        positions = firsts + (part + shifts) % n_parts
        rows = sequence[positions if positions[-1] < len(sequence) else positions[:-1]]
        return rows[np.argsort(labels[rows], kind="stable")]

    return Parts(thread_map(rows_of, range(n_parts)), problem.n_rows)


def solved_parts(
    problem: Problem, solution: Solution, parts: Parts
) -> list[tuple[Problem, Solution]]:
    """Return the problem of each part, and what its rows do in `solution`."""
    return [
        (part, part.solution(solution.centers, solution.labels[rows], solution.costs[rows]))
        for part, rows in zip(parts.problems(problem), parts.rows, strict=True)
    ]


def _near_order(problem: Problem, labels: Indices, size: int) -> Indices:
    """Sort the rows by their labels, and dense rows of k-means then by cells of at most `size`."""
    order, X = np.argsort(labels, kind="stable"), problem.geometry.X
    if Trait.MEANS in problem.traits and isinstance(X, np.ndarray):
        starts = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        runs = [starts[at.start : at.stop + 1] for at in chunks(len(starts) - 1, len(starts) // 8)]
        thread_map(lambda some: order_by_cells(X, some, size, order), runs)
    return order


def _importance(solution: Solution) -> Indices:
    """Return how many times more important than the average each row is, as a whole number >= 1.

    A row's importance is the mean of its share of the cost and its share of its cluster's weight.
    """
    n_rows, served = len(solution.labels), solution.served
    masses = np.bincount(solution.labels, served).astype(np.float64)
    of_cluster = np.divide(1, masses * np.sum(masses > 0), out=0 * masses, where=masses > 0)
    shares = served * of_cluster[solution.labels]
    if solution.inertia > 0:
        shares += served * np.where(served > 0, solution.costs, 0.0) / solution.inertia
    return np.maximum((n_rows / 2 * shares).astype(np.intp), 1)
