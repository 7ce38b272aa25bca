"""Find the number of wine cultivars and the corrupted records, without labels."""

import numpy as np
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

model = OutlierKMeans(bound=None, random_state=0)
search = GridSearchCV(
    Pipeline([("scale", RobustScaler()), ("cluster", model)]),
    {"cluster__n_clusters": [2, 3, 4, 5], "cluster__n_outliers": [0.0, 0.06, 0.2]},
    scoring=robust_scorer,
    cv=KFold(3, shuffle=True, random_state=0),
)
labels = search.fit(X).predict(X)

agreement = adjusted_rand_score(cultivars[labels >= 0], labels[labels >= 0])
print(f"Chosen: {search.best_params_}")
print(f"Outliers: {np.sum(labels < 0)}, with {np.sum(labels[is_corrupt] < 0)} of the 9 corrupted")
print(f"Agreement of the rest with the cultivars (adjusted Rand index): {agreement:.2f}")
