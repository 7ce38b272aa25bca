"""
Anonymised groups
=================

Replace each patient's measurements by the mean of a group of at least five similar patients, so
that they can be published. The result is 5-anonymous in the grouped columns only, and a group can
still give away another column on which its members agree. See :doc:`/size_limits`.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import StandardScaler

from skrobust import LowerBoundedKMeans
from skrobust.plot import AssignmentDisplay

X = load_diabetes(scaled=False).data[:, [2, 3]]  # body mass index and blood pressure
scaler = StandardScaler()
scaled = scaler.fit_transform(X)

model = LowerBoundedKMeans(n_clusters=None, min_cluster_size=5, random_state=0).fit(scaled)
# labels_ meets the minimum size. predict, which takes each row alone, need not.
means = scaler.inverse_transform(model.cluster_centers_)
published = means[model.labels_]

sizes = np.unique(published, axis=0, return_counts=True)[1]
variance = np.sum(scaled**2)
print(f"{len(X)} patients in {len(sizes)} groups of {sizes.min()} to {sizes.max()}")
print(f"The first patient, {X[0]}, is published as {published[0].round(1)}")
print(f"Variance lost: {model.inertia_ / variance:.1%}")
print(f"Any such grouping loses at least {model.lp_lower_bound_ / variance:.1%}")

display = AssignmentDisplay.from_predictions(X, model.labels_, sites=means, alpha=1)
display.figure_.set_size_inches(8, 5.5)
display.ax_.set(xlabel="body mass index", ylabel="blood pressure")
display.ax_.set_title("Each published mean stands for at least five patients")
display.ax_.legend([display.clients_, display.open_sites_], ["patient", "published mean"])
pyplot.show()

# sphinx_gallery_start_ignore
assert sizes.min() >= 5
# sphinx_gallery_end_ignore
