"""Adding up the terms. All have the same sign, so the sum keeps its digits in any tail.

Each addend is a term's weight times one value each of A, Z and B, and those take inversions. So
every addend is first bounded cheaply, by Chernoff's bound, and only those that could matter are
worked out. The bounds on the others go into the error.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.pairs.by_counts.nodes import MOST_NODES, Cells, Nodes, nodes_of
from spa_gen.runtime.pairs.by_counts.terms import COUNT_ERROR, PairTerms, terms_of
from spa_gen.runtime.pairs.by_counts.totals import Totals
from spa_gen.runtime.pairs.functionals import Functional, Question, product, sums
from spa_gen.runtime.parts.base import Part


class Weighted(NamedTuple):
    """Nodes, each with the product of its term's weight and the functionals there."""

    nodes: Nodes
    weight: Estimate


class Summation:
    """The series for a pair with one row, to a depth and with a level of quadrature."""

    def __init__(self, pair: Part, depth: float, level: int, rtol: float) -> None:
        # Three factors and the truncations share the tolerance, so each gets an eighth.
        self.pair, self.level, self.rtol = pair, level, rtol / 8
        self.terms: PairTerms = terms_of(pair, depth)

    def chunks(self, question: Question) -> list[slice]:
        """Runs of points with an eighth of the most nodes, as `cost` is only an estimate."""
        return row_chunks(question.x.size, self.cost(question), MOST_NODES // 8)

    def cost(self, question: Question) -> int:
        """About how many nodes one point takes."""
        heaviest = np.argsort(question.x)[-1:]
        return sum(nodes.point.size for nodes in self._nodes(pick(question, heaviest)))

    def _nodes(self, question: Question) -> Iterator[Nodes]:
        point, term = np.indices((question.x.size, self.terms.log_weight.size)).reshape(2, -1)
        y = np.zeros(point.size) if question.y is None else question.y[point]
        cells = Cells(point, term, question.x[point], y)
        return nodes_of(self.terms, cells, question.of_x, question.of_y, self.level)

    def _factors(self, nodes: Nodes) -> list[tuple[Totals, Functional, Array]]:
        """Those of A, Z and B that something is asked of: what, and where."""
        totals = self.terms.first, self.terms.shared, self.terms.second
        points = nodes.first, nodes.shared, nodes.second
        factors = zip(totals, nodes.functionals, points, strict=True)
        return [(each, functional, at) for each, functional, at in factors if functional]

    def possible_nodes(self, question: Question) -> Iterator[Nodes]:
        """The groups of nodes, less those at which A, Z or B plainly gives zero."""
        for nodes in self._nodes(question):
            possible = np.ones(nodes.point.size, bool)
            for totals, functional, at in self._factors(nodes):
                possible &= totals.allows(functional, nodes.term, at)
            if possible.any():
                yield pick(nodes, possible)

    def addends(self, question: Question, window: Array) -> tuple[list[Weighted], Estimate]:
        """The nodes whose bound is within `window` of their point's highest, in logs.

        Also returns, as an error, the bound on the sum of the others.
        """
        groups, size = list(self.possible_nodes(question)), question.x.size
        bounds = [self._log_bounds(nodes) for nodes in groups]
        highest, kept, left_out = np.full(size, -np.inf), [], ZERO.like(question.x)
        for nodes, bound in zip(groups, bounds, strict=True):
            np.maximum.at(highest, nodes.point, bound.sum(axis=0))
        for nodes, bound in zip(groups, bounds, strict=True):
            spare = bound.sum(axis=0) - (highest - window)[nodes.point]
            light = spare < 0
            lost = Estimate(bound.sum(axis=0), 0.0, 1.0 * light).like(light)
            left_out = left_out.plus(sums(lost, nodes.point, size))
            if not light.all():
                kept.append(self._weighted(*pick((nodes, bound - spare), ~light)))
        return kept, left_out

    def _log_weight(self, nodes: Nodes) -> Array:
        return self.terms.log_weight[nodes.term] + np.log(nodes.width)

    def _log_bounds(self, nodes: Nodes) -> Array:
        """Down the first axis: each factor's bound, and then the node's own weight."""
        bounds = []
        for totals, functional, at in self._factors(nodes):
            if functional is Kind.LIMITED:
                at = abs(at) + abs(nodes.shared)
            bounds.append(totals.log_bound(functional, nodes.term, at))
        return np.array([*bounds, self._log_weight(nodes)])

    def _weighted(self, nodes: Nodes, floors: Array) -> Weighted:
        """An error in a factor that is below its floor is too small to matter."""
        weight = Estimate(self._log_weight(nodes), 1.0, COUNT_ERROR)
        for (totals, functional, at), floor in zip(self._factors(nodes), floors, strict=False):
            factor = totals.at(functional, nodes.term, at, Goal(self.rtol, floor))
            if functional is Kind.LIMITED:
                factor = factor.plus(Estimate.of(nodes.shared))
            weight = product(weight, factor)
        return Weighted(nodes, weight)

    def total(self, question: Question, window: Array) -> tuple[Estimate, Estimate, Estimate]:
        """The sum at each point, and the errors from the window and from the quadrature."""
        groups, left_out = self.addends(question, window)
        result, roughness = ZERO.like(question.x), ZERO.like(question.x)
        for found in groups:
            result = result.plus(sums(found.weight, found.nodes.point, question.x.size))
            roughness = roughness.plus(self.quadrature_error(found, question.x.size))
        return result, left_out, roughness

    def quadrature_error(self, found: Weighted, size: int) -> Estimate:
        """From each panel's change when half its nodes are dropped, and its outermost addends."""
        nodes, addends = found
        if nodes.panel is None:
            return ZERO
        _, firsts, panel = np.unique(nodes.panel, return_index=True, return_inverse=True)
        fields = Estimate(addends.scale, addends.value * nodes.parity, abs(addends.value))
        outermost = abs(addends.value) * (nodes.parity == 0)
        scale, change, whole, cut_off = sums(fields._replace(slack=outermost), panel, firsts.size)
        error = abs(change)
        # Halving the step nearly doubles the digits. As a margin, count on half as many again.
        if self._is_smooth:
            error = error * np.fmin(1, 10 * np.sqrt(error / whole))
        return sums(Estimate(scale, 0 * error, error + cut_off, 0.0), nodes.point[firsts], size)

    @property
    def _is_smooth(self) -> bool:
        """Whether every kink is known, and so is the end of a panel."""
        steps = (each.facts.atoms.union(each.facts.density).step for each in self.terms[1:4])
        return self.pair.structure.is_analytic and not any(np.isnan(step).any() for step in steps)
