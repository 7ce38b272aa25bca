"""Divide customers among six sales people, so that all have about the same hours of work."""

import sys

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
for ax, model, title in zip(axes, [plain, balanced], ["Without limits", "Balanced"], strict=True):
    ClusterDisplay.from_predictions(X, model.labels_, ax=ax)
    for center, load in zip(model.cluster_centers_, np.bincount(model.labels_, hours), strict=True):
        ax.text(*center, f"{load:.0f} h", ha="center", bbox={"facecolor": "white", "pad": 2})
    ax.set(title=title, xlabel="km east", ylabel="km north")

if len(sys.argv) > 1:
    pyplot.savefig(sys.argv[1])
else:
    pyplot.show()
