"""A distribution's curve: its values as polynomials between its atoms and kinks.

Each value by inversion costs a sum over many nodes, and a quantile several. But between atoms and
kinks the values are smooth. So where many are wanted, a few are inverted and the rest are read off
polynomials through those. A part keeps its curves, and they grow where later points fall.

The polynomials are on scales where they are nearly straight, and where an absolute error is a
relative one: the log odds of the cdf, and the log of a density or a stop loss.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spa_gen.runtime.backends.threads import is_shared_out
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.interpolation import Interpolant, Sample

FEWEST_POINTS = 1000
"""Fewer points are quicker to invert one by one."""
_FIRST_PANELS, _MOST_GAPS, _MOST_CURVES = 12, 64, 6
_ROUGH_LEVELS = 9
_GAP = 0.006
"""Of the step between kinks. From there on, a short series served in trials."""


@dataclass(frozen=True)
class Curve:
    """Of a part with one row. `Kind.BELOW` stands for both tails, and for quantiles."""

    inverter: Inverter
    kind: Kind
    rtol: float

    @property
    def _kept(self) -> dict[tuple[Kind, float], Interpolant]:
        return kept(self.inverter.part, "curves", dict)

    @property
    def known(self) -> Interpolant | None:
        """As far as it has been solved, to this tolerance or else to a tighter one."""
        own = {rtol: each for (kind, rtol), each in list(self._kept.items()) if kind is self.kind}
        fine_enough = [rtol for rtol in own if rtol <= self.rtol]
        return own[max(fine_enough)] if fine_enough else None

    def solve_at(self, points: Array) -> None:
        """Extends it to serve these points, if that pays."""
        if self._may_pay(points):
            self._extend(Sample.of(points))

    def solve_at_levels(self, points: Array, odds_of: Callable[[Array], Array]) -> None:
        """The same for quantiles. A few rough ones show where the others lie."""
        if not self._may_pay(points):
            return
        levels = np.sort(odds_of(Sample.of(points).places))
        if not (levels := levels[np.isfinite(levels)]).size:
            return
        if (known := self.known) and np.isnan(known.inverse_at(levels)[0]).mean() < 0.002:
            return
        trials = np.unique(np.clip(np.quantile(levels, np.linspace(0, 1, _ROUGH_LEVELS)), -30, 30))
        rough = known.inverse_at(trials)[0] if known else np.full(trials.size, np.nan)
        if (is_new := np.isnan(rough)).any():
            rough[is_new] = quantiles(self.inverter, expit(trials[is_new]), False, 1e-2).value
        rough = np.maximum.accumulate(rough)
        low = self.inverter.part.facts.support.low
        if not (is_inside := (rough > low) & np.isfinite(rough)).any():
            return
        scale = Interpolant(low)
        places = scale.inward(rough[is_inside])
        # Just above an atom at the lower end, quantiles run down towards it.
        places = np.r_[[places[0] - 9] * np.argmax(is_inside), places]
        margins = np.linspace(-0.01, 0.01, levels.size) * np.ptp(places)
        spread_out = scale.outward(np.interp(levels, trials[: places.size], places) + margins)
        self._extend(Sample(spread_out, points.size))

    def _may_pay(self, points: Array) -> bool:
        is_smooth = not self.inverter.part.facts.density.empty
        return points.size >= FEWEST_POINTS and is_smooth and not is_shared_out()

    def _extend(self, sample: Sample) -> None:
        support, key = self.inverter.part.facts.support, (self.kind, self.rtol)
        curve = self._kept.get(key) or self.known or Interpolant(support.low)
        places = curve.inward(
            sample.places[(sample.places > support.low) & (sample.places < support.high)]
        )
        if not (places.size and places[0] < places[-1]):
            return
        # A stray point is left to the inverter, as nodes all the way out to it would be costly.
        start, end = np.quantile(places, [0.005, 0.995])
        margin = 1e-3 * (end - start)
        first, last = (
            max(places[0] - margin, 2 * start - end),
            min(places[-1] + margin, 2 * end - start),
        )
        edges = curve.outward(np.linspace(first, last, _FIRST_PANELS + 1))
        if not (edges := edges[edges < support.high]).size:
            return
        curve = curve.extended(self._sampled, edges, self._gaps(edges[0], edges[-1]), sample)
        if curve.panels.starts.size:
            if len(self._kept) >= _MOST_CURVES:
                self._kept.clear()
            self._kept[key] = curve

    def _gaps(self, first: float, last: float) -> Array:
        """Round the atoms and kinks, if those are few. Values beside them are costly to invert."""
        facts = self.inverter.part.facts
        _, _, origin, step = facts.atoms.union(facts.density)
        if not 0 < (last - first) / step < _MOST_GAPS:
            return np.empty((2, 0))
        low, high = ((end - origin) / step for end in (first, last))
        places = origin + step * np.arange(np.floor(low), np.ceil(high) + 1)
        places = places[places > facts.support.low + step / 2]
        return places + np.array([[-_GAP], [_GAP]]) * min(step, last - first)

    def _sampled(self, nodes: Array) -> Array:
        """As `interpolation.Function`."""
        x, goal = nodes.ravel(), Goal(self.rtol / 4, -np.inf, in_logs=True)
        if self.kind is Kind.EXCESS:
            return self._in_logs(self.inverter.value(self.kind, x, goal)).reshape(
                3, 1, *nodes.shape
            )
        tail, is_upper = self.inverter.smaller_tail(x, goal)
        odds = self._in_logs(tail)
        odds[0] = np.where(is_upper, -1, 1) * (odds[0] - np.log1p(-tail.number))
        odds[1] /= 1 - tail.number
        if self.kind is not Kind.DENSITY:
            return odds.reshape(3, 1, *nodes.shape)
        # A narrow peak between two nodes would not show in the density, but it shows in the tail.
        density = self._in_logs(self.inverter.density_at(x, goal))
        return np.stack([density, odds], axis=1).reshape(3, 2, *nodes.shape)

    def _in_logs(self, estimate: Estimate) -> Array:
        """The log, its error, and the error allowed."""
        log, slack = estimate.log, estimate.slack / abs(estimate.value)
        allowed = self.rtol * np.where(log < -750, -log, 1) + 4 * np.minimum(slack, 1e-7)
        return np.array([log, estimate.error / abs(estimate.value) + slack / 2, allowed])
