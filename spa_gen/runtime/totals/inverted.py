"""A layer on a loss that is known only by inversion, such as a total.

The loss's atoms are listed and mapped to payments. Its tails beyond the layer become atoms at 0 and
at the limit, and its density within the layer is inverted wherever a mesh asks for it. Moments are
integrals of the loss's tails, which are smoother than its density.
"""

from functools import partial

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.parts.base import Cover, Part
from spa_gen.runtime.parts.points.integrals import integral_of, power_of
from spa_gen.runtime.parts.points.law import Atoms, Law, Shape, Stretch

_MOST_KINKS = 200
"""A work limit on the kinks that start as panels' edges. Halving has to find any others."""
_DEPTH, _LIMITED_DEPTH = 200.0, 160.0
"""Atoms lighter than exp(-depth) are left out."""


def _goal(loss: Part) -> Goal:
    """A loss whose own transform is tabulated gives fewer digits, at more cost."""
    return Goal(1e-7, -45.0) if loss.noise else Goal(1e-11, -_DEPTH - 20)


def _log_values(kind: Kind, near: Array, far: Array, loss: Part, start: Array) -> Array:
    """Of the loss, at these distances past `start`."""
    x = (start + near).ravel()
    inverter = inverter_of(loss.take(np.arange(x.size) % max(loss.rows, 1)))
    found = (
        inverter.density_at(x, _goal(loss))
        if kind is Kind.DENSITY
        else inverter.value(kind, x, _goal(loss))
    )
    return found.log.reshape(near.shape)


def _stretch(cover: Cover, kind: Kind, low: Array, high: Array) -> Law:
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
    for extent in (facts.density, facts.atoms):
        if np.any(spaced := extent.step > 0):
            first = extent.locate(deductible + low)[0] - origin
            count = np.nanmax(
                np.where(spaced, np.minimum(end, cuts[3]) - start, 0)
                / np.where(spaced, extent.step, 1)
            )
            kinks = (
                first + k * extent.step for k in range(1, int(np.clip(count + 2, 1, _MOST_KINKS)))
            )
            cuts += [np.where(spaced, kink, cuts[1]) for kink in kinks]
    edges = np.sort(np.log(np.maximum(np.broadcast_arrays(*cuts), 1e-9 * spread)), axis=0)
    coarseness = (np.maximum(EPS * abs(origin), 1e-9 * EPS**0.5 * spread), 0.0)
    arguments = (loss, origin)
    shape = Shape(
        partial(_log_values, kind),
        arguments,
        np.inf,
        tuple(edges),
        0.3,
        False,
        30 * _goal(loss).rtol,
        coarseness,
    )
    return Law((Stretch(shape, start, np.maximum(end, start), origin - deductible),))


def law_of_payments(cover: Cover) -> Law:
    loss, start, limit = cover
    rows = np.zeros(max(loss.rows, np.size(start), np.size(limit)))
    law = Law()
    if not np.all(loss.facts.atoms.empty):
        depth = _DEPTH if np.any(limit == np.inf) else _LIMITED_DEPTH
        law = Law(atoms=(_atoms_of(loss, depth),)).affine(1.0, -start).clipped(0.0, limit, start)
    if np.all((density := loss.facts.density).empty):
        return law
    inverter, ends = inverter_of(loss), []
    for kind, place in ((Kind.BELOW, 0.0), (Kind.ABOVE, limit)):
        place = np.where(finite := np.isfinite(place + rows), place, 0.0)
        mass = (
            inverter.continuous(kind, start + place, _goal(loss)).number if finite.any() else rows
        )
        ends.append(Atoms(place[None], (np.maximum(mass, 0) * finite)[None]))
    low, high = np.maximum(density.low - start, 0), np.minimum(density.high - start, limit)
    return law.plus(Law(atoms=tuple(ends))).plus(_stretch(cover, Kind.DENSITY, low, high))


def _atoms_of(loss: Part, depth: float) -> Atoms:
    atoms = loss.facts.atoms
    if np.all(atoms.step == 0):
        mass = np.where(atoms.empty, 0.0, np.exp(Piece(loss, atomic=True).log_mass))
        return Atoms(
            np.reshape(np.where(atoms.empty, 0.0, atoms.low), (1, -1)), np.reshape(mass, (1, -1))
        )
    groups, lists = loss.alike_rows() if loss.rows else [np.zeros(1, int)], []
    for rows in groups:
        piece = Piece(loss.take(rows[0]), atomic=True)
        if (expansion := expand(piece, depth, np.inf, evaluate, keep_leaves=False)) is None:
            raise MethodError(
                "The loss in this Layer has too many atoms to list. "
                "Use the Layer as the whole model, or method='simulation'."
            )
        lists.append(expansion[0])
    places, weights = np.zeros((2, max(each.shift.size for each in lists), loss.rows or 1))
    for rows, (shift, _, log_weight) in zip(groups, lists, strict=True):
        places[: shift.size, rows], weights[: shift.size, rows] = (
            shift[:, None],
            np.exp(log_weight[:, None]),
        )
    return Atoms(places, weights, atoms.step)


def moment_of_payments(layer: Part, power: int, about: Array) -> Array:
    """E (Y - about)**power for the payment Y. Past the first power, `about` is the mean."""
    if (key := ("moment", power)) in layer.memory:
        return layer.memory[key]
    cover = layer.cover
    assert cover is not None
    rows = np.zeros(layer.rows or 1)
    # Searches need a scale, so an infinite moment is replaced by that of a long layer.
    finite = power < layer.facts.tail_index[1]
    top = (
        cover.limit
        if np.all(finite)
        else np.where(finite, cover.limit, abs(cover.loss.bulk[0]) + 30 * cover.loss.bulk[1])
    )
    if power == 1:
        kind, x = (Kind.EXCESS, rows) if np.all(finite) else (Kind.LIMITED, top + rows)
        moment = inverter_of(layer).value(kind, x, Goal(cover.loss.tolerance)).number
    else:
        top = np.minimum(top, cover.loss.facts.support.high - cover.deductible)
        sides = (_stretch(cover, Kind.ABOVE, about, top), _stretch(cover, Kind.BELOW, rows, about))
        above, below = (
            integral_of(law, rows.size, power_of(power - 1, about)).number for law in sides
        )
        moment = power * (above - below)
    return layer.memory.setdefault(key, moment)
