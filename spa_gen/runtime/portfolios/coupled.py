"""The total of lines under a copula: as a part, and as a scheme of scenarios."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import mul
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spa_gen.errors import MethodError
from spa_gen.progress import counted
from spa_gen.runtime.combining.expression import factor_names
from spa_gen.runtime.distributions.single import Distribution, plain_distribution
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import counted_apart
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Sum, scaled
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.portfolios.couplings import Coupling, Elliptical, Frame
from spa_gen.runtime.portfolios.given import AlongLine, Caps
from spa_gen.runtime.portfolios.replicas import Replicas, replicas_for
from spa_gen.runtime.portfolios.table import Reach, Table, table_of
from spa_gen.runtime.scenarios.engine import Stage
from spa_gen.runtime.scenarios.part import Sampled
from spa_gen.runtime.scenarios.scheme import Plan
from spa_gen.runtime.sensitivities.parameters import afresh

MOST_LINES = 100
_USUAL = Reach(-3.7, 5.2, 2e-4)
"""It serves quantiles and tail means up to 1 in 1,000, at the default tolerance."""
_FOR_DRAWS = Reach(-6.5, 7.5, 2e-5)
_MOST_KEPT_TABLES, _MOST_ON_REPLICAS = 6, 1 << 13
_COST_OF_A_LINE = 0.6


@dataclass(frozen=True, eq=False)
class Coupled(Sampled):
    lines: list[Any] = field()
    """Distributions with one row. One object may stand for several."""
    coupling: Coupling = field()
    scales: Array = field()
    """Of each line. Only independent ones may have a negative one."""

    @cached
    def _parts(self) -> tuple[Part, ...]:
        return tuple(map(scaled, (line._part for line in self.lines), self.scales))

    @property
    def inner_factors(self) -> set[str]:
        return {name for line in self.lines for name in factor_names(line._expression(0))}

    def _facts(self) -> Facts:
        facts = Sum(self._parts).facts
        if self.coupling.may_cancel and not facts.density.empty:  # U + (1 - U) is one atom.
            return facts._replace(atoms=Extent(*facts.support[:2]))
        return facts

    @cached
    def scheme(self) -> Lines:  # type: ignore[override]
        return Lines(self.lines, self.coupling, self.scales)

    @cached
    def bulk(self) -> tuple[Array, Array]:
        """The spread is the greatest that the lines could have."""
        centres, spreads = np.transpose([line._part.bulk for line in self.lines])
        return self.scales @ centres, abs(self.scales) @ spreads

    @cached
    def mean(self) -> Measured:  # type: ignore[override]
        means = (line._part.measured_cumulants(1)[0] for line in self.lines)
        return sum(map(mul, means, self.scales), Measured(0.0))


def independent_sum(terms: list[Any], scales: list[Array]) -> Coupled:
    """Of distributions and amounts, where one of those has no transform to be added by."""
    lines = [
        each if isinstance(each, Distribution) else plain_distribution(Point(each[()]))
        for each in terms
    ]
    if len(lines) > MOST_LINES:
        raise MethodError(
            f"Beside a total that comes from scenarios, a sum may have {MOST_LINES} terms. "
            "Add the others up first."
        )
    mentions = Counter(name for line in lines for name in factor_names(line._expression(0)))
    for name in sorted(name for name, count in mentions.items() if count > 1):
        raise MethodError(
            f"Beside a total that comes from scenarios, no two terms may share a factor, and two "
            f"have '{name}'. Add up those with it before any annual terms or copula, or rename it "
            "in one to make them independent."
        )
    return Coupled(lines, Elliptical(np.eye(len(lines)), np.inf), np.array(scales, float))


class Lines:
    """Each set of tables is made from new copies of the lines, and so owes nothing to the past."""

    def __init__(self, lines: list[Any], coupling: Coupling, scales: Array) -> None:
        self.lines, self.coupling, self.scales = lines, coupling, scales
        self._tables: dict[Reach, list[Table]] = {}
        self._mixes_tails = coupling.mixes_tails or bool(scales.min() < 0)
        self._usual = _USUAL._replace(first=-_USUAL.last) if self._mixes_tails else _USUAL
        self.caps_upper_tail = all(line._part.facts.tail_index[0] > 2 for line in lines)
        self.caps_upper_tail |= bool(scales.min() >= 0)
        self.draw_cost = _COST_OF_A_LINE * (len(lines) + 4) / 6

    def tables(self, reach: Reach) -> list[Table]:
        if (found := self._tables.get(reach)) is None:
            distinct = list({id(line): line for line in self.lines}.values())
            with counted_apart():
                made = {id(line): self._table(line, reach) for line in counted(distinct, "lines")}
            older = list(self._tables.items())[1 - _MOST_KEPT_TABLES :]
            found = [
                made[id(line)].times(c) for line, c in zip(self.lines, self.scales, strict=True)
            ]
            self._tables = dict([*older, (reach, found)])
        return found

    def _table(self, line: Any, reach: Reach) -> Any:
        level = self.coupling.level
        return replicas_for(line._part, reach, level) or table_of(afresh(line), reach, level)

    @cached
    def frame(self) -> Frame:
        levels = self.coupling.level(np.array([1.0, 3.0]))
        weights = np.array([np.ptp(each.at(levels)) for each in self.tables(self._usual)])
        return self.coupling.frame(weights / (weights.max() or 1) + 1e-3)

    @property
    def directions(self) -> Array:
        return self.frame.directions

    @cached
    def falling(self) -> Array:
        directions = -self.directions
        if getattr(self.coupling, "df", np.inf) < np.inf:
            directions[:, 1] *= -1  # A t copula's common scale widens both tails.
        return directions

    def _amounts(self, reach: Reach, scores: Array) -> Array:
        along = AlongLine(self.tables(reach), self.frame, 0.0, 0.0, None, scores[1:], None)
        return along.amounts(scores[0])

    def rough_totals(self, scores: Array) -> Array:
        return self._amounts(self._usual, scores).sum(axis=0)

    def totals(self, scores: Array, seed: int) -> Array:
        return self._amounts(_FOR_DRAWS, scores).sum(axis=0)

    @cached
    def _magnification(self) -> float:
        """Of the tables' errors. Where lines hedge each other, the total varies less than they."""
        if not self._mixes_tails:
            return 1.0
        scores = np.random.default_rng(0).standard_normal((self.directions.shape[1], 1024))
        amounts = self._amounts(self._usual, scores)
        ranges = np.ptp(np.quantile([*amounts, amounts.sum(axis=0)], [0.01, 0.99], axis=1), axis=0)
        return float(np.clip(np.linalg.norm(ranges[:-1]) / (1.5 * ranges[-1] + 1e-300), 1, 1e6))

    def plan(self, rtol: float, score: float, x: float) -> Plan:
        reach = self._reach_for(rtol / min(self._magnification, 10), score)
        steepness = (abs(score) + 1) * self._magnification
        tables, level = self.tables(reach), ndtr(-abs(score))
        own, other = (reach.last, -reach.first)[:: 1 if score > 0 else -1]
        # Past its reach a table still runs on, nearly right.
        bias = (
            steepness * max(each.error for each in tables) + (ndtr(-own) / level + ndtr(-other)) / 3
        )
        ends = self.coupling.level(np.array([reach.first, reach.last]))
        caps = Caps(self.lines, self.scales, np.transpose([t.at(ends) for t in tables]), rtol / 10)
        given: Callable[..., Any] = partial(AlongLine, tables, self.frame, score, rtol, caps)
        at_once = 1 << int(np.log2(max(8192 // len(tables), 64)))
        stage = Stage(given, _COST_OF_A_LINE * (len(tables) + 4), 64, at_once)
        if any(isinstance(each, Replicas) for each in tables):
            stage = stage._replace(most=_MOST_ON_REPLICAS)
        return Plan([stage], bias, sum(each.smear for each in tables))

    def _reach_for(self, rtol: float, score: float) -> Reach:
        """The usual one if that will do. Others come in steps, so that they can be used again."""
        own, other = -ndtri(rtol / 10 * np.array([ndtr(-abs(score)), 1])).clip(-30, 0)
        other = own if self._mixes_tails else other
        first, last = (-other, own) if score > 0 else (-own, other)
        tolerance, usual = rtol / 3 / (abs(score) + 1), self._usual
        if first >= usual.first and last <= usual.last and tolerance >= usual.tolerance:
            return usual
        finer = max(np.ceil(np.log(usual.tolerance / tolerance) / np.log(4)), 0)
        return Reach(np.floor(first), np.ceil(last), max(usual.tolerance / 4**finer, 1e-10))
