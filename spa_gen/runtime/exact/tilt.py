"""Where an inversion contour crosses the real axis."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, pick
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.roots import Stretch, solve_increasing
from spa_gen.runtime.saddle import balance, nearest_edge, softened
from spa_gen.runtime.series import Series

DEPTH = 38.0
"""How far below its peak, in logs, an integrand counts as nothing."""


class Tilt(NamedTuple):
    """A crossing point `c` within (`low`, `high`), which are the nearest singularities.

    `level` is the log transform there, `mean` the tilted mean, and `width` the distance along
    the imaginary axis over which the integrand falls away.
    """

    c: Array
    low: Array
    high: Array
    level: Array
    mean: Array
    width: Array

    def log_size(self, pole: int, x: Array) -> Array:
        """The log of the integrand at c."""
        return self.level - self.c * x - (pole * np.log(abs(self.c)) if pole else 0.0)

    def slack(self, x: Array) -> Array:
        """The relative change in the answer from a few roundings of x and the parameters."""
        return 4 * EPS * (abs(x) * (abs(self.c) + self.width) + abs(self.level))


def find_tilt(piece: Piece, pole: float, x: Array, upper: Array) -> Tilt:
    """Near the least value of the integrand on the real axis, on the chosen side of its pole.

    A weak barrier keeps the point off the domain's ends, at the cost of a fraction of a digit.
    """
    low, high = piece.domain
    if pole:
        low, high = np.where(upper, 0.0, low), np.where(upper, high, 0.0)
    low, high = low + 0 * x, high + 0 * x
    extent, (mean, spread) = piece.extent, piece.bulk
    if piece.lattice:
        x = np.minimum(np.maximum(x, extent.low + 0.3), extent.high - 0.3)
    edge = nearest_edge(extent.low, extent.high, x)
    # The first guess treats the piece as normal, up to the tilt that suits its claims' size.
    score = np.where(low == 0, 1.0, -1.0) * (x - mean) / spread
    root = np.hypot(score, 2 * np.sqrt(max(pole, 0.5)))
    guess = np.where(score > 0, (root + score) / 2, 2 * max(pole, 0.5) / (root - score)) / spread
    natural = (
        np.where(np.isfinite(edge), abs(mean - edge) / spread + 1, np.sqrt(1 + abs(score))) / spread
    )
    stretch = Stretch(
        low, high, np.where((low == 0) | (high == 0), np.minimum(guess, natural), natural)
    )
    weights = tuple(np.where(end == 0, max(pole, 0.5), 0.5) for end in (low, high))
    found = np.empty((4, x.size))

    def probe(v: Array, rows: Array) -> tuple[Array, Array, Array]:
        here, target, anchor = pick(stretch, rows), x[rows], edge[rows]
        c, unit = here.at(v)
        level, slope, half = piece.take(rows).transform(Series.variable(c, 2, unit)).terms
        to_low, to_high = unit / (c - here.low), unit / (here.high - c)
        down, up = weights[0][rows] * to_low, weights[1][rows] * to_high
        variance, push = np.maximum(2 * half, 0), (up, down, up * to_high, down * to_low)
        miss, curvature = slope - target * unit + up - down, variance + push[2] + push[3]
        found[0, rows], found[1, rows] = c, level
        found[2, rows], found[3, rows] = slope / unit, unit / np.sqrt(curvature)
        residual, rise = balance(slope - anchor * unit, (target - anchor) * unit, variance, push)
        bounded = np.isfinite(anchor)
        close = abs(miss) <= 0.2 * np.sqrt(curvature) + 8 * EPS * abs(slope)
        gap = (abs(target - pick(mean, rows)) + pick(spread, rows)) * unit + up + down
        soft = softened(miss, curvature, gap)
        return (
            np.where(bounded, residual, soft[0]),
            np.where(bounded, rise, soft[1]),
            close & np.isfinite(curvature + level),
        )

    solve_increasing(probe, np.zeros(x.size))
    return Tilt(found[0], low, high, *found[1:])


class Aliasing(NamedTuple):
    """Chernoff bounds on what the trapezoid rule on a vertical line folds back onto x.

    `offsets` are tilts away from c, and `rises` how much the log transform gains at each.
    """

    offsets: Array
    rises: Array

    @classmethod
    def around(cls, piece: Piece, tilt: Tilt) -> "Aliasing":
        steps = np.array([0.5, 1.5, 4.0, 9.0, 30.0])[:, None] * np.minimum(
            tilt.width, 2 if piece.lattice else np.inf
        )
        right, left = (
            np.minimum(steps, 0.9 * (tilt.high - tilt.c)),
            np.minimum(steps, 0.9 * (tilt.c - tilt.low)),
        )
        offsets = np.concatenate([-left, right])
        rises = np.real(piece.transform(tilt.c + offsets)) - tilt.level
        return cls(offsets, np.where(np.isnan(rises), np.inf, rises))

    def _by_side(self, values: Array) -> tuple[Array, Array]:
        half = len(values) // 2
        return values[:half].min(axis=0), values[half:].min(axis=0)

    def periods(self, x: Array, depth: float = DEPTH) -> tuple[Array, Array]:
        """The least periods that keep the mass folded from the left and the right `depth` down."""
        return self._by_side((self.rises - self.offsets * x + depth) / abs(self.offsets))

    def bound(self, x: Array, period: Array) -> tuple[Array, Array]:
        """The mass folded from the left and from the right, relative to the integrand's size."""
        left, right = self._by_side(self.rises - self.offsets * x - abs(self.offsets) * period)
        return np.exp(left), np.exp(right)
