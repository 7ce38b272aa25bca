"""Tiny problems with free centres, and their LP over all clusters."""

import itertools

import numpy as np
from scipy.optimize import linprog

from skrobust._model import Means
from tests.reference.brute_force import free_optimum, limited_free_optimum
from tests.support.problems import has_limits, problem_of, size_limits


def subsets(X, weights, min_size=1, max_size=None):
    """Each set of rows of an allowed size, and its cost around its mean."""
    members = np.array(list(itertools.product([0.0, 1.0], repeat=len(X))))
    sizes = members.sum(axis=1)
    members = members[(sizes >= max(min_size, 1)) & (sizes <= (max_size or len(X)))]
    X, mass = np.asarray(X, dtype=float), members * weights
    pairs = ((X[:, None] - X[None]) ** 2).sum(axis=2)
    return members, ((mass @ pairs) * mass).sum(axis=1) / (2 * mass.sum(axis=1))


def lp_optimum(problem):
    """The LP with a column for every cluster, which no prices can exceed and the best reach."""
    weights, n_rows = problem.weights, problem.n_rows
    members, costs = subsets(problem.geometry.X, weights, *size_limits(problem))
    drops = np.zeros(n_rows) if problem.budget else weights * np.minimum(problem.penalties, 1e7)
    limits = np.zeros((2, len(costs) + n_rows))
    limits[0, : len(costs)] = 1
    limits[1, len(costs) :] = (1 if has_limits(problem) else weights) * (problem.budget > 0)
    covers = np.hstack([members.T, np.eye(n_rows)])
    room = [problem.n_clusters, problem.budget]
    return linprog(np.append(costs, drops), limits, room, covers, np.ones(n_rows)).fun


def pentagon_rows(seed):
    """A rough pentagon and a pair, with weights.

    With four centres the LP gives the pentagon two and a half, by opening half of every side.
    """
    rng, angles = np.random.default_rng(seed), 2 * np.pi * np.arange(5) / 5
    X = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [[4, 0], [4, 1.7]]])
    X = np.pad(X, ((0, 0), (0, seed % 2)))
    return X + 0.03 * rng.normal(size=X.shape), rng.uniform(0.9, 1.1, 7)


def fractional_problem(seed, option):
    """A problem whose LP is well below its optimum, and that optimum."""
    X, weights = pentagon_rows(seed)
    if option == "limits":
        k, least, most, budget = [(2, 3, 3, 1), (4, 1, 2, 0)][seed % 2]
        limits = {"min_size": least, "max_size": most, "budget": budget, "has_limits": True}
        optimum = limited_free_optimum(X, k, least, most, budget, weights)
        return problem_of(Means(X), k, weights, **limits), optimum
    k, weights, options = {
        "plain": (4, weights, {}),
        "penalties": (3, weights, {"penalties": np.linspace(2.4, 1.4, 7)}),
        "budget": (3, 1.0, {"budget": 1.0}),
        "split row": (3, weights, {"budget": 1.5}),
    }[option]
    return problem_of(Means(X), k, weights, **options), free_optimum(X, k, weights, **options)
