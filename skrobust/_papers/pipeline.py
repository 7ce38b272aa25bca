"""Run a paper's method on a problem of any size: summarise, choose sites, solve, and lead back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skrobust._assign import assign
from skrobust._model import Metric, Problem, Solution, Trait
from skrobust._model.reductions import Reduction
from skrobust._papers.guarantee import Guarantee, may_obey_triangle
from skrobust._papers.method import Instance, Method, Outcome
from skrobust._papers.subroutines.centroid_sets import FreeCenters
from skrobust._papers.summary import Summary
from skrobust._runtime import out_of_time, task_map
from skrobust._search.starts import Start, without_idle_centers
from skrobust._typing import Centers


def solve(
    method: Method,
    reduction: Reduction,
    k: int,
    starts: Sequence[Start],
    accuracy: float | None,
    rng: np.random.Generator,
) -> tuple[Solution, Guarantee]:
    """Run the method on a reduction's problem from each start, and return the best for the whole.

    The guarantee compares with `k` centres. The solution costs no more than a start that is an
    array, and all its centres serve a row if the rows allow that. `accuracy` is for free centres.
    """
    whole, problem = reduction.whole, reduction.problem
    if problem.n_clusters == 0:
        found = whole.nearest(reduction.out_of(np.arange(0)))
        return found, Guarantee(1.0, found.objective)
    k = max(k - (whole.n_clusters - problem.n_clusters), 1)
    own_rng, *rngs = rng.spawn(len(starts) + 1)
    summary = Summary.of(method.posed(problem), method, own_rng)
    given = [reduction.into(start) for start in starts if not callable(start)]
    inner = [start if callable(start) else summary.into(reduction.into(start)) for start in starts]
    run = partial(_run, method, summary.problem, k, summary.loss, accuracy)
    results = task_map(run, enumerate(zip(inner, rngs, strict=True)))
    outcome, guarantee = min(filter(None, results), key=lambda result: result[0].solution.objective)

    if outcome.relaxed is not None:
        problem = problem.mapped(outcome.relaxed)
    found = _assigned(problem, summary.out_of(outcome.solution.centers))
    for centers in given:
        if len(centers) >= problem.center_range[0]:
            other = _assigned(reduction.problem, problem.geometry.distinct(centers))
            found = min(found, other, key=lambda solution: solution.objective)
    found = replace(found, n_iter=outcome.solution.n_iter)
    if reduction.problem is not whole:
        before, found, problem = found.objective, reduction.solution(found), whole
        # What the reduction has taken out of the cost, every solution pays.
        guarantee = replace(guarantee, cost=guarantee.cost + max(found.objective - before, 0.0))
    found = without_idle_centers(problem, found, partial(_assigned, problem), own_rng)

    metric = getattr(whole.geometry, "metric", Metric())
    is_proven = outcome.is_checked and summary.is_exact and summary.loss == 1
    return found, replace(
        guarantee,
        factor=guarantee.factor if may_obey_triangle(metric) else np.inf,
        shift=summary.shift,
        is_certain=guarantee.is_certain and (metric.obeys_triangle or is_proven),
    )


def _run(
    method: Method,
    problem: Problem,
    k: int,
    loss: float,
    accuracy: float | None,
    run: tuple[int, tuple[Start, np.random.Generator]],
) -> tuple[Outcome, Guarantee] | None:
    """Return the outcome with centres of `problem`, and its guarantee for that problem."""
    number, (start, rng) = run
    if number > 0 and out_of_time():
        return None
    power = problem.geometry.power
    if Trait.SITES in problem.traits:
        if accuracy is not None:
            raise ValueError(
                "algorithm_params['accuracy'] must be None where centres are rows or given sites, "
                f"since it applies to free centres. Got {accuracy!r}."
            )
        outcome = method.run(Instance(problem, k, loss, start), rng)
        return outcome, Guarantee(outcome.factor, outcome.solution.objective, power)
    free = FreeCenters.of(problem, method, accuracy, rng)
    start = start if callable(start) else free.into(start)
    outcome = method.run(Instance(free.problem, k, free.loss, start), rng)
    factor, cost = outcome.factor * free.stretch, outcome.solution.objective
    found = replace(outcome.solution, centers=free.means(outcome.solution))
    guarantee = Guarantee(factor, cost, power, is_certain=free.stretch == 1)
    return outcome._replace(solution=found), guarantee


def _assigned(problem: Any, centers: Centers) -> Solution:
    return assign(problem, problem.geometry.rounded(centers))
