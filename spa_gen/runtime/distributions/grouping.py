"""From `sum(axis=)` or `sum(by=)` to the total that owns each row."""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from spa_gen.errors import ParameterError
from spa_gen.runtime.distributions.labels import Axis, Labels
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.layout import Layout, Transposed


class Grouping(NamedTuple):
    """The shape of the totals, and the rows of each, both in flat order."""

    shape: tuple[int, ...]
    layout: Layout
    labels: Labels = ()

    @classmethod
    def of_owners(cls, shape: tuple[int, ...], owners: Array) -> "Grouping":
        return cls(shape, Layout.of_owners(owners, prod(shape)))


def grouping_of(shape: tuple[int, ...], axis: Any, by: Any, labels: Labels = ()) -> Grouping:
    if by is None:
        return _along(shape, tuple(range(len(shape))) if axis is None else axis, labels)
    if axis is not None:
        raise ParameterError("sum takes axis= or by=, but not both.")
    return _by_labels(shape, by)


def _along(shape: tuple[int, ...], axis: Any, labels: Labels) -> Grouping:
    try:
        summed = normalize_axis_tuple(axis, len(shape))
    except (TypeError, ValueError):
        raise ParameterError(f"axis={axis!r} is no axis of rows with the shape {shape}.") from None
    kept = [index for index in range(len(shape)) if index not in summed]
    axes, totals = (*kept, *sorted(summed)), tuple(shape[index] for index in kept)
    sizes = np.full(prod(totals), prod(shape[index] for index in summed))
    in_line = axes == tuple(range(len(shape)))
    left = tuple(own for back, own in enumerate(labels) if len(shape) - 1 - back in kept)
    return Grouping(totals, Layout(sizes, None if in_line else Transposed(shape, axes)), left)


def _by_labels(shape: tuple[int, ...], by: Any) -> Grouping:
    """Totals come in the order in which their labels first appear."""
    labels = np.asarray(by, object)
    if not labels.ndim:
        raise ParameterError(f"by= takes a label for each row, not the one value {by!r:.60}.")
    index_of: dict[Any, int] = {}
    try:
        owners = [index_of.setdefault(label, len(index_of)) for label in labels.flat]
        flat = np.broadcast_to(np.array(owners, int).reshape(labels.shape), shape).reshape(-1)
    except (TypeError, ValueError):
        raise ParameterError(
            f"by= takes a number or a text for each row, of shape {shape}, and was given "
            f"the shape {labels.shape}."
        ) from None
    for label, index in index_of.items():
        if _is_missing(label):
            raise ParameterError(
                f"by= has no label in row {owners.index(index)} (counting from 0), only {label!r}."
            )
    return Grouping.of_owners((len(index_of),), flat)._replace(labels=(Axis("by", list(index_of)),))


def _is_missing(label: Any) -> bool:
    """None, or a value that is not plainly equal to itself, as NaN and pandas's NA are not."""
    same = label == label
    return label is None or not (isinstance(same, bool | np.bool_) and same)
