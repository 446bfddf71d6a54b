"""One claim that is known by its density: plain quadrature, with no inversion.

The density is already cut into panels for its transform. A tail is the sum of the whole panels past
the point, and of the part of the panel that holds it.
"""

import numpy as np
from scipy.special import logsumexp

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, row_chunks
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.density import Density
from spa_gen.runtime.parts.panels import NODES, Cells

_ACCURACY = 2e-14
"""The relative tolerance to which `Panels` fits a density by default."""
_LOG_PANELS_LEFT_OUT = 6.0
"""A margin: the panels left out are taken to weigh at most exp(6), or 400, times the cut-off."""


def is_single_claim(part: Part) -> bool:
    claim, scale, _ = part.unscaled()
    return claim.is_tabulated and bool(np.all(scale > 0))


class SingleClaim(Inverter):
    """For a `Density`, scaled by a positive factor and shifted."""

    def continuous(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        claim, scale, shift = self.part.unscaled()
        y = (x - shift) / scale
        if kind is Kind.DENSITY:
            low, high = claim.support
            # At 0 a formula may give NaN, so two tiny points show the limit: finite if they agree.
            log_scale = np.log(scale)
            log_value = claim.log_density(np.where(y == 0, 1e-300, y), *claim.arguments) - log_scale
            rise = claim.log_density(1e-200 + 0 * y, *claim.arguments) - log_scale - log_value
            log_value = np.where((y == 0) & (abs(rise) > 1e-6), -np.sign(rise) * np.inf, log_value)
            inside = (y >= low) & (y <= high) & ~np.isnan(log_value)
            log_value = np.where(inside, log_value, -np.inf)
            finite = Estimate.of_log(np.minimum(log_value, 1e300))
            return finite.unless(log_value == np.inf, Estimate(0.0, np.inf)).like(x)
        result = Estimate.unknown(x.size)
        for rows in claim.alike_rows() if claim.rows else [np.arange(x.size)]:
            for chunk in row_chunks(rows.size, NODES.size):
                result.put(rows[chunk], _integral(claim.take(rows[0]), kind, y[rows[chunk]]))
        if kind.pole == 2:
            result = result.times(scale)
        return result.plus(Estimate.of(filled(shift, x))) if kind is Kind.LIMITED else result


def _integral(claim: Density, kind: Kind, y: Array) -> Estimate:
    """Whole panels from running sums, and the one that holds y by its own quadrature."""
    panels = claim.transform.panels
    cells, log_masses = panels.cells, panels.log_masses - panels.log_mass
    index = np.clip(np.searchsorted(cells.end, y), 0, cells.end.size - 1)
    own = pick(cells, index)
    cut = np.clip(y, own.start, own.end)
    lower, upper = panels.over(own.start, cut), panels.over(cut, own.end)

    def total(part: Cells, factor: Array = 1.0) -> Array:
        return logsumexp(part.log_weights + np.log(factor), axis=0) - panels.log_mass

    above = np.r_[np.logaddexp.accumulate(log_masses[::-1])[::-1], -np.inf]
    low, high = claim.support
    # Mass past the last panel is unknown, but bounded.
    log_lost = np.where((y <= low) | (y >= high), -np.inf, _LOG_PANELS_LEFT_OUT - panels.depth)
    lost = Estimate(log_lost, 0.0, 1.0)
    for start, end, log_mean in panels.spikes:
        log_doubt = log_mean + kind.pole * np.log(end - start)
        lost = lost.unless((y > start) & (y < end), Estimate(log_doubt, 0.0, 1.0))
    if kind is Kind.BELOW:
        below = np.r_[-np.inf, np.logaddexp.accumulate(log_masses)]
        log_value = np.logaddexp(below[index], total(lower))
    else:
        log_value = np.logaddexp(above[index + 1], total(upper))
    result = Estimate.of_log(log_value)
    moments = np.exp(cells.log_weights - panels.log_mass) * cells.points
    if kind is Kind.LIMITED:
        partial = (np.exp(lower.log_weights - panels.log_mass) * lower.points).sum(axis=0)
        before = np.r_[0, np.cumsum(moments.sum(axis=0))][index]
        result = result.times(y).plus(Estimate.of(before + partial))
    elif kind is Kind.EXCESS:
        # The stop loss at each panel's start, built downwards so that every term is positive.
        strips = np.logaddexp(
            total(cells, cells.points - cells.start),
            above[1:] + np.log(np.r_[np.diff(cells.start), 1]),
        )
        power, last, far = claim.facts.tail_index[1], cells.end[-1], -np.inf
        if power < np.inf:  # For a power tail, E[Y; Y > last] = f(last) last**2 / (power - 1).
            log_last = panels.log_density(np.array([last]))[0]
            far = log_last + 2 * np.log(abs(last)) - np.log(power - 1)
            # The stop loss of that part is less, by y P(Y > last), which matters only far out.
            lost = lost.plus(Estimate(far + np.log(np.minimum(abs(y / last), 1)), 0.0, 1.0))
        at_start = np.r_[np.logaddexp.accumulate(np.r_[far, strips[::-1]])[::-1]]
        gap = np.maximum(np.r_[cells.start, last][index + 1] - y, 0)
        whole = np.logaddexp(at_start[index + 1], above[index + 1] + np.log(gap))
        result = Estimate.of_log(np.logaddexp(whole, total(upper, np.maximum(upper.points - y, 0))))
        if power <= 1:
            return Estimate(0.0, np.inf).like(y)
    rounding: Array = 0.0
    if kind.pole == 1:  # A few roundings of y move a tail by that distance times the density.
        rounding = 4 * EPS * abs(y) * np.exp(panels.log_density(y) - result.scale)
    return result._replace(
        error=result.error + _ACCURACY * abs(result.value),
        slack=result.slack + np.nan_to_num(rounding, posinf=0),
    ).plus(lost)
