"""A variable given by a table of values and weights.

Its transform is the sum of weight * exp(z value). For a long table at evenly spaced points up a
line, all those sums together are one non-uniform FFT.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import Number, exp, expm1, log, log1p, value_of
from spa_gen.runtime.numerics.fourier import spectrum_of
from spa_gen.runtime.numerics.kernels import Symbolic
from spa_gen.runtime.numerics.lifted.dual import Dual
from spa_gen.runtime.numerics.measured import Measured, is_measured, plain
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import mixed_cgf
from spa_gen.runtime.parts.extent import Extent, common_step
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import multiple
from spa_gen.runtime.parts.points.law import Atoms, Law
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.structure import Structure

_MOST_COMPILED_VALUES = 16
"""A limit on code size, as each value is written out in the machine code."""
_FFT_VALUES, _FFT_POINTS = 64, 256
"""Roughly the values and the points from which an FFT is quicker than direct sums."""


class Masses:
    """Sorted distinct values with positive weights, shared by every row.

    The weights are scaled to add up to 1, and are equal if not given.
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        distinct, owners = np.unique(np.asarray(values, float), return_inverse=True)
        totals = np.bincount(owners, None if weights is None else np.asarray(weights, float))
        self.values, self.weights = distinct[totals > 0], totals[totals > 0] / totals.sum()

    @cached
    def extent(self) -> Extent:
        low, high = self.values[0], self.values[-1]
        return Extent(low, high, self.values[np.argmin(abs(self.values))], self._step())

    def _step(self) -> float:
        size = abs(self.values).max()
        for scale in 10.0 ** np.arange(13):  # Data comes in decimals, which this finds exactly.
            scaled = self.values * scale
            rounding = 4 * EPS * size * scale  # Far past 1e13, any number would pass as whole.
            if size * scale < 1e13 and np.all(abs(scaled - np.rint(scaled)) <= rounding):
                step = np.gcd.reduce(np.diff(np.rint(scaled).astype(np.int64))) / scale
                if step or self.values.size == 1:
                    return float(step)
        steps = self.values[1:] - self.values[0]
        while steps.size > 1 and not np.isnan(steps).any():
            half = (steps.size + 1) // 2
            steps = common_step(steps[:half], steps[-half:], size)
        return float(steps.max(initial=0))

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series):
            return self._series(z)
        z = np.asarray(z)
        spend(30 + 0.05 * (self.values.size + z.size))
        flat = z.ravel()
        result = np.empty(flat.shape, np.result_type(flat, float))
        direct = np.arange(flat.size)
        if self.values.size > _FFT_VALUES and _is_even_line(flat):
            result, direct = self._on_even_line(flat)
        for chunk in row_chunks(direct.size, self.values.size):
            spend(0.05 * direct[chunk].size * self.values.size)
            result[direct[chunk]] = self._direct(flat[direct[chunk], None])
        return result.reshape(z.shape)

    def _tilted(self, z: Array) -> tuple[Array, Array]:
        """The exponent of the largest term, and all terms relative to it."""
        top = self.values[np.argmax(z.real * self.values + np.log(self.weights), axis=1)]
        return z[:, 0] * top, self.weights * exp(z * (self.values - top[:, None]))

    def _direct(self, z: Array) -> Array:
        """Near 0 the transform's excess over 1 keeps the digits; elsewhere, scaling does."""
        excess = (expm1(z * self.values) * self.weights).sum(axis=1)
        result = log1p(excess)
        far = ~(abs(excess) < 0.5)
        if far.any():
            top, terms = self._tilted(z[far])
            result[far] = top + log(terms.sum(axis=1))
        return result

    def _series(self, z: Series) -> Series:
        slope = plain(z.terms[1])
        at, unit = np.broadcast_arrays(z.terms[0], np.where(slope == 0, 1.0, abs(slope)))
        spend(100 + 0.1 * at.size * self.values.size)
        flat, units, order = at.reshape(-1, 1), unit.reshape(-1, 1), len(z.terms) - 1
        moments = np.empty((order + 1, flat.size), np.result_type(flat, float))
        for chunk in row_chunks(flat.size, self.values.size):
            terms, values = self._tilted(flat[chunk])[1], self.values * units[chunk]
            terms = terms / terms.sum(axis=1, keepdims=True)
            moments[0, chunk] = (terms * values).sum(axis=1)
            deviations = values - moments[0, chunk, None]
            for power in range(1, order + 1):
                terms = terms * deviations
                moments[power, chunk] = terms.sum(axis=1) / factorial(power)
        mean, _, *central = moments.reshape(order + 1, *at.shape)
        if is_measured(z):
            central = [Measured(each, 8 * EPS * abs(each)) for each in central]
        outer = Series([1.0, 0.0, *central]).log(0.0).terms
        return (z / unit).compose([self.cgf(z.terms[0]), mean, *outer[2:]])

    def _on_even_line(self, z: Array) -> tuple[Array, Array]:
        """The CGF by FFT, and the nodes where that leaves too few digits."""
        top, terms = self._tilted(z[:1, None].real)
        mass, spacing = terms.sum(), (z[-1].imag - z[0].imag) / (z.size - 1)
        terms = terms.T / mass * exp(1j * z[0].imag * self.values[:, None])
        turns = (self.values - self.values[0])[:, None] * (spacing / (2 * np.pi))
        total = spectrum_of(turns, terms.real, z.size)[:, 0]
        if z[0].imag:
            total = total + 1j * spectrum_of(turns, terms.imag, z.size)[:, 0]
        result = top + np.log(mass) + log(total) + 1j * (z.imag - z[0].imag) * self.values[0]
        # Within 1e-3 of 1, the log has lost three digits. The 256 is a work limit.
        return result, np.flatnonzero(abs(total) > 0.999)[:256]


def _is_even_line(z: Array) -> bool:
    if z.size < _FFT_POINTS or not np.iscomplexobj(z) or np.any(z.real != z[0].real):
        return False
    even = np.linspace(z[0].imag, z[-1].imag, z.size)
    return bool(even[0] != even[-1] and abs(z.imag - even).max() <= 8 * EPS * abs(even).max())


@dataclass(frozen=True, eq=False)
class Table(Part):
    """One of a fixed set of values. With `observed`, they are data and no exact model."""

    masses: Masses
    observed: bool = False

    def _structure(self, inherited: Structure) -> Structure:
        # Data have far fewer digits than 6, and their scattered atoms make more costly.
        tolerance = 1e-6 if self.observed else inherited.tolerance
        return Structure(tolerance, longest_table=self.masses.values.size)

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Dual):
            return z.through(self.cgf)
        if (
            isinstance(value_of(z), Symbolic)
            and self.structure.longest_table <= _MOST_COMPILED_VALUES
        ):
            cgfs = [multiple(value, z) for value in self.masses.values]
            return mixed_cgf(cgfs, tuple(self.masses.weights))
        return self.masses.cgf(z)

    @property
    def law(self) -> Law:
        masses = self.masses
        return Law(
            atoms=(Atoms(masses.values[:, None], masses.weights[:, None], masses.extent.step),)
        )

    def listed_atoms(self) -> tuple[Array, Array]:
        return self.masses.values, self.masses.weights

    def _facts(self) -> Facts:
        return Facts(atoms=self.masses.extent)

    @property
    def _reach(self) -> Array:
        return abs(self.masses.values).max()

    def draw(self, rng: Generator, copies: Array) -> Array:
        values, weights = self.masses.values, self.masses.weights
        if copies.sum() < 4 * values.size * copies.size:  # A multinomial draw pays for every value.
            return draw_one_by_one(
                self, rng, copies, lambda _, rng, size: rng.choice(values, size, p=weights)
            )
        flat = copies.astype(np.int64).ravel()
        chunks = row_chunks(flat.size, values.size)
        totals = [rng.multinomial(flat[chunk], weights) @ values for chunk in chunks]
        return np.concatenate([[], *totals]).reshape(copies.shape)
