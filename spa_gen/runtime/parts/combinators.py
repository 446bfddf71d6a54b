"""Parts built from other parts. Each maps CGFs to a CGF."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.elementary import (
    Number,
    either,
    expm1,
    log1p,
    log_sum,
    value_of,
    where,
)
from spa_gen.runtime.extent import NOWHERE, Extent
from spa_gen.runtime.parts.base import Facts, Generator, Part
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.split import NOTHING, Split, View
from spa_gen.runtime.roots import Stretch, solve_increasing
from spa_gen.runtime.series import Series

ALWAYS_ZERO = Facts(atoms=Extent.point(0.0))


def _joined(first: Facts, second: Facts, atoms: Extent, density: Extent) -> Facts:
    domain = (
        np.maximum(first.domain[0], second.domain[0]),
        np.minimum(first.domain[1], second.domain[1]),
    )
    lower, upper = map(np.minimum, first.tail_index, second.tail_index)
    return Facts(domain, atoms, density, (lower, upper))


def not_a_count(part: Part) -> Array:
    atoms = part.facts.atoms
    fractional = ~(
        abs(atoms.low - np.rint(atoms.low)) + abs(atoms.step - np.rint(atoms.step)) < 1e-9
    )
    return fractional | (atoms.low < 0) | ~part.facts.density.empty


def sum_facts(first: Facts, second: Facts) -> Facts:
    density = first.density.plus(second.density).union(first.density.plus(second.atoms))
    density = density.union(first.atoms.plus(second.density))
    return _joined(first, second, first.atoms.plus(second.atoms), density)


@dataclass(frozen=True, eq=False)
class Sum(Part):
    """The sum of independent parts."""

    parts: tuple[Part, ...]

    @property
    def summands(self) -> tuple[Part, ...]:
        return self.parts

    def cgf(self, z: Number) -> Number:
        return sum(part.cgf(z) for part in self.parts)

    def _split(self, z: Number | Split, view: View) -> Split:
        return reduce(Split.plus, (part.split(z, view) for part in self.parts))

    def _facts(self) -> Facts:
        return reduce(sum_facts, (part.facts for part in self.parts))

    def draw(self, rng: Generator, copies: Array) -> Array:
        return sum(part.draw(rng, copies) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Affine(Part):
    """scale * part + shift."""

    part: Part
    scale: Array = 1.0
    shift: Array = 0.0

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield ~np.isfinite(self.scale + self.shift), "a scale or shift must fit in a float"

    def cgf(self, z: Number) -> Number:
        return self.part.cgf(Point(self.scale).cgf(z)) + Point(self.shift).cgf(z)

    def _split(self, z: Number | Split, view: View) -> Split:
        if isinstance(z, Split):
            if np.any(self.shift < 0) or np.any(self.scale < 0):
                return super()._split(z, view)
            inner = self.part.split(Point(self.scale).split(z, view), view)
            return inner.plus(Point(self.shift).split(z, view))
        inner = self.part.split(self.scale * z, view)
        if np.any(self.scale == 0):
            zero = self.scale == 0
            inner = Split(
                inner.total, where(zero, 0.0, inner.atomic), where(zero, -np.inf, inner.rest)
            )
        return inner.weighted(self.shift * z)

    def _facts(self) -> Facts:
        inner, mirrored = self.part.facts, self.scale < 0
        ends = inner.domain[0] / self.scale, inner.domain[1] / self.scale
        lower, upper = inner.tail_index
        facts = Facts(
            (np.minimum(*ends), np.maximum(*ends)),
            inner.atoms.affine(self.scale, self.shift),
            inner.density.affine(self.scale, self.shift),
            (np.where(mirrored, upper, lower), np.where(mirrored, lower, upper)),
        )
        return facts.unless(self.scale == 0, Facts(atoms=Extent.point(self.shift)))

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.scale * self.part.draw(rng, copies) + copies * self.shift


@dataclass(frozen=True, eq=False)
class Compound(Part):
    """The total of `count` independent claims."""

    count: Part
    claim: Part

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield not_a_count(self.count), "a count must take only whole values from 0"

    @cached_property
    def _never(self) -> Array:
        return np.asarray(self.count.facts.atoms.high == 0)

    def cgf(self, z: Number) -> Number:
        claim = self.claim.cgf(z)
        return self.count.cgf(where(self._never, 0.0, claim) if self._never.any() else claim)

    def _split(self, z: Number | Split, view: View) -> Split:
        claim = self.claim.split(z, view)
        if view.winding and self.claim.children:
            claim = self._without_false_phase(claim, z, view)
        if self._never.any():  # Outside its own domain the claim's transform would be NaN.
            claim = Split(*(p if p is NOTHING else where(self._never, -1.0, p) for p in claim))
        return self.count.split(claim, view)

    def _without_false_phase(self, envelope: Split, z: Number | Split, view: View) -> Split:
        """Once any of a claim's parts has lost its phase, what the others keep means nothing."""
        if isinstance(z, Split):
            return envelope
        exact = self.claim.split(z, replace(view, winding=None)).total
        intact = abs(envelope.total - exact) <= 1e-9 * (1 + abs(exact))
        if np.all(intact):
            return envelope
        pairs = zip(envelope, self.claim.split(z, replace(view, winding=0.0)), strict=True)
        return Split(*(a if a is NOTHING else where(intact, a, b) for a, b in pairs))

    def _facts(self) -> Facts:
        count, claim = self.count.facts, self.claim.facts
        density = NOWHERE
        if claim.density is not NOWHERE:
            others = Extent(np.maximum(count.atoms.low - 1, 0), count.atoms.high - 1, 0.0, 1.0)
            density = claim.density.plus(claim.density.union(claim.atoms).repeated(others))
        heaviest = count.tail_index[1]
        lower = np.minimum(claim.tail_index[0], np.where(claim.support.low < 0, heaviest, np.inf))
        upper = np.minimum(claim.tail_index[1], np.where(claim.support.high > 0, heaviest, np.inf))
        domain = -self._domain_end(-1), self._domain_end(1)
        facts = Facts(domain, claim.atoms.repeated(count.atoms), density, (lower, upper))
        return facts.unless(self._never, ALWAYS_ZERO)

    def _domain_end(self, side: int) -> Array:
        """How far s can go on one side before the claim's CGF leaves the count's domain."""
        claim, bound = self.claim.facts, self.count.facts.domain[1]
        end = abs(claim.domain[side > 0])
        limited = np.isfinite(bound) & (side * claim.support[side > 0] > 0) & (end > 0)
        if not np.any(limited):
            return end
        result = filled(np.where(limited & (bound == 0), 0.0, end), np.empty(self.rows or 1))
        searched = np.flatnonzero(filled(limited & (bound > 0), result))
        mean, spread = self.claim.bulk
        guess = np.minimum(bound / np.maximum(side * mean, 0), np.sqrt(bound) / spread)
        stretch = Stretch(0.0, end, np.where(np.isfinite(guess), guess, 1 / abs(mean)))

        def probe(v: Array, rows: Array) -> tuple[Array, Array, Array]:
            rows = searched[rows]
            s, slope = pick(stretch, rows).at(v)
            level, rise = (
                self.claim.take(rows).cgf(Series.variable(side * s, 1, side * slope)).terms
            )
            ratio = level / pick(bound, rows)
            done = (abs(ratio - 1) < 4 * EPS * (1 + abs(rise / level))) | (slope < EPS * s)
            return np.log(np.maximum(ratio, 0)), rise / level, done

        if searched.size:
            root = solve_increasing(probe, np.zeros(searched.size))
            result[searched] = pick(stretch, searched).at(root)[0]
        return result if self.rows else result[0]

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.claim.draw(rng, np.rint(self.count.draw(rng, copies)))


@dataclass(frozen=True, eq=False)
class Mixture(Part):
    """One of the parts, chosen with the given weights."""

    parts: tuple[Part, ...]
    weights: tuple[Array, ...]

    def _mixed(self, pieces: list[Number]) -> Number:
        return (
            log_sum(
                [
                    where(weight > 0, piece + np.log(weight), -np.inf)
                    for piece, weight in zip(pieces, self.weights, strict=True)
                    if piece is not NOTHING
                ]
            )
            if any(piece is not NOTHING for piece in pieces)
            else NOTHING
        )

    def _mixed_near_one(self, pieces: list[Number]) -> Number:
        excess = sum(
            where(weight > 0, weight * expm1(piece), 0.0)
            for piece, weight in zip(pieces, self.weights, strict=True)
        )
        return either(
            abs(value_of(excess)) < 0.5, lambda: log1p(excess), lambda: self._mixed(pieces)
        )

    def cgf(self, z: Number) -> Number:
        return self._mixed_near_one([part.cgf(z) for part in self.parts])

    def _split(self, z: Number | Split, view: View) -> Split:
        totals, atomics, rests = map(
            list, zip(*(p.split(z, view) for p in self.parts), strict=True)
        )
        return Split(self._mixed_near_one(totals), self._mixed(atomics), self._mixed(rests))

    def _facts(self) -> Facts:
        def either_of(first: Facts, second: Facts) -> Facts:
            return _joined(
                first, second, first.atoms.union(second.atoms), first.density.union(second.density)
            )

        pairs = zip(self.parts, self.weights, strict=True)
        return reduce(either_of, (part.facts.unless(w == 0, Facts()) for part, w in pairs))

    def draw(self, rng: Generator, copies: Array) -> Array:
        total, left = 0.0, copies.astype(np.int64)
        for index, part in enumerate(self.parts):
            share = np.nan_to_num(np.divide(self.weights[index], sum(self.weights[index:])))
            chosen = rng.binomial(left, np.clip(share, 0, 1))
            total, left = total + part.draw(rng, chosen.astype(float)), left - chosen
        return total
