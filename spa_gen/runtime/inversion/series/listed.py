"""Atoms that are heavy enough to show through a filter, listed so that they can be counted exactly.

Any list will do for the sums to be right, since what is listed is also taken out of the series.
A better list only leaves a smoother rest, and less to fold back from a period away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.plan import Plan
from spa_gen.runtime.numerics.arrays import EPS, Array, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.numerics.fourier import spectrum_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.split import ATOMS

Transform = Callable[[Array], Array]
"""The log transform of some atoms."""


@dataclass(frozen=True, eq=False)
class Listed:
    """Rising places down each row's column, and their masses.

    One row's list may have a `partner`, and then stands for all sums of an atom from each. Meeting
    in the middle like this, two lists of a million serve for a million million atoms.
    """

    places: Array
    masses: Array
    partner: Listed | None = None

    @classmethod
    def nothing(cls, rows: int) -> Listed:
        return cls(np.full((1, rows), 0.0), np.zeros((1, rows)))

    def take(self, rows: Any) -> Listed:
        return (
            self
            if self.places.shape[1] == 1
            else Listed(self.places[:, rows], self.masses[:, rows])
        )

    @cached
    def _running(self) -> Array:
        """The mass and the first moment of the atoms before each line, and of those from it on."""
        terms = np.array([self.masses, self.masses * self.places])
        sums = np.zeros((2, 2, len(self.masses) + 1, self.masses.shape[1]))
        np.cumsum(terms, axis=1, out=sums[0, :, 1:])
        np.cumsum(terms[:, ::-1], axis=1, out=sums[1, :, -2::-1])
        return sums

    @cached
    def whole(self) -> tuple[Array, Array]:
        """The mass and the first moment."""
        mass, moment = self.masses.sum(axis=0), (self.masses * self.places).sum(axis=0)
        other_mass, other_moment = self.partner.whole if self.partner else (1.0, 0.0)
        return mass * other_mass, moment * other_mass + mass * other_moment

    @cached
    def _rounding_size(self) -> Array:
        """Sums of both signs carry the roundings of their largest terms."""
        own = np.where(self.places[0] < 0, abs(self.places[[0, -1]]).max(axis=0), 0.0) / 4
        return own + (self.partner._rounding_size if self.partner else 0.0)

    def transform(self, c: Array, period: Array, count: int, level: Array) -> Array:
        """At the nodes of a series, over exp(level)."""
        own_level = self._own_levels(c[None])[0] if self.partner else level
        tilted = np.exp(c * self.places + np.log(self.masses) - own_level)
        own = spectrum_of(self.places / period, tilted, count)
        if self.partner is None:
            return own
        return own * self.partner.transform(c, period, count, level - own_level)

    def levels_at(self, tilts: Array) -> Array:
        """The log of its transform at each line of real tilts."""
        return self._own_levels(tilts) + (self.partner.levels_at(tilts) if self.partner else 0.0)

    def _own_levels(self, tilts: Array) -> Array:
        logs = tilts[:, None] * self.places + np.log(self.masses)
        top = np.fmax(logs.max(axis=1), -1e300)
        return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))

    def count_up_to(self, x: Array) -> Array:
        if self.places.shape[1] == 1:
            return np.searchsorted(self.places[:, 0], x, "right")
        return (self.places <= x).sum(axis=0)

    def reach(self, x: Array) -> Array:
        """A point this close to an atom is on it."""
        return 8 * EPS * np.maximum(abs(x), self._rounding_size)

    def own_share(self, kind: Kind, x: Array, reach: Array) -> Array:
        """Of this list without its partner. The density's kind stands for the mass at x."""
        count, column = self.count_up_to(x + reach), np.arange(self.places.shape[1])
        (below, moment_below), (above, moment_above) = self._running[:, :, count, column]
        if kind is Kind.DENSITY:
            before = self.count_up_to(x - reach - 1e-300)
            several = self._running[1, 0, before, column] - above
            return np.where(count == before + 1, self.masses[count - 1, column], several)
        if kind.pole == 1:
            return above if kind is Kind.ABOVE else below
        return moment_above - x * above if kind is Kind.EXCESS else moment_below + x * above

    def share(self, kind: Kind, x: Array) -> Array:
        if self.partner is None:
            return self.own_share(kind, x, self.reach(x))
        places, masses = self.partner.places[::-1], self.partner.masses[::-1]
        shares = np.empty(x.size)
        for chunk in row_chunks(x.size, len(places)):
            each = self.own_share(kind, x[chunk] - places, self.reach(x[chunk]))
            if kind is Kind.LIMITED:
                each = each + places * self.masses.sum()
            shares[chunk] = (each * masses).sum(axis=0)
        return shares

    def last_up_to(self, x: Array) -> Array:
        """The last atom at or below each x, or minus infinity."""
        shifts = self.partner.places[::-1] if self.partner else np.zeros((1, 1))
        last = np.empty(x.size)
        for chunk in row_chunks(x.size, len(shifts)) if self.partner else [slice(None)]:
            count = self.count_up_to(x[chunk] - shifts if self.partner else x)
            places = self.places[count - 1, np.arange(self.places.shape[1])]
            last[chunk] = (np.where(count > 0, places, -np.inf) + shifts).max(axis=0)
        return last


def of_atoms(part: Part) -> Transform:
    return lambda z: part.split(z, ATOMS).atomic


def circle(c: Array, step: Array, length: int) -> Array:
    """The upper half of the nodes that give so many masses on a lattice."""
    return c + 2j * np.pi / (length * step) * np.arange(length // 2 + 1)[:, None]


def on_lattice(
    transform: Transform, c: Array, first: Array, step: Array, length: int, least: float = EPS
) -> Listed:
    """The atoms at so many steps from `first`, by an FFT round a circle that is tilted by c."""
    z = circle(c, step, length)
    levels = transform(z) + 0 * z
    peak = np.fmax(levels[0].real, -1e300)
    turns = first / step % length * np.arange(len(z))[:, None] / length
    tilted = fft.irfft(
        exp(levels - peak - 2j * np.pi * (turns - np.rint(turns))).conj(), length, axis=0
    )
    places = first + step * np.arange(length)[:, None]
    # What is no more than a rounding would only pass for an atom.
    masses = np.where(tilted > least, tilted * np.exp(peak - c * places), 0.0)
    return Listed(places, np.where(masses < np.inf, masses, 0.0))


def lattice_length(atoms: Extent, plan: Plan) -> Array:
    """The atoms within one period. A series with a quarter as many terms lists them."""
    step = np.where(atoms.step == 0, plan.period, atoms.step)
    return np.minimum(plan.period, atoms.high - atoms.low) / step + 1


def lattice_near(
    transform: Transform, atoms: Extent, plan: Plan, step: Array, wanted: Array
) -> Listed:
    """The atoms on a lattice within a period of the planned point, in the rows that are wanted."""
    step = np.where(wanted, step, plan.period)
    lengths = np.ceil(np.minimum(plan.period, atoms.high - atoms.low) / step + 1)
    lengths = np.where(wanted, lengths, 0)
    length = 1 if lengths.max() == 1 else 2 * fft.next_fast_len(int(lengths.max() + 1) // 2, True)
    reach = (lengths - 1) * step
    start = np.minimum(plan.x - reach / 2, atoms.high - reach)
    # If the period reaches past the lowest atoms, those are listed, or they would fold back.
    start = np.where(plan.x - atoms.low < 0.75 * plan.period, atoms.low, start)
    steps = np.rint((np.maximum(start, atoms.low) - atoms.origin) / step)
    listed = on_lattice(
        transform, plan.c, np.where(wanted, atoms.origin + step * steps, 0.0), step, length
    )
    # Past a row's own period, the tilt would magnify roundings without bound.
    is_near = (np.arange(length)[:, None] < lengths) & (abs(listed.places - plan.x) < plan.period)
    return Listed(listed.places, np.where(is_near, np.minimum(listed.masses, 1), 0.0))
