"""A gross total as its claims, and the exact total of any map of those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.combining.expression import Added, Expression, Plain, WithFactors
from spa_gen.runtime.combining.parts import part_for
from spa_gen.runtime.factors.inverter import part_of
from spa_gen.runtime.factors.sharing import Blueprint, Builder, Sharing
from spa_gen.runtime.largest.claims import Claims, Either, One, Repeated
from spa_gen.runtime.largest.linear import AllRows, Copied
from spa_gen.runtime.largest.reading import claims_of
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, Compound, Mixture, Sum, scaled
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.subordinated import copies_of, is_drift
from spa_gen.runtime.programmes.maps import Map
from spa_gen.runtime.totals.covered import Covered
from spa_gen.runtime.totals.grouped import sum_of_rows

Term = Part | Sharing
"""Terms are independent, but for factors of one name."""
Change = Callable[[Part], Part]


def terms_of(expression: Expression, scale: Array = 1.0) -> Iterator[Term]:
    """The expression has one row, and has a largest claim."""
    match expression:
        case Added():
            for term, own in zip(*expression, strict=True):
                yield from terms_of(term, scale * own)
        case WithFactors(_, sharing):
            of_whole_claims = replace(sharing.largest(), is_largest=False)
            yield _changed(of_whole_claims, partial(scaled, scale=scale))
        case Plain(part):
            yield scaled(part, scale)
        case _:  # Terms on a lone claim leave it one claim.
            yield scaled(part_for(expression), scale)


def _changed(sharing: Sharing, change: Change) -> Sharing:
    def after(build: Builder) -> Builder:
        return lambda *arguments: change(build(*arguments))

    old = sharing.blueprint
    units = tuple((index, after(unit)) for index, unit in old.units)
    new = Blueprint(old.names, after(old.conditional), old.base and after(old.base), units)
    return replace(sharing, blueprint=new)


def total_of(terms: list[Term], change: Change) -> Expression:
    """With each claim changed. It shares the factors that the gross total does."""

    def of_claims(part: Part) -> Part:
        return _added_up(claims_of(part), change)

    def of_term(term: Term) -> Expression:
        if isinstance(term, Part):
            return Plain(of_claims(term))
        return WithFactors(part_of(sharing := _changed(term, of_claims)), sharing)

    found = tuple(map(of_term, terms))
    return Added(found, (np.float64(1),) * len(found)) if found[1:] else found[0]


def under(terms: Map) -> Change:
    def change(claim: Part) -> Part:
        if is_drift(claim):
            return Point(terms.at(claim.facts.support.low)[()])
        return scaled(claim, terms.slopes[0]) if terms.is_linear else Covered(claim, terms.bands)

    return change


def _added_up(claims: Claims, change: Change) -> Part:
    match claims:
        case One():
            return change(claims.claim)
        case Copied():
            return copies_of(claims.count, _added_up(claims.each, change))
        case Repeated():
            each = _added_up(claims.each, change)
            is_fixed = isinstance(each, Point)
            return Affine(claims.count, each.value) if is_fixed else Compound(claims.count, each)  # type: ignore[attr-defined]
        case AllRows():
            return sum_of_rows(_added_up(claims.members, change), int(claims.size))
    sets: Any = claims
    parts = tuple(_added_up(each, change) for each in sets.sets)
    return Mixture(parts, claims.weights) if isinstance(claims, Either) else Sum(parts)
