"""Read the public benchmark data. doc/benchmarks.rst describes the folder."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path
from sklearn.datasets import load_sample_image

from skrobust._typing import Floats


class Known(NamedTuple):
    dataset: str
    k: int
    value: float


def known_values(folder: Path, objective: str) -> list[Known]:
    """Return the published values of one objective."""
    with (folder / "known_values.csv").open() as file:
        return [
            Known(row["dataset"], int(row["k"]), float(row["value"]))
            for row in csv.DictReader(file)
            if row["objective"] == objective
        ]


def load(folder: Path, dataset: str) -> Floats:
    """Return the rows of a data set, or the distances of a graph."""
    path = folder / dataset
    lines = path.read_text().splitlines()
    match path.parent.name:
        case "kmeans" if path.stem == "Skin_NonSkin":
            return np.loadtxt(lines, usecols=(0, 1, 2))
        case "kmeans":
            return np.loadtxt(lines[1:])
        case "casc":
            return np.loadtxt(lines[1:], delimiter=",")
        case "tsplib":
            return np.loadtxt([line for line in lines if line.strip()[:1].isdigit()])[:, 1:].copy()
    n_nodes = int(lines[0].split()[0])
    graph = np.zeros((n_nodes, n_nodes))
    for start, end, cost in np.loadtxt(lines[1:], dtype=int):  # the last of a repeated edge counts
        graph[start - 1, end - 1] = graph[end - 1, start - 1] = cost
    return shortest_path(graph, directed=False)


def china() -> Floats:
    """Return the pixels of scikit-learn's china.jpg, scaled to [0, 1]."""
    return load_sample_image("china.jpg").reshape(-1, 3) / 255.0
