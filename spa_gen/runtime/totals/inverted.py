"""Parts that are made from one loss, and their laws where that loss is known only by inversion.

The atoms of such a loss, a total for one, are listed. Its density within a range is inverted
wherever a mesh asks for it.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from math import factorial

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.backends.threads import is_shared_out
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.expectations.panels import expectation
from spa_gen.runtime.inversion.expectations.tails import Problem
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.inverters.cover import chance_between
from spa_gen.runtime.inversion.inverters.single_claim import is_single_claim
from spa_gen.runtime.inversion.piece import Piece, atoms_piece
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.expander import Terms, chernoff_reach
from spa_gen.runtime.inversion.terms.route import expand, never_negative
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.bands import Bands
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.of_loss import FromLoss
from spa_gen.runtime.parts.points.law import Atoms, Law, Shape, Stretch
from spa_gen.runtime.parts.rows import Alike, alike_rows
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import Tabulated, from_central_moments, kept_moments

_MOST_KINKS = 200
"""A work limit on the kinks that start as panels' edges. Halving has to find any others."""
_MOST_PLACES = 100_000
"""A work limit on the points of a lattice."""
_FEW_POINTS, _MOST_PROBES = 64, 256
_FEW_ROWS = 16
"""Of a book of scattered amounts. Each row doubles the sums that it can take."""
_BESIDE_KINK = 1e-4
"""Within this share of the step between kinks, it is also the tolerance of a density."""
_TOO_MANY_ATOMS = (
    "The loss under these terms has too many atoms to list. "
    "Use the terms round the whole model, or method='simulation'."
)

_DEPTH, _TABULATED_DEPTH = 160.0, 55.0
"""Probabilities under exp(-depth) are left out. A book or a tabulated loss gives fewer."""


class _TooManyAtoms(MethodError):
    """Moments can still come from the loss's tails."""


class OfLoss(Tabulated, FromLoss):
    """A claim whose law is cut from that of a loss."""

    def _structure(self, inherited: Structure) -> Structure:
        own = super()._structure(inherited)
        return replace(own, left_out=self._unlisted, has_transform=_has_a_law(self.loss))

    @cached
    def _has_density(self) -> bool:  # type: ignore[override]
        """In any row. The first mostly shows it."""
        losses = self.loss.take(slice(1)), self.loss
        return any(each.facts.density is not NOWHERE for each in losses)

    @cached
    def _unlisted(self) -> float:
        """The probability that the loss's law may leave out."""
        if self.loss.take(slice(1)).law:
            return self.loss.structure.left_out
        return float(np.exp(5 - (_TABULATED_DEPTH if _is_dear(self.loss) else _DEPTH)))

    def _narrowed(self, facts: Facts) -> Facts:
        """Atoms on no lattice may stop well short of a range's ends. A table shows where."""
        atoms = facts.atoms
        if not np.isnan(atoms.step).any() or not self.loss.take(slice(1)).law or self.law.stretches:
            return facts
        ends = self.law.least, -self.law.affine(-1.0, 0.0).least
        low, high = (end + np.zeros(self.rows) if self.rows else end[0] for end in ends)
        step = np.where(low == high, 0.0, atoms.step)[()]
        return facts._replace(atoms=Extent(low, high, np.where(step == 0, low, atoms.origin), step))

    def _taylor(self, order: int) -> list[Measured]:
        if self.has_plain_loss:
            return super()._taylor(order)
        terms = None
        if np.all(self.loss.facts.density.empty) and order > 1 and self.structure.has_transform:
            with suppress(_TooManyAtoms):
                terms = super()._taylor(order)
        terms = terms or self._taylor_from_tails(order)
        return terms[:2] + [terms[k] + self._unseen(k) for k in range(2, order + 1)]

    def _taylor_from_tails(self, order: int) -> list[Measured]:
        def of_chunk(part: OfLoss) -> list[Measured]:
            return from_central_moments(kept_moments(part, "moment", part._moment), order)

        return self._measured_by_chunks(of_chunk)

    def _moment(self, power: int, about: Array) -> Measured:
        """E (Y - about)**power. Past the first power, `about` is the mean."""
        raise NotImplementedError

    def _mean_over_loss(
        self, function: Callable[[Array, Array], Array], power: int, cuts: list[Array]
    ) -> Measured:
        """Of a function that grows as this power, and is constant outside the first and last cut.

        Searches need a scale, so a mean that is infinite is cut short.
        """
        (centre, spread), zero = self.loss.bulk, np.zeros(self.rows or 1)
        first, last = cuts[0] + zero, cuts[-1] + zero
        lower, upper = self.facts.tail_index
        least = np.where(power < lower, -np.inf, np.minimum(last, centre) - 30 * spread)
        most = np.where(power < upper, np.inf, np.maximum(first, centre) + 30 * spread)

        def held(x: Array, rows: Array) -> Array:
            return function(np.clip(x, least[rows], most[rows]), rows)

        low, high = np.maximum(first, least), np.minimum(last, most)
        problem = Problem(inverter_of(self.loss), held, tolerance_of(self) / 3, low, high, cuts)
        return Measured(*expectation(problem)[:2])

    def _unseen(self, power: int) -> Measured:
        """What the chances that are left out could add to a term: in a remote layer, all."""
        low, high = self.facts.support[:2]
        width = np.fmin(high - low, self.loss.bulk[1])
        return Measured(0.0, self.structure.left_out * width**power / float(factorial(power)))


def _has_a_law(loss: Part) -> bool:
    """A book of fixed amounts has far too many atoms to list, unless its lattice is short."""
    if loss.structure.book_rows <= _FEW_ROWS or not np.all(loss.facts.density.empty):
        return loss.structure.has_transform
    is_short = 30 * loss.bulk[1] < _MOST_PLACES * loss.facts.atoms.step
    return loss.structure.has_transform and bool(np.all(is_short))


def _is_dear(loss: Part) -> bool:
    return not loss.structure.is_analytic or bool(loss.structure.book_rows)


def goal_for(loss: Part) -> Goal:
    """How well the values of a loss are found, when a law is made of them."""
    return (
        Goal(1e-7, -_TABULATED_DEPTH)
        if _is_dear(loss) and not is_single_claim(loss)
        else Goal(1e-11, -_DEPTH - 60)
    )


class Inverted:
    """One functional of a loss, as a mesh asks for it. It keeps each value's relative error."""

    def __init__(self, kind: Kind, goal: Goal, way: float) -> None:
        self.kind, self.goal, self.way = kind, goal, way
        self._thread = threading.local()

    @property
    def _losses(self) -> dict[Alike, Part]:
        return vars(self._thread).setdefault("losses", {})

    @property
    def _asked(self) -> list[tuple[Array, Array]]:
        """This thread's last two calls: a mesh asks for its panels' nodes, and then their ends."""
        return getattr(self._thread, "asked", [(np.zeros(1, complex), np.zeros(1))])

    def log_values(self, near: Array, far: Array, loss: Part, origin: Array, row: Array) -> Array:
        """At these distances from `origin`, up or down."""
        if not (x := (origin + self.way * near).ravel()).size:
            return near
        # Every mesh starts by probing the same few points, which are the dearest.
        probes: dict[tuple[Kind, str, bytes], Estimate] = kept(loss, "probes", dict)
        key = self.kind, str(self.goal), x.tobytes()
        if (found := probes.get(key)) is None:
            found = self._by_rows(loss.take(np.arange(x.size) % max(loss.rows, 1)), x)
            if x.size <= _FEW_POINTS and len(probes) < _MOST_PROBES:
                probes[key] = found
        relative = np.fmin(found.error / np.maximum(found.value, 0), np.inf)
        is_negligible = found.scale + np.log(found.error + abs(found.value)) < self.goal.floor
        relative = np.where(is_negligible | (found.error == 0), 0.0, np.minimum(relative, 2.0))
        self._thread.asked = [*self._asked[-1:], (np.ravel(row + 1j * near), relative)]
        # What is lost in its error is at least not taken for nothing.
        found = found._replace(value=np.fmax(found.value, np.where(relative > 1, found.error, 0.0)))
        return found.log.reshape(near.shape)

    def _by_rows(self, loss: Part, x: Array) -> Estimate:
        """A series serves many points of one row, and costs as much for one."""
        if not loss.rows:  # The rows of a model round it ask for many of the same points.
            distinct, copies = np.unique(x, return_inverse=True)
            return pick(self._inverted(loss, distinct).like(distinct), copies)
        if not loss.structure.is_tabulated:
            return self._inverted(loss, x)
        found = Estimate.unknown(x.size)
        for rows in alike_rows(loss):
            key = Alike(loss.take(rows[0]))
            # Work that is shared out must not see what the other blocks have solved.
            one = self._losses.setdefault(key, key.part) if is_shared_out() else _first_of(key)
            found.put(rows, self._inverted(one, x[rows]).like(rows))
        return found

    def _inverted(self, loss: Part, x: Array) -> Estimate:
        if self.kind is not Kind.DENSITY:
            return inverter_of(loss).value(self.kind, x, self.goal)
        found, is_close = Estimate.unknown(x.size), _is_beside_kink(loss, x)
        for wanted, rtol in ((~is_close, self.goal.rtol), (is_close, _BESIDE_KINK)):
            if (rows := np.flatnonzero(wanted)).size:
                own = loss.take(rows) if loss.rows and rows.size < x.size else loss
                goal = self._beside_atom(own, x[rows])._replace(rtol=rtol)
                found.put(rows, inverter_of(own).density_at(x[rows], goal).like(rows))
        return found

    def _beside_atom(self, loss: Part, x: Array) -> Goal:
        """A series cannot see a density far below an atom under it, and other routes are slow."""
        if not _is_dear(loss):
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


def _is_beside_kink(loss: Part, x: Array) -> Array:
    """Each digit of a series costs most there, and so narrow a range needs few."""
    density = loss.facts.density
    steps = (x - density.origin) / density.step
    is_inner = np.rint(steps) != np.rint((density.low - density.origin) / density.step)
    return _is_dear(loss) & is_inner & (abs(steps - np.rint(steps)) < _BESIDE_KINK)


@lru_cache(maxsize=32)
def _first_of(key: Alike) -> Part:
    """Of equal parts, the one that keeps the series. Each pass over a book makes its rows anew."""
    return key.part


def stretches_of(loss: Part, kind: Kind, low: Array, high: Array) -> tuple[Stretch, ...]:
    """A functional of the loss from `low` to `high`, as if it were a density there."""
    goal, least, (centre, spread) = goal_for(loss), loss.facts.support.low, loss.bulk
    if np.any(high == np.inf):
        high = np.where(high == np.inf, np.maximum(_end_of_light_tail(loss, goal, 1), low), high)
    if np.any(low == -np.inf):
        low = np.where(low == -np.inf, np.minimum(_end_of_light_tail(loss, goal, -1), high), low)
    is_open = low == -np.inf
    low = np.where(is_open, np.minimum(centre, high), low)
    # Measured from the loss's own lower end, the range's ends are ordinary points.
    origin = np.minimum(np.where(least > -np.inf, least, low - spread), low)
    cuts = [
        np.maximum(centre - origin + k * spread, (centre - origin) / 50) for k in (-5, 0, 5, 20)
    ]
    for kink in _kinks(loss, low, np.minimum(high, origin + cuts[3])):
        cuts.append(np.where(np.isnan(kink), cuts[1], kink - origin))
    upwards = _stretch(Inverted(kind, goal, 1.0), loss, origin, low - origin, high - origin, cuts)
    if not np.any(is_open):
        return (upwards,)
    end, cuts = np.where(is_open, np.inf, 0.0), [spread, 6 * spread]
    return upwards, _stretch(Inverted(kind, goal, -1.0), loss, low + spread, spread, end, cuts)


def _end_of_light_tail(loss: Part, goal: Goal, side: int) -> Array:
    """Past it, values are lost in the errors that the goal allows, and those never die away."""
    if loss.rows or not _is_dear(loss) or loss.facts.domain[side > 0] == 0:
        return side * np.inf
    level = np.exp(np.atleast_1d(goal.floor))

    def found() -> Array:
        end = quantiles(inverter_of(loss), level, side > 0, 1e-2)
        return end.value[0] if end.met[0] else side * np.inf

    return kept(loss, ("end", side, level[0]), found)


def _stretch(
    values: Inverted, loss: Part, origin: Array, start: Array, end: Array, cuts: list[Array]
) -> Stretch:
    spread = loss.bulk[1]
    edges = np.sort(np.log(np.maximum(np.broadcast_arrays(*cuts), 1e-9 * spread)), axis=0)
    coarseness = (np.maximum(EPS * abs(origin), 1e-9 * EPS**0.5 * spread), 0.0)
    each_row = start + end + edges[0]
    rows = np.arange(each_row.size) if each_row.ndim else 0
    arguments, noise = (loss, origin, rows), 30 * values.goal.rtol
    shape = Shape(values.log_values, arguments, np.inf, tuple(edges), 0.3, False, noise, coarseness)
    shape = shape._replace(errors=values.relative_errors)
    return Stretch(shape, start, np.maximum(end, start), origin, values.way)


def _kinks(loss: Part, low: Array, high: Array) -> list[Array]:
    """Between two points: the places on its short lattices, or else its heaviest atoms.

    Of one claim they are all known.
    """
    kinks: list[Array] = []
    if (law := loss.law) is not None:
        ends = [each.offset + each.slope * end for each in law.stretches for end in each[1:3]]
        ends += [place if place.size > 1 else place[0] for each in law.atoms for place in each[0]]
        return [np.where((end > low) & (end < np.inf), end, np.nan) for end in ends]
    for extent in (loss.facts.density, loss.facts.atoms):
        steps = np.where(extent.step > 0, (high - low) / extent.step + 1, 0.0)
        if (count := np.max(np.nan_to_num(steps))) <= _MOST_KINKS:
            first, step = extent.locate(low)[0], np.where(extent.step > 0, extent.step, np.nan)
            kinks += [first + k * step for k in range(1, int(count) + 1)]
    is_listed = count <= _MOST_KINKS and not np.isnan(extent.step).any()
    if loss.structure.has_transform and not (is_listed or loss.rows):
        piece = atoms_piece(loss)
        if found := expand(piece, 16.0, np.inf, evaluate, keep_leaves=False, most=20_000):
            places, _, log_weights = found[0]
            places = places[np.argsort(-log_weights)]
            kinks += list(places[(places > np.min(low)) & (places < np.max(high))][:_MOST_KINKS])
    return kinks


def law_between(loss: Part, low: Array, high: Array) -> Law:
    """The part of the loss's law that lies above `low` and up to `high`."""
    law, density = Law(), loss.facts.density
    if not np.all(loss.facts.atoms.empty):
        law = Law(atoms=(_atoms_of(loss, np.max(high)),)).between(low, high, snapped=True)
    low, high = np.maximum(density.low, low), np.minimum(density.high, high)
    if not np.any(low < high):
        return law
    low, high = (np.where(low < high, end, loss.bulk[0]) for end in (low, high))
    return law.plus(Law(stretches_of(loss, Kind.DENSITY, low, high)))


def law_of_payments(loss: Part, bands: Bands) -> Law:
    """The mass of a flat band comes from the loss's tails, with no need of its density."""
    law, inverter = Law(), inverter_of(loss)
    rows = np.zeros(max(loss.rows, 1, *(np.size(field) for band in bands for field in band)))
    for band in bands:
        if np.any(rises := band.rises):
            inside = law_between(loss, *(np.where(rises, end, 0.0) for end in band[:2]))
            law = law.plus(inside.on_line(band))
        if np.any(is_flat := band.is_present & (band.slope == 0)):
            low, high, place = (np.where(is_flat, end, 0.0) + rows for end in band[:3])
            mass = np.maximum(chance_between(inverter, low, high, goal_for(loss)).number, 0)
            law = law.plus(Law(atoms=(Atoms(place[None], mass[None]),)))
    return law


def _atoms_of(loss: Part, top: float) -> Atoms:
    """Those above `top` may be left out."""
    atoms = loss.facts.atoms
    if np.all(atoms.step == 0):
        mass = np.where(atoms.empty, 0.0, np.exp(Piece(loss, atomic=True).log_mass))
        return Atoms(
            np.reshape(np.where(atoms.empty, 0.0, atoms.low), (1, -1)), np.reshape(mass, (1, -1))
        )
    top = top + abs(top) / 100
    groups, lists = alike_rows(loss), []
    for rows in groups:
        piece = Piece(loss.take(rows[0]), atomic=True)
        cap = top if never_negative(piece.part) else np.inf
        expansion = expand(piece, _DEPTH, cap, evaluate, keep_leaves=False)
        otherwise = (
            _of_book
            if loss.structure.book_rows and piece.part.structure.is_tabulated
            else _on_lattice
        )
        lists.append(expansion[0] if expansion else otherwise(piece, top))
    places, weights = np.zeros((2, max(1, *(each.shift.size for each in lists)), loss.rows or 1))
    for rows, (shift, _, log_weight) in zip(groups, lists, strict=True):
        places[: shift.size, rows], weights[: shift.size, rows] = (
            shift[:, None],
            np.exp(log_weight[:, None]),
        )
    return Atoms(places, weights, atoms.step)


def _places(piece: Piece, low: float, high: float) -> Array:
    """Those of its lattice in this range, after one that is just below it."""
    own_low, own_high, origin, step = piece.extent
    low, high = max(low, own_low), min(high, own_high)
    if not high - low < _MOST_PLACES * step:
        raise _TooManyAtoms(_TOO_MANY_ATOMS)
    first, last = (np.rint((end - origin) / step) for end in (low, high))
    return origin + step * np.arange(first - 1, last + 1)


def _of_book(piece: Piece, top: float) -> Terms:
    """Its series lists them. Any other route would take a quadrature for each row and node."""
    book, goal = piece.part, goal_for(piece.part)
    if piece.log_mass < goal.floor:
        return Terms(np.empty(0), np.empty(0), np.empty(0))
    top = min(top, _end_of_light_tail(book, goal, 1))
    places = _places(piece, -np.inf, top)[1:]
    inverter = inverter_of(book)
    masses = inverter.mass_at(places, goal)
    tails = inverter.smaller_tail(places, goal._replace(rtol=0.1))[0]
    if not np.all(masses.uncertainty <= 10 * goal.rtol * tails.number + np.exp(goal.floor)):
        raise _TooManyAtoms(_TOO_MANY_ATOMS)
    is_there = masses.number > masses.uncertainty
    return Terms(places[is_there], np.empty(0), masses.log[is_there])


def _on_lattice(piece: Piece, top: float) -> Terms:
    """Atoms may have too many ways to come about, and yet few places. Their tails have no gaps."""
    low, high = (side * chernoff_reach(piece.part, side, _DEPTH) for side in (-1, 1))
    places, goal = _places(piece, low, min(high, top)), Goal(1e-9, -_DEPTH - 20)
    middle = int(np.clip(np.searchsorted(places, piece.bulk[0]), 0, places.size - 1))
    below, above = (
        evaluate(piece, kind, own, goal)
        for kind, own in ((Kind.BELOW, places[: middle + 1]), (Kind.ABOVE, places[middle:]))
    )
    masses = np.r_[np.diff(below.number), -np.diff(above.number)]
    is_there = masses > 2 * np.r_[below.uncertainty[1:], above.uncertainty[:-1]]
    return Terms(places[1:][is_there], np.empty(0), np.log(masses[is_there]))
