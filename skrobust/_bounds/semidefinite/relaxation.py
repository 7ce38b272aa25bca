"""Find the duals of the semidefinite bound, by rounds of ADMM on ever larger parts."""

import bisect
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import radius
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import SECOND, Allowance, best_round
from skrobust._bounds.semidefinite.admm import Admm
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Solution
from skrobust._model.geometry.euclidean import row_width
from skrobust._model.reductions import merge_duplicates
from skrobust._proofs.means.semidefinite import (
    Duals,
    Priced,
    SemidefiniteProof,
    priced_part,
    total_bound,
)
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import stop_if_late
from skrobust._runtime import IN_CACHE, out_of_time, thread_map, time_left
from skrobust._typing import Floats, Indices

# Multipliers are stored in float16, which holds values up to a little more than this.
MAX_FLOAT16 = 6e4
# An opening cost, and the radius prices of each part that was reached in time.
StandIns: TypeAlias = tuple[float, list[Floats | None]]


@dataclass(frozen=True)
class Tuning:
    # The work that each effort pays for, and its steps of ADMM. Parts are as large as fits.
    work: ByEffort[float] = field(default=ByEffort(auto=1.5e8, tight=2e10))
    n_steps: ByEffort[int] = field(default=ByEffort(auto=15, tight=80))
    # The steps and the most work of "tight" on the smallest parts, if no others fit.
    last_resort: tuple[int, float] = (20, 2e11)
    # Each "open" round has this many times the work of the last, or half as many times its steps
    # with cuts once parts are as large as they get.
    growth: int = 8
    # The steps with cuts that may follow the plain ones, and those between two searches for cuts.
    cut_steps: int = 40
    steps_per_search: int = 5
    # More steps are given up once they close less than this share of the gap.
    min_progress: float = 0.05
    # Rows of a part, in all and for each centre. Smaller parts lose more than the relaxation gains
    # over the radius bound. "open", whose basis may grow, needs only half as many for each centre.
    # Up to one and a half times as many, larger parts gain more for their work than cuts do.
    min_part: Size = field(default=Size(128, 20))
    # Rows of a part, so that one decomposition is quick enough for Ctrl-C. And pairs of rows in all
    # parts, for each of which the proof holds a byte.
    max_part: int = 2048
    max_pairs: int = 2**28
    # The rank of ADMM's low-rank matrix, besides two for each centre. In an "open" round it may
    # grow by the factor `rank_growth`.
    extra_rank: int = 10
    rank_growth: int = 5
    # The share of the cost that this bound seldom exceeds.
    typical_best: float = 0.98
    # The work for an entry of the matrix, in each step and once, for an entry of the small
    # eigenproblem, and for a multiply-add. A step with cuts takes `cut_factor` times a plain one.
    entry_work: int = 2
    setup_work: int = 30
    basis_work: int = 100
    product_work: float = 0.085
    cut_factor: int = 3
    # The speed of the machine is seen from `n_probes` products of square matrices. `probe_work` for
    # a multiply-add errs on the slow side, since spare time goes to cuts, but a missed part loses.
    n_probes: int = 16
    probe_work: float = 0.0105


TUNING = Tuning()


@dataclass(frozen=True)
class Course:
    """The steps on each part without cuts and then with them, and how far the basis may grow."""

    n_steps: int
    n_cut_steps: int = 0
    max_rank: int = 0


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the semidefinite bound, if the effort pays for parts of a useful size."""
    allowance, solution = Allowance.of(effort, TUNING.work), incumbent.solution
    if effort == "open":
        return best_round(_open_rounds(problem, incumbent, allowance, rng), incumbent)
    n_rows, n_steps = problem.n_rows, TUNING.n_steps[effort]
    smallest = min(TUNING.min_part(problem.most_clusters), n_rows)
    sizes = np.arange(smallest, min(TUNING.max_part, TUNING.max_pairs // n_rows, n_rows) + 1)
    work = allowance.left if effort == "auto" else _affordable(allowance)
    size = _largest(problem, sizes, n_steps, work)
    if size == 0 and effort == "tight":
        n_steps, work = TUNING.last_resort
        size = _largest(problem, sizes[:1], n_steps, work)
    if size == 0 or out_of_time():
        return None
    parts = stratified_parts(problem, solution, size, rng)
    stand_ins = _stand_ins(problem, solution, parts, rng) if effort == "tight" else None
    return on_parts(problem, solution, parts, Course(n_steps), stand_ins, effort == "tight")


def typical_best(problem: Problem) -> float:
    """Return the share of the cost that this bound seldom exceeds, less in few dimensions."""
    return min(TUNING.typical_best, 1 - 1 / problem.geometry.X.shape[1] ** 2)


def on_parts(
    problem: Problem,
    solution: Solution,
    parts: Parts,
    course: Course,
    stand_ins: StandIns | None = None,
    shares_time: bool = False,
) -> Bound | None:
    """Return the bound after the course's steps on each part, or None if time ran out.

    `stand_ins` are for parts that get no duals or worse ones.
    With `shares_time`, each part stops early enough to leave the later ones their share.
    """
    n_parts = len(parts.rows)
    opening_cost, radius_prices = stand_ins or (0.0, [None] * n_parts)
    seconds = time_left() if shares_time and time_left() < math.inf else 0.0
    spared = [seconds * (n_parts - 1 - number) / n_parts for number in range(n_parts)]
    stand_in_gain = opening_cost * problem.most_clusters
    solve = partial(_best_of, solution.centers, solution.objective / n_parts, course, stand_in_gain)
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    solved = parts.map(solve, problem.priced(solution), 1, spared, radius_prices)
    found = [result for result in solved if result is not None]
    if len(found) < n_parts:
        return None
    proof = SemidefiniteProof(parts, [result.duals for result in found], opening_cost)
    return Bound(total_bound(problem, parts, found), proof)


def _stand_ins(
    problem: Problem, solution: Solution, parts: Parts, rng: np.random.Generator
) -> StandIns | None:
    """Return radius prices for the parts, if a time limit may keep some from getting duals."""
    return radius.price_parts(problem, solution, parts, rng) if time_left() < math.inf else None


def _open_rounds(
    whole: Problem, incumbent: Incumbent, allowance: Allowance, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bounds of ever longer rounds. One that would take much of the time takes all."""
    problem, solution = merge_duplicates(whole), incumbent.solution
    if problem is not whole:
        solution = assign(problem, solution.centers)
    n_rows, k, n_steps = problem.n_rows, problem.most_clusters, TUNING.n_steps.auto
    smallest = min(TUNING.min_part(k // 2), n_rows)
    sizes = np.arange(smallest, min(TUNING.max_part, n_rows) + 1)
    if len(sizes) == 0 or solution.objective == 0:
        return
    copies = sum(map(len, stratified_parts(problem, solution, smallest, rng).rows)) / n_rows
    best, last, work, is_last = 0.0, (0, 0), SECOND, False
    while not is_last:
        affordable = _affordable(allowance) / copies
        is_last = affordable < TUNING.growth // 2 * work
        n_cut_steps, size = _open_round(problem, sizes, affordable if is_last else work)
        work, fits = work * TUNING.growth, size > 0
        is_repeat = last[0] > 0 and last[1] == sizes[-1]
        if is_repeat:
            n_cut_steps, size = TUNING.growth // 2 * last[0], last[1]
        elif is_last and not fits and last == (0, 0):
            # Only some parts will be done. At this size the others lose nothing to the default.
            size = int(np.clip(radius.part_size(problem, "auto"), sizes[0], sizes[-1]))
        if (n_cut_steps, size) <= last:
            continue
        last = n_cut_steps, size
        if is_last and fits:  # Any time that a part has left goes to cuts.
            n_cut_steps = max(n_cut_steps, TUNING.growth // 2 * TUNING.cut_steps)
        parts = stratified_parts(problem, solution, size, rng)
        course = Course(n_steps, n_cut_steps, TUNING.rank_growth * _rank(k))
        stand_ins = _stand_ins(problem, solution, parts, rng)
        if (found := on_parts(problem, solution, parts, course, stand_ins, fits)) is None:
            return
        allowance.spent += copies * _work(problem, size, n_steps + TUNING.cut_factor * n_cut_steps)
        assert isinstance(found.proof, SemidefiniteProof)
        yield Bound(found.value, replace(found.proof, is_merged=problem is not whole))
        gap = incumbent.solution.objective - best
        is_last |= is_repeat and found.value - best <= TUNING.min_progress * gap
        best = max(best, found.value)


def _affordable(allowance: Allowance) -> float:
    """Return the work that is granted, and that all threads can do in the time left.

    A round may take all of that time, so the speed is seen beforehand from a few matrix products.
    """
    granted, size = allowance.granted - allowance.spent, math.isqrt(IN_CACHE)
    if time_left() == math.inf:
        return granted
    matrix, started = np.ones((size, size), np.float32), time.perf_counter()
    products = thread_map(lambda _: (matrix @ matrix)[0, 0], range(TUNING.n_probes))
    speed = TUNING.probe_work * len(products) * size**3 / (time.perf_counter() - started)
    return min(granted, speed * time_left())


def _open_round(problem: Problem, sizes: Indices, work: float) -> tuple[int, int]:
    """Return the steps with cuts, and the size of the parts, or 0 if the work pays for none."""
    n_steps = TUNING.n_steps.auto
    with_cuts = _largest(problem, sizes, n_steps + TUNING.cut_factor * TUNING.cut_steps, work)
    if with_cuts >= min(TUNING.min_part(3 * problem.most_clusters // 2), sizes[-1]):
        return TUNING.cut_steps, with_cuts
    return 0, _largest(problem, sizes, n_steps, work)


def _largest(problem: Problem, sizes: Indices, n_steps: int, work: float) -> int:
    """Return the largest size of parts at which the work pays for so many steps, or 0."""
    count = bisect.bisect(sizes, work, key=lambda size: _work(problem, int(size), n_steps))
    return int(sizes[count - 1]) if count else 0


def _work(problem: Problem, size: int, n_steps: int) -> float:
    """Return the work for parts of a size, with so many plain steps."""
    rank, width = min(_rank(problem.most_clusters), size), row_width(problem.geometry.X)
    step = size * (TUNING.entry_work + TUNING.product_work * rank)
    step += rank**2 * (1 + TUNING.basis_work / size)
    once = size * (TUNING.setup_work + TUNING.product_work * (size + width))
    return problem.n_rows * (n_steps * step + once)


def _rank(n_clusters: int) -> int:
    return 2 * n_clusters + TUNING.extra_rank


def _best_of(
    centers: Floats,
    cost: float,
    course: Course,
    stand_in_gain: float,
    part: Problem,
    spared: float,
    stand_in: Floats | None,
) -> Priced | None:
    """Return the best prices for a part. The first steps, and the first with cuts, lose ground."""
    found = [] if out_of_time() else _solve(centers, cost, course, part, spared)
    if stand_in is not None:
        found.append(Priced(stand_in, stand_in_gain))

    def value(one: Priced) -> float:
        return float(part.weights @ np.minimum(one.prices, part.penalties)) - one.gain

    return max(found, key=value, default=None)


def _solve(
    centers: Floats, cost: float, course: Course, part: Problem, spared: float
) -> list[Priced]:
    """Return the results before and after the cuts, as time allows. Try to leave `spared` of it."""
    admm = Admm(part, centers, cost, _rank(part.n_clusters), course.max_rank)
    started, size, found = time.perf_counter(), part.n_rows, []
    steps_per_proof = 1 / (_work(part, size, 1) / _work(part, size, 0) - 1)
    for step in range(1, course.n_steps + course.n_cut_steps + 1):
        if step > course.n_steps and (step - course.n_steps - 1) % TUNING.steps_per_search == 0:
            admm.renew_cuts()
        admm.step()
        if step <= course.n_steps:
            proof_seconds = steps_per_proof * (time.perf_counter() - started) / step
        # The first steps gain so much that the later parts must do with less time.
        is_over = time_left() < proof_seconds + spared * (2 * step >= course.n_steps)
        if is_over or step in (course.n_steps, course.n_steps + course.n_cut_steps):
            try:
                stop_if_late(proof_seconds)
            except TimeoutError:
                break
            found.append(priced_part(0.0, part, _duals(admm)))
            if is_over or time_left() - spared < time.perf_counter() - started:
                break  # Cuts gain nothing in less time than the steps so far have taken.
    return found


def _duals(admm: Admm) -> Duals:
    prices, matrix = admm.duals()
    lower = matrix[np.tri(len(matrix), dtype=bool)]
    triangle = np.clip(lower, -MAX_FLOAT16, MAX_FLOAT16).astype(np.float16)
    is_active = admm.cut_multipliers > 0
    multipliers = admm.cut_multipliers[is_active].astype(np.float32)
    return Duals(prices, triangle, admm.scale, admm.cuts[is_active], multipliers)
