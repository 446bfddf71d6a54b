"""One tail of a distribution, distorted, and how far out a function's mean needs it.

Strides go out from the median until what they add is negligible. Where inversion can follow a heavy
tail no further, it goes on as a power, and the gap between that power and the tail's last slope
counts as error. A sum whose terms never shrink is infinite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from spa_gen.runtime.inversion.inverters.single_claim import is_single_claim
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.expectations.distortions import Distortion
from spa_gen.runtime.methods.query import Method, Query, answer
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put, times
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.reporting import warn_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of

_FAINT = np.log(1e-14)
"""A tail is followed at least this far, as a function may be flat until it is far out."""
ROUGH = 1e-3
"""The tolerance for values that only show where more work is needed."""
_UNDERFLOWS, _FURTHEST = 1e-280, 1e300
_SETTLED_SLOPE = 1e-9
"""A tail whose slope is this close to its power needs no more inversion."""


class Problem(NamedTuple):
    """The mean of `function` over `low` <= x <= `high`. Arrays have a value for each row."""

    part: Part
    method: Method
    function: Callable[[Array], Array]
    distortion: Distortion
    parameter: Array
    low: Array
    high: Array
    rtol: float

    @property
    def pays_by_digit(self) -> bool:
        return isinstance(self.method, Exact) and tolerance_of(self.part) > 1e-9

    def ask(self, query: Query, rows: Array, x: Array, rtol: float = 0.0) -> Answer:
        """With a looser `rtol`, if that saves work."""
        shape, method = x.shape if self.part.rows else (), self.method
        if self.pays_by_digit and rtol:
            method = replace(cast(Exact, method), rtol=max(rtol, self.rtol / 4))
        found = answer(self.part.take(rows), shape, method, query, x, errors=True)
        if not self.method.gives_errors:  # Otherwise it is the errors that count.
            warn_of(found.poor, x.size, self.method.complaint)
        return found

    def at(self, rows: Array, x: Array, wanted: Array = True) -> Array:
        """The function, which is 0 outside the range and is not called there."""
        values, inside = np.zeros(x.shape), (x >= self.low[rows]) & (x <= self.high[rows]) & wanted
        if inside.any():
            values[inside] = self.function(x[inside])
        return values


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
        self.rest, self.rest_error = np.zeros((2, centre.size))
        """What lies past the last stride."""

    def heights(self, rows: Array, x: Array, rtol: float, is_before: Array) -> tuple[Array, Array]:
        """With their errors. Some are the limits from below x."""
        logs, errors = self._logs(rows, x, rtol)
        is_asked = abs(x - self.centre[rows]) <= self.onwards.distance[rows]
        if (own := np.flatnonzero(is_before & is_asked)).size:
            mass, doubt, _ = self.problem.ask(Query("pmf"), rows[own], x[own], rtol)
            tail = np.exp(logs[own])
            value, error = np.maximum(tail + self.sign * mass, 0), tail * errors[own] + doubt
            put((logs, errors), own, _in_logs(value, error))
        return self._distorted(rows, logs, errors)

    def _distorted(self, rows: Array, log_tail: Array, error: Array) -> tuple[Array, Array]:
        distortion, a = self.problem.distortion, self.problem.parameter[rows]
        g = distortion.upper if self.sign > 0 else distortion.lower
        height = g(log_tail, a)
        moved = g(np.minimum(np.where(error < np.inf, log_tail + error, 0.0), 0), a)
        return self.sign * height, abs(moved - height)

    def _logs(self, rows: Array, x: Array, rtol: float) -> tuple[Array, Array]:
        """The log tail, and its error."""
        onwards, name = pick(self.onwards, rows), "sf" if self.sign > 0 else "cdf"
        further = np.log(abs(x - self.centre[rows]) / onwards.distance)
        logs = onwards.log_tail - onwards.power * further
        errors = onwards.error + onwards.doubt * np.minimum(further, 5)
        if (own := np.flatnonzero(~(further > 0))).size:
            value, error, _ = self.problem.ask(Query(name), rows[own], x[own], rtol)
            put((logs, errors), own, _in_logs(value, error))
            is_tiny = (value < _UNDERFLOWS) & (self.sign * (self.end[rows[own]] - x[own]) > 0)
            if self.problem.part.structure.is_analytic and (own := own[is_tiny]).size:
                found = self.problem.ask(Query(name, log=True), rows[own], x[own])
                put((logs, errors), own, found[:2])
        return logs, errors

    def strides(self, width: Array) -> tuple[Array, Array]:
        """The row and the far end of each stride, from the first, which is `width` long."""
        problem, sign, centre = self.problem, self.sign, self.centre
        near, far = (problem.low, problem.high)[::sign]
        entry = np.maximum(sign * (near - centre), 0)
        # A range ends with a short stride past it, over which the function drops to 0.
        last = np.minimum(sign * (self.end - centre), sign * (far - centre) + width)
        rows, found = np.flatnonzero((last > 0) & (entry < np.inf)), []
        first, unknown = (
            problem.at(np.arange(centre.size), centre),
            np.full((3, centre.size), np.nan),
        )
        before = _Stride(0 * centre, first, 0 * centre, *unknown)
        size, length = abs(first), width.copy()
        while rows.size:
            distance = np.minimum(entry + length, last)[rows]
            x = np.where(distance == (sign * (self.end - centre))[rows], self.end[rows], np.nan)
            x = np.where(np.isnan(x), centre[rows] + sign * distance, x)
            now, is_lost = self._stride(rows, x, distance, pick(before, rows))
            found.append((rows[~is_lost], x[~is_lost]))
            self._close(rows[is_lost], pick(before, rows[is_lost]))
            size[rows] += np.where(is_lost, 0.0, now.term)
            is_done = is_lost | (distance >= last[rows])
            if (chosen := np.flatnonzero(~is_done & self._is_small(now, size[rows], rows))).size:
                is_done[chosen] = self._may_stop(rows[chosen], x[chosen], pick(now, chosen))
            put(before, rows, now)
            length[rows] *= np.where(self.decay[rows] == 0, 4, 2)
            rows = rows[~is_done]
        row, x = map(np.concatenate, zip(*found, (np.empty(0, int), np.empty(0)), strict=True))
        return row, x

    def _stride(
        self, rows: Array, x: Array, distance: Array, before: _Stride
    ) -> tuple[_Stride, Array]:
        """The stride to x, and where floats can take it no further."""
        (logs, errors), index = self._logs(rows, x, ROUGH), self.index[rows]
        slope = (before.log_tail - logs) / np.log(distance / before.distance)
        gap, is_new = abs(slope - index), self.onwards.distance[rows] == np.inf
        is_settled = (gap < _SETTLED_SLOPE) | (gap < 0.01) & (logs < _FAINT) & self._is_dear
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

    def _is_small(self, now: _Stride, size: Array, rows: Array) -> Array:
        to_come = now.term * np.where(now.term == 0, 0.0, 1 / np.fmax(1 - now.ratio, 0))
        is_negligible = (to_come < self.problem.rtol / 1e3 * size) & (now.log_tail < _FAINT)
        return is_negligible | (self._distorted(rows, now.log_tail, 0.0)[0] == 0)

    def _may_stop(self, rows: Array, x: Array, now: _Stride) -> Array:
        """Unless a stop loss shows that some rare outcome lies much further out."""
        self._check_growth(rows, now)
        may_stop = np.ones(rows.size, bool)
        is_seen = (self.onwards.distance[rows] == np.inf) & (self.index[rows] > 1.1)
        if self.sign > 0 and (own := np.flatnonzero(is_seen & (now.log_tail > -600))).size:
            excess, error, _ = self.problem.ask(Query("stop_loss"), rows[own], x[own], 0.1)
            may_stop[own] = ~(excess - error > 30 * (now.distance * np.exp(now.log_tail))[own])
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


def _in_logs(value: Array, error: Array) -> tuple[Array, Array]:
    """A chance that is lost in its error is at least not taken for nothing."""
    value = np.minimum(np.where(error > value, error, value), 1)
    return np.log(value), np.log1p(np.fmax(error / value, 0))
