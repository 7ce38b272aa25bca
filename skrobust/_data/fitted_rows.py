"""What a `fit` keeps of its rows so that a stream can follow: about one cell for each cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skrobust._coresets.summary import Summary, squares
from skrobust._data.source import Census
from skrobust._model import Means, Problem, Solution, Space, Trait
from skrobust._model.geometry.distances import narrow_indices
from skrobust._model.geometry.euclidean import as_points, cluster_means, take_rows
from skrobust._typing import Floats, Indices, Matrix

# A centre is far from its rows if its squared distance to their mean is so many times their spread.
FAR = 100.0


@dataclass(frozen=True)
class Tuning:
    # The outliers get a cell for each cluster, as far as those hold at most so many values.
    outlier_values: int = 2**12


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class FittedRows:
    """The cells of a fit, in a form that adds little to a pickle.

    Attributes
    ----------
    centers : the estimator's own array, which a pickle therefore holds once.
    clusters : the centre of each cell in `served`.
    served : its means are offsets from the centres, in units of `unit`. They are float32 unless a
        fixed centre is far from its rows.
    columns : those that the cells have, if not all.
    is_exact : whether the cells were computed from the rows. If not, they are estimates.
    """

    census: Census
    centers: Matrix
    clusters: Indices
    served: Summary
    unit: float
    dropped: Summary | None
    columns: Indices | None = None
    is_exact: bool = True

    @classmethod
    def of(
        cls,
        census: Census,
        centers: Matrix,
        clusters: Indices,
        columns: Indices | None,
        problem: Problem,
        solution: Solution,
        has_penalties: bool,
    ) -> FittedRows:
        """Take one pass over the rows. `has_penalties` says whether they had a `sample_penalty`."""
        geometry, labels, loads = problem.geometry, solution.labels, solution.loads
        used, dropped = np.flatnonzero(loads), _outliers(problem, solution, has_penalties)
        if len(used) == 0:
            nothing = Summary.of(np.zeros((0, geometry.X.shape[1])), loads[used])
            return cls(census, centers, clusters, nothing, 1.0, dropped, columns)

        def mean_of(values: Floats) -> Floats:
            return np.bincount(labels, solution.served * values)[used] / loads[used]

        means = cluster_means(geometry.X, solution.served, labels, solution.centers)[used]
        # Free centres are close to the means, so that this difference loses nothing.
        variances = mean_of(solution.costs) * (2 if Trait.SPHERE in problem.traits else 1)
        shifts = squares(means - geometry.placed(solution.centers[used]))
        variances -= shifts
        # A fixed centre may be so far from its rows that the difference is noise.
        is_far = problem.fixed.holds(solution.centers[used]) & (shifts > FAR * variances)
        for at in np.flatnonzero(is_far):
            rows = np.flatnonzero(labels == used[at])
            costs = Means(take_rows(geometry.X, rows)).nearest(means[[at]])[1]
            if Trait.SPHERE in problem.traits:
                costs += geometry.is_zero[rows]
            variances[at] = solution.served[rows] @ costs / loads[used[at]]
        own = None
        if has_penalties:
            own = mean_of(np.where(solution.outliers, 0.0, problem.penalties))
        offsets = means - geometry.points(solution.centers[used])
        unit = float(np.abs(offsets).max()) or 1.0
        served = replace(
            Summary.of(offsets, loads[used], own),
            means=(offsets / unit).astype(np.float64 if is_far.any() else np.float32),
            variances=np.maximum(variances, 0.0),
        )
        return cls(census, centers, clusters, served, unit, dropped, columns)

    @classmethod
    def estimated(
        cls,
        census: Census,
        centers: Matrix,
        loads: Floats,
        inertia: float,
        outlier_cost: float,
        is_spherical: bool,
    ) -> FittedRows:
        """Take the centres for the clusters' means, and let all inliers cost the same."""
        used, cost = np.flatnonzero(loads), inertia / (loads.sum() or 1.0)
        left = census.total_weight - loads.sum()
        clusters, weights, costs = used, loads[used], np.full(len(used), cost)
        if left > 1e-9 * census.total_weight and outlier_cost < np.inf:
            clusters, weights = np.append(used, 0), np.append(weights, left)
            costs = np.append(costs, outlier_cost)
        offsets = -is_spherical * np.minimum(costs, 1)[:, None] * centers[clusters]
        variances = (1 + is_spherical) * costs - squares(offsets)
        served = replace(Summary.of(offsets, weights), variances=variances)
        return cls(census, centers, clusters, served, 1.0, None, is_exact=False)

    def rounding(self) -> float:
        """Return the weighted squares of how far the means of `served` may have been rounded."""
        offsets, centers = self.served.means, as_points(self.centers[self.clusters])
        errors = np.finfo(offsets.dtype).eps * self.unit * np.sqrt(squares(as_points(offsets)))
        errors += 2 * np.finfo(float).eps * np.sqrt(squares(centers))
        return float(self.served.weights @ errors**2)

    def cells(self, is_sparse: bool) -> Summary:
        """Return the cells with all their columns. They are too wide for a bound to rest on."""
        columns = slice(None) if self.columns is None else self.columns
        offsets = self.served.means.astype(np.float64) * self.unit
        cells = self.served.with_means(self.centers[self.clusters][:, columns] + offsets)
        if self.dropped is not None:
            cells = cells.joined(self.dropped.with_means(as_points(self.dropped.means)))
        means = np.zeros((len(cells), self.centers.shape[1]))
        means[:, columns] = cells.means
        means = narrow_indices(sparse.csr_array(means)) if is_sparse else means
        return replace(cells, means=means, errors=np.full(len(cells), np.inf))


def stored_numbers(points: Matrix, space: Space, centers: Matrix) -> Indices:
    """Return the position of each of a problem's centres among those that the estimator stores."""
    numbers = {(point + 0).tobytes(): at for at, point in enumerate(space.narrow(centers))}
    return np.array([numbers[(point + 0).tobytes()] for point in points], dtype=np.intp)


def _outliers(problem: Problem, solution: Solution, has_penalties: bool) -> Summary | None:
    """Return a few cells of the weight that is not served, if there is any."""
    if not problem.can_drop or len(rows := np.flatnonzero(solution.served < problem.weights)) == 0:
        return None
    X, weights = take_rows(problem.geometry.X, rows), (problem.weights - solution.served)[rows]
    cells = Summary.of(X, weights, problem.penalties[rows] if has_penalties else None)
    if Trait.SPHERE in problem.traits:
        cells = replace(cells, variances=problem.geometry.is_zero[rows].astype(np.float64))
    cells = cells.merged(np.unique(solution.labels[rows], return_inverse=True)[1])
    size = max(TUNING.outlier_values // X.shape[1], 1)
    return cells.reduced(size, np.zeros(len(cells), dtype=np.intp))[0]
