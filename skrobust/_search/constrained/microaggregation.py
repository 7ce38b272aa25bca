"""Very many groups near the minimum size, improved in blocks of neighbours.

Nothing here compares all rows with all groups, so time and memory are about linear in the rows.
Until the end a solution is only its labels, in which -1 is a dropped row.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._assign.packing import cut
from skrobust._coresets.neighborhoods import neighbor_blocks
from skrobust._kernels.search.groups import Groups
from skrobust._model import FixedCenters, Geometry, Problem, Solution, Trait
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import chunks, out_of_time, report, stop_if_cancelled, thread_map
from skrobust._search.constrained import solver
from skrobust._search.constrained.blocks import on_blocks
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start, completed, greedy_start
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Rows. Groups of up to this minimum size are annealed row by row, and larger ones are moved
    # through their centres, since annealing a group costs the square of its size.
    max_annealed: int = 32
    # Rows of a block, whose table of costs should stay in cache.
    block_rows: int = 1200
    # Sweeps in a round. Past 1,000 rows they fall as the square root, to a twentieth.
    n_sweeps: int = 1400
    # In units of a row's cost in the groups concerned. Each round cools from its own temperature
    # to the last, and later rounds start cooler so as to keep what earlier ones found.
    temperatures: tuple[float, ...] = (3.0, 1.0, 0.7, 0.5, 0.4, 0.3)
    last_temperature: float = 0.1
    # Pairs of a row and a group. Up to this many, a step may assign all rows to all groups.
    max_pairs: int = 2**24


TUNING = Tuning()


def has_many_groups(problem: Problem) -> bool:
    """Tell whether only the minimum size limits the number of clusters, and that to many."""
    n_free, most = problem.n_clusters - len(problem.fixed), problem.center_range[1]
    geometry = problem.fixed.others or problem.geometry
    return n_free >= most > 2 * solver.TUNING.block_size and geometry.centers_fit_on_rows


def has_many_small_loads(problem: Problem) -> bool:
    """Tell whether the groups are small, and so many that no step should see all of them."""
    n_rows, count = problem.n_rows, min(solver.first_count(problem), problem.center_range[1])
    is_large = n_rows * count > TUNING.max_pairs and n_rows <= TUNING.max_annealed * count
    return is_large and problem.geometry.centers_fit_on_rows


def solve(
    from_centers: solver.Solver,
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Group the rows block by block, then regroup them in blocks with other borders.

    Every group can have a centre of its own, so fixed centres are of little or no use.
    """
    if not callable(start):
        return from_centers(problem, start, settings, rng)
    geometry, min_size = problem.fixed.others or problem.geometry, _min_size(problem)
    problem = replace(problem, geometry=geometry, fixed=FixedCenters())
    is_small = min_size <= TUNING.max_annealed
    size = TUNING.block_rows // min_size if is_small else solver.TUNING.block_size
    labels, blocks = _first_blocks(problem, size, rng)
    n_rounds = 1 if settings.patience == 0 else min(len(TUNING.temperatures), settings.max_iter)
    for n_iter in range(1, n_rounds + 1):
        _regroup(problem, labels, blocks, n_iter - 1, settings, rng)
        grouped = _with_centers(problem, labels)
        report("groups", grouped.objective)
        if n_iter == n_rounds or grouped.objective == 0 or out_of_time():
            break
        members = rows_by_label(labels + 1, len(grouped.centers) + 1)
        central = np.array([rows[grouped.costs[rows].argmin()] for rows in members[1:]])
        if len(blocks) > 1:
            repairs = _repair_blocks(problem, grouped, members[1:], central, len(blocks))
            _regroup(problem, labels, repairs, n_iter, settings, rng)
        blocks = _later_blocks(problem, labels, size, rng)

    if problem.n_rows * len(grouped.centers) <= TUNING.max_pairs:
        return solver.polish(problem, grouped.centers, settings)
    if (dropped := np.flatnonzero(labels < 0)).size:
        nearest = problem.geometry.take(dropped).nearest(grouped.centers)
        grouped.labels[dropped], grouped.costs[dropped] = nearest
    return replace(grouped, n_iter=n_iter)


def solve_loads(
    from_centers: solver.Solver,
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Cut rows with demands into runs of neighbours, and improve those block by block."""
    problem = replace(problem, n_clusters=problem.most_clusters)
    n_rows, count = problem.n_rows, solver.first_count(problem)
    rows = np.arange(n_rows)
    order = np.concatenate(neighbor_blocks(problem.geometry, rows, TUNING.max_annealed, rng))
    # Runs of neighbours overshoot the minimum by more than the best groups do.
    fewest = max(problem.center_range[0], count // 2)
    while (labels := cut(problem.limits, count, order)) is None and count > fewest:
        count = max(count * 49 // 50, fewest)
    if not callable(start) or labels is None or len(np.unique(labels)) < count:
        return from_centers(problem, start, settings, rng)

    def improve(part: Problem, start: Solution, rng: np.random.Generator) -> Solution:
        return solver.settled(part, start, settings.coarser(100))

    solution = problem.labelled(
        problem.geometry.at(np.unique(labels, return_index=True)[1]), labels
    )
    for _ in range(solver.TUNING.n_steps):
        solution = on_blocks(problem, solution, TUNING.block_rows * count // n_rows, improve, rng)
    return solver.search_blocks(problem, solution, settings, lambda _, same: same, rng)


def _first_blocks(
    problem: Problem, size: int, rng: np.random.Generator
) -> tuple[Indices, list[Indices]]:
    """Return labels that only meet the limits, and blocks of rows that hold whole groups."""
    labels, n_kept = np.full(problem.n_rows, -1), int(problem.limits.least_served)
    n_groups = max(n_kept // _min_size(problem), problem.center_range[0])
    n_kept = max(n_kept, n_groups * _min_size(problem))
    kept = np.arange(n_kept)
    if n_kept < problem.n_rows:
        kept = np.sort(np.argsort(_isolation(problem, rng), kind="stable")[:n_kept])
    cuts = np.arange(n_groups + 1) * n_kept // n_groups
    blocks = [kept[block] for block in neighbor_blocks(problem.geometry, kept, size, rng, cuts)]
    labels[np.concatenate(blocks)] = np.repeat(np.arange(n_groups), np.diff(cuts))
    return labels, blocks


def _isolation(problem: Problem, rng: np.random.Generator) -> Floats:
    """Return each row's weighted cost at the last of the neighbours that its group would need."""
    costs = np.empty(problem.n_rows)

    def fill(rows: Indices) -> None:
        rank = min(_min_size(problem), TUNING.max_annealed, len(rows)) - 1
        costs[rows] = np.partition(_table(problem.geometry.among(rows)), rank, axis=1)[:, rank]

    thread_map(
        fill, neighbor_blocks(problem.geometry, np.arange(problem.n_rows), TUNING.block_rows, rng)
    )
    return problem.weights * costs


def _later_blocks(
    problem: Problem, labels: Indices, size: int, rng: np.random.Generator
) -> list[Indices]:
    """Return blocks of whole groups and of dropped rows, each placed by one random member."""
    dropped, *groups = rows_by_label(labels + 1, labels.max() + 2)
    units = [*groups, *dropped[:, None]]
    picks = rng.integers([len(rows) for rows in units])
    places = np.array([rows[pick] for rows, pick in zip(units, picks, strict=True)])
    size = max(size * _min_size(problem) * len(units) // problem.n_rows, 2)
    blocks = neighbor_blocks(problem.geometry, places, size, rng)
    return [np.concatenate([units[unit] for unit in block]) for block in blocks]


def _repair_blocks(
    problem: Problem, grouped: Solution, members: list[Indices], central: Indices, count: int
) -> list[Indices]:
    """Return disjoint blocks around the costliest groups, whose rows a border may have parted."""
    costs = np.bincount(grouped.labels, grouped.served * grouped.costs)
    is_taken, blocks = np.zeros(len(members), dtype=bool), []
    for group in np.argsort(-costs, kind="stable")[: min(count, 64)]:
        stop_if_cancelled()
        if is_taken[group]:
            continue
        rows = members[group]
        ends = rows[np.argsort(grouped.costs[rows])[[0, len(rows) // 2, -1]]]
        geometry = problem.geometry.among(np.concatenate([ends, central]))
        table = geometry.costs(geometry.at(np.arange(3)))[:, 3:]
        near = np.union1d(
            np.argsort(table, axis=1, kind="stable")[:, : solver.TUNING.block_size // 3], [group]
        )
        near = near[~is_taken[near]]
        is_taken[near] = True
        blocks.append(np.concatenate([members[each] for each in near]))
    return blocks


def _regroup(
    problem: Problem,
    labels: Indices,
    blocks: list[Indices],
    stage: int,
    settings: Settings,
    rng: np.random.Generator,
) -> None:
    """Improve `labels` in place within each block, and number the groups without gaps."""
    n_sweeps = int(TUNING.n_sweeps * np.clip((1000 / problem.n_rows) ** 0.5, 0.05, 1.0))
    spare = _n_spare(problem, labels)

    def improve(task: tuple[int, np.random.Generator]) -> Indices:
        rows, rng = blocks[task[0]], task[1]
        own = _renumbered(labels[rows])
        if own.max() < 0 or out_of_time():
            return own
        budget = int(np.sum(own < 0)) + (spare if task[0] == 0 else 0)
        part = replace(
            problem.take(rows).with_budget(min(budget, len(rows) - 1)), n_clusters=len(rows)
        )
        part = part.with_geometry(problem.geometry.among(rows))
        if _min_size(problem) <= TUNING.max_annealed:
            return _anneal(part, own, stage, n_sweeps, rng)
        return _move_centers(part, own, stage == 0, settings, rng)

    found = thread_map(improve, enumerate(rng.spawn(len(blocks))))
    first = labels.max() + 1
    for rows, own in zip(blocks, found, strict=True):
        labels[rows] = np.where(own < 0, -1, first + own)
        first += own.max() + 1
    labels[:] = _renumbered(labels)


def _renumbered(labels: Indices) -> Indices:
    used, numbers = np.unique(labels, return_inverse=True)
    return numbers - (used[0] < 0)


def _table(geometry: Geometry) -> Floats:
    """Return the cost of each row at a centre on each row."""
    return geometry.costs(geometry.at(np.arange(geometry.n_rows)))


def _anneal(
    part: Problem, labels: Indices, stage: int, n_sweeps: int, rng: np.random.Generator
) -> Indices:
    table, min_size = _table(part.geometry), _min_size(part)
    if stage == 0:
        labels = _outside_in(table, np.bincount(labels))
    width = min(2 * min_size + 8, len(table))
    near = np.argpartition(table, width - 1, axis=1)[:, :width]
    near = np.take_along_axis(near, np.take_along_axis(table, near, 1).argsort(kind="stable"), 1)
    groups = Groups(
        table,
        part.weights,
        near,
        labels,
        min_size,
        min(part.cluster_sizes[1], len(table), 2 * min_size - 1),
        _n_spare(part, labels),
        Trait.SITES not in part.traits,
        int(rng.integers(2**63)),
    )
    before, temperatures = (
        groups.objective,
        np.geomspace(TUNING.temperatures[stage], TUNING.last_temperature, n_sweeps),
    )
    temperatures[-n_sweeps // 20 :] = 1e-6
    for piece in chunks(n_sweeps if before > 0 else 0, 32):
        stop_if_cancelled()
        groups.sweep(temperatures[piece])
    return groups.labels if groups.objective < before * (1 - 1e-10) else labels


def _outside_in(table: Floats, sizes: Indices) -> Indices:
    """Let the most remote row that is left found a group with its nearest, for each size."""
    labels, is_left = np.empty(len(table), dtype=np.intp), np.ones(len(table), dtype=bool)
    remote = iter(np.argsort(-table.sum(axis=1), kind="stable"))
    for group, size in enumerate(sizes):
        seed = next(row for row in remote if is_left[row])
        costs = np.where(is_left, table[seed], np.inf)
        costs[seed] = -1.0
        rows = np.argpartition(costs, size - 1)[:size]
        labels[rows], is_left[rows] = group, False
    return labels


def _move_centers(
    part: Problem, labels: Indices, is_first: bool, settings: Settings, rng: np.random.Generator
) -> Indices:
    before = _with_centers(part, labels)
    start = before
    if is_first:
        relaxed = replace(part.without_limits(), n_clusters=len(before.centers))
        start = assign(part, completed(relaxed, greedy_start, rng))
    found = solver.cheapest(before, solver.search_few(part, start, rng, settings, 1))
    return np.where(found.outliers, -1, found.labels)


def _n_spare(problem: Problem, labels: Indices) -> int:
    """Return how many more rows may be dropped."""
    return int(np.sum(labels >= 0) - problem.limits.least_served)


def _min_size(problem: Problem) -> int:
    return int(problem.limits.min_loads[0])


def _with_centers(problem: Problem, labels: Indices) -> Solution:
    """Return the groups with their best centres. Dropped rows get no real label yet."""
    rows = np.flatnonzero(labels >= 0)
    members = problem.geometry.at(rows[np.unique(labels[rows], return_index=True)[1]])
    first = problem.labelled(members, labels)
    first.costs[labels < 0] = np.inf  # so that dropped rows are the last sites to be tried
    return problem.labelled(problem.best_centers(first), labels)
