import runpy
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run an example as a script, in an empty folder, and return its variables."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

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


def test_sites_on_a_map(run, tmp_path, capsys):
    matplotlib.use("agg")
    run("sites_on_a_map", "map.png")
    pyplot.close("all")
    assert "Depots: Brussels, Madrid, Milan, Prague" in capsys.readouterr().out
    assert pyplot.imread(tmp_path / "map.png").std() > 0


def test_text_topics(run):
    found = run("text_topics")
    labels = found["model"].labels_.tolist()
    assert labels == [*[labels[0]] * 5, *[labels[5]] * 5, *[labels[10]] * 5, -1, -1]
    assert len(set(labels)) == 4
    assert found["new_labels"].tolist() == [labels[5], -1]
