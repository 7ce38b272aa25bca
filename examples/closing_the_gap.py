"""
Proving an optimum
==================

Here 90 clients choose 7 of 50 sites, at random costs. That is a hard problem for its size, and the
default fit leaves a gap. With `target_gap=0`, the fit goes on until its bound meets its cost. See
:doc:`/effort`.
"""

import numpy as np
from matplotlib import pyplot

from skrobust import FacilityLocation
from skrobust.plot import ConvergenceDisplay

costs = np.random.default_rng(0).random((90, 50))
model = FacilityLocation(7, metric="precomputed", random_state=0).fit(costs)
print(f"By default: cost {model.objective_:.3f}, gap {model.optimality_gap_:.1%}")

_, ax = pyplot.subplots(figsize=(8, 3.8), layout="constrained")
proved = ConvergenceDisplay.from_estimator(model.set_params(target_gap=0), costs, ax=ax).estimator_
print(f"With target_gap=0: cost {proved.objective_:.3f}, gap {proved.optimality_gap_:.1%}")
ax.set_title("The bound rises until it meets the cost, which proves the fit optimal")
pyplot.show()

# sphinx_gallery_start_ignore
assert proved.optimality_gap_ <= 1e-6 < model.optimality_gap_
# sphinx_gallery_end_ignore
