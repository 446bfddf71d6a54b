"""How a distribution is made from others, for one of its rows or for many at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.bands import Bands
from spa_gen.runtime.parts.base import Part


class Plain(NamedTuple):
    """A distribution that is independent of all the others."""

    part: Part


class WithFactors(NamedTuple):
    """One whose factors others may share. `part` is what it is alone."""

    part: Part
    sharing: Sharing


class Paid(NamedTuple):
    loss: Expression
    bands: Bands


class Added(NamedTuple):
    """The sum of the terms, each times its scale."""

    terms: tuple[Expression, ...]
    scales: tuple[Array, ...]


Expression = Plain | WithFactors | Paid | Added


def sharings_in(expression: Expression) -> Iterator[Sharing]:
    match expression:
        case WithFactors():
            yield expression.sharing
        case Paid():
            yield from sharings_in(expression.loss)
        case Added():
            for term in expression.terms:
                yield from sharings_in(term)


def factors_in(expression: Expression) -> dict[str, Part]:
    return {name: factor for each in sharings_in(expression) for name, factor in each.named.items()}


def factor_names(expression: Expression) -> set[str]:
    """With those inside a total that comes from scenarios, which nothing else can share."""
    match expression:
        case Plain(part):
            return {name for each in part.walk() for name in getattr(each, "inner_factors", ())}
        case Paid():
            return factor_names(expression.loss)
        case Added():
            return {name for term in expression.terms for name in factor_names(term)}
    return set(expression.sharing.named)


def signature_of(factor: Part) -> tuple[float, ...]:
    """Of a factor with one row. Two modules cannot be compared, but their distributions can."""

    def worked_out() -> tuple[float, ...]:
        facts = factor.facts
        numbers = *factor.cumulants(6), *facts.support[:2], *facts.tail_index, facts.density.empty
        return tuple(float(f"{float(each):.9g}") for each in numbers)

    return kept(factor, "signature", worked_out)


def require_alike(expression: Expression) -> None:
    firsts: dict[str, Part] = {}
    for sharing in sharings_in(expression):
        for name, factor in sharing.named.items():
            first = firsts.setdefault(name, factor)
            if first is not factor and not _are_alike(first, factor):
                raise ParameterError(
                    f"Factors of one name are one draw, so '{name}' must be declared alike in "
                    "every term, with the same values. To make them independent, rename one."
                )


def _are_alike(first: Part, second: Part) -> bool:
    """A cumulant that is 0 by symmetry may be a rounding in one of them."""
    units = np.r_[first.bulk[1] ** np.arange(1, 7), np.zeros(5)]
    return np.allclose(signature_of(first), signature_of(second), 1e-8, 1e-8 * units)
