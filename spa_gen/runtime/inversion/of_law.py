"""Tails, partial means and the density of a law with no atoms, by quadrature."""

from functools import reduce

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Kind
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.parts.points.integrals import integral_of, power_of
from spa_gen.runtime.parts.points.law import Law, Stretch


def value_of_law(law: Law, kind: Kind, x: Array, tolerance: float) -> Estimate:
    if kind is Kind.DENSITY:
        log_value = log_density_of(law, x)
        result = Estimate.of_log(np.minimum(log_value, 1e300))
        # Next to the top of a bounded claim, a few roundings of x are much of the distance to it.
        rounding = abs(np.expm1(log_density_of(law, x - 4 * EPS * abs(x)) - log_value))
        result = result._replace(slack=np.where((rounding != 1) & (rounding < 1e300), rounding, 0))
        return result.unless(log_value == np.inf, Estimate(0.0, np.inf))
    if kind is Kind.LIMITED:
        return Estimate(*integral_of(law.clipped(-np.inf, x), x.size, power_of(1), tolerance))
    if kind is not Kind.BELOW and np.any(is_past := (x > (reach := _reach(law))) & (x < np.inf)):
        # The distance would overflow, so the value at the last one that fits is only a bound.
        found = value_of_law(law, kind, np.where(is_past, reach, x), tolerance)
        return found.unless(is_past, Estimate(found.scale, 0.0, found.value + found.error))
    side = law.between(-np.inf, x) if kind is Kind.BELOW else law.between(x, np.inf)
    result = Estimate(
        *integral_of(side, x.size, power_of(1, x) if kind.pole == 2 else None, tolerance)
    )
    if kind.pole == 2:
        return result
    # A few roundings of x move a tail by that distance times the density.
    rounding = 4 * EPS * np.exp(np.log(abs(x)) + log_density_of(law, x) - result.scale)
    return result._replace(slack=np.nan_to_num(rounding, posinf=0) * (result.value != 0))


def _reach(law: Law) -> Array:
    """The greatest amount whose distance along each endless stretch is still a float."""
    ends = (
        np.where((each.slope > 0) & (each.end == np.inf), each.offset + each.slope * 1e308, np.inf)
        for each in law.stretches
    )
    return reduce(np.minimum, ends, np.array(np.inf))


def log_density_of(law: Law, x: Array) -> Array:
    """Where one stretch ends and the law goes on, it is the limit from the right."""
    goes_on = len(law.stretches) > 1 and x + 64 * EPS * abs(x) < -law.affine(-1.0, 0.0).least
    return np.logaddexp.reduce(
        [x * 0 - np.inf, *(_of_stretch(each, x, goes_on) for each in law.stretches)]
    )


def _of_stretch(stretch: Stretch, x: Array, goes_on: Array) -> Array:
    shape, near = stretch.shape, (x - stretch.offset) / stretch.slope
    far = shape.length - near

    def at(least: float) -> Array:
        distances = (np.maximum(each, least * (each == 0))[None] for each in (near, far))
        return (shape.log_density(*distances, *shape.arguments) + 0 * near[None])[0]

    logs = at(1e-300)
    if (at_end := (near == 0) | (far == 0)).any():
        # There a formula may give NaN, so two tiny distances show the limit: finite if they agree.
        rise = at(1e-200) - logs
        logs = np.where(at_end & (abs(rise) > 1e-6), -np.sign(rise) * np.inf, logs)
    inside = (near >= stretch.start) & (near <= stretch.end) & stretch.is_present & ~np.isnan(logs)
    inside &= ~(goes_on & (near == np.where(stretch.slope > 0, stretch.end, stretch.start)))
    return np.where(inside, logs + np.log(stretch.weight / abs(stretch.slope)), -np.inf)
