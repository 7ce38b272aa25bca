"""The restricted master problem at a node of the tree, which limits the centres in some regions."""

import math
from dataclasses import dataclass

import numpy as np

from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.pool import Pool, hinge
from skrobust._bounds.continuous_lp.quasi_newton import QuasiNewton
from skrobust._proofs.means.regions import Regions
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # A fit goes on while a region holds this many centres too many or too few. The bound rises
    # slowly on the way to the right multiplier, and would seem to have settled.
    max_excess: float = 0.05
    # The curvature is computed from the sites that are open by more than `least_opening`. They are
    # at most `max_sites`, and make at most `max_pairs` with the rows.
    least_opening: float = 1e-3
    max_sites: int = 400
    max_pairs: int = 2**22


TUNING = Tuning()


class NodePool(Pool):
    """A pool that also fits a multiplier for each region. Its gains include their bonuses."""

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
        super().__init__(coreset, cost, prices, sites, centers)
        self.regions, self._held_for = regions, (sites, regions.hold(sites))
        self._point = np.concatenate([self._point[:-1], multipliers, self._point[-1:]])

    @property
    def region_multipliers(self) -> Floats:
        return self._point[self._n_cells : -1]

    def openings(self) -> tuple[Floats, Floats]:
        """Return the fraction by which each site is open, and about the weight of its cluster."""
        self._open(self._point)
        return self.opened, self._masses_at(self.sites)

    def _masses_at(self, sites: Floats) -> Floats:
        return self._masses[self._centers.query(sites)[1]]

    def _held(self, sites: Floats) -> Floats:
        """Return which regions hold each site. Every step on the prices asks for the same sites."""
        if sites is not self.sites:
            return self.regions.hold(sites)
        if sites is not self._held_for[0]:
            self._held_for = sites, self.regions.hold(sites)
        return self._held_for[1]

    def _bonuses(self, sites: Floats, point: Floats) -> Floats:
        return self._held(sites) @ point[self._n_cells : -1]

    def _pieces(self, sites: Floats) -> tuple[Indices, Floats]:
        return self.regions.piece_of(sites), self.regions.closed_pieces()

    def _bound(self, point: Floats) -> tuple[float, Floats]:
        """Add the least bonus, which has a corner where a multiplier changes its sign.

        That is rounded on the side of the limit that the region imposes, where it loses least.
        """
        value, gradient = super()._bound(point)
        regions, multipliers, width = self.regions, point[self._n_cells : -1], self._temperature
        shifts = np.where(regions.fewest > 0, width, -width) / 2
        spans = regions.most - regions.fewest
        negative, slopes = hinge(shifts - multipliers, width)
        counts = self.opened @ self._held(self.sites)
        gradient[self._n_cells : -1] = regions.fewest + spans * slopes - counts
        return value + float(regions.fewest @ multipliers - spans @ negative), gradient

    def _ascend(self, ascent: QuasiNewton) -> tuple[float, bool]:
        ascent.know(self._curvature_roots())
        value, _ = super()._ascend(ascent)
        counts = self.opened @ self._held(self.sites)
        excess = np.maximum(self.regions.fewest - counts, counts - self.regions.most)
        return value, bool(np.all(excess < TUNING.max_excess))

    def _curvature_roots(self) -> Floats:
        """Return a matrix whose square is about the curvature of the soft maximum at the point.

        That is the covariance of the gradients of the open sites' gains, over the temperature.
        """
        self._open(self._point)
        n_sites = min(TUNING.max_sites, TUNING.max_pairs // self._n_cells)
        best = np.argsort(-self.opened, kind="stable")[:n_sites]
        best = best[self.opened[best] > TUNING.least_opening]
        cells, opened = self.coreset.cells, self.opened[best]
        slopes, bonus, gain = np.zeros((len(best), len(self._point))), np.zeros(1), np.empty(1)
        for slope, site in zip(slopes, best[:, None], strict=True):
            # At an infinite temperature the site is wholly open.
            arrays = self.sites[site], self._multipliers[site], bonus, gain
            shares = self._kernels[0].cover(*arrays, math.inf)[0]
            slope[: self._n_cells] = cells.weights * shares[: self._n_cells]
        slopes[:, self._n_cells : -1] = self._held(self.sites)[best]
        slopes -= opened @ slopes / cells.n_clusters
        return slopes * np.sqrt(opened / self._temperature)[:, None]

    def _across(self, chosen: Indices, gains: Floats, count: int) -> Floats:
        sites, regions = self.sites[chosen], self.regions
        (own, corners), bonuses = self._pieces(sites), regions.bonuses(self.region_multipliers)
        moved = sites[:, None].clip(corners[:, 0], corners[:, 1])
        losses = self._masses_at(sites)[:, None] * np.square(moved - sites[:, None]).sum(axis=2)
        promises = (gains[chosen] - bonuses[own])[:, None] + bonuses - losses
        is_other = own[:, None] != np.arange(len(corners))
        return moved[is_other][np.argsort(-promises[is_other], kind="stable")[:count]]
