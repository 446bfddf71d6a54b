"""Capping a model's claims, which makes every tail light and every claim's range short.

A claim so large that it takes the total past x, whatever else happens, may as well be a little
smaller. That changes no probability at x, and changes a stop loss by the mean of what is cut off.
`Caps` walks down a model to its claims, and keeps track of what lies above them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import (
    Affine,
    Compound,
    Mixture,
    Sum,
    scaled,
    summands_of,
    unscaled,
)
from spa_gen.runtime.parts.counts import MixedPoisson, is_count
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.points.chunks import over_chunks
from spa_gen.runtime.parts.points.claim import Usual
from spa_gen.runtime.parts.points.integrals import integral_of, power_of
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.poisson_book import PoissonBook
from spa_gen.runtime.parts.subordinated import Subordinated
from spa_gen.runtime.parts.total import Total

_RARE = 0.01
"""A chance below which a claim, or its absence, is not counted on."""


class NoPoints(Exception):
    """The model has a part, such as a tabulated count, that points cannot stand for."""


@dataclass(frozen=True)
class Caps:
    """Claims are held between `low` and `high`. Each field has one value, or one for each row."""

    rows: int
    low: Array = -np.inf
    high: Array = np.inf
    scale: Array = 1.0
    copies: Array = 1.0
    """How many of the claim a total holds on average."""
    is_certain: Array = True
    """Whether the claim is all but sure to occur. Its usual size is then added to its caps."""
    in_book: bool = False
    headroom: Array = np.inf
    """How far above its own least value a claim need ever go."""
    footroom: Array = np.inf
    """And how far below its greatest, near the top of a bounded total."""

    is_offset: bool = False
    """Whether something of the other sign comes with the claim, whose caps must allow for it."""
    is_bounded: bool = True
    """False once a count with no greatest value lies above the claims."""

    def applied(self, part: Part) -> Part:
        """`scale` times the part, with each of its claims replaced."""
        match part:
            case PoissonBook():
                return self.poisson_claims(*part.points)
            case Total():
                return self.book(part.members)
            case Sum():
                within = self.within(Sum(part.parts))
                return Sum(tuple(map(within.applied, part.parts)))
            case Subordinated(count=factor, claim=unit):
                return Subordinated(factor, self.repeated(MixedPoisson(factor)).applied(unit))
            case Compound():
                return Compound(part.count, self.repeated(part.count).applied(part.claim))
            case Affine() if not self.takes(part):
                inner = self.within(part).scaled(part.scale).applied(part.part)
                return (
                    Affine(inner, shift=self.scale * part.shift) if some(part.shift != 0) else inner
                )
            case Mixture() if not self.takes(part):
                pairs = zip(part.parts, part.weights, strict=True)
                return Mixture(
                    tuple(self.weighted(w).applied(each) for each, w in pairs), part.weights
                )
        return self.claim(part)

    def takes(self, part: Part) -> bool:
        """Whether the part is one claim, with no quicker way to its transform."""
        return (
            bool(self.in_book or part.structure.is_tabulated or part.structure.longest_table)
            and part.law is not None
        )

    def claim(self, part: Part) -> Part:
        if self.takes(part):
            return self._replaced(self.law_of(part))
        if part.structure.is_tabulated:
            raise NoPoints
        return scaled(part, self.scale)

    def _replaced(self, law: Law) -> Part:
        raise NotImplementedError

    def book(self, members: Part) -> Part:
        raise NotImplementedError

    def poisson_claims(self, sizes: Array, rates: Array) -> Part:
        """For a book that is a Poisson count of claims of each size."""
        raise NotImplementedError

    def scaled(self, scale: Array) -> Self:
        return replace(self, scale=self.scale * scale)

    def weighted(self, weight: Array) -> Self:
        return replace(self, copies=self.copies * weight)

    def repeated(self, count: Part) -> Self:
        if count.structure.is_tabulated:
            raise NoPoints
        # Beside one claim of a Poisson count, or of a wider one, the others are as many as ever.
        mean = count.cumulants(1)[0]
        is_certain = self.is_certain & (count.log_zero < np.minimum(np.log(_RARE), -1.001 * mean))
        is_bounded = self.is_bounded and some(count.facts.atoms.high < np.inf)
        return replace(
            self, copies=self.copies * mean, is_certain=is_certain, is_bounded=is_bounded
        )

    def within(self, total: Part) -> Self:
        """For the parts of a sum, or of a shifted part."""
        if every(np.asarray(self.is_certain)):
            return self
        inner, scale, shift = unscaled(total)
        ends = [
            shift,
            *(scale * end for each in summands_of(inner) for end in each.facts.support[:2]),
        ]
        is_mixed = any(some(end > 0) for end in ends) and any(some(end < 0) for end in ends)
        return replace(self, is_offset=self.is_offset or is_mixed)

    def for_members(self, rows: int) -> Self:
        """From those for a book, which is one row, to those for so many of its members."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        scalars: Any = {
            name: value[0]
            for name, value in own.items()
            if type(value) is np.ndarray and value.ndim
        }
        return replace(self, **scalars, rows=rows, in_book=True)

    def law_of(self, part: Part) -> Law:
        law = part.law
        assert law is not None
        return law if every(np.equal(self.scale, 1)) else law.affine(self.scale, 0.0)

    def usual(self, law: Law) -> Usual:
        """A table of atoms that all rows share has one column, which must not pass for one row."""
        sizes = self._usual(law)
        return Usual(*(each + np.zeros(self.rows) if np.ndim(each) else each for each in sizes))

    def _usual(self, law: Law) -> Usual:
        most = -law.affine(-1.0, 0.0).least if self.is_bounded or self.is_offset else np.inf
        if not (self.is_offset or some(np.asarray(self.is_certain))):
            return Usual(most=most)
        usual = [np.maximum(least := law.least, 0)]
        for places, weights, _ in law.atoms:
            mass = weights.sum(axis=0)
            usual.append(np.where(mass > _RARE, (places * weights).sum(axis=0) / mass, 0.0))
        for shape, start, end, offset, slope, weight in law.stretches:
            middle = shape.distances(shape.edges[len(shape.edges) // 2])[0]
            place = offset + slope * np.minimum(np.maximum(middle, start), end)
            # A flat stretch's mass is unknown. A sloping one of the same shape speaks for it.
            slopes = (e.is_present & (e.slope != 0) for e in law.stretches if e.shape is shape)
            counts = (slope != 0) | np.logical_not(reduce(np.logical_or, slopes))
            usual.append(np.where((weight > _RARE) & counts & (start < end), place, 0.0))
        sizes = np.array(np.broadcast_arrays(self.is_certain * 0.0, *usual)) * self.is_certain
        below, above = sizes.min(axis=0), sizes.max(axis=0)
        if self.is_offset:
            below, above = np.minimum(below, most), np.maximum(above, least)
        return Usual(below, above, least, most)

    def ends(self, usual: Usual) -> tuple[Array, Array]:
        high = np.minimum(self.high + usual.above, np.fmax(usual.least + self.headroom, self.high))
        return np.fmax(
            self.low + usual.below,
            np.where(usual.most < np.inf, np.minimum(usual.most, high) - self.footroom, -np.inf),
        ), high


@dataclass(frozen=True)
class CutOff(Caps):
    """Adds up the mean of what the cap on one side cuts off, for each row."""

    side: int = 1
    tolerance: float = 1e-9
    least: Array = None
    """For each claim, a mean below this needs only the accuracy of this."""
    found: list[Array] = field(default_factory=list)

    def of(self, part: Part) -> Array:
        fresh = replace(self, found=[])
        fresh.applied(part)
        return sum(fresh.found, np.zeros(self.rows))

    def _replaced(self, law: Law) -> Part:
        cap = self.ends(self.usual(law))[self.side > 0] + np.zeros(self.rows)
        beyond = law.between(cap, np.inf) if self.side > 0 else law.between(-np.inf, cap)
        about = np.where(np.isinf(cap), 0.0, cap)
        mean = integral_of(beyond, self.rows, power_of(1, about), self.tolerance, self.least).number
        self.found.append(np.where(self.copies == 0, 0.0, self.copies * abs(mean)))
        return Point(0.0)

    def book(self, members: Part) -> Part:
        self.found.extend(each.sum() for each in self.of_members(members))
        return Point(0.0)

    def poisson_claims(self, sizes: Array, rates: Array) -> Part:
        beyond = self.side * (self.scale * sizes - (self.high if self.side > 0 else self.low))
        self.found.append(self.copies * np.einsum("r,r", rates, np.maximum(beyond, 0)))
        return Point(0.0)

    def of_members(self, members: Part) -> Iterator[Array]:
        def of_chunk(chunk: Part) -> Array:
            own = self.for_members(chunk.rows)
            # As in a book's points, a row's constant is set aside before its claims are capped.
            summands = (Affine(*unscaled(as_claims(each))[:2]) for each in summands_of(chunk))
            return sum(map(own.of, summands))

        return over_chunks(of_chunk, members)


def as_claims(part: Part) -> Part:
    """A row of a book, with a multiple of a count written as that many claims of one size."""
    inner, scale, shift = unscaled(part)
    if not is_count(inner):
        return part
    return Affine(Compound(inner, Point(scale)), shift=shift)
