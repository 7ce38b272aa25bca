"""Turn the fractional solutions of a tree's nodes into feasible ones."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.site_lp.all_sites import promising_sites, rounded_sites
from skrobust._bounds.site_tree.ascent import Estimate, NodeRounds
from skrobust._bounds.site_tree.branching import is_fractional
from skrobust._bounds.site_tree.crossover import crossed
from skrobust._model import Solution
from skrobust._proofs.sites.node import FREE, USED, Node, Relaxation
from skrobust._runtime import out_of_time
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # A step of a dive opens this share of the fractional sites.
    dive_share: float = 0.02


TUNING = Tuning()


class Solutions:
    """Offers solutions to the incumbent.

    `lowest` is the least cost seen. It is below the incumbent's if that must stay as it is.
    """

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self._relaxation, self._incumbent = relaxation, incumbent
        self._offered: set[int] = set()
        self.lowest = incumbent.solution.objective

    def offer_sites(self, opened: Floats) -> None:
        """Offer the sites that are open the most."""
        relaxation, incumbent = self._relaxation, self._incumbent
        problem, sites = relaxation.problem, relaxation.sites
        centers = np.sort(sites[rounded_sites(relaxation.rules, opened)])
        if len(centers) == 0 or (name := hash(tuple(centers.tolist()))) in self._offered:
            return
        self._offered.add(name)
        if incumbent.polish is not None:
            places = promising_sites(problem, centers, opened[np.argsort(sites)])
            old, new = incumbent.solution, incumbent.polish(centers, places)
            incumbent.accept(new)
            if relaxation.is_plain:
                incumbent.offer(crossed(problem, old, new), places)
            self.lowest = min(self.lowest, incumbent.solution.objective)
        elif len(centers) >= problem.center_range[0]:
            self._accept(assign(problem, centers))

    def offer_labels(self, node: Node, duals: Floats) -> None:
        """Offer the clusters that gain the most, if rows have demands. A search may miss them."""
        relaxation, problem = self._relaxation, self._relaxation.problem
        if not relaxation.has_demands:
            return
        labels = np.full(problem.n_rows, -1)
        for site in relaxation.priced(node, duals).sites:
            cover = np.zeros(problem.n_rows)
            relaxation.oracle_of(node).gains(duals[: problem.n_rows], site[None], cover)
            labels[cover > 0.5] = site
        for site, row in node.joined:
            labels[row] = site
        used, labels = np.unique(np.append(labels, -1), return_inverse=True)
        if len(used) > 1:
            self._accept(problem.labelled(relaxation.sites[used[1:]], labels[:-1] - 1))

    def _accept(self, found: Solution) -> None:
        if found.objective < self.lowest and self._relaxation.problem.is_feasible(found):
            self.lowest = found.objective
            self._incumbent.accept(found)


def dived(
    rounds: NodeRounds, relaxation: Relaxation, node: Node, estimate: Estimate, step_rounds: int
) -> tuple[Estimate, int]:
    """Open fractional sites in turn until none is left, with `step_rounds` after each step.

    Return the last estimate, and the rounds in all.
    """
    n_rounds = 0
    while not out_of_time():
        opened = np.where(node.status == FREE, estimate.opened, 0.0)
        sites = np.flatnonzero(is_fractional(opened))
        count = min(math.ceil(TUNING.dive_share * len(sites)), relaxation.n_left(node))
        if count <= 0:
            break
        status = node.status.copy()
        status[sites[np.argsort(-opened[sites], kind="stable")[:count]]] = USED
        node = replace(node, status=status)
        *_, estimate = itertools.islice(rounds(node, estimate, math.inf), step_rounds)
        n_rounds += step_rounds
    return estimate, n_rounds
