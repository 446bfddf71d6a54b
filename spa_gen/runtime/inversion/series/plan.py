"""Choosing the caps, the tilt and the period of a Fourier series, from a sketch of the model.

Nodes 2 pi / period apart fold the mass a period away back on to x. Chernoff's bound limits that on
each side, given the CGF at a tilt beyond the series' own. The series' tilt c also magnifies
roundings, by exp(K(c) - c x). So the CGF is taken on a ladder of tilts, and the plan takes the one
with the shortest period among those that keep enough digits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.claim import MANY_CLAIMS
from spa_gen.runtime.parts.points.recap import Recap, claims_in

_LADDER = 2.0 ** np.arange(-1, 12)[:, None]
"""Tilts, over the distance from the bulk to the point."""
_BETWEEN_RUNGS = np.geomspace(0.3, 1.8, 12)[:, None]
"""A deep tail needs its tilt to within a sixth, so more rungs go round the best one."""
_DEEP = 1e-5
_NEAR_TOP = 0.03
"""In spreads. This close to the top of a bounded total, claims get a lower cap too."""

_MOST_WIDENING = 3.0
"""Of the period, to serve more points. A second series would cost about as much."""
_MOST_RADIANS = 5e4
"""A work limit on a tilt times a claim's range, which its points must resolve."""
_SMOOTH_FROM = 30
"""Claims. With fewer, the total may change on the scale of a point's distance from its end."""
EITHER = 2
"""The side of a density, which is small in both tails."""
_CAP_MARGIN, _CAP_LOSS = 0.3, 11.0
"""How much further from the bulk a cap is than the point, as the atom at the cap must stay clear of
it. A heavy tail of p loses the digits of p to that power, so in logs the loss is limited too."""

NOISE = 1.5e-15
"""The error of a claim's transform, over its mass: mostly that of the non-uniform FFT."""


class Sketch(NamedTuple):
    """A model as few, rough points, with the true ends of its support.

    `centre` and `spread` leave out the largest claims, and so are always finite.
    """

    part: Part
    low: Array
    high: Array
    centre: Array
    spread: Array
    claims: Array
    """The expected number of claims that are points."""
    falls: Array
    """Whether any is negative."""
    domain: tuple[Array, Array] = (-np.inf, np.inf)
    """Outside it, the true CGF has proved far above the sketch's: by a rare claim, or a pole."""

    @classmethod
    def of(cls, part: Part, low: Array, high: Array, rows: int) -> Sketch:
        zero = np.zeros(rows)
        claims, falls = zero, zero > 0
        for each in claims_in(part):
            claims = claims + each.copies * (each.weights * (each.places != 0)).sum(axis=0)
            falls = falls | (each.places < 0).any(axis=0)
        rare = 0.01 * np.minimum(claims, 1)
        usual = capped(
            part, -_largest(part, -1, rare) if falls.any() else -np.inf, _largest(part, 1, rare)
        )
        _, centre, half_variance = usual.cgf(Series.variable(zero, 2)).terms
        spread = np.fmax(np.sqrt(2 * half_variance), 1e-7 * abs(centre))
        return cls(part, low + zero, high + zero, centre + zero, spread + zero, claims, falls)


class Plan(NamedTuple):
    x: Array
    c: Array
    period: Array
    left: Array
    right: Array
    """The tilts that bound what folds back from either side."""
    expected: Array
    """The sketch's CGF at those two."""
    low: Array
    high: Array
    headroom: Array
    footroom: Array
    """The caps on the claims, as in `Caps`."""
    bottom: Array
    top: Array
    """Between these, the caps change no probability."""
    scale: Array
    """The distance over which the tail changes."""
    level: Array
    """The probability that errors are measured against."""

    def capped(self, part: Part) -> Part:
        return capped(part, self.low, self.high, self.headroom, self.footroom)


def outwards(high: Array) -> int:
    """The way that claims move a total with this top. A series also serves points on the way."""
    return -1 if np.all(high <= 0) else 1


def capped(
    part: Part, low: Array, high: Array, headroom: Array = np.inf, footroom: Array = np.inf
) -> Part:
    return Recap(np.size(high), low, high, headroom=headroom, footroom=footroom).applied(part)


def _largest(part: Part, side: int, chance: Array) -> Array:
    """The size that claims exceed, on one side, with about this chance, or else half of them."""
    sizes = np.zeros(chance.size)
    for each in claims_in(part):
        places = side * each.places
        order = np.argsort(-places, axis=0)
        weights = each.weights * each.copies * (places > 0)
        above = np.cumsum(np.take_along_axis(weights, order, 0), axis=0)
        line = np.take_along_axis(
            order, np.argmax(above >= np.minimum(chance, above[-1] / 2), axis=0)[None], 0
        )
        sizes = np.maximum(sizes, np.take_along_axis(places, line, 0)[0])
    return np.where(sizes > 0, sizes, np.inf)


def levels_at(part: Part, tilts: Array, domain: tuple[Array, Array] = (-np.inf, np.inf)) -> Array:
    """The CGF, which is infinite outside its domain."""
    levels = np.where(
        part.is_finite_at(tilts) & (tilts > domain[0]) & (tilts < domain[1]),
        part.cgf(tilts),
        np.inf,
    )
    return np.where(np.isnan(levels) | (levels == -np.inf), np.inf, levels)


def _best(values: Array, *others: Array) -> list[Array]:
    """The least of each column, and the entries of other arrays at the same places."""
    line = values.argmin(axis=0), np.arange(values.shape[1])
    return [each[line] for each in (values, *others)]


def _reach(part: Part, tilts: Array, depth: Array, refined: bool = False) -> Array:
    """A point past which the total has less mass than exp(-depth), on the side of the tilts."""
    reach, tilt = _best((levels_at(part, tilts) + depth) / abs(tilts), tilts)
    return _reach(part, tilt * _BETWEEN_RUNGS, depth) if refined else reach * np.sign(tilt)


def first_guess(sketch: Sketch, p: Array, upper: Array) -> Array:
    """A point a little past the quantile with the tail p: Chernoff's, less the rarest claims."""
    rare, side = 0.01 * np.minimum(sketch.claims, 1), np.where(upper, 1.0, -1.0)
    high = _largest(sketch.part, 1, np.where(upper, p / 2, rare))
    low = (
        -_largest(sketch.part, -1, np.where(upper, rare, p / 2)) if sketch.falls.any() else -np.inf
    )
    cap = np.where(upper, high, -low)
    scale = np.maximum(sketch.spread, np.where(cap < np.inf, cap, 0.0))
    part = capped(sketch.part, low, high)
    guess = _reach(part, side * _LADDER[:-2] / scale, -np.log(p), p.min() < _DEEP)
    guess = np.where(np.isfinite(guess), guess, sketch.centre - side * ndtri(p) * sketch.spread)
    # Where an atom at an edge outweighs p, no point has so small a bound.
    room = np.minimum(sketch.centre - sketch.low, sketch.high - sketch.centre) / 8
    room = np.where(room < np.inf, room, 0.0)
    return np.where(
        guess > sketch.low,
        np.where(guess < sketch.high, guess, sketch.high - room),
        sketch.low + room,
    )


def _caps(sketch: Sketch, x: Array, depth: Array, ratio: Array) -> tuple[Array, ...]:
    """The caps, and the points between which they are harmless."""
    ends = []
    for side, edge in ((1, sketch.low), (-1, sketch.high)):
        has_claims = outwards(sketch.high) > 0 if side > 0 else sketch.falls.any()
        if not has_claims:
            ends += [side * np.inf + x * 0] * 2
            continue
        # `least` is the least that the other claims can add up to, but for a negligible chance.
        least, hard = edge, ratio * side * (x - edge)
        soft = np.maximum(ratio * side * (x - sketch.centre), sketch.spread)
        if (far := side * (sketch.centre - edge) > 6 * sketch.spread).any():
            size = side * _largest(sketch.part, side, np.full(x.size, 0.01))
            part = capped(sketch.part, *((-np.inf, size) if side > 0 else (size, np.inf)))
            reach = _reach(part, -side * _LADDER[:7] / sketch.spread, depth)
            least = np.where(far & (side * (reach - edge) > 0), reach, edge)
        cap = np.minimum(hard, np.maximum(soft, side * (x - least) + sketch.spread))
        ends += [side * cap, np.where(cap < np.inf, least + side * cap, side * np.inf)]
    high, top, low, bottom = ends
    return low, high, bottom, top


def plan_for(
    sketch: Sketch,
    x: Array,
    level: Array,
    rtol: float,
    side: Array = 0,
    spans_caps: bool = False,
    lowest: Array = 1e-290,
    expected: Array = 1.0,
    others: Array = None,
    down_to: Array = None,
) -> Plan:
    """For probabilities near `level` at x. A tail on a given `side` may turn out to be less.

    No level below the `lowest` is of interest. With `spans_caps`, the series must also serve a
    claim's distance from x. The caps are safe for the level that is `expected`. One row's series
    also serves as far down the `others` as it can at little cost, and `down_to` at any.
    """
    expected = np.minimum(expected, level)
    depth = np.log(300 / rtol) - np.log(expected)
    ratio = 1 + np.minimum(_CAP_MARGIN, _CAP_LOSS / -np.log(np.minimum(expected, 0.5)))
    low, high, bottom, top = _caps(sketch, x, depth, ratio)
    if down_to is not None:
        low, _, bottom, _ = _caps(sketch, down_to, depth, ratio)
    headroom = ratio * (x - sketch.low)
    footroom = np.where(sketch.high - x < _NEAR_TOP * sketch.spread, 2 * (sketch.high - x), np.inf)
    part = capped(sketch.part, low, high, headroom, footroom)
    top, bottom = np.fmin(top, sketch.low + headroom), np.fmax(bottom, sketch.high - footroom)
    wide = np.maximum(abs(x - sketch.centre), sketch.spread)
    room = np.minimum(x - sketch.low, sketch.high - x)
    scale = np.where(sketch.claims > _SMOOTH_FROM, wide, np.minimum(wide, 4 * room))
    # A tilt next to 0 always gives a bound, if only that no probability exceeds 1.
    rungs = np.r_[1e-3 / np.maximum(wide, abs(sketch.centre))[None], _LADDER / scale]
    tilts = np.r_[-rungs[::-1], rungs]
    levels = levels_at(part, tilts, sketch.domain)
    chernoff, saddle = _best(levels - tilts * x, tilts)
    if (np.minimum(np.exp(chernoff), np.where(side == 0, level, 1)) < 100 * _DEEP).any():
        more = saddle * _BETWEEN_RUNGS
        tilts, levels = np.r_[tilts, more], np.r_[levels, levels_at(part, more, sketch.domain)]
        chernoff, saddle = _best(levels - tilts * x, tilts)
    bound = np.where((side * saddle > 0) | (side == EITHER), np.exp(chernoff), 1.0)
    level = np.where(side == 0, level, np.clip(bound / 30, lowest, level))
    depth = np.log(300 / rtol) - np.log(level)

    points = [(x, depth)] if down_to is None else [(x, depth), (down_to, depth)]
    for each in claims_in(part) if spans_caps else ():
        for end in (each.places.min(), each.places.max()):
            # Beyond a claim's distance from x the tail is larger, and so allows a larger error.
            there = np.where(tilts > 0, levels - tilts * (x - end), 0).min(axis=0, initial=0)
            points.append((x - end, depth - (end > 0) * np.maximum(there - chernoff, 0)))
    widest = _widest(part)

    def cheapest(points: list[tuple[Array, Array]]) -> list[Array]:
        needs = (_needs(sketch, tilts, levels, *point) for point in points)
        periods, noise = np.max([*needs], axis=0)
        periods = np.maximum(periods, np.maximum(0.25 / abs(tilts), widest / 4))
        # The depth has a margin of 300, of which roundings may take a tenth. Blur grows with them.
        cost = np.log(periods) + np.where(noise < np.log(30), noise / 50, 1e3 + noise)
        cost = np.where(abs(tilts) * widest > _MOST_RADIANS, np.inf, cost)
        # A tilt next to 0 may keep the most digits, but its long period takes too many terms.
        cost += 2e3 * (periods > 1e3 * np.fmin(footroom, np.fmin.reduce(periods)))
        return _best(np.fmin(cost, np.inf), tilts, periods)

    cost, c, period = cheapest(points)
    way = outwards(sketch.high)
    inner = [] if others is None else way * np.quantile(way * others, [0, 0.5], method="lower")
    for other in inner:
        there = np.where(way * tilts > 0, levels - tilts * other, 0).min(axis=0, initial=0)
        own_level = np.clip(np.exp(there) / 30, level, 1e-2)
        wider = cheapest([*points, (other + 0 * x, depth - np.log(own_level / level))])
        if wider[0] < cost + np.log(_MOST_WIDENING):
            _, c, period = wider
            break
    sides = _periods(tilts, levels - tilts * x + depth, c[None])
    bounding = [_best(each[:, 0], tilts, levels)[1:] for each in sides]
    (left, right), expected = np.swapaxes(bounding, 0, 1)
    return Plan(
        x,
        c,
        period,
        left,
        right,
        expected,
        low,
        high,
        headroom,
        footroom,
        bottom,
        top,
        scale,
        level,
    )


def _widest(part: Part) -> Array:
    """The longest range of a claim's density. Its points grow with the periods that it spans."""
    widest = 0.0
    for each in claims_in(part):
        places = np.where((each.blurs > 0) & (each.weights > 0), each.places, np.nan)
        widest = np.fmax(widest, np.fmax.reduce(places, axis=0) - np.fmin.reduce(places, axis=0))
    return widest


def _periods(tilts: Array, exponents: Array, own: Array) -> tuple[Array, Array]:
    """Those that each bounding tilt allows for each own tilt, on the left and on the right."""
    periods = (np.sign(tilts) * np.maximum(exponents, 1))[:, None] / (tilts[:, None] - own)
    periods[~(periods > 0)] = np.inf
    left, right = (np.where(side * tilts > 0, 0.0, np.inf)[:, None] for side in (-1, 1))
    return periods + left, periods + right


def _needs(sketch: Sketch, tilts: Array, levels: Array, x: Array, depth: Array) -> tuple[Any, ...]:
    """For each own tilt: the shortest period, and its roundings as a log over the error allowed."""
    exponents = levels - tilts * x + depth
    left, right = (each.min(axis=0) for each in _periods(tilts, exponents, tilts))
    period = np.maximum(
        _clear_of_edge(left, x - sketch.low), _clear_of_edge(right, sketch.high - x)
    )
    claims = np.minimum(
        sketch.claims, MANY_CLAIMS + abs(sketch.centre) * (abs(tilts) + 3 / sketch.spread)
    )
    return period, exponents + np.log(NOISE * (1 + claims + abs(levels)))


def _clear_of_edge(period: Array, distance: Array) -> Array:
    """Nothing lies beyond the support to fold back. But a kink at its end blurs what is near it."""
    return np.where(period < distance, period, 1.4 * distance)
