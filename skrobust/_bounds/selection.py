"""The table of bounding methods, and the scheduler that shares the work among them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._bounds import (
    blocks,
    covering,
    fixed_centers,
    line,
    loads,
    neighbors,
    prototypes,
    radius,
    reduced,
    spectral,
)
from skrobust._bounds.continuous_lp import column_generation, planning
from skrobust._bounds.medians import all_points, grid, on_rows, single
from skrobust._bounds.per_cluster import means as cluster_means
from skrobust._bounds.per_cluster import sites as cluster_sites
from skrobust._bounds.proof import CLOSED, Bound, Effort, Incumbent
from skrobust._bounds.rounds import SECOND, default_work
from skrobust._bounds.semidefinite import relaxation, stages
from skrobust._bounds.site_lp import all_sites, own_rows
from skrobust._bounds.site_tree import branch_and_bound
from skrobust._model import Problem
from skrobust._proofs.line import LineProof
from skrobust._proofs.means.continuous import ContinuousProof
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.means.per_cluster import ClusterMeansProof
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.means.semidefinite import SemidefiniteProof
from skrobust._proofs.means.shares import SharesProof
from skrobust._proofs.means.spectral import SpectralProof
from skrobust._proofs.medians import boxes
from skrobust._proofs.medians.grid import GridProof
from skrobust._proofs.medians.on_rows import OnRowsProof
from skrobust._proofs.medians.single import SingleProof
from skrobust._proofs.proof import Proof, TrivialProof
from skrobust._proofs.prototypes import PrototypesProof
from skrobust._proofs.reductions.copies import CopiesProof
from skrobust._proofs.reductions.distinct_rows import DistinctRowsProof
from skrobust._proofs.reductions.fixed_centers import FixedCentersProof
from skrobust._proofs.reductions.free_centers import FreeCentersProof
from skrobust._proofs.reductions.sphere import SphereProof
from skrobust._proofs.sites.covering import CoveringProof
from skrobust._proofs.sites.lp import SiteProof
from skrobust._proofs.sites.own_rows import OwnRowsProof
from skrobust._proofs.sites.per_cluster import ClusterSitesProof
from skrobust._proofs.sites.tree import SiteTreeProof
from skrobust._runtime import out_of_time, warn


@dataclass(frozen=True)
class Method:
    """A way to find a `proof`, whose class says which problems it is for and how strong it is.

    `find` returns a bound, or None at once if the effort does not pay for it. If it can share the
    time with other methods, it yields a bound after each piece of work instead. `typical_best`
    gives the share of the cost that the method seldom exceeds. The method is skipped once a
    stronger kind of proof has reached that share. A method that `is_reduction` turns the problem
    into an equivalent one, and solves that or runs all methods on it, so no other follows it.
    Under "open", a method waits until the others have had its `first_work`, or have ended.
    """

    proof: type[Proof]
    find: Callable[
        [Problem, Incumbent, Effort, np.random.Generator], Bound | Iterator[Bound] | None
    ]
    typical_best: Callable[[Problem], float] = lambda problem: 0.0
    is_reduction: bool = False
    first_work: Callable[[Problem, Incumbent], float] = lambda problem, incumbent: 0.0

    def is_promising(self, problem: Problem, best: Bound, cost: float) -> bool:
        if not self.proof.scope.covers(problem.traits):
            return False
        return (
            best.proof.strength <= self.proof.strength
            or best.value < self.typical_best(problem) * cost
        )

    def steps(
        self, problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
    ) -> Iterator[Bound]:
        found = self.find(problem, incumbent, effort, rng)
        if found is not None:
            yield from [found] if isinstance(found, Bound) else found


@dataclass(eq=False)
class Run:
    """A method under way: its best `value`, and the `gain` and the `work` of its last steps."""

    method: Method
    steps: Iterator[Bound]
    first_work: float = 0.0
    value: float = 0.0
    gain: float = 0.0
    work: float = 0.0

    def prospect(self, work: float) -> float:
        """Return the value after so much more work at the recent rate, or inf if it has none."""
        if work < self.first_work:
            return -math.inf
        return self.value + work * self.gain / self.work if self.work > 0 else math.inf

    def add(self, value: float, work: float) -> None:
        """Count a step. Earlier steps then count half as much."""
        rise = max(value - self.value, 0.0)
        self.value, self.gain = self.value + rise, self.gain / 2 + rise
        self.work = self.work / 2 + work


def _next_unless_failed(steps: Iterator[Bound]) -> Bound | None:
    """Return a method's next bound, but warn and return None if its arithmetic fails.

    A ValueError or an IndexError is taken for such a failure only if NumPy has met an overflow or
    an invalid operation before it. Otherwise it is a mistake in the code, and is raised.
    """
    faults = []

    def note(kind: str, flag: int) -> None:
        faults.append(kind)
        warn(f"{kind} encountered in the search for a bound", RuntimeWarning)

    try:
        with np.errstate(all="call", under="ignore", call=note):
            found = next(steps, None)
        if found is None or found.value < np.inf:
            return found
        reason = f"its value is {found.value}"
    except (ArithmeticError, IndexError, ValueError) as error:
        if not (faults or isinstance(error, ArithmeticError | np.linalg.LinAlgError)):
            raise
        reason = str(error)
    warn(
        f"A method for the lower bound failed numerically ({reason}), and was left out. The "
        "solution and the bound are valid, but the gap may be larger.",
        RuntimeWarning,
    )
    return None


def find_bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Return the best bound that `effort` pays for. Each starts with all that "auto" does."""
    best = improve(Bound(0.0, TrivialProof()), problem, incumbent, "auto", rng)
    return best if effort == "auto" else improve(best, problem, incumbent, effort, rng)


def improve(
    best: Bound, problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Run the promising methods at one effort, and return the best of their bounds and `best`.

    Each takes a first step. Every further step goes to the one that would be highest if it rose at
    its recent rate for as much work as all have done so far. Under "open" that work is timed, and
    the strongest methods start. Otherwise it is what the methods count, so the clock decides
    nothing: one that counts none runs to its end, and the others stop at the default work.
    """
    is_open, spent = effort == "open", 0.0
    methods = sorted(METHODS, key=lambda method: -method.proof.strength * is_open)
    runs = [Run(method, method.steps(problem, incumbent, effort, rng)) for method in methods]
    for run in runs:
        if is_open and run.method.proof.scope.covers(problem.traits):
            run.first_work = run.method.first_work(problem, incumbent)
    while runs and not out_of_time():
        cost, started = incumbent.solution.objective, time.perf_counter()
        if best.value >= (incumbent.goal if is_open else cost * (1 - CLOSED)):
            break
        run = max(runs, key=lambda run: run.prospect(spent))
        is_wanted = run.method.is_promising(problem, best, cost) and run.value < incumbent.goal
        is_paid = run.work == 0 or effort != "auto" or spent < default_work(problem)
        if not (is_wanted and is_paid) or (found := _next_unless_failed(run.steps)) is None:
            runs.remove(run)
            continue
        work = SECOND * (time.perf_counter() - started) if is_open else found.work
        run.add(found.value, work)
        spent += work
        incumbent.report(found.proof.method, found.value)
        best = found if found.value > best.value else best
        if run.method.is_reduction:
            break
    return best


# The methods run in this order. Some reduce the problem to another, and call `find_bound` on that.
METHODS = [
    Method(CoveringProof, covering.bound),
    Method(LineProof, line.bound, is_reduction=True),
    Method(blocks.BlocksProof, partial(blocks.bound, find_bound)),
    Method(FixedCentersProof, partial(fixed_centers.bound, find_bound)),
    Method(SphereProof, partial(reduced.by_unit_rows, find_bound)),
    Method(DistinctRowsProof, partial(reduced.by_distinct_rows, find_bound), is_reduction=True),
    Method(SingleProof, single.bound),
    Method(GridProof, partial(grid.bound, find_bound), is_reduction=True),
    Method(ClusterSitesProof, cluster_sites.steps),
    Method(ClusterMeansProof, cluster_means.bound),
    Method(SiteProof, all_sites.steps),
    Method(SiteTreeProof, branch_and_bound.bound),
    Method(CopiesProof, partial(loads.bound, find_bound), loads.typical_best),
    Method(
        FreeCentersProof,
        partial(reduced.by_free_centers, find_bound),
        lambda _: reduced.FREE_CENTERS_BEST,
    ),
    Method(OwnRowsProof, own_rows.bound, own_rows.typical_best),
    Method(boxes.BoxesProof, all_points.steps),
    Method(PrototypesProof, prototypes.bound),
    Method(OnRowsProof, on_rows.steps, on_rows.typical_best),
    Method(SpectralProof, spectral.bound, lambda problem: 1.0),
    Method(ContinuousProof, column_generation.steps, first_work=planning.first_work),
    Method(RadiusProof, radius.bound, radius.typical_best),
    Method(NeighborsProof, neighbors.bound, lambda problem: 1.0),
    Method(SemidefiniteProof, relaxation.bound, relaxation.typical_best),
    Method(SharesProof, stages.steps, relaxation.typical_best),
]
