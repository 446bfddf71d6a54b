"""What is asked of an inversion, and an answer with its error."""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, put, times
from spa_gen.runtime.numerics.kernels import every, select

UNDERFLOW = -745.0


class Kind(Enum):
    """A functional at x. Its `pole` is the power of s that divides the transform."""

    DENSITY = (0, 0)
    BELOW = (1, -1)
    """P(S <= x)"""
    ABOVE = (1, 1)
    """P(S > x)"""
    EXCESS = (2, 1)
    """E max(S - x, 0)"""
    LIMITED = (2, 0)
    """E min(S, x)"""

    def __init__(self, pole: int, side: int) -> None:
        self.pole, self.side = pole, side


class Estimate(NamedTuple):
    """`value * exp(scale)`, so that nothing underflows.

    On the same scale, `error` is that of the computation, and `slack` is how far a few
    roundings of the inputs alone would move the value.
    """

    scale: Array
    value: Array
    error: Array = 0.0
    slack: Array = 0.0

    @classmethod
    def of(cls, value: Array, error: Array = 0.0) -> Estimate:
        size = np.maximum(abs(value), error)
        size = np.where(np.isfinite(size), size, 1.0)
        exponent = np.where((size > 1e-100) & (size < 1e100), 0.0, np.log(size))
        unit = np.where(size == 0, 1.0, np.exp(exponent))
        return cls(exponent, value / unit, error / unit)

    @classmethod
    @fused_when_long
    def of_log(cls, log_value: Array) -> Estimate:
        return cls(
            log_value + 0.0,
            1.0 * (log_value != -np.inf),
            0.0,
            4 * EPS * _finite_size(log_value),
        )

    @classmethod
    def unknown(cls, size: int) -> Estimate:
        return cls(np.zeros(size), np.full(size, np.nan), np.full(size, np.inf), np.zeros(size))

    def like(self, x: Array) -> Estimate:
        """A copy that may be written to, with each field as an array in the shape of x."""
        return Estimate(*(filled(field, x) for field in self))

    @property
    def number(self) -> Array:
        return _unscaled(self.value, self.scale)

    @property
    def log(self) -> Array:
        return self.scale + np.log(np.maximum(self.value, 0))

    @property
    def uncertainty(self) -> Array:
        """The absolute error to report."""
        return _unscaled(self.error + self.slack + EPS * _finite_size(self.value), self.scale)

    @fused_when_long
    def plus(self, other: Estimate, sign: float = 1.0) -> Estimate:
        scale = np.maximum(self.scale, other.scale)
        base = select(scale == -np.inf, 0.0, scale)
        first, second = np.exp(self.scale - base), np.exp(other.scale - base)
        left, right = self.value * first, sign * other.value * second
        rounding = 2 * EPS * np.fmin(abs(left), abs(right))
        error = self.error * first + other.error * second + rounding
        error = np.fmin(error, np.inf)  # NaN means unknown.
        return Estimate(scale, left + right, error, self.slack * first + other.slack * second)

    @fused_when_long
    def times(self, factor: Array) -> Estimate:
        size = abs(factor)
        scale = np.where(size == 0, -np.inf, self.scale)
        return Estimate(
            scale, times(factor, self.value), times(size, self.error), times(size, self.slack)
        )

    def in_lines(self, length: int) -> Estimate:
        """Flat fields, cut into lines of that length."""
        return Estimate(*(field.reshape(-1, length) for field in self))

    def summed(self) -> Estimate:
        """Down the first axis."""
        top = self.scale.max(axis=0)
        share = np.exp(self.scale - np.where(top == -np.inf, 0.0, top))
        return Estimate(top, *(times(share, field).sum(axis=0) for field in self[1:]))

    def unless(self, condition: Array, other: Estimate) -> Estimate:
        return Estimate(*(np.where(condition, a, b) for a, b in zip(other, self, strict=True)))

    def put(self, rows: Any, other: Estimate) -> None:
        put(self, rows, other)

    def improve(self, rows: Array, other: Estimate) -> None:
        """Takes the other's values in those rows where their error is smaller."""
        mine = Estimate(*(field[rows] for field in self))
        better = other.scale + np.log(other.error) < np.fmin(
            mine.scale + np.log(mine.error), np.inf
        )
        better |= np.isnan(mine.value) & np.isfinite(other.value)
        self.put(rows, mine.unless(better & ~np.isnan(other.value), other))


def _finite_size(value: Array) -> Array:
    return select(np.isfinite(value), abs(value), 0.0)


def _unscaled(value: Array, scale: Array) -> Array:
    half = np.exp(scale / 2)
    return np.where(np.isfinite(value), value * half * half, value)


ZERO = Estimate(-np.inf, 0.0)
ONE = Estimate(0.0, 1.0)


class Goal(NamedTuple):
    """A relative tolerance, and the log of an absolute error that is small enough anyway.

    With `in_logs`, the tolerance applies to the value's logarithm.
    """

    rtol: float
    floor: Array = UNDERFLOW
    in_logs: bool = False

    def met(self, estimate: Estimate) -> Array:
        size = abs(estimate.value)
        rtol: Array = self.rtol
        if every(plainly := (estimate.error <= rtol * size) & (size < np.inf)):
            return plainly
        if self.in_logs:
            # A piece may enter a sum, so only a log too deep for a float earns more room.
            depth = -estimate.log
            room = select((depth > 700) & (depth < np.inf), depth, 1.0)
            rtol = np.expm1(np.minimum(self.rtol * room, 50))
        allowed = np.fmax(rtol * size + estimate.slack, np.exp(self.floor - estimate.scale))
        return (estimate.error <= allowed) & (estimate.error < np.inf) & ~np.isnan(size)

    def met_strictly(self, estimate: Estimate) -> Array:
        """As `met`, but slack counts only up to 1e-7 of the value: another route may have less."""
        if every(plainly := estimate.error < self.rtol * abs(estimate.value)):
            return plainly
        slack = np.minimum(estimate.slack, 1e-7 * abs(estimate.value))
        return self.met(estimate._replace(slack=slack))
