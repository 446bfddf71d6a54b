"""The exact method for one set of parameters: values are read off its curve, where it has one."""

from __future__ import annotations

from functools import partial

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.curve import Curve
from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.methods.query import Method, Query, mended
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import softplus
from spa_gen.runtime.numerics.interpolation import Interpolant
from spa_gen.runtime.numerics.kernels import select
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.scenarios.scheme import TOLERANCE

_KINDS = dict.fromkeys(("cdf", "sf", "ppf", "isf"), Kind.BELOW)
_KINDS |= {"pdf": Kind.DENSITY, "stop_loss": Kind.EXCESS}


def interpolated(
    exact: Method, inverter: Inverter, query: Query, points: Array, rtol: float
) -> Method:
    """The exact method, behind the part's curve if it has one or if these points pay for one."""
    if inverter.part.rows or query.name not in _KINDS:
        return exact
    if inverter.part.structure.tolerance >= TOLERANCE:  # No such value may depend on the past.
        return exact
    curve = Curve(inverter, _KINDS[query.name], rtol)
    if query.name not in ("ppf", "isf"):
        curve.solve_at(points)
    elif points.size > 1:
        # A quantile's error is the tail's over its slope. Where digits are cheap, one is spare.
        curve = Curve(inverter, Kind.BELOW, rtol / 10 if rtol < 1e-8 else rtol)
        curve.solve_at_levels(points, partial(_odds, query))
    return _Interpolated(exact, known, query, rtol) if (known := curve.known) else exact


def _odds(query: Query, level: Array) -> Array:
    return (np.log(level) - np.log1p(-level)) * (1 if query.name == "ppf" else -1)


class _Interpolated(Method):
    gives_errors = True

    def __init__(self, exact: Method, curve: Interpolant, query: Query, rtol: float) -> None:
        self.exact, self.curve, self.query, self.rtol = exact, curve, query, rtol
        self.complaint, self.block = exact.complaint, max(exact.block or 0, 1 << 16)

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        kernel = self._quantiles if query.name in ("ppf", "isf") else self._values
        value, error = run(kernel, x.size, x)
        log_served("curve", is_served := ~np.isnan(value))
        return mended(Answer(value, error), ~is_served, self.exact, part, query, x)

    def _quantiles(self, level: Array) -> tuple[Array, Array]:
        x, error = self.curve.inverse_at(_odds(self.query, level))
        return select(error <= self.rtol * abs(x), x, np.nan), error

    def _values(self, x: Array) -> tuple[Array, Array]:
        value, error = self.curve.at(x)
        if self.query.name in ("cdf", "sf"):
            odds = value if self.query.name == "cdf" else -value
            if self.query.log:
                value = -softplus(-odds)
                return value, error * np.minimum(-value, 1)
            small = np.exp(-abs(odds))
            value = np.where(odds > 0, 1.0, small) / (1 + small)
        elif self.query.log:
            return value, error
        else:
            value = np.exp(value)
        return value, error * value
