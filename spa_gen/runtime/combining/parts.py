"""From an expression to the tree of parts that stands for it.

Independent terms simply add. Factors of one name are one draw, so terms that share one are put
together given it. Where every such term is linear in the factor, their units add, and the sum has
a closed form. Otherwise the whole sum is averaged over the factor.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.combining.expression import (
    Added,
    Expression,
    Paid,
    Plain,
    WithFactors,
    factors_in,
    sharings_in,
)
from spa_gen.runtime.factors.inverter import Averaged
from spa_gen.runtime.factors.sharing import Blueprint, Sharing
from spa_gen.runtime.inversion.inverters.base import SelfSolving
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.bands import paid
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, Sum, added, scaled
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.linear import Addition, Sector, Stacked, plain_total
from spa_gen.runtime.parts.subordinated import can_copy, copies_of, is_drift
from spa_gen.runtime.totals.covered import Covered
from spa_gen.runtime.totals.grouped import sum_of_rows

Values = Mapping[str, Array]
"""Those of the factors that are given, by name."""


def part_for(expression: Expression) -> Part:
    match expression:
        case Plain() | WithFactors():
            return expression.part
        case Paid():
            return Covered(part_for(expression.loss), expression.bands)
    shift, variables = np.float64(0), []
    for term, scale in zip(*expression, strict=True):
        if isinstance(term, Plain) and isinstance(term.part, Point):
            shift = shift + scale * term.part.value
        else:
            variables.append((term, scale))
    if len(variables) == 1 and np.all(variables[0][1] > 0):
        return Affine(part_for(variables[0][0]), variables[0][1], shift)
    if variables and np.any(shift != 0) and not _averaged_factors(expression):
        # Inside a book's transform, the amount would only cost digits.
        return Affine(joint_part(Added(*zip(*variables, strict=True))), shift=shift)
    return joint_part(expression)


def joint_part(whole: Added, for_shares: bool = False) -> Part:
    """With `for_shares`, it keeps its terms apart, as a book does its rows."""
    if not (averaged := _averaged_factors(whole)):
        return _given(whole, {}, for_shares)
    blueprint, unknown = _blueprint(whole, tuple(averaged), for_shares), (None,) * len(averaged)
    return Averaged(_Joint(blueprint, (), tuple(averaged.values()), unknown, 1, False, [whole]))


def _blueprint(whole: Added, names: tuple[str, ...], for_shares: bool = False) -> Blueprint:
    def conditional(*values: Array) -> Part:
        return _given(whole, dict(zip(names, values, strict=True)), for_shares)

    return Blueprint(names, conditional)


def _each_alone(whole: Added) -> list[Added]:
    return [Added((term,), (scale,)) for term, scale in zip(*whole, strict=True)]


def _averaged_factors(expression: Added) -> dict[str, Part]:
    """Those in which the sum is not linear."""
    sharings, factors = list(sharings_in(expression)), factors_in(expression)
    if not factors:
        return {}
    names = {each.blueprint.names[index] for each in sharings for index in each.pending}
    names |= _shared_across_layers(expression)
    while True:
        # A model has no closed form in some of its linear factors alone.
        more = {name for each in sharings if _is_given(each, names) for name in each.named}
        if more <= names:
            trial = {name: np.float64(factors[name].bulk[0]) for name in names}
            for name, pieces in _sectors(expression, trial).items():
                units = [piece.part for piece in pieces]
                if name and (
                    any(map(is_drift, units)) or not can_copy(factors[name], added(units))
                ):
                    more.add(name)
        if more <= names:
            return {name: factor for name, factor in factors.items() if name in names}
        names |= more


def _is_given(sharing: Sharing, names: Values | set[str]) -> bool:
    """Whether any of its linear factors is among these."""
    return any(sharing.blueprint.names[index] in names for index, _ in sharing.blueprint.units)


def _mentions(expression: Expression) -> Counter[str]:
    return Counter(name for each in sharings_in(expression) for name in each.named)


def _shared_across_layers(whole: Added) -> set[str]:
    """Factors that are shared, and under treaty terms somewhere."""

    def under_terms(expression: Expression) -> set[str]:
        if isinstance(expression, Added):
            return set().union(*map(under_terms, expression.terms))
        return set(_mentions(expression)) if isinstance(expression, Paid) else set()

    mentions = _mentions(whole)
    return {name for name in under_terms(whole) if mentions[name] > 1}


class _Piece(NamedTuple):
    """What one term of a sum puts into a sector."""

    term: int
    part: Part


def _sectors(whole: Added, values: Values) -> dict[str, list[_Piece]]:
    """The pieces that each shared linear factor multiplies. The others come under no name."""
    shared = {name for name, count in _mentions(whole).items() if count > 1} - values.keys()
    sectors = defaultdict(list)
    for index, (term, scale) in enumerate(zip(*whole, strict=True)):
        for name, part in _pieces(term, values, shared):
            sectors[name].append(_Piece(index, scaled(part, scale)))
    return sectors


def _pieces(expression: Expression, values: Values, shared: set[str]) -> Iterator[tuple[str, Part]]:
    match expression:
        case Added():
            for term, scale in zip(*expression, strict=True):
                for name, part in _pieces(term, values, shared):
                    yield name, scaled(part, scale)
        case Paid():
            loss = _given(Added((expression.loss,), (np.float64(1),)), values)
            yield "", Covered(loss, expression.bands)
        case WithFactors(_, sharing) if sharing.named.keys() & {*values, *shared}:
            yield from _pieces_of_model(sharing, values, shared)
        case Plain(SelfSolving()):
            raise MethodError(
                "A largest claim, a conditional distribution or a row that comes from scenarios "
                "has no transform. It may take a layer, a positive multiple or a fixed amount, "
                "but no other term. Add up draws."
            )
        case _:
            yield "", expression.part


def _pieces_of_model(
    sharing: Sharing, values: Values, shared: set[str]
) -> Iterator[tuple[str, Part]]:
    names = sharing.blueprint.names
    sharing = sharing.without_linear_form() if _is_given(sharing, values) else sharing
    sharing = sharing.given(*(values[names[index]] for index in sharing.pending))
    if not shared.intersection(names):
        yield "", sharing.closed()
        return
    linear = [names[index] for index, _ in sharing.blueprint.units]
    for (rows, factor), name in zip(sharing.terms[::-1], [*linear[::-1], ""], strict=False):
        if sharing.count:
            rows = plain_total(rows) if rows.rows else sum_of_rows(rows, int(sharing.count))
        if name in shared:
            yield name, rows
        else:
            yield "", copies_of(factor, rows) if factor else rows


def _given(whole: Added, values: Values, for_shares: bool = False) -> Part:
    factors, sectors = factors_in(whole), []
    for name, pieces in _sectors(whole, values).items():
        terms, parts = zip(*pieces, strict=True)
        sectors.append(Sector(Sum(parts), factors.get(name), np.array(terms)))
    if for_shares:
        return Addition.of(
            sectors, lambda: Stacked([_given(each, values) for each in _each_alone(whole)])
        )
    totals = ((added(total.parts), factor) for total, factor, _ in sectors)
    return added([copies_of(factor, total) if factor else total for total, factor in totals])


def draws_of(expression: Expression, rng: Generator, size: int, values: dict[str, Array]) -> Array:
    """For one row. Each factor that has no `values` yet gets them."""
    rows = np.arange(size)
    match expression:
        case Plain():
            return expression.part.draw(rng, np.ones(size))
        case WithFactors(_, sharing):
            return sharing.draw_given(rng, rows, sharing.draw_factors(rng, rows, rows, values))
        case Paid():
            return paid(expression.bands, draws_of(expression.loss, rng, size, values))
    return sum(c * draws_of(term, rng, size, values) for term, c in zip(*expression, strict=True))


@dataclass(frozen=True, eq=False)
class _Joint(Sharing):
    """A sum whose terms share factors. It counts as a total of one row."""

    source: list[Added] = None  # type: ignore[assignment]
    """In a list, so that the parts in it are not taken for this node's children."""

    def marginals(self) -> Part:
        plans = (_blueprint(each, self.blueprint.names) for each in _each_alone(self.source[0]))
        return Stacked([Averaged(replace(self, blueprint=plan)) for plan in plans])

    def draw_given(self, rng: Generator, rows: Array, values: list[Array]) -> Array:
        if self.is_largest:
            each = (self.given(*own).closed().draw(rng, np.ones(1)) for own in np.transpose(values))
            return np.concatenate([[], *each])
        return draws_of(self.source[0], rng, rows.size, dict(zip(self.named, values, strict=True)))
