"""Inverting a strip's transform in t, which leaves a transform of Y at one value of X.

This is the inner of two nested inversions. For each s that the outer one asks for, the trapezoid
rule sums M(t, s) exp(-t x) up a vertical line in t. All s with the same real part share one rule.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import exp, log, real_of, where
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.pairs.by_transform.rule import (
    LONGEST_REACH,
    TOLERANCE,
    Rule,
    first_rule,
    kernel,
)
from spa_gen.runtime.pairs.by_transform.strip import Strip
from spa_gen.runtime.pairs.parts import Y, marginal

_NODES_WORTH_A_RULE = 30_000
"""Roughly what choosing a rule costs, counted in nodes against the allowance."""
_STRIDE = 32
"""A long circle is first sampled at every 32nd node, to skip each s at which it is negligible."""
_NEGLIGIBLE = 50.0
"""In logs below the peak. exp(-50) is 2e-22, so a million such nodes come to one rounding."""
_ROUGH_CUTOFF = 0.8
"""Where a second, rougher filter ends, as a share of the nodes. The change shows the error."""
_USELESS_ERROR = 1e-6
"""Ten times a pair's default tolerance."""


class Inner:
    """`error` is the worst relative error so far. Once `allowance` nodes are spent, all is NaN."""

    def __init__(self, strip: Strip) -> None:
        self.strip, self.error, self.allowance = strip, 0.0, np.inf
        self._rules: dict[float, Rule | None] = {}

    def transform(self, s: Series) -> Series:
        """The log of E[exp(s Y)] over the strip, per unit of x for a density."""
        strip = self.strip
        if strip.atomic and strip.step == 0:  # The only atom is the whole strip.
            value = s.like(strip.transform(np.float64(0), _plain(s)))
            return where(self.reaches(real_of(s)), value, np.nan)
        terms = np.array(np.broadcast_arrays(*s.terms))
        flat = terms.reshape(len(terms), -1)
        result = np.full(flat.shape, np.nan, complex)
        for tilt in np.unique(flat[0].real[np.isfinite(flat[0])]):
            rows = np.flatnonzero(flat[0].real == tilt)
            result[:, rows] = self._converged(tilt, flat[:, rows])
        return Series((result if np.iscomplexobj(terms) else result.real).reshape(terms.shape))

    def reaches(self, s: Array) -> Array:
        """Whether Y's transform is finite at s."""
        return self.strip.pair.is_finite_at((self._far_side + 0 * s, s))

    def tilt_at(self, s: float) -> Array:
        """The t that goes with a real s at which the transform was taken."""
        rule = self._rules.get(s)
        return np.float64(rule.c if rule else 0.0)

    @cached
    def _far_side(self) -> float:
        """A tilt in t that holds X as low, or as high, as it can be. 1e12 stands for infinity."""
        support, far = self.strip.first.facts.support, 1e12 / (self.strip.first.bulk[1] or 1.0)
        if support.low >= 0:
            return -far
        return far if support.high <= 0 else 0.0

    def _converged(self, tilt: float, s: Array) -> Array:
        """Doubles the rule until a rougher filter gives the same sums.

        Taylor coefficients run down the first axis of s, whose real part is `tilt` throughout.
        """
        if tilt not in self._rules and self.allowance > 0:
            self._rules[tilt] = first_rule(self.strip, tilt)
            self.allowance -= _NODES_WORTH_A_RULE
        rule = self._rules.get(tilt)
        if rule is None or not self._affords(rule, s):
            return np.nan
        level = np.real(self.strip.transform(np.array([rule.c]), np.float64(tilt)))[0]
        # The value on the real axis, put last, is the scale of every error.
        s = np.column_stack([s, s[:, 0].real])
        while True:
            sums, rough = self._sums(rule, level, s)
            scale = abs(sums[0, -1])
            error = abs(sums[0] - rough).max() / scale
            longer = rule._replace(reach=2 * rule.reach)
            if not (error >= TOLERANCE and self._affords(longer, s)):
                break
            rule = self._rules[tilt] = longer
        # The outer line multiplies this error by the size of its own exponent.
        counted = 1 + abs(tilt * marginal(self.strip.pair, Y).bulk[0])
        rounding = 4 * EPS * (2 + (abs(level) + abs(rule.c * self.strip.x)) / counted)
        rounding *= abs(kernel(self.strip, rule.c)) * rule.spacing / scale
        # Once settled, the full filter is far better than the rough one. The 100 is by trial.
        truncation = error if error > TOLERANCE else error / 100
        error = np.nan_to_num(truncation + rounding, nan=1.0)
        if tilt == 0 or s.imag.any():
            self.error = max(self.error, error)
        elif error > _USELESS_ERROR:  # Other real points only steer the outer inversion.
            return np.nan
        return (log(Series(sums[:, :-1])) + (level - rule.c * self.strip.x)).terms

    def _affords(self, rule: Rule, s: Array) -> bool:
        too_long = rule.reach > LONGEST_REACH and not rule.closed
        nodes = rule.reach * s.size / (_STRIDE if _is_screened(rule) else 1)
        return not too_long and nodes <= self.allowance

    def _sums(self, rule: Rule, level: float, s: Array) -> tuple[Array, Array]:
        """The integral at each s, and its value under a rougher filter."""
        living = self._living(rule, level, s[0])
        self.allowance -= rule.reach * len(s) * living.size
        sums, rough = np.zeros(s.shape, complex), np.zeros(s.shape[1], complex)
        for chunk in row_chunks(living.size, 2 * rule.reach + 1):
            rows = living[chunk]
            at = Series(s[:, rows])
            for j, centre in self._windows(rule, at.terms[0]):
                t = rule.c + 1j * rule.spacing * j
                exponent = self.strip.transform(t, _plain(at))
                exponent = exponent + (-level - 1j * rule.spacing * j * self.strip.x)
                integrand = at.like(where(real_of(exponent) == -np.inf, 0.0, exp(exponent)))
                weight = kernel(self.strip, t) * (rule.spacing / (2 * np.pi))
                fine = weight * rule.window(j, centre, 1.0)
                for whole, term in zip(sums, integrand.terms, strict=True):
                    whole[rows] += (term * fine + 0 * j).sum(axis=0)
                coarse = weight * rule.window(j, centre, _ROUGH_CUTOFF)
                rough[rows] += (integrand.terms[0] * coarse).sum(axis=0)
        return sums, rough

    def _living(self, rule: Rule, level: float, s: Array) -> Array:
        """The points at which the integrand is not negligible all round a long circle.

        No peak is narrower than a node, and none is over half a stride from a sample. A bell falls
        by at most (stride / 2)**2 / 2 over that distance, so a deep sample clears its neighbours.
        """
        if not _is_screened(rule):
            return np.arange(s.size)
        j = np.arange(-rule.reach, rule.reach + _STRIDE, _STRIDE)[:, None]
        t, deep = rule.c + 1j * rule.spacing * j, np.empty(s.size, bool)
        for rows in row_chunks(s.size, j.size):
            heights = np.real(self.strip.transform(t, s[rows])) - level
            deep[rows] = np.all(heights < -_NEGLIGIBLE - _STRIDE**2 / 8, axis=0)
        return np.flatnonzero(~deep | (s.imag == 0))

    def _windows(self, rule: Rule, s: Array) -> Iterator[tuple[Array, Array | None]]:
        """A shared amount puts a second peak where Im(t + s) = 0, with a window of its own."""
        indices = np.arange(-rule.reach, rule.reach + 1.0)[:, None]
        yield indices, None
        if self.strip.dependent and s.imag.any():
            centre = -s.imag / rule.spacing
            yield indices + np.rint(centre), centre


def _is_screened(rule: Rule) -> bool:
    """Whether the circle is long enough for sampling it first to pay."""
    return rule.closed and rule.reach > 8 * _STRIDE


def _plain(s: Series) -> Series | Array:
    """Arrays are quicker than series with one term."""
    return s if len(s.terms) > 1 else s.terms[0]
