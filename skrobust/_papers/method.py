"""What a paper's method is given, and what it returns."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry import sites
from skrobust._proofs.sites.lp import SiteProof
from skrobust._search.starts import Start
from skrobust._typing import Floats


class Instance(NamedTuple):
    """A problem whose table of costs fits in memory.

    Attributes
    ----------
    k : the number of centres of the optimum that the factor compares with.
    loss : the sites stand in for all places of a centre. At the best of them, any set of rows costs
        at most this many times as much as at the best place.
    """

    problem: Problem[Sites]
    k: int
    loss: float
    start: Start


class Outcome(NamedTuple):
    """A solution that costs at most `factor` times the optimum of k centres in any places.

    Attributes
    ----------
    is_checked : whether duals prove the factor, so that it needs no triangle inequality.
    relaxed : for a bi-criteria solution, what widens the limits of a problem as far as it needs.
    """

    solution: Solution
    factor: float
    is_checked: bool = False
    relaxed: Callable[[Problem], Problem] | None = None


@dataclass(frozen=True)
class Method(ABC):
    """A method, with the options of one fit."""

    @abstractmethod
    def run(self, instance: Instance, rng: np.random.Generator) -> Outcome: ...

    def posed(self, problem: Problem) -> Problem:
        """Return the problem as the paper has it, or raise a ValueError if it has none like it.

        No solution may cost more there than it does in `problem`.
        """
        return problem

    def fits(self, n_rows: int, n_sites: int, n_centers: int) -> bool:
        """Tell whether the method can take a table of this size."""
        return n_rows * n_sites <= sites.MAX_TABLE

    def most_sites(self, n_rows: int, n_centers: int, limit: int) -> int:
        """Return how many sites, up to `limit`, may stand in for free centres."""
        return largest(lambda n_sites: self.fits(n_rows, n_sites, n_centers), limit)


def checked_factor(problem: Problem[Sites], prices: Floats, cost: float, factor: float) -> float:
    """Return `factor` if the prices prove it for a solution of that cost, or else what they do."""
    bound = SiteProof(prices).value(problem)
    if cost == 0 or factor == np.inf:
        return factor
    return max(factor, cost / bound) if bound > 0 else np.inf


def largest(holds: Callable[[int], bool], limit: int) -> int:
    """Return the largest number up to `limit` for which `holds` is true, or else zero."""
    return bisect_left(range(1, limit + 1), True, key=lambda number: not holds(number))
