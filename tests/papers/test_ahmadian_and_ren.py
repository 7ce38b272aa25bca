"""JV(δ), the sweep and the interpolation, against what Ahmadian et al. and Ren et al. prove."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skrobust import PrimalDualKMedian
from skrobust._assign import assign
from skrobust._model import Metric, Problem, Sites
from skrobust._papers import ahmadian
from skrobust._papers.ahmadian import JV, Opening
from skrobust._papers.ren import JVP
from tests.reference.relaxation import lp_value
from tests.support.problems import tune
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


def method(problem):
    return JVP(problem) if problem.can_drop else JV(problem)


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
        np.testing.assert_allclose(method(problem).grow_duals(3.0).prices, prices, atol=10 * step)


@each_cost
@each_penalty
def test_duals_are_feasible_and_pay_for_the_open_sites(metric, squared, penalized):
    """Theorem III.3 of Ahmadian et al. and Lemma 1 of Ren et al., row by row and in sum."""
    factor = FACTORS[metric, squared]
    for seed, opening_cost in itertools.product(range(18), [0.01, 0.3, 2.0, 10.0, 300.0]):
        problem, costs = instance(seed, metric, squared, penalized)
        opening = method(problem).prune(method(problem).grow_duals(opening_cost))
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
        opening = method(problem).first_opening()
        for opening_cost in np.cumsum([0.05, 1e-6, 0.3, 1e-3, 0.05, 2, 1e-8, 0.1, 30]):
            after = method(problem).quasi_sweep(opening.duals, opening_cost, unit=1.0)
            assert_feasible_with_witnesses(problem, costs, after, 1.1)
            sets = [opening.sites, *method(problem).quasi_graph_update(opening, after)]
            changes = np.diff([len(set(sites)) for sites in sets])
            assert changes.min() >= -1
            assert set(sets[-1]) <= set(after.tight)
            n_losses += np.sum(changes == -1)
            opening = Opening(after, sets[-1])
    assert n_losses > 30


def test_a_small_step_of_the_sweep_moves_the_prices_little():
    for seed in range(12):
        problem, _ = instance(seed, "euclidean", True, seed % 2, n_rows=12)
        sweep = method(problem).quasi_sweep
        before = sweep(method(problem).first_opening().duals, 1.0, unit=1.0)
        before = sweep(before, 2.0, unit=1.0)
        after = sweep(before, 2.0 + 1e-9, unit=1.0)
        np.testing.assert_allclose(after.prices, before.prices, atol=1e-5)


@each_cost
@each_penalty
def test_pruning_opens_a_maximal_independent_set_of_the_conflict_graph(metric, squared, penalized):
    """The graph is built from its definition in section III-A."""
    delta = {("euclidean", True): 2.3146, ("euclidean", False): (8 / 3) ** 0.5}
    n_far_pairs = 0
    for seed, opening_cost in itertools.product([1, 2, 6, 7, 8, 12, 13], [0.3, 2.0]):
        problem, costs = instance(seed, metric, squared, penalized, n_rows=60)
        duals = method(problem).grow_duals(opening_cost)
        pays = costs[duals.tight] < duals.prices * (1 - 1e-12)
        times = (pays * duals.prices).max(axis=1)
        between = costs[np.ix_(duals.tight, duals.tight)]
        is_near = between <= delta.get((metric, squared), np.inf) * np.minimum.outer(times, times)
        is_open = np.isin(duals.tight, method(problem).prune(duals).sites)
        conflicts = (pays @ pays.T & is_near)[is_open]
        assert conflicts[:, is_open].sum() == is_open.sum()
        assert conflicts.any(axis=0).all()
        n_far_pairs += (pays @ pays.T & ~is_near)[np.ix_(is_open, is_open)].sum()
    # These are the pairs that JV(δ) opens and the method of Jain and Vazirani would not.
    assert n_far_pairs > 0 or penalized or metric != "euclidean"


@each_cost
@each_penalty
def test_exactly_k_sites_are_within_the_factor_of_the_lp(metric, squared, penalized, monkeypatch):
    """Theorems I.1 to I.3, and Theorem 1 of Ren et al. Without bisection the sweep does it all."""
    tune(monkeypatch, ahmadian, n_bisections=0)
    for seed in (0, 2, 7, 11, 17):
        problem, costs = instance(seed, metric, squared, penalized, n_rows=14)
        opening, k = method(problem).open_exactly_k(), problem.n_clusters
        assert len(set(opening.sites)) == k
        value = opening.duals.value(problem)
        assert value <= lp_value(costs, k, problem.weights, problem.penalties) + 1e-7
        paid = np.minimum(costs[opening.sites].min(axis=0), problem.penalties)
        assert problem.weights @ paid <= FACTORS[metric, squared] * value


def test_rows_that_are_frozen_before_any_site_open_none():
    geometry = Sites.of(np.array([[0.0], [10], [20]]), Metric(), np.array([[1.0], [13], [22]]))
    opening = JVP(Problem.of(geometry, 2, penalties=np.array([5.0, 2, 5]))).first_opening()
    assert (opening.sites.tolist(), opening.duals.prices.tolist()) == ([0, 2], [1, 2, 2])


def test_the_sweep_warns_where_no_step_proves_the_factor():
    """In these rings of five rows, only neighbours are near. The LP opens each row by a third."""
    gaps = np.abs(np.arange(5) - np.arange(5)[:, None])
    ring = np.select([gaps == 0, np.isin(gaps, [1, 4])], [0.0, 1.0], 1000.0)
    D = np.where(np.kron(np.eye(3), np.ones((5, 5))), np.tile(ring, (3, 3)), 1000.0)
    model = PrimalDualKMedian(5, algorithm="primal-dual", metric="precomputed", bound=None)
    with pytest.warns(ConvergenceWarning, match="duals do not prove the factor of 3 "):
        model.fit(D)
    assert model.n_clusters_ == 5
    assert model.approximation_factor_ >= model.objective_ / lp_value(D, 5) > 3


def test_kernels_on_another_thread_open_the_same_sites(monkeypatch):
    problem, _ = instance(2, "euclidean", True, True)
    sites = JVP(problem).open_exactly_k().sites
    monkeypatch.setattr(ahmadian, "BLOCK", 0)
    np.testing.assert_array_equal(JVP(problem).open_exactly_k().sites, sites)


def far_pairs():
    return np.array([[100.0 * pair, side] for pair in range(6) for side in (0, 1)])


@each_cost
@each_penalty
@pytest.mark.parametrize(("X", "k"), [(far_pairs(), 8), (far_pairs(), 11), (np.eye(9), 4)])
def test_exactly_k_open_where_bisection_jumps_over_k(metric, squared, penalized, X, k):
    geometry = Sites.of(X, Metric(metric, squared=squared))
    problem = Problem.of(geometry, k, penalties=50.0 if penalized else np.inf)
    many, few = method(problem).bisect()
    assert len(few.sites) < k < len(many.sites)
    opening = method(problem).open_exactly_k()
    assert len(set(opening.sites)) == k
    cost = assign(problem, opening.sites).objective
    assert cost <= FACTORS[metric, squared] * opening.duals.value(problem)


def test_exactly_k_open_where_the_count_jumps_from_all_to_none():
    problem = Problem.of(Sites.of(far_pairs(), Metric(squared=True)), 5, penalties=0.25)
    assert len(method(problem).bisect()[1].sites) == 0
    assert assign(problem, method(problem).open_exactly_k().sites).objective == 7 * 0.25
