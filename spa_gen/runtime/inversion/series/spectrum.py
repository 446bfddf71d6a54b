"""A total's transform at evenly spaced nodes up a line, as the Fourier series of its tails.

Listed atoms are taken out of the series and counted exactly. The rest is summed as it stands if its
terms have died away. Otherwise a smooth filter fades them out, which blurs the distribution a
little. Away from kinks that blur vanishes exponentially fast, and a rougher filter shows what is
left of it. On a kink it falls as one over the number of terms, so there it is extrapolated away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.listed import Listed
from spa_gen.runtime.inversion.series.lone import Lone
from spa_gen.runtime.inversion.series.plan import Plan, Sketch
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, times
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.fourier import series_at
from spa_gen.runtime.parts.base import Part

_ROUGHER = 0.75
"""Where a rougher filter ends, as a share of the terms."""
_NEIGHBOURS, _NOISE_MARGIN = np.array([[-7.0], [7.0]]), 1.5
"""Noise can be small at one point by chance. So many shortest waves away, it is independent. The
margin is for the noise above the last term, from trials on loans."""
_RESOLVED_PEAK = 1e-4
"""Of a density. More blur than this may come from a peak that is far higher than it looks."""
_APART = 30.0
"""Radians of the last term at which two kinks are told apart."""
PLAIN, FILTERED, EXTRAPOLATED = range(3)


@lru_cache(maxsize=24)
def filters(count: int, steepness: float) -> Array:
    """For each way of summing, the factors for its terms, and those for its error.

    The errors have margins. A plain sum's is from its terms' moduli, and not from their sum.
    """
    fraction = np.arange(count) / count
    fine, rough, rougher = (erfc(steepness * (fraction / _ROUGHER**k - 0.5)) / 2 for k in range(3))
    gain = _ROUGHER / (1 - _ROUGHER)
    best, second = fine + gain * (fine - rough), rough + gain * (rough - rougher)
    ways = [
        (1 + 0 * fine, 8.0 * (fraction >= _ROUGHER)),
        (fine, 6 * (fine - rough)),
        (best, 8 * (best - second)),
    ]
    return np.array(ways)


class Value(NamedTuple):
    value: Array
    blur: Array
    """The error that more terms would remove."""
    floor: Array
    """The error that only another plan would."""

    @property
    def error(self) -> Array:
        return self.blur + self.floor


class Revivals(NamedTuple):
    """Heights, and bounds on the transform's integrals over revivals there: plain, and filtered.

    The bounds are for the planned point. They come in several sets, each found at a tilt that is
    so much `steeper` than the series' own, which says how it changes for other points.
    """

    heights: Array
    areas: Array
    steeper: Array

    @classmethod
    def none(cls, rows: int) -> Revivals:
        return cls(np.ones((2, 1, rows)), np.zeros((1, 2, 1, rows)), np.zeros((1, rows)))

    def errors(self, pole: int, moved: Array) -> Array:
        areas = self.areas / self.heights**pole
        if len(areas) == 1:  # A scan finds thousands, which need not be added up for each point.
            areas = areas.sum(axis=2, keepdims=True)
        areas = times(areas, np.exp(-self.steeper * moved)[:, None, None])
        return np.fmin.reduce(areas, initial=np.inf).sum(axis=1)


class Bounds(NamedTuple):
    """What limits a spectrum's accuracy, for each row."""

    low: Array
    high: Array
    """The ends of the support."""
    left_level: Array
    right_level: Array
    """The CGF at the plan's bounding tilts."""
    noise: Array
    """The error of the CGF, on one line or on one for each node."""
    quadrature: Array
    """The relative error from the claims' points."""
    revivals: Revivals
    step: Array = 0.0
    """Of a lattice whose atoms are smoothed over."""
    window: tuple[Array, Array] = (-np.inf, np.inf)
    """Where a lattice is listed, its atoms outside this range are still in the series."""
    is_lumpy: bool = False
    """Whether the series holds only scattered atoms, so that its error is like random noise."""
    kink_step: Array = np.float64(0)
    """The density's kinks are multiples of this apart. It is NaN if they may be anywhere."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`whole` is the transform over exp(`level`) at each node, with a row in each column."""

    plan: Plan
    level: Array
    mean: Array
    whole: Array
    listed: Listed
    bounds: Bounds
    steepness: float
    cut_off: tuple[Array, Array] = (0.0, 0.0)
    """The mean of what the lower cap and the upper one cut off."""
    lones: Sequence[Lone] = ()

    @classmethod
    def rough(cls, part: Part, sketch: Sketch, plan: Plan) -> Spectrum:
        """One row's, with no atoms and no bounds: it is only fit for a search."""
        levels = part.cgf(nodes(plan, 48))
        level, zero = levels[0].real, np.zeros(1)
        bounds = Bounds(sketch.low, sketch.high, zero, zero, zero, zero, Revivals.none(1))
        return cls(plan, level, zero, np.exp(levels - level), Listed.nothing(1), bounds, 5.0)

    def take(self, rows: Any) -> Spectrum:
        if self.level.size == 1:
            return self
        fields = self.plan, self.level, self.mean, self.whole, self.listed, self.bounds
        taken = Spectrum(*pick((*fields, self.steepness, self.cut_off), rows))
        vars(taken)["terms"] = {pole: each[:, rows] for pole, each in self.terms.items()}
        return taken

    @property
    def count(self) -> int:
        return len(self.whole)

    @property
    def top(self) -> Array:
        return 2 * np.pi * self.count / self.plan.period

    @cached
    def z(self) -> Array:
        return nodes(self.plan, self.count)

    @cached
    def rest(self) -> Array:
        """The transform without the listed atoms and the lone claims."""
        rest, line = self.whole, (self.plan.c, self.plan.period, self.count, self.level)
        if self.listed.masses.any():
            rest = rest - self.listed.transform(*line)
        for lone in self.lones:
            rest = rest - lone.points.transform(*line)
        return rest

    @cached
    def terms(self) -> dict[int, Array]:
        """Of the series for each order of pole."""
        terms = self.rest * (2 / self.plan.period)
        terms[0] /= 2
        inverse = 1 / self.z
        return {0: terms, 1: (terms := terms * inverse), 2: terms * inverse}

    def _faded(self, pole: int, ways: int) -> Array:
        """The terms of the plain sum, and of each further way and its error."""
        factors = filters(self.count, self.steepness)[:ways].reshape(-1, self.count)
        return self.terms[pole] * np.delete(factors, 1, axis=0)[..., None]

    def _remainder(self, pole: int) -> Array:
        def made() -> Array:
            last = self.terms[pole][int(_ROUGHER * self.count) :]
            return filters(self.count, self.steepness)[PLAIN, 1, -1] * abs(last).sum(axis=0)

        return kept(self, ("remainder", pole), made)

    def _unit(self, x: Array) -> Array:
        return np.exp(self.level - self.plan.c * x)

    def best_sum(self, pole: int, x: Array, on_kink: Array) -> tuple[Array, Array, Array]:
        """The series, its error, and the way of summing that gave the least."""
        # A partial mean would extrapolate a narrow peak beside x as an atom on it, and not show it.
        on_kink = on_kink & (pole < 2)
        ways = 3 if on_kink.any() else 2
        sums = series_at(faded := self._faded(pole, ways), x / self.plan.period)
        if self.bounds.is_lumpy:
            turns = x / self.plan.period + _NEIGHBOURS / self.count
            beside = [series_at(faded[2:3], each)[0] for each in turns]
            sums[2] = _NOISE_MARGIN * np.max(np.abs([sums[2], *beside]), axis=0)
        remainder = self._remainder(pole) + 0 * x
        values, errors = np.r_[sums[:1], sums[1::2]].real, np.r_[remainder[None], abs(sums[2::2])]
        if ways > EXTRAPOLATED:
            # A second kink at a small distance d passes for part of the first. That costs d times
            # its size, while the check shows only d squared, and the correction only the size.
            unseen = np.sqrt(errors[EXTRAPOLATED] * abs(sums[3].real - sums[1].real))
            step = self.bounds.kink_step
            is_alone = (step == 0) | (step * self.top > _APART)
            errors[EXTRAPOLATED] = np.maximum(errors[EXTRAPOLATED], unseen * ~is_alone)
        revivals = self.bounds.revivals.errors(pole, x - self.plan.x)
        errors += revivals[np.minimum(range(ways), FILTERED)]
        errors[EXTRAPOLATED:, ~on_kink] = np.inf
        way, column, unit = errors.argmin(axis=0), np.arange(x.size), self._unit(x)
        return unit * values[way, column], unit * errors[way, column], way

    def smooth_tail(self, x: Array, upper: Array, is_plain: Array) -> tuple[Array, Array]:
        """A tail and the density of the rest, with no errors: for a search."""
        terms = np.array([self.terms[1], self.terms[0]])
        fade = filters(self.count, self.steepness)[FILTERED, 0][:, None]
        if not is_plain.all():
            terms *= np.where(is_plain, 1.0, fade) if self.level.size > 1 else fade
        series, density = series_at(terms, x / self.plan.period).real * self._unit(x)
        return self.tail_from(series, x, upper), self._completed(Kind.DENSITY, x, density)[0]

    def tail_from(self, series: Array, x: Array, upper: Array) -> Array:
        sides = [kind for kind, rows in ((Kind.ABOVE, upper), (Kind.BELOW, ~upper)) if rows.any()]
        tails = [self._completed(kind, x, series)[0] for kind in sides]
        return np.where(upper, tails[0], tails[-1])

    def _completed(self, kind: Kind, x: Array, series: Array) -> tuple[Array, Array]:
        """The value, and the size of its largest addend.

        The series holds the value at every x + j * period, damped by the tilt. Far to one side all
        mass counts, so those add up to a geometric series, which is taken off here.
        """
        if kind is Kind.DENSITY:
            return sum((lone.share(kind, x) for lone in self.lones), series), 0.0
        (mass, moment), listed = self.listed.whole, self.listed.share(kind, x)
        for lone in self.lones:
            mass, moment = np.add((mass, moment), lone.points.whole)
            listed = listed + lone.share(kind, x)
        mass, moment, period = 1 - mass, self.mean - moment, self.plan.period
        left, right = 1 / np.expm1(self.plan.c * period), -1 / np.expm1(-self.plan.c * period)
        if kind is Kind.ABOVE:
            return series - mass * left + listed, abs(left)
        if kind is Kind.BELOW:
            return mass * right - series + listed, abs(right)
        series, size = series - mass * period * left * right, abs(self.mean) + abs(x) + period
        if kind is Kind.EXCESS:
            return series - (moment - mass * x) * left + listed + self.cut_off[1], abs(left) * size
        shortfall = series - (moment - mass * x) * right
        return mass * x - shortfall + listed - self.cut_off[0], abs(x) + abs(right) * size

    def value(self, kind: Kind, x: Array, on_kink: Array) -> Value:
        series, blur, _ = self.best_sum(kind.pole, x, on_kink)
        value, size = self._completed(kind, x, series)
        floor = self.floor(kind.pole, x) + 8 * EPS * size + self.bounds.quadrature * abs(value)
        if self.lones and kind is Kind.DENSITY:
            # A narrow peak is blurred almost flat, and so would go unseen beside the lone claims.
            is_resolved = blur <= _RESOLVED_PEAK * abs(series) + self.floor(0, x)
            blur = np.where(is_resolved, blur, np.fmax(blur, abs(value)))
        by_steps = error_of_steps(self.bounds.step, self.plan)
        return Value(value, blur + by_steps * abs(value), floor)

    def smooth_value(self, kind: Kind, x: Array) -> Value:
        """With all that the terms leave out as its blur, which then covers any kink or atom."""
        found = self.value(kind, x, np.zeros(x.size, bool))
        left_out = self._remainder(kind.pole)
        left_out = left_out + self.bounds.revivals.errors(kind.pole, x - self.plan.x)[PLAIN]
        blur = np.inf if self.listed.masses.any() else left_out * self._unit(x)
        return found._replace(blur=np.maximum(found.blur, blur))

    def tail(self, x: Array, upper: Array, on_kink: Array) -> Value:
        if upper.all() or not upper.any():
            return self.value(Kind.ABOVE if upper.all() else Kind.BELOW, x, on_kink)
        both = (self.value(kind, x, on_kink) for kind in (Kind.ABOVE, Kind.BELOW))
        return Value(*(np.where(upper, a, b) for a, b in zip(*both, strict=True)))

    def _noise(self, pole: int) -> Array:
        def made() -> Array:
            sizes = self.bounds.noise * abs(self.whole) * abs(self.z) ** -pole
            return np.sqrt((sizes**2).sum(axis=0)) * (2 / self.plan.period)

        return kept(self, ("noise", pole), made)

    def floor(self, pole: int, x: Array, step: Array = None) -> Array:
        """Aliasing, roundings, and what the points and the caps leave out.

        With a lattice's `step` it is for one mass, whose roundings may be far less than a tail's.
        """
        plan, bounds, noise = self.plan, self.bounds, self._noise(pole)
        if step is not None:
            # Its listing takes terms up to pi / step, which may revive past the last one here.
            of_mass = step * self._noise(0) * np.sqrt(1 + np.pi / (step * self.top))
            noise = np.fmin(noise, 2 * of_mass)
        error = self._unit(x) * noise
        for side, tilt, level, is_clear in (
            (-1, plan.left, bounds.left_level, x - plan.period < bounds.low),
            (1, plan.right, bounds.right_level, x + plan.period > bounds.high),
        ):
            folded = np.exp(level - tilt * x - abs(tilt - plan.c) * plan.period)
            per_unit = (abs(tilt) + 30 / plan.scale, 1.0, 1 / abs(tilt))[pole]
            is_usable = (side * tilt > np.maximum(side * plan.c, 0)) & (folded == folded)
            error = error + np.where(is_clear, 0.0, np.where(is_usable, folded * per_unit, np.inf))
        error = error + 3 * bounds.quadrature * plan.level * (plan.scale / 5) ** (pole - 1)
        is_listed = (x >= bounds.window[0]) & (x <= bounds.window[1])
        return np.where((x > plan.bottom) & (x < plan.top) & is_listed, error, np.inf)


def nodes(plan: Plan, count: int) -> Array:
    return plan.c + 2j * np.pi / plan.period * np.arange(count)[:, None]


def error_of_steps(step: Array, plan: Plan) -> Array:
    """The relative error from smoothing over the atoms of a lattice."""
    return (step * (abs(plan.c) + 10 / plan.scale)) ** 2 / 4
