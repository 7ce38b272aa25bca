"""Changes of the input that must not matter, or must matter in a known way.

Each change returns the arguments of a fit, and the factor by which it multiplies the optimum. The
fit is checked against SciPy's distances and brute force, and those against the unchanged input.
"""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

from tests.reference.fits import Reference
from tests.support.estimators import ESTIMATORS, constrained, power

# Where a row is not at distance 0 from itself, a centre may be worth no row's penalty.
pytestmark = pytest.mark.filterwarnings("ignore:Number of distinct clusters")

N_ROWS = 7
# The power of the unit of X in each metric's distances.
DEGREES = {
    **dict.fromkeys(["euclidean", "manhattan", "chebyshev", "minkowski", "nan_euclidean"], 1),
    **dict.fromkeys(["cosine", "correlation", "canberra", "braycurtis", "hamming"], 0),
    **dict.fromkeys(["seuclidean", "mahalanobis"], 0),
    **dict.fromkeys(["dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"], 0),
    "sqeuclidean": 2,
    "precomputed": 1,
    "haversine": None,
    "callable": 1,
}
BOOLEAN = ["dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"]
FITTED = ["seuclidean", "mahalanobis"]
OF_DIFFERENCES = [*FITTED, "euclidean", "manhattan", "chebyshev", "minkowski", "sqeuclidean"]
OF_DIFFERENCES += ["callable"]
TAKE_SPARSE = ["euclidean", "manhattan", "cosine"]


class Case(NamedTuple):
    X: np.ndarray
    weights: np.ndarray
    # The factors on every distance and on every weight, if they are known.
    stretch: float | None = 1.0
    mass: float = 1.0


def rows_for(metric, rng):
    """Rows that float32 holds exactly, and to which an offset can be added exactly."""
    X = rng.normal(size=(N_ROWS, 3)) + 3 * rng.integers(2, size=(N_ROWS, 1))
    if metric in [*BOOLEAN, "hamming"]:
        X = np.c_[rng.integers(2, size=(N_ROWS, 9)), np.ones(N_ROWS), np.zeros(N_ROWS)]
    elif metric == "haversine":
        X = X[:, :2] / 8
    elif metric == "precomputed":
        X = np.abs(X[:, None] - X).sum(axis=2)
    elif metric == "nan_euclidean":
        X[[1, 4], [0, 2]] = np.nan
    return np.round(X * 1024) / 1024


def scaled(factor):
    def change(X, weights, metric, rng):
        if DEGREES[metric] is not None and metric not in BOOLEAN:
            return Case(X * factor, weights, factor ** DEGREES[metric])
        return None

    return change


def offset(X, weights, metric, rng):
    applies = metric in [*OF_DIFFERENCES, "nan_euclidean", "correlation", "hamming"]
    return Case(X + 2.0**30, weights) if applies else None


def constant_column(X, weights, metric, rng):
    return Case(np.c_[X, np.full(N_ROWS, 1.7e18)], weights) if metric in OF_DIFFERENCES else None


def column_units(X, weights, metric, rng):
    return Case(X * [1e9, 1, 1e-7], weights) if metric in [*FITTED, "canberra"] else None


def row_order(X, weights, metric, rng):
    order = rng.permutation(N_ROWS)
    return Case(X[np.ix_(order, order)] if metric == "precomputed" else X[order], weights[order])


def repeats(X, weights, metric, rng):
    rows = np.repeat(np.arange(N_ROWS), weights.astype(int))
    return Case(X[np.ix_(rows, rows)] if metric == "precomputed" else X[rows], np.ones(len(rows)))


def normalised_weights(X, weights, metric, rng):
    total = weights.sum()
    # An unbiased variance divides by one less than the number of rows, or of their repeats.
    stretch = np.sqrt(total / (total - 1) * (N_ROWS - 1) / N_ROWS) if metric in FITTED else 1.0
    return Case(X, weights / total, stretch, 1 / total)


def absent_row(X, weights, metric, rng):
    rows = np.r_[0, :N_ROWS]
    X = X[np.ix_(rows, rows)] if metric == "precomputed" else np.r_[X[:1] * 1.25, X]
    return Case(X, np.r_[0.0, weights])


def float32(X, weights, metric, rng):
    return Case(np.asfortranarray(X, dtype=np.float32), weights.astype(np.float32))


def wide_indices(X):
    rows, columns = np.nonzero(X)
    return sparse.csr_array((X[rows, columns], (rows, columns)), shape=X.shape)


def stored_as(container):
    def change(X, weights, metric, rng):
        return Case(container(X), weights) if metric in TAKE_SPARSE else None

    return change


def many_columns(X, weights, metric, rng):
    """So many that the search for means projects them."""
    stretch = {"euclidean": 8.0, "manhattan": 64.0, "cosine": 1.0}.get(metric)
    return stretch and Case(sparse.csr_array(np.tile(X, 64)), weights, stretch)


CHANGES = {
    "tiny": scaled(2.0**-60),
    "huge": scaled(1e17),
    "offset": offset,
    "constant column": constant_column,
    "column units": column_units,
    "row order": row_order,
    "repeats": repeats,
    "normalised weights": normalised_weights,
    "absent row": absent_row,
    "float32": float32,
    "csc": stored_as(sparse.csc_matrix),
    "coo": stored_as(sparse.coo_array),
    "int64 indices": stored_as(wide_indices),
    "empty columns": stored_as(lambda X: wide_indices(np.c_[np.zeros((N_ROWS, 50)), X])),
    "many columns": many_columns,
}


def cases():
    """Every change, with every estimator if Euclidean, and in other metrics with one in turn."""
    rng = np.random.default_rng(0)
    for first, (name, change) in enumerate(CHANGES.items()):
        for second, metric in enumerate(DEGREES):
            if change(rows_for(metric, rng), np.full(N_ROWS, 2.0), metric, rng) is None:
                continue
            takers = [cls for cls in ESTIMATORS if name != "repeats" or "Lower" not in cls.__name__]
            if metric != "euclidean":
                takers = [takers[(first + second) % len(takers)]]
            for third, Estimator in enumerate(takers):
                seed = first + second + third
                yield pytest.param(
                    Estimator, metric, name, seed, id=f"{Estimator.__name__}-{metric}-{name}"
                )


def fitted(Estimator, metric, case, penalty):
    model = constrained(Estimator, 2, metric=metric, max_no_improvement=3)
    if metric == "callable":
        model.metric = lambda a, b: np.abs(a - b).sum()
    elif metric == "minkowski":
        model.metric_params = {"p": 3}
    if hasattr(model, "penalty"):
        model.penalty = penalty * case.stretch ** power(model)
    if type(model).__name__.startswith("Outlier"):
        model.n_outliers = 1 if case.mass == 1 else case.mass
    return model.fit(case.X, sample_weight=case.weights)


@pytest.mark.parametrize(("Estimator", "metric", "name", "seed"), list(cases()))
def test_a_change_has_its_known_effect(Estimator, metric, name, seed, request):
    if is_forced := seed % 2 == 1:
        request.getfixturevalue("large_paths")
    rng = np.random.default_rng(seed)
    X, weights = rows_for(metric, rng), rng.permutation([1.0, 1, 1, 1, 1, 2, 3])
    case = CHANGES[name](X, weights, metric, rng)
    penalty = 4.0 if DEGREES[metric] or metric in FITTED else 0.3
    model = fitted(Estimator, metric, case, penalty)

    factor = case.mass * case.stretch ** power(model)
    unchanged = Reference(model, X, weights, penalty if hasattr(model, "penalty") else None)
    if Estimator.__name__.startswith("Outlier"):
        unchanged.budget = model.n_outliers / case.mass
    optimum = factor * unchanged.optimum()
    # Means are stored in the dtype of X, and beside the offset.
    rel = 1e-6
    cost = Reference(model, case.X, case.weights).cost()
    assert model.objective_ == pytest.approx(cost, rel=rel, abs=1e-12 * factor)
    assert 0 <= model.lp_lower_bound_ <= optimum * (1 + 1e-9)
    if model.n_clusters_ <= 2:
        assert model.objective_ >= optimum * (1 - rel) - 1e-12 * factor
    if not is_forced:
        assert model.objective_ <= optimum * (1 + rel) + 1e-12 * factor
        assert model.lp_lower_bound_ >= 0.5 * optimum - 1e-9 * factor
