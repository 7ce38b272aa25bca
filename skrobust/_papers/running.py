"""Run a paper's method alone: refuse what is too large, and give free centres a set of sites."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skrobust._model import Means, Problem, Sites, Solution
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._papers.centroid_sets import on_centroid_set, way_back
from skrobust._papers.exact_k import open_exactly_k
from skrobust._papers.fractional import solve_lp
from skrobust._papers.multi_swap import local_search, outlier_search, scan_fits
from skrobust._papers.reduction import FACILITY_FACTOR, MAX_PAIRS, reduce_and_solve
from skrobust._papers.rounding import draw_from_groups, form_groups, pipage
from skrobust._runtime import report, warn
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from skrobust._search.starts import Start, completed

# The most sites that stand in for free centres.
MAX_SITES = 8192
MAX_LP_ROWS = 2000
# The most costs that a look at all swaps may read, if it can skip none. Free centres get more
# than two sites for each row only while that is cheap.
MAX_SCAN = 2**38
CHEAP_SCAN = 2**30


def run_primal_dual(problem: Problem, rng: np.random.Generator) -> Solution:
    """Open exactly k sites by JV(δ)."""
    _refuse_unless(problem, "algorithm='primal-dual'")
    finite = _on_sites(problem, rng)
    opening = open_exactly_k(finite)
    found = finite.evaluate(opening.sites)
    report("primal-dual", found.objective)
    return _from_sites(problem, finite, found)


def run_local_search(
    problem: Problem,
    start: Start,
    swap_size: int,
    rng: np.random.Generator,
    epsilon: float | None = None,
) -> Solution:
    """Run Algorithm 1 of Wang et al., or with `epsilon` Algorithm 2, which may drop more rows."""
    k = problem.n_clusters

    def fits(n_rows: int, n_sites: int, max_work: float = MAX_SCAN) -> bool:
        if epsilon is None:
            return swap_size == 1 or scan_fits(n_rows, n_sites, k, swap_size, max_work)
        # Algorithm 2 looks at all swaps in each of its steps, which are about k.
        return scan_fits(n_rows, n_sites, k, swap_size, max_work / k)

    method = f"algorithm='local-search' with swap_size={swap_size} and {k} centres"
    _refuse_unless(problem, method if epsilon is None else f"{method}, given epsilon,", fits)
    max_sites = max(
        _largest(lambda n_sites: fits(problem.n_rows, n_sites), 2 * problem.n_rows),
        _largest(lambda n_sites: fits(problem.n_rows, n_sites, CHEAP_SCAN), MAX_SITES),
    )
    finite, centers = _on_sites(problem, rng, max_sites), completed(problem, start, rng)
    if isinstance(problem.geometry, Means):
        rows = problem.geometry.costs(centers).argmin(axis=1)
        centers = completed(finite, finite.geometry.at(rows), rng)
    if epsilon is None:
        return _from_sites(problem, finite, local_search(finite, centers, swap_size))
    found = outlier_search(finite, centers, swap_size, epsilon)
    return _from_sites(with_budget_of(found, problem), finite, found)


def run_rounding(
    problem: Problem, n_centers: int, algorithm: str, rng: np.random.Generator
) -> Solution:
    """Round the LP for `n_clusters` to `n_centers` centres, by "lp-rounding" or by "pipage"."""
    _refuse_unless(problem, f"algorithm={algorithm!r}", lambda n_rows, _: n_rows <= MAX_LP_ROWS)
    finite = _on_sites(problem, rng)
    opened = solve_lp(finite, solve(finite, Settings(), rng))
    support = np.flatnonzero(opened)
    costs = finite.geometry.costs(support)
    groups = form_groups(costs, opened[support], n_centers)
    if algorithm == "pipage":
        chosen = pipage(costs, finite.weights, groups)
    else:
        chosen = draw_from_groups(groups, rng)
    # Several groups can pick one site, as they all do if the LP's solution is whole.
    centers = completed(replace(finite, n_clusters=n_centers), support[chosen], rng)
    found = _from_sites(problem, finite, finite.evaluate(centers))
    # The sites that were added, and the way back, can leave a centre without rows.
    used = found.centers[np.unique(found.labels)]
    return problem.evaluate(completed(replace(problem, n_clusters=n_centers), used, rng))


def run_reduction(problem: Problem[Sites]) -> Solution:
    """Reduce to capacitated facility location, as Wu et al. do."""
    n_rows, n_sites = problem.n_rows, problem.geometry.n_sites
    refused = {
        "max_cluster_size": problem.cluster_sizes[1] < n_rows,
        "unequal sample_weight": problem.weights.min() < problem.weights.max(),
        f"{n_rows} rows × {n_sites} sites, which is above its limit of {MAX_PAIRS} pairs": (
            n_rows * n_sites > MAX_PAIRS
        ),
    }
    for what, is_refused in refused.items():
        if is_refused:
            raise ValueError(f"algorithm='reduction' cannot take {what}. Use algorithm='auto'.")
    plain, is_proven = reduce_and_solve(replace(problem, weights=np.ones(n_rows)))
    if not is_proven:
        warn(
            f"The facility location step was not proven within {FACILITY_FACTOR} times its "
            "optimum, so the factor of algorithm='reduction' may not hold for this fit.",
            ConvergenceWarning,
        )
    return problem.solution(plain.centers, plain.labels, plain.costs)


def with_budget_of(solution: Solution, problem: Problem) -> Problem:
    """Return `problem`, with its budget raised if `solution` drops more than that."""
    dropped = float((problem.weights - solution.served).sum())
    is_within = dropped <= problem.budget + 1e-12 * problem.weights.sum()
    return problem if is_within else problem.with_budget(dropped)


def _refuse_unless(
    problem: Problem, method: str, fits: Callable[[int, int], bool] = lambda *sizes: True
) -> None:
    """Raise an error unless the table of costs fits in memory, and its size `fits` the method."""
    geometry = problem.geometry
    has_own_sites = isinstance(geometry, Sites) and not geometry.centers_fit_on_rows

    def handles(n_rows: int) -> bool:
        n_sites = geometry.n_sites if has_own_sites else n_rows
        return n_rows * n_sites <= MAX_TABLE and fits(n_rows, n_sites)

    if not handles(problem.n_rows):
        sites = f" on {geometry.n_sites:,} candidates" if has_own_sites else ""
        raise ValueError(
            f"{method} handles at most {_largest(handles, problem.n_rows):,} rows{sites}, but X "
            f"has {problem.n_rows:,}. Use algorithm='auto', which has no such limit."
        )


def _largest(holds: Callable[[int], bool], limit: int) -> int:
    """Return the largest number up to `limit` for which `holds` is true, or else zero."""
    return bisect_left(range(1, limit + 1), True, key=lambda number: not holds(number))


def _on_sites(
    problem: Problem, rng: np.random.Generator, max_sites: int = MAX_SITES
) -> Problem[Sites]:
    if isinstance(problem.geometry, Sites):
        return problem
    n_rows = problem.n_rows
    return on_centroid_set(problem, max(min(max_sites, MAX_TABLE // n_rows), n_rows), rng)


def _from_sites(problem: Problem, finite: Problem[Sites], found: Solution) -> Solution:
    is_free = isinstance(problem.geometry, Means)
    centers = problem.geometry.rounded(
        way_back(problem, finite, found) if is_free else found.centers
    )
    return replace(problem.evaluate(centers), n_iter=found.n_iter)
