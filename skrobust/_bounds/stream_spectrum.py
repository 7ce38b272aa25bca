"""The spectral bound of a stream, which does not depend on the order of the rows.

Any k centres lie in an affine subspace of k - 1 dimensions. So rows that are all served cost at
least the sum of all eigenvalues of their scatter matrix but the k - 1 largest. The matrix is a sum
over rows, and a bound for some of the rows is one for all.

On the sphere, a cluster of weight w whose mean has the length r costs w (1 - r), and w (1 - r²) in
k-means. So if rows of weight W cost at least B in k-means, they cost at least W - √(W (W - B))
there, by the inequality of Cauchy and Schwarz.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._bounds.stream import Terms
from skrobust._coresets.summary import Summary
from skrobust._data import stream
from skrobust._model import Metric
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import IN_CACHE, chunks
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # With fewer columns for each centre, the radius bound is the stronger.
    columns_per_center: int = 4


TUNING = Tuning()


def suits_spectrum(rows: Summary, terms: Terms) -> bool:
    """Tell whether the scatter matrix of such rows is small enough, and of use."""
    width = rows.means.shape[1]
    is_small = not issparse(rows.means) and width**2 <= stream.TUNING.max_values
    return is_small and terms.serves_all and width >= TUNING.columns_per_center * terms.n_clusters


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Moments of rows that have no `sample_penalty`, and on the sphere are not zero.

    Attributes
    ----------
    weight, sums, products : the weighted sums of 1, of the offsets from `origin`, and of their
        outer products.
    tails, tail_weight : at the last decomposition, the bounds of k-means with 1, 2, ... centres,
        and the weight of the rows.
    cost : the stream's cost at that time.
    """

    origin: Floats
    weight: float
    sums: Floats
    products: Floats
    tails: Floats
    tail_weight: float = 0.0
    cost: float = 0.0

    @classmethod
    def of(cls, rows: Summary, earlier: Spectrum | None) -> Spectrum | None:
        """Return the moments of the earlier rows and of cells whose rows are all equal."""
        weights = rows.weights * (rows.least_penalties == np.inf) * (rows.variances == 0)
        if (weight := float(weights.sum())) == 0:
            return earlier
        if earlier is None:
            origin, width = weights @ rows.means / weight, rows.means.shape[1]
            earlier = cls(origin, 0.0, np.zeros(width), np.zeros((width, width)), np.zeros(0))
        sums, products = earlier.sums, earlier.products
        for piece in chunks(len(rows), IN_CACHE // len(sums)):
            roots, offsets = np.sqrt(weights[piece]), rows.means[piece] - earlier.origin
            offsets *= roots[:, None]
            sums, products = sums + roots @ offsets, products + offsets.T @ offsets
        return replace(earlier, weight=earlier.weight + weight, sums=sums, products=products)

    def decomposed(self, cost: float) -> Spectrum:
        """Return the spectrum with the bounds of all its rows, in a stream of this cost."""
        scatter = self.products - np.outer(self.sums, self.sums / self.weight)
        tails = np.cumsum(np.linalg.eigvalsh(scatter))[::-1] - MARGIN * np.trace(self.products)
        return replace(self, tails=tails, tail_weight=self.weight, cost=cost)

    def value(self, terms: Terms) -> float:
        """Return the bound as of the last decomposition, or 0 if rows may be left out."""
        if not terms.serves_all or terms.n_clusters > len(self.tails):
            return 0.0
        bound, weight = max(float(self.tails[terms.n_clusters - 1]), 0.0), self.tail_weight
        if not terms.is_spherical:
            return bound
        bound /= 1 + max(1 - bound / weight, 0.0) ** 0.5
        return max(Metric("cosine").lowered(bound, weight), 0.0)
