"""Time calls, measure costs, and write results into the manual."""

import csv
import platform
import re
import subprocess
import textwrap
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin_min

import skrobust
from skrobust._typing import Floats, Matrix

Result = TypeVar("Result")
MANUAL = Path(__file__).parent.parent / "doc"


@dataclass
class Table:
    """A result. Each row maps headings to their cells, and a page of the manual has its `name`."""

    name: str
    rows: list[dict[str, str]]

    def __str__(self) -> str:
        """Return the table in reStructuredText, which is also easy to read as it is."""
        lines = [list(map(_escaped, row)) for row in (self.rows[0], *map(dict.values, self.rows))]
        rule = ["=" * max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(map(str.ljust, line, map(len, rule))).rstrip()
            for line in (rule, lines[0], rule, *lines[1:], rule)
        )

    def save(self, caption: str, manual: Path = MANUAL) -> None:
        """Replace the `table` directive of this name, in whichever page has it.

        The cells stand in the page itself, since repositories' web pages follow no `:file:`.
        """
        old = re.compile(rf"^\.\. table::.*\n   :name: {self.name}\n(\n(   .*\n)+)?", re.MULTILINE)
        body = textwrap.indent(str(self), "   ")
        new = f".. table:: {caption}\n   :name: {self.name}\n\n{body}\n"
        for page in manual.rglob("*.rst"):
            text = page.read_text(encoding="utf-8")
            if found := old.search(text):
                page.write_text(text.replace(found[0], new), encoding="utf-8")
                return
        raise LookupError(f"No page of the manual has a table named {self.name}.")


class PictureData(Table):
    """A result that the manual shows as a picture, which doc/images draws from a CSV file."""

    def save(self, caption: str, manual: Path = MANUAL) -> None:
        with (manual / "images" / f"{self.name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, self.rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows)


class Details(Table):
    """A result that is only printed, since the manual has a summary of it or no room for it."""

    def save(self, caption: str, manual: Path = MANUAL) -> None:
        pass


def _escaped(cell: str) -> str:
    return re.sub(r"[*|]|_\b", r"\\\g<0>", cell) or "\N{EN DASH}"


def machine() -> str:
    """Describe the processor, and how many of its cores this process may use."""
    details = Path("/proc/cpuinfo")
    found = details.exists() and re.search(r"model name\s*: (.*)", details.read_text())
    name, n_cores = found[1] if found else platform.processor(), joblib.cpu_count()
    return f"{n_cores} core{'s' * (n_cores > 1)} of {name}"


def version() -> str:
    """Name the commit that is measured, if git knows it."""
    try:
        command = ["git", "rev-parse", "--short", "HEAD"]
        return f"commit {subprocess.check_output(command, cwd=MANUAL, text=True).strip()}"
    except (OSError, subprocess.CalledProcessError):
        return f"version {skrobust.__version__}"


def shape(X: Matrix) -> str:
    return "{:,} × {:,}".format(*X.shape)


def median_and_worst(values: Any, form: str) -> str:
    return f"{np.median(values):z{form}} ({np.max(values):z{form}})"


def timed(function: Callable[..., Result], *args: Any, **kwargs: Any) -> tuple[Result, float]:
    """Return what the call returns, and the seconds that it took."""
    started = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - started


def fitted(model: Any, X: Any, **arguments: Any) -> tuple[Any, float]:
    """Return a seeded fit of a copy of the model, which may miss its target, and its seconds."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return timed(clone(model).set_params(random_state=0).fit, X, **arguments)


def row_costs(X: Matrix, centers: Matrix) -> Floats:
    """Return each row's squared distance to its nearest centre, by scikit-learn and in float64."""
    return pairwise_distances_argmin_min(X.astype(np.float64), centers.astype(np.float64))[1] ** 2
