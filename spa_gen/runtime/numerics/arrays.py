"""Array types and small helpers shared by the runtime."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from spa_gen.times import TIMES, TimesGiven, holds_times

Array: TypeAlias = Any
"""A NumPy array or scalar. Rows run along the last axis, and a scalar serves every row."""

EPS = float(np.finfo(float).eps)
LOG_2PI = float(np.log(2 * np.pi))
_SCALARS = frozenset([float, int, bool, np.float64, np.bool_])


def real_array(value: Any) -> Array:
    """Floats from anything array-like, with masked entries as NaN.

    Complex numbers are refused, and so are dates and durations.
    """
    if type(value) in _SCALARS:
        return np.asarray(value, float)
    if holds_times(as_given := np.asarray(value)):
        raise TimesGiven(f"Expected numbers, not {TIMES}")
    if as_given.dtype.kind == "c":
        raise ValueError("Expected real numbers, not complex ones.")
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    elif as_given.dtype.kind in "fiub":
        value = as_given
    return np.asarray(value, float)


def pick(value: Any, rows: Any) -> Any:
    """The chosen rows of an array, of a tuple of them, or of an object with `take`."""
    if isinstance(value, tuple):
        items = [item if type(item) in _SCALARS else pick(item, rows) for item in value]
        return tuple.__new__(type(value), items)
    if isinstance(value, np.ndarray):
        if not value.ndim:
            return value
        if type(rows) is np.ndarray and rows.size > 100 and rows.dtype.kind == "i":
            return value.take(rows, -1)  # It is quicker for many, and keeps each line together.
        return value[rows] if value.ndim == 1 else value[..., rows]
    if isinstance(value, np.generic) or not hasattr(value, "take"):
        return value
    return value.take(rows)


def flattened(values: tuple[Any, ...]) -> Iterator[Any]:
    """The items of nested tuples."""
    for value in values:
        if isinstance(value, tuple):
            yield from flattened(value)
        else:
            yield value


def tuple_like(model: Any, items: Iterable[Any]) -> Any:
    """The items as a tuple, with the model's names if it has any."""
    return getattr(model, "_make", tuple)(items)


def concatenated(values: list[Any]) -> Any:
    """Arrays, or like tuples of them, joined end to end."""
    if not isinstance(values[0], tuple):
        return np.concatenate(values)
    return tuple_like(values[0], [concatenated(list(each)) for each in zip(*values, strict=True)])


def put(whole: tuple[Array, ...], rows: Any, values: tuple[Array, ...]) -> None:
    """Writes each of the values into the chosen rows of the matching array."""
    for array, value in zip(whole, values, strict=True):
        array[rows] = value


def unless_nan(value: Array, other: float = 0.0) -> Array:
    """On short arrays `np.nan_to_num` takes twenty times as long."""
    return np.where(value == value, value, other)


def filled(value: Array, like: Array) -> Array:
    """A writable float copy of `value` in the shape of `like`."""
    result = np.empty(np.shape(like))
    result[...] = value
    return result


def times(factor: Array, value: Array) -> Array:
    """A product in which no copies of an infinite value make zero."""
    return np.where((factor == 0) | (value == 0), 0.0, factor * value)


def row_chunks(count: int, width: int, budget: int = 1 << 15) -> list[slice]:
    """Slices of `count` rows, each small enough for `width` values a row to stay in cache."""
    size = max(1, budget // max(width, 1))
    return [slice(start, start + size) for start in range(0, count, size)]
