"""The bound of k-center: no k sites cover some rows within a radius.

A solution of a smaller radius covers all rows but the budget, and so too any subset of them. Give
each open row a price y >= 0, and let g_i be the sum of those that site i covers, and g the largest
of a free site. The budget drops at most D of the prices, by a fractional knapsack. So a cover by l
sites needs Σ y - D <= l g, and one that uses site i needs Σ y - D <= g_i + (l - 1) g.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from skrobust._model import Problem, Scope, Sites, Trait
from skrobust._model.geometry.sites import Pairs
from skrobust._model.trimming import costliest
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class CoverNode:
    """The claim that `n_left` of the free sites cover all the open rows but `budget` of weight.

    `matrix[site, row]` is 1 if the site covers the row.
    """

    matrix: csr_array
    weights: Floats
    budget: float
    n_left: int
    is_free: Mask
    is_open: Mask

    def reduced(self, prices: Floats, margin: float = MARGIN) -> CoverNode | None:
        """Return the claim without the sites that the prices rule out, or None if they refute it.

        The sites of a cover collect the prices of all open rows but those that the budget drops.
        """
        prices = prices * self.is_open
        prices /= prices.max(initial=0.0) or 1.0  # so that nothing overflows or vanishes
        dropped = costliest(prices / self.weights, self.weights, self.budget * (1 + margin))
        needed = prices @ (1 - dropped / self.weights) - margin * prices.sum()
        gains = self.matrix @ prices
        most = gains.max(where=self.is_free, initial=0.0)
        if needed > self.n_left * most:
            return None
        return replace(self, is_free=self.is_free & (gains + (self.n_left - 1) * most >= needed))

    def children(self, site: int) -> tuple[CoverNode, CoverNode]:
        """Return two claims of which one holds if this does: with the site, and without it.

        A site whose open rows this one covers too could give way to it, and so goes with it.
        """
        is_open = self.is_open.copy()
        is_open[self.matrix.indices[self.matrix.indptr[site] : self.matrix.indptr[site + 1]]] = 0
        without = replace(self, is_free=self.is_free & (self.matrix @ is_open > 0))
        return replace(self, n_left=self.n_left - 1, is_open=is_open), without


@dataclass(frozen=True, eq=False)
class CoveringProof(Proof):
    """A tree that refutes a cover of `rows` by pairs that cost less than `radius`.

    Attributes
    ----------
    prices : of shape (n_nodes, len(rows)), none negative. The nodes are in depth-first order.
    branches : the site on which each node branches, or -1 for a leaf. The child with it is first.
    """

    radius: float
    rows: Indices
    prices: Floats
    branches: Indices
    method = "covering"
    scope = Scope(Trait.SITES | Trait.MINIMAX, Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
    strength = Strength.EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.rows, self.rows.size)
        check_shape(self.branches, self.branches.size)
        check_shape(self.prices, len(self.branches), len(self.rows))
        if self.prices.size == 0 or self.prices.min() < 0:
            raise ValueError("There are no prices, or one is negative.")
        if self.rows.min() < 0 or self.rows.max() >= problem.n_rows:
            raise ValueError("A row does not exist.")
        if np.any(np.diff(self.rows) <= 0) or self.branches.max() >= problem.geometry.n_sites:
            raise ValueError("The rows are not in order, or a site does not exist.")
        if not self.holds(problem, problem.geometry.take(self.rows).pairs(self.radius)):
            return 0.0
        return self.claimed(problem)

    def claimed(self, problem: Problem[Sites]) -> float:
        """Return the value that the proof has if it holds."""
        return problem.geometry.metric.lowered(self.radius * (1 - MARGIN), 1.0)

    def holds(self, problem: Problem[Sites], pairs: Pairs) -> bool:
        """Tell whether every leaf is refuted, given the pairs of `rows` within the radius."""
        shape, fixed = (problem.geometry.n_sites, len(self.rows)), problem.fixed.centers
        matrix = csr_array((np.ones(len(pairs.rows)), (pairs.sites, pairs.rows)), shape)
        terms = problem.weights[self.rows], problem.budget, problem.n_clusters - len(fixed)
        is_open = matrix[fixed].sum(axis=0) == 0
        stack: list[CoverNode | None] = [
            CoverNode(matrix, *terms, np.full(shape[0], True), is_open)
        ]
        for prices, site in zip(self.prices, self.branches.tolist(), strict=True):
            stop_if_cancelled()
            if not stack:
                raise ValueError("The tree has nodes without a parent.")
            if (node := stack.pop()) is not None:
                node = node.reduced(prices)
            if node is not None and (site < 0 or node.n_left == 0):
                return False
            if site >= 0:
                stack += reversed(node.children(site)) if node else [None, None]
        return not stack
