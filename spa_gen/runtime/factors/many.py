"""A model with too many factors for quadrature, as a scheme of scenarios.

Given the factors, one row is inverted for all scenarios at once. A book's inversion is dear, so
most scenarios take a gamma with its first three cumulants, and a few correct that exactly. In a
large book even those are dear, and are first predicted from a few of its rows.
"""

from __future__ import annotations

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, ndtri

from spa_gen.runtime.factors.levels import atoms_of, values_at
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.methods.contributions import contributions_of
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, settled
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.moments import moment_about
from spa_gen.runtime.scenarios.engine import Run, Stage
from spa_gen.runtime.scenarios.points import Shifts
from spa_gen.runtime.scenarios.scheme import TOLERANCE, Plan, probes_for

_GRID = np.linspace(-12, 12, 1537)
"""Scores at which a factor's values are known. A cubic between them is good to about 1e-9."""
_PROBE = 2.5
_LEAST_SKEW = 0.01
_SAMPLED_ROWS, _TRAINING_SCENARIOS = 128, 512


class ManyFactors:
    """For one row, or for one total of rows. A scenario has a score for each pending factor."""

    def __init__(self, part: Any) -> None:
        self.sharing: Sharing = part.sharing
        self.factors = [self.sharing.factors[index] for index in self.sharing.pending]
        self._index, self._is_signed = min(part.facts.tail_index), part.facts.support.low < 0
        # A heavy tail that the factors bring leaves the scenarios' own values with no variance.
        self._index_of_factors = (
            self._index if self._index < min(part.middle.facts.tail_index) else np.inf
        )
        self.caps_upper_tail = self._index_of_factors > 2
        middle = part.middle.structure
        rows = max(int(self.sharing.count), middle.book_rows)
        self._is_broadcast = bool(self.sharing.rows) and not (
            middle.is_tabulated or self.sharing.blueprint.units
        )
        self.draw_cost = 1 + 0.15 * rows
        self._rough_cost = (
            1 + 0.04 * rows if self._is_broadcast else 1000 + 8 * rows * middle.is_tabulated
        )
        self._exact_cost = (
            (1e4 + 3 * rows * (1 + 3 * middle.is_tabulated))
            if self.sharing.count
            else 10 + 300 * (not middle.is_analytic)
        )

    def values(self, scores: Array) -> Array:
        return np.array(
            [_values(each, own) for each, own in zip(self.factors, scores, strict=True)]
        )

    def cumulants(self, values: Array, order: int, each_row: bool = False) -> Array:
        """From order 1 down the first axis, with a scenario on each line."""
        sharing, size = self.sharing, values.shape[1]
        if not sharing.count:
            found = sharing.given(*values).closed().cumulants(order)
            return np.array([each + np.zeros(size) for each in found])
        if not self._is_broadcast or sharing.is_largest:
            books: Any = (sharing.given(*own).closed() for own in values.T)
            found = [(book.marginals if each_row else book).cumulants(order) for book in books]
            return np.moveaxis(np.array([np.broadcast_arrays(*each) for each in found]), 0, 1)
        chunks, variable = [], Series.variable(np.float64(0), order)
        for chunk in row_chunks(size, sharing.rows):
            members = sharing.blueprint.conditional(*sharing.arguments, *values[:, chunk, None])
            shape = (values[0, chunk].size, sharing.rows)
            terms = (
                np.broadcast_to(each, shape)
                for each in variable.like(members.cgf(variable)).derivatives()[1:]
            )
            chunks.append([each if each_row else each.sum(axis=1) for each in terms])
        return np.concatenate(chunks, axis=1)

    @cached
    def directions(self) -> Array:
        return self._directions(1)

    @cached
    def falling(self) -> Array:
        return self._directions(-1)

    def _directions(self, side: int) -> Array:
        """From how far each factor alone moves a far value of the total, on that side."""
        count = len(self.factors)
        mean, variance = self.cumulants(
            self.values(_PROBE * np.c_[np.zeros(count), np.eye(count), -np.eye(count)]), 2
        )
        highs = side * mean + _PROBE * np.sqrt(variance)
        rises = (highs[1:] - highs[0]).reshape(2, count)
        signs, rises = np.where(rises[0] >= rises[1], 1, -1), np.maximum(rises.max(axis=0), 0)
        main = np.r_[side * (_PROBE * np.sqrt(variance[0]) + 1e-300), signs * rises]
        alone = np.c_[np.full(count, side * 0.28), 0.96 * np.diag(signs)][rises > 0.2 * rises.max()]
        main /= abs(main).max()
        return np.r_[[main / np.linalg.norm(main)], alone]

    def rough_totals(self, scores: Array) -> Array:
        mean, spread, skewness = _Gamma(self, scores[1:], None).shape
        cube = (1 + skewness * scores[0] / 6 - skewness**2 / 36) ** 3  # Wilson and Hilferty's.
        return mean + spread * 2 / skewness * (cube - 1)

    def totals(self, scores: Array, seed: int) -> Array:
        sharing, rng, rows = self.sharing, generator_from(seed, None), np.arange(scores.shape[1])
        names = (sharing.blueprint.names[index] for index in sharing.pending)
        known = dict(zip(names, self.values(scores[1:]), strict=True))
        return sharing.draw_given(rng, rows, sharing.draw_factors(rng, rows, rows, known))

    def plan(self, rtol: float, score: float, x: float) -> Plan:
        exact = partial(_Inverted, self, min(rtol / 20, 1e-3))
        if not self.sharing.count:
            return Plan([Stage(exact, self._exact_cost, 64, 1024, 1024)], rtol / 10)
        rough = Stage(partial(_Gamma, self), self._rough_cost, 32, 64, 1 << 16)
        stages = [rough, Stage(exact, self._exact_cost, 2, 2, 32)]
        if (
            self._is_broadcast
            and self.sharing.rows > 4 * _SAMPLED_ROWS
            and not self.sharing.is_largest
        ):
            predicted = partial(_Gamma, self, cumulants=self._regression.cumulants)
            stages.insert(
                0, Stage(predicted, 0.06 * _SAMPLED_ROWS, 64, 256, 1 << 15, has_shares=False)
            )
        return Plan(stages, rtol / 10)

    @cached
    def _regression(self) -> _Regression:
        return _Regression(self)

    def moment(self, power: int, about: Array, spread: Array) -> tuple[float, float]:
        """In units of the spread, from those given the factors. An infinite one stands as 1."""
        if not power < self._index:
            return 1.0, 0.0
        about, spread, orders = np.ravel(about)[0], np.ravel(spread)[0], np.arange(1, power + 1)

        def given(scores: Array, _: Array) -> Array:
            cumulants = self.cumulants(self.values(scores), power) / spread ** orders[:, None]
            return moment_about([*map(Measured, cumulants)], about / spread).value[None]

        stage = Stage(given, self._rough_cost if self.sharing.count else 3, 32, 256)
        shifts = Shifts.evenly((power - 1) * self.directions[:1, 1:])
        run = Run([stage], shifts, probes_for(self, 0.0))
        least = 1.0 if power > 2 or power == 1 and self._is_signed else 0.0
        value, error = run.mean(np.asarray, lambda v: TOLERANCE / 2 * np.maximum(abs(v), least))
        return value[0], error[0] + abs(value[0]) * (2 * power >= self._index_of_factors)


def _values(factor: Part, scores: Array) -> Array:
    """From a table, as scenarios are many. A factor with atoms has no smooth one."""
    if not factor.facts.atoms.empty:
        if listed := atoms_of(factor):
            order = np.argsort(listed[0][0])
            places, masses = listed[0][0][order], np.exp(listed[0][1][order])
            below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
            return places[
                np.searchsorted(np.where(below < 0.5, ndtri(below), -ndtri(above)), scores)
            ]
        return values_at(factor, np.zeros(scores.size, int), scores)[0]

    def table() -> Any:
        known = values_at(factor, np.zeros(_GRID.size, int), _GRID)[0]
        return import_module("scipy.interpolate").PchipInterpolator(_GRID, known)

    return kept(factor, "by score", table)(np.clip(scores, _GRID[0], _GRID[-1]))


class _Regression:
    """A book's cumulants as a linear function of a few rows' means, as like rows move alike."""

    def __init__(self, scheme: ManyFactors) -> None:
        rng, self.sharing = np.random.default_rng(0), scheme.sharing
        scores = 1.4 * rng.standard_normal((len(scheme.factors), _TRAINING_SCENARIOS))
        values = scheme.values(scores + scheme.directions[0, 1:, None])
        sizes = scheme.cumulants(values[:, :32], 1, each_row=True)[0].std(axis=0) + 1e-300
        self.rows = rng.choice(sizes.size, _SAMPLED_ROWS, replace=False, p=sizes / sizes.sum())
        features, targets = self._features(values), scheme.cumulants(values, 3)
        # Each scenario counts by its own spread, and each feature by its own size.
        weights = (targets[1] + 1e-6 * targets[1].max() + 1e-300)[:, None] ** -0.5
        features, targets = np.nan_to_num(features * weights), np.nan_to_num(targets.T * weights)
        norms = np.linalg.norm(features, axis=0) + 1e-300
        self.coefficients = np.linalg.lstsq(features / norms, targets, 1e-5)[0] / norms[:, None]

    def _features(self, values: Array) -> Array:
        arguments, variable = (
            pick(self.sharing.arguments, self.rows),
            Series.variable(np.float64(0), 1),
        )
        members = self.sharing.blueprint.conditional(*arguments, *values[..., None])
        means = variable.like(members.cgf(variable)).terms[1]
        return np.c_[
            np.ones(values.shape[1]), np.broadcast_to(means, (values.shape[1], _SAMPLED_ROWS))
        ]

    def cumulants(self, values: Array) -> Array:
        mean, variance, third = (self._features(values) @ self.coefficients).T
        return mean, abs(variance), third


class _Gamma:
    """The total in each scenario, as a shifted gamma. The correction sees to any skew left."""

    def __init__(self, scheme: ManyFactors, scores: Array, _: Array, cumulants: Any = None) -> None:
        self.scheme, self.values = scheme, scheme.values(scores)
        mean, variance, third = (cumulants or partial(scheme.cumulants, order=3))(self.values)
        spread = np.sqrt(variance) + 1e-12 * abs(mean) + 1e-150
        self.shape = mean, spread, np.clip(np.nan_to_num(third / spread**3), _LEAST_SKEW, 20)

    def _standard(self, x: float) -> tuple[Array, Array]:
        """The gamma's own shape, and x on its scale."""
        mean, spread, skewness = self.shape
        return 4 / skewness**2, np.maximum(4 / skewness**2 + 2 / skewness * (x - mean) / spread, 0)

    def tail(self, x: float, side: int) -> Array:
        return (gammaincc if side > 0 else gammainc)(*self._standard(x))

    def _lean(self, x: float) -> Array:
        """E[S - mean; S > x]"""
        (shape, at), (_, spread, skewness) = self._standard(x), self.shape
        return spread * skewness / 2 * np.exp(shape * np.log(at) - at - gammaln(shape))

    def area(self, x: float, side: int) -> Array:
        return self._lean(x) + side * (self.shape[0] - x) * self.tail(x, side)

    def shares(self, x: float) -> Array:
        """Each row takes its mean, and a part of the excess in proportion to its variance."""
        means, variances = kept(self, "rows", lambda: self.scheme.cumulants(self.values, 2, True))
        return means.T * self.tail(x, 1) + variances.T / self.shape[1] ** 2 * self._lean(x)


class _Inverted:
    """The exact values."""

    def __init__(self, scheme: ManyFactors, rtol: float, scores: Array, _: Array) -> None:
        sharing, values = scheme.sharing, scheme.values(scores)
        self.rtol, self.size = rtol, scores.shape[1]
        if sharing.count:
            self.parts = [sharing.given(*own).closed() for own in values.T]
        else:
            self.parts = [sharing.given(*values).closed()]

    def _asked(self, name: str, x: float) -> Array:
        points = np.full(self.size // len(self.parts), x)
        return np.concatenate(
            [settled(part, Exact(self.rtol), Query(name), points).value for part in self.parts]
        )

    def tail(self, x: float, side: int) -> Array:
        return self._asked("sf" if side > 0 else "cdf", x)

    def area(self, x: float, side: int) -> Array:
        return self._asked("stop_loss", x) if side > 0 else x - self._asked("limited_mean", x)

    def shares(self, x: float) -> Array:
        tails = np.clip(self.tail(x, 1), 1e-14, 1)
        found = (
            contributions_of(part, 1 - tail, Exact(1e-4)).value * tail
            for part, tail in zip(self.parts, tails, strict=True)
        )
        return np.transpose(list(found))
