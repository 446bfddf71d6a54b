"""A multiple of a total, plus an amount. It uses what the total has already solved.

A negative multiple is a positive one of minus the total. An amount that cancels much of the total
calls for more of the total's digits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.solve import quantiles_at
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import unscaled

_FINEST = 1e-13


class Moved(Inverter):
    fallback = None

    def __init__(self, part: Part, inner: Inverter) -> None:
        super().__init__(part)
        _, scale, self.offset = unscaled(part)
        self.inner, self.scale = inner, abs(scale)

    def take(self, rows: Any) -> Inverter:
        return Moved(self.part.take(rows), self.inner.take(rows)) if self.part.rows else self

    @property
    def left_out(self) -> float:
        return self.inner.left_out

    def sampled_mean(self, problem: Any) -> Any:
        moved = problem.after(lambda x, rows: pick(self.scale, rows) * x + pick(self.offset, rows))
        return self.inner.sampled_mean(moved)

    def _inward(self, x: Array) -> Array:
        rounding = 4 * EPS * np.maximum(abs(x), abs(self.offset)) / self.scale
        return snapped((x - self.offset) / self.scale, rounding, self.inner.part)

    def _finer(self, goal: Goal, power: int) -> Goal:
        return goal._replace(floor=goal.floor - power * np.log(self.scale))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self.inner.mass_at(self._inward(x), goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self.inner.density_at(self._inward(x), self._finer(goal, -1)).times(1 / self.scale)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        def of_total(goal: Goal) -> Estimate:
            found = self.inner.value(kind, self._inward(x), self._finer(goal, kind.pole - 1))
            return found.times(self.scale ** (kind.pole - 1))

        if kind is not Kind.LIMITED:
            return of_total(goal)
        moved = (found := of_total(goal)).plus(amount := Estimate.of(self.offset))
        if np.any(cancels := goal.met(found) & ~goal.met(moved)):
            share = np.min(abs(moved.number / found.number), where=cancels, initial=1.0)
            return of_total(goal._replace(rtol=max(goal.rtol * share, _FINEST))).plus(amount)
        return moved

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Answer | None:
        if worst is not None:
            return None
        target, least = Target(p, upper, np.spacing(p) / 2), 1e-3 * self.part.bulk[1]
        found = quantiles_at(self.inner, target, rtol)
        size = np.maximum(abs(self.scale * found.value + self.offset), least)
        if np.any(~found.poor & (self.scale * found.error > rtol * size)):
            share = np.nanmin(size / abs(self.scale * found.value))
            found = quantiles_at(self.inner, target, max(rtol * min(share, 1), _FINEST))
        value, error = self.scale * found.value + self.offset, self.scale * found.error
        return Answer(value, error, found.poor & ~(error <= rtol * size))


def snapped(x: Array, rounding: Array, part: Part) -> Array:
    """What is within the rounding of an atom or an edge of the part, is on it."""
    atoms, density = part.facts.atoms, part.facts.density
    for place in (atoms.locate(x + atoms.step / 2)[0], density.low, density.high):
        x = np.where(abs(x - place) < rounding, place, x)
    return x
