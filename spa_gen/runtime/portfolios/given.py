"""Lines under a copula, given all its scores but the first. The total then rises with that one.

So its tail is a normal tail, from the score at which it passes x. Areas and shares take a few
points beyond there.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.numerics.roots import Search
from spa_gen.runtime.parts.combinators import scaled
from spa_gen.runtime.portfolios.couplings import Frame
from spa_gen.runtime.portfolios.table import Table
from spa_gen.runtime.scenarios.points import SCRAMBLES
from spa_gen.runtime.sensitivities.parameters import afresh

_POINTS, _MOST_STEPS, _FURTHEST = 4, 100, 8.0


class Caps:
    """A heavy line so large that it takes the total past x may as well be smaller.

    What a cap cuts off is that line's own stop loss, which is exact. The rest is bounded, so even
    an infinite variance does no harm. Where other lines have no floor, the cap is the table's top.
    """

    def __init__(self, lines: list[Any], scales: Array, tops: list[float]) -> None:
        self.lines, self.scales, self.tops = lines, scales, np.array(tops)
        self._found: dict[float, Any] = {}

    def at(self, x: float) -> tuple[Array, Array]:
        """Each line's cap, and the mean of what that cuts off."""
        if x not in self._found:
            facts = [each.facts for each in map(scaled, (a._part for a in self.lines), self.scales)]
            lows = np.array([each.support.low for each in facts])
            others = np.array([np.delete(lows, index).sum() for index in range(lows.size)])
            caps = np.minimum(x - others + 1e-9 * abs(x) + 1e-280, self.tops)
            is_heavy = np.array([each.domain[1] == 0 for each in facts])
            caps = np.where(is_heavy & (self.scales > 0), caps, np.inf)
            with counting_warnings():
                cut = [
                    scale * afresh(line).stop_loss(cap / scale) if cap < np.inf else 0.0
                    for line, scale, cap in zip(self.lines, self.scales, caps, strict=True)
                ]
            self._found[x] = caps, np.array(cut)
        return self._found[x]


class AlongLine:
    """`score` is roughly the total's own at the points that will be asked."""

    def __init__(
        self,
        tables: list[Table],
        frame: Frame,
        score: float,
        rtol: float,
        caps: Any,
        scores: Array,
        uniforms: Array,
    ) -> None:
        self.tables, self.frame, self.caps, self.uniforms = tables, frame, caps, uniforms
        self.score, self.closeness = score, min(rtol / 20, 1e-3)
        self.offsets, self.slopes = frame.place(scores)
        self._scrambles = np.arange(scores.shape[1]) * SCRAMBLES // scores.shape[1]
        self._roots: dict[float, Array] = {}

    def amounts(self, t: Array, rows: Any = slice(None)) -> Array:
        slopes = self.slopes if self.slopes.shape[1] == 1 else self.slopes[:, rows]
        levels = self.offsets[:, rows] + slopes * self.frame.stretch(t)
        scrambles = self._scrambles[rows]
        return np.array(
            [table.at(own, scrambles) for table, own in zip(self.tables, levels, strict=True)]
        )

    def _root(self, x: float) -> Array:
        """The score from which the total is over x. It may be infinite."""
        if x not in self._roots:
            near = min(self._roots, key=lambda other: abs(other - x), default=None)
            start = (
                self.score + np.zeros(self.offsets.shape[1]) if near is None else self._roots[near]
            )
            self._roots[x] = self._solved(x, start)
        return self._roots[x]

    def _solved(self, x: float, start: Array) -> Array:
        """By secants, within a bracket that must close, as the total may jump or stay level."""
        furthest, size = _FURTHEST + abs(self.score), start.size
        roots, rows = np.empty(size), np.arange(size)
        search = Search(
            np.clip(start, -furthest, furthest), *(np.full(size, each) for each in Search()[1:])
        )
        last = np.full((2, size), np.nan)
        for steps in range(_MOST_STEPS):
            point = search.point
            amounts = self.amounts(point, rows)
            # A total that is x but for roundings is not over it.
            miss = amounts.sum(axis=0) - x - 64 * EPS * abs(amounts).sum(axis=0) - 1e-300
            slope = (miss - last[1]) / (point - last[0]) if steps else abs(miss) / 0.1
            step = np.where(slope > 0, -miss / slope, -np.sign(miss) * np.inf)
            least = np.where(miss > 0, -1, 1) * self.closeness
            search, _ = search.advanced(
                miss, -miss / np.where(abs(step) > self.closeness, step, least)
            )
            is_out = (search.low >= furthest) | (search.high <= -furthest)
            is_done = is_out | (search.high - search.low <= 1.5 * self.closeness)
            found = np.clip(
                point + np.nan_to_num(step, posinf=0, neginf=0), search.low, search.high
            )
            roots[rows] = np.where(is_out, np.where(miss > 0, -np.inf, np.inf), found)
            if is_done.all():
                break
            left = np.flatnonzero(~is_done)
            rows, search, last = rows[left], pick(search, left), np.array([point[left], miss[left]])
        return roots

    def tail(self, x: float, side: int) -> Array:
        return ndtr(-side * self._root(x))

    def _means_beyond(self, x: float, side: int) -> Array:
        """E[X_i; the total is on that side of x]. The points crowd outwards, where amounts grow."""
        tail = self.tail(x, side)
        caps, cut_off = self.caps.at(x) if side > 0 else (np.full(1, np.inf), np.zeros(1))

        def capped(share: Array) -> Array:
            t = -side * ndtri(np.maximum(tail * share, 1e-300))
            return np.minimum(self.amounts(t), caps[:, None])

        usual, roots = capped(0.4), (self.uniforms + np.arange(_POINTS)[:, None]) / _POINTS
        means = usual + sum(2 * root * (capped(root**2) - usual) for root in roots) / _POINTS
        return means * tail + cut_off[:, None]

    def area(self, x: float, side: int) -> Array:
        return side * (self._means_beyond(x, side).sum(axis=0) - x * self.tail(x, side))

    def shares(self, x: float) -> Array:
        return self._means_beyond(x, 1)
