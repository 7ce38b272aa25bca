"""What a stream starts from: nothing, its own state, a `fit`, or centres that the user has set."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._bounds.stream import FitBound, for_shifted_rows
from skrobust._data.fitted_rows import FittedRows, stored_numbers
from skrobust._data.memory import MemoryRows
from skrobust._data.source import Census
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.init import Starts
from skrobust._estimators.stream_state import Stream, from_plain, to_plain
from skrobust._model import Solution, Space
from skrobust._model.geometry.euclidean import as_points
from skrobust._reader.arguments import points
from skrobust._reader.tables import Table
from skrobust._runtime import warn
from skrobust._typing import Floats, Matrix


class Resumable(CertifiedClustering):
    """An estimator whose `fit` leaves what `partial_fit` needs to go on."""

    # A `Stream` in plain form, or None if no fit of this release has left one.
    _stream: dict[str, Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_stream": None, **state})

    def _fits_options(self) -> bool:
        """Tell whether `_fit_options` reads the rows."""
        return False

    def _fixed(self, space: Space) -> Floats:
        """Return the fixed centres as they are stored."""
        return self.cluster_centers_[: space.n_fixed].astype(np.float64) + 0

    def _set_solution(self, starts: Starts, solution: Solution) -> None:
        super()._set_solution(starts, solution)
        source, space, problem, centers = (
            starts.source,
            starts.space,
            starts.problem,
            self.cluster_centers_,
        )
        self._stream = None
        if not space.is_free or space.metric.is_mixed:
            return
        used = np.flatnonzero(solution.loads)
        clusters = stored_numbers(problem.geometry.points(solution.centers[used]), space, centers)
        if isinstance(source, MemoryRows):
            has_penalties = source.sample_penalty is not None
            rows = source.census, centers, clusters, space.columns
            fitted = FittedRows.of(*rows, problem, solution, has_penalties)
        else:  # another pass over a Dask array would be too dear
            loads = np.bincount(clusters, solution.loads[used], len(centers))
            fitted = self._estimated(source.census, loads.astype(np.float64))
        terms = self.n_clusters, float(self._constraint(source.census).penalties), problem.budget
        bound = FitBound(self.lp_lower_bound_, self.bound_method_, *terms, self._fixed(space))
        self._stream = to_plain(self._after(fitted, bound))

    def _after(self, fitted: FittedRows, bound: FitBound | None) -> Stream:
        weight = fitted.census.total_weight
        stream = Stream(census=fitted.census, fitted=fitted, fit_bound=bound, is_started=True)
        stream.last_weight, stream.last_cost = weight, self.objective_ / weight
        if self._fits_options():
            stream.options_weight, stream.options_k = weight, self.n_clusters
        return stream

    def _estimated(self, census: Census, loads: Floats) -> FittedRows:
        # Nothing is known of the outliers but that they cost more than the cutoff.
        centers, cost = as_points(self.cluster_centers_), 2 * self._cutoff()
        return FittedRows.estimated(census, centers, loads, self.inertia_, cost, not self._squared)

    def _resumed(self, X: Matrix) -> tuple[Stream, Matrix | None]:
        """Return the state so far, and the centres if there are any. `X` is the checked batch."""
        stream, centers = from_plain(self._stream), getattr(self, "cluster_centers_", None)
        if centers is None:
            return Stream(), None
        self.n_features_in_ = X.shape[1]
        is_plain = isinstance(centers, np.ndarray) and centers.dtype in (np.float32, np.float64)
        if not (is_plain and centers.shape[1:] == X.shape[1:] and np.isfinite(centers).all()):
            like = Table(X, self._schema())
            centers = as_points(points(centers, like, self._metric(), "cluster_centers_").values)
            self._remember(like)
        if stream is None and hasattr(self, "labels_") and len(centers) > 0:
            labels = np.asarray(self.labels_)
            loads = np.bincount(labels[labels >= 0], minlength=len(centers))[: len(centers)]
            census = Census.of(np.ones(len(labels)))
            stream = self._after(self._estimated(census, loads.astype(np.float64)), None)
        stream = stream or Stream(is_started=len(centers) > 0)
        if stream.fitted is not None:
            if not stream.fitted.is_exact:
                warn(
                    "The earlier fit kept no summary of its rows, so their part of objective_ is "
                    "an estimate. If it must be exact, call fit again on rows in memory."
                )
            if (own := stream.fit_bound) is not None:
                bound = for_shifted_rows(own.bound, stream.fitted.rounding())
                stream.fit_bound = replace(own, bound=bound)
            stream.cells, stream.fitted = stream.fitted.cells(issparse(X)), None
        return stream, centers
