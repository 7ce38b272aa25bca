"""Estimators that earlier releases stored. Each was fitted on iris."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_iris

import skrobust
from skrobust.model_selection import cost_curve
from tests.reference.fits import Reference
from tests.support.estimators import each, power
from tests.support.stored import ROWS, fit_params
from tests.support.tiny import distances

IRIS = load_iris().data
FORMATS = sorted((Path(__file__).parent / "pickles").iterdir())
WITH_OPTIONS = [path for folder in FORMATS for path in sorted(folder.glob("options/*.pickle"))]
SINCE_FORMAT_2 = [
    path
    for folder in FORMATS[1:]
    for pattern in ("Spherical*", "Facility*", "terms/*")
    for path in sorted(folder.glob(pattern))
]


@each()
@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_stored_estimator_opens_whole(Estimator, folder):
    model = pickle.loads((folder / f"{Estimator.__name__}.pickle").read_bytes())
    assert type(model) is Estimator
    table = distances(IRIS, model.cluster_centers_)
    np.testing.assert_allclose(model.transform(IRIS), table)
    np.testing.assert_array_equal(model.predict(IRIS), model.labels_)
    inliers = ~model.outlier_mask_
    assert model.inertia_ == pytest.approx((table.min(axis=1)[inliers] ** power(model)).sum())
    assert model.score(IRIS) == pytest.approx(-model.objective_)
    assert model.lp_lower_bound_ > 0.9 * model.objective_
    assert set(vars(clone(model).fit(IRIS))) <= set(vars(model))


@pytest.mark.parametrize("path", WITH_OPTIONS, ids=lambda path: path.stem)
def test_a_stored_estimator_keeps_its_options(path):
    X = IRIS.astype(np.float32) if path.stem.startswith("float32") else IRIS
    X = cdist(X, X, "cityblock") if path.stem == "precomputed" else X
    model = pickle.loads(path.read_bytes())
    places = model.medoid_indices_ if path.stem == "precomputed" else model.cluster_centers_
    reference = Reference(model, X)
    costs = reference.costs(places).T
    np.testing.assert_allclose(model.transform(X) ** power(model), costs, rtol=1e-5)
    assert model.transform(X).dtype == X.dtype
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert -model.score(X) == pytest.approx(reference.cost())
    assert model.objective_ == pytest.approx(reference.cost())
    refitted = clone(model).set_params(bound=None).fit(X)
    assert model.lp_lower_bound_ <= refitted.objective_ <= 1.01 * model.objective_
    assert model.set_params(bound=None).fit(X).objective_ == refitted.objective_


@pytest.mark.parametrize("path", SINCE_FORMAT_2, ids=lambda path: path.stem)
def test_a_stored_estimator_keeps_its_terms(path):
    model = pickle.loads(path.read_bytes())
    X = ROWS["table"] if path.stem.startswith("table") else IRIS
    params, inliers = fit_params(path.stem, len(X)), np.flatnonzero(model.labels_ >= 0)
    costs = model.transform(X)[inliers, model.labels_[inliers]] ** (1 + model._squared)
    assert costs.sum() == pytest.approx(model.inertia_)
    assert model.score(X) >= -model.objective_ * (1 + 1e-9)
    certificate = skrobust.certify(model, X, time_limit=0, **params)
    assert certificate.objective == pytest.approx(model.objective_)
    assert certificate.verify(X)
    refitted = clone(model).set_params(bound=None).fit(X, **params)
    assert model.lp_lower_bound_ <= refitted.objective_ <= 1.02 * model.objective_


@each()
def test_the_state_holds_no_object_of_the_package(Estimator):
    model = cost_curve(Estimator(random_state=0), IRIS[::3], param_range=[2, 3]).estimators[-1]
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(vars(model)))]
    assert not [word for word in words if "skrobust" in str(word)]
