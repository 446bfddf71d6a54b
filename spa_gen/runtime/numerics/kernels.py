"""The few tools, beyond NumPy's own functions, with which a kernel is written.

A kernel is an elementwise function: each row's results depend on that row's arguments alone.
NumPy runs it as it stands. To compile it, `backends/` calls it once on `Symbolic` arguments, which
record what is done to them. A symbolic value cannot steer a Python `if` or `while`, so kernels
branch and loop through the functions here.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, tuple_like

State = TypeVar("State", bound=tuple[Any, ...])
_TRUTH_VALUES = (bool, np.bool_)
_FIRST_BATCH = 8


class Recorder(Protocol):
    """What a kernel can ask of the back end that is recording it."""

    def lifted(self, value: Array) -> Array: ...

    def record(self, operation: str, *operands: Array) -> Array: ...

    def look_up(self, table: Array, index: Array) -> Array: ...

    def loop(self, step: Callable[..., Any], state: Any, most: int) -> Any: ...

    def if_any(self, condition: Array, work: Callable[[], list[Array]]) -> list[Array]: ...


class Untraceable(Exception):
    """The kernel does something that only NumPy can, such as an FFT."""


class Symbolic:
    """Stands for an array whose values are not known yet."""

    __slots__ = ()
    recorder: Recorder


class Wrapper:
    """A number that is made of `terms`, which may be symbolic. It does its own arithmetic."""

    terms: list[Array]

    def map(self, linear: Callable[[Array], Array]) -> Any:
        raise NotImplementedError


recording: ContextVar[Recorder | None] = ContextVar("recording", default=None)


def call_with(recorder: Recorder | None, kernel: Callable[..., Any], arguments: Any) -> Any:
    token = recording.set(recorder)
    try:
        return kernel(*arguments)
    finally:
        recording.reset(token)


def some(condition: Array) -> bool:
    """Whether the condition may hold in any row. A symbolic one always may."""
    return bool(condition if type(condition) in _TRUTH_VALUES else condition.any())


def every(condition: Array) -> bool:
    """Whether the condition is known to hold in every row."""
    return bool(condition if type(condition) in _TRUTH_VALUES else condition.all())


def select(condition: Array, chosen: Array, other: Array) -> Array:
    """`np.where`, but far quicker on one row, where it does not broadcast the branch taken."""
    if type(condition) in _TRUTH_VALUES:
        value = chosen if condition else other
        return np.float64(value) if type(value) is float else value
    return np.where(condition, chosen, other)


def alongside(point: Array, parameters: tuple[Array, ...]) -> tuple[Array, ...]:
    """The parameters, as symbolic values if the point is one, so that formulas of them compile."""
    if isinstance(point, Symbolic):
        return tuple(map(point.recorder.lifted, parameters))
    return parameters


def look_up(table: Array, index: Array) -> Array:
    """The entries of a table that all rows share. An index out of range gives the nearest."""
    if isinstance(index, Symbolic):
        return index.recorder.look_up(table, index)
    return table.take(index, mode="clip")


def last_reached(ascending: Array, x: Array) -> Array:
    """The index of the last entry that is at most x, or else 0."""
    if not isinstance(x, Symbolic):
        return np.searchsorted(ascending[1:], x, "right")

    def halve(_: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        index, stride = state
        index = select(look_up(ascending, index + stride) <= x, index + stride, index)
        return (index, stride / 2), stride <= 1

    first_stride = np.float64(1 << max(ascending.size.bit_length() - 1, 1))
    return loop(halve, (0.0, first_stride), 64)[0]


def loop(step: Callable[[Array, State], tuple[State, Array]], state: State, most: int) -> State:
    """Repeats `state, done = step(index, state)` for each row until it is done, or `most` times.

    The state is a tuple of real values and truth values.
    """
    if (recorder := recording.get()) is not None:
        return recorder.loop(step, state, most)
    finished: Array = False
    for index in range(most):
        moved, done = step(index, state)
        if some(finished):
            kept = map(np.where, [finished] * len(state), state, moved)
            moved = tuple_like(state, kept)
        state, finished = moved, finished | done
        if every(finished):
            break
    return state


def sum_over(
    term: Callable[[Array, Array, Array], list[Array]], results: int, count: Array, step: Array
) -> list[Array]:
    """The sums of the `results` of `term(index, expm1(v), expm1(-v))`, at v = (index + 1/2) step.

    Each row takes its first `count` indices from 0.
    """
    if (recorder := recording.get()) is not None:
        up, down = np.expm1(step), np.expm1(-step)

        def add(index: Array, state: list[Array]) -> tuple[list[Array], Array]:
            rise, fall, *sums = state
            sums = [a + b for a, b in zip(sums, term(index, rise, fall), strict=True)]
            return [rise + (rise + 1) * up, fall + (fall + 1) * down, *sums], index + 1 >= count

        first = [np.expm1(step / 2), np.expm1(-step / 2), *[0.0] * results]
        return recorder.loop(add, first, 1 << 30)[2:]
    index = _down_first_axis(np.arange(count.max()), count)
    rise = np.expm1((index + 0.5) * step)
    terms = term(index, rise, -rise / (rise + 1))
    if np.ndim(count):
        return [np.where(index < count, each, 0.0).sum(axis=0) for each in terms]
    return [np.add.reduce(each) for each in terms]


def in_batches(function: Callable[[Array], list[Array]], like: Array) -> Callable[..., list[Array]]:
    """`function(index)` for a loop. NumPy works out many indices at once, to save on calls."""
    if recording.get() is not None:
        return function
    start, end, batch = 0, 0, []

    def at(index: int) -> list[Array]:
        nonlocal start, end, batch
        if not start <= index < end:
            start, end = index, index + min(max(index, _FIRST_BATCH), 64)
            batch = function(_down_first_axis(np.arange(start, end, dtype=float), like))
        return [each[index - start] for each in batch]

    return at


def at_both(
    function: Callable[..., Array], first: tuple[Array, ...], second: tuple[Array, ...]
) -> Any:
    """`function(*first)` and `function(*second)`, for arrays of one shape. NumPy makes one call."""
    if recording.get() is not None:
        return function(*first), function(*second)
    return function(*(np.array(pair) for pair in zip(first, second, strict=True)))


def _down_first_axis(index: Array, like: Array) -> Array:
    return index[:, None] if np.ndim(like) else index
