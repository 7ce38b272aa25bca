"""Raise the bound on pairs of rows in small steps, for as long as there is work or time.

The rows are dealt into shares, of which each keeps its best proof. Each stage goes over the shares
with a stronger method than the last: the radius bound, the same with better tolls and larger parts,
and ever longer courses of the semidefinite bound. A share that is done raises the bound at once.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._bounds import radius
from skrobust._bounds.partition import solved_parts, stratified_parts
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Allowance
from skrobust._bounds.semidefinite import relaxation
from skrobust._bounds.semidefinite.relaxation import Course
from skrobust._model import Problem, Solution
from skrobust._proofs.means.shares import SharesProof
from skrobust._proofs.parts import Priced, PricedProof
from skrobust._proofs.proof import price_bound
from skrobust._runtime import chunks, out_of_time, task_map


@dataclass(frozen=True)
class Tuning:
    # The work of the effort "tight".
    work: float = 2e10
    # The steps on a part beyond which that effort does not go, however small the problem is.
    tight_steps: int = 80
    # The factor from the work of one course to that of the next. A share has twice so many default
    # parts of the radius bound.
    growth: int = 4
    # Pairs of rows in all semidefinite parts, for each of which the proof holds a byte.
    max_pairs: int = 2**30
    # The pieces in which a stage goes over many shares. Those of one piece run side by side.
    n_pieces: int = 8
    # A stage is given up if it closes less than this share of the gap of the rows that it has met.
    min_progress: float = 0.02


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Share:
    """Some rows as a problem without a budget, their solution, and their best proof so far."""

    problem: Problem
    solution: Solution
    priced: Priced
    proof: PricedProof | None = None

    @property
    def gap(self) -> float:
        return self.solution.objective - price_bound(self.problem, *self.priced)


@dataclass(frozen=True)
class Radii:
    """The radius bound of a share, on parts of a size. Any prices that it has give the tolls."""

    size: int

    def work(self, problem: Problem) -> float:
        return radius.work(problem, self.size)


def steps(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bound after each piece of each stage. The default effort has none."""
    if effort == "auto":
        return
    allowance, solution = Allowance.of(effort, ByEffort(0.0, TUNING.work)), incumbent.solution
    size, unit = radius.part_size(problem), relaxation.TUNING.max_part
    n_shared = max(round(2 * TUNING.growth * size / unit), 1) * unit
    parts = stratified_parts(problem, solution, n_shared, rng)
    # An outlier budget cannot be split among the shares, so they pay its multiplier as a penalty.
    shares = [
        Share(part, own, Priced(np.zeros(part.n_rows), 0.0))
        for part, own in solved_parts(problem.priced(solution), solution, parts)
    ]
    most = max(map(len, parts.rows))
    radii = [Radii(size), Radii(max(math.isqrt(size * most), size)), Radii(most)]
    courses = _courses(problem, shares, allowance, effort)
    for stage in itertools.chain[Radii | Course](radii, courses):
        before, after = 0.0, 0.0
        for piece in chunks(len(shares), len(shares) // TUNING.n_pieces):
            work = sum(stage.work(share.problem) for share in shares[piece])
            if allowance.spent + work > allowance.granted:
                return
            allowance.spent += work
            before += sum(share.gap for share in shares[piece])
            tasks = zip(shares[piece], rng.spawn(len(shares[piece])), strict=True)
            shares[piece] = task_map(partial(_improved, stage), tasks)
            after += sum(share.gap for share in shares[piece])
            priced = parts.joined([share.priced for share in shares])
            proof = SharesProof(parts, [share.proof for share in shares])
            yield Bound(price_bound(problem, *priced), proof)
            if isinstance(stage, Course) and after >= (1 - TUNING.min_progress) * before:
                if stage.n_cut_steps > 0:
                    return
                break


def _courses(
    problem: Problem, shares: list[Share], allowance: Allowance, effort: Effort
) -> Iterator[Course]:
    """Yield courses of growing work, the last of which takes about all that is left."""
    largest = max((share.problem for share in shares), key=lambda part: part.n_rows)
    max_size = max(min(TUNING.max_pairs // problem.n_rows, largest.n_rows), 1)
    limits = largest, max_size, math.inf if effort == "open" else TUNING.tight_steps
    work, last = Course.paid_by(0.0, *limits).work(largest), None
    while True:
        if (left := allowance.left / len(shares)) < (1 + TUNING.growth / 2) * work:
            work = max(left, work / 2)
        if (course := Course.paid_by(work, *limits)) == last:
            return
        # Centres fit a part better than the whole, by about the share of its rows that they are.
        loss = problem.most_clusters * (1 / min(course.size, problem.n_rows) - 1 / problem.n_rows)
        if sum(one.gap - loss * one.solution.objective for one in shares) > 0:
            yield course
        elif last is not None and course.size == last.size:
            return
        work, last = TUNING.growth * work, course


def _improved(stage: Radii | Course, task: tuple[Share, np.random.Generator]) -> Share:
    """Return the share with the stage's proof, if that comes in time and is better."""
    share, rng = task
    if share.solution.objective > 0 and not out_of_time():
        with suppress(TimeoutError):
            if isinstance(stage, Course):
                proof, priced = stage.proven(share.problem, share.solution, rng)
            else:
                prices = share.priced.prices if share.proof else None
                proof, priced = radius.on_parts(
                    share.problem, share.solution, rng, stage.size, prices
                )
            found = replace(share, proof=proof, priced=priced)
            return found if found.gap < share.gap else share
    return share
