"""
Two costs for a raw table
=========================

A table of customers has numbers, text, dates and empty cells. `KPrototypes` splits them by how much
they buy, and Gower's distance by what kind of customer they are. A weight on some columns makes
either follow the other. See :ref:`mixed-tables`.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.metrics import adjusted_rand_score

from skrobust import KPrototypes, PrimalDualKMedian

# Customers differ in two unrelated ways. Some buy much, and some are businesses.
rng, n = np.random.default_rng(0), 600
is_large, is_business = rng.random((2, n)) < [[0.4], [0.5]]


def mostly(business, private):
    return np.where(is_business ^ (rng.random(n) < 0.05), business, private)


customers = pd.DataFrame(
    {
        "spend": rng.lognormal(np.where(is_large, 7, 6), 0.25).round(),
        "orders": rng.poisson(np.where(is_large, 20, 7)),
        "since": pd.Timestamp("2025") - pd.to_timedelta(rng.poisson(4 + 8 * is_large) * 90, "D"),
        "channel": mostly("web", "shop"),
        "pays_by": mostly("invoice", "card"),
        "newsletter": mostly(False, True),
    }
)
customers = customers.mask(rng.random(customers.shape) < 0.02)  # some cells are missing

numbers = {"weights": {"spend": 8, "orders": 8, "since": 8}}
models = {
    "KPrototypes": KPrototypes(2),
    "Gower": PrimalDualKMedian(2, metric="gower"),
    "KPrototypes, categories weigh more": KPrototypes(2, gamma=4),
    "Gower, numbers weigh more": PrimalDualKMedian(2, metric="gower", metric_params=numbers),
}
agreement = pd.DataFrame(index=list(models), columns=["with size", "with kind"], dtype=float)
figure, axes = pyplot.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
heights = is_business + rng.uniform(-0.3, 0.3, n)
for (name, model), ax in zip(models.items(), axes.flat, strict=True):
    labels = model.set_params(random_state=0).fit_predict(customers)
    agreement.loc[name] = [adjusted_rand_score(truth, labels) for truth in (is_large, is_business)]
    ax.scatter(customers.spend, heights, s=9, c=np.array(["C0", "C1"])[labels])
    ax.set_title(name)
    ax.set_yticks([0, 1], ["private", "business"])
figure.supxlabel("spend")
figure.suptitle("The cost and its weights decide whether segments follow numbers or categories")

segments = pd.DataFrame(models["KPrototypes"].cluster_centers_, columns=customers.columns)
print(segments, agreement.round(2), sep="\n\n")
pyplot.show()

# sphinx_gallery_start_ignore
assert agreement.idxmax(axis=1).tolist() == ["with size", "with kind", "with kind", "with size"]
assert agreement.max(axis=1).min() > 0.6
# sphinx_gallery_end_ignore
