"""The moves of the search for free centres on a coreset."""

from dataclasses import dataclass

import numpy as np

from skrobust._coresets.means import Coreset
from skrobust._kernels.search.regions import Clustering
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.sampling import draw
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._search.iterated import Settings
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Clusters around each end of a swap that take part in its descent. Others hardly move.
    reach: int = 8
    # The share of swaps that close the centre of the new centre's own cluster, not a cheap one.
    own_share: float = 0.2
    # Multiply-adds in one call of the kernel, which Ctrl-C cannot interrupt.
    call_work: int = 2**31
    # A round has more trials with more centres, and then says more about the next. So by default
    # the rounds that may fail in a row are `patience_centers` over k, up to the most.
    patience_centers: int = 800
    max_patience: int = 8
    # Centres. With more, a round must by default gain the square of the ratio times `tol`, since
    # the cost is by then far below that of any restarts and each round takes long.
    many_centers: int = 100


TUNING = Tuning()


class SwapMoves:
    """Swaps of a centre for a row, each followed by a descent on the clusters around it."""

    def __init__(self, coreset: Coreset, settings: Settings) -> None:
        problem = coreset.problem
        self.problem, self.variances, self.settings = problem, coreset.variances, settings
        self.points = as_points(problem.geometry.X)
        self.n_centers = min(problem.n_clusters, problem.n_rows)
        self.patience = int(
            np.clip(TUNING.patience_centers // self.n_centers, 1, TUNING.max_patience)
        )
        if self.n_centers == 1 and not problem.can_drop:
            self.patience = 0
        terms = problem.weights, problem.penalties, self.variances, problem.budget
        self.clustering = Clustering(self.points, *terms, self.n_centers)
        affordable = TUNING.call_work // (self.points.size * self.n_centers)
        self.passes = min(max(affordable, 2), settings.max_iter)

    @property
    def objective(self) -> float:
        return self.clustering.objective

    @property
    def centers(self) -> Floats:
        return self.clustering.centers

    def descend(self, centers: Floats) -> None:
        self.clustering.place(centers)
        for _ in range(self.settings.max_iter // self.passes + 2):
            stop_if_cancelled()
            if out_of_time() or not self.clustering.descend_all(self.passes):
                break

    def perturb(self, rng: np.random.Generator) -> None:
        n_trials, changed = 6 + self.n_centers // 2, False
        for batch in chunks(n_trials, int(np.clip(self.n_centers // 4, 64, 1024))):
            if out_of_time():
                return
            for slot, row in self._propose(batch.stop - batch.start, rng):
                stop_if_cancelled()
                changed |= self.clustering.try_swap(
                    slot, self.points[row], TUNING.reach, self.settings.max_iter
                )
        if changed:
            self.clustering.descend_all(min(self.passes, 3))

    def _propose(self, count: int, rng: np.random.Generator) -> list[tuple[int, int]]:
        """Draw rows by cost, and pair each with a centre to close."""
        problem, (labels, costs) = self.problem, self.clustering.assignment
        scores = problem.weights * np.maximum(problem.capped(costs) - self.variances, 0.0)
        rows = draw(scores, count, rng)
        losses = self.clustering.removal_losses(self.points[rows])
        losses *= rng.lognormal(sigma=0.5, size=losses.shape)  # or the same would always be closed
        losses[np.arange(count), labels[rows]] = np.inf
        slots = np.where(rng.random(count) < TUNING.own_share, labels[rows], losses.argmin(axis=1))
        return list(zip(slots.tolist(), rows.tolist(), strict=True))
