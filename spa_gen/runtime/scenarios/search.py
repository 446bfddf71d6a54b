"""Quantiles, tail means and their shares, from noisy tails.

A quantile is held between two points whose tails are surely on either side of the level. Scenarios
are added only until that is clear.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.scenarios.region import Region, Total, just_below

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


def _bracket(total: Total, region: Region, score: float, width_at: Any) -> Bracket:
    level, side, (low, high) = ndtr(-abs(score)), region.side, total.part.facts.support[:2]
    x, length = np.clip(total.outline.at(score), low, high), total.outline.length_at(score)
    below, above, best = -np.inf, np.inf, Bracket(x, np.inf, 1.0)

    def allowed(tails: Array) -> Array:
        return np.maximum(0.7 * abs(tails - level), 0.15 * abs(tails[0] - tails[1]))

    for end, inside, way in ((low, low, -1), (high, just_below(high), 1)):
        # An atom at an end of the support may hold the level, and then no search is needed.
        if end in total.part.facts.atoms[:2] and abs(x - end) < length / 100:
            tail, error = region.mean(
                lambda given: [given.tail(inside, side)],  # noqa: B023
                lambda tails: 0.7 * abs(tails - level),
            )
            if way * side * (tail[0] - level) > error[0] + region.bias * tail[0]:
                return Bracket(end, 0.0, 0.0)
    for rounds in range(_MOST_ROUNDS):
        width = max(0.7 * width_at(x), 1e-12 * length)
        points = np.array([max(x - width, just_below(low)), x + width])
        tails, errors = region.mean(lambda given: [given.tail(at, side) for at in points], allowed)  # noqa: B023
        errors = errors + region.bias * tails
        past = side * (level - tails)
        below = np.max(points, where=past < -errors, initial=below)
        above = np.min(points, where=past > errors, initial=above)
        miss = np.max(abs(past) + errors) / level
        gaps = side * np.log(level / np.maximum(tails, 1e-300))
        slope = (gaps[1] - gaps[0]) / np.ptp(points)
        guess = points[0] - gaps[0] / slope if slope > 0 else x - gaps[0] * length
        if above - below <= 2.001 * width:
            room = 1.4 * width
            x = np.clip(guess, max(below, above - room), min(above, below + room))
            return _settled(total, Bracket(x, above - below, miss), below, above)
        if past[0] <= 0 <= past[1] or region.is_spent:
            # The signs are not sure, so the error is the tail's own over its slope.
            near = np.clip(guess, *points)
            error = max(
                width + abs(near - x), abs(guess - near) + errors.max() / level / max(slope, 0)
            )
            best = min(best, Bracket(near, error, miss), key=lambda each: each.error)
            if region.is_spent or best.error <= 1.4 * width or abs(guess - x) < width / 4:
                break
        reach = length * 2.0 ** (rounds + 1)
        x = np.clip(guess, max(x - reach, low), min(x + reach, high))
        if np.isfinite(above - below) and (not below < x < above or rounds % 3 == 2):
            x = (below + above) / 2
    return best if best.error < above - below else Bracket((below + above) / 2, above - below, 1.0)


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
    found = _bracket(total, region, score, lambda _: min(np.sqrt(size * length / 8), length / 5))
    x, doubt = found.x, found.error * found.miss * ndtr(-abs(score)) / worst
    if doubt > size / 4:  # It is on an atom, across which the tail jumps.
        found = _bracket(total, region, score, lambda _: size / 4 / max(found.miss, 1))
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
    ends = just_below(found.x - reach), found.x + reach
    weights = _weights_of(region, ends, worst, of_var)

    def sums(given: Any) -> Array:
        return sum(weight * given.shares(at) for weight, at in zip(weights, ends, strict=True))

    def chances(given: Any) -> Array:
        return sum(weight * given.tail(at, 1) for weight, at in zip(weights, ends, strict=True))

    # Less a constant times their chance, whose mean is known, they vary far less.
    centres = region.mean(sums, lambda values: np.inf)[0]
    centres = (
        np.where(np.isfinite(centres), centres, 0.0)
        / region.mean(lambda g: [chances(g)], lambda v: np.inf)[0]
    )
    region.renew()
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
