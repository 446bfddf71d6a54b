"""Integrals over a law, for all rows at once: tails, means, moments and real transforms."""

from collections.abc import Iterator
from itertools import groupby
from math import factorial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.elementary import log
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.points.law import Law, Shape, Stretch
from spa_gen.runtime.parts.points.mesh import Demand, Mesh, Multiplier, mesh_of

FULL_TOLERANCE = 1e-14
"""About 50 roundings."""


class Integral(NamedTuple):
    """A value and its error, both over exp(`scale`)."""

    scale: Array
    value: Array
    error: Array

    @property
    def number(self) -> Array:
        return self.value * np.exp(self.scale)

    @property
    def measured(self) -> Measured:
        return Measured(self.number, self.error * np.exp(self.scale))


def by_shape(law: Law) -> Iterator[list[Stretch]]:
    """Stretches that were cut from one density stand together, and are meshed together."""
    return (list(group) for _, group in groupby(law.stretches, lambda each: id(each.shape)))


def power_of(power: int, about: Array = 0.0) -> Multiplier:
    return Multiplier(_power, (power, about))


def _power(y: Array, power: int, about: Array) -> tuple[Array, Array]:
    return power * np.log(abs(y - about)), np.sign(y - about) if power % 2 else None


def _tilt(y: Array, s: Array) -> tuple[Array, Array]:
    return s * y, None


def _tilt_less_one(y: Array, s: Array) -> tuple[Array, Array]:
    return np.maximum(s * y, 0) + np.log(-np.expm1(-abs(s * y))), np.sign(s * y)


def integral_of(
    law: Law,
    rows: int,
    multiplier: Multiplier | None = None,
    tolerance: float = FULL_TOLERANCE,
    floor: Array = None,
) -> Integral:
    """Of the multiplier, or else the mass. One below `floor` needs only the accuracy of that."""
    terms = [(np.empty(0, int), *np.empty((3, 0)))]
    for stretches in by_shape(law):
        mesh = mesh_of(stretches, rows, Demand(tolerance, floor, multiplier=multiplier))
        sums = mesh.weights.sum(axis=0)
        rounding = 4 * EPS * (4 + abs(mesh.log_scale)) + np.max(stretches[0].shape.noise)
        log_error = np.logaddexp(
            np.fmax(mesh.log_error, -np.inf), mesh.log_scale + np.log(abs(sums) * rounding)
        )
        live = ((sums != 0) | (log_error == np.inf)) & (mesh.log_scale > -1e299)
        terms.append(
            tuple(each[live] for each in (mesh.owner % rows, mesh.log_scale, sums, log_error))
        )
    for places, weights, _ in law.atoms:
        logs, signs = (
            multiplier.function(places, *multiplier.arguments) if multiplier else (0.0, None)
        )
        sums = (weights * np.exp(logs) * (1 if signs is None else signs)).sum(axis=0) + np.zeros(
            rows
        )
        terms.append(
            (np.arange(rows), np.log(abs(sums)), np.sign(sums), np.log(4 * EPS * abs(sums)))
        )
    row, scales, values, log_errors = map(np.concatenate, zip(*terms, strict=True))
    scale, factors = _on_one_scale(row, scales, rows)
    errors = np.exp(np.minimum(log_errors - np.maximum(scale, -1e300)[row], 600))
    return Integral(scale, *(np.bincount(row, each, rows) for each in (values * factors, errors)))


def _on_one_scale(row: Array, scales: Array, rows: int) -> tuple[Array, Array]:
    scale = np.full(rows, -np.inf)
    np.fmax.at(scale, row, scales)
    return scale, np.exp(scales - np.maximum(scale, -1e300)[row])


def _from_its_cut(stretch: Stretch, s: Array) -> Stretch:
    """Measured from a deductible or a limit, if so steep a tilt leaves only places next to it."""
    shape, start, end, offset, slope, weight = stretch
    way = -np.sign(s * slope)
    cut = np.where(way > 0, start, end)
    if not np.all((abs(s * slope) * cut > 1e6) & (cut < shape.length) | ~stretch.is_present):
        return stretch
    place, edges = offset + slope * cut, (-np.log(abs(s * slope)),)
    own = Shape(_past, (shape._replace(edges=()), cut, way), end - start, edges, noise=shape.noise)
    place = np.where(abs(place) < 4 * EPS * abs(offset), 0.0, place)
    return Stretch(own, 0.0, end - start, place, way * slope, weight)


def _past(near: Array, far: Array, shape: Shape, cut: Array, way: Array) -> Array:
    return shape.log_density(cut + way * near, shape.length - cut - way * near, *shape.arguments)


def tilted_series(law: Law, s: Array, log_mass: Array, order: int) -> list[Array]:
    """For a law with no atoms and a row for each real s: the Taylor series of its own CGF there."""
    demand = Demand(FULL_TOLERANCE, multiplier=Multiplier(_tilt, (s,)), places_matter=True)
    law = Law(tuple(_from_its_cut(each, s) for each in law.stretches))
    meshes = [mesh_of(stretches, s.size, demand) for stretches in by_shape(law)]
    mesh = Mesh(*(np.concatenate(field, axis=-1) for field in zip(*meshes, strict=True)))
    row = mesh.owner % s.size
    scale, factors = _on_one_scale(row, mesh.log_scale + np.log(mesh.weights.sum(axis=0)), s.size)
    weights = np.where(factors > 0, mesh.weights / mesh.weights.sum(axis=0) * factors, 0.0)

    def total(terms: Array) -> Array:
        return np.bincount(row, terms.sum(axis=0), s.size)

    level = scale + np.log(mass := total(weights)) - log_mass
    # Of a log in the billions, roundings leave no more than its leading digits to get right.
    is_rough = (
        np.bincount(row, mesh.log_error > scale[row] - 14 + 1e-9 * abs(scale[row]), s.size) > 0
    )
    level = np.where(is_rough, np.nan, level)
    if (rows := np.flatnonzero(abs(level) < 0.1)).size:  # Near 0 the excess keeps the digits.
        excess = integral_of(law.take(rows), rows.size, Multiplier(_tilt_less_one, (s[rows],)))
        level[rows] = np.log1p(excess.value * np.exp(excess.scale - (log_mass + 0 * s)[rows]))
    if not order:
        return [level]
    weights, places = weights / mass[row], np.where(weights > 0, mesh.places, 0.0)
    mean, central = total(weights * places), [1.0, 0.0]
    weights = weights * (deviations := places - mean[row])
    for power in range(2, order + 1):
        central.append(total(weights := weights * deviations) / factorial(power))
    return [level, mean, *log(Series(central)).terms[2:]]
