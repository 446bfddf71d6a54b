"""Each row's share of the tail of a total that is averaged over a factor.

Given the factor, the outcomes past the quantile are that book's own worst ones, at some level. So
the shares are the means of the conditional shares, each at its own level.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime.factors.inverter import Averaged, part_of
from spa_gen.runtime.factors.listed import ListedBook
from spa_gen.runtime.factors.rule import Nodes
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

_NEGLIGIBLE = 1e-3
"""Of the tolerance, for each node."""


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
        loss = settled(total, exact, Query("stop_loss"), x)
        portion = abs(value) / abs(value).sum()
        excess = (x * (1 - p) + loss.value - value.sum()) * portion
        value, error = value + excess, error + abs(excess) + loss.error * portion
    return Answer(value / (1 - p), error / (1 - p), ~(error <= allowed_errors(value, rtol)))


def _tail_means(
    total: Averaged, exact: Exact, quantile: Answer, worst: float, rtol: float
) -> tuple[Array, Array]:
    """E[S_i over the worst outcomes], those past the quantile, and a part of any atom there."""
    inverter: Any = exact.inverter(total)
    if isinstance(inverter, ListedBook):
        return inverter.shares(quantile.value, worst)
    x = quantile.value + quantile.error
    goal = Goal(rtol / 4, np.log(min(worst, 1 - worst) * rtol / 4))
    tail, panels = inverter.averaged(Kind.ABOVE, x, goal)
    nodes = Nodes.of(total.factor, panels)
    values, weights = nodes.values.ravel(), np.exp(nodes.log_weights)
    at = np.zeros(values.size, int), values, np.repeat(x, values.size)
    own = Goal(rtol / 20, goal.floor - np.log(100) - nodes.log_densities.ravel())
    levels = np.clip(np.nan_to_num(inverter.given(Kind.ABOVE, *at, own).number), 0, 1)
    if (missing := worst - tail.number[0]) > 2 * rtol * worst:
        if quantile.error > 0:  # The atom is somewhere within the quantile's error.
            before = *at[:2], at[2] - 2 * quantile.error
            masses = np.nan_to_num(inverter.given(Kind.ABOVE, *before, own).number) - levels
        else:
            masses = np.nan_to_num(inverter.given(None, *at, own).number)
        levels += np.clip(missing / (weights.ravel() @ masses + 1e-300), 0, 1) * masses
    levels = np.minimum(levels, 1).reshape(weights.shape)
    value, error = np.zeros((2, total.marginals.rows))
    for panel in zip(nodes.values.T, weights.T, levels.T, strict=True):
        last_terms = np.zeros((len(nodes.last_terms), value.size))
        for line, (at_node, weight, level) in enumerate(zip(*panel, strict=True)):
            if weight * level > _NEGLIGIBLE * rtol * worst:
                book = part_of(total.sharing.given(at_node))
                found = _given(book, level, rtol, rtol * worst / weight)
                value, error = value + weight * found.value, error + weight * found.error
                last_terms += nodes.last_terms[:, line, None] * (weight * found.value)
        error += np.nan_to_num(abs(last_terms).sum(axis=0))
    return value, error + abs(value) * abs(worst - (weights * levels).sum()) / worst


def _given(book: Part, worst: float, rtol: float, allowed: float) -> Answer:
    """One book's means over its worst outcomes. A probability of `allowed` is the whole's error."""
    is_all = 1 - worst < _NEGLIGIBLE * allowed
    own = Exact(float(np.clip(allowed / (100 * worst), rtol / 2, 1e-3)))
    found = averaged_contributions(book, 0.0 if is_all else 1 - worst, own)
    return Answer(found.value * worst, found.error * worst)
