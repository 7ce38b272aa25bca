"""Bound coordinate-wise medians by the equivalent problem whose sites are the rows' grid.

Every cluster has a median that takes each of its coordinates from some row.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Medians, Problem, Scope, Sites, Trait
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, checked_value

# The most values in the sites of a proof's grid, and in their table of costs.
MAX_VALUES = 2**25


@dataclass(frozen=True, eq=False)
class GridProof(Proof):
    """A proof for centres on the grid."""

    proof: Proof
    scope = Scope(Trait.MEDIANS, ANY_ROWS | Trait.LOADS)
    strength = Strength.NEARLY_EXACT

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        if (sites := on_grid(problem, MAX_VALUES)) is None:
            raise ValueError("The proof is for Manhattan distances on a small grid.")
        return checked_value(self.proof, sites)


def on_grid(problem: Problem[Medians], max_values: int) -> Problem[Sites] | None:
    """Return the problem on the grid, if its distances are Manhattan's and it is small enough."""
    if problem.geometry.norm != 1:
        return None
    # Two clusters with one median can be merged, unless that would be too large a cluster.
    can_merge = problem.cluster_sizes[1] >= problem.n_rows and Trait.LOADS not in problem.traits
    n_copies = 1 if can_merge else problem.most_clusters
    X, axes = problem.geometry.X, []
    n_values = n_copies * sum(X.shape)
    for column in X.T:
        axes.append(np.unique(column))
        if (n_values := n_values * len(axes[-1])) > max_values:
            return None
    n_points = n_values // (n_copies * sum(X.shape))
    points, numbers = np.empty((n_points, len(axes)), dtype=X.dtype), np.arange(n_points)
    for column, axis in zip(points.T, axes, strict=True):
        numbers, places = np.divmod(numbers, len(axis))
        column[:] = axis[places]
    return problem.with_geometry(problem.geometry.on_sites(np.tile(points, (n_copies, 1))))
