"""Find the duals of the semidefinite bound by ADMM, on as many rows as the default pays for."""

import bisect
import math
import time
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from skrobust._bounds import radius
from skrobust._bounds.partition import solved_parts, stratified_parts
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.rounds import default_work
from skrobust._bounds.semidefinite.admm import Admm
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Solution, Trait
from skrobust._model.geometry.euclidean import row_width
from skrobust._proofs.means.semidefinite import Duals, SemidefiniteProof, priced_part
from skrobust._proofs.means.shares import SharesProof
from skrobust._proofs.parts import Parts, Priced, PricedProof
from skrobust._proofs.proof import price_bound
from skrobust._runtime import out_of_time, time_left
from skrobust._typing import Floats

# Multipliers are stored in float16, which holds values up to a little more than this.
MAX_FLOAT16 = 6e4


@dataclass(frozen=True)
class Tuning:
    # This bound's multiple of the default work, and the same for prototypes, whose radius bound is
    # weaker. Where the shortest course needs more, only a share of the rows takes it. That share
    # falls evenly in the logarithm of the work, to nothing at `fading` times as much.
    work_factor: float = 1.8
    mixed_factor: float = 7.0
    fading: float = 3.5
    # A smaller share gains two or three points of the gap, and would still take half of that work.
    min_share: float = 0.25
    # The rows of a part in the shortest course, in all and for each centre, and its steps. Smaller
    # parts are hardly quicker, and lose most of what the relaxation gains over the radius bound.
    min_part: Size = field(default=Size(160, 10))
    n_steps: int = 8
    # The most steps without cuts, after which only cuts gain. And those between two searches.
    plain_steps: int = 16
    steps_per_search: int = 4
    # Rows of a part, so that one decomposition is quick enough for Ctrl-C.
    max_part: int = 2048
    # The rank of ADMM's low-rank matrix, besides two for each centre, and the factor by which it
    # may grow.
    extra_rank: int = 10
    rank_growth: int = 5
    # The share of the cost that this bound seldom exceeds, and the same with categories or gaps.
    typical_best: float = 0.98
    typical_mixed: float = 0.85
    # The work for an entry of the matrix, in each step and once, for an entry of the small
    # eigenproblem, and for a multiply-add. A step with cuts takes `cut_factor` times a plain one.
    entry_work: int = 5
    setup_work: int = 30
    basis_work: int = 200
    product_work: float = 0.085
    cut_factor: int = 2
    # The work of a step's calls from Python.
    step_work: int = 250_000


TUNING = Tuning()


@dataclass(frozen=True)
class Course:
    """The most rows of a part, and the steps on each: without cuts, and then with them."""

    size: int
    n_steps: int
    n_cut_steps: int = 0

    @classmethod
    def paid_by(cls, work: float, problem: Problem, max_size: int, max_steps: float) -> "Course":
        """Return the longest course that some work pays for, or else the shortest.

        The parts and the steps grow together, which gains about the most for the work.
        """
        least = TUNING.min_part(problem.most_clusters)

        def course(length: int) -> Course:
            n_steps = int(min(TUNING.n_steps * (1 + length / least) / 2, max_steps))
            n_plain, size = min(n_steps, TUNING.plain_steps), min(length, max_size, TUNING.max_part)
            n_searches = (n_steps - n_plain) // TUNING.steps_per_search
            return cls(size, n_plain, n_searches * TUNING.steps_per_search)

        lengths = range(least, 2**30)
        n_paid = bisect.bisect(lengths, work, key=lambda length: course(length).work(problem))
        return course(lengths[max(n_paid - 1, 0)])

    def work(self, problem: Problem) -> float:
        size, width = min(self.size, problem.n_rows), row_width(problem.geometry.X)
        rank = min(_rank(problem.most_clusters), size)
        step = size * TUNING.entry_work + (size + rank) * rank * TUNING.product_work
        step += (TUNING.basis_work * rank**2 + TUNING.step_work) / size
        once = size * (TUNING.setup_work + TUNING.product_work * (size + width))
        n_steps = self.n_steps + TUNING.cut_factor * self.n_cut_steps
        return problem.n_rows * (n_steps * step + once)

    def proven(
        self, problem: Problem, solution: Solution, rng: np.random.Generator
    ) -> tuple[PricedProof, Priced]:
        """Return the proof for a problem without a budget, or raise a TimeoutError."""
        parts = stratified_parts(problem, solution, self.size, rng)
        solve = partial(_solve, solution.centers, solution.objective / len(parts.rows), self)
        duals, found = zip(*parts.map(solve, problem, 1), strict=True)
        return SemidefiniteProof(parts, list(duals)), parts.joined(list(found))


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the default bound, on parts that are as large as its work pays for.

    If it cannot pay even for the smallest, only a share of the rows gets duals, and the others get
    radius prices. So the bound passes into the radius bound without a jump.
    """
    if effort != "auto":
        return None
    solution, n_rows = incumbent.solution, problem.n_rows
    factor = TUNING.mixed_factor if Trait.PROTOTYPES in problem.traits else TUNING.work_factor
    work = factor * default_work(problem)
    course = Course.paid_by(work, problem, n_rows, TUNING.plain_steps)
    n_parts = -(-n_rows // course.size)
    share = 1 - math.log(course.work(problem) / work, TUNING.fading)
    if share < TUNING.min_share or (n_solved := min(round(share * n_parts), n_parts)) == 0:
        return None
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    relaxed = problem.priced(solution)
    try:
        if n_solved == n_parts:
            proof, priced = course.proven(relaxed, solution, rng)
        else:
            proof, priced = _on_share(relaxed, solution, course, n_solved, rng)
    except TimeoutError:
        return None
    return Bound(price_bound(problem, *priced), proof)


def typical_best(problem: Problem) -> float:
    """Return the share of the cost that this bound seldom exceeds, less in few dimensions."""
    if Trait.PROTOTYPES in problem.traits:
        return TUNING.typical_mixed
    return min(TUNING.typical_best, 1 - 1 / problem.geometry.X.shape[1] ** 2)


def _on_share(
    problem: Problem, solution: Solution, course: Course, n_solved: int, rng: np.random.Generator
) -> tuple[PricedProof, Priced]:
    """Take the course on some of the parts, and price the rows of all the others together."""
    rows = stratified_parts(problem, solution, course.size, rng).rows
    others = np.sort(np.concatenate(rows[n_solved:]))
    shares = Parts([*rows[:n_solved], others], problem.n_rows)
    *solved, rest = solved_parts(problem, solution, shares)
    found = [course.proven(*part, rng) for part in solved] + [radius.on_parts(*rest, rng)]
    proofs, priced = zip(*found, strict=True)
    return SharesProof(shares, list(proofs)), shares.joined(list(priced))


def _rank(n_clusters: int) -> int:
    return 2 * n_clusters + TUNING.extra_rank


def _solve(centers: Floats, cost: float, course: Course, part: Problem) -> tuple[Duals, Priced]:
    """Return a part's duals, early if time is short. Raise a TimeoutError if it has run out."""
    if out_of_time():
        raise TimeoutError
    rank, started = _rank(part.n_clusters), time.perf_counter()
    admm = Admm(part, centers, cost, rank, TUNING.rank_growth * rank)
    for step in range(course.n_steps + course.n_cut_steps):
        if step >= course.n_steps and (step - course.n_steps) % TUNING.steps_per_search == 0:
            admm.renew_cuts()
        admm.step()
        if step < course.n_steps:  # The proof takes about as long as the shortest course.
            proof_seconds = TUNING.n_steps * (time.perf_counter() - started) / (step + 1)
        if time_left() < proof_seconds:
            if 2 * step < TUNING.n_steps:  # The first steps do not yet beat the radius bound.
                raise TimeoutError
            break
    duals = _duals(admm)
    return duals, priced_part(0.0, part, duals)


def _duals(admm: Admm) -> Duals:
    prices, matrix = admm.duals()
    lower = matrix[np.tri(len(matrix), dtype=bool)]
    triangle = np.clip(lower, -MAX_FLOAT16, MAX_FLOAT16).astype(np.float16)
    is_active = admm.cut_multipliers > 0
    multipliers = admm.cut_multipliers[is_active].astype(np.float32)
    return Duals(prices, triangle, admm.scale, admm.cuts[is_active], multipliers)
