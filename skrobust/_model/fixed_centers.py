"""Centres that must stay open.

A row can always go to its nearest fixed centre, just as it can always pay its penalty. So fixed
centres are penalties in a problem of the other centres, which every search and bound can take.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from skrobust._model.geometry.base import Geometry
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Mask


@dataclass(frozen=True, eq=False)
class FixedCenters:
    """Centres that count towards `n_clusters` and never move, even if they serve no row.

    `others` is the geometry in which the other centres are chosen, if the problem's own had to be
    given more places to hold these. Its centres are centres of the problem too.
    """

    centers: Centers = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    others: Geometry | None = None

    def __len__(self) -> int:
        return len(self.centers)

    @property
    def traits(self) -> Trait:
        return Trait.FIXED_CENTERS if len(self) > 0 else Trait.NONE

    def holds(self, centers: Centers) -> Mask:
        """Tell which centres are the fixed ones. A second centre on the same place is not."""
        is_fixed = np.zeros(len(centers), dtype=bool)
        is_fixed[self._positions(centers)[0]] = True
        return is_fixed

    def closed(self, centers: Centers) -> Centers:
        """Return the fixed centres that are not among `centers`."""
        if len(self) == 0:
            return centers[:0]
        return np.delete(self.centers, self._positions(centers)[1], axis=0)

    def n_open(self, centers: Centers) -> int:
        """Return how many of the `n_clusters` these centres use up, with all the fixed ones."""
        return len(centers) + len(self.closed(centers))

    def first(self, centers: Centers) -> tuple[Centers, np.ndarray]:
        """Return all fixed centres followed by the other `centers`, and where each one went."""
        if len(self) == 0:
            return centers, np.arange(len(centers))
        is_other, (positions, numbers) = ~self.holds(centers), self._positions(centers)
        places = len(self) + np.cumsum(is_other) - 1
        places[positions] = numbers
        return np.concatenate([self.centers, centers[is_other]]), places

    def _positions(self, centers: Centers) -> tuple[list[int], list[int]]:
        """Return the positions of the fixed among `centers`, and which fixed centre each is."""
        if len(self) == 0:
            return [], []
        waiting = {(center + 0).tobytes(): number for number, center in enumerate(self.centers)}
        found = [(at, waiting.pop((center + 0).tobytes(), -1)) for at, center in enumerate(centers)]
        return [at for at, number in found if number >= 0], [n for _, n in found if n >= 0]
