"""Local search that swaps several sites at once, with penalties or outliers.

Wang, Möhring, Wu, Xu and Zhang, "Outliers detection is not so hard: approximation algorithms for
robust clustering problems using local search techniques". Section numbers are the paper's, and its
ρ is `swap_size`.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._assign import assign
from skrobust._model import Metric, Problem, Sites, Solution, Trait
from skrobust._model.trimming import ROUNDING
from skrobust._papers.method import Instance, Method, Outcome, largest
from skrobust._papers.options import SiteOptions
from skrobust._papers.subroutines.swaps import best_swap, scan_fits, swap_singly
from skrobust._runtime import CALL_WORK, out_of_time, report
from skrobust._search.kmedoids import fasterpam
from skrobust._search.starts import completed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Costs that a look at all swaps may read if it can skip none, which would take minutes.
    max_scan: int = 2**38


TUNING = Tuning()


@dataclass(frozen=True)
class SwapOptions(SiteOptions):
    """The options of the local search. Its `accuracy` is that of the centroid set in Lemma 2.4.

    Attributes
    ----------
    min_gain : the share of the cost that a swap of Algorithm 1 must save. That makes the number of
        swaps polynomial (the remark that ends section 3). None takes any swap that saves anything.
    q : a step of Algorithm 2 must save ε/q of the cost. None takes `least_q`.
    """

    min_gain: float | None = None
    q: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_gain is not None:
            self.require_between("min_gain", 0, 1)
        if self.q is not None:
            self.require_between("q", 0, math.inf)


@dataclass(frozen=True)
class LocalSearch(Method):
    """Algorithm 1, or with `epsilon` Algorithm 2, which may drop more rows than the budget."""

    options: SwapOptions
    swap_size: int = 1
    epsilon: float | None = None

    def posed(self, problem: Problem) -> Problem:
        options, epsilon, k = self.options, self.epsilon, problem.n_clusters
        if epsilon is None:
            options.require(options.q is None, "q", "None unless epsilon is given")
        else:
            expected = "None when epsilon is given, which sets what a step must save"
            options.require(options.min_gain is None, "min_gain", expected)
            # Only fixed centres bring penalties to an estimator that has `epsilon`.
            if Trait.PENALTIES in problem.traits:
                raise ValueError(
                    "epsilon must be None with fixed_centers, which Algorithm 2 of Wang and others "
                    f"does not cover. Got {epsilon!r}."
                )
        n_rows = min(problem.n_rows, 2 * k)
        if not self._scans(n_rows, n_rows, k, TUNING.max_scan):
            raise ValueError(
                f"algorithm='local-search' has too many swaps to try with {k} centres, swap_size="
                f"{self.swap_size} and epsilon={epsilon!r}, even on {n_rows} rows. Lower "
                "swap_size, or use algorithm='auto'."
            )
        return problem

    def fits(self, n_rows: int, n_sites: int, n_centers: int) -> bool:
        is_quick = self._scans(n_rows, n_sites, n_centers, TUNING.max_scan)
        return is_quick and super().fits(n_rows, n_sites, n_centers)

    def most_sites(self, n_rows: int, n_centers: int, limit: int) -> int:
        """Allow over two sites for each row only if that is cheap, or the user asks for them."""
        most = super().most_sites(n_rows, n_centers, limit)
        cheap = largest(lambda n_sites: self._scans(n_rows, n_sites, n_centers, CALL_WORK), most)
        return most if self.options.accuracy else max(cheap, min(most, 2 * n_rows))

    def _scans(self, n_rows: int, n_sites: int, k: int, max_work: float) -> bool:
        if self.epsilon is None:
            return self.swap_size == 1 or scan_fits(n_rows, n_sites, k, self.swap_size, max_work)
        # Algorithm 2 looks at all swaps in each of its steps, which are about k.
        return scan_fits(n_rows, n_sites, k, self.swap_size, max_work / k)

    def run(self, instance: Instance, rng: np.random.Generator) -> Outcome:
        problem, size, min_gain = instance.problem, self.swap_size, self.options.min_gain
        centers = completed(problem, instance.start, rng)
        k = min(instance.k, len(centers))
        factor = partial(
            locality_gap, problem.geometry.metric, size, len(centers) / k, instance.loss
        )
        if self.epsilon is None:
            found = multi_swap(problem, centers, size, min_gain)
            has_none = problem.budget > 0 or (min_gain is None and out_of_time())
            return Outcome(found, math.inf if has_none else factor(k * (min_gain or 0.0)))
        share = self.epsilon / (self.options.q or least_q(k, size))
        ended, slack = multi_swap_outlier(problem, centers, size, share), least_q(k, size) * share
        found, slack = (ended, slack) if ended else multi_swap_priced(problem, centers, size)
        dropped = float((problem.weights - found.served).sum())
        if dropped <= problem.budget + ROUNDING * problem.total_weight:
            return Outcome(found, factor(slack))
        return Outcome(found, factor(slack), relaxed=partial(Problem.with_budget, budget=dropped))


def locality_gap(metric: Metric, swap_size: int, beta: float, loss: float, slack: float) -> float:
    """Return the most that a local optimum of βk centres costs, over the optimum of k.

    `slack` is the share of the cost that the swaps of the proof may still save together. These are
    Theorems 3.4, 3.5, 4.6 and 4.7, and Theorem 12 of Makarychev et al., derived in one.

    Let a row pay a in the search's solution, of cost C. The optimum pays O for the rows that it
    serves, and P in penalties. Map each optimal centre to the open centre φ nearest to it, or for
    Euclidean k-means to the mean of the rows that it shares with the search. Both papers weight
    some swaps so that each optimal cluster gets its best site with the total weight β, each open
    centre closes with at most t = 1 + 1/ρ, and no swap closes the φ of a cluster that it does not
    open. The weights add up to at most βk. Send the rows of opened clusters to their new sites, and
    the others of closed centres to their φ or their penalty p. With L the `loss` and γ the `slack`,

        -γβC <= β Σ_served in OPT (L cost* - a) + t Σ_penalised in OPT (p - a)
                + t Σ_served in both (cost_φ - a).

    The last sum is at most 2O for k-median, 2O + 2√(OC) for Euclidean k-means (Lemma 3.1), and
    twice that in any metric, where a row is within √a + 2√cost* of its φ. As a <= p, with τ = t/β,

        (1 - γ) C <= (L + 2τ) O + max(τ, 1) P + 2τ√(OC),

    without the root for k-median. Solving for C gives the factor, which Theorem 3.5 rounds up. In
    Algorithm 2 each swap may also drop the optimum's outliers, so the term of the penalties goes.
    """
    if slack >= 1:
        return math.inf
    reuse = (1 + 1 / swap_size) / beta
    if not metric.squared:
        return (loss + 2 * reuse) / (1 - slack)
    reuse *= 1 if metric.is_euclidean else 2
    return ((reuse + math.sqrt(reuse**2 + (1 - slack) * (loss + 2 * reuse))) / (1 - slack)) ** 2


# Section 3: penalties


def multi_swap(
    problem: Problem[Sites], centers: Indices, swap_size: int, min_gain: float | None = None
) -> Solution:
    """Swap until no exchange of up to `swap_size` sites saves enough (Algorithm 1).

    Single swaps are taken as they are found, and the best larger swap only when none is left.
    Theorems 3.4 and 3.5 bound the cost. A budget is kept exactly, and then nothing does: each set
    of centres drops its own costliest rows.
    """
    previous = math.inf
    sizes, shrink = range(2, min(swap_size, len(centers)) + 1), 1 - (min_gain or 0.0)
    for n_iter in itertools.count(1):
        if min_gain is None:
            centers = fasterpam.descended(problem, centers).centers
        else:
            centers = swap_singly(problem, centers, min_gain)
        solution = replace(assign(problem, centers), n_iter=n_iter)
        report("local-search", solution.objective)
        swapped = best_swap(problem, solution.centers, sizes, shrink * solution.objective)
        # Only rounding can keep a swap from lowering the cost.
        if swapped is None or solution.objective >= previous:
            break
        centers, previous = swapped, solution.objective
    return solution


# Section 4: outliers


def least_q(k: int, swap_size: int) -> int:
    """Return the least q for which Theorems 4.6 and 4.7 give a factor for every ε below one."""
    return k + 1 if swap_size == 1 else k * k - k + 1


def multi_swap_outlier(
    problem: Problem[Sites], centers: Indices, swap_size: int, share: float
) -> Solution | None:
    """Swap and drop another budget of rows, while that saves a `share` ε/q (Algorithm 2).

    Rows that are dropped stay so. Return None once they are more than `most_dropped`.
    """
    shrink, sizes = 1 - share, range(1, min(swap_size, len(centers)) + 1)
    least_served = problem.total_weight - most_dropped(problem) * (1 + 1e-9)

    def trimmed(centers: Indices, kept: Floats) -> Solution:
        labels, costs = problem.geometry.nearest(centers)
        rows, served = np.flatnonzero(kept), kept.copy()
        if len(rows) > 0:
            served[rows] -= replace(problem.take(rows), weights=kept[rows]).dropped(costs[rows])
        return problem.solution(centers, labels, costs, served)

    solution, previous, n_iter = trimmed(centers, problem.weights), math.inf, 0
    while 0 < solution.objective < previous:
        previous, n_iter = solution.objective, n_iter + 1
        # Lines 6 to 8 are the step without a swap.
        more = trimmed(solution.centers, solution.served)
        if more.objective < shrink * solution.objective:
            solution = more
        if solution.served.sum() < least_served:
            return None
        # Lines 9 to 13 are the step with one.
        rest = replace(problem, weights=solution.served)
        swapped = best_swap(rest, solution.centers, sizes, shrink * solution.objective)
        if swapped is not None:
            solution = trimmed(swapped, solution.served)
        if solution.served.sum() < least_served:
            return None
        report("local-search", solution.objective)
    return replace(solution, n_iter=max(n_iter, 1))


def most_dropped(problem: Problem) -> float:
    """Return the weight that a bi-criteria solution may drop: half, unless the budget is more."""
    return max(problem.total_weight / 2, problem.budget)


def multi_swap_priced(
    problem: Problem[Sites], centers: Indices, swap_size: int
) -> tuple[Solution, float]:
    """Run Algorithm 1 with a price θ on outliers. Return its solution, and the slack of its factor.

    This is for a budget z at which Algorithm 2 would not end. The theorems charge the optimum's
    outliers (1 + 1/ρ) θ z, which a solution has paid if it drops (1 + 1/ρ) z itself.

    With t = 1 + 1/ρ, let Algorithm 1 end at the objective Π. The optimum for z outliers has P = θz
    in the inequality of `locality_gap`, so Π - tθz <= (L + 2t) O + 2t√(OC), where C is the larger
    of the costs of the rows that are served before and after the last trimming. That is the same
    inequality for C with the slack 1 - (Π - tθz) / C, which is near 0 unless tz is over the half.
    """
    charged = (1 + 1 / swap_size) * problem.budget
    wider = problem.with_budget(min(charged, most_dropped(problem)))
    first = multi_swap(wider, centers, 1)
    priced = wider.priced(first)
    optimum = multi_swap(priced, first.centers, swap_size)
    found = replace(assign(wider, optimum.centers), n_iter=optimum.n_iter)
    cost = max(found.objective, optimum.inertia)
    if cost == 0 or out_of_time():
        return found, 0.0 if cost == 0 else math.inf
    return found, max(1 - (optimum.objective - charged * float(priced.penalties[0])) / cost, 0.0)
