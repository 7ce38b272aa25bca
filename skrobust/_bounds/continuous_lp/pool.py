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
from scipy.special import logsumexp

from skrobust._bounds.continuous_lp.coreset import RowCoreset, first_cells
from skrobust._bounds.continuous_lp.quasi_newton import QuasiNewton
from skrobust._kernels.bounds.smooth import TILE_ROWS, Gains
from skrobust._model import Problem
from skrobust._model.sampling import draw
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # A pool is cut into `n_batches` for the threads, if it has `min_shared` pairs of a centre and a
    # cell. With fewer, handing out the batches takes longer than they do.
    n_batches: int = 4
    min_shared: int = 10**5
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
    # site reads the tiles of `clusters_reached` clusters. It also costs `site_overhead` tiles.
    min_steps: int = 100
    typical_sites: int = 15
    clusters_reached: int = 4
    site_overhead: int = 8
    # The pool keeps `pool_factor` over the root of the smoothing, and at most `max_pool_factor`,
    # sites for each centre and for `spare_centers` more. Less smoothing leaves more local maxima.
    pool_factor: int = 3
    max_pool_factor: int = 200
    spare_centers: int = 4
    # The best `own_sites` near each centre stay whatever they gain. Prices would rise unchecked in
    # a cluster without sites.
    own_sites: int = 4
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
    # No step moves a price by more than this share of its scale. One price that overshoots would
    # shorten the step of all.
    max_step: float = 0.3
    # Exponents in the soft maximum are raised to `min_exponent`, which avoids underflow.
    min_exponent: int = -50
    # Random rows from which new sites start in each round, for each centre and besides. They are
    # moved by noise whose variance is the share `start_noise` of their scale.
    starts_per_center: int = 2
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


def first_fit_work(problem: Problem) -> float:
    """Return about the least work in which a first fit gets anywhere."""
    n_clusters, n_tiles = problem.most_clusters, first_cells(problem) / TILE_ROWS
    reached = min(TUNING.clusters_reached / n_clusters, 1.0) * n_tiles
    n_sites = TUNING.typical_sites * n_clusters
    sites_work = n_sites * TUNING.tile_work * (TUNING.site_overhead + reached)
    return TUNING.min_steps * (TUNING.step_work + sites_work)


class Pool:
    """Prices for a coreset, and the sites that gain the most at them.

    Attributes
    ----------
    sites : the coordinates of the sites in the pool.
    opened : the fraction by which each site is open.
    variances : the mean squared distance from each cell's rows to its mean.
    """

    def __init__(
        self, coreset: RowCoreset, cost: float, prices: Floats, sites: Floats, centers: Floats
    ) -> None:
        whole, cells = coreset.whole, coreset.cells
        self.coreset, self.sites, self.opened = coreset, sites, np.zeros(len(sites))
        self._cost, self._n_cells, self._n_steps = cost, cells.n_rows, 0
        # The centres of a good solution divide space into parts, each about a cluster.
        self._centers = KDTree(centers)
        masses = np.bincount(self._centers.query(cells.geometry.X)[1], cells.weights, len(centers))
        self._masses = np.where(masses > 0, masses, masses.mean())
        self._multipliers = np.zeros(len(sites))
        self.variances = coreset.means(coreset.offsets)
        sizes = np.bincount(coreset.labels) / cells.weights
        fewest, most = whole.cluster_sizes
        limits = fewest, most if most < whole.n_rows else math.inf
        n_batches = TUNING.n_batches if cells.n_rows * cells.n_clusters > TUNING.min_shared else 1
        self._kernels = [
            Gains(cells.geometry.X, cells.weights, sizes, *limits) for _ in range(n_batches)
        ]
        # The threshold is the Lagrangian multiplier of the outlier budget. A row's rate is how much
        # of the budget a unit of its weight uses. No price may exceed the product of the two.
        self._row_rates = whole.limits.budget_use(whole.weights) / whole.weights
        self._rates = coreset.means(self._row_rates)
        threshold = 0.0
        if whole.budget > 0:
            values = prices / self._row_rates
            threshold = values[whole.dropped(prices) > 0].min()
        # The point holds the prices, then any multipliers of a subclass, and last the threshold.
        self._point = np.append(coreset.means(prices - coreset.offsets), threshold)
        self._can_drop = whole.can_drop
        self._largest_gain: float | None = None
        self._summits = sites[:0]

    @property
    def _work(self) -> float:
        step_work = TUNING.step_work + TUNING.cell_work * len(self._point)
        n_tiles = sum(kernel.work for kernel in self._kernels)
        return TUNING.tile_work * n_tiles + self._n_steps * step_work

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

    def fit(
        self, smoothing: float, max_work: float, rng: np.random.Generator, enough: float = math.inf
    ) -> float:
        """Update the sites and the prices in turn, until that gains little. Return the work.

        The fit also ends if the smooth bound is still `enough` after an update of the sites.
        """
        self.add(self._summits)
        ascent, last, before = self._smooth(smoothing), -math.inf, self._work
        self._largest_gain = None
        for _ in range(TUNING.max_rounds):
            missed = self._update_sites(rng)
            if last - self.coreset.cells.n_clusters * missed > enough:
                break
            value, is_settled = self._ascend(ascent)
            tolerance = TUNING.fit_tolerance * smoothing * self._cost
            is_settled &= (
                missed < TUNING.fit_tolerance * self._temperature and abs(value - last) < tolerance
            )
            if is_settled or self._work - before > max_work or out_of_time():
                break
            last = value
        return self._work - before

    def _ascend(self, ascent: QuasiNewton) -> tuple[float, bool]:
        """Take a round of steps on the point. Return its value, and whether the fit may end."""
        self._point, value = ascent.run(self._bound, self._point, TUNING.price_steps)
        return value, True

    def largest_gain(self) -> float:
        """Estimate the largest gain at `prices()`, with no smoothing."""
        if self._largest_gain is None:
            self._largest_gain = max(float(self._sharp_gains().max()), 0.0)
        return self._largest_gain

    def typical_gain(self) -> float:
        """Estimate the mean gain of the open sites at `prices()`, with no smoothing."""
        self._open(self._point)
        return max(float(np.average(self._sharp_gains(), weights=self.opened)), 0.0)

    def _sharp_gains(self) -> Floats:
        widths = np.hypot(TUNING.sharp_width * self._widths, self._cell_widths)
        prices = self.coreset.means(self.prices()) - self.variances
        for kernel in self._kernels:
            kernel.set_prices(prices, widths)
        sites = self.sites.copy()
        gains = self._climb(sites, self._multipliers.copy(), TUNING.sharp_steps)
        # A fit moves only open sites, and so misses a closed one that is a few steps from the top.
        self._summits = sites[np.argsort(-gains, kind="stable")[: self.coreset.cells.n_clusters]]
        return gains

    def _smooth(self, smoothing: float) -> QuasiNewton:
        """Set the widths and the temperature for this smoothing, and return a new ascent."""
        cells, n_axes = self.coreset.cells, self.sites.shape[1]
        self._temperature = smoothing * self._cost / cells.n_clusters
        per_center = min(TUNING.pool_factor / math.sqrt(smoothing), TUNING.max_pool_factor)
        self._max_sites = int(per_center * (cells.n_clusters + TUNING.spare_centers))
        least_scale = TUNING.least_scale * self._cost / cells.weights.sum()
        self._scales = np.abs(self._point[: self._n_cells]) + least_scale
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
        others, gain = np.ones(len(self._point) - self._n_cells - 1), self._cost / cells.n_clusters
        scales = np.concatenate([self._widths / cells.weights, self._temperature * others, [scale]])
        limits = np.concatenate([self._scales, gain * others, [np.inf]])
        return QuasiNewton(TUNING.first_step * scales, TUNING.max_step * limits)

    def _bound(self, point: Floats) -> tuple[float, Floats]:
        """Return the smooth bound of a point, and its gradient."""
        stop_if_cancelled()
        self._n_steps += 1
        cells, prices, gradient = self.coreset.cells, point[: self._n_cells], np.zeros(len(point))
        _, gain, cover = self._open(point)
        value = float(cells.weights @ prices) - cells.n_clusters * gain
        uncovered = 1 - cover
        if self._can_drop:
            by_budget = point[-1] * self._rates if cells.budget > 0 else np.inf
            caps = np.minimum(cells.penalties, by_budget)
            excess, dropped = hinge(prices + self.variances - caps, self._cap_widths)
            value -= float(cells.weights @ excess)
            uncovered -= dropped
        if cells.budget > 0:
            threshold, slope = hinge(point[-1:], self._threshold_width)
            value -= cells.budget * threshold[0]
            dropped = np.where(by_budget <= cells.penalties, dropped, 0.0)
            gradient[-1] = (cells.weights * self._rates) @ dropped - cells.budget * slope[0]
        gradient[: self._n_cells] = cells.weights * uncovered
        return value, gradient

    def _open(self, point: Floats) -> tuple[Floats, float, Floats]:
        """Open each site by a fraction that grows with its gain.

        Return the gains, their soft maximum, and how far each cell is served. A gain of 0 takes
        part in the maximum, since a centre may stay closed.
        """
        gains, prices = np.empty(len(self.sites)), point[: self._n_cells]
        bonuses = self._bonuses(self.sites, point)

        def cover_of(batch: tuple[Gains, slice]) -> tuple[Floats, float]:
            kernel, part = batch
            kernel.set_prices(prices, self._widths)
            sites, multipliers = self.sites[part], self._multipliers[part]
            return kernel.cover(sites, multipliers, bonuses[part], gains[part], self._temperature)

        covers = thread_map(cover_of, self._batches(len(gains)))
        top = max(float(gains.max()), 0.0)
        shares = np.exp(np.maximum((gains - top) / self._temperature, TUNING.min_exponent))
        total = float(shares.sum()) + math.exp(-top / self._temperature)
        scale = self.coreset.cells.n_clusters / total
        self.opened, cover = scale * shares, np.zeros(len(prices))
        for part, base in covers:
            cover += scale * math.exp((base - top) / self._temperature) * part[: len(prices)]
        return gains, top + self._temperature * math.log(total), cover

    def _batches(self, n_sites: int) -> list[tuple[Gains, slice]]:
        """Give each kernel an equal part of some sites."""
        ends = [n_sites * batch // len(self._kernels) for batch in range(len(self._kernels) + 1)]
        return list(zip(self._kernels, map(slice, ends, ends[1:]), strict=False))

    def _update_sites(self, rng: np.random.Generator) -> float:
        """Add the local maxima that are reached from open sites and from random rows.

        Return by how much the soft maximum of the gains rose.
        """
        cells, n_axes = self.coreset.cells, self.sites.shape[1]
        old_gains = self._open(self._point)[0]
        count = TUNING.starts_per_center * cells.n_clusters + TUNING.extra_starts
        copied = np.unique(
            draw(np.sqrt(self.opened) + TUNING.closed_score, TUNING.copies_per_start * count, rng)
        )
        rows = draw(cells.weights * self._scales, count, rng)
        deviations = np.sqrt(TUNING.start_noise * self._scales[rows, None] / n_axes)
        noise = rng.normal(size=(count, n_axes)) * deviations
        across = self._across(copied, old_gains, count)
        new = np.concatenate([self.sites[copied], cells.geometry.X[rows] + noise, across])
        multipliers = np.pad(self._multipliers[copied], (0, count + len(across)))
        gains = np.concatenate([old_gains, self._climb(new, multipliers, TUNING.site_steps)])
        sites, multipliers = (
            np.concatenate([self.sites, new]),
            np.concatenate([self._multipliers, multipliers]),
        )

        # Sites that are close together gain nearly the same. So only the best site in each square
        # of a fine grid is kept.
        order = np.argsort(-gains, kind="stable")
        parts = self._centers.query(sites[order])[1]
        spacings = TUNING.site_spacing * np.sqrt(self._temperature / self._masses[parts, None])
        keys = np.floor(sites[order] / spacings) @ rng.random(n_axes) + parts
        keys += len(self._masses) * self._pieces(sites[order])[0]
        firsts = np.sort(np.unique(keys, return_index=True)[1])
        is_spare = _ranks(parts[firsts]) >= TUNING.own_sites
        kept = order[firsts[np.argsort(is_spare, kind="stable")[: self._max_sites]]]
        self.sites, self._multipliers = sites[kept], multipliers[kept]
        new, old = (logsumexp(values / self._temperature) for values in (gains[kept], old_gains))
        return self._temperature * float(new - old)

    def _climb(self, sites: Floats, multipliers: Floats, n_steps: int) -> Floats:
        """Move sites uphill, each within its piece of space, and return their gains."""
        pieces, corners = self._pieces(sites)
        gains, tolerance = np.empty(len(sites)), TUNING.climb_tolerance * self._temperature

        def climb(batch: tuple[Gains, slice]) -> None:
            kernel, own = batch
            for part in chunks(own.stop - own.start, TUNING.climb_pairs // len(self._point)):
                stop_if_cancelled()
                arrays = sites[own][part], multipliers[own][part], corners[pieces[own][part]]
                kernel.climb(*arrays, gains[own][part], n_steps, tolerance)

        thread_map(climb, self._batches(len(sites)))
        return gains + self._bonuses(sites, self._point)

    def _pieces(self, sites: Floats) -> tuple[Indices, Floats]:
        """Return the piece of space that holds each site, and the corners of all pieces."""
        return np.zeros(len(sites), dtype=np.intp), Regions.none(sites.shape[1]).pieces

    def _bonuses(self, sites: Floats, point: Floats) -> Floats:
        """Return what is added to the gain of each site. It is the same throughout a piece."""
        return np.zeros(len(sites))

    def _across(self, chosen: Indices, gains: Floats, count: int) -> Floats:
        """Move some sites just into other pieces, and return up to `count` that promise most."""
        return self.sites[:0]

    def centers(self) -> Floats:
        """Round the fractional solution to centres, by taking open sites that are far apart."""
        self._open(self._point)
        n_clusters = self.coreset.cells.n_clusters
        best = np.argsort(-self.opened, kind="stable")[: TUNING.typical_sites * n_clusters]
        columns, opened = self.sites[best].T.copy(), self.opened[best]
        chosen, distances = [0], np.full(len(best), np.inf)
        while len(chosen) < n_clusters:
            stop_if_cancelled()
            distances = np.minimum(distances, ((columns - columns[:, chosen[-1:]]) ** 2).sum(0))
            if not (opened * distances).any():
                break
            chosen.append(int((opened * distances).argmax()))
        return self.sites[best[chosen]]


def _ranks(labels: Indices) -> Indices:
    """Return for each entry how many earlier ones have its label."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty_like(labels)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def hinge(values: Floats, widths: Floats | float) -> tuple[Floats, Floats]:
    """Return max(values, 0) with its corner rounded over `widths`, and its slope."""
    values = np.maximum(values, -widths)
    slopes = np.clip(values / widths + 0.5, 0.0, 1.0)
    return slopes * (values + 0.5 * widths * (1 - slopes)), slopes
