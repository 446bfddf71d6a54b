"""Running a kernel over rows, on either back end."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from spa_gen.runtime.backends.choice import compiler, is_large_call, should_compile
from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.numerics.arrays import Array, flattened, pick, row_chunks, tuple_like
from spa_gen.runtime.numerics.kernels import Symbolic, Untraceable, call_with
from spa_gen.runtime.numerics.runs import Runs

Kernel = Callable[..., Sequence[Array]]
Function = TypeVar("Function", bound=Kernel)
_VALUES_AT_ONCE = 1 << 15
"""For NumPy: rows times the values that each needs at once, so that the arrays stay in cache."""
_USUAL_COST = 4
_STEPS_WORTH_SORTING = 3.0
"""Sorting a row into place and back takes about as long as this many terms of a sum."""
_ROWS_AT_ONCE = 1 << 14
"""For machine code with a loop: enough to repay a thread, and few enough to sort within cache."""
_TERMS_AT_ONCE = 1 << 21
"""Machine code cannot be interrupted, so one call sums only about a tenth of a second's terms."""
_VECTOR = 16
"""Fewer rows than this take machine code just as long."""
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
        results = call_with(None, kernel, pick(arguments, 0))
        return tuple_like(results, [np.array(result, ndmin=1) for result in results])
    outputs: list[Array] = []
    for chunk in _chunks(rows, cost):
        results = call_with(None, kernel, arguments if chunk is ... else pick(arguments, chunk))
        outputs = outputs or [np.empty(rows, np.result_type(result)) for result in results]
        for output, result in zip(outputs, results, strict=True):
            output[chunk] = result
    return tuple_like(results, outputs)


def fused_when_long(function: Function) -> Function:
    """Marks a few elementwise steps, which on long arrays become one pass of machine code.

    On short ones, and on values that are being traced, the function is called as it stands.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if is_large_call() and not any(isinstance(each, Symbolic) for each in flattened(arguments)):
            rows = max(map(_rows_in, flattened(arguments)))
            if rows >= _LONG_ARRAY and should_compile(rows):
                with suppress(Untraceable):
                    return _compiled(function, rows, arguments, None)
        return function(*arguments)

    return cast(Function, call)


def _rows_in(value: Any) -> int:
    return value.size if isinstance(value, np.ndarray) else getattr(value, "rows", 0)


def _by_cost(cost: Array) -> Array:
    return np.argsort(cost.astype(np.uint16), kind="stable")  # A radix sort, for so few bits.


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


def _spells(chunk: slice, cost: Array) -> list[slice]:
    """The chunk, cut so that no piece has too many terms."""
    if cost[chunk].sum() <= _TERMS_AT_ONCE:
        return [chunk]
    terms = np.fmin(cost[chunk], _TERMS_AT_ONCE / _VECTOR)
    spells = Runs.of(terms).batches(_TERMS_AT_ONCE)
    return [slice(chunk.start + each.start, chunk.start + each.stop) for each in spells]


def _compiled(kernel: Kernel, rows: int, arguments: tuple[Any, ...], cost: Array) -> Any:
    if (machine := compiler()) is None:
        raise Untraceable
    trace, inputs = machine.compiled_call(kernel, arguments)
    inputs = [each.repeat(rows) if each.size == 1 else each for each in inputs]
    if any(each.size != rows for each in inputs):
        raise ValueError(f"A kernel over {rows} rows was given another number of values.")
    code = partial(trace.code, tables=trace.tables, scalars=trace.scalars)
    outputs: list[Array] = [np.empty(rows, dtype) for dtype in trace.dtypes]
    sorts = cost is not None and machine.idle_steps(cost) > _STEPS_WORTH_SORTING

    def work(chunk: slice) -> None:
        own, targets = ([each[chunk] for each in arrays] for arrays in (inputs, outputs))
        if not sorts:
            return code(own, targets)
        order, in_order = _by_cost(cost[chunk]), [np.empty_like(each) for each in targets]
        code([each.take(order, mode="clip") for each in own], in_order)
        for target, values in zip(targets, in_order, strict=True):
            target[order] = values

    chunks = even_blocks(rows, _ROWS_AT_ONCE if trace.has_loop else rows)
    map_blocks(
        work, chunks if cost is None else [s for each in chunks for s in _spells(each, cost)]
    )
    return trace.packed(outputs)
