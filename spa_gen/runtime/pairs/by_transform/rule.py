"""Choosing the trapezoid rule that inverts a strip's transform in t.

The line should cross the real axis near the integrand's least value, its saddlepoint. That is found
on a grid of real tilts. The same grid gives Chernoff's bound on the aliasing, and so the period.
The log of the integrand on the real axis is called its height.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.contour.circle import lattice_kernel
from spa_gen.runtime.inversion.line.revivals import first_harmonics, hidden_peaks
from spa_gen.runtime.inversion.line.rule import smooth_filter
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.pairs.by_transform.strip import Strip

TOLERANCE = 1e-11
"""Of the inner sums. The outer inversion adds up their errors, and must still reach 1e-7."""
LONGEST_REACH, _FEWEST_NODES = 1 << 14, 64
"""A work limit on the nodes to each side, and the number to start with."""
_DEPTH = 34.0
"""Aliases are kept below exp(-34), or 2e-15, of the integrand's peak."""
_FIRST_GRID = np.sinh(np.arange(-80, 81) * 0.4) / 4
"""In units of 1 / spread: a tenth apart near 0, and then in ratios of 1.5 out to 1e13."""
_STRONGEST_TILT = 200.0
"""Per lattice step. Each mass then outweighs the next by exp(200), so more would gain nothing."""
_HIGHEST_USABLE = 1e12
"""A log this large is rounded by 1e-4, which leaves too few digits in its exponential."""
_NEAR_BEST = 2.5
"""In logs. A tilt this far above the least height loses one digit, and may shorten the period."""


class Rule(NamedTuple):
    """The nodes c + i j `spacing`, for |j| up to `reach`. A `closed` rule is a whole circle."""

    c: float
    spacing: float
    reach: int
    closed: bool

    def window(self, j: Array, centre: Array | None, cutoff: float) -> Array:
        """The filter that ends the rule; or, with a `centre`, that of a second peak there."""
        if self.closed:
            return 1.0
        main = smooth_filter(abs(j) / (cutoff * self.reach))
        if centre is None:
            return main
        return (1 - main) * smooth_filter(abs(j - centre) / (cutoff * self.reach))


def kernel(strip: Strip, t: Array) -> Array:
    """What multiplies the transform in the inversion integral."""
    if not strip.at_most:
        return strip.step or 1.0
    return -strip.step * lattice_kernel(1, t * strip.step) if strip.atomic else -1 / t


def misses_x(strip: Strip) -> bool:
    """Whether x is outside the strip's range, so that Chernoff's bound falls without end."""
    t = _first_tilts(strip, 0.0)
    heights = _heights(strip, t, 0.0)
    if strip.atomic and not strip.step > 0:
        return False
    if strip.atomic:
        slopes = np.diff(heights) / np.diff(t) / strip.step
        middle = slopes.size // 2
        return _keeps_falling(slopes[middle:]) or _keeps_falling(-slopes[middle::-1])
    # Within the range the heights rise at both ends of the grid. 1e6 is far past any rounding.
    return bool(min(heights[0], heights[-1]) < -1e6 * (1 + abs(heights[t.size // 2])))


def _keeps_falling(slopes: Array) -> bool:
    """Whether the heights end in a straight fall, of a whole number of lattice steps from x.

    Slopes of a convex curve never decrease. Where these do by over 1e-3, rounding has taken over,
    and it may have bent the one before.
    """
    sound = np.logical_and.accumulate(np.isfinite(slopes[1:]) & (np.diff(slopes) > -1e-3))
    count = np.count_nonzero(sound)
    last = slopes[max(count - (not sound.all()), 0) : count + 1]
    return bool(np.any((last < -0.5) & (abs(last - np.rint(last)) < 1e-6)))


def first_rule(strip: Strip, s: float) -> Rule | None:
    """Among tilts near the best one, that with the shortest safe period."""
    t, heights, cost = _surveyed(strip, s)
    if not abs(cost.min()) < _HIGHEST_USABLE:
        return None
    near = np.flatnonzero(cost < cost.min() + _NEAR_BEST)
    periods = _safe_periods(strip, t, heights, near)
    # The small second term only breaks ties, in favour of the lower height.
    chosen = np.argmin(periods + 1e-3 * periods.min() * (cost[near] - cost.min()))
    c, period = t[near[chosen]], periods[chosen]
    if not 0 < period < np.inf:
        return None
    if strip.atomic:
        length = int(period / strip.step) // 2 * 2 + 3  # Odd, so the nodes are symmetric about 0.
        return Rule(c, 2 * np.pi / (length * strip.step), length // 2, True)
    width = 20 / period  # A normal's period is sqrt(2 * _DEPTH) / width, so this is of that order.
    revivals, peaks = hidden_peaks(
        lambda z, view: strip.transform(z, np.float64(s), view),
        c,
        width,
        first_harmonics(Piece(strip.first, False)),
    )
    spacing = 2 * np.pi / period
    # The margin of 1.6 keeps the last revival clear of the filter's end.
    reach = 1.6 * revivals[peaks > TOLERANCE].max(initial=0) / spacing
    # A revival out of reach seldom matters at x. If it does, the section's mass disagrees with
    # the marginal's, and that counts as error.
    return Rule(c, spacing, max(_FEWEST_NODES, int(reach) if reach < LONGEST_REACH else 0), False)


def _first_tilts(strip: Strip, s: float) -> Array:
    t = _FIRST_GRID / (strip.first.bulk[1] or 1.0)
    if strip.dependent:
        t = np.unique(np.r_[t, t - s])
    return t[~(abs(t) * strip.step >= _STRONGEST_TILT)]


def _heights(strip: Strip, t: Array, s: float) -> Array:
    """The log of the integrand on the real axis, and infinity where the line cannot cross."""
    value = np.real(strip.transform(t, np.float64(s))) - t * strip.x
    usable = strip.pair.is_finite_at((t, s + 0 * t)) & np.isfinite(value)
    return np.where(usable & ((t <= 0) | (not strip.at_most)), value, np.inf)


def _surveyed(strip: Strip, s: float) -> tuple[Array, Array, Array]:
    """Tilts that are dense round the best one, their heights, and those with the kernel's."""
    t = _first_tilts(strip, s)
    heights = _heights(strip, t, s)
    # Each pass is about 8 times finer, until the best tilt's neighbours are within 2 in height.
    # The 14 passes, a factor of 1e13, are a work limit.
    for _ in range(14):
        best = np.argmin(_cost(strip, t, heights))
        around = [max(best - 2, 0), min(best + 2, t.size - 1)]
        if np.isinf(heights[best]) or np.all(heights[around] < heights[best] + 2):
            break
        finer = np.linspace(t[around[0]], t[around[1]], 35)[1:-1]
        t, order = np.unique(np.r_[t, finer], return_index=True)
        heights = np.r_[heights, _heights(strip, finer, s)][order]
    return t, heights, _cost(strip, t, heights)


def _cost(strip: Strip, t: Array, heights: Array) -> Array:
    cost = heights + np.log(abs(kernel(strip, t)))
    return np.where(np.isnan(cost), np.inf, cost)


def _safe_periods(strip: Strip, t: Array, heights: Array, near: Array) -> Array:
    """For the tilts `near`, periods at which Chernoff's bound lets no mass fold back onto x."""
    gaps = t[:, None] - t[near]
    periods = np.maximum(heights[:, None] - heights[near] + _DEPTH, 0) / abs(gaps)
    left, right = (np.where(side * gaps > 0, periods, np.inf).min(axis=0) for side in (-1, 1))
    # Nothing folds back from below the support. The 1.5 is a margin.
    past_the_support = 1.5 * (strip.x - strip.first.facts.support.low) + strip.step
    return np.maximum(np.minimum(left, past_the_support), right)
