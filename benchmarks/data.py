"""Read the files of sources.toml, and the values of published.toml."""

import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import scale

from skrobust._typing import Floats, Matrix

# The share by which a published value may be off, since it is printed to a few digits.
ROUNDING = 1e-4


class Known(NamedTuple):
    dataset: str
    k: int
    value: float


def known_values(objective: str) -> list[Known]:
    """Return the published values of one objective."""
    text = Path(__file__).with_name("published.toml").read_text(encoding="utf-8")
    return [
        Known(dataset, k, float(value))
        for group in tomllib.loads(text)["group"]
        if group["objective"] == objective
        for dataset, pairs in group["values"].items()
        for k, value in pairs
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


def p_median_problems(
    folder: Path, name: str, kinds: tuple[str, ...] = ("graph", "euclid_floor", "euclid_real")
) -> Iterator[tuple[Known, Floats]]:
    """Yield each published value of the files whose names start so, with its distances."""
    for kind in kinds:
        for known in known_values(f"pmedian_{kind}"):
            if Path(known.dataset).name.startswith(name):
                X = load(folder, known.dataset)
                distances = X if kind == "graph" else cdist(X, X)
                yield known, np.floor(distances, out=distances) if "floor" in kind else distances


def china() -> Floats:
    """Return the pixels of scikit-learn's china.jpg, scaled to [0, 1]."""
    return load_sample_image("china.jpg").reshape(-1, 3) / 255.0


def sample(X: Matrix, n_rows: int | None = None) -> Matrix:
    """Return some of the rows, or all of them, in a random order."""
    return X[np.random.default_rng(0).permutation(X.shape[0])[:n_rows]]


def jittered(X: Matrix, n_rows: int, share: float) -> Matrix:
    """Draw rows, and add Gaussian noise of a share of each column's standard deviation."""
    rng, spread = np.random.default_rng(0), share * X.std(axis=0)
    rows = X[rng.integers(len(X), size=n_rows)]
    for block in np.array_split(rows, 100):
        block += spread * rng.standard_normal(block.shape, dtype=np.float32)
    return rows


def patches() -> Matrix:
    """Return the 8 × 8 patches of china.jpg at every second pixel, as float32 rows of 192."""
    image = load_sample_image("china.jpg").astype(np.float32) / 255
    windows = np.lib.stride_tricks.sliding_window_view(image, (8, 8, 3))[::2, ::2]
    return windows.reshape(-1, 8 * 8 * 3)


def stored(folder: Path, name: str, key: str = "X") -> np.ndarray:
    """Return one array of an .npz file."""
    with np.load(folder / f"{name}.npz") as arrays:
        return arrays[key]


def clinc150(folder: Path) -> Matrix:
    return stored(folder, "embeddings/clinc150_minilm").astype(np.float32)


def mixed(folder: Path, name: str) -> pd.DataFrame:
    """Return adult or credit, without its classes."""
    X = pd.read_csv(folder / "mixed" / f"{name}.csv", sep=";" if name == "adult" else ",")
    return X.drop(columns=["ID", "salary-class", "Status"], errors="ignore")


def tokens() -> Matrix:
    """Return the 250,037 token embeddings of a multilingual model, which the first call fetches."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    model = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as tensors:
        return tensors.get_tensor("embeddings.word_embeddings.weight")


def tf_idf(folder: Path) -> Matrix:
    return TfidfVectorizer().fit_transform(stored(folder, "embeddings/clinc150_minilm", "text"))


# Each real data set: how to read it from the folder, and the numbers of clusters to ask for.
REAL_SETS: dict[str, tuple[Callable[[Path], Matrix], tuple[int, ...]]] = {
    "clinc150": (clinc150, (20, 150, 1000)),
    "CIFAR": (lambda folder: stored(folder, "embeddings/cifar10_resnet18"), (50,)),
    "tf-idf": (tf_idf, (150,)),
    "patches": (lambda folder: patches(), (64,)),
    "pixels": (lambda folder: china(), (64, 256)),
    "pendigit": (lambda folder: load(folder, "kmeans/pendigit.txt"), (25,)),
    "campaign": (lambda folder: scale(stored(folder, "tables/5_campaign")), (25,)),
    "donors": (lambda folder: scale(stored(folder, "tables/11_donors")), (25,)),
    "mnist": (lambda folder: stored(folder, "tables/24_mnist"), (25,)),
    "shuttle": (lambda folder: stored(folder, "outliers/32_shuttle").astype(float), (25,)),
    "Skin": (lambda folder: load(folder, "kmeans/Skin_NonSkin.txt"), (25,)),
    "usa13509": (lambda folder: load(folder, "tsplib/usa13509.tsp"), (500,)),
}


def real(folder: Path, name: str) -> Matrix:
    return REAL_SETS[name][0](folder)


def real_sets(folder: Path) -> Iterator[tuple[str, Matrix, int]]:
    """Yield the name, the rows and k of each problem on real data."""
    for name, (_, counts) in REAL_SETS.items():
        X = real(folder, name)
        yield from ((name, X, k) for k in counts)
