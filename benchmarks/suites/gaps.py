"""The proven gap on large real data: by default, and with a target and a minute to reach it."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from benchmarks.data import REAL_SETS, jittered
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMeans, PrimalDualKMeans, PrimalDualKMedian
from skrobust._typing import Matrix


def cases(folder: Path) -> Iterator[tuple[str, Matrix, Any]]:
    def read(name: str) -> Matrix:
        return REAL_SETS[name][0](folder)

    plane = jittered(read("usa13509"), 100_000, 0.03)
    donors = np.random.default_rng(0).permutation(read("donors"))[:100_000]
    equal_sizes = LowerBoundedKMeans(50, min_cluster_size=1600, max_cluster_size=1600)
    yield from (("pixels", read("pixels"), PrimalDualKMeans(k)) for k in (64, 256))
    yield "usa13509", read("usa13509"), PrimalDualKMeans(500)
    yield "100,000 in a plane", plane, PrimalDualKMeans(1000)
    yield "80,000 in a plane, equal sizes", plane[:80_000], equal_sizes
    yield "clinc150", read("clinc150"), PrimalDualKMeans(150)
    for name in ("pendigit", "campaign", "mnist", "donors"):
        yield from ((name, read(name), PrimalDualKMeans(k)) for k in (10, 25))
    yield "100,000 in a plane, k-median", plane, PrimalDualKMedian(100)
    yield "pendigit, k-median", read("pendigit"), PrimalDualKMedian(25)
    yield "clinc150, cosine k-median", read("clinc150"), PrimalDualKMedian(150, metric="cosine")
    yield "100,000 of donors, k-median", donors, PrimalDualKMedian(20)


def run(folder: Path) -> Iterator[Table]:
    rows = []
    for name, X, model in cases(folder):
        seconds = timed(model.set_params(random_state=0).fit, X)[1]
        row = {"data": name, "k": str(model.n_clusters), "gap": f"{model.optimality_gap_:.1%}"}
        row["seconds"] = f"{seconds:.1f}"
        if model.optimality_gap_ > 0.01:  # or else the target changes nothing
            model = clone(model).set_params(target_gap=0.01, time_limit=60)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                seconds = timed(model.fit, X)[1]
        row |= {"gap, going on": f"{model.optimality_gap_:.1%}"}
        rows.append(row | {"seconds, going on": f"{seconds:.1f}", "by": model.bound_method_})
        print(*rows[-1].values(), sep="  ", flush=True)
    yield Table("gaps", rows)
