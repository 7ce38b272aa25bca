"""Estimators that earlier releases stored. Each was fitted on iris."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

from skrobust.model_selection import cost_curve
from tests.support.estimators import each, power
from tests.support.tiny import distances

IRIS = load_iris().data
FORMATS = sorted((Path(__file__).parent / "pickles").iterdir())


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


@each()
def test_the_state_holds_no_object_of_the_package(Estimator):
    model = cost_curve(Estimator(random_state=0), IRIS[::3], param_range=[2, 3]).estimators[-1]
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(vars(model)))]
    assert not [word for word in words if "skrobust" in str(word)]
