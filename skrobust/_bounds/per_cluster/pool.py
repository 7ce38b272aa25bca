"""What the ascents for sites and for free centres share: their pool, work and first prices."""

from dataclasses import dataclass, field

from skrobust._bounds import dual_ascent
from skrobust._bounds.proof import ByEffort, Effort
from skrobust._bounds.rounds import Allowance
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Solution
from skrobust._proofs.sites.per_cluster import Kinds
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # What each effort pays for, in rows that a cluster of one kind visits at one place.
    work: ByEffort[int] = field(default=ByEffort(auto=2**28, tight=2**32))
    # Places in the pool.
    size: Size = field(default=Size(84, 18))


TUNING = Tuning()


def pool_size(problem: Problem) -> int:
    return TUNING.size(problem.n_clusters)


def allowance_for(
    kinds: Kinds, effort: Effort, n_pooled: int, n_priced: int = 0
) -> Allowance | None:
    """Return what `effort` pays for, or None if that ends before progress could be judged.

    Each step visits `n_pooled` places, and each round `n_priced` more.
    """
    tuning, allowance = dual_ascent.TUNING, Allowance(TUNING.work[effort])
    n_rounds = tuning.patience.auto.warm_up + tuning.patience.auto.n_rounds
    visits = (tuning.n_steps * n_pooled + n_priced) * len(kinds.ranges) * len(kinds.demands)
    return allowance if n_rounds * visits <= allowance.granted else None


def first_prices(problem: Problem, solution: Solution, demands: Floats) -> Floats:
    """Return the rows' reduced costs in a solution, raised so that every cluster gains."""
    prices = solution.costs + solution.objective / problem.total_weight
    if solution.multipliers is None:
        return prices
    return prices - solution.multipliers[solution.labels] * demands / problem.weights
