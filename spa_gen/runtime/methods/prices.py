"""Means of functions, distortion prices and reinstatement premiums, from any method's values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.conditions import CONDITIONS
from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.expectations.distortions import NONE, Distortion, distortion_of
from spa_gen.runtime.inversion.expectations.functions import elementwise
from spa_gen.runtime.inversion.expectations.panels import expectation
from spa_gen.runtime.inversion.expectations.tails import Problem
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.methods.each_total import EachTotal
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.from_answers import FromAnswers
from spa_gen.runtime.methods.query import Method, Query, answer, rows_in
from spa_gen.runtime.methods.simulation import Simulation
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, put, real_array, row_chunks, times
from spa_gen.runtime.numerics.reporting import warn, warn_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import JUST_BEFORE

_LIKELY_PERCENT = 10

_ALWAYS_ZERO = (
    "are 0, as the function was 0 wherever it was tried. That can miss a band with under 1e-4 of "
    "the probability: give its ends as lb= and ub="
)
_ROWS_AT_ONCE = 256
_BATCHES = 20
"""A sample is cut into so many, and their spread gives the standard error."""


@dataclass(frozen=True)
class Pricer:
    """For rows in a `shape`. `method` gives values that are good enough for a result to `rtol`."""

    part: Part
    shape: tuple[int, ...]
    method: Method
    rtol: float
    unknown: Array = False
    """The rows whose every value is NaN."""

    def expect(self, func: Any, lb: Any, ub: Any, conditional: bool) -> Answer:
        function = np.positive if func is None else elementwise(func, "func")
        low = _checked(-np.inf if lb is None else lb, "lb")
        high = _checked(np.inf if ub is None else ub, "ub")
        if np.any(low > high):
            raise MethodError("lb must be at most ub.")
        seen = set[bool]()

        def watched(x: Array) -> Array:
            seen.add(bool(np.any(values := function(x))))
            return values

        found = self._mean(watched, NONE, func is not None, np.float64(1), low, high)
        if func is not None and seen == {False}:
            warn_of(np.size(found.value), np.size(found.value), _ALWAYS_ZERO)
        if not conditional:
            return found
        chance = self._mean(np.ones_like, NONE, False, np.float64(1), low, high)
        value = found.value / chance.value
        error = (found.error + times(chance.error, abs(value))) / chance.value
        return Answer(value, error, found.poor | chance.poor)

    def price(self, distortion: Any, parameter: Any) -> Answer:
        """The integral of g(sf) is the mean of the distribution whose sf that is."""
        chosen = distortion_of(distortion, parameter is not None)
        a = _checked(1.0 if parameter is None else parameter, "parameter", chosen.condition)
        return self._mean(np.positive, chosen, False, a, np.float64(-np.inf), np.float64(np.inf))

    def _mean(
        self,
        function: Callable[[Array], Array],
        distortion: Distortion,
        may_hide: bool,
        *arguments: Array,
    ) -> Answer:
        """The arguments are the distortion's parameter, and the ends of the function's range."""
        full = np.broadcast_shapes(self.shape, *map(np.shape, arguments))
        flat = np.array([np.broadcast_to(each, full).ravel() for each in arguments])
        found = Answer._make([*np.full((2, prod(full)), np.nan), np.zeros(prod(full), bool)])
        whole = rows_in(self.part, self.shape, full, slice(None))
        is_unknown = np.isnan(flat).any(axis=0) | np.broadcast_to(self.unknown, full).ravel()
        usable = np.flatnonzero(~is_unknown)
        is_alone = isinstance(self.method, EachTotal | Simulation)
        for chunk in row_chunks(usable.size, 1, 1 if is_alone else _ROWS_AT_ONCE):
            rows = usable[chunk]
            part, (a, low, high) = whole.take(rows if rows[1:].size else rows[0]), flat[:, rows]
            method = (
                self.method.for_one(part) if isinstance(self.method, EachTotal) else self.method
            )
            widened = _widened(part, low, high)
            within = partial(_within, function, (low, high), widened)
            problem = Problem(
                _inverter(part, method), within, self.rtol, *widened, (), distortion, a, may_hide
            )
            is_sample = isinstance(method, Simulation)
            put(found, rows, _from_sample(problem, method) if is_sample else expectation(problem))
        return Answer(*(field.reshape(full)[()] for field in found))

    def reinstatement_premium(self, limit: ArrayLike, rates: Any, deductible: ArrayLike) -> Answer:
        width = _checked(limit, "limit", "positive")
        start, shares = _checked(deductible, "deductible", "at least 0"), _rates(rates)
        full = np.broadcast_shapes(self.shape, width.shape, start.shape)
        steps = np.arange(shares.size + 2.0).reshape(-1, *[1] * len(full))
        ends = np.where(self.unknown, np.nan, start + steps * width + np.zeros(full))
        layers, errors = self._layer_means(ends)
        paid, doubt = (np.tensordot(shares, each[:-1], 1) / width for each in (layers, errors))
        value = layers.sum(axis=0) / (1 + paid)
        error = (errors.sum(axis=0) + value * doubt) / (1 + paid)
        return Answer(value[()], error[()], error > self.rtol * value)

    def _layer_means(self, ends: Array) -> tuple[Array, Array]:
        """Of the layers between ends down the first axis, as areas under the sf."""
        found = answer(self.part, self.shape, self.method, Query("stop_loss"), ends, errors=True)
        means, errors = -np.diff(found.value, axis=0), found.error[1:] + found.error[:-1]
        is_rough = ~(errors.sum(axis=0) <= self.rtol / 2 * means.sum(axis=0)) & ~np.isnan(ends[0])
        if not is_rough.any():
            return np.maximum(means, 0), errors
        # Stop losses cancel in a thin or low layer, and may be infinite.
        found = answer(self.part, self.shape, self.method, Query("limited_mean"), ends, errors=True)
        others = np.diff(found.value, axis=0), found.error[1:] + found.error[:-1]
        means, errors = np.where(errors <= others[1], (means, errors), others)
        return np.maximum(means, 0), errors


def _inverter(part: Part, method: Method) -> Inverter:
    method.prepared(part, Query("sf"), np.empty(0))  # It may refuse the model.
    return method.inverter(part) if isinstance(method, Exact) else FromAnswers(part, method, None)


def _widened(part: Part, low: Array, high: Array) -> tuple[Array, Array]:
    """An atom that is on an end but for roundings lies within the range.

    Where amounts of both signs cancel, those are the roundings of the largest.
    """
    atoms = part.facts.atoms
    largest = np.maximum(abs(atoms.origin), np.nan_to_num(-atoms.low, posinf=0))
    rounding = 8 * EPS * largest
    return low - JUST_BEFORE * abs(low) - rounding, high + JUST_BEFORE * abs(high) + rounding


def _within(
    function: Callable[[Array], Array], ends: Any, widened: Any, x: Array, rows: Array
) -> Array:
    """The function, which is 0 outside the range and is not called there."""
    first, last = pick(widened, rows)
    values, inside = np.zeros(x.size), (x >= first) & (x <= last)
    if inside.any():
        values[inside] = function(np.clip(x, *pick(ends, rows))[inside])
    return values


def _from_sample(problem: Problem, method: Any) -> Answer:
    """Each draw in order is weighted by the drop of the distorted sf across it."""
    draws = problem.part.draw(method.rng, np.ones(method.size))

    def mean(sample: Array) -> Array:
        log_sf = np.log(np.arange(sample.size, -1, -1) / sample.size)
        weights = -np.diff(problem.distortion.upper(log_sf, problem.parameter))
        return weights @ problem.at(np.zeros(sample.size, int), np.sort(sample))

    batches = [mean(each) for each in np.array_split(draws, min(_BATCHES, draws.size))]
    value, error = mean(draws), np.std(batches, ddof=1) / np.sqrt(len(batches))
    return Answer(value, error, ~(error <= problem.rtol * abs(value)))


def _checked(value: Any, name: str, condition: str = "a number or infinite") -> Array:
    """NaN passes, and gives NaN."""
    try:
        array = real_array(value)
    except (TypeError, ValueError):
        raise MethodError(f"{name} must be real numbers, not {value!r:.60}.") from None
    if np.any(broken := ~CONDITIONS[condition](array) & ~np.isnan(array)):
        raise MethodError(f"{name} must be {condition}, not {array[broken].flat[0]:g}.")
    return array


def _rates(rates: Any) -> Array:
    shares = np.atleast_1d(_checked(rates, "Each of rates", "at least 0"))
    if shares.ndim > 1 or np.isnan(shares).any():
        raise MethodError("rates must be a list of numbers, with one for each reinstatement.")
    if (shares >= _LIKELY_PERCENT).any():
        warn(f"A rate of {shares.max():g} is that many times the premium. For 100%, write 1.")
    return shares
