"""A random number of copies of a unit, where that number need not be whole.

A Poisson count can be split into any fraction of itself, and so can a gamma or a normal. G copies
of such a unit have the CGF K_G(B(z)), where B is the unit's own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, exp, if_any, log1p, real_of, value_of, where
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part, mean_on_unit_interval
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.combinators import (
    Affine,
    Compound,
    Mixture,
    Sum,
    count_and_claim,
    not_a_count,
    summands_of,
    unscaled,
)
from spa_gen.runtime.parts.counts import MixedPoisson, is_count, poisson_mean
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.facts import ALWAYS_ZERO, Facts
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.split import EXACT, NOTHING, Split, View, deficit_of
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.table import Masses, Table
from spa_gen.runtime.parts.total import Total


def is_drift(unit: Part) -> bool:
    first = unit.take(slice(1)).facts.support  # One row is enough to show that it is not.
    return every(first.low == first.high) and every(np.equal(*unit.facts.support[:2]))


def only_jumps(unit: Part) -> bool:
    """Whether it is made of counts of claims, with nothing added to them."""
    for inner, _, shift in map(unscaled, summands_of(unit)):
        is_book = isinstance(inner, Total) and only_jumps(inner.members)
        if not (is_book or count_and_claim(inner) or is_count(inner)) or not every(shift == 0):
            return False
    return True


def can_copy(factor: Part, unit: Part) -> bool:
    """Whether `copies_of` can say where the atoms and the density of these copies lie."""
    if not some(not_a_count(factor)) or is_drift(unit):
        return True
    if some(factor.facts.support.low < 0):
        return False
    if only_jumps(unit):
        return True
    low, high = unit.facts.support[:2]
    has_fixed_ends = every(((low == 0) | (low == -np.inf)) & ((high == 0) | (high == np.inf)))
    return has_fixed_ends and every(unit.facts.atoms.empty & (factor.facts.atoms.low > 0))


def copies_of(factor: Part, unit: Part) -> Part:
    """As the simplest part that stands for them."""
    if is_drift(unit):
        return Affine(factor, unit.facts.support.low)
    if not some(not_a_count(factor)):
        return Compound(factor, unit)
    if not unit.structure.book_rows and (found := _as_poisson(unit)):
        return Compound(MixedPoisson(Affine(factor, found[0])), found[1])
    return Subordinated(factor, unit)


def _as_poisson(part: Part) -> tuple[Array, Part] | None:
    """A mean and a claim, if the part is a Poisson number of those claims."""
    inner, scale, shift = unscaled(part)
    if some(shift != 0):
        return None
    if len(summands_of(part)) > 1:
        found = [each for summand in summands_of(part) if (each := _as_poisson(summand))]
        if len(found) < len(summands_of(part)):
            return None
        whole = sum(mean for mean, _ in found)
        weights = (np.where(whole > 0, mean / whole, 1 / len(found))[()] for mean, _ in found)
        return whole, Mixture(tuple(claim for _, claim in found), tuple(weights))
    if type(inner) is Compound and (of_count := _as_poisson(inner.count)):
        (mean, copies), claim = of_count, inner.claim
        claim = (
            claim if every(copies.facts.support[:2] == np.float64(1)) else Compound(copies, claim)
        )
        return mean, claim if inner is part else Affine(claim, scale)
    if is_count(inner) and every((poisson := poisson_mean(inner))[1]):
        return poisson[0], Point(scale)
    return None


@dataclass(frozen=True, eq=False)
class Subordinated(Compound):
    """`count` is the factor, and `claim` is the unit. The two pass `can_copy`."""

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield from ()

    @cached
    def _never(self) -> Array:
        return self.count.facts.support.high == 0

    def _structure(self, inherited: Structure) -> Structure:
        """Only claims may be capped, and only a count's formula keeps its log on one branch."""
        own = super()._structure(inherited)
        return replace(own, can_discretise=own.can_discretise and only_jumps(self.claim))

    @cached
    def as_compound(self) -> Part | None:
        """For a book of Poisson rows that are few, or whose claims each have one size."""
        if not (
            isinstance(self.claim, Total) and (found := _as_poisson(members := self.claim.members))
        ):
            return None
        means, claim = found[0] + np.zeros(members.rows), found[1]
        if is_drift(claim):
            claim = Table(Masses(claim.facts.support.low + 0 * means, means))
        elif len(self.claim.children) == members.rows:
            claim = _as_poisson(Sum(self.claim.children))[1]  # type: ignore[index]
        else:
            return None
        return Compound(MixedPoisson(Affine(self.count, means.sum())), claim)

    def _facts(self) -> Facts:
        unit, whole = self.claim.facts, super()._facts()
        density = unit.density
        if unit.atoms is NOWHERE:  # Few copies of anything are near 0.
            density = density._replace(origin=0.0)
        return whole._replace(atoms=unit.atoms, density=density).unless(self._never, ALWAYS_ZERO)

    def _central_atom(self) -> Atom:
        place, log_mass = self.claim.central_atom
        is_there = (place == 0) & (log_mass > -np.inf)
        return Atom(0.0, where(is_there, self.count.cgf(where(is_there, log_mass, 0.0)), -np.inf))

    def _split(self, z: Number, view: View) -> Split:
        if view.winding is None:
            return copied(self.count, self.claim.split(z, view), view)
        # The modulus of the copies' transform is at most that of the unit's modulus.
        unit = self.claim.split(z, replace(view, winding=0.0))
        is_outside = real_of(unit.total) > self.count.facts.domain[1]
        unit = unit._replace(total=where(is_outside, np.nan, unit.total))
        return copied(self.count, unit, view)

    def draw(self, rng: Generator, copies: Array) -> Array:
        if self.claim.structure.has_own_formula:
            return rng.by_inversion(self, copies)
        return self.claim.draw(rng, self.count.draw(rng, copies))


def copied(factor: Part, unit: Split, view: View = EXACT) -> Split:
    """The split transform of the factor's number of copies, from that of the unit."""
    total = factor.cgf(unit.total)
    if unit.rest is NOTHING:
        return Split.of_atoms(total)
    if unit.atomic is NOTHING:
        return Split.of_density(total)
    atomic = where(real_of(unit.atomic) == -np.inf, -np.inf, factor.cgf(unit.atomic))
    gain, size = total - atomic, abs(value_of(atomic))
    if not some(cancels := (abs(value_of(gain)) <= view.cancelling * size) & (size < np.inf)):
        return Split.from_gain(total, atomic, gain)

    def by_slopes() -> tuple[Array, Array]:
        """The gain as the integral of the factor's slope, which no cancellation spoils."""
        end, start, rest = map(value_of, unit)
        deficit = deficit_of(rest - start)
        rise = where(abs(end - start) < 0.1, log1p(exp(rest - start - deficit)), end - start)

        def slope(log_share: Array) -> Array:
            return factor.cgf(Series.variable(start + np.exp(log_share) * rise, 1)).terms[1]

        return rise * mean_on_unit_interval(slope, np.iscomplexobj(rise)), deficit

    careful, deficit = if_any(cancels, by_slopes)
    value = where(cancels, careful, value_of(gain))
    gain = Series([value, *gain.terms[1:]]) if isinstance(gain, Series) else value
    return Split.from_gain(total, atomic, gain, where(cancels, deficit, 0.0))
