"""The mean of a function of a factor, for many problems at once.

A factor is its own quantile at a standard normal score t, so the mean is an integral over t.
Panels take Chebyshev nodes, ends included, so that no step in the function can hide between two
panels. They are halved until their series' last terms are negligible, and added outwards until what
lies beyond is. A factor that has only atoms is summed over them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr

from spa_gen.runtime.factors.levels import DEEPEST_ATOM, atoms_of, values_at
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.numerics.arrays import EPS, LOG_2PI, Array, concatenated, pick, put, row_chunks
from spa_gen.runtime.parts.base import Part

_NODES: Array = chebyshev.chebpts2(33)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_WEIGHTS: Array = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_LAST_TERMS = _TO_SERIES[-4:] / _WEIGHTS
_REACHES = np.array([7.0, 12.0, 19.0, 27.0, 37.5])
"""Past the last score, a probability underflows."""
FIRST_EDGES = np.array([-_REACHES[0], 0.1372, _REACHES[0]])
"""The middle one is off the median, which may put a moving atom on a round number."""
_MOST_ROUNDS, _MOST_PANELS, _NARROWEST = 60, 6000, 1e-13
"""Work limits. The second is for each problem."""
_PANELS_AT_ONCE = 2048
_SPAN = 15.0
"""The range of scores over which the nodes' errors are spread."""


class Given(NamedTuple):
    """Values of the factor, and their `places`: their scores, or for atoms the values again."""

    values: Array
    places: Array


class Problems(NamedTuple):
    """`function(owners, at, floors)` need have no error below exp(floors).

    A problem's owner is its index, which is also its row of the factor. The function is about
    `unit` in size, and if it `is_bounded` never more. An error of exp(`floor`) will always do.
    """

    factor: Part
    function: Callable[[Array, Given, Array], Estimate]
    unit: Array
    is_bounded: bool
    rtol: float
    floor: Array
    most_panels: int = _MOST_PANELS
    hope: Array = 1e-4
    """The first guess at each mean, over the unit. It sets how well the first nodes are found."""


class Panels(NamedTuple):
    """Ranges of the score. For a factor's atoms, `low` is the value and `high` the log mass."""

    owner: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, edges: Array, count: int) -> Panels:
        owners = np.repeat(np.arange(count), edges.size - 1)
        return cls(owners, np.tile(edges[:-1], count), np.tile(edges[1:], count))

    def halved(self) -> Panels:
        middle = (self.low + self.high) / 2
        return concatenated([self._replace(high=middle), self._replace(low=middle)])


class Nodes(NamedTuple):
    """A node on each line and a panel in each column."""

    values: Array
    places: Array
    log_weights: Array
    log_densities: Array
    doubts: Array
    last_terms: Array
    """What gives the last terms of a panel's series from its weighted values."""

    @classmethod
    def of(cls, factor: Part, panels: Panels) -> Nodes:
        if atoms_of(factor):
            values, logs = panels.low[None], panels.high[None]
            doubts = np.zeros(values.shape, bool)
            return cls(values, values, logs, logs / 2, doubts, np.zeros((1, 1)))
        half = (panels.high - panels.low) / 2
        scores = np.where(
            _NODES[:, None] == 1, panels.high, panels.low + half * (1 + _NODES[:, None])
        )
        found = values_at(factor, np.tile(panels.owner, _NODES.size), scores.ravel())
        values, doubts = (each.reshape(scores.shape) for each in found)
        logs = -(scores**2 + LOG_2PI) / 2
        log_weights = logs + np.log(half * _WEIGHTS[:, None])
        return cls(values, scores, log_weights, logs, doubts, _LAST_TERMS)


class _Sums(NamedTuple):
    """For each panel, over exp(scale)."""

    scale: Array
    value: Array
    noise: Array
    """The error that comes from the function's own."""
    misfit: Array
    hope: Array
    """The log of the size that the whole was taken to have."""
    beyond: Array
    """On two lines, the log of what may lie past each end."""


def average(problems: Problems, start: Array | Panels = FIRST_EDGES) -> tuple[Estimate, Panels]:
    """The means, and the panels that gave them. `start` has the first panels, or their edges."""
    count, log_unit = problems.unit.size, np.log(problems.unit)
    panels, hope = first_panels(problems.factor, count, start), log_unit + np.log(problems.hope)
    # At first the error is shared between the panels, so a narrow one's nodes may be rougher.
    spans = np.bincount(panels.owner)[panels.owner] * np.maximum(panels.high - panels.low, 0.5)
    sums = _sums(
        problems, panels, hope, _SPAN if atoms_of(problems.factor) else spans.clip(0, _SPAN)
    )
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        scale = _most(panels.owner, sums.scale, count)
        beyond = _beyond(problems, panels, sums)
        scale = np.maximum(
            np.maximum(scale, _most(panels.owner, beyond.max(axis=0), count)), -1e300
        )
        scale = np.where(scale == np.inf, _most(panels.owner, sums.scale, count), scale)
        share, outer = (np.exp(logs - scale[panels.owner]) for logs in (sums.scale, beyond))
        noise, misfit = sums.noise * share, sums.misfit * share
        value, error = (
            np.bincount(panels.owner, each, count)
            for each in (sums.value * share, noise + misfit + outer.sum(axis=0))
        )
        allowed = np.maximum(problems.rtol * abs(value), np.exp(problems.floor - scale))
        number = np.bincount(panels.owner, minlength=count)
        is_open = (~(error <= allowed) & (number < problems.most_panels))[panels.owner]
        room = (allowed / np.minimum(number + 2, 40 + number / 2))[panels.owner]
        room = np.maximum(
            room, (error / (50 * number))[panels.owner] * (error < np.inf)[panels.owner]
        )
        # What is lost in its error says only that the hope must fall.
        lower = np.where(error < abs(value) / 2, scale + np.log(abs(value)), 2 * hope - log_unit)
        is_noisy = is_open & (noise > room)
        hope = np.where(np.bincount(panels.owner, is_noisy, count), np.minimum(hope, lower), hope)
        hope = np.maximum(hope, log_unit - 800)
        halves = (
            is_open & (misfit > room) & (misfit > noise) & (panels.high - panels.low > _NARROWEST)
        )
        again = is_noisy & ~halves & (sums.hope > hope[panels.owner] + 0.5)
        further = _further(problems, panels, is_open & (outer > room))
        fresh = concatenated([pick(panels, halves).halved(), pick(panels, again), *further])
        if not (fresh.owner.size and rounds_left):
            break
        kept, more = ~(halves | again), _sums(problems, fresh, hope)
        panels = concatenated([pick(panels, kept), fresh])
        sums = _Sums(
            *(np.concatenate([a[..., kept], b], -1) for a, b in zip(sums, more, strict=True))
        )
    is_nil = (value == 0) & (error == 0)
    return Estimate(np.where(is_nil, -np.inf, scale), value, error, 0 * error.clip(0, 0)), panels


def first_panels(factor: Part, count: int, start: Array | Panels) -> Panels:
    if not (lists := atoms_of(factor)):
        return start if isinstance(start, Panels) else Panels.between(start, count)
    lists = lists if factor.rows else lists * count
    owners = np.repeat(np.arange(count), [places.size for places, _ in lists])
    return Panels(owners, *concatenated(lists))


def _most(owners: Array, values: Array, count: int) -> Array:
    most = np.full(count, -np.inf)
    np.maximum.at(most, owners, values)
    return most


def _beyond(problems: Problems, panels: Panels, sums: _Sums) -> Array:
    """For each problem's outermost panels, the log of what lies past them."""
    count, log_unit = problems.unit.size, np.log(problems.unit)[panels.owner]
    if atoms_of(problems.factor):  # Atoms were left out only if some come close to the depth.
        return np.where(panels.high < 30 - DEEPEST_ATOM, sums.scale, -np.inf) + np.zeros((2, 1))
    ends = np.array([-panels.low, panels.high])
    is_outermost = [end == _most(panels.owner, end, count)[panels.owner] for end in ends]
    # Past the last score nothing more can be known, so the trend decides alone.
    by_size = np.where(ends < _REACHES[-1], log_unit + log_ndtr(-ends), -np.inf)
    trusts_trend = (ends >= _REACHES[-1]) | (not problems.is_bounded)
    logs = np.maximum(by_size, np.where(trusts_trend, sums.beyond, -np.inf))
    if problems.is_bounded:
        logs = np.minimum(logs, log_unit + log_ndtr(-ends))
    return np.where(is_outermost, logs, -np.inf)


def _further(problems: Problems, panels: Panels, wanted: Array) -> list[Panels]:
    """The next panels outwards, at the ends where they are wanted."""
    found = []
    for side, ends, chosen in zip((-1, 1), (-panels.low, panels.high), wanted, strict=True):
        chosen = chosen & (ends < _REACHES[-1]) & (not atoms_of(problems.factor))
        near, far = (
            side * ends[chosen],
            side * _REACHES[_REACHES.searchsorted(ends[chosen], "right")],
        )
        found.append(Panels(panels.owner[chosen], np.minimum(near, far), np.maximum(near, far)))
    return found


def _sums(problems: Problems, panels: Panels, hope: Array, spans: Array = _SPAN) -> _Sums:
    chunks = row_chunks(panels.owner.size, 1, _PANELS_AT_ONCE)
    found = [
        _sums_at_once(problems, pick(panels, chunk), hope, pick(spans, chunk)) for chunk in chunks
    ]
    return _Sums(*(np.concatenate(field, axis=-1) for field in zip(*found, strict=True)))


def _sums_at_once(problems: Problems, panels: Panels, hope: Array, spans: Array) -> _Sums:
    nodes, hope = Nodes.of(problems.factor, panels), hope[panels.owner]
    log_unit = np.log(problems.unit)[panels.owner]
    allowed = np.maximum(hope + np.log(problems.rtol), pick(problems.floor, panels.owner))
    floors = allowed - np.log(2 * spans) - nodes.log_densities
    found = Estimate(log_unit, 0.0, 1.0).like(floors)
    if (wanted := (floors < log_unit) | (not problems.is_bounded)).any():
        owners = np.broadcast_to(panels.owner, floors.shape)[wanted]
        at = Given(nodes.values[wanted], nodes.places[wanted])
        put(found, wanted, problems.function(owners, at, floors[wanted]))
    error = found.error + found.slack + abs(found.value) * (nodes.doubts + 4 * EPS)
    # Far out, arguments may overflow. Such a value is unknown, but its weight is next to nothing.
    log_most = log_unit + (0.0 if problems.is_bounded else 30.0)
    is_lost = ~np.isfinite(found.value + error) | np.isnan(found.scale) | (found.scale == np.inf)
    is_lost |= problems.is_bounded & (found.scale + np.log(error) > log_most)
    found = found._replace(error=error).unless(is_lost, Estimate(log_most, 0.0, 1.0))
    sizes = found.scale + np.log(abs(found.value) + found.error)
    scale = np.fmax((sizes + nodes.log_weights).max(axis=0), -1e300)
    value, error = (
        np.sign(each) * np.exp(found.scale + np.log(abs(each)) + nodes.log_weights - scale)
        for each in (found.value, found.error)
    )
    misfit = abs(nodes.last_terms @ value).sum(axis=0)
    beyond = _trends(found.scale + np.log(abs(found.value)) + nodes.log_densities, panels)
    return _Sums(scale, value.sum(axis=0), error.sum(axis=0), misfit, hope, beyond)


def _trends(logs: Array, panels: Panels) -> Array:
    """The log of the integral past each end, were it to go on falling as it does there."""
    if len(logs) == 1:
        return np.full((2, logs.shape[1]), -np.inf)
    ends, inner = logs[[0, -1]], logs[[5, -6]]
    rate = (inner - ends) / ((panels.high - panels.low) * (1 + _NODES[5]) / 2)
    return np.where(ends == -np.inf, -np.inf, ends - np.log(np.clip(rate / 3, 1e-6, 1e3)))
