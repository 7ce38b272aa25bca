"""The paths of the bound over sites that no table of costs serves, against brute force."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust import PrimalDualKMedian, certify
from skrobust._bounds.rounds import Allowance
from skrobust._bounds.site_lp import all_sites, coarse
from skrobust._bounds.site_lp.passes import Passes
from skrobust._bounds.site_lp.screen import Screen
from skrobust._model import Metric, Sites
from skrobust._model.geometry import sites, wide
from tests.bounds.test_site_bound import aiming_at, rng
from tests.reference.fits import Reference
from tests.support.estimators import constrained, each
from tests.support.problems import best_step, resize, tune
from tests.support.site_problems import LIMITS, OPTIONS, lp_value, optimum, site_problem
from tests.support.tiny import tiny_rows, tiny_weights

METRICS = [("euclidean", False), ("euclidean", True), ("cosine", False)]


@pytest.fixture
def products(monkeypatch):
    """Use float32 products in tiles of a few pairs, however coarse they are."""
    monkeypatch.setattr(sites, "MAX_TABLE", 20)
    tune(monkeypatch, wide, min_features=1, max_error=np.inf)
    monkeypatch.setattr(wide, "TILE", 2)


@pytest.mark.parametrize(("metric", "squared"), METRICS)
def test_products_list_every_near_pair_at_no_more_than_its_cost(products, metric, squared):
    for seed in range(12):
        X, allowed = tiny_rows(seed, 9, 5), tiny_rows(seed, 7, 5)[::-1] if seed > 5 else None
        costs = cdist(X if allowed is None else allowed, X, metric) ** (1 + squared)
        found = wide.WideCosts.of(Sites.of(X, Metric(metric, squared=squared), allowed), 1.0)
        radii, rounding = np.median(costs, axis=0), 1e-15 * (metric == "cosine")
        assert np.all(found.costs(np.arange(len(costs))) <= costs + rounding)
        pairs, listed = found.near_pairs(radii), np.full(costs.shape, np.inf)
        listed[np.repeat(np.arange(len(costs)), np.diff(pairs.starts)), pairs.rows] = pairs.costs
        assert np.all((listed <= costs + rounding)[costs + rounding < radii])


@pytest.mark.parametrize("option", OPTIONS + LIMITS)
@pytest.mark.parametrize(("metric", "squared"), METRICS)
def test_a_bound_from_products_is_below_the_optimum(products, option, metric, squared):
    ratios = []
    for seed in range(6):
        X = tiny_rows(seed, 7, 4)
        problem, costs = site_problem(X, 2, option, tiny_weights(seed + 12), metric, squared)
        best = optimum(problem, costs)
        if seed % 2:  # as a search leaves them
            found = wide.WideCosts.of(problem.geometry, 1.0)
            problem.geometry.near_pairs = found.near_pairs(np.median(costs, axis=0))
        found = best_step(all_sites.steps, problem, aiming_at(problem, 1.2 * best), "auto")
        assert found.value <= found.proof.value(problem) + 1e-12 * best <= best * (1 + 2e-12)
        ratios.append(found.value / max(best, 1e-9))
    assert max(ratios) > 0.7


@pytest.mark.parametrize(
    ("metric", "squared"), [*METRICS, ("cityblock", False), ("cityblock", True)]
)
@pytest.mark.parametrize(("unit", "apart"), [(1, 0), (1e-60, 0), (1e60, 0), (1, 1e5), (1, 1e30)])
def test_the_screen_gives_no_site_less_than_it_gains(monkeypatch, metric, squared, unit, apart):
    monkeypatch.setattr(sites, "MAX_TABLE", 20)
    X, weights = rng().normal(size=(601, 5)) * unit, rng().lognormal(sigma=3, size=601)
    X[::3] += apart
    X[:, 2] = 3 * unit * (X[:, 2] > 0)  # which is the same throughout most cells
    problem, costs = site_problem(X, 4, "plain", weights, metric, squared)
    prices = np.quantile(costs, 0.1, axis=0) * rng().uniform(-0.2, 1, 601)
    expected = np.maximum(prices - costs, 0) @ weights
    limits = Screen(problem.geometry).gains(problem, prices)[0]
    assert np.all(limits >= expected - 1e-14 * weights.sum() * (metric == "cosine"))
    assert apart > 0 or limits.max() <= 1.001 * expected.max()
    gains = Passes(problem, cost=1.0).gains(prices)
    np.testing.assert_allclose(
        np.sort(gains)[-4:], np.sort(expected)[-4:], rtol=1e-12, atol=1e-10 * (metric == "cosine")
    )


@pytest.mark.parametrize("option", OPTIONS)
def test_prices_from_coresets_come_near_the_lp(monkeypatch, option):
    monkeypatch.setattr(sites, "MAX_TABLE", 2000)
    resize(monkeypatch, ROUGH=(19, 1))
    tune(monkeypatch, coarse, growth=2, max_coarseness=1)
    problem, costs = site_problem(rng().random((80, 2)), 3, option, rng().uniform(0.5, 2, 80))
    value = lp_value(problem, costs)
    incumbent = aiming_at(problem, 1.05 * value)
    start = problem, incumbent.solution, incumbent.solution.costs
    assert coarse.fitted_prices(*start, "auto", Allowance(np.inf), rng()) is not None
    assert 0.85 * value <= best_step(all_sites.steps, problem, incumbent, "auto").value <= value
    assert 0.99 * value <= best_step(all_sites.steps, problem, incumbent, "tight").value <= value


@each()
def test_merged_rows_have_the_same_optimum(monkeypatch, Estimator):
    monkeypatch.setattr(sites, "MAX_TABLE", 40)
    resize(monkeypatch, ROUGH=(0, 30))
    for seed in range(6):
        X, weights = tiny_rows(seed, 5)[[0, 0, 0, 1, 2, 2, 3, 4]], tiny_weights(seed + 12, 8)
        model = constrained(Estimator, 2).fit(X, sample_weight=weights)
        Reference(model, X, weights).check()


@pytest.mark.parametrize("metric", ["euclidean", "minkowski"])
def test_few_distinct_rows_close_the_gap(metric):
    X = np.tile(rng().normal(size=(9, 3)), (10_000, 1))
    model = PrimalDualKMedian(3, metric=metric, random_state=0).fit(X)
    problem, costs = site_problem(X[:9], 3, "plain", 10_000.0)
    best = optimum(problem, costs)
    assert 0.999 * best <= model.lp_lower_bound_ <= best == pytest.approx(model.objective_)
    assert certify(model, X).verify(X)


def test_rows_that_a_callable_tells_apart_by_the_sign_of_zero_stay_apart(monkeypatch):
    def angle(first, second):
        return abs(np.arctan2(first[1], first[0]) - np.arctan2(second[1], second[0]))

    resize(monkeypatch, ROUGH=(0, 30))
    X = np.array([[-1, 0.0], *[[-1, -0.0]] * 4, [-1, -0.1], [-1, -0.2], *[[1, 0.0]] * 3])
    best = cdist(X, X, angle).sum(axis=1).min()
    assert 0.999 * best <= PrimalDualKMedian(1, metric=angle).fit(X).lp_lower_bound_ <= best


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_equal_rows_with_gaps_are_merged(dtype):
    X = np.array([[1, np.nan], [1, 2], [1, np.nan], [np.nan, 2], [1, 2]], dtype)
    assert Sites.of(X, Metric("nan_euclidean")).equal_rows()[1].tolist() == [0, 1, 0, 2, 1]


def test_coresets_stop_growing_once_each_distinct_row_has_a_cell(monkeypatch):
    def counted(problem, size, rng):
        sizes.append(size)
        assert len(sizes) < 10
        return tight_cells(problem, size, rng)

    sizes, tight_cells = [], coarse.tight_cells
    monkeypatch.setattr(coarse, "tight_cells", counted)
    monkeypatch.setattr(sites, "MAX_TABLE", 2000)
    resize(monkeypatch, ROUGH=(20, 1))
    X = np.tile(rng().normal(size=(9, 3)), (21, 1))
    # The fixed centre keeps the rows from being merged.
    model = PrimalDualKMedian(3, fixed_centers=X[:1], random_state=0).fit(X)
    assert sizes
    assert 0.9 * model.objective_ <= model.lp_lower_bound_ <= model.objective_


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.usefixtures("without_tree")
def test_a_fit_proves_its_bound_on_the_lists_of_its_search(products, monkeypatch, metric):
    def recorded(passes):
        had_lists.append(forget_lists(passes))
        return had_lists[-1]

    had_lists, forget_lists = [], all_sites.Passes.forget_lists
    monkeypatch.setattr(all_sites.Passes, "forget_lists", recorded)
    monkeypatch.setattr(sites, "MAX_TABLE", 200)
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(24, 12))
        model = PrimalDualKMedian(3, metric=metric, bound="tight", random_state=0).fit(X)
        best = optimum(*site_problem(X, 3, "plain", metric=metric))
        assert 0.95 * best <= model.lp_lower_bound_ <= best
    assert any(had_lists)
