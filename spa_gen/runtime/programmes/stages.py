"""The amounts of a programme on one gross total, each by an exact route where it has one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.combining.expression import Added, Expression, Paid, Plain, factor_names
from spa_gen.runtime.combining.parts import part_for
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import added, scaled
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.programmes.claims import total_of, under
from spa_gen.runtime.programmes.gross import Gross
from spa_gen.runtime.programmes.maps import Map
from spa_gen.runtime.programmes.tower import Amount, Tower
from spa_gen.runtime.programmes.treaties import ExcessOfLoss, QuotaShare
from spa_gen.runtime.programmes.years import Years
from spa_gen.runtime.scenarios.part import Sampled
from spa_gen.runtime.scenarios.scheme import TOLERANCE

_WHOLE = Map.line(1)


def mapped(total: Expression, terms: Map) -> Expression:
    if not terms.is_linear:
        return Paid(total, terms.bands)
    if not (slope := terms.slopes[0]):
        return Plain(Point(0.0))
    return total if slope == 1 else Added((total,), (slope,))


def _in_turn(treaties: dict[str, Any]) -> tuple[dict[str, Map], Map]:
    """What each takes of a total, and what they all leave."""
    taken, left = {}, _WHOLE
    for name, each in treaties.items():
        subject = left if isinstance(each, QuotaShare) else left.layer(each.deductible, each.limit)
        taken[name] = subject.times(each.share)
        left = left.plus(taken[name], -1)
    return taken, left


def _annual_terms(layer: ExcessOfLoss) -> Map:
    """On the year's total to the layer, which is never negative."""
    if not layer._has_annual_terms:
        return Map.line(layer.share)
    return _WHOLE.layer(layer.annual_deductible, layer.annual_limit).times(layer.share)


class Stages:
    """`claims` gives the gross total's, which only a tower needs."""

    def __init__(
        self, gross: Expression, claims: Callable[[], Gross], stages: list[dict[str, Any]]
    ) -> None:
        before, self.layers, self.later = stages
        self.gross, self.claims = gross, claims
        self.before, left = _in_turn(before)
        self.tower = Tower(left.slopes[0], list(self.layers.values()))
        self.after, self.left = _in_turn(self.later)

    def _of_claims(self, terms: Map) -> Expression:
        if terms.is_linear:
            return mapped(self.gross, terms)
        key = "claims", tuple(terms.cuts), tuple(terms.slopes)
        return kept(self, key, lambda: total_of(self.claims().terms, under(terms)))

    def reaching(self, layer: ExcessOfLoss) -> Expression:
        """The year's total to a layer, before its annual terms and its share."""
        return self._of_claims(self.tower.reaching(layer))

    def _paid_by(self, layer: ExcessOfLoss) -> Expression:
        return mapped(self.reaching(layer), _annual_terms(layer))

    def treaty(self, name: str) -> Expression:
        if name in self.before:
            return mapped(self.gross, self.before[name])
        if name in self.layers:
            return self._paid_by(self.layers[name])
        mean = (
            partial(self._mean_of_share, name) if isinstance(self.later[name], QuotaShare) else None
        )
        return kept(self, ("treaty", name), lambda: self._of_net(self.after[name], mean))

    def treaty_for_table(self, name: str) -> Expression:
        """Its amounts need only the digits that count in the gross mean."""
        found = self.treaty(name)
        if not (isinstance(found, Plain) and isinstance(part := found.part, ByYears)):
            return found
        whole = np.nan_to_num(abs(_mean(part_for(self.gross)).value), posinf=0)
        return Plain(replace(part, enough=0.7 * TOLERANCE * whole))

    def net(self) -> Expression:
        return self._of_net(self.left, self._mean_left)

    def ceded(self) -> Expression:
        tower, taken = self.tower, _WHOLE.plus(self.left, -1)
        if not tower.layers:
            return mapped(self.gross, _WHOLE.plus(self.left.after(tower.kept), -1))
        if not tower.has_annual_terms and self.left.is_linear:
            return self._of_claims(_WHOLE.plus(tower.outside, -self.left.slopes[0]))
        if tower.kept == 1 and len(tower.layers) == 1 and not taken.slopes.any():
            return self._paid_by(tower.layers[0])
        amount = Amount(round(1 - tower.kept, 14), 1.0, taken)
        return Plain(ByYears(self, amount, self._mean_ceded))

    def _of_net(self, terms: Map, mean: Callable[[], Measured] | None) -> Expression:
        if not self.tower.has_annual_terms or not terms.slopes.any():
            return mapped(self._of_claims(self.tower.outside), terms)
        return Plain(ByYears(self, Amount(0.0, 0.0, terms), mean))

    @cached
    def _apart(self) -> tuple[list[Part], list[Part]]:
        """Exact totals that add up to what the layers pay, and to what they leave."""
        left = [self._of_claims(self.tower.outside)]
        for layer in self.tower.layers:
            terms = Map.line(layer.share).plus(_annual_terms(layer), -1)
            left.append(mapped(self.reaching(layer), terms))
        paid = map(self._paid_by, self.tower.layers)
        return list(map(part_for, paid)), list(map(part_for, left))

    def stand_in(self, amount: Amount) -> Part:
        """With its pieces independent. All rise together, so it has the amount's own support."""
        paid, left = self._apart
        pieces = [scaled(part_for(self.gross), amount.of_gross)] if amount.of_gross else []
        pieces += paid if amount.of_layers else []
        return added([*pieces, part_for(mapped(Plain(added(left)), amount.of_net))])

    def mean_of_treaty(self, name: str, whole: float) -> Measured:
        """Where it takes scenarios, it needs only the digits that count in this `whole`."""
        part = kept(self, ("part", name), lambda: part_for(self.treaty(name)))
        if isinstance(part, ByYears) and not part.known_mean:
            return part.sampled_mean(TOLERANCE * abs(whole) / 2 / len(self.later))
        return _mean(part)

    def _mean_of_share(self, name: str) -> Measured:
        return self._mean_left(name) * self.later[name].share

    def _mean_left(self, until: str | None = None) -> Measured:
        """Of the net, or of what comes to that treaty."""
        mean = sum(map(_mean, self._apart[1]), Measured(0.0))
        for name, treaty in self.later.items():
            if name == until:
                break
            if isinstance(treaty, QuotaShare):
                mean = mean * (1 - treaty.share)
            else:
                mean = mean - self.mean_of_treaty(name, mean.value)
        return mean

    def _mean_ceded(self) -> Measured:
        means = [*map(_mean, self._apart[0]), *(self.mean_of_treaty(k, 0) for k in self.before)]
        for name in sorted(self.later, key=lambda k: not isinstance(self.later[k], QuotaShare)):
            means.append(self.mean_of_treaty(name, sum(each.value for each in means)))
        return sum(means, Measured(0.0))


def _mean(part: Part) -> Measured:
    return kept(part, "mean", lambda: part.measured_cumulants(1)[0])


@dataclass(frozen=True, eq=False)
class ByYears(Sampled):
    """An amount that depends on several totals of the same claims."""

    stages: Stages = field()
    amount: Amount = field()
    known_mean: Callable[[], Measured] | None = field()
    enough: float = 0.0

    @property
    def has_exact_mean(self) -> bool:  # type: ignore[override]
        return self.amount.of_net.is_linear and self._adds_up

    @cached
    def _adds_up(self) -> bool:
        """Whether its mean follows from its pieces'. A cover may hide a piece that has none."""
        pieces = self.stages._apart[1] if self.amount.of_net.slopes.any() else []
        return self.known_mean is not None and all(p.facts.tail_index[1] > 1 for p in pieces)

    @property
    def inner_factors(self) -> set[str]:
        return factor_names(self.stages.gross)

    def _facts(self) -> Facts:
        return self.stages.stand_in(self.amount).facts

    @cached
    def scheme(self) -> Years:  # type: ignore[override]
        return Years(self.stages.claims(), self.stages.tower, self.amount)

    @cached
    def bulk(self) -> tuple[Array, Array]:
        low, centre, high, far = self.inverter().guess(*_LEVELS)[0]
        return centre, (high - low) / 2 or far - low or 1.0

    @cached
    def mean(self) -> Measured:  # type: ignore[override]
        if self.facts.tail_index[1] <= 1:
            return Measured(self.bulk[0])
        if self.known_mean and self._adds_up:
            found = self.known_mean()
            if self.has_exact_mean or found.error <= max(TOLERANCE * abs(found.value), self.enough):
                return found
        return self.sampled_mean(self.enough)

    def sampled_mean(self, enough: float) -> Measured:
        """To the tolerance, or to an error that is small `enough`."""
        inverter, zero = self.inverter(), np.zeros(1)
        goal = Goal(0.7 * TOLERANCE)._replace(floor=np.log(enough))
        mean = inverter.value(Kind.EXCESS, zero, goal)
        if self.facts.support.low < 0:
            mean = mean.plus(inverter.value(Kind.LIMITED, zero, goal))
        return Measured(mean.number[0], mean.uncertainty[0])


_LEVELS = np.array([0.16, 0.5, 0.16, 1e-6]), np.array([False, False, True, True])
