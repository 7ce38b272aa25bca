"""Every estimator that the package exports, for tests that apply to all or to a family."""

import pytest

import skrobust

# Those that take any metric. SphericalKMeans is one of them with its metric fixed.
ESTIMATORS = [
    getattr(skrobust, name) for name in skrobust.__all__ if "KMe" in name and "Sph" not in name
]


def each(*fragments):
    """Run a test for each estimator whose name holds one of the fragments, or for all."""
    chosen = [cls for cls in ESTIMATORS if any(part in cls.__name__ for part in fragments or [""])]
    return pytest.mark.parametrize("Estimator", chosen)


def plain(Estimator, n_clusters, **params):
    """An estimator with its own options turned off, which solves plain k-means or k-median."""
    off = {"penalty": float("inf"), "n_outliers": 0, "min_cluster_size": 1, "beta": 1.0}
    off = {name: value for name, value in off.items() if name in Estimator().get_params()}
    return Estimator(n_clusters, **{"random_state": 0, **off, **params})


def power(model):
    """What the estimator raises a distance to."""
    return 2 if "KMeans" in getattr(model, "__name__", type(model).__name__) else 1


def constrained(Estimator, n_clusters, **params):
    """An estimator whose own options bind on about eight rows that are a few units apart."""
    on = {
        "penalty": 4.0,
        "n_outliers": 1,
        "min_cluster_size": 2,
        "max_cluster_size": 4,
        "beta": 1.5,
    }
    on = {name: value for name, value in on.items() if name in Estimator().get_params()}
    return Estimator(n_clusters, **{"random_state": 0, **on, **params})
