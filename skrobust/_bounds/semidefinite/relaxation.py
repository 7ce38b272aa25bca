"""Find the duals of the semidefinite bound, by rounds of ADMM on ever larger parts."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skrobust._assign import assign
from skrobust._bounds import radius
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.semidefinite.admm import Admm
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
from skrobust._proofs.proof import (
    stop_if_late,
)
from skrobust._runtime import out_of_time, thread_map, time_left
from skrobust._typing import Floats

# Multipliers are stored in float16, which holds values up to a little more than this.
MAX_FLOAT16 = 6e4


@dataclass(frozen=True)
class Tuning:
    # The steps of ADMM and the work, in about nanoseconds, of each round. A round takes the largest
    # parts that its work pays for. The first "tight" one is short, so that a time limit leaves a
    # useful bound.
    rounds: ByEffort[tuple[tuple[int, float], ...]] = field(
        default=ByEffort(auto=((15, 1.5e8),), tight=((20, 2e9), (80, 2e10)))
    )
    # The steps and the most work of a round on the smallest parts, which "tight" runs if no other
    # fits.
    last_resort: tuple[int, float] = (20, 2e11)
    # The work of the first "open" round, and the factor by which each next one has more. A round
    # takes all the time left if that pays for less than `last_growth` times its work.
    first_work: float = 1e9
    growth: int = 8
    last_growth: int = 6
    # The steps of an "open" round without cuts, those with cuts that may follow, and the steps
    # between two searches for cuts.
    plain_steps: int = 15
    cut_steps: int = 40
    steps_per_search: int = 5
    # Once parts are as large as they get, each round has `step_growth` times the steps with cuts,
    # until one closes less than the share `min_progress` of the gap.
    step_growth: int = 4
    min_progress: float = 0.05
    # The work of a step with cuts, in plain steps.
    cut_work: int = 3
    # Rows for each centre, below which larger parts gain more for their work than cuts do.
    cut_rows_per_center: int = 30
    # In an "open" round the basis may grow to this multiple of its first rank.
    rank_growth: int = 5
    # The speed of the machine is seen from `n_probes` products of square matrices of `probe_rows`.
    # `probe_rate` of their multiply-adds take as long as a unit of work. That errs on the slow
    # side, since spare time goes to cuts, but a part that is not reached loses much.
    n_probes: int = 32
    probe_rows: int = 384
    probe_rate: int = 95
    # Rows of a part, in all and for each centre. Smaller parts lose more than the relaxation gains
    # over the radius bound. "open", whose basis may grow, needs only half as many for each centre.
    min_part: int = 128
    rows_per_center: int = 20
    # Rows of a part. One decomposition must be quick enough for Ctrl-C.
    max_part: int = 2048
    # Pairs of rows in all parts. The proof holds a byte for each.
    max_pairs: int = 2**28
    # The rank of ADMM's low-rank matrix, for each centre and besides. A fractional solution needs
    # more than one dimension for each cluster.
    rank_per_center: int = 2
    extra_rank: int = 10
    # The shares of the cost that this bound seldom exceeds, with up to `few_features` columns and
    # with more.
    few_features: int = 4
    best_with_few: float = 0.9
    best_with_many: float = 0.98
    # The model of the work. In nanoseconds, an entry of the matrix takes `entry_work` in each step
    # and `setup_work` once, and an entry of the small eigenproblem takes `basis_work`.
    entry_work: int = 2
    setup_work: int = 30
    basis_work: int = 100
    # Multiply-adds in a nanosecond: in products with the basis, in distances, and in the full
    # decomposition.
    product_rate: int = 10
    distance_rate: int = 8
    eigenvalue_rate: int = 16
    # The same in orthogonalising the basis. The fixed efforts count 1, to stay cheap with large k.
    basis_rate: int = 6


TUNING = Tuning()


@dataclass(frozen=True)
class Plan:
    """The steps on each part without cuts and then with them, and how far the basis may grow."""

    n_steps: int
    n_cut_steps: int = 0
    max_rank: int = 0


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the semidefinite bound, if the effort pays for parts of a useful size."""
    if effort == "open":
        return _open_bound(problem, incumbent, rng)
    solution, found = incumbent.solution, []
    for size, n_steps in _rounds(problem, effort):
        parts = stratified_parts(problem, solution, size, rng)
        found.append(on_parts(problem, solution, parts, Plan(n_steps)))
    return max(filter(None, found), key=lambda one: one.value, default=None)


def typical_best(problem: Problem) -> float:
    """Return the share of the cost that this bound seldom exceeds, less in few dimensions."""
    has_few = problem.geometry.X.shape[1] <= TUNING.few_features
    return TUNING.best_with_few if has_few else TUNING.best_with_many


def on_parts(
    problem: Problem,
    solution: Solution,
    parts: Parts,
    plan: Plan,
    stand_ins: tuple[float, list[Floats | None]] | None = None,
    shares_time: bool = False,
) -> Bound | None:
    """Return the bound after the plan's steps on each part, or None if time ran out.

    `stand_ins` are an opening cost and radius prices, for parts that get no duals or worse ones.
    With `shares_time`, each part stops early enough to leave the later ones their share.
    """
    n_parts = len(parts.rows)
    opening_cost, radius_prices = stand_ins or (0.0, [None] * n_parts)
    seconds = time_left() if shares_time and time_left() < math.inf else 0.0
    spared = [seconds * (n_parts - 1 - number) / n_parts for number in range(n_parts)]
    stand_in_gain = opening_cost * problem.most_clusters
    solve = partial(_best_of, solution.centers, solution.objective / n_parts, plan, stand_in_gain)
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    solved = parts.map(solve, problem.priced(solution), 1, spared, radius_prices)
    found = [result for result in solved if result is not None]
    if len(found) < n_parts:
        return None
    proof = SemidefiniteProof(parts, [result.duals for result in found], opening_cost)
    return Bound(total_bound(problem, parts, found), proof)


def _open_bound(whole: Problem, incumbent: Incumbent, rng: np.random.Generator) -> Bound | None:
    """Run ever longer rounds, until the goal is met, the time is up or no better round is left."""
    problem, solution = merge_duplicates(whole), incumbent.solution
    if problem is not whole:
        solution = assign(problem, solution.centers)
    n_rows, k, cost = problem.n_rows, problem.most_clusters, incumbent.solution.objective
    smallest = min(max(TUNING.min_part, TUNING.rows_per_center * k // 2), n_rows)
    sizes = np.arange(smallest, min(TUNING.max_part, n_rows) + 1)
    if len(sizes) == 0 or solution.objective == 0:
        return None
    copies = sum(map(len, stratified_parts(problem, solution, smallest, rng).rows)) / n_rows
    best, last, work, is_last = None, (0, 0), TUNING.first_work, False
    while not (is_last or out_of_time() or (best and best.value >= incumbent.goal)):
        affordable = _affordable_work() / copies
        is_last = affordable < TUNING.last_growth * work
        n_cut_steps, size = _open_round(problem, sizes, affordable if is_last else work)
        work, fits = work * TUNING.growth, size > 0
        is_repeat = last[0] > 0 and last[1] == sizes[-1]
        if is_repeat:
            n_cut_steps, size = TUNING.step_growth * last[0], last[1]
        elif is_last and not fits and best is None:
            # Only some parts will be done. At this size the others lose nothing to the default.
            size = int(np.clip(radius.part_size(problem, "auto"), sizes[0], sizes[-1]))
        if (n_cut_steps, size) <= last:
            continue
        last = n_cut_steps, size
        if is_last and fits:  # Any time that a part has left goes to cuts.
            n_cut_steps = max(n_cut_steps, TUNING.step_growth * TUNING.cut_steps)
        parts = stratified_parts(problem, solution, size, rng)
        is_timed = time_left() < math.inf
        stand_ins = radius.price_parts(problem, solution, parts, rng) if is_timed else None
        plan = Plan(TUNING.plain_steps, n_cut_steps, TUNING.rank_growth * _rank(k))
        found = on_parts(problem, solution, parts, plan, stand_ins, shares_time=fits)
        if found is None:
            break
        if is_repeat and best is not None:
            is_last |= found.value - best.value <= TUNING.min_progress * (cost - best.value)
        if best is None or found.value > best.value:
            assert isinstance(found.proof, SemidefiniteProof)
            best = Bound(found.value, replace(found.proof, is_merged=problem is not whole))
            incumbent.report(best.proof.method, best.value)
    return best


def _open_round(problem: Problem, sizes: NDArray, work: float) -> tuple[int, int]:
    """Return the steps with cuts, and the size of the parts, or 0 if the work pays for none."""
    n_steps = TUNING.plain_steps + TUNING.cut_work * TUNING.cut_steps
    with_cuts = sizes[_work(problem, sizes, n_steps) <= work].max(initial=0)
    if with_cuts >= min(TUNING.cut_rows_per_center * problem.most_clusters, sizes[-1]):
        return TUNING.cut_steps, int(with_cuts)
    return 0, int(sizes[_work(problem, sizes, TUNING.plain_steps) <= work].max(initial=0))


def _affordable_work() -> float:
    """Return the work that all threads can do in the time left, at the speed that they have now."""
    if time_left() == math.inf:
        return math.inf
    matrix, started = np.ones((TUNING.probe_rows,) * 2, np.float32), time.perf_counter()
    thread_map(lambda _: (matrix @ matrix)[0, 0], range(TUNING.n_probes))
    work = TUNING.n_probes * TUNING.probe_rows**3 / TUNING.probe_rate
    return work * time_left() / (time.perf_counter() - started)


def _rounds(problem: Problem, effort: Effort) -> list[tuple[int, int]]:
    """Return the size of the parts and the number of steps of each round."""
    n_rows = problem.n_rows
    smallest = min(max(TUNING.min_part, TUNING.rows_per_center * problem.most_clusters), n_rows)
    sizes = np.arange(smallest, min(TUNING.max_part, TUNING.max_pairs // n_rows, n_rows) + 1)
    rounds = []
    for n_steps, work in TUNING.rounds[effort]:
        affordable = sizes[_work(problem, sizes, n_steps, basis_rate=1) <= work]
        if len(affordable) > 0:
            rounds.append((int(affordable[-1]), n_steps))
    if effort == "tight" and not rounds and len(sizes) > 0:
        n_steps, work = TUNING.last_resort
        if _work(problem, sizes[:1], n_steps, basis_rate=1)[0] <= work:
            rounds.append((smallest, n_steps))
    return rounds


def _work(
    problem: Problem, sizes: NDArray, n_steps: int, basis_rate: int = TUNING.basis_rate
) -> Floats:
    """Return the work for parts of each size, in units of about a nanosecond."""
    rank = np.minimum(_rank(problem.most_clusters), sizes)
    step = sizes * (TUNING.entry_work + rank / TUNING.product_rate) + rank**2 / basis_rate
    step += TUNING.basis_work * rank**2 / sizes
    distance = row_width(problem.geometry.X) / TUNING.distance_rate
    once = sizes * (TUNING.setup_work + sizes / TUNING.eigenvalue_rate + distance)
    return problem.n_rows * (n_steps * step + once)


def _rank(n_clusters: int) -> int:
    return TUNING.rank_per_center * n_clusters + TUNING.extra_rank


def _best_of(
    centers: Floats,
    cost: float,
    plan: Plan,
    stand_in_gain: float,
    part: Problem,
    spared: float,
    stand_in: Floats | None,
) -> Priced | None:
    """Return the best prices for a part. The first steps, and the first with cuts, lose ground."""
    found = [] if out_of_time() else _solve(centers, cost, plan, part, spared)
    if stand_in is not None:
        found.append(Priced(stand_in, stand_in_gain))

    def value(one: Priced) -> float:
        return float(part.weights @ np.minimum(one.prices, part.penalties)) - one.gain

    return max(found, key=value, default=None)


def _solve(centers: Floats, cost: float, plan: Plan, part: Problem, spared: float) -> list[Priced]:
    """Return the results before and after the cuts, as time allows. Try to leave `spared` of it."""
    admm = Admm(part, centers, cost, _rank(part.n_clusters), plan.max_rank)
    started, size, found = time.perf_counter(), np.array([part.n_rows]), []
    steps_per_proof = 1 / (_work(part, size, 1)[0] / _work(part, size, 0)[0] - 1)
    for step in range(1, plan.n_steps + plan.n_cut_steps + 1):
        if step > plan.n_steps and (step - plan.n_steps - 1) % TUNING.steps_per_search == 0:
            admm.renew_cuts()
        admm.step()
        if step <= plan.n_steps:
            proof_seconds = steps_per_proof * (time.perf_counter() - started) / step
        # The first steps gain so much that the later parts must do with less time.
        is_over = time_left() < proof_seconds + spared * (2 * step >= plan.n_steps)
        if is_over or step in (plan.n_steps, plan.n_steps + plan.n_cut_steps):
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
