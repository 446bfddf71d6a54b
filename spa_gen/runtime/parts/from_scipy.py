"""Any distribution of `scipy.stats`, in its standard form. Only its density or masses are used.

This file alone imports `scipy.stats`, which takes a second. Only a model that needs it loads it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.density import ByDensity, read_tail
from spa_gen.runtime.parts.listed_masses import ByMasses
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.shapes import law_of_plain_density
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.structure import Structure

_LEAST_DENSITY = 1e-300
"""Many of SciPy's log densities are the log of a density, and so end where that underflows."""
_BY_QUADRATURE = ("levy_stable", "studentized_range", "kstwo", "ksone")
"""SciPy works these densities out numerically, and so to fewer digits."""


@dataclass(frozen=True, eq=False)
class _FromSciPy(Part):
    name: str
    shapes: tuple[Array, ...]

    @property
    def _family(self) -> Any:
        return getattr(stats, self.name)

    @cached
    def support(self) -> tuple[Array, Array]:
        low, high = self._family.support(*self.shapes)
        return np.float64(low), np.float64(high)

    def flaws(self) -> Iterator[tuple[Array, str]]:
        rule = f"scipy.{self.name}'s {self._family.shapes} must be in the range that SciPy allows"
        yield np.isnan(self.support[0]), rule
        yield from super().flaws()

    def draw(self, rng: Generator, copies: Array) -> Array:
        is_discrete = self.facts.density.empty.all()

        def single(part: _FromSciPy, rng: Generator, size: int) -> Array:
            # Some of NumPy's samplers take a whole number only as an integer.
            shapes = [np.int64(s) if is_discrete and _is_whole(s) else s for s in part.shapes]
            return part._family.rvs(*shapes, size=size, random_state=rng)

        return draw_one_by_one(self, rng, copies, single)


@dataclass(frozen=True, eq=False)
class SciPyContinuous(_FromSciPy, ByDensity):  # type: ignore[override]
    def _structure(self, inherited: Structure) -> Structure:
        left_out = max(_LEAST_DENSITY, self._lost_tail(-1), self._lost_tail(1))
        return replace(super()._structure(inherited), left_out=left_out)

    def _lost_tail(self, side: int) -> float:
        """About the mass past where the formula gives out, or starts to lose its digits."""
        y = 10.0 ** np.arange(1, 300, 2)[:, None]
        if np.all(np.isfinite(self.support[side > 0])):
            return 0.0
        shapes = pick(self.shapes, slice(None, None, self.rows // 64 + 1))
        logs = _log_density(self._family, side * y, *shapes)
        masses = np.where(logs > -np.inf, logs + np.log(y), np.inf)
        # A power tail falls steadily. If it ends before it underflows, its formula has cancelled.
        is_power = np.count_nonzero(masses < np.inf, axis=0) > 2
        is_early = np.min(np.where(logs > -np.inf, logs, 0), axis=0) > -600
        return float(
            np.max(
                np.exp(masses.min(axis=0) * np.where(is_early, 0.6, 1)), where=is_power, initial=0
            )
        )

    def _advice(self, mass: float) -> str:
        return ". SciPy's formula may be failing far out in a tail: declare it with FromDensity"

    @cached
    def law(self) -> Law:  # type: ignore[override]
        log_density = partial(_log_density, self._family)
        median = partial(self._family.median, *self.shapes)
        noise = 1e-8 * (self.name in _BY_QUADRATURE)
        return law_of_plain_density(log_density, self.shapes, self.support, median, noise)

    def _tail(self, side: int) -> tuple[Array, Array]:
        def log_density(y: Array) -> Array:
            return _log_density(self._family, side * y, *self.shapes)

        return read_tail(log_density, self.rows, np.isfinite(self.support[side > 0]))

    @property
    def _subject(self) -> str:  # type: ignore[override]
        return f"the density of scipy.{self.name}"


@dataclass(frozen=True, eq=False)
class SciPyDiscrete(_FromSciPy, ByMasses):  # type: ignore[override]
    def log_masses_at(self, k: Array) -> Array:
        return np.fmax(self._family.logpmf(k, *self.shapes), -np.inf)

    def centre(self) -> float:
        mean = self._family.mean(*self.shapes)
        return mean if np.isfinite(mean) else self.support[0]


def _log_density(family: Any, y: Array, *shapes: Array) -> Array:
    """Far out, a formula may overflow to a density that no distribution could have there."""
    logs = family.logpdf(y, *shapes)
    return np.where(
        (logs == np.inf) & (abs(y) > 1e10) | (logs > -200) & (abs(y) > 1e100), -np.inf, logs
    )


def _is_whole(shape: Array) -> bool:
    return bool(np.all((shape == np.rint(shape)) & (abs(shape) < 1e15)))
