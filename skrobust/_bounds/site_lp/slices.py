"""A pass over all sites that takes the rows slice by slice, and so can end after any of them.

Without limits on loads, a site's gain is a sum over the rows. So each slice is priced against what
the sites have gained from the earlier ones, which mends the prices that those got wrong. The rows
that the work does not reach get the bound by own rows.
"""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize_scalar

from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.proof import Bound
from skrobust._bounds.reduced import FREE_CENTERS_BEST
from skrobust._bounds.rounds import Allowance
from skrobust._bounds.site_lp import own_rows
from skrobust._bounds.site_lp.master import SiteMaster
from skrobust._bounds.site_lp.passes import Passes
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._proofs.reductions.free_centers import is_kmeans
from skrobust._proofs.sites.gains import Rules
from skrobust._proofs.sites.lp import SiteProof, gains_bound
from skrobust._proofs.sites.sample import SampleProof
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # Slices of the rows that are paid for. More would mend more, but each takes an ascent.
    n_slices: int = 8
    # The pool of a slice, and its steps. Fresh gains show which sites matter, so few are enough.
    pool: Size = field(default=Size(64, 5))
    n_steps: int = 25
    # The share by which a sample must raise the bound of the other methods.
    least_rise: float = 0.05


TUNING = Tuning()


def are_worthwhile(problem: Problem[Sites], work: float, allowance: Allowance) -> bool:
    """Tell whether enough of a pass of so much work is paid for to beat the linear bounds."""
    if allowance.covers(work) or not own_rows.suits(problem):
        return True
    # Own rows come on top of the allowance, but not of the time.
    in_time = Allowance(math.inf).left - own_rows.row_work(problem) * problem.n_rows
    share, rest = min(allowance.left, in_time) / work, own_rows.typical_best(problem)
    others = FREE_CENTERS_BEST if is_kmeans(problem) else rest
    return share + (1 - share) * rest > (1 + TUNING.least_rise) * others


class SlicedPass:
    """The `prices` of the rows so far, or 0, and what each site `gains` less its opening cost."""

    def __init__(
        self, passes: Passes, master: SiteMaster, solution: Solution, allowance: Allowance
    ) -> None:
        if passes.rules.limits_loads:
            passes = Passes(passes.problem.without_limits(), solution.objective)
        self._passes, self._solution, self._allowance = passes, solution, allowance
        self.master, self._n_left = copy.copy(master), passes.problem.n_rows
        self.prices, self.gains = np.zeros(self._n_left), -passes.rules.terms.opening_costs

    def bound(self, problem: Problem[Sites], rng: np.random.Generator) -> Bound:
        """Make the pass, and return the bound on `problem`, which may have limits on loads."""
        with suppress(TimeoutError):
            self._run(rng)
        self._shrink()
        if self._n_left == 0 and problem is self._passes.problem:
            return Bound(gains_bound(self._passes, self.prices, self.gains), SiteProof(self.prices))
        rows, solution = np.flatnonzero(self.prices <= 0), self._solution
        rest, gain = None, self._passes.rules.best(self.gains)[1]
        if self._n_left > 0 and own_rows.suits(self._passes.problem):
            others = self._passes.problem.priced(solution).take(rows)
            own = others.solution(solution.centers, solution.labels[rows], solution.costs[rows])
            rest, own_gain = own_rows.fitted(others, own, rng)
            gain += own_gain
        proof = SampleProof(self.prices, rest)
        return Bound(proof.given(problem, gain), proof)

    def _run(self, rng: np.random.Generator) -> None:
        """Add slices for as long as they leave the work that own rows need for the rest."""
        problem, allowance = self._passes.problem, self._allowance
        # An outlier budget cannot be split among the slices, so they pay its multiplier.
        priced, row_work = problem.priced(self._solution), own_rows.row_work(problem)
        work = self._passes.estimate(self.master.first_prices, rng)
        n_planned = int(np.clip(allowance.left / work * problem.n_rows, 1, problem.n_rows))
        # Own rows come on top of the allowance, and each row that a slice takes spares that work.
        allowance.granted += row_work * problem.n_rows
        # A sample that is drawn by weight holds much of it. Its slices should then be alike.
        order = np.argsort(rng.exponential(size=problem.n_rows) / problem.weights)
        rng.shuffle(order[:n_planned])
        shares = np.cumsum(problem.weights[order]) / problem.weights[order[:n_planned]].sum()
        size = count = math.ceil(n_planned / TUNING.n_slices)
        while count > 0:
            end, before = problem.n_rows - self._n_left + count, allowance.spent
            rows = order[end - count : end]
            self._add(priced.take(rows), rows, min(shares[end - 1], 1.0))
            # The last slice takes as many rows as the work that is left pays for.
            extra = max((allowance.spent - before) / count - row_work, 1.0)
            n_paid = (allowance.left - row_work * self._n_left) / extra
            count = int(min(size, self._n_left, n_paid)) if count == size else 0

    def _shrink(self) -> None:
        """Multiply all prices by the best factor up to 1. Gains then fall by that factor at least.

        With opening costs any number of sites may open, so a small excess at each would add up.
        """
        passes, prices = self._passes, self.prices
        if not (opening_costs := passes.rules.terms.opening_costs).any():
            return
        gross = self.gains + opening_costs

        def loss(factor: float) -> float:
            return -gains_bound(passes, factor * prices, factor * gross - opening_costs)

        factor = min(1.0, minimize_scalar(loss, bounds=(0, 1)).x, key=loss)
        self.prices, self.gains = factor * prices, factor * gross - opening_costs

    def _add(self, part: Problem[Sites], rows: Indices, share: float) -> None:
        """Fit the prices of a slice, and add its gains. Earlier gains lower the opening costs.

        Only a `share` of the opening costs is due, so that the first slices do not use them up.
        """
        centers, rules = self._solution.centers, Rules.of(part)
        waived = (1 - share) * rules.terms.opening_costs
        head_start = self.gains + waived
        # With the centres' head start taken off, the solution costs what its rows do.
        terms, paid = rules.terms._replace(opening_costs=-head_start), head_start[centers].sum()
        passes = self._passes.of_rows(part, replace(rules, terms=terms, paid=float(paid)))
        cost = float(part.weights @ np.minimum(self._solution.costs[rows], part.penalties))
        ascent = Ascent(Rows.of(part), self.master.first_prices[rows], self._allowance)
        self.master.climb(passes, ascent, cost, TUNING.n_steps)
        prices = np.maximum(ascent.prices, 0.0)
        gains = passes.gains(prices)
        self._allowance.spent += passes.take_work()
        self.prices[rows], self.gains = prices, gains - waived
        self._n_left -= len(rows)
        self.master.narrow(gains, centers, TUNING.pool(len(centers)))
