"""The table of what `algorithm` may name: which problems each takes, and which parameters."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from skrobust._estimators.parameters import require
from skrobust._model import Scope, Solution, Trait
from skrobust._papers import ahmadian, jain, makarychev, ren, wang, wu
from skrobust._papers.options import Options
from skrobust._search.selection import Search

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
    methods : the entry points of the papers that it runs. The first that takes a problem gets it,
        with the parameters in `reads` and the record of `algorithm_params` as keywords.
    record : the class of that record.
    takes_k : whether they also get `k`, the number of centres that their guarantee is for.
    has_start : whether it starts from centres. If not, it only compares its result with an array.
    """

    allows: Trait
    reads: tuple[str, ...] = ()
    methods: tuple[Search, ...] = ()
    record: type[Options] = Options
    takes_k: bool = False
    has_start: bool = True

    def check(self, name: str, traits: Trait) -> None:
        """Raise a ValueError unless it takes a problem with these traits."""
        for trait in Scope(Trait.NONE, self.allows).excess(traits):
            raise ValueError(
                f"algorithm must be another than {name!r} with {CAUSES[trait]}: "
                "use algorithm='auto'."
            )

    def options(self, name: str, params: Any) -> dict[str, Any]:
        """Check `algorithm_params`, and return the keyword that hands them to a method."""
        require(isinstance(params, dict | None), "algorithm_params", params, "a dict or None")
        known = [field.name for field in fields(self.record)]
        for key in params or {}:
            if key not in known:
                raise ValueError(
                    f"algorithm_params has the key {key!r}, but algorithm={name!r} takes "
                    + (f"only {' and '.join(map(repr, known))}." if known else "none.")
                )
        return {"options": self.record(**params or {})}

    def searches(self, k: int, **keywords: Any) -> list[Search] | None:
        """Return the table of searches that runs these methods alone, or None for the usual one."""
        keywords |= {"k": k} if self.takes_k else {}
        table = [replace(each, solve=partial(each.solve, **keywords)) for each in self.methods]
        return table or None


def _method(solve: Callable[..., Solution], allows: Trait) -> Search:
    return Search(Scope(Trait.NONE, allows), solve)


def _rounding(rounding: makarychev.Rounding) -> Algorithm:
    method = _method(partial(makarychev.solve, rounding=rounding), _PLAIN)
    return Algorithm(
        _PLAIN, methods=(method,), record=makarychev.SiteOptions, takes_k=True, has_start=False
    )


_PLAIN = Trait.MEANS | Trait.SITES
_LOWER_BOUNDED = Trait.SITES | Trait.SIZE_LIMITS

# Fixed centres become penalties before a method sees them, so one that takes those takes them too.
ALGORITHMS = {
    "auto": Algorithm(~Trait.NONE, ("max_iter", "tol", "max_no_improvement")),
    "lloyd": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "elkan": Algorithm(Trait.MEANS, ("max_iter", "tol")),
    "primal-dual": Algorithm(
        _PLAIN | Trait.PENALTIES | Trait.FIXED_CENTERS | Trait.FACILITIES,
        methods=(
            _method(ahmadian.JV.solve, _PLAIN),
            _method(ren.JVP.solve, _PLAIN | Trait.PENALTIES),
            _method(jain.OpeningCosts.solve, Trait.SITES | Trait.PENALTIES | Trait.FACILITIES),
        ),
        record=makarychev.SiteOptions,
        has_start=False,
    ),
    "local-search": Algorithm(
        _PLAIN | Trait.OUTLIERS | Trait.FIXED_CENTERS,
        ("swap_size", "epsilon"),
        methods=(_method(wang.solve, _PLAIN | Trait.OUTLIERS),),
        record=wang.SwapOptions,
    ),
    "lp-rounding": _rounding(makarychev.draw_from_groups),
    "pipage": _rounding(makarychev.pipage),
    "reduction": Algorithm(
        _LOWER_BOUNDED,
        methods=(_method(wu.solve, _LOWER_BOUNDED),),
        record=wu.ReductionOptions,
        has_start=False,
    ),
}
