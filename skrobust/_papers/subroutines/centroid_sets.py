"""Turn free centres into finitely many sites, by a projection and a centroid set.

This is section 3 of Makarychev et al., which the other papers' methods use too.

Sites are an ε-approximate centroid set (Matoušek) if every subset of the rows has one at which it
costs at most 1 + ε times as much as at its mean. The rows themselves are one for ε = 1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import issparse
from scipy.spatial import KDTree
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skrobust._model import Means, Problem, Sites, Solution
from skrobust._model.geometry.euclidean import BLOCK, as_points, squared_distances
from skrobust._model.sampling import draw
from skrobust._papers.method import Method
from skrobust._runtime import IN_CACHE, chunks, stop_if_cancelled
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # The share by which the projection may change a squared distance. The columns that it needs
    # grow with the inverse square of this.
    distortion: float = 1 / 3
    # Columns. The size of the grid is exponential in their number, so it is not tried in more.
    max_grid_columns: int = 4
    # Sites that stand in for free centres. Every method takes time in proportion to their number.
    max_sites: int = 8192
    # The ε of the grid if the user names none. A finer grid fits for few inputs.
    default_accuracy: float = 0.25


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class FreeCenters:
    """The `problem` of the projected rows on a centroid set for them (Theorem 7).

    Attributes
    ----------
    loss : 1 + ε.
    stretch : the most by which the projection multiplies a squared distance, with high probability.
        It is 1 if the rows were not projected.
    """

    whole: Problem[Means]
    problem: Problem[Sites]
    loss: float
    stretch: float

    @classmethod
    def of(
        cls, whole: Problem[Means], method: Method, accuracy: float | None, rng: np.random.Generator
    ) -> Self:
        """Reduce a problem for a method. An `accuracy` that no grid reaches is a ValueError."""
        n_rows, X = whole.n_rows, whole.geometry.X
        max_sites = max(method.most_sites(n_rows, whole.n_clusters, TUNING.max_sites), n_rows)
        points, stretch = project(X, rng)
        epsilon = accuracy or TUNING.default_accuracy
        if (sites := centroid_grid(points, epsilon, max_sites)) is None:
            if accuracy is not None:
                raise ValueError(
                    "algorithm_params['accuracy'] must be larger or None for this X. Its centroid "
                    f"set may have at most {max_sites:,} sites, in at most "
                    f"{TUNING.max_grid_columns} columns. Got {accuracy!r}."
                )
            count = min(n_rows, max_sites - n_rows)
            sampled = sample_centroids(whole.with_geometry(Means(points)), count, rng)
            sites, epsilon = np.unique(np.concatenate([points, sampled]), axis=0), 1.0
        return cls(whole, whole.with_geometry(Means(points).on_sites(sites)), 1 + epsilon, stretch)

    def into(self, centers: Floats) -> Indices:
        """Return the site of the row that is nearest to each free centre."""
        if len(centers) == 0:
            return np.zeros(0, dtype=np.intp)
        return self.problem.geometry.at(self.whole.geometry.costs(centers).argmin(axis=1))

    def means(self, found: Solution) -> Floats:
        """Return the mean of each cluster in the original space (Lemma 13, part 2)."""
        geometry = self.whole.geometry
        # A site that serves no row moves to the nearest one.
        centers = geometry.at(self.problem.geometry.costs(found.centers).argmin(axis=1))
        return geometry.best_centers(replace(found, centers=centers)) if len(centers) else centers


def project(X: Matrix, rng: np.random.Generator) -> tuple[Floats, float]:
    """Return the rows in few columns (Johnson-Lindenstrauss), and the stretch of their costs."""
    if issparse(X):
        X = X[:, np.union1d(X.indices, [0])].tocsc()
    n_columns = max(int(johnson_lindenstrauss_min_dim(X.shape[0], eps=TUNING.distortion)), 1)
    if X.shape[1] <= n_columns:
        return _near_origin(as_points(X)), 1.0
    points = np.zeros((X.shape[0], n_columns))
    for block in chunks(X.shape[1], BLOCK // max(n_columns, 1 if issparse(X) else X.shape[0])):
        stop_if_cancelled()
        part = X[:, block] if issparse(X) else _near_origin(as_points(X[:, block]))
        points += part @ rng.standard_normal((part.shape[1], n_columns))
    return points / np.sqrt(n_columns), 1 + TUNING.distortion


def _near_origin(points: Floats) -> Floats:
    """Move the origin into the data's box, so that a large offset takes no digits from the sites.

    It moves no further than it must. So no value grows, and a far row takes no digits either.
    """
    return points - np.clip(0.0, points.min(axis=0), points.max(axis=0))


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
    for block in chunks(count, IN_CACHE // n_rows):
        stop_if_cancelled()
        costs = squared_distances(centroids[block], points)
        radii = np.take_along_axis(np.sort(costs, axis=1), ranks[block, None], axis=1)
        mass = (costs <= radii) * problem.weights
        centroids[block] = mass @ points / mass.sum(axis=1, keepdims=True)
    return centroids
