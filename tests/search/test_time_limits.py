"""After its time limit, a search under limits does no more than it takes to return a solution."""

import numpy as np
import pytest

from skrobust import FacilityLocation, LowerBoundedKMeans, _runtime
from skrobust._model import Means, Sites

N_ROWS = 12_000
X = np.random.default_rng(0).random((N_ROWS, 2))
DEMANDS = np.random.default_rng(1).random(N_ROWS) + 0.5


class Clock:
    """A clock on which a second passes for every million costs that are computed."""

    def __init__(self, monkeypatch):
        self.n_costs = 0
        monkeypatch.setattr(_runtime, "time", self)
        for geometry in (Means, Sites):
            monkeypatch.setattr(geometry, "costs", self.counted(geometry.costs))

    def counted(self, costs):
        def count(geometry, centers):
            self.n_costs += geometry.n_rows * len(centers)
            return costs(geometry, centers)

        return count

    def time(self):
        return self.n_costs / 1e6


@pytest.mark.parametrize("time_limit", [0.1, 10, 50])
@pytest.mark.parametrize("terms", [{"opening_cost": 1}, {"capacity": 330}])
def test_facility_location_stops_in_time(terms, time_limit, monkeypatch):
    clock = Clock(monkeypatch)
    model = FacilityLocation(40, **terms, time_limit=time_limit, bound=None, random_state=0)
    model.set_params(n_jobs=1).fit(X, sample_demand=DEMANDS)
    assert model.loads_.max() <= terms.get("capacity", np.inf)
    assert model.n_clusters_ > 30
    assert clock.time() <= time_limit + 20 * (40 * N_ROWS / 1e6)


def test_small_groups_with_demands_are_never_all_compared_with_all_rows(monkeypatch):
    clock = Clock(monkeypatch)
    model = LowerBoundedKMeans(None, min_cluster_size=5, time_limit=1, bound=None, random_state=0)
    model.set_params(n_jobs=1).fit(X, sample_demand=DEMANDS)
    assert np.bincount(model.labels_, DEMANDS).min() >= 5
    assert clock.n_costs < N_ROWS * model.n_clusters_ / 4
