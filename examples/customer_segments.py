"""
Customer segments
=================

Cluster a table with categories and unknown ages as it is. Stability chooses the number of segments,
and profiles say who is in them. A detector finds three mistyped cells, and next month's fit keeps
the labels. See :doc:`/after_the_fit`.
"""

import copy

import numpy as np
import pandas as pd
from matplotlib import pyplot

from skrobust import ClusterOutlierDetector, KPrototypes
from skrobust.inspection import describe
from skrobust.metrics import match_clusters
from skrobust.model_selection import stability_curve
from skrobust.plot import ProfileDisplay, StabilityCurveDisplay


def customers(month: int, n_rows: int = 600) -> pd.DataFrame:
    """Make up a month's table, with four kinds of customer and some unknown ages."""
    rng = np.random.default_rng(month)
    kind = rng.choice(4, n_rows, p=[0.35, 0.3, 0.2, 0.15])
    usual = np.array([[24, 9, 20], [41, 8, 95], [68, 2, 35], [45, 2, 160]])[kind]
    table = pd.DataFrame(usual + rng.normal(0, [5, 0.7, 8], usual.shape))
    table = table.set_axis(["age", "visits", "basket"], axis=1).clip(lower=1).round()
    channel = np.where(rng.random(n_rows) < 0.8, kind, rng.choice(4, n_rows))
    table["channel"] = np.array(["app", "shop", "phone", "web"])[channel]
    table.loc[rng.random(n_rows) < 0.05, "age"] = np.nan
    return table


january = customers(1)
january.loc[17, "age"], january.loc[230, "basket"], january.loc[411, "visits"] = 140, 480, 31

# Choose the most clusters that all come back, whichever customers are drawn.
model = KPrototypes(n_outliers=0.01, warm_start=True, random_state=0)
curve = stability_curve(model, january, param_range=range(2, 7), n_resamples=5, random_state=0)
k = curve.param_range[[each.min() > 0.9 for each in curve.cluster_stability]].max()
model.set_params(n_clusters=k).fit(january)

profiles = describe(model, january, max_columns=3)
print(*profiles, sep="\n")

detector = ClusterOutlierDetector(random_state=0).fit(january)
odd = january.iloc[detector.score_samples(january).argsort()[:3]]
odd = odd.assign(reason=january.columns[detector.explain(odd).argmax(axis=1)])
print(odd)

# With warm_start, the next fit goes on from these centres, and the labels keep their meaning.
february, last_month = customers(2), copy.deepcopy(model)
match = match_clusters(last_month, model.fit(february), february)
print(match)

_, ax = pyplot.subplots(figsize=(8, 3.8), layout="constrained")
StabilityCurveDisplay(curve).plot(ax)
ax.set_title(f"{k} clusters are the most that all come back in other samples")
ProfileDisplay(profiles).plot().figure_.suptitle("A few columns set each segment apart")
pyplot.show()

# sphinx_gallery_start_ignore
assert k == 4
assert odd.reason.to_dict() == {17: "age", 230: "basket", 411: "visits"}
assert match.stayed == {label: label for label in range(4)}
# sphinx_gallery_thumbnail_number = 2
# sphinx_gallery_multi_image = "single"
# sphinx_gallery_end_ignore
