"""A claim that has been replaced by weighted points.

Its transform is a plain sum, and up a vertical line at evenly spaced heights it is one non-uniform
FFT. It stands for the true claim only up to the frequency that its points were placed for.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, exp, log, log1p_or, real_of, value_of, where
from spa_gen.runtime.numerics.fourier import spectrum_of
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.split import Split, View

MANY_CLAIMS = 300
"""From this many in a total, a transform takes the time to keep its digits near 0."""
_FAR = 500.0
BROAD = 0.7
"""The greatest blur: that of a density with no peak to speak of."""


class Usual(NamedTuple):
    """What a claim that is sure to occur adds to its lower and upper cap, and its two ends."""

    below: Array = 0.0
    above: Array = 0.0
    least: Array = 0.0
    most: Array = np.inf


class Peaks(NamedTuple):
    """Places whose multiples could show as peaks in a total, and the claims expected at each."""

    places: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Points(Part):
    """A point on each line of the arrays, and a row in each column.

    `blurs` give the scale on which the true density varies, as a share of each place: an atom has
    none. A total holds `copies` of the claim on average. `error` is the relative error of a rule
    that did not settle.
    """

    places: Array
    weights: Array
    blurs: Array
    peaks: Peaks
    copies: Array = 1.0
    error: Array = 0.0
    usual: Usual = Usual()
    others: Array = 0.0
    """Where these are only a claim's atoms, the weight of its other points away from 0."""

    def is_finite_at(self, point: Array) -> Array:
        return np.True_

    def cgf(self, z: Number) -> Number:
        at, moments = value_of(z), [self._moving]
        for power in range(1, len(z.terms) if isinstance(z, Series) else 0):
            moments.append(moments[-1] * self.places / power)
        lift = self._lift(np.real(at))
        terms = self._sums(at, moments, lift)
        sums = z.compose(terms) if isinstance(z, Series) else terms[0]
        if np.ndim(lift) and lift.any():
            still = self._masses[1] * np.exp(np.minimum(-lift, 700))
            return where(lift == 0, self._level(sums), lift + log(sums + still))
        if self._are_many and np.ndim(at) == 2 and climbs_evenly(at) and at is z:
            return self._level(sums, self._excess_by_steps(at, sums))
        return self._level(sums)

    def _lift(self, tilt: Array) -> Array:
        """The log of a factor to take out of sums that would leave the range of floats."""
        if not np.max(abs(tilt), initial=0) * self._furthest > _FAR:
            return 0.0
        places = np.where(self.weights > 0, self.places, np.nan)
        lift = np.maximum(*(tilt * end.reduce(places, axis=0) for end in (np.fmin, np.fmax)))
        return np.where(abs(lift) > _FAR, np.nan_to_num(lift), 0.0)

    @cached
    def _furthest(self) -> float:
        return abs(self.places).max()

    def _split(self, z: Number, view: View) -> Split:
        """Only for the atoms alone, or for the loose envelope."""
        if view.atoms_only:
            level = self._atoms.cgf(z)  # No shift in a sum could make up for so low a floor.
            return Split.of_atoms(where(real_of(level) < -1e100, -1e100, level))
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
        others = np.where(self.blurs == 0, 0.0, self._moving).sum(axis=0)
        atoms = replace(self, places=self.places[lines], weights=weights[lines], others=others)
        vars(atoms)["_masses"] = self._masses
        return atoms

    def _level(self, sums: Number, excess: Array = None) -> Number:
        moving, still = self._masses
        return log1p_or(sums - moving if excess is None else excess, lambda: log(sums + still))

    @cached
    def _are_many(self) -> bool:
        return bool(np.any(self.copies * self._masses[0] > MANY_CLAIMS))

    @cached
    def _mean_size(self) -> Array:
        return abs(self._moving * self.places).sum(axis=0)

    def noisy_claims(self, z: Array) -> Array:
        """The CGF of a total has the roundings of this many claims, at each node."""
        shares = np.minimum(self._masses[0], abs(z) * self._mean_size if self._are_many else 1e300)
        return self.copies * shares

    def _excess_by_steps(self, z: Array, sums: Array) -> Array:
        """The sums less their value at 0, with errors that shrink with z.

        The steps from node to node are themselves a transform, whose weights are small.
        """
        tilts, phases = np.minimum(z[0].real * self.places, 700), z[1].imag * self.places
        steps = self._sums(
            z, [self._moving * -2 * np.sin(phases / 2) ** 2, self._moving * np.sin(phases)]
        )
        first = (self._moving * np.expm1(tilts)).sum(axis=0, keepdims=True) - self.others
        excess = np.cumsum(np.r_[first, (steps[0] + 1j * steps[1])[:-1]], axis=0)
        return np.where(abs(z) * self._mean_size < self._masses[0], excess, sums - self._masses[0])

    def _sums(self, z: Array, weights: list[Array], lift: Array = 0.0) -> list[Array]:
        """The sums of weights * exp(z y - lift), for z with the rows along its last axis."""
        z = z if np.shape(z)[-1:] == (self.rows,) else z + np.zeros(self.rows)
        lines, is_lifted = z.reshape(-1, self.rows), np.ndim(lift) > 0
        lifts = np.broadcast_to(lift, z.shape).reshape(-1, 1, self.rows) if is_lifted else [0.0]
        if climbs_evenly(lines):
            tilt = np.exp(np.minimum(lines[0].real * self.places - lifts[0], 700))
            turns = lines[1].imag / (2 * np.pi) * self.places
            return [
                spectrum_of(turns, each * tilt, len(lines)).reshape(z.shape) for each in weights
            ]
        if not lines.any():
            return [each.sum(axis=0) + np.zeros(z.shape) for each in weights]
        sums = np.empty((len(weights), *lines.shape), np.result_type(lines, float))
        for chunk in row_chunks(len(lines), self.places.size):
            exponents = lines[chunk, None] * self.places
            if is_lifted:  # Places with no weight may lie further out.
                exponents = np.where(self.weights != 0, exponents - lifts[chunk], 0.0)
            waves = exp(exponents)
            sums[:, chunk] = [np.einsum("zpr,pr->zr", waves, each) for each in weights]
        return list(sums.reshape(-1, *z.shape))


class Pooled(Points):
    """The total of independent Poisson numbers of claims, with the weights as their means."""

    def _level(self, sums: Number, excess: Array = None) -> Number:
        return sums - self._masses[0] if excess is None else excess

    def _lift(self, tilt: Array) -> Array:
        return 0.0


def points_in(part: Part) -> list[Points]:
    return [each for each in part.walk() if isinstance(each, Points)]


def climbs_evenly(z: Array) -> bool:
    """Whether the lines are c, c + ih, c + 2ih and so on."""
    if len(z) < 4 or not np.iscomplexobj(z) or z[0].imag.any():
        return False
    return bool(np.all(abs(z[-1] - z[0] - (len(z) - 1) * (z[1] - z[0])) <= 1e-14 * z[-1].imag))
