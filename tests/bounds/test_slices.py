"""The pass over all sites in slices, wherever it ends, against brute force and HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust._bounds import rounds
from skrobust._bounds.proof import ByEffort, Incumbent
from skrobust._bounds.site_lp import all_sites, own_rows, slices
from skrobust._bounds.site_lp.screen import Screen
from skrobust._coresets.sizing import Size
from skrobust._model import Metric, Sites
from skrobust._model.geometry import sites, wide
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import from_record
from skrobust._proofs.parts import Parts
from skrobust._proofs.sites.own_rows import OwnRowsProof
from skrobust._proofs.sites.sample import SampleProof
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.bounds.test_forbidden_pairs import N_CLIENTS, N_SITES, TERMS
from tests.bounds.test_site_bound import aiming_at, rng
from tests.bounds.test_site_tree import plain_instance, problem_of
from tests.reference import mixed
from tests.support.problems import best_step, tune
from tests.support.site_problems import LIMITS, OPTIONS, optimum, site_problem
from tests.support.tiny import tiny_rows, tiny_weights

pytestmark = pytest.mark.filterwarnings("ignore:A centre lacks half")
each_mixed = pytest.mark.parametrize(
    ("Estimator", "metric"),
    [(PrimalDualKMedian, "gower"), (PrimalDualKMeans, "gower"), (PrimalDualKMeans, "prototypes")],
)


@pytest.fixture(params=[0, 1, 3])
def n_paid(request, monkeypatch):
    """Cut any rows into three slices, and end the pass after so many."""

    def add(self, *arguments):
        if len(self.prices) - self._n_left >= request.param * len(self.prices) / 3:
            raise TimeoutError
        real_add(self, *arguments)

    real_add = slices.SlicedPass._add
    monkeypatch.setattr(slices.SlicedPass, "_add", add)
    monkeypatch.setattr(sites, "MAX_TABLE", 20)
    tune(monkeypatch, slices, n_slices=3)
    tune(monkeypatch, own_rows, part=Size(4, 1))
    return request.param


def sliced_share(problem, incumbent, best):
    """Check the bound of one pass in slices and its proof, and return its share of the optimum."""
    passes, solution = all_sites.Passes(problem, 1.0), incumbent.solution
    master, allowance = all_sites.SiteMaster(passes, solution, rng()), all_sites.Allowance(1e12)
    found = slices.SlicedPass(passes, master, solution, allowance).bound(problem, rng())
    assert found.value <= found.proof.value(problem) + 1e-12 * best <= best * (1 + 2e-12)
    return found.value / max(best, 1e-9)


@pytest.mark.parametrize("option", OPTIONS + LIMITS)
def test_any_number_of_slices_gives_a_bound(monkeypatch, n_paid, option):
    shares = []
    for seed, metric in enumerate(["euclidean", "cityblock", "cosine", "chebyshev", "euclidean"]):
        if seed == 4:
            tune(monkeypatch, wide, min_features=1, max_error=np.inf)
        X, weights = tiny_rows(seed, 8, 3), tiny_weights(seed + 12, 8)
        problem, costs = site_problem(X, 2, option, weights, metric, squared=seed == 1)
        best = optimum(problem, costs)
        shares.append(sliced_share(problem, aiming_at(problem, 1.2 * best), best))
    assert n_paid < 3 or max(shares) > 0.5


@pytest.mark.parametrize(
    "terms", [*TERMS.values(), TERMS["opening costs"] | {"fixed": np.array([3])}]
)
def test_slices_of_clients_give_a_bound(n_paid, terms):
    clients = rng().random((N_CLIENTS, 2))
    places = clients[:N_SITES] + 0.01
    instance = plain_instance(cdist(clients, places), 5, **terms)
    best, problem = instance.programmed(), problem_of(instance)
    solution = solve(problem, Settings(patience=0), rng())
    problem = problem.with_geometry(Sites.of(clients, Metric(), places))
    share = sliced_share(problem, Incumbent(replace(solution, objective=1.05 * best)), best)
    assert n_paid < 3 or share > 0.75


def beyond_each_others_reach(metric):
    """Two clients stand on either side of each site. They can reach it, but not each other."""
    angles = np.array([0, 1.5, -0.3, 0.3, 1.2, 1.8])
    places, clients = np.split(np.c_[np.cos(angles), np.sin(angles)], [2])
    costs = cdist(clients, places, "cosine" if metric == "cosine" else "sqeuclidean")
    reach = 1.1 * costs.min(axis=1).max()
    instance = plain_instance(np.where(costs <= reach, costs, np.inf), 2)
    columns = {"kinds": ["number"] * 2, "weights": np.ones(2), "scales": np.ones(2)}
    is_mixed = metric == "prototypes"
    metric = Metric(metric, columns if is_mixed else {}, is_mixed, max_distance=reach)
    problem = problem_of(instance).with_geometry(Sites.of(clients, metric, places))
    return problem, instance.enumerated()


@pytest.mark.parametrize("metric", ["cosine", "sqeuclidean", "prototypes"])
def test_own_rows_prove_nothing_under_a_greatest_distance(metric):
    problem = beyond_each_others_reach(metric)[0]
    rest = OwnRowsProof(Parts([np.arange(4)], 4), [np.full(4, 100.0)])
    with pytest.raises(ValueError, match="no known factor"):
        SampleProof(np.zeros(4), rest).value(problem)


@pytest.mark.parametrize("metric", ["cosine", "sqeuclidean"])
def test_slices_give_a_bound_under_a_greatest_distance(n_paid, metric):
    problem, best = beyond_each_others_reach(metric)
    share = sliced_share(problem, aiming_at(problem, 1.2 * best), best)
    assert n_paid < 3 or share > 0.5


def mixed_problem(model, n_rows, gaps):
    X, weights = mixed.random_table(rng(), n_rows, "nnccodb", gaps), rng().lognormal(size=n_rows)
    model.set_params(candidates="data", bound=None, random_state=0).fit(X, sample_weight=weights)
    claim = from_record(certify(model, X, sample_weight=weights, time_limit=0)._claim, Claim)
    return claim.problem(claim.certified_rows(X))


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@each_mixed
def test_slices_of_a_mixed_table_give_a_bound(n_paid, Estimator, metric, gaps):
    problem = mixed_problem(Estimator(2, metric=metric), 12, gaps)
    best = optimum(problem, problem.geometry.costs(np.arange(12)))
    share = sliced_share(problem, aiming_at(problem, 1.2 * best), best)
    assert share > 0 or (gaps > 0 and n_paid == 0)


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@each_mixed
def test_the_screen_of_a_mixed_table_gives_no_site_less_than_it_gains(Estimator, metric, gaps):
    problem = mixed_problem(Estimator(3, metric=metric), 400, gaps)
    costs = problem.geometry.costs(np.arange(400))
    prices = np.quantile(costs, 0.1, axis=0) * rng().uniform(-0.2, 1, 400)
    expected = np.maximum(prices - costs, 0) @ problem.weights
    limits = Screen(problem.geometry).gains(problem, prices)[0]
    assert np.all(limits >= expected)
    assert np.median(limits - expected) <= 0.001 * expected.max()


def test_the_gap_narrows_in_small_steps_as_the_work_grows(monkeypatch):
    monkeypatch.setattr(sites, "MAX_TABLE", 2**16)
    problem = site_problem(load_digits().data[:, 16:44].copy(), 4, "plain", metric="cityblock")[0]
    solution, shares = solve(problem, Settings(), rng()), []
    monkeypatch.setattr(slices.Passes, "take_work", lambda passes: 1e6 * passes.problem.n_rows)
    monkeypatch.setattr(slices.Passes, "estimate", lambda passes, *_: passes.take_work())
    for share in 0.25, 0.5, 0.75, 1.2:
        work = share * 1e6 * problem.n_rows
        tune(monkeypatch, all_sites, work=ByEffort(work, work), search_sweeps=0)
        found = best_step(all_sites.steps, problem, Incumbent(solution), "auto")
        assert found.value == pytest.approx(found.proof.value(problem), rel=1e-3)
        shares.append(found.value / solution.objective)
    assert np.all(np.diff([0.48, *shares]) > 0.04)
    assert 0.95 < shares[-1] <= 1


def test_a_slow_setup_does_not_pass_for_a_slow_machine(monkeypatch):
    def slow_master(*arguments):
        monkeypatch.setattr(rounds, "time_left", lambda: 10.0)
        return master(*arguments)

    monkeypatch.setattr(sites, "MAX_TABLE", 10**5)
    X, master = load_digits().data[:600, :24], all_sites.SiteMaster
    model = PrimalDualKMedian(5, max_no_improvement=0, random_state=0)
    unhurried = model.fit(X).lp_lower_bound_
    monkeypatch.setattr(rounds, "time_left", lambda: 1e6)
    monkeypatch.setattr(all_sites, "SiteMaster", slow_master)
    assert model.fit(X).lp_lower_bound_ == unhurried > 0.9 * model.objective_
