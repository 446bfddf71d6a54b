"""Tracing a call of a kernel, and using that trace again for the same call on other rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.backends.choice import memory_of_call
from spa_gen.runtime.backends.tape import TRUTH, Step, Tape
from spa_gen.runtime.numerics.arrays import Array, flattened, tuple_like
from spa_gen.runtime.numerics.kernels import call_with

Compiler = Callable[[list[Step]], Any]
_MOST_REMEMBERED = 64


class Trace(NamedTuple):
    """A compiled tape. Each of the `sources` is an input, or its place among the arguments."""

    code: Any
    sources: list[Array | int]
    tables: list[Array]
    scalars: Array
    has_loop: bool
    dtypes: Sequence[type]
    packed: Callable[[list[Array]], Any]


def traced_call(
    kernel: Callable[..., Sequence[Array]], arguments: tuple[Any, ...], compile: Compiler
) -> tuple[Trace, list[Array]]:
    """The trace, and its inputs for these arguments.

    A kernel sees nothing of the values in an array argument, so its trace holds for any others.
    It may look into every other argument, which must therefore be the same again.
    """
    items, memory = list(flattened(arguments)), memory_of_call()
    key = (kernel, *map(_as_key, items))
    if (trace := memory.get(key)) is None:
        trace = _traced(kernel, arguments, compile)
        # A trace that holds rows of its own would keep each block's memory to the end of the call.
        holds_rows = any(getattr(each, "rows", 0) for each in items)
        if len(memory) < _MOST_REMEMBERED and not holds_rows:
            memory[key] = trace
    return trace, [items[each] if type(each) is int else each for each in trace.sources]


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _as_key(value: Any) -> Any:
    if _is_array(value):
        return value.dtype, value.ndim
    # Text tells -0.0 from 0.0, and finds NaN equal to itself.
    return repr(value) if isinstance(value, float | np.ndarray | np.generic) else value


def _traced(
    kernel: Callable[..., Sequence[Array]], arguments: tuple[Any, ...], compile: Compiler
) -> Trace:
    tape = Tape()
    # Through views, one array in two places makes two inputs, as it may be two arrays next time.
    items = [each.view() if _is_array(each) else each for each in flattened(arguments)]
    symbolic = (tape.traced(each) if _is_array(each) else each for each in items)
    results = call_with(tape, kernel, _nested_like(arguments, symbolic))
    dtypes = [bool if kind == TRUTH else float for kind in tape.finish(results)]
    places = {id(each): place for place, each in enumerate(items)}
    sources = [places.get(id(each), each) for each in tape.inputs]
    packed = getattr(results, "_make", tuple)
    return Trace(
        compile(tape.steps),
        sources,
        tape.tables,
        np.array(tape.scalars),
        tape.has_loop,
        dtypes,
        packed,
    )


def _nested_like(model: Any, items: Iterator[Any]) -> Any:
    """Undoes `flattened`."""
    if isinstance(model, tuple):
        return tuple_like(model, [_nested_like(each, items) for each in model])
    return next(items)
