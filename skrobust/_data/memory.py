"""Rows in memory, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skrobust._data.source import Census, label_rows, pose
from skrobust._model import Limits, Problem, Solution, Space, Trait, checks
from skrobust._reader.arguments import per_row
from skrobust._reader.labels import Labels
from skrobust._reader.tables import Table
from skrobust._typing import Indices, Matrix


class MemoryRows:
    """The source of one block, which is at hand. See `Source` for the methods."""

    trait = Trait.NONE

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        sample_penalty: Any,
        read: Callable[[Any], Table],
        n_clusters: int,
    ) -> None:
        self.X, self.schema = read(X)
        self.sample_penalty = per_row(sample_penalty, self.schema, "sample_penalty")
        weights = per_row(sample_weight, self.schema, "sample_weight")
        self.weights = checks.check_weights(weights, self.X.shape[0])
        self.census = Census.of(self.weights)

    def row_labels(self) -> Labels | None:
        return self.schema.rows

    def check_not_tiny(self) -> None:
        checks.check_not_tiny(self.X)

    def problem(self, space: Space, n_clusters: int, limits: Limits) -> Problem:
        return pose(self.X, self.weights, self.sample_penalty, space, n_clusters, limits)

    def rows_for_init(self, problem: Problem, seed: np.random.RandomState) -> Matrix:
        return self.X

    def labels(
        self, solution: Solution, numbers: Indices, predict: Callable[[Matrix], Any]
    ) -> np.ndarray:
        return label_rows(self.X, self.weights, solution, numbers, predict)

    @staticmethod
    def map_rows(X: Any, function: Callable[[Any], np.ndarray]) -> np.ndarray:
        return function(X)
