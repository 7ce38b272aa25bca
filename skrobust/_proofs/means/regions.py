"""Limits on how many centres some boxes hold, which is what a node of the tree assumes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skrobust._proofs.proof import MARGIN
from skrobust._typing import Floats, Indices

# The most regions of a node, and the most pieces into which they may cut space. Both limit the work
# that a stored tree can ask for.
MAX_REGIONS, MAX_PIECES = 100, 2000


@dataclass(frozen=True, eq=False)
class Regions:
    """Boxes that each hold from `fewest` to `most` centres. They may overlap.

    A box holds its least corner but not its greatest. Each region has a Lagrangian multiplier, and
    the *bonus* of a centre is the sum of those of the regions that hold it.

    Attributes
    ----------
    corners : the least and the greatest corner of each region, of shape (n_regions, 2, n_axes).
    pieces : likewise, boxes that partition space, and that no region's border crosses.
    """

    corners: Floats
    fewest: Floats
    most: Floats
    pieces: Floats

    @classmethod
    def none(cls, n_axes: int) -> Regions:
        """Return the limits of the root, which every solution meets."""
        space = np.array([[np.full(n_axes, -np.inf), np.full(n_axes, np.inf)]])
        return cls(space[:0], np.empty(0), np.empty(0), space)

    def __len__(self) -> int:
        return len(self.corners)

    def children(self, corners: Floats, count: int, n_clusters: int) -> tuple[Regions, Regions]:
        """Add a box that holds at most `count` centres, or more. Each solution meets one child."""
        boxes, pieces = np.concatenate([self.corners, [corners]]), _cut(self.pieces, corners)
        few, many = (
            Regions(boxes, np.append(self.fewest, fewest), np.append(self.most, most), pieces)
            for fewest, most in ((0, count), (count + 1, n_clusters))
        )
        return few, many

    @property
    def is_too_large(self) -> bool:
        return len(self) > MAX_REGIONS or len(self.pieces) > MAX_PIECES

    def hold(self, sites: Floats) -> Floats:
        """Return 1 where a region holds a site, of shape (n_sites, n_regions)."""
        return _hold(self.corners, sites).astype(np.float64)

    def piece_of(self, sites: Floats) -> Indices:
        return _hold(self.pieces, sites).argmax(axis=1)

    def closed_pieces(self) -> Floats:
        """Return the least and the greatest point that each piece holds."""
        return np.stack([self.pieces[:, 0], np.nextafter(self.pieces[:, 1], -np.inf)], axis=1)

    def bonuses(self, multipliers: Floats) -> Floats:
        """Return the bonus in each piece, rounded up."""
        return self.hold(self.pieces[:, 0]) @ (multipliers + MARGIN * np.abs(multipliers))

    def least_bonus(self, multipliers: Floats) -> float:
        """Return the least that the bonuses of a solution's centres add up to, less rounding."""
        terms = np.minimum(multipliers * self.fewest, multipliers * self.most)
        return float(terms.sum() - MARGIN * np.abs(terms).sum())


def _hold(boxes: Floats, sites: Floats) -> NDArray[np.bool_]:
    holds = np.ones((len(sites), len(boxes)), dtype=bool)
    for column, lower, upper in zip(sites.T[:, :, None], boxes[:, 0].T, boxes[:, 1].T, strict=True):
        holds &= (lower <= column) & (column < upper)
    return holds


def _cut(pieces: Floats, box: Floats) -> Floats:
    """Cut the pieces that meet a box along its faces, until each is inside it or outside."""
    meets = (np.maximum(pieces[:, 0], box[0]) < np.minimum(pieces[:, 1], box[1])).all(axis=1)
    parts, inner = [pieces[~meets]], pieces[meets]
    for axis, (lower, upper) in enumerate(box.T):
        below, above = inner[inner[:, 0, axis] < lower], inner[inner[:, 1, axis] > upper]
        below[:, 1, axis], above[:, 0, axis] = lower, upper
        inner[:, :, axis] = inner[:, :, axis].clip(lower, upper)
        parts += [below, above]
    return np.concatenate([*parts, inner])
