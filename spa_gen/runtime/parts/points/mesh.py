"""Gauss rules for stretches of one density, for every row at once.

Each stretch starts with a few panels round its bump. All rows' panels sit in one list, and each
round evaluates them together. A panel is halved until its high Legendre coefficients are small, and
cut further until it resolves the fastest wave that will be integrated. The outermost panels add
ever longer neighbours, until the tail beyond is a straight line in logs and can go in as one lump.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.parts.points.law import Stretch

_ROUGH = 3e-6
"""From this tolerance up, a panel has 8 nodes and not 16."""
_LONGEST = 100.0
"""A panel's length in t. Its values then stay within the range of floats."""
_BATCH = 2048
"""Panels that are evaluated at once, so that their nodes stay in cache."""
_MOST_PANELS, _PANELS_EACH = 1 << 18, 200
"""A work limit, and what each stretch adds to it. What is unsettled by then counts as error."""


class Factor(NamedTuple):
    """`function(y, *arguments)` gives its log modulus, and its sign if that can be negative."""

    function: Callable[..., tuple[Array, Array]]
    arguments: tuple[Any, ...]


class Demand(NamedTuple):
    """What a rule must achieve. Each field has one value, or one for each row."""

    tolerance: Array
    """The error allowed in a panel, relative to its own mass."""
    floor: Array = None
    """No panel need be more accurate than one of this mass. If None: than the heaviest panel."""
    frequency: Array = 0.0
    """The greatest |z| at which exp(z y) must be resolved."""
    floor_at_zero: Array = 0.0
    """A higher floor for small claims, as this over expm1(frequency * y): they change little."""
    factor: Factor | None = None
    """If given, the weights include it."""
    tilt: Array = None
    """The factor's rate of exponential growth, if it has one."""


class Mesh(NamedTuple):
    """Panels in no order, with a node on each line. A lump is a panel with one weight."""

    owner: Array
    """The stretch's number times the count of rows, plus the row."""
    log_scale: Array
    places: Array
    weights: Array
    """Over exp(`log_scale`)."""
    log_error: Array
    unsettled: Array
    """Whether that error is more than was demanded."""
    start: Array
    end: Array
    """In t. A lump's two ends are the same."""


class _Panels(NamedTuple):
    owner: Array
    start: Array
    end: Array
    at_start: Array
    at_end: Array
    """Whether a panel is the outermost so far, on either side."""


@cache
def _rule(order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on (0, 1), and what gives the Legendre coefficients that are watched."""
    nodes, weights = legendre.leggauss(order)
    degrees = np.array([0, order // 2 - 2, order // 2 - 1, order - 2, order - 1])
    watched = (
        legendre.legvander(nodes, order - 1)[:, degrees].T * weights * (degrees[:, None] + 0.5)
    )
    return (1 + nodes[:, None]) / 2, weights[:, None] / 2, watched


def mesh_of(stretches: Sequence[Stretch], rows: int, demand: Demand) -> Mesh:
    """For stretches that share a shape."""
    return _Mesher(stretches, rows, demand).finished()


class _Mesher:
    """Its arrays have an entry for each stretch and row, which is called an owner."""

    def __init__(self, stretches: Sequence[Stretch], rows: int, demand: Demand) -> None:
        table = np.empty((5, len(stretches), rows))
        for index, stretch in enumerate(stretches):
            for line, field in zip(table, stretch[1:], strict=True):
                line[index] = field
        start, end, self.offset, self.slope, weight = table.reshape(5, -1)
        self.rows, self.shape = rows, stretches[0].shape
        self.demand = demand._replace(
            tolerance=np.maximum(demand.tolerance, self.shape.noise / 100)
        )
        self.order = 8 if np.min(demand.tolerance) >= _ROUGH else 16
        self.low, self.high = (self.shape.log_odds(each).ravel() for each in table[:2])
        self.log_weight, self.heaviest = np.log(weight), np.full(weight.size, -np.inf)
        self.present = np.flatnonzero((start < end) & (weight > 0))
        first, last = (np.tile(each + np.zeros(rows), len(stretches)) for each in self.shape.usable)
        self.first = np.maximum(self.low, np.minimum(first, self.high - 3))
        self.last = np.minimum(self.high, np.maximum(last, self.low + 3))
        self.kept: list[Mesh] = []

    def finished(self) -> Mesh:
        waiting, left = self._first_panels(), _MOST_PANELS + _PANELS_EACH * self.present.size
        while True:
            batch, waiting = pick(waiting, slice(_BATCH)), pick(waiting, slice(_BATCH, None))
            left -= batch.owner.size
            following = self._round(batch, is_last=left < waiting.owner.size)
            waiting = _Panels(*map(np.concatenate, zip(waiting, *following, strict=True)))
            if not waiting.owner.size:
                break
        return Mesh(*(np.concatenate(field, axis=-1) for field in zip(*self.kept, strict=True)))

    def _first_panels(self) -> _Panels:
        """The shape's own panels, as far as they lie in the stretch, or else one at its end."""
        owner = self.present
        first, last = self.first[owner], self.last[owner]
        edges = np.empty((len(self.shape.edges), owner.size))
        for line, edge in zip(edges, pick(self.shape.edges, owner % self.rows), strict=True):
            line[:] = edge
        step = (edges[-1] - edges[0]) / (len(edges) - 1) / 2
        edges[0], edges[-1] = np.minimum(edges[0], last - step), np.maximum(edges[-1], first + step)
        edges = np.minimum(np.maximum(edges, first), last)
        line, column = np.nonzero(edges[1:] > edges[:-1])
        start, end = edges[line, column], edges[line + 1, column]
        return _Panels(
            owner[column], start, end, start == edges[0, column], end == edges[-1, column]
        )

    def _round(self, panels: _Panels, is_last: bool) -> list[_Panels]:
        """Keeps the panels that are good enough, and returns those to try next."""
        owner, start, end = panels[:3]
        shape, demand = pick((self.shape._replace(edges=()), self.demand), owner % self.rows)
        nodes, node_weights, watched = _rule(self.order)
        length, slope = end - start, self.slope[owner]
        t = start + length * nodes
        near, share = shape.distances(t)
        places = self.offset[owner] + slope * near
        logs = shape.log_density(near, shape.length * share, *shape.arguments) + t
        signs = None
        if demand.factor:
            log_factor, signs = demand.factor.function(places, *demand.factor.arguments)
            logs = logs + log_factor
        logs = np.fmax(logs, -np.inf)
        top = np.clip(logs.max(axis=0), -1e300, 1e300)
        values = np.exp(logs - top)
        if np.ndim(share):
            values *= share * share
        size, values = values, values if signs is None else values * signs
        coefficients = abs(np.einsum("kn,np->kp", watched, values))
        mean = coefficients[0] if signs is None else (size * node_weights).sum(axis=0)
        log_scale = top + self.log_weight[owner] + np.log(length)
        log_mass = log_scale + np.log(mean)
        np.fmax.at(self.heaviest, owner, log_mass)

        # Gauss's rule is exact to twice the last degree, so an analytic density's decay goes on.
        middle, high = coefficients[1] + coefficients[2], coefficients[3] + coefficients[4]
        error = high * np.fmin((3 * high / middle) ** 2, 1) if shape.is_analytic else high
        far = shape.length * shape.distances(end)[1]
        coarseness = shape.coarseness[0] / near[0] + shape.coarseness[1] / far
        noise = shape.noise + 16 * EPS * (abs(top) + abs(t[0]) + 4) + 8 * coarseness
        log_floor = self._log_floor(owner, demand, np.maximum(abs(places[0]), abs(places[-1])))
        log_allowed = np.log(demand.tolerance) + np.maximum(log_mass, log_floor)
        log_error = log_scale + np.log(error)
        # A steep rise towards an end can hide between that end and the nearest node.
        rise = np.fmax(logs[0] - logs[1], logs[-1] - logs[-2]) / 4
        at_ends = np.maximum(logs[0], logs[-1]) - top
        log_error = np.where(
            (rise > 3) & (rise < np.inf), np.fmax(log_error, log_scale + at_ends + rise), log_error
        )
        rough = (log_error > log_allowed) & (error > noise * mean) & (length > 64 * EPS * abs(t[0]))

        # The error for a wave of phase p over the panel is about (e p / 8 order)**(2 order).
        phase = demand.frequency * abs(places[-1] - places[0])
        allowed = (
            self.order * 2.9 * np.exp(np.minimum(log_allowed - log_mass, 0) / (2 * self.order))
        )
        fast = (phase * (1 + np.minimum(length, 6) / 3) > allowed) & (log_mass > log_allowed)
        if is_last:
            log_error, good = np.where(fast, log_mass, log_error), np.ones(owner.size, bool)
        else:
            good = ~(rough | fast)
        weights = values * node_weights
        mesh = Mesh(
            owner, log_scale, places, weights, log_error, log_error > log_allowed, start, end
        )
        self.kept.append(mesh if good.all() else pick(mesh, np.flatnonzero(good)))

        following = []
        for side, outermost in ((-1, panels.at_start), (1, panels.at_end)):
            edge, limit = (end, self.high) if side > 0 else (start, self.low)
            if (tails := np.flatnonzero(good & outermost & (edge != limit[owner]))).size:
                inward = [0, self.order // 4, self.order // 2]
                lines = np.ix_([-1 - each for each in inward] if side > 0 else inward, tails)
                ends = np.log(size[lines]) + (log_scale - np.log(length))[tails]
                sign = np.sign(values[lines][0])
                here = pick((panels, log_floor), tails)
                following.append(self._beyond(*here, side, t[lines], ends, sign, is_last))
        if (cut := np.flatnonzero(~good)).size:
            counts = np.where(rough, 1, np.ceil(1.25 * phase / allowed))[cut]
            following.append(self._cut(pick(panels, cut), np.minimum(counts, 1 << 14)))
        return following

    def _log_floor(self, owner: Array, demand: Demand, size: Array) -> Array:
        if demand.floor is None:
            return self.heaviest[owner]
        floor = np.fmax(demand.floor, demand.floor_at_zero / np.expm1(demand.frequency * size))
        # A flat stretch is one atom, so only its whole mass counts.
        return np.fmax(
            np.log(floor), np.where(self.slope[owner] == 0, self.heaviest[owner], -np.inf)
        )

    def _beyond(
        self,
        panels: _Panels,
        log_floor: Array,
        side: int,
        t: Array,
        logs: Array,
        sign: Array,
        is_last: bool,
    ) -> _Panels:
        """Lumps the tails past the panels, or else returns a longer panel for each."""
        owner, length = panels.owner, panels.end - panels.start
        shape, demand = pick((self.shape._replace(arguments=()), self.demand), owner % self.rows)
        edge = panels.end if side > 0 else panels.start
        limit, reach = (
            each[owner] for each in ((self.low, self.first), (self.high, self.last))[side > 0]
        )
        rate, before = (logs[1:] - logs[:-1]) / abs(t[1:] - t[:-1])
        log_lump = (
            logs[0] - rate * abs(edge - t[0]) + np.log(-np.expm1(-rate * abs(limit - edge)) / rate)
        )
        log_lump = np.where(logs[0] == -np.inf, -np.inf, np.where(rate > 0, log_lump, np.inf))
        doubt = 2 * abs(before / rate - 1) * (1 + 4 / (rate * length))
        near, furthest, middle = (
            shape.distances(each)[0] for each in (edge, limit, shape.edges[len(shape.edges) // 2])
        )
        slope = self.slope[owner]
        if (
            demand.floor is not None or demand.tilt is not None
        ):  # Then the lump's place matters too.
            typical = np.minimum(middle, shape.length - middle)
            moved = abs(furthest - near) * (demand.frequency * abs(slope) + 1 / typical)
            doubt = doubt + np.where(slope == 0, 0.0, moved)
        log_error = log_lump + np.log(np.fmin(doubt, 1))
        if demand.tilt is not None:  # A tail that dies away may be lifted again before its end.
            lift = demand.tilt * slope * (furthest - near)
            log_error = log_error + np.where((lift > 0) & (lift < np.inf), lift, 0.0)
        unsettled = ~(log_error <= np.log(demand.tolerance) + log_floor)
        done = ~unsettled | (edge == reach) | is_last
        if (lumps := np.flatnonzero(done & (log_lump > -np.inf))).size:
            weights = np.zeros((self.order, lumps.size))
            weights[0] = np.where(log_lump < np.inf, sign, 0.0)[lumps]
            place = (self.offset[owner] + slope * near)[lumps] + 0 * weights
            scale, error = np.minimum(log_lump, logs[0] + 700)[lumps], log_error[lumps]
            self.kept.append(
                Mesh(
                    owner[lumps], scale, place, weights, error, unsettled[lumps], *[edge[lumps]] * 2
                )
            )
        further = edge + side * np.minimum(np.minimum(2 * length, _LONGEST), abs(reach - edge))
        further = np.where(abs(further - reach) < 0.1 * length, reach, further)
        ends = (edge, further) if side > 0 else (further, edge)
        flags = np.full(owner.size, side < 0), np.full(owner.size, side > 0)
        return pick(_Panels(owner, *ends, *flags), ~done)

    def _cut(self, panels: _Panels, counts: Array) -> _Panels:
        """Each panel in `counts` parts of equal distance, or else in two halves of t."""
        halved, counts = counts < 2, np.maximum(counts, 2).astype(int)
        parent = np.repeat(np.arange(counts.size), counts)
        index = np.arange(parent.size) - (np.cumsum(counts) - counts)[parent]
        owner, start, end, at_start, at_end = pick(panels, parent)
        cuts = (start + end) / 2
        if not halved.all():
            shape = self.shape._replace(length=pick(self.shape.length, owner % self.rows))
            near, far = shape.distances(start)[0], shape.distances(end)[0]
            even = shape.log_odds(near + (far - near) * index / counts[parent])
            cuts = np.where(halved[parent], cuts, np.clip(even, start, end))
        is_first, is_last = index == 0, index == counts[parent] - 1
        start = np.where(is_first, start, cuts)
        end = np.where(is_last, end, np.roll(start, -1))
        return _Panels(owner, start, end, at_start & is_first, at_end & is_last)
