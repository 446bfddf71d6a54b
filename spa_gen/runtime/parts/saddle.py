"""Solving the saddlepoint equation K'(s) = x.

Without a closed form, Newton's method solves it. For a book, each value of K costs a pass over the
rows. So each pass gives a short Taylor series, and the equation is solved on that: the series at 0
leads close to the root, and the series there gives every digit.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long, run
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put
from spa_gen.runtime.numerics.kernels import every, select
from spa_gen.runtime.numerics.roots import Search, Stretch, solve_increasing
from spa_gen.runtime.parts.base import Part, adds_up_rows, derivatives_at, kernels_of
from spa_gen.runtime.parts.row_sums import SERIES_ORDER

_MOST_PASSES, _MOST_ROUNDS = 120, 10
"""Work limits: on the series for a point, and on the steps of Newton's method within one."""
_GRID = 1 / 128
"""In tilted standard deviations. Long steps end on a grid, so that nearby points share a pass."""


class Saddle(NamedTuple):
    """The saddlepoint, with K and K'' there. All are NaN where there is none."""

    s: Array
    level: Array
    curvature: Array


def find_saddle(part: Part, x: Array) -> Saddle:
    """For points strictly inside the support."""
    if adds_up_rows(part):
        return _by_series(part, x)
    if not _has_closed_form(part):
        return run(_search, x.size, part, x)
    saddle = Saddle(*(filled(each, x) for each in _in_closed_form(part, x)))
    if (rows := np.flatnonzero(np.isnan(saddle.s))).size:
        put(saddle, rows, run(_search, rows.size, part.take(rows), x[rows]))
    return saddle


def quick_saddle(part: Part, x: Array) -> Saddle:
    """For use in a kernel. Where this gives NaN, `find_saddle` may still succeed."""
    if adds_up_rows(part):
        return _by_series(part, x)
    return (_in_closed_form if _has_closed_form(part) else _search)(part, x)


def _has_closed_form(part: Part) -> bool:
    return kernels_of(part) is not None and kernels_of(part).kernels.saddlepoint is not None


@fused_when_long
def _in_closed_form(part: Part, x: Array) -> Saddle:
    assert kernels_of(part) is not None
    level, slope, curvature = kernels_of(part).derivatives(s := kernels_of(part).saddlepoint(x))
    low, high = part.facts.domain
    # A closed form can lose its digits, or pick the wrong root, at extreme parameters.
    holds = (abs(slope - x) <= 2e-14 * abs(x)) & (s > low) & (s < high) & (curvature > 0)
    return Saddle(np.where(holds, s, np.nan), level, curvature)


def nearest_edge(low: Array, high: Array, x: Array) -> Array:
    if every(high == np.inf):
        return low
    return select(x - low <= high - x, low, high)


def balance(
    mean: Array, target: Array, variance: Array, push: tuple[Array, ...] = (0, 0, 0, 0)
) -> tuple[Array, Array]:
    """A residual for mean = target, and its slope. Both are measured from the support's edge.

    It is the log of a ratio, which is nearly straight however close the target is to the edge.
    `push` holds an extra term that raises the mean, one that lowers it, and their slopes.
    """
    up, down, up_slope, down_slope = push
    plus = np.maximum(mean, 0) + np.maximum(-target, 0) + up
    minus = np.maximum(-mean, 0) + np.maximum(target, 0) + down
    slope = variance / select(mean > 0, plus, minus) + up_slope / plus + down_slope / minus
    return np.log(plus / minus), slope


def softened(miss: Array, slope: Array, scale: Array) -> tuple[Array, Array]:
    """A residual and its slope where the support has no edge. It is logarithmic beyond `scale`."""
    return np.arcsinh(miss / scale), slope / np.hypot(miss, scale)


class _Equation(NamedTuple):
    """K'(s) = x, with the scales on which it is nearly straight."""

    x: Array
    edge: Array
    mean: Array
    spread: Array
    stretch: Stretch

    @classmethod
    def of(cls, part: Part, x: Array) -> "_Equation":
        support, (mean, spread) = part.facts.support, part.bulk
        edge = nearest_edge(support.low, support.high, x)
        distance = select(np.isfinite(edge), abs(mean - edge), np.maximum(abs(x - mean), spread))
        return cls(x, edge, mean, spread, Stretch(*part.facts.domain, distance / spread / spread))

    def residual(self, s: Array, slope: Array, curvature: Array) -> tuple[Array, Array, Array]:
        """The residual, its derivative in s, and whether only roundings are left of it."""
        x, edge, bounded = self.x, self.edge, np.isfinite(self.edge)
        miss, rounding = slope - x, 4 * EPS * (abs(x) + abs(s) * curvature)
        residual, rise = balance(slope - edge, x - edge, curvature)
        if not every(bounded):
            soft = softened(miss, curvature, abs(x - self.mean) + self.spread)
            residual, rise = select(bounded, residual, soft[0]), select(bounded, rise, soft[1])
            rounding = rounding + select(bounded, 0.0, 1e-16 * np.sqrt(curvature))
        return residual, rise, (abs(miss) <= rounding) & np.isfinite(curvature)

    def checked(self, saddle: Saddle, miss: Array) -> Saddle:
        x = self.x
        scale = np.minimum(abs(x - self.edge), abs(x) + np.sqrt(saddle.curvature))
        holds = abs(miss) <= 1e-6 * scale + 8 * EPS * abs(x)
        return Saddle(*(select(holds, each, np.nan) for each in saddle))


def _search(part: Part, x: Array) -> Saddle:
    equation = _Equation.of(part, x)

    def probe(v: Array) -> tuple[Array, ...]:
        s, rate = equation.stretch.at(v)
        level, slope, curvature = derivatives_at(part, s)
        residual, rise, close = equation.residual(s, slope, curvature)
        return residual, rise * rate, close, s, level, curvature, slope - x

    *saddle, miss = solve_increasing(probe, 4)
    return equation.checked(Saddle(*saddle), miss)


def _by_series(part: Part, x: Array) -> Saddle:
    """Where a series does not reach the root, the step is that of `_search`."""
    shape, x = np.shape(x), np.atleast_1d(x)
    equation, rows, s = _Equation.of(part, x), np.arange(x.size), np.zeros(x.size)
    search = Search(*(filled(field, x) for field in Search()))
    found = Saddle(*np.full((3, x.size), np.nan))
    for _ in range(_MOST_PASSES):
        unit = 1 / equation.spread
        terms = np.array(part.take(rows).taylor(s, SERIES_ORDER, unit))
        slope, curvature = terms[1] / unit, 2 * terms[2] / unit / unit
        move, reaches, is_exact = _root_of(terms, equation.x * unit)
        residual, rise, close = equation.residual(s, slope, curvature)
        search, stuck = search.advanced(residual, rise * equation.stretch.at(search.point)[1])
        move = np.where(is_exact | reaches & ~(close | stuck), move, 0.0)
        level, slope, bend = _polynomial(terms, move)
        root = Saddle(s + move * unit, level, bend / unit / unit)
        put(found, rows, equation.checked(root, slope / unit - equation.x))
        if not (going := ~(is_exact | close | stuck)).any():
            break
        grid = 2 ** np.floor(np.log2(_GRID / np.sqrt(curvature)))
        s = np.where(abs(root.s - s) > grid, np.rint(root.s / grid) * grid, root.s)
        v = equation.stretch.inverse(s)
        reaches &= (v > search.low) & (v < search.high)
        search = search._replace(point=np.where(reaches, v, search.point))
        s = np.where(reaches, s, equation.stretch.at(search.point)[0])
        equation, search, rows, s = pick((equation, search, rows, s), going)
    return Saddle(*(each.reshape(shape)[()] for each in found))


def _polynomial(terms: Array, h: Array) -> tuple[Array, Array, Array]:
    """Its value and two derivatives."""
    value, slope, half_bend = terms[-1], 0.0, 0.0
    for term in terms[-2::-1]:
        value, slope, half_bend = value * h + term, slope * h + value, half_bend * h + slope
    return value, slope, 2 * half_bend


def _root_of(terms: Array, target: Array) -> tuple[Array, Array, Array]:
    """Where a series' slope is the target; if that is a fair guess; and if it is the true root."""
    curvature = 2 * terms[2]
    rest = np.array([0 * curvature, terms[1] - target, *terms[2:]])
    h, settled = -rest[1] / curvature, np.zeros(curvature.shape, bool)
    for _ in range(_MOST_ROUNDS):
        change = np.divide(*_polynomial(rest, h)[1:])
        h = np.where(settled, h, h - change)
        settled |= abs(change) <= 1e-8 * abs(h)
        if settled.all():
            break
    # The shares of the last two terms in K''. They fall geometrically, so 1e-12 is left out.
    before, last = (
        n * (n - 1) * abs(terms[n] * h ** (n - 2)) / curvature
        for n in (SERIES_ORDER - 1, SERIES_ORDER)
    )
    # A rare and huge amount shows in no term, so the last step must also be short.
    is_short = abs(h) * np.sqrt(curvature) < 4 * _GRID
    is_exact = settled & is_short & (before < 1e-7) & (last < 1e-10)
    return h, settled & (last < 0.3), is_exact
