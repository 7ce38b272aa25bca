"""Default fits of k-median against published values and FasterPAM."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.data import p_median_problems
from benchmarks.peers import fasterpam
from benchmarks.tables import Table, fitted, median_and_worst, timed
from skrobust import PrimalDualKMedian

# A cost that is less than this share above the published one counts as equal to it.
EQUAL = 1e-6


def summary(data: str, method: str, results: list[tuple[float, float, float]]) -> dict[str, str]:
    """Sum up costs and bounds, both over the published value, and seconds."""
    costs, bounds, times = np.transpose(results)
    return {
        "data": data,
        "method": method,
        "reached": f"{np.sum(costs < 1 + EQUAL)} of {len(costs)}",
        "excess": median_and_worst(costs - 1, ".2%"),
        "least bound": f"{bounds.min():.3f}" if bounds.any() else "",
        "seconds": median_and_worst(times, ".2f"),
    }


def published(folder: Path) -> Iterator[Table]:
    rows = []
    for data, names in [("OR-Library", ["pmed"]), ("TSPLIB", ["fl1400", "pcb3038"])]:
        ours, once, repeated = [], [], []
        problems = itertools.chain(*(p_median_problems(folder, name) for name in names))
        for (_, k, value), distances in problems:
            model, seconds = fitted(PrimalDualKMedian(k, metric="precomputed"), distances)
            ours.append((model.objective_ / value, model.lp_lower_bound_ / value, seconds))
            for results, allowed in [(once, 0.0), (repeated, seconds)]:
                medoids, taken = timed(fasterpam, distances, k, allowed)
                results.append((distances[medoids].min(axis=0).sum() / value, 0.0, taken))
        rows += [
            summary(data, "skrobust", ours),
            summary(data, "FasterPAM, one start", once),
            summary(data, "FasterPAM, for as long", repeated),
        ]
    yield Table("kmedian", rows)


STEPS = [published]
