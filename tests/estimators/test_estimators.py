"""The promises of the public interface, against brute force and against KMeans."""

import numpy as np
import pytest
import sklearn
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import OutlierKMeans, PenalizedKMeans, PrimalDualKMeans
from tests.reference import brute_force
from tests.support.estimators import each, plain, power
from tests.support.tiny import distances, tiny_rows, tiny_weights

IRIS = load_iris().data


@each("PrimalDual", "Penalized", "Outlier")
@pytest.mark.parametrize("seed", range(18))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_bound_optimum_and_objective_are_in_order(Estimator, seed):
    X, weights, k = tiny_rows(seed), tiny_weights(seed), 1 + seed % 5 // 2
    candidates = [None, None, "data", tiny_rows(seed)[:4] + 0.5][seed % 4]
    model = Estimator(k, candidates=candidates, random_state=seed)
    penalties, budget, options = np.inf, 0, {}
    if "penalty" in model.get_params():
        penalties = np.random.default_rng(seed).choice([0.3, 2, 9, np.inf], len(X))
        options = {"sample_penalty": penalties}
    if "n_outliers" in model.get_params():
        budget = model.n_outliers = 1 + seed % 2
    model.fit(X, sample_weight=weights, **options)

    if candidates is None and power(model) == 2:
        optimum = brute_force.free_optimum(X, k, weights, penalties, budget)
    else:
        sites = X if candidates is None or isinstance(candidates, str) else candidates
        table = distances(sites, X) ** power(model)
        optimum = brute_force.site_optimum(table, k, weights, penalties, budget)
    assert 0 <= model.lp_lower_bound_ <= optimum <= model.objective_ * (1 + 1e-9) + 1e-12
    assert model.objective_ <= optimum * 1.001 + 1e-6

    costs = distances(model.cluster_centers_, X)[model.labels_, np.arange(len(X))] ** power(model)
    out = model.outlier_mask_
    inertia = brute_force.trimmed(
        costs[~out], weights[~out], budget and budget - weights[out].sum()
    )
    paid = 0 if budget else (weights * penalties)[out].sum()
    assert (model.inertia_, model.objective_) == pytest.approx((inertia, inertia + paid))
    assert model.score(X, sample_weight=weights, **options) == pytest.approx(-model.objective_)


@each()
@pytest.mark.parametrize(
    "metric",
    ["cosine", "chebyshev", "seuclidean", "mahalanobis", "minkowski", lambda a, b: sum(abs(a - b))],
)
def test_metrics_agree_with_scipy(Estimator, metric):
    X, params = IRIS[::3], {"p": 3} if metric == "minkowski" else {}
    model = plain(Estimator, 3, metric=metric, metric_params=params).fit(X)
    params |= {"V": X.var(axis=0, ddof=1)} if metric == "seuclidean" else {}
    params |= {"VI": np.linalg.inv(np.cov(X.T))} if metric == "mahalanobis" else {}
    table = cdist(X, X[model.medoid_indices_], metric, **params)
    np.testing.assert_allclose(model.transform(X[:7]), table[:7], atol=1e-9)
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert model.inertia_ == pytest.approx((table.min(axis=1) ** power(model)).sum())
    assert model.lp_lower_bound_ <= model.inertia_


@each()
def test_sparse_cosine(Estimator):
    rows = sparse.csr_array(np.where(IRIS > 1.5, IRIS, 0))
    model = Estimator(3, metric="cosine", random_state=0).fit(rows)
    dense = Estimator(3, metric="cosine", random_state=0).fit(rows.toarray())
    assert model.objective_ == pytest.approx(dense.objective_)
    np.testing.assert_array_equal(model.predict(rows), model.labels_)


@each("PrimalDual", "Penalized", "Outlier")
def test_weights_mean_repetition(Estimator):
    X = make_blobs(60, 2, centers=3, cluster_std=0.5, random_state=0)[0]
    counts = np.random.default_rng(0).integers(4, size=60)
    X[counts == 0] += 50
    weighted = Estimator(3, random_state=0).fit(X, sample_weight=counts)
    repeated = Estimator(3, random_state=0).fit(np.repeat(X, counts, axis=0))
    assert weighted.objective_ == pytest.approx(repeated.objective_)
    np.testing.assert_array_equal(weighted.labels_, weighted.predict(X))


@each()
def test_more_effort_never_costs_more(Estimator):
    X = np.random.default_rng(0).normal(size=(40, 2))
    models = [plain(Estimator, 5, bound=bound, max_no_improvement=0) for bound in (None, "auto")]
    none, auto, tight = (
        m.fit(X) for m in [*models, sklearn.clone(models[0]).set_params(bound="tight")]
    )
    assert none.objective_ >= auto.objective_ >= tight.objective_
    assert 0 == none.lp_lower_bound_ < auto.lp_lower_bound_ <= tight.lp_lower_bound_


@pytest.mark.parametrize("algorithm", ["lloyd", "elkan"])
@pytest.mark.parametrize("init", ["k-means++", "random", IRIS[:6]])
def test_lloyd_gives_the_result_of_kmeans(algorithm, init):
    params = {"algorithm": algorithm, "init": init, "random_state": 3}
    ours, theirs = PrimalDualKMeans(6, **params).fit(IRIS), KMeans(6, **params).fit(IRIS)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_)
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    assert ours.n_iter_ == theirs.n_iter_
    assert 0 < ours.lp_lower_bound_ <= ours.inertia_ == pytest.approx(theirs.inertia_)


@each()
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
@pytest.mark.usefixtures("either_method")
def test_labels_follow_the_order_of_init(Estimator, order):
    X, labels = make_blobs(80, centers=[[0], [20], [40], [60]], random_state=0)
    init = np.array([[-1.0], [0], [1], [2]])[order]  # the search must swap three of them
    model = plain(Estimator, 4, init=init).fit(X)
    np.testing.assert_array_equal(np.take(order, model.labels_), labels)
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@each()
def test_a_warning_points_at_the_caller(Estimator):
    with pytest.warns(ConvergenceWarning) as caught:
        plain(Estimator, 3).fit_predict([[0], [0], [0], [1], [1], [1]])
    assert [warning.filename for warning in caught] == [__file__]


def test_lloyd_warns_once_of_duplicates():
    with pytest.warns(ConvergenceWarning) as caught:
        PrimalDualKMeans(3, algorithm="lloyd").fit([[0], [0], [1], [1]])
    assert len(caught) == 1


@pytest.mark.parametrize(("k", "optimum"), [(2, 152.348), (3, 78.8514), (5, 46.4462), (8, 29.9889)])
def test_published_optima_of_iris(k, optimum):
    # From Aloise, Hansen and Liberti, "An improved column generation algorithm for minimum
    # sum-of-squares clustering".
    model = PrimalDualKMeans(k, random_state=0).fit(IRIS)
    assert model.inertia_ == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_summary_loses_little(container):
    X = make_blobs(12_000, 100, centers=30, cluster_std=8, random_state=0)[0]
    ours = PrimalDualKMeans(20, bound=None, random_state=0).fit(container(X))
    assert ours.inertia_ <= KMeans(20, n_init=2, random_state=0).fit(X).inertia_ * 1.001


@each("Penalized")
@pytest.mark.parametrize("n_features", [2, 50])
def test_the_default_penalty_tells_blobs_from_noise(Estimator, n_features):
    X = make_blobs(3000, n_features, centers=5, random_state=0)[0]
    model = Estimator(5, bound=None, random_state=0)
    assert model.fit(X).outlier_mask_.mean() < 0.01
    X[:60] = np.random.default_rng(0).uniform(-300, 300, (60, n_features))
    assert model.fit(X).outlier_mask_[:60].mean() > 0.95


@pytest.mark.parametrize(
    ("n_outliers", "weight", "dropped"),
    [(0.29, 1, 29), (0.055, 1, 5), (0.055, 0.5, 5.5), (7, 2, 3.5)],
)
def test_the_budget_counts_weight(n_outliers, weight, dropped):
    X = np.arange(100.0)[:, None] ** 3
    model = OutlierKMeans(1, n_outliers=n_outliers, candidates=[[0]]).fit(X, sample_weight=weight)
    served = np.clip(100 - dropped - np.arange(100), 0, 1)
    assert model.inertia_ == pytest.approx(weight * served @ X[:, 0] ** 2)
    np.testing.assert_array_equal(model.outlier_mask_, served == 0)
    assert model.threshold_ == X[served > 0].max() ** 2


@each("Outlier", "LowerBounded")
def test_no_budget_means_no_outliers_among_new_rows(Estimator):
    assert plain(Estimator, 3, bound=None).fit(IRIS).predict(IRIS + 100).min() >= 0


def test_score_drops_the_fitted_share():
    model = OutlierKMeans(3, n_outliers=15, bound=None, random_state=0).fit(IRIS)
    costs = np.sort(model.transform(IRIS[:50]).min(axis=1) ** 2)
    assert model.score(IRIS[:50]) == pytest.approx(-costs[:45].sum())


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_slices_penalties(routing):
    penalties, folds = np.linspace(0.1, 2, 150), KFold(3, shuffle=True, random_state=0)
    model = PenalizedKMeans(3, bound=None, random_state=0)
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            model.set_fit_request(sample_penalty=True).set_score_request(sample_penalty=True)
        params = {"sample_penalty": penalties}
        found = cross_validate(model, IRIS, cv=folds, params=params, return_estimator=True)
    train, test = next(folds.split(IRIS))
    model.fit(IRIS[train], sample_penalty=penalties[train])
    assert found["estimator"][0].objective_ == model.objective_
    expected = model.score(IRIS[test], sample_penalty=penalties[test] if routing else None)
    assert found["test_score"][0] == expected


@each()
def test_grid_search_over_a_pipeline(Estimator):
    pipeline = make_pipeline(StandardScaler(), plain(Estimator, 2, bound=None))
    name = f"{Estimator.__name__.lower()}__n_clusters"
    search = GridSearchCV(pipeline, {name: [2, 4]}, cv=KFold(2, shuffle=True, random_state=0))
    assert search.fit(IRIS).best_params_ == {name: 4}


def test_a_refit_leaves_no_old_attribute():
    model = PrimalDualKMeans(3, candidates="data", bound=None).fit(IRIS)
    assert not hasattr(model.set_params(candidates=None).fit(IRIS), "medoid_indices_")


@each()
def test_progress_is_shown_only_when_asked(Estimator, capsys):
    Estimator(3).fit(IRIS)
    assert capsys.readouterr().out == ""
    Estimator(3, verbose=1).fit(IRIS)
    assert {"cost", "bound", "gap"} <= set(capsys.readouterr().out.split())
