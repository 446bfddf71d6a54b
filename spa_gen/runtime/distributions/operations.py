"""Sums, multiples and treaty terms of distributions: their checks, and how their rows line up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from pkgutil import resolve_name
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from spa_gen import pickles
from spa_gen.conditions import CONDITIONS
from spa_gen.errors import MethodError, ParameterError
from spa_gen.runtime.combining.expression import Added, Expression, Paid, Plain, require_alike
from spa_gen.runtime.distributions.allocation import Measure, Shares, shares_at_levels
from spa_gen.runtime.distributions.combined import Combined
from spa_gen.runtime.distributions.frozen import Recipe
from spa_gen.runtime.distributions.grouping import Grouping
from spa_gen.runtime.distributions.labels import Labels, joined_labels
from spa_gen.runtime.distributions.signatures import Numbers, Options
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.largest.reading import SHIFTED_TOTAL
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.parts.bands import Bands, of_layer, of_tower
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.scenarios.part import Sampled
from spa_gen.runtime.scenarios.scheme import TOLERANCE, is_from_scenarios
from spa_gen.runtime.sensitivities.calls import asked

_RULES = {"deductible": "at least 0", "limit": "positive or oo", "share": "in [0, 1]"}


class SumOfTerms(Combined):
    """Distributions and fixed amounts, each times its scale."""

    def __init__(self, terms: list[Any], scales: list[Array], labels: Labels) -> None:
        self._terms, self._scales = terms, scales
        operands = [each for each in terms if isinstance(each, Distribution)]
        origins = frozenset().union(*(each._recipe.origins for each in operands))
        if sum(len(each._recipe.origins) for each in operands) > len(origins):
            raise MethodError(
                "Two of these terms stem from one distribution, so they are not independent. "
                "Write 2 * total, or use net() or cede(). For an independent copy, build it again."
            )
        shape = _shape_of([*terms, *scales])
        of_terms = [_expression_in(each, shape) for each in terms]

        is_joint = len(operands) > 1 or any(np.any(each <= 0) for each in scales)
        is_sampled = is_joint and any(map(_is_sampled, operands))
        if is_sampled and shape:
            raise MethodError("A total that comes from scenarios cannot be added to rows.")
        if is_sampled:  # Copulas stand above this layer.
            whole = resolve_name("spa_gen.runtime.portfolios.coupled:independent_sum")(
                terms, scales
            )

        def expression_at(rows: Any) -> Expression:
            if is_sampled:
                return Plain(whole)
            own_scales = tuple(_in_rows(each, shape, rows) for each in scales)
            return Added(tuple(each(rows) for each in of_terms), own_scales)

        sharers = sum(each._has_factors for each in operands)
        for row in range(prod(shape)) if sharers > 1 else ():
            require_alike(expression_at(row))
        goes_by_rows = any(each._goes_by_rows for each in operands) or is_joint and sharers > 0
        text = " + ".join(map(_text_of, terms, scales))
        recipe = Recipe(pickles.added, lambda: (terms, scales), f"({text})", labels, origins)
        super().__init__(expression_at, shape, recipe, goes_by_rows)
        self._sources = _sources_of(operands, shape)

    @property
    def _is_multiple(self) -> bool:
        return len(self._terms) == 1 and self._scales[0].ndim == 0 and self._scales[0] > 0

    def largest(self) -> Distribution:
        """One claim plus an amount is still one claim, and its part can tell that for itself."""
        has_amount = not all(isinstance(term, Distribution) for term in self._terms)
        is_plain = isinstance(self._part, Affine) and not (self._goes_by_rows or self._has_factors)
        if has_amount and not is_plain:
            raise MethodError(SHIFTED_TOTAL)
        return super().largest()

    def _summed_by(self, grouping: Grouping) -> Any:
        if self._is_multiple:
            return self._terms[0]._summed_by(grouping) * self._scales[0]
        return super()._summed_by(grouping)

    def contributions(
        self,
        p: ArrayLike,
        method: Literal["exact"] = "exact",
        full_output: bool = False,
        *,
        measure: Measure = "tvar",
        **options: Unpack[Options],
    ) -> Numbers:
        """Each term's share of `tvar(p)`, on a last axis. A multiple of a book gives its rows'."""
        if self._is_multiple and hasattr(self._terms[0], "contributions"):
            found = self._terms[0].contributions(p, method, full_output, measure=measure, **options)
            scale = self._scales[0]
            return (found[0] * scale, found[1] * scale) if full_output else found * scale  # type: ignore[return-value]
        shares = shares_of_terms(self, self._terms, self._scales)
        return shares_at_levels(shares, p, method, full_output, measure, options)


def _is_sampled(term: Distribution) -> bool:
    parts = term._part.take(0).walk() if prod(term._shape) else ()
    return is_from_scenarios(term) and any(isinstance(each, Sampled) for each in parts)


def shares_of_terms(whole: Combined, terms: list[Any], scales: list[Array]) -> Shares:
    shape = *whole._shape, len(terms)
    if not _is_sampled(whole):
        return Shares(whole, whole._shares, shape, np.arange(prod(shape)) // len(terms))

    def by_scenarios(of_var: bool, p: float, method: Exact) -> Answer:
        if 0 < p < 1 and isinstance(whole._part, Sampled) and len(terms) > 1:
            inverter: Any = whole._part.inverter()
            return inverter.shares(p, method.rtol or TOLERANCE, of_var)
        # At either end, or where only one term varies, each term's share is its own figure.
        return Answer(*np.transpose(list(map(partial(alone, of_var, p, method), terms, scales))))

    def alone(of_var: bool, p: float, method: Exact, term: Any, scale: Array) -> tuple[Any, ...]:
        if not isinstance(term, Distribution):
            return term * scale, 0.0, False
        return asked(term * scale, "ppf" if of_var else "tvar", p, method.rtol)

    if whole._shape:
        raise MethodError("Rows that come from scenarios have no contributions.")
    return Shares(whole, partial(by_scenarios, False), shape, None, partial(by_scenarios, True))


@np.errstate(all="ignore")
def added(operands: Sequence[Any], scales: Sequence[Any]) -> Distribution:
    """A sum within the sum gives its own terms, and an amount of 0 is no term."""
    terms, factors, labels = [], [], Labels()
    for operand, given in zip(operands, scales, strict=True):
        scale = _checked(given, "A multiple", "finite")
        labels = joined_labels(labels, multiple=given)
        if not isinstance(operand, Distribution):
            labels = joined_labels(labels, amount=operand)
            if (amount := _checked(operand, "An amount", "finite")).ndim or amount != 0:
                terms.append(amount)
                factors.append(scale)
            continue
        labels = joined_labels(labels, operand._recipe.labels)
        inner = (operand._terms, operand._scales) if isinstance(operand, SumOfTerms) else None
        for term, factor in zip(*inner or ([operand], [1.0]), strict=True):
            terms.append(term)
            factors.append(_checked(scale * factor, "A multiple", "finite"))
    return SumOfTerms(terms, factors, labels)


@np.errstate(all="ignore")
def under_terms(loss: Distribution, kind: str, **given: Any) -> Distribution:
    """A layer's terms are arrays over the rows. A tower's may list one for each of its layers."""
    lists = {
        name: _by_layer(value) if kind != "layer" else [value] for name, value in given.items()
    }
    count, labels = max(map(len, lists.values())), loss._recipe.labels
    if not count or any(len(each) not in (1, count) for each in lists.values()):
        raise ParameterError(
            f"The lists of {kind} must be of one length, with a term for each layer."
        )
    for name, values in lists.items():
        for value in values:
            labels = joined_labels(labels, **{name: value})
        lists[name] = [_checked(each, name, _RULES[name]) for each in values] * (
            count // len(values)
        )
    shape = _shape_of([loss, *(each for values in lists.values() for each in values)])
    of_loss = _expression_in(loss, shape)

    def bands_at(rows: Any) -> Bands:
        own = [[_in_rows(each, shape, rows) for each in values] for values in lists.values()]
        if kind == "layer":
            return of_layer(own[0][0], own[1][0])
        return of_tower(own[0], own[1], own[2], net=kind == "net")

    slopes = [band.slope for band in bands_at(np.arange(prod(shape)))]
    if any(np.any((slope < 0) | (slope > 1)) for slope in slopes):
        raise ParameterError("The shares of layers that overlap must add up to at most 1.")
    plain = {name: values[0] if kind == "layer" else values for name, values in lists.items()}
    recipe = loss._recipe.then(f"{kind}(...)", pickles.under_terms, loss, kind, plain)
    paid = Combined(
        lambda rows: Paid(of_loss(rows), bands_at(rows)),
        shape,
        recipe._replace(labels=labels),
        loss._goes_by_rows,
    )
    paid._sources = _sources_of([loss], shape)
    return paid


def _sources_of(operands: list[Distribution], shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Broadcasting uses a row of an operand in several rows of the result."""
    sources = [source for each in operands for source in each._sources]
    for each in operands:
        if (rows := prod(each._shape)) < prod(shape):
            sources.append(np.arange(rows).reshape(each._shape))
    return tuple(np.broadcast_to(source, shape) for source in sources)


def _by_layer(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def _checked(value: Any, name: str, condition: str) -> Array:
    try:
        array = real_array(value).copy()
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be real numbers, not {value!r:.60}.") from None
    if np.any(broken := ~CONDITIONS[condition](array)):
        raise ParameterError(f"{name} must be {condition}, not {array[broken].flat[0]:g}.")
    return array


def _shape_of(operands: Sequence[Any]) -> tuple[int, ...]:
    shapes = [each._shape if isinstance(each, Distribution) else each.shape for each in operands]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, dict.fromkeys(filter(None, shapes))))
        raise ParameterError(f"Rows of the shapes {listed} do not broadcast.") from None


def _in_rows(values: Array, shape: tuple[int, ...], rows: Any) -> Array:
    return values.flat[0] if values.size == 1 else np.broadcast_to(values, shape).flat[rows]


def _expression_in(term: Any, shape: tuple[int, ...]) -> Callable[[Any], Expression]:
    """For rows of the result, which has this shape."""
    if not isinstance(term, Distribution):
        return lambda rows: Plain(Point(_in_rows(term, shape, rows)))
    own_rows = np.arange(prod(term._shape)).reshape(term._shape)
    return lambda rows: term._expression(_in_rows(own_rows, shape, rows))


def _text_of(term: Any, scale: Array) -> str:
    def shown(values: Array) -> str:
        return f"[{values.size} rows]" if values.ndim else f"{values:.6g}"

    text = term._recipe.text if isinstance(term, Distribution) else shown(term)
    return text if np.all(scale == 1) else f"{shown(scale)}*{text}"
