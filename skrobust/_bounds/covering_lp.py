"""The LP of set covering at one node of a tree, by the volume algorithm. No proof rests on it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from skrobust._bounds.dual_ascent import Ascent, Choice, Rows
from skrobust._bounds.rounds import Allowance, Patience
from skrobust._proofs.sites.covering import CoverNode
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The steps of a round, and when the rounds end.
    n_steps: int = 20
    patience: Patience = field(default=Patience(2, 0.1))
    # The ascent aims this share above the number of sites, so as to get there in finite time.
    overshoot: float = 0.03
    # Nanoseconds that a node takes besides its steps.
    node_work: float = 2e6


TUNING = Tuning()


class _Oracle:
    """The pricing problem of set covering: a site opens if its rows' prices exceed 1."""

    limits_loads = False

    def __init__(self, matrix: csr_array) -> None:
        self.matrix, self._by_row = matrix, matrix.T
        self.n_sites, self.n_pairs = matrix.shape[0], 2 * matrix.nnz
        self.ceilings = np.full(matrix.shape[1], np.inf)

    def choose(self, prices: Floats) -> Choice:
        gains = self.matrix @ prices - 1.0
        sites = np.flatnonzero(gains > 0)
        return Choice(gains[sites].sum(), sites, self._by_row @ (gains > 0))

    def repaired(self, prices: Floats) -> Floats:
        """Return lower prices that add up to at most 1 at every site, and prove no less."""
        most = np.ones(len(prices))
        sums = np.repeat(self.matrix @ prices, np.diff(self.matrix.indptr))
        np.maximum.at(most, self.matrix.indices, sums)
        return prices / most


def solved(
    node: CoverNode, start: Floats, allowance: Allowance, margin: float
) -> tuple[Floats, Floats, float]:
    """Return prices that refute the node or come near it, the LP's shares of sites, and its value.

    The value is the fewest sites that the prices show to be needed.
    """
    allowance.spent += TUNING.node_work
    sites, rows = np.flatnonzero(node.is_free), np.flatnonzero(node.is_open)
    oracle, opened = _Oracle(node.matrix[sites][:, rows]), np.zeros(len(node.is_free))
    is_stranded = node.is_open & ((node.matrix.T @ node.is_free == 0) | (node.n_left == 0))
    prices = is_stranded * node.weights / node.weights.max(initial=0.0)
    if node.n_left == 0 or oracle.n_pairs == 0 or node.reduced(prices, margin) is None:
        return prices, opened, node.n_left
    terms = Rows(np.ones(len(rows)), oracle.ceilings, node.weights[rows], node.budget)
    first = start[rows] if start[rows].any() else oracle.repaired(np.ones(len(rows)))
    ascent, values = Ascent(terms, first, allowance), list[float]()
    target = node.n_left * (1 + TUNING.overshoot)
    while not TUNING.patience.is_over(values, (node.n_left + target) / 2):
        stop_if_cancelled()
        ascent.climb(oracle, target, n_steps=TUNING.n_steps)
        values.append(ascent.value)
        prices[rows] = oracle.repaired(ascent.prices)
        prices /= max(prices.max(), 1.0)
        if ascent.value > node.n_left or node.reduced(prices, margin) is None or out_of_time():
            break
    opened[sites] = ascent.opened
    return prices, opened, ascent.value
