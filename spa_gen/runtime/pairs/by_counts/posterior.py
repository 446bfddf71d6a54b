"""What the value of X says of the terms: enough for the moments, range and draws of Y.

By Bayes' rule, a term's probability given X = x is its weight times its likelihood of x, scaled to
add up to 1. Y given X is then a mixture of simple totals, with those probabilities.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import UNDERFLOW
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.elementary import exp, log
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.pairs.by_counts.refinement import FINEST_LEVEL, Effort
from spa_gen.runtime.pairs.by_counts.summation import Summation, Weighted
from spa_gen.runtime.pairs.by_counts.totals import Totals
from spa_gen.runtime.pairs.functionals import Question, log_bound
from spa_gen.runtime.pairs.parts import Y, marginal
from spa_gen.runtime.parts.base import Generator, Part

_EXTRA_DEPTH = 25.0
"""In logs. Moments weight the far terms more than a probability does. A margin found by trial."""
_FAR_DEPTH = 250.0
"""The extra depth, in logs, for a look at very light terms. Found by trial."""
_RTOL_FOR_LIMITS = 1e-7
"""A pair's default tolerance. It sets only the depth at which the search for the ends starts."""


class Posterior(NamedTuple):
    """At each of some values of X, Y is a mixture: `shared` plus the `second` total of a term.

    `width` is 0 on an atom of Z. `error` is relative, and has a value for each point.
    """

    second: Totals
    point: Array
    term: Array
    shared: Array
    width: Array
    probability: Array
    error: Array

    def _average(self, values: Array) -> Array:
        return np.bincount(self.point, self.probability * values, self.error.size)

    def cumulants(self, order: int, unit: Array) -> list[Array]:
        """Taken about the mean, so that a narrow distribution far from 0 keeps its digits."""
        unit, totals = filled(unit, self.error), self.second.take(self.term)
        mean = self._average(totals.cumulants(1)[0] + self.shared)
        step = Series.variable(np.float64(0), order, unit[self.point])
        moments = exp(totals.cgf(step) + step * (self.shared - mean[self.point]))
        return [mean * unit, *log(moments.map(self._average)).derivatives()[2:]]

    def draws(self, rng: Generator, points: Array) -> Array:
        """One draw for each of the points."""
        order = np.argsort(self.point, kind="stable")
        # Each point's probabilities add up to 1, so point i owns the stretch from i to i + 1.
        ends = np.cumsum(self.probability[order])
        chosen = np.searchsorted(ends, points + rng.random(points.size), "right")
        own = (np.searchsorted(self.point[order], points, side) for side in ("left", "right"))
        chosen = order[np.clip(chosen, next(own), next(own) - 1)]
        shared = self.shared[chosen] + self.width[chosen] * (rng.random(points.size) - 0.5)
        return shared + self.second.take(self.term[chosen]).draw(rng, np.ones(points.size))


def posteriors(
    pair: Part, question: Question, rtol: float, least_level: int = 1
) -> Iterator[tuple[slice, Posterior]]:
    """For a few of the points at a time. Raises `TooManyTerms`."""
    effort = Effort.first(pair, question, rtol)
    depth, window = effort.depth.max() + _EXTRA_DEPTH, effort.window.max() + _EXTRA_DEPTH
    for rows in Summation(pair, depth, least_level + 1, rtol).chunks(question):
        here = pick(question, rows)
        for level in range(least_level, FINEST_LEVEL + 1):
            found = _posterior(Summation(pair, depth, level, rtol / 10), here, window)
            if np.all(found.error < rtol / 10) or not found.width.any():
                break
        if found.probability.max() > 1 - 1e-9:  # Then the lightest terms may hold all the spread.
            with suppress(TooManyTerms):
                summation = Summation(pair, depth + _FAR_DEPTH, level, rtol / 10)
                found = _posterior(summation, here, window + _FAR_DEPTH)
        yield rows, found


def _posterior(summation: Summation, question: Question, window: float) -> Posterior:
    size, log_margin = question.x.size, question.log_margin
    groups, left_out = summation.addends(question, window)
    if not groups:
        raise TooManyTerms
    columns = zip(*(_columns(group, log_margin) for group in groups), strict=True)
    point, term, shared, width, weight, doubt = map(np.concatenate, columns)
    whole, error = np.bincount(point, weight, size), np.bincount(point, doubt, size)
    for lost in (left_out, *(summation.quadrature_error(group, size) for group in groups)):
        error += np.exp(log_bound(lost) - log_margin)
    second = summation.terms.second
    return Posterior(second, point, term, shared, width, weight / whole[point], error / whole)


def _columns(group: Weighted, log_margin: Array) -> tuple[Array, ...]:
    nodes, weight = group
    weight = weight._replace(scale=weight.scale - log_margin[nodes.point])
    width = filled(0.0 if nodes.panel is None else nodes.width, nodes.shared)
    share = np.maximum(weight.number, 0)
    return nodes.point, nodes.term, nodes.shared, width, share, weight.uncertainty


def limits(pair: Part, question: Question) -> Array:
    """Down the first axis: Y's least and greatest values, and its two tail indices.

    An end that moves when more terms are taken is not known, and is left as the marginal's.
    """
    depth = Effort.first(pair, question, _RTOL_FOR_LIMITS).depth.max()
    try:
        shallow, deep = (_limits(pair, question, depth + more) for more in (_FAR_DEPTH, -UNDERFLOW))
    except TooManyTerms:
        shallow, deep = (_limits(pair, question, depth * factor) for factor in (1.0, 2.0))
    support = marginal(pair, Y).facts.support
    known = (shallow == deep) & (deep[0] <= deep[1])
    deep[:2] = np.where(known[:2], deep[:2], [[support.low], [support.high]])
    return deep


def _limits(pair: Part, question: Question, depth: float) -> Array:
    summation = Summation(pair, depth, 0, _RTOL_FOR_LIMITS)
    least = np.full((4, question.x.size), np.inf)
    for rows in summation.chunks(question):
        for nodes in summation.possible_nodes(pick(question, rows)):
            facts = pick(summation.terms.second.facts, nodes.term)
            shared = summation.terms.shared.snapped(nodes.term, nodes.shared, abs(nodes.first))
            low, high = facts.support.low + shared, facts.support.high + shared
            for whole, values in zip(least, (low, -high, *facts.tail_index), strict=True):
                np.minimum.at(whole[rows], nodes.point, values)
    return least * [[1], [-1], [1], [1]]
