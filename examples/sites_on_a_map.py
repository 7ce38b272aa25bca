"""Open depots in 4 of 12 cities, and send by post what is over 400 km from all of them."""

import sys

import numpy as np

from skrobust import PenalizedKMedian
from skrobust.plot import ClusterDisplay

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
customers = rng.choice(sites, 1000) + np.radians(rng.normal(0, 0.8, (1000, 2)))
orders = rng.integers(1, 10, len(customers))

model = PenalizedKMedian(
    4, penalty=400 / EARTH_RADIUS, metric="haversine", candidates=sites, random_state=0
).fit(customers, sample_weight=orders)

served = orders[~model.outlier_mask_].sum()
print("Depots:", ", ".join(sorted(list(CITIES)[site] for site in model.medoid_indices_)))
print(f"They serve {served / orders.sum():.0%} of the orders")
print(f"Mean trip: {EARTH_RADIUS * model.inertia_ / served:.0f} km")
print(f"No other choice saves more than {model.optimality_gap_:.2%}")

if len(sys.argv) > 1:
    ClusterDisplay.from_estimator(model, customers).figure_.savefig(sys.argv[1])
