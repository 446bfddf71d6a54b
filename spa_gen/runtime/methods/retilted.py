"""Exact densities for rows that differ only by an exponential tilt, as those of a GLM do.

If a row's CGF is K(t + s) - K(t), its density is that of K times exp(t x - K(t)). So one row's
interpolated density serves them all.
"""

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.curve import FEWEST_POINTS
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.methods.interpolated import interpolated
from spa_gen.runtime.methods.query import LOG_DENSITY, Method, Query, mended
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.kernels import select
from spa_gen.runtime.parts.base import Part, derivatives_at, kernels_of
from spa_gen.runtime.parts.saddle import quick_saddle

_SAMPLE = 33


def retilted(exact: Method, part: Part, query: Query, points: Array, rtol: float) -> Method:
    """The exact method, behind one row's interpolant if the rows are tilts of it."""
    if (
        query.name != "pdf"
        or kernels_of(part) is None
        or min(part.rows, points.size) < FEWEST_POINTS
    ):
        return exact
    rows = np.linspace(0, part.rows - 1, _SAMPLE).astype(int)
    sample = part.take(rows)
    base = part.take(rows[np.argsort(derivatives_at(sample, np.zeros(_SAMPLE))[1])[_SAMPLE // 2]])
    if np.isnan(_tilts(sample, base, np.zeros(_SAMPLE))[0]).mean() > 0.2:
        return exact
    of_base = interpolated(exact, inverter_of(base), LOG_DENSITY, points, rtol / 2)
    return _Retilted(exact, base, of_base, rtol)


def _tilts(part: Part, base: Part, zero: Array) -> tuple[Array, Array]:
    """Each row's t, NaN if it is no tilt of the base, and the base's K(t)."""
    _, mean, variance = derivatives_at(part, zero)
    t, level, curvature = quick_saddle(base, mean)
    s = -1 / np.sqrt(variance)
    (_, slope, bend), (_, base_slope, base_bend) = (
        derivatives_at(part, s),
        derivatives_at(base, t + s),
    )
    alike = t + s > base.facts.domain[0]
    for ratio in (curvature / variance, base_slope / slope, base_bend / bend):
        alike = alike & (abs(ratio - 1) < 2e-13)
    return select(alike, t, np.nan), level


class _Retilted(Method):
    gives_errors = True
    block = 1 << 16

    def __init__(self, exact: Method, base: Part, of_base: Method, rtol: float) -> None:
        self.exact, self.base, self.of_base, self.rtol = exact, base, of_base, rtol
        self.complaint = exact.complaint

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        t, level = run(_tilts, x.size, part, self.base, np.zeros(x.size))
        base = self.of_base(self.base, LOG_DENSITY, x)
        value = base.value + t * x - level
        error = base.error + 8 * EPS * (abs(t * x) + abs(level))
        usable = (error <= self.rtol) & np.isfinite(value)
        if not query.log:
            value = np.exp(value)
            error = error * value
        return mended(Answer(value, error), ~usable, self.exact, part, query, x)
