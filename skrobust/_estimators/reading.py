"""How an estimator reads its rows, and what it remembers of their columns."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skrobust._data.selection import source_type
from skrobust._data.source import Source
from skrobust._estimators.parameters import is_one_of, require
from skrobust._model import Metric, Trait, checks
from skrobust._model.geometry.metric import MIXED, missing_param
from skrobust._reader import arguments, containers, mistakes, mixed, mixed_params, tables
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels, column_order
from skrobust._reader.tables import Table
from skrobust._runtime import warn

# The metrics by name that take sparse rows.
SPARSE_METRICS = ("cityblock", "cosine", "euclidean", "l1", "l2", "manhattan", "nan_euclidean")


class Reading(BaseEstimator):
    """The base of all that takes rows in a metric."""

    # Whether a row costs its squared distance (k-means) or its distance (k-median).
    _squared: ClassVar[bool]
    # Whether `fit` and `score` take a Dask array.
    _takes_dask: ClassVar[bool] = False
    # The argument in which the user weighs the columns of a mixed table.
    _weights_name: ClassVar[str] = "metric_params['weights']"

    metric: str | Callable[..., float]
    metric_params: dict[str, Any] | None
    candidates: Any
    # `metric_params` as arrays, and those that were estimated from the training rows.
    _metric_params: dict[str, Any]
    # Set only if the fit's X had them: labels of columns that are no `feature_names_in_`, and the
    # unit of its times.
    _column_labels: np.ndarray
    _time_unit: str

    def _metric(self) -> Metric:
        if (params := getattr(self, "_metric_params", None)) is None:
            params = arguments.metric_params(self.metric_params, self._schema())
        return Metric(self.metric, params, self._squared)

    def _read(
        self,
        X: Any,
        sample_weight: Any,
        sample_penalty: Any,
        n_clusters: int,
        reset: bool = False,
        sample_demand: Any = None,
    ) -> Source:
        """Return the source of the rows, after checking them."""
        kind = source_type(X)
        if Trait.BLOCKS in kind.trait:
            self._check_takes_blocks()
        read = partial(self._read_table, reset=reset)
        source = kind(X, sample_weight, sample_penalty, read, n_clusters)
        if sample_demand is not None:
            demands = arguments.per_row(sample_demand, source.schema, "sample_demand")
            demands = checks.check_demands(demands, source.census.n_samples)
            source.census = replace(source.census, demands=demands[source.weights > 0])
        return source

    def _check_takes_blocks(self) -> None:
        """Refuse what cannot be done on blocks, before any of them is read."""
        if not self._takes_dask:
            raise ValueError(
                f"{type(self).__name__} cannot fit or score a Dask array or DataFrame. Pass "
                "X.compute() if that fits in memory, or use a PrimalDual, Penalized or Outlier "
                "estimator, or SphericalKMeans."
            )
        metric = self._metric()
        is_in_memory = metric.is_precomputed or metric.is_mixed
        require(not is_in_memory, "metric", self.metric, "another on a Dask array")
        if (name := missing_param(metric)) is not None:
            raise ValueError(
                f"On a Dask array, metric={self.metric!r} needs {name} in metric_params."
            )
        containers.refuse_dask(self.candidates, "candidates")

    def _read_table(self, X: Any, reset: bool = False, min_rows: int = 1) -> Table:
        """Return checked rows in memory. Unless `reset`, they get the columns of the fit."""
        metric = self._metric()
        if metric.is_mixed:
            return tables.checked(self._read_mixed(X, reset), metric)
        mistakes.check_form(X, metric)
        table = tables.read_table(X, min_rows=min_rows)
        if reset:
            table = tables.squared_up(table, metric)
            self._remember(table)
        else:
            table = self._like_fit(table)
        mistakes.check_coordinates(table.schema, metric)
        table = tables.checked(table, metric)
        if reset:
            mistakes.check_square(table.values, metric)
        return table

    def _read_mixed(self, X: Any, reset: bool) -> Table:
        """Return the floats of a mixed table. If `reset`, its encoding joins `_metric_params`."""
        if isinstance(X, Table):
            return X
        if reset:
            table, params = mixed_params.read_first(X, self._metric(), self._weights_name)
            self._metric_params = params
            self._remember(table)
            return table
        if (like := self._schema()).encoding is None:
            raise ValueError(f"metric={self.metric!r} needs a fit, which learns the columns.")
        found, schema = mixed.cells_of(X, "X")
        self._warn_of_names(schema, like)
        column_order(schema.columns, like.columns if schema.has_names else None, "X")
        self._check_width(len(found))
        table, params = mixed.encoded(found, schema, like, "X"), self._metric_params
        mixed.warn_of_respelling(table, params["categories"], np.flatnonzero(params["weights"]))
        return Table(table.values, replace(table.schema, columns=like.columns or schema.columns))

    def _remember(self, table: Table) -> None:
        self.n_features_in_, schema = table.values.shape[1], table.schema
        for name in ("feature_names_in_", "_column_labels", "_time_unit"):
            self.__dict__.pop(name, None)
        if (names := schema.feature_names) is not None:
            self.feature_names_in_ = names
        elif schema.columns is not None:
            self._column_labels = schema.columns.keys.copy()
        if schema.unit is not None:
            self._time_unit = schema.unit

    def _schema(self) -> Schema:
        """Return the columns of the fit, or else those of centres that the user has set."""
        state, params = vars(self), getattr(self, "_metric_params", {})
        is_mixed = is_one_of(self.metric, MIXED) and "kinds" in params
        unit, encoding = state.get("_time_unit"), mixed.Encoding.of(params) if is_mixed else None
        labels = state.get("feature_names_in_", state.get("_column_labels"))
        if labels is None:
            own = containers.schema_of(state.get("cluster_centers_"))
            return Schema(None, own.columns, unit, own.is_frame, encoding)
        return Schema(None, Labels(labels), unit, "feature_names_in_" in state, encoding)

    def _like_fit(self, table: Table) -> Table:
        like, found = self._schema(), table.schema
        self._warn_of_names(found, like)
        table = tables.conformed(table, like)
        self._check_width(table.values.shape[1])
        return Table(table.values, replace(table.schema, columns=like.columns or found.columns))

    def _warn_of_names(self, found: Schema, like: Schema) -> None:
        fitted = f"{type(self).__name__} was fitted"
        if found.columns is None or like.columns is None or not found.columns.meets(like.columns):
            if like.has_names and hasattr(self, "feature_names_in_") and not found.has_names:
                warn(f"X does not have valid feature names, but {fitted} with feature names")
            elif not like.has_names and found.feature_names is not None:
                warn(f"X has feature names, but {fitted} without feature names")

    def _check_width(self, width: int) -> None:
        if width != getattr(self, "n_features_in_", width):
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_precomputed = is_one_of(self.metric, ["precomputed"])
        tags.input_tags.pairwise = tags.input_tags.positive_only = is_precomputed
        is_free = is_one_of(self.candidates, ["free"])
        is_median = is_free and not self._squared and not is_one_of(self.metric, ["cosine"])
        takes_sparse = callable(self.metric) or is_one_of(self.metric, SPARSE_METRICS)
        tags.input_tags.sparse = takes_sparse and not is_median
        takes_nan = callable(self.metric) or is_one_of(self.metric, ["nan_euclidean"])
        tags.input_tags.allow_nan = (takes_nan and not is_free) or is_one_of(self.metric, MIXED)
        return tags

    def get_metadata_routing(self) -> Any:
        """Return the metadata that each method asks for. See scikit-learn's guide on routing."""
        requests = super().get_metadata_routing()
        # From scikit-learn 1.10, KMeans gets weights without asking.
        for method in (requests.fit, requests.partial_fit, requests.score):
            if hasattr(method, "add_auto_request") and "sample_weight" in method.requests:
                method.add_auto_request("sample_weight")
        return requests
