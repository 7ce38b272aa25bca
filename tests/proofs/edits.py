"""Every way in which the tests edit a record."""

import copy

import numpy as np


def leaves(record):
    """Yield each container in a record with each of its keys."""
    for key in list(record) if isinstance(record, dict) else range(len(record)):
        yield record, key
        if isinstance(record[key], dict | list):
            yield from leaves(record[key])


def edited(record):
    """Yield a copy of the record with one field changed or left out, for each such edit.

    It comes with the field's name and new value, and is only good until the next one.
    """
    record, rng = copy.deepcopy(record), np.random.default_rng(0)
    for container, key in list(leaves(record)):
        old = container[key]
        for container[key] in replacements(old, rng):
            yield record, (key, container[key])
        if isinstance(container, dict):
            del container[key]
            yield record, (key, "left out")
        container[key] = old


def replacements(value, rng):
    yield from (None, "other", {}, [[]])
    if isinstance(value, str):
        yield from ("penalties", "budget", "trivial", "lp", "chebyshev", "precomputed")
    elif isinstance(value, bool):
        yield not value
    elif isinstance(value, list):
        yield from ([], value * 2, value[::-1], value[1:])
    elif isinstance(value, int | float):
        yield from (0 * value, -value, value + 1, value - 1, 0.9 * value, 1.1 * value, 3 * value)
        yield from (np.nan, np.inf, 10**13, 1e308)
    elif isinstance(value, np.ndarray):
        yield from (value[:0], value[1:], value[None], value[..., None], value[::-1])
        yield from (value.astype(np.float32), np.concatenate([value, value]), np.zeros_like(value))
        yield from (-value, 2 * value, value + 1, value - 1)
        is_whole = value.dtype.kind in "iu"
        for entry in (-1, 0, 1, 10**4, 2**58) if is_whole else (-1, 0, 1e4, 1e308, np.nan, np.inf):
            changed = value.copy() if value.size else np.zeros(1, value.dtype)
            with np.errstate(over="ignore"):
                changed.flat[rng.integers(changed.size)] = np.array(entry).astype(value.dtype)
            yield changed
        if not is_whole:
            yield from (shaken(value, rng) for _ in range(3))
    elif value is None:
        yield from (1, np.zeros(7, dtype=np.intp), np.ones((1, 2)))


def shaken(value, rng):
    """Return a record whose floats have all moved by up to a fifth."""
    if isinstance(value, dict):
        return {key: shaken(item, rng) for key, item in value.items()}
    if isinstance(value, list):
        return [shaken(item, rng) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return (value * rng.uniform(0.8, 1.2, value.shape)).astype(value.dtype)
    return value * rng.uniform(0.8, 1.0) if isinstance(value, float) else value
