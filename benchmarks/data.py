"""Read the public benchmark data. doc/benchmarks.rst describes the folder."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from sklearn.datasets import load_sample_image, make_blobs
from sklearn.feature_extraction.text import TfidfTransformer

import skrobust
from skrobust._typing import Floats, Matrix

ESTIMATORS = [getattr(skrobust, name) for name in skrobust.__all__ if "KMe" in name]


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


def blobs(n_rows: int, n_features: int, n_centers: int) -> Floats:
    """Return scikit-learn's Gaussian blobs."""
    return make_blobs(n_rows, n_features, centers=n_centers, random_state=0)[0]


def documents(n_rows: int, n_words: int, n_topics: int) -> csr_array:
    """Return tf-idf rows of 100 words each: 30 from the row's topic, and 70 by Zipf's law."""
    rng = np.random.default_rng(0)
    zipf = 1 / np.arange(1, n_words + 1)
    words = rng.choice(n_words, (n_rows, 100), p=zipf / zipf.sum())
    vocabularies = np.array([rng.permutation(n_words) for _ in range(n_topics)])
    words[:, :30] = vocabularies[rng.integers(n_topics, size=(n_rows, 1)), words[:, :30]]
    rows = np.repeat(np.arange(n_rows, dtype=np.int32), 100)
    entries = (np.ones(words.size), (rows, words.ravel().astype(np.int32)))
    return TfidfTransformer().fit_transform(csr_array(entries, shape=(n_rows, n_words)))


def large_sets(folder: Path) -> Iterator[tuple[str, Matrix, int]]:
    """Yield the name, rows and k of each set of the large suite."""
    yield "china.jpg", china(), 16
    yield "china.jpg", china(), 64
    yield "Skin", load(folder, "kmeans/Skin_NonSkin.txt"), 25
    yield "blobs 100,000 × 16", blobs(100_000, 16, 100), 100
    yield "blobs 1,000,000 × 16", blobs(1_000_000, 16, 50), 50
    yield "float32 blobs 100,000 × 384", blobs(100_000, 384, 50).astype(np.float32), 50
    yield "tf-idf 50,000 × 20,000", documents(50_000, 20_000, 20), 20
