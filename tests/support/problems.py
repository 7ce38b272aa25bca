"""Build the package's problems in one call, and change its tuning for one test."""

from dataclasses import replace

from skrobust._model import Problem, SizeLimits


def problem_of(geometry, k, weights=1.0, *, has_limits=False, min_size=1, max_size=None, **options):
    """`Problem.of`, with size limits and a budget of rows if `has_limits`."""
    problem = Problem.of(geometry, k, weights, **options)
    if not has_limits:
        return problem
    limits = SizeLimits(problem.penalties, problem.budget, min_size, max_size)
    return replace(problem, constraint=limits)


def size_limits(problem):
    """The minimum and the maximum size as a user gives them."""
    return getattr(problem.constraint, "min_size", 1), getattr(problem.constraint, "max_size", None)


def has_limits(problem):
    return isinstance(problem.constraint, SizeLimits)


def tune(monkeypatch, module, **changes):
    """Change some fields of a module's `TUNING`."""
    monkeypatch.setattr(module, "TUNING", replace(module.TUNING, **changes))
