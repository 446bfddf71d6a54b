"""The mean of a function, from the tails of the distribution alone.

By parts, E f(S) = f(c) + the integral of H df, where H is the sf above c and minus the cdf below.
That takes in atoms and densities alike, and a distorted H gives a price. On each panel f and H are
Chebyshev interpolants. Panels are cut at the atoms and kinks that are known, and are halved until
any others no longer matter. Between two atoms with no density H is flat, and one value serves.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.expectations.tails import ROUGH, Problem, Tail
from spa_gen.runtime.methods.query import Query
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, filled, pick, times
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import LONG_LATTICE, has_scattered_atoms
from spa_gen.runtime.parts.extent import coincide

_NODE_COUNT = 17
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_TO_SLOPES = chebyshev.chebval(_NODES, chebyshev.chebder(_TO_SERIES)).T
_INSIDE = 64 * EPS
"""So far from an atom, relatively, a point is not taken for it."""
_MOST_ATOMS, _MOST_KINKS = 4096, 8
"""A panel that holds no more than these is cut at every one before it is tried."""
_MOST_ROUNDS, _MOST_VALUES, _MOST_LISTED = 80, 100_000, 200_000
"""Work limits. The second is on the values of the tails for each row, and the third on atoms."""
_MIDDLING = 2e-5


class _Panels(NamedTuple):
    row: Array
    left: Array
    right: Array
    rtol: Array
    """Of the tails' values. 0 is the finest."""


class _Sums(NamedTuple):
    value: Array
    misfit: Array
    noise: Array
    """The error that comes from the tails' own."""
    size: Array
    """About the panel's share of E |f|."""


class _Breaks:
    """The places where a tail may jump or have a kink, numbered in order."""

    def __init__(self, problem: Problem, width: Array) -> None:
        part, (_, atoms, density, _) = problem.part, problem.part.facts
        can_list = type(problem.method) is Exact and not (part.rows or atoms.empty)
        both = atoms.union(density)
        lattice = both.unless(np.isnan(both.step), atoms.unless(atoms.empty, both))
        is_known, self.places = ~np.isnan(lattice.step), None
        if (
            can_list
            and part.structure.has_transform
            and (not is_known or has_scattered_atoms(part))
        ):
            self.places = _heavy_atoms(part)
        if part.structure.book_rows or not part.structure.has_transform:
            # The masses on so long a lattice are out of reach.
            is_known = is_known & ~((lattice.step > 0) & (width > LONG_LATTICE * lattice.step))
        self.origin = filled(lattice.origin, width)
        self.step = filled(np.where(is_known & (lattice.step > 0), lattice.step, 1e300), width)
        self.are_all = filled(density.empty & (is_known | (self.places is not None)), width) > 0
        """Whether nothing lies between them, or next to nothing."""

    def inside(self, panels: _Panels) -> tuple[Array, Array]:
        """The number of the first in each panel, and their count."""
        row, left, right, _ = panels
        left, right = left + _INSIDE * abs(left), right - _INSIDE * abs(right)
        if self.places is not None:
            first = np.searchsorted(self.places, left, "right")
            return first, np.maximum(np.searchsorted(self.places, right) - first, 0)
        origin, step = self.origin[row], self.step[row]
        margin = _INSIDE * abs(origin)
        first = np.floor((left + margin - origin) / step) + 1
        return first, np.maximum(np.ceil((right - margin - origin) / step) - first, 0)

    def holds(self, row: Array, x: Array) -> Array:
        if self.places is not None:
            return np.isin(x, self.places)
        origin, step = self.origin[row], self.step[row]
        return coincide(x, origin + np.rint((x - origin) / step) * step, origin)

    def place(self, row: Array, number: Array) -> Array:
        if self.places is not None:
            return self.places.take(number.astype(int), mode="clip")
        return self.origin[row] + number * self.step[row]

    def cut(self, panels: _Panels) -> _Panels:
        """Panels that hold few enough, cut at every one."""
        first, count = self.inside(panels)
        count = np.where(
            count <= np.where(self.are_all, _MOST_ATOMS, _MOST_KINKS)[panels.row], count, 0
        )
        parent, index = unrolled(count.astype(int) + 1)
        row, left, right, rtol = pick(panels, parent)
        before, after = (self.place(row, first[parent] + index + k) for k in (-1, 0))
        left, right = (
            np.where(index == 0, left, before),
            np.where(index < count[parent], after, right),
        )
        return _Panels(row, left, right, rtol)


def _heavy_atoms(part: Part) -> Array | None:
    """The places of all but the lightest, if they are few enough to list."""
    if listed := part.listed_atoms():
        return np.unique(listed[0])
    for depth in (70.0, 35.0):
        piece = Piece(part, atomic=True)
        if found := expand(piece, depth, np.inf, evaluate, keep_leaves=False, most=_MOST_LISTED):
            return np.unique(found[0].shift)
    return None


def mean_of(problem: Problem) -> Answer:
    return _Quadrature(problem).result()


class _Quadrature:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, np.arange(problem.low.size)
        levels = np.repeat([0.05, 0.5, 0.95], self.rows.size)
        found = problem.ask(Query("ppf"), np.tile(self.rows, 3), levels, ROUGH).value
        lower, self.centre, upper = found.reshape(3, -1)
        self.width = (upper - lower) / 2
        if not np.all(self.width > 0):  # One atom holds nearly all.
            spread = np.fmax(problem.part.bulk[1], 1e-9 * abs(self.centre))
            self.width = np.where(self.width > 0, self.width, np.where(spread > 0, spread, 1.0))
        self.tails = [Tail(problem, sign, self.centre) for sign in (-1, 1)]
        self.last_atom = filled(problem.part.facts.atoms.high, self.centre)
        self.breaks, self.work = _Breaks(problem, self.width), np.zeros(self.rows.size)

    def result(self) -> Answer:
        panels, rtol = self._first_panels(), self.problem.rtol
        known = self.problem.at(self.rows, self.centre) + sum(tail.rest for tail in self.tails)
        panels = self.breaks.cut(pick(panels, np.isfinite(known)[panels.row]))
        sums = self._summed(panels)
        for _ in range(_MOST_ROUNDS):
            value, misfit, noise, size = (self._by_row(panels, each) for each in sums)
            allowed = rtol * np.fmax(abs(value + known), size)
            is_open = ((misfit > allowed / 10) | (noise > allowed / 2)) & (self.work < _MOST_VALUES)
            share = (allowed / 10 / self._by_row(panels, sums.misfit + sums.noise > 0))[panels.row]
            is_noisy = is_open[panels.row] & (sums.noise > share) & (panels.rtol > 0)
            rough = is_open[panels.row] & (sums.misfit > share + 2 * sums.noise) & ~_is_tiny(panels)
            # Noise that the sum can bear matters only where it may pass for a misfit.
            is_noisy &= (noise > allowed / 2)[panels.row] | (sums.misfit > share)
            if not (again := rough | is_noisy).any():
                break
            # One row's series give most points far more digits than they were asked for.
            may_do = (sums.noise * _MIDDLING < share * panels.rtol) | (not self.problem.part.rows)
            finer = np.where(may_do & (panels.rtol > _MIDDLING), _MIDDLING, 0.0)
            fresh = panels._replace(rtol=np.where(is_noisy, finer, panels.rtol))
            halves = self.breaks.cut(self._halved(pick(fresh, rough)))
            fresh = concatenated([pick(fresh, is_noisy & ~rough), halves])
            panels = concatenated([pick(panels, ~again), fresh])
            sums = concatenated([pick(sums, ~again), self._summed(fresh)])
        value, lost = value + known, sum(tail.rest_error for tail in self.tails)
        error = np.where(np.isinf(value), 0.0, misfit + noise + 4 * EPS * abs(known)) + lost
        return Answer(value, error, ~(error <= np.where(np.isinf(value), 0.0, allowed)))

    def _by_row(self, panels: _Panels, values: Array) -> Array:
        return np.bincount(panels.row, values, self.rows.size)

    def _first_panels(self) -> _Panels:
        """Between the centre, the ends of the strides, and those of the function's range."""
        row, x = concatenated(
            [(self.rows, self.centre), *(t.strides(self.width) for t in self.tails)]
        )
        least, most = self.centre.copy(), self.centre.copy()
        np.minimum.at(least, row, x)
        np.maximum.at(most, row, x)
        ends = [
            (self.rows, np.clip(end, least, most)) for end in (self.problem.low, self.problem.high)
        ]
        row, x = concatenated([(row, x), *ends])
        # With no density the function is wanted only at atoms, and may have no value elsewhere.
        if (own := np.flatnonzero(self.breaks.are_all[row] & (x > least[row]))).size:
            number = self.breaks.inside(_Panels(row[own], x[own], x[own], 0.0))[0] - 1
            atom = self.breaks.place(row[own], number)
            # A move past the centre, even by a rounding, would put a panel on its wrong side.
            lowest = np.where(x >= self.centre[row], self.centre[row], least[row])[own]
            moves = (atom < x[own]) & (atom >= least[row[own]])
            x[own] = np.where(moves, np.maximum(atom, lowest), x[own])
        row, x = pick((row, x), np.lexsort([x, row]))
        rtol = np.full(row.size - 1, ROUGH * self.problem.pays_by_digit)
        return pick(_Panels(row[1:], x[:-1], x[1:], rtol), (row[1:] == row[:-1]) & (x[1:] > x[:-1]))

    def _halved(self, panels: _Panels) -> _Panels:
        """At the break nearest the middle. Else near a break or an end that the panel touches."""
        row, left, right, rtol = panels
        low, high = (tail.end[row] for tail in self.tails)
        is_after_break = (left == low) | self.breaks.holds(row, left)
        share = np.where(is_after_break, 0.125, np.where(right == high, 0.875, 0.5))
        first, count = self.breaks.inside(panels)
        cut = self.breaks.place(row, first + count // 2)
        cut = np.where(count > 0, cut, left + share * (right - left))
        return _Panels(np.tile(row, 2), np.r_[left, cut], np.r_[cut, right], np.tile(rtol, 2))

    def _heights(self, panels: _Panels, x: Array, is_before: Array = False) -> tuple[Array, Array]:
        """For lines of points, with a panel in each column. The last may be limits from below."""
        is_before = (np.arange(len(x)) == len(x) - 1)[:, None] & is_before & np.ones(x.shape, bool)
        heights, errors = np.empty((2, *x.shape))
        is_upper = panels.left >= self.centre[panels.row]
        for tail, rtol in product(self.tails, np.unique(panels.rtol)):
            if (chosen := (is_upper == (tail.sign > 0)) & (panels.rtol == rtol)).any():
                rows = np.tile(panels.row[chosen], len(x))
                points, limits = x[:, chosen].ravel(), is_before[:, chosen].ravel()
                found = tail.heights(rows, points, float(rtol), limits)
                heights[:, chosen], errors[:, chosen] = (a.reshape(len(x), -1) for a in found)
        return heights, errors

    def _summed(self, panels: _Panels) -> _Sums:
        is_flat = self.breaks.are_all[panels.row] & (self.breaks.inside(panels)[1] == 0)
        sums = np.zeros((4, is_flat.size))
        for chosen, way in ((is_flat, self._flat), (~is_flat, self._curved)):
            if chosen.any():
                sums[:, chosen] = way(pick(panels, chosen))
        # Steps that no list shows are never resolved, and each value on them is dear.
        has_unseen_steps = self.problem.part.facts.density.empty & ~self.breaks.are_all
        cost = _NODE_COUNT * np.where(has_unseen_steps, 50, 1)[panels.row]
        self.work += self._by_row(panels, np.where(is_flat, 0.05, cost))
        return _Sums(*sums)

    def _flat(self, panels: _Panels) -> _Sums:
        row, left, right, _ = panels
        # A list may leave out light atoms, which show in the tail at the panel's other end.
        x = [left] if self.breaks.places is None else [left, np.fmax(_before(right), left)]
        heights, (error, *_) = self._heights(panels, np.array(x))
        first, last = (self.problem.at(row, end, heights[0] != 0) for end in (left, right))
        value, rise = times(heights[0], last - first), abs(last - first)
        # With values of both signs, the steps to and from 0 give a scale.
        size = np.where(first * last <= 0, abs(value), 0.0) * (np.minimum(first, last) < 0)
        return _Sums(value, times(abs(heights[0] - heights[-1]), rise), times(error, rise), size)

    def _curved(self, panels: _Panels) -> _Sums:
        row, left, right, _ = panels
        x = left + (right - left) * (_NODES[:, None] + 1) / 2
        gap = np.maximum(_INSIDE * np.maximum(abs(left), abs(right)), 1e-300)
        gap = np.minimum(gap, (right - left) / 4)
        x = np.clip(x, left + gap, right - gap)
        # A series finds a value on a kink far sooner than one next to it.
        on_break = self.breaks.holds(row, right) & self.problem.pays_by_digit
        points = np.r_[[left], x[1:-1], [np.where(on_break, right, x[-1])]]
        heights, errors = self._heights(panels, points, on_break)
        values = self.problem.at(row, x, np.any(heights != 0, axis=0))
        first = self.problem.at(row, left, heights[0] != 0)
        last = self.problem.at(row, right, (heights[-1] != 0) & self._is_reached(row, right))
        last = np.where(self._is_reached(row, right), last, values[-1])
        slopes, drops = _TO_SLOPES @ (values - values[0]), heights - heights[-1]
        value = (
            times(heights[0], values[0] - first)
            + _WEIGHTS @ (slopes * drops)
            + times(heights[-1], last - values[0])
        )
        misfit = 2 * _misfit(slopes * drops) + _misfit(values) * abs(drops[0])
        # Where the function starts or ends flat, the product hides mass before the next node.
        misfit += 4 * _misfit(heights) * abs(np.diff(values, axis=0)[[0, -1]]).min(axis=0)
        noise = _WEIGHTS @ abs(slopes * errors) + 4 * EPS * abs(values * heights).max(axis=0)
        for end, jump in ((0, values[0] - first), (-1, last - values[-1])):
            noise += times(errors[end], abs(jump))
        least = np.minimum(abs(values[1:]), abs(values[:-1]))
        size = (least * abs(np.diff(heights, axis=0))).sum(axis=0)
        # Where the function is infinite on some mass, so is its mean.
        endless = np.where(np.isinf(values), values, 0.0).sum(axis=0) * (drops[0] != 0)
        return _Sums(np.where(np.isinf(endless), endless, value), misfit, noise, size)

    def _is_reached(self, row: Array, x: Array) -> Array:
        """All but the top of a density, where the function may have a pole."""
        return x <= np.maximum(_before(self.tails[1].end[row]), self.last_atom[row])


def _before(x: Array) -> Array:
    return np.where(np.isinf(x), x, x - np.maximum(_INSIDE * abs(x), 1e-300))


def _is_tiny(panels: _Panels) -> Array:
    return panels.right - panels.left < 16 * _INSIDE * np.maximum(
        abs(panels.left), abs(panels.right)
    )


def _misfit(values: Array) -> Array:
    """How far values at the nodes are from a polynomial of lower degree."""
    return abs(_TO_SERIES[-3:] @ (values - values[0])).sum(axis=0)
