"""Build the package's problems in one call, and change its tuning for one test."""

from dataclasses import replace

import numpy as np

from skrobust._bounds.rounds import best_round
from skrobust._coresets import sizing
from skrobust._model import Limits, Problem


def problem_of(geometry, k, weights=1.0, *, has_limits=False, min_size=1, max_size=None, **options):
    """`Problem.of`, with size limits and a budget of rows if `has_limits`."""
    problem = Problem.of(geometry, k, weights, **options)
    if not has_limits:
        return problem
    limits = Limits.of_sizes(problem.penalties, problem.budget, min_size, max_size)
    return replace(problem, limits=limits)


def size_limits(problem):
    """The minimum and the maximum size as a user gives them."""
    lower, upper = problem.limits.min_loads[0], problem.limits.max_loads[0]
    return max(int(lower), 1), int(upper) if upper < float("inf") else None


def has_limits(problem):
    return problem.limits.per == "cluster"


def tune(monkeypatch, module, **changes):
    """Change some fields of a module's `TUNING`."""
    monkeypatch.setattr(module, "TUNING", replace(module.TUNING, **changes))


def resize(monkeypatch, **sizes):
    """Change some of the sizes of coresets."""
    for name, size in sizes.items():
        monkeypatch.setattr(sizing, name, sizing.Size(*size))


def best_step(steps, problem, incumbent, effort):
    """Return the best bound of a method that yields them."""
    return best_round(steps(problem, incumbent, effort, np.random.default_rng(0)), incumbent)
