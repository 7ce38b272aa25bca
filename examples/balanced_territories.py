"""
Balanced territories
====================

Divide customers among six sales people. Plain k-means gives those who serve the city several times
the work of others. With each customer's hours as its demand, limits on the clusters keep every
territory within 5% of a fair share. See :doc:`/size_limits`.
"""

import numpy as np
from matplotlib import pyplot

from skrobust import LowerBoundedKMeans, PrimalDualKMeans
from skrobust.plot import ClusterDisplay

rng = np.random.default_rng(0)  # made-up customers: a city, a town and the countryside
X = np.vstack(
    [rng.normal(30, 7, (180, 2)), rng.normal([75, 60], 5, (60, 2)), rng.uniform(0, 100, (120, 2))]
)
hours = rng.integers(1, 9, len(X))
fair_share = hours.sum() / 6

plain = PrimalDualKMeans(6, random_state=0).fit(X)
balanced = LowerBoundedKMeans(
    6, min_cluster_size=0.95 * fair_share, max_cluster_size=1.05 * fair_share, random_state=0
).fit(X, sample_demand=hours)

print(f"Balance raises the cost by {balanced.objective_ / plain.objective_ - 1:.0%}")
print(f"No balanced territories save more than {balanced.optimality_gap_:.1%} of that cost")

_, axes = pyplot.subplots(1, 2, figsize=(10, 4.8), layout="constrained")
titles = [
    "Without limits, the hours are very unequal",
    "With limits, all are within 5% of the mean",
]
for ax, model, title in zip(axes, [plain, balanced], titles, strict=True):
    ClusterDisplay.from_predictions(X, model.labels_, ax=ax)
    for center, load in zip(model.cluster_centers_, np.bincount(model.labels_, hours), strict=True):
        ax.text(*center, f"{load:.0f} h", ha="center", bbox={"facecolor": "white", "pad": 2})
    ax.set(title=title, xlabel="km east", ylabel="km north")
pyplot.show()

# sphinx_gallery_start_ignore
assert np.ptp(np.bincount(plain.labels_, hours)) > fair_share
assert np.allclose(np.bincount(balanced.labels_, hours), fair_share, rtol=0.05)
# sphinx_gallery_end_ignore
