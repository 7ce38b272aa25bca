"""Approximate duals of the semidefinite relaxation of k-means, by ADMM.

The relaxation is from Peng and Wei, "Approximating k-means-type clustering via semidefinite
programming", here with weights and penalties. With s the roots of the weights and
C_ij = s_i s_j d_ij² / 2, it minimises <C, Y> over Y = Z, where

- Y >= 0 and Y s = s, or less for a row that pays its penalty;
- Y obeys the triangle cuts that have been added;
- Z has eigenvalues in [0, 1] that add up to at most k.

Each step projects on both sets, and G is the multiplier of Y = Z. Z has a low rank, so one step of
subspace iteration stands in for its eigenvalue decomposition, and all is in float32. That is safe,
since any result gives a valid bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._kernels.bounds.simplex import project_rows
from skrobust._kernels.bounds.triangles import find_cuts, project_on_cuts
from skrobust._model import Problem
from skrobust._proofs.means.pairs import pair_costs
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Matrix

EPSILON = float(np.finfo(np.float32).eps)
# In units of ρ, the cost of a pair that drowns all others in float32. Such a pair is never joined.
MAX_COST = 1 / EPSILON
# The least root of a row's share of the weight, so that a product of four is a normal float32.
MIN_ROOT = float(np.finfo(np.float32).smallest_normal) ** (1 / 4)
# The least ratio of two pivots at which a Cholesky factor orthogonalises to half of the digits.
MIN_PIVOT = EPSILON ** (1 / 4)


@dataclass(frozen=True)
class Tuning:
    # The factor of over-relaxation. Values from 1.5 to 1.8 are the usual way to speed up ADMM.
    relaxation: float = 1.6
    # The opening cost that the first prices pay for, as a share of the cost of an average cluster.
    # That cost is also ADMM's penalty parameter ρ.
    opening_share: float = 0.4
    # A share of the diagonal entry. Smaller entries and violations give cuts that gain little.
    least_share: float = 0.03
    # The cuts that one search adds at most, for each row. It tries three times as many.
    new_cuts: int = 20
    # A basis that may grow is kept this many times as large as the rank of Z. If it is too small,
    # the eigenvalues that it misses spoil the bound.
    headroom: float = 1.35


TUNING = Tuning()


class Admm:
    """The iteration on one part, from the clusters of `centers`, which cost about `cost`.

    The basis has `rank` columns, and grows up to `max_rank` if it must.
    """

    def __init__(
        self, part: Problem, centers: Floats, cost: float, rank: int, max_rank: int
    ) -> None:
        n_rows, self._n_clusters = part.n_rows, part.n_clusters
        self._max_rank = min(max_rank, n_rows)
        self.scale = cost / part.n_clusters
        total = part.weights.sum()
        roots = np.maximum(np.sqrt(part.weights / total), MIN_ROOT)
        unit = self.scale / total
        self._to_prices = unit / roots
        self._roots = roots.astype(np.float32)
        self._ceilings = self._single(part.penalties / self._to_prices)
        # A step works on a block of each of four matrices. Its product needs rows to be efficient.
        self._blocks = chunks(
            n_rows, max(IN_CACHE // (4 * n_rows), math.isqrt(2 * n_rows), rank // 2)
        )

        labels, costs = part.geometry.nearest(centers)
        members = (labels[:, None] == np.arange(len(centers))) * roots[:, None]
        members[costs > part.penalties] = 0
        members = self._single(members / np.maximum(np.linalg.norm(members, axis=0), MIN_ROOT))
        # The rows of each cluster share one opening cost. With equal shares, the steps would be
        # slow to find the high prices of small clusters.
        masses = np.bincount(labels, part.weights)[labels]
        prices = np.minimum(costs + TUNING.opening_share * self.scale / masses, part.penalties)
        self._levels = self._single(prices / self._to_prices)
        pairs = pair_costs(part.geometry)
        pairs *= roots / (2 * unit)
        pairs *= roots[:, None]
        self._costs = self._single(pairs)
        self._multipliers = np.outer(self._levels / 2, self._roots)
        self._multipliers = np.maximum(self._multipliers + self._multipliers.T - self._costs, 0)
        # Y starts as `joined`. It is not stored, since the steps need only these two sums with G.
        joined = members @ members.T
        self._carried = (1 - TUNING.relaxation) * joined - self._multipliers
        self._target = joined + self._multipliers

        self.cuts, self.cut_multipliers = np.empty((0, 3), np.uint16), np.empty(0)
        self._shift = 0.0
        spare = np.random.default_rng(0).standard_normal((n_rows, rank), dtype=np.float32)
        self._basis = self._target @ np.hstack([members, self._target @ spare])[:, :rank]
        self._basis = np.linalg.qr(self._basis)[0]

    def step(self) -> None:
        """Project on both sets once."""
        target = np.empty_like(self._target)

        def symmetrise(rows: slice) -> None:
            for tile in self._blocks:
                np.add(self._target[rows, tile], self._target[tile, rows].T, out=target[rows, tile])
            target[rows] /= 2

        def times(basis: Matrix) -> Matrix:
            return np.vstack(thread_map(lambda rows: target[rows] @ basis, self._blocks))

        thread_map(symmetrise, self._blocks)
        # The shift keeps the most negative eigenvalues from taking over the basis.
        self._basis = _orthonormal(times(self._basis) + self._shift / 2 * self._basis)
        values, rotation = np.linalg.eigh(self._basis.T @ times(self._basis))
        self._shift = _eigenvalue_shift(values, self._n_clusters)
        kept = np.clip(values - self._shift, 0, 1)
        factor = self._basis @ (rotation * np.sqrt(TUNING.relaxation * kept))[:, kept > 0]
        thread_map(partial(self._step_rows, factor), self._blocks)
        if len(self.cuts) > 0:
            self._step_cuts()
        n_rows, rank = self._basis.shape
        n_more = min(int(TUNING.headroom * factor.shape[1]), self._max_rank) - rank
        if n_more > 0:
            spare = np.random.default_rng(rank).standard_normal((n_rows, n_more), dtype=np.float32)
            self._basis = np.hstack([self._basis, times(spare)])

    def renew_cuts(self) -> None:
        """Drop the cuts that are slack, and add the most violated ones."""
        joined = (self._target - self._multipliers) / self._roots / self._roots[:, None]
        found, violations = find_cuts(joined + joined.T, TUNING.least_share, 3 * TUNING.new_cuts)
        found = found[np.argsort(-violations)[: TUNING.new_cuts * len(joined)]]
        is_active = self.cut_multipliers > 0
        cuts = np.concatenate([self.cuts[is_active], found])
        multipliers = np.concatenate([self.cut_multipliers[is_active], np.zeros(len(found))])
        keys = np.ravel_multi_index(tuple(cuts.T), (len(joined),) * 3)
        firsts = np.unique(keys, return_index=True)[1]
        self.cuts, self.cut_multipliers = cuts[firsts], multipliers[firsts]

    def duals(self) -> tuple[Floats, Matrix]:
        """Return the prices, and the symmetric multipliers in units of `scale`."""
        return self._levels * self._to_prices, (self._multipliers + self._multipliers.T) / 2

    def _step_rows(self, factor: Matrix, rows: slice) -> None:
        block = np.matmul(factor[rows], factor.T, out=self._target[rows])
        matrices = block, self._carried[rows], self._multipliers[rows], self._costs[rows]
        project_rows(
            *matrices, self._roots, rows.start, self._ceilings, self._levels, TUNING.relaxation
        )

    def _step_cuts(self) -> None:
        """Move Y towards the cuts. Their multipliers become part of the costs."""
        before = self._target - self._multipliers
        change = before.copy()
        project_on_cuts(change, self._roots, self.cuts, self.cut_multipliers)
        change -= before
        self._costs -= change
        self._multipliers += change
        self._carried -= TUNING.relaxation * change
        self._target += 2 * change

    @staticmethod
    def _single(values: Floats) -> Matrix:
        return np.minimum(values, MAX_COST).astype(np.float32)


def _orthonormal(basis: Matrix) -> Matrix:
    """Return an orthonormal basis of the same columns, by the much faster Cholesky QR if safe."""
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(basis.T @ basis)
        if factor.diagonal().min() > MIN_PIVOT * factor.diagonal().max():
            return basis @ np.linalg.inv(factor).T
    return np.linalg.qr(basis)[0]


def _eigenvalue_shift(values: Matrix, total: int) -> float:
    """Return the least shift >= 0 at which `clip(values - shift, 0, 1)` adds up to `total`."""
    kinks = np.sort(np.concatenate([values, values - 1]))
    sums = np.clip(values - kinks[:, None], 0, 1).sum(axis=1)
    return max(float(np.interp(-total, -sums, kinks)), 0.0)
