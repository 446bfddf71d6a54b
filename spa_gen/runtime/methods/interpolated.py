"""The exact method for many points and one set of parameters."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from spa_gen.runtime.backends.choice import should_compile
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.methods.query import Method, Query, mended
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.elementary import softplus
from spa_gen.runtime.numerics.interpolation import Interpolant, sample_of
from spa_gen.runtime.parts.base import Part

FEWEST_POINTS = 1000
_QUERIES = ("cdf", "sf", "pdf", "stop_loss", "ppf", "isf")


def interpolated(
    exact: Method, inverter: Inverter, query: Query, points: Array, rtol: float
) -> Method:
    """The exact method, behind an interpolant if that could pay."""
    part = inverter.part
    if (
        points.size < FEWEST_POINTS
        or part.rows
        or part.facts.density.empty
        or query.name not in _QUERIES
    ):
        return exact
    method = _Interpolated(exact, inverter, query, rtol)
    return method if method.fit(points) else exact


class _Interpolated(Method):
    """Works on scales where curves are nearly straight and absolute errors are relative ones.

    Those are the log odds of a probability, and the log of a distance from the support's edge.
    """

    gives_errors = True
    block = 1 << 16

    def __init__(self, exact: Method, inverter: Inverter, query: Query, rtol: float) -> None:
        self.exact, self.query, self.rtol, self.complaint = exact, query, rtol, exact.complaint
        self.inverter, self.support = inverter, inverter.part.facts.support
        self.of_probability, self.bounded = query.name in ("ppf", "isf"), self.support.low > -np.inf
        self.goal = Goal(rtol / 8, -np.inf, in_logs=True)

    def fit(self, points: Array) -> bool:
        low, high = (0, 1) if self.of_probability else self.support[:2]
        first, last = np.inf, -np.inf
        for chunk in row_chunks(points.size, 1):
            block = points.reshape(-1)[chunk] if points.flags.c_contiguous else points.flat[chunk]
            if not (block.min() > low and block.max() < high):
                block = block[(block > low) & (block < high)]
            first, last = block.min(initial=first), block.max(initial=last)
        if not first < last:
            return False
        (low, high), sample = self._inward(np.array([first, last])), self._inward(sample_of(points))
        # A stray point is left to the exact method, as nodes all the way out to it would be costly.
        if (usual := sample[np.isfinite(sample)]).size:
            start, end = np.quantile(usual, [0.005, 0.995])
            low, high = max(low, 2 * start - end), min(high, 2 * end - start)
        if not low < high:
            return False
        # Machine code takes little longer over many nodes than over few, and they may save a round.
        panels = (
            40 if should_compile(points.size) and self.inverter.part.structure.is_analytic else 8
        )
        self.interpolant = Interpolant.of(self._sampled, low, high, sample, points.size, panels)
        return True

    def _inward(self, x: Array) -> Array:
        if self.of_probability:
            return np.log(x / (1 - x))
        return np.log(x - self.support.low if self.support.low else x) if self.bounded else x

    def _outward(self, t: Array) -> Array:
        return self.support.low + np.exp(t) if self.bounded else t

    def _sampled(self, t: Array) -> Array:
        if self.of_probability:
            return self._quantiles(t)
        x = self._outward(t)
        if self.query.name == "stop_loss":
            return self._in_logs(self.inverter.value(Kind.EXCESS, x, self.goal))
        tail, upper = self.inverter.smaller_tail(x, self.goal)
        odds = self._in_logs(tail)
        odds[0] = np.where(upper, -1, 1) * (odds[0] - np.log1p(-tail.number))
        odds[1] /= 1 - tail.number
        if self.query.name != "pdf":
            return odds
        # A narrow peak between two nodes would not show in the density, but it shows in the tail.
        return np.stack([self._in_logs(self.inverter.density_at(x, self.goal)), odds], axis=1)

    def _in_logs(self, estimate: Estimate) -> Array:
        """The log, its error, and the error allowed."""
        log, slack = estimate.log, estimate.slack / abs(estimate.value)
        allowed = self.rtol * np.where(log < -750, -log, 1) + 4 * np.minimum(slack, 1e-7)
        return np.array([log, estimate.error / abs(estimate.value) + slack / 2, allowed])

    def _quantiles(self, t: Array) -> Array:
        x, error = np.empty((2, t.size))
        for rows, flipped in ((t <= 0, False), (t > 0, True)):
            if rows.any():
                upper = (self.query.name == "isf") != flipped
                x[rows], error[rows], _ = quantiles(
                    self.inverter, expit(-abs(t[rows])), upper, self.goal.rtol
                )
        error[error == 0] = np.inf  # An atom must come out exactly, so it is never interpolated.
        if not self.bounded:
            return np.array([x, error, self.rtol * abs(x)])
        distance = x - self.support.low
        return np.array(
            [np.log(distance), error / distance, self.rtol * np.minimum(abs(x) / distance, 1e3)]
        )

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        value, error = run(self._read_off, x.size, x)
        return mended(Answer(value, error), np.isnan(value), self.exact, part, query, x)

    def _read_off(self, x: Array) -> tuple[Array, Array]:
        """The kernel for the values and their errors."""
        value, error = self.interpolant.at(self._inward(x))
        if self.of_probability:
            value = self._outward(value)
            slope = value - self.support.low if self.bounded else 1
            return value, error * slope + EPS * abs(value)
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
