"""The pricing problem over sites: what each gains at given prices, and which gain the most."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrobust._kernels.bounds import gains as kernels
from skrobust._model import Problem
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Choice:
    """The clusters that gain the most.

    `gain` is their total gain, `sites` are their centres, and `cover` counts for each row how many
    of them hold it.
    """

    gain: float
    sites: Indices
    cover: Floats


def table_gains(problem: Problem, costs: Floats, prices: Floats) -> Floats:
    """Return the gain of each site of `costs[site, row]`. Under a minimum size it may be < 0."""
    gains = np.empty(len(costs))
    costs = np.ascontiguousarray(costs)
    kernels.table_gains(costs, problem.weights, prices, *problem.cluster_sizes, gains)
    return gains


def best_sites(gains: Floats, count: int) -> Indices:
    """Return the sites with the `count` largest gains, but none that gains nothing."""
    first = max(len(gains) - count, 0)
    sites = np.argpartition(gains, first)[first:]
    return sites[gains[sites] > 0]


class Lists(NamedTuple):
    """The rows that some sites can take, site after site, with their weighted costs."""

    lengths: Indices
    rows: NDArray[np.intc]
    costs: Floats

    @classmethod
    def of(cls, problem: Problem, costs: Floats, floors: Floats, ceilings: Floats) -> "Lists":
        """List the pairs of `costs[site, row]` that count at any prices within the two limits."""
        lengths = np.empty(len(costs), dtype=np.intp)
        rows, listed = np.empty(costs.size, dtype=np.intc), np.empty(costs.size)
        costs, min_size = np.ascontiguousarray(costs), problem.cluster_sizes[0]
        kernels.list_rows(costs, problem.weights, floors, ceilings, min_size, lengths, rows, listed)
        end = lengths.sum()
        return cls(lengths, rows[:end].copy(), listed[:end].copy())

    def of_sites(self, sites: Indices, limits: Floats) -> "Lists":
        """Return the lists of some sites, with the rows whose weighted cost is below its limit."""
        lengths, starts = self.lengths[sites], (np.cumsum(self.lengths) - self.lengths)[sites]
        owners = np.repeat(np.arange(len(sites)), lengths)
        entries = np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]
        is_kept = self.costs[entries] < limits[self.rows[entries]]
        entries, lengths = entries[is_kept], np.bincount(owners[is_kept], minlength=len(sites))
        return Lists(lengths, self.rows[entries], self.costs[entries])


class TableOracle:
    """Choose the best `n_clusters` distinct sites of a table, under the problem's size limits.

    Only pairs that can count at prices under the ceilings are kept, so a call takes about a
    nanosecond for each of those. `Volume` keeps prices there. Set the ceilings a little above the
    prices, and make a new oracle when prices have reached them. Under a minimum size any pair can
    count unless prices also have floors, which `Volume.run` must then be given. Of the problem,
    only the weights, `n_clusters` and the limits are used.
    """

    def __init__(self, problem: Problem, blocks: Iterable[Lists], ceilings: Floats) -> None:
        lengths, rows, costs = map(np.concatenate, zip(*blocks, strict=True))
        self.n_sites, self.n_pairs, self.ceilings = len(lengths), len(rows), ceilings
        self._lists = np.concatenate([[0], np.cumsum(lengths)]), rows, costs
        self._problem, self._sizes = problem, problem.cluster_sizes

    @classmethod
    def of(
        cls,
        problem: Problem,
        costs: Floats,
        ceilings: Floats | float = np.inf,
        floors: Floats | float = -np.inf,
    ) -> "TableOracle":
        """Return the oracle of `costs[site, row]`. With no ceilings, it keeps every pair."""
        floors, ceilings = (np.full(problem.n_rows, limits) for limits in (floors, ceilings))
        return cls(problem, [Lists.of(problem, costs, floors, ceilings)], ceilings)

    def gains(self, prices: Floats) -> Floats:
        """Return the gain of each site."""
        gains = np.empty(self.n_sites)
        kernels.list_gains(*self._lists, self._problem.weights * prices, *self._sizes, gains)
        return gains

    def choose(self, prices: Floats) -> Choice:
        """Return the clusters that gain the most."""
        gains, cover = self.gains(prices), np.zeros(len(prices))
        sites, weighted = self._best_sites(gains), self._problem.weights * prices
        kernels.count_cover(*self._lists, weighted, *self._sizes, sites, cover)
        return Choice(float(gains[sites].sum()), sites, cover)

    def _best_sites(self, gains: Floats) -> Indices:
        return best_sites(gains, self._problem.n_clusters)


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
        # which `_best_sites` appends a gain of 0.
        places = np.arange(max(sizes.max(), problem.n_clusters))
        self._members = np.where(places < sizes[:, None], firsts[:, None] + places, -1)

    def _best_sites(self, gains: Floats) -> Indices:
        gains, count = np.append(gains, 0.0), self._problem.n_clusters
        places = np.argpartition(gains[self._members], -count, axis=1)[:, -count:]
        sites = np.take_along_axis(self._members, places, axis=1)
        return sites[gains[sites] > 0]
