"""
A stream
========

`partial_fit` sees each batch once, and keeps a summary of limited size. At first there are more
centres than groups, so the groups share them. As new groups appear, centres move there. The cost
and the bound are for all the rows so far. See :doc:`/large_data`.
"""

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
figure, axes = pyplot.subplots(
    1, 3, figsize=(10, 3.7), sharex=True, sharey=True, layout="constrained"
)
figure.suptitle("As new groups appear, centres move to them")
for day, batch in enumerate(batches(), start=1):
    model.partial_fit(batch)
    print(f"Day {day}: cost so far {model.objective_:.0f}, gap {model.optimality_gap_:.1%}")
    if day % 2 == 0:
        display = ClusterDisplay.from_estimator(model, batch, ax=axes[day // 2 - 1])
        display.ax_.set(title=f"Day {day}", xlabel="km east", ylabel="km north")
        display.ax_.legend(loc="upper right")
pyplot.show()

# sphinx_gallery_start_ignore
assert model.transform(places).min(axis=1).max() < 0.3
# sphinx_gallery_end_ignore
