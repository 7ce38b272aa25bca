"""The table of what `algorithm` may name: which problems each takes, and which parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from skrobust._estimators.parameters import require
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.reductions import OtherCenters, Reduction
from skrobust._papers import ahmadian, jain, makarychev, pipeline, ren, wang, wu
from skrobust._papers.guarantee import Guarantee
from skrobust._papers.method import Method
from skrobust._papers.options import Options, SiteOptions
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
    Trait.SPHERE: "metric='cosine' and candidates='free'",
    Trait.MEDIANS: "k-median and candidates='free'",
    Trait.PROTOTYPES: "metric='prototypes'",
    Trait.PENALTIES: "penalties",
    Trait.OUTLIER_BUDGET: "n_outliers",
    Trait.LOADS: "limits on loads",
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
    method : makes the paper's method that it runs, if any, from a problem and the record of
        `algorithm_params`. It gets the parameters in `reads` as keywords.
    record : the class of that record.
    has_start : whether it starts from centres. If not, it only compares its result with an array.
    """

    allows: Trait
    reads: tuple[str, ...] = ()
    method: Callable[..., Method] | None = None
    record: type[Options] = Options
    has_start: bool = True

    def check(self, name: str, traits: Trait, parameter: str = "algorithm") -> None:
        """Raise a ValueError unless it takes a problem with these traits."""
        for trait in Scope(Trait.NONE, self.allows).excess(traits):
            raise ValueError(
                f"{parameter} must be another than {name!r} with {CAUSES[trait]}: "
                f"use {parameter}='auto'."
            )

    def options(self, name: str, params: Any) -> Options:
        """Check `algorithm_params`, and return their record."""
        require(isinstance(params, dict | None), "algorithm_params", params, "a dict or None")
        known = [field.name for field in fields(self.record)]
        for key in params or {}:
            if key not in known:
                raise ValueError(
                    f"algorithm_params has the key {key!r}, but algorithm={name!r} takes "
                    + (f"only {' and '.join(map(repr, known))}." if known else "none.")
                )
        return self.record(**params or {})

    def solve(
        self,
        problem: Problem,
        k: int,
        starts: Sequence[Start],
        rng: np.random.Generator,
        options: Options | None = None,
        **parameters: Any,
    ) -> tuple[Solution, Guarantee]:
        """Run the paper's method from each start. Its guarantee compares with `k` centres."""
        assert self.method is not None
        has_fixed, options = Trait.FIXED_CENTERS in problem.traits, options or self.record()
        reduction = OtherCenters.of(problem) if has_fixed else Reduction(problem, problem)
        method = self.method(reduction.problem, options, **parameters)
        return pipeline.solve(method, reduction, k, starts, getattr(options, "accuracy", None), rng)


def _primal_dual(problem: Problem, options: ahmadian.PrimalDualOptions) -> Method:
    variant = ren.JVP if Trait.PENALTIES in problem.traits else ahmadian.JV
    has_facilities = Trait.FACILITIES in problem.traits
    return ahmadian.PrimalDual(jain.OpeningCosts if has_facilities else variant, options)


def _local_search(problem: Problem, options: wang.SwapOptions, **parameters: Any) -> Method:
    return wang.LocalSearch(options, **parameters)


def _rounding(rounding: makarychev.Rounding) -> Algorithm:
    method = makarychev.LPRounding(rounding)
    return Algorithm(_PLAIN, method=lambda *_: method, record=SiteOptions, has_start=False)


_PLAIN = Trait.MEANS | Trait.SITES | Trait.BLOCKS

# Fixed centres become penalties before a method sees them, so one that takes those takes them too.
ALGORITHMS = {
    "auto": Algorithm(~Trait.NONE, ("max_iter", "tol", "max_no_improvement")),
    "lloyd": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "elkan": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "primal-dual": Algorithm(
        _PLAIN | Trait.PENALTIES | Trait.FIXED_CENTERS | Trait.FACILITIES,
        method=_primal_dual,
        record=ahmadian.PrimalDualOptions,
        has_start=False,
    ),
    "local-search": Algorithm(
        _PLAIN | Trait.OUTLIERS | Trait.FIXED_CENTERS,
        ("swap_size", "epsilon"),
        method=_local_search,
        record=wang.SwapOptions,
    ),
    "lp-rounding": _rounding(makarychev.draw_from_groups),
    "pipage": _rounding(makarychev.pipage),
    "reduction": Algorithm(
        Trait.SITES | Trait.SIZE_LIMITS,
        method=wu.LowerBounded.of,
        record=wu.ReductionOptions,
        has_start=False,
    ),
}
