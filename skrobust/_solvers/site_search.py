"""The search among sites: swaps on a table of costs, for all rows or for a summary of them."""

from dataclasses import replace

import numpy as np

from skrobust._kernels.swaps import Swaps
from skrobust._problem import Problem, SiteSpace, Solution
from skrobust._problem.spaces import MAX_TABLE
from skrobust._problem.summary import micro_clusters
from skrobust._runtime import chunks, stop_if_cancelled
from skrobust._solvers.lloyd import alternate
from skrobust._solvers.medoids import best_sites
from skrobust._solvers.search import Settings, search
from skrobust._solvers.starts import Start, completed
from skrobust._typing import Floats, Indices

# A region holds the centres nearest to two random ones, this many of each. A kick within it
# costs little, and can still carry a centre from one end of the data to the other.
NEIGHBORS = 16
# A region, or a problem of few centres, gets this many kicks a round for each of its centres,
# or fewer if they have read this many costs.
KICKS_EACH, KICK_PAIRS = 4, 3 * 10**7


class SiteMoves:
    """Swaps of an open site for a closed one. The problem's table of costs must fit in memory.

    `opening` is what each site adds to the objective while it is open.
    """

    patience = 5

    def __init__(self, problem: Problem[SiteSpace], opening: Floats | None = None) -> None:
        self.problem, self.table = problem, problem.space.table()
        self.opening = np.zeros(len(self.table)) if opening is None else opening
        self.anchors: Indices | None = None

    @property
    def objective(self) -> float:
        return self.swaps.objective

    @property
    def centers(self) -> Indices:
        return self.swaps.centers

    def settle(self, centers: Indices) -> None:
        """Swap until no single swap lowers the cost."""
        problem = self.problem
        self.swaps = Swaps(
            self.table, problem.weights, problem.penalties, problem.budget, self.opening, centers
        )
        self._descend()

    def _descend(self) -> None:
        problem, n_sites = self.problem, len(self.table)
        # A fixed shuffle: in sorted data, centres would otherwise creep from row to row.
        order = np.random.default_rng(0).permutation(n_sites)
        blocks = [order[block] for block in chunks(n_sites, 2**19 // problem.n_rows)]
        n_quiet = position = 0
        while n_quiet < len(blocks):
            stop_if_cancelled()
            n_quiet = 0 if self.swaps.sweep(blocks[position % len(blocks)]) else n_quiet + 1
            position += 1

    def perturb(self, rng: np.random.Generator) -> None:
        """Force random swaps and keep those that pay once their neighbours have adjusted."""
        n_centers = len(self.centers)
        if n_centers in (1, len(self.table)):
            return
        if self.anchors is None:
            self.anchors = self.table.argmin(axis=1)
        if n_centers <= 3 * NEIGHBORS:
            _kick(self.swaps, self.anchors, self.problem.n_rows, rng)
        else:
            for _ in range(0, n_centers, 2 * NEIGHBORS):
                self._kick_region(self.anchors, rng)
        self._descend()

    def _kick_region(self, anchors: Indices, rng: np.random.Generator) -> None:
        """Improve some centres for their own rows, which keep their part of the budget."""
        problem, centers, (labels, costs) = self.problem, self.centers, self.swaps.nearest
        is_inside = np.zeros(len(centers), dtype=bool)
        for row in anchors[rng.choice(centers, 2)]:
            is_inside[np.argsort(self.table[centers, row], kind="stable")[:NEIGHBORS]] = True
        is_site = is_inside[labels[anchors]]
        is_site[centers] = is_inside
        slots, rows, sites = map(np.flatnonzero, (is_inside, is_inside[labels], is_site))
        if len(rows) == 0:
            return
        table, old = self.table[np.ix_(sites, rows)], centers[slots]
        own_anchors = table.argmin(axis=1)
        np.minimum(table, self.table[np.ix_(centers[~is_inside], rows)].min(axis=0), out=table)
        weights, penalties = problem.weights[rows], problem.penalties[rows]
        budget, start = problem.dropped(costs)[rows].sum(), np.searchsorted(sites, old)
        swaps = Swaps(table, weights, penalties, budget, self.opening[sites], start)
        _kick(swaps, own_anchors, len(rows), rng)
        new = sites[swaps.centers]
        for slot, site in zip(slots[~np.isin(old, new)], np.setdiff1d(new, old), strict=True):
            self.swaps.swap(slot, site)


def _kick(swaps: Swaps, anchors: Indices, n_rows: int, rng: np.random.Generator) -> None:
    stop_if_cancelled()
    n_centers = len(swaps.centers)
    slots, sites = rng.integers([[n_centers], [len(anchors)]], size=(2, KICKS_EACH * n_centers))
    swaps.kick(slots, sites, anchors, KICK_PAIRS // n_rows + 1)


def solve_sites(
    problem: Problem[SiteSpace], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on all rows if their table is small, or else on a summary, and finish on all rows."""
    space, n_clusters = problem.space, problem.n_clusters
    size = min(max(2000, 16 * n_clusters), int(MAX_TABLE**0.5) - n_clusters)
    if space.n_rows * space.n_sites <= min(4 * max(size, 2000) ** 2, MAX_TABLE):
        centers = search(SiteMoves(problem), completed(problem, start, rng), settings, rng)
        return polish_sites(problem, centers, settings)
    if size < 1.5 * n_clusters:  # no table that fits leaves a choice among so many centres
        return polish_sites(problem, completed(problem, start, rng), settings)

    cells = micro_clusters(problem, size, rng)
    sites = np.arange(space.n_sites) if space.n_sites <= size else np.unique(space.at(cells.seeds))
    if isinstance(start, np.ndarray):
        sites = np.union1d(sites, start)
        start = np.searchsorted(sites, start)
    small = cells.collapse(problem)
    small = small.in_space(small.space.keep_sites(sites))
    centers = sites[search(SiteMoves(small), completed(small, start, rng), settings, rng)]
    return polish_sites(problem, completed(problem, centers, rng), settings)


def polish_sites(problem: Problem[SiteSpace], centers: Indices, settings: Settings) -> Solution:
    """Descend from `centers` on all rows: by any swap, or by those that memory allows."""
    if problem.space.fits_table:
        return problem.evaluate(_swap_among(problem, centers))
    n_each = min(MAX_TABLE // (4 * len(centers) * problem.n_rows), 16)

    def step(solution: Solution) -> Indices:
        shortlists = best_sites(problem, solution, max(n_each, 1))
        best = np.array([shortlist[0] for shortlist in shortlists])
        if n_each < 2:
            return best
        sites = np.unique(np.concatenate(shortlists))
        listed = problem.in_space(problem.space.keep_sites(sites))
        return sites[_swap_among(listed, np.searchsorted(sites, best))]

    return alternate(problem, centers, step, replace(settings, tol=10 * settings.tol))


def _swap_among(problem: Problem[SiteSpace], centers: Indices) -> Indices:
    moves = SiteMoves(problem)
    moves.settle(centers)
    return moves.centers
