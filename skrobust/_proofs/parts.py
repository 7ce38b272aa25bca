"""Small parts of the rows, whose optima bound that of the whole.

A row may stand in several parts, which then share its weight equally. That keeps each part
representative of the whole. If a far row stood in one part only, that part would give it a centre
of its own, and its cost would be lost to the bound.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from skrobust._model import Limits, Problem
from skrobust._proofs.proof import Proof, check_shape, price_bound
from skrobust._runtime import chunks, stop_if_cancelled, task_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tuning:
    # Tasks. Batches of parts are made small enough to give at least this many, so that several
    # workers can share them.
    min_tasks: int = 8


TUNING = Tuning()


class Priced(NamedTuple):
    """Prices of a problem's rows, and the most that its clusters gain together at them."""

    prices: Floats
    gain: float


class PricedProof(Proof):
    """A proof that comes down to the formula on prices, so that it can also serve a part."""

    @abstractmethod
    def priced(self, problem: Problem) -> Priced:
        """Return the prices, and a limit on the gain that holds whatever the duals are."""

    def value(self, problem: Problem) -> float:
        return price_bound(problem, *self.priced(problem))


@dataclass(frozen=True, eq=False)
class Batch:
    """Some parts of `whole`, each copied when it is needed. Only those parts are pickled."""

    whole: Problem
    rows: list[Indices]

    def __iter__(self) -> Iterator[Problem]:
        for rows in self.rows:
            stop_if_cancelled()
            yield self.whole.take(rows)

    def __reduce__(self) -> tuple:
        return list, (list(self),)


@dataclass(frozen=True, eq=False)
class Parts:
    """The rows of each part, out of `n_rows`. Any lists of rows give a valid bound."""

    rows: list[Indices]
    n_rows: int

    def check(self, problem: Problem) -> None:
        """Raise a ValueError unless there are parts, and each is a list of the problem's rows."""
        if self.n_rows != problem.n_rows or not self.rows:
            raise ValueError("The parts belong to another problem.")
        for rows in self.rows:
            if rows.ndim != 1 or rows.size == 0 or rows.min() < 0 or rows.max() >= self.n_rows:
                raise ValueError("A part is not a list of the problem's rows.")

    def problems(self, problem: Problem) -> Batch:
        """Return each part with its share of the weights, all centres, and no limits or budget."""
        self.check(problem)
        shares = problem.weights / self._copies()
        whole = Problem(problem.geometry, problem.most_clusters, shares, Limits(problem.penalties))
        return Batch(whole, self.rows)

    def tasks(self, problem: Problem, size: int, *extras: list) -> list[tuple]:
        """Cut `problems` and each of `extras` into the same batches, of at most `size`."""
        whole = self.problems(problem).whole
        if any(len(extra) != len(self.rows) for extra in extras):
            raise ValueError("There must be duals for each part.")
        return [
            (Batch(whole, self.rows[batch]), *(extra[batch] for extra in extras))
            for batch in chunks(len(self.rows), min(size, len(self.rows) // TUNING.min_tasks))
        ]

    def map(
        self, function: Callable[..., Result], problem: Problem, per_task: int, *extras: list
    ) -> list[Result]:
        """Call `function` on each of `problems` and its items of `extras`, in joblib tasks."""
        found = task_map(partial(_apply, function), self.tasks(problem, per_task, *extras))
        return [result for results in found for result in results]

    def average(self, prices: list[Floats]) -> Floats:
        """Return each row's mean price over its parts.

        At these prices, clusters gain at most the sum of what they can gain in each part.
        """
        for rows, own in zip(self.rows, prices, strict=True):
            check_shape(own, len(rows))
        sums = np.bincount(np.concatenate(self.rows), np.concatenate(prices), self.n_rows)
        return sums / self._copies()

    def joined(self, found: list[Priced]) -> Priced:
        """Return the prices and the gain of the whole, from those of each part."""
        return Priced(self.average([one.prices for one in found]), sum(one.gain for one in found))

    def _copies(self) -> Indices:
        return np.maximum(np.bincount(np.concatenate(self.rows), minlength=self.n_rows), 1)


def _apply(function: Callable[..., Result], task: tuple) -> list[Result]:
    return [function(*arguments) for arguments in zip(*task, strict=True)]
