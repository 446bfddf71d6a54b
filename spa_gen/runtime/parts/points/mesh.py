"""Gauss rules for stretches of one density, for every row at once.

The work is in t, the log odds of the distance along a density's support: see `law.Shape`. `places`
are the amounts that values of t stand for.

A few probes out from the bump show where each tail becomes negligible, or so nearly a straight line
in logs that it can go in as one lump. Panels cover what lies between. All rows' panels sit in one
list, and each round evaluates them together. A panel is halved until its high Legendre coefficients
are small, and is cut until it resolves the fastest wave that will be integrated. In a pool, tiles
take the place of most of those cuts: see `tiler.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.points.law import Shape, Stretch

_LOOSE = 3e-6
"""From this tolerance up, a panel has 8 nodes and not 16."""
_PROBES = np.array([0, 3, 5, 6, 7, 9, 12, 17, 26, 45, 90, 200, np.inf])[:, None]
_CUTS = {
    (8, -1): np.array([3, 6, 9, 12, 26, 60]),
    (8, 1): np.array([3, 6, 9, 12, 26, 60]),
    (16, -1): np.array([9, 26, 60]),
    (16, 1): np.array([5.5, 12, 26, 60]),
}
"""First cuts in widths from the bump, by order and side. Lower tails tend to be straighter."""
_ENDS = np.array([[1e-5], [1 - 1e-5]])
"""Just inside a panel, as its edges may be on kinks."""

_SHORT = 5.5
"""Widths. A tail that ends so soon takes one panel, which costs less than probes."""
_LONGEST = 100.0
"""A panel's length in t. Its values then stay within the range of floats."""
BATCH = 8192
"""Panels that are evaluated at once. With fewer, threads would spend their time taking turns."""
_MOST_PANELS, _PANELS_EACH = 1 << 18, 200
"""A work limit, and what each stretch adds to it. What is unsettled by then counts as error."""


class Multiplier(NamedTuple):
    """What a density is integrated against.

    `function(y, *arguments)` gives its log modulus, and its sign if that can be negative.
    """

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
    small_claim_floor: Array = None
    per_size: Array = 0.0
    """Small claims change little: their floor is the first over expm1(the second * y)."""
    multiplier: Multiplier | None = None
    """If given, the weights include it."""
    places_matter: bool = False
    """Whether the points will be used for more than their total weight."""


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


class Panels(NamedTuple):
    owner: Array
    start: Array
    end: Array


@cache
def gauss_rule(order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on (0, 1), and what gives the Legendre coefficients that are watched."""
    nodes, weights = legendre.leggauss(order)
    degrees = np.array([0, order // 2 - 2, order // 2 - 1, order - 2, order - 1])
    watched = (
        legendre.legvander(nodes, order - 1)[:, degrees].T * weights * (degrees[:, None] + 0.5)
    )
    return (1 + nodes[:, None]) / 2, weights[:, None] / 2, watched


@cache
def _to_ends(order: int) -> Array:
    """Extrapolates from the nodes."""
    basis = [
        legendre.legvander(2 * each[:, 0] - 1, order - 1) for each in (gauss_rule(order)[0], _ENDS)
    ]
    return np.linalg.solve(basis[0].T, basis[1].T).T


def mesh_of(stretches: Sequence[Stretch], rows: int, demand: Demand) -> Mesh:
    """For stretches that share a shape."""
    return Mesher(stretches, rows, demand).finished()


class Mesher:
    """Its arrays have an entry for each stretch and row, which is called an owner."""

    def __init__(self, stretches: Sequence[Stretch], rows: int, demand: Demand) -> None:
        shape, table = stretches[0].shape, np.empty((7, len(stretches), rows))
        for index, stretch in enumerate(stretches):
            for line, field in zip(table, (*stretch[1:], *shape.usable), strict=True):
                line[index] = field
        start, end, self.offset, self.slope, weight, first, last = table.reshape(7, -1)
        if (is_wide := abs(self.slope) > 1e4).any():  # The places too must fit in floats.
            is_wide &= end == np.inf
            last = np.where(is_wide, np.minimum(last, 700 - np.log(abs(self.slope))), last)
        demand = demand._replace(tolerance=np.maximum(demand.tolerance, shape.noise / 100))
        self.order = 8 if np.min(demand.tolerance) >= _LOOSE else 16
        self.rows, self.edges = rows, shape.edges
        inputs = shape._replace(edges=()), demand
        own: tuple[Shape, Demand] = pick(inputs, 0) if rows == 1 else inputs
        self.shape, self.demand = own
        low, high = shape.log_odds(table[:2]).reshape(2, -1)
        # For each side: where the stretch ends, and how far towards that the formula can be used.
        self.ends = np.array([low, high])
        self.reaches = np.array(
            [
                np.maximum(low, np.minimum(first, high - 3)),
                np.minimum(high, np.maximum(last, low + 3)),
            ]
        )
        self.log_weight, self.heaviest = np.log(weight), np.full(weight.size, -np.inf)
        self.present = np.flatnonzero((start < end) & (weight > 0))
        self.kept: list[Mesh] = []

    def _inputs_of(self, owner: Array) -> tuple[Shape, Demand]:
        inputs = self.shape, self.demand
        return inputs if self.rows == 1 else pick(inputs, owner % self.rows)

    def finished(self) -> Mesh:
        waiting, left = self._first_panels(), _MOST_PANELS + _PANELS_EACH * self.present.size
        while True:
            batch, waiting = pick(waiting, slice(BATCH)), pick(waiting, slice(BATCH, None))
            left -= batch.owner.size
            spend(700 + 1.5 * batch.owner.size)
            if following := self._round(batch, is_last=left < waiting.owner.size):
                waiting = Panels(*map(np.concatenate, zip(waiting, following, strict=True)))
            if not waiting.owner.size:
                return Mesh(
                    *(np.concatenate(field, axis=-1) for field in zip(*self.kept, strict=True))
                )

    def _logs(
        self, owner: Array, t: Array, shape: Shape, multiplier: Multiplier | None
    ) -> tuple[Array, ...]:
        """The places, the log of the integrand in t over share**2, the share, and the sign.

        The share is 1 - distance / length, and the distance's slope in t is exp(t) share**2.
        """
        near, share = shape.distances(t)
        places = self.offset[owner] + self.slope[owner] * near
        logs, signs = shape.log_density(near, shape.length * share, *shape.arguments) + t, None
        if multiplier:
            log_multiplier, signs = multiplier.function(places, *multiplier.arguments)
            logs += log_multiplier
        return places, np.fmax(logs, -np.inf, out=logs), share, signs

    def _log_floor(self, owner: Array, demand: Demand, places: Array) -> Array:
        if demand.floor is None:
            return self.heaviest[owner]
        floor = demand.floor
        if self.demand.small_claim_floor is not None:
            floor = np.fmax(floor, demand.small_claim_floor / np.expm1(demand.per_size * places))
        # A flat stretch is one atom, so only its whole mass counts.
        return np.fmax(
            np.log(floor), np.where(self.slope[owner] == 0, self.heaviest[owner], -np.inf)
        )

    def _first_panels(self) -> Panels:
        """The shape's own panels that lie in the stretch, and ever longer ones outside them."""
        owner = self.present
        edges = np.empty((len(self.edges), owner.size))
        for line, edge in zip(edges, pick(self.edges, owner % self.rows), strict=True):
            line[:] = edge
        # Where the formula gives out before the stretch ends, the probes need room to see a slope.
        width, (first, last) = (
            self._inputs_of(owner)[0].width + np.zeros(owner.size),
            self.reaches[:, owner],
        )
        room = np.minimum(7 * width, (last - first) / 2) * (self.reaches != self.ends)[:, owner]
        edges = np.minimum(np.maximum(edges, first + room[0]), last - room[1])
        anchors = edges[[0, -1]]
        sides = np.repeat([0, 1], owner.size)
        tails = self._tails(np.tile(owner, 2), sides, anchors.ravel(), np.tile(width, 2)).reshape(
            2, -1
        )
        outer = []
        for sign, anchor, end in zip((-1, 1), anchors, tails, strict=True):
            cuts = _CUTS[self.order, sign][:, None] * width
            cuts = np.concatenate(
                [
                    cuts,
                    cuts[-1]
                    + _LONGEST
                    * np.arange(1, abs(end - anchor).max(initial=0) / _LONGEST + 1)[:, None],
                ]
            )
            outer.append(
                np.where(1.3 * cuts < abs(end - anchor), anchor + sign * cuts, end)[::sign]
            )
        edges = np.concatenate([tails[:1], outer[0], edges, outer[1], tails[1:]])
        index, column = np.nonzero(edges[1:] > edges[:-1])
        panels = Panels(owner[column], edges[index, column], edges[index + 1, column])
        panels = self._left_to_cut(panels, tails)
        if np.any(self.demand.frequency):
            shape, demand = self._inputs_of(panels.owner)
            near, far = shape.distances(np.array(panels[1:]))[0]
            phase = demand.frequency * abs(self.slope[panels.owner]) * (far - near)
            pieces = self._pieces_for_wave(
                phase, panels.end - panels.start, np.log(demand.tolerance)
            )
            # Among many rows, most panels that seem to need cutting turn out to be negligible.
            if pieces.any() and self.demand.small_claim_floor is None:
                return self._cut(panels, pieces, halved=np.zeros(pieces.size, bool))
        return panels

    def _left_to_cut(self, panels: Panels, tails: Array) -> Panels:
        """All of them, unless something else covers part of the range between the tails."""
        return panels

    def _tails(self, owner: Array, side: Array, anchor: Array, width: Array) -> Array:
        """Lumps each tail from as near its anchor as will do, and returns where that is."""
        edge = self.ends[side, owner]
        is_short = abs(edge - anchor) <= _SHORT * width
        rows = np.flatnonzero(~(is_short & (edge == self.reaches[side, owner])) & (anchor != edge))
        # With many rows it pays to try the first few probes alone.
        for count in (6, len(_PROBES))[rows.size < 512 or self.demand.multiplier is not None :]:
            if rows.size:
                edge[rows] = self._probe(
                    owner[rows], side[rows], anchor[rows], _PROBES[:count] * width[rows]
                )
                rows = rows[np.isnan(edge[rows])]
        return edge

    def _probe(self, owner: Array, side: Array, anchor: Array, offsets: Array) -> Array:
        """As `_tails`, but NaN where the offsets do not go far enough.

        Where the integrand f falls in logs at the rate r, the mass over the length L that is left
        is f (1 - exp(-r L)) / r. `doubt` is the relative error of such a lump: from the change in
        r, and from putting it all at one place. The first lump that is good enough is kept.
        """
        (shape, demand), end, reach = (
            self._inputs_of(owner),
            self.ends[side, owner],
            self.reaches[side, owner],
        )
        # The last lump's slope is best taken from probes close together.
        room = abs(reach - anchor)
        before_last = np.arange(len(_PROBES) - 1, -1, -1)[: len(offsets), None] * (reach != end)
        offsets = np.minimum(offsets, room - before_last * np.minimum(room / len(_PROBES), 0.7))
        t = np.where(offsets < room, anchor + (2 * side - 1) * offsets, reach)
        places, logs, share, signs = self._logs(owner, t, shape, demand.multiplier)
        logs += self.log_weight[owner] + (2 * np.log(share) if np.ndim(share) else 0.0)
        np.fmax.at(self.heaviest, owner, logs.max(axis=0) + np.log(offsets[1]) - 5)
        lengths = abs(t[1:] - t[:-1])
        rates = (logs[:-1] - logs[1:]) / lengths
        t, places, logs = t[1:], places[1:], logs[1:]
        log_lumps = logs + np.log(-np.expm1(-rates * abs(end - t)) / rates)
        # So far below the rest, a log's roundings swamp its slope.
        is_nothing = (logs == -np.inf) | (logs < self.heaviest[owner] - 1e9)
        log_lumps = np.where(
            is_nothing | (t == end), -np.inf, np.where(rates > 0, log_lumps, np.inf)
        )
        doubt = np.ones(t.shape)
        bend = abs(rates[1:] - rates[:-1]) - 64 * EPS * (abs(logs[1:]) + abs(t[1:])) / lengths[1:]
        doubt[1:] = 2 * np.maximum(bend, 0) / rates[1:] * (1 + 4 / (rates * lengths)[1:])
        if demand.places_matter:
            (start, furthest), near = (
                shape.distances(np.array([anchor, end]))[0],
                shape.distances(t)[0],
            )
            scale = np.maximum(np.minimum(start, shape.length - start), 1e-200)
            per_distance = demand.frequency * abs(self.slope[owner]) + 1 / scale
            if demand.small_claim_floor is not None and np.any(demand.frequency):
                # Small claims count by their size, so a move counts by its share of that size.
                per_distance = per_distance + abs(self.slope[owner]) / (abs(places) + 1e-300)
            doubt += np.where(self.slope[owner] == 0, 0.0, abs(furthest - near) * per_distance)
        log_errors = log_lumps + np.log(np.fmin(doubt, 1))
        size = np.where(side == 1, np.inf, np.maximum(abs(places), abs(self.offset[owner])))
        settled = log_errors <= np.log(demand.tolerance) + self._log_floor(owner, demand, size)
        # A multiplier's zero, or a tilt, can make a tail dip and rise again.
        falls = np.logical_and.accumulate((is_nothing | ~(rates < 0))[::-1], axis=0)[::-1]
        usable = settled & falls | (t == reach)
        line, found = usable.argmax(axis=0), usable.any(axis=0)
        chosen = line, np.arange(owner.size)
        if (lumps := np.flatnonzero(found & (log_lumps[chosen] > -np.inf))).size:
            at = line[lumps], lumps
            weights = np.zeros((self.order, lumps.size))
            weights[0] = (log_lumps[at] < np.inf) * (1.0 if signs is None else signs[1:][at])
            scale = np.minimum(log_lumps[at], logs[at] + 700)
            self.kept.append(
                Mesh(
                    owner[lumps],
                    scale,
                    places[at] + 0 * weights,
                    weights,
                    log_errors[at],
                    ~settled[at],
                    t[at],
                    t[at],
                )
            )
        return np.where(found, t[chosen], np.nan)

    def _round(self, panels: Panels, is_last: bool) -> Panels | None:
        """Keeps the panels that are good enough, and returns those to try next."""
        owner, start, end = panels
        (shape, demand), (nodes, node_weights, watched) = (
            self._inputs_of(owner),
            gauss_rule(self.order),
        )
        length = end - start
        places, logs, share, signs = self._logs(
            owner, start + length * nodes, shape, demand.multiplier
        )
        top = np.minimum(np.maximum(logs.max(axis=0), -1e300), 1e300)
        sizes = np.exp(logs - top)
        if np.ndim(share):
            sizes *= (share / share[0]) ** 2
            top += 2 * np.log(share[0])
        values = sizes if signs is None else sizes * signs
        coefficients = abs(np.einsum("kn,np->kp", watched, values))
        mean = coefficients[0] if signs is None else (sizes * node_weights).sum(axis=0)
        log_scale = top + self.log_weight[owner] + np.log(length)
        log_mass = log_scale + np.log(mean)
        np.fmax.at(self.heaviest, owner, log_mass)
        log_floor = self._log_floor(owner, demand, np.maximum(abs(places[0]), abs(places[-1])))
        log_allowed = np.log(demand.tolerance) + np.maximum(log_mass, log_floor)

        # `middle` and `high` are two Legendre coefficients each, of half the last degree and of it.
        # Gauss's rule is exact to twice the last degree, so an analytic density's decay goes on.
        middle, high = coefficients[1] + coefficients[2], coefficients[3] + coefficients[4]
        error = high * np.fmin((3 * high / middle) ** 2, 1) if shape.is_analytic else high
        if not shape.is_analytic:
            error = error + self._missed_at_ends(panels, shape, demand, top, values)
        # A steep rise towards an end can hide between that end and the nearest node.
        rise = np.fmax(logs[0] - logs[1], logs[-1] - logs[-2]) / 4
        if (spiked := np.flatnonzero(high > mean)).size:  # So can a peak beside the highest node.
            lines = np.clip(logs[:, spiked].argmax(axis=0) + [[-1], [0], [1]], 0, self.order - 1)
            rise[spiked] = np.fmax(rise[spiked], np.ptp(logs[lines, spiked], axis=0) / 4)
        is_steep = (rise > 3) & (rise < np.inf)
        log_error = log_scale + np.where(is_steep, rise, np.log(error))
        rough = log_error > log_allowed
        if rough.any():
            noise = self._roundings(panels, places, top)
            rough &= (is_steep | (error > noise * mean)) & (length > 64 * EPS * abs(start))
        phase = demand.frequency * abs(places[-1] - places[0])
        pieces = (
            self._pieces_for_wave(phase, length, log_allowed - log_mass)
            if phase.any()
            else 0 * owner
        )
        if is_last:
            log_error, rough, pieces = (
                np.where(pieces > 0, log_mass, log_error),
                rough & False,
                0 * pieces,
            )
        unsettled = log_error > log_allowed
        if shape.errors:
            errors = shape.errors(shape.distances(start + length * nodes)[0], *shape.arguments)
            own = log_scale + np.log((errors * sizes * node_weights).sum(axis=0))
            unsettled |= own > np.maximum(log_allowed, log_mass + np.log(shape.noise))
            # So costly a density gets no margin: Gauss's rule does far better than its last terms.
            log_error = np.logaddexp(log_error - 2, own)
        weights = values * node_weights
        mesh = Mesh(owner, log_scale, places, weights, log_error, unsettled, start, end)
        again = rough | (pieces > 0)
        if not again.any():
            self.kept.append(mesh)
            return None
        self.kept.append(pick(mesh, np.flatnonzero(~again)))
        rows = np.flatnonzero(again)
        # A panel whose mass may be all at one end is halved before it is cut up.
        halved = rough & ((pieces < 2) | (error > 1e-3 * mean)) | (pieces > 3) & (
            middle > 0.1 * mean
        )
        return self._cut(pick(panels, rows), pieces[rows], halved[rows])

    def _roundings(self, panels: Panels, places: Array, top: Array) -> Array:
        """The relative noise in each panel's values. No halving can get its error below that."""
        (owner, start, end), (shape, demand) = panels, self._inputs_of(panels.owner)
        near, far = shape.distances(start)[0], shape.length * shape.distances(end)[1]
        of_logs = 16 * EPS * (abs(top) + abs(start) + 4)
        noise = shape.noise + of_logs + 8 * shape.roundings(near, far)
        if not demand.multiplier:
            return noise
        # A multiplier sees the places, which may have few digits across a panel.
        spans = np.where(self.slope[owner] == 0, np.inf, abs(places[-1] - places[0]) + 1e-300)
        noise = noise + 8 * EPS * abs(self.offset[owner]) / spans
        # Its log may also cancel that of the density, as near the end of a tilt's range.
        at_end = demand.multiplier.function(places[-1], *demand.multiplier.arguments)[0]
        return noise + 16 * EPS * abs(np.nan_to_num(at_end, posinf=0, neginf=0))

    def _missed_at_ends(
        self, panels: Panels, shape: Shape, demand: Demand, top: Array, values: Array
    ) -> Array:
        """A jump or a kink outside the outermost nodes shows only in values at the very ends."""
        owner, start, end = panels
        _, logs, share, signs = self._logs(
            owner, start + (end - start) * _ENDS, shape, demand.multiplier
        )
        found = np.exp(logs - top + 2 * np.log(share)) * (1.0 if signs is None else signs)
        misses = abs(found - _to_ends(self.order) @ values).sum(axis=0)
        return np.fmin(np.fmax(misses, 0), 1e3) * gauss_rule(self.order)[0][0, 0] * 8

    def _pieces_for_wave(self, phase: Array, length: Array, log_tolerance: Array) -> Array:
        """How many pieces of equal distance a panel needs for a wave, or 0 if it will do.

        The error for a phase p across a short panel is about (e p / 8 order)**(2 order). The 2.9
        is 8 / e, and the 1.15 a margin so that the pieces seldom need cutting again.
        """
        turns = phase / (2.9 * self.order) * np.exp(-log_tolerance / (2 * self.order))
        is_fast = (turns * (1 + np.minimum(length, 6) / 3) > 1) & (log_tolerance < 0)
        return np.where(is_fast, np.minimum(np.ceil(1.15 * turns), _MOST_PANELS), 0).astype(int)

    def _cut(self, panels: Panels, pieces: Array, halved: Array) -> Panels:
        """Into halves of t, or else pieces of equal distance, with a long first one cut again."""
        length = self._inputs_of(panels.owner)[0].length
        halved = halved | (pieces == 1) & (
            (panels.end > np.log(length)) | (panels.end - panels.start < 1)
        )
        extra = (pieces > 0) & (panels.end - panels.start >= 1)
        counts = np.where(halved, 2, np.maximum(pieces + extra, 1))
        parent, index = unrolled(counts)
        owner, start, end = pick(panels, parent)
        cuts = (start + end) / 2
        if not halved.all():
            shape = self.shape._replace(length=pick(length, parent))
            near, far = shape.distances(np.array([start, end]))[0]
            even = shape.log_odds(
                near + (far - near) * np.maximum(index - extra[parent], 0.35) / pieces[parent]
            )
            cuts = np.where(halved[parent], cuts, np.minimum(np.maximum(even, start), end))
        start = np.where(index == 0, start, cuts)
        # Each piece but a panel's last ends where the next one starts.
        return Panels(owner, start, np.where(index == counts[parent] - 1, end, np.roll(start, -1)))
