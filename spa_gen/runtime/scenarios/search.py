"""Quantiles, tail means and their shares, from noisy tails.

A quantile is held between two points whose tails are surely on either side of the level. Scenarios
are added only until that is clear.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.scenarios.region import Region, Total

_MOST_ROUNDS = 40
_ROUGHEST = 0.03
_BAND = 0.04
"""Of a tail's length: the half width of the outcomes that stand for those at a quantile."""


class Bracket(NamedTuple):
    """The quantile `x` is within `error`. At the ends, the tail is within `miss` of its level."""

    x: float
    error: float
    miss: float


def quantile(total: Total, score: float, rtol: float) -> tuple[float, float]:
    region = _region_for(total, score, rtol)
    x, error, _ = _bracket(total, region, score, lambda x: total.allowed(x, rtol) - region.smear)
    return x, error + region.smear


def tail_mean(total: Total, score: float, rtol: float) -> tuple[float, float]:
    return _tail_mean(total, _region_for(total, score, rtol), score, rtol)[1:]


def _region_for(total: Total, score: float, rtol: float) -> Region:
    """A tail may be as much rougher than its quantile as it is steeper."""
    x, length = total.outline.at(score), total.outline.length_at(score)
    return total.region(score, np.clip(total.allowed(x, rtol) / length / 2, rtol / 2, _ROUGHEST))


class _Bounds:
    """The nearest points so far that are surely below the quantile, and surely above it."""

    def __init__(self, region: Region, level: float) -> None:
        self.region, self.level, self.below, self.above = region, level, -np.inf, np.inf

    def tails_at(self, points: Array, allowed: Callable[[Array], Array]) -> tuple[Array, Array]:
        region = self.region
        tails, errors = region.mean(
            lambda given: [given.tail(x, region.side) for x in points], allowed
        )
        errors, past = errors + region.bias * tails, region.side * (self.level - tails)
        self.below = np.max(points, where=past < -errors, initial=self.below)
        self.above = np.min(points, where=past > errors, initial=self.above)
        return tails, errors

    def distance_from(self, x: float, step: float, low: float, high: float) -> float:
        """To the further one. It first looks for nearer ones, ever further from x."""
        self.below, self.above = max(self.below, low), min(self.above, high)
        for reach in step * 2.0 ** np.arange(_MOST_ROUNDS):
            if reach >= max(x - self.below, self.above - x):
                break
            self.tails_at(x + np.array([-reach, reach]), lambda _: self.level / 30)
        return max(x - self.below, self.above - x)


def _end_that_holds(total: Total, region: Region, level: float, x: float, near: float) -> Any:
    """An atom at an end of the support may hold the level, and then no search is needed."""
    low, high = total.part.facts.support[:2]
    for end, inside, way in ((low, low, -1), (high, total.just_below(high), 1)):
        if end in total.part.facts.atoms[:2] and abs(x - end) < near:
            bounds = _Bounds(region, level)
            bounds.tails_at(np.array([inside]), lambda tails: 0.7 * abs(tails - level))
            if inside == (bounds.below if way > 0 else bounds.above):
                return end
    return None


def _bracket(
    total: Total, region: Region, score: float, width_at: Any, enough: float = 0.0
) -> Bracket:
    """A tail that is within `enough` of its level also ends the search."""
    level, side, (low, high) = ndtr(-abs(score)), region.side, total.part.facts.support[:2]
    x, length = np.clip(total.outline.at(score), low, high), total.outline.length_at(score)
    if (end := _end_that_holds(total, region, level, x, length / 100)) is not None:
        return Bracket(end, 0.0, 0.0)

    def allowed(tails: Array) -> Array:
        for_signs = np.maximum(0.7 * abs(tails - level), 0.3 * abs(tails[0] - tails[1]))
        return np.maximum(for_signs, 0.3 * enough * level)

    bounds, closest = _Bounds(region, level), Bracket(x, np.inf, np.inf)
    for rounds in range(_MOST_ROUNDS):
        width = max(0.7 * width_at(x), 1e-12 * length)
        points = np.array([max(x - width, total.just_below(low)), x + width])
        tails, errors = bounds.tails_at(points, allowed)
        below, above = bounds.below, bounds.above
        miss = np.max(abs(level - tails) + errors) / level
        gaps = side * np.log(level / np.maximum(tails, 1e-300))
        slope = (gaps[1] - gaps[0]) / np.ptp(points)
        guess = points[0] - gaps[0] / slope if slope > 0 else x - gaps[0] * length
        if above - below <= 2.001 * width:
            room = 1.4 * width
            x = np.clip(guess, max(below, above - room), min(above, below + room))
            return _settled(total, Bracket(x, above - below, miss), below, above)
        if miss < closest.miss:
            # The signs are not sure. The tail's error over its slope serves, if that is usual.
            near = np.clip(guess, *points)
            error = max(width + abs(near - x), abs(guess - near) + errors.max() / level / slope)
            is_usual = 1 / 3 < slope * length < 3 and abs(guess - near) <= 2 * width
            closest = Bracket(near, error if is_usual else np.inf, miss)
        is_stuck = gaps[0] <= 0 <= gaps[1] and abs(guess - x) < width / 4
        if miss <= enough or closest.error <= 1.4 * width or is_stuck or region.is_spent:
            break
        reach = length * 2.0 ** (rounds + 1)
        x = np.clip(guess, max(x - reach, low), min(x + reach, high))
        if np.isfinite(above - below) and (not below < x < above or rounds % 3 == 2):
            x = (below + above) / 2
    if closest.error < np.inf:
        return closest
    return closest._replace(error=bounds.distance_from(closest.x, length / 30, low, high))


def _settled(total: Total, found: Bracket, below: float, above: float) -> Bracket:
    """The one point of a lattice may be the quantile exactly."""
    atoms, density = total.part.facts.atoms, total.part.facts.density
    last = atoms.locate(above)[0]
    if density.empty and atoms.step > 0 and last - atoms.step <= below < last <= above:
        return Bracket(last, 0.0, found.miss)
    return found._replace(error=max(found.x - below, above - found.x))


def _tail_mean(
    total: Total, region: Region, score: float, rtol: float
) -> tuple[Bracket, float, float]:
    """x + stop_loss(x) / (1 - p) is least at the quantile, so a rough one serves."""
    worst, length = ndtr(-score), total.outline.length_at(score)
    size = total.allowed(total.outline.at(max(score, 0) + 0.3), rtol)
    width, enough = min(np.sqrt(size * length / 8), length / 5), size / length / 8
    found = _bracket(total, region, score, lambda _: width, enough)
    x, doubt = found.x, found.error * found.miss * ndtr(-abs(score)) / worst
    if doubt > size / 4:  # It is on an atom, across which the tail jumps.
        region.renew()
        finer = _bracket(total, region, score, lambda _: size / 4 / max(found.miss, 1), enough / 2)
        found = min(found, finer, key=lambda each: each.error * each.miss)
        x, doubt = found.x, found.error * found.miss * ndtr(-abs(score)) / worst

    def allowed(areas: Array) -> Array:
        whole = total.allowed(x + areas[0] / worst, rtol)
        return np.maximum((whole - doubt) * worst - region.bias * areas, whole * worst / 4)

    region.renew()
    (area,), (error,) = region.mean(lambda given: [given.area(x, 1)], allowed)
    error += (region.bias + total.doubt_of_area(1)) * area
    return found, x + area / worst, error / worst + doubt


def shares(total: Total, score: float, rtol: float, of_var: bool) -> tuple[Array, Array]:
    """Of the quantile, or of the mean beyond it. They are made to add up to that."""
    region, worst = _region_for(total, score, rtol), ndtr(-score)
    is_finite = of_var or total.part.facts.tail_index[1] > 1
    if of_var or not is_finite:
        found = _bracket(total, region, score, lambda x: total.allowed(x, rtol))
        whole, doubt = found.x, found.error
    else:
        found, whole, doubt = _tail_mean(total, region, score, rtol)
    reach = max(found.error, _BAND * total.outline.length_at(score) * of_var * (found.error > 0))
    ends = total.just_below(found.x - reach), found.x + reach
    weights = _weights_of(region, ends, worst, of_var)

    def sums(given: Any) -> Array:
        return sum(weight * given.shares(at) for weight, at in zip(weights, ends, strict=True))

    def chances(given: Any) -> Array:
        return sum(weight * given.tail(at, 1) for weight, at in zip(weights, ends, strict=True))

    region.turn_to_shares()
    # Less a constant times their chance, whose mean is known, they vary far less.
    centres = region.mean(sums, lambda values: np.inf)[0]
    centres = (
        np.where(np.isfinite(centres), centres, 0.0)
        / region.mean(lambda g: [chances(g)], lambda v: np.inf)[0]
    )
    limit = 0.5 * total.allowed(whole, rtol)
    value, error = region.mean(
        lambda given: np.nan_to_num(sums(given) - np.outer(centres, chances(given)), posinf=0),
        lambda _: limit,
    )
    value = value + centres
    if not is_finite:
        return np.where(centres == 0, np.inf, value), error * (centres != 0)
    portions = abs(value) / abs(value).sum()
    excess = whole - value.sum()
    return value + excess * portions, error + portions * (doubt + min(abs(excess), doubt))


def _weights_of(region: Region, ends: tuple[float, float], worst: float, of_var: bool) -> Array:
    """For the tails from two points: between them lie the outcomes at the quantile, or a tie."""
    more, less = region.mean(lambda given: [given.tail(at, 1) for at in ends], lambda v: 0.01 * v)[
        0
    ]
    if of_var:
        return np.array([1, -1]) / (more - less)
    tie = np.clip(np.nan_to_num((worst - less) / (more - less)), 0, 1)
    return np.array([tie, 1 - tie]) / worst
