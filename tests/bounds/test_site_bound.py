"""The bounds over sites, against brute force and HiGHS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs

from skrobust import OutlierKMedian, PrimalDualKMeans, PrimalDualKMedian
from skrobust._assign import assign
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._bounds.site_lp import all_sites as sites
from skrobust._bounds.site_lp import master, own_rows, passes
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._coresets.sizing import Size
from skrobust._model import Metric, Problem, Sites
from skrobust._model.geometry import sites as spaces
from skrobust._model.limits import SiteTerms
from skrobust._proofs.parts import Parts
from skrobust._proofs.sites import passes as exact_passes
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._proofs.sites.own_rows import OwnRowsProof, own_row_factor
from skrobust._runtime import running
from skrobust._search.iterated import Settings
from skrobust._search.selection import polisher, solve
from tests.support.problems import best_step, size_limits, tune
from tests.support.site_problems import LIMITS, OPTIONS, lp_value, optimum, site_problem
from tests.support.tiny import tiny_rows, tiny_weights


def rng(seed=0):
    return np.random.default_rng(seed)


def aiming_at(problem, cost):
    """An incumbent that claims `cost`. Above the optimum, it lets a wrong bound show."""
    return Incumbent(replace(solve(problem.without_limits(), Settings(), rng()), objective=cost))


def sorted_gains(problem, costs, prices):
    values = -np.sort(-problem.weights * (prices - costs), axis=1)
    sums = np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1)
    least = size_limits(problem)[0] if size_limits(problem)[0] > 1 else 0
    return sums[:, least : (size_limits(problem)[1] or problem.n_rows) + 1].max(axis=1)


@pytest.mark.parametrize("option", OPTIONS + LIMITS)
def test_the_bound_is_below_the_optimum(option):
    for seed in range(0, 18, 2):
        X, allowed = tiny_rows(seed), tiny_rows(seed, 5) + 0.5 if seed % 5 == 0 else None
        problem, costs = site_problem(
            X, 2, option, tiny_weights(seed), squared=seed % 4 == 2, sites=allowed
        )
        best = optimum(problem, costs)
        found = best_step(sites.steps, problem, aiming_at(problem, 1.2 * best), "auto")
        assert 0.6 * best <= found.value <= best
        assert found.proof.value(problem) == found.value


@pytest.mark.parametrize("option", OPTIONS + LIMITS)
@pytest.mark.parametrize("metric", ["cosine", "cityblock"])
@pytest.mark.usefixtures("without_tree")
def test_the_tight_bound_is_near_the_lp(option, metric):
    random = rng([len(option), len(metric)])
    weights = random.uniform(0.2, 3, 30) if len(metric) == 9 else 1.0
    problem, costs = site_problem(random.normal(size=(30, 5)), 4, option, weights, metric)
    value = lp_value(problem, costs)
    found = find_bound(problem, aiming_at(problem, 1.05 * value), "tight", rng())
    assert 0.999 * value <= found.value <= value


@pytest.mark.parametrize("option", ["plain", *LIMITS])
def test_the_oracle_is_exact_between_floors_and_ceilings(option):
    random = rng()
    X = random.integers(6, size=(40, 2)) * 1.0  # with many ties
    problem, costs = site_problem(X, 4, option, random.integers(1, 3, 40))
    floors = random.integers(-3, 3, 40) * 1.0
    oracle = TableOracle.of(problem, costs, floors + 2, floors)
    for _ in range(10):
        prices = floors + random.integers(3, size=40)
        gains, choice = sorted_gains(problem, costs, prices), oracle.choose(prices)
        np.testing.assert_allclose(table_gains(problem, costs, prices), gains, atol=1e-9)
        np.testing.assert_allclose(oracle.gains(prices), gains, atol=1e-9)
        assert choice.gain == pytest.approx(np.sort(gains.clip(0))[-problem.n_clusters :].sum())
        # The cover is a subgradient of the gain.
        other = floors + 2 * random.random(40)
        rise = (problem.weights * choice.cover) @ (other - prices)
        assert oracle.choose(other).gain >= choice.gain + rise - 1e-9


@pytest.mark.parametrize("option", ["plain", *LIMITS])
@pytest.mark.parametrize(("metric", "squared"), [("euclidean", True), ("cityblock", False)])
def test_passes_skip_only_rows_that_do_not_count(monkeypatch, option, metric, squared):
    monkeypatch.setattr(spaces, "MAX_TABLE", 0)
    monkeypatch.setattr(exact_passes, "CELL_SITES", 20)
    X, random = make_blobs(400, centers=12, center_box=(-40, 40), random_state=0)[0], rng()
    allowed = X[:300] + 0.3 if squared else None
    weights = random.uniform(0.2, 3, 400)
    problem, costs = site_problem(X, 10, option, weights, metric, squared, allowed)
    prices, runner = random.uniform(-2, 6, 400), passes.Passes(problem)
    gains = sorted_gains(problem, costs, prices)
    np.testing.assert_allclose(runner.gains(prices), gains, atol=1e-9)
    assert runner.estimate(prices, rng()) < costs.size * (passes.pair_work(problem.geometry) + 2)
    order, oracle = runner.oracle(np.arange(len(costs)), prices - 1, prices + 1)
    np.testing.assert_allclose(oracle.gains(prices), gains[order], atol=1e-9)


@pytest.mark.parametrize("option", OPTIONS)
def test_a_pool_finds_the_bound_of_the_whole_table(monkeypatch, option):
    X = make_blobs(700, 3, centers=6, cluster_std=2, random_state=0)[0]
    problem, costs = site_problem(X, 5, option)
    incumbent = Incumbent(solve(problem, Settings(), rng()))
    monkeypatch.setattr(spaces, "MAX_TABLE", 0)
    tune(monkeypatch, master, n_new=Size(0, 5))
    found = best_step(sites.steps, site_problem(X, 5, option)[0], incumbent, "tight")
    assert 0.99 <= found.value / incumbent.solution.objective <= 1
    prices, gains = found.proof.prices, sorted_gains(problem, costs, found.proof.prices)
    kept = np.sort(prices)[: len(X) - int(problem.budget)]
    assert found.value == pytest.approx(kept.sum() - np.sort(gains)[-5:].sum())


def test_the_bound_repairs_a_poor_solution():
    X = make_blobs(200, centers=8, center_box=(-50, 50), random_state=0)[0]
    problem = site_problem(X, 8, "plain")[0]
    poor = assign(problem, np.argsort(X[:, 0])[:8])
    incumbent = Incumbent(poor, polisher(problem, Settings()))
    found = best_step(sites.steps, problem, incumbent, "auto")
    assert found.value <= incumbent.solution.objective <= 1.0001 * found.value < poor.objective


def test_a_time_limit_ends_a_tight_pass():
    problem = site_problem(rng().normal(size=(60, 8)), 5, "plain")[0]
    incumbent = Incumbent(solve(problem, Settings(), rng()))
    with running(time_limit=-1.0):
        assert best_step(sites.steps, problem, incumbent, "tight") is None
    assert best_step(sites.steps, problem, incumbent, "tight").value > 0


METRICS = [("euclidean", False), ("euclidean", True), ("sqeuclidean", False), ("cosine", False)]
METRICS += [("cityblock", False), ("cityblock", True)]


@pytest.mark.parametrize(("metric", "squared"), METRICS)
def test_own_rows_cost_at_most_the_factor_more(metric, squared):
    """Rows on the axes around a site come near the factor, and nothing passes it."""
    factor, random = own_row_factor(Metric(metric, squared=squared)), rng()
    clusters = [(np.eye(40) + 0.01, np.ones(40), np.full((1, 40), 0.01 + (metric == "cosine")))]
    if metric == "cosine":
        clusters = [(np.eye(40) + 1, np.ones(40), np.ones((1, 40)))]
    for _ in range(200):
        X = random.standard_t(2, size=(5, 4)) + 1
        clusters.append((X, random.exponential(size=5), random.dirichlet(np.ones(5), 50) @ X))
    ratios = [
        (cdist(X, X, metric) ** (1 + squared) @ weights).min()
        / (cdist(others, X, metric) ** (1 + squared) @ weights).min()
        for X, weights, others in clusters
    ]
    assert 0.95 * factor < max(ratios) <= factor


@pytest.mark.parametrize(("metric", "squared"), METRICS)
def test_the_bound_on_parts_is_below_the_optimum(monkeypatch, metric, squared):
    tune(monkeypatch, own_rows, part=Size(0, 3))
    shares = []
    for seed, option in itertools.product(range(6), [*OPTIONS, "limits and budget"]):
        X = np.vstack([np.eye(4), 30 * np.eye(4)[0] + np.eye(4)]) * rng(seed).uniform(1, 1.2)
        allowed = np.array([[0, 0, 0, 1e-3], [30, 0, 0, 0], [0.25] * 4, [33, 0.25, 0.25, 0.25]])
        k, weights = 1 + seed % 2, tiny_weights(6 * seed, 8)
        problem, costs = site_problem(X, k, option, weights, metric, squared, allowed)
        best = optimum(problem, costs)
        found = own_rows.bound(problem, aiming_at(problem, best), "auto", rng())
        assert found.proof.value(problem) == pytest.approx(found.value)
        shares.append(found.value / best)
    assert 0.3 < max(shares) <= 1


def test_any_parts_and_prices_give_a_valid_bound():
    X = np.eye(12)
    problem, costs = site_problem(X, 1, "plain", sites=X.mean(axis=0, keepdims=True))
    random, shares = rng(), []
    for _ in range(100):
        rows = [random.permutation(12)[: random.integers(8, 13)] for _ in range(2)]
        prices = [random.uniform(0.95, 1.05, len(part)) for part in rows]
        shares.append(
            OwnRowsProof(Parts(rows, problem.n_rows), prices).value(problem) / costs.sum()
        )
    assert 0.85 < max(shares) <= 1


@pytest.mark.parametrize(
    ("estimator", "method", "share"),
    [
        (PrimalDualKMedian(4), "lp-parts", 0.6),
        (OutlierKMedian(4, metric="manhattan"), "lp-parts", 0.4),
        (PrimalDualKMedian(4, metric="cosine"), "lp-parts", 0.4),
        (PrimalDualKMedian(4, metric="braycurtis"), "lp", 1.0),
    ],
)
def test_too_many_sites_get_a_linear_bound(monkeypatch, estimator, method, share):
    X = make_blobs(1200, 6, centers=4, random_state=0)[0] + 12
    X = csr_matrix(X) if estimator.metric == "cosine" else X
    exact = estimator.set_params(random_state=0).fit(X).lp_lower_bound_
    monkeypatch.setattr(sites, "least_work", lambda *_: np.inf)
    assert estimator.fit(X).bound_method_ == method
    assert share * exact <= estimator.lp_lower_bound_ <= exact


@pytest.mark.usefixtures("without_tree")
def test_k_means_on_too_many_sites_gets_a_bound_for_free_centres(monkeypatch):
    monkeypatch.setattr(sites, "least_work", lambda *_: np.inf)
    X = make_blobs(300, centers=3, random_state=0)[0]
    problem = Problem.of(Sites.of(X, Metric(squared=True), X[:40]).take(np.arange(200)), 3)
    found = find_bound(problem, Incumbent(solve(problem, Settings(), rng())), "auto", rng())
    free = PrimalDualKMeans(3, bound=None, random_state=0).fit(X[:200]).objective_
    assert 0.6 * free <= found.value <= free
    assert found.proof.value(problem) == pytest.approx(found.value)


def test_threads_do_not_change_a_fit_without_a_table(monkeypatch):
    monkeypatch.setattr(spaces, "MAX_TABLE", 2**20)
    X = make_blobs(3000, 3, centers=5, random_state=0)[0]
    one, two = (OutlierKMedian(5, n_jobs=n, random_state=0).fit(X) for n in (1, 2))
    assert (one.lp_lower_bound_, one.objective_) == (two.lp_lower_bound_, two.objective_)
    assert one.bound_method_ == "lp"


@pytest.mark.parametrize("seed", range(4))
def test_a_site_with_demands_gains_no_less_than_its_best_set_and_no_more_under_one_limit(seed):
    random = np.random.default_rng(seed)
    n_rows, n_sites = 9, 200
    demands = random.choice([0, 0.1, 0.2, 0.3, 0.7, 1.1, 2.5], n_rows)
    costs = np.where(random.random((n_sites, n_rows)) < 0.1, np.inf, random.random((n_sites, 9)))
    least = random.choice([0, 0, 0.3, 1.0, 3.0], n_sites)
    most = least + random.choice([0, 0.3, 1.0, np.inf], n_sites)
    rules = Rules(SiteTerms(random.random(n_sites), least, most, demands), least < 0, 1)
    problem, prices = site_problem(np.zeros((n_rows, 1)), 1, "plain")[0], random.random(n_rows)
    gains = table_gains(problem, costs, prices, rules) + rules.terms.opening_costs

    sets = np.array(list(itertools.product([False, True], repeat=n_rows)))
    values = np.where(sets[:, None], prices - costs, 0).sum(axis=2)
    loads = np.round(sets @ demands, 9)[:, None]
    best = np.where((least <= loads) & (loads <= np.round(most, 9)), values, -np.inf).max(axis=0)
    assert np.all(gains >= best - 1e-12)
    has_one_limit = (least == 0) | (most == np.inf)
    np.testing.assert_allclose(gains[has_one_limit], best[has_one_limit], atol=1e-12)


@pytest.mark.parametrize(("least", "most"), [(0, 20), (150, np.inf)])
def test_a_site_with_many_demands_gains_what_split_rows_would(least, most):
    random = np.random.default_rng(0)
    demands, costs, prices = random.random(400), random.random((1, 400)), np.full(400, 0.4)
    terms = SiteTerms(np.zeros(1), np.full(1, float(least)), np.full(1, float(most)), demands)
    problem = site_problem(np.zeros((400, 1)), 1, "plain")[0]
    gain = table_gains(problem, costs, prices, Rules(terms, np.zeros(1, dtype=bool), 1))[0]
    split = linprog(costs[0] - prices, [demands, -demands], [min(most, 400), -least], bounds=(0, 1))
    assert gain == pytest.approx(-split.fun)
