"""Running a kernel over runs of rows, and keeping only each run's sums.

The kernel is traced once for all the rows, and run on a batch of them at a time. So its results
are added up while they are still in cache.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from spa_gen.runtime.backends.choice import compiler, should_compile
from spa_gen.runtime.backends.run import Kernel
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.kernels import Untraceable, call_with
from spa_gen.runtime.numerics.runs import Runs

LONGEST_RUN = 1 << 15
"""Rows. Shorter batches cost more in Python than they save in cache."""

_Batch = Callable[[slice, list[Array]], Sequence[Array]]


def run_summed(kernel: Kernel, runs: Runs, own: tuple[Array, ...], *arguments: Any) -> list[Array]:
    """The sums over each run of the results of `kernel(*own, *arguments)`.

    `own` holds arrays with a value for each run. The other arguments are as for `run`.
    """

    def with_numpy(rows: slice, values: list[Array]) -> Sequence[Array]:
        return call_with(None, kernel, (*values, *pick(arguments, rows)))

    evaluate: _Batch = with_numpy
    if should_compile(count := int(runs.sizes.sum())):
        with suppress(Untraceable):
            evaluate = _compiled(kernel, count, len(own), arguments)
    sums = []
    for batch in runs.batches(LONGEST_RUN):
        here, start = Runs.of(runs.sizes[batch]), runs.starts[batch.start]
        rows = slice(start, start + here.starts[-1] + here.sizes[-1])
        results = evaluate(rows, [here.spread(values[batch]) for values in own])
        sums.append([here.sums(result) for result in results])
    return [np.concatenate(each) for each in zip(*sums, strict=True)]


def _compiled(kernel: Kernel, count: int, own: int, arguments: tuple[Any, ...]) -> _Batch:
    if (machine := compiler()) is None:
        raise Untraceable
    stand_ins = [np.broadcast_to(np.nan, count) for _ in range(own)]
    trace, inputs = machine.compiled_call(kernel, (*stand_ins, *arguments))
    inputs = [np.broadcast_to(each, count) if each.size == 1 else each for each in inputs]
    if any(each.size != count for each in inputs):
        raise ValueError(f"A kernel over {count} rows was given another number of values.")
    buffers = [np.empty(min(count, 2 * LONGEST_RUN), dtype) for dtype in trace.dtypes]

    def evaluate(rows: slice, values: list[Array]) -> list[Array]:
        columns = [
            values[source] if type(source) is int and source < own else whole[rows]
            for source, whole in zip(trace.sources, inputs, strict=True)
        ]
        outputs = [buffer[: rows.stop - rows.start] for buffer in buffers]
        trace.code(columns, outputs, trace.tables, trace.scalars)
        return outputs

    return evaluate
