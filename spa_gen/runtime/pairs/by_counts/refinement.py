"""Taking more terms, or a finer quadrature, until the series meets its goal.

The sum has three errors, each with its own control. Terms lighter than exp(-depth) are never
listed. Nodes that are a `window` below the largest, in logs, are bounded and not evaluated. And the
quadrature has a `level`. Each round raises the controls whose errors are too large.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import UNDERFLOW, ZERO, Estimate, Goal
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.pairs.by_counts.summation import Summation
from spa_gen.runtime.pairs.by_counts.totals import log_size
from spa_gen.runtime.pairs.functionals import MASS, Functional, Question, functional_of, log_bound
from spa_gen.runtime.pairs.parts import X, Y, marginal
from spa_gen.runtime.parts.base import Part

FINEST_LEVEL, _MOST_ROUNDS = 4, 10
"""Work limits. The finest level has about 1500 nodes in each panel."""
_LOG_DROPPED = 11.0
"""All the terms left out are taken to weigh as much as exp(11), or 60,000, at the cut. That is a
margin, of the order of the most terms that can be listed."""


class Effort(NamedTuple):
    """For each point, the arguments of a `Summation` and of its `total`."""

    depth: Array
    window: Array
    level: Array

    @classmethod
    def first(cls, pair: Part, question: Question, rtol: float) -> Effort:
        """Enough for all but the tails of Y. Each 3 is a margin, a factor of 20."""
        rarity = _log_size(pair, X, question.of_x, question.x) - question.log_margin
        window = _LOG_DROPPED + 3 - np.log(rtol)
        return cls(np.maximum(rarity, 0) + window + 3, filled(window, rarity), filled(1, rarity))


def by_counts(pair: Part, question: Question, goal: Goal) -> Estimate:
    size = _log_size(pair, X, question.of_x, question.x) + _LOG_DROPPED
    size = size + _log_size(pair, Y, question.of_y, question.y)
    result, rows = Estimate.unknown(size.size), np.arange(size.size)
    effort = Effort.first(pair, question, goal.rtol)
    for _ in range(_MOST_ROUNDS):
        here, own_goal = pick(question, rows), pick(goal, rows)
        try:
            found, wanted = _one_round(pair, here, own_goal, effort, size[rows])
        except TooManyTerms:
            break
        result.improve(rows, found)
        going = np.greater(wanted, effort).any(axis=0) & ~own_goal.met(found)
        if not going.any():
            break
        rows, effort = rows[going], pick(wanted, going)
    return result


def _one_round(
    pair: Part, question: Question, goal: Goal, effort: Effort, size: Array
) -> tuple[Estimate, Effort]:
    """The sums with their errors, and the effort that those errors call for."""
    summation = Summation(pair, effort.depth.max(), int(effort.level.max()), goal.rtol)
    found, left_out, roughness = parts = [ZERO.like(size) for _ in range(3)]
    for rows in summation.chunks(question):
        totals = summation.total(pick(question, rows), effort.window[rows])
        for whole, total in zip(parts, totals, strict=True):
            whole.put(rows, total)

    reached = summation.terms.depth
    allowed = np.fmax(log_bound(found) + np.log(goal.rtol / 4), goal.floor)
    needed, empty = size - allowed, log_bound(found) == -np.inf
    if empty.any():
        needed[empty] = np.minimum(needed[empty], _depth_of_zero(pair, pick(question, empty)))
    deeper = Estimate(size - reached, 0.0, 1.0).unless(empty & (needed <= reached), ZERO)
    excess, finer = log_bound(left_out) - allowed, min(summation.level + 1, FINEST_LEVEL)
    # The 1 and the 5 overshoot, to save a round. The 4 and the 400 limit one round's extra work.
    wanted = Effort(
        np.where(needed > reached, np.minimum(needed + 1, 4 * reached + 400), effort.depth),
        effort.window + np.where(excess > 0, excess + 5, 0),
        np.where(log_bound(roughness) > allowed, finer, effort.level),
    )
    return found.plus(deeper).plus(left_out).plus(roughness), wanted


def _log_size(pair: Part, axis: int, functional: Functional | None, x: Array) -> Array:
    part = marginal(pair, axis)
    return log_size(functional, x, part.facts.support, *part.bulk)


def _depth_of_zero(pair: Part, question: Question) -> Array:
    """How deep the terms must all be zero for the sum to be so: far past each part's own weight."""
    of_y, rough = question.of_y or MASS, Goal(1e-3, -np.inf, True)  # Only its size matters.
    alone = functional_of(inverter_of(marginal(pair, Y)), of_y, question.y, rough)
    log_alone = np.nan_to_num(log_bound(alone), neginf=0, posinf=0)
    return -UNDERFLOW - np.minimum(question.log_margin, 0) - np.minimum(log_alone, 0)
