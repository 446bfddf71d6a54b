"""Where an inversion contour crosses the real axis.

Multiplying a density by exp(c x) tilts it, and the saddlepoint is the tilt c that moves its mean
to x. There the integrand is least along the real axis, and greatest up the contour: a bell of about
the answer's own size. So its sum loses no digits, however deep the tail.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.kernels import every, select
from spa_gen.runtime.numerics.roots import FIRST_REACH, Stretch, solve_increasing
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.saddle import balance, nearest_edge, softened

DEPTH = 38.0
"""How far below its peak, in logs, an integrand counts as nothing."""
_CLOSE_ENOUGH = 0.3
"""In standard deviations. The integrand is then within 5% of its least value."""


class Tilt(NamedTuple):
    """A crossing point `c` within (`low`, `high`), which are the nearest singularities.

    `level` is the log transform there, `mean` the tilted mean, and `width` the distance along
    the imaginary axis over which the integrand falls away. `cost` is the square of the distance,
    in widths, from the saddlepoint itself.
    """

    c: Array
    low: Array
    high: Array
    level: Array
    mean: Array
    width: Array
    cost: Array

    def room(self, side: Array) -> Array:
        """The distance to the singularity on the right (1) or the left (-1)."""
        return select(side > 0, self.high - self.c, self.c - self.low)

    def slack(self, x: Array) -> Array:
        """The relative change in the answer from a few roundings of x and the parameters."""
        return 4 * EPS * (abs(x) * (abs(self.c) + self.width) + abs(self.level))


def find_tilt(piece: Piece, pole: float, x: Array, upper: Array, barrier: float = 0.5) -> Tilt:
    """Near the least value of the integrand on the real axis, on the chosen side of its pole.

    `pole` is the order of the pole at 0. With none, the point may fall on either side. It is kept
    off the domain's ends as if each were a pole of the order `barrier`.
    """
    low, high = piece.domain
    if pole:
        low, high = np.where(upper, 0.0, low)[()], np.where(upper, high, 0.0)[()]
    return run(_tilt, x.size, piece, x, low, high, piece.bulk, pole, barrier)


class _Verdict(NamedTuple):
    """For the search: its residual, slope and end. Then what is kept of the last point."""

    residual: Array
    slope: Array
    close: Array
    c: Array
    level: Array
    mean: Array
    width: Array


def _tilt(
    piece: Piece, x: Array, low: Array, high: Array, bulk: Array, pole: float, barrier: float
) -> Tilt:
    """The kernel that minimises K(c) - c x - a log(c - low) - b log(high - c).

    a and b are `barrier`, or the order of the pole at an end that is 0. So it solves
    K'(c) + b / (high - c) - a / (c - low) = x, by Newton's method in the variable of a `Stretch`.
    """
    extent, (mean, spread), order = piece.extent, bulk, max(pole, barrier)
    if piece.lattice:  # No finite tilt moves the mean onto the very edge.
        x = np.minimum(np.maximum(x, extent.low + 0.3), extent.high - 0.3)
    edge = nearest_edge(extent.low, extent.high, x)
    bounded = np.isfinite(edge)
    stretch = Stretch(low, high, _search_unit(x, edge, low, high, bulk, order))
    low_order, high_order = (select(end == 0, order, barrier) for end in (low, high))

    def probe(v: Array) -> _Verdict:
        c, unit = stretch.at(v)
        return verdict(c, unit, *piece.transform(Series.variable(c, 2, unit)).terms)

    def verdict(c: Array, unit: Array, level: Array, slope: Array, half_bend: Array) -> _Verdict:
        """From the first terms of K's series at c, in steps of `unit`."""
        to_low, to_high = unit / (c - low), unit / (high - c)
        down, up = low_order * to_low, high_order * to_high  # The two barriers' slopes.
        variance, push = np.maximum(2 * half_bend, 0), (up, down, up * to_high, down * to_low)
        miss, curvature = slope - x * unit + up - down, variance + push[2] + push[3]
        residual, rate = balance(slope - edge * unit, (x - edge) * unit, variance, push)
        if not every(bounded):
            soft = softened(miss, curvature, (abs(x - mean) + spread) * unit + up + down)
            residual, rate = select(bounded, residual, soft[0]), select(bounded, rate, soft[1])
        deviation = np.sqrt(curvature)
        close = abs(miss) <= _CLOSE_ENOUGH * deviation + 8 * EPS * abs(slope)
        close = close & np.isfinite(curvature + level)
        return _Verdict(residual, rate, close, c, level, slope / unit, unit / deviation)

    start: Array = 0.0
    if not pole:  # The mean and spread give Newton's first step from 0, with no transform.
        c, unit = stretch.at(np.float64(0))
        first = verdict(c, unit, 0.0, mean * unit, (spread * unit) ** 2 / 2)
        start = np.minimum(np.maximum(-first.residual / first.slope, -FIRST_REACH), FIRST_REACH)
        start = select((c == 0) & (start == start), start, 0.0)
    c, level, tilted_mean, width = solve_increasing(probe, findings=4, start=start)
    cost = np.minimum(((tilted_mean - x) * width) ** 2, 2 * order)
    return Tilt(c, low, high, level, tilted_mean, width, cost)


def _search_unit(
    x: Array, edge: Array, low: Array, high: Array, bulk: Array, order: float
) -> Array:
    """A tilt of the answer's rough size: one over the claims' size, or a normal's own solution."""
    mean, spread = bulk
    z_score = select(low == 0, 1.0, -1.0) * (x - mean) / spread
    unit = select(np.isfinite(edge), abs(mean - edge) / spread + 1, np.sqrt(1 + abs(z_score)))
    # For a normal with a pole at 0 the equation is u**2 - z_score u = order, with u = |c| spread.
    root = np.sqrt(z_score**2 + 4 * order)
    of_normal = select(z_score > 0, (root + z_score) / 2, 2 * order / (root - z_score))
    return select((low == 0) | (high == 0), np.minimum(of_normal, unit), unit) / spread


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
