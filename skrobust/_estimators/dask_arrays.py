"""`fit`, `predict`, `transform` and `score` on a Dask array, which is never gathered."""

import copy
from typing import Any

import dask.array as da
import numpy as np
from sklearn.utils import check_array

from skrobust._distributed import solver
from skrobust._distributed.blocks import Blocks, Cut, Totals, block_solution, each, task
from skrobust._estimators import validation
from skrobust._estimators.init import starts_from_init
from skrobust._problem import FreeSpace, Metric, Problem
from skrobust._runtime import report
from skrobust._solvers.penalty import default_penalty
from skrobust._typing import Floats, Indices, Matrix

# Smaller blocks are joined: with few rows for each centre, their bounds would add up to little.
ROWS_PER_CENTER = 100


class Rows:
    """The blocks of X, with their weights and penalties, and what a first pass finds out."""

    def __init__(self, X: da.Array, sample_weight: Any, sample_penalty: Any, n_clusters: int):
        if X.ndim != 2 or not isinstance(X._meta, np.ndarray):
            raise ValueError(f"A Dask array X must be 2D, with dense NumPy blocks. Got {X!r}.")
        X = _with_known_chunks(X).rechunk({1: -1})
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        if X.shape[0] < ROWS_PER_CENTER * n_clusters * X.numblocks[0]:
            X = X.rechunk({0: ROWS_PER_CENTER * n_clusters})
        self.X, self.n_clusters = X, n_clusters
        self.blocks = _delayed(X)
        self.weights = self._per_block(1 if sample_weight is None else sample_weight, "weight")
        self.penalties = self._per_block(sample_penalty, "penalty")

        census = np.array(each(_census, self.blocks, self.weights))
        self.totals, heaviest, is_whole, self.largest = census.T
        validation.check_weights(heaviest, len(heaviest))
        self.is_whole = bool(is_whole.all())
        self.present = np.flatnonzero(self.totals).tolist()

    def _per_block(self, values: Any, kind: str) -> list[Any]:
        name, (n_rows, _), sizes = f"sample_{kind}", self.X.shape, self.X.chunks[0]
        if isinstance(values, da.Array) and values.ndim > 0:
            if (values := _with_known_chunks(values)).shape != (n_rows,):
                raise ValueError(f"{name}.shape == {values.shape}, expected {(n_rows,)}.")
            return _delayed(values.rechunk((sizes,)))
        if values is None or np.ndim(values) == 0:
            return [values] * len(sizes)
        # A copy, since lazy labels read it after `fit` has returned.
        return np.split(
            validation.check_per_row(values, n_rows, name).copy(), np.cumsum(sizes)[:-1]
        )

    def inputs(self, block: int, penalty: float) -> tuple[Any, Any, Any]:
        own = self.penalties[block]
        return self.blocks[block], self.weights[block], penalty if own is None else own

    def problem(self, penalty: float, budget: float) -> Blocks:
        """Return the problem of the rows of positive weight."""
        problems = [
            task(_problem, *self.inputs(block, penalty), n_clusters=self.n_clusters)
            for block in self.present
        ]
        return Blocks(problems, self.totals[self.present], budget)


def _with_known_chunks(array: da.Array) -> da.Array:
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def _delayed(array: da.Array) -> list[Any]:
    # An optimised graph lets go of a persisted array's blocks, which lazy labels still need.
    return list(array.to_delayed(optimize_graph=False).ravel())


def _checked(X: Any, weights: Any) -> tuple[Matrix, Floats]:
    X = check_array(X, **validation.ROWS | {"accept_sparse": False})
    weights = validation.check_per_row(weights, len(X), "sample_weight")
    return validation.check_rows(X, Metric()), weights


def _census(X: Any, weights: Any) -> tuple[float, float, bool, float]:
    """Return the total and the largest weight, whether all are whole, and the largest value."""
    if X.shape[0] == 0:
        return 0.0, 0.0, True, 0.0
    X, weights = _checked(X, weights)
    is_whole = bool(np.all(weights == np.floor(weights)))
    return float(weights.sum()), float(weights.max()), is_whole, float(max(X.max(), -X.min()))


def _problem(X: Any, weights: Any, penalties: Any, n_clusters: int) -> Problem[FreeSpace]:
    X, weights = _checked(X, weights)
    penalties = validation.check_per_row(penalties, len(X), "sample_penalty")
    problem = Problem.of(FreeSpace(X), n_clusters, weights, penalties)
    return problem if weights.all() else problem.take(np.flatnonzero(weights))


def _check_supported(model: Any) -> None:
    if not model._takes_dask:
        raise ValueError(
            f"{type(model).__name__} cannot fit or score a Dask array. Pass X.compute() if that "
            "fits in memory, or use PrimalDualKMeans, PenalizedKMeans or OutlierKMeans."
        )
    metric, sites = model.metric, model.candidates
    validation.require(
        Metric(metric).between().is_euclidean, "metric", metric, "'euclidean' on a Dask array"
    )
    validation.require(sites is None, "candidates", sites, "None on a Dask array")


def fit(model: Any, X: da.Array, sample_weight: Any, sample_penalty: Any) -> None:
    """Set the fitted attributes of `model`, whose parameters have been checked."""
    _check_supported(model)
    algorithm, k, settings = model.algorithm, int(model.n_clusters), model._settings()
    validation.require(algorithm == "auto", "algorithm", algorithm, "'auto' on a Dask array")
    rows = Rows(X, sample_weight, sample_penalty, k)
    validation.check_not_tiny(rows.largest[:, None])
    if (n_samples := rows.X.shape[0]) < k:
        raise ValueError(f"n_samples={n_samples} should be >= n_clusters={k}.")
    dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
    model._metric_params = {}
    model._check_rows(np.zeros((1, rows.X.shape[1])), reset=True)
    seed = validation.check_seed(model.random_state)
    rng = np.random.default_rng(seed.randint(2**31, size=4))

    total, n_outliers = float(rows.totals.sum()), getattr(model, "n_outliers", 0)
    budget = validation.budget_of_total(n_outliers, total, rows.is_whole, n_samples)
    penalty = getattr(model, "penalty", np.inf)
    if penalty == "auto":
        sample = rows.problem(np.inf, 0.0).sample(max(2000, 30 * k), rng)
        penalty = default_penalty(Problem.of(sample, k), rng)
    blocks = rows.problem(float(penalty), budget)

    summary = small, _ = solver.merged_summary(blocks, k, rng)
    starts = starts_from_init(model.init, model.n_init, small, small.space.X, Metric(), seed)
    centers = solver.search_summary(summary, starts, settings, rng)
    totals = solver.lloyd_passes(blocks, centers, settings, dtype)
    model.lp_lower_bound_, model.bound_method_ = 0.0, "none"
    if model.bound is not None:
        model.lp_lower_bound_, model.bound_method_ = solver.block_bound(
            blocks, totals, model.bound, rng
        )
        report(model.bound_method_, totals.objective, model.lp_lower_bound_)

    if hasattr(model, "penalty"):
        model.penalty_ = float(penalty)
    if hasattr(model, "n_outliers"):
        model.threshold_ = totals.threshold if budget > 0 else np.inf
        model._dropped_share = totals.dropped / total
    _set_solution(model, rows, totals, dtype)
    model._warn_of_fewer(small)


def _set_solution(model: Any, rows: Rows, totals: Totals, dtype: np.dtype) -> None:
    is_used = totals.served > 0
    model.__dict__.pop("medoid_indices_", None)
    model.cluster_centers_ = totals.centers[is_used].astype(dtype)
    model.n_clusters_, model.n_iter_ = int(is_used.sum()), totals.n_iter
    model._set_costs(totals.inertia, totals.objective)

    constants = {
        "model": _snapshot(model),
        "centers": totals.centers,
        "numbers": np.append(np.cumsum(is_used) - 1, -1),
    }
    cuts = dict(zip(rows.present, totals.cuts, strict=True))
    penalty, pieces = getattr(model, "penalty_", np.inf), []
    for block, size in enumerate(rows.X.chunks[0]):
        labels = task(_labels, *rows.inputs(block, penalty), cut=cuts.get(block), **constants)
        pieces.append(da.from_delayed(labels, (size,), np.int32))
    model.labels_ = da.concatenate(pieces)
    model.outlier_mask_ = model.labels_ < 0


def _labels(
    X: Any,
    weights: Any,
    penalties: Any,
    cut: Cut | None,
    model: Any,
    centers: Floats,
    numbers: Indices,
) -> np.ndarray:
    labels, is_present = np.empty(len(X), dtype=np.int32), np.broadcast_to(weights, len(X)) > 0
    if is_present.any():
        solution = block_solution(_problem(X, weights, penalties, len(centers)), cut, centers)
        labels[is_present] = numbers[np.where(solution.outliers, -1, solution.labels)]
    if not is_present.all():
        labels[~is_present] = model.predict(X[~is_present])
    return labels


def _snapshot(model: Any) -> Any:
    """Return a small copy for lazy results, which a later `fit` or `set_params` cannot change."""
    small = copy.copy(model)
    for name in ("labels_", "outlier_mask_", "_sklearn_output_config"):
        small.__dict__.pop(name, None)
    small.n_jobs = 1
    return copy.deepcopy(small)


def lazily(model: Any, method: str, X: da.Array) -> da.Array:
    """Return `predict` or `transform` of a fitted model as a lazy array."""
    if X.ndim != 2 or X.shape[1] != model.n_features_in_:
        raise ValueError(f"X has shape {X.shape}, but the fit had {model.n_features_in_} features.")
    X = X.rechunk({1: -1})
    meta = np.empty(0, dtype=np.int32)
    layout: dict[str, Any] = {"drop_axis": 1}
    if method == "transform":
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        meta = np.empty((0, model.n_clusters_), dtype=dtype)
        layout = {"chunks": (X.chunks[0], (model.n_clusters_,))}
    return X.map_blocks(_apply, getattr(_snapshot(model), method), [meta], meta=meta, **layout)


def _apply(X: Any, method: Any, empty: list[np.ndarray]) -> np.ndarray:
    return np.asarray(method(X)) if X.shape[0] > 0 else empty[0]


def score(model: Any, X: da.Array, sample_weight: Any, sample_penalty: Any) -> float:
    """Return minus the objective of a fitted model."""
    _check_supported(model)
    rows = Rows(X, sample_weight, sample_penalty, model.n_clusters_)
    model._check_rows(np.zeros((1, rows.X.shape[1])))
    budget = model._dropped_share * float(rows.totals.sum())
    blocks = rows.problem(getattr(model, "penalty_", np.inf), budget)
    return -blocks.evaluate(model.cluster_centers_.astype(np.float64)).objective
