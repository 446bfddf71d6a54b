"""The expected count of a Poisson process, from its rate."""

from collections.abc import Callable, Iterator

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks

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
    """Gauss-Legendre panels, graded towards both ends and halved wherever two rules differ."""

    def by_panel(left: Array, right: Array, inputs: tuple[Array, ...]) -> Array:
        half = (right - left)[:, None] / 2
        fractions = (left[:, None] + half * (_NODES + 1)).ravel()
        values = np.concatenate(
            [*_rates(rate, fractions, inputs[0], inputs[1], inputs[2:])], axis=1
        )
        values = np.where(np.isinf(values), 0, values).reshape(left.size, _NODES.size, -1)
        return np.einsum("pnr,n->pr", values, _WEIGHTS) * half

    def mean_rate(inputs: tuple[Array, ...]) -> Array:
        inner = np.arange(1, panels) / panels
        graded = 16.0 ** -np.arange(1, 120 if rows < 100 else 3) / panels
        edges = np.concatenate([[0], graded[::-1], inner, 1 - graded[:9], [1]])
        left, right, total = edges[:-1], edges[1:], 0.0
        rough = by_panel(left, right, inputs)
        for _ in range(400):
            middle = (left + right) / 2
            halves = by_panel(left, middle, inputs), by_panel(middle, right, inputs)
            fine = halves[0] + halves[1]
            unsettled = (abs(fine - rough) > 1e-14 * abs(total + fine.sum(axis=0))).any(axis=1)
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
