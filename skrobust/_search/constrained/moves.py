"""Swap, move, close and open a few centres under limits, on a table of all their costs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skrobust._assign.sizes import size_ranges
from skrobust._assign.transport import finished
from skrobust._kernels.model.transport import Transport
from skrobust._model import Limits, Problem
from skrobust._model.sampling import draw
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._search.alternation import descend
from skrobust._search.iterated import Settings
from skrobust._typing import Centers, Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The shares of trials that scatter neighbouring centres, and that swap a centre blindly.
    # Under tight limits these escape optima that no priced swap does.
    scatter_share: float = 0.5
    blind_share: float = 0.1


TUNING = Tuning()
# A change must save this share of the cost, so that rounding decides nothing.
LEAST_GAIN = 1e-10


@dataclass(frozen=True)
class State:
    """Centres and their exact assignment. The arrays end with the outliers, if there are any."""

    centers: Centers
    multipliers: Floats
    costs: Floats
    flows: Indices
    objective: float
    n_iter: int = 1


class Moves:
    """Changes of one centre, each followed by exact assignments and moves of all the centres.

    Row j of `problem` stands for `counts[j]` of the rows that `limits` are about. Those share its
    weight, and may go to different clusters. Fixed centres never move, but they close and open like
    the others.
    """

    # The units in `counts` for a unit of demand.
    scale = 1.0

    def __init__(
        self, problem: Problem, settings: Settings, limits: Limits, counts: Indices
    ) -> None:
        self.problem, self.settings, self.limits, self.counts = problem, settings, limits, counts
        self.fewest, self.most = limits.center_range(len(limits.demands))
        self.table = problem.geometry.tabulated(problem.weights / counts)
        self.layouts: dict[int, tuple[Indices, Indices, Indices, Indices]] = {}

    def rounds(self, centers: Centers, rng: np.random.Generator) -> Iterator[State]:
        """Yield the end of a descent from the centres, and then the best after each round."""
        self.state = self._first(centers, np.zeros(len(self._ranges(len(centers))[0])))
        while True:
            yield self.state
            self._perturb(rng)

    def _first(self, centers: Centers, multipliers: Floats) -> State:
        return self._descend(centers, multipliers, np.inf)

    def _ranges(self, n_centers: int) -> tuple[Indices, Indices]:
        """Return the least and the most units of each cluster, and of the outliers if any."""
        return size_ranges(self.limits, len(self.limits.demands), n_centers)

    def _perturb(self, rng: np.random.Generator) -> None:
        while len(self.state.centers) > self.fewest and self._close(rng):
            pass
        while self._has_room() and self._open(rng, swap=False):
            pass
        self._exchange_fixed()
        for kind in rng.random(5 + len(self.state.centers) // 2):
            if kind < TUNING.scatter_share + TUNING.blind_share:
                self._shake(rng, scatter=kind < TUNING.scatter_share)
            else:
                self._open(rng, swap=True)
            if len(self.problem.fixed) > 0:
                self._rebuild(rng)

    def _has_room(self) -> bool:
        centers, problem = self.state.centers, self.problem
        return len(centers) < self.most and problem.fixed.n_open(centers) < problem.n_clusters

    def _exchange_fixed(self) -> None:
        """Try each fixed centre that is closed: as one more, or else in place of another."""
        for center in self.problem.fixed.closed(self.state.centers):
            centers, multipliers = self.state.centers, self.state.multipliers
            opened = np.concatenate([center[None], centers]), np.append(0.0, multipliers)
            if len(centers) < self.most and self._try(*opened):
                continue
            for slot in range(1, len(centers) + 1):
                if self._try(np.delete(opened[0], slot, axis=0), np.delete(opened[1], slot)):
                    break

    def _rebuild(self, rng: np.random.Generator) -> None:
        """Replace a few neighbouring centres by some of the fixed ones near them, and new others.

        Under a minimum size, opening or closing a fixed centre often pays only if others move far.
        """
        state, problem, first = self.state, self.problem, draw(self.counts, 1, rng)[0]
        slots = np.argsort(state.costs[first, : len(state.centers)], kind="stable")
        slots = slots[: rng.integers(2, 5)]
        kept = np.delete(state.centers, slots, axis=0)
        closed, room = problem.fixed.closed(kept), self.most - len(kept)
        if len(closed) == 0:
            return
        near = np.argsort(self.table.costs(closed)[first], kind="stable")[: len(slots)]
        new = closed[near[rng.random(len(near)) < 0.5][:room]]
        n_others = min(room - len(new), problem.n_clusters - problem.fixed.n_open(kept), len(slots))
        if n_others > 0:
            rows = draw(state.flows[:, slots].sum(axis=1), n_others, rng)
            new = np.concatenate([new, problem.geometry.at(rows)])
        if len(new) + len(kept) >= self.fewest:
            multipliers = np.append(np.zeros(len(new)), np.delete(state.multipliers, slots))
            self._try(np.concatenate([new, kept]), multipliers)

    def _shake(self, rng: np.random.Generator, scatter: bool) -> None:
        """Try a few neighbouring centres on random rows of theirs, or any centre on any row.

        If there is room for another centre, it joins the neighbours every other time.
        """
        state, centers, multipliers = self.state, self.state.centers.copy(), self.state.multipliers
        first, is_fixed = draw(self.counts, 1, rng), self.problem.fixed.holds(centers)
        if scatter:
            slots = np.argsort(state.costs[first[0], : len(centers)], kind="stable")
            slots = slots[: rng.integers(2, 5)]
            members, slots = state.flows[:, slots].sum(axis=1), slots[~is_fixed[slots]]
            if self._has_room() and rng.random() < 0.5:
                centers = np.concatenate([centers[:1], centers])
                multipliers, slots = np.append(0.0, multipliers), np.append(0, slots + 1)
            rows = draw(members, len(slots), rng)
        else:
            slots, rows = rng.integers(len(centers), size=1), first
        if len(slots) > 0:
            centers[slots] = self.problem.geometry.at(rows)
            self._try(centers, multipliers)

    def _close(self, rng: np.random.Generator) -> bool:
        """Try to do without a centre that needs a multiplier to reach the minimum size."""
        centers, multipliers = self.state.centers, self.state.multipliers
        needs = np.maximum(multipliers[: len(centers)], 0.0)
        if not needs.any():
            return False
        slot = draw((needs / needs.max()) ** 2, 1, rng)
        return self._try(np.delete(centers, slot, axis=0), np.delete(multipliers, slot))

    def _open(self, rng: np.random.Generator, swap: bool) -> bool:
        """Try a centre on a costly row, as one more or in place of one that is missed little."""
        state, n_centers = self.state, len(self.state.centers)
        # As in greedy k-means++, a few candidates are priced for each one that is tried.
        rows = draw((state.flows * state.costs).sum(axis=1), 2 + int(np.log(n_centers)), rng)
        candidates = self.table.candidates(rows, state.centers)
        if len(candidates) == 0:
            return False

        values = state.costs - state.multipliers
        labels, paid = values.argmin(axis=1), values.min(axis=1)
        multipliers = np.append(state.multipliers[:n_centers], 0.0)[labels[rows]]
        offers = self.table.costs(candidates) - multipliers
        best = np.argmax(self.counts @ np.maximum(paid[:, None] - offers, 0.0))
        slot = n_centers
        if swap:
            values[np.arange(len(values)), labels] = offers[:, best]
            rises = self.counts * (values.min(axis=1) - np.minimum(paid, offers[:, best]))
            losses = np.bincount(labels, rises, n_centers)[:n_centers] * rng.lognormal(
                size=n_centers
            )
            slot = int(np.argmin(np.where(self.problem.fixed.holds(state.centers), np.inf, losses)))

        def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([old[:slot], new[[best]], old[slot + swap :]])

        return self._try(
            spliced(state.centers, candidates), spliced(state.multipliers, multipliers)
        )

    def _try(
        self,
        centers: Centers,
        multipliers: Floats,
        way: Callable[[Centers, Floats, float], State] | None = None,
    ) -> bool:
        """Descend from the centres if they may all be open, and keep a cheaper result."""
        if not self._may_open(centers) or out_of_time():
            return False
        found = (way or self._descend)(centers, multipliers, self.state.objective)
        if found.objective >= self.state.objective * (1 - LEAST_GAIN):
            return False
        self.state = found
        return True

    def _may_open(self, centers: Centers) -> bool:
        problem = self.problem
        is_repeated = len(problem.geometry.distinct(centers)) < len(centers)
        return not is_repeated and problem.fixed.n_open(centers) <= problem.n_clusters

    def _descend(self, centers: Centers, multipliers: Floats, target: float) -> State:
        return descend(self._assign(centers, multipliers), self._step, self.settings, target)

    def _step(self, state: State) -> State:
        stop_if_cancelled()
        centers = self._best_centers(state)
        is_same = np.array_equal(centers, state.centers)
        return state if is_same else self._assign(centers, state.multipliers)

    def _best_centers(self, state: State) -> Centers:
        centers, is_fixed = state.centers, self.problem.fixed.holds(state.centers)
        return self.table.best_centers(state.flows[:, : len(centers)], centers, is_fixed)

    def _assign(self, centers: Centers, multipliers: Floats) -> State:
        costs = self.table.costs(centers)
        if len(multipliers) > len(centers):
            costs = np.concatenate([costs, np.zeros((len(costs), 1))], axis=1)
        return self._transport(centers, costs, multipliers)

    def _transport(self, centers: Centers, costs: Floats, multipliers: Floats) -> State:
        n_rows, width = costs.shape
        if width not in self.layouts:
            arcs = np.arange(n_rows + 1) * width, np.tile(np.arange(width), n_rows)
            self.layouts[width] = *arcs, *self._ranges(len(centers))
        starts, targets, lower, upper = self.layouts[width]
        flat = costs.ravel()
        transport = Transport(starts, targets, flat, self.counts, lower, upper, multipliers)
        flows = finished(transport).flows
        objective = float(flows @ flat)
        return State(centers, transport.prices, costs, flows.reshape(costs.shape), objective)
