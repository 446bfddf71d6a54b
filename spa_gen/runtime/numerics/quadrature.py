"""The expected count of a Poisson process: the integral of its rate over a period.

The period is cut into panels, each with a Gauss-Legendre rule. That rule's error is bounded by the
rate's greatest modulus on a disc round the panel (Trefethen, Approximation Theory and Approximation
Practice, theorem 19.3). A panel is cut until that bound is small, so no burst can hide between
nodes. Next to an end where the rate is singular, ever shorter panels form a geometric series.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, pick, row_chunks
from spa_gen.runtime.numerics.lifted.disc import Disc
from spa_gen.runtime.numerics.lifted.offset import Offset
from spa_gen.runtime.numerics.reporting import warn_of
from spa_gen.runtime.numerics.runs import unrolled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_DISC, _RULE_ERROR = 5 / 3, 5e-20
"""On a disc of so many half-lengths, the error is this share of the modulus times a half-length."""

_ROUNDING, _TOLERANCE = 1e-14, 1e-11
"""Relative errors: that allowed in a panel, and that past which the whole is doubted."""

_SHORTEST, _GRADES = 1e-60, 32
"""Of the period: where the panels next to a singular end stop. And how many are cut at a time."""

_ROWS_AT_ONCE, _MOST_PANELS = 256, 1 << 18
"""The second is a work limit, for one round."""

Rate = Callable[..., Array]


def lowest_rate(rate: Rate, start: Array, end: Array, *arguments: Array) -> Array:
    """The least rate at 509 times spread over the period; a dip of mere rounding counts as 0."""
    # Multiples of the golden ratio spread evenly, and never fall into step with a seasonal rate.
    fractions = (np.arange(1, 510)[:, None] * (np.sqrt(5) - 1) / 2) % 1

    def lowest(first: Array, last: Array, *rest: Array) -> Array:
        values = rate(first + (last - first) * fractions, *rest) + 0 * fractions
        return values.min(axis=0) + _ROUNDING * abs(values).max(axis=0)

    return np.where(end > start, _by_chunks(lowest, start, end, *arguments), 0.0)


def integral(rate: Rate, start: Array, end: Array, *arguments: Array) -> Array:
    def checked(*inputs: Array) -> Array:
        total, error = _integrated(rate, *inputs)
        if not np.all((error <= 1e-3 * abs(total)) & np.isfinite(total)):
            raise ParameterError(
                "The rate's integral does not settle: it is infinite, or too rough."
            )
        doubtful = int(np.sum(error > _TOLERANCE * abs(total)))
        warn_of(doubtful, total.size, "of a rate's integral may have missed the tolerance")
        return total

    return _by_chunks(checked, start, end, *arguments)


def _by_chunks(
    function: Callable[..., Array], start: Array, end: Array, *arguments: Array
) -> Array:
    whole = np.broadcast(start, end, *arguments)
    inputs = start + np.zeros(whole.size), end + np.zeros(whole.size), *arguments
    found = [function(*pick(inputs, rows)) for rows in row_chunks(whole.size, 1, _ROWS_AT_ONCE)]
    return np.concatenate([[], *found]) if whole.ndim else found[0][0]


class _Panels(NamedTuple):
    """From `anchor` to `anchor + length`, which may be negative. An end's panels keep its anchor,
    and begin `gap` from it."""

    row: Array
    anchor: Array
    gap: Array
    length: Array
    is_at_end: Array

    def halves(self) -> "_Panels":
        half = self.length / 2
        # Far from an end, a nearer anchor keeps the digits of times within a narrow burst.
        moved = np.where(
            abs(self.gap) > 1e-6 * abs(self.anchor), self.anchor + self.gap, self.anchor
        )
        gap = self.gap - (moved - self.anchor)
        near = _Panels(self.row, moved, gap, half, self.is_at_end)
        return concatenated([near, near._replace(gap=gap + half, is_at_end=self.is_at_end & False)])

    def graded(self) -> "_Panels":
        """Panels at an end, each cut as by many halvings."""
        row, index = unrolled(np.full(self.row.size, _GRADES + 1))
        each, is_last = pick(self, row), index == _GRADES
        length = each.length * 0.5 ** np.minimum(index + 1, _GRADES)
        return each._replace(gap=length * ~is_last, length=length, is_at_end=is_last)


def _integrated(rate: Rate, start: Array, end: Array, *arguments: Array) -> tuple[Array, Array]:
    def sums(panels: _Panels, values: Array) -> Array:
        return np.bincount(panels.row, values, start.size)

    rows, period = np.flatnonzero(end > start), end - start
    panels = concatenated(
        [
            _Panels(rows, ends[rows], 0.0 * rows, side * period[rows] / 2, rows >= 0)
            for ends, side in ((start, 1), (end, -1))
        ]
    )
    total, error = np.zeros((2, start.size))
    while panels.row.size:
        own = pick(arguments, panels.row)
        area, bound = _gauss(rate, panels, own), _bound(rate, panels, own)
        shortest = np.maximum(_SHORTEST * period[panels.row], 1e3 * EPS * abs(panels.gap))
        is_short = abs(panels.length) < shortest
        if (tips := np.flatnonzero(is_short & panels.is_at_end & (bound == np.inf))).size:
            area[tips], bound[tips] = _tip(rate, pick(panels, tips), pick(own, tips))
        known = total + sums(panels, np.where(bound < abs(area), area, 0.0))
        is_done = is_short | (bound <= _ROUNDING * np.fmax(abs(area), 0.01 * known[panels.row]))
        is_done |= (bound < 1e-300) | np.isnan(area) | (panels.row.size > _MOST_PANELS)
        # So short a panel with no bound holds a kink or a pole, of about its own area.
        bound = np.where(is_short & ~panels.is_at_end, np.minimum(bound, 10 * abs(area)), bound)
        total += sums(panels, np.where(is_done, area, 0.0))
        error += sums(panels, np.where(is_done, bound, 0.0))
        is_singular = (
            ~is_done
            & panels.is_at_end
            & (bound == np.inf)
            & (abs(panels.length) < 1e-3 * period[panels.row])
        )
        panels = concatenated(
            [pick(panels, ~is_done & ~is_singular).halves(), pick(panels, is_singular).graded()]
        )
    return total, error


def _gauss(rate: Rate, panels: _Panels, arguments: tuple[Array, ...]) -> Array:
    areas = np.empty(panels.row.size)
    for chunk in row_chunks(areas.size, _NODES.size):
        _, anchor, gap, length, _ = pick(panels, chunk)
        times = Offset.at(anchor, gap + length * (1 + _NODES[:, None]) / 2)
        values = Offset.of(rate(times, *pick(arguments, chunk))).value + 0 * times.value
        areas[chunk] = (_WEIGHTS[:, None] * values).sum(axis=0) * abs(length) / 2
    return areas


def _bound(rate: Rate, panels: _Panels, arguments: tuple[Array, ...]) -> Array:
    half = abs(panels.length) / 2
    disc = Disc(Offset.at(panels.anchor, panels.gap + panels.length / 2), _DISC * half)
    return _RULE_ERROR * half * np.fmin(Disc.of(rate(disc, *arguments)).most, np.inf)


def _tip(rate: Rate, panels: _Panels, arguments: tuple[Array, ...]) -> tuple[Array, Array]:
    """The area next to a singular end, and its error, from the ratios of the panels before it."""
    first, second, third = (
        _gauss(rate, panels._replace(gap=k * panels.length, length=k * panels.length), arguments)
        for k in (1, 2, 4)
    )
    area, other = (first / (ratio - 1) for ratio in (second / first, third / second))
    error = abs(area - other) * (1 + abs(area / first)) + 8 * EPS * area**2 / abs(first)
    return np.where(first == 0, 0.0, area), np.where(
        first == 0, 0.0, np.where(second / first > 1, error, np.inf)
    )
