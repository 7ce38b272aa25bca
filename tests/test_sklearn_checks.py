"""scikit-learn's own checks of its estimator interface."""

from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.estimators import ESTIMATORS


def expected_failures(estimator):
    reason = "As for KMeans, weights and repeated rows draw different random starts."
    failures = {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": reason,
    }
    if getattr(estimator, "beta", 1) > 1:
        failures["check_clustering"] = "It opens more than n_clusters centres."
    return failures


@parametrize_with_checks(
    [Estimator(n_clusters=2) for Estimator in ESTIMATORS], expected_failed_checks=expected_failures
)
def test_check(estimator, check):
    check(estimator)
