"""One claim written out as atoms and stretches of known densities.

Scaling, mixing and layering a claim only cut its stretches up and move them. A stretch that a
deductible or a limit flattens becomes an atom, whose mass is the integral over that stretch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.parts.bands import Band, Bands, paid
from spa_gen.runtime.parts.extent import coincide, common_step

FURTHEST = 690.0
"""The log of the greatest distance that floats hold, with room to spare."""

OWN_FORMULA_WITHIN = 1e-4
"""Of an end's size. Further from it, a plain formula loses at most four digits of the distance."""


class Shape(NamedTuple):
    """A density of a distance from 0 to `length`, which may be infinite.

    It is integrated over t, the log odds of the distance, or its log if there is no end. There a
    power law at either end is a straight line, and most densities are one smooth bump.
    """

    log_density: Callable[..., Array]
    """Of the distance from 0, the distance from the end, and the arguments."""
    arguments: tuple[Any, ...]
    length: Array
    edges: tuple[Array, ...] = ()
    """The t of the bump, or several that cut it into smooth panels."""
    width: Array = 1.0
    """In t: the bump's standard deviation, or the scale on which to go out from those panels."""
    is_analytic: bool = True
    """If not, it may have kinks anywhere."""
    noise: Array = 0.0
    """The relative error of its values."""
    coarseness: tuple[Array, Array] = (0.0, 0.0)
    """How finely the formula can tell distances from 0, and from the end."""
    keeps_ends: bool = False
    """Whether it is then worked out another way, close to either."""
    errors: Callable[..., Array] | None = None
    """If values have relative errors of their own: those at distances that were just asked for."""

    def distances(self, t: Array) -> tuple[Array, Array]:
        """From 0, and from the end as a share of the length."""
        near = np.exp(t)
        if every(self.length == np.inf):
            return near, 1.0
        near = np.minimum(near, 1e306) if np.ndim(near) == 0 else np.minimum(near, 1e306, out=near)
        share = 1 / (1 + near * (1 / self.length))
        return near * share, share

    def log_odds(self, distance: Array) -> Array:
        left = np.where(self.length == np.inf, 1.0, (self.length - distance) / self.length)
        return np.log(distance / left)

    def roundings(self, near: Array, far: Array) -> Array:
        """The relative error of these distances from the two ends, as the formula sees them."""
        error = self.coarseness[0] / near + self.coarseness[1] / far
        return np.fmin(error, EPS / OWN_FORMULA_WITHIN) if self.keeps_ends else error

    @property
    def usable(self) -> tuple[Array, Array]:
        """The range of t in which the formula still sees half the digits of the distance."""
        near, far = (each / EPS**0.5 * (not self.keeps_ends) for each in self.coarseness)
        last = np.where(far > 0, 2 * np.log(self.length) - np.log(far), np.inf)
        return np.maximum(np.log(near), -FURTHEST), np.minimum(last, FURTHEST)


class Stretch(NamedTuple):
    """With the chance `weight`: offset + slope * distance, for distances from `start` to `end`."""

    shape: Shape
    start: Array
    end: Array
    offset: Array
    slope: Array = 1.0
    weight: Array = 1.0

    def cut(self, low: Array, high: Array) -> tuple[Stretch, Stretch, Stretch]:
        """The parts with values up to `low`, between the two, and above `high`."""

        def distance_at(value: Array) -> Array:
            if_flat = np.where(self.offset > value, -np.inf, np.inf)
            distance = np.where(
                self.slope == 0, if_flat, np.divide(value - self.offset, self.slope)
            )
            return np.minimum(np.maximum(distance, self.start), self.end)

        first, second = distance_at(low), distance_at(high)
        ranges = [(self.start, first), (first, second), (second, self.end)]
        if some(falling := np.less(self.slope, 0)):
            mirrored = [(first, self.end), (second, first), (self.start, second)]
            ranges = [
                (np.where(falling, a[0], b[0]), np.where(falling, a[1], b[1]))
                for a, b in zip(mirrored, ranges, strict=True)
            ]
        below, between, above = (self._replace(start=a, end=b) for a, b in ranges)
        return below, between, above

    def snapped(self, ends: Sequence[Array]) -> Stretch:
        """If it is an atom within roundings of one of the ends, on that end."""
        if not ends or not some(is_flat := np.equal(self.slope, 0)):
            return self
        return self._replace(offset=np.where(is_flat, _snapped(self.offset, ends), self.offset))

    def on_line(self, band: Band) -> Stretch:
        if not np.any(band.slope):
            return self._replace(offset=band.least, slope=0.0)
        offset = np.where(self.offset == band.high, band.most, band.line_at(self.offset))
        return self._replace(offset=offset, slope=band.slope * self.slope)

    @property
    def is_present(self) -> Array:
        return np.less(self.start, self.end) & np.greater(self.weight, 0)


class Atoms(NamedTuple):
    """Places and weights, with an atom on each line. They lie `step` apart, if that is known."""

    places: Array
    weights: Array
    step: Array = np.nan


@dataclass(frozen=True, eq=False)
class Law:
    stretches: tuple[Stretch, ...] = ()
    atoms: tuple[Atoms, ...] = ()

    @classmethod
    def of_point(cls, value: Array) -> Law:
        return cls(atoms=(Atoms(np.reshape(value, (1, -1)), np.ones((1, 1))),))

    def take(self, rows: Any) -> Law:
        shapes = {id(each.shape): each.shape for each in self.stretches}
        shapes = {key: pick(shape, rows) for key, shape in shapes.items()}
        stretches = (
            Stretch(shapes[id(each.shape)], *pick(each[1:], rows)) for each in self.stretches
        )

        def columns(table: Array) -> Array:
            return table if table.shape[1] == 1 else table[:, rows].reshape(len(table), -1)

        atoms = (
            Atoms(columns(each.places), columns(each.weights), pick(each.step, rows))
            for each in self.atoms
        )
        return Law(tuple(stretches), tuple(atoms))

    def flats(self) -> Law:
        """The stretches that have become atoms."""
        return Law(
            _present(
                [each._replace(weight=each.weight * (each.slope == 0)) for each in self.stretches]
            )
        )

    def slopes(self) -> Law:
        """The continuous part."""
        return Law(
            _present(
                [each._replace(weight=each.weight * (each.slope != 0)) for each in self.stretches]
            )
        )

    def without_zeros(self) -> Law:
        """With no weight on the stretches that have become an atom at 0."""
        kept = (
            each._replace(weight=each.weight * ((each.slope != 0) | (each.offset != 0)))
            for each in self.stretches
        )
        return Law(tuple(each for each in kept if np.any(each.weight)), self.atoms)

    def bulk(self, widths: float = 6) -> tuple[Array, Array]:
        """A range that holds most of the continuous part."""
        ends = []
        for shape, start, end, offset, slope, _ in self.slopes().stretches or self.stretches:
            middle = shape.distances(shape.edges[len(shape.edges) // 2])[0]
            furthest = np.minimum(np.maximum(middle, start) * np.exp(widths * shape.width), end)
            ends += [np.where(start < end, offset + slope * d, np.nan) for d in (start, furthest)]
        return reduce(np.fmin, ends), reduce(np.fmax, ends)

    @property
    def least(self) -> Array:
        """The lowest value."""
        ends = [
            np.where(weights > 0, places, np.inf).min(axis=0) for places, weights, _ in self.atoms
        ]
        for each in self.stretches:
            distance = np.where(np.less(each.slope, 0), each.end, each.start)
            ends.append(np.where(each.is_present, each.offset + each.slope * distance, np.inf))
        return reduce(np.minimum, ends)

    def plus(self, other: Law) -> Law:
        """Both measures together, as in a mixture."""
        return Law(self.stretches + other.stretches, self.atoms + other.atoms)

    def weighted(self, weight: Array) -> Law:
        return Law(
            tuple(each._replace(weight=each.weight * weight) for each in self.stretches),
            tuple(each._replace(weights=each.weights * weight) for each in self.atoms),
        )

    def affine(self, scale: Array, shift: Array) -> Law:
        return Law(
            tuple(
                each._replace(offset=scale * each.offset + shift, slope=scale * each.slope)
                for each in self.stretches
            ),
            tuple(
                Atoms(scale * places + shift, weights, abs(scale) * step)
                for places, weights, step in self.atoms
            ),
        )

    def on_line(self, band: Band) -> Law:
        """The payments, of a law that lies within the band."""
        atoms = (
            Atoms(np.where(weights > 0, paid((band,), places), 0.0), weights, step * band.slope)
            for places, weights, step in self.atoms
        )
        return Law(tuple(each.on_line(band) for each in self.stretches), tuple(atoms))

    def mapped(self, bands: Bands) -> Law:
        """The law of what is paid."""
        stretches = []
        for each in self.stretches:
            each = each.snapped([band.high for band in bands[:-1]])
            stretches += [each.cut(band.low, band.high)[1].on_line(band) for band in bands]
        slope = reduce(common_step, (band.slope for band in bands)) if self.atoms else 0.0
        atoms = (
            Atoms(paid(bands, places), weights, step * slope)
            for places, weights, step in self.atoms
        )
        return Law(_present(stretches), tuple(atoms))

    def clipped(self, low: Array, high: Array) -> Law:
        """Values outside the range move to its ends."""
        stretches = []
        for each in self.stretches:
            below, between, above = each.cut(low, high)
            stretches += [
                below._replace(offset=low, slope=0.0),
                between,
                above._replace(offset=high, slope=0.0),
            ]
        atoms = []
        for places, weights, step in self.atoms:
            places = _snapped(places, (low, high))
            atoms.append(Atoms(np.minimum(np.maximum(places, low), high), weights, step))
        return Law(_present(stretches), tuple(atoms))

    def between(self, low: Array, high: Array, snapped: bool = False) -> Law:
        """The part above `low` and up to `high`. An atom next to an end may be `snapped` to it."""
        ends, atoms = (low, high) if snapped else (), []
        for each in self.atoms:
            places = _snapped(each.places, ends)
            atoms.append(each._replace(weights=each.weights * ((places > low) & (places <= high))))
        stretches = [each.snapped(ends).cut(low, high)[1] for each in self.stretches]
        return Law(_present(stretches), tuple(atoms))


def _snapped(places: Array, ends: Sequence[Array]) -> Array:
    for end in ends:
        places = np.where(coincide(places, end) & np.isfinite(end), end, places)
    return places


def _present(stretches: list[Stretch]) -> tuple[Stretch, ...]:
    return tuple(each for each in stretches if some(each.is_present))
