"""Numbers and shapes that break clustering code, for every estimator that they apply to."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.model_selection import cross_validate

from tests.support.estimators import each, plain, power

BLOBS = make_blobs(90, 2, centers=3, random_state=0)[0]


def column(*values, dtype=float):
    return np.array(values, dtype=dtype)[:, None]


def centers(model):
    return sorted(model.cluster_centers_.ravel().tolist())


@each()
@pytest.mark.usefixtures("either_method")
def test_few_distinct_rows(Estimator):
    with pytest.warns(ConvergenceWarning) as caught:
        model = plain(Estimator, 3).fit(column(0, 0, 0, 1, 1, 1))
    assert len(caught) == 1
    assert (model.objective_, model.lp_lower_bound_, model.optimality_gap_) == (0, 0, 0)
    assert centers(model) == [0, 1]
    assert model.transform(column(5)).shape == (1, 2)
    assert set(model.labels_) == {0, 1}


@each()
@pytest.mark.parametrize("container", [np.array, csr_array])
@pytest.mark.parametrize("max_iter", [1, 300])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.usefixtures("general_methods")
def test_labels_are_not_stale(Estimator, container, max_iter):
    X = column(1, 2, 3)
    model = plain(Estimator, 3, init=column(4, 0, 1), max_iter=max_iter).fit(container(X))
    distances = abs(X - model.cluster_centers_[model.labels_])
    assert model.inertia_ == pytest.approx((distances ** power(model)).sum())
    np.testing.assert_array_equal(model.predict(container(X)), model.labels_)
    assert max_iter == 1 or model.inertia_ == 0


@each()
@pytest.mark.parametrize(("offset", "dtype"), [(1.7e9, np.float64), (1e5, np.float32)])
@pytest.mark.parametrize("container", [np.array, csr_array])
@pytest.mark.usefixtures("either_method")
def test_large_offset(Estimator, offset, dtype, container):
    X = container((column(0, 1, 2, 10, 11, 12) + offset).astype(dtype))
    model = plain(Estimator, 2).fit(X)
    assert model.inertia_ == pytest.approx(4)
    assert 0 < model.lp_lower_bound_ <= 4
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@each()
@pytest.mark.usefixtures("either_method")
def test_tiny_spread(Estimator):
    X = column(-1.0001, -0.9999, 0.9999, 1.0001, dtype=np.float32)
    model = plain(Estimator, 2).fit(X)
    assert model.inertia_ == pytest.approx(4 * 1e-4 ** power(model), rel=0.01)
    assert 0 <= model.lp_lower_bound_ <= model.inertia_


@each()
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_overflow_and_underflow_are_refused(Estimator, scale):
    with pytest.raises(ValueError, match="rescale"):
        plain(Estimator, 2).fit(column(0, 1, 10, 11) * scale)


@each()
@pytest.mark.parametrize("scale", [1e-45, 1e-6, 1e6, 1e45])
def test_units_do_not_matter(Estimator, scale):
    model, scaled = (Estimator(3, random_state=0).fit(X) for X in (BLOBS, BLOBS * scale))
    assert adjusted_rand_score(model.labels_, scaled.labels_) == 1
    assert scaled.objective_ / scale ** power(model) == pytest.approx(model.objective_)
    assert scaled.optimality_gap_ == pytest.approx(model.optimality_gap_, abs=0.02)


@each()
@pytest.mark.parametrize("fit_dtype", [np.float32, np.float64, np.int64, bool])
def test_mixed_dtypes(Estimator, fit_dtype):
    X = np.repeat([[0, 0, 1], [0, 1, 1], [1, 1, 0], [1, 0, 0]], 3, axis=0)
    model = plain(Estimator, 4).fit(X.astype(fit_dtype))
    assert model.cluster_centers_.dtype == (np.float32 if fit_dtype is np.float32 else np.float64)
    for dtype in (np.float32, np.float64, np.int8, bool):
        np.testing.assert_array_equal(model.predict(X.astype(dtype)), model.labels_)


@each("Outlier", "LowerBounded")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.usefixtures("general_methods")
def test_a_far_row_takes_no_centre(Estimator, seed):
    X = column(1, 2, 3, 4, 101, 102, 103, 104, 10000)
    model = plain(Estimator, 2, n_outliers=1, random_state=seed).fit(X)
    assert model.inertia_ == pytest.approx(10 if power(model) == 2 else 8)
    assert centers(model) == pytest.approx([2.5, 102.5], abs=1e-9 if power(model) == 2 else 0.5)


@each("Outlier", "LowerBounded", "Penalized")
@pytest.mark.parametrize("init", ["auto", "k-means++", column(0.5, 1000)])
@pytest.mark.usefixtures("general_methods")
def test_a_far_group_worth_dropping(Estimator, init):
    options = {"penalty": 2.0} if "Penalized" in Estimator.__name__ else {"n_outliers": 3}
    model = plain(Estimator, 2, init=init, **options).fit(column(*[0] * 50, *[1] * 50, *[1e3] * 3))
    assert model.inertia_ == 0
    assert np.flatnonzero(model.outlier_mask_).tolist() == [100, 101, 102]


@each("Outlier", "LowerBounded")
def test_ties_on_the_threshold(Estimator):
    model = plain(Estimator, 1, n_outliers=1).fit(column(0, 0, 0, 5, 5, -5, -5))
    assert model.outlier_mask_.sum() == 1


@each()
@pytest.mark.parametrize("init", ["auto", "k-means++", "random"])
@pytest.mark.usefixtures("general_methods")
def test_weights_in_seeding(Estimator, init):
    weights = [1e8] * 4 + [1e-8] * 2
    model = plain(Estimator, 2, init=init).fit(column(1, 1, 5, 5, 100, 100), sample_weight=weights)
    assert centers(model) == pytest.approx([1, 5])


@each("KMedian")
@pytest.mark.usefixtures("either_method")
def test_weighted_medoid(Estimator):
    model = plain(Estimator, 1).fit(column(0, 1, 10), sample_weight=[1, 1, 5])
    assert (centers(model), model.inertia_) == ([10], 19)


@each("KMedian", "PrimalDualKMeans")
@pytest.mark.parametrize("n_rows", [60, 6000])
def test_medoid_indices_survive_sampling(Estimator, n_rows):
    X = np.round(make_blobs(n_rows, 2, centers=4, random_state=0)[0])
    weights = np.arange(n_rows) % 3
    model = plain(Estimator, 6, candidates="data", bound=None).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(X[model.medoid_indices_], model.cluster_centers_)
    assert len(np.unique(model.cluster_centers_, axis=0)) == 6
    assert weights[model.medoid_indices_].all()


@each()
def test_one_new_row_gets_its_label_in_a_batch(Estimator):
    model = Estimator(3, random_state=0, bound=None).fit(BLOBS)
    new = np.random.default_rng(0).uniform(-10, 10, (20, 2))
    assert [model.predict(row[None])[0] for row in new] == model.predict(new).tolist()


@each()
def test_precomputed_distances(Estimator):
    distances = pairwise_distances(BLOBS, metric="manhattan")
    model = Estimator(3, metric="precomputed", random_state=0, bound=None)
    direct = Estimator(3, metric="manhattan", random_state=0, bound=None)
    np.testing.assert_allclose(
        cross_validate(model, distances, cv=3, error_score="raise")["test_score"],
        cross_validate(direct, BLOBS, cv=3, error_score="raise")["test_score"],
    )
    model.fit(distances)
    assert model.cluster_centers_ is None
    np.testing.assert_array_equal(
        model.transform(distances[:5]), distances[:5, model.medoid_indices_]
    )
    with pytest.raises(ValueError, match="X must be square"):
        model.fit(distances[:50])
    for entry, message in [(-1, "Negative values.* X"), (np.nan, "X contains NaN")]:
        distances[3, 4] = entry
        with pytest.raises(ValueError, match=message):
            model.fit(distances)


@each()
def test_haversine(Estimator):
    degrees = np.array([[10, 179], [11, -179], [9, 179.5], [10, 0], [11, 1], [9, -1]])
    model = plain(Estimator, 2, metric="haversine")
    with pytest.raises(ValueError, match="radians"):
        model.fit(degrees)
    assert adjusted_rand_score(model.fit_predict(np.radians(degrees)), [0, 0, 0, 1, 1, 1]) == 1
    with pytest.raises(ValueError, match="radians"):
        model.predict(degrees)


@each()
@pytest.mark.parametrize("shape", [(1, 1), (5, 1), (5, 300)])
def test_one_centre_on_equal_rows(Estimator, shape):
    model = plain(Estimator, 1).fit(np.full(shape, 3.0))
    assert (model.objective_, model.lp_lower_bound_, model.n_clusters_) == (0, 0, 1)


@each("Penalized")
def test_no_centre_is_worth_opening(Estimator):
    with pytest.warns(ConvergenceWarning):
        model = Estimator(1, penalty=1.0, candidates=[[1e3, 1e3]]).fit(BLOBS)
    assert model.objective_ == -model.score(BLOBS) == len(BLOBS)
    assert model.lp_lower_bound_ <= model.objective_
    assert model.outlier_mask_.all()
    assert (model.predict(BLOBS) == -1).all()
    assert model.transform(BLOBS).shape == (len(BLOBS), 0)


@each()
@pytest.mark.parametrize("light", [1e-14, 1e-16, 1e-30])
@pytest.mark.usefixtures("either_method")
def test_the_bound_holds_with_very_unequal_weights(Estimator, light):
    X, weights = np.r_[np.full(500, 0.1), 10, 11][:, None], np.r_[np.ones(500), light, light]
    model = plain(Estimator, 2).fit(X, sample_weight=weights)
    assert model.lp_lower_bound_ <= light / power(model)


@each("LowerBounded", "Outlier")
@pytest.mark.parametrize("light", [1e-99, 1e-310])
def test_vanishing_weights_are_as_good_as_none(Estimator, light):
    X, weights = np.random.default_rng(0).normal(size=(60, 2)), np.r_[[light] * 3, [1] * 57]
    model = Estimator(2, n_outliers=3, random_state=0)
    expected = model.fit(X[3:]).objective_
    assert model.fit(X, sample_weight=weights).objective_ == pytest.approx(expected)
    assert 0.9 * expected <= model.lp_lower_bound_ <= expected


@each("PrimalDual")
@pytest.mark.parametrize("metric", ["cosine", "correlation", "nan_euclidean"])
def test_rounding_noise_of_a_metric_is_no_bound(Estimator, metric):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3, 40))[rng.integers(3, size=200)]
    X *= 1 if metric == "nan_euclidean" else rng.integers(1, 5, (200, 1))
    model = Estimator(3, metric=metric, random_state=0).fit(X)
    assert model.objective_ == model.lp_lower_bound_ == 0
