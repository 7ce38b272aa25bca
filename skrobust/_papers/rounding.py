"""Round a solution of the LP for k centres to βk of them, one from each of βk groups.

It follows section 4 of Makarychev, Makarychev, Sviridenko and Ward, "A bi-criteria approximation
algorithm for k-means". A site that the paper splits into copies is here shared between groups.
"""

import numpy as np

from skrobust._model.sampling import draw
from skrobust._papers.fractional import nearest_mass, radii
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices

# An opening below this is rounding.
NO_MASS = 1e-9


def form_groups(costs: Floats, opened: Floats, n_groups: int) -> Floats:
    """Deal the openings into groups of equal mass, and return each site's share of each group.

    The first groups are disjoint balls, taken around the rows in order of their LP cost. So any
    other row's ball meets that of a row that costs no more, its witness.
    """
    mass = opened.sum() / n_groups
    balls = nearest_mass(costs, opened, mass).T
    balls[balls < NO_MASS] = 0.0
    witnesses, is_taken = [], np.zeros(len(opened), dtype=bool)
    for row in np.argsort(radii(costs, opened), kind="stable"):
        if not balls[row, is_taken].any():
            witnesses.append(row)
            is_taken |= balls[row] > 0
    # What the balls leave is laid end to end, and cut into equal lengths.
    ends = np.cumsum(opened - balls[witnesses].sum(axis=0))
    cuts = mass * np.arange(n_groups - len(witnesses))[:, None]
    others = np.diff(np.clip(ends - cuts, 0.0, mass), axis=1, prepend=0.0)
    groups = np.concatenate([balls[witnesses], np.where(others < NO_MASS, 0.0, others)])
    return groups / groups.sum(axis=1, keepdims=True)


def draw_from_groups(groups: Floats, rng: np.random.Generator) -> Indices:
    """Draw one site from each group, independently."""
    return np.concatenate([draw(shares, 1, rng) for shares in groups])


def pipage(costs: Floats, weights: Floats, groups: Floats) -> Indices:
    """Pick one site from each group, at no more than the expected cost of `draw_from_groups`.

    The expected cost is linear in the shares of one group. So moving share between two of its
    sites, in the better direction, ends with all of it on the site of least expected cost.
    """
    order = np.argsort(costs, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0)
    rises = np.diff(np.take_along_axis(costs, order, axis=0), axis=0, prepend=0.0)

    def log_misses(shares: Floats) -> Floats:
        """Return the log of the chance that the group picks no site before each rank of a row."""
        return np.log(np.maximum(np.cumsum(shares[order[::-1]], axis=0)[::-1], 1e-40))

    chosen, is_open = groups.argmax(axis=1), np.count_nonzero(groups, axis=1) > 1
    total = np.zeros_like(costs)
    first_ranks = ranks[chosen[~is_open]].min(axis=0, initial=len(costs))
    is_unserved = np.arange(len(costs))[:, None] <= first_ranks
    for shares in groups[is_open]:
        stop_if_cancelled()
        total += log_misses(shares)
    for group in np.flatnonzero(is_open):
        stop_if_cancelled()
        sites = np.flatnonzero(groups[group])
        total -= log_misses(groups[group])
        # A row pays each rise in cost up to the group's site, unless another serves it before.
        paid = np.cumsum(rises * np.exp(total) * is_unserved, axis=0)
        chosen[group] = sites[np.argmin(np.take_along_axis(paid, ranks[sites], axis=0) @ weights)]
        is_unserved &= np.arange(len(costs))[:, None] <= ranks[chosen[group]]
    return chosen
