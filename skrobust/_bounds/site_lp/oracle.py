"""The pricing problem of several parts at once."""

import numpy as np

from skrobust._model import Problem
from skrobust._proofs.sites.gains import Lists, TableOracle
from skrobust._typing import Floats, Indices


class PartsOracle(TableOracle):
    """Choose the best `n_clusters` sites of each of several parts, whose rows are their sites.

    The problem holds the parts' rows in turn, and each of `lists` counts its own from 0.
    """

    def __init__(self, problem: Problem, lists: list[Lists], ceilings: Floats) -> None:
        sizes = np.array([len(part.lengths) for part in lists])
        firsts = np.cumsum(sizes) - sizes
        for part, first in zip(lists, firsts.tolist(), strict=True):
            np.add(part.rows, first, out=part.rows)
        super().__init__(problem, lists, ceilings)
        # `_members` lists the sites of each part. Short lists are padded with the index -1, at
        # which `_best` appends a gain of 0.
        places = np.arange(max(sizes.max(), problem.n_clusters))
        self._members = np.where(places < sizes[:, None], firsts[:, None] + places, -1)

    def _best(self, gains: Floats) -> tuple[Indices, float]:
        gains, count = np.append(gains, 0.0), self.rules.n_free
        places = np.argpartition(gains[self._members], -count, axis=1)[:, -count:]
        sites = np.take_along_axis(self._members, places, axis=1)
        sites = sites[gains[sites] > 0]
        return sites, float(gains[sites].sum())
