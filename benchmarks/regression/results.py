"""Measure the cases, and compare two runs."""

import csv
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.regression.cases import CASES

# Seconds that are added to both of two times before they are divided, so that the jitter of a very
# short fit does not pass for a change.
JITTER = 0.05


class Result(NamedTuple):
    case: str
    method: str
    cost: float
    gap: float
    cpu: float
    wall: float

    def __str__(self) -> str:
        return (
            f"{self.case:<18} {self.method:<17} cost {self.cost:<12.7g} gap {self.gap:8.3%} "
            f"{self.cpu:6.2f} s"
        )


class Change(NamedTuple):
    """The cost's rise in percent, the gap's in points, and the ratio of the CPU times."""

    cost: float
    gap: float
    cpu: float

    @classmethod
    def between(cls, old: Result, new: Result) -> "Change":
        cpu = (new.cpu + JITTER) / (old.cpu + JITTER)
        return cls(100 * (new.cost / old.cost - 1), 100 * (new.gap - old.gap), cpu)

    def __str__(self) -> str:
        return f"cost {self.cost:+7.3f}%  gap {self.gap:+7.3f} points  time {self.cpu:5.2f}x"


def matching(pattern: str) -> list[str]:
    """Return the cases whose names match a regular expression."""
    return [name for name in CASES if re.search(pattern, name)]


def measure(folder: Path, name: str) -> Result:
    fit = CASES[name].ready(folder)
    cpu, wall = time.process_time(), time.perf_counter()
    model = fit()
    figures = model.bound_method_, float(model.objective_), float(model.optimality_gap_)
    return Result(name, *figures, time.process_time() - cpu, time.perf_counter() - wall)


def write(path: Path, results: list[Result]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([Result._fields, *results])


def read(path: Path) -> dict[str, Result]:
    with path.open(newline="") as file:
        _, *lines = csv.reader(file)
    return {name: Result(name, method, *map(float, rest)) for name, method, *rest in lines}


def comparison(old: dict[str, Result], new: dict[str, Result]) -> Iterator[str]:
    """Yield a line for each case of both runs, and then the median and the worst changes."""
    changes = {name: Change.between(old[name], new[name]) for name in new if name in old}
    if not changes:
        raise ValueError("The two runs have no case in common.")
    for name, change in changes.items():
        gaps = f"{old[name].gap:8.3%} {old[name].method} -> {new[name].gap:.3%} {new[name].method}"
        yield f"{name:<18} {change}  {gaps}"
    names, table = list(changes), np.array(list(changes.values()))
    yield f"{'median':<18} {Change(*np.median(table, axis=0))}"
    worst = ", ".join(names[row] for row in table.argmax(axis=0))
    yield f"{'worst':<18} {Change(*table.max(axis=0))}  {worst}"
