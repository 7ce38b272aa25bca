"""Draw the map of doc/facility_location.rst: `python doc/images/draw_facilities.py`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

from skrobust import FacilityLocation
from skrobust.plot import AssignmentDisplay


def draw(path: Path) -> None:
    rng = np.random.RandomState(0)
    shops, depots = rng.uniform(0, 100, (120, 2)), rng.uniform(0, 100, (15, 2))
    tonnes = rng.randint(1, 20, 120)
    rent, room = rng.randint(1500, 3000, 15), rng.choice([150, 300], 15)
    model = FacilityLocation(opening_cost=rent, capacity=room, candidates=depots, random_state=0)
    model.fit(shops, sample_weight=tonnes, sample_demand=tonnes)

    figure, ax = pyplot.subplots(figsize=(7, 5.8), layout="constrained")
    AssignmentDisplay.from_estimator(model, shops, ax=ax)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    for site, load in zip(model.medoid_indices_, model.loads_, strict=True):
        text = f"{load:.0f} of {room[site]} t"
        ax.annotate(text, depots[site], (0, 8), textcoords="offset points", ha="center", bbox=box)
    ax.set(aspect="equal", xlim=(-10, 104), xlabel="km", ylabel="km")
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("facilities.png"))
