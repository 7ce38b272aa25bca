"""
A grid search without labels
============================

Find the number of wine cultivars and the share of corrupted records, by a grid search over a
pipeline. The search never sees the true labels. See :ref:`choosing-k`.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import RobustScaler

from skrobust import OutlierKMeans
from skrobust.metrics import robust_scorer

X, cultivars = load_wine(return_X_y=True)
rng = np.random.default_rng(0)
is_corrupt = rng.permutation(len(X)) < 9
X[is_corrupt] *= rng.lognormal(size=X[is_corrupt].shape)

ks, shares = [2, 3, 4, 5], [0.0, 0.06, 0.2]
model = OutlierKMeans(bound=None, random_state=0)
search = GridSearchCV(
    Pipeline([("scale", RobustScaler()), ("cluster", model)]),
    {"cluster__n_clusters": ks, "cluster__n_outliers": shares},
    scoring=robust_scorer,
    cv=KFold(3, shuffle=True, random_state=0),
)
labels = search.fit(X).predict(X)

agreement = adjusted_rand_score(cultivars[labels >= 0], labels[labels >= 0])
print(f"Chosen: {search.best_params_}")
print(f"Outliers: {np.sum(labels < 0)}, with {np.sum(labels[is_corrupt] < 0)} of the 9 corrupted")
print(f"Agreement of the rest with the cultivars (adjusted Rand index): {agreement:.2f}")

k, share = search.best_estimator_[-1].n_clusters, search.best_estimator_[-1].n_outliers
scores = search.cv_results_["mean_test_score"].reshape(len(ks), len(shares))
_, ax = pyplot.subplots(figsize=(8, 3.8), layout="constrained")
ax.plot(ks, scores, marker="o", label=[f"{each:.0%} outliers" for each in shares])
ax.set(xlabel="n_clusters", xticks=ks, ylabel="score on held-out rows")
ax.set_title(f"The score is highest with {k} clusters and {share:.0%} outliers")
ax.legend()
pyplot.show()

# sphinx_gallery_start_ignore
assert (k, share) == (3, 0.06)
assert (labels[is_corrupt] == -1).all()
assert agreement > 0.8
# sphinx_gallery_end_ignore
