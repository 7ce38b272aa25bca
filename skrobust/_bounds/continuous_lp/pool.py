"""Fit prices for free centres on a pool of sites that follows the peaks of the gain.

The bound is made smooth in two ways: a row joins a cluster gradually as its price passes its cost,
and the largest gain gives way to a soft maximum over the pool. One number, the blur, sets both.
Nothing here is part of a proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.continuous_lp.quasi_newton import QuasiNewton
from skrobust._coresets.cells import tight_cells
from skrobust._kernels.bounds.smooth import TILE_ROWS, Gains
from skrobust._model import Means, Problem
from skrobust._model.sampling import draw
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._typing import Floats, Indices

# Steps on the prices between two renewals of the pool, and the most steps of a site uphill.
PRICE_STEPS, SITE_STEPS = 8, 12
MAX_ROUNDS = 40
# In the units of the box search: the work of a step on the prices apart from its sites, once and
# for each cell, and that of a tile of cells at one site.
STEP_WORK, CELL_WORK, TILE_WORK = 12_000, 12, 1.5


def first_cells(problem: Problem) -> int:
    """Return the number of cells on which prices are first fitted."""
    return min(problem.n_rows, 24 * problem.most_clusters + 400)


def first_fit_work(problem: Problem) -> float:
    """Return about the least work in which a first fit gets anywhere."""
    n_clusters, n_tiles = problem.most_clusters, first_cells(problem) / TILE_ROWS
    reached = n_tiles if problem.cluster_sizes[0] > 0 else n_tiles / 8 + 4 * n_tiles / n_clusters
    return 100 * (STEP_WORK + 15 * n_clusters * TILE_WORK * (8 + reached))


@dataclass(frozen=True, eq=False)
class Summary:
    """The means of small cells of rows, with neighbours in order. A cell may be a single row.

    A row's price is that of its cell plus `offsets`, its squared distance to the cell's mean.
    """

    whole: Problem[Means]
    cells: Problem[Means]
    labels: Indices
    offsets: Floats

    @classmethod
    def of(cls, whole: Problem[Means], size: int, rng: np.random.Generator) -> Summary:
        """Return a summary of about `size` cells, or of single rows if they are few."""
        X, cells, labels = whole.geometry.X, whole, np.arange(whole.n_rows)
        if whole.n_rows > 1.5 * size:
            found = tight_cells(whole, size, rng)
            cells, labels = found.coreset(whole), found.labels
        order = KDTree(cells.geometry.X, leafsize=4).indices.astype(np.intp)
        cells, labels = cells.take(order), np.argsort(order)[labels]
        steps = X - cells.geometry.X[labels]
        return cls(whole, cells, labels, np.einsum("ij,ij->i", steps, steps))

    def means(self, values: Floats) -> Floats:
        """Return each cell's weighted mean of a value for each row."""
        return np.bincount(self.labels, self.whole.weights * values) / self.cells.weights


class Pool:
    """Prices for a summary, and the sites that gain the most at them.

    Attributes
    ----------
    sites, opened : the pool, and the fractional solution on it.
    spreads : each cell's variance.
    """

    def __init__(self, summary: Summary, cost: float, prices: Floats, sites: Floats) -> None:
        whole, cells = summary.whole, summary.cells
        self.summary, self.sites, self.opened = summary, sites, np.zeros(len(sites))
        self._cost, self._n_steps = cost, 0
        self._shifts = np.zeros(len(sites))
        self.spreads = summary.means(summary.offsets)
        sizes = np.bincount(summary.labels) / cells.weights
        fewest, most = whole.cluster_sizes
        limits = fewest, most if most < whole.n_rows else math.inf
        self._gains = Gains(cells.geometry.X, cells.weights, sizes, *limits)
        # The budget holds each price to the threshold times its rate.
        self._row_rates = whole.constraint.demands(whole.weights) / whole.weights
        self._rates = summary.means(self._row_rates)
        threshold = 0.0
        if whole.budget > 0:
            values = prices / self._row_rates
            threshold = values[whole.dropped(prices) > 0].min()
        self._point = np.append(summary.means(prices - summary.offsets), threshold)
        self._can_drop = whole.can_drop
        self._largest_gain: float | None = None

    @property
    def _work(self) -> float:
        step_work = STEP_WORK + CELL_WORK * len(self._point)
        return TILE_WORK * self._gains.work + self._n_steps * step_work

    def prices(self) -> Floats:
        """Return the price of each row of the whole problem."""
        summary, whole = self.summary, self.summary.whole
        caps = whole.penalties
        if whole.budget > 0:
            caps = np.minimum(caps, max(self._point[-1], 0.0) * self._row_rates)
        return np.minimum(self._point[summary.labels] + summary.offsets, caps)

    def add(self, sites: Floats) -> None:
        """Add sites that the pool has missed."""
        self.sites = np.concatenate([self.sites, sites])
        self._shifts = np.pad(self._shifts, (0, len(sites)))
        self._largest_gain = None if len(sites) else self._largest_gain

    def fit(self, blur: float, max_work: float, rng: np.random.Generator) -> float:
        """Renew the pool and raise the prices in turn, until that gains little. Return the work."""
        ascent, last, before = self._smooth(blur), -math.inf, self._work
        self._largest_gain = None
        for _ in range(MAX_ROUNDS):
            missed = self._renew(rng)
            self._point, value = ascent.run(self._bound, self._point, PRICE_STEPS)
            is_settled = missed < self._temperature and abs(value - last) < 0.2 * blur * self._cost
            if is_settled or self._work - before > max_work or out_of_time():
                break
            last = value
        return self._work - before

    def largest_gain(self) -> float:
        """Estimate the largest gain at `prices()`, with no blur."""
        if self._largest_gain is None:
            widths = np.hypot(1e-3 * self._widths, self._roughness)
            self._gains.set_prices(self.summary.means(self.prices()) - self.spreads, widths)
            gains = self._climb(self.sites.copy(), self._shifts.copy(), 3)
            self._largest_gain = max(float(gains.max()), 0.0)
        return self._largest_gain

    def _smooth(self, blur: float) -> QuasiNewton:
        cells, n_axes = self.summary.cells, self.sites.shape[1]
        self._temperature = blur * self._cost / cells.n_clusters
        self._max_sites = int(min(3 / math.sqrt(blur), 200) * (cells.n_clusters + 4))
        self._scales = np.abs(self._point[:-1]) + 0.1 * self._cost / cells.weights.sum()
        # The rows of a cell join a cluster one by one, which is a blur of about this width.
        self._roughness = np.sqrt(48 / n_axes * self._scales) * np.sqrt(self.spreads)
        self._widths = np.hypot(1.5 * math.sqrt(blur) * self._scales, self._roughness)
        self._cap_widths = np.hypot(4 * blur * self._scales, 3 * self.spreads)
        self._threshold_width = float(np.median(self._cap_widths / self._rates))
        scale = self._threshold_width / (cells.budget or 1.0)
        return QuasiNewton(0.1 * np.append(self._widths / cells.weights, scale))

    def _bound(self, point: Floats) -> tuple[float, Floats]:
        """Return the smooth bound of the prices and the threshold in `point`, and its gradient."""
        stop_if_cancelled()
        self._n_steps += 1
        cells, prices, gradient = self.summary.cells, point[:-1], np.zeros(len(point))
        gain = self._open(prices)[1]
        value = float(cells.weights @ prices) - cells.n_clusters * gain
        uncovered = 1 - self._gains.cover(self.sites, self._shifts, self.opened)[: len(prices)]
        if self._can_drop:
            by_budget = point[-1] * self._rates if cells.budget > 0 else np.inf
            caps = np.minimum(cells.penalties, by_budget)
            excess, dropped = _hinge(prices + self.spreads - caps, self._cap_widths)
            value -= float(cells.weights @ excess)
            uncovered -= dropped
        if cells.budget > 0:
            threshold, slope = _hinge(point[-1:], self._threshold_width)
            value -= cells.budget * threshold[0]
            dropped = np.where(by_budget <= cells.penalties, dropped, 0.0)
            gradient[-1] = (cells.weights * self._rates) @ dropped - cells.budget * slope[0]
        gradient[:-1] = cells.weights * uncovered
        return value, gradient

    def _open(self, prices: Floats) -> tuple[Floats, float]:
        """Open sites by their gains. Return those and their soft maximum, in which 0 takes part."""
        gains = np.empty(len(self.sites))
        self._gains.set_prices(prices, self._widths)
        self._gains.evaluate(self.sites, self._shifts, gains)
        top = max(float(gains.max()), 0.0)
        shares = np.exp(np.maximum((gains - top) / self._temperature, -50))
        total = float(shares.sum()) + math.exp(-top / self._temperature)
        shares *= self.summary.cells.n_clusters / total
        self.opened = np.where(shares > 1e-7, shares, 0.0)
        return gains, top + self._temperature * math.log(total)

    def _renew(self, rng: np.random.Generator) -> float:
        """Climb from open sites and from rows. Return by how much the largest gain rose."""
        cells, n_axes = self.summary.cells, self.sites.shape[1]
        old_gains, count = self._open(self._point[:-1])[0], 4 * cells.n_clusters + 24
        copied = np.unique(draw(np.sqrt(self.opened) + 1e-12, 2 * count, rng))
        rows = draw(cells.weights * self._scales, count, rng)
        noise = rng.normal(size=(count, n_axes)) * np.sqrt(0.1 * self._scales[rows, None] / n_axes)
        new = np.concatenate([self.sites[copied], cells.geometry.X[rows] + noise])
        shifts = np.pad(self._shifts[copied], (0, count))
        gains = np.concatenate([old_gains, self._climb(new, shifts, SITE_STEPS)])
        sites, shifts = np.concatenate([self.sites, new]), np.concatenate([self._shifts, shifts])

        # Keep the best site of each cell of a grid, on which a step changes a gain only a little.
        spacing = 2 * math.sqrt(self._temperature * cells.n_clusters / cells.weights.sum())
        order = np.argsort(-gains, kind="stable")
        keys = np.floor(sites[order] / spacing) @ rng.random(n_axes)
        kept = order[np.sort(np.unique(keys, return_index=True)[1])]
        kept = kept[: self._max_sites]
        self.sites, self._shifts = sites[kept], shifts[kept]
        return float(gains.max() - old_gains.max())

    def _climb(self, sites: Floats, shifts: Floats, n_steps: int) -> Floats:
        gains, tolerance = np.empty(len(sites)), 0.1 * self._temperature
        for part in chunks(len(sites), 2**25 // len(self._point)):
            stop_if_cancelled()
            self._gains.climb(sites[part], shifts[part], gains[part], n_steps, tolerance)
        return gains

    def centers(self) -> Floats:
        """Round the fractional solution to centres, by taking open sites that are far apart."""
        self._open(self._point[:-1])
        chosen, distances = [int(self.opened.argmax())], np.full(len(self.sites), np.inf)
        while len(chosen) < self.summary.cells.n_clusters:
            distances = np.minimum(distances, ((self.sites - self.sites[chosen[-1]]) ** 2).sum(1))
            if not (self.opened * distances).any():
                break
            chosen.append(int((self.opened * distances).argmax()))
        return self.sites[chosen]


def _hinge(values: Floats, widths: Floats | float) -> tuple[Floats, Floats]:
    """Return max(values, 0) with its corner rounded over `widths`, and its slope."""
    values = np.maximum(values, -widths)
    slopes = np.clip(values / widths + 0.5, 0.0, 1.0)
    return slopes * (values + 0.5 * widths * (1 - slopes)), slopes
