"""The expected count of a Poisson process, from its rate."""

from collections.abc import Callable, Iterator

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.arrays import Array, pick, row_chunks

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_MOST_PANELS = 1 << 14


def _rates(
    rate: Callable[..., Array],
    fractions: Array,
    start: Array,
    end: Array,
    arguments: tuple[Array, ...],
) -> Iterator[Array]:
    rows = np.broadcast(start, end, *arguments, 0.0).size
    blocks = (
        pick((start, end, *arguments), chunk) for chunk in row_chunks(rows, fractions.size, 1 << 18)
    )
    return (
        rate(first + (last - first) * fractions[:, None], *rest)
        + 0 * fractions[:, None] * (first + last)
        for first, last, *rest in blocks
    )


def _per_row(values: list[Array], *inputs: Array) -> Array:
    joined = np.concatenate([[], *values])
    return joined if np.broadcast(*inputs, 0.0).ndim else joined[0]


def lowest_rate(rate: Callable[..., Array], start: Array, end: Array, *arguments: Array) -> Array:
    """The least rate at 509 times spread over the period; a dip of mere rounding counts as 0."""
    fractions = (np.arange(1, 510) * (np.sqrt(5) - 1) / 2) % 1
    lows = [
        values.min(axis=0) + 1e-14 * abs(values).max(axis=0)
        for values in _rates(rate, fractions, start, end, arguments)
    ]
    return np.where(end > start, _per_row(lows, start, end, *arguments), 0.0)


def integral(rate: Callable[..., Array], start: Array, end: Array, *arguments: Array) -> Array:
    """Gauss-Legendre panels, graded towards both ends and doubled until two sums agree."""
    previous, panels = np.nan, 16
    while panels <= _MOST_PANELS:
        inner = np.arange(1, panels) / panels
        graded = 4.0 ** -np.arange(1, 240) / panels
        edges = np.concatenate([[0], graded[::-1], inner, 1 - graded[:18], [1]])
        widths = np.diff(edges)[:, None] / 2
        fractions, weights = (
            (edges[:-1, None] + widths * (_NODES + 1)).ravel(),
            (widths * _WEIGHTS).ravel(),
        )
        sums = [
            weights @ np.where(np.isinf(values), 0, values)
            for values in _rates(rate, fractions, start, end, arguments)
        ]
        total = np.where(end == start, 0.0, _per_row(sums, start, end, *arguments) * (end - start))
        if np.all(abs(total - previous) <= 1e-13 * abs(total)):
            return total[()]
        previous, panels = total, 2 * panels
    raise ParameterError(
        "The rate's integral does not settle. Split the period where the rate has a kink, and add the processes."
    )
