"""The search under size limits. It starts where the search without them ends."""

from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from skrobust._problem import FreeSpace, Problem, SiteSpace, Solution
from skrobust._problem.blocks import neighbour_blocks
from skrobust._problem.euclidean import cluster_means
from skrobust._problem.summary import micro_clusters, rows_by_label
from skrobust._runtime import thread_map
from skrobust._solvers.free_search import solve_free
from skrobust._solvers.limited_moves import LimitedMoves
from skrobust._solvers.lloyd import alternate, lloyd
from skrobust._solvers.medoids import best_sites, site_owners
from skrobust._solvers.reduction import reduction_start
from skrobust._solvers.search import Settings, search
from skrobust._solvers.site_search import solve_sites
from skrobust._solvers.starts import Start, completed, paper_start
from skrobust._typing import Centers, Indices

# Up to this many centres are searched together, and more in blocks of neighbours.
FEW = 24
BLOCK = 12
# The rows of a summary. Up to half as many more are searched as they are.
SUMMARY = 1500


def solve_limited(
    problem: Problem, start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Solve without the limits, and if that breaks them, search on from there under them."""
    problem = replace(problem, n_clusters=min(problem.n_clusters, problem.limits().most))
    relaxed, space = problem.without_limits(), problem.space
    solve = solve_free if isinstance(space, FreeSpace) else solve_sites
    found = solve(relaxed, start, settings, rng)
    # With unequal weights, the relaxation may drop more rows than the budget allows.
    is_same = problem.budget == 0 or problem.weights.min() == problem.weights.max()
    if is_same and problem.meets_limits(problem.solution(found.centers, found.labels, found.costs)):
        return replace(problem.evaluate(found.centers), n_iter=found.n_iter)

    starts = [_enough(problem, found.centers)]
    if start is paper_start and isinstance(space, SiteSpace) and not space.metric.squared:
        starts.append(completed(relaxed, reduction_start(problem, rng), rng))
    if problem.n_clusters <= FEW:
        centers = search_few(problem, starts, settings, settings.max_iter, rng)
    else:
        n_rounds = min(max(2**27 // (problem.n_rows * problem.n_clusters), 4), settings.max_iter)
        rounds = replace(settings, max_iter=n_rounds, tol=10 * settings.tol)
        centers = min(starts, key=lambda centers: problem.evaluate(centers).objective)
        centers = search(BlockMoves(problem, settings), centers, rounds, rng)
    return polish_limited(problem, centers, settings)


def polish_limited(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Alternate between exact assignments of all rows and moves of the centres."""
    centers = _enough(problem, centers)
    if isinstance(problem.space, FreeSpace):
        return lloyd(problem, centers, settings)

    def step(solution: Solution) -> Indices:
        return np.concatenate(best_sites(problem, solution, 1))

    return alternate(problem, centers, step, replace(settings, tol=10 * settings.tol))


def _enough(problem: Problem, centers: Centers) -> Centers:
    """Return different centres, with more added if they cannot hold the rows."""
    if isinstance(problem.space, SiteSpace):
        centers = centers[np.sort(np.unique(centers, return_index=True)[1])]
    fewest = problem.limits().fewest
    if len(centers) >= fewest:
        return centers
    relaxed = replace(problem.without_limits(), n_clusters=fewest)
    return completed(relaxed, centers, np.random.default_rng(0))


def search_few(
    problem: Problem,
    starts: list[Centers],
    settings: Settings,
    n_rounds: int,
    rng: np.random.Generator,
) -> Centers:
    """Search from the best of `starts`, on all rows if they are few, and else on a summary."""
    space, counts, sites = problem.space, None, None
    n_sites = space.n_sites if isinstance(space, SiteSpace) else problem.n_rows
    if problem.n_rows * n_sites > (1.5 * SUMMARY) ** 2:
        cells = micro_clusters(problem, SUMMARY, rng)
        small, counts = cells.collapse(problem), np.bincount(cells.labels)
        if isinstance(space, SiteSpace):
            sites = np.arange(n_sites) if n_sites <= SUMMARY else space.at(cells.seeds)
            sites = np.unique(np.concatenate([sites, *starts]))
            starts = [np.searchsorted(sites, start) for start in starts]
            small = small.in_space(small.space.keep_sites(sites))
        elif not issparse(space.X):
            means = cluster_means(space.X, problem.weights, cells.labels, space.at(cells.seeds))
            small = small.in_space(FreeSpace(means))
        problem = small
    moves = LimitedMoves(problem, settings, counts)

    def settled(start: Centers) -> float:
        moves.settle(start)
        return moves.objective

    start = min(starts, key=settled) if len(starts) > 1 else starts[0]
    centers = search(moves, start, replace(settings, max_iter=n_rounds), rng)
    return centers if sites is None else sites[centers]


class BlockMoves:
    """Searches on blocks of neighbouring clusters, each with its own rows and outliers."""

    patience = 2

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def centers(self) -> Centers:
        return self.solution.centers.copy()

    def settle(self, centers: Centers) -> None:
        brief = replace(self.settings, max_iter=min(self.settings.max_iter, 3))
        self.solution = polish_limited(self.problem, centers, brief)

    def perturb(self, rng: np.random.Generator) -> None:
        problem, solution, n_centers = self.problem, self.solution, len(self.solution.centers)
        members = rows_by_label(solution.labels, n_centers)
        central = np.array([rows[solution.costs[rows].argmin()] for rows in members])
        blocks = neighbour_blocks(problem.space, central, BLOCK, rng)
        # Closed centres go to the blocks that would gain most if they had room for them.
        sizes = np.bincount(solution.labels[~solution.outliers])
        costs = np.bincount(solution.labels, solution.served * solution.costs)
        needs = np.array([costs[block] @ (1 - problem.min_size / sizes[block]) for block in blocks])
        needs += 1e-9 * solution.objective
        spare = rng.multinomial(problem.n_clusters - n_centers, needs / needs.sum())
        if isinstance(problem.space, SiteSpace):
            owned = rows_by_label(site_owners(problem.space, solution)[0], n_centers)

        def improve(task: tuple[Indices, int, np.random.Generator]) -> Centers:
            block, n_more, rng = task
            rows, start = np.concatenate([members[each] for each in block]), solution.centers[block]
            part = replace(
                problem.take(rows),
                n_clusters=min(len(block) + n_more, FEW),
                budget=int(np.sum(solution.served[rows] == 0)),
            )
            if isinstance(part.space, FreeSpace):
                return search_few(part, [start], self.settings, 1, rng)
            sites = np.sort(np.concatenate([owned[each] for each in block]))
            part = part.in_space(part.space.keep_sites(sites))
            return sites[search_few(part, [np.searchsorted(sites, start)], self.settings, 1, rng)]

        found = thread_map(improve, zip(blocks, spare, rng.spawn(len(blocks)), strict=True))
        self.settle(np.concatenate(found))
        if self.objective >= solution.objective:
            self.solution = solution
