"""The searches on wide rows, against scikit-learn and sums in float64."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

from skrobust import OutlierKMeans, PenalizedKMeans, PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust._coresets import sizing
from skrobust._kernels.search.listed import ListedSwaps
from skrobust._model.geometry import sites
from skrobust._search.kmeans import solver
from tests.reference.fits import Reference
from tests.support.problems import resize, tune

DIGITS = load_digits().data
FAST = {"bound": None, "random_state": 0}


@pytest.fixture(autouse=True)
def _no_coreset_of_few_columns(monkeypatch):
    tune(monkeypatch, solver, max_values=0, max_values_with_outliers=0)
    tune(monkeypatch, sizing, max_features=2)


@pytest.mark.parametrize("container", [np.asarray, np.float32, csr_array])
@pytest.mark.parametrize("k", [10, 100])
def test_the_cost_is_true_and_near_that_of_restarts(container, k):
    model = PrimalDualKMeans(k, **FAST).fit(container(DIGITS))
    costs = cdist(DIGITS, model.cluster_centers_, "sqeuclidean")
    assert model.inertia_ == pytest.approx(costs.min(axis=1).sum(), rel=1e-9)
    np.testing.assert_array_equal(model.labels_, costs.argmin(axis=1))
    assert model.inertia_ <= 1.005 * KMeans(k, n_init=3, random_state=0).fit(DIGITS).inertia_


@pytest.mark.parametrize(("offset", "factor"), [(1e9, 1.0), (0.0, 1e-45), (0.0, 1e45)])
def test_float32_products_lose_nothing_to_offsets_and_units(offset, factor):
    best = PrimalDualKMeans(30, **FAST).fit(DIGITS).inertia_
    moved = PrimalDualKMeans(30, **FAST).fit(DIGITS * factor + offset)
    assert moved.inertia_ / factor**2 == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    "model", [OutlierKMeans(10, n_outliers=40, **FAST), PenalizedKMeans(10, penalty=3000, **FAST)]
)
def test_far_rows_get_no_centre(model):
    noise = 100 * np.random.default_rng(0).normal(size=(40, 64))
    X = np.r_[DIGITS, noise]
    model.fit(X)
    assert (model.labels_[-40:] == -1).all()
    peer = KMeans(10, n_init=3, random_state=0).fit(DIGITS).cluster_centers_
    assert model.objective_ <= 1.005 * Reference(model, X).cost_at(peer)


def test_threads_do_not_change_the_result():
    X = np.random.default_rng(0).normal(size=(9000, 48)).astype(np.float32)
    one, three = (PrimalDualKMeans(20, n_jobs=n_jobs, random_state=0).fit(X) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.cluster_centers_, three.cluster_centers_)
    assert one.lp_lower_bound_ == three.lp_lower_bound_


def test_listed_swaps_end_where_no_swap_helps():
    rng = np.random.default_rng(0)
    X, weights, caps = rng.normal(size=(40, 3)), rng.uniform(0.5, 2, 40), rng.uniform(1, 2, 40)
    costs = cdist(X, X)
    listed_sites, rows = np.nonzero(costs < caps)
    starts = np.searchsorted(listed_sites, np.arange(41))
    swaps = ListedSwaps(
        starts, rows.astype(np.intc), costs[listed_sites, rows], weights, caps, np.arange(5)
    )
    while swaps.sweep(np.arange(40), np.zeros(40)) > 0:
        pass

    def cost(centers):
        return weights @ np.minimum(costs[centers].min(axis=0), caps)

    assert swaps.objective == pytest.approx(cost(swaps.centers))
    others = [[*np.delete(swaps.centers, i), site] for i in range(5) for site in range(40)]
    assert min(map(cost, others)) == pytest.approx(swaps.objective)


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_medoids_without_a_table_match_those_with_one(monkeypatch, metric):
    with_table = PrimalDualKMedian(30, metric=metric, random_state=0).fit(DIGITS[:800])
    monkeypatch.setattr(sites, "MAX_TABLE", 200**2)
    resize(monkeypatch, CELLS=(100, 2))
    model = PrimalDualKMedian(30, metric=metric, random_state=0).fit(DIGITS[:800])
    assert with_table.lp_lower_bound_ <= model.objective_ <= 1.003 * with_table.objective_
    assert 0.98 * with_table.objective_ <= model.lp_lower_bound_ <= with_table.objective_
    assert certify(model, DIGITS[:800]).verify(DIGITS[:800])
