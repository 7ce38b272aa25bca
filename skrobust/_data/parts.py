"""Share out the rows of all blocks among parts that each resemble the whole, in any row order.

The parts split the weight of every row among them, and that is all a bound needs to be valid. It
is tight only if no part can do much better with centres of its own. So blocks that differ are
shuffled, and rows that matter much are in every part, as in `_bounds/partition.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.pieces import Piece, joined
from skrobust._model import Problem
from skrobust._model.sampling import draw
from skrobust._runtime import chunks
from skrobust._typing import Centers, Indices


@dataclass(frozen=True)
class Tuning:
    # A part is as large as a block, but has at least so many rows for each centre and so many
    # values (4 MB). Its own centres would fit a smaller one much better than they fit the whole.
    rows_per_center: int = 100
    min_values: int = 2**19
    # Blocks that are shuffled among each other: at least so many, and so many for each centre.
    # They are taken at even steps through X. The tasks grow as the square of their number.
    min_group: int = 32
    group_per_center: int = 2
    # A row is in every part if it would otherwise make up more than the share `max_importance` of
    # an average cluster of its part. Such rows add at most `max_shared` to the rows of a part.
    max_importance: float = 0.02
    max_shared: float = 0.25
    # Blocks are alike if `n_probes` rows of each spread alike over the cells around `n_anchors`
    # rows: if their chi-squared divergence, less what chance gives, is at most `max_divergence`.
    n_probes: int = 2048
    n_anchors: int = 128
    max_divergence: float = 0.03
    # The most bytes of distinct rows that one task may join, counting so many more for each row.
    max_joined: int = 2**26
    row_bytes: int = 40
    # Blocks whose distinct rows are joined at a time.
    fan_in: int = 8


TUNING = Tuning()


class Survey(NamedTuple):
    """A block's rows that are to be in every part, and its probes in each cell."""

    shared_rows: Indices
    shared: Piece
    counts: Indices


class Parts:
    """The parts of a problem, of which `totals` is a solution. Making this takes two passes."""

    def __init__(self, problem: BlockProblem, totals: Totals, rng: np.random.Generator) -> None:
        self._problem, k, sizes = problem, max(problem.n_clusters, 1), problem.block_sizes
        least = max(TUNING.rows_per_center * k, TUNING.min_values // problem.geometry.width, 1)
        n_parts = int(np.clip(problem.n_rows // least, 1, len(sizes)))
        self._surveys, is_mixed = None, True
        if n_parts > 1:
            level = max(TUNING.max_importance / k, n_parts**2 / TUNING.max_shared / problem.n_rows)
            anchors = problem.draw(TUNING.n_anchors, rng).problem(problem.outline).geometry
            self._surveys = problem.map(
                _survey,
                totals.cuts,
                problem.seeds(rng),
                totals=totals.summary(),
                level=level / n_parts,
                anchors=anchors.at(np.arange(anchors.n_rows)),
            )
            is_mixed = _differ(np.array([own.counts for own in self._surveys]), sizes)
        # Blocks that are alike only need joining, as far as they are too small.
        n_groups = n_parts
        if is_mixed:
            size = max(TUNING.min_group, TUNING.group_per_center * k)
            n_groups = min(-(-len(sizes) // size), n_parts)
        self._groups = [np.arange(first, len(sizes), n_groups) for first in range(n_groups)]
        self._counts = [len(range(first, n_parts, n_groups)) for first in range(n_groups)]
        self._seeds = problem.seeds(rng)

    def __len__(self) -> int:
        return sum(self._counts)

    def rounds(self) -> Iterator[list[Any]]:
        """Yield the deferred `Piece` of each part, in lists that the workers have room for.

        A list reads its blocks anew, so that the shuffle need not hold all rows at once. The parts
        are the same however much room there is.
        """
        problem, tasks = self._problem, self._problem.tasks
        shared = []
        if self._surveys is not None:
            rows = joined(*(own.shared for own in self._surveys))
            rows = replace(rows, weights=rows.weights / len(self))
            shared = tasks.keep([tasks.defer(joined, rows)])
        if max(self._counts) == 1:  # no row waits for another block's, so there is always room
            yield [self._deferred(group, 1, range(1), shared)[0] for group in self._groups]
            return
        row_bytes = Piece.of(problem.outline, np.arange(1)).nbytes
        for group, count in zip(self._groups, self._counts, strict=True):
            part_bytes = row_bytes * problem.block_sizes[group].sum() / count
            for some in chunks(count, int(tasks.room() / part_bytes)):
                yield self._deferred(group, count, range(count)[some], shared)

    def _deferred(self, group: Indices, count: int, wanted: range, shared: list[Any]) -> list[Any]:
        """Return some of the `count` parts of a group of blocks."""
        tasks, cut = self._problem.tasks, []
        for at in group:
            skipped = np.arange(0) if self._surveys is None else self._surveys[at].shared_rows
            terms = {"skipped": skipped, "seed": self._seeds[at], "count": count, "wanted": wanted}
            cut.append(tasks.defer(_cut, self._problem.blocks[at], **terms))
        return [
            tasks.defer(joined, *(tasks.defer(getitem, own, at) for own in cut), *shared)
            for at in range(len(wanted))
        ]


def _survey(
    problem: Problem, cut: Cut | None, seed: int, totals: Totals, level: float, anchors: Centers
) -> Survey:
    importance = totals.importance(problem, block_solution(problem, cut, totals.centers))
    rows = np.flatnonzero(importance > level)
    probes = draw(problem.weights, TUNING.n_probes, np.random.default_rng(seed))
    cells = problem.geometry.take(probes).nearest(anchors)[0]
    return Survey(rows, Piece.of(problem, rows), np.bincount(cells, minlength=len(anchors)))


def _differ(counts: Indices, sizes: Indices) -> bool:
    """Tell whether blocks differ by more than chance, given their probes in each cell."""
    expected = np.average(counts, axis=0, weights=sizes)
    counts, expected = counts[:, expected > 0], expected[expected > 0]
    divergences = ((counts - expected) ** 2 / expected).sum(axis=1) / TUNING.n_probes
    by_chance = (len(expected) - 1) * (1 / TUNING.n_probes + 1 / sizes) * (1 - sizes / sizes.sum())
    is_uneven = sizes.min() < sizes.mean() / 2 and np.sort(sizes)[1] < sizes.mean() / 2
    return is_uneven or np.average(divergences - by_chance, weights=sizes) > TUNING.max_divergence


def _cut(problem: Problem, skipped: Indices, seed: int, count: int, wanted: range) -> list[Piece]:
    """Cut a block at random into `count` pieces of equal length, and return some of them."""
    rng = np.random.default_rng(seed)
    rows, shift = rng.permutation(np.delete(np.arange(problem.n_rows), skipped)), seed % count
    return [Piece.of(problem, np.sort(rows[(at + shift) % count :: count])) for at in wanted]


def distinct_rows(problem: BlockProblem) -> Any | None:
    """Return the deferred `Piece` of all rows with equal ones merged, or None if it is too large.

    Distinct rows are taken to grow at least as the root of the rows read, so a large X is given up
    after its first block.
    """
    tasks, n_blocks = problem.tasks, len(problem.blocks)
    found: list[Any] = []
    batches = [slice(0, 1)] + [
        slice(at, at + TUNING.fan_in) for at in range(1, n_blocks, TUNING.fan_in)
    ]
    for batch in batches:
        share = problem.block_sizes[: batch.stop].sum() / problem.n_rows
        terms = {"like": problem.outline, "limit": TUNING.max_joined * share**0.5}
        pieces = [tasks.defer(_distinct_of, own, **terms) for own in problem.blocks[batch]]
        found = tasks.keep([tasks.defer(_distinct, *found, *pieces, **terms)])
        if not tasks.fetch([tasks.defer(bool, *found)])[0]:
            return None
    return found[0]


def _distinct_of(problem: Problem, like: Problem, limit: float) -> Piece | None:
    return _distinct(Piece.of(problem, np.arange(problem.n_rows)), like=like, limit=limit)


def _distinct(*pieces: Piece | None, like: Problem, limit: float) -> Piece | None:
    """Join pieces, and merge the rows that are equal in their values and their penalty."""
    if not all(pieces):
        return None
    problem = joined(*filter(None, pieces)).problem(like)
    firsts, groups = problem.geometry.equal_rows()
    if np.any(problem.penalties != problem.penalties[firsts][groups]):
        levels = np.unique(problem.penalties, return_inverse=True)[1]
        keys = groups * (levels.max() + 1) + levels
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.bincount(groups, problem.weights).astype(np.float64, copy=False)
    merged = replace(Piece.of(problem, firsts), weights=weights)
    return merged if merged.nbytes + TUNING.row_bytes * len(merged) <= limit else None
