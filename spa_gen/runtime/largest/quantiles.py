"""Quantiles of the largest claim, in few passes over the rows.

log(-log cdf) is nearly straight against log x, and exactly so for a Poisson count of Pareto claims.
So the secant method runs on those axes, within a bracket. The cdf jumps at limits and exposures,
where a secant is no help. Once the bracket holds just one such point, the cdf is tried on it and
just before it.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.largest.claims import Gap
from spa_gen.runtime.largest.pools import Pools
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, put

_MOST_PASSES = 300
"""A work limit. Crossing the range of floats and bisecting to the last digit takes under 100."""
_TINY, _HUGE = 1e-305, float(np.finfo(float).max)


class _Probe(NamedTuple):
    """A point that was tried. `residual` rises with x through 0, and `noise` is its error."""

    x: Array
    residual: Array
    noise: Array
    trusted: Array
    inner_break: Array
    """The nearest jump or kink on the side of the quantile. For an upper end it may be x itself."""

    @classmethod
    def untried(cls, x: Array, residual: float) -> "_Probe":
        unknown = np.full(x.size, residual)
        return cls(x.copy(), unknown, np.zeros(x.size), np.ones(x.size, bool), x.copy())


def quantiles(book: Pools, pools: Array, q: Array, upper: bool, rtol: float) -> Answer:
    """For lower probabilities `q`, or upper ones, strictly between 0 and 1."""
    target = Target(np.minimum(q, 1 - q), (q > 0.5) != upper, np.spacing(q) / 2)
    outline, width = pick(book.outline, pools), max(rtol / 10, 64 * EPS)
    short, enough = _Probe.untried(outline.low, -np.inf), _Probe.untried(outline.high, np.inf)
    latest, steps = _Probe.untried(outline.low, np.nan), np.full((2, q.size), np.inf)
    slope, x, rows = np.full(q.size, np.nan), outline.low, np.arange(q.size)
    for count in range(_MOST_PASSES):
        probe, reached = _probed(book, pools[rows], x, pick(target, rows), rtol)
        put(enough, rows[reached], pick(probe, reached))
        put(short, rows[~reached], pick(probe, ~reached))
        low, before = outline.low[rows], pick(latest, rows)
        run, rise = np.log((x - low) / (before.x - low)), probe.residual - before.residual
        secant = np.where(np.isfinite(rise / run) & (rise / run > 0), rise / run, np.nan)
        telling = (abs(rise) > 4 * (probe.noise + before.noise)) & (secant > 0)
        telling &= abs(run) > 10 * width  # A shorter secant may span a jump.
        slope[rows] = np.where(telling, secant, slope[rows])
        put(latest, rows, probe)

        below, above = pick((short, enough), rows)
        # With no secant yet, the slope is that of a moderate power tail.
        step = -probe.residual / np.where((count == 1) | np.isinf(before.residual), 3.0, secant)
        stalled = ~(abs(step) < steps[0, rows] / 2)
        guess = _bracketed(x, step, stalled, low, below, above, 2.0 ** min(count, 8))
        if count == 0:
            size = outline.size[rows]
            guess = np.where(size < above.x, np.maximum(size, 1.01 * low), (low + size) / 2)
        guess, done = _next_point(guess, below, above, width)
        steps[:, rows] = steps[1, rows], abs(np.log((guess - low) / (x - low)))
        x, rows = guess[~done], rows[~done]
        if not rows.size:
            break
    found = _read_off(short, enough, slope / (enough.x - outline.low))
    found.poor[rows] = True
    return found


def _probed(
    book: Pools, pools: Array, x: Array, target: Target, rtol: float
) -> tuple[_Probe, Array]:
    """The probe, and whether the cdf has reached the level there."""
    cdf, sf = book.chances(Gap.TAIL, pools, x, goal := target.goal(rtol))
    tail = cdf.unless(target.upper, sf)
    reached, level = target.reached(tail, rtol), np.log(target.p)
    wanted = np.where(target.upper, _of_sf(level), np.log(-level))
    residual = wanted - np.where(sf.log < -0.7, _of_sf(sf.log), np.log(-np.minimum(cdf.log, 0)))
    residual = np.where(reached, np.maximum(residual, 0), np.minimum(residual, 0))  # For ties.
    doubt = _relative_error(tail) + target.rounding / target.p
    noise = doubt / np.where(target.upper, 0.5, -level)
    # Far down the lower tail, the cdf magnifies its claims' errors, but is steep in proportion.
    trusted = target.decided_by(tail) | goal.met(tail) | (noise <= rtol)
    last, following = book.breaks(pools, x)
    return _Probe(x, residual, noise, trusted, np.where(reached, last, following)), reached


def _of_sf(log_sf: Array) -> Array:
    """log(-log cdf)."""
    return np.where(log_sf < -40, log_sf, np.log(-np.log1p(-np.exp(log_sf))))


def _relative_error(tail: Estimate) -> Array:
    return np.where(tail.value > 0, (tail.error + tail.slack) / tail.value, 0.0)


def _bracketed(
    x: Array, step: Array, stalled: Array, low: Array, short: _Probe, enough: _Probe, reach: float
) -> Array:
    """The secant's step in log(x - low) if it serves, or else the bracket's middle."""
    near, far = short.x - low, enough.x - low
    is_open = (near == 0) | (far == np.inf)
    step = np.where(is_open, np.clip(step, -reach, reach), step)
    guess = np.where(step == 0, x, low + (x - low) * np.exp(step))
    stride = np.where(near == 0, far * np.exp(-reach / 2), near * np.exp(reach / 2))
    middle = low + np.where(is_open, stride, np.sqrt(near) * np.sqrt(far))
    serves = (guess >= short.x) & (guess <= enough.x) & (is_open | ~stalled)
    return np.clip(np.where(serves, guess, middle), _TINY, _HUGE)


def _next_point(guess: Array, short: _Probe, enough: _Probe, width: float) -> tuple[Array, Array]:
    """Where to try next, and whether the bracket has closed."""
    first, last, span = short.inner_break, enough.inner_break, enough.x - short.x
    # A step of the least useful size lands on the far side of a root that has been found.
    margin = np.minimum(width * guess, span) / 2
    guess = np.clip(guess, short.x + margin, enough.x - margin)
    inside = first < enough.x * (1 - 4 * EPS)
    alone = (abs(first - last) <= 4 * EPS * first) & np.isfinite(first)
    guess = np.where(alone, np.where(inside, first, enough.x * (1 - width / 2)), guess)
    closed = (span <= np.where(inside, 2 * EPS, width) * short.x) | (enough.x <= _TINY)
    return guess, closed | (short.x >= _HUGE)


def _read_off(short: _Probe, enough: _Probe, slope: Array) -> Answer:
    span, rise = enough.x - short.x, enough.residual - short.residual
    on_break = (enough.inner_break >= enough.x * (1 - 4 * EPS)) | (span == 0)
    share = np.nan_to_num(np.clip(enough.residual / rise, 0, 1))
    x = np.where(on_break, enough.x, enough.x - share * span)
    noise = np.maximum(short.noise, enough.noise)
    met = short.trusted & enough.trusted
    jumps = on_break & met & ((rise > 100 * noise + 2 * slope * span) | np.isnan(slope))
    error = np.where(jumps | (x == np.inf), 0.0, span + np.fmin(noise / slope, np.inf))
    return Answer(x, error, ~met)
