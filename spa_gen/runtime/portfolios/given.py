"""Lines under a copula, given all its scores but the first. The total then rises with that one.

So its tail is a normal tail, from the score at which it passes x. Areas and shares take a few
points beyond there.
"""

from __future__ import annotations

from functools import cache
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
from spa_gen.runtime.scenarios.scheme import is_from_scenarios
from spa_gen.runtime.sensitivities.parameters import afresh

_POINTS, _MOST_STEPS, _FURTHEST = 4, 100, 8.0


class Caps:
    """Each line is held within its table. What that cuts off is the line's own, and is exact.

    A heavy line so large that it takes the total past x may as well be smaller, so where the other
    lines have a floor its cap is lower. The rest is bounded, so an infinite variance does no harm.
    """

    def __init__(self, lines: list[Any], scales: Array, ends: Array, rtol: float) -> None:
        """`ends` has the tables' least amounts on one line, and their greatest on another."""
        self.lines, self.scales, self.ends, self.rtol = lines, scales, ends, rtol
        facts = [each.facts for each in map(scaled, (a._part for a in lines), scales)]
        self._lows, self._highs = np.transpose([each.support[:2] for each in facts])
        self._least_of_others = np.array(
            [np.delete(self._lows, i).sum() for i in range(len(lines))]
        )
        self._is_heavy = np.array([each.domain[1] == 0 for each in facts]) & (scales > 0)
        self._is_sampled = np.array([is_from_scenarios(line) for line in lines])
        self._cut_off = cache(self._beyond)

    def at(self, x: float, side: int) -> tuple[Array, Array]:
        """Each line's cap on that side, and the mean of the line less its capped self."""
        caps = self.ends[int(side > 0)]
        # Towards 0 a line has too little room to matter, and a sampled one's table goes far.
        has_room = side * (self._highs if side > 0 else self._lows) > np.maximum(side * caps, 0)
        is_capped = has_room & ~self._is_sampled
        if side > 0:
            enough = x - self._least_of_others + 1e-9 * abs(x) + 1e-280
            caps = np.where(self._is_heavy, np.minimum(enough, caps), caps)
            is_capped |= self._is_heavy
        cut_off = [
            side * self._cut_off(line, scale, cap, side) if is_own else 0.0
            for line, scale, cap, is_own in zip(
                self.lines, self.scales, caps, is_capped, strict=True
            )
        ]
        return np.where(is_capped, caps, side * np.inf), np.array(cut_off)

    def _beyond(self, line: Any, scale: float, cap: float, side: int) -> float:
        line, end = afresh(line), cap / scale
        with counting_warnings():
            if side * scale > 0:
                rtol = None if is_from_scenarios(line) else self.rtol
                return abs(scale) * line.stop_loss(end, rtol=rtol)
            return abs(scale) * max(end - line.limited_mean(end), 0)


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
        caps, cut_off = self.caps.at(x, side)

        def capped(share: Array) -> Array:
            t = -side * ndtri(np.maximum(tail * share, 1e-300))
            return (np.minimum if side > 0 else np.maximum)(self.amounts(t), caps[:, None])

        usual, roots = capped(0.4), (self.uniforms + np.arange(_POINTS)[:, None]) / _POINTS
        means = usual + sum(2 * root * (capped(root**2) - usual) for root in roots) / _POINTS
        return means * tail + cut_off[:, None]

    def area(self, x: float, side: int) -> Array:
        return side * (self._means_beyond(x, side).sum(axis=0) - x * self.tail(x, side))

    def shares(self, x: float) -> Array:
        return self._means_beyond(x, 1)
