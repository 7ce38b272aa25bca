"""The bound of a problem in blocks, which is the sum of a bound for each part of its rows.

Any centres for the whole problem are also centres for each part. So the optimum of the whole is at
least the sum of the parts' optima, if each part may choose all its centres anew, among all the
places that the whole has.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._bounds.site_lp import own_rows
from skrobust._data.parts import Parts, distinct_rows
from skrobust._data.pieces import Piece
from skrobust._model import Limits, Metric, Problem, Scope, Trait
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.reductions import OtherCenters
from skrobust._model.space import FREE_GEOMETRIES
from skrobust._proofs.proof import MARGIN, Proof, Strength, price_bound
from skrobust._runtime import out_of_time, running, time_left
from skrobust._typing import Centers


@dataclass(frozen=True)
class Tuning:
    # Shares of the fitted threshold that are tried as the budget's multiplier. The bound is flat
    # at its top, so a few suffice.
    cap_shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.35)


TUNING = Tuning()


@dataclass(frozen=True)
class BlocksProof(Proof):
    """The name of the method that gave most of the sum. The parts' duals are not kept."""

    main_method: str
    scope = Scope(Trait.BLOCKS, Trait.ANY_GEOMETRY | Trait.OUTLIERS | Trait.FIXED_CENTERS)
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return self.main_method

    def value(self, problem: Problem) -> float:
        raise ValueError("A bound on blocks keeps no duals.")


@dataclass(frozen=True, eq=False)
class Request:
    """What every part is to be bounded with. `like` has no fixed centres, and nor has `centers`."""

    find_bound: Finder
    like: Problem
    centers: Centers
    effort: Effort
    target_gap: float


def bound(
    find_bound: Finder, problem: Any, incumbent: Any, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Return the sum of the bounds of a `BlockProblem`'s parts.

    An outlier budget cannot be split among the parts. So it is relaxed: every row may pay the
    budget's Lagrangian multiplier as a penalty, and the multiplier times the budget is subtracted.
    """
    totals, tasks = incumbent.solution, problem.tasks
    if Trait.FIXED_CENTERS in problem.traits:
        others = OtherCenters.of(problem)
        problem, totals = others.problem, others.problem.nearest(others.into(totals.centers))
    request = Request(find_bound, problem.outline, totals.centers, effort, incumbent.target_gap)
    # Only a part that has all rows has all sites, which the LP over sites needs.
    if isinstance(problem.geometry, NumberedRows) and (rows := distinct_rows(problem)) is not None:
        call = tasks.defer(_bound_of_all, rows, request=request, seed=problem.seeds(rng)[0])
        [(value, method)] = tasks.fetch([call])
        return Bound(value, BlocksProof(method))

    parts, shares, cap = Parts(problem, totals, rng), {"trivial": 0.0}, np.inf
    seeds, n_left = problem.seeds(rng), len(parts)
    for pieces in parts.rounds():
        if out_of_time():  # the other parts cost at least nothing
            break
        if problem.budget > 0 and len(parts) > 1 and cap == np.inf:
            cap = _best_cap(problem, pieces[0], request, totals.cuts[0].threshold, n_left)
        # The parts take turns on the workers, so each may use only its share of the time.
        terms = {"request": request, "cap": cap, "seconds": time_left() / n_left}
        calls = [tasks.defer(_bound_of_part, own, seed=seeds.pop(), **terms) for own in pieces]
        for value, method in tasks.fetch(calls):
            shares[method] = shares.get(method, 0.0) + value
        n_left -= len(pieces)
    total, method = sum(shares.values()), max(shares, key=shares.__getitem__)
    refund = cap * problem.budget if cap < np.inf else 0.0
    return Bound(total - refund - MARGIN * (total + refund), BlocksProof(method))


def _best_cap(problem: Any, piece: Any, request: Request, threshold: float, n_parts: int) -> float:
    """Return the budget's multiplier that suits one deferred part best. Any gives a bound.

    The fitted threshold suits an exact bound. A weaker one has lower prices, and wants less.
    """
    caps, tasks = threshold * np.array(TUNING.cap_shares), problem.tasks
    seconds = time_left() / (n_parts + len(caps))
    terms = {"request": replace(request, effort="auto"), "seconds": seconds, "seed": 0}
    calls = [tasks.defer(_bound_of_part, piece, cap=cap, **terms) for cap in caps]
    *found, weight = tasks.fetch([*calls, tasks.defer(_weight, piece)])
    refunds = caps * problem.budget * weight / problem.total_weight
    return float(caps[np.argmax([value for value, _ in found] - refunds)])


def _weight(piece: Piece) -> float:
    return float(piece.weights.sum())


def _bound_of_all(piece: Piece, request: Request, seed: int) -> tuple[float, str]:
    """Return the bound of all distinct rows, which are the sites too, and the method's name."""
    problem = piece.problem(request.like)
    sites = problem.geometry.on_sites()
    centers = _on(sites, problem.geometry.points(request.centers))
    return _found(request.find_bound, problem.with_geometry(sites), centers, request, seed)


def _bound_of_part(
    piece: Piece, request: Request, cap: float, seconds: float, seed: int
) -> tuple[float, str]:
    """Return a part's bound and its method. A finite `cap` on costs takes the budget's place."""
    if len(piece) == 0:
        return 0.0, "trivial"
    problem = piece.problem(request.like)
    if cap < np.inf:
        problem = replace(problem, limits=Limits(np.minimum(piece.penalties, cap)))
    with running(1, time_limit=min(seconds, time_left())):
        if isinstance(problem.geometry, NumberedRows):
            return _bound_anywhere(problem, request, seed)
        return _found(request.find_bound, problem, request.centers, request, seed)


def _bound_anywhere(
    problem: Problem[NumberedRows], request: Request, seed: int
) -> tuple[float, str]:
    """Return a bound that holds wherever centres stand, since rows of other parts are sites too."""
    rows = problem.geometry
    metric, points = rows.metric.between(), rows.points(request.centers)
    if not metric.params and (kind := FREE_GEOMETRIES.get((str(metric.name), metric.squared))):
        free = problem.with_geometry(kind.of(rows.X))
        found = _found(request.find_bound, free, _on(free.geometry, points), request, seed)
        if found[0] > 0:
            return found
    own = problem.with_geometry(rows.on_sites())
    return _found(_by_own_rows, own, _on(own.geometry, points), request, seed)


def _on(geometry: Any, points: np.ndarray) -> Centers:
    return geometry.distinct(geometry.centers_from(points)) if len(points) > 0 else points


def _by_own_rows(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    return own_rows.bound(problem, incumbent, "auto", rng)  # it has only this effort


def _found(
    find: Finder, problem: Problem, centers: Centers, request: Request, seed: int
) -> tuple[float, str]:
    if problem.n_clusters == 0:  # all centres are fixed, so every row pays its penalty
        metric = getattr(problem.geometry, "metric", Metric("cosine"))
        value = price_bound(problem, problem.penalties, 0.0)
        is_exact = Trait.MEANS in problem.traits
        return value if is_exact else metric.lowered(value, problem.total_weight), "lp"
    if len(centers) == 0:
        centers = problem.geometry.at(np.arange(1))
    incumbent = Incumbent(problem.nearest(centers), None, request.target_gap)
    found = find(problem, incumbent, request.effort, np.random.default_rng(seed))
    return (0.0, "trivial") if found is None else (max(found.value, 0.0), found.proof.method)
