"""Tell whether merging equal rows is worth the time."""

import numpy as np

from skrobust._model import Problem


def has_many_duplicates(problem: Problem, n_probes: int = 2**14) -> bool:
    """Tell from a sample whether merging may leave much fewer rows. It is quick on any size."""
    rows = np.unique(np.random.default_rng(0).integers(problem.n_rows, size=n_probes))
    found = problem.geometry.take(rows).equal_rows()
    # A sample of a share s of the rows shows about a share s of their repeats.
    return found is not None and len(rows) - len(found[0]) > 0.1 * len(rows) ** 2 / problem.n_rows
