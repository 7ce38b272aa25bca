"""
A first proof
=============

Cluster handwritten digits, and learn how much better any other fit could be. No ten centres cost
less than the bound, so the gap is the most that they could save. The second estimator may also
leave out rows, at a penalty. See :doc:`/effort`.
"""

from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

from skrobust import PenalizedKMeans, PrimalDualKMeans

X = load_digits().data
kmeans = KMeans(10, random_state=0).fit(X)
models = [PrimalDualKMeans(10, random_state=0), PenalizedKMeans(10, penalty=1400, random_state=0)]

print(f"{'':18}{'cost':>10}{'bound':>10}{'gap':>7}{'outliers':>10}")
print(f"{'KMeans':18}{kmeans.inertia_:10.0f}")
for model in models:
    model.fit(X)
    print(
        f"{type(model).__name__:18}{model.objective_:10.0f}{model.lp_lower_bound_:10.0f}"
        f"{model.optimality_gap_:7.1%}{model.outlier_mask_.sum():10}"
    )

# sphinx_gallery_start_ignore
assert 0.8 * models[0].objective_ < models[0].lp_lower_bound_ < kmeans.inertia_
# sphinx_gallery_thumbnail_path = "images/bound.svg"
# sphinx_gallery_end_ignore
