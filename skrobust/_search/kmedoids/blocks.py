"""Move medoids when the rows lie in blocks: shortlist sites on a sample, and judge them on all."""

from itertools import repeat
from typing import Any

import numpy as np

from skrobust._coresets import sizing
from skrobust._data.blocks import Cut, Totals, block_solution
from skrobust._data.pieces import Piece, joined
from skrobust._model import Problem
from skrobust._model.geometry.medoids import SHORTLIST
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.sampling import rows_by_label
from skrobust._search import blocks
from skrobust._search.iterated import Settings
from skrobust._typing import Centers, Floats


def polish(problem: Any, centers: Centers, settings: Settings) -> Any:
    """Move each centre of a `BlockProblem` to the best site that is found for its cluster."""
    tasks, rng = problem.tasks, np.random.default_rng(0)
    drawn = problem.defer_draw(sizing.SAMPLE(problem.n_clusters), rng)
    terms = {"like": problem.outline, "share": problem.budget_share}
    [sample] = tasks.keep([tasks.defer(_sample, *drawn, **terms)])

    def step(totals: Totals) -> Centers:
        centers, level = totals.centers, []
        if isinstance(problem.geometry, NumberedRows):
            level = problem.defer(_nominees, repeat(sample, len(problem.blocks)), centers=centers)
        root = blocks.merged_in_a_tree(
            level, lambda some: tasks.defer(_merged, sample, *some, centers=centers)
        )
        [shortlists] = tasks.fetch([root])
        sums = problem.map(_costs, totals.cuts, centers=centers, shortlists=shortlists)
        best = [np.sum(own, axis=0).argmin() for own in zip(*sums, strict=True)]
        return np.array([sites[at] for sites, at in zip(shortlists, best, strict=True)])

    # A step takes three passes, and so is dearer even than others on blocks.
    return blocks.descend(problem, centers, settings.for_dear_steps(), step)


def _sample(*pieces: Piece, like: Problem, share: float) -> Problem:
    """Return the problem of the pieces. Its budget is a `share` of their weight."""
    return joined(*pieces).problem(like).with_budget_share(share)


def _nominees(block: Problem, sample: Problem, centers: Centers) -> list[Centers]:
    return _best_rows(sample, centers, block.geometry)


def _merged(sample: Problem, *shortlists: list[Centers], centers: Centers) -> list[Centers]:
    """Return the best of some shortlists of rows, or else of the sites that all blocks share."""
    if not shortlists:
        return _best(sample, centers)
    sites = np.concatenate([sites for lists in shortlists for sites in lists])
    geometry = sample.geometry
    rows = NumberedRows(geometry.points(sites), geometry.indices(sites), geometry.metric)
    return _best_rows(sample, centers, rows)


def _best_rows(sample: Problem, centers: Centers, rows: NumberedRows) -> list[Centers]:
    others = rows.take(np.flatnonzero(~np.isin(rows.numbers, rows.indices(centers))))
    X = np.concatenate([rows.points(centers), others.X])
    sites = NumberedRows(X, np.concatenate([rows.indices(centers), others.numbers]), rows.metric)
    among_sites = sample.with_geometry(sites.on_sites().with_rows(sample.geometry.X))
    return [sites.at(own) for own in _best(among_sites, np.arange(len(centers)))]


def _best(sample: Problem, centers: Centers) -> list[Centers]:
    """Return each centre, followed by the other sites that serve its part of the sample best."""
    found = sample.geometry.shortlists(sample.nearest(centers), SHORTLIST)
    return [np.append(own, sites[sites != own]) for own, sites in zip(centers, found, strict=True)]


def _costs(
    problem: Problem, cut: Cut | None, centers: Centers, shortlists: list[Centers]
) -> list[Floats]:
    """Return what each cluster's inliers in a block cost at each site of its shortlist."""
    solution, sums = block_solution(problem, cut, centers), []
    for rows, sites in zip(rows_by_label(solution.labels, len(centers)), shortlists, strict=True):
        rows = rows[solution.served[rows] > 0]
        costs = problem.geometry.take(rows).costs(sites) if len(rows) else np.zeros((len(sites), 0))
        sums.append(np.minimum(costs, problem.penalties[rows]) @ solution.served[rows])
    return sums
