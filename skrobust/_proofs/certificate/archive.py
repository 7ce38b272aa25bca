"""Store a record as an .npz without pickles, and read one that may come from anyone.

doc/formats.rst describes the format. Nothing here knows the kinds of records. Reading takes
time and memory in proportion to the size of the file, whatever sizes the file declares.
"""

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

FORMAT = "skrobust certificate"
VERSION = 1
# Levels of dicts and lists. A proof that rests on another adds one or two.
MAX_DEPTH = 32
# The kinds of dtype: booleans, integers and floats.
NUMERIC = "biuf"


def to_arrays(record: dict[str, Any]) -> dict[str, Any]:
    """Return the members of the archive, by name."""
    arrays: dict[str, np.ndarray] = {}
    fields = {name: _encoded(value, name, arrays) for name, value in record.items()}
    header = json.dumps({"format": FORMAT, "version": VERSION, **fields}, allow_nan=False)
    arrays = {"header": np.frombuffer(header.encode(), np.uint8), **arrays}
    return {**arrays, "checksum": np.frombuffer(checksum(arrays), np.uint8)}


def read(file: IO[bytes]) -> dict[str, Any]:
    """Return the record in an archive, or raise a ValueError that says what is wrong with it."""
    try:
        arrays = _read_arrays(file)
        header = json.loads(arrays["header"].tobytes()) if "header" in arrays else None
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen types for broken bytes
        raise ValueError(f"It is cut short, damaged or no .npz archive ({error!r}).") from error
    if not isinstance(header, dict) or header.pop("format", None) != FORMAT:
        raise ValueError("It has no header that names it a certificate.")
    if (version := header.pop("version", None)) != VERSION:
        raise ValueError(
            f"It has version {version!r:.20} of the format, and this release reads version "
            f"{VERSION}. A newer file needs a newer skrobust."
        )
    if arrays.pop("checksum", np.zeros(0)).tobytes() != checksum(arrays):
        raise ValueError("It does not match its checksum, so it was altered after it was saved.")
    del arrays["header"]
    record = _decoded(header, arrays, MAX_DEPTH)
    if arrays:
        raise ValueError(f"Its header does not mention the array {min(arrays)!r}.")
    return record


def checksum(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Hash the names, shapes and values of arrays. This shows up an edit, but not a forgery."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = arrays[name].astype(arrays[name].dtype.newbyteorder("<"), copy=False)
        total.update(json.dumps([name, array.dtype.str, array.shape]).encode())
        total.update(array.tobytes())
    return total.digest()


def _encoded(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Return the value as JSON can hold it, and move its arrays to `arrays`."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, dict):
        return {name: _encoded(item, f"{path}/{name}", arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item, f"{path}/{at}", arrays) for at, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    arrays[path] = np.asarray(value, order="C")
    if arrays[path].dtype.kind not in NUMERIC:
        raise ValueError(f"{path} holds a {type(value).__name__}, and a file holds only numbers.")
    return {"$array": path}


def _decoded(value: Any, arrays: dict[str, np.ndarray], depth: int) -> Any:
    """Undo `_encoded`. Each array is taken out of `arrays`, so that none can count many times."""
    if depth == 0:
        raise ValueError(f"Its header is nested more than {MAX_DEPTH} levels deep.")
    match value:
        case {"$array": str(name)}:
            if name not in arrays:
                raise ValueError(f"The array {name!r} is missing, or is used twice.")
            return arrays.pop(name)
        case {"$float": str(word)}:
            return float(word)
        case dict():
            return {name: _decoded(item, arrays, depth - 1) for name, item in value.items()}
        case list():
            return [_decoded(item, arrays, depth - 1) for item in value]
    return value


def _read_arrays(file: IO[bytes]) -> dict[str, np.ndarray]:
    size = file.seek(0, io.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("It is compressed, and so could unpack to any size.")
        if sum(max(member.file_size, member.compress_size) for member in members) > size:
            raise ValueError("Its members claim more bytes than the file has.")
        names = [member.filename.removesuffix(".npy") for member in members]
        if len(set(names)) < len(names):
            raise ValueError("Two of its members have one name.")
        pairs = zip(names, members, strict=True)
        return {name: _array(name, archive.read(member), size) for name, member in pairs}


def _array(name: str, data: bytes, file_size: int) -> np.ndarray:
    """Read an .npy member. `np.load` would first allocate whatever shape it declares."""
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError(f"The array {name!r} is not in version 1.0 of the .npy format.")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in NUMERIC:
        raise ValueError(f"The array {name!r} holds other things than numbers.")
    # An array without columns could have any number of rows in no bytes.
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell() or any(
        not 0 <= length <= file_size for length in shape[:-1]
    ):
        raise ValueError(f"The array {name!r} declares a shape that its bytes do not fill.")
    array = np.frombuffer(data, dtype, offset=stream.tell())
    array = array.reshape(shape, order="F" if is_fortran else "C")
    return array.astype(dtype.newbyteorder("="), order="C")
