"""Find some solution where pairs are forbidden or loads limited, or show that there is none."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bmat, csr_matrix, diags, identity, vstack

from skrobust._assign import highs
from skrobust._coresets.covering import Core, maximal_sites
from skrobust._model import Limits, Problem, Sites, Solution, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.limits import SiteTerms
from skrobust._runtime import chunks, name_of, out_of_time
from skrobust._search import iterated
from skrobust._search.covering import Covering
from skrobust._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Tuning:
    # HiGHS' nodes times the allowed pairs. It is the last resort, and is asked only once.
    work: int = 2**22


TUNING = Tuning()
# The clients that a message names.
N_NAMED = 10


class NoSolutionError(ValueError):
    """No solution was found, for this reason. `is_proved` tells whether none exists."""

    def __init__(self, reason: str, is_proved: bool = True) -> None:
        super().__init__(reason, is_proved)
        self.is_proved = is_proved

    def __str__(self) -> str:
        if self.is_proved:
            return f"The problem is proved infeasible: {self.args[0]}."
        return (
            f"No solution was found, though one may exist: {self.args[0]}. Allow more sites, wider "
            "limits, outliers or a penalty, or raise n_init or time_limit."
        )


def check_feasible(problem: Problem[Sites]) -> None:
    """Raise a NoSolutionError if counting shows that there is no solution."""
    sites = np.arange(problem.geometry.n_sites)
    terms, given = problem.site_terms(), problem.terms_at(sites)
    is_bound, fixed = problem.penalties == np.inf, problem.fixed.centers
    if np.count_nonzero(is_bound) <= problem.budget:
        return
    total = float(terms.demands.sum())
    is_usable = terms.min_loads <= np.minimum(terms.max_loads, total)
    if len(fixed) == problem.n_clusters:
        is_usable &= np.isin(sites, fixed)
    if not is_usable.any():
        raise NoSolutionError(
            f"no site that may open can have a load from its min_load to its capacity. "
            f"The least min_load is {given.min_loads.min():.12g}, and the total demand is "
            f"{total:.12g}"
        )

    largest = _reach(problem, sites[is_usable])
    if len(stranded := np.flatnonzero(is_bound & (largest < terms.demands))) > problem.budget:
        row = stranded[0]
        reason = "reaches no site that may open"
        if largest[row] >= 0:
            reason = (
                f"fits no site: its demand is {terms.demands[row]:.12g}, and the largest capacity "
                f"that it reaches is {given.max_loads[terms.max_loads == largest[row]].max():.12g}"
            )
        raise NoSolutionError(
            f"{_named(problem, stranded[:1])} {reason}. No site can serve "
            f"{_named(problem, stranded)}, and n_outliers allows for {problem.budget:.0f}"
        )

    others = np.setdiff1d(sites[is_usable], fixed)
    others = others[np.argsort(-terms.max_loads[others])[: problem.n_clusters - len(fixed)]]
    largest_sites = np.append(fixed[is_usable[fixed]], others)
    if (needed := problem.limits.least_served) > terms.max_loads[largest_sites].sum():
        capacity = given.max_loads[largest_sites].sum()
        whole = ""
        if capacity >= needed:
            whole = (
                f", and each load is a multiple of {np.gcd.reduce(terms.demands.astype(np.int64))}"
            )
        raise NoSolutionError(
            f"a total demand of {needed:.12g} must be served, but the "
            f"{len(largest_sites)} sites that may open have a capacity of at most "
            f"{capacity:.12g}{whole}"
        )


def _reach(problem: Problem[Sites], sites: Indices) -> Floats:
    """Return the largest capacity that each row reaches, or -1 if it reaches none of the sites."""
    geometry, capacities = problem.geometry.keep_sites(sites), problem.site_terms().max_loads[sites]
    largest = np.full(problem.n_rows, capacities.max())
    # Most rows of most problems reach the largest site, which spares a pass over all costs.
    doubtful = np.flatnonzero(geometry.costs(capacities.argmax(axis=0, keepdims=True))[0] == np.inf)
    largest[doubtful] = -1.0
    for block in chunks(len(doubtful), BLOCK * problem.n_rows // (geometry.n_pairs + 1)):
        pairs = geometry.take(doubtful[block]).pairs(np.inf)
        np.maximum.at(largest, doubtful[block][pairs.rows], capacities[pairs.sites])
    return largest


def reaching(problem: Problem[Sites], centers: Indices, rng: np.random.Generator) -> Indices:
    """Return sites that reach all rows that must be served, whatever their loads, or raise.

    The search starts from `centers`. If it fails, HiGHS is asked about the rows that were hard.
    """
    if len(rows := np.flatnonzero(problem.penalties == np.inf)) == 0:
        return centers
    sizes = problem.limits.budget_use(problem.weights)[rows]
    limits = Limits(problem.penalties[rows], problem.budget, is_minimax=True)
    cover = problem.with_rows(problem.geometry.take(rows), sizes, limits)
    stranded = np.flatnonzero(_reach(cover, np.arange(problem.geometry.n_sites)) < 0)
    if sizes[stranded].sum() > problem.budget:
        raise NoSolutionError(f"no site reaches {_named(cover, stranded)}")
    covering, best = Covering(cover, np.inf, rng), cover.nearest(problem.fixed.first(centers)[0])
    found, patience, is_proved = best, iterated.TUNING.patience, False
    for attempt in range(2 * patience):
        found = covering.attempt(found, np.inf, problem.n_clusters)
        if found.objective < np.inf:
            return found.centers
        best = min(best, found, key=lambda one: sizes @ (one.costs == np.inf))
        if attempt >= patience or out_of_time():
            chosen, is_proved = _core_cover(covering.core, found)
            if chosen is None:
                break
            found = cover.nearest(problem.fixed.first(chosen)[0])
    left_out = _named(cover, np.flatnonzero(best.costs == np.inf))
    reach = f"all clients{f' but {problem.budget:g}' * (problem.budget > 0)}"
    raise NoSolutionError(
        f"with n_clusters={problem.n_clusters}, {'no' if is_proved else 'the search found no'} "
        f"choice of sites reaches {reach}. The best that was tried leaves out {left_out}",
        is_proved,
    )


def _core_cover(core: Core, tried: Solution) -> tuple[Indices | None, bool]:
    """Return sites by which HiGHS covers the core, and whether it proves that there are none."""
    problem = core.problem
    core.grow(np.flatnonzero(tried.costs == np.inf))
    core.add_sites(np.arange(problem.geometry.n_sites))
    needed, covers = core.within(np.inf)
    sites, covers = maximal_sites(covers)
    n_sites, n_rows = covers.shape
    if not 0 < covers.nnz <= TUNING.work:
        return None, False
    sizes = problem.weights[core.rows[needed]][None]
    matrix = bmat([[covers.T, identity(n_rows)], [np.ones((1, n_sites)), None], [None, sizes]])
    least = np.append(np.ones(n_rows), [0, 0])
    most = np.append(np.full(n_rows, np.inf), [problem.n_clusters - len(problem.fixed), 0])
    most[-1], n_columns = problem.budget, matrix.shape[1]
    work = TUNING.work * n_columns // matrix.nnz
    chosen, bound = highs.solve_binary(np.zeros(n_columns), matrix, least, most, work)
    return None if chosen is None else sites[chosen[:n_sites]], bound == np.inf


def any_solution(problem: Problem[Sites]) -> Solution:
    """Return a solution within the limits on loads that HiGHS finds, or raise."""
    if problem.geometry.fits_table:
        terms = problem.site_terms()
        is_allowed = problem.geometry.table() < np.inf
        is_allowed &= terms.demands <= terms.max_loads[:, None]
        if np.count_nonzero(is_allowed) <= highs.TUNING.max_arcs:
            found = _pack(problem, terms, is_allowed)
            if found is not None and problem.is_feasible(found):
                return found
    raise NoSolutionError(f"the search failed for {_description(problem)}", is_proved=False)


def _named(problem: Problem[Sites], rows: Indices) -> str:
    """Return the names of some rows, or of the first few."""
    names = [name_of("row", row) for row in problem.geometry.rows[rows[:N_NAMED]]]
    more = f" and {len(rows) - N_NAMED} more" * (len(rows) > N_NAMED)
    return f"client{'s' * (len(rows) > 1)} {', '.join(names)}{more}"


def _pack(problem: Problem[Sites], terms: SiteTerms, is_allowed: Mask) -> Solution | None:
    """Open sites and assign rows within all limits."""
    (n_sites, n_rows), (sites, rows) = is_allowed.shape, np.nonzero(is_allowed)
    arcs, ones = np.arange(len(rows)), np.ones(len(rows))
    once = csr_matrix((ones, (rows, arcs)), (n_rows, len(arcs)))
    counts = csr_matrix((ones, (sites, arcs)), (n_sites, len(arcs)))
    loads = counts @ diags(terms.demands[rows])
    lower, upper = (np.minimum(side, 2 * terms.demands.sum() or 1.0) for side in terms[1:3])
    matrix = bmat(
        [
            [None, identity(n_rows), once],
            [-n_rows * identity(n_sites), None, counts],
            [-diags(upper), None, loads],
            [diags(lower), None, -loads],
        ]
    )
    counts_of_rows = [n_rows, 3 * n_sites]
    least, most = np.repeat([1, -np.inf], counts_of_rows), np.repeat([1, 0], counts_of_rows)
    # The first columns open sites, and the next leave rows out.
    limits = np.zeros((2, matrix.shape[1]))
    limits[0, :n_sites] = 1.0
    limits[0, problem.fixed.centers] = 0.0
    limits[1, n_sites : n_sites + n_rows] = problem.penalties == np.inf
    chosen, bound = highs.solve_binary(
        np.zeros(matrix.shape[1]),
        vstack([matrix, csr_matrix(limits)]),
        np.append(least, [0, 0]),
        np.append(most, [problem.n_clusters - len(problem.fixed), problem.budget]),
        TUNING.work * matrix.shape[1] // (len(arcs) + 1),
    )
    if bound == np.inf:
        raise NoSolutionError(f"integer programming finds none for {_description(problem)}")
    if chosen is None:
        return None
    labels, used = np.full(n_rows, -1), chosen[n_sites + n_rows :]
    labels[rows[used]] = sites[used]
    return problem.tidied(np.arange(n_sites), labels)


def _description(problem: Problem[Sites]) -> str:
    n_sites = problem.geometry.n_sites
    text = f"{problem.n_rows} clients at no more than {problem.n_clusters} of {n_sites} sites"
    if Trait.LOADS in problem.traits:
        terms = problem.terms_at(np.arange(n_sites))
        text += (
            f", with a total demand of {terms.demands.sum():.12g}, min_load from "
            f"{terms.min_loads.min():.12g} and capacity up to {terms.max_loads.max():.12g}"
        )
    return f"{text}, with {problem.budget:.0f} outliers"
