"""The expected count of a Poisson process: the integral of its rate over a period.

The period is cut into panels, each with a Gauss-Legendre rule. A panel is halved until its halves
add up to its own value. Times are held as fractions of the period, so all rows share the panels.
"""

from collections.abc import Callable, Iterator

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
"""Exact for polynomials up to degree 39."""
_MOST_PANELS, _MOST_HALVINGS = 1 << 14, 400
"""Work limits."""
_ROUNDING = 1e-14
"""A relative difference this small, some 50 roundings, counts as none."""


def _rates(
    rate: Callable[..., Array],
    fractions: Array,
    start: Array,
    end: Array,
    arguments: tuple[Array, ...],
) -> Iterator[Array]:
    rows = np.broadcast(start, end, *arguments, 0.0).size
    column = fractions[:, None]
    for chunk in row_chunks(rows, fractions.size, 1 << 18):
        first, last, *rest = pick((start, end, *arguments), chunk)
        # Adding zeros gives a constant rate the full shape.
        yield rate(first + (last - first) * column, *rest) + 0 * column * (first + last)


def _per_row(values: list[Array], *inputs: Array) -> Array:
    joined = np.concatenate([[], *values])
    return joined if np.broadcast(*inputs, 0.0).ndim else joined[0]


def lowest_rate(rate: Callable[..., Array], start: Array, end: Array, *arguments: Array) -> Array:
    """The least rate at 509 times spread over the period; a dip of mere rounding counts as 0."""
    # Multiples of the golden ratio spread evenly, and never fall into step with a seasonal rate.
    fractions = (np.arange(1, 510) * (np.sqrt(5) - 1) / 2) % 1
    lows = [
        values.min(axis=0) + _ROUNDING * abs(values).max(axis=0)
        for values in _rates(rate, fractions, start, end, arguments)
    ]
    return np.where(end > start, _per_row(lows, start, end, *arguments), 0.0)


def integral(rate: Callable[..., Array], start: Array, end: Array, *arguments: Array) -> Array:
    """Gauss-Legendre panels, graded towards both ends and halved wherever two rules differ."""

    def by_panel(left: Array, right: Array, inputs: tuple[Array, ...]) -> Array:
        half = (right - left)[:, None] / 2
        fractions = (left[:, None] + half * (_NODES + 1)).ravel()
        blocks = _rates(rate, fractions, inputs[0], inputs[1], inputs[2:])
        values = np.concatenate([*blocks], axis=1)
        values = np.where(np.isinf(values), 0, values).reshape(left.size, _NODES.size, -1)
        return np.einsum("pnr,n->pr", values, _WEIGHTS) * half

    def mean_rate(inputs: tuple[Array, ...]) -> Array:
        inner = np.arange(1, panels) / panels
        # A rate may be infinite at an end. Panels shrink towards the start by up to 1e-143, but
        # towards 1 floats resolve only nine such cuts. Many rows get two, to limit the work.
        graded = 16.0 ** -np.arange(1, 120 if rows < 100 else 3) / panels
        edges = np.concatenate([[0], graded[::-1], inner, 1 - graded[:9], [1]])
        left, right, total = edges[:-1], edges[1:], 0.0
        rough = by_panel(left, right, inputs)
        for _ in range(_MOST_HALVINGS):
            middle = (left + right) / 2
            halves = by_panel(left, middle, inputs), by_panel(middle, right, inputs)
            fine = halves[0] + halves[1]
            unsettled = (abs(fine - rough) > _ROUNDING * abs(total + fine.sum(axis=0))).any(axis=1)
            total = total + fine[~unsettled].sum(axis=0)
            if not unsettled.any():
                return total
            if unsettled.sum() > _MOST_PANELS:
                break
            left, middle, right = pick((left, middle, right), unsettled)
            left, right = np.r_[left, middle], np.r_[middle, right]
            rough = np.concatenate([half[unsettled] for half in halves])
        raise ParameterError("The rate's integral does not settle: it is infinite, or too rough.")

    inputs = (start, end, *arguments)
    rows = np.broadcast(*inputs, 0.0).size
    # A burst narrower than about a hundredth of a first panel can be missed.
    panels = int(np.clip(_MOST_PANELS // max(rows, 1), 16, 4096))
    means = [mean_rate(pick(inputs, chunk)) for chunk in row_chunks(rows, 1, 64)]
    return np.where(end == start, 0.0, _per_row(means, *inputs) * (end - start))[()]
