"""Rows that leave their block, to be joined with rows of other blocks."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._model import Problem, Sites
from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._typing import Centers, Floats, Indices, Matrix

# The weight of a row that is added only to be a site, as a share of the least weight.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Piece:
    """Copies of some dense rows. `numbers` are their positions in X, or -1 where none are kept."""

    X: Matrix
    weights: Floats
    penalties: Floats
    numbers: Indices

    @classmethod
    def of(cls, problem: Problem, rows: Indices) -> "Piece":
        geometry = problem.geometry
        X = geometry.X.take(geometry.rows[rows] if isinstance(geometry, Sites) else rows, axis=0)
        is_numbered = isinstance(geometry, NumberedRows)
        numbers = geometry.numbers[rows] if is_numbered else np.full(len(rows), -1)
        return cls(X, problem.weights[rows], problem.penalties[rows], numbers)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def nbytes(self) -> int:
        """The memory that it takes, which Dask reads too."""
        return sum(column.nbytes for column in vars(self).values())

    def problem(self, like: Problem) -> Problem:
        """Return the problem of these rows, with the centres and the budget of another."""
        geometry = like.geometry.with_rows(self.X)
        if isinstance(geometry, NumberedRows):
            geometry = replace(geometry, numbers=self.numbers)
        return like.with_rows(
            geometry, self.weights, replace(like.limits, penalties=self.penalties)
        )


def joined(*pieces: Piece) -> Piece:
    columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
    return Piece(*map(np.concatenate, columns))


def on_own_rows(
    problem: Problem[NumberedRows], centers: Centers
) -> tuple[Problem[Sites], Indices, NumberedRows]:
    """Return the problem in which only its own rows and `centers` are sites, for use in memory.

    Also return where those centres are in it, and the geometry whose `at` turns its centres back.
    """
    geometry, numbers = problem.geometry, problem.geometry.indices(centers)
    order = np.argsort(geometry.numbers)
    sites = order[np.minimum(np.searchsorted(geometry.numbers[order], numbers), len(order) - 1)]
    is_new = (geometry.numbers[sites] != numbers) | (numbers < 0)
    if n_new := int(is_new.sum()):
        sites[is_new] = problem.n_rows + np.arange(n_new)
        added = Piece(
            geometry.points(centers[is_new]),
            np.full(n_new, NEGLIGIBLE * problem.weights.min()),
            np.full(n_new, problem.penalties.min()),
            numbers[is_new],
        )
        problem = joined(Piece.of(problem, np.arange(problem.n_rows)), added).problem(problem)
    own = replace(problem.with_geometry(problem.geometry.on_sites()), fixed=FixedCenters())
    return own, sites, problem.geometry
