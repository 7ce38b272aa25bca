"""
A depot study
=============

A planner has a long table of travel times, and tables of clients and sites. Capacities, rents and
demands are matched with the pivoted table by their labels, and a trip that the table lacks is
forbidden. See :doc:`/facility_location` and :doc:`/tables`.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skrobust import FacilityLocation
from skrobust.plot import AssignmentDisplay

# Made-up tables, as they might come from a database and a routing service.
rng = np.random.default_rng(0)
clients = pd.DataFrame(
    rng.uniform(0, 60, (120, 2)), [f"C{n}" for n in range(1, 121)], ["east", "north"]
).assign(pallets=rng.integers(1, 9, 120))
sites = pd.DataFrame(
    rng.uniform(5, 55, (12, 2)), [f"D{n}" for n in range(1, 13)], ["east", "north"]
).assign(capacity=rng.integers(6, 20, 12) * 10, rent=rng.integers(5, 20, 12) * 100)
pairs = clients.reset_index(names="client").merge(sites.reset_index(names="site"), how="cross")
km = np.hypot(pairs.east_x - pairs.east_y, pairs.north_x - pairs.north_y)
trips = pairs[["client", "site"]].assign(minutes=(3 + km * rng.uniform(1.2, 1.6, len(km))).round())
trips = trips[trips.minutes <= 45]  # longer trips were not asked for

# pivot sorts D10 before D2. That does no harm, since each Series below is matched by its labels.
minutes = trips.pivot(index="client", columns="site", values="minutes").fillna(np.inf)
model = FacilityLocation(
    opening_cost=sites.rent,
    capacity=sites.capacity,
    fixed_centers=["D6"],  # which is leased already
    metric="precomputed",
    target_gap=0.005,
    random_state=0,
).fit(minutes, sample_weight=clients.pallets, sample_demand=clients.pallets)

depots = minutes.columns[model.medoid_indices_]
plan = pd.Series(depots[model.labels_], index=minutes.index, name="depot")
print(sites.loc[depots, ["rent", "capacity"]].assign(load=model.loads_))
print(plan[["C1", "C2", "C3"]].to_dict())
print(f"Cost {model.objective_:,.0f}. No plan saves more than {model.optimality_gap_:.2%}.")

xy = ["east", "north"]
display = AssignmentDisplay.from_estimator(model, minutes, clients=clients[xy], sites=sites[xy])
display.figure_.set_size_inches(8, 5.5)
display.ax_.set_title(f"{len(depots)} of {len(sites)} depots open, and none exceeds its capacity")
box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
for name, load in zip(depots, model.loads_, strict=True):
    site = sites.loc[name]
    text = f"{name}: {load:.0f} of {site.capacity:.0f}"
    display.ax_.text(site.east, site.north + 1.3, text, ha="center", size=9, bbox=box)
pyplot.show()

# sphinx_gallery_start_ignore
loads = clients.pallets.groupby(plan).sum()
assert (loads <= sites.capacity[loads.index]).all()
assert np.isfinite([minutes.loc[trip] for trip in plan.items()]).all()
# sphinx_gallery_end_ignore
