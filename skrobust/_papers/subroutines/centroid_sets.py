"""The two tools that turn free centres into finitely many sites: a projection and a centroid set.

Sites are an ε-approximate centroid set (Matoušek) if every subset of the rows has one at which it
costs at most 1 + ε times as much as at its mean. The rows themselves are one for ε = 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse
from scipy.spatial import KDTree
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skrobust._model import Means, Problem
from skrobust._model.geometry.euclidean import BLOCK, as_points, squared_distances
from skrobust._model.sampling import draw
from skrobust._runtime import chunks, stop_if_cancelled
from skrobust._typing import Floats, Matrix


@dataclass(frozen=True)
class Tuning:
    # The share by which the projection may change a squared distance. The columns that it needs
    # grow with the inverse square of this.
    distortion: float = 1 / 3
    # Columns. The size of the grid is exponential in their number, so it is not tried in more.
    max_grid_columns: int = 4
    # Distances that are sorted at a time. They take 4 MB.
    sort_block: int = 2**19


TUNING = Tuning()


def project(X: Matrix, rng: np.random.Generator) -> Floats:
    """Return the rows in few enough columns to keep their distances (Johnson-Lindenstrauss)."""
    if issparse(X):
        X = X[:, np.union1d(X.indices, [0])].tocsc()
    n_columns = max(int(johnson_lindenstrauss_min_dim(X.shape[0], eps=TUNING.distortion)), 1)
    if X.shape[1] <= n_columns:
        return _from_first_row(as_points(X))
    points = np.zeros((X.shape[0], n_columns))
    for block in chunks(X.shape[1], BLOCK // max(n_columns, 1 if issparse(X) else X.shape[0])):
        stop_if_cancelled()
        part = X[:, block] if issparse(X) else _from_first_row(as_points(X[:, block]))
        points += part @ rng.standard_normal((part.shape[1], n_columns))
    return points / np.sqrt(n_columns)


def _from_first_row(points: Floats) -> Floats:
    """Move the origin into the data, so that a large offset takes no digits from the sites."""
    return points - points[0]


def centroid_grid(points: Floats, epsilon: float, max_sites: int) -> Floats | None:
    """Return an ε-approximate centroid set for any weights, or None if it would be too large.

    A mean at distances s and t from its two nearest points is that of a subset whose variance is
    at least s t. So a site within √(ε s t) of the mean will do, and the bounding box is halved
    until the middle of each cell, or a point, is that near to all of the cell.
    """
    if points.shape[1] > TUNING.max_grid_columns:
        return None
    sites = np.unique(points, axis=0)
    if len(sites) == 1:
        return sites
    tree, half_sides = KDTree(sites), np.ptp(sites, axis=0) / 2
    middles = sites.min(axis=0, keepdims=True) + half_sides
    while len(middles) > 0:
        if len(sites) + len(middles) // 2 > max_sites:
            return None
        radius = np.linalg.norm(half_sides)
        first, second = tree.query(middles, k=2)[0].T
        needs_site = first + radius > epsilon * (second - radius)
        is_fine = (first > radius) & (radius**2 <= epsilon * (first - radius) * (second - radius))
        sites = np.concatenate([sites, middles[needs_site & is_fine]])
        shift = np.where(np.arange(len(half_sides)) == half_sides.argmax(), half_sides / 2, 0.0)
        middles, half_sides = middles[needs_site & ~is_fine], half_sides - shift
        middles = np.concatenate([middles - shift, middles + shift])
    return sites if len(sites) <= max_sites else None


def sample_centroids(problem: Problem[Means], count: int, rng: np.random.Generator) -> Floats:
    """Return the means of random balls that hold from a quarter of a cluster to two clusters."""
    points, n_rows = problem.geometry.X, problem.n_rows
    centroids = points[draw(problem.weights, count, rng)]
    sizes = n_rows / problem.n_clusters * 2 ** rng.uniform(-2, 1, count)
    ranks = np.minimum(np.maximum(sizes.astype(np.intp), 1), n_rows - 1)
    for block in chunks(count, TUNING.sort_block // n_rows):
        stop_if_cancelled()
        costs = squared_distances(centroids[block], points)
        radii = np.take_along_axis(np.sort(costs, axis=1), ranks[block, None], axis=1)
        mass = (costs <= radii) * problem.weights
        centroids[block] = mass @ points / mass.sum(axis=1, keepdims=True)
    return centroids
