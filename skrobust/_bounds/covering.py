"""The bound of k-center, by refuting covers at some radii.

Prices come from the LP of set covering on a core of rows, which grows by the rows that the LP's
solution leaves uncovered. Where the LP does not suffice, a tree branches on sites.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from skrobust._bounds.covering_lp import solved
from skrobust._bounds.proof import CLOSED, Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import SECOND, Allowance, Patience, best_round
from skrobust._bounds.site_lp.passes import exact_pair_work
from skrobust._coresets.covering import Core, maximal_sites
from skrobust._model import Problem, Sites
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._proofs.sites.covering import CoveringProof, CoverNode
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices

# A proof stays this share below the cost that it aims at, and keeps it to spare in every node, so
# that it still holds where costs are rounded otherwise.
SLACK = CLOSED / 10


@dataclass(frozen=True)
class Tuning:
    work: ByEffort[float] = field(default=ByEffort(auto=3 * SECOND, tight=60 * SECOND))
    # A row joins the core if the LP's solution covers less than this share of it.
    covered: float = 0.9
    # When rows stop joining, unless a tree is to follow.
    patience: Patience = field(default=Patience(1, 0.2))
    # Bisection ends when the radii in doubt are this share of the gap.
    precision: float = 0.08
    # The factor by which trees grow each time that the bisection has ended.
    growth: int = 8
    # The default effort grows no trees if the LP needs so many sites fewer than the solution has.
    max_shortfall: float = 3.0
    # Nanoseconds for each listed pair, to find the sites that matter at a radius.
    pair_work: int = 40


TUNING = Tuning()


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the largest radius at which `effort` refutes a cover."""
    allowance = Allowance.of(effort, TUNING.work)
    return best_round(_rounds(Refuter(problem, incumbent, allowance, rng), effort), incumbent)


def _rounds(refuter: "Refuter", effort: Effort) -> Iterator[Bound]:
    """Bisect between the bound and the radii that have resisted, with ever larger trees."""
    incumbent, low, n_nodes, is_hopeless = refuter.incumbent, 0.0, 1, False
    while n_nodes * len(refuter.core.rows) <= MAX_TABLE and refuter.can_go_on:
        cost = incumbent.solution.objective
        high = radius = min(incumbent.goal * (1 + 2 * CLOSED), cost)
        while refuter.can_go_on and incumbent.solution.objective == cost:
            if (proof := refuter.refuted(radius, n_nodes)) is not None:
                yield Bound(proof.claimed(refuter.problem), proof)
                low = max(low, proof.radius * (1 + 2 * SLACK))
            elif radius == cost and effort == "auto":
                is_hopeless = (
                    1 - refuter.share
                ) * refuter.problem.n_clusters > TUNING.max_shortfall
            high = high if low > radius else radius
            costs, doubt = refuter.core.costs.data, TUNING.precision * (cost - low)
            last = costs.max(where=costs < high * (1 - 2 * SLACK), initial=0.0)
            if last <= max(low + doubt * (low > 0), SLACK * cost):
                if is_hopeless:
                    return
                n_nodes *= TUNING.growth
                break
            # Until there is a bound, guess as if the rows lay in a plane.
            guess = high * min(math.sqrt(refuter.share), 1 - TUNING.precision / 4)
            radius = min((low + high) / 2 if low > 0 else max(guess, high / 2), last)


class Refuter:
    """Looks for proofs at any radius up to the incumbent's, and offers the covers that it meets.

    `share` is the value of the last LP, over the number of sites that may open.
    """

    def __init__(
        self,
        problem: Problem[Sites],
        incumbent: Incumbent,
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.incumbent, self.allowance = problem, incumbent, allowance
        self.core, self._rng = Core(problem, incumbent.solution.objective, rng), rng
        self._prices, self._pair_work = np.zeros(problem.n_rows), exact_pair_work(problem.geometry)
        self._costliest, self.share = np.argsort(-incumbent.solution.costs, kind="stable"), 1.0
        self.core.add_sites(incumbent.solution.centers)
        self._grow(self._costliest)

    @property
    def can_go_on(self) -> bool:
        return self.allowance.left > 0 and not out_of_time()

    def refuted(self, radius: float, n_nodes: int) -> CoveringProof | None:
        """Return a proof for about this radius, if one of so many nodes is found."""
        problem, core, values = self.problem, self.core, [0.0]
        core.limit, n_left = (
            self.incumbent.solution.objective,
            problem.n_clusters - len(problem.fixed),
        )
        if core.has_all_sites:  # Up to the next cost, the pairs are the same.
            radius = core.costs.data.min(where=core.costs.data >= radius, initial=core.limit)
        radius = float(radius * (1 - SLACK))
        while self.can_go_on:
            needed, covers = core.within(radius)
            rows, (sites, matrix) = core.rows[needed], maximal_sites(covers)
            self.allowance.spent += TUNING.pair_work * core.costs.nnz
            masks = np.full(len(sites), True), np.full(len(rows), True)
            root = CoverNode(matrix, problem.weights[rows], problem.budget, n_left, *masks)
            prices, opened, value = solved(root, self._prices[rows], self.allowance, SLACK)
            self._prices[rows], self.share = prices, max(value, 0.0) / (n_left or 1)
            values.append(value)
            if root.reduced(prices, SLACK) is not None:
                if n_nodes == 1:
                    if TUNING.patience.is_over(values, n_left):
                        return None
                    core.keep(self._prices[core.rows] > 0)
                if self._grow(self._uncovered(sites, opened, radius)):
                    continue
            nodes, cover = self._tree(root, prices, n_nodes)
            if nodes:
                return self._on_all_sites(_proof(radius, rows, sites, nodes))
            if cover is None:
                return None
            if not self._grow(self._uncovered(sites, cover, radius)):
                self.incumbent.offer(sites[cover > 0])
                return None
        return None

    def _grow(self, rows: Indices) -> bool:
        n_new, geometry = self.core.grow(rows), self.problem.geometry
        n_pairs = geometry.n_pairs / geometry.n_rows / geometry.n_sites * len(self.core.sites)
        self.allowance.spent += n_new * n_pairs * self._pair_work
        return n_new > 0

    def _uncovered(self, sites: Indices, opened: Floats, radius: float) -> Indices:
        """Return rows that these shares of sites leave uncovered, the worst of them first."""
        used = np.flatnonzero(opened > (1 - TUNING.covered) / 10)
        # Of very many rows, only those far from the incumbent's centres are looked at.
        rows = self._costliest[: MAX_TABLE // (len(used) + 1) + len(self.core.rows)]
        rows = rows[self.core.fixed_costs[rows] >= radius]
        near = self.problem.geometry.take(rows).keep_sites(sites[used])
        pairs = near.pairs(radius)
        shares = np.bincount(pairs.rows, opened[used][pairs.sites], len(rows))
        self.allowance.spent += near.n_pairs * self._pair_work
        rows, shares = (each[shares < TUNING.covered] for each in (rows, shares))
        # Rows that are covered alike lie side by side, and a few of them say as much as all.
        return rows[np.argsort(self._rng.exponential(size=len(rows)) / (1 - shares) ** 2)]

    def _tree(
        self, root: CoverNode, prices: Floats, n_nodes: int
    ) -> tuple[list[tuple[Floats, int]], Floats | None]:
        """Return the prices and branches of a proof, or else any cover that turns up."""
        nodes: list[tuple[Floats, int]] = []
        stack: list[tuple[CoverNode, Floats, list[int]]] = [(root, prices, [])]
        while stack:
            node, prices, chosen = stack.pop()
            if node.weights @ node.is_open <= node.budget * (1 + 2 * SLACK):
                return [], np.isin(np.arange(len(node.is_free)), chosen).astype(float)
            if nodes and (len(nodes) >= n_nodes or not self.can_go_on):
                return [], None
            prices, opened, _ = solved(node, prices, self.allowance, SLACK)
            reduced, site = node.reduced(prices, SLACK), -1
            if reduced is not None:
                if node.n_left == 0 or not reduced.is_free.any():
                    return [], None
                site = int(np.where(reduced.is_free, opened, -1.0).argmax())
                within, without = reduced.children(site)
                stack += [(without, prices, chosen), (within, prices, [*chosen, site])]
            nodes.append((prices, site))
        return nodes, None

    def _on_all_sites(self, proof: CoveringProof) -> CoveringProof | None:
        """Check the proof, and lower its radius until it holds for the sites outside the pool."""
        problem, geometry = self.problem, self.problem.geometry.take(proof.rows)
        self.allowance.spent += geometry.n_pairs * self._pair_work
        pairs = geometry.pairs(proof.radius)
        if proof.holds(problem, pairs):
            return proof
        shape = len(proof.rows), geometry.n_sites
        covers = csr_array((np.full(len(pairs.rows), True), (pairs.rows, pairs.sites)), shape)
        self.core.add_sites(maximal_sites(covers)[0])
        found, low, high = None, 0.0, proof.radius
        while high - low > TUNING.precision * (self.core.limit - low):
            middle = (low + high) / 2
            self.allowance.spent += TUNING.pair_work * len(pairs.costs)
            if proof.holds(problem, pairs.below(middle)):
                found, low = replace(proof, radius=middle), middle
            else:
                high = middle
        return found


def _proof(
    radius: float, rows: Indices, sites: Indices, nodes: list[tuple[Floats, int]]
) -> CoveringProof:
    """Return the proof of a tree on these rows and sites, without the rows that have no price."""
    prices, branches = map(np.array, zip(*nodes, strict=True))
    used = np.flatnonzero(prices.any(axis=0))
    used = used[np.argsort(rows[used])]
    prices = np.ascontiguousarray(prices[:, used])
    return CoveringProof(radius, rows[used], prices, np.append(sites, -1)[branches])
