"""Count the fields of the package's `Tuning` records, and measure what each of them does."""

import importlib
import pkgutil
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

import skrobust
from benchmarks.regression.results import Change, Result, measure


def constants(pattern: str) -> dict[str, tuple[ModuleType, str]]:
    """Return the module and the field of each constant whose dotted name matches a pattern."""
    found = {}
    for info in pkgutil.walk_packages(skrobust.__path__, "skrobust."):
        module = importlib.import_module(info.name)
        for field in fields(module.TUNING) if hasattr(module, "TUNING") else ():
            name = f"{info.name.removeprefix('skrobust.')}.{field.name}"
            if re.search(pattern, name):
                found[name] = module, field.name
    return found


class Recorder:
    """Stands in for a `Tuning` record, and notes which fields are read."""

    def __init__(self, record: Any) -> None:
        self._record = record
        self.read: set[str] = set()

    def __getattr__(self, field: str) -> Any:
        self.read.add(field)
        return getattr(self._record, field)


def scaled(value: Any, factor: float) -> Any:
    """Multiply a number, or all the numbers in a record. Whole numbers stay whole."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{key: scaled(each, factor) for key, each in vars(value).items()})
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return int(np.ceil(value * factor)) if isinstance(value, int) else value * factor


def sweep(folder: Path, pattern: str, cases: list[str], n_cases: int) -> Iterator[str]:
    """Halve and double each constant on the `n_cases` quickest cases that read it.

    Yield the change that is largest in size, of the cost, of the gap and of the time.
    """
    chosen = constants(pattern)
    readers: dict[str, list[Result]] = {name: [] for name in chosen}
    for case in cases:
        recorders = {module: Recorder(module.TUNING) for module, _ in chosen.values()}
        with ExitStack() as stack:
            for module, recorder in recorders.items():
                stack.enter_context(patch.object(module, "TUNING", recorder))
            result = measure(folder, case)
        for name, (module, field) in chosen.items():
            if field in recorders[module].read:
                readers[name].append(result)
    for name, (module, field) in chosen.items():
        quickest = sorted(readers[name], key=lambda result: result.cpu)[:n_cases]
        if not quickest:
            yield f"{name:<56} is read by no case"
        for factor in (0.5, 2.0) if quickest else ():
            value = scaled(getattr(module.TUNING, field), factor)
            with patch.object(module, "TUNING", replace(module.TUNING, **{field: value})):
                yield f"{name:<56} x{factor:<4g}{_effect(folder, quickest)}"


def _effect(folder: Path, before: list[Result]) -> str:
    try:
        changes = [Change.between(old, measure(folder, old.case)) for old in before]
    except (ArithmeticError, IndexError, ValueError) as error:
        return f"fails: {error!r}"
    costs, gaps, times = zip(*changes, strict=True)
    time = max(times, key=lambda ratio: abs(np.log(ratio)))
    return f"{Change(max(costs, key=abs), max(gaps, key=abs), time)}  on {len(before)} cases"
