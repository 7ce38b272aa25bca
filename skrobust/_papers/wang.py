"""Local search that swaps several sites at once, with penalties or outliers.

Wang, Möhring, Wu, Xu and Zhang, "Outliers detection is not so hard: approximation algorithms for
robust clustering problems using local search techniques". Section numbers are the paper's, and its
ρ is `swap_size`.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._papers import makarychev
from skrobust._papers.subroutines.limits import check_size, largest
from skrobust._papers.subroutines.swaps import best_swap, scan_fits, swap_singly
from skrobust._runtime import report
from skrobust._search.iterated import Settings
from skrobust._search.kmedoids import fasterpam
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Costs that a look at all swaps may read if it can skip none, which would take minutes.
    max_scan: int = 2**38
    # Costs read. Free centres get more than two sites for each row only while a look at all swaps
    # reads fewer, which takes about a second.
    cheap_scan: int = 2**30


TUNING = Tuning()


@dataclass(frozen=True)
class SwapOptions(makarychev.SiteOptions):
    """The options of the local search. Its `accuracy` is that of the centroid set in Lemma 2.4.

    Attributes
    ----------
    min_gain : the share of the cost that a swap of Algorithm 1 must save. That makes the number of
        swaps polynomial (the remark that ends section 3). None takes any swap that saves anything.
    """

    min_gain: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_gain is not None:
            self.require_between("min_gain", 0, 1)


def solve(
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
    *,
    options: SwapOptions,
    swap_size: int,
    epsilon: float | None = None,
) -> Solution:
    """Run Algorithm 1, or with `epsilon` Algorithm 2, which may drop more rows than the budget."""
    if epsilon is not None:
        expected = "None when epsilon is given, which sets what a step must save"
        options.require(options.min_gain is None, "min_gain", expected)
        # Only fixed centres bring penalties to an estimator that has `epsilon`.
        if Trait.PENALTIES in problem.traits:
            raise ValueError(
                "epsilon must be None with fixed_centers, which Algorithm 2 of Wang and others "
                f"does not cover. Got {epsilon!r}."
            )
    max_sites = _max_sites(problem, swap_size, epsilon)
    finite = makarychev.reduce_to_sites(problem, options, rng, max_sites)
    centers = completed(problem, start, rng)
    if Trait.SITES not in problem.traits:
        rows = problem.geometry.costs(centers).argmin(axis=1)
        centers = completed(finite, finite.geometry.at(rows), rng)
    if epsilon is None:
        found = multi_swap(finite, centers, swap_size, options.min_gain)
        return makarychev.way_back(problem, finite, found)
    found = multi_swap_outlier(finite, centers, swap_size, epsilon)
    return makarychev.way_back(_with_budget_of(found, problem), finite, found)


def _max_sites(problem: Problem, swap_size: int, epsilon: float | None) -> int:
    """Return the most sites that free centres may get, or refuse a problem of too many swaps."""
    k = problem.n_clusters

    def fits(n_rows: int, n_sites: int, max_work: float = TUNING.max_scan) -> bool:
        if epsilon is None:
            return swap_size == 1 or scan_fits(n_rows, n_sites, k, swap_size, max_work)
        # Algorithm 2 looks at all swaps in each of its steps, which are about k.
        return scan_fits(n_rows, n_sites, k, swap_size, max_work / k)

    method = f"algorithm='local-search' with swap_size={swap_size} and {k} centres"
    check_size(problem, method if epsilon is None else f"{method}, given epsilon,", fits)
    n_rows, most = problem.n_rows, makarychev.TUNING.max_sites
    return max(
        largest(lambda n_sites: fits(n_rows, n_sites), 2 * n_rows),
        largest(lambda n_sites: fits(n_rows, n_sites, TUNING.cheap_scan), most),
    )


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


def multi_swap_outlier(
    problem: Problem[Sites], centers: Indices, swap_size: int, epsilon: float
) -> Solution:
    """Swap and drop another budget of rows, while that saves ε/q of the cost (Algorithm 2).

    Rows that are dropped stay so. Theorems 4.6 and 4.7 bound the cost, and q is the least for which
    they give a factor for every ε below one.
    """
    k = len(centers)
    shrink = 1 - epsilon / (k + 1 if swap_size == 1 else k * k - k + 1)
    sizes = range(1, min(swap_size, k) + 1)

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
        _check_half_is_left(problem, solution, epsilon)
        # Lines 9 to 13 are the step with one.
        rest = replace(problem, weights=solution.served)
        swapped = best_swap(rest, solution.centers, sizes, shrink * solution.objective)
        if swapped is not None:
            solution = trimmed(swapped, solution.served)
        _check_half_is_left(problem, solution, epsilon)
        report("local-search", solution.objective)
    return replace(solution, n_iter=max(n_iter, 1))


def _check_half_is_left(problem: Problem[Sites], solution: Solution, epsilon: float) -> None:
    total = problem.weights.sum()
    if total - solution.served.sum() > max(total / 2, problem.budget) * (1 + 1e-9):
        raise ValueError(
            f"With epsilon={epsilon:g}, the local search drops more than half of the rows: each of "
            f"its steps drops another {problem.budget:g}. Raise epsilon, lower n_outliers, or set "
            "epsilon=None to keep to n_outliers."
        )


def _with_budget_of(solution: Solution, problem: Problem) -> Problem:
    """Return `problem`, with its budget raised if `solution` drops more than that."""
    dropped = float((problem.weights - solution.served).sum())
    is_within = dropped <= problem.budget + 1e-12 * problem.weights.sum()
    return problem if is_within else problem.with_budget(dropped)
