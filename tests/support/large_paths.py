"""Send a few rows down the paths that are meant for many, so that brute force can check those."""

import numpy as np
import pytest

from skrobust._assign import transport
from skrobust._assign.knapsack import relaxation as loads_relaxation
from skrobust._bounds import radius, rough_prices
from skrobust._bounds.continuous_lp import planning
from skrobust._bounds.medians import grid
from skrobust._bounds.proof import ByEffort
from skrobust._bounds.semidefinite import relaxation, stages
from skrobust._bounds.site_lp import all_sites, own_rows
from skrobust._coresets import sizing
from skrobust._coresets.sizing import Size
from skrobust._data import dask_arrays, parts
from skrobust._exact import programme
from skrobust._model.geometry import medoids, sites
from skrobust._proofs.means import radius as radius_proof
from skrobust._search import blocks as sampled
from skrobust._search import starts
from skrobust._search.constrained import solver as constrained
from skrobust._search.kmeans import solver as kmeans
from tests.support.problems import resize, tune


@pytest.fixture
def large_paths(monkeypatch):
    """From about seven rows on, use coresets, parts and projections, and no table of costs."""

    # Searches
    resize(monkeypatch, ROUGH=(6, 1), CELLS=(4, 2), SAMPLE=(4, 1))
    tune(monkeypatch, sizing, max_features=2)
    tune(monkeypatch, kmeans, min_cells=4, cells_per_center=2)
    tune(monkeypatch, kmeans, max_values=0, max_values_with_outliers=0)
    tune(monkeypatch, sampled, fan_in=2)
    tune(monkeypatch, constrained, n_cells=4)
    tune(monkeypatch, starts, max_greedy=1)
    monkeypatch.setattr(transport, "IN_CACHE", 0)
    tune(monkeypatch, transport, row_arcs=1)
    tune(monkeypatch, loads_relaxation, row_arcs=2)
    tune(monkeypatch, medoids, n_candidates=4, first_sample=2)
    tune(monkeypatch, dask_arrays, rows_per_center=0)
    tune(monkeypatch, parts, rows_per_center=1, min_values=0, max_joined=0, max_shared=2)
    tune(monkeypatch, programme, min_coarsening=1, piece=4)
    monkeypatch.setattr(sites, "MAX_TABLE", 48)

    # Bounds
    nothing, products = ByEffort(0, 0), {"min_product_features": 1, "min_product_work": 0}
    tune(monkeypatch, radius, min_part=Size(5, 1), work_share=0)
    tune(monkeypatch, radius_proof, **products)
    tune(monkeypatch, radius, max_limited=nothing, trial_rows=2)
    tune(monkeypatch, relaxation, min_part=Size(5, 1), max_part=6)
    tune(monkeypatch, rough_prices, min_rows=2)
    tune(monkeypatch, stages, growth=2)
    tune(monkeypatch, own_rows, part=Size(5, 1))
    tune(monkeypatch, grid, max_values=nothing)
    monkeypatch.setattr(all_sites, "least_work", lambda *_: np.inf)
    tune(monkeypatch, all_sites, n_rounds=np.inf)
    monkeypatch.setattr(planning, "MAX_AXES", 1)
    tune(monkeypatch, planning, axis_loss=0)


@pytest.fixture(params=["small paths", "large paths"])
def either_path(request):
    """Run a test both ways. Its value tells whether the large paths are forced."""
    if is_forced := request.param == "large paths":
        request.getfixturevalue("large_paths")
    return is_forced
