"""The proof that no prototype gains more than a given amount, by a search on boxes."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._kernels.proofs.prototype_boxes import PrototypeSearch
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.prototypes import Prototypes
from skrobust._proofs.medians.boxes import TUNING, BoxesProof, Repair
from skrobust._proofs.proof import ANY_ROWS, MARGIN, price_bound, stop_if_late
from skrobust._typing import Floats, Indices

# The most columns that may count. The boxes that wait take memory as the square of their number.
MAX_FEATURES = 64


@dataclass(frozen=True, eq=False)
class PrototypesProof(BoxesProof):
    """A price for each row, the most that one cluster gains, and the work that proved it."""

    scope = Scope(Trait.PROTOTYPES, ANY_ROWS | Trait.LOADS)

    @classmethod
    def repaired(
        cls, problem: Problem, prices: Floats, level: float, tolerance: float, n_pairs: float
    ) -> Repair:
        """Do as the proof for medians does, for clusters of any size."""
        problem, prices, due = unlimited(problem), prices.copy(), n_pairs
        geometry = problem.geometry
        kept = np.flatnonzero(counted_columns(geometry))
        if not 0 < len(kept) <= MAX_FEATURES:
            raise ValueError("The rows have no columns, or too many for a search on boxes.")
        X, codes = _by_frequency(problem, kept)
        is_category, (factors, _, weights) = geometry.columns.is_category, geometry.columns.terms
        weights = weights * np.where(is_category, 1.0, factors) ** 2
        search = PrototypeSearch(
            X, is_category[kept], weights[kept], problem.weights, prices, level, tolerance
        )
        # No term of a box's bound exceeds the weighted sum of the prices.
        size, found = float(problem.weights @ np.abs(prices)), []
        rounding = 8 * np.finfo(float).eps * (problem.n_rows + len(kept)) * size
        search.tolerance = max(tolerance, MARGIN * size / problem.n_clusters)
        while search.n_open > 0:
            stop_if_late()
            found.append(search.run(min(TUNING.call_pairs, due - search.n_pairs)))
            if search.n_pairs >= due:
                search.tolerance *= 2
                due = search.n_pairs + TUNING.overtime * n_pairs
        points = np.repeat(geometry.at(np.arange(1)), sum(map(len, found)), axis=0)
        points[:, kept] = np.concatenate(found)
        for at, own in codes.items():
            points[:, at] = own[points[:, at].astype(np.intp)]
        value = price_bound(problem, prices, problem.n_clusters * (search.ceiling + rounding))
        return Repair(value, cls(prices, search.ceiling, search.n_pairs), points, search.n_pairs)


def unlimited(problem: Problem[Prototypes]) -> Problem[Prototypes]:
    """Return the relaxation that keeps of the limits on loads only the number of clusters."""
    return replace(problem.without_limits(), n_clusters=problem.most_clusters)


def counted_columns(geometry: Prototypes) -> np.ndarray:
    """Tell which columns have a weight and two different cells. Others need cost nothing."""
    X = geometry.X
    return (geometry.columns.weights > 0) & (np.fmin.reduce(X) < np.fmax.reduce(X))


def _by_frequency(problem: Problem[Prototypes], kept: Indices) -> tuple[Floats, dict[int, Indices]]:
    """Return some columns with their categories numbered from the heaviest down, and the old codes.

    A range of the new codes then holds rare categories, and can be ruled out as a whole.
    """
    X, codes = problem.geometry.X.take(kept, axis=1), {}
    for cells, at in zip(X.T, kept.tolist(), strict=True):
        if problem.geometry.columns.is_category[at]:
            own = cells[is_there := ~np.isnan(cells)].astype(np.intp)
            codes[at] = np.argsort(-np.bincount(own, problem.weights[is_there]), kind="stable")
            cells[is_there] = np.argsort(codes[at])[own]
    return X, codes
