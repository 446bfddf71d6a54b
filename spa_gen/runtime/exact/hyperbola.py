"""The trapezoid rule along a hyperbola through the tilt."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array
from spa_gen.runtime.elementary import exp
from spa_gen.runtime.exact.estimate import Estimate
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.exact.tilt import Tilt


class Hyperbola(NamedTuple):
    """s(v) = c + size * (sin(angle) * (cosh(v) - 1) + i cos(angle) * sinh(v))."""

    tilt: Tilt
    size: Array
    angle: Array

    @classmethod
    def through(cls, tilt: Tilt, angle: Array) -> "Hyperbola":
        room = np.minimum(tilt.c - tilt.low, tilt.high - tilt.c)
        return cls(tilt, np.minimum(3 * tilt.width, 1.2 * room), angle)

    def at(self, v: Array) -> tuple[Array, Array]:
        """s(v) - c, and s'(v) / size."""
        sine, cosine, cosh, sinh = np.sin(self.angle), np.cos(self.angle), np.cosh(v), np.sinh(v)
        offset = self.size * (sine * (2 * np.sinh(v / 2) ** 2) + 1j * (cosine * sinh))
        return offset, sine * sinh + 1j * (cosine * cosh)

    def terms(self, piece: Piece, pole: int, x: Array, v: Array) -> tuple[Array, Array]:
        """The nodes, and the integrand there relative to its size at c."""
        offset, velocity = self.at(v)
        z = self.tilt.c + offset
        exponent = piece.transform(z) - self.tilt.level - offset * x
        terms = np.where(exponent.real < -745, 0.0, exp(exponent)) * velocity
        return z, terms * (self.tilt.c / z) ** pole if pole else terms

    def rounding(self, x: Array, z: Array, terms: Array) -> Array:
        """The rounding error of a sum of these terms."""
        return 2 * EPS * (abs(terms) * (abs(z * x) + (abs(self.tilt.level) + 2))).sum(axis=0)

    def estimate(self, pole: int, x: Array, value: Array, error: Array) -> Estimate:
        """From the integral over v from 0, and its error."""
        scale = self.tilt.log_size(pole, x) + np.log(self.size / np.pi)
        error = np.where(np.isfinite(value + error + scale), error, np.inf)
        return Estimate(scale, value, error, abs(value) * np.minimum(self.tilt.slack(x), 1e20))
