"""Each copula as a function of independent normal scores, of which the first raises every line.

On a copula's own scale, a line's level is offset + slope * stretch(t), where t is that first score
and the others fix the offsets and slopes. So given them, the total rises with t alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.optimize import nnls

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached


class Frame(Protocol):
    @property
    def directions(self) -> Array:
        """Unit vectors in all the scores: one that raises the total, and one for each line."""

    def place(self, scores: Array) -> tuple[Array, Array]:
        """The offsets and slopes, with a line for each line of business."""

    def stretch(self, t: Array) -> Array: ...


class Coupling(Protocol):
    @property
    def mixes_tails(self) -> bool:
        """Whether one line may be far down when another is far up."""

    @property
    def may_cancel(self) -> bool:
        """Whether some lines may add up to a fixed amount."""

    def level(self, score: Array) -> Array:
        """On its own scale, for a line's normal score."""

    def frame(self, weights: Array) -> Frame:
        """For lines that rise by these amounts for each unit of their scores."""


@dataclass(frozen=True, eq=False)
class Elliptical:
    """Gaussian if `df` is infinite."""

    correlation: Array
    df: float

    @property
    def mixes_tails(self) -> bool:
        return self.df < np.inf or bool(self.correlation.min() < 0)

    @property
    def may_cancel(self) -> bool:
        return bool(self.correlation.min() < 0 and np.linalg.eigvalsh(self.correlation)[0] < 1e-12)

    def level(self, score: Array) -> Array:
        if self.df == np.inf:
            return score
        return -np.sign(score) * special.stdtrit(self.df, special.ndtr(-abs(score)))

    def frame(self, weights: Array) -> Frame:
        return _Rotated(self.correlation, self.df, weights)


class _Rotated:
    """The scores are turned, so that the first is the total's own and the others follow by size."""

    def __init__(self, correlation: Array, df: float, weights: Array) -> None:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
        main = root.T @ weights
        # Where that would lower a line, the nearest way that lowers none.
        rising = main + root.T @ nnls(root.T, -main, maxiter=100 * len(root))[0]
        length = np.linalg.norm(rising)
        has_way = length > 1e-6 * np.linalg.norm(weights)
        self._slopes = np.maximum(root @ rising / length, 0) if has_way else np.zeros(len(root))
        rest = root @ null_space(rising[None]) if has_way else root
        self._rest = rest @ np.linalg.svd(weights[:, None] * rest)[2].T if rest.size else rest
        lines, self._df = np.c_[self._slopes, self._rest], df
        directions = np.r_[[weights @ lines + 1e-9 * np.linalg.norm(weights)], lines]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if df < np.inf:  # The second score is then the common scale's.
            share = (1 + df / 6) ** -0.5
            directions = np.insert(directions * np.sqrt(1 - share**2), 1, share, axis=1)
        self.directions = directions

    def place(self, scores: Array) -> tuple[Array, Array]:
        if self._df == np.inf:
            return self._rest @ scores, self._slopes[:, None]
        half, tail = self._df / 2, special.ndtr(-abs(scores[0]))
        gamma, is_large = np.empty(tail.size), scores[0] > 0
        gamma[is_large] = special.gammaincinv(half, tail[is_large])
        gamma[~is_large] = special.gammainccinv(half, tail[~is_large])
        scale = np.sqrt(half / np.maximum(gamma, 1e-300))
        return self._rest @ scores[1:] * scale, self._slopes[:, None] * scale

    def stretch(self, t: Array) -> Array:
        return t


@dataclass(frozen=True, eq=False)
class _Archimedean:
    """A line's uniform is psi(R S), for a radius R and a point S that is uniform on the simplex.

    The level is -log(R S). All the dependence is in the radius, which the first score sets.
    """

    count: int
    theta: float
    mixes_tails = may_cancel = False

    def _radius_tails(self, logs: Array) -> tuple[Array, Array]:
        """The logs of the chances that log R is less than this, and more."""
        raise NotImplementedError

    def frame(self, weights: Array) -> Frame:
        return self

    @cached
    def directions(self) -> Array:
        breaks = np.eye(self.count - 1)
        alone = np.r_[breaks, -breaks[-1:]]
        return np.r_[np.eye(1, self.count), np.c_[np.full(len(alone), 0.28), 0.96 * alone]]

    def place(self, scores: Array) -> tuple[Array, Array]:
        """Each line but the last breaks its piece off what the earlier ones left of a stick."""
        kept = special.log_ndtr(scores) / np.arange(self.count - 1, 0, -1)[:, None]
        zeros = np.zeros((1, scores.shape[1]))
        pieces = np.log(np.maximum(-np.expm1(kept), 1e-300))
        return -np.r_[zeros, np.cumsum(kept, axis=0)] - np.r_[pieces, zeros], np.ones(
            (self.count, 1)
        )

    def stretch(self, t: Array) -> Array:
        return self._stretch(np.clip(t, *self._stretch.x[[0, -1]]))

    @cached
    def _stretch(self) -> CubicSpline:
        def scores_at(logs: Array) -> Array:
            less, more = self._radius_tails(logs)
            return np.where(less < more, -special.ndtri_exp(less), special.ndtri_exp(more))

        def usable(logs: Array) -> tuple[Array, Array]:
            is_usable = abs(scores := scores_at(logs)) < 36
            return scores[is_usable], logs[is_usable]

        scores, logs = usable(np.sinh(np.linspace(12, -12, 2001)))
        scores, logs = usable(np.interp(np.linspace(scores[0], scores[-1], 6001), scores, logs))
        return CubicSpline(scores, -logs)


class Clayton(_Archimedean):
    """Its radius is a ratio of two gammas."""

    def level(self, score: Array) -> Array:
        power = np.maximum(-self.theta * special.log_ndtr(score), 1e-300)
        return -power - np.log(-np.expm1(-power))

    def _radius_tails(self, logs: Array) -> tuple[Array, Array]:
        a, b = self.count, 1 / self.theta
        more = np.log(special.betainc(b, a, special.expit(-logs)))
        more = np.where(logs > 200, -b * logs - np.log(b) - special.betaln(b, a), more)
        less = np.log(special.betainc(a, b, special.expit(logs)))
        return np.where(logs > 0, np.log(-np.expm1(more)), less), more


class Gumbel(_Archimedean):
    """Its radius is a gamma to the power theta, whose shape is a random whole number."""

    def level(self, score: Array) -> Array:
        return -self.theta * np.log(np.maximum(-special.log_ndtr(score), 1e-300))

    def _radius_tails(self, logs: Array) -> tuple[Array, Array]:
        chances = np.ones(1)
        for n in range(1, self.count):  # With each further line, a shape of k may rise by 1.
            rising = chances * np.arange(1, n + 1) / (n * self.theta)
            chances = np.r_[chances - rising, 0] + np.r_[0, rising]
        shapes, points = np.arange(1, self.count + 1)[:, None], np.exp(logs / self.theta)
        less, more = (
            np.log(chances @ f(shapes, points)) for f in (special.gammainc, special.gammaincc)
        )
        return less, more
