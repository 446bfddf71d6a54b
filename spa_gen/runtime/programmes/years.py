"""Years of claims under a tower, as a scheme of scenarios.

Given its large claims, any amount of a programme rises in straight pieces with one total of small
claims. That total is integrated exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from spa_gen.errors import MethodError
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.programmes.curve import Curve
from spa_gen.runtime.programmes.gross import Gross
from spa_gen.runtime.programmes.sizes import DEPTH
from spa_gen.runtime.programmes.streams import Counted, Drawn, Pieces, Stream
from spa_gen.runtime.programmes.tower import Amount, Tower
from spa_gen.runtime.scenarios.engine import Stage
from spa_gen.runtime.scenarios.points import SCRAMBLES
from spa_gen.runtime.scenarios.scheme import Plan

_MOST_CLAIMS, _CLAIMS_AT_ONCE = 100_000, 1 << 19
"""That a year may take, and that are held at one time."""
_PROBE, _PROBED_YEARS = 2.0, 64
_ROUNDING = 2e-13


class Years:
    """The scores are the lead's, and then each stream's: first that of its own small claims."""

    def __init__(self, gross: Gross, tower: Tower, amount: Amount) -> None:
        self.gross, self.tower, self.amount = gross, tower, amount
        has_small = amount.of_gross > 0 or amount.of_net.slopes.any()
        streams = [make(tower.threshold, has_small) for make in gross.streams or ()]
        self.streams = sorted(streams, key=lambda each: -each.mean * each.small.square)
        self.is_plain = gross.streams is None
        work = gross.work if self.is_plain else sum(each.expected for each in streams)
        if not work <= _MOST_CLAIMS:
            raise MethodError(
                f"Annual terms need a year's claims one by one, and here that is {work:,.0f} "
                f"claims and rows. The limit is {_MOST_CLAIMS:,}. Each layer alone is still exact."
            )
        self._at_once = max(int(_CLAIMS_AT_ONCE / (1 + work)), 1)
        self._starts = np.cumsum([0, *(1 + each.dimensions for each in self.streams)])
        counted = sum(isinstance(each, Counted) for each in streams)
        self.draw_cost = 0.3 + 0.06 * self._starts[-1] + 0.07 * work + 1.5 * counted
        self.caps_upper_tail = not self.is_plain and all(s.sizes.low >= 0 for s in streams)

    def _drawn(self, scores: Array, seed: int) -> Drawn:
        """The `scores` lack the lead's."""
        rng, size = generator_from(seed, None), scores.shape[1]
        if not self.streams:
            return Drawn(*self.gross.claims(rng, size))
        found, small = [], np.zeros(size)
        for stream, start in zip(self.streams, self._starts, strict=False):
            found.append(drawn := stream.draw(scores[start : start + stream.dimensions], rng))
            small += drawn.small + (_at_scores(drawn.lead, scores[start - 1]) if start else 0)
        owners, sizes = (np.concatenate([each[field] for each in found]) for field in (0, 1))
        return Drawn(owners, sizes, small, found[0].lead)

    def _given(self, scores: Array, seed: int) -> GivenClaims:
        drawn = self._drawn(scores, seed)
        paid, net = self.tower.applied(drawn.owners, drawn.sizes, scores.shape[1])
        base = self.amount.of_layers * paid
        if self.amount.of_gross:
            gross = np.bincount(drawn.owners, drawn.sizes, paid.size) + drawn.small
            base = base + self.amount.of_gross * gross
        is_huge = drawn.sizes > self._straight_from
        huge = drawn.owners[is_huge], drawn.sizes[is_huge]
        net = net + self.tower.kept * drawn.small
        return GivenClaims(self, base, net, paid, drawn.lead, huge)

    def totals(self, scores: Array, seed: int) -> Array:
        found = []
        for start in range(0, scores.shape[1], self._at_once):
            own = scores[:, start : start + self._at_once]
            given = self._given(own[1:], seed * (1 << 32) + start)
            found.append(given.total(_at_scores(given.lead, own[0])))
        return np.concatenate(found)

    def rough_totals(self, scores: Array) -> Array:
        return self.totals(scores, 0)

    @cached
    def directions(self) -> Array:
        """From how far each score alone raises the total, in years that are already bad."""
        count = max(self._starts[-1], 1)
        if not self.streams:
            return np.ones((1, 1))
        base = np.random.default_rng(0).standard_normal((count, _PROBED_YEARS))
        alone = np.zeros((2 * len(self.streams), count))
        for index, (stream, start) in enumerate(zip(self.streams, self._starts, strict=False)):
            base[start + 1] += 3 * np.exp(-stream.expected)  # Rare claims must be there to be seen.
            alone[2 * index : 2 * index + 2, start + 1 : start + 3] = [[0.96, 0.28], [0.28, 0.96]]
        moves = _PROBE * np.c_[np.eye(count), -np.eye(count)] / 2
        totals = self.totals((base[:, None] + moves[..., None]).reshape(count, -1), 0)
        rises = np.subtract(*totals.reshape(2, count, -1))
        # A single wild year would drown the others.
        main = np.clip(rises, 0, np.quantile(rises.max(axis=0), 0.8)).mean(axis=1) + 1e-100
        main = main / main.max() if main.max() > 1e-99 else alone.sum(axis=0)
        return np.r_[[main / np.linalg.norm(main)], alone]

    def plan(self, rtol: float, score: float, x: float) -> Plan:
        def given(scores: Array, uniforms: Array) -> GivenClaims:
            return self._given(
                scores, int(uniforms[0] * 2**31) * (1 << 32) + int(uniforms[-1] * 2**31)
            )

        at_once = 1 << int(np.log2(np.clip(self._at_once // SCRAMBLES, 1, 512)))
        stage = Stage(given, self.draw_cost + 0.3, 64, at_once, 1 << 15)
        bias = sum(_bias_of(each, score, x) for each in self.streams)
        smear = sum(s.sizes.smear * 4 + s.small.smear(s.count_at(score)) for s in self.streams)
        return Plan([stage], bias, smear)

    def _alone(self, claim: float) -> tuple[float, float]:
        """The net of the tower, and this amount, in a year of that one claim."""
        (paid,), (net,) = self.tower.applied(np.zeros(1, int), np.array([claim]), 1)
        of_gross, of_layers, of_net = self.amount
        return net, of_gross * claim + of_layers * paid + of_net.at(net)

    @cached
    def _straight_from(self) -> float:
        """From this size on, whatever else happens, a claim adds to the amount at one slope."""
        start, cuts = self.tower.last_bend, self.amount.of_net.cuts
        if cuts.size and self.tower.final_slope:
            start += max(cuts[-1] - self._alone(start)[0], 0) / self.tower.final_slope
        return start if self.caps_upper_tail else np.inf

    def cap(self, x: float) -> tuple[float, float, float]:
        """A claim so large that it takes the amount past x may as well be smaller.

        This gives that size, the slope beyond it, and the expected total of what it cuts off. What
        is left is bounded, so even an infinite variance does no harm.
        """
        of_gross, of_layers, of_net = self.amount
        slope = of_gross + of_layers * (self.tower.kept - self.tower.final_slope)
        slope += of_net.slopes[-1] * self.tower.final_slope
        if not (self.caps_upper_tail and slope > 1e-12):
            return np.inf, 0.0, 0.0
        cap = self._straight_from + max(x - self._alone(self._straight_from)[1], 0) / slope
        return cap, slope, sum(each.excess(cap) for each in self.streams)


def _bias_of(stream: Stream, score: float, x: float) -> float:
    level, count = ndtr(-abs(score)), stream.count_at(score)
    bias = 2 * stream.sizes.error_above(level / 100) + (DEPTH + 1e-16 * (30 + count)) / level
    if isinstance(stream, Counted):
        bias += (abs(score) + 1) * stream.count.error
    if stream.small.top:  # Near its least value, a total may feel its grid.
        total = stream.small.total(count, is_poisson=True)
        if (height := x if score > 0 else total.isf(1 - level) - total.amounts[0]) > 0:
            bias += min(stream.small.cell(count) / height, 1) ** 2
    return bias


def _at_scores(lead: Pieces, scores: Array) -> Array:
    return _on_each(lead, Curve.isf, ndtr(-scores))


def _on_each(lead: Pieces, function: Callable[[Curve, Array], Array], points: Array) -> Array:
    found = np.empty(points.size)
    for curve, rows in lead:
        found[rows] = function(curve, points[rows])
    return found


class GivenClaims(NamedTuple):
    """With s from the `lead`, the amount is base + of_gross * s + of_net(net + kept * s)."""

    years: Years
    base: Array
    net: Array
    paid: Array
    lead: Pieces
    huge: tuple[Array, Array]
    """The scenarios and the sizes of the claims that a cap may cut."""

    def total(self, small: Array) -> Array:
        of_gross, _, of_net = self.years.amount
        return self.base + of_gross * small + of_net.at(self.net + self.years.tower.kept * small)

    def _pieces(self) -> list[tuple[Any, ...]]:
        """Each straight piece's range of s, its slope, and its line's value at 0."""
        (of_gross, _, of_net), kept = self.years.amount, self.years.tower.kept
        if of_net.is_linear:
            slope = of_net.slopes[0]
            return [(-np.inf, np.inf, of_gross + kept * slope, self.base + slope * self.net)]
        return [
            (
                (band.low - self.net) / kept,
                (band.high - self.net) / kept,
                of_gross + kept * band.slope,
                self.base + band.line_at(self.net),
            )
            for band in of_net.bands
        ]

    def _root(self, x: float, pieces: list[tuple[Any, ...]]) -> Array:
        """The greatest s at which the amount is x or less. It may be infinite."""
        # A year that just reaches a deductible stays within it, though 0.1 + 0.1 + 0.1 > 0.3.
        reach = x + _ROUNDING * abs(x) + 64 * EPS * (abs(self.net) + self.paid)
        root = np.full(self.net.size, -np.inf)
        for low, high, slope, value in pieces:
            own = (reach - value) / slope if slope else np.where(value <= reach, np.inf, -np.inf)
            root = np.where((own >= low) & (own > -np.inf), np.minimum(own, high), root)
        return root * (1 + _ROUNDING * np.sign(root))

    def tail(self, x: float, side: int) -> Array:
        above = _on_each(self.lead, Curve.sf, self._root(x, self._pieces()))
        return above if side > 0 else 1 - above

    def area(self, x: float, side: int) -> Array:
        root = self._root(x, pieces := self._pieces())
        beyond = partial(_on_each, self.lead, Curve.stop_loss if side > 0 else Curve.shortfall)
        inside = np.maximum if side > 0 else np.minimum
        # Where the end piece is flat, the amount may be past x for every s.
        area = np.where(root == -side * np.inf, side * (pieces[0 if side > 0 else -1][3] - x), 0.0)
        for *ends, slope, _ in pieces:
            for sign, end in zip((side, -side), ends, strict=True) if slope else ():
                if np.any(side * end < np.inf):
                    area += sign * slope * beyond(inside(end, root))
        cap, slope, expected = self.years.cap(x) if side > 0 else (np.inf, 0.0, 0.0)
        if not slope:
            return area
        cut_off = np.bincount(self.huge[0], np.maximum(self.huge[1] - cap, 0), area.size)
        return area + slope * (expected - cut_off)
