"""A claim that has been replaced by weighted points.

Its transform is a plain sum, and up a vertical line at evenly spaced heights it is one non-uniform
FFT. It stands for the true claim only up to the frequency that its points were placed for.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, exp, log, log1p_or
from spa_gen.runtime.numerics.fourier import spectrum_of
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, floored
from spa_gen.runtime.parts.split import Split, View

BROAD = 0.7
"""The greatest blur: that of a density with no peak to speak of."""


class Peaks(NamedTuple):
    """Places whose multiples could show as peaks in a total, and the claims expected at each."""

    places: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Points(Part):
    """A point on each line of the arrays, and a row in each column.

    `blurs` give the scale on which the true density varies, as a share of each place: an atom has
    none. A total holds `copies` of the claim on average. `error` is the relative error of a rule
    that did not settle. `usual` is what the claim adds to any caps: see `caps.py`.
    """

    places: Array
    weights: Array
    blurs: Array
    peaks: Peaks
    copies: Array = 1.0
    error: Array = 0.0
    usual: tuple[Array, Array] = (0.0, 0.0)

    def claims(self) -> Iterator[Points]:
        yield self

    def spacings(self) -> list[float]:
        return []

    def is_finite_at(self, point: Array) -> Array:
        return np.True_

    def cgf(self, z: Number) -> Number:
        if not isinstance(z, Series):
            return self._level(self._sums(z, [self._moving])[0])
        moments = [self._moving]
        for power in range(1, len(z.terms)):
            moments.append(moments[-1] * self.places / power)
        return self._level(z.compose(self._sums(z.terms[0], moments)))

    def _split(self, z: Number, view: View) -> Split:
        """Only for the atoms alone, or for the loose envelope."""
        if view.atoms_only:
            return Split.of_atoms(floored(self._atoms.cgf(z)))
        z = (z + np.zeros(self.rows))[..., None, :]
        fading = 1 + (z.imag * self.blurs * self.places) ** 2 / 2
        sums = (self._moving * np.exp(z.real * self.places) / fading).sum(axis=-2)
        return Split.of_atoms(self._level(sums) + 0j)

    @cached
    def _moving(self) -> Array:
        """The weights away from 0. Left out of the sums, a large atom at 0 costs no digits."""
        return np.where(self.places == 0, 0.0, self.weights)

    @cached
    def _masses(self) -> tuple[Array, Array]:
        """Away from 0, and at 0."""
        return self._moving.sum(axis=0), (self.weights - self._moving).sum(axis=0)

    @cached
    def _atoms(self) -> Points:
        weights = np.where(self.blurs == 0, self.weights, 0.0)
        lines = np.flatnonzero(weights.any(axis=1) | (np.arange(len(weights)) == 0))
        atoms = replace(self, places=self.places[lines], weights=weights[lines])
        vars(atoms)["_masses"] = self._masses
        return atoms

    def _level(self, sums: Number) -> Number:
        moving, still = self._masses
        return log1p_or(sums - moving, lambda: log(sums + still))

    def _sums(self, z: Array, weights: list[Array]) -> list[Array]:
        """The sums of weights * exp(z y), for z with the rows along its last axis."""
        shape = np.broadcast_shapes(np.shape(z), (self.rows,))
        lines = np.broadcast_to(z, shape).reshape(-1, self.rows)
        if climbs_evenly(lines):
            tilt = np.exp(np.minimum(lines[0].real * self.places, 700))
            turns = lines[1].imag / (2 * np.pi) * self.places
            return [spectrum_of(turns, each * tilt, len(lines)).reshape(shape) for each in weights]
        if not lines.any():
            return [np.broadcast_to(each.sum(axis=0), shape) for each in weights]
        sums = np.empty((len(weights), *lines.shape), np.result_type(lines, float))
        for chunk in row_chunks(len(lines), self.places.size):
            waves = exp(lines[chunk, None] * self.places)
            sums[:, chunk] = [np.einsum("zpr,pr->zr", waves, each) for each in weights]
        return list(sums.reshape(-1, *shape))


class Pooled(Points):
    """The total of independent Poisson numbers of claims, with the weights as their means."""

    def _level(self, sums: Number) -> Number:
        return sums - self._masses[0]


def climbs_evenly(z: Array) -> bool:
    """Whether the lines are c, c + ih, c + 2ih and so on."""
    if len(z) < 4 or not np.iscomplexobj(z) or z[0].imag.any():
        return False
    return bool(np.all(abs(z[-1] - z[0] - (len(z) - 1) * (z[1] - z[0])) <= 1e-14 * z[-1].imag))
