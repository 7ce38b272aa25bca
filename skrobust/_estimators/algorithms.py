"""The table of what `algorithm` may name: which problems each takes, and which parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skrobust._estimators.parameters import require
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._papers import running
from skrobust._search.iterated import Settings
from skrobust._search.selection import Search
from skrobust._search.starts import Start

# The parameters that only some algorithms read, with the values that mean "not given".
OPTIONAL = {
    "max_iter": 300,
    "tol": 1e-4,
    "max_no_improvement": "auto",
    "swap_size": 1,
    "epsilon": None,
}
# How a user brings about each trait, for error messages.
CAUSES = {
    Trait.SITES: "centres among rows or sites (another metric than 'euclidean', or candidates)",
    Trait.PENALTIES: "penalties",
    Trait.OUTLIER_BUDGET: "n_outliers",
    Trait.FIXED_CENTERS: "fixed_centers",
    Trait.BLOCKS: "a Dask array",
}


@dataclass(frozen=True)
class Algorithm:
    """A value of `algorithm`.

    Attributes
    ----------
    allows : the traits of the problems that it takes.
    reads : those of the `OPTIONAL` parameters that it uses.
    run : a paper's method. It gets a problem, a start, a generator, and as keywords the
        parameters that it reads and `k`, the number of centres that its guarantee is for.
    """

    allows: Trait
    reads: tuple[str, ...] = ()
    run: Callable[..., Solution] | None = None

    def check(self, name: str, traits: Trait) -> None:
        """Raise a ValueError unless it takes a problem with these traits."""
        for trait in Scope(Trait.NONE, self.allows).excess(traits):
            raise ValueError(
                f"algorithm must be another than {name!r} with {CAUSES[trait]}: use algorithm='auto'."
            )

    def options(self, name: str, params: Any) -> dict[str, Any]:
        """Return `algorithm_params`, checked."""
        require(isinstance(params, dict | None), "algorithm_params", params, "a dict or None")
        require(not params, "algorithm_params", params, f"empty with algorithm={name!r}")
        return {}

    def searches(self, **options: Any) -> list[Search] | None:
        """Return the table of searches that runs this method alone, or None for the usual one."""
        if self.run is None:
            return None
        scope = Scope(Trait.NONE, self.allows & ~Trait.FIXED_CENTERS)
        return [Search(scope, partial(_run, partial(self.run, **options)))]


def _run(
    run: Callable[..., Solution],
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    return run(problem, start, rng)


def _primal_dual(problem: Problem, start: Start, rng: np.random.Generator, k: int) -> Solution:
    return running.run_primal_dual(problem, rng)


def _local_search(
    problem: Problem,
    start: Start,
    rng: np.random.Generator,
    k: int,
    swap_size: int,
    epsilon: float | None = None,
) -> Solution:
    return running.run_local_search(problem, start, swap_size, rng, epsilon)


def _rounding(
    name: str, problem: Problem, start: Start, rng: np.random.Generator, k: int
) -> Solution:
    from dataclasses import replace

    return running.run_rounding(replace(problem, n_clusters=k), problem.n_clusters, name, rng)


def _reduction(problem: Problem, start: Start, rng: np.random.Generator, k: int) -> Solution:
    return running.run_reduction(problem)


_ANY_GEOMETRY = Trait.MEANS | Trait.SITES
# Fixed centres become penalties, so a method that takes those takes them too.
_WITH_PENALTIES = _ANY_GEOMETRY | Trait.PENALTIES | Trait.FIXED_CENTERS

ALGORITHMS = {
    "auto": Algorithm(~Trait.NONE, ("max_iter", "tol", "max_no_improvement")),
    "lloyd": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "elkan": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "primal-dual": Algorithm(_WITH_PENALTIES, (), _primal_dual),
    "local-search": Algorithm(
        _WITH_PENALTIES | Trait.OUTLIER_BUDGET, ("swap_size", "epsilon"), _local_search
    ),
    "lp-rounding": Algorithm(_ANY_GEOMETRY, (), partial(_rounding, "lp-rounding")),
    "pipage": Algorithm(_ANY_GEOMETRY, (), partial(_rounding, "pipage")),
    "reduction": Algorithm(Trait.SITES | Trait.SIZE_LIMITS, (), _reduction),
}
