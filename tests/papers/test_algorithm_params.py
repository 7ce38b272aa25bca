"""`algorithm_params`: what is refused, and that each option reaches its method."""

import numpy as np
import pytest

from skrobust import (
    BicriteriaKMeans,
    LowerBoundedKMedian,
    OutlierKMedian,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
)
from tests.reference.brute_force import free_optimum
from tests.support.estimators import plain

X = np.random.default_rng(0).normal(size=(40, 2))


@pytest.mark.parametrize(
    ("Estimator", "algorithm", "params"),
    [
        (PrimalDualKMeans, "auto", {"accuracy": 0.5}),
        (PrimalDualKMeans, "lloyd", {"accuracy": 0.5}),
        (PrimalDualKMeans, "primal-dual", {"min_gain": 0.1}),
        (BicriteriaKMeans, "pipage", {3: 0.1}),
        *[(BicriteriaKMeans, "pipage", {"accuracy": bad}) for bad in (0, 1, np.nan, "0.1", True)],
        *[(PenalizedKMeans, "local-search", {"min_gain": bad}) for bad in (-0.1, 1, [0.1])],
        (PenalizedKMeans, "local-search", {"accuracy": 2}),
        *[(PrimalDualKMedian, "primal-dual", {"delta": bad}) for bad in (0, np.nan, True, "2")],
        *[(OutlierKMedian, "local-search", {"q": bad}) for bad in (0, np.inf, True)],
        *[(LowerBoundedKMedian, "reduction", {"alpha": bad}) for bad in (0.5, 1, None)],
        (LowerBoundedKMedian, "reduction", {"alpha": 0, "bicriteria": True}),
        (LowerBoundedKMedian, "reduction", {"bicriteria": "yes"}),
    ],
)
def test_an_unknown_key_or_a_bad_value_is_named(Estimator, algorithm, params):
    with pytest.raises(ValueError, match=f"algorithm_params.*{next(iter(params))!r}"):
        Estimator(2, algorithm=algorithm, algorithm_params=params).fit(X)


@pytest.mark.parametrize(
    ("model", "key", "reason"),
    [
        (PrimalDualKMedian(algorithm="primal-dual"), "accuracy", "applies to free centres"),
        (BicriteriaKMeans(algorithm="pipage", candidates=X), "accuracy", "applies to free centres"),
        (OutlierKMedian(algorithm="local-search", epsilon=0.5), "min_gain", "epsilon is given"),
        (OutlierKMedian(algorithm="local-search"), "q", "unless epsilon is given"),
        (LowerBoundedKMedian(min_cluster_size=1, algorithm="reduction"), "alpha", "size=1"),
    ],
)
def test_an_option_that_could_do_nothing_is_refused(model, key, reason):
    with pytest.raises(ValueError, match=f"algorithm_params.*{key}.*{reason}"):
        model.set_params(algorithm_params={key: 0.75}).fit(X)


@pytest.mark.parametrize(("rows", "accuracy"), [(X, 1e-4), (np.tile(X, 3), 0.5)])
def test_an_accuracy_that_no_centroid_set_can_reach_is_refused(rows, accuracy):
    model = PrimalDualKMeans(algorithm="primal-dual", algorithm_params={"accuracy": accuracy})
    with pytest.raises(ValueError, match=r"'accuracy'.* larger or None .* 8,192 sites"):
        model.fit(rows)


@pytest.mark.parametrize(
    ("Estimator", "options"),
    [
        (PenalizedKMeans, {"algorithm": "local-search", "swap_size": 2}),
        (BicriteriaKMeans, {"algorithm": "pipage"}),
    ],
)
def test_accuracy_bounds_the_cost_of_the_best_sites(Estimator, options):
    """Both methods find the best two sites here, and the default sites mislead them."""
    rows = np.random.default_rng(219).normal(size=(7, 1))
    limit, model = 1.001 * free_optimum(rows, 2), plain(Estimator, 2, bound=None, **options)
    assert model.fit(rows).objective_ > limit
    assert model.set_params(algorithm_params={"accuracy": 0.001}).fit(rows).objective_ <= limit


def test_min_gain_stops_the_search_early():
    model = plain(PenalizedKMedian, 4, algorithm="local-search", init=np.arange(4), bound=None)
    full, early, never = (
        model.set_params(algorithm_params=params).fit(X).objective_
        for params in ({}, {"min_gain": np.float32(0.1)}, {"min_gain": 0.9})
    )
    assert full < early < never
    assert model.medoid_indices_.tolist() == [0, 1, 2, 3]
