"""A total whose values all come from scenarios, as a part."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator
from spa_gen.runtime.parts.split import Split
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import from_central_moments
from spa_gen.runtime.scenarios.inverter import ByScenarios
from spa_gen.runtime.scenarios.outcomes import statistics_of
from spa_gen.runtime.scenarios.scheme import TOLERANCE

_DRAWS_AT_ONCE = 1 << 14


class Sampled(SelfSolving):
    """It has one row. Each kind gives its facts, its bulk, its `scheme` and its `mean`."""

    rows, children, has_exact_mean = 0, (), True
    _log_masses = Split(0.0, 0.0, 0.0)
    """Only bounds."""
    enough = 0.0
    """An error of its mean or its standard deviation that is small enough, whatever their size."""

    @property
    def scheme(self) -> Any:
        raise NotImplementedError

    @property
    def mean(self) -> Measured:
        """An infinite one comes out finite."""
        raise NotImplementedError

    def _structure(self, inherited: Structure) -> Structure:
        return Structure(TOLERANCE, has_transform=False, is_analytic=False)

    def inverter(self) -> Inverter:
        return ByScenarios(self, lambda part: part.scheme)

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws, dimensions = np.empty(copies.size), self.scheme.directions.shape[1]
        for start in range(0, copies.size, _DRAWS_AT_ONCE):
            own = draws[start : start + _DRAWS_AT_ONCE]
            scores = rng.standard_normal((dimensions, own.size))
            own[:] = self.scheme.totals(scores, int(rng.integers(1 << 62)))
        return draws.reshape(copies.shape)

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        """An infinite moment stands as 1, in units of the spread."""
        spread = self.bulk[1] or 1.0
        mean = self.mean * (1 / spread)
        central = kept(self, ("moments", order), partial(self._moments, order, mean.value * spread))
        series = from_central_moments(lambda k, _: mean if k == 1 else central[k - 2], order)
        cumulants = Series(series).derivatives()[1:]
        return [each * (unit * spread) ** n for n, each in enumerate(cumulants, 1)]

    def _moments(self, order: int, mean: float) -> list[Measured]:
        powers, index = np.arange(2, order + 1), min(self.facts.tail_index)
        if not (finite := powers[powers < index]).size:
            return [Measured(1.0)] * powers.size

        def statistic(totals: Array, weights: Array) -> Array:
            return ((totals - mean) / (self.bulk[1] or 1.0)) ** finite[:, None] @ weights

        def sizes(values: Array) -> Array:
            return np.maximum(abs(values), values[0] ** (finite / 2))

        def allowed(values: Array) -> Array:
            floor = self.enough / (self.bulk[1] or 1.0) * np.sqrt(values[0])
            return np.maximum(0.7 * TOLERANCE * sizes(values), floor)

        values, errors = statistics_of(self.scheme, statistic, allowed)
        # With no moment of twice the order, the scrambles' spread says nothing.
        errors += sizes(values) * np.where(
            2 * finite < index, 1e-4, np.maximum(0.01, 1e-9 ** (1 - finite / index))
        )
        return [*map(Measured, values, errors), *[Measured(1.0)] * (powers.size - finite.size)]
