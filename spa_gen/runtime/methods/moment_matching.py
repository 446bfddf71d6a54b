"""Approximations that match the first two or three moments.

Each replaces the total by a simple distribution with the same mean, variance and perhaps skewness.
They are quick and traditional, but know nothing of the far tail. Each warns past a skewness, which
is a rule of thumb and no bound on the error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from spa_gen.errors import MethodError
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import LOG_2PI, Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.moments import skewness_of
from spa_gen.runtime.totals.on_points import for_approximation

_TINY_SKEWNESS = 1e-4
"""Here the gamma's shape is 4e8, and it differs from the normal power by about g**2, or 1e-8."""


class MomentMatching(Method):
    """Subclasses describe a standardised variable whose skewness g is at least 0."""

    moments = 3
    most_skewness = np.inf
    stays_on_real_axis = True

    @property
    def complaint(self) -> str:  # type: ignore[override]
        return f"may be poor, as the skewness is past {self.most_skewness}; use method='exact'"

    def log_tail(self, z: Array, g: Array, upper: Array) -> Array:
        raise NotImplementedError

    def log_density(self, z: Array, g: Array) -> Array:
        raise NotImplementedError

    def point(self, q: Array, g: Array, upper: Array) -> Array:
        raise NotImplementedError

    def excess(self, z: Array, g: Array) -> Array:
        raise NotImplementedError

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        if np.any(np.minimum(*part.facts.tail_index) <= self.moments):
            raise MethodError(
                f"This approximation needs {self.moments} finite moments, which the model lacks. "
                "Put a limit on the claims with Layer, or use method='exact'."
            )
        return self

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        return super().__call__(for_approximation(part), query, x)

    def _fit(self, part: Part) -> tuple[Array, Array, Array, Array]:
        """The mean, the standard deviation signed as the skewness, its size, and if that is big."""
        mean, spread = part.bulk
        skewness = skewness_of(part)
        poor = ~(abs(skewness) <= self.most_skewness)
        return mean, np.where(skewness < 0, -spread, spread), abs(skewness), poor

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        mean, spread, g, poor = self._fit(part)
        value = self.log_tail((x - mean) / spread, g, upper != (spread < 0))
        return Answer(value if log else np.exp(value), poor=poor)

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        mean, spread, g, poor = self._fit(part)
        atoms = part.facts.atoms
        value = self.log_density((x - mean) / spread, g) - np.log(abs(spread))
        if atomic:
            if not np.all(part.facts.density.empty & (atoms.step > 0)):
                raise MethodError(
                    "A moment approximation has no atoms. Use method='exact' for pmf."
                )
            value = np.where(atoms.locate(x)[1], value + np.log(atoms.step), -np.inf)
        return Answer(value if log else np.exp(value), poor=poor)

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        mean, spread, g, poor = self._fit(part)
        return Answer(mean + spread * self.point(q, g, upper != (spread < 0)), poor=poor)

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        mean, spread, g, poor = self._fit(part)
        z = (x - mean) / spread
        loss = abs(spread) * np.maximum(self.excess(z, g) + np.where(spread < 0, z, 0), 0)
        return Answer(loss if excess else mean - loss, poor=poor)


@dataclass
class Normal(MomentMatching):
    moments = 2
    most_skewness = 0.5

    def log_tail(self, z: Array, g: Array, upper: Array) -> Array:
        return special.log_ndtr(np.where(upper, -z, z))

    def log_density(self, z: Array, g: Array) -> Array:
        return -(z * z + LOG_2PI) / 2

    def point(self, q: Array, g: Array, upper: Array) -> Array:
        return np.where(upper, -1, 1) * special.ndtri(q)

    def excess(self, z: Array, g: Array) -> Array:
        return np.exp(self.log_density(z, g)) - z * special.ndtr(-z)


_NORMAL = Normal()


@dataclass
class NormalPower(MomentMatching):
    """z = y + g (y**2 - 1) / 6 for a standard normal y, on the rising branch."""

    most_skewness = 2.0

    def _score(self, z: Array, g: Array) -> tuple[Array, Array]:
        """y, and dz/dy."""
        slope = np.sqrt(1 + g * (6 * z + g) / 9)
        return np.where(slope >= 0, (2 * z + g / 3) / (1 + slope), -np.inf), slope

    def log_tail(self, z: Array, g: Array, upper: Array) -> Array:
        return _NORMAL.log_tail(self._score(z, g)[0], g, upper)

    def log_density(self, z: Array, g: Array) -> Array:
        y, slope = self._score(z, g)
        return np.where(slope > 0, _NORMAL.log_density(y, g) - np.log(slope), -np.inf)

    def point(self, q: Array, g: Array, upper: Array) -> Array:
        y = np.maximum(_NORMAL.point(q, g, upper), -3 / g)  # The parabola turns at -3 / g.
        return y + g * (y * y - 1) / 6

    def excess(self, z: Array, g: Array) -> Array:
        y, slope = self._score(z, g)
        loss = np.exp(_NORMAL.log_density(y, g)) * (1 + g * y / 6) - z * special.ndtr(-y)
        return np.where(slope >= 0, loss, -z)


@dataclass
class TranslatedGamma(MomentMatching):
    """A gamma of shape 4 / g**2. For a tiny g its limit, the normal power, keeps more digits."""

    most_skewness = 4.0

    def _either(self, g: Array, gamma: Array, limit: Array) -> Array:
        return np.where(g > _TINY_SKEWNESS, gamma, limit)

    def _gamma(self, z: Array, g: Array) -> tuple[Array, Array]:
        shape = 4 / np.maximum(g, _TINY_SKEWNESS) ** 2
        return shape, np.maximum(shape + z * np.sqrt(shape), 0)

    def log_tail(self, z: Array, g: Array, upper: Array) -> Array:
        shape, y = self._gamma(z, g)
        above, below = special.gammaincc(shape, y), special.gammainc(shape, y)
        wanted, other = np.where(upper, above, below), np.where(upper, below, above)
        value = np.where(wanted < 0.5, np.log(wanted), np.log1p(-other))
        # Past underflow, the leading terms of the tail's expansion.
        far = self.log_density(z, g) + np.log(y / np.sqrt(shape) / abs(y - shape + y / (y - shape)))
        value = np.where((wanted < 1e-300) & (y > 0), far, value)
        return self._either(g, value, _POWER.log_tail(z, g, upper))

    def log_density(self, z: Array, g: Array) -> Array:
        shape, y = self._gamma(z, g)
        value = special.xlogy(shape - 1, y) - y - special.gammaln(shape) + np.log(shape) / 2
        return self._either(g, np.where(y > 0, value, -np.inf), _POWER.log_density(z, g))

    def point(self, q: Array, g: Array, upper: Array) -> Array:
        shape = self._gamma(0.0, g)[0]
        y = np.where(upper, special.gammainccinv(shape, q), special.gammaincinv(shape, q))
        return self._either(g, (y - shape) / np.sqrt(shape), _POWER.point(q, g, upper))

    def excess(self, z: Array, g: Array) -> Array:
        shape, y = self._gamma(z, g)
        loss = y / shape * np.exp(self.log_density(z, g)) - z * special.gammaincc(shape, y)
        return self._either(g, loss, _POWER.excess(z, g))


_POWER = NormalPower()
