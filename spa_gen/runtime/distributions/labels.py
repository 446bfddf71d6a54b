"""Warning of pandas objects whose rows do not line up.

pandas matches rows by their labels, and arrays here are matched by position. The two agree only
where the labels are the same and in the same order.
"""

import sys
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.reporting import warn


class Axis(NamedTuple):
    """The labels along one axis: a pandas index or its values, or the list of a book's totals."""

    owner: str
    labels: Any


Labels = tuple[Axis | None, ...]
"""From the last axis backwards, as arrays broadcast. None is an axis with no labels."""


def matched(known: Labels, given: Mapping[str, Any]) -> Labels:
    """The labels of all these arguments together. The first two that disagree get a warning."""
    return joined_labels(known, **given)


def joined_labels(known: Labels, others: Labels = (), /, **given: Any) -> Labels:
    has_warned = False
    indexes = ((name, reversed(_indexes_of(value))) for name, value in given.items())
    for own in (others, *([Axis(f"'{name}'", each) for each in axes] for name, axes in indexes)):
        pairs = list(zip_longest(known, own))
        for first, second in pairs:
            if first and second and not has_warned and (advice := _disagreement(first, second)):
                warn(f"{advice} They are matched by position, and not by label.")
                has_warned = True
        known = tuple(first or second for first, second in pairs)
    return known


def plain_labels(labels: Labels) -> list[tuple[str, Any] | None]:
    """For a pickle, which should open without pandas."""

    def plain(own: Any) -> Any:
        return own if isinstance(own, list) else np.asarray(own)

    return [axis and (axis.owner, plain(axis.labels)) for axis in labels]


def without_labels(value: Any) -> Any:
    return np.asarray(value) if _indexes_of(value) else value


def _indexes_of(value: Any) -> list[Any]:
    pandas = sys.modules.get("pandas")  # If it is not loaded, no value can be one of its own.
    return value.axes if pandas and isinstance(value, pandas.Series | pandas.DataFrame) else []


def _disagreement(first: Axis, second: Axis) -> str:
    if len(first.labels) != len(second.labels) or len(first.labels) < 2:
        return ""  # One broadcasts, or else the shapes are an error of their own.
    if isinstance(first.labels, list):
        others = list(second.labels)
        if others == first.labels or set(others) != set(first.labels):
            return ""
        return (
            f"The index of {second.owner} lists the labels in another order than that in which "
            "they first appear. Put it in the order of `labels` with reindex()."
        )
    pandas = sys.modules.get("pandas")
    if pandas is None or pandas.Index(first.labels).equals(pandas.Index(second.labels)):
        return ""
    return (
        f"{first.owner} and {second.owner} have different pandas indexes. Line them up with "
        "reindex(), or pass to_numpy() if their order is right."
    )
