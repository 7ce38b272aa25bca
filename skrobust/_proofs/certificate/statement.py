"""State the problem of a claim in the words of the estimators' parameters."""

import copy
from typing import Any

import numpy as np

from skrobust._model import Trait
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.stored_limits import stored_limits

# The parameter that sets each field of a constraint. A field that is not here keeps its own name.
PARAMETERS = {
    "penalties": "penalty",
    "min_size": "min_cluster_size",
    "max_size": "max_cluster_size",
    "demands": "sample_demand",
    "opening_costs": "opening_cost",
    "min_loads": "min_load",
    "max_loads": "capacity",
}
# Where a family of estimators has other words for a field.
LOWER_BOUNDED = PARAMETERS | {"min_loads": "min_cluster_size", "max_loads": "max_cluster_size"}


def statement(claim: Claim) -> dict[str, Any]:
    """Return the dict that `Certificate.problem` describes. It shares no array with the claim."""
    space, metric, constraints = claim.space, claim.space.metric, {}
    kind, fields = stored_limits(claim.constraint)
    names = PARAMETERS if kind == "facilities" else LOWER_BOUNDED
    for name, stored in fields.items():
        value = _short(stored)
        if not (value is None or (isinstance(value, float) and value == np.inf)):
            constraints[names.get(name, name)] = value
    if space.fixed is not None:
        constraints["fixed_centers"] = space.fixed
    if metric.max_distance is not None:
        constraints["max_distance"] = metric.max_distance
    objective = "k-means" if metric.squared else "k-median"
    if claim.constraint.is_minimax:
        objective, kind = kind, "budget"
    sites = "data" if space.sites is None else space.sites
    terms = {
        "n_clusters": claim.n_clusters,
        "max_centers": claim.max_centers,
        "objective": objective,
        "metric": metric.name,
        "metric_params": dict(metric.params),
        "candidates": "free" if space.is_free else sites,
        "n_samples": len(claim.weights),
        "sample_weight": _short(claim.weights),
        "constraint_kind": kind if claim.constraint.traits & ~Trait.MINIMAX else None,
        "constraints": constraints,
    }
    # A callable metric need not allow a copy.
    return copy.deepcopy(terms, {id(metric.name): metric.name})


def _short(value: Any) -> Any:
    """Return one number for an array whose entries are all equal."""
    is_constant = isinstance(value, np.ndarray) and value.size > 0 and value.min() == value.max()
    return value.flat[0].item() if is_constant else value
