"""A total's tails, partial means, quantiles, prices and shares, from its scenarios."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows
from spa_gen.runtime.scenarios.outcomes import statistics_of
from spa_gen.runtime.scenarios.region import Total
from spa_gen.runtime.scenarios.scheme import Scheme
from spa_gen.runtime.scenarios.search import quantile, shares, tail_mean

_BAND = 0.75
"""Points whose normal scores lie within this share their scenarios."""
_HEAVY = 0.6
_BIAS_OF_DRAWS = 2e-5
"""From the tables of a copula's lines, and from weights that are scaled to add up to 1."""
_UNSEEN = 1e-9
"""What lies beyond this tail is too thinly drawn to be trusted, and counts as error."""


class ByScenarios(Inverter):
    """`scheme_of` takes the part with one row."""

    fallback = None

    def __init__(self, part: Part, scheme_of: Callable[[Any], Scheme]) -> None:
        super().__init__(part)
        self.scheme_of = scheme_of

    def take(self, rows: Any) -> Inverter:
        return ByScenarios(self.part.take(rows), self.scheme_of) if self.part.rows else self

    def _totals(self, size: int) -> list[tuple[Total, Array]]:
        """Each distinct row, and the points that are its own."""
        found = []
        for rows in alike_rows(self.part, size):
            part = self.part.take(rows[0])
            found.append((kept(part, "scenarios", partial(Total, part, self.scheme_of)), rows))
        return found

    def _at_points(self, solve: Callable[..., Any], x: Array, goal: Goal) -> Estimate:
        """`solve(total, points, score, rtol, least)` for each band of points."""
        value, error = np.full((2, x.size), np.nan)
        least = filled(np.exp(goal.floor), x)
        for total, rows in self._totals(x.size):
            scores = total.outline.score_of(x[rows])
            for band in np.unique(bands := np.floor(scores / _BAND)):
                own, score = rows[bands == band], np.median(scores[bands == band])
                value[own], error[own] = solve(total, x[own], score, goal.rtol, least[own])
        log_served("scenarios", error <= goal.rtol * abs(value))
        return Estimate.of(value, error)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        return self._at_points(partial(_tails if kind.pole == 1 else _partial_means, kind), x, goal)

    def smaller_tail(self, x: Array, goal: Goal) -> tuple[Estimate, Array]:
        upper = np.empty(x.size, bool)
        for total, rows in self._totals(x.size):
            upper[rows] = total.outline.score_of(x[rows]) > 0
        return self.tail(x, upper, goal), upper

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self._at_points(_densities, x, goal)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        atoms, found = self.part.facts.atoms, ZERO.like(x)
        # The lattice carries the roundings of every treaty's terms.
        steps, slack = (x - atoms.origin) / atoms.step, 1e-12 * abs(x)
        is_between = (atoms.step > 0) & (abs(steps - np.rint(steps)) > 1e-6)
        may_be_atom = ~is_between & (x >= atoms.low - slack) & (x <= atoms.high + slack)
        if (rows := np.flatnonzero(may_be_atom)).size:
            own: Any = self.take(rows)
            found.put(rows, own._at_points(_masses, x[rows], pick(goal, rows)))
        return found

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Answer:
        found, scores = Answer.unknown(p.size), np.where(upper, -1, 1) * ndtri(p)
        for total, rows in self._totals(p.size):
            for row in rows:
                value, error = (quantile if worst is None else tail_mean)(total, scores[row], rtol)
                put(found, row, (value, error, ~(error <= total.allowed(value, rtol))))
        return found

    def guess(self, p: Array, upper: Array) -> tuple[Array, Array]:
        scores, (x, lengths) = np.where(upper, -1, 1) * ndtri(p), np.empty((2, p.size))
        for total, rows in self._totals(p.size):
            x[rows] = total.outline.at(scores[rows])
            lengths[rows] = [total.outline.length_at(each) for each in scores[rows]]
        return x, lengths

    def shares(self, p: float, rtol: float, of_var: bool) -> Answer:
        """Each one's error is measured against their total."""
        total = self._totals(1)[0][0]
        value, error = shares(total, ndtri(p), rtol, of_var)
        return Answer(
            value, error, ~(error <= total.allowed(value[np.isfinite(value)].sum(), rtol))
        )

    def sampled_mean(self, problem: Any) -> Answer:
        found = Answer.unknown(size := np.size(problem.low))
        for total, rows in self._totals(size):
            for row in rows:
                put(found, row, _mean_of(total, problem, row))
        return found


def _side_of(score: float) -> int:
    return 1 if score > 0 else -1


def _tails(kind: Kind, total: Total, x: Array, score: float, rtol: float, least: Array) -> Any:
    side = _side_of(score)
    is_own = side == kind.side
    rtol = rtol if is_own else min(rtol / max(ndtr(-abs(score)), rtol) / 4, 0.05)
    value, error = total.tails(x, score, rtol, least)
    return (value if is_own else 1 - value), error


def _partial_means(
    kind: Kind, total: Total, x: Array, score: float, rtol: float, least: Array
) -> Any:
    """The area on one side of x gives both, with the mean. That is exact or infinite if known."""
    side, mean = _side_of(score), total.mean
    if kind is Kind.EXCESS and mean.value == np.inf:
        return np.inf, 0.0
    if not np.isfinite(mean.value) or not total.has_exact_mean:
        side = 1 if kind is Kind.EXCESS else -1
    if kind is Kind.EXCESS:
        known, sign, doubt = (0.0, 1, 0.0) if side > 0 else (mean.value - x, 1, mean.error)
    else:
        known, sign, doubt = (mean.value, -1, mean.error) if side > 0 else (x, -1, 0.0)
    region = total.region(score if side * score > 0 else 1e-3 * side, rtol)

    def allowed(areas: Array) -> Array:
        return np.maximum(rtol * abs(known + sign * areas), least) - region.bias * areas

    areas, errors = region.mean(lambda given: [given.area(at, side) for at in x], allowed)
    errors = errors + region.bias * areas + doubt + total.doubt_of_area(side) * areas
    return known + sign * areas, errors


def _masses(total: Total, x: Array, score: float, rtol: float, least: Array) -> Any:
    """No one set of scenarios covers a heavy atom, so the tails on its two sides serve."""
    found, before = np.empty((2, x.size)), total.just_below(x)
    scores = total.outline.score_of(before), total.outline.score_of(x)
    if not (is_heavy := ndtr(scores[1]) - ndtr(scores[0]) > _HEAVY).all():
        found[:, ~is_heavy] = _light_masses(total, x[~is_heavy], score, rtol, least[~is_heavy])
    for row in np.flatnonzero(is_heavy):
        enough = np.full(1, rtol * _HEAVY / 3)
        below = _tails(Kind.BELOW, total, before[[row]], scores[0][row], rtol / 3, enough)
        above = _tails(Kind.ABOVE, total, x[[row]], scores[1][row], rtol / 3, enough)
        found[:, row] = np.r_[np.minimum(1 - below[0] - above[0], 1), below[1] + above[1]]
    return found


def _light_masses(total: Total, x: Array, score: float, rtol: float, least: Array) -> Any:
    region = total.region(score, rtol / 30)

    def within(given: Any, reach: float) -> list[Array]:
        return [region.between(given, total.just_below(at - reach), at + reach) for at in x]

    value, error = region.mean(
        partial(within, reach=0.0), lambda v: np.maximum(rtol * v / 2, least)
    )
    if region.smear:
        error = (
            error + region.mean(partial(within, reach=region.smear), lambda v: v / 10)[0] - value
        )
    error = error + 2 * region.bias * ndtr(-abs(score))
    return value, np.where(value > 0, error, np.maximum(error, 1e-4 * ndtr(-abs(score))))


def _densities(total: Total, x: Array, score: float, rtol: float, least: Array) -> Any:
    """From the chances of two narrow ranges round x, whose difference shows the bend."""
    region, (low, high) = total.region(score, rtol / 30), total.part.facts.support[:2]
    steps = np.minimum(total.outline.length_at(score), np.minimum(x - low, high - x)) * rtol**0.5

    def means(given: Any) -> Array:
        near, far = (
            np.array(
                [
                    region.between(given, at - h, at + h) / (2 * h)
                    for at, h in zip(x, k * steps, strict=True)
                ]
            )
            for k in (1, 2)
        )
        return np.r_[(4 * near - far) / 3, (near - far) / 2]

    def allowed(found: Array) -> Array:
        return np.tile(np.maximum(0.4 * rtol * abs(found[: x.size]), least), 2)

    value, error = (np.split(each, 2) for each in region.mean(means, allowed))
    error = error[0] + abs(value[1]) + 10 * region.bias * abs(value[0])
    return value[0], np.where(value[0] > 0, error, np.inf)


def _mean_of(total: Total, problem: Any, row: int) -> Answer:
    """Each draw in order is weighted by the drop of the distorted tail across it."""
    parameter = pick(problem.parameter, row)

    def statistic(totals: Array, weights: Array) -> Array:
        tails = np.minimum(np.r_[np.cumsum(weights[::-1])[::-1], 0], 1)
        terms = -np.diff(problem.distortion.upper(np.log(tails), parameter))
        terms *= problem.at(np.full(totals.size, row), totals)
        is_far = (tails[:-1] < _UNSEEN) | (np.cumsum(weights) < _UNSEEN)
        return np.array([terms.sum(), abs(terms).sum(), abs(terms[is_far]).sum()])

    def allowed(found: Array) -> Array:
        return np.array([problem.rtol * max(abs(found[0]), found[1] / 10) * 0.7, np.inf, np.inf])

    found, errors = statistics_of(total.scheme, statistic, allowed)
    error = errors[0] + 10 * found[2] + _BIAS_OF_DRAWS * found[1]
    return Answer(found[0], error, ~(0.7 * error <= allowed(found)[0]))
