"""Partial means and moments of the largest claim, as areas under its tails.

The range is cut into panels with Chebyshev nodes. A panel whose tail is not yet a polynomial is cut
again, at a jump if it holds one. A book may have a jump for each row, so -log cdf, which adds up
over the rows, is kept in two shares. Rows that are smooth on a panel join its background, which is
interpolated from then on. Only the others are evaluated again, so each level of cuts costs about as
much as one panel does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.inversion.estimate import UNDERFLOW, Goal
from spa_gen.runtime.largest.claims import Gap
from spa_gen.runtime.largest.pools import PAIRS_AT_ONCE, Pools
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks, times
from spa_gen.runtime.parts.extent import INSIDE

_NODE_COUNT = 21
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1)) / 2
"""Clenshaw and Curtis's, for a panel of width 1."""
_STRIDE = 4.0
"""The ratio of a panel's ends, on the way out along the tail."""
_SHARES = 30
"""Each level of cuts may spend one such share of the tolerance."""
_MOST_LEVELS, _MOST_PANELS = 200, 1 << 16
"""Work limits on one area. The second is also a memory limit on all that are worked on together."""


class Areas(NamedTuple):
    """Integrals from `start` to `end` of a tail against the power `order` of a distance.

    With `upper` that is sf(x) d(x - start)**order, and else -cdf(x) d(end - x)**order.
    """

    pools: Array
    start: Array
    end: Array
    order: int = 1
    upper: bool = True

    def distance(self, x: Array) -> Array:
        return np.maximum(x - self.start if self.upper else self.end - x, 0)

    def measure(self, left: Array, right: Array) -> Array:
        return abs(self.distance(right) ** self.order - self.distance(left) ** self.order)


class _Panels(NamedTuple):
    area: Array
    left: Array
    right: Array
    background: Array
    """At each node, -log cdf of the rows that are no longer evaluated. Beside errors that have
    been counted already, it is good to a tenth of the tolerance."""


class _Work(NamedTuple):
    """Panels, and the pairs of a panel and a row that are still to be evaluated."""

    panels: _Panels
    panel: Array
    row: Array

    def only(self, chosen: Array) -> _Work:
        kept, renumbered = chosen[self.panel], np.cumsum(chosen) - 1
        return _Work(pick(self.panels, chosen), renumbered[self.panel[kept]], self.row[kept])


def integrate(book: Pools, areas: Areas, rtol: float) -> tuple[Array, Array]:
    """The values and their errors. An endless area must be finite."""
    value, error = np.zeros((2, areas.pools.size))
    wide = np.flatnonzero(areas.start < areas.end)
    for chunk in row_chunks(wide.size, book.sizes.max(initial=1), 1 << 12):
        rows = wide[chunk]
        value[rows], error[rows] = _Quadrature(book, pick(areas, rows), rtol).results()
    return value, error


class _Quadrature:
    def __init__(self, book: Pools, areas: Areas, rtol: float) -> None:
        self.book, self.areas, self.rtol = book, areas, rtol
        self.value, self.error, self.least = np.zeros((3, areas.pools.size))
        """`least` is a lower bound on each area, by which errors are judged."""

    def results(self) -> tuple[Array, Array]:
        area, left, right = self._first_panels()
        panel, row = map(np.concatenate, zip(*self.book.pairs(self.areas.pools[area]), strict=True))
        panels = _Panels(area, left, right, np.zeros((_NODE_COUNT, area.size)))
        waiting = [(_Work(panels, panel, row), 0)]
        while waiting:
            work, level = waiting.pop()
            area = work.panels.area
            if area.size > _MOST_PANELS and area.min() < area.max():
                lower = area <= (area.min() + area.max()) // 2
                waiting += [(work.only(lower), level), (work.only(~lower), level)]
            elif area.size:
                is_last = level == _MOST_LEVELS or area.size > _MOST_PANELS
                waiting.append((self._refined(work, is_last), level + 1))
        return self.value, self.error

    def _first_panels(self) -> tuple[Array, Array, Array]:
        """Strides out until the rest is negligible, or follows the tail's power law."""
        rows, left, before = np.arange(self.value.size), self.areas.start, np.nan
        if not self.areas.upper:
            return rows, left, self.areas.end
        panels = []
        while rows.size:
            areas = pick(self.areas, rows)
            outline, order = pick(self.book.outline, areas.pools), areas.order
            right = np.minimum(np.maximum(_STRIDE * left, outline.size), areas.end)
            panels.append((rows, left, right))
            _, tail = self.book.chances(Gap.TAIL, areas.pools, right, self._goal(rows, left, right))
            sf = tail.number
            self.least[rows] += times(sf, areas.measure(left, right))
            power = (before - tail.log) / np.log(right / left)
            edge = order * np.exp(order * np.log(right) + tail.log)
            rest = np.where(areas.end == np.inf, edge / (outline.tail_index - order), 0.0)
            by_slope = np.where(power > order, edge / (power - order), np.inf)
            doubt = abs(by_slope - rest) + rest * order * areas.start / right
            bound = times(sf, areas.measure(right, areas.end))
            doubt = np.where(areas.end == np.inf, np.fmin(doubt, bound), bound)
            # The further 30 is a margin for a slower tail that has yet to show.
            goes_on = doubt > self.rtol / _SHARES / 30 * (self.least[rows] + rest)
            goes_on &= (right < 1e307) & (tail.error < tail.value)
            self.value[rows[~goes_on]] = rest[~goes_on]
            self.error[rows[~goes_on]] = doubt[~goes_on]
            rows, left, before = pick((rows, right, tail.log), goes_on)
        area, left, right = map(np.concatenate, zip(*panels, strict=True))
        return area, left, right

    def _goal(self, area: Array, left: Array, right: Array) -> Goal:
        harmless = self.rtol * self.least[area] / pick(self.areas, area).measure(left, right)
        return Goal(self.rtol / 10, np.fmax(np.log(harmless), UNDERFLOW))

    def _refined(self, work: _Work, is_last: bool) -> _Work:
        """Adds up the panels that are good enough, and returns the halves of the others."""
        area, left, right, _ = work.panels
        areas, width = pick(self.areas, area), right - left
        x = np.minimum(left + width * (_NODES[:, None] + 1) / 2, right * (1 - INSIDE))
        x = np.maximum(x, left)
        work, hazard, noise = self._evaluated(work, x)
        cdf = np.exp(-hazard)
        tail = -np.expm1(-hazard) if areas.upper else cdf
        weight = areas.order * areas.distance(x) ** (areas.order - 1) * width
        lower_sums = np.minimum(tail[1:], tail[:-1]) * areas.measure(x[:-1], x[1:])
        found = np.bincount(area, lower_sums.sum(axis=0), self.value.size)
        self.least = np.fmax(self.least, self.value + found)
        misfit = np.maximum(_misfit(tail) * areas.measure(left, right), _misfit(tail * weight))
        noise = _WEIGHTS @ (np.minimum(noise * cdf, 1) * weight)
        rough = (misfit > self._allowed(area) + 4 * noise) & (width > 8 * INSIDE * right)
        rough &= not is_last
        np.add.at(self.value, area[~rough], (_WEIGHTS @ (tail * weight))[~rough])
        inherited = _WEIGHTS @ (self.rtol / 10 * abs(work.panels.background) * cdf * weight)
        np.add.at(self.error, area[~rough], (misfit + noise + inherited)[~rough])
        return self._halved(work.only(rough))

    def _allowed(self, area: Array) -> Array:
        return self.rtol / _SHARES * self.least[area] / np.bincount(area)[area]

    def _evaluated(self, work: _Work, x: Array) -> tuple[_Work, Array, Array]:
        """The work without its smooth rows; and at each node, -log cdf and its error."""
        area, left, right, background = work.panels
        reaches = self.book.of_rows.high[work.row] > left[work.panel]
        panel, row = work.panel[reaches], work.row[reaches]
        goal, measure = self._goal(area, left, right), pick(self.areas, area).measure(left, right)
        allowed = self._allowed(area) / np.bincount(panel, minlength=area.size)

        def of_block(block: slice) -> tuple[Array, Array, Array]:
            own = panel[block]
            each, rows = np.tile(own, _NODE_COUNT), np.tile(row[block], _NODE_COUNT)
            logs = self.book.of_pairs(Gap.TAIL, rows, x[:, own].ravel(), pick(goal, each)).atomic
            hazard, *ends = -np.maximum(logs, UNDERFLOW).reshape(3, _NODE_COUNT, -1)
            noise = np.maximum(*(abs(end - hazard) for end in ends))
            doubt = _misfit(hazard) + noise.max(axis=0) - self.rtol / 10 * hazard.min(axis=0)
            cost = np.maximum(doubt, 0) * measure[own]
            smooth = cost <= allowed[own]
            fields = hazard * smooth, hazard * ~smooth, noise * ~smooth, [cost * smooth]
            starts = np.flatnonzero(np.diff(own, prepend=-1))
            return smooth, own[starts], np.add.reduceat(np.concatenate(fields), starts, axis=1)

        blocks = even_blocks(row.size, PAIRS_AT_ONCE // _NODE_COUNT)
        sums, pending = np.zeros((3 * _NODE_COUNT + 1, area.size)), np.zeros(row.size, bool)
        with call_of_size(row.size * _NODE_COUNT):
            for block, (smooth, own, found) in zip(
                blocks, map_blocks(of_block, blocks), strict=True
            ):
                pending[block] = ~smooth
                np.add.at(sums.T, own, found.T)
        joining, others, noise = sums[:-1].reshape(3, _NODE_COUNT, -1)
        np.add.at(self.error, area, sums[-1])
        panels = work.panels._replace(background=background + joining)
        return _Work(panels, panel[pending], row[pending]), panels.background + others, noise

    def _halved(self, work: _Work) -> _Work:
        area, left, right, background = work.panels
        middle = np.where(right > 16 * left, right / _STRIDE, (left + right) / 2)
        last, following = left.copy(), right.copy()
        for chunk in row_chunks(work.row.size, 1):
            own = work.panel[chunk]
            found = self.book.claims.take(work.row[chunk]).breaks(middle[own])
            np.maximum.at(last, own, found[0])
            np.minimum.at(following, own, found[1])
        last = np.where(last > left * (1 + INSIDE), last, -np.inf)
        following = np.where(following < right * (1 - INSIDE), following, np.inf)
        nearest = np.where(middle - last < following - middle, last, following)
        cut = np.where(np.isfinite(nearest), nearest, middle)
        share, places = (cut - left) / (right - left), _NODES[:, None] + 1
        series = _TO_SERIES @ background
        halves = [
            chebyshev.chebval(nodes, series, tensor=False)
            for nodes in (share * places - 1, 1 - (1 - share) * places[::-1])
        ]
        panels = _Panels(np.tile(area, 2), np.r_[left, cut], np.r_[cut, right], np.hstack(halves))
        return _Work(panels, np.r_[work.panel, work.panel + area.size], np.tile(work.row, 2))


def _misfit(values: Array) -> Array:
    """How far values at the nodes are from a polynomial of lower degree."""
    return abs(_TO_SERIES[-4:] @ (values - values[0])).sum(axis=0)
