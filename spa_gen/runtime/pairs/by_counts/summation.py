"""Adding up the terms. All have the same sign, so the sum keeps its digits in any tail."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import Array, pick, row_chunks
from spa_gen.runtime.exact.estimate import UNDERFLOW, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.exact.laws import law_of
from spa_gen.runtime.exact.terms import TooManyTerms
from spa_gen.runtime.pairs.by_counts.nodes import MOST_NODES, Cells, Nodes, nodes_of
from spa_gen.runtime.pairs.by_counts.terms import COUNT_ERROR, PairTerms, Totals, terms_of
from spa_gen.runtime.pairs.functionals import (
    MASS,
    Functional,
    Question,
    functional_of,
    log_bound,
    product,
    sums,
)
from spa_gen.runtime.pairs.parts import X, Y, is_dependent, marginal
from spa_gen.runtime.parts.base import Part

FINEST_LEVEL = 4
_LOG_DROPPED = 7.0
"""The log of how many terms at the cut would weigh as much as all that are left out."""
_MOST_ROUNDS = 10


class Weighted(NamedTuple):
    """Nodes, each with the weight of its term, its value of Z and its value of A."""

    nodes: Nodes
    weight: Estimate


class Summation:
    """The series for a pair with one row, to a depth and with a level of quadrature."""

    def __init__(self, pair: Part, depth: float, level: int, rtol: float) -> None:
        self.pair, self.level, self.rtol = pair, level, rtol / 8
        self.terms: PairTerms = terms_of(pair, depth)

    def chunks(self, question: Question) -> list[slice]:
        return row_chunks(question.x.size, self.cost(question), MOST_NODES // 8)

    def cost(self, question: Question) -> int:
        """About how many nodes one point takes."""
        heaviest = np.argsort(question.x)[-1:]
        groups = self._nodes(pick(question, heaviest))
        return sum(nodes.point.size for nodes in groups)

    def _nodes(self, question: Question) -> Iterator[Nodes]:
        point, term = np.indices((question.x.size, self.terms.log_weight.size)).reshape(2, -1)
        y = np.zeros(point.size) if question.y is None else question.y[point]
        cells = Cells(point, term, question.x[point], y)
        return nodes_of(self.terms, cells, question.of_x, question.of_y, self.level)

    def possible_nodes(self, question: Question) -> Iterator[Nodes]:
        """The groups of nodes, less those at which A, Z or B plainly gives zero."""
        for nodes in self._nodes(question):
            of_first, of_shared, of_second = nodes.functionals
            possible = self.terms.first.allows(of_first, nodes.term, nodes.first)
            possible &= self.terms.shared.allows(of_shared, nodes.term, nodes.shared)
            if question.of_y:
                possible &= self.terms.second.allows(of_second, nodes.term, nodes.second)
            if possible.any():
                yield pick(nodes, possible)

    def weighted_nodes(self, question: Question, log_cut: Array) -> Iterator[Weighted]:
        """The nodes that weigh more than exp(`log_cut`), which has a value for each point."""
        for nodes in self.possible_nodes(question):
            log_weight = self.terms.log_weight[nodes.term] + np.log(nodes.width)
            found = Weighted(nodes, Estimate(log_weight, 1.0, COUNT_ERROR).like(log_weight))
            found = self._times(found, self.terms.shared, 1, log_cut)
            found = self._times(found, self.terms.first, 0, log_cut)
            found = pick(found, log_bound(found.weight) >= log_cut[found.nodes.point])
            if found.nodes.point.size:
                yield found

    def _times(self, found: Weighted, totals: Totals, index: int, log_cut: Array) -> Weighted:
        nodes, weight = found
        at = (nodes.first, nodes.shared, nodes.second)[index]
        goal = Goal(self.rtol, log_cut[nodes.point] - log_bound(weight))
        factor = totals.at(nodes.functionals[index], nodes.term, at, goal)
        if nodes.functionals[index] is Kind.LIMITED:
            factor = factor.plus(Estimate.of(nodes.shared))
        return Weighted(nodes, product(weight, factor))

    def total(self, question: Question, log_cut: Array) -> tuple[Estimate, Array]:
        """The sum at each point, and the log of the quadrature's share of its error."""
        result, roughness = ZERO.like(question.x), np.full(question.x.size, -np.inf)
        for found in self.weighted_nodes(question, log_cut):
            found = self._times(found, self.terms.second, 2, log_cut)
            doubt = self.quadrature_error(found, question.x.size)
            result = result.plus(sums(found.weight, found.nodes.point, question.x.size))
            result, roughness = result.plus(doubt), np.logaddexp(roughness, log_bound(doubt))
        return result, roughness

    def quadrature_error(self, found: Weighted, size: int) -> Estimate:
        nodes, addends = found
        if nodes.panel is None:
            return ZERO
        _, firsts, panel = np.unique(nodes.panel, return_index=True, return_inverse=True)
        fields = Estimate(addends.scale, addends.value * nodes.parity, abs(addends.value))
        outermost = abs(addends.value) * (nodes.parity == 0)
        scale, change, whole, cut_off = sums(fields._replace(slack=outermost), panel, firsts.size)
        error = abs(change)
        if self._is_smooth:  # Then each halving of the step nearly doubles the digits.
            error = error * np.fmin(1, 10 * np.sqrt(error / whole))
        return sums(Estimate(scale, 0 * error, error + cut_off, 0.0), nodes.point[firsts], size)

    @property
    def _is_smooth(self) -> bool:
        """Whether every kink is known, and so is the end of a panel."""
        steps = (each.facts.atoms.union(each.facts.density).step for each in self.terms[1:4])
        return self.pair.noise == 0 and not any(np.isnan(step).any() for step in steps)


def log_size(part: Part, functional: Functional | None, x: Array) -> Array:
    """The log of about the most that the functional can be for one term."""
    centre, spread = part.bulk
    if functional is Kind.DENSITY:
        to_edge = np.minimum(x - part.facts.support.low, part.facts.support.high - x)
        return -np.log(np.where(to_edge > 0, np.fmin(to_edge, spread / 100), spread / 100))
    if functional in (Kind.EXCESS, Kind.LIMITED):
        return np.log(abs(x) + abs(centre) + 100 * spread)
    return np.zeros(x.size)


def by_counts(pair: Part, question: Question, goal: Goal) -> Estimate:
    """Goes deeper, or refines the quadrature, at the points that have not met the goal."""
    size_x = log_size(marginal(pair, X), question.of_x, question.x)
    size = size_x + log_size(marginal(pair, Y), question.of_y, question.y) + _LOG_DROPPED
    result, rows, level = Estimate.unknown(size.size), np.arange(size.size), 0
    depth = first_depth(pair, question, goal)
    for attempt in range(_MOST_ROUNDS):
        here, own_goal = pick(question, rows), pick(goal, rows)
        try:
            found, roughness, reached = _one_round(pair, here, depth, level, goal.rtol, attempt)
        except TooManyTerms:
            break
        allowed = np.fmax(log_bound(found) + np.log(goal.rtol / 4), own_goal.floor)
        needed = size[rows] - allowed
        if (empty := np.flatnonzero(log_bound(found) == -np.inf)).size:
            needed[empty] = np.minimum(needed[empty], _depth_of_zero(pair, pick(here, empty)))
        shallow = needed > reached
        dropped = Estimate(size[rows] - reached, 0.0, 1.0)
        found = found.plus(dropped.unless(~shallow & (log_bound(found) == -np.inf), ZERO))
        result.improve(rows, found)
        rough = (roughness > allowed) & (level < FINEST_LEVEL)
        going = (shallow | rough) & ~own_goal.met(found)
        if not going.any():
            break
        rows, depth = rows[going], np.clip(needed, reached, 4 * reached + 400)[going]
        level += rough[going].any()
    return result


def first_depth(pair: Part, question: Question, goal: Goal) -> Array:
    """A depth that serves all but the tails of Y."""
    size_x = log_size(marginal(pair, X), question.of_x, question.x)
    return np.maximum(size_x - question.log_margin, 0) + _LOG_DROPPED + 6 - np.log(goal.rtol)


def _one_round(
    pair: Part, question: Question, depth: Array, level: int, rtol: float, attempt: int
) -> tuple[Estimate, Array, Array]:
    """The sums, their roughness, and the depth that each has reached."""
    summation = Summation(pair, depth.max(), level, rtol)
    reached = np.minimum(depth + 5, summation.terms.depth)
    log_cut = log_size(marginal(pair, X), question.of_x, question.x) - reached
    if attempt and not is_dependent(pair):  # A light term may be the only one that Y allows.
        log_cut = log_cut - 1e6
    found, roughness = ZERO.like(depth), np.empty(depth.size)
    for rows in summation.chunks(question):
        total, roughness[rows] = summation.total(pick(question, rows), log_cut[rows])
        found.put(rows, total)
    return found, roughness, reached


def _depth_of_zero(pair: Part, question: Question) -> Array:
    """How deep the terms must all be zero for the sum to be so: far past each part's own weight."""
    of_y = question.of_y or MASS
    alone = functional_of(law_of(marginal(pair, Y)), of_y, question.y, Goal(1e-3, -np.inf, True))
    log_alone = np.nan_to_num(log_bound(alone), neginf=0, posinf=0)
    return -UNDERFLOW - np.minimum(question.log_margin, 0) - np.minimum(log_alone, 0)
