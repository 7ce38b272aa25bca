"""Squared distances from matrix products, against exact ones."""

from fractions import Fraction

import numpy as np
import pytest

from skrobust._model import Means
from skrobust._model.geometry.products import Products
from skrobust._proofs.means import radius as radius_proof
from skrobust._proofs.means.radius import RadiusProof
from tests.support.problems import problem_of, tune

CHANGES = {
    "plain": lambda X: X,
    "offset": lambda X: X + 1e12,
    "one offset column": lambda X: X + 1e15 * (np.arange(X.shape[1]) == 0),
    "far row": lambda X: np.vstack([X[:1] * 1e30, X[1:]]),
    "far group": lambda X: np.vstack([X[:3] + 1e5, X[3:]]),
    "near twins": lambda X: np.vstack([X[:4], X[:4] * (1 + 1e-7)]),
    "tiny": lambda X: X * 1e-120,
    "huge": lambda X: X * 1e120,
    "mixed scales": lambda X: X * np.geomspace(1e-40, 1e40, X.shape[1]),
    "float32": lambda X: (X + 100).astype(np.float32),
    "equal": lambda X: 0 * X + 0.1,
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("change", CHANGES)
def test_products_are_never_above_the_exact_distances(change, dtype):
    X = CHANGES[change](np.random.default_rng(0).normal(size=(8, 30)))
    products, exact = Products(X, dtype), np.vectorize(Fraction)(X.astype(float).astype(object))
    table = np.vectorize(Fraction)(products.table(slice(None)).astype(float).astype(object))
    losses = ((exact[:, None] - exact) ** 2).sum(axis=2) - table * Fraction(products.unit)
    assert losses.min() >= 0
    assert losses.mean() <= 2 * products.mean_error


def test_prices_do_not_overflow_in_the_unit_of_the_products(monkeypatch):
    tune(monkeypatch, radius_proof, min_product_features=1, min_product_work=0)
    problem = problem_of(Means(np.eye(4) * 1e-100), 1, penalties=1e200)
    assert RadiusProof(1e100, None, np.zeros(4, np.intp)).value(problem) <= 3e-200
