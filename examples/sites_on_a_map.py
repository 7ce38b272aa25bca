"""
Stores on a map
===============

Each store has an opening cost, so the fit decides how many to open as well as where. The store in
Paris exists already, and a customer who is far from all stores is served by post. Distances are
measured on the globe. See :doc:`/facility_location`.
"""

import numpy as np
from matplotlib import pyplot

from skrobust import FacilityLocation
from skrobust.plot import AssignmentDisplay

EARTH_RADIUS = 6371  # km. The haversine distance is an angle, in radians.
CITIES = {
    "Amsterdam": (52.4, 4.9),
    "Barcelona": (41.4, 2.2),
    "Berlin": (52.5, 13.4),
    "Brussels": (50.8, 4.4),
    "Frankfurt": (50.1, 8.7),
    "Lyon": (45.8, 4.8),
    "Madrid": (40.4, -3.7),
    "Milan": (45.5, 9.2),
    "Munich": (48.1, 11.6),
    "Paris": (48.9, 2.4),
    "Prague": (50.1, 14.4),
    "Vienna": (48.2, 16.4),
}
sites = np.radians(list(CITIES.values()))

rng = np.random.default_rng(0)  # made-up customers around the cities
customers = rng.choice(sites, 500) + np.radians(rng.normal(0, 0.8, (500, 2)))
orders = rng.integers(1, 10, len(customers))

model = FacilityLocation(
    opening_cost=40_000 / EARTH_RADIUS,  # a store costs as much as 40,000 km of deliveries
    penalty=400 / EARTH_RADIUS,  # an order can go by post, for as much as 400 km
    fixed_centers=[list(CITIES).index("Paris")],
    candidates=sites,
    metric="haversine",
    random_state=0,
).fit(customers, sample_weight=orders)

served = orders[~model.outlier_mask_].sum()
print("Stores:", ", ".join(sorted(list(CITIES)[site] for site in model.medoid_indices_)))
print(f"They serve {served / orders.sum():.0%} of the orders")
print(f"Mean trip: {EARTH_RADIUS * model.inertia_ / served:.0f} km")
print(f"No other choice saves more than {model.optimality_gap_:.2%}")

display = AssignmentDisplay.from_estimator(model, customers)
display.figure_.set_size_inches(8, 5.5)
display.ax_.set_title(f"Only {model.n_clusters_} of {len(CITIES)} cities are worth a store")
box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
for name, (latitude, longitude) in CITIES.items():
    display.ax_.text(longitude, latitude + 0.35, name, ha="center", size=9, bbox=box)
pyplot.show()

# sphinx_gallery_start_ignore
assert list(CITIES)[model.medoid_indices_[0]] == "Paris"
assert model.outlier_mask_.any()
# sphinx_gallery_end_ignore
