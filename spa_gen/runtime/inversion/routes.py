"""Evaluating one piece: the edges first, and then each route in turn until the goal is met.

A route takes points and returns an `Estimate` for each, with its error. A point that one route
serves poorly goes on to the next, and keeps the best estimate found.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.circle.route import by_circles
from spa_gen.runtime.inversion.contour.route import by_contour
from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.limits import at_edge, past_kink
from spa_gen.runtime.inversion.line.bands import BandedLine
from spa_gen.runtime.inversion.line.revivals import has_many_values
from spa_gen.runtime.inversion.line.route import by_chernoff, by_lines, by_lower_bound
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.terms.route import by_expansion
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import count_and_claim
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.leaves import Continuous
from spa_gen.runtime.parts.rows import alike_rows

Route = Callable[[Piece, Kind, Array, Goal], Estimate]
_MANY_POINTS = 32
_FAR_ORIGIN = 1e8
"""In steps. So far from 0, the roundings of a lattice's transform cost it eight digits."""


def evaluate(piece: Piece, kind: Kind, x: Array, goal: Goal, expand: bool = True) -> Estimate:
    """The piece's share of a functional at each x."""
    extent, present, on_kink = piece.extent, ~piece.extent.empty, np.False_
    if piece.atomic:
        on_lattice = extent.step > 0
        below = (x < extent.low) & ~coincide(x, extent.low, extent.origin)
        above = (x >= extent.high) | coincide(x, extent.high, extent.origin)
        if kind is Kind.DENSITY:
            above &= ~coincide(x, extent.high, extent.origin)
        single = ~below & ~above & (extent.step == 0)
    else:
        on_lattice = np.False_
        below, above = x <= extent.low, x >= extent.high
        single = ((x == extent.low) | (x == extent.high)) & np.isfinite(x) & (kind is Kind.DENSITY)
        if kind is Kind.DENSITY and not piece.part.structure.is_analytic:
            on_kink = (extent.step > 0) & ~below & ~above & extent.locate(x)[1]
    outside = (below | above | np.isinf(x)) & ~single

    inside = ~outside & ~single & ~on_kink
    cases: list[tuple[Array, Route]] = [
        (inside & ~on_lattice, partial(_in_turn, expand=expand)),
        (inside & on_lattice, partial(_on_lattice, expand=expand)),
        (single, _single_atom if piece.atomic else partial(_density_at_edge, expand=expand)),
        (on_kink, _density_on_kink),
        (outside, _outside),
    ]
    result = _by_cases(piece, kind, x, goal, [(rows & present, route) for rows, route in cases])
    if not piece.atomic and _atom_cancels(piece.part):
        return result.plus(_cancellation(piece, kind, x).unless(outside | ~present, ZERO))
    return result


def _by_cases(
    piece: Piece, kind: Kind, x: Array, goal: Goal, cases: list[tuple[Array, Route]]
) -> Estimate:
    """Each route in its own rows, and zero in the rows of none."""
    for chosen, route in cases:
        if every(chosen):
            return route(piece, kind, x, goal).like(x)
    result = ZERO.like(x)
    for chosen, route in cases:
        if (rows := np.flatnonzero(chosen)).size:
            result.put(rows, route(piece.take(rows), kind, x[rows], pick(goal, rows)))
    return result


def _atom_cancels(part: Part) -> bool:
    """Whether the density's transform is only a difference, which loses digits by the atom."""
    return any(isinstance(each, Continuous) and each.atom_cancels for each in part.walk())


def _cancellation(piece: Piece, kind: Kind, x: Array) -> Estimate:
    """The error from the atom's roundings, for points on the atom's side of the bulk."""
    atoms = Piece(piece.part, atomic=True)
    distance = abs(x - atoms.extent.origin)
    error = 4 * EPS * (1 + abs(atoms.log_mass)) * distance ** (kind.pole - 1.0)
    near = (distance < abs(piece.bulk[0] - atoms.extent.origin)) & ~atoms.extent.empty
    return Estimate(atoms.log_mass, 0.0, error).unless(~near, ZERO)


_without_expansion = partial(evaluate, expand=False)


def _outside(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    extent = piece.extent
    above = (
        (x >= extent.high)
        | (x > extent.low)
        | piece.atomic & coincide(x, extent.high, extent.origin)
    )
    return piece.express(kind, x, above)


def _single_atom(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    return Estimate.of_log(piece.log_mass)


def _density_at_edge(piece: Piece, kind: Kind, x: Array, goal: Goal, expand: bool) -> Estimate:
    result = at_edge(piece, x).like(x)
    if expand and piece.part.structure.is_analytic and (rows := np.flatnonzero(x != 0)).size:
        found = _row_by_row(_expanded)(piece.take(rows), kind, x[rows], pick(goal, rows))
        result.put(rows, found.unless(np.isnan(found.value), pick(result, rows)))
    return result


def _density_on_kink(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    return past_kink(piece, x, goal, lambda own, at, aim: _in_turn(own, kind, at, aim, False))


def _on_lattice(piece: Piece, kind: Kind, x: Array, goal: Goal, expand: bool) -> Estimate:
    extent = piece.extent
    point, hit = extent.locate(x)
    index = np.rint((point - extent.origin) / extent.step)
    piece, steps = piece.in_steps, piece.in_steps.extent

    def at(chosen: Array, index: Array) -> Estimate:
        # On the last point, and for an excess on the first, nothing lies on the far side.
        edge = (index >= steps.high) & (kind.pole > 0) | (index <= steps.low) & (kind.pole == 2)
        inner: Route = partial(_in_turn, expand=expand)
        return _by_cases(
            piece, kind, index, goal, [(chosen & ~edge, inner), (chosen & edge, _outside)]
        )

    result = at(hit | (kind.pole > 0), index)
    if some(is_far := piece.origin_size > _FAR_ORIGIN):
        result.error[:] += np.where(is_far, EPS * piece.origin_size * abs(result.value), 0.0)
    if kind.pole < 2:
        return result
    # Between points these are linear.
    past = np.where(hit, 0.0, x - point)
    result = result.times(extent.step - past).plus(at(~hit, index + 1).times(past))
    if kind is Kind.LIMITED:
        result = result.plus(Estimate.of_log(piece.log_mass).times(extent.origin))
    return result


def _expanded(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    if not piece.lattice:
        return by_expansion(piece, kind, x, goal, _without_expansion)
    atoms = piece.part.facts.atoms
    result = by_expansion(
        piece.in_money, kind, atoms.origin + x * atoms.step, goal, _without_expansion
    )
    if kind is Kind.LIMITED:
        result = result.plus(Estimate.of_log(piece.log_mass).times(atoms.origin), -1)
    return result.times(1 / atoms.step) if kind.pole == 2 else result


def _row_by_row(route: Route) -> Route:
    """A route for one row, applied to each."""

    def each_row(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
        if not piece.part.rows:
            return route(piece, kind, x, goal)
        result = Estimate.unknown(x.size)
        for rows in alike_rows(piece.part):
            result.put(rows, route(piece.take(rows[0]), kind, x[rows], pick(goal, rows)))
        return result

    return each_row


def _is_short_list(piece: Piece) -> bool:
    """Whether it is a few tables on a long lattice, such as amounts in cents."""
    leaves = [each for each in piece.part.walk() if not each.children]
    if any(count_and_claim(each) for each in piece.part.walk()) or not all(
        each.structure.longest_table for each in leaves
    ):
        return False
    steps = np.min(piece.extent.high - piece.extent.low)
    return np.prod([each.structure.longest_table for each in leaves], dtype=float) < min(
        steps / 10, 1e5
    )


def _routes(piece: Piece, count: int, expand: bool) -> Iterator[tuple[str, Route]]:
    """Those that apply, by name, from the cheapest to the most general."""
    analytic = piece.part.structure.is_analytic  # A closed form, and no quadrature.
    if piece.lattice:
        if expand and (count < _MANY_POINTS or not piece.part.rows) and _is_short_list(piece):
            yield "terms", _row_by_row(_expanded)
        if not piece.part.rows and count >= _MANY_POINTS:
            yield "Chernoff's bound", by_chernoff
            if analytic:
                yield "whole circle", by_circles
        if analytic and not has_many_values(piece):
            yield "contour", by_contour
        # A long table's whole circle costs less than listing its sums.
        yield "short line", _line(1 << (14 if has_many_values(piece) else 12))
    elif not piece.atomic and analytic:
        yield "contour", by_contour
        yield "Chernoff's bound", by_chernoff
    elif not piece.atomic and np.all(piece.extent.step > 0):
        yield "banded line", _line(1 << 15, make=BandedLine)
    if expand and (analytic or piece.atomic):
        yield "terms", _row_by_row(_expanded)
    most_nodes = 1 << 17 if piece.part.structure.is_tabulated else np.inf  # Quadrature is costly.
    yield "line", _line(most_nodes if expand else 1 << 14)
    if not (analytic or piece.atomic):
        yield "lower bound", _row_by_row(by_lower_bound)


def _line(most_nodes: float, **options: Any) -> Route:
    return _row_by_row(partial(by_lines, most_nodes=most_nodes, **options))


def _in_turn(piece: Piece, kind: Kind, x: Array, goal: Goal, expand: bool) -> Estimate:
    if kind is Kind.EXCESS and np.any(infinite := (piece.mean == np.inf) & np.ones(x.size, bool)):
        finite = _by_cases(piece, kind, x, goal, [(~infinite, partial(_in_turn, expand=expand))])
        return finite.unless(infinite, Estimate(0.0, np.inf))
    routes = _routes(piece, x.size, expand)
    name, route = next(routes)
    result = route(piece, kind, x, goal).like(x)
    log_served(name, is_met := goal.met_strictly(result))
    rows = np.flatnonzero(~is_met)
    for name, route in routes if rows.size else ():
        here, own = pick(goal, rows), piece.take(rows) if rows.size < x.size else piece
        result.improve(rows, route(own, kind, x[rows], here).like(rows))
        log_served(name, is_met := here.met_strictly(pick(result, rows)))
        if not (rows := rows[~is_met]).size:
            break
    return result
