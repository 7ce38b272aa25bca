"""The bounds under limits on loads, each alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from sklearn.datasets import load_iris

from skrobust import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._bounds import loads as copies
from skrobust._bounds.per_cluster import means, sites
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._model import Limits
from skrobust._proofs.proof import checked_value
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.support.demands import limited, tiny_case, towns
from tests.support.problems import tune


def posed(model, X, sample_weight=None, sample_demand=None):
    """Return the problem of a fit, and a rough solution."""
    source = model._read(X, sample_weight, None, 1, reset=True, sample_demand=sample_demand)
    problem = model._problem(source, model._space(source.X))
    return problem, solve(problem, Settings(patience=0), np.random.default_rng(0))


def on_sites(*arguments):
    return [None, *sites.steps(*arguments)][-1]


def check_bound(find, seed, kind, is_per_cluster):
    """Check a bound that aims too high, and return its share of the optimum if there is one."""
    model, X, arguments, best = tiny_case(seed, kind, is_per_cluster)
    if not 0 < best < np.inf:
        return None
    (problem, solution), rng = posed(model, X, **arguments), np.random.default_rng(seed)
    found = find(problem, Incumbent(replace(solution, objective=1.3 * best)), "auto", rng)
    assert found.value <= best
    assert found.value * (1 - 1e-6) - 1e-9 <= checked_value(found.proof, problem) <= best
    if hasattr(found.proof, "prices"):
        prices = found.proof.prices + best * rng.normal(size=len(found.proof.prices))
        assert checked_value(replace(found.proof, prices=prices), problem) <= best
    return found.value / best


@pytest.mark.parametrize(
    ("find", "kind", "is_per_cluster"),
    [
        (on_sites, "medoids", True),
        (means.bound, "means", True),
        (partial(copies.bound, find_bound), "medoids", False),
    ],
)
def test_bounds_against_brute_force(find, kind, is_per_cluster):
    shares = [check_bound(find, seed, kind, is_per_cluster) for seed in range(3)]
    assert max(filter(None, shares)) > 0.7


@pytest.mark.parametrize(
    ("Estimator", "find"), [(LowerBoundedKMeans, means.bound), (LowerBoundedKMedian, on_sites)]
)
def test_each_cluster_is_priced_under_its_own_limits(Estimator, find):
    problem, solution = posed(limited(Estimator, 3, [20, 50, 80], None), load_iris().data)
    found = find(problem, Incumbent(solution, None, 0.02), "auto", np.random.default_rng(0))
    assert 0.97 * solution.objective < found.value <= solution.objective


def test_copies_count_within_the_knapsacks():
    rng = np.random.default_rng(0)
    members = np.arange(1, 2**8)[:, None] >> np.arange(8) & 1
    for _ in range(100):
        demands, counts = rng.integers(0, 6, 8) * rng.choice([1, 0.1]), rng.integers(1, 6, 8)
        lower, upper = np.sort(rng.choice(members @ demands, (2, 1)), axis=0)
        loads = Limits(np.full(8, np.inf), 0, "cluster", lower, upper, demands)
        sums = (members @ counts)[(members @ demands >= lower) & (members @ demands <= upper)]
        fewest, most = loads.count_range(counts, loads.load_range)
        assert fewest <= sums.min() <= sums.max() <= most


def test_copies_tighten_the_bound_for_free_centres(monkeypatch):
    X, demands = towns(24)
    model = limited(LowerBoundedKMeans, 3, 0, 1.03 * demands.sum() / 3, bound="auto")
    with_copies = model.fit(X, sample_demand=demands).lp_lower_bound_
    tune(monkeypatch, copies, copies_per_row=1)
    without = model.fit(X, sample_demand=demands).lp_lower_bound_
    assert 1.02 * without < with_copies <= model.objective_
