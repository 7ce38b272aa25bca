"""`robust_scorer` gets the weights and the metric, however it is reached."""

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import OutlierKMedian
from skrobust.metrics import robust_scorer

RNG = np.random.default_rng(0)
X = (4 * np.eye(3)[np.arange(40) % 3] + RNG.normal(size=(40, 3))) * [1, 5, 20]
WEIGHTS, TRAIN, TEST = RNG.lognormal(size=40), np.arange(20), np.arange(20, 40)
MODEL = OutlierKMedian(3, metric="cosine", bound=None, max_no_improvement=0, random_state=0)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_a_search_passes_the_weights(routing, several):
    if not routing and sklearn.__version__.startswith("1.6."):
        pytest.skip("this scikit-learn passes weights to a scorer only by routing")
    fitted = clone(MODEL).fit(X[TRAIN], sample_weight=WEIGHTS[TRAIN])
    expected = robust_scorer(fitted, X[TEST], sample_weight=WEIGHTS[TEST])
    assert expected != pytest.approx(robust_scorer(fitted, X[TEST]))
    scoring = {"score": robust_scorer, "other": robust_scorer} if several else robust_scorer
    options = {"scoring": scoring, "cv": [(TRAIN, TEST)]}
    with sklearn.config_context(enable_metadata_routing=routing):
        model = clone(MODEL).set_fit_request(sample_weight=True) if routing else MODEL
        search = GridSearchCV(model, {"n_clusters": [3]}, refit=False, **options)
        assert search.fit(X, sample_weight=WEIGHTS).cv_results_["mean_test_score"] == [expected]
        if routing:
            found = cross_validate(model, X, params={"sample_weight": WEIGHTS}, **options)
            assert found["test_score"] == [expected]


def searched(estimator):
    return GridSearchCV(estimator, {}, scoring=robust_scorer, cv=[(TRAIN, TEST)])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda scaler, model: FrozenEstimator(make_pipeline(scaler, model)),
        lambda scaler, model: make_pipeline(scaler, FrozenEstimator(model)),
        lambda scaler, model: make_pipeline(scaler, "passthrough", make_pipeline(model)),
        lambda scaler, model: searched(make_pipeline(scaler, model)).fit(X),
        lambda scaler, model: FrozenEstimator(make_pipeline(scaler, searched(model)).fit(X)),
    ],
)
def test_wrappers_change_nothing(wrap):
    scaler = StandardScaler().fit(X)
    model = clone(MODEL).fit(scaler.transform(X))
    expected = robust_scorer(model, scaler.transform(X), sample_weight=WEIGHTS)
    assert robust_scorer(wrap(scaler, model), X, sample_weight=WEIGHTS) == pytest.approx(expected)
