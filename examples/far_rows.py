"""
What far rows do to k-means
===========================

A few far rows cost so much that k-means gives them centres of their own, and must then merge real
groups. More restarts do not help, since that answer is the cheaper one. `OutlierKMeans` chooses the
centres and the outliers together. See :doc:`/outliers`.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from skrobust import OutlierKMeans
from skrobust.plot import ClusterDisplay

centers = [[-12, -4], [-9, 3], [0, -1], [9, 3], [12, -4]]
rows, groups = make_blobs(300, centers=centers, cluster_std=1.2, random_state=0)
rng = np.random.default_rng(0)
far = rng.normal(rng.choice([[-24, 13], [24, 13]], 20), [3, 5])
X = np.vstack([rows, far])

plain = KMeans(5, n_init=10, random_state=0).fit(X)
robust = OutlierKMeans(5, n_outliers=20, random_state=0).fit(X)

gap = np.ceil(1000 * robust.optimality_gap_) / 1000  # rounded up, for the title
titles = [
    "KMeans gives centres to 20 far rows,\nand merges real groups",
    f"OutlierKMeans finds all five groups, and proves\nthat it is within {gap:.1%} of optimal",
]
_, axes = pyplot.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
for model, ax, title in zip([plain, robust], axes, titles, strict=True):
    ClusterDisplay.from_estimator(model, X, ax=ax)
    ax.set(title=title, xlabel="", ylabel="", xticks=[], yticks=[])
    ax.legend(loc="lower right")
pyplot.show()

agreement = [adjusted_rand_score(groups, model.labels_[:300]) for model in (plain, robust)]
print("Agreement with the true groups (adjusted Rand index):", np.round(agreement, 2))

# sphinx_gallery_start_ignore
assert agreement[0] < 0.8 < 0.98 < agreement[1]
# sphinx_gallery_end_ignore
