"""Choose a region that holds a fractional number of centres. Nothing here is part of a proof."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.continuous_lp import pool
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Regions are tried around so many sites, those that are opened most fractionally. A border may
    # pass between any of as many open sites nearest to the region's middle.
    n_sites: int = 28
    # However far a site must move, that counts for at most this share of its cluster's cost. The LP
    # would rather open others.
    max_rise: float = 0.05


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Split:
    """A box that holds more than `count` centres and fewer than the next whole number.

    `rise` estimates how much the cost rises in the child where it rises less.
    """

    corners: Floats
    count: int
    rise: float


def best_split(sites: Floats, opened: Floats, masses: Floats, radius: float) -> Split | None:
    """Return the box whose number of centres costs most to make whole, or None if none costs.

    Each site is open by a fraction, and serves about the weight in `masses`. Moving it across a
    border costs that weight times the squared distance. `radius` is that of a typical cluster.
    """
    if len(sites) < 2:
        return None
    best = None
    for seed in sites[np.argsort(np.abs(opened - 0.5), kind="stable")[: TUNING.n_sites]]:
        distances = np.abs(sites - seed).max(axis=1)
        near = np.argsort(distances, kind="stable")[: TUNING.n_sites]
        width, count, rise = _best_width(distances[near], opened[near], masses[near], radius)
        if rise > (best.rise if best else 0.0):
            best = Split(np.array([seed - width, seed + width]), count, rise)
    return best and replace(best, corners=_grown(best.corners, sites, radius))


def _grown(corners: Floats, sites: Floats, most: float) -> Floats:
    """Move the faces of a box outwards, as long as that brings no site nearer than the nearest.

    A centre can then not cheaply leave the region at a face that no open site is near.
    """
    beyond = np.hstack([corners[0] - sites, sites - corners[1]])
    faces, distances = beyond.argmax(axis=1), beyond.max(axis=1)
    faces, distances = faces[distances > 0], distances[distances > 0]
    steps = np.full(corners.size, most)
    np.minimum.at(steps, faces, distances - distances.min(initial=np.inf))
    return corners + steps.reshape(corners.shape) * [[-1.0], [1.0]]


def _best_width(
    distances: Floats, opened: Floats, masses: Floats, radius: float
) -> tuple[float, int, float]:
    """Return the best half-width between some sorted distances, its whole count and its rise."""
    widths, totals = (distances[:-1] + distances[1:]) / 2, np.cumsum(opened)
    counts = np.floor(totals[:-1, None])
    # The sites whose openings make up the fraction, and those that would fill it up to a whole.
    crossing = (np.minimum(totals, counts + 1) - np.maximum(totals - opened, counts)).clip(min=0)
    steps = distances - widths[:, None]
    most = TUNING.max_rise * radius**2
    costs = crossing * masses * most * (steps**2 / (steps**2 + most))
    rises = np.minimum(costs.sum(axis=1, where=steps < 0), costs.sum(axis=1, where=steps > 0))
    rises[np.abs(totals - totals.round())[:-1] < pool.TUNING.least_fraction] = 0.0
    best = int(rises.argmax())
    return float(widths[best]), int(counts[best, 0]), float(rises[best])
