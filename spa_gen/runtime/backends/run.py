"""Running a kernel over rows, on either back end."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from spa_gen.runtime.backends.choice import compiler, is_large_call, should_compile
from spa_gen.runtime.backends.tape import Tape, Untraceable
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.kernels import Recorder, recording

Kernel = Callable[..., Sequence[Array]]
Function = TypeVar("Function", bound=Kernel)
_VALUES_AT_ONCE = 1 << 15
"""For NumPy: rows times the values that each needs at once, so that the arrays stay in cache."""
_USUAL_COST = 4
_STEPS_WORTH_SORTING = 2.5
"""Sorting a row into place and back takes about as long as this many terms of a sum."""
_SORTING_WINDOW = 2048
"""Rows move only within a window of this many, which stays in cache."""
_LONG_ARRAY = 8192
"""From this length, machine code repays the tracing of even a few steps."""


def run(kernel: Kernel, rows: int, *arguments: Any, cost: Array = None) -> Any:
    """`kernel(*arguments)`, with each of its results as a new array over the rows.

    Arguments are arrays over the rows, scalars, parts, or tuples of those. A kernel that sums over
    an index states each row's number of terms as `cost`, so that like rows can go together.
    """
    if should_compile(rows):
        with suppress(Untraceable):
            return _compiled(kernel, rows, arguments, cost)
    if rows == 1:  # NumPy's scalars are several times as quick as its arrays.
        results = _called(kernel, pick(arguments, 0), None)
        return _like(results, [np.array(result, ndmin=1) for result in results])
    outputs: list[Array] = []
    for chunk in _chunks(rows, cost):
        results = _called(kernel, arguments if chunk is ... else pick(arguments, chunk), None)
        outputs = outputs or [np.empty(rows, np.result_type(result)) for result in results]
        for output, result in zip(outputs, results, strict=True):
            output[chunk] = result
    return _like(results, outputs)


def fused_when_long(function: Function) -> Function:
    """Marks a few elementwise steps, which on long arrays become one pass of machine code.

    Anywhere else, and inside a kernel, the function is called as it stands.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if is_large_call() and recording.get() is None:
            rows = _rows_in(arguments)
            if rows >= _LONG_ARRAY and should_compile(rows):
                with suppress(Untraceable):
                    return _compiled(function, rows, arguments, None)
        return function(*arguments)

    return cast(Function, call)


def _rows_in(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_rows_in, value), default=0)
    return value.size if isinstance(value, np.ndarray) else getattr(value, "rows", 0)


def _called(kernel: Kernel, arguments: Sequence[Any], recorder: Recorder | None) -> Sequence[Array]:
    token = recording.set(recorder)
    try:
        return kernel(*arguments)
    finally:
        recording.reset(token)


def _like(results: Sequence[Array], outputs: list[Array]) -> Any:
    return getattr(results, "_make", tuple)(outputs)


def _by_cost(cost: Array) -> Array:
    return np.argsort(cost.astype(np.uint16), kind="stable")  # A radix sort, for so few bits.


def _by_cost_nearby(cost: Array) -> Array:
    starts = range(0, cost.size, _SORTING_WINDOW)
    return np.concatenate([at + _by_cost(cost[at : at + _SORTING_WINDOW]) for at in starts])


def _chunks(rows: int, cost: Array) -> Iterator[Any]:
    if rows * (_USUAL_COST if cost is None else cost.max()) <= _VALUES_AT_ONCE:
        yield ...
    elif cost is None:
        yield from row_chunks(rows, _USUAL_COST, _VALUES_AT_ONCE)
    else:
        order = _by_cost(cost)
        while order.size:
            count = max(int(_VALUES_AT_ONCE / cost[order[-1]]), 1)
            yield order[-count:]
            order = order[:-count]


def _compiled(kernel: Kernel, rows: int, arguments: tuple[Any, ...], cost: Array) -> Any:
    if (machine := compiler()) is None:
        raise Untraceable
    tape = Tape()

    def traced(value: Any) -> Any:
        if isinstance(value, tuple):
            return _like(value, [traced(item) for item in value])
        return tape.traced(value) if isinstance(value, np.ndarray) and value.ndim else value

    results = _called(kernel, traced(arguments), tape)
    kinds = tape.finish(results)
    code = machine.machine_code_of(tape.steps)
    if cost is None or machine.idle_steps(cost) < _STEPS_WORTH_SORTING:
        return _like(results, code(rows, tape.inputs, tape.tables, kinds))
    order = _by_cost_nearby(cost)
    outputs = code(
        rows,
        [each.take(order) if each.size > 1 else each for each in tape.inputs],
        tape.tables,
        kinds,
    )
    places = np.empty_like(order)
    places[order] = np.arange(rows)
    return _like(results, [output.take(places) for output in outputs])
