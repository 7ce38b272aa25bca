"""Turn KMeans' `init` and `n_init` into starts for the search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from skrobust._data.source import Source
from skrobust._estimators.algorithms import ALGORITHMS
from skrobust._estimators.parameters import require
from skrobust._estimators.refitting import Refit, keeping_labels
from skrobust._model import Problem, Space
from skrobust._model.checks import check_places
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._reader.arguments import Places
from skrobust._runtime import interruptibly, warn
from skrobust._search.starts import Start, default_start, greedy_start, random_start
from skrobust._typing import Centers, Floats, Indices, Matrix


def primal_dual_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Return the centres of the primal-dual method. On a coreset they bring no guarantee."""
    found, _ = ALGORITHMS["primal-dual"].solve(problem, problem.n_clusters, [default_start], rng)
    return found.centers


NAMED: dict[str, Start] = {
    "auto": default_start,
    "k-means++": greedy_start,
    "random": random_start,
    "primal-dual": primal_dual_start,
}


@dataclass(frozen=True, eq=False)
class Found:
    """An `init` that holds centres of the problem itself, which a paper's method has found."""

    centers: Centers


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An `init` whose first run starts from another fit of the same rows, with any n_clusters.

    `places` are that fit's centres, as points or as indices.
    """

    init: Any
    places: Matrix | Indices


def check_init(init: Any, algorithms: tuple[str, ...]) -> None:
    """Check `init`, which may name an algorithm only if the estimator has it."""
    names = [name for name in NAMED if name != "primal-dual" or name in algorithms]
    is_valid = init in names if isinstance(init, str) else init is not None
    require(is_valid, "init", init, f"{', '.join(map(repr, names))}, an array or a callable")


def read_init(init: Any, places: Places) -> Any:
    """Return `init` with plain points or indices in place of what it holds or returns."""
    if isinstance(init, WarmStart):
        is_mixed = places.metric.is_mixed and init.places.ndim == 2
        own = places.read(init.places, "init") if is_mixed else init.places
        return WarmStart(read_init(init.init, places), own)
    if callable(init):
        return partial(_read_result, init, places)
    return init if isinstance(init, str) else places.read(init, "init")


def _read_result(
    init: Callable[..., Any], places: Places, X: Any, *args: Any, **kwargs: Any
) -> Any:
    return places.read(init(places.as_given(X), *args, **kwargs), "init")


@dataclass(frozen=True, eq=False)
class Starts:
    """What turns places, as the user gives them, into centres of a problem."""

    source: Source
    space: Space
    problem: Problem

    def from_init(self, init: Any, n_init: Any, k: int, seed: np.random.RandomState) -> list[Start]:
        """Return one start for each run. "auto" runs are counted as KMeans counts them.

        An array has `k` centres, or as many as the problem, with or without the fixed ones.
        """
        if isinstance(init, WarmStart):
            others = self.from_init(init.init, n_init, k, seed)[1:]
            first = self._centers(self.space.narrow(init.places)[: self.problem.n_clusters])
            return [first, *others]
        if isinstance(init, Refit):
            return [self._centers(self._checked(init.places)[: self.problem.n_clusters])]
        if isinstance(init, Found):
            return [init.centers] * (1 if n_init == "auto" else n_init)
        if isinstance(init, str):
            return [NAMED[init]] * (n_init if n_init != "auto" else 10 if init == "random" else 1)
        if callable(init):
            rows = self.source.rows_for_init(self.problem, seed)
            runs = range(10 if n_init == "auto" else n_init)
            arrays = [init(rows, k, random_state=seed) for _ in runs]
        else:
            arrays = [init]
            if n_init not in ("auto", 1):
                warn(
                    f"init is an array of centres, so there is one run instead of n_init={n_init}.",
                    RuntimeWarning,
                )
        return [self._centers(self._counted(self._checked(array), k)) for array in arrays]

    def order(self, init: Any, centers: Centers) -> Indices:
        """Return the order in which to number centres, of which the fixed ones are the first.

        The others follow an array `init` as well as they can, since swaps mix them up.
        """
        n_fixed, order = len(self.problem.fixed), np.arange(len(centers))
        is_array = not (isinstance(init, str | Found | Refit | WarmStart) or callable(init))
        if not (is_array and 0 < (len(centers) - n_fixed) ** 2 <= MAX_TABLE):
            return order
        costs = self._costs(self._without_fixed(self._checked(init)), centers[n_fixed:])
        matched = n_fixed + interruptibly(linear_sum_assignment, costs.T)[1]
        return np.concatenate([order[:n_fixed], matched, np.setdiff1d(order[n_fixed:], matched)])

    def order_of_refit(self, refit: Refit, centers: Centers) -> Indices:
        """Return the order in which centres keep their labels, unless limits decide on those."""
        places = self._checked(refit.places)[: self.problem.n_clusters]
        if self.problem.limits.per == "center" or not 0 < len(centers) ** 2 <= MAX_TABLE:
            return np.arange(len(centers))
        return keeping_labels(self._costs(places, centers), len(self.problem.fixed))

    def _checked(self, places: Any) -> Matrix | Indices:
        # Gaps are allowed only if the problem's own rows or sites have some.
        metric = self.space.metric
        metric = metric if metric.is_mixed else getattr(self.problem.geometry, "metric", metric)
        space = replace(self.space, metric=metric)
        return space.narrow(check_places(places, self.source.X, space, "init"))

    def _counted(self, places: Matrix | Indices, k: int) -> Matrix | Indices:
        count, problem = places.shape[0], self.problem
        allowed = [
            total - n_fixed
            for total in (k, problem.n_clusters)
            for n_fixed in (0, len(problem.fixed))
        ]
        # Under size limits, n_clusters is only the most that may open.
        if count not in allowed and (problem.limits.rows_are_divisible or count > k):
            raise ValueError(f"init has {count} rows, but n_clusters={k}.")
        return places

    def _centers(self, places: Matrix | Indices) -> Centers:
        """Return the fixed centres, and centres on or nearest to the other places."""
        centers = self.problem.geometry.centers_from(self._without_fixed(places))
        return self.problem.fixed.first(centers)[0]

    def _without_fixed(self, places: Matrix | Indices) -> Matrix | Indices:
        """Leave out the places nearest to fixed centres, as far as there are too many."""
        problem = self.problem
        n_extra = places.shape[0] + len(problem.fixed) - problem.n_clusters
        if n_extra <= 0 or len(problem.fixed) == 0:
            return places
        costs = self._costs(places, problem.fixed.centers)
        pairs = linear_sum_assignment(costs)
        extra = pairs[1][np.argsort(costs[pairs], kind="stable")[:n_extra]]
        return places[np.setdiff1d(np.arange(places.shape[0]), extra)]

    def _costs(self, places: Matrix | Indices, centers: Centers) -> Floats:
        """Return the squared distances from the centres to the places."""
        geometry = self.problem.geometry
        if places.ndim == 1 and self.space.metric.is_rectangular:  # sites have no distances
            return (geometry.indices(centers)[:, None] != places).astype(np.float64)
        if places.ndim == 1:
            places = geometry.site_data[places]
        return geometry.with_rows(places).costs(centers) ** (2 // geometry.power)
