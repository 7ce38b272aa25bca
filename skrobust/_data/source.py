"""The interface of a source of rows, and what all sources share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from skrobust._model import Limits, Problem, Space, Trait, checks
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels
from skrobust._reader.tables import Table
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Census:
    """What a first pass finds out. Rows of weight 0 are not present."""

    n_samples: int
    n_present: int
    total_weight: float
    has_whole_weights: bool
    # The entries of `sample_demand` for the rows that are present, if it was given.
    demands: Floats | None = None

    @classmethod
    def of(cls, weights: Floats) -> "Census":
        is_whole = bool(np.all(weights == np.floor(weights)))
        return cls(len(weights), int(np.count_nonzero(weights)), float(weights.sum()), is_whole)


class Poser(Protocol):
    """Rows of which a problem can be posed."""

    def problem(self, space: Space, n_clusters: int, limits: Limits) -> Any:
        """Return the problem of these rows. `limits` hold one penalty, for rows with none."""


class Source(Poser, Protocol):
    """Rows with their weights and penalties, checked.

    Attributes
    ----------
    trait : what the source adds to the traits of its problems.
    X, weights : all rows if they are in memory, and otherwise stand-ins with their columns and
        dtype. Those of blocks repeat one row, without taking memory, to have their length too.
    schema : the labels and the unit of X, as far as they are in memory.
    """

    trait: Trait
    X: Matrix
    weights: Floats
    census: Census
    schema: Schema

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        sample_penalty: Any,
        read: Callable[[Any], Table],
        n_clusters: int,
    ) -> None:
        """`read` reads and checks rows that are in memory. Blocks are made large enough for k."""

    def row_labels(self) -> Labels | None:
        """Return the labels of the rows, even if that takes a pass to gather them."""

    def check_not_tiny(self) -> None:
        """Refuse rows whose costs would all vanish."""

    def rows_for_init(self, problem: Any, seed: np.random.RandomState) -> Matrix:
        """Return the rows to show a callable `init`: all of them, or a sample."""

    def labels(self, solution: Any, numbers: Indices, predict: Callable[[Matrix], Any]) -> Any:
        """Return the label of every row in a solution of the last `problem`.

        Centre i has the label `numbers[i]`. Rows of weight 0 are passed to `predict`.
        """

    @staticmethod
    def map_rows(X: Any, function: Callable[[Any], np.ndarray]) -> Any:
        """Apply a function that treats each row alone."""


def pose(
    X: Matrix,
    weights: Floats,
    sample_penalty: Any,
    space: Space,
    n_clusters: int,
    limits: Limits,
) -> Problem:
    """Return the problem of some checked rows, as `Source.problem` describes it."""
    penalties = limits.penalties if sample_penalty is None else sample_penalty
    penalties = checks.check_per_row(penalties, len(weights), "sample_penalty")[weights > 0]
    return space.problem(X, weights, n_clusters, replace(limits, penalties=penalties))


def label_rows(
    X: Matrix, weights: Floats, solution: Any, numbers: Indices, predict: Callable[[Matrix], Any]
) -> np.ndarray:
    """Return the labels of some rows, as `Source.labels` describes them."""
    labels, is_present = np.empty(len(weights), dtype=np.int32), weights > 0
    if (count := np.count_nonzero(is_present)) > 0:
        own = np.append(numbers, -1)[np.where(solution.outliers, -1, solution.labels)]
        if count == len(weights):
            return own.astype(np.int32)
        labels[is_present] = own
    if count < len(weights):
        labels[~is_present] = predict(X[np.flatnonzero(~is_present)])
    return labels
