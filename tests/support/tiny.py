"""Seeded inputs small enough for brute force, with the shapes that upset numerical code."""

import numpy as np

KINDS = ["plain", "duplicates", "collinear", "offset", "float32", "far row"]


def tiny_rows(seed, n_rows=7, n_features=2):
    """Rows of the kind `KINDS[seed % len(KINDS)]`."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features)) + 3 * rng.integers(2, size=(n_rows, 1))
    match KINDS[seed % len(KINDS)]:
        case "duplicates":
            return X[rng.integers(n_rows - 2, size=n_rows)]
        case "collinear":
            return np.outer(X[:, 0], rng.normal(size=n_features))
        case "offset":
            return X + 1e9
        case "float32":
            return (X + 1e3).astype(np.float32)
        case "far row":
            X[0] += 100
    return X


def tiny_weights(seed, n_rows=7):
    """Equal, whole or fractional weights, so that each kind of rows meets each of them."""
    rng = np.random.default_rng([seed, 1])
    choices = [np.ones(n_rows), rng.integers(1, 4, n_rows) * 1.0, rng.uniform(0.1, 3, n_rows)]
    return choices[seed // len(KINDS) % 3]


def distances(A, B):
    """Euclidean distances in float64, of shape (len(A), len(B))."""
    return np.linalg.norm(np.asarray(A, dtype=float)[:, None] - B[None], axis=2)
