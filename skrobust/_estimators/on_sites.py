"""What the estimators share whose rows are clients, and whose centres are sites of their own."""

from dataclasses import replace

import numpy as np
from sklearn.utils import Tags

from skrobust._data.source import Source
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.init import Starts
from skrobust._estimators.parameters import is_one_of, require
from skrobust._model import Metric, Problem, Space
from skrobust._typing import Indices, Mask, Matrix


class OnSites(CertifiedClustering):
    """A precomputed X leads from clients to sites, and `n_clusters` is only an upper limit."""

    _squared = False

    def _check_params(self) -> None:
        expected = "None, 'data' or an array of sites"
        require(not is_one_of(self.candidates, ["free"]), "candidates", self.candidates, expected)
        super()._check_params()

    def _check_room(self, source: Source, space: Space) -> None:
        """Accept more clusters than rows or sites."""

    def _metric(self) -> Metric:
        metric = super()._metric()
        return replace(metric, is_rectangular=metric.is_precomputed)

    def _numbering(self, starts: Starts, centers: Matrix, is_used: Mask) -> Indices:
        n_fixed = len(starts.problem.fixed)
        others = n_fixed + np.argsort(centers[n_fixed:])
        return np.append(np.arange(n_fixed), others[is_used[others]])

    def _cutoff(self) -> float:
        """Stay finite, so that a client that reaches no open site is above it."""
        return min(super()._cutoff(), float(np.finfo(np.float64).max))

    def _warn_of_fewer(self, problem: Problem) -> None:
        """Give no warning."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = False
        tags.input_tags.sparse |= is_one_of(self.metric, ["precomputed"])
        return tags
