"""Improve a solution in blocks of neighbouring clusters, each with its own rows and outliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skrobust._assign.sizes import assigned
from skrobust._coresets.neighborhoods import neighbor_blocks
from skrobust._model import FixedCenters, Problem, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import out_of_time, thread_map
from skrobust._typing import Centers, Indices

Improver = Callable[[Problem, Solution, np.random.Generator], Solution]


def on_blocks(
    problem: Problem, solution: Solution, size: int, improve: Improver, rng: np.random.Generator
) -> Solution:
    """Improve each block of `size` clusters. Their borders differ from call to call."""
    geometry, centers, terms = (
        problem.geometry,
        solution.centers,
        problem.terms_at(solution.centers),
    )
    members, is_fixed = rows_by_label(solution.labels, len(centers)), problem.fixed.holds(centers)
    central = [
        rows[solution.costs[rows].argmin()] if len(rows) else geometry.costs(center[None]).argmin()
        for rows, center in zip(members, centers, strict=True)
    ]
    blocks = [np.sort(block) for block in neighbor_blocks(geometry, np.array(central), size, rng)]
    labels = np.where(solution.outliers, -1, solution.labels)

    def run(
        task: tuple[Indices, int, Restriction, np.random.Generator],
    ) -> tuple[Indices, Centers, Indices]:
        block, n_more, places, rng = task
        rows = np.concatenate([members[cluster] for cluster in block])
        own = np.where(labels[rows] < 0, -1, np.searchsorted(block, labels[rows]))
        if out_of_time() or not np.any(own >= 0):
            return rows, centers[block], own
        part = problem.take(rows).with_budget(int(np.sum(own < 0)))
        if problem.limits.per == "center":
            part = part.with_limits(
                min_loads=terms.min_loads[block], max_loads=terms.max_loads[block]
            )
        fixed = FixedCenters(centers[block[is_fixed[block]]])
        part = replace(part, n_clusters=len(block) + min(n_more, size), fixed=fixed)
        part = part.restricted(places)
        found = improve(part, part.labelled(places.into(centers[block]), own), rng)
        return rows, places.out_of(found.centers), np.where(found.outliers, -1, found.labels)

    spare, places = _spare(problem, solution, blocks, rng), geometry.territories(solution, blocks)
    results = thread_map(run, zip(blocks, spare, places, rng.spawn(len(blocks)), strict=True))
    # Centres take the places of their block, since limits may belong to those. New ones come last.
    found, slots, n_slots = [], [], len(centers)
    for block, (rows, new, own) in zip(blocks, results, strict=True):
        n_more = max(len(new) - len(block), 0)
        slots.append(np.append(block, n_slots + np.arange(n_more))[: len(new)])
        found.append(new)
        labels[rows], n_slots = np.where(own < 0, -1, slots[-1][own]), n_slots + n_more
    used, order = np.unique(np.concatenate(slots), return_index=True)
    centers = np.concatenate(found)[order]
    labels = np.where(labels < 0, len(centers), np.searchsorted(used, labels))
    return assigned(problem, centers, labels, geometry.costs_at(centers, labels), None)


def _spare(
    problem: Problem, solution: Solution, blocks: list[Indices], rng: np.random.Generator
) -> Indices:
    """Share the closed centres among the blocks that would gain most if they had room."""
    limits, labels, n_centers = problem.limits, solution.labels, len(solution.centers)
    loads = np.bincount(labels, limits.demands * ~solution.outliers, n_centers)
    costs = np.bincount(labels, solution.served * solution.costs, n_centers)
    gains = costs * np.maximum(1 - limits.load_range[0] / np.where(loads > 0, loads, np.inf), 0.0)
    needs = np.array([gains[block].sum() for block in blocks]) + (1e-9 * solution.objective or 1.0)
    return rng.multinomial(
        problem.n_clusters - problem.fixed.n_open(solution.centers), needs / needs.sum()
    )
