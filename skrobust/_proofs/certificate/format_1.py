"""Turn the state of a certificate of format 1 into today's records.

Its pickle names classes that have since moved or gone. Only their names and fields are read.
"""

from typing import Any

import numpy as np

from skrobust._proofs.certificate.records import to_record

# Each old class, with the kind of record that has the same fields, if there is one.
OLD_CLASSES = {
    "_certificate.Claim": None,
    "_problem.problem.Problem": None,
    "_problem.spaces.FreeSpace": None,
    "_problem.spaces.SiteSpace": None,
    "_problem.metric.Metric": "metric",
    "_bounds.selection.TrivialProof": "trivial",
    "_bounds.spectral.SpectralProof": "spectral",
    "_bounds.radius.RadiusProof": "radius",
    "_bounds.neighbors.NeighborsProof": "neighbors",
    "_bounds.continuous.ContinuousProof": "continuous",
    "_bounds.frame.Frame": "frame",
    "_bounds.semidefinite.SemidefiniteProof": "semidefinite",
    "_bounds.semidefinite.Duals": "duals",
    "_bounds.sites.SiteProof": "lp",
    "_bounds.own_rows.OwnRowsProof": "lp-parts",
    "_bounds.free_centers.FreeCentersProof": "free centers",
    "_bounds.parts.Parts": "parts",
}
_KINDS = {path.rpartition(".")[2]: kind for path, kind in OLD_CLASSES.items()}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an old certificate in today's format."""
    return {**state, "_claim": _claim(state["_claim"]), "_proof": _record(state["_proof"])}


def _record(old: Any) -> Any:
    if isinstance(old, list):
        return [_record(item) for item in old]
    if (kind := _KINDS.get(type(old).__name__)) is None:
        return to_record(old)
    fields = old._asdict() if kind == "duals" else vars(old)
    kept = {name: _record(value) for name, value in fields.items() if not name.startswith("_")}
    if kind == "radius":
        kept["labels"] = kept["labels"].astype(np.intp)
    return {"kind": kind, **kept}


def _claim(old: Any) -> dict[str, Any]:
    problem, sites = old.outline, getattr(old.outline.space, "sites", None)
    metric = {"kind": "metric", "name": "euclidean", "params": {}, "squared": True}
    space: dict[str, Any] = {"kind": "space", "metric": metric, "is_free": sites is None}
    space |= {"sites": None, "fixed": None, "columns": None}
    if sites is not None:
        space |= {
            "metric": _record(problem.space.metric),
            "sites": _record(problem.space.site_data),
        }
    constraint = {"kind": "budget", "penalties": problem.penalties, "n_outliers": problem.budget}
    if problem.counts_rows:
        limits = {"min_size": problem.min_size, "max_size": problem.max_size}
        constraint |= {"kind": "size limits", **limits}
    # The old format did not say how many centres were allowed. Only BicriteriaKMeans opened more
    # than k, on problems with no constraint, so there its default of 2k is taken.
    k, n_centers = problem.n_clusters, len(old.centers)
    is_plain = problem.budget == 0 and not problem.counts_rows and np.isinf(problem.penalties).all()
    is_bicriteria = is_plain and space["metric"]["squared"] and k < n_centers <= 2 * k
    weights = np.zeros(old.present.max() + 1)
    weights[old.present] = problem.weights
    return {
        "kind": "claim",
        "digest": old.digest,
        "is_sparse": old.is_sparse,
        "space": space,
        "weights": weights,
        "constraint": constraint,
        "n_clusters": k,
        "max_centers": n_centers if is_bicriteria else k,
        "centers": old.centers if sites is None else sites[old.centers],
        "labels": old.labels,
    }
