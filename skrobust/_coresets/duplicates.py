"""Merge equal rows where that is worth the time."""

import numpy as np

from skrobust._coresets import sizing
from skrobust._model import Problem
from skrobust._model.reductions import DistinctRows


def without_many_duplicates(problem: Problem) -> DistinctRows | None:
    """Merge equal rows if a sample shows that a tenth of them repeat. It is quick on any size."""
    n_probes = 2 * sizing.SAMPLE.least
    rows = np.unique(np.random.default_rng(0).integers(problem.n_rows, size=n_probes))
    found = problem.geometry.take(rows).equal_rows()
    # A sample of a share s of the rows shows about a share s of their repeats.
    if found is None or len(rows) - len(found[0]) <= 0.1 * len(rows) ** 2 / problem.n_rows:
        return None
    return DistinctRows.of(problem)
