"""One tail of a distribution, distorted, and how far out a function's mean needs it.

Strides go out from the median until what they add is negligible. Where inversion can follow a heavy
tail no further, it goes on as a power, and the gap between that power and the tail's last slope
counts as error. A sum whose terms never shrink is infinite.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import UNDERFLOW, Estimate, Goal, Kind
from spa_gen.runtime.inversion.expectations.distortions import NONE, Distortion
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter
from spa_gen.runtime.inversion.inverters.cover import tail_at
from spa_gen.runtime.inversion.inverters.single_claim import is_single_claim
from spa_gen.runtime.numerics.arrays import Array, concatenated, filled, pick, put, times
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import JUST_BEFORE

_FAINT = np.log(1e-14)
"""A tail is followed at least this far, as a function may be flat until it is far out."""
ROUGH, COARSE = 1e-3, 0.2
"""Tolerances: for values that only show where more work is needed, and for those far out."""
_UNDERFLOWS, _FURTHEST = 1e-280, 1e300
_ANY_CHANCE = Estimate(0.0, 0.5, 0.5)
_SETTLED_SLOPE = 1e-9
"""A tail whose slope is this close to its power needs no more inversion."""


class Problem(NamedTuple):
    """The mean of `function(x, rows)`, which is constant below `low` and above `high`.

    It may also jump at the `cuts`, which lie down the first axis. Arrays have a value for each row.
    """

    inverter: Inverter
    function: Callable[[Array, Array], Array]
    rtol: float
    low: Array
    high: Array
    cuts: Array = ()
    distortion: Distortion = NONE
    parameter: Array = np.float64(1)
    may_hide: bool = False
    """Whether the function is a user's own, which may differ on a narrow band between nodes."""

    @property
    def part(self) -> Part:
        return self.inverter.part

    def of_row(self, row: int) -> Problem:
        own = self.low, self.high, tuple(self.cuts), self.parameter
        low, high, cuts, parameter = pick(own, slice(row, row + 1))
        return self._replace(
            inverter=self.inverter.take(row),
            function=lambda x, rows: self.function(x, rows + row),
            low=low,
            high=high,
            cuts=cuts,
            parameter=parameter,
        )

    def after(self, rising: Callable[[Array, Array], Array]) -> Problem:
        """The same problem, of the variable that this function turns into its own."""
        everywhere = np.full(np.shape(self.low), np.inf)
        return self._replace(
            function=lambda x, rows: self.at(rows, rising(x, rows)),
            low=-everywhere,
            high=everywhere,
        )

    @property
    def pays_by_digit(self) -> bool:
        return tolerance_of(self.part) > 1e-9

    @property
    def pays_by_depth(self) -> bool:
        """Whether the far tails cost much, as they do where each stretch needs its own series."""
        return self.pays_by_digit or bool(self.part.structure.book_rows)

    def goal(self, rtol: float) -> Goal:
        """With this looser tolerance, if that saves work. 0 stands for the finest."""
        finest = min(self.rtol / 4, tolerance_of(self.part))
        if self.may_hide and not (rtol or self.pays_by_digit):
            finest /= 100  # The mass of a narrow band is a small difference of tails.
        in_logs = self.part.structure.is_analytic
        return Goal(
            max(rtol * self.pays_by_digit, finest), -np.inf if in_logs else UNDERFLOW, in_logs
        )

    def at(self, rows: Array, x: Array, wanted: Array = True) -> Array:
        """The function, which is called only where it is wanted."""
        values, wanted = np.zeros(x.shape), np.broadcast_to(wanted, x.shape)
        values[wanted] = self.function(x[wanted], np.broadcast_to(rows, x.shape)[wanted])
        return values


class Heights(NamedTuple):
    """The distorted tail with its error; the tail itself; and the first's slope in the second."""

    value: Array
    error: Array
    tail: Array
    response: Array


class _Onwards(NamedTuple):
    """Past a distance from the centre, the log tail goes on from `log_tail` with a `power`."""

    distance: Array
    log_tail: Array
    error: Array
    power: Array
    doubt: Array
    """How far the true power may be from that."""


class _Stride(NamedTuple):
    """Where a stride ends, with the function and the log tail there, and about what it adds."""

    distance: Array
    value: Array
    log_tail: Array
    term: Array
    ratio: Array
    """Of the term to the one before."""
    rate: Array
    """Of the function's exponential growth."""


class Tail:
    """The distorted sf above the centre if `sign` is 1, and minus the cdf below it if -1."""

    def __init__(self, problem: Problem, sign: int, centre: Array) -> None:
        self.problem, self.sign, self.centre, side = problem, sign, centre, sign > 0
        facts = problem.part.facts
        self.index, self.decay, self.end = (
            filled(each, centre)
            for each in (facts.tail_index[side], abs(facts.domain[side]), facts.support[side])
        )
        self.onwards = _Onwards(*np.full((5, centre.size), np.inf))
        self._first_log = np.full(centre.size, np.nan)
        """Of the tail where the function starts to change."""
        self.floor = np.full(centre.size, np.inf)
        """The log of an error in the tail that none of the strides would notice."""
        self._has_floors = False
        self.rest, self.rest_error = np.zeros((2, centre.size))
        """What lies past the last stride."""
        self.size = np.zeros(centre.size)
        """The sizes of the function at the centre and of what the strides add, summed."""

    def _goal(self, rows: Array, rtol: float, unit: Array = 1.0) -> Goal:
        """The finest has no floor, in case the strides missed where the function changes."""
        goal = self.problem.goal(rtol)
        if not (rtol and self._has_floors):
            return goal
        return goal._replace(floor=np.fmax(goal.floor, self.floor[rows] + np.log(unit)))

    def heights(self, rows: Array, x: Array, rtol: float, is_before: Array) -> Heights:
        """Some are the limits from below x."""
        if self._is_quick_before_kinks:
            x, is_before = x * (1 - JUST_BEFORE * is_before), np.False_
        logs, errors = self._logs(rows, x, rtol)
        is_asked = abs(x - self.centre[rows]) <= self.onwards.distance[rows]
        if (own := np.flatnonzero(is_before & is_asked)).size:
            goal = self._goal(rows[own], rtol)
            goal = goal._replace(floor=np.fmax(goal.floor, logs[own] + np.log(goal.rtol / 10)))
            mass = self.problem.inverter.take(rows[own]).mass_at(x[own], goal)
            tail = Estimate(logs[own], 1.0, errors[own]).plus(mass, self.sign)
            put((logs, errors), own, _in_logs(tail))
        height, error = self._distorted(rows, logs, errors)
        tail, lower = (
            self.sign * np.exp(logs),
            self._distorted(rows, logs + np.log1p(-1e-7), 0.0)[0],
        )
        return Heights(height, error, tail, (height - lower) / (1e-7 * tail))

    @cached
    def _is_quick_before_kinks(self) -> bool:
        """A series is, while a mass may need a long lattice. Sums of both signs round too much."""
        is_series = isinstance(self.problem.inverter, SeriesInverter)
        return is_series and bool(np.all(self.problem.part.facts.support.low >= 0))

    def areas(self, rows: Array, x: Array, rtol: float, unit: Array) -> tuple[Array, Array]:
        """Integrals of minus the tail, and their errors. They are NaN where it is not inverted."""
        areas, errors = np.full((2, x.size), np.nan)
        is_followed = abs(x - self.centre[rows]) <= self.onwards.distance[rows]
        # A rounding away from the support's end there is no area to speak of, and no easy value.
        at_end = (room := abs(self.end[rows] - x)) < 1e-12 * unit
        areas[at_end], errors[at_end] = 0.0, room[at_end]
        if (own := np.flatnonzero(is_followed & (self.index[rows] > 1) & ~at_end)).size:
            kind = Kind.EXCESS if self.sign > 0 else Kind.LIMITED
            goal = self._goal(rows[own], rtol, unit[own])._replace(rtol=self.problem.goal(0.0).rtol)
            found = self.problem.inverter.take(rows[own]).value(kind, x[own], goal)
            areas[own], errors[own] = (
                found.number if self.sign > 0 else x[own] - found.number,
                found.uncertainty,
            )
        return areas, errors

    def _distorted(self, rows: Array, log_tail: Array, error: Array) -> tuple[Array, Array]:
        distortion, a = self.problem.distortion, pick(self.problem.parameter, rows)
        g = distortion.upper if self.sign > 0 else distortion.lower
        height = g(log_tail, a)
        change = abs(g(np.minimum(np.where(error < np.inf, log_tail + error, 0.0), 0), a) - height)
        if np.any(is_rough := log_tail + error > 0):  # It cannot rise past 1, but may be far lower.
            least = np.log(np.fmax(2 - np.exp(error), 1e-300)) + log_tail
            change = np.where(is_rough, np.maximum(change, abs(g(least, a) - height)), change)
        return self.sign * height, change + height * distortion.doubts[self.sign > 0](log_tail)

    def _logs(self, rows: Array, x: Array, rtol: float) -> tuple[Array, Array]:
        """The log tail, and its error."""
        onwards, kind = pick(self.onwards, rows), Kind.ABOVE if self.sign > 0 else Kind.BELOW
        further = np.log(abs(x - self.centre[rows]) / onwards.distance)
        logs = onwards.log_tail - onwards.power * further
        errors = onwards.error + onwards.doubt * np.minimum(further, 5)
        if (own := np.flatnonzero(~(further > 0))).size:
            inverter = self.problem.inverter.take(rows[own])
            put(
                (logs, errors),
                own,
                _in_logs(tail_at(inverter, kind, x[own], self._goal(rows[own], rtol))),
            )
        return logs, errors

    def strides(self, width: Array) -> tuple[Array, Array]:
        """The row and the far end of each stride, from the first, which is `width` long."""
        problem, sign, centre = self.problem, self.sign, self.centre
        near, far = (problem.low, problem.high)[::sign]
        entry = np.maximum(sign * (near - centre), 0)
        # A range ends with a short stride past it, as the function may jump there.
        last = np.minimum(sign * (self.end - centre), sign * (far - centre) + width)
        rows, found = np.flatnonzero((last > 0) & (entry < np.inf)), []
        first, unknown = (
            problem.at(np.arange(centre.size), centre),
            np.full((3, centre.size), np.nan),
        )
        before = _Stride(0 * centre, first, 0 * centre, *unknown)
        self.size, length = abs(first), width.copy()
        while rows.size:
            distance = np.minimum(entry + length, last)[rows]
            x = np.where(distance == (sign * (self.end - centre))[rows], self.end[rows], np.nan)
            x = np.where(np.isnan(x), centre[rows] + sign * distance, x)
            now, is_lost = self._stride(rows, x, distance, pick(before, rows))
            self._close(rows[is_lost], pick(before, rows[is_lost]))
            self.size[rows] += np.where(is_lost, 0.0, now.term)
            found.append(pick((rows, x, pick(before, rows), now), ~is_lost))
            is_done = is_lost | (distance >= last[rows])
            if (chosen := np.flatnonzero(~is_done & self._is_small(now, rows))).size:
                is_done[chosen] = self._may_stop(rows[chosen], x[chosen], pick(now, chosen))
            put(before, rows, now)
            length[rows] *= np.where(self.decay[rows] == 0, 4, 2)
            rows = rows[~is_done]
        return self._worth_panels(found)

    def _worth_panels(self, strides: list[tuple[Array, Array, _Stride, _Stride]]) -> Any:
        """The rows and ends of the strides, which also set the `floor`.

        Where far tails are dear, a price leaves out any last strides that can add only a trifle.
        """
        problem, ends = self.problem, [(np.empty(0, int), np.empty(0))]
        may_drop = problem.pays_by_depth and problem.distortion is not NONE
        trifle, beyond = problem.rtol * self.size / 100, abs(self.rest)
        for rows, x, before, now in reversed(strides):
            height = abs(self._distorted(rows, before.log_tail, 0.0)[0])
            most = 2 * times(height, now.distance - before.distance)  # The height is rough.
            beyond[rows] += most
            is_kept = ~((beyond < trifle)[rows] & may_drop)
            self.rest_error[rows] += np.where(is_kept, 0.0, most)
            harmless = np.where(is_kept, now.log_tail + np.log(trifle[rows] / now.term), np.nan)
            self.floor[rows] = np.fmin(self.floor[rows], harmless)
            ends.append(pick((rows, x), is_kept))
        self.floor[self.floor == np.inf], self._has_floors = -np.inf, problem.pays_by_depth
        return concatenated(ends)

    def _stride(
        self, rows: Array, x: Array, distance: Array, before: _Stride
    ) -> tuple[_Stride, Array]:
        """The stride to x, and where floats can take it no further."""
        is_slight = (before.log_tail < _FAINT / 3) & (self.decay[rows] > 0)
        logs, errors = self._logs(rows, x, COARSE if is_slight.all() else ROUGH)
        index = self.index[rows]
        slope = (before.log_tail - logs) / np.log(distance / before.distance)
        gap, is_new = abs(slope - index), self.onwards.distance[rows] == np.inf
        self._first_log[rows] = np.fmax(self._first_log[rows], logs)
        is_faint = logs < np.minimum(_FAINT, self._first_log[rows] + _FAINT / 2)
        is_settled = (gap < _SETTLED_SLOPE) | (gap < 0.01) & is_faint & self._is_dear
        is_last = is_settled | (errors > 10 * ROUGH) | (logs < np.log(_UNDERFLOWS))
        if (own := np.flatnonzero(is_new & is_last & (self.decay[rows] == 0) & (slope > 0))).size:
            self._go_on_from(rows[own], distance[own], before.distance[own])
        height = abs(self._distorted(rows, logs, 0.0)[0])
        value = self.problem.at(rows, x, (x != self.end[rows]) | (logs > -np.inf))
        term = times(height, abs(value - before.value))
        rate = np.log(value / before.value) / (distance - before.distance)
        rate = np.where(abs(rate - abs(before.rate)) < 0.01 * rate, rate, -abs(rate))
        is_lost = np.isinf(value) | (distance > _FURTHEST)
        is_lost |= (height < _UNDERFLOWS) & (before.log_tail < -100) & (index < np.inf)
        now = _Stride(distance, value, logs, term, term / before.term, rate)
        return now, is_lost & (x != self.end[rows])

    @cached
    def _is_dear(self) -> bool:
        part = self.problem.part
        if not part.structure.has_transform:
            return True
        return not part.structure.is_analytic and not is_single_claim(part)

    def _go_on_from(self, rows: Array, distance: Array, nearer: Array) -> None:
        """With no power for the tail to settle on, its last slope gives a bound."""
        (logs, errors), (before, _) = (
            self._logs(rows, self.centre[rows] + self.sign * each, 0.0)
            for each in (distance, nearer)
        )
        slope, index = (before - logs) / np.log(distance / nearer), self.index[rows]
        power, doubt = np.where(index < np.inf, (index, abs(slope - index)), (slope, 0 * slope + 1))
        put(self.onwards, rows, (distance, logs, errors, power, doubt))

    def _is_small(self, now: _Stride, rows: Array) -> Array:
        to_come = now.term * np.where(now.term == 0, 0.0, 1 / np.fmax(1 - now.ratio, 0))
        is_negligible = to_come < self.problem.rtol / 1e3 * self.size[rows]
        is_negligible &= now.log_tail < _FAINT
        return is_negligible | (self._distorted(rows, now.log_tail, 0.0)[0] == 0)

    def _may_stop(self, rows: Array, x: Array, now: _Stride) -> Array:
        """Unless a stop loss shows that some rare outcome lies much further out."""
        self._check_growth(rows, now)
        may_stop = np.ones(rows.size, bool)
        is_seen = (self.onwards.distance[rows] == np.inf) & (self.index[rows] > 1.1)
        if self.sign > 0 and (own := np.flatnonzero(is_seen & (now.log_tail > -600))).size:
            inverter = self.problem.inverter.take(rows[own])
            excess = inverter.value(Kind.EXCESS, x[own], self.problem.goal(0.1))
            least = excess.number - excess.uncertainty
            may_stop[own] = ~(least > 30 * (now.distance * np.exp(now.log_tail))[own])
        return may_stop

    def _check_growth(self, rows: Array, now: _Stride) -> None:
        """A function that grows exponentially outruns any slower tail in the end."""
        outruns = (now.rate > 0) & (now.rate >= self.decay[rows] * (1 - 1e-9))
        far = self.centre[rows] + self.sign * (now.distance + 2000 / now.rate)
        values = self.problem.at(rows, far, outruns)
        put((self.rest, self.rest_error), rows[np.isinf(values)], (values[np.isinf(values)], 0.0))

    def _close(self, rows: Array, last: _Stride) -> None:
        """Past where floats reach, the terms are taken to go on as a geometric series."""
        height = abs(self._distorted(rows, last.log_tail, 0.0)[0])
        is_power, index = self.index[rows] < np.inf, self.index[rows]
        growth = last.ratio * 4.0 ** (self.onwards.power[rows] * self._elasticity(rows, last))
        # With f a power k and the height a power -j, the rest is f * height * k / (j - k).
        k, fall = np.log(growth) / np.log(4), -np.log(last.ratio) / np.log(4)
        rest = np.where(fall > 1e-9, height * last.value * k / fall, np.inf * last.value)
        rest = np.where(is_power | ~(last.ratio < 1), rest, 0.0)
        doubt = np.where(is_power, abs(rest) * (1e-9 + self.onwards.doubt[rows] / index), last.term)
        is_sure = np.isinf(rest) & is_power
        self.rest[rows] = rest
        self.rest_error[rows] = np.where(is_sure, 0.0, np.where(np.isinf(rest), np.inf, doubt))
        self._check_growth(rows, last)

    def _elasticity(self, rows: Array, last: _Stride) -> Array:
        """The slope of the log height against the log tail."""
        here, nearer = (self._distorted(rows, last.log_tail + step, 0.0)[0] for step in (0, 1))
        return np.log(nearer / here)


def _in_logs(chance: Estimate) -> tuple[Array, Array]:
    """A chance that is lost in its error is at least not taken for nothing."""
    chance = chance.unless(~(chance.error + chance.value < np.inf), _ANY_CHANCE)
    error = chance.error + chance.slack
    value = np.maximum(chance.value, error)
    return np.minimum(chance.scale + np.log(value), 0), np.log1p(np.fmax(error / value, 0))
