"""The proven gap on real data: by default, after a few seconds, and against time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.preprocessing import scale

from benchmarks.data import jittered, mixed, real, sample, tokens
from benchmarks.suites.streams import streamed
from benchmarks.tables import Details, PictureData, Table, fitted, shape, timed
from skrobust import (
    FacilityLocation,
    LowerBoundedKMeans,
    LowerBoundedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
)
from skrobust._runtime import recording
from skrobust._typing import Floats, Matrix

TARGET_GAP = 0.01
# The time limits of the table and of the picture, in seconds.
SHORT_LIMIT, LONG_LIMIT = 5, 60

Case = tuple[str, str, Matrix, Any]


def encoded_credit(folder: Path) -> Floats:
    """Return standardised numbers, in which a missing one is the mean, and one-hot categories."""
    X = mixed(folder, "credit")
    numbers = np.nan_to_num(scale(X.select_dtypes("number")))
    return np.hstack([numbers, pd.get_dummies(X.select_dtypes(exclude="number"), dtype=float)])


def narrow_tokens() -> Matrix:
    """Return 100,000 rows of 10 columns which, unlike those of donors, are distinct."""
    return sample(tokens()[:, :10], 100_000)


def with_limit(model: Any, seconds: float) -> Any:
    return clone(model).set_params(target_gap=TARGET_GAP, time_limit=seconds)


def hard_cases(folder: Path) -> Iterator[Case]:
    credit, donors = encoded_credit(folder), sample(real(folder, "donors"))
    yield "k-means", "credit", credit, PrimalDualKMeans(7)
    yield "k-means", "credit", credit, PrimalDualKMeans(8)
    yield "k-means", "donors", donors[:286_000], PrimalDualKMeans(20)
    yield "k-means", "clinc150", sample(real(folder, "clinc150"), 13_000), PrimalDualKMeans(500)
    yield "k-means", "pixels", real(folder, "pixels"), PrimalDualKMeans(256)
    campaign = real(folder, "campaign")  # its first columns alone have few distinct rows
    campaign = campaign[:, np.argsort([-len(set(own)) for own in campaign.T], kind="stable")[:26]]
    yield "Manhattan medoids", "campaign", campaign, PrimalDualKMedian(10, metric="manhattan")
    yield "medoids", "tokens", narrow_tokens(), PrimalDualKMedian(20)
    yield "medoids", "donors", donors, PrimalDualKMedian(20)
    yield "medoids", "patches", real(folder, "patches"), PrimalDualKMedian(20)
    pendigit, towns = real(folder, "pendigit"), real(folder, "usa13509")
    yield "geometric medians", "pendigit", pendigit, PrimalDualKMedian(25, candidates="free")
    sizes = len(towns) * np.arange(1, 11) / 55
    lower, upper = np.rint([0.98 * sizes, 1.02 * sizes]).astype(int)
    model = LowerBoundedKMeans(10, min_cluster_size=lower, max_cluster_size=upper)
    yield "unequal size limits", "towns", towns, model
    towns = jittered(towns, 50_000, 0.01)
    yield "capacities", "towns", towns, FacilityLocation(20, capacity=1.1 * len(towns) / 20)
    values = np.random.default_rng(0).standard_cauchy((6000, 1))
    limits = {"min_cluster_size": 2700, "max_cluster_size": 3600}
    model = LowerBoundedKMedian(2, metric="cityblock", **limits)
    yield "medoids with size limits", "Cauchy", np.hstack([values, values]), model


def hard(folder: Path) -> Iterator[Table]:
    def row(case: Case, gap: float, seconds: float, search: float, later: str) -> dict[str, str]:
        problem, name, X, model = case
        return {
            "problem": f"{problem}, k={model.n_clusters}",
            "data": f"{name}, {shape(X)}",
            "default gap": f"{gap:.1%}",
            "seconds": f"{seconds:.1f}",
            "with bound=None": f"{search:.2f}",
            f"gap in {SHORT_LIMIT} s": later,
        }

    rows = []
    for case in hard_cases(folder):
        X, model = case[2:]
        search = fitted(clone(model).set_params(bound=None), X)[1]
        default, seconds = fitted(model, X)
        later = fitted(with_limit(model, SHORT_LIMIT), X)[0].optimality_gap_
        rows.append(row(case, default.optimality_gap_, seconds, search, f"{later:.1%}"))

    X, model = sample(real(folder, "clinc150")), PrimalDualKMeans(150, random_state=0)
    search = timed(streamed, clone(model).set_params(bound=None), X)[1]
    seconds = timed(streamed, model, X)[1]
    rows.append(
        row(("partial_fit", "clinc150", X, model), model.optimality_gap_, seconds, search, "")
    )
    yield Table("gaps_hard", rows)


def steps(folder: Path) -> Iterator[Table]:
    """Look for jumps in the default gap, from one k or one number of rows to the next."""
    credit, campaign, rows = encoded_credit(folder), sample(real(folder, "campaign")), []
    sizes = np.geomspace(1000, len(campaign), 12).astype(int)
    sweeps = {
        "credit, by k": {k: (PrimalDualKMeans(k), credit) for k in range(2, 17)},
        "campaign, k=10, by rows": {n: (PrimalDualKMeans(10), campaign[:n]) for n in sizes},
    }
    for name, fits in sweeps.items():
        gaps = [100 * fitted(*fit)[0].optimality_gap_ for fit in fits.values()]
        rows.append({
            "fits": f"{name} from {min(fits):,} to {max(fits):,}",
            "largest step": f"{np.abs(np.diff(gaps)).max():.1f}",
            "gaps, %": " ".join(f"{gap:.0f}" for gap in gaps),
        })  # fmt: skip
    yield Details("gaps_steps", rows)


def curve(model: Any, X: Matrix) -> list[tuple[float, float]]:
    """Return the seconds and the gap of a default fit, and of each later step towards a target."""
    default, seconds = fitted(model, X)
    points = [(seconds, default.optimality_gap_)]
    with recording() as history:
        last, end = fitted(with_limit(model, LONG_LIMIT), X)
    for seconds, cost, bound in history:
        if bound is not None and (gap := 1 - bound / cost) < points[-1][1] - 1e-3:
            points.append((max(seconds, points[-1][0]), gap))
    return [*points, (max(end, points[-1][0]), last.optimality_gap_)]


def against_time(folder: Path) -> Iterator[Table]:
    counts = {"pendigit": 25, "campaign": 25, "donors": 20, "clinc150": 150, "pixels": 256}
    cases = [
        ("k-means", name, real(folder, name), PrimalDualKMeans(k)) for name, k in counts.items()
    ]
    cases.append(("medoids", "tokens", narrow_tokens(), PrimalDualKMedian(20)))
    rows, ends = [], []
    for problem, name, X, model in cases:
        title, points = f"{name}, {shape(X)}, {problem}, k = {model.n_clusters}", curve(model, X)
        rows += [{"data": title, "seconds": f"{at:.2f}", "gap": f"{gap:.4f}"} for at, gap in points]
        first, last = (f"{gap:.1%} at {at:.1f} s" for at, gap in (points[0], points[-1]))
        ends.append({"data": title, "default": first, "with a target": last})
    yield Details("gaps_ends", ends)
    yield PictureData("gaps", rows)


STEPS = [hard, steps, against_time]
