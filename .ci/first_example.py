"""Run the README's first example on the installed package, and check what it finds."""

import re
from pathlib import Path

from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

import skrobust

CHECKOUT = Path(__file__).resolve().parents[1]
assert Path(skrobust.__file__).resolve().parents[1] != CHECKOUT, "this is not the installed package"

readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
variables = {}
exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], variables)

model = variables["model"]
peer = KMeans(model.n_clusters, n_init=10, random_state=0).fit(scale(load_wine().data))
assert model.n_clusters == 3
assert 0.97 * peer.inertia_ < model.lp_lower_bound_ <= peer.inertia_
assert model.inertia_ <= peer.inertia_ * (1 + 1e-9)
print(f"The first example ran from {Path(skrobust.__file__).parent}")
