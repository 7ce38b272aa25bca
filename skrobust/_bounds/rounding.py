"""Round the fractional solution of an LP over free centres."""

import numpy as np

from skrobust._model.geometry.base import Geometry
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats


def far_apart(geometry: Geometry, sites: Floats, opened: Floats, count: int) -> Floats:
    """Return at most `count` of the sites, each much open and far from those before it."""
    points, chosen = geometry.with_rows(sites), [int(opened.argmax())]
    distances = np.full(len(sites), np.inf)
    while len(chosen) < count:
        stop_if_cancelled()
        distances = np.minimum(distances, points.costs(sites[chosen[-1:]])[0])
        if not (opened * distances).any():
            break
        chosen.append(int((opened * distances).argmax()))
    return sites[chosen]
