import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import (
    FacilityLocation,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PrimalDualKMeans,
)
from skrobust.model_selection import cost_curve
from tests.reference.brute_force import site_optimum
from tests.support.estimators import each, plain

X = np.random.default_rng(0).standard_t(3, size=(60, 2))
# So weak a search ends wherever its start leads.
WEAK = {"init": "random", "n_init": 1, "max_no_improvement": 0, "bound": None, "random_state": 0}


@each()
def test_is_as_good_as_separate_fits_and_in_the_order_given(Estimator):
    values = [3, 1, 2]
    curve = cost_curve(plain(Estimator, 8), X[:30], param_range=values)
    separate = [plain(Estimator, k, bound=None).fit(X[:30]).objective_ for k in values]
    assert curve.param_range.tolist() == [model.n_clusters for model in curve.estimators] == values
    assert curve.objective == pytest.approx(separate, rel=0.02)
    assert curve.lower_bound.tolist() == [model.lp_lower_bound_ for model in curve.estimators]
    assert np.all(curve.lower_bound <= separate)


@pytest.mark.parametrize(
    ("model", "name", "values"),
    [
        (PrimalDualKMeans(**WEAK), "n_clusters", range(1, 25)),
        (OutlierKMeans(8, **WEAK), "n_outliers", range(20)),
        (PenalizedKMeans(8, **WEAK), "penalty", [np.inf, *np.geomspace(10, 0.5, 20)]),
    ],
)
def test_a_warm_curve_never_rises(model, name, values):
    model = clone(model).set_params(random_state=None)
    curve = cost_curve(model, X, param_name=name, param_range=values)
    assert np.all(np.diff(curve.objective) <= 1e-9)


def test_a_cold_curve_is_that_of_separate_fits():
    model, values = PrimalDualKMeans(**WEAK), range(1, 12)
    cold = cost_curve(model, X, param_range=values, warm_start=False).objective.tolist()
    assert cold == [PrimalDualKMeans(k, **WEAK).fit(X).objective_ for k in values]
    assert cold != cost_curve(model, X, param_range=values).objective.tolist()


@pytest.mark.parametrize("metric", ["precomputed", "manhattan"])
def test_starts_from_medoids_when_rows_are_absent(metric):
    rows = pairwise_distances(X, metric="l1") if metric == "precomputed" else csr_array(X)
    model, weights = OutlierKMedian(4, metric=metric, **WEAK), np.arange(60) % 3
    curve = cost_curve(
        model, rows, param_name="n_outliers", param_range=[2, 2, 5], sample_weight=weights
    )
    first, second, _ = curve.estimators
    assert sorted(first.medoid_indices_) == sorted(second.medoid_indices_)
    assert curve.objective[2] < curve.objective[1]


def test_leaves_ordinary_estimators_behind():
    model = OutlierKMeans(3, bound=None, random_state=0)
    curve = cost_curve(model, X, param_name="n_outliers", param_range=[0.1, 3])
    assert not hasattr(model, "labels_")
    assert curve.n_outliers.tolist() == [6, 3]
    assert curve.estimators[1].get_params() == model.get_params() | {"n_outliers": 3}


@pytest.mark.parametrize("model", [KMeans(n_init=10, random_state=0), PrimalDualKMeans(bound=None)])
def test_takes_a_pipeline_and_kmeans(model):
    name = f"{type(model).__name__.lower()}__n_clusters"
    curve = cost_curve(
        make_pipeline(StandardScaler(), model), X, param_name=name, param_range=[1, 2]
    )
    assert curve.objective[0] == pytest.approx(X.size)
    assert curve.objective[1] < X.size
    assert curve.lower_bound.tolist() == [0, 0]


@pytest.mark.parametrize(
    "bad",
    [
        {"param_name": "penalty"},
        {"param_range": []},
        {"param_range": 5},
        {"param_range": ["auto"]},
        {"warm_start": "no"},
    ],
)
def test_refuses_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        cost_curve(PrimalDualKMeans(), X, **{"param_range": [1], **bad})


@pytest.mark.parametrize("name", ["n_clusters", "penalty", "n_outliers"])
def test_follows_the_optimum_of_a_table_of_costs(name):
    table = np.random.default_rng(0).random((12, 5))
    values = {"n_clusters": [1, 2, 4], "penalty": [0.0, 0.2, 0.5], "n_outliers": [0, 1, 3]}[name]
    model = FacilityLocation(2, metric="precomputed", random_state=0)
    curve = cost_curve(model, table, param_name=name, param_range=values)
    key = {"n_clusters": "k", "penalty": "penalties", "n_outliers": "budget"}[name]
    optima = [site_optimum(table.T, **{"k": 2, key: value}) for value in values]
    assert curve.objective == pytest.approx(optima)
