import runpy
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.metrics.pairwise import haversine_distances

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run an example as a script, in an empty folder, and return its variables."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "picture.png"])
        found = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        if "pyplot" in found:
            assert pyplot.imread("picture.png")[..., :3].std() > 0
        return found

    return run


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_every_example_has_a_test(path):
    assert f"test_{path.stem}" in globals()


def test_certificate(run):
    found = run("certificate")
    ours = found["models"][0]
    assert 0.8 * ours.objective_ < ours.lp_lower_bound_ < ours.objective_
    assert ours.objective_ <= found["kmeans"].inertia_


def test_outlier_pipeline(run):
    found = run("outlier_pipeline")
    assert found["search"].best_params_["cluster__n_clusters"] == 3
    assert (found["labels"][found["is_corrupt"]] == -1).all()
    assert found["agreement"] > 0.8


def test_anonymised_groups(run):
    found = run("anonymised_groups")
    assert found["sizes"].min() >= 5
    lost = (((found["X"] - found["published"]) / found["X"].std(axis=0)) ** 2).sum()
    assert found["model"].inertia_ == pytest.approx(lost)


def test_sites_on_a_map(run):
    found = run("sites_on_a_map")
    model, orders = found["model"], found["orders"]
    km = found["EARTH_RADIUS"] * haversine_distances(found["sites"], found["customers"])
    paris = list(found["CITIES"]).index("Paris")
    choices = (np.flatnonzero(bits) for bits in product([0, 1], repeat=12) if bits[paris])
    least = min(40_000 * len(own) + km[own].min(axis=0).clip(max=400) @ orders for own in choices)
    assert found["EARTH_RADIUS"] * model.objective_ == pytest.approx(least)


def test_depot_study(run):
    found = run("depot_study")
    plan, sites, pallets = found["plan"], found["sites"], found["clients"].pallets
    loads = pallets.groupby(plan).sum()
    assert (loads <= sites.capacity[loads.index]).all()
    minutes = found["trips"].set_index(["client", "site"]).minutes[list(plan.items())]
    cost = (minutes.droplevel("site") * pallets).sum() + sites.rent[list({*plan, "D3"})].sum()
    assert found["model"].objective_ == cost


def test_two_costs(run):
    found = run("two_costs")
    for name, (by_size, by_kind) in found["agreement"].iterrows():
        follows_size = name in ("KPrototypes", "Gower, numbers weigh more")
        assert (by_size if follows_size else by_kind) > 0.6
        assert (by_kind if follows_size else by_size) < 0.1
    assert set(found["segments"].channel) <= {"web", "shop"}


def test_photo_colours(run):
    found = run("photo_colours")
    assert len(np.unique(found["in_colour"][..., 0])) == 12
    error = ((found["in_colour"] - found["photo"]) ** 2).sum()
    assert found["colours"].inertia_ == pytest.approx(error)
    assert found["greys"].optimality_gap_ < 1e-6


def test_balanced_territories(run):
    found = run("balanced_territories")
    plain, balanced = (
        np.bincount(found[name].labels_, found["hours"]) / found["fair_share"]
        for name in ("plain", "balanced")
    )
    assert plain.max() > 3 * plain.min()
    assert balanced == pytest.approx(np.ones(6), abs=0.05)


def test_stream(run):
    found = run("stream")
    assert found["model"].transform(found["places"]).min(axis=1).max() < 0.3


def test_text_topics(run):
    found = run("text_topics")
    labels = found["model"].labels_.tolist()
    assert labels == [*[labels[0]] * 5, *[labels[5]] * 5, *[labels[10]] * 5, -1, -1]
    assert len(set(labels)) == 4
    assert found["new_labels"].tolist() == [labels[5], -1]


def test_customer_segments(run):
    found = run("customer_segments")
    assert found["k"] == 4
    assert found["odd"].reason.to_dict() == {17: "age", 230: "basket", 411: "visits"}
    assert found["match"].stayed == {label: label for label in range(4)}
