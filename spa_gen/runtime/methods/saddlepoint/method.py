"""method="saddlepoint": the textbook approximations and their options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.errors import MethodError, suggestion
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.methods.each_total import EachTotal
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.methods.saddlepoint.from_tails import (
    partial_mean_from_tails,
    quantile_from_tails,
)
from spa_gen.runtime.methods.saddlepoint.lugannani_rice import (
    CORRECTIONS,
    Tail,
    is_suspect,
    is_unreliable,
    log_density,
    second_order_flaws,
    tail_at,
    tail_near_mean,
)
from spa_gen.runtime.methods.saddlepoint.normalising import log_normalising_factor
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick, put
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.kernels import some
from spa_gen.runtime.parts.base import Part, adds_up_rows
from spa_gen.runtime.parts.central_atom import Atom, nearest_zero
from spa_gen.runtime.parts.extent import NOWHERE, coincide
from spa_gen.runtime.parts.non_zero import NonZero
from spa_gen.runtime.parts.saddle import Saddle, find_saddle, quick_saddle
from spa_gen.runtime.totals.on_points import for_approximation

_EXACT = Exact()
_MANY_SUSPECTS = 1000
_LOG_2 = float(np.log(2))


@dataclass
class Saddlepoint(Method):
    order: int = 1
    normalized: bool = False
    split_atom: bool = False
    correction: str | None = None

    block = 1 << 18
    looks_for_flaws = True
    complaint = (
        "are poor, as the total is far from normal there even once it is tilted; "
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

    @property
    def stays_on_real_axis(self) -> bool:
        return not (self.normalized or self.split_atom)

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

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        return super().__call__(for_approximation(part), query, x)

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        facts, lattice = part.facts, is_lattice(part)
        if lattice.any() and not lattice.all():
            return by_rows(lattice, x, lambda rows: self.tail(part.take(rows), x[rows], upper, log))
        inner, correction = self._approximated(part), self.correction or "second"
        low, high = inner.facts.support[:2]
        point, step = x, None
        at_edge: Array = x <= low if np.ndim(low) or not x.min() > low else np.False_
        if lattice.all():
            atom, step = facts.atoms.locate(x)[0], facts.atoms.step
            point = atom + CORRECTIONS[correction].offset * step
            at_edge = (atom < low + step / 2) | (point > high - step / 4)
        elif self.split_atom:
            at_edge = at_edge | (x >= high)
        if at_edge.any():
            return self._exact_in(at_edge, part, Query("sf" if upper else "cdf", log), x)
        options = self.order, step, correction if lattice.all() else "third"
        atom = _atom_of(inner)
        value, poor, delicate, suspect = run(_tail, x.size, inner, point, atom, options, upper, log)
        if self.looks_for_flaws and (rows := np.flatnonzero(suspect)).size:
            if adds_up_rows(inner) or rows.size < _MANY_SUSPECTS:
                delicate[rows] = True
            else:  # Most are sound, and a kernel clears those far sooner.
                delicate[rows] |= run(_may_be_flawed, rows.size, *pick((inner, point), rows))[0]
        is_clipped = np.zeros(x.size, bool)
        if (rows := np.flatnonzero(delicate)).size:
            value[rows], poor[rows], is_clipped[rows] = _careful_tail(
                upper, log, *pick((inner, point, atom, options), rows)
            )
        if inner is not part:
            at_zero = np.where((x < 0) == upper, self._log_zero_mass(part), -np.inf)
            rest = -np.expm1(self._log_zero_mass(part))
            value = (
                np.logaddexp(at_zero, value + np.log(rest))
                if log
                else np.exp(at_zero) + value * rest
            )
        if (rows := np.flatnonzero(is_clipped)).size:  # A tail of 0 would be a false discovery.
            query = Query("sf" if upper else "cdf", log)
            value[rows] = self._exact_in(is_clipped[rows], part.take(rows), query, x[rows]).value
        return Answer(value, poor=poor)

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        inner, atoms = self._approximated(part), part.facts.atoms
        low, high = inner.facts.support[:2]
        exact = (x <= low) | (x >= high) | coincide(x, low) | coincide(x, high)
        if atomic:
            exact |= ~(is_lattice(part) & atoms.locate(x)[1]) | (x == 0) & self.split_atom
        if exact.any():
            return self._exact_in(exact, part, Query("pmf" if atomic else "pdf", log), x)
        saddle, atom = find_saddle(inner, x), _atom_of(inner)
        value, poor = run(_log_density, x.size, inner, saddle, x, atom, self.order)
        value += np.log(atoms.step) if atomic else 0.0
        if self.normalized:
            factor, unsettled = log_normalising_factor(part, inner, self.order)
            value, poor = value + factor, poor | unsettled
        if inner is not part:
            value = value + np.log(-np.expm1(self._log_zero_mass(part)))
        return Answer(value if log else np.exp(value), poor=poor)

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        return quantile_from_tails(self, part, q, upper)

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        return partial_mean_from_tails(self, part, x, excess)

    def _exact_in(self, exact: Array, part: Any, query: Query, x: Array) -> Answer:
        """The exact value in the chosen rows, which have no saddlepoint."""
        inversion = EachTotal(_EXACT) if adds_up_rows(part) and part.rows else _EXACT

        def evaluate(rows: Array) -> Answer:
            return (inversion if exact[rows[0]] else self)(part.take(rows), query, x[rows])

        return by_rows(exact, x, evaluate)

    def _approximated(self, part: Part) -> Part:
        if not self.split_atom or part.facts.atoms is NOWHERE:
            return part
        return kept(part, "non-zero", lambda: NonZero(part, self._log_zero_mass(part)))

    def _log_zero_mass(self, part: Part) -> Array:
        zero = np.zeros(part.rows or 1)
        found = kept(part, "log mass at 0", lambda: _EXACT.density(part, zero, True, True).value)
        return found if part.rows else found[0]


def _atom_of(part: Part) -> Atom | None:
    """A book's takes a pass over its rows, and so waits until it is needed."""
    return None if adds_up_rows(part) else part.central_atom


def _dominates(part: Part, atom: Atom | None, saddle: Saddle, x: Array) -> Array:
    """Whether the central atom holds over half of the tilted distribution."""
    # By Cantelli's inequality, such an atom is within a standard deviation of the mean.
    if atom is None and not some(_may_be_near_atom(part, saddle, x)):
        return np.False_
    place, log_mass = atom or part.central_atom
    return (
        saddle.level - saddle.s * place if some(place != 0) else saddle.level
    ) < log_mass + _LOG_2


def _may_be_near_atom(part: Part, saddle: Saddle, x: Array) -> Array:
    """A book's central atom is the one nearest 0, or else its origin, where no row has a claim."""
    atoms = part.facts.atoms
    distance = np.minimum(abs(x - nearest_zero(atoms)), abs(x - atoms.origin))
    return ~atoms.empty & (distance**2 < saddle.curvature)


def _tail(
    part: Part, x: Array, atom: Atom | None, options: Any, upper: bool, log: bool
) -> tuple[Array, ...]:
    """The kernel for a tail: its value, and whether that is poor, needs care, or is suspect."""
    saddle = quick_saddle(part, x)
    tail, near_mean = tail_at(part, saddle, x, *options)
    value, clipped = tail.probability(upper, log)
    poor = _dominates(part, atom, saddle, x)
    return value, poor, near_mean | clipped, is_suspect(part, saddle, tail)


def _may_be_flawed(part: Part, x: Array) -> tuple[Array, ...]:
    is_poor, is_lumpy = second_order_flaws(part, quick_saddle(part, x), x)
    return (is_poor | is_lumpy,)


def _careful_tail(
    upper: bool, log: bool, part: Part, x: Array, atom: Atom | None, options: Any
) -> tuple[Array, ...]:
    """The value, whether that is poor, and whether the formula has left (0, 1)."""
    saddle = find_saddle(part, x)
    tail, near_mean = tail_at(part, saddle, x, *options)
    if near_mean.any():
        series = tail_near_mean(part, saddle, x, *options)
        tail = Tail(*np.where(near_mean, series, tail))
    value, clipped = tail.probability(upper, log)
    poor = clipped | _dominates(part, atom, saddle, x) | is_unreliable(part, saddle, x)
    return value, poor, clipped & ~np.isnan(saddle.s)


def _log_density(
    part: Part, saddle: Saddle, x: Array, atom: Atom | None, order: int
) -> tuple[Array, ...]:
    value = log_density(part, saddle, x, order)
    return value, ~np.isfinite(value) | _dominates(part, atom, saddle, x)


def is_lattice(part: Part) -> Array:
    return np.asarray(part.facts.density.empty & (part.facts.atoms.step > 0))


def by_rows(chosen: Array, x: Array, evaluate: Callable[[Array], Answer]) -> Answer:
    """Evaluates the chosen rows and the others apart."""
    found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
    for rows in (np.flatnonzero(chosen), np.flatnonzero(~chosen)):
        if rows.size:
            put(found, rows, evaluate(rows))
    return found
