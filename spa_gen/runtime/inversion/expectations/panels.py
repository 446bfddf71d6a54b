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

from spa_gen.runtime.inversion.expectations.breaks import Breaks, Panels
from spa_gen.runtime.inversion.expectations.tails import ROUGH, Heights, Problem, Tail
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter
from spa_gen.runtime.inversion.inverters.single_claim import SingleClaim
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, filled, pick, put, times
from spa_gen.runtime.numerics.effort import Spent, within_effort
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.extent import INSIDE

_NODE_COUNT = 17
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_TO_SLOPES = chebyshev.chebval(_NODES, chebyshev.chebder(_TO_SERIES)).T

_TO_TREND = chebyshev.chebvander(_NODES, 7) @ _TO_SERIES[:8]
"""Keeps the terms of low degree."""
_MOST_ROUNDS, _MOST_VALUES = 80, 100_000
"""Work limits. The second is on the values of the tails for each row."""
_MIDDLING = 2e-5

_NARROWEST_BAND = 1e-4
"""A function is seen wherever it differs on so much of the probability."""


class _Sums(NamedTuple):
    value: Array
    misfit: Array
    noise: Array
    """The error that comes from the tails' own."""
    size: Array
    """About the panel's share of E |f|."""


def expectation(problem: Problem) -> Answer:
    def solve(rtol: float) -> Answer:
        return _Quadrature(problem._replace(rtol=rtol)).result()

    if (sampled := problem.inverter.sampled_mean(problem)) is not None:
        return sampled
    loss = problem.inverter.loss or problem.inverter
    if loss.part.rows and isinstance(loss, SeriesInverter) and np.any(loss.part.facts.atoms.step):
        # Kinks need long series. Alone, a row keeps those, and a few serve all its points.
        return concatenated([expectation(problem.of_row(row)) for row in range(problem.part.rows)])
    return within_effort(solve, problem.rtol, problem.low.size, problem.low.size)


class _Quadrature:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, np.arange(problem.low.size)
        levels = np.repeat([0.05, 0.5, 0.95], self.rows.size)
        found = quantiles(problem.inverter.take(np.tile(self.rows, 3)), levels, False, ROUGH)
        lower, self.centre, upper = found.value.reshape(3, -1)
        self.width = (upper - lower) / 2
        # The median may be on a pole of the density, where no value is easy.
        self.centre += 0.0137 * (upper - self.centre) * problem.part.facts.atoms.empty
        if not np.all(self.width > 0):  # One atom holds nearly all.
            spread = np.fmax(problem.part.bulk[1], 1e-9 * abs(self.centre))
            self.width = np.where(self.width > 0, self.width, np.where(spread > 0, spread, 1.0))
        self.tails = [Tail(problem, sign, self.centre) for sign in (-1, 1)]
        self.last_atom = filled(problem.part.facts.atoms.high, self.centre)
        is_rough = problem.pays_by_digit and problem.inverter.is_exact and not problem.part.rows
        self._has_stop_losses = is_rough and type(problem.inverter) is not SingleClaim
        self.breaks, self.work = Breaks(problem, self.width), np.zeros(self.rows.size)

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
            try:
                sums = concatenated([pick(sums, ~again), self._summed(fresh)])
            except Spent:  # A looser attempt would only find these sums again.
                break
            panels = concatenated([pick(panels, ~again), fresh])
        value, lost = value + known, sum(tail.rest_error for tail in self.tails)
        error = np.where(np.isinf(value), 0.0, misfit + noise + 4 * EPS * abs(known)) + lost
        return Answer(value, error, ~(error <= np.where(np.isinf(value), 0.0, allowed)))

    def _by_row(self, panels: Panels, values: Array) -> Array:
        return np.bincount(panels.row, values, self.rows.size)

    def _first_panels(self) -> Panels:
        """Between the centre, the ends of the strides, and those of the function's range."""
        row, x = concatenated(
            [(self.rows, self.centre), *(t.strides(self.width) for t in self.tails)]
        )
        least, most = self.centre.copy(), self.centre.copy()
        np.minimum.at(least, row, x)
        np.maximum.at(most, row, x)
        cuts = self.problem.low, self.problem.high, *self.problem.cuts
        ends = [(self.rows, np.clip(end, least, most)) for end in cuts]
        row, x = concatenated([(row, x), *ends])
        # With no density the function is wanted only at atoms, and may have no value elsewhere.
        # Past its range it is constant, and a panel must reach there to see it jump.
        is_inside = (x > least[row]) & (x <= filled(self.problem.high, self.centre)[row])
        if (own := np.flatnonzero(self.breaks.are_all[row] & is_inside)).size:
            number = self.breaks.inside(Panels(row[own], x[own], x[own], 0.0))[0] - 1
            atom = self.breaks.place(row[own], number)
            # A move past the centre, even by a rounding, would put a panel on its wrong side.
            lowest = np.where(x >= self.centre[row], self.centre[row], least[row])[own]
            moves = (atom < x[own]) & (atom >= least[row[own]])
            x[own] = np.where(moves, np.maximum(atom, lowest), x[own])
        row, x = pick((row, x), np.lexsort([x, row]))
        has_finer = self.problem.may_hide or self.problem.pays_by_depth
        first = ROUGH if self.problem.pays_by_digit else _MIDDLING * has_finer
        rtol = np.full(row.size - 1, first)
        return pick(Panels(row[1:], x[:-1], x[1:], rtol), (row[1:] == row[:-1]) & (x[1:] > x[:-1]))

    def _halved(self, panels: Panels) -> Panels:
        """At the break nearest the middle. Else near a break or an end that the panel touches."""
        row, left, right, rtol = panels
        low, high = (tail.end[row] for tail in self.tails)
        is_after_break = (left == low) | self.breaks.holds(row, left)
        share = np.where(is_after_break, 0.125, np.where(right == high, 0.875, 0.5))
        first, count = self.breaks.inside(panels)
        cut = self.breaks.place(row, first + count // 2)
        cut = np.where(count > 0, cut, left + share * (right - left))
        return Panels(np.tile(row, 2), np.r_[left, cut], np.r_[cut, right], np.tile(rtol, 2))

    def _heights(self, panels: Panels, x: Array, is_before: Array = False) -> Heights:
        """For lines of points, with a panel in each column. The last may be limits from below."""
        is_before = (np.arange(len(x)) == len(x) - 1)[:, None] & is_before & np.ones(x.shape, bool)
        fields = np.empty((len(Heights._fields), *x.shape))
        is_upper = panels.left >= self.centre[panels.row]
        for tail, rtol in product(self.tails, np.unique(panels.rtol)):
            if (chosen := (is_upper == (tail.sign > 0)) & (panels.rtol == rtol)).any():
                rows = np.tile(panels.row[chosen], len(x))
                points, limits = x[:, chosen].ravel(), is_before[:, chosen].ravel()
                found = tail.heights(rows, points, float(rtol), limits)
                fields[..., chosen] = np.reshape(found, (len(fields), len(x), -1))
        return Heights(*fields)

    def _summed(self, panels: Panels) -> _Sums:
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

    def _flat(self, panels: Panels) -> _Sums:
        row, left, right, _ = panels
        x = [(left + right) / 2]  # An end may be a few roundings short of its atom.
        if self.breaks.places is not None:
            # A list may leave out light atoms, which show as a gap between the ends' tails.
            x = [np.fmin(-_before(-left), x[0]), np.fmax(_before(right), x[0])]
        heights, (error, *_), *_ = self._heights(panels, np.array(x))
        first, last = (self.problem.at(row, end, heights[0] != 0) for end in (left, right))
        value, rise = times(heights[0], last - first), abs(last - first)
        # With values of both signs, the steps to and from 0 give a scale.
        size = np.where(first * last <= 0, abs(value), 0.0) * (np.minimum(first, last) < 0)
        return _Sums(value, times(abs(heights[0] - heights[-1]), rise), times(error, rise), size)

    def _curved(self, panels: Panels) -> _Sums:
        row, left, right, _ = panels
        x = left + (right - left) * (_NODES[:, None] + 1) / 2
        gap = np.maximum(INSIDE * np.maximum(abs(left), abs(right)), 1e-300)
        gap = np.minimum(gap, (right - left) / 4)
        x = np.clip(x, left + gap, right - gap)
        # A series finds a value on a kink far sooner than one next to it.
        on_break = self.breaks.holds(row, right) & self.problem.pays_by_digit
        points = np.r_[[left], x[1:-1], [np.where(on_break, right, x[-1])]]
        heights, errors, *_ = found = self._heights(panels, points, on_break)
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
        noise = _WEIGHTS @ abs(slopes * errors)
        if (own := self._in_need_of_stop_losses(misfit + noise)).size:
            change, *others = self._by_stop_losses(*pick((panels, x, slopes, found), own))
            others[0] += (_misfit(values) * abs(drops[0]))[own]
            is_better = sum(others) < (misfit + noise)[own]
            better = pick((value[own] + change, *others), is_better)
            put((value, misfit, noise), own[is_better], better)
        if self.problem.may_hide:
            misfit += self._hidden(panels, x, values, found)
        noise += 4 * EPS * abs(values * heights).max(axis=0)
        for end, jump in ((0, values[0] - first), (-1, last - values[-1])):
            noise += times(errors[end], abs(jump))
        least = np.minimum(abs(values[1:]), abs(values[:-1]))
        size = (least * abs(np.diff(heights, axis=0))).sum(axis=0)
        # Where the function is infinite on some mass, so is its mean.
        endless = np.where(np.isinf(values), values, 0.0).sum(axis=0) * (drops[0] != 0)
        return _Sums(np.where(np.isinf(endless), endless, value), misfit, noise, size)

    def _hidden(self, panels: Panels, x: Array, values: Array, heights: Heights) -> Array:
        """A misfit for any band of the function between the nodes that holds `_NARROWEST_BAND`.

        The function is tried between each two nodes, as often as their probability calls for.
        """
        masses = np.nan_to_num(abs(np.diff(heights.tail, axis=0))).ravel()
        counts = np.floor(np.minimum(masses, 1) * (3 / _NARROWEST_BAND)).astype(int)
        gap, index = unrolled(counts)
        line, column = np.divmod(gap, x.shape[1])
        share = (index + 0.5) / counts[gap]
        tried = self.problem.at(
            panels.row[column], x[line, column] + share * np.diff(x, axis=0).flat[gap]
        )
        places = _NODES[line] + share * np.diff(_NODES)[line]
        fitted = chebyshev.chebval(places, (_TO_SERIES @ values)[:, column], tensor=False)
        misses = np.fmax(abs(tried - fitted) - 64 * EPS * abs(values).max(axis=0)[column], 0)
        hidden = np.bincount(column, misses * (masses / counts)[gap], x.shape[1])
        # Trials that are even in x could miss a narrow peak of the density, until that is resolved.
        has_peak = _misfit(heights.tail) > _NARROWEST_BAND + 8 * heights.error.max(axis=0)
        has_density = filled(self.problem.part.facts.density.empty, self.centre) == 0
        # A pole of the density is never resolved, so the search ends on a short panel.
        is_long = x[-1] - x[0] > _NARROWEST_BAND * np.minimum(abs(x[-1]), self.width[panels.row])
        return np.where(has_peak & has_density[panels.row] & is_long, np.inf, hidden)

    def _in_need_of_stop_losses(self, errors: Array) -> Array:
        """The panels with these errors, but for those that together use little of the tolerance."""
        if not self._has_stop_losses:
            return np.empty(0, int)
        order, size = np.argsort(errors), max(tail.size[0] for tail in self.tails)
        return np.sort(order[~(np.cumsum(errors[order]) < self.problem.rtol * size / 50)])

    def _by_stop_losses(
        self, panels: Panels, x: Array, slopes: Array, heights: Heights
    ) -> list[Array]:
        """A correction to each panel's value, and the misfit and the noise that are left.

        Beside atoms and kinks a tail is rough and dear, but its integral, the stop loss, is not. A
        polynomial times the tail is integrated by parts from that. With the polynomial that follows
        the integrand's response to the tail, the tail's own steps and errors hardly count.
        """
        rows, is_upper = (
            np.broadcast_to(panels.row, x.shape),
            panels.left >= self.centre[panels.row],
        )
        areas, doubts = np.zeros((2, *x.shape))
        units = np.broadcast_to((x[-1] - x[0]) / 10, x.shape)
        for tail, rtol in product(self.tails, np.unique(panels.rtol)):
            if (chosen := (is_upper == (tail.sign > 0)) & (panels.rtol == rtol)).any():
                own, points, unit = (each[:, chosen].ravel() for each in (rows, x, units))
                found = tail.areas(own, points, rtol, unit)
                areas[:, chosen], doubts[:, chosen] = np.reshape(found, (2, _NODE_COUNT, -1))
        trend, half = _TO_TREND @ (slopes * heights.response), (x[-1] - x[0]) / 2
        bends = _TO_SLOPES @ trend / half
        weights = np.einsum("n,np->np", _WEIGHTS, bends)
        weights[[0, -1]] += trend[[0, -1]] * [[1], [-1]] / half
        change = (weights * areas).sum(axis=0) - _WEIGHTS @ (trend * heights.tail)
        misfit = 2 * (
            _misfit(slopes * heights.value - trend * heights.tail) + _misfit(bends * areas)
        )
        of_tails = abs(slopes - trend / heights.response) + abs(
            slopes * heights.error / heights.value
        )
        noise = _WEIGHTS @ (of_tails * heights.error) + abs(weights * doubts).sum(axis=0)
        return [change, misfit, noise]

    def _is_reached(self, row: Array, x: Array) -> Array:
        """All but the top of a density, where the function may have a pole."""
        return x <= np.maximum(_before(self.tails[1].end[row]), self.last_atom[row])


def _before(x: Array) -> Array:
    return np.where(np.isinf(x), x, x - np.maximum(INSIDE * abs(x), 1e-300))


def _is_tiny(panels: Panels) -> Array:
    return panels.right - panels.left < 4 * INSIDE * np.maximum(abs(panels.left), abs(panels.right))


def _misfit(values: Array) -> Array:
    """How far values at the nodes are from a polynomial of lower degree."""
    return abs(_TO_SERIES[-3:] @ (values - values[0])).sum(axis=0)
