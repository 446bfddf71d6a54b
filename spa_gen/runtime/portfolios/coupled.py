"""The total of lines under a copula: as a part, and as a scheme of scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spa_gen.progress import counted
from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.effort import counted_apart
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator
from spa_gen.runtime.parts.combinators import Sum
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.split import Split
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import from_central_moments
from spa_gen.runtime.portfolios.couplings import Coupling, Frame
from spa_gen.runtime.portfolios.given import AlongLine, Caps
from spa_gen.runtime.portfolios.table import Reach, Table, table_of
from spa_gen.runtime.scenarios.engine import Stage
from spa_gen.runtime.scenarios.inverter import ByScenarios
from spa_gen.runtime.scenarios.outcomes import statistics_of
from spa_gen.runtime.scenarios.scheme import TOLERANCE, Plan
from spa_gen.runtime.sensitivities.parameters import afresh

_USUAL = Reach(-3.7, 5.2, 2e-4)
"""It serves quantiles and tail means up to 1 in 1,000, at the default tolerance."""
_FOR_DRAWS = Reach(-6.5, 7.5, 2e-5)
_MOST_KEPT_TABLES = 6
_COST_OF_A_LINE = 0.6


@dataclass(frozen=True, eq=False)
class Coupled(SelfSolving):
    lines: list[Any] = field()
    """Distributions with one row. One object may stand for several."""
    coupling: Coupling = field()

    rows, children, has_exact_mean = 0, (), True
    _log_masses = Split(0.0, 0.0, 0.0)
    """Only bounds."""

    def _facts(self) -> Facts:
        return Sum(tuple(line._part for line in self.lines)).facts

    def _structure(self, inherited: Structure) -> Structure:
        return Structure(TOLERANCE, has_transform=False, is_analytic=False)

    @cached
    def scheme(self) -> Lines:
        return Lines(self.lines, self.coupling)

    def inverter(self) -> Inverter:
        return ByScenarios(self, lambda part: part.scheme)

    @cached
    def bulk(self) -> tuple[Array, Array]:
        """The spread is the greatest that the lines could have."""
        centre, spread = np.sum([line._part.bulk for line in self.lines], axis=0)
        return centre, spread

    def draw(self, rng: Generator, copies: Array) -> Array:
        scheme, starts = self.scheme, range(0, copies.size, 1 << 14)
        shapes = ((scheme.directions.shape[1], min(copies.size - at, 1 << 14)) for at in starts)
        draws = [scheme.totals(rng.standard_normal(shape), 0) for shape in shapes]
        return np.concatenate([[], *draws]).reshape(copies.shape)

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        """The mean is exact. An infinite moment stands as 1, in units of the spread."""
        spread = self.bulk[1] or 1.0
        mean: Any = sum(line._part.measured_cumulants(1, 1 / spread)[0] for line in self.lines)
        central = kept(self, ("moments", order), partial(self._moments, order, mean.value * spread))
        series = from_central_moments(lambda k, _: mean if k == 1 else central[k - 2], order)
        cumulants = Series(series).derivatives()[1:]
        return [each * (unit * spread) ** n for n, each in enumerate(cumulants, 1)]

    def _moments(self, order: int, mean: float) -> list[Measured]:
        powers, index = np.arange(2, order + 1), min(self.facts.tail_index)
        if not (finite := powers[powers < index]).size:
            return [Measured(1.0)] * powers.size

        def statistic(totals: Array, weights: Array) -> Array:
            return ((totals - mean) / (self.bulk[1] or 1.0)) ** finite[:, None] @ weights

        def sizes(values: Array) -> Array:
            return np.maximum(abs(values), values[0] ** (finite / 2))

        values, errors = statistics_of(self.scheme, statistic, lambda v: 0.7 * TOLERANCE * sizes(v))
        # With no moment of twice the order, the scrambles' spread says nothing.
        errors += sizes(values) * np.where(
            2 * finite < index, 1e-4, np.maximum(0.01, 1e-9 ** (1 - finite / index))
        )
        return [*map(Measured, values, errors), *[Measured(1.0)] * (powers.size - finite.size)]


class Lines:
    """Each set of tables is made from new copies of the lines, and so owes nothing to the past."""

    caps_upper_tail = True

    def __init__(self, lines: list[Any], coupling: Coupling) -> None:
        self.lines, self.coupling, self._tables = lines, coupling, dict[Reach, list[Table]]()
        self._usual = _USUAL._replace(first=-_USUAL.last) if coupling.mixes_tails else _USUAL
        self.draw_cost = _COST_OF_A_LINE * (len(lines) + 4) / 6

    def tables(self, reach: Reach) -> list[Table]:
        if (found := self._tables.get(reach)) is None:
            distinct = list({id(line): line for line in self.lines}.values())
            with counted_apart():
                made = {
                    id(line): table_of(afresh(line), reach, self.coupling.level)
                    for line in counted(distinct, "lines")
                }
            older = list(self._tables.items())[1 - _MOST_KEPT_TABLES :]
            self._tables = dict([*older, (reach, found := [made[id(line)] for line in self.lines])])
        return found

    @cached
    def frame(self) -> Frame:
        levels = self.coupling.level(np.array([1.0, 3.0]))
        weights = np.array([np.ptp(each.at(levels)) for each in self.tables(self._usual)])
        return self.coupling.frame(weights / (weights.max() or 1) + 1e-3)

    @property
    def directions(self) -> Array:
        return self.frame.directions

    def _totals(self, reach: Reach, scores: Array) -> Array:
        along = AlongLine(self.tables(reach), self.frame, 0.0, 0.0, None, scores[1:], None)
        return along.amounts(scores[0]).sum(axis=0)

    def rough_totals(self, scores: Array) -> Array:
        return self._totals(self._usual, scores)

    def totals(self, scores: Array, seed: int) -> Array:
        return self._totals(_FOR_DRAWS, scores)

    def plan(self, rtol: float, score: float) -> Plan:
        reach, steepness = self._reach_for(rtol, score), abs(score) + 1
        tables, level = self.tables(reach), ndtr(-abs(score))
        own, other = (reach.last, -reach.first)[:: 1 if score > 0 else -1]
        # Past its reach a table still runs on, nearly right.
        bias = (
            steepness * max(each.error for each in tables) + (ndtr(-own) / level + ndtr(-other)) / 3
        )
        top = self.coupling.level(np.float64(reach.last))
        caps = Caps(self.lines, [each.at(top) for each in tables])
        given: Callable[..., Any] = partial(AlongLine, tables, self.frame, score, rtol, caps)
        at_once = 1 << int(np.log2(max(8192 // len(tables), 64)))
        stage = Stage(given, _COST_OF_A_LINE * (len(tables) + 4), 64, at_once)
        return Plan([stage], bias, sum(each.smear for each in tables))

    def _reach_for(self, rtol: float, score: float) -> Reach:
        """The usual one if that will do. Others come in steps, so that they can be used again."""
        own, other = -ndtri(rtol / 10 * np.array([ndtr(-abs(score)), 1])).clip(-30, 0)
        other = own if self.coupling.mixes_tails else other
        first, last = (-other, own) if score > 0 else (-own, other)
        tolerance, usual = rtol / 3 / (abs(score) + 1), self._usual
        if first >= usual.first and last <= usual.last and tolerance >= usual.tolerance:
            return usual
        finer = max(np.ceil(np.log(usual.tolerance / tolerance) / np.log(4)), 0)
        return Reach(np.floor(first), np.ceil(last), max(usual.tolerance / 4**finer, 1e-10))
