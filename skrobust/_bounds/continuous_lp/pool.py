"""The restricted master problem: fit prices for free centres against a pool of sites.

The sites follow the local maxima of the gain. The bound is made smooth in two ways: a row joins a
cluster gradually as its price passes its cost, and a soft maximum over the pool replaces the
largest gain. One number, `smoothing`, sets both. Nothing here is part of a proof.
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


@dataclass(frozen=True)
class Tuning:
    # Cells of the first coreset, for each centre and besides, so that they can outline each
    # cluster.
    cells_per_center: int = 24
    extra_cells: int = 400
    # A coreset is made only if it has this many times fewer cells than there are rows.
    min_reduction: float = 1.5
    # Cells in a leaf of the k-d tree that puts close cells next to each other.
    leaf_cells: int = 4
    # A round takes `price_steps` on the prices and moves new sites by up to `site_steps`. Short
    # rounds keep the prices from exploiting sites that the pool lacks.
    price_steps: int = 8
    site_steps: int = 12
    # A fit ends after `max_rounds`, or when a round changes the bound by less than the share
    # `fit_tolerance` of what the smoothing loses anyway.
    max_rounds: int = 40
    fit_tolerance: float = 0.2
    # Work, in visits of a row by the box search: the overhead of a step on the prices, its work for
    # each cell, and the work of one tile of cells at one site.
    step_work: int = 12_000
    cell_work: int = 12
    tile_work: float = 1.5
    # The model of a first fit's work. It takes `min_steps` with `typical_sites` for each centre. A
    # site reads the tiles of `clusters_reached` clusters. It also costs `site_overhead` tiles, and
    # one more for each `tests_per_tile` that it rules out.
    min_steps: int = 100
    typical_sites: int = 15
    clusters_reached: int = 4
    site_overhead: int = 8
    tests_per_tile: int = 8
    # The pool keeps `pool_factor` over the root of the smoothing, and at most `max_pool_factor`,
    # sites for each centre and for `spare_centers` more. Less smoothing leaves more local maxima.
    pool_factor: int = 3
    max_pool_factor: int = 200
    spare_centers: int = 4
    # A cell's scale is its price plus this share of the mean cost, so that no scale is zero.
    least_scale: float = 0.1
    # A row joins a cluster over a width of `row_width` times its scale and the root of the
    # smoothing. A cell adds `cell_width` times its scale and its variance per axis to the squared
    # width.
    row_width: float = 1.5
    cell_width: int = 48
    # A price meets its cap over a width of `cap_width` times its scale and the smoothing, combined
    # with `cell_cap_width` times the cell's variance.
    cap_width: int = 4
    cell_cap_width: int = 3
    # To estimate the true largest gain, the widths shrink to the share `sharp_width`, and the sites
    # take `sharp_steps` more steps.
    sharp_width: float = 1e-3
    sharp_steps: int = 3
    # The first step on the prices, as a share of their widths. Later steps adapt.
    first_step: float = 0.1
    # Exponents in the soft maximum are raised to `min_exponent`, which avoids underflow. A site
    # that is open by less than `min_opening` counts as closed, which saves visiting it.
    min_exponent: int = -50
    min_opening: float = 1e-7
    # Random rows from which new sites start in each round, for each centre and besides. They are
    # moved by noise whose variance is the share `start_noise` of their scale.
    starts_per_center: int = 4
    extra_starts: int = 24
    start_noise: float = 0.1
    # Open sites that are drawn as starts for each random row. A closed site has the score
    # `closed_score`, so that the draw works when none is open.
    copies_per_start: int = 2
    closed_score: float = 1e-12
    # The least distance between kept sites, in units of that over which a gain falls by the
    # temperature.
    site_spacing: int = 2
    # A site stops when a step gains less than this share of the temperature, which the soft maximum
    # would hardly notice.
    climb_tolerance: float = 0.1
    # Pairs of a site and a cell in one call of the kernel, which Ctrl-C must wait for.
    climb_pairs: int = 2**25


TUNING = Tuning()


def first_cells(problem: Problem) -> int:
    """Return the number of cells on which prices are first fitted."""
    return min(problem.n_rows, TUNING.cells_per_center * problem.most_clusters + TUNING.extra_cells)


def first_fit_work(problem: Problem) -> float:
    """Return about the least work in which a first fit gets anywhere."""
    n_clusters, n_tiles = problem.most_clusters, first_cells(problem) / TILE_ROWS
    reached = n_tiles  # Under a minimum size, a site may need any row.
    if problem.cluster_sizes[0] == 0:
        reached = n_tiles / TUNING.tests_per_tile + TUNING.clusters_reached * n_tiles / n_clusters
    n_sites = TUNING.typical_sites * n_clusters
    sites_work = n_sites * TUNING.tile_work * (TUNING.site_overhead + reached)
    return TUNING.min_steps * (TUNING.step_work + sites_work)


@dataclass(frozen=True, eq=False)
class RowCoreset:
    """A coreset that remembers the cell of each row. A cell may be a single row.

    `cells` is the problem of the cells' means, ordered so that consecutive ones are close. A row's
    price is that of its cell plus its entry of `offsets`, which is its squared distance to the
    cell's mean.
    """

    whole: Problem[Means]
    cells: Problem[Means]
    labels: Indices
    offsets: Floats

    @classmethod
    def of(cls, whole: Problem[Means], size: int, rng: np.random.Generator) -> RowCoreset:
        """Return a coreset of about `size` cells, or of single rows if they are few."""
        X, cells, labels = whole.geometry.X, whole, np.arange(whole.n_rows)
        if whole.n_rows > TUNING.min_reduction * size:
            found = tight_cells(whole, size, rng)
            cells, labels = found.coreset(whole), found.labels
        order = KDTree(cells.geometry.X, leafsize=TUNING.leaf_cells).indices.astype(np.intp)
        cells, labels = cells.take(order), np.argsort(order)[labels]
        steps = X - cells.geometry.X[labels]
        return cls(whole, cells, labels, np.einsum("ij,ij->i", steps, steps))

    def means(self, values: Floats) -> Floats:
        """Return each cell's weighted mean of a value for each row."""
        return np.bincount(self.labels, self.whole.weights * values) / self.cells.weights


class Pool:
    """Prices for a coreset, and the sites that gain the most at them.

    Attributes
    ----------
    sites : the coordinates of the sites in the pool.
    opened : the fraction by which each site is open.
    variances : the mean squared distance from each cell's rows to its mean.
    """

    def __init__(self, coreset: RowCoreset, cost: float, prices: Floats, sites: Floats) -> None:
        whole, cells = coreset.whole, coreset.cells
        self.coreset, self.sites, self.opened = coreset, sites, np.zeros(len(sites))
        self._cost, self._n_steps = cost, 0
        self._multipliers = np.zeros(len(sites))
        self.variances = coreset.means(coreset.offsets)
        sizes = np.bincount(coreset.labels) / cells.weights
        fewest, most = whole.cluster_sizes
        limits = fewest, most if most < whole.n_rows else math.inf
        self._gains = Gains(cells.geometry.X, cells.weights, sizes, *limits)
        # The threshold is the Lagrangian multiplier of the outlier budget. A row's rate is how much
        # of the budget a unit of its weight uses. No price may exceed the product of the two.
        self._row_rates = whole.constraint.demands(whole.weights) / whole.weights
        self._rates = coreset.means(self._row_rates)
        threshold = 0.0
        if whole.budget > 0:
            values = prices / self._row_rates
            threshold = values[whole.dropped(prices) > 0].min()
        self._point = np.append(coreset.means(prices - coreset.offsets), threshold)
        self._can_drop = whole.can_drop
        self._largest_gain: float | None = None

    @property
    def _work(self) -> float:
        step_work = TUNING.step_work + TUNING.cell_work * len(self._point)
        return TUNING.tile_work * self._gains.work + self._n_steps * step_work

    def prices(self) -> Floats:
        """Return the price of each row of the whole problem."""
        coreset, whole = self.coreset, self.coreset.whole
        caps = whole.penalties
        if whole.budget > 0:
            caps = np.minimum(caps, max(self._point[-1], 0.0) * self._row_rates)
        return np.minimum(self._point[coreset.labels] + coreset.offsets, caps)

    def add(self, sites: Floats) -> None:
        """Add sites that the pool has missed."""
        self.sites = np.concatenate([self.sites, sites])
        self._multipliers = np.pad(self._multipliers, (0, len(sites)))
        self._largest_gain = None if len(sites) else self._largest_gain

    def fit(self, smoothing: float, max_work: float, rng: np.random.Generator) -> float:
        """Update the sites and the prices in turn, until that gains little. Return the work."""
        ascent, last, before = self._smooth(smoothing), -math.inf, self._work
        self._largest_gain = None
        for _ in range(TUNING.max_rounds):
            missed = self._update_sites(rng)
            self._point, value = ascent.run(self._bound, self._point, TUNING.price_steps)
            tolerance = TUNING.fit_tolerance * smoothing * self._cost
            is_settled = missed < self._temperature and abs(value - last) < tolerance
            if is_settled or self._work - before > max_work or out_of_time():
                break
            last = value
        return self._work - before

    def largest_gain(self) -> float:
        """Estimate the largest gain at `prices()`, with no smoothing."""
        if self._largest_gain is None:
            widths = np.hypot(TUNING.sharp_width * self._widths, self._cell_widths)
            self._gains.set_prices(self.coreset.means(self.prices()) - self.variances, widths)
            gains = self._climb(self.sites.copy(), self._multipliers.copy(), TUNING.sharp_steps)
            self._largest_gain = max(float(gains.max()), 0.0)
        return self._largest_gain

    def _smooth(self, smoothing: float) -> QuasiNewton:
        """Set the widths and the temperature for this smoothing, and return a new ascent."""
        cells, n_axes = self.coreset.cells, self.sites.shape[1]
        self._temperature = smoothing * self._cost / cells.n_clusters
        per_center = min(TUNING.pool_factor / math.sqrt(smoothing), TUNING.max_pool_factor)
        self._max_sites = int(per_center * (cells.n_clusters + TUNING.spare_centers))
        least_scale = TUNING.least_scale * self._cost / cells.weights.sum()
        self._scales = np.abs(self._point[:-1]) + least_scale
        # The rows of a cell join a cluster one by one, which smooths over about this width.
        factors = np.sqrt(TUNING.cell_width / n_axes * self._scales)
        self._cell_widths = factors * np.sqrt(self.variances)
        widths = TUNING.row_width * math.sqrt(smoothing) * self._scales
        self._widths = np.hypot(widths, self._cell_widths)
        self._cap_widths = np.hypot(
            TUNING.cap_width * smoothing * self._scales, TUNING.cell_cap_width * self.variances
        )
        self._threshold_width = float(np.median(self._cap_widths / self._rates))
        scale = self._threshold_width / (cells.budget or 1.0)
        return QuasiNewton(TUNING.first_step * np.append(self._widths / cells.weights, scale))

    def _bound(self, point: Floats) -> tuple[float, Floats]:
        """Return the smooth bound of the prices and the threshold in `point`, and its gradient."""
        stop_if_cancelled()
        self._n_steps += 1
        cells, prices, gradient = self.coreset.cells, point[:-1], np.zeros(len(point))
        gain = self._open(prices)[1]
        value = float(cells.weights @ prices) - cells.n_clusters * gain
        uncovered = 1 - self._gains.cover(self.sites, self._multipliers, self.opened)[: len(prices)]
        if self._can_drop:
            by_budget = point[-1] * self._rates if cells.budget > 0 else np.inf
            caps = np.minimum(cells.penalties, by_budget)
            excess, dropped = _hinge(prices + self.variances - caps, self._cap_widths)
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
        """Open each site by a fraction that grows with its gain.

        Return the gains and their soft maximum. A gain of 0 takes part in it, since a centre may
        stay closed.
        """
        gains = np.empty(len(self.sites))
        self._gains.set_prices(prices, self._widths)
        self._gains.evaluate(self.sites, self._multipliers, gains)
        top = max(float(gains.max()), 0.0)
        shares = np.exp(np.maximum((gains - top) / self._temperature, TUNING.min_exponent))
        total = float(shares.sum()) + math.exp(-top / self._temperature)
        shares *= self.coreset.cells.n_clusters / total
        self.opened = np.where(shares > TUNING.min_opening, shares, 0.0)
        return gains, top + self._temperature * math.log(total)

    def _update_sites(self, rng: np.random.Generator) -> float:
        """Add the local maxima that are reached from open sites and from random rows.

        Return by how much the largest gain rose.
        """
        cells, n_axes = self.coreset.cells, self.sites.shape[1]
        old_gains = self._open(self._point[:-1])[0]
        count = TUNING.starts_per_center * cells.n_clusters + TUNING.extra_starts
        copied = np.unique(
            draw(np.sqrt(self.opened) + TUNING.closed_score, TUNING.copies_per_start * count, rng)
        )
        rows = draw(cells.weights * self._scales, count, rng)
        deviations = np.sqrt(TUNING.start_noise * self._scales[rows, None] / n_axes)
        noise = rng.normal(size=(count, n_axes)) * deviations
        new = np.concatenate([self.sites[copied], cells.geometry.X[rows] + noise])
        multipliers = np.pad(self._multipliers[copied], (0, count))
        gains = np.concatenate([old_gains, self._climb(new, multipliers, TUNING.site_steps)])
        sites, multipliers = (
            np.concatenate([self.sites, new]),
            np.concatenate([self._multipliers, multipliers]),
        )

        # Sites that are close together gain nearly the same. So only the best site in each square
        # of a fine grid is kept.
        resolution = math.sqrt(self._temperature * cells.n_clusters / cells.weights.sum())
        spacing = TUNING.site_spacing * resolution
        order = np.argsort(-gains, kind="stable")
        keys = np.floor(sites[order] / spacing) @ rng.random(n_axes)
        kept = order[np.sort(np.unique(keys, return_index=True)[1])]
        kept = kept[: self._max_sites]
        self.sites, self._multipliers = sites[kept], multipliers[kept]
        return float(gains.max() - old_gains.max())

    def _climb(self, sites: Floats, multipliers: Floats, n_steps: int) -> Floats:
        gains, tolerance = np.empty(len(sites)), TUNING.climb_tolerance * self._temperature
        for part in chunks(len(sites), TUNING.climb_pairs // len(self._point)):
            stop_if_cancelled()
            self._gains.climb(sites[part], multipliers[part], gains[part], n_steps, tolerance)
        return gains

    def centers(self) -> Floats:
        """Round the fractional solution to centres, by taking open sites that are far apart."""
        self._open(self._point[:-1])
        chosen, distances = [int(self.opened.argmax())], np.full(len(self.sites), np.inf)
        while len(chosen) < self.coreset.cells.n_clusters:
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
