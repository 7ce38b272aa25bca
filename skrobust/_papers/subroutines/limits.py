"""Refuse a problem that is too large for a paper's method, and say what the limit is."""

from bisect import bisect_left
from collections.abc import Callable

from skrobust._model import Problem
from skrobust._model.geometry.sites import MAX_TABLE


def check_size(
    problem: Problem, method: str, fits: Callable[[int, int], bool] | None = None
) -> None:
    """Raise a ValueError unless the table of costs fits in memory, and its size suits the method.

    `fits` takes the numbers of rows and of sites. Free centres need at least a site on each row.
    """
    n_places, grows_with_rows = problem.geometry.n_places, problem.geometry.centers_fit_on_rows

    def handles(n_rows: int) -> bool:
        n_sites = n_rows if grows_with_rows else n_places
        return n_rows * n_sites <= MAX_TABLE and (fits is None or fits(n_rows, n_sites))

    if not handles(problem.n_rows):
        sites = "" if grows_with_rows else f" on {n_places:,} candidates"
        raise ValueError(
            f"{method} handles at most {largest(handles, problem.n_rows):,} rows{sites}, but X "
            f"has {problem.n_rows:,}. Use algorithm='auto', which has no such limit."
        )


def largest(holds: Callable[[int], bool], limit: int) -> int:
    """Return the largest number up to `limit` for which `holds` is true, or else zero."""
    return bisect_left(range(1, limit + 1), True, key=lambda number: not holds(number))
