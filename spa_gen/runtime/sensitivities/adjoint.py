"""A total's derivatives in the values of all its rows at once.

The total is solved once. Each row's response to it is then read at the parameter's value and a
little to either side, so the work is a few passes over the rows, however many there are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.factors.inverter import Averaged, Averaging, averaging, exact_given, part_of
from spa_gen.runtime.factors.rule import FIRST_EDGES, Nodes, first_panels
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.series.responses import Form, readings, responses
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step
from spa_gen.runtime.parts.combinators import Affine, Compound, Sum
from spa_gen.runtime.parts.counts import MixedPoisson
from spa_gen.runtime.parts.rows import are_equal
from spa_gen.runtime.parts.total import Total
from spa_gen.runtime.sensitivities.forms import Cumulants, peeled, under_terms
from spa_gen.runtime.sensitivities.integrals import NoForm

_MOST_POINTS_UNDER_FACTOR = 8
"""A work limit, as each point has its own values of the factor, and each of those a series."""
_NEGLIGIBLE = 1e-3
"""Of the tolerance."""
_CLAIMS_IN_ATOM = 3
"""An atom's mass grows as a rate to the power of its claims. One that matters has only a few."""


class Site(NamedTuple):
    """Rows within a total. A `factor` repeats the `unit` that they are in."""

    members: Part
    factor: Part | None = None
    unit: Any = None


def row_responses(
    total: Part, variants: Sequence[Part], form: Form | Cumulants, rows: int, rtol: float
) -> Array:
    """For the total and then each variant: a line of responses, and three lines of their errors.

    The first line of errors has signs, and is to be differenced as the responses are. The second is
    noise. The third is that of a change by a parameter's whole size. Each variant differs from
    the total only in the values of one book of so many rows.
    """
    inner, steps = peeled(total)
    for step in steps:
        assert isinstance(form, Form)
        form = under_terms(form, step)
    return _of_total([inner, *(peeled(each)[0] for each in variants)], form, rows, rtol)


def _of_total(
    totals: list[Part], form: Form | Cumulants, rows: int, rtol: float, whole: Any = None
) -> Array:
    """`whole` is the total before any factor was given."""
    total, whole = totals[0], whole or totals[0]
    _require_smooth(totals, form)
    if isinstance(form, Cumulants):
        route = _cumulants_over_factor if isinstance(total, Averaged) else _of_cumulants
        return route(totals, form, rows, rtol, whole)
    low, high = total.facts.support[:2]
    is_inside = (form.x >= low) & (form.x < high) & form.weights.any(axis=0)
    below, found = form.x < low, np.zeros((len(totals), 4, rows))
    if form.pole == 2:
        below, is_inside = form.x <= low, is_inside & (form.x > low)
    if isinstance(total, Averaged):
        if is_inside.sum() > _MOST_POINTS_UNDER_FACTOR:
            raise NoForm
        for index in np.flatnonzero(is_inside):
            found += _over_factor(totals, _only(form, [index]), rows, rtol)
    elif is_inside.any():
        found += _by_series(totals, _only(form, is_inside), rows, rtol)
    if form.pole == 2 and below.any():
        found += _of_mean(totals, form.weights[:, below].sum(axis=1), rows, rtol)
    return found


def _require_smooth(totals: list[Part], form: Form | Cumulants) -> None:
    """A change is not small where an end of the support passes a point, or a moment is infinite."""
    facts = [each.facts for each in totals]
    order = form.weights.size if isinstance(form, Cumulants) else form.pole - 1
    if order > 0 and min(each.tail_index[1] for each in facts) <= order:
        raise NoForm
    if isinstance(form, Cumulants):
        return
    for ends in zip(*(each.support[:2] for each in facts), strict=True):
        first, last = min(ends), max(ends)
        is_near = (form.x >= first - 8 * EPS * abs(first)) & (form.x <= last + 8 * EPS * abs(last))
        if first < last and np.any(is_near & np.isfinite(form.x)):
            raise NoForm


def _of_mean(totals: list[Part], weights: Array, rows: int, rtol: float) -> Array:
    """A stop loss from below all of the total changes as its mean does."""
    found = _of_total(totals, Cumulants(np.ones(1)), rows, rtol)
    lines = found * np.c_[[weights[0], weights[0], abs(weights[0]), 0]]
    lines[:, 1] += weights[1] * found[:, 0]
    return lines


def _only(form: Form, chosen: Any) -> Form:
    return Form(form.pole, form.x[chosen], form.weights[:, chosen])


def _sites(part: Part, scale: Array = 1.0, factor: Any = None, unit: Any = None) -> Iterator[Site]:
    match part:
        case Total():
            yield Site(Affine(part.members, scale), factor, unit)
        case Sum():
            for each in part.parts:
                yield from _sites(each, scale, factor, unit)
        case Affine():
            yield from _sites(part.part, scale * part.scale, factor, unit)
        case Compound() if part.claim.structure.book_rows and factor is None:
            yield from _sites(part.claim, scale, part.count, Affine(part.claim, scale))


def _changing_sites(totals: list[Part], rows: int) -> list[tuple[Site, list[Part]]]:
    """Each site that any variant changes, with its rows in all the totals."""
    sites = [list(_sites(each)) for each in totals]
    if len({len(each) for each in sites}) > 1:
        raise NoForm
    found = [(alike[0], [each.members for each in alike]) for alike in zip(*sites, strict=True)]
    found = [(site, own) for site, own in found if len(_distinct(own)) > 1]
    if not found or any(each.rows != rows for _, own in found for each in own):
        raise NoForm
    return found


def _distinct(members: list[Part]) -> list[int]:
    """The first, and those that differ from it."""
    return [0, *(i for i, each in enumerate(members) if not are_equal(each, members[0]))]


def _for_each(members: list[Part], respond: Any) -> Array:
    found = {index: respond(members[index]) for index in _distinct(members)}
    return np.array([found.get(index, found[0]) for index in range(len(members))])


def _by_series(totals: list[Part], form: Form, rows: int, rtol: float) -> Array:
    sites, found = _changing_sites(totals, rows), np.zeros((len(totals), 4, rows))
    inverter = inverter_of(totals[0], for_shares=True)
    tails = inverter.smaller_tail(form.x, Goal(1e-2))[0]
    levels = np.clip(np.nan_to_num(tails.number), 1e-280, 0.5)
    for functional, resolution, of_cut_off, doubt, gap in readings(totals[0], form, levels, rtol):
        read = np.zeros(found.shape)
        for site, members in sites:
            own, caps = functional, resolution
            if site.factor is not None:  # Its rows count as often as the tilted factor has it.
                copies = MixedPoisson(site.factor)
                unit = replace(resolution, recalls={}).repeated(copies).applied(site.unit)
                slopes = site.factor.cgf(Series.variable(unit.cgf(own.z), 1)).terms[1]
                own = own.times(slopes + 0 * own.z, site.factor.cumulants(1)[0])
                caps = caps.repeated(copies)
            respond = partial(_respond, own, caps, of_cut_off)
            read[:, :3] += _for_each(members, respond)
        read[:, 2] += doubt * abs(read[:, 0] - read[0, 0])
        read[:, 3] = _CLAIMS_IN_ATOM * gap
        found += read
    if step := lattice_step(totals[0]):  # Rows that leave the lattice split the atoms near x.
        masses = inverter.mass_at(totals[0].facts.atoms.locate(form.x)[0], Goal(1e-2)).number
        share = abs(form.weights[0]) @ masses / (abs(form.weights[0]) @ levels)
        leaves = [lattice_step(each) != step for each in totals]
        found[leaves, 2] += min(share, 1) * abs(found[leaves, 0] - found[0, 0])
    return found


def _respond(functional: Any, resolution: Any, of_cut_off: Array, members: Part) -> Array:
    lines = responses(members, resolution, functional)
    size = abs(lines[0])
    if of_cut_off.any() and np.isfinite(resolution.high).all():
        caps = resolution.cut_off().weighted(resolution.copies)
        lines += np.outer(of_cut_off, cut_off := np.concatenate([*caps.of_members(members)]))
        size = size + abs(of_cut_off[0] * cut_off)
    share = 1e3 * EPS if np.all(members.facts.density.empty) else np.max(resolution.tolerance)
    return np.array([*lines, share * size + 4 * EPS * abs(functional.weights[0]).sum()])


def _of_cumulants(
    totals: list[Part], form: Cumulants, rows: int, rtol: float, whole: Part
) -> Array:
    """The whole's CGF changes by exp(K - its own) times the change in this total's K."""
    order, found = form.weights.size, np.zeros((len(totals), 4, rows))
    common = Series([1.0, *[0.0] * order])
    if whole is not totals[0] and order > 1:
        common = (_series_of(totals[0], order) - _series_of(whole, order)).exp(1.0, 1.0)
    for site, members in _changing_sites(totals, rows):
        series = common
        if site.factor is not None:
            slopes = np.arange(1, order + 2) * _series_of(site.factor, order + 1).terms[1:]
            series = series * _series_of(site.unit, order).compose(list(slopes))
        of_terms = form.weights * [float(factorial(k)) for k in range(1, order + 1)]
        weights = [
            of_terms[k - 1 :] @ np.array(series.terms[: order - k + 1]) / factorial(k)
            for k in range(1, order + 1)
        ]
        found[:, :3] += _for_each(members, partial(_weighted_cumulants, weights))
    return found


def _series_of(part: Part, order: int) -> Series:
    cumulants = kept(part, ("cumulants", order), lambda: part.cumulants(order))
    return Series([0.0, *(float(each) / factorial(k) for k, each in enumerate(cumulants, 1))])


def _weighted_cumulants(weights: list[float], members: Part) -> Array:
    cumulants = members.measured_cumulants(len(weights))
    value = sum(weight * each.value for weight, each in zip(weights, cumulants, strict=True))
    error = sum(abs(weight) * each.error for weight, each in zip(weights, cumulants, strict=True))
    return np.array([value, 0 * value, error + 0 * value])


def _cumulants_over_factor(
    totals: list[Any], form: Cumulants, rows: int, rtol: float, whole: Part
) -> Array:
    panels = first_panels(totals[0].factor, 1, np.linspace(FIRST_EDGES[0], FIRST_EDGES[-1], 4))
    nodes = Nodes.of(totals[0].factor, panels)
    return _averaged(totals, nodes, lambda given, _: _of_total(given, form, rows, rtol, whole))


def _over_factor(totals: list[Any], form: Form, rows: int, rtol: float) -> Array:
    """On the nodes that the tail itself needs. At most of them the book is far to one side of x."""
    total, x = totals[0], form.x
    inverter = Averaging(total, partial(averaging, of_given=exact_given))
    kind = Kind.ABOVE if x > total.rough[0] else Kind.BELOW
    tail, panels = inverter.averaged(kind, x, Goal(rtol))
    nodes, least = Nodes.of(total.factor, panels), _NEGLIGIBLE * rtol * tail.number[0]

    def given(books: list[Part], weight: float) -> Array:
        found, is_upper = inverter_of(books[0], True).smaller_tail(x, Goal(0.1, np.log(least / 10)))
        if weight * found.number[0] > least:
            own = np.clip(100 * least / (weight * found.number[0]), rtol / 3, 1e-3)
            return _of_total(books, form, rows, own)
        if form.pole < 2 or is_upper[0]:
            return np.zeros((len(books), 4, rows))
        return _of_mean(books, form.weights[:, 0], rows, rtol)

    return _averaged(totals, nodes, given, least)


def _averaged(totals: list[Any], nodes: Nodes, given: Any, least: float = 0.0) -> Array:
    found: Array = 0.0
    for (line, panel), value in np.ndenumerate(nodes.values):
        if (weight := np.exp(nodes.log_weights[line, panel])) > least:
            own = weight * given([part_of(each.sharing.given(value)) for each in totals], weight)
            own[:, 1] += nodes.last_terms[:, line].sum() * own[:, 0]
            found = found + own
    return found


def slopes_from(centre: Array, first: Array, second: Array, is_one_sided: Array) -> Answer:
    """For each step, from responses at 0, 1 and -1 steps, or in one-sided rows at 0, 1 and 2."""
    ahead, other = first - centre, second - centre
    slope, blur, *_ = np.where(is_one_sided, 2 * ahead - other / 2, (ahead - other) / 2)
    bend = abs(np.where(is_one_sided, other - 2 * ahead, ahead + other)[0])
    # At a kink half the second difference is in doubt. Else the next one is as much smaller again.
    bend *= np.fmin(2 * bend / (abs(slope) + bend), 0.5)
    noise = np.where(is_one_sided, 4, 1) * np.maximum(first[2], second[2])
    return Answer(slope, abs(blur) + bend + noise)
