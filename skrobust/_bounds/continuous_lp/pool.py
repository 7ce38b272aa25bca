"""The restricted master problem: fit prices for free centres against a pool of sites.

The sites follow the local maxima of the gain. The bound is made smooth in two ways: a row joins a
cluster gradually as its price passes its cost, and a soft maximum over the pool replaces the
largest gain. One number, `smoothing`, sets both. At a node of the tree, the pool also fits a
multiplier for each region, and its gains include their bonuses. Nothing here is part of a proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds import rounds
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.quasi_newton import QuasiNewton
from skrobust._bounds.proof import CLOSED
from skrobust._kernels.bounds.smooth import Gains
from skrobust._model import Problem
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import IN_CACHE, calls, out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices

# A term of the soft maximum with a lower exponent vanishes in rounding, and could underflow.
MIN_EXPONENT = math.log(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Tuning:
    # A pool is cut into `n_batches` for the threads, if it has `min_shared` pairs of a centre and a
    # cell. With fewer, handing out the batches takes longer than they do.
    n_batches: int = 4
    min_shared: int = 10**5
    # A round takes so many steps on the prices, and moves new sites by at most as many. Short
    # rounds keep the prices from exploiting sites that the pool lacks.
    n_steps: int = 6
    # A fit ends after `max_rounds`. It, and the climb of a site, also end when they gain less than
    # the share `tolerance` of what the smoothing loses anyway.
    max_rounds: int = 40
    tolerance: float = 0.15
    # The work of a step on the prices, besides that for each cell and for each tile at a site.
    step_work: int = 120_000
    cell_work: int = 120
    tile_work: int = 10
    # Sites and cells are counted for each centre, and for so many more.
    spare_centers: int = 10
    # The pool keeps so many sites for each centre, over the root of the smoothing, since less
    # smoothing leaves more local maxima.
    pool_factor: float = 2.5
    # The best `own_sites` near each centre stay whatever they gain. Prices would rise unchecked in
    # a cluster without sites.
    own_sites: int = 4
    # In each round new sites start from so many random rows for each centre, and from twice as many
    # open sites.
    starts_per_center: int = 2
    # A cell's scale is its price plus this share of the mean cost, so that no scale is zero.
    least_scale: float = 0.1
    # A row joins a cluster over a width of `row_width` times its scale and the root of the
    # smoothing. A cell adds `cell_width` times its scale and its variance per axis to the squared
    # width.
    row_width: float = 1.5
    cell_width: int = 32
    # A price meets its cap over so many times its scale and the smoothing, or its cell's variance.
    cap_width: int = 4
    # No step moves a price by more than this share of its scale, since one price that overshoots
    # would shorten the step of all. The first step is the square of this share of the widths.
    max_step: float = 0.3
    # A site that is opened by less than this counts as closed.
    least_opening: float = 1e-3
    # A number of centres that is nearer than this to a whole one counts as whole.
    least_fraction: float = 0.04


TUNING = Tuning()


def padded_count(problem: Problem) -> int:
    """Return the number of centres for which sites and cells are provided."""
    return problem.most_clusters + TUNING.spare_centers


class Pool:
    """Prices for a coreset, and the sites that gain the most at them.

    Attributes
    ----------
    sites : the coordinates of the sites in the pool.
    opened : the fraction by which each site is open.
    regions : the limits on the centres in some boxes, of which the root has none.
    is_cut_short : whether the last fit ran out of work.
    variances : the mean squared distance from each cell's rows to its mean.
    """

    def __init__(
        self,
        coreset: RowCoreset,
        cost: float,
        prices: Floats,
        sites: Floats,
        centers: Floats,
        regions: Regions,
        multipliers: Floats,
    ) -> None:
        whole, cells = coreset.whole, coreset.cells
        self.coreset, self.regions, self.opened = coreset, regions, np.zeros(len(sites))
        self.sites, self._held = sites, regions.hold(sites)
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
        # The point holds the prices, then the multipliers of the regions, and last the threshold.
        self._point = np.hstack([coreset.means(prices - coreset.offsets), multipliers, threshold])
        self._can_drop = whole.can_drop
        self._largest_gain: float | None = None
        self._summits, self.is_cut_short = sites[:0], False

    @property
    def _work(self) -> float:
        step_work = TUNING.step_work + TUNING.cell_work * len(self._point)
        n_tiles = sum(kernel.work for kernel in self._kernels)
        return TUNING.tile_work * n_tiles + self._n_steps * step_work

    @property
    def region_multipliers(self) -> Floats:
        return self._point[self._n_cells : -1].copy()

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
        self._held = self.regions.hold(self.sites)
        self._multipliers = np.pad(self._multipliers, (0, len(sites)))
        self._largest_gain = None if len(sites) else self._largest_gain

    def fit(
        self,
        smoothing: float,
        max_work: float,
        rng: np.random.Generator,
        enough: float = math.inf,
        negligible: float = 0.0,
    ) -> float:
        """Update the sites and the prices in turn, until that gains little. Return the work.

        The fit also ends if the smooth bound is still `enough` after an update of the sites,
        or if it is near the cost and a round changes it by less than `negligible`.
        """
        self.add(self._summits)
        ascent, last, before = self._smooth(smoothing), -math.inf, self._work
        self._largest_gain, n_clusters = None, self.coreset.cells.n_clusters
        for n_rounds in range(1, TUNING.max_rounds + 1):
            missed = self._update_sites(rng)
            if last - n_clusters * missed > enough:
                break
            if len(self.regions) > 0:
                ascent.know(self._curvature_roots())
            self._point, value = ascent.run(self._bound, self._point, TUNING.n_steps)
            is_near = value > (1 - rounds.TUNING.max_gap) * self._cost
            tolerance = max(TUNING.tolerance * self._temperature, is_near * negligible / n_clusters)
            counts = self.opened @ self._held
            excess = np.maximum(self.regions.fewest - counts, counts - self.regions.most)
            is_settled = max(missed, abs(value - last) / n_clusters) < tolerance
            # The bound rises slowly on the way to a region's multiplier, and would seem settled.
            is_settled &= bool(np.all(excess < TUNING.least_fraction))
            is_dear = (self._work - before) * (n_rounds + 1) / n_rounds > max_work
            self.is_cut_short = not is_settled and (is_dear or out_of_time())
            if is_settled or self.is_cut_short:
                break
            last = value
        return self._work - before

    def largest_gain(self) -> float:
        """Estimate the largest gain at `prices()`, with no smoothing."""
        if self._largest_gain is None:
            self._largest_gain = max(float(self._sharp_gains().max()), 0.0)
        return self._largest_gain

    def typical_gain(self) -> float:
        """Estimate the mean gain of the open sites at `prices()`, with no smoothing."""
        self._open(self._point)
        return max(float(np.average(self._sharp_gains(), weights=self.opened)), 0.0)

    def open_sites(self) -> tuple[Floats, Floats, Floats]:
        """Return the sites that are open, by how much, and about the weight of their clusters."""
        self._open(self._point)
        chosen = self.opened >= min(TUNING.least_opening, self.opened.max())
        return self.sites[chosen], self.opened[chosen], self._masses_at(self.sites[chosen])

    def _masses_at(self, sites: Floats) -> Floats:
        return self._masses[self._centers.query(sites)[1]]

    def _sharp_gains(self) -> Floats:
        widths = np.hypot(CLOSED * self._widths, self._cell_widths)
        prices = self.coreset.means(self.prices()) - self.variances
        for kernel in self._kernels:
            kernel.set_prices(prices, widths)
        sites = self.sites.copy()
        gains = self._climb(sites, self._multipliers.copy(), TUNING.n_steps // 2)
        # A fit moves only open sites, and so misses a closed one that is a few steps from the top.
        self._summits = sites[np.argsort(-gains, kind="stable")[: self.coreset.cells.n_clusters]]
        return gains

    def _smooth(self, smoothing: float) -> QuasiNewton:
        """Set the widths and the temperature for this smoothing, and return a new ascent."""
        cells, n_axes = self.coreset.cells, self.sites.shape[1]
        self._temperature = smoothing * self._cost / cells.n_clusters
        self._max_sites = int(TUNING.pool_factor / math.sqrt(smoothing) * padded_count(cells))
        least_scale = TUNING.least_scale * self._cost / cells.weights.sum()
        self._scales = np.abs(self._point[: self._n_cells]) + least_scale
        # The rows of a cell join a cluster one by one, which smooths over about this width.
        factors = np.sqrt(TUNING.cell_width / n_axes * self._scales)
        self._cell_widths = factors * np.sqrt(self.variances)
        widths = TUNING.row_width * math.sqrt(smoothing) * self._scales
        self._widths = np.hypot(widths, self._cell_widths)
        self._cap_widths = TUNING.cap_width * np.hypot(smoothing * self._scales, self.variances)
        self._threshold_width = float(np.median(self._cap_widths / self._rates))
        scale = self._threshold_width / (cells.budget or 1.0)
        others, gain = np.ones(len(self.regions)), self._cost / cells.n_clusters
        scales = np.concatenate([self._widths / cells.weights, self._temperature * others, [scale]])
        limits = np.concatenate([self._scales, gain * others, [np.inf]])
        return QuasiNewton(TUNING.max_step**2 * scales, TUNING.max_step * limits)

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
        if len(self.regions) > 0:
            bonus, counts = self._least_bonus(point[self._n_cells : -1])
            value, gradient[self._n_cells : -1] = value + bonus, counts - self.opened @ self._held
        gradient[: self._n_cells] = cells.weights * uncovered
        return value, gradient

    def _least_bonus(self, multipliers: Floats) -> tuple[float, Floats]:
        """Return the least bonus of all centres together, and its gradient.

        It has a corner where a multiplier changes its sign. That is rounded on the side of the
        limit that the region imposes, where it loses least.
        """
        fewest, spans, width = (
            self.regions.fewest,
            self.regions.most - self.regions.fewest,
            self._temperature,
        )
        negative, slopes = hinge(np.where(fewest > 0, width, -width) / 2 - multipliers, width)
        return float(fewest @ multipliers - spans @ negative), fewest + spans * slopes

    def _curvature_roots(self) -> Floats:
        """Return a matrix whose square is about the curvature of the soft maximum at the point.

        That is the covariance of the gradients of the open sites' gains, over the temperature.
        """
        self._open(self._point)
        n_sites = min(math.isqrt(IN_CACHE), BLOCK // self._n_cells)
        best = np.argsort(-self.opened, kind="stable")[:n_sites]
        best = best[self.opened[best] > TUNING.least_opening]
        cells, opened = self.coreset.cells, self.opened[best]
        slopes, bonus, gain = np.zeros((len(best), len(self._point))), np.zeros(1), np.empty(1)
        for slope, site in zip(slopes, best[:, None], strict=True):
            # At an infinite temperature the site is wholly open.
            arrays = self.sites[site], self._multipliers[site], bonus, gain
            shares = self._kernels[0].cover(*arrays, math.inf)[0]
            slope[: self._n_cells] = cells.weights * shares[: self._n_cells]
        slopes[:, self._n_cells : -1] = self._held[best]
        slopes -= opened @ slopes / cells.n_clusters
        return slopes * np.sqrt(opened / self._temperature)[:, None]

    def _open(self, point: Floats) -> tuple[Floats, float, Floats]:
        """Open each site by a fraction that grows with its gain.

        Return the gains, their soft maximum, and how far each cell is served. A gain of 0 takes
        part in the maximum, since a centre may stay closed.
        """
        gains, prices = np.empty(len(self.sites)), point[: self._n_cells]
        bonuses = self._held @ point[self._n_cells : -1]

        def cover_of(batch: tuple[Gains, slice]) -> tuple[Floats, float]:
            kernel, part = batch
            kernel.set_prices(prices, self._widths)
            sites, multipliers = self.sites[part], self._multipliers[part]
            return kernel.cover(sites, multipliers, bonuses[part], gains[part], self._temperature)

        covers = thread_map(cover_of, self._batches(len(gains)))
        top = max(float(gains.max()), 0.0)
        shares = np.exp(np.maximum((gains - top) / self._temperature, MIN_EXPONENT))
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
        count = TUNING.starts_per_center * padded_count(cells)
        copied = np.unique(draw(np.sqrt(self.opened), 2 * count, rng))
        rows = draw(cells.weights * self._scales, count, rng)
        across = self._across(copied, old_gains, count)
        new = np.concatenate([self.sites[copied], cells.geometry.X[rows], across])
        multipliers = np.pad(self._multipliers[copied], (0, count + len(across)))
        gains = np.concatenate([old_gains, self._climb(new, multipliers, TUNING.n_steps)])
        sites, multipliers = (
            np.concatenate([self.sites, new]),
            np.concatenate([self._multipliers, multipliers]),
        )

        # Sites that are close together gain nearly the same. So only the best site in each square
        # of a fine grid is kept. Over half its side, a gain falls by the temperature.
        order = np.argsort(-gains, kind="stable")
        parts = self._centers.query(sites[order])[1]
        spacings = 2 * np.sqrt(self._temperature / self._masses[parts, None])
        keys = np.floor(sites[order] / spacings) @ rng.random(n_axes) + parts
        keys += len(self._masses) * self.regions.piece_of(sites[order])
        firsts = np.sort(np.unique(keys, return_index=True)[1])
        is_spare = _ranks(parts[firsts]) >= TUNING.own_sites
        kept = order[firsts[np.argsort(is_spare, kind="stable")[: self._max_sites]]]
        self.sites, self._multipliers = sites[kept], multipliers[kept]
        self._held = self.regions.hold(self.sites)
        new, old = (
            np.logaddexp.reduce(values / self._temperature) for values in (gains[kept], old_gains)
        )
        return self._temperature * float(new - old)

    def _climb(self, sites: Floats, multipliers: Floats, n_steps: int) -> Floats:
        """Move sites uphill, each within its piece of space, and return their gains."""
        pieces, corners = self.regions.piece_of(sites), self.regions.closed_pieces()
        gains, tolerance = np.empty(len(sites)), TUNING.tolerance * self._temperature

        def climb(batch: tuple[Gains, slice]) -> None:
            kernel, own = batch
            for part in calls(own.stop - own.start, n_steps * len(self._point)):
                stop_if_cancelled()
                arrays = sites[own][part], multipliers[own][part], corners[pieces[own][part]]
                kernel.climb(*arrays, gains[own][part], n_steps, tolerance)

        thread_map(climb, self._batches(len(sites)))
        return gains + self.regions.hold(sites) @ self.region_multipliers

    def _across(self, chosen: Indices, gains: Floats, count: int) -> Floats:
        """Move some sites just into other pieces, and return up to `count` that promise most."""
        sites, regions = self.sites[chosen], self.regions
        if len(regions) == 0:
            return sites[:0]
        own, corners = regions.piece_of(sites), regions.closed_pieces()
        bonuses = regions.bonuses(self.region_multipliers)
        moved = sites[:, None].clip(corners[:, 0], corners[:, 1])
        losses = self._masses_at(sites)[:, None] * np.square(moved - sites[:, None]).sum(axis=2)
        promises = (gains[chosen] - bonuses[own])[:, None] + bonuses - losses
        is_other = own[:, None] != np.arange(len(corners))
        return moved[is_other][np.argsort(-promises[is_other], kind="stable")[:count]]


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
