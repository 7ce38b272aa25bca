"""Fetch the public data of the benchmarks into a folder, and check each file against sources.toml.

A file that is already there is checked, and never replaced. Nothing unchecked is left behind.
"""

import argparse
import hashlib
import http.client
import io
import json
import sys
import tomllib
import urllib.request
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

MANIFEST = Path(__file__).with_name("sources.toml")
# The seconds for which a server may be silent.
TIMEOUT = 60


class File(NamedTuple):
    """An entry of the manifest, whose header explains the fields."""

    path: str
    sha256: str
    addresses: list[str]
    origin: str
    digest: str
    convert: str | None


class FetchError(Exception):
    """A file could not be had with the right checksum."""


def manifest(path: Path = MANIFEST) -> Iterator[File]:
    for source in tomllib.loads(path.read_text(encoding="utf-8"))["source"]:
        for file in source["files"]:
            name = file.get("name", Path(file["path"]).name)
            yield File(
                file["path"],
                file["sha256"],
                [address.format(name=name) for address in source["addresses"]],
                source["origin"],
                source.get("digest", "bytes"),
                source.get("convert"),
            )


def _arrays(content: bytes) -> bytes:
    with np.load(io.BytesIO(content)) as arrays:
        return b"".join(
            f"{key}{arrays[key].shape}".encode() + arrays[key].astype("<f8").tobytes()
            for key in sorted(arrays)
        )


def _texts(content: bytes) -> bytes:
    with np.load(io.BytesIO(content)) as arrays:
        return "\n".join(arrays["text"]).encode()


# What the checksum is taken of.
DIGESTS: dict[str, Callable[[bytes], bytes]] = {
    "bytes": bytes,
    "words": lambda content: b" ".join(content.split()),
    "arrays": _arrays,
    "texts": _texts,
}


def checksum(content: bytes, digest: str) -> str:
    return hashlib.sha256(DIGESTS[digest](content)).hexdigest()


def _npz(**arrays: np.ndarray) -> bytes:
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def facility_arrays(original: bytes) -> bytes:
    """Read the numbers of sites and clients, then capacities, opening costs, demands and costs."""
    numbers = np.array(original.split(), dtype=float)
    n_sites, n_clients = numbers[:2].astype(int)
    ends = np.cumsum([n_sites, n_sites, n_clients])
    capacity, opening_cost, demand, costs = np.split(numbers[2:], ends)
    costs = costs.reshape(n_clients, n_sites)
    return _npz(costs=costs, opening_cost=opening_cost, demand=demand, capacity=capacity)


def without_row_names(original: bytes) -> bytes:
    import pandas as pd

    table = pd.read_csv(io.BytesIO(original), index_col=0)
    return table.to_csv(index=False, lineterminator="\n").encode()


def embedded(texts: list[str]) -> np.ndarray:
    """Return the mean-pooled and normalised vectors of all-MiniLM-L6-v2, from its ONNX export."""
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession
    from tokenizers import Tokenizer

    repository = "Xenova/all-MiniLM-L6-v2"
    model = InferenceSession(hf_hub_download(repository, "onnx/model.onnx"))
    tokenizer = Tokenizer.from_file(hf_hub_download(repository, "tokenizer.json")).compile()

    def vector(text: str) -> np.ndarray:
        padded = tokenizer.encode(text)
        ids = np.array([padded.ids[: sum(padded.attention_mask)]], dtype=np.int64)
        inputs = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        mean = model.run(None, {"input_ids": ids, **inputs})[0][0].mean(axis=0)
        return mean / np.linalg.norm(mean)

    return np.array([vector(text) for text in texts], dtype=np.float16)


def embedded_texts(original: bytes) -> bytes:
    """Embed the texts of all splits, each of which is a list of pairs of a text and its class."""
    texts = [text for split in json.loads(original).values() for text, _ in split]
    return _npz(text=np.array(texts), X=embedded(texts))


CONVERSIONS = {
    convert.__name__: convert for convert in (facility_arrays, without_row_names, embedded_texts)
}


def is_intact(file: File, content: bytes) -> bool:
    try:
        return checksum(content, file.digest) == file.sha256
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return False


def download(file: File) -> bytes:
    """Return the content from the first address that gives the right checksum."""
    failures = []
    for address in file.addresses:
        try:
            with urllib.request.urlopen(address, timeout=TIMEOUT) as response:
                content = response.read()
            if file.convert:
                content = CONVERSIONS[file.convert](content)
        except (OSError, ValueError, ImportError, http.client.HTTPException) as error:
            failures.append(f"{address}: {error}")
            continue
        if is_intact(file, content):
            return content
        failures.append(f"{address}: wrong checksum")
    raise FetchError("; ".join(failures))


def fetch(file: File, folder: Path) -> str:
    """Put a file in its place, and return what was done."""
    path = folder / file.path
    if path.exists():
        if not is_intact(file, path.read_bytes()):
            raise FetchError("present with a wrong checksum. Delete it to fetch it again.")
        return "present"
    if not file.addresses:
        return f"left out, since no address is known. Origin: {file.origin}"
    content, partial = download(file), path.with_name(f"{path.name}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return "fetched"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fetch", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the data go")
    parser.add_argument("--manifest", type=Path, default=MANIFEST, help="another list of sources")
    given, failed = parser.parse_args(arguments), []
    for file in manifest(given.manifest):
        try:
            print(f"{file.path}: {fetch(file, given.folder)}", flush=True)
        except FetchError as error:
            print(f"{file.path}: {error}", file=sys.stderr, flush=True)
            failed.append(file.path)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
