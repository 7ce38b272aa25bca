"""The semidefinite bound for free centres, on parts.

At prices a, clusters gain quadratic forms of M_ij = √(w_i w_j) (a_i + a_j - d_ij²) / 2 in
nonnegative, orthogonal vectors of length at most 1. So k of them gain at most the k largest
positive eigenvalues of any symmetric matrix whose entries are at least those of M. Triangle
cuts may first be added to M, since no cluster's form in them is negative. For prototypes,
the table of `pair_costs` stands in for d².

A cluster of weight W has the vector u_j = √(w_j / W) on its rows. X_ij = u_i u_j / √(w_i w_j) is
then 1 / W if both rows are in it, and else 0. The cut X_ii + X_jh - X_ij - X_ih >= 0 holds because
nothing is subtracted unless i is in the cluster, and both terms only if j and h are too. The
decomposition must be a full one, since a truncated one can miss the largest eigenvalues.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skrobust._model import Problem, Scope, Trait
from skrobust._model.reductions import merge_duplicates
from skrobust._proofs.means import radius
from skrobust._proofs.means.pairs import pair_costs
from skrobust._proofs.parts import Parts, Priced, PricedProof
from skrobust._proofs.proof import (
    ANY_ROWS,
    MARGIN,
    Strength,
    check_shape,
    check_square,
)
from skrobust._runtime import interruptibly
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class Duals:
    """The prices of one part, and the lower triangle of its matrix in units of `scale`.

    Each of `cuts` names three rows of the part, and has one of `multipliers`, in the same units.
    """

    prices: Floats
    triangle: NDArray[np.float16]
    scale: float
    cuts: NDArray[np.uint16] = field(default_factory=lambda: np.empty((0, 3), np.uint16))
    multipliers: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))


@dataclass(frozen=True, eq=False)
class SemidefiniteProof(PricedProof):
    """The duals of each part. Any numbers give a valid bound.

    A part without duals has the radius prices of `opening_cost`. If `is_merged`, the parts are of
    the problem in which equal rows are one.
    """

    method = "semidefinite"
    scope = Scope(Trait.NONE, Trait.MEANS | Trait.PROTOTYPES | ANY_ROWS)
    strength = Strength.STRONG
    parts: Parts
    duals: list[Duals | None]
    opening_cost: float = 0.0
    is_merged: bool = False

    def value(self, problem: Problem) -> float:
        return super().value(merge_duplicates(problem) if self.is_merged else problem)

    def priced(self, problem: Problem) -> Priced:
        price = partial(priced_part, self.opening_cost)
        return self.parts.joined(self.parts.map(price, problem, 1, self.duals))


def priced_part(opening_cost: float, part: Problem, duals: Duals | None) -> Priced:
    if duals is None:
        labels, tolls = np.zeros(part.n_rows, np.intp), np.zeros(part.n_rows)
        return radius.priced_part(opening_cost, part, labels, tolls)
    return Priced(duals.prices, _gain(part, duals))


def _gain(part: Problem, duals: Duals) -> float:
    """Return the most that the clusters of a part can gain, by a full decomposition."""
    check_square(part.n_rows)
    check_shape(duals.prices, part.n_rows)
    check_shape(duals.triangle, part.n_rows * (part.n_rows + 1) // 2)
    roots = np.sqrt(part.weights)
    matrix = np.add.outer(duals.prices, duals.prices)
    matrix -= pair_costs(part.geometry)
    matrix *= roots / 2
    matrix *= roots[:, None]
    if duals.cuts.size > 0:
        matrix += _cut_matrix(part, duals)
    lower = np.tri(part.n_rows, dtype=bool)
    matrix[lower] = np.maximum(matrix[lower], duals.scale * duals.triangle.astype(np.float64))
    if not np.isfinite(matrix).all():
        raise ValueError("The duals are too large.")
    values = interruptibly(np.linalg.eigvalsh, matrix)  # It reads only the lower triangle.
    error = 4 * part.n_rows * np.finfo(float).eps * np.abs(values).max()
    return float(np.maximum(values[-part.n_clusters :] + error, 0.0).sum())


def _cut_matrix(part: Problem, duals: Duals) -> Floats:
    """Return a symmetric matrix whose quadratic form is not negative for any cluster."""
    n_rows, n_cuts = part.n_rows, duals.multipliers.size
    check_shape(duals.multipliers, n_cuts)
    check_shape(duals.cuts, n_cuts, 3)
    if duals.cuts.min() < 0 or duals.cuts.max() >= n_rows:
        raise ValueError("A cut names a row that is not in its part.")
    i, j, h = duals.cuts.T.astype(np.intp)
    amounts = np.maximum(duals.scale * duals.multipliers.astype(np.float64), 0.0)
    # The sums may cancel, so every term is raised by more than their rounding.
    error = MARGIN + 8 * n_cuts * np.finfo(float).eps
    entries = np.concatenate([i * n_rows + i, j * n_rows + h, i * n_rows + j, i * n_rows + h])
    terms = np.outer(np.array([1, 1, -1, -1]) + error, amounts).ravel()
    matrix = np.bincount(entries, terms, n_rows**2).reshape(n_rows, n_rows)
    roots = np.sqrt(part.weights / part.total_weight)
    return (matrix + matrix.T) / (2 * roots) / roots[:, None]
