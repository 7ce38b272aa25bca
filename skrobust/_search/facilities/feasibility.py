"""Prove that a facility location problem has no solution, or settle a small one with HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import bmat, csr_matrix, diags, identity, vstack

from skrobust._assign import assign, highs
from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._model.limits import SiteTerms
from skrobust._runtime import IN_CACHE, chunks, name_of, thread_map
from skrobust._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Tuning:
    # HiGHS' nodes times the allowed pairs. It is the last resort, and is asked only once.
    work: int = 2**22


TUNING = Tuning()
PROVED = "The problem is proved infeasible"


def check_feasible(problem: Problem[Sites], row_numbers: Indices) -> None:
    """Raise a ValueError if counting shows that there is no solution.

    `row_numbers` are the positions of the problem's rows in X.
    """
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
        raise ValueError(
            f"{PROVED}: no site that may open can have a load from its min_load to its capacity. "
            f"The least min_load is {given.min_loads.min():.12g}, and the total demand is "
            f"{total:.12g}."
        )

    reaches, fits = _reach(problem, terms, sites[is_usable])
    if len(stranded := np.flatnonzero(is_bound & ~fits)) > problem.budget:
        row = stranded[0]
        reason = "reaches no site that may open: all its costs there are inf"
        if reaches[row]:
            costs = problem.geometry.take(stranded[:1]).costs(sites[is_usable])[:, 0]
            largest = given.max_loads[is_usable][costs < np.inf].max()
            reason = (
                f"fits no site: its demand is {terms.demands[row]:.12g}, and the largest capacity "
                f"that it reaches is {largest:.12g}"
            )
        raise ValueError(
            f"{PROVED}: client {name_of('row', row_numbers[row])} {reason}. No site can serve "
            f"{len(stranded)} of the clients, and n_outliers allows for {problem.budget:.0f}."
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
        raise ValueError(
            f"{PROVED}: a total demand of {needed:.12g} must be served, but the "
            f"{len(largest_sites)} sites that may open have a capacity of at most "
            f"{capacity:.12g}{whole}."
        )


def _reach(problem: Problem[Sites], terms: SiteTerms, sites: Indices) -> tuple[Mask, Mask]:
    """Tell which rows may use one of the sites, and which may use one that can hold them."""
    geometry, capacities = problem.geometry, terms.max_loads[sites]
    reaches, fits = np.ones(problem.n_rows, dtype=bool), terms.demands <= capacities.max()
    # Most rows of most problems reach the largest site, which spares a pass over all costs.
    doubtful = np.flatnonzero(geometry.costs(sites[[capacities.argmax()]])[0] == np.inf)

    def fill(block: slice) -> None:
        rows = doubtful[block]
        is_allowed = geometry.take(rows).costs(sites) < np.inf
        reaches[rows] = is_allowed.any(axis=0)
        fits[rows] = (is_allowed & (terms.demands[rows] <= capacities[:, None])).any(axis=0)

    thread_map(fill, chunks(len(doubtful), IN_CACHE // len(sites)))
    return reaches, fits


def any_solution(problem: Problem[Sites]) -> Solution:
    """Return a solution that HiGHS finds, or raise a ValueError that says whether none exists."""
    if problem.geometry.fits_table:
        terms = problem.site_terms()
        is_allowed = problem.geometry.table() < np.inf
        is_allowed &= terms.demands <= terms.max_loads[:, None]
        n_pairs, attempts = np.count_nonzero(is_allowed), []
        if n_pairs <= highs.TUNING.work:
            attempts.append(_cover)
        if n_pairs <= highs.TUNING.max_arcs and Trait.LOADS in problem.traits:
            attempts.append(_pack)
        for attempt in attempts:
            found = attempt(problem, terms, is_allowed)
            if found is not None and problem.is_feasible(found):
                return found
    raise ValueError(
        f"No solution was found for {_description(problem)}, though one may exist. Allow more "
        "sites, wider limits, outliers or a penalty, or raise n_init or time_limit."
    )


def _cover(problem: Problem[Sites], terms: SiteTerms, is_allowed: Mask) -> Solution | None:
    """Open sites that reach enough rows, whatever their loads."""
    covers = bmat([[csr_matrix(is_allowed.T, dtype=float), identity(problem.n_rows)]])
    least, most = np.ones(problem.n_rows), np.full(problem.n_rows, np.inf)
    chosen = _solved(problem, covers, least, most, covers.nnz)
    return None if chosen is None else assign(problem, np.flatnonzero(chosen[: len(is_allowed)]))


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
    chosen = _solved(problem, matrix, least, most, len(arcs))
    if chosen is None:
        return None
    labels, used = np.full(n_rows, -1), chosen[n_sites + n_rows :]
    labels[rows[used]] = sites[used]
    return problem.tidied(np.arange(n_sites), labels)


def _solved(
    problem: Problem[Sites], matrix: Any, least: Floats, most: Floats, size: int
) -> Mask | None:
    """Return any binary solution. The first columns open sites, and the next leave rows out."""
    n_sites, n_columns = problem.geometry.n_sites, matrix.shape[1]
    limits = np.zeros((2, n_columns))
    limits[0, :n_sites] = 1.0
    limits[0, problem.fixed.centers] = 0.0
    limits[1, n_sites : n_sites + problem.n_rows] = problem.penalties == np.inf
    chosen, bound = highs.solve_binary(
        np.zeros(n_columns),
        vstack([matrix, csr_matrix(limits)]),
        np.append(least, [0, 0]),
        np.append(most, [problem.n_clusters - len(problem.fixed), problem.budget]),
        TUNING.work * n_columns // (size + 1),
    )
    if bound == np.inf:
        raise ValueError(f"{PROVED}: integer programming finds none for {_description(problem)}.")
    return chosen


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
