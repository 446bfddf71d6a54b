"""Each row's share of the tail of a total that is averaged over a factor.

Given the factor, the outcomes past the quantile are that book's own worst ones, at some level. So
the shares are the means of the conditional shares, each at its own level.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime.factors.inverter import Averaged
from spa_gen.runtime.factors.listed import ListedBook
from spa_gen.runtime.factors.rule import Given, Nodes
from spa_gen.runtime.factors.shares_at_nodes import SharesAtNodes
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.series.shares import allowed_errors
from spa_gen.runtime.methods.contributions import contributions_of
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.moments import cumulant
from spa_gen.runtime.scenarios.inverter import ByScenarios


def averaged_contributions(total: Part, p: float, method: Exact) -> Answer:
    if not isinstance(total, Averaged):
        return contributions_of(total, p, method)
    rtol, exact, point = method.rtol or tolerance_of(total), method, np.array([p])
    rows = total.marginals
    nothing = np.zeros(rows.rows)
    if not 0 <= p <= 1:
        return Answer(nothing + np.nan, nothing + np.nan)
    if total.has_many_factors and 0 < p < 1:
        return ByScenarios(total, lambda part: part.scheme).shares(p, rtol, of_var=False)
    quantile, (low, high) = settled(total, exact, Query("ppf"), point), total.facts.support[:2]
    if (x := quantile.value) >= high:
        return Answer(nothing + rows.facts.support.high, nothing)
    if x <= low:
        mean = cumulant(rows, 1)
        value = (mean.value - p * (rows.facts.support.low if p else 0.0)) / (1 - p)
        return Answer(
            nothing + value, nothing + mean.error / (1 - p), filled(mean.poor, nothing) > 0
        )
    value, error = _tail_means(total, exact, quantile, 1 - p, rtol)
    if total.facts.tail_index[1] <= 1:
        is_infinite = (rows.facts.tail_index[1] <= 1) | np.isinf(value)
        value, error = np.where(is_infinite, np.inf, value), np.where(is_infinite, 0.0, error)
    else:
        # The shares must add up to a tail mean that was found by another route.
        goal = Goal(rtol / 2, np.log(rtol / 2 * abs(x) * (1 - p)))
        loss = exact.inverter(total).value(Kind.EXCESS, x, goal)
        portion = abs(value) / abs(value).sum()
        excess = (x * (1 - p) + loss.number - value.sum()) * portion
        value, error = value + excess, error + abs(excess) + loss.uncertainty * portion
    return Answer(value / (1 - p), error / (1 - p), ~(error <= allowed_errors(value, rtol)))


def _tail_means(
    total: Averaged, exact: Exact, quantile: Answer, worst: float, rtol: float
) -> tuple[Array, Array]:
    """E[S_i over the worst outcomes], those past the quantile, and a part of any atom there."""
    inverter: Any = exact.inverter(total)
    if isinstance(inverter, ListedBook):
        return inverter.shares(quantile.value, worst)
    x = quantile.value + quantile.error
    goal = Goal(rtol / 2, np.log(min(worst, 1 - worst) * rtol / 2))
    tail, panels = inverter.averaged(Kind.ABOVE, x, goal)
    nodes = Nodes.of(total.factor, panels)
    places, weights = nodes.places.ravel(), np.exp(nodes.log_weights)
    at = np.zeros(places.size, int), Given(nodes.values.ravel(), places), np.repeat(x, places.size)
    own = Goal(rtol / 5, goal.floor - np.log(10) - nodes.log_densities.ravel())
    levels = np.clip(np.nan_to_num(inverter.given(Kind.ABOVE, *at, own).number), 0, 1)
    if (missing := worst - tail.number[0]) > 2 * rtol * worst:
        if quantile.error > 0:  # The atom is somewhere within the quantile's error.
            before = *at[:2], at[2] - 2 * quantile.error
            masses = np.nan_to_num(inverter.given(Kind.ABOVE, *before, own).number) - levels
        else:
            masses = np.nan_to_num(inverter.given(None, *at, own).number)
        levels += np.clip(missing / (weights.ravel() @ masses + 1e-300), 0, 1) * masses
    given = SharesAtNodes(total, nodes, np.minimum(levels, 1), rtol, worst, averaged_contributions)
    found = None
    if inverter.books.anchors:
        loss = inverter.given(Kind.EXCESS, *at, own._replace(floor=own.floor + np.log(abs(x))))
        found = given.from_anchors(loss.number + x * given.levels)
    value, error, _ = found or given.averaged(given.shares)
    return value, error + abs(value) * abs(worst - given.weights @ given.levels) / worst
