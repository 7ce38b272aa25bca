"""scikit-learn's own checks of its estimator interface, and its own tests of KMeans."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn import config_context
from sklearn.cluster import KMeans
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

import skrobust
from tests.support.estimators import ESTIMATORS

# Parts of the names of the tests that are left out. doc/migrating.rst lists the differences.
OTHER_SUBJECTS = ["minibatch", "kmeans_plusplus", "k_means_function", "k_means_1_iteration"]
PRIVATE = [
    "relocate_empty_clusters",
    "euclidean_distance",
    "test_inertia",
    "is_same_clustering",
    "init_auto",
    "sample_weight_init",
    "sample_weight_zero",
    "tol_scaled",
    "blas_limited",
]
LLOYDS_STEPS = ["elkan_results"]
MESSAGE_TEXTS = ["n_init_precomputed_centers", "less_centers_than_unique", "wrong_params"]


def expected_failures(estimator):
    reason = "As for KMeans, weights and repeated rows draw different random starts."
    failures = {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": reason,
    }
    if getattr(estimator, "beta", 1) > 1:
        failures["check_clustering"] = "It opens more than n_clusters centres."
    return failures


# Some checks fit fewer distinct rows than the default eight clusters.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    # The bound has no part in the interface, so one estimator of each objective runs it.
    [cls() if "PrimalDual" in cls.__name__ else cls(bound=None) for cls in ESTIMATORS]
    + [skrobust.SphericalKMeans(bound=None)]
    + [skrobust.KPrototypes(bound=None), skrobust.PrimalDualKMedian(metric="gower", bound=None)]
    + [skrobust.KCenter(max_no_improvement=1, bound=None)]
    + [skrobust.FacilityLocation(8, opening_cost=0.1, max_no_improvement=1, bound=None)],
    expected_failed_checks=expected_failures,
)
def test_check(estimator, check):
    check(estimator)


def test_the_tests_of_kmeans_pass(tmp_path):
    left_out = " or ".join(OTHER_SUBJECTS + PRIVATE + LLOYDS_STEPS + MESSAGE_TEXTS)
    program = (
        f"import sys; sys.path.insert(0, {str(Path(skrobust.__file__).parents[1])!r});"
        "import pytest, sklearn.cluster, skrobust;"
        "sklearn.cluster.KMeans = skrobust.PrimalDualKMeans;"
        "sys.exit(pytest.main())"
    )
    arguments = ["-v", "--pyargs", "sklearn.cluster.tests.test_k_means", "-k", f"not ({left_out})"]
    result = subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert len(re.findall(r"PrimalDualKMeans.* PASSED", result.stdout)) >= 50


def own_metric(a, b):
    return np.nansum(abs(a - b).data)


@pytest.mark.parametrize("Estimator", [skrobust.PrimalDualKMeans, skrobust.OutlierKMedian])
@pytest.mark.parametrize("candidates", [None, "free"])
@pytest.mark.parametrize(
    "metric", ["euclidean", "cosine", "l1", "chebyshev", "minkowski", "nan_euclidean", own_metric]
)
def test_tags_say_what_a_fit_takes(Estimator, candidates, metric):
    X, model = np.random.default_rng(0).random((20, 3)), Estimator(2, bound=None)
    tags = get_tags(model.set_params(metric=metric, candidates=candidates)).input_tags

    def takes(X):
        try:
            return model.fit(X) is model
        except (TypeError, ValueError):
            return False

    if takes(X):
        assert tags.sparse == takes(csr_array(X))
        assert tags.allow_nan == takes(np.where(X > 0.95, np.nan, X))


@pytest.mark.parametrize("method", ["fit", "fit_predict", "fit_transform", "score"])
def test_weights_are_routed_as_they_are_to_kmeans(method):
    X, weights = np.array([[0.0], [1], [10]]), [1, 1, 8]

    def outcome(Estimator):
        pipeline = make_pipeline(Estimator(1)).fit(X)
        with config_context(enable_metadata_routing=True):
            try:
                found = getattr(pipeline, method)(X, sample_weight=weights)
            except UnsetMetadataPassedError:
                return "unset"
        return found if method == "score" else pipeline[-1].cluster_centers_.item()

    assert outcome(skrobust.PrimalDualKMeans) == pytest.approx(outcome(KMeans))
