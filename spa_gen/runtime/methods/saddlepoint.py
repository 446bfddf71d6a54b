"""method="saddlepoint": the textbook approximations and their options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spa_gen.errors import MethodError, suggestion
from spa_gen.runtime.arrays import Array, filled
from spa_gen.runtime.exact.guess import first_guess
from spa_gen.runtime.extent import NOWHERE, coincide
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.from_tails import partial_mean_from_tails, quantile_from_tails
from spa_gen.runtime.methods.lugannani_rice import CORRECTIONS, log_density, tail_at
from spa_gen.runtime.methods.normalising import log_normalising_factor
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.non_zero import NonZero
from spa_gen.runtime.query import Answer, Method, Query
from spa_gen.runtime.saddle import Saddle, find_saddle

_EXACT = Exact()


@dataclass
class Saddlepoint(Method):
    order: int = 1
    normalized: bool = False
    split_atom: bool = False
    correction: str | None = None

    complaint = (
        "are poor, as one atom dominates there or no saddlepoint exists; "
        "use method='exact', or try split_atom=True"
    )

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise MethodError(f"order must be 1 or 2, not {self.order!r}.")
        if self.correction not in (None, *CORRECTIONS):
            raise MethodError(
                f"Unknown correction {self.correction!r}. "
                f"{suggestion(str(self.correction), CORRECTIONS)}"
            )
        for name in ("normalized", "split_atom"):
            if getattr(self, name) not in (True, False):
                raise MethodError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        facts, of_density = part.facts, query.name in ("pdf", "pmf")
        if np.any((facts.domain[0] == 0) | (facts.domain[1] == 0)):
            raise MethodError(
                "A heavy tail has no CGF, and so no saddlepoint. "
                "Put a limit on the claims with Layer, or use method='exact'."
            )
        if self.correction and not np.all(facts.density.empty & (facts.atoms.step >= 0)):
            raise MethodError("correction= is for models on a lattice. Leave it out here.")
        if self.order == 2 and not of_density and np.any(is_lattice(part)):
            raise MethodError(
                "order=2 has no formula for lattice tails. Use order=1 or method='exact'."
            )
        if self.normalized and not of_density:
            raise MethodError("normalized=True scales pdf and pmf only. Leave it out here.")
        return self

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        facts, lattice = part.facts, is_lattice(part)
        if lattice.any() and not lattice.all():
            return by_rows(lattice, x, lambda rows: self.tail(part.take(rows), x[rows], upper, log))
        inner, correction = self._approximated(part), self.correction or "second"
        low, high = inner.facts.support[:2]
        point, step, at_edge = x, None, x <= low
        if lattice.all():
            atom, step = facts.atoms.locate(x)[0], facts.atoms.step
            point = atom + CORRECTIONS[correction].offset * step
            at_edge = (atom < low + step / 2) | (point > high - step / 4)
        elif self.split_atom:
            at_edge |= x >= high
        if at_edge.any():
            return by_rows(
                at_edge,
                x,
                lambda rows: (_EXACT if at_edge[rows[0]] else self).tail(
                    part.take(rows), x[rows], upper, log
                ),
            )
        saddle = find_saddle(inner, point)
        value, poor = tail_at(
            inner, saddle, point, self.order, step, correction if lattice.all() else "third"
        ).probability(upper, log)
        if isinstance(inner, NonZero):
            atom = np.where((x < 0) == upper, inner.log_zero_mass, -np.inf)
            rest = -np.expm1(inner.log_zero_mass)
            value = np.logaddexp(atom, value + np.log(rest)) if log else np.exp(atom) + value * rest
        return Answer(value, poor=poor | self._atom_dominates(inner, saddle))

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        inner, atoms = self._approximated(part), part.facts.atoms
        low, high = inner.facts.support[:2]
        exact = (x <= low) | (x >= high) | coincide(x, low) | coincide(x, high)
        if atomic:
            exact |= ~(is_lattice(part) & atoms.locate(x)[1]) | (x == 0) & self.split_atom
        if exact.any():
            return by_rows(
                exact,
                x,
                lambda rows: (_EXACT if exact[rows[0]] else self).density(
                    part.take(rows), x[rows], atomic, log
                ),
            )
        saddle = find_saddle(inner, x)
        value = log_density(inner, saddle, x, self.order) + (np.log(atoms.step) if atomic else 0.0)
        poor = ~np.isfinite(value) | self._atom_dominates(inner, saddle)
        if self.normalized:
            factor, unsettled = log_normalising_factor(inner, self.order)
            value, poor = value + factor, poor | unsettled
        if isinstance(inner, NonZero):
            value = value + np.log(-np.expm1(inner.log_zero_mass))
        return Answer(value if log else np.exp(value), poor=poor)

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        guess = first_guess(part, np.minimum(q, 1 - q), (q > 0.5) != upper)
        return quantile_from_tails(self, part, q, upper, guess)

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        return partial_mean_from_tails(self, part, x, excess)

    def _approximated(self, part: Part) -> Part:
        if not self.split_atom or part.facts.atoms is NOWHERE:
            return part
        if "non-zero" not in part.memory:
            log_zero = _EXACT.density(part, np.zeros(part.rows or 1), True, True).value
            part.memory["non-zero"] = NonZero(part, log_zero if part.rows else log_zero[0])
        return part.memory["non-zero"]

    def _atom_dominates(self, part: Part, saddle: Saddle) -> Array:
        """Whether one atom holds over half of the tilted distribution."""
        atoms = part.facts.atoms
        if atoms is NOWHERE or isinstance(part, NonZero) and np.all(atoms.empty):
            return False
        if "heaviest atom" not in part.memory:
            place = np.where(atoms.step == 0, atoms.origin, np.clip(0.0, atoms.low, atoms.high))
            place, whole = filled(np.where(atoms.empty, 0.0, place), np.empty(part.rows or 1)), part
            rest: Array = 0.0
            if isinstance(part, NonZero):
                whole, rest = (
                    part.part,
                    np.where(place == 0, np.inf, np.log(-np.expm1(part.log_zero_mass))),
                )
            part.memory["heaviest atom"] = (
                place,
                Exact(1e-3).density(whole, place, True, True).value - rest,
            )
        place, log_mass = part.memory["heaviest atom"]
        return (
            saddle.level - saddle.s * place if place.any() else saddle.level
        ) < log_mass + np.log(2)


def is_lattice(part: Part) -> Array:
    return np.asarray(part.facts.density.empty & (part.facts.atoms.step > 0))


def by_rows(chosen: Array, x: Array, evaluate: Callable[[Array], Answer]) -> Answer:
    """Evaluates the chosen rows and the others apart."""
    found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
    for rows in (np.flatnonzero(chosen), np.flatnonzero(~chosen)):
        if rows.size:
            for whole, values in zip(found, evaluate(rows), strict=True):
                whole[rows] = values
    return found
