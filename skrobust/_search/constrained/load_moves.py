"""The moves of a few centres under limits on loads, on a table of all their costs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign.knapsack import solver as knapsack
from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.transport import Table
from skrobust._model import Limits, Problem, Solution
from skrobust._search.alternation import descend
from skrobust._search.constrained.moves import LEAST_GAIN, Moves, State
from skrobust._search.iterated import Settings
from skrobust._typing import Centers, Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Units that a row of average demand has, where rows may be split.
    units_per_row: int = 1024
    # Rows of an average cluster up to which single rows matter to where the centres stand. Trials
    # split rows only if a cluster has room for more of the largest than this.
    small_cluster: int = 8


TUNING = Tuning()


def may_split_rows(problem: Problem) -> bool:
    demands = problem.limits.demands
    return bool(demands.max() * TUNING.small_cluster * problem.n_clusters <= demands.sum())


class SplitMoves(Moves):
    """The moves under size limits, with each row split into units of demand.

    Row j of `problem` stands for `n_merged[j]` of the rows that `limits` are about. The outlier
    budget counts those, so it is relaxed: dropping one has a price that about uses the budget up.
    """

    def __init__(
        self, problem: Problem, settings: Settings, limits: Limits, n_merged: Indices
    ) -> None:
        demands = problem.limits.demands
        mean = float(demands.mean()) or 1.0
        counts = np.rint(demands / mean * TUNING.units_per_row).astype(np.intp).clip(min=1)
        super().__init__(problem, settings, limits, counts)
        self.n_merged = n_merged
        self.scale = counts.sum() / (mean * len(counts))

    def _ranges(self, n_centers: int) -> tuple[Indices, Indices]:
        """Return the limits in whole units of demand, rounded outwards."""
        limits, n_units = self.limits, self.counts.sum()
        lower, upper = (
            self.scale * np.resize(side, n_centers) for side in (limits.min_loads, limits.max_loads)
        )
        lower, upper = np.maximum(np.floor(lower) - 1, 0), np.ceil(np.minimum(upper, n_units)) + 1
        if limits.budget > 0:
            dropped = np.ceil((limits.demands.sum() - limits.least_served) * self.scale)
            lower, upper = (
                np.append(lower, 0),
                np.append(upper, max(dropped, n_units - upper.sum(), 1)),
            )
        return lower.astype(np.intp), upper.astype(np.intp)

    def _perturb(self, rng: np.random.Generator) -> None:
        super()._perturb(rng)
        if self.limits.per == "center":
            for _ in range(len(self.state.centers) - len(self.problem.fixed)):
                self._exchange_limits(rng)

    def _exchange_limits(self, rng: np.random.Generator) -> None:
        """Try a cycle of two or three centres, each with the limits of the next."""
        centers, limits = self.state.centers.copy(), self.limits
        slots = rng.permutation(np.arange(len(self.problem.fixed), len(centers)))
        slots = slots[: rng.integers(2, 4)]
        if np.ptp(limits.min_loads[slots]) > 0 or len(set(limits.max_loads[slots])) > 1:
            centers[slots] = centers[np.roll(slots, 1)]
            self._try(centers, np.zeros_like(self.state.multipliers))

    def _may_open(self, centers: Centers) -> bool:
        return self.problem.allows_order(centers) and super()._may_open(centers)

    def _assign(self, centers: Centers, multipliers: Floats) -> State:
        costs, budget = self.table.costs(centers), self.limits.budget
        if budget == 0:
            return self._transport(centers, costs, multipliers)
        per_row = self.counts / self.n_merged
        paid = np.min(costs - multipliers[: len(centers)], axis=1) * per_row
        order = np.argsort(-paid, kind="stable")
        last = np.searchsorted(np.cumsum(self.n_merged[order]), budget, side="right")
        price = max(float(paid[order[last]]), 0.0)
        costs = np.column_stack([costs, price / per_row])
        state = self._transport(centers, costs, np.append(multipliers[: len(centers)], 0.0))
        return replace(state, objective=state.objective - price * budget)

    def _best_centers(self, state: State) -> Centers:
        """Lend each empty cluster one of the costliest rows, to which its centre then moves."""
        flows = state.flows[:, : len(state.centers)]
        if len(empty := np.flatnonzero(~flows.any(axis=0))) > 0:
            paid, flows = np.sum(flows * state.costs[:, : flows.shape[1]], axis=1), flows.copy()
            flows[np.resize(np.argsort(-paid, kind="stable"), len(empty)), empty] = 1
        return super()._best_centers(replace(state, flows=flows))


class WholeMoves(SplitMoves):
    """The same moves with whole rows. The cost with split rows rules out most trials early.

    They start from a feasible solution, so they never lack labels.
    """

    def __init__(self, problem: Problem, settings: Settings, start: Solution) -> None:
        super().__init__(problem, settings, problem.limits, np.ones(problem.n_rows, np.intp))
        self.start, self.n_trials = start, 0
        self.tried: set[Hashable] = set()

    def _first(self, centers: Centers, multipliers: Floats) -> State:
        """Descend from the solution that the moves were given, whose centres these must be."""
        labels = np.where(self.start.outliers, len(centers) + 1, self.start.labels)
        state = self._labelled(self._assign(centers, multipliers), labels, self.start.objective)
        return self._alternate(state, np.inf)

    def _perturb(self, rng: np.random.Generator) -> None:
        super()._perturb(rng)
        for _ in range(len(self.state.centers) + 2 if self._has_small_clusters() else 0):
            self._move_row(rng)

    def _move_row(self, rng: np.random.Generator) -> None:
        """Try the best centres after a row changes its cluster, alone or in exchange for another.

        A row of a small cluster pulls its centre so far that no assignment would move it.
        """
        state, labels = self.state, self.state.flows.argmax(axis=1)
        row = rng.integers(len(labels))
        others = np.argsort(state.costs[row], kind="stable")
        others = others[others != labels[row]]
        if len(others) == 0:
            return
        target = others[min(rng.geometric(0.7), len(others)) - 1]
        if rng.random() < 0.5 and len(members := np.flatnonzero(labels == target)) > 0:
            labels[rng.choice(members)] = labels[row]
        labels[row] = target
        centers = self._best_centers(self._labelled(state, labels, np.inf))
        self._try(centers, state.multipliers, self._descend_whole)

    def _descend_whole(self, centers: Centers, multipliers: Floats, target: float) -> State:
        return self._alternate(self._whole(self._assign(centers, multipliers), None), target)

    def _descend(self, centers: Centers, multipliers: Floats, target: float) -> State:
        # The best centres for split rows are a poor guide where a cluster has few rows. There
        # every other trial keeps its rows whole from the start.
        self.n_trials += 1
        if self.n_trials % 2 == 0 and self._has_small_clusters():
            return self._descend_whole(centers, multipliers, target)
        split = super()._descend(centers, multipliers, target)
        if split.objective >= target * (1 - LEAST_GAIN):
            return split
        return self._alternate(self._whole(split, None), target)

    def _has_small_clusters(self) -> bool:
        return self.problem.n_rows <= TUNING.small_cluster * len(self.state.centers)

    def _alternate(self, state: State, target: float) -> State:
        is_feasible = state.objective < np.inf
        return descend(state, self._whole_step, self.settings, target) if is_feasible else state

    def _whole_step(self, state: State) -> State:
        if (split := self._step(state)) is state:
            return state
        labels = state.flows.argmax(axis=1)
        return self._whole(split, labels + (labels == len(state.centers)), state.objective)

    def _whole(self, split: State, labels: Indices | None, cutoff: float = np.inf) -> State:
        """Return the state with whole rows at the same centres.

        It costs `inf` if no labels are found, or if an earlier trial came this way.
        """
        n_centers, places = len(split.centers), [center.tobytes() for center in split.centers]
        key = tuple(places if self.limits.per == "center" else sorted(places))
        if key in self.tried:
            return replace(split, objective=np.inf)
        self.tried.add(key)
        table = Table.of(split.costs[:, :n_centers].T * self.counts)
        is_tiny = 2 * len(self.counts) <= knapsack.TUNING.enumerated_rows
        found = knapsack.assign_loads(
            Instance(self.limits, n_centers, table),
            multipliers=split.multipliers * self.scale,
            labels=labels,
            depth="normal" if is_tiny else "quick",
            cutoff=cutoff,
        )
        if found.labels is None:
            return replace(split, objective=np.inf)
        return self._labelled(split, found.labels, found.cost)

    def _labelled(self, split: State, labels: Indices, objective: float) -> State:
        flows = np.zeros_like(split.flows)
        flows[np.arange(len(labels)), np.minimum(labels, len(split.centers))] = self.counts
        return replace(split, flows=flows, objective=objective)
