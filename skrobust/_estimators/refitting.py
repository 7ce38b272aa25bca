"""`warm_start`: where the last fit's centres stand among new rows, and which labels they keep."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from skrobust._reader import mixed
from skrobust._reader.arguments import Places, points
from skrobust._reader.tables import read_table
from skrobust._runtime import interruptibly, warn
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Refit:
    """An `init` that holds the centres of the last fit by their labels, as points or indices."""

    places: Matrix | Indices

    @classmethod
    def of(cls, fitted: Any, places: Places) -> "Refit | None":
        """Read the centres of an estimator for the rows of a new fit, if it has any."""
        is_precomputed = places.metric.is_precomputed
        centers = getattr(fitted, "medoid_indices_" if is_precomputed else "cluster_centers_", None)
        if centers is None or np.shape(centers)[0] == 0:
            return None
        schema, name = fitted._schema(), "the fit that warm_start goes on from"
        if places.metric.is_mixed:  # categories are read anew, since their codes may change
            cells = mixed.cells_of(centers, name)[0]
            return cls(mixed.encoded(cells, schema, places.like.schema, name).values)
        if not is_precomputed:
            table = read_table(centers, name)._replace(schema=schema)
            return cls(points(table, places.like, places.metric, name).values)
        if schema.has_names and places.like.schema.has_names:
            return cls(places.read(schema.columns.keys[centers].astype(str), name))
        if getattr(fitted, "n_features_in_", places.n_sites) != places.n_sites:
            raise ValueError(
                f"With warm_start and metric='precomputed', X needs the {fitted.n_features_in_} "
                f"columns of the last fit, or names for them. It has {places.n_sites}."
            )
        return cls(np.asarray(centers))


def keeping_labels(costs: Floats, n_fixed: int) -> Indices:
    """Return the order of new centres in which most have the label of the old one nearest them.

    `costs` are squared distances, of shape (n_new, n_old). Fixed centres stay in front.
    """
    # Under a convex cost, one centre that went far would push others along to their neighbours.
    new, old = interruptibly(linear_sum_assignment, costs**0.25)
    order = np.full(len(costs), -1)
    order[:n_fixed] = np.arange(n_fixed)
    stays = (new >= n_fixed) & (old >= n_fixed) & (old < len(costs))
    order[old[stays]] = new[stays]
    order[order < 0] = np.setdiff1d(np.arange(len(costs)), order)
    pairs = zip(old, np.argsort(order)[new], strict=True)
    if changes := [f"{was} is now {now}" for was, now in pairs if was != now]:
        warn(
            "warm_start could not keep every label, since labels have no gaps and fixed centres "
            f"come first: cluster {', '.join(changes)}."
        )
    return order
