"""`partial_fit`: the pipeline of a fit, on cells that stand for all rows seen."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.utils.metaestimators import available_if

from skrobust._bounds import stream as stream_bounds
from skrobust._bounds.accounts import Audit
from skrobust._bounds.selection import find_bound
from skrobust._bounds.stream import Terms
from skrobust._coresets import sizing
from skrobust._coresets.summary import Summary
from skrobust._data.memory import MemoryRows
from skrobust._data.source import Census
from skrobust._data.stream import CellProblem, StreamRows, reduced, with_buffer
from skrobust._estimators import parameters, proving
from skrobust._estimators.init import Starts, read_init
from skrobust._estimators.parameters import is_int, is_one_of, require
from skrobust._estimators.resuming import Resumable
from skrobust._estimators.stream_state import Stream, from_plain, to_plain
from skrobust._model import Limits, Solution, Space, checks
from skrobust._model.geometry.euclidean import as_points
from skrobust._reader.arguments import per_row
from skrobust._reader.tables import Table, is_blank, read_table
from skrobust._runtime import report, running, time_share
from skrobust._search import stream as stream_search
from skrobust._search.starts import Start, default_start
from skrobust._typing import Matrix


@dataclass(frozen=True)
class Tuning:
    # A default that depends on the rows is fitted again once the weight has grown by this factor.
    options_growth: float = 1.5


TUNING = Tuning()


def has_free_centers(model: Any) -> bool:
    """Tell `available_if` whether the model can take a stream, or else raise the reason."""
    metrics = ["euclidean", "l2"] if model._squared else ["cosine"]
    if not (is_one_of(model.metric, metrics) and is_one_of(model.candidates, [None, "free"])):
        raise AttributeError("partial_fit needs metric='euclidean' and candidates=None.")
    return True


class Streaming(Resumable):
    """The base of the estimators whose centres are means, or their directions."""

    @available_if(has_free_centers)
    def partial_fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch to the rows seen so far, and update the centres and the bound.

        The rows seen are those of all batches, and of a `fit` before them. `objective_` is the
        exact cost of a feasible labelling of them all, and `lp_lower_bound_` a proven bound for
        them all. `labels_` are those of this batch. Memory does not grow with the rows seen, and
        a batch that raises an error changes nothing.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The batch. It may have fewer rows than `n_clusters`, or none.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. A row of weight 0 is absent, but gets a label.

        Returns
        -------
        self : object

        Examples
        --------
        >>> from skrobust import PrimalDualKMeans
        >>> model = PrimalDualKMeans(2, random_state=0)
        >>> for batch in [[0], [1], [2]], [[10], [11], [12]]:
        ...     model = model.partial_fit(batch)
        >>> sorted(model.cluster_centers_.ravel().tolist()), model.objective_
        ([1.0, 11.0], 4.0)
        """
        return self._partial_fit(X, sample_weight)

    def _partial_fit(self, X: Any, sample_weight: Any, sample_penalty: Any = None) -> Self:
        """Update a copy and take over its state, so that an error leaves the stream whole."""
        draft = self._with_python_numbers()
        draft._check_params()
        require(draft.algorithm == "auto", "algorithm", draft.algorithm, "'auto' in partial_fit")
        draft._metric_params = {}
        time_limit = proving.time_limit_for(draft.time_limit, draft.target_gap)
        is_first = getattr(self, "cluster_centers_", None) is None
        with running(draft.n_jobs, draft.verbose, time_limit):
            if not is_first and is_blank(X):
                X = Table(np.zeros((0, np.shape(self.cluster_centers_)[1])), self._schema())
            table = draft._read_table(X, reset=is_first, min_rows=0)
            weights = per_row(sample_weight, table.schema, "sample_weight")
            has_weight = (n_rows := table.values.shape[0]) > 0
            if weights is not None:
                has_weight = checks.check_per_row(weights, n_rows, "sample_weight").any()
            if has_weight:
                rows = MemoryRows(table, weights, sample_penalty, read_table, draft.n_clusters)
                draft.init = read_init(draft.init, draft._read_params(rows))
                draft._take_batch(rows)
            else:
                draft._pass_over(table.values, is_first)
        return self._take_over(draft)

    def _pass_over(self, X: Matrix, is_first: bool) -> None:
        """Label a batch that has no weight, and change nothing else."""
        if is_first:
            self.cluster_centers_, self._stream = np.zeros((0, X.shape[1]), X.dtype), None
            self.n_clusters_ = self.n_iter_ = 0
            self.inertia_ = self.objective_ = self.lp_lower_bound_ = self.optimality_gap_ = 0.0
            self.bound_method_, self.approximation_factor_ = "none", np.inf
        elif self._stream is None:  # the labels of an old fit are all that is known of its rows
            self._stream = to_plain(self._resumed(X)[0])
        self.labels_ = self._label(X) if X.shape[0] > 0 else np.zeros(0, dtype=np.int32)
        self.outlier_mask_ = self.labels_ < 0

    def _take_batch(self, rows: MemoryRows) -> None:
        stream, centers = self._resumed(rows.X)
        is_sparse = issparse(rows.X if stream.cells is None else stream.cells.means)
        source = StreamRows.of(rows, not self._squared, is_sparse, stream.census)
        if centers is not None and centers.dtype == np.float64:  # float32 only while all rows are
            source = replace(source, X=source.X.astype(np.float64, copy=False))
        if (space := self._space(source.X)).columns is not None:
            space = replace(space, columns=None)
        # Early in a stream, a number of outliers may well exceed that of the rows.
        is_count = is_int(getattr(self, "n_outliers", None))
        census = replace(source.census, total_weight=np.inf) if is_count else source.census
        limits = self._constraint(census)  # a bad parameter must not move a shared RandomState on
        if not self._buffers(stream, source, space, limits, centers):
            self._work_in(stream, source, space, census, centers)
        stream.census, self.approximation_factor_ = source.census, np.inf
        self._stream = to_plain(stream)
        gap = self.objective_ - self.lp_lower_bound_
        self.optimality_gap_ = gap / self.objective_ if self.objective_ > 0 else 0.0
        proving.warn_of_gap(self.optimality_gap_, self.target_gap)

    def _buffers(
        self, stream: Stream, source: StreamRows, space: Space, limits: Limits, centers: Any
    ) -> bool:
        """Label a batch at the centres as they are, if it would hardly move them, and say so.

        More rows cannot lower the optimum under the same terms, so the bound still holds.
        """
        merged = stream.merged
        if merged is None or stream.loads is None or stream.groups is None:
            return False
        if not stream_search.has_room(source, merged, len(stream.buffer)):
            return False
        if stream.terms is None or stream.terms != self._terms(limits, space, centers):
            return False
        space = space.without_empty_columns(source.new.means, centers)
        problem = source.problem(space, self.n_clusters, limits)
        solution = problem.evaluate(as_points(space.narrow(centers)))
        objective = self.objective_ + solution.objective
        before = stream.merged_cost / merged.total_weight
        if not stream_search.can_wait(objective / source.census.total_weight, before):
            return False
        if stream_search.has_shifted(loads := stream.loads + solution.loads, stream.last_loads):
            return False
        stream.loads, stream.buffer = loads, [*stream.buffer, to_plain(source.new)]
        stream.groups = np.concatenate([stream.groups, source.groups(solution)])
        self.inertia_, self.objective_ = self.inertia_ + solution.inertia, objective
        self._set_labels(source, solution)
        report("batch", objective)
        if self.bound is not None and stream.accounts.is_due(source.census.total_weight):
            audit = self._audit(source, space, limits, problem, self._generator(stream, source))
            rows = Summary.joined(*map(from_plain, stream.buffer[stream.n_audited :]))
            stream.accounts = audit.with_rows(stream.accounts, rows)
            stream.n_audited = len(stream.buffer)
            self._set_bound(stream, audit.terms, *audit.bound(stream.accounts))
        return True

    def _terms(self, limits: Limits, space: Space, centers: Matrix) -> list[Any] | None:
        """Return all that the cost and the bound depend on, or None if no batch may wait."""
        # Under a budget, new outliers take the place of old ones.
        if limits.budget > 0 or self._asks_for_more():
            return None
        points = space.fixed, centers
        checksums = [zlib.crc32(own.tobytes()) for own in points if own is not None]
        return [self.n_clusters, getattr(self, "penalty", None), self.bound, *checksums]

    def _with_earlier(self, stream: Stream, source: StreamRows) -> tuple[StreamRows, Summary]:
        """Empty the buffer into the cells. Return the source of all rows, and those not audited."""
        if stream.cells is None or stream.groups is None or not stream.buffer:
            return source.after(stream.cells, None), source.new
        batches, n_audited = [from_plain(own) for own in stream.buffer], stream.n_audited
        k, stream.buffer, stream.n_audited = max(self.n_clusters, self.n_clusters_), [], 0
        cells, stream.groups, rows = with_buffer(stream.cells, batches, stream.groups, k)
        whole = source.after(cells, rows)
        return whole, Summary.joined(*batches[n_audited:], source.new) if n_audited else whole.new

    def _generator(self, stream: Stream, source: StreamRows) -> np.random.Generator:
        if stream.entropy is None:
            seed = parameters.check_seed(self.random_state)
            stream.entropy = seed.randint(2**31, size=4).tolist()
        return np.random.default_rng([*stream.entropy, source.census.n_samples])

    def _work_in(
        self, stream: Stream, source: StreamRows, space: Space, census: Census, centers: Any
    ) -> None:
        """Move the centres, merge the new rows into the cells, and renew the bound."""
        source, unseen = self._with_earlier(stream, source)
        checks.check_not_tiny(source.cells.means)
        space = space.without_empty_columns(source.cells.means, centers)
        # Each stage has its own stream, so that the effort of one cannot change another.
        options_rng, search_rng, bound_rng = self._generator(stream, source).spawn(3)

        source = self._follow_options(stream, source, space, options_rng)
        problem = source.problem(space, self.n_clusters, limits := self._constraint(census))
        with time_share(1.0 if self.bound is None else proving.TUNING.first_search_share):
            solution = self._advance(stream, source, space, problem, centers, search_rng)
        report("batch", solution.objective)
        k, stream.loads = len(solution.centers), solution.loads
        stream.cells, stream.groups = reduced(source.cells, source.groups(solution), k)
        self._set_outlier_rule(problem.of_means, solution)
        self._set_centers(source, space, problem, solution)
        self.lp_lower_bound_, self.bound_method_ = 0.0, "none"
        if self.bound is not None:
            cap = problem.of_means.limits.outlier_price(problem.cells.weights, solution.costs)
            audit = self._audit(source, space, limits, problem, bound_rng, cap)
            cells = source.cells, stream.cells
            stream.accounts = audit.with_cells(stream.accounts, unseen, problem, solution, *cells)
            self._prove_stream(stream, audit, problem, solution)
        stream.terms = self._terms(limits, space, self.cluster_centers_)
        stream.merged, stream.merged_cost = source.census, self.objective_

    def _follow_options(
        self, stream: Stream, source: StreamRows, space: Space, rng: np.random.Generator
    ) -> Any:
        """Fit the defaults that depend on the rows again, if a sample says enough that is new."""
        if not self._fits_options():
            stream.drawn, stream.drawn_weight, stream.options_weight = None, 0.0, 0.0
            self._fit_options(source, space, rng)
            return source
        size = sizing.ROUGH(self.n_clusters)
        source = source.with_drawn(stream.drawn, stream.drawn_weight, size, rng)
        stream.drawn = source.drawn
        stream.drawn_weight += float(source.new.weights.sum())
        weight, growth = source.census.total_weight, TUNING.options_growth
        is_due = weight >= growth * stream.options_weight or stream.options_k != self.n_clusters
        if is_due and stream.drawn_weight >= weight * (1 - 1 / growth):
            self._fit_options(source, space, rng)
            stream.options_weight, stream.options_k = weight, self.n_clusters
        return source

    def _advance(
        self,
        stream: Stream,
        source: Any,
        space: Space,
        problem: CellProblem,
        stored: Any,
        rng: np.random.Generator,
    ) -> Solution:
        """Move the centres on, by a search if one is due, and keep their numbers."""
        k, fixed, solution = self.n_clusters, problem.outline.fixed, None
        weight = source.census.total_weight
        has_room = len(source.cells) + len(fixed) >= k
        is_starting = has_room and not stream.is_started
        if stored is not None and 0 < len(stored) <= k and not is_starting:
            centers = as_points(space.narrow(stored))
            if np.array_equal(fixed.first(centers)[0], centers):
                solution = stream_search.step(problem, centers, stream.groups)
                last = stream.last_weight, stream.last_cost
                is_due = stream_search.is_due(problem, solution, *last)
                is_due |= stream_search.has_shifted(solution.loads, stream.last_loads)
                if not (is_due or self._asks_for_more()):
                    stream.last_cost = min(stream.last_cost, solution.objective / weight)
                    return solution

        starts, settings = Starts(source, space, problem.stand_in()), self._settings()
        if not self._asks_for_more():
            settings = stream_search.affordable(settings, problem, source.new)
        runs: list[Start] = [default_start if solution is None else solution.centers]
        like = "auto" if stored is None or len(stored) == 0 else stored
        if is_starting:
            seed = np.random.RandomState(rng.integers(2**32))
            runs = starts.from_init(self.init, self.n_init, k, seed)
            like = like if isinstance(self.init, str) or callable(self.init) else self.init
        found = stream_search.search(problem, starts.problem, runs, settings, rng)
        order = starts.order(like, found.centers)
        found = replace(found, centers=found.centers[order], labels=np.argsort(order)[found.labels])
        if solution is None or found.objective <= solution.objective:
            solution = found
        stream.is_started |= has_room
        stream.last_loads = solution.loads
        stream.last_weight, stream.last_cost = weight, solution.objective / weight
        return solution

    def _asks_for_more(self) -> bool:
        """Tell whether the user pays for a whole search and all bounds at each call."""
        return self.bound == "tight" or self.target_gap is not None

    def _set_centers(
        self, source: StreamRows, space: Space, problem: CellProblem, solution: Solution
    ) -> None:
        points = problem.outline.geometry.points(solution.centers)
        self.cluster_centers_ = space.widen(points, source.X.shape[1])
        self.__dict__.pop("medoid_indices_", None)
        self.n_clusters_, self.n_iter_ = len(solution.centers), solution.n_iter
        self.inertia_, self.objective_ = float(solution.inertia), float(solution.objective)
        self._set_labels(source, solution)

    def _set_labels(self, source: StreamRows, solution: Solution) -> None:
        self.labels_ = source.labels(solution, np.arange(self.n_clusters_), self._label)
        self.outlier_mask_ = self.labels_ < 0

    def _audit(
        self,
        source: StreamRows,
        space: Space,
        limits: Limits,
        problem: CellProblem,
        rng: np.random.Generator,
        cap: float = np.inf,
    ) -> Audit:
        """Return the stream as the attributes now have it. `problem` is that of any of its rows."""
        k, centers = self.n_clusters, self.cluster_centers_

        def pose(cells: Summary) -> tuple[CellProblem, Solution]:
            own = replace(space, columns=None).without_empty_columns(cells.means, centers)
            part = replace(source, cells=cells, drawn=None).problem(own, k, limits)
            return part, part.evaluate(as_points(own.narrow(centers)))

        terms = Terms(k, problem.penalty, limits.budget, self._fixed(space), problem.is_spherical)
        return Audit(pose, terms, source.census.total_weight, self.objective_, cap, rng)

    def _prove_stream(
        self, stream: Stream, audit: Audit, problem: CellProblem, solution: Solution
    ) -> None:
        """Set the bound of the accounts, or one from all methods if the user asks for more."""
        self._set_bound(stream, audit.terms, *(own := audit.bound(stream.accounts)))
        is_met = self.lp_lower_bound_ >= self.objective_ * (1 - (self.target_gap or 0.0))
        if self.bound == "tight" or not (self.target_gap is None or is_met):
            known = replace(problem, cells=problem.cells.known())
            found = stream_bounds.on_cells(find_bound, known, solution.centers, audit.rng)
            if found[0] > own[0]:
                self._set_bound(stream, audit.terms, *found)

    def _set_bound(self, stream: Stream, terms: Terms, bound: float, method: str) -> None:
        """Set the bound of all rows, given one for those that came after any fit."""
        if stream.cells is not None:
            bound = stream_bounds.for_shifted_rows(bound, stream.cells.rounding())
        if stream.fit_bound is not None:
            earlier = stream.fit_bound.value(terms)
            bound, method = bound + earlier, stream.fit_bound.method if earlier > bound else method
        report(method, self.objective_, bound)
        proving.check_bound(bound, self.objective_)
        self.lp_lower_bound_, self.bound_method_ = float(bound), method
