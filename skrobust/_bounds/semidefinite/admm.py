"""Approximate duals of the semidefinite relaxation of k-means, by ADMM.

The relaxation is from Peng and Wei, "Approximating k-means-type clustering via semidefinite
programming", here with weights and penalties. With s the roots of the weights and
C_ij = s_i s_j d_ij² / 2, it minimises <C, Y> over Y = Z, where

- Y >= 0 and Y s = s, or less for a row that pays its penalty;
- Z has eigenvalues in [0, 1] that add up to at most k.

Each step projects on both sets, and G is the multiplier of Y = Z. Z has a low rank, so one step of
subspace iteration stands in for its eigenvalue decomposition, and all is in float32. That is safe,
since any result gives a valid bound.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._bounds.pairs import Pairs
from skrobust._kernels.bounds.simplex import project_rows
from skrobust._model import Problem
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Matrix


@dataclass(frozen=True)
class Tuning:
    # The factor of over-relaxation. Values from 1.5 to 1.8 are the usual way to speed up ADMM.
    relaxation: float = 1.6
    # ADMM's penalty parameter ρ, in units of the cost of an average cluster.
    rho: float = 1.5
    # In units of ρ. A pair that costs this much is never joined, and clipping keeps float32 finite.
    max_cost: float = 1e6
    # The least root of a row's share of the weight, so that its square is a normal float32.
    min_root: float = 1e-9
    # Entries in a block of a matrix, which should stay in cache, and the fewest rows that make its
    # product efficient.
    block_values: int = 2**16
    min_block_rows: int = 64


TUNING = Tuning()


class Admm:
    """The iteration on one part, from the clusters of `centers`, which cost about `cost`."""

    def __init__(self, part: Problem, centers: Floats, cost: float, rank: int) -> None:
        n_rows, self._n_clusters = part.n_rows, part.n_clusters
        self.scale = TUNING.rho * cost / part.n_clusters
        total = part.weights.sum()
        roots = np.maximum(np.sqrt(part.weights / total), TUNING.min_root)
        unit = self.scale / total
        self._to_prices = unit / roots
        self._roots = roots.astype(np.float32)
        self._ceilings = self._single(part.penalties / self._to_prices)
        self._blocks = chunks(n_rows, max(TUNING.block_values // n_rows, TUNING.min_block_rows))

        labels, costs = part.geometry.nearest(centers)
        members = (labels[:, None] == np.arange(len(centers))) * roots[:, None]
        members[costs > part.penalties] = 0
        members = self._single(
            members / np.maximum(np.linalg.norm(members, axis=0), TUNING.min_root)
        )
        prices = np.minimum(costs + cost / (2 * total), part.penalties)
        self._levels = self._single(prices / self._to_prices)
        pairs = Pairs(part.geometry.X).costs()
        pairs *= roots / (2 * unit)
        pairs *= roots[:, None]
        self._costs = self._single(pairs)
        self._multipliers = np.maximum(np.outer(self._levels, self._roots) - self._costs, 0)
        # Y starts as `joined`. It is not stored, since the steps need only these two sums with G.
        joined = members @ members.T
        self._carried = (1 - TUNING.relaxation) * joined - self._multipliers
        self._target = joined + self._multipliers

        self._shift = 0.0
        spare = np.random.default_rng(0).standard_normal((n_rows, rank), dtype=np.float32)
        self._basis = self._target @ np.hstack([members, self._target @ spare])[:, :rank]
        self._basis = np.linalg.qr(self._basis)[0]

    def step(self) -> None:
        """Project on both sets once."""
        target = np.empty_like(self._target)

        def symmetrise(rows: slice) -> None:
            target[rows] = (self._target[rows] + self._target[:, rows].T) / 2

        def times(basis: Matrix) -> Matrix:
            return np.vstack(thread_map(lambda rows: target[rows] @ basis, self._blocks))

        thread_map(symmetrise, self._blocks)
        # The shift keeps the most negative eigenvalues from taking over the basis.
        self._basis = np.linalg.qr(times(self._basis) + self._shift / 2 * self._basis)[0]
        values, rotation = np.linalg.eigh(self._basis.T @ times(self._basis))
        self._shift = _eigenvalue_shift(values, self._n_clusters)
        kept = np.clip(values - self._shift, 0, 1)
        factor = self._basis @ (rotation * np.sqrt(TUNING.relaxation * kept))[:, kept > 0]
        thread_map(partial(self._step_rows, factor), self._blocks)

    def duals(self) -> tuple[Floats, Matrix]:
        """Return the prices, and the symmetric multipliers in units of `scale`."""
        return self._levels * self._to_prices, (self._multipliers + self._multipliers.T) / 2

    def _step_rows(self, factor: Matrix, rows: slice) -> None:
        block = np.matmul(factor[rows], factor.T, out=self._target[rows])
        matrices = block, self._carried[rows], self._multipliers[rows], self._costs[rows]
        project_rows(
            *matrices, self._roots, rows.start, self._ceilings, self._levels, TUNING.relaxation
        )

    @staticmethod
    def _single(values: Floats) -> Matrix:
        return np.minimum(values, TUNING.max_cost).astype(np.float32)


def _eigenvalue_shift(values: Matrix, total: int) -> float:
    """Return the least shift >= 0 at which `clip(values - shift, 0, 1)` adds up to `total`."""
    kinks = np.sort(np.concatenate([values, values - 1]))
    sums = np.clip(values - kinks[:, None], 0, 1).sum(axis=1)
    return max(float(np.interp(-total, -sums, kinks)), 0.0)
