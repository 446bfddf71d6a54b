"""Parts built from other parts. Each maps CGFs to a CGF."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import (
    Number,
    exp,
    expm1,
    log,
    log1p_or,
    log_sum,
    where,
)
from spa_gen.runtime.numerics.kernels import every, select, some
from spa_gen.runtime.numerics.measured import plain
from spa_gen.runtime.numerics.roots import Stretch, solve_increasing
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part, floored
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.facts import ALWAYS_ZERO, Facts, choice_facts, sum_facts
from spa_gen.runtime.parts.leaves import Point, is_built_in_count, multiple
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.split import NOTHING, Split, View
from spa_gen.runtime.parts.structure import Structure

_TABULATED_AT_ONCE = 2048
"""Rows. Their points take about 10 MB."""


def not_a_count(part: Part) -> Array:
    atoms = part.facts.atoms
    fractional = ~(
        abs(atoms.low - np.rint(atoms.low)) + abs(atoms.step - np.rint(atoms.step)) < 1e-9
    )
    return fractional | (atoms.low < 0) | ~part.facts.density.empty


class Combination(Part):
    """A part whose CGF is a formula of its children's."""

    def _structure(self, inherited: Structure) -> Structure:
        return replace(
            inherited, can_discretise=all(each.structure.can_discretise for each in self.children)
        )

    def is_finite_at(self, point: Any) -> Array:
        return reduce(np.logical_and, (child.is_finite_at(point) for child in self.children))


@dataclass(frozen=True, eq=False)
class Sum(Combination):
    """The sum of independent parts."""

    parts: tuple[Part, ...]

    def cgf(self, z: Number) -> Number:
        return sum(part.cgf(z) for part in self.parts)

    def _split(self, z: Number | Split, view: View) -> Split:
        return reduce(Split.plus, (part.split(z, view) for part in self.parts))

    def _facts(self) -> Facts:
        return reduce(sum_facts, (part.facts for part in self.parts))

    def _central_atom(self) -> Atom:
        return reduce(Atom.plus, (part.central_atom for part in self.parts))

    def draw(self, rng: Generator, copies: Array) -> Array:
        return sum(part.draw(rng, copies) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Affine(Combination):
    """scale * part + shift."""

    part: Part
    scale: Array = 1.0
    shift: Array = 0.0

    def flaws(self) -> Iterator[tuple[Array, str]]:
        for value in (self.scale, self.shift):
            yield ~np.isfinite(value), "a scale or shift must fit in a float"

    def cgf(self, z: Number) -> Number:
        return self.part.cgf(multiple(self.scale, z)) + multiple(self.shift, z)

    def _up_to_tilt(self, reach: Array) -> Part:
        return super()._up_to_tilt(reach * abs(self.scale))

    @property
    def law(self) -> Law | None:
        return (law := self.part.law) and law.affine(self.scale, self.shift)

    def is_finite_at(self, point: Any) -> Array:
        return self.part.is_finite_at(point if self.structure.is_pair else self.scale * point)

    def _split(self, z: Number | Split, view: View) -> Split:
        if isinstance(z, Split):
            if np.any(self.shift < 0) or np.any(self.scale < 0):
                return super()._split(z, view)
            inner = self.part.split(Point(self.scale).split(z, view), view)
            return inner.plus(Point(self.shift).split(z, view))
        inner = self.part.split(self.scale * z, view.scaled(self.scale))
        if some(self.scale == 0):
            zero = self.scale == 0
            inner = Split(
                inner.total, where(zero, 0.0, inner.atomic), where(zero, -np.inf, inner.rest)
            )
        return inner.weighted(self.shift * z) if some(self.shift != 0) else inner

    def _facts(self) -> Facts:
        inner = self.part.facts
        domain, (lower, upper) = inner.domain, inner.tail_index
        if not every((domain[0] == -np.inf) & (domain[1] == np.inf)):
            ends = domain[0] / self.scale, domain[1] / self.scale
            domain = np.minimum(*ends), np.maximum(*ends)
        if some(lower != upper):
            mirrored = self.scale < 0
            lower, upper = np.where(mirrored, upper, lower), np.where(mirrored, lower, upper)
        atoms, density = (
            each.affine(self.scale, self.shift) for each in (inner.atoms, inner.density)
        )
        facts = Facts(domain, atoms, density, (lower, upper))
        return facts.unless(self.scale == 0, Facts(atoms=Extent.point(self.shift)))

    def _central_atom(self) -> Atom:
        place, log_mass = self.part.central_atom
        return Atom(self.scale * place + self.shift, where(self.scale == 0, 0.0, log_mass))

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.scale * self.part.draw(rng, copies) + copies * self.shift


@dataclass(frozen=True, eq=False)
class Compound(Combination):
    """The total of `count` independent claims."""

    count: Part
    claim: Part

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield not_a_count(self.count), "a count must take only whole values from 0"

    @cached
    def _never(self) -> Array:
        return self.count.facts.atoms.high == 0

    def _structure(self, inherited: Structure) -> Structure:
        can_discretise = (
            self.claim.structure.can_discretise and not self.count.structure.is_tabulated
        )
        return replace(inherited, can_discretise=can_discretise)

    def is_finite_at(self, point: Any) -> Array:
        inside, bound = self.claim.is_finite_at(point), self.count.facts.domain[1]
        if some(bound < np.inf):
            inside = inside & (self.claim.cgf(point) <= bound)
        return inside | self._never

    def cgf(self, z: Number) -> Number:
        claim = self.claim.cgf(z)
        return self.count.cgf(where(self._never, 0.0, claim) if some(self._never) else claim)

    def _split(self, z: Number | Split, view: View) -> Split:
        if not view.winding:
            return self._of_claims(self.claim.split(z, view), view)
        # Once any of a claim's terms has lost its phase, what the others keep means nothing.
        loose, exact = replace(view, winding=0.0), replace(view, winding=None)
        of_count = exact if is_built_in_count(self.count) else view
        return Split.either(
            self.claim._keeps_phase(z, view),
            lambda: self._of_claims(self.claim.split(z, exact), of_count),
            lambda: self.split(z, loose),
        )

    def _of_claims(self, claim: Split, view: View) -> Split:
        if some(self._never):  # Outside its own domain the claim's transform would be NaN.
            claim = Split(*(p if p is NOTHING else where(self._never, -1.0, p) for p in claim))
        return self.count.split(claim, view)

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

    def _central_atom(self) -> Atom:
        (count, log_count), (claim, log_claim) = self.count.central_atom, self.claim.central_atom
        fewest = Atom(count * claim, log_count + multiple(count, log_claim))
        if not some(is_nil := (claim == 0) & (log_claim > -np.inf)):
            return fewest
        # Any number of claims may be 0.
        all_nil = self.count.cgf(floored(np.minimum(log_claim, 0)))
        return Atom(fewest.place, where(is_nil, all_nil, fewest.log_mass))

    def _domain_end(self, side: int) -> Array:
        """How far s can go on one side before the claim's CGF leaves the count's domain."""
        claim, bound = self.claim.facts, self.count.facts.domain[1]
        end = abs(claim.domain[side > 0])
        limited = np.isfinite(bound) & (side * claim.support[side > 0] > 0) & (end > 0)
        if not some(limited):
            return end
        result = filled(np.where(limited & (bound == 0), 0.0, end), np.empty(self.rows or 1))
        rows = np.flatnonzero(filled(limited & (bound > 0), result))
        if self.claim.structure.is_tabulated:
            # A chunk's rows are all padded to the most points, so like ones go together.
            rows = rows[np.argsort(filled(claim.support[side > 0], result)[rows], kind="stable")]
            for chunk in (rows[each] for each in row_chunks(rows.size, 1, _TABULATED_AT_ONCE)):
                result[chunk] = _where_points_reach(
                    *pick((self.claim, end, bound, side, chunk.size), chunk)
                )
        elif rows.size:
            arguments = self.claim, _first_stretch(self.claim, end, bound, side, result.size), bound
            arguments = pick(arguments, rows if rows.size < result.size else ...)
            result[rows] = run(_where_cgf_reaches, rows.size, *arguments, side)[0]
        return result if self.rows else result[0]

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.claim.draw(rng, np.rint(self.count.draw(rng, copies)))


def _first_stretch(claim: Part, end: Array, bound: Array, side: int, rows: int) -> Stretch:
    mean, spread = claim.bulk
    guess = np.minimum(bound / np.maximum(side * mean, 0), np.sqrt(bound) / spread)
    guess = select(guess < np.inf, guess, 1 / abs(mean))
    return Stretch(np.float64(0), end, filled(guess, np.empty(rows)))


def _where_points_reach(claim: Part, end: Array, bound: Array, side: int, rows: int) -> Array:
    """Each step would take a quadrature, so rough points find the place and fine ones fix it."""
    rough = claim._up_to_tilt(np.zeros(rows))
    stretch = _first_stretch(rough, end, bound, side, rows)
    if rough is not claim:
        (near,) = _where_cgf_reaches(rough, stretch, bound, side, 1e-3)
        stretch = stretch._replace(scale=np.minimum(near, end / 2))
    fine = claim if rough is claim else claim._up_to_tilt(1.2 * near)
    noise = 1e-7 if claim.structure.is_inverted else 1e-12
    return _where_cgf_reaches(fine, stretch, bound, side, noise)[0]


def _where_cgf_reaches(
    claim: Part, stretch: Stretch, bound: Array, side: int, rtol: float = 4 * EPS
) -> tuple[Array, ...]:
    def probe(v: Array) -> tuple[Array, ...]:
        s, slope = stretch.at(v)
        level, rise = claim.cgf(Series.variable(side * s, 1, side * slope)).terms
        ratio = level / bound
        close = (abs(ratio - 1) < rtol * (1 + abs(rise / level))) | (slope < EPS * s)
        return np.log(np.maximum(ratio, 0)), rise / level, close, s

    return solve_increasing(probe, 1)


@dataclass(frozen=True, eq=False)
class Mixture(Combination):
    """One of the parts, chosen with the given weights."""

    parts: tuple[Part, ...]
    weights: tuple[Array, ...]

    def cgf(self, z: Number) -> Number:
        return mixed_cgf([part.cgf(z) for part in self.parts], self.weights)

    def _split(self, z: Number | Split, view: View) -> Split:
        totals, atomics, rests = zip(*(part.split(z, view) for part in self.parts), strict=True)
        total = mixed_cgf(totals, self.weights)
        if all(atomic is NOTHING for atomic in atomics):
            return Split.of_density(total)
        if all(rest is NOTHING for rest in rests):
            return Split.of_atoms(total)
        return Split(total, _log_mean(atomics, self.weights), _log_mean(rests, self.weights))

    def _keeps_phase(self, z: Number | Split, view: View) -> Array:
        return reduce(np.bitwise_and, (part._keeps_phase(z, view) for part in self.parts))

    @property
    def law(self) -> Law | None:
        laws = [
            (law := part.law) and law.weighted(w)
            for part, w in zip(self.parts, self.weights, strict=True)
        ]
        return None if None in laws else reduce(Law.plus, filter(None, laws))

    def _facts(self) -> Facts:
        pairs = zip(self.parts, self.weights, strict=True)
        return reduce(choice_facts, (part.facts.unless(w == 0, Facts()) for part, w in pairs))

    def _central_atom(self) -> Atom:
        pairs = zip(self.parts, self.weights, strict=True)
        return reduce(
            Atom.or_nearer, (part.central_atom.plus(Atom(0.0, np.log(w))) for part, w in pairs)
        )

    def draw(self, rng: Generator, copies: Array) -> Array:
        total, left = 0.0, copies.astype(np.int64)
        for index, part in enumerate(self.parts):
            share = np.nan_to_num(np.divide(self.weights[index], sum(self.weights[index:])))
            chosen = rng.binomial(left, np.clip(share, 0, 1))
            total, left = total + part.draw(rng, chosen.astype(float)), left - chosen
        return total


def added(parts: Sequence[Part]) -> Part:
    if len(parts) < 2:
        return parts[0] if parts else Point(0.0)
    return Sum(tuple(parts))


def scaled(part: Part, scale: Array) -> Part:
    return part if np.ndim(scale) == 0 and scale == 1 else Affine(part, scale)


def unscaled(part: Part) -> tuple[Part, Array, Array]:
    """The part inside any scalings and shifts, with their net scale and shift."""
    if not isinstance(part, Affine):
        return part, np.float64(1), np.float64(0)
    inner, scale, shift = unscaled(part.part)
    return inner, part.scale * scale, part.scale * shift + part.shift


def summands_of(part: Part) -> tuple[Part, ...]:
    """Independent parts that add up to it. A book, which may be a kind of `Sum`, stays whole."""
    if type(part) is Sum:
        return tuple(each for child in part.parts for each in summands_of(child))
    if isinstance(part, Affine) and len(parts := summands_of(part.part)) > 1:
        others = (Affine(each, part.scale) for each in parts[1:])
        return Affine(parts[0], part.scale, part.shift), *others
    return (part,)


def count_and_claim(part: Part) -> tuple[Part, Part] | None:
    """If it is a random sum of a whole number of claims."""
    return (part.count, part.claim) if type(part) is Compound else None


def _log_mean(logs: Sequence[Number], weights: tuple[Array, ...]) -> Number:
    pairs = zip(logs, weights, strict=True)
    return log_sum(
        [where(w > 0, each + np.log(w), -np.inf) for each, w in pairs if each is not NOTHING]
    )


def mixed_cgf(cgfs: Sequence[Number], weights: tuple[Array, ...]) -> Number:
    """The log of the weighted mean of the transforms, with its digits near 0."""
    excess = sum(multiple(w, expm1(cgf)) for cgf, w in zip(cgfs, weights, strict=True))
    mixed = log1p_or(excess, lambda: _log_mean(cgfs, weights))
    if not (isinstance(mixed, Series) and len(mixed.terms) > 2):
        return mixed
    # The higher terms are taken again about the mean, as those of parts far from 0 would cancel.
    level, slope, *higher = mixed.terms
    centre = Series([level, plain(slope), *[0.0] * len(higher)])
    central = sum(
        where(w > 0, exp(cgf - centre + np.log(w)), 0.0)
        for cgf, w in zip(cgfs, weights, strict=True)
    )
    return Series([level, slope, *log(central).terms[2:]])
