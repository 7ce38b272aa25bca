"""The labels of rows, columns and sites, and the rules by which two sets of them are matched."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skrobust._runtime import warn
from skrobust._typing import Indices, Mask


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels along one axis, as the container holds them. They are read only when needed.

    They `are_names` if someone chose them, unlike the index that is left of a filtered frame.
    """

    values: Any
    are_names: bool = True

    @classmethod
    def of_index(cls, index: Any) -> Labels:
        return cls(index, any(name is not None for name in index.names))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: Any) -> Any:
        label = self.values[int(position)]
        return label.item() if isinstance(label, np.generic) else label

    @cached_property
    def keys(self) -> np.ndarray:
        """Integers or strings that are equal where the labels mean the same, as 1 and "1" do."""
        values = self.values
        values = np.fromiter(values, object) if isinstance(values, list) else np.asarray(values)
        if values.dtype.kind == "i":
            return values.astype(np.int64, copy=False)
        labels = list(values) if values.dtype.kind in "mM" else values.tolist()
        if len(labels) > 0 and all(isinstance(label, tuple) for label in labels):
            labels = _without_constant_levels(labels)
        texts = np.array([text_of(label) for label in labels], dtype=str)
        try:
            numbers = texts.astype(np.int64)
        except (ValueError, OverflowError):
            return texts
        return numbers if np.array_equal(numbers.astype(str), texts) else texts

    @cached_property
    def are_default(self) -> bool:
        """Whether they are what a container makes up: 0, 1, 2, ..., or polars' column_0, ..."""
        if len(self) > 0 and isinstance(self[0], str):
            return all(label == f"column_{at}" for at, label in enumerate(self.values))
        return np.array_equal(self.keys, np.arange(len(self)))

    def equals(self, other: Labels) -> bool:
        return self.values is other.values or np.array_equal(*_comparable(self, other))

    def meets(self, other: Labels) -> bool:
        """Tell whether the two have a label in common."""
        return self.equals(other) or bool(np.any(self.find(other) >= 0))

    def find(self, wanted: Labels) -> Indices:
        """Return the position of each of the `wanted` labels, or -1."""
        keys, sought = _comparable(self, wanted)
        if len(keys) == 0:
            return np.full(len(sought), -1)
        order = np.argsort(keys, kind="stable")
        found = order[np.minimum(np.searchsorted(keys[order], sought), len(keys) - 1)]
        return np.where(keys[found] == sought, found, -1)

    def loosely(self) -> Labels:
        """Return the labels without case, punctuation, leading zeros and the order of words."""
        words = (re.findall(r"[^\W_]+", str(key).casefold()) for key in self.keys)
        return Labels([" ".join(sorted(word.lstrip("0") or "0" for word in own)) for own in words])

    def take(self, positions: Indices) -> Labels:
        return Labels([self[position] for position in positions])

    def some(self, is_named: Mask) -> list[Any]:
        """Return the first few of the labels that a message is about."""
        return [self[position] for position in np.flatnonzero(is_named)[:5]]


def text_of(label: Any) -> str:
    """Return a text that is equal for labels or categories that mean the same."""
    if type(label) is str:
        return label
    if isinstance(label, tuple):
        return repr(tuple(map(text_of, label)))
    if isinstance(label, float | np.floating | bool | np.bool_) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64) or hasattr(label, "toordinal"):
        moment = naive(label)
        return str(np.datetime64(getattr(moment, "asm8", moment), "ns"))
    if isinstance(label, np.timedelta64) or hasattr(label, "total_seconds"):
        return str(np.timedelta64(getattr(label, "asm8", label), "ns"))
    return str(label)


def naive(value: Any) -> Any:
    """Return a date with a time zone as one in UTC without, and any other value as it is."""
    if getattr(value, "tzinfo", None) is None:
        return value
    return value.astimezone(datetime.UTC).replace(tzinfo=None)


def _without_constant_levels(labels: list[tuple]) -> list[Any]:
    """Drop levels that tell no two labels apart, such as the name of the values after a pivot."""
    if len({len(label) for label in labels}) > 1:
        return labels
    levels = list(zip(*labels, strict=True))
    kept = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    return list(kept[0] if len(kept) == 1 else zip(*kept, strict=True))


def _comparable(first: Labels, second: Labels) -> tuple[np.ndarray, np.ndarray]:
    if first.keys.dtype.kind == second.keys.dtype.kind:
        return first.keys, second.keys
    return first.keys.astype(str), second.keys.astype(str)


def reordering(found: Labels, wanted: Labels) -> Indices | None:
    """Return where each wanted label is found, if both hold the same labels, each once."""
    if len(found) != len(wanted):
        return None
    order = found.find(wanted)
    return order if np.array_equal(np.sort(order), np.arange(len(order))) else None


def difference(found: Labels, wanted: Labels) -> str:
    """Say which labels one side has and the other lacks."""
    missing, unknown = wanted.some(found.find(wanted) < 0), found.some(wanted.find(found) < 0)
    parts = [f"lacks {missing}"] * bool(missing) + [f"has the unknown {unknown}"] * bool(unknown)
    return " and ".join(parts) or "repeats some labels"


def entry_order(found: Labels | None, wanted: Labels | None, name: str, of: str) -> Indices | None:
    """Return the order in which to read one value for each row or site, or None for their own.

    Labels count if both sides hold the same ones. But 0, 1, 2, ... may be no more than a default,
    so against those, and where labels only overlap, positions count as they do in scikit-learn.
    """
    if found is None or wanted is None or found.equals(wanted):
        return None
    has_default = found.are_default or wanted.are_default
    if len(found) != len(wanted):
        cause = "" if has_default else f" Its index {difference(found, wanted)}."
        raise ValueError(
            f"{name} has {len(found)} entries, but there are {len(wanted)} {of}.{cause}"
        )
    order = reordering(found, wanted)
    if order is not None and not has_default:
        return order
    if found.meets(wanted) or (not has_default and _are_respelt_and_moved(found, wanted)):
        cause = difference(found, wanted) if order is None else "has them in another order"
        warn(
            f"The index of {name} does not match the labels of the {of}: it {cause}. It is read "
            "by position, as scikit-learn would. To go by label, reindex it first. If positions "
            "are meant, pass a plain array."
        )
    return None


def _are_respelt_and_moved(found: Labels, wanted: Labels) -> bool:
    """Tell whether labels such as "South" and "south " match, but not by position."""
    if found.keys.dtype.kind == wanted.keys.dtype.kind == "i":
        return False
    found, wanted = found.loosely(), wanted.loosely()
    return not found.equals(wanted) and reordering(found, wanted) is not None


def column_order(found: Labels | None, wanted: Labels | None, name: str) -> Indices | None:
    """Return the order in which to read columns, or None for their own."""
    if found is None or wanted is None or found.equals(wanted):
        return None
    if (order := reordering(found, wanted)) is not None:
        return order
    if found.are_default or wanted.are_default:
        if len(found) == len(wanted) and found.meets(wanted):
            warn(
                f"The columns of {name} are read by position, although some of their labels "
                f"occur in the fit's X: it {difference(found, wanted)}."
            )
        return None
    raise ValueError(
        "The feature names should match those that were passed during fit, in any order. Among "
        f"its columns, {name} {difference(found, wanted)}. Select or rename them, or pass a plain "
        "array if positions are meant."
    )
