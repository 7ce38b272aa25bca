"""Swap, move, close and open a few centres under size limits, on a table of all their costs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import issparse

from skrobust._kernels.transport import Transport
from skrobust._problem import Problem, SiteSpace
from skrobust._problem.assignment import finished
from skrobust._problem.euclidean import as_points
from skrobust._problem.sampling import draw
from skrobust._runtime import stop_if_cancelled
from skrobust._solvers.lloyd import LAST_STEP
from skrobust._solvers.search import Settings
from skrobust._typing import Centers, Floats, Indices

# A trial ends when this many steps like its last one would not catch up with the best solution.
HOPE = 6
# Candidates priced for each one that is tried.
CHOICE = 3
# A change must save this share of the cost, so that rounding decides nothing.
LEAST_GAIN = 1e-10
# The shares of trials that scatter neighbouring centres, and that swap a centre blindly.
SCATTER, BLIND = 0.5, 0.1


@dataclass(frozen=True)
class _State:
    """Centres and their exact assignment. The arrays end with the outliers, if there are any."""

    centers: Centers
    prices: Floats
    costs: Floats
    flows: Indices
    objective: float


class LimitedMoves:
    """Changes of one centre, each followed by exact assignments and moves of all the centres.

    Row j stands for `counts[j]` rows, which share its weight and may go to different clusters.
    """

    patience = 5

    def __init__(self, problem: Problem, settings: Settings, counts: Indices | None = None) -> None:
        self.problem, self.settings, space = problem, settings, problem.space
        self.counts = np.ones(problem.n_rows, dtype=np.intp) if counts is None else counts
        self.limits = problem.limits(int(self.counts.sum()))
        self.most = min(problem.n_clusters, self.limits.most)
        self.unit = (problem.weights / self.counts)[:, None]
        self.layouts: dict[int, tuple[Indices, Indices, Indices, Indices]] = {}
        if isinstance(space, SiteSpace):
            self.most = min(self.most, space.n_sites)
            self.table = np.multiply(space.table().T, self.unit, order="C")
            self.summed = np.empty((0, 0), dtype=np.intp)
        else:
            self.points = space.X if issparse(space.X) else as_points(space.X)

    @property
    def objective(self) -> float:
        return self.state.objective

    @property
    def centers(self) -> Centers:
        return self.state.centers.copy()

    def settle(self, centers: Centers) -> None:
        prices = np.zeros(len(centers) + (self.limits.budget > 0))
        self.state = self._descend(centers, prices, np.inf)

    def perturb(self, rng: np.random.Generator) -> None:
        while len(self.state.centers) > self.limits.fewest and self._close(rng):
            pass
        while len(self.state.centers) < self.most and self._open(rng, swap=False):
            pass
        for kind in rng.random(5 + len(self.state.centers) // 2):
            if kind < SCATTER + BLIND:
                self._shake(rng, scatter=kind < SCATTER)
            else:
                self._open(rng, swap=True)

    def _shake(self, rng: np.random.Generator, scatter: bool) -> None:
        """Try a few neighbouring centres on random rows of theirs, or any centre on any row.

        If there is room for another centre, it joins the neighbours every other time.
        """
        state, centers, prices = self.state, self.centers, self.state.prices
        first = draw(self.counts, 1, rng)
        if scatter:
            slots = np.argsort(state.costs[first[0], : len(centers)], kind="stable")
            slots = slots[: rng.integers(2, 5)]
            members = state.flows[:, slots].sum(axis=1)
            if len(centers) < self.most and rng.random() < 0.5:
                centers, prices = np.concatenate([centers[:1], centers]), np.append(0.0, prices)
                slots = np.append(0, slots + 1)
            rows = draw(members, len(slots), rng)
        else:
            slots, rows = rng.integers(len(centers), size=1), first
        centers[slots] = self.problem.space.at(rows)
        if centers.ndim == 2 or len(set(centers.tolist())) == len(centers):
            self._try(centers, prices)

    def _close(self, rng: np.random.Generator) -> bool:
        """Try to do without a centre that needs a price to reach the minimum size."""
        centers, prices = self.state.centers, self.state.prices
        needs = np.maximum(prices[: len(centers)], 0.0)
        if not needs.any():
            return False
        slot = draw((needs / needs.max()) ** 2, 1, rng)
        return self._try(np.delete(centers, slot, axis=0), np.delete(prices, slot))

    def _open(self, rng: np.random.Generator, swap: bool) -> bool:
        """Try a centre on a costly row, as one more or in place of one that is missed little."""
        state, space, n_centers = self.state, self.problem.space, len(self.state.centers)
        rows = draw((state.flows * state.costs).sum(axis=1), CHOICE, rng)
        if isinstance(space, SiteSpace):
            ranks = self.table[rows].argsort(axis=1, kind="stable")
            free = [sites[~np.isin(sites, state.centers, kind="table")] for sites in ranks]
            if len(free[0]) == 0:
                return False
            candidates = np.array([sites[0] for sites in free])
        else:
            candidates = space.at(rows)

        values = state.costs - state.prices
        labels, paid = values.argmin(axis=1), values.min(axis=1)
        prices = np.append(state.prices[:n_centers], 0.0)[labels[rows]]
        offers = self._costs(candidates) - prices
        best = np.argmax(self.counts @ np.maximum(paid[:, None] - offers, 0.0))
        slot = n_centers
        if swap:
            values[np.arange(len(values)), labels] = offers[:, best]
            rises = self.counts * (values.min(axis=1) - np.minimum(paid, offers[:, best]))
            losses = np.bincount(labels, rises, n_centers)[:n_centers]
            slot = int(np.argmin(losses * rng.lognormal(size=n_centers)))
        return self._try(
            np.concatenate(
                [state.centers[:slot], candidates[[best]], state.centers[slot + swap :]]
            ),
            np.concatenate([state.prices[:slot], prices[[best]], state.prices[slot + swap :]]),
        )

    def _try(self, centers: Centers, prices: Floats) -> bool:
        found = self._descend(centers, prices, self.objective)
        if found.objective >= self.objective * (1 - LEAST_GAIN):
            return False
        self.state = found
        return True

    def _descend(self, centers: Centers, prices: Floats, target: float) -> _State:
        state = self._assign(centers, prices)
        for _ in range(self.settings.max_iter):
            stop_if_cancelled()
            centers = self._best_centers(state.flows[:, : len(centers)])
            if np.array_equal(centers, state.centers):
                break
            moved = self._assign(centers, state.prices)
            gain = state.objective - moved.objective
            if gain > 0:
                state = moved
            least = max(LAST_STEP * self.settings.tol, LEAST_GAIN) * state.objective
            if gain <= least or state.objective - HOPE * gain > target:
                break
        return state

    def _costs(self, centers: Centers) -> Floats:
        """Return what one of the rows that each row stands for costs at each centre."""
        if isinstance(self.problem.space, SiteSpace):
            return self.table.take(centers, axis=1)
        return np.multiply(self.problem.space.costs(centers).T, self.unit, order="C")

    def _assign(self, centers: Centers, prices: Floats) -> _State:
        costs, n_rows, width = self._costs(centers), len(self.counts), len(prices)
        if self.limits.budget > 0:
            costs = np.concatenate([costs, np.zeros((n_rows, 1))], axis=1)
        if width not in self.layouts:
            arcs = np.arange(n_rows + 1) * width, np.tile(np.arange(width), n_rows)
            self.layouts[width] = *arcs, *self.limits.sizes(len(centers))
        starts, targets, lower, upper = self.layouts[width]
        flat = costs.ravel()
        transport = finished(Transport(starts, targets, flat, self.counts, lower, upper, prices))
        flows, objective = transport.flows, float(transport.flows @ flat)
        return _State(centers, transport.prices, costs, flows.reshape(costs.shape), objective)

    def _best_centers(self, flows: Indices) -> Centers:
        if not isinstance(self.problem.space, SiteSpace):
            masses = flows * self.unit
            return np.ascontiguousarray(masses.T @ self.points / masses.sum(axis=0)[:, None])
        if flows.shape == self.summed.shape and self.table.size > 2**16:
            changed = np.flatnonzero((flows != self.summed).any(axis=1))
            self.totals += (flows[changed] - self.summed[changed]).T @ self.table[changed]
        else:
            self.totals: Floats = flows.T.astype(np.float64) @ self.table
        self.summed = flows
        sites = self.totals.argmin(axis=1)
        if len(set(sites.tolist())) < len(sites):
            return linear_sum_assignment(self.totals)[1]
        return sites
