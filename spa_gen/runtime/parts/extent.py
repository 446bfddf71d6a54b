"""Where a part can fall: a range, and the lattice that covers it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, times
from spa_gen.runtime.numerics.runs import Runs

INSIDE = 64 * EPS
"""So far from an atom, relatively, a point is not taken for it."""
JUST_BEFORE = 4 * INSIDE
"""The same, for a point that must stay clear of a move by `INSIDE`."""


def common_step(first: Array, second: Array, size: Array = 0.0) -> Array:
    """The largest step of which both are multiples, or NaN. Both carry roundings of `size`."""
    large, small = np.maximum(abs(first), abs(second)), np.minimum(abs(first), abs(second))
    pending = (small > 4 * EPS * size) & (small != large)
    if not pending.any():
        return large
    ratio = large / small
    slack = 2 * EPS * ratio * (1 + size / small)
    step = np.where(pending, np.nan, large)
    remainder, before, denominator = ratio, 0.0, 1.0
    while pending.any():  # The convergents of the ratio's continued fraction.
        multiple = ratio * denominator
        # Any ratio is close to some fraction, so a match counts only if chance makes it rare.
        telling = slack * denominator**2 < np.where(denominator == 1, 0.03, 1e-3)
        found = pending & telling & (abs(multiple - np.rint(multiple)) <= slack * denominator)
        step = np.where(found, large / np.rint(multiple), step)
        remainder = 1 / (remainder - np.floor(remainder))
        before, denominator = denominator, np.floor(remainder) * denominator + before
        pending = pending & ~found & telling
    return step


def step_of_each(runs: Runs, steps: Array) -> Array:
    """The largest step of which all in a run are multiples, or NaN.

    The run's largest is refined by the least that it does not divide, until none is left. Each
    round at least halves it, and steps with no common measure end the search in the first.
    """
    step = runs.reduced(np.maximum, steps)
    if not np.ndim(steps) or not (step > 0).any():
        return step
    if not (least := runs.reduced(np.minimum, steps)).all():
        least = runs.reduced(np.minimum, np.where(steps > 0, steps, np.inf))
    misfit = least
    while (pending := (misfit < np.inf) & (step > 0)).any():
        step = np.where(pending, common_step(step, np.where(pending, misfit, step)), step)
        step = np.where(pending, least / np.rint(least / step), step)
        if not (step > 0).any():
            break
        ratio = steps / runs.spread(step)
        fits = (abs(ratio - np.rint(ratio)) <= 4 * EPS * ratio) & (ratio < 0.01 / EPS)
        misfit = runs.reduced(
            np.minimum, np.where(fits | (steps <= runs.spread(misfit)), np.inf, steps)
        )
    return step


class Extent(NamedTuple):
    """Points `origin + k * step` from `low` to `high`.

    The step is 0 for one point, and NaN where there is none. An empty set has low > high.
    """

    low: Array
    high: Array
    origin: Array = 0.0
    step: Array = np.nan

    @classmethod
    def point(cls, value: Array) -> Extent:
        value = np.asarray(value, float)[()]
        return cls(value, value, value, np.float64(0))

    @property
    def empty(self) -> Array:
        return np.greater(self.low, self.high)

    def unless(self, condition: Array, other: Extent | None = None) -> Extent:
        """This set, but `other` (or nothing) in the rows where the condition holds."""
        condition, other = np.asarray(condition), other or NOWHERE
        if not condition.any():
            return self
        if condition.all():
            return other
        return Extent(*(np.where(condition, a, b) for a, b in zip(other, self, strict=True)))

    def plus(self, other: Extent) -> Extent:
        if self is NOWHERE or other is NOWHERE:
            return NOWHERE
        step = common_step(self.step, other.step)
        low, high, origin = (as_decimal(self[end] + other[end], self[end]) for end in range(3))
        return Extent(low, high, origin, step).unless(self.empty | other.empty)

    def totals(self, runs: Runs) -> Extent:
        """As `plus`, over each run of rows."""
        low, high, origin = (_decimal_sums(runs, each) for each in self[:3])
        sums = Extent(low, high, origin, step_of_each(runs, self.step))
        return sums.emptied(runs.reduced(np.logical_or, self.empty))

    def emptied(self, condition: Array) -> Extent:
        """As `unless`, but every field is an array."""
        return Extent(*(np.where(condition, a, b) for a, b in zip(NOWHERE, self, strict=True)))

    def union(self, other: Extent) -> Extent:
        if self is NOWHERE or other is NOWHERE:
            return other if self is NOWHERE else self
        size = np.maximum(abs(self.origin), abs(other.origin))
        step = common_step(common_step(self.step, other.step), self.origin - other.origin, size)
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        origin = np.where(abs(self.origin) < size, self.origin, other.origin)
        return Extent(low, high, origin, step).unless(self.empty, other).unless(other.empty, self)

    def affine(self, scale: Array, shift: Array) -> Extent:
        if self is NOWHERE:
            return self

        def moved(point: Array) -> Array:
            """A count's points are mostly 0 or 1, which need no product."""
            if not np.ndim(point) and point in (0, 1):
                return scale + shift if point else shift
            return as_decimal(times(scale, point) + shift, shift)

        ends = moved(self.low), moved(self.high)
        step = (
            abs(scale)
            if not np.ndim(self.step) and self.step == 1
            else times(abs(scale), self.step)
        )
        return Extent(np.minimum(*ends), np.maximum(*ends), moved(self.origin), step).unless(
            self.empty
        )

    def repeated(self, count: Extent) -> Extent:
        """The sums of any number of these points that `count` allows."""
        zero = Extent.point(0.0)
        if self is NOWHERE:
            return zero.unless(count.low > 0)
        low = times(np.where(self.low < 0, count.high, count.low), self.low)
        high = times(np.where(self.high > 0, count.high, count.low), self.high)
        step = common_step(self.step, count.step * self.origin)
        sums = Extent(low, high, count.low * self.origin, step)
        return sums.unless(self.empty | (count.high == 0), zero).unless(
            self.empty & (count.low > 0)
        )

    def points_between(self, low: Array, high: Array, size: Array = 0.0) -> Extent:
        """Of atoms: those above `low` and up to `high`. They carry roundings of `size`."""
        if self is NOWHERE:
            return self
        is_lattice, is_scattered = self.step > 0, np.isnan(self.step)
        first: Array = np.where(is_lattice & np.isfinite(low), self.locate(low)[0] + self.step, low)
        last: Array = np.where(is_lattice & np.isfinite(high), self.locate(high)[0], high)
        first, last = np.maximum(self.low, first), np.minimum(self.high, last)
        last = np.where(np.isfinite(high) & coincide(last, high, size), high, last)
        first = np.where(np.isfinite(last) & coincide(first, last, size), last, first)
        origin = np.where(np.isfinite(first), first, np.where(np.isfinite(last), last, self.origin))
        step = np.where(first == last, 0.0, self.step)
        inside = Extent(first, last, np.where(is_scattered & (first < last), 0.0, origin), step)
        is_below = (last <= low) | np.isfinite(low) & coincide(last, low, size)
        return inside.unless(inside.empty | is_below)

    def stretch_between(self, low: Array, high: Array) -> Extent:
        """Of a density: its part from `low` to `high`, whose ends are kinks."""
        if self is NOWHERE:
            return self
        low, high = np.maximum(self.low, low), np.minimum(self.high, high)
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, self.origin))
        # The distance between kinks is known only if the whole has none but its own ends.
        is_smooth = (self.step == 0) | (self.step == self.high - self.low)
        step = np.where(is_smooth, np.where(high - low < np.inf, high - low, 0.0), np.nan)
        return Extent(low, high, origin, step).unless(~(low < high))

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The last lattice point at or below x, and whether x is on it to four ulps."""
        position = np.where(self.step > 0, (x - self.origin) / self.step, 0.0)
        nearest = self.origin + np.rint(position) * self.step
        on_point = coincide(x, nearest, self.origin)
        return self.origin + np.where(
            on_point, np.rint(position), np.floor(position)
        ) * self.step, on_point

    def beside(self, x: Array) -> tuple[Array, Array]:
        """The last point up to x, and the next. Off a lattice, only the two ends are known."""
        point = self.locate(x)[0]
        before = (x < self.low) & ~coincide(x, self.low)
        past = (x >= self.high) | coincide(x, self.high)
        last = np.where(past, self.high, np.fmax(point, self.low))
        following = np.where(before, self.low, np.fmin(point + self.step, self.high))
        return np.where(before, -np.inf, last), np.where(past & ~before, np.inf, following)


def as_decimal(value: Array, size: Array) -> Array:
    """11.3 - 10.1 is five ulps from 1.2. One such difference is taken to be the decimal."""
    if not np.any(cancels := abs(value) < abs(size) / 2):
        return value
    per_unit = 10.0 ** np.clip(13 - np.floor(np.log10(abs(size))), 0, 22)
    rounded = np.rint(value * per_unit) / per_unit
    return np.where(cancels & (abs(rounded - value) <= 2 * EPS * abs(size)), rounded, value)[()]


def _decimal_sums(runs: Runs, values: Array) -> Array:
    sums = runs.sums(values)
    return as_decimal(sums, runs.sums(abs(values))) if np.min(values) < 0 < np.max(values) else sums


def coincide(x: Array, point: Array, size: Array = 0.0) -> Array:
    """Whether x is within four ulps of a point that was computed from numbers up to `size`."""
    return (x == point) | (abs(x - point) <= 4 * np.spacing(np.maximum(abs(point), abs(size))))


NOWHERE = Extent(*np.array([np.inf, -np.inf, 0.0, 0.0]))
