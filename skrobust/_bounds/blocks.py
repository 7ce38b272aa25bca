"""The bound of a problem in blocks, which is the sum of a bound for each block.

Any centres for the whole problem are also centres for each block. So the optimum of the whole is at
least the sum of the blocks' optima, if each block may choose all its centres anew.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrobust._bounds.proof import MARGIN, Bound, Effort, Finder, Incumbent, Proof, Strength
from skrobust._model import Penalties, Problem, Scope, Trait
from skrobust._runtime import running, time_left
from skrobust._typing import Centers


@dataclass(frozen=True)
class BlocksProof(Proof):
    """The name of the method that gave most of the sum. The blocks' duals are not kept."""

    main_method: str
    scope = Scope(Trait.BLOCKS, Trait.MEANS | Trait.OUTLIERS | Trait.FIXED_CENTERS)
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return self.main_method

    def value(self, problem: Problem) -> float:
        raise ValueError("A bound on blocks keeps no duals.")


def bound(
    find_bound: Finder, problem: Any, incumbent: Any, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Return the sum of the bounds of a `BlockProblem`'s blocks.

    An outlier budget cannot be split among the blocks. So it is relaxed: every row may pay the
    budget's Lagrangian multiplier as a penalty, and the multiplier times the budget is subtracted.
    """
    totals, cut = incumbent.solution, incumbent.solution.cuts[0]
    cap, refund = (np.inf, 0.0) if cut is None else (cut.threshold, cut.threshold * problem.budget)
    shared = {"find_bound": find_bound, "centers": totals.centers, "cap": cap, "effort": effort}
    # The blocks take turns on the workers, so each may use only its share of the time.
    shared |= {"target_gap": incumbent.target_gap, "seconds": time_left() / len(problem.blocks)}
    shares: dict[str, float] = {}
    for value, method in problem.map(_block_bound, problem.seeds(rng), **shared):
        shares[method] = shares.get(method, 0.0) + value
    total, method = sum(shares.values()), max(shares, key=shares.__getitem__)
    return Bound(total - refund - MARGIN * (total + refund), BlocksProof(method))


def _block_bound(
    problem: Problem,
    seed: int,
    find_bound: Finder,
    centers: Centers,
    cap: float,
    effort: Effort,
    target_gap: float,
    seconds: float,
) -> tuple[float, str]:
    """Return the bound of a block in which no row pays more than `cap`, and the method's name."""
    problem = replace(problem, constraint=Penalties(np.minimum(problem.penalties, cap)))
    found = None
    if problem.n_rows > problem.n_clusters - len(problem.fixed):
        incumbent = Incumbent(problem.evaluate(centers), None, target_gap)
        with running(1, time_limit=min(seconds, time_left())):
            found = find_bound(problem, incumbent, effort, np.random.default_rng(seed))
    return (0.0, "trivial") if found is None else (float(found.value), found.proof.method)
