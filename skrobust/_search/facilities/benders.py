"""Choose among sites that have both opening costs and capacities, by Benders' cuts.

Where the open sites are nearly full, no single site can close or change, and good sets of sites
differ in several. So a round draws many sets near the best. The duals of each transport problem
that it solves bound the cost of them all, and show which to solve next. Whole rows are assigned
only to the few sets whose transport problems cost least.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign.facilities import assign
from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.relaxation import relax
from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._runtime import IN_CACHE, out_of_time, stop_if_cancelled
from skrobust._search.facilities import regions
from skrobust._search.facilities.annealing import annealed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The sets that are drawn at once, and the most sites that close in one, or open.
    n_drawn: int = 2**13
    n_changes: int = 3
    # The transport problems of a round, and the sets to which it assigns whole rows.
    n_solved: int = 60
    n_assigned: int = 2
    # The draws of a round. One may take up to twice its share of the transport problems.
    n_draws: int = 6
    # The share of a round of annealing that each round ends with.
    annealing: float = 0.1


TUNING = Tuning()


def suits(problem: Problem[Sites], centers: Indices) -> bool:
    """Tell whether the problem is small, and only opening costs and capacities set sites apart."""
    terms = problem.site_terms()
    is_small = problem.n_rows * problem.geometry.n_sites <= IN_CACHE
    is_small &= len(centers) <= regions.TUNING.max_at_first
    is_plain = Trait.OUTLIER_BUDGET not in problem.traits and not terms.min_loads.any()
    has_both = terms.opening_costs.any() and terms.max_loads.max() < np.inf
    return bool(is_small and is_plain and has_both)


class Benders:
    """Rounds on one problem, which keep their cuts. `work` counts the costs that they have read."""

    def __init__(self, problem: Problem[Sites]) -> None:
        self.problem, self.work, self._terms = problem, 0, problem.site_terms()
        self._rules = replace(Rules.of(problem), terms=self._terms)
        self._table = problem.geometry.table() * problem.weights
        # A cut is a constant, and a term for each open site. The last entry, for no site, is 0.
        self._constants, self._cuts = list[float](), list[Floats]()
        # The sets whose transport problems are solved, with their costs, and those that are done.
        self._relaxed: dict[tuple[int, ...], float] = {}
        self._done: set[tuple[int, ...]] = set()

    def improved(self, solution: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        """Return a feasible solution that costs no more than a feasible `solution`."""
        problem, best = self.problem, solution
        self._relax(tuple(np.sort(solution.centers).tolist()))
        end = len(self._relaxed) + TUNING.n_solved
        for draw in range(TUNING.n_draws):
            # The better a set is, the more likely it is to be the middle of the next draw.
            order = sorted(self._relaxed, key=self._relaxed.__getitem__)
            middle = order[min(rng.geometric(0.5), len(order)) - 1] if draw else solution.centers
            self._explore(np.array(middle, dtype=np.intp), best.objective, end, rng)
        waiting = sorted(self._relaxed.keys() - self._done, key=self._relaxed.__getitem__)
        for sites in waiting[: TUNING.n_assigned]:
            # Whole rows cost more than split ones, and seldom less than half of what they add now.
            own = self._relaxed.get(tuple(np.sort(best.centers).tolist()), best.objective)
            if self._relaxed[sites] < (own + best.objective) / 2 and not out_of_time():
                self._done.add(sites)
                found = assign(problem, np.array(sites, dtype=np.intp))
                best = min(best, found, key=lambda one: one.objective)
        found, work = annealed(problem, best, rng, TUNING.annealing * rounds)
        self.work += work
        return found if found.objective < best.objective and problem.is_feasible(found) else best

    def _explore(self, middle: Indices, cost: float, end: int, rng: np.random.Generator) -> None:
        """Solve the transport problems of the sets near `middle` that the cuts bound lowest."""
        closed, opened = self._drawn(middle, rng)

        def bounds_by(cut: int) -> Floats:
            terms = self._cuts[cut]
            changes = terms[opened].sum(axis=0) - terms[closed].sum(axis=0)
            return self._constants[cut] + terms[middle].sum() + changes

        bounds, n_used = np.zeros(closed.shape[1]), 0
        end = min(end, len(self._relaxed) + 2 * TUNING.n_solved // TUNING.n_draws)
        while len(self._relaxed) < end and not out_of_time():
            stop_if_cancelled()
            for cut in reversed(range(n_used, len(self._cuts))):
                bounds = np.maximum(bounds, bounds_by(cut))
                if not (is_kept := bounds < cost).all():
                    bounds, closed, opened = bounds[is_kept], closed[:, is_kept], opened[:, is_kept]
            n_used = len(self._cuts)
            if bounds.min(initial=np.inf) >= cost:
                return
            bounds[pick := bounds.argmin()] = np.inf
            sites = {*middle.tolist(), *opened[:, pick].tolist()} - {*closed[:, pick].tolist(), -1}
            self._relax(tuple(sorted(sites)))

    def _drawn(self, middle: Indices, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """Return sites to close and to open that leave enough capacity, with -1 for none."""
        problem, shape = self.problem, (TUNING.n_changes, TUNING.n_drawn)
        capacities = np.append(self._terms.max_loads, 0.0)
        # The sites whose capacity the cuts price lowest are the likeliest to open.
        terms = np.mean(self._cuts[-TUNING.n_solved :] or [np.zeros(len(capacities))], axis=0)
        others = np.setdiff1d(np.flatnonzero(capacities), middle)
        others = others[np.argsort(terms[others] / capacities[others], kind="stable")]
        movable, sides = np.setdiff1d(middle, problem.fixed.centers), []
        for sites, skew in (movable, 1), (others, 3):
            ranks = (len(sites) * rng.random(shape) ** skew).astype(np.intp)
            ranks[rng.random(shape) < 1 / TUNING.n_changes] = -1
            drawn = np.append(sites, -1)[ranks]
            drawn.sort(axis=0)
            drawn[1:][drawn[1:] == drawn[:-1]] = -1
            sides.append(drawn)
        closed, opened = sides
        total = capacities[middle].sum() + (capacities[opened] - capacities[closed]).sum(axis=0)
        count = len(middle) + (opened >= 0).sum(axis=0) - (closed >= 0).sum(axis=0)
        is_kept = (
            (total >= problem.limits.least_served) & (count > 0) & (count <= problem.n_clusters)
        )
        # Sums of random numbers tell the sets that were drawn twice.
        marks = np.append(rng.integers(2**48, size=problem.geometry.n_sites), 0)
        kept = np.flatnonzero(is_kept)
        kept = kept[np.unique((marks[opened] + marks[closed]).sum(axis=0)[kept], True)[1]]
        return closed[:, kept], opened[:, kept]

    def _relax(self, sites: tuple[int, ...]) -> None:
        """Solve the transport problem of some sites, and keep its cut."""
        if sites in self._relaxed:
            return
        problem, centers = self.problem, np.array(sites, dtype=np.intp)
        relaxed = relax(Instance.at(problem, centers)) if sites else None
        self._relaxed[sites] = np.inf
        if relaxed is None:
            return
        opening_costs, demands = self._terms.opening_costs, self._terms.demands
        self._relaxed[sites] = relaxed.bound + opening_costs[centers].sum()
        prices = (self._table[centers] - relaxed.multipliers[:-2, None] * demands).min(axis=0)
        prices = np.minimum(prices, problem.weights * problem.penalties)
        gains = table_gains(
            problem, problem.geometry.table(), prices / problem.weights, self._rules
        )
        self._constants.append(float(prices.sum()))
        self._cuts.append(np.append(-gains, 0.0))
        self.work += 200 * self._table.size
