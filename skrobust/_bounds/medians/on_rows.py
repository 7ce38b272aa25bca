"""Find a proof for free medians, with the rows as sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import rounds
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.site_lp import all_sites, own_rows
from skrobust._model import Medians, Problem
from skrobust._proofs.medians.on_rows import (
    OnRowsProof,
    PartsProof,
    centered_on_rows,
    row_factor,
    unlimited_on_rows,
)
from skrobust._proofs.sites.own_rows import OwnRowsProof


@dataclass(frozen=True)
class Tuning:
    # Rows up to which "auto" solves that LP. Its work grows as their square, and that of parts of
    # the rows is linear.
    max_rows: int = 3000
    # The most that the best rows usually cost, as a multiple of the cost of free medians.
    usual_rise: float = 1.25


TUNING = Tuning()


def typical_best(problem: Problem[Medians]) -> float:
    return TUNING.usual_rise / row_factor(problem)


def steps(
    problem: Problem[Medians], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bounds of the LP over all rows, or that of parts if it is not paid for."""
    solution, found = incumbent.solution, None
    # The most central row of each cluster stands in for its median.
    order = np.argsort(solution.costs, kind="stable")
    rows = order[np.unique(solution.labels[order], return_index=True)[1]]
    if effort != "auto" or problem.n_rows <= TUNING.max_rows:
        sites, factor = centered_on_rows(problem), row_factor(problem)
        start = assign(sites.without_limits(), rows)
        # The limits are taken to add as much to the cost of rows as to that of medians.
        added = solution.objective - assign(problem.without_limits(), solution.centers).objective
        start = replace(start, objective=start.objective + factor * max(added, 0.0))
        enough = 1 - factor * incumbent.goal / (start.objective or 1.0)
        gap = max(enough, rounds.TUNING.small_gap if effort == "auto" else 0.0)
        for found in all_sites.steps(sites, Incumbent(start, None, gap), effort, rng):
            yield Bound(found.value / factor, OnRowsProof(found.proof))
    if found is None and (
        found := own_rows.bound(unlimited_on_rows(problem), Incumbent(solution), effort, rng)
    ):
        assert isinstance(found.proof, OwnRowsProof)
        yield Bound(found.value, PartsProof(found.proof))
