"""What the root and the nodes of the tree share: their stages, and the pricing step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skrobust._bounds.continuous_lp.pool import Pool
from skrobust._proofs.means.boxes import largest_gain
from skrobust._proofs.means.continuous import Duals
from skrobust._proofs.means.frame import Image
from skrobust._typing import Floats

# The work of the box search for one visit of a row, and that of making it ready for a search or
# of putting it in a coreset.
VISIT_WORK, SETUP_WORK = 10, 350


@dataclass(frozen=True)
class Tuning:
    # The smoothing of the first stage, as a share of the cost. Each stage divides it by
    # `stage_factor`. Below `min_smoothing` it changes nothing.
    first_smoothing: float = 0.03
    stage_factor: int = 4
    min_smoothing: float = 1e-10
    # A box search that may give away this share of the cost takes half the work of an exact one.
    halving_loss: float = 0.045


TUNING = Tuning()


@dataclass(frozen=True)
class Forecast:
    """The work of a proof for each row, against the share of the cost that it gives away.

    `search_work` is that of a box search which gives away nothing.
    """

    search_work: float

    @classmethod
    def of(cls, shares: Floats, n_clusters: int) -> Forecast:
        """Guess it from the share of the cost along each axis. It may be off by a factor of 3."""
        dimension = float(np.sqrt(shares).sum()) ** 2
        return cls(3 * VISIT_WORK * math.sqrt(n_clusters) * math.exp(dimension))

    @classmethod
    def after(cls, visits: float, loss: float) -> Forecast:
        """Learn it from a search that took so many visits of each row."""
        return cls(VISIT_WORK * visits * (1 + loss / TUNING.halving_loss))

    def work(self, loss: float) -> float:
        return SETUP_WORK + self.search_work / (1 + loss / TUNING.halving_loss)

    def loss(self, work: float) -> float:
        if work <= SETUP_WORK:
            return math.inf
        return TUNING.halving_loss * max(self.search_work / (work - SETUP_WORK) - 1, 0.0)


@dataclass(frozen=True)
class Proven:
    """Some duals and their bound, and whether the pool lacked sites that gain much more."""

    value: float
    duals: Duals
    has_missed: bool


def estimate(image: Image, pool: Pool, gain: float) -> float:
    """Return the bound of the pool's duals, if no centre gains more than `gain`."""
    return image.bound(pool.prices(), gain, pool.regions.least_bonus(pool.region_multipliers))


def prove(
    image: Image,
    pool: Pool,
    gain: float,
    loss: float,
    best: float,
    max_work: float,
    lowers: bool = False,
) -> Proven:
    """Prove the pool's duals by a box search, and add the sites that it finds to the pool.

    The search aims at `gain`. To finish sooner, it may give away `loss` of the bound, and when its
    work runs short, all that the bound has over `best`.
    """
    problem, regions, multipliers = image.problem, pool.regions, pool.region_multipliers
    known, slack = pool.largest_gain(), loss / problem.n_clusters
    ceiling = gain + (estimate(image, pool, gain) - best) / problem.n_clusters
    pieces = regions.pieces, regions.bonuses(multipliers)
    found = largest_gain(
        problem, pool.prices(), gain + slack, slack, max_work / VISIT_WORK, ceiling, lowers, pieces
    )
    value = image.bound(found.prices, found.level, regions.least_bonus(multipliers))
    pool.add(found.sites[found.gains > known])
    duals = Duals(found.prices, multipliers, max(found.level, 0.0), found.work)
    return Proven(value, duals, pool.largest_gain() > known + 2 * slack)
