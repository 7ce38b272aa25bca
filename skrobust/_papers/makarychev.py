"""k-means with βk centres, at a cost that is compared with the optimum for k.

Makarychev, Makarychev, Sviridenko and Ward, "A bi-criteria approximation algorithm for k-means".
Section numbers are the paper's. The other papers' methods use the reduction of section 3 too. The
local search of section 5 is Algorithm 1 of Wang et al. with βk centres, so `wang.solve` runs it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._model import Means, Problem, Sites, Solution, Trait
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._model.sampling import draw
from skrobust._papers.options import Options
from skrobust._papers.subroutines import centroid_sets
from skrobust._papers.subroutines.fractional import nearest_mass, radii, solve_lp
from skrobust._papers.subroutines.limits import check_size
from skrobust._runtime import stop_if_cancelled
from skrobust._search import selection
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats, Indices

# An opening below this is a rounding error.
NO_MASS = 1e-9


@dataclass(frozen=True)
class Tuning:
    # Sites that stand in for free centres. Every method takes time in proportion to their number.
    max_sites: int = 8192
    # The ε of the grid if the user names none. A finer grid fits for few inputs.
    default_accuracy: float = 0.25
    # Centroids that are sampled where no grid fits: one for each row, and at least so many, which
    # take little time.
    min_sampled: int = 256
    # Rows of the LP. The time that HiGHS takes grows much faster than their number.
    max_lp_rows: int = 2000


TUNING = Tuning()


@dataclass(frozen=True)
class SiteOptions(Options):
    """The options of a method that gives free centres a set of sites.

    Attributes
    ----------
    accuracy : the ε of Theorem 7. The best k sites then cost at most 1 + ε times the optimum. None
        takes sites that fit for any input, and promises only ε = 1.
    """

    accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.accuracy is not None:
            self.require_between("accuracy", 0, 1)


# Section 3: the reduction from k-means to a choice among sites


def reduce_to_sites(
    problem: Problem, options: SiteOptions, rng: np.random.Generator, max_sites: int | None = None
) -> Problem[Sites]:
    """Return the problem of the projected rows on a centroid set for them (Theorem 7).

    A problem that has sites already is returned as it is.
    """
    if Trait.SITES in problem.traits:
        expected = "None where centres are rows or given sites, since it applies to free centres"
        options.require(options.accuracy is None, "accuracy", expected)
        return problem
    n_rows = problem.n_rows
    max_sites = max(min(max_sites or TUNING.max_sites, MAX_TABLE // n_rows), n_rows)
    points = centroid_sets.project(problem.geometry.X, rng)
    accuracy = options.accuracy or TUNING.default_accuracy
    sites = centroid_sets.centroid_grid(points, accuracy, max_sites)
    if sites is None:
        expected = (
            f"larger or None for this X. Its centroid set may have at most {max_sites:,} sites, "
            f"in at most {centroid_sets.TUNING.max_grid_columns} columns"
        )
        options.require(options.accuracy is None, "accuracy", expected)
        count = min(max(n_rows, TUNING.min_sampled), max_sites - n_rows)
        sampled = centroid_sets.sample_centroids(problem.with_geometry(Means(points)), count, rng)
        sites = np.unique(np.concatenate([points, sampled]), axis=0)
    return problem.with_geometry(Means(points).on_sites(sites))


def way_back(problem: Problem, finite: Problem[Sites], found: Solution) -> Solution:
    """Return the solution of `problem` for one of its reduction `finite` (Lemma 13, part 2).

    A free centre is the mean of its cluster in the original space.
    """
    geometry, centers = problem.geometry, found.centers
    if Trait.SITES not in problem.traits:
        # A site that serves no row moves to the nearest one.
        centers = geometry.at(finite.geometry.costs(centers).argmin(axis=1))
        if len(centers) > 0:
            centers = geometry.best_centers(replace(found, centers=centers))
    return replace(assign(problem, geometry.rounded(centers)), n_iter=found.n_iter)


# Section 4: rounding the LP

# Picks one site from each group, given the sites' costs, the rows' weights and the groups.
Rounding = Callable[[Floats, Floats, Floats, np.random.Generator], Indices]


def solve(
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
    *,
    k: int,
    options: SiteOptions,
    rounding: Rounding,
) -> Solution:
    """Solve the LP (3) to (7) for `k` centres, and round it to those of `problem` (Theorem 8)."""
    method = "algorithm='lp-rounding' or 'pipage'"
    check_size(problem, method, lambda n_rows, _: n_rows <= TUNING.max_lp_rows)
    for_k = reduce_to_sites(replace(problem, n_clusters=k), options, rng)
    finite = replace(for_k, n_clusters=problem.n_clusters)
    opened = solve_lp(for_k, selection.solve(for_k, Settings(), rng))
    support = np.flatnonzero(opened)
    costs = finite.geometry.costs(support)
    groups = form_groups(costs, opened[support], problem.n_clusters)
    # Several groups can pick one site, as they all do if the LP's solution is whole.
    centers = completed(finite, support[rounding(costs, finite.weights, groups, rng)], rng)
    found = way_back(problem, finite, assign(finite, centers))
    # The sites that were added, and the way back, can leave a centre without rows.
    return assign(problem, completed(problem, found.centers[np.unique(found.labels)], rng))


def form_groups(costs: Floats, opened: Floats, n_groups: int) -> Floats:
    """Partition the openings into groups of mass 1/β, and return each site's share of each.

    The first groups are disjoint balls, taken around the rows in order of their LP cost. So any
    other row's ball meets that of a row that costs no more, its witness. A site that the
    paper splits into copies is here shared between groups.
    """
    mass = opened.sum() / n_groups
    balls = nearest_mass(costs, opened, mass).T
    balls[balls < NO_MASS] = 0.0
    witnesses, is_taken = [], np.zeros(len(opened), dtype=bool)
    for row in np.argsort(radii(costs, opened), kind="stable"):
        if not balls[row, is_taken].any():
            witnesses.append(row)
            is_taken |= balls[row] > 0
    # What the balls leave is laid end to end, and cut into equal lengths.
    ends = np.cumsum(opened - balls[witnesses].sum(axis=0))
    cuts = mass * np.arange(n_groups - len(witnesses))[:, None]
    others = np.diff(np.clip(ends - cuts, 0.0, mass), axis=1, prepend=0.0)
    groups = np.concatenate([balls[witnesses], np.where(others < NO_MASS, 0.0, others)])
    return groups / groups.sum(axis=1, keepdims=True)


def draw_from_groups(
    costs: Floats, weights: Floats, groups: Floats, rng: np.random.Generator
) -> Indices:
    """Draw one site from each group, independently. Equation (14) bounds the expected cost."""
    return np.concatenate([draw(shares, 1, rng) for shares in groups])


# Section 1.1: pipage rounding, which the paper names and does not describe


def pipage(costs: Floats, weights: Floats, groups: Floats, rng: np.random.Generator) -> Indices:
    """Pick one site from each group, at no more than the expected cost of `draw_from_groups`.

    The expected cost is linear in the shares of one group. So moving share between two of its
    sites, in the better direction, ends with all of it on the site of least expected cost.
    """
    order = np.argsort(costs, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0)
    rises = np.diff(np.take_along_axis(costs, order, axis=0), axis=0, prepend=0.0)

    def log_misses(shares: Floats) -> Floats:
        """Return the log of the chance that the group picks no site before each rank of a row."""
        return np.log(np.maximum(np.cumsum(shares[order[::-1]], axis=0)[::-1], 1e-40))

    chosen, is_open = groups.argmax(axis=1), np.count_nonzero(groups, axis=1) > 1
    total = np.zeros_like(costs)
    first_ranks = ranks[chosen[~is_open]].min(axis=0, initial=len(costs))
    is_unserved = np.arange(len(costs))[:, None] <= first_ranks
    for shares in groups[is_open]:
        stop_if_cancelled()
        total += log_misses(shares)
    for group in np.flatnonzero(is_open):
        stop_if_cancelled()
        sites = np.flatnonzero(groups[group])
        total -= log_misses(groups[group])
        # A row pays each rise in cost up to the group's site, unless another serves it before.
        paid = np.cumsum(rises * np.exp(total) * is_unserved, axis=0)
        chosen[group] = sites[np.argmin(np.take_along_axis(paid, ranks[sites], axis=0) @ weights)]
        is_unserved &= np.arange(len(costs))[:, None] <= ranks[chosen[group]]
    return chosen
