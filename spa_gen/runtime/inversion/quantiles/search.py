"""A quantile from values of the tail alone, for any inverter.

A bracket closes on it: the cdf falls short of the level at one end, and reaches it at the other.
The next point comes from a secant on the log of the tail. Where that stalls, as it does at a jump
or on a flat, the bracket is halved instead, at a known atom if it holds one.

A tail that is too rough to be surely on one side of the level moves neither end. Such points make
up a fog. The bracket then closes on that from both sides, and its width is the error.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put, times, unless_nan
from spa_gen.runtime.parts.books import lattice_step
from spa_gen.runtime.parts.extent import JUST_BEFORE, NOWHERE

_MOST_PROBES, _MOST_IN_FOG = 300, 8
"""Work limits. Crossing the range of floats and halving to the last digit takes under 100."""
_FAR = 0.05
"""A probe's miss, in logs, after which the next one is still far off."""
_BESIDE_ATOM = 0.005
"""Of the step between atoms."""
_FINEST, _FINEST_IF_DEAR = 1e-14, 1e-10
"""Tolerances of a tail: for a closed form, and for any other."""
_ROUNDINGS = 3000
"""Of the level. No tolerance makes a tail better than so many."""
_TINY, _HUGE = 1e-305, float(np.finfo(float).max)


class _Axis(NamedTuple):
    """A scale for x on which a power law at either end is straight."""

    low: Array
    high: Array
    centre: Array
    unit: Array

    def inward(self, x: Array) -> Array:
        near = np.where(self.low > -np.inf, x - self.low, 1.0)
        far = np.where(self.high < np.inf, self.high - x, 1.0)
        v = np.log(near) - np.log(far)
        return (
            np.where(self._is_open, np.arcsinh((x - self.centre) / self.unit), v)
            if self._is_open.any()
            else v
        )

    def outward(self, v: Array) -> Array:
        near, far = (
            1 / (np.exp(side * v) / self._length + 1 / (self.high - self.low)) for side in (-1, 1)
        )
        x = np.where(
            (near < far) & (self.low > -np.inf) | (self.high == np.inf),
            self.low + near,
            self.high - far,
        )
        return np.where(self._is_open, self.centre + self.unit * np.sinh(v), x)

    @property
    def _length(self) -> Array:
        return np.where(self.high - self.low < np.inf, self.high - self.low, 1.0)

    @property
    def _is_open(self) -> Array:
        return np.isinf(self.low) & np.isinf(self.high)


class _Probe(NamedTuple):
    """`miss` is the log tail's distance from the level, and rises with x. `noise` is its error."""

    x: Array
    miss: Array
    noise: Array
    rounding: Array
    """What of that no tolerance could remove."""

    @classmethod
    def untried(cls, x: Array) -> _Probe:
        return cls(x.copy(), np.full(x.size, np.nan), *np.zeros((2, x.size)))

    @property
    def doubt(self) -> Array:
        """Its noise, if that hides which side of the level it is on."""
        return np.where((abs(self.miss) <= 2 * self.noise) & (self.noise < 1), self.noise, 0.0)


class _Search(NamedTuple):
    """The state of the rows that are not yet done."""

    target: Target
    axis: _Axis
    step: Array
    """Of the lattice, in rows that have no density. Else 0."""
    short: _Probe
    enough: _Probe
    latest: _Probe
    slope: Array
    """Of the miss in x, from the last two probes that clearly differed."""
    moves: Array
    """The last two, along the axis."""
    fog: Array
    """Its two ends, its best point, and the count of its probes."""

    def size(self, x: Array) -> Array:
        """A quantile near 0, in a support that spans 0, is judged against the tail's own scale."""
        return np.maximum(abs(x), 1e-3 * self.axis.unit * (self.axis.low + self.step < 0))

    def gap(self, x: Array) -> Array:
        """The distance from an atom at x to a point just before it."""
        size = np.maximum(abs(x), self.axis.unit * (self.axis.low < 0))
        return JUST_BEFORE * np.minimum(size, _HUGE) + _TINY


def by_search(
    inverter: Inverter, rtol: float, target: Target, x: Array, scale: Array, low: Array, high: Array
) -> Answer:
    """From a guess x. The quantiles lie from `low` to `high`, and `scale` is as in `guess`.

    Where the tail is nearly flat, as just past an atom, a second search takes more of its digits.
    """
    found, allowed = _closed(inverter, rtol, target, x, scale, low, high)
    if not (rows := np.flatnonzero(found.met & (found.error > allowed))).size:
        return found
    finest = _FINEST if inverter.part.structure.is_analytic else _FINEST_IF_DEAR
    if (finer := max(rtol * np.min(allowed[rows] / found.error[rows]) / 4, finest)) < rtol:
        own = pick((target, found.value, scale, low, high), rows)
        again = _closed(inverter.take(rows), finer, *own)[0]
        is_better = again.error < found.error[rows]
        put(found, rows[is_better], pick(again, is_better))
    found.poor[rows] = found.error[rows] > allowed[rows]
    return found


def _closed(
    inverter: Inverter, rtol: float, target: Target, x: Array, scale: Array, low: Array, high: Array
) -> tuple[Answer, Array]:
    """Also the errors that are allowed, which take in what roundings of the inputs would move."""
    found, rows, allowed = Answer.unknown(x.size), np.arange(x.size), np.zeros(x.size)
    step = filled(lattice_step(inverter.part), x)
    axis, x = _Axis(low - step, high + step, x, scale), np.where(step > 0, x + step / 2, x)
    short, enough, latest = (_Probe.untried(each) for each in (low - step, high, x))
    moves, fog = np.full((2, x.size), np.inf), np.full((4, x.size), np.nan)
    search = _Search(target, axis, step, short, enough, latest, 1 / scale, moves, fog)
    x = _on_lattice(inverter, search, x)
    for count in range(1, _MOST_PROBES + 1):
        x = _probed(inverter, search, x, rtol, reach=2.0 ** min(count, 8))
        x, is_done = _within_bracket(inverter, search, x, rtol)
        if (done := np.flatnonzero(is_done | (count == _MOST_PROBES))).size:
            own = pick(search, done)
            put(found, rows[done], result := _result(inverter.take(done), own, rtol))
            rounding = np.maximum(own.short.rounding, own.enough.rounding) / own.slope
            allowed[rows[done]] = np.fmax(rtol * own.size(result.value) + 3 * _TINY, rounding)
            if not (going := np.flatnonzero(~is_done)).size:
                break
            inverter, (search, rows, x) = inverter.take(going), pick((search, rows, x), going)
    return found, allowed


def decisive_tail(
    inverter: Inverter, x: Array, target: Target, rtol: float, is_far: Array = False
) -> Estimate:
    """Every digit is costly by a kink, so where there are any, a rough value is tried first.

    A part with no transform tries that on an atom, and may where x `is_far` from the quantile.
    """
    facts, structure = inverter.part.facts, inverter.part.structure
    is_rough = np.full(x.size, structure.is_tabulated)
    if not structure.has_transform:
        is_rough |= facts.atoms.locate(x)[1] | is_far & inverter.starts_afresh
    if not is_rough.any() or facts.density is NOWHERE or facts.atoms is NOWHERE:
        return inverter.tail(x, target.upper, target.goal(rtol))
    tail, rough, own = Estimate.unknown(x.size), np.flatnonzero(is_rough), pick(target, is_rough)
    tail.put(rough, inverter.take(rough).tail(x[rough], own.upper, own.goal(max(rtol, 1e-3))))
    if (rows := np.flatnonzero(~target.decided_by(tail))).size:
        own = pick(target, rows)
        tail.put(rows, inverter.take(rows).tail(x[rows], own.upper, own.goal(rtol)))
    return tail


def _probed(inverter: Inverter, search: _Search, x: Array, rtol: float, reach: float) -> Array:
    """Records the tail at x, and returns the next point. No move is longer than `reach`."""
    target, axis, step, short, enough, latest, slope, moves, fog = search
    # Far along a lattice, roundings can leave a point just short of its atom.
    at = x + step / 4 * (x + 1.5 * step < axis.high)
    tail = decisive_tail(inverter, at, target, rtol, is_far=~(abs(latest.miss) < _FAR))
    reached, miss = target.reached(tail, rtol), target.overshoot(tail)
    error = tail.error + tail.slack  # If it is unknown, the tail is on neither side of the level.
    noise = np.where(error == 0, 0.0, unless_nan(error / abs(tail.value), np.inf))
    noise += target.doubt / target.p
    rounding = 2 * unless_nan(tail.slack / abs(tail.value)) + _ROUNDINGS * target.doubt / target.p
    probe = _Probe(x, np.where(reached, np.maximum(miss, 0), miss), noise, rounding)
    is_sure = target.decided_by(tail) | target.goal(rtol).met(tail) | (noise <= rtol)
    for end, chosen in ((short, is_sure & ~reached), (enough, is_sure & reached)):
        for old, new in zip(end, probe, strict=True):
            np.copyto(old, new, where=chosen)

    v, rise, run = axis.inward(x), probe.miss - latest.miss, x - latest.x
    tells = (abs(rise) > 4 * (noise + latest.noise)) & (rise / run > 0) & np.isfinite(rise)
    slope[:] = np.where(tells, rise / run, slope)
    # Over a short run the axis is as straight as x, which has more digits.
    along, straight = v - axis.inward(latest.x), x - probe.miss / slope
    is_curved = tells & np.isfinite(along) & (abs(along) > 1e-4)
    move = np.where(is_curved, -probe.miss * along / rise, axis.inward(straight) - v)
    is_free = ~is_curved & (abs(move) < reach)
    move = np.clip(np.where(np.isnan(move), np.where(reached, -reach, reach), move), -reach, reach)
    guess = np.where(is_free, straight, axis.outward(v + move))
    # After a halving, an end that was already on the quantile is still the best point.
    for end in (short, enough):
        is_best = tells & (abs(end.miss) < abs(probe.miss) / 100)
        from_end = abs(axis.inward(guess) - axis.inward(end.x))
        is_beside = is_best & (from_end < abs(move) / 100)
        guess = np.where(is_beside, np.clip(guess, short.x, enough.x), guess)
        move = np.where(is_beside, from_end, move)
    stalls = ~(abs(move) < moves[0] / 2) | ~(guess >= short.x) | ~(guess <= enough.x)
    stalls |= ~tells & ~np.isnan(latest.miss)  # The tail is flat.
    if stalls.any():
        stride = np.fmax(8 * moves[1], axis.inward(x + axis.unit / 4) - v)
        # An atom at the very end of the axis is infinitely far along it, so strides start anew.
        stride = np.where(np.isinf(v) | np.isinf(along), 2.0, stride)
        guess = np.where(stalls, _halfway(inverter, search, np.minimum(stride, reach)), guess)
    if not inverter.part.structure.is_analytic:
        guess = _on_any_atom_beside(inverter, search, guess)
    moves[:] = moves[1], abs(axis.inward(guess) - v)
    put(latest, ..., probe)

    if not is_sure.all():
        best = np.where(np.isnan(fog[2]), np.where(np.isfinite(straight), straight, x), fog[2])
        grown = np.fmin(fog[0], x), np.fmax(fog[1], x), best, unless_nan(fog[3]) + 1
        fog[:] = np.where(is_sure, fog, grown)
    fog[:3, (fog[1] < short.x) | (fog[0] > enough.x)] = np.nan
    return np.clip(guess, -_HUGE, _HUGE)


def _on_any_atom_beside(inverter: Inverter, search: _Search, x: Array) -> Array:
    """A tail is far dearer beside an atom's kink than on it, and the quantile is often there."""
    atoms, short, enough = inverter.part.facts.atoms, search.short.x, search.enough.x
    atom = atoms.locate(x + atoms.step / 2)[0]
    is_beside = (abs(atom - x) < _BESIDE_ATOM * atoms.step) & (search.step == 0)
    is_new = (atom > short) & (atom <= enough) & (atom >= atoms.low) & (atom <= atoms.high)
    return np.where(is_beside & is_new, np.fmin(atom, enough - search.gap(enough)), x)


def _halfway(inverter: Inverter, search: _Search, stride: Array) -> Array:
    """The bracket's middle, or a stride towards an end that is far off. An atom is better still."""
    axis, short, enough = search.axis, search.short, search.enough
    first, last = axis.inward(short.x), axis.inward(enough.x)
    v = np.where(
        np.isinf(first), last - stride, np.where(np.isinf(last), first + stride, (first + last) / 2)
    )
    middle = np.where(last - first < 0.1, short.x / 2 + enough.x / 2, axis.outward(unless_nan(v)))
    before, after = inverter.breaks(middle)
    is_new = (before > short.x) | (before == short.x) & np.isnan(short.miss) & (search.step == 0)
    before, after = (
        np.where(is_new, before, -np.inf),
        np.where(after <= enough.x + search.gap(enough.x), after, np.inf),
    )
    nearest = np.where(middle - before < after - middle, before, after)
    just_before = enough.x - search.gap(enough.x)
    return np.where(np.isfinite(nearest), np.fmin(nearest, just_before), middle)


def _within_bracket(
    inverter: Inverter, search: _Search, x: Array, rtol: float
) -> tuple[Array, Array]:
    """The next point, and which rows need none.

    A move of the least useful size lands on the far side of a root that has been found. At a jump
    the bracket is ever steeper, so it closes to the last digits.
    """
    _, _, step, short, enough, latest, slope, _, fog = search
    span, size = enough.x - short.x, search.size(np.minimum(abs(x), abs(latest.x)))
    steep = np.fmax(slope, np.nan_to_num((enough.miss - short.miss) / span, posinf=0))
    least = np.minimum(rtol / 4 * size, 100 * rtol / steep)
    least = np.maximum(least, np.minimum(2 * latest.doubt / steep, 1e3 * rtol * size))
    least = np.maximum(least, 2 * EPS * size + _TINY)
    is_done = (
        (span <= np.maximum(2.5 * least, 1.5 * step)) | (short.x >= _HUGE) | (enough.x <= -_HUGE)
    )
    if (is_close := span <= 2 * search.gap(enough.x)).any():
        is_done |= is_close & (inverter.breaks(enough.x)[0] > short.x)
    is_atom = (x == short.x) & np.isnan(short.miss) | (x == enough.x - search.gap(enough.x))
    x = np.where(is_atom, x, np.clip(x, short.x + least, enough.x - least))
    if (is_foggy := ~np.isnan(fog[0])).any():
        clear = np.fmax(np.maximum(least, step), 3 * np.fmin(latest.noise, 1) / slope)
        clear = np.maximum(clear, fog[1] - fog[0])
        below, above = fog[0] - short.x, enough.x - fog[1]
        x = np.where(is_foggy, np.where(below > above, fog[0] - clear, fog[1] + clear), x)
        is_done |= (np.maximum(below, above) < 2 * clear) | (fog[3] >= _MOST_IN_FOG)
    return _on_lattice(inverter, search, x, np.ceil), is_done


def _on_lattice(inverter: Inverter, search: _Search, x: Array, whole: Any = np.floor) -> Array:
    """In the rows that have one, a point of it that is inside the bracket."""
    origin, step = inverter.part.facts.atoms.origin, search.step
    if not step.any():
        return x
    first = search.short.x + step
    inside = np.clip(x, first, np.maximum(search.enough.x - step, first))
    return np.where(step > 0, origin + step * whole(np.round((inside - origin) / step, 3)), x)


def _result(inverter: Inverter, search: _Search, rtol: float) -> Answer:
    _, _, step, short, enough, _, slope, _, fog = search
    span, is_clear = enough.x - short.x, np.isnan(fog[0])
    share = np.clip(unless_nan(enough.miss / (enough.miss - short.miss)), 0, 1)
    x = np.where(is_clear, enough.x - times(share, span), np.clip(fog[2], short.x, enough.x))
    doubt = np.maximum(short.doubt, enough.doubt)  # Either may have counted as a tie.
    error = np.maximum(x - short.x, enough.x - x) + is_clear * doubt / slope
    # The bracket may have closed on a jump.
    gap = search.gap(enough.x)
    atom = inverter.breaks(enough.x + 8 * gap)[0]
    is_atom = is_clear & (span <= 2 * gap) & (atom >= short.x)
    x = np.where(span < 1.5 * step, enough.x, _on_lattice(inverter, search, x, np.ceil))
    is_exact = is_atom | (span < 1.5 * step) | is_clear & np.isinf(x)
    x, error = np.where(is_atom, atom, x), np.where(is_exact, 0.0, np.fmin(error, np.inf))
    is_closed = is_clear & (span <= 3e3 * rtol * search.size(x) + 2 * gap)
    return Answer(x, error, ~(is_closed | (error <= rtol * search.size(x))))
