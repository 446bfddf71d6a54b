"""A layer on a loss that is known only by inversion, such as a total.

The loss's atoms are listed and mapped to payments. Its tails beyond the layer become atoms at 0 and
at the limit, and its density within the layer is inverted wherever a mesh asks for it.
"""

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.expander import Terms, chernoff_reach
from spa_gen.runtime.inversion.terms.route import expand, never_negative
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.parts.base import Cover, Part
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.points.law import Atoms, Law, Shape, Stretch

_MOST_KINKS = 200
"""A work limit on the kinks that start as panels' edges. Halving has to find any others."""
_MOST_PLACES = 100_000
"""A work limit on the points of a lattice."""

_DEPTH, _TABULATED_DEPTH = 160.0, 55.0
"""Probabilities under exp(-depth) are left out. A tabulated loss gives fewer, at more cost."""


def left_out_of(loss: Part) -> float:
    return float(np.exp(5 - (_TABULATED_DEPTH if loss.noise else _DEPTH)))


class Inverted:
    """One functional of a loss, as a mesh asks for it. It keeps each value's relative error."""

    def __init__(self, kind: Kind, loss: Part, floor: float | None = None) -> None:
        goal = Goal(1e-7, -_TABULATED_DEPTH) if loss.noise else Goal(1e-11, -_DEPTH - 60)
        self.kind, self.goal = kind, goal._replace(floor=np.fmin(goal.floor, floor or 0))
        self._asked = [(np.zeros(1, complex), np.zeros(1))]

    def log_values(self, near: Array, far: Array, loss: Part, origin: Array, row: Array) -> Array:
        """At these distances past `origin`."""
        if not (x := (origin + near).ravel()).size:
            return near
        inverter = inverter_of(loss.take(np.arange(x.size) % max(loss.rows, 1)))
        if self.kind is Kind.DENSITY:
            found = inverter.density_at(x, self._beside_atom(inverter.part, x))
        else:
            found = inverter.value(self.kind, x, self.goal)
        relative = np.fmin(found.error / np.maximum(found.value, 0), np.inf)
        is_negligible = found.scale + np.log(found.error + abs(found.value)) < self.goal.floor
        relative = np.where(is_negligible | (found.error == 0), 0.0, np.minimum(relative, 2.0))
        self._asked.append((np.ravel(row + 1j * near), relative))
        # What is lost in its error is at least not taken for nothing.
        found = found._replace(value=np.fmax(found.value, np.where(relative > 1, found.error, 0.0)))
        return found.log.reshape(near.shape)

    def _beside_atom(self, loss: Part, x: Array) -> Goal:
        """A series cannot see a density far below an atom under it, and other routes are slow."""
        if not loss.noise:
            return self.goal
        place, log_mass = loss.central_atom
        return self.goal._replace(
            floor=np.fmax(self.goal.floor, log_mass - np.log(abs(x - place) / 1e-12))
        )

    def relative_errors(self, near: Array, loss: Part, origin: Array, row: Array) -> Array:
        """Of values that have been asked for."""
        keys, errors = map(np.concatenate, zip(*self._asked, strict=True))
        order = np.argsort(keys)
        return errors[order.take(np.searchsorted(keys[order], row + 1j * near), mode="clip")]


def stretch_of(cover: Cover, values: Inverted, low: Array, high: Array) -> Stretch:
    """A functional of the loss as if it were the density of the payments from `low` to `high`."""
    loss, deductible, _ = cover
    facts, (centre, spread) = loss.facts, loss.bulk
    # Measured from the loss's own lower end, the layer's ends are ordinary points.
    origin = np.where(facts.support.low > -np.inf, facts.support.low, deductible - spread)
    origin = np.minimum(origin, deductible + low)
    start, end = deductible + low - origin, deductible + high - origin
    cuts = [
        np.maximum(centre - origin + k * spread, (centre - origin) / 50) for k in (-5, 0, 5, 20)
    ]
    for kink in _kinks(loss, deductible + low, origin + np.minimum(end, cuts[3])):
        cuts.append(np.where(np.isnan(kink), cuts[1], kink - origin))
    edges = np.sort(np.log(np.maximum(np.broadcast_arrays(*cuts), 1e-9 * spread)), axis=0)
    coarseness = (np.maximum(EPS * abs(origin), 1e-9 * EPS**0.5 * spread), 0.0)
    offset, each_row = origin - deductible, start + end + edges[0]
    rows = np.arange(each_row.size) if each_row.ndim else 0
    arguments, noise = (loss, origin, rows), 30 * values.goal.rtol
    shape = Shape(values.log_values, arguments, np.inf, tuple(edges), 0.3, False, noise, coarseness)
    return Stretch(
        shape._replace(errors=values.relative_errors), start, np.maximum(end, start), offset
    )


def _kinks(loss: Part, low: Array, high: Array) -> list[Array]:
    """Between two points: the places on its short lattices, or else its heaviest atoms."""
    kinks: list[Array] = []
    for extent in (loss.facts.density, loss.facts.atoms):
        steps = np.where(extent.step > 0, (high - low) / extent.step + 1, 0.0)
        if (count := np.max(np.nan_to_num(steps))) <= _MOST_KINKS:
            first, step = extent.locate(low)[0], np.where(extent.step > 0, extent.step, np.nan)
            kinks += [first + k * step for k in range(1, int(count) + 1)]
    is_listed = count <= _MOST_KINKS and not np.isnan(extent.step).any()
    if not (is_listed or loss.rows):
        piece = loss.memory.setdefault("heaviest atoms", Piece(loss, atomic=True))
        if found := expand(piece, 16.0, np.inf, evaluate, keep_leaves=False, most=20_000):
            places, _, log_weights = found[0]
            places = places[np.argsort(-log_weights)]
            kinks += list(places[(places > np.min(low)) & (places < np.max(high))][:_MOST_KINKS])
    return kinks


def law_of_payments(cover: Cover) -> Law:
    loss, start, limit = cover
    rows, density = np.zeros(max(loss.rows, np.size(start), np.size(limit))), loss.facts.density
    law, inverter, inside = Law(), inverter_of(loss), Inverted(Kind.DENSITY, loss)
    if not np.all(loss.facts.atoms.empty):
        places, weights, step = _atoms_of(loss, np.max(start + limit))
        past_start, past_top = (
            (places > end) & ~coincide(places, end) for end in (start, start + limit)
        )
        law = Law(atoms=(Atoms(places, weights * (past_start & ~past_top), step),))
        law = law.affine(1.0, -start).clipped(0.0, limit, start)
    for kind, place in ((Kind.BELOW, 0.0), (Kind.ABOVE, limit)):
        if (finite := np.isfinite(place + rows)).any():
            place = np.where(finite, place, 0.0)
            mass = np.maximum(inverter.value(kind, start + place, inside.goal).number, 0) * finite
            law = law.plus(Law(atoms=(Atoms(place[None], mass[None]),)))
    if np.all(density.empty):
        return law
    low, high = np.maximum(density.low - start, 0), np.minimum(density.high - start, limit)
    return law.plus(Law((stretch_of(cover, inside, low, high),)))


def _atoms_of(loss: Part, top: float) -> Atoms:
    """Those above `top` may be left out."""
    atoms = loss.facts.atoms
    if np.all(atoms.step == 0):
        mass = np.where(atoms.empty, 0.0, np.exp(Piece(loss, atomic=True).log_mass))
        return Atoms(
            np.reshape(np.where(atoms.empty, 0.0, atoms.low), (1, -1)), np.reshape(mass, (1, -1))
        )
    groups, lists = loss.alike_rows() if loss.rows else [np.zeros(1, int)], []
    for rows in groups:
        piece = Piece(loss.take(rows[0]), atomic=True)
        cap = 1.01 * top if never_negative(piece.part) else np.inf
        expansion = expand(piece, _DEPTH, cap, evaluate, keep_leaves=False)
        lists.append(expansion[0] if expansion else _on_lattice(piece, 1.01 * top))
    places, weights = np.zeros((2, max(1, *(each.shift.size for each in lists)), loss.rows or 1))
    for rows, (shift, _, log_weight) in zip(groups, lists, strict=True):
        places[: shift.size, rows], weights[: shift.size, rows] = (
            shift[:, None],
            np.exp(log_weight[:, None]),
        )
    return Atoms(places, weights, atoms.step)


def _on_lattice(piece: Piece, top: float) -> Terms:
    """Atoms may have too many ways to come about, and yet few places. Their tails have no gaps."""
    part, (low, high, origin, step) = piece.part, piece.extent
    low = max(low, -chernoff_reach(part, -1, _DEPTH))
    high = min(high, top, chernoff_reach(part, 1, _DEPTH))
    if not high - low < _MOST_PLACES * step:
        raise MethodError(
            "The loss in this Layer has too many atoms to list. "
            "Use the Layer as the whole model, or method='simulation'."
        )
    first, last = (np.rint((end - origin) / step) for end in (low, high))
    places, goal = origin + step * np.arange(first - 1, last + 1), Goal(1e-9, -_DEPTH - 20)
    middle = int(np.clip(np.searchsorted(places, piece.bulk[0]), 0, places.size - 1))
    below, above = (
        evaluate(piece, kind, own, goal)
        for kind, own in ((Kind.BELOW, places[: middle + 1]), (Kind.ABOVE, places[middle:]))
    )
    masses = np.r_[np.diff(below.number), -np.diff(above.number)]
    is_there = masses > 2 * np.r_[below.uncertainty[1:], above.uncertainty[:-1]]
    return Terms(places[1:][is_there], np.empty(0), np.log(masses[is_there]))
