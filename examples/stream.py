"""Cluster rows that arrive in batches, while new groups appear and noise must be left out."""

import sys

import numpy as np
from matplotlib import pyplot

from skrobust import PenalizedKMeans
from skrobust.plot import ClusterDisplay

rng = np.random.default_rng(0)
places = np.array([[2, 2], [8, 3], [5, 8], [15, 14], [17, 5], [3, 17]])


def batches():
    """Yield made-up positions of calls for a taxi. Each day they come from one more place."""
    for n_places in range(1, len(places) + 1):
        calls = rng.normal(rng.choice(places[:n_places], 480), 0.8)
        yield np.vstack([calls, rng.uniform(0, 20, (20, 2))])


model = PenalizedKMeans(6, penalty=3**2, random_state=0)
_, axes = pyplot.subplots(1, 3, figsize=(11, 3.8), sharex=True, sharey=True, layout="constrained")
for day, batch in enumerate(batches(), start=1):
    model.partial_fit(batch)
    print(f"Day {day}: cost so far {model.objective_:.0f}, gap {model.optimality_gap_:.1%}")
    if day % 2 == 0:
        display = ClusterDisplay.from_estimator(model, batch, ax=axes[day // 2 - 1])
        display.ax_.set(title=f"Day {day}", xlabel="km east", ylabel="km north")
        display.ax_.legend(loc="upper right")

if len(sys.argv) > 1:
    pyplot.savefig(sys.argv[1])
else:
    pyplot.show()
