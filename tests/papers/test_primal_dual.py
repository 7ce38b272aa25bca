"""JV(δ), the sweep and the interpolation, against what Ahmadian et al. and Ren et al. prove."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._model import Metric, Problem, Sites
from skrobust._papers.exact_k import BUCKET_RATIO, interpolate, open_exactly_k, sweep
from skrobust._papers.primal_dual import (
    Opening,
    grow_duals,
    open_for_free,
    open_sites,
    search_opening_cost,
)
from tests.support.tiny import tiny_rows, tiny_weights

# The factors as the papers print them, rounded up in the next digit.
FACTORS = {
    ("euclidean", True): 6.3575,
    ("euclidean", False): 2.633,
    ("cityblock", True): 9.0,
    ("cityblock", False): 3.0,
}
each_cost = pytest.mark.parametrize(("metric", "squared"), FACTORS)
each_penalty = pytest.mark.parametrize("penalized", [False, True])


def instance(seed, metric, squared, penalized, n_rows=21):
    """A problem and its costs, computed apart. Every fifth has sites that are not its rows."""
    rng = np.random.default_rng([seed, 2])
    X = tiny_rows(seed, n_rows).astype(float)
    sites = X[:12] + rng.normal(size=(12, 2)) if seed % 5 == 0 else None
    costs = cdist(X if sites is None else sites, X, metric) ** (1 + squared)
    penalties = np.inf
    if penalized:
        penalties = np.median(costs) * rng.choice([0, 0.05, 0.2, 1, np.inf], n_rows)
    geometry = Sites.of(X, Metric(metric, squared=squared), sites)
    return Problem.of(geometry, 2 + seed % 4, tiny_weights(seed, n_rows), penalties), costs


def gains(problem, costs, prices):
    return np.maximum(prices - costs, 0) @ problem.weights


def assert_feasible_with_witnesses(problem, costs, duals, ratio):
    """Check Invariant 1 with buckets of the given ratio. A ratio of 1 is Claim III.1."""
    prices, paid = duals.prices, gains(problem, costs, duals.prices)
    assert np.all((prices >= 0) & (prices <= problem.penalties))
    assert paid.max() <= duals.opening_cost * (1 + 1e-9)
    np.testing.assert_allclose(paid[duals.tight], duals.opening_cost, rtol=1e-9)
    assert len(set(duals.tight)) == len(duals.tight)
    tight = costs[duals.tight]
    times = np.where(prices > tight * (1 + 1e-9), prices, 0).max(axis=1, keepdims=True)
    is_witness = (tight <= prices * (1 + 1e-9)) & (times <= ratio * prices * (1 + 1e-8))
    assert np.all(is_witness.any(axis=0) | (prices == problem.penalties))


def test_growth_matches_a_simulation_in_small_steps():
    for seed in (0, 2, 6, 12, 14):
        problem, costs = instance(seed, "euclidean", True, seed % 4 == 2, n_rows=13)
        prices, step = np.zeros(13), 2e-3
        is_rising = problem.penalties > 0
        while is_rising.any():
            prices[is_rising] += step
            is_tight = gains(problem, costs, prices) >= 3.0
            is_rising &= (prices < problem.penalties) & ~(costs[is_tight] <= prices).any(axis=0)
        np.testing.assert_allclose(grow_duals(problem, 3.0).prices, prices, atol=10 * step)


@each_cost
@each_penalty
def test_duals_are_feasible_and_pay_for_the_open_sites(metric, squared, penalized):
    """Theorem III.3 of Ahmadian et al. and Lemma 1 of Ren et al., row by row and in sum."""
    factor = FACTORS[metric, squared]
    for seed, opening_cost in itertools.product(range(18), [0.01, 0.3, 2.0, 10.0, 300.0]):
        problem, costs = instance(seed, metric, squared, penalized)
        opening = open_sites(problem, opening_cost)
        assert_feasible_with_witnesses(problem, costs, opening.duals, ratio=1)
        prices, opened = opening.duals.prices, costs[opening.sites]
        offers = np.maximum(prices - opened, 0).sum(axis=0)
        is_dropped = (offers == 0) & (prices == problem.penalties)
        paid = np.where(is_dropped, problem.penalties, opened.min(axis=0, initial=np.inf))
        assert np.all(paid <= factor * (prices - offers) + 1e-9)
        value = problem.weights @ prices - opening_cost * len(opening.sites)
        assert problem.weights @ paid <= factor * value + 1e-9


@each_cost
@each_penalty
def test_sweep_keeps_its_invariant_and_interpolation_loses_one_site_a_step(
    metric, squared, penalized
):
    n_losses = 0
    for seed in range(10):
        problem, costs = instance(seed, metric, squared, penalized)
        opening = open_for_free(problem)
        for opening_cost in np.cumsum([0.05, 1e-6, 0.3, 1e-3, 0.05, 2, 1e-8, 0.1, 30]):
            after = sweep(problem, opening.duals, opening_cost, unit=1.0)
            assert_feasible_with_witnesses(problem, costs, after, BUCKET_RATIO)
            sets = [opening.sites, *interpolate(problem.geometry, opening, after)]
            changes = np.diff([len(set(sites)) for sites in sets])
            assert changes.min() >= -1
            assert set(sets[-1]) <= set(after.tight)
            n_losses += np.sum(changes == -1)
            opening = Opening(after, sets[-1])
    assert n_losses > 30


def test_a_small_step_of_the_sweep_moves_the_prices_little():
    for seed in range(12):
        problem, _ = instance(seed, "euclidean", True, seed % 2, n_rows=12)
        before = sweep(problem, open_for_free(problem).duals, 1.0, unit=1.0)
        before = sweep(problem, before, 2.0, unit=1.0)
        after = sweep(problem, before, 2.0 + 1e-9, unit=1.0)
        np.testing.assert_allclose(after.prices, before.prices, atol=1e-5)


def far_pairs():
    return np.array([[100.0 * pair, side] for pair in range(6) for side in (0, 1)])


@each_cost
@each_penalty
@pytest.mark.parametrize(("X", "k"), [(far_pairs(), 8), (far_pairs(), 11), (np.eye(9), 4)])
def test_exactly_k_open_where_bisection_jumps_over_k(metric, squared, penalized, X, k):
    geometry = Sites.of(X, Metric(metric, squared=squared))
    problem = Problem.of(geometry, k, penalties=50.0 if penalized else np.inf)
    many, few = search_opening_cost(problem, 40)
    assert len(few.sites) < k < len(many.sites)
    opening = open_exactly_k(problem)
    assert len(set(opening.sites)) == k
    cost = problem.evaluate(opening.sites).objective
    assert cost <= FACTORS[metric, squared] * opening.duals.value(problem)


def test_exactly_k_open_where_the_count_jumps_from_all_to_none():
    problem = Problem.of(Sites.of(far_pairs(), Metric(squared=True)), 5, penalties=0.25)
    assert len(search_opening_cost(problem, 40)[1].sites) == 0
    assert problem.evaluate(open_exactly_k(problem).sites).objective == 7 * 0.25
