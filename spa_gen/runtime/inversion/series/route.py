"""Trying series until each value meets its tolerance, for all rows at once.

A value that is blurred gets more terms. One that is held back by anything else gets a plan for a
lower level. Rows with the same number of terms go together, and one row's series serves all of its
points that are near enough. The work is bounded, and a value keeps its best estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.backends.choice import keep_freed_memory
from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.maker import (
    LISTS_OUTCOMES_FROM,
    Made,
    make,
    resolution_for,
    sketch_of,
)
from spa_gen.runtime.inversion.series.plan import (
    EITHER,
    Plan,
    Sketch,
    capped,
    first_guess,
    plan_for,
)
from spa_gen.runtime.inversion.series.solve import quantile_error, search
from spa_gen.runtime.inversion.series.spectrum import Value
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.parts.base import Part

_NODES_AT_ONCE = 1 << 16
_FIRST_COUNT, _FIRST_COUNT_ALONE = 64, 512
"""Terms in a first try. For one row, more terms cost less than another try."""
_MOST_TERMS, _MOST_TERMS_ALONE, _MOST_TRIES = 1 << 15, 1 << 20, 14
_MOST_WORK, _WORK_FOR_A_ROW = 5e7, 1500
"""Work limits: the points that one series of a book may take, and what each row adds."""
_FIRST_LEVEL = 1e-3


class Verdict(NamedTuple):
    """Values with their errors, and for those that fall short, why."""

    value: Array
    error: Array
    allowed: Array
    blur: Array
    floor: Array
    """The two kinds of error, each over what is allowed."""
    x: Array
    """Where to plan next."""


Judge = Callable[[Made, Array], Verdict]


class Task(NamedTuple):
    """Points with a probability near `level` on a `side`. A NaN point is a quantile's, to be guessed."""

    x: Array
    level: Array
    side: Array
    pole: int
    rtol: float
    judge: Judge
    order: Array
    """Rises with the points."""
    upper: Array = None
    spans_caps: bool = False


def settle(part: Part, task: Task) -> tuple[Array, Array, Array]:
    """The values, their errors, and whether those are allowed. Each row has one point, or one has all."""
    keep_freed_memory()
    size = task.x.size
    x, level, count = task.x.copy(), task.level.copy(), np.zeros(size, int)
    value, error, met = np.full(size, np.nan), np.full(size, np.inf), np.zeros(size, bool)
    tries, waiting = np.zeros(size, int), np.argsort(task.order, kind="stable")
    sketches, spent = _Sketches(part, size), 0
    while waiting.size:
        if part.rows:
            terms = count[waiting].min()
            served = own = waiting[count[waiting] == terms][
                : _NODES_AT_ONCE // max(terms, _FIRST_COUNT)
            ]
        else:
            served, own = (
                waiting,
                waiting[
                    [np.argmax(tries[waiting] + (np.arange(waiting.size) == waiting.size // 2) / 2)]
                ],
            )
        here = part.take(own)
        if np.isnan(x[own]).any():
            x[own] = first_guess(sketches.at(own, level[own]), level[own], task.upper[own])
        sketch, plan = _planned(sketches, own, x[own], level[own], task.rtol, task.side[own])
        if not np.isfinite(plan.period).any():
            waiting = waiting[~np.isin(waiting, own)] if part.rows or met.any() else waiting[:0]
            continue
        count[own] = terms = int(count[own[0]]) or _first_count(part, sketch, plan, task.rtol)
        resolution = resolution_for(plan, terms, task.rtol)
        if task.spans_caps:  # The same points serve, with a longer period and so more terms.
            wider = plan_for(sketch, plan.x, plan.level, task.rtol, spans_caps=True)
            more = rounded_count(terms * wider.period[0] / plan.period[0])
            made = make(
                here,
                sketch,
                wider._replace(period=plan.period * more / terms),
                more,
                resolution,
                task.rtol,
                task.pole,
            )
        else:
            made = make(here, sketch, plan, terms, resolution, task.rtol, task.pole)
        if not part.rows:
            served = served[~(abs(x[served] - plan.x) > plan.period) | (served == own[0])]
        verdict = task.judge(made, served)
        passed = verdict.error <= verdict.allowed
        better = passed | (verdict.error < error[served]) | np.isnan(value[served])
        value[served[better]], error[served[better]] = verdict.value[better], verdict.error[better]
        met[served] = passed

        mine = verdict if part.rows else pick(verdict, served == own[0])
        moves = abs(mine.x - plan.x) > 0.2 * plan.scale
        lowers, blurred = ~(mine.floor < 0.5), mine.blur > 0.5
        growth = (
            np.where(mine.blur > 30, 4, 2)
            if part.rows or part.members
            else np.where(mine.blur > 30, 8, 4)
        )
        # A row whose point moves down gets a shorter period, and so needs no more terms.
        grows = blurred & (mine.error < np.inf) & ~(moves & bool(part.rows)) | ~(moves | lowers)
        count[own] = terms * np.where(grows, growth, 1)
        level[own] = plan.level / np.where(lowers & ~moves, np.fmin(8 * mine.floor, 1e6), 1.0)
        x[own], tries[own] = mine.x, tries[own] + 1 + 2 * (lowers & ~moves & ~blurred)
        spent += terms
        most = _most_terms(part, terms, sum(resolution.work))
        count[own] = np.where(terms < most, np.minimum(count[own], most), count[own])
        ended = (
            (count[own] > most)
            | (tries[own] >= _MOST_TRIES)
            | ~(level[own] > 1e-295)
            | ~np.isfinite(x[own])
        )
        done = met.copy()
        done[own] |= ended
        if not part.rows and ended[0] and not met[own[0]]:  # Its neighbours would fare no better.
            done[
                served[
                    (abs(verdict.x - mine.x) < 0.3 * plan.scale) | (spent > 4 * _MOST_TERMS_ALONE)
                ]
            ] = True
        waiting = waiting[~done[waiting]]
    return value, error, met


class _Sketches:
    """The sketch of all the rows, made afresh for those that need a deeper one."""

    def __init__(self, part: Part, size: int) -> None:
        self.part, self.whole = part, None

    def at(self, rows: Array, level: Array) -> Sketch:
        if not self.part.rows:
            return sketch_of(self.part, 1, level.min())
        if level.min() < 1e-4:
            return sketch_of(self.part.take(rows), rows.size, level.min())
        self.whole = self.whole or sketch_of(self.part, self.part.rows, 1.0)
        return pick(self.whole, rows)


def _planned(
    sketches: _Sketches, rows: Array, x: Array, level: Array, rtol: float, side: Array
) -> tuple[Sketch, Plan]:
    """A tail that turns out far below the level needs a deeper sketch, and wider caps."""
    for _ in range(3):
        sketch = sketches.at(rows, level)
        plan = plan_for(sketch, x, level, rtol, side)
        if np.all(plan.level > level / 30):
            break
        level = np.maximum(plan.level, level * 1e-100)
    return sketch, plan


def rounded_count(terms: float) -> int:
    """Up to 2 or 3 times a power of 2."""
    power = 1 << max(int(np.nan_to_num(terms) - 1).bit_length(), 5)
    return power * 3 // 4 if terms <= power * 3 // 4 else power


def _first_count(part: Part, sketch: Sketch, plan: Plan, rtol: float) -> int:
    """A book's points are costly, so its sketch is asked how soon the transform dies away."""
    if not part.members:
        return _FIRST_COUNT if part.rows else _FIRST_COUNT_ALONE
    counts = np.array([0, 24, 32, 48, 64, 96, 128])[:, None]
    z = plan.c + 2j * np.pi / plan.period * (0.75 * counts)
    levels = (capped(sketch.part, plan.low, plan.high).cgf(z).real - plan.c * plan.x)[:, 0]
    if (dead := levels < np.log(rtol * plan.level / 10))[1:].any():
        return int(counts[1:][dead[1:]][0, 0])
    return LISTS_OUTCOMES_FROM if part.members.rows <= 64 else 128


def _most_terms(part: Part, terms: int, work: float) -> int:
    if part.rows:
        return _MOST_TERMS
    if not part.members:
        return _MOST_TERMS_ALONE
    room = (_MOST_WORK + _WORK_FOR_A_ROW * part.members.rows) / max(work, 1)
    return min(terms << max(int(room).bit_length() - 1, 0), _MOST_TERMS_ALONE)


def on_kink(part: Part, x: Array) -> Array:
    """Whether each point may be on a kink of the density."""
    density = part.facts.density
    return (np.isnan(density.step) | density.locate(x)[1]) & ~density.empty & np.ones(x.size, bool)


def values(
    part: Part, kind: Kind, x: Array, rtol: float, least: Array, of_atoms: bool = False
) -> tuple[Array, ...]:
    """A functional at each x. An error of `least` is small enough, whatever the value."""
    least = filled(least, x)

    def judge(made: Made, rows: Array) -> Verdict:
        spectrum, points, here = made.spectrum, x[rows], part.take(rows)
        if of_atoms:
            found = _mass(made, points)
        else:
            if kind.pole == 1 and np.all(
                spectrum.bounds.step > 0
            ):  # Midway, the steps average out.
                points = here.facts.atoms.locate(points)[0] + spectrum.bounds.step / 2
            found = spectrum.value(kind, points, on_kink(here, points))
        allowed = np.maximum(rtol * abs(found.value), least[rows])
        # A value that is lost in its error says only that the level must fall.
        unit = np.maximum(allowed, rtol * np.fmin(found.blur, np.inf))
        return Verdict(
            found.value,
            found.error,
            allowed,
            found.blur / allowed * (found.blur > found.floor),
            found.floor / unit,
            x[rows],
        )

    side = filled(EITHER if kind is Kind.DENSITY else kind.side, x)
    return settle(part, Task(x, filled(_FIRST_LEVEL, x), side, kind.pole, rtol, judge, x))


def _mass(made: Made, x: Array) -> Value:
    spectrum = made.spectrum
    mass = spectrum.listed.share(Kind.DENSITY, x)
    floor = spectrum.floor(1, x) + spectrum.bounds.quadrature * abs(mass)
    return Value(mass, np.where(made.lattice > 0, 0.0 * x, np.inf), floor)


def quantiles(
    part: Part, p: Array, upper: Array, rtol: float, mean_of: Array = None
) -> tuple[Array, ...]:
    """Where the tail that is `upper`, or else lower, is p; or the mean of the worst `mean_of`."""

    def judge(made: Made, rows: Array) -> Verdict:
        spectrum, here, level, side = made.spectrum, part.take(rows), p[rows], upper[rows]
        plan, zero = spectrum.plan, np.zeros(rows.size)
        found = search(
            spectrum, plan.x + zero, plan.x, level, side, rtol if mean_of is None else rtol**0.5
        )
        x, kinks = found.x, on_kink(here, found.x)
        tail = spectrum.tail(x, side, kinks)
        # A quantile near 0, in a support that spans 0, is judged against a thousandth of the spread.
        allowed = rtol * np.maximum(abs(x), 1e-3 * plan.scale * (spectrum.bounds.low < 0))
        if mean_of is None:
            value, error = _on_lattice(
                here, spectrum, x, quantile_error(spectrum, found, tail, level, side, allowed)
            )
            blur, floor = (error / allowed * each / tail.error for each in tail[1:])
        else:
            loss, worst = spectrum.value(Kind.EXCESS, x, kinks), mean_of[rows]
            value = x + loss.value / worst
            allowed = np.maximum(allowed, rtol * abs(value))
            # The sum is least at the quantile, so that point's own error counts only at second order.
            slope = (
                tail.error
                + np.where(
                    spectrum.listed.share(Kind.DENSITY, x) > abs(tail.value - level),
                    0.0,
                    abs(tail.value - level),
                )
            ) / worst
            reach = np.minimum(allowed / (4 * slope), plan.scale / 20)
            second = (
                np.fmin(quantile_error(spectrum, found, tail, level, side, reach), plan.scale)
                * slope
            )
            error = loss.error / worst + second + EPS * abs(value)
            blur, floor = (
                (a / worst + second * b / tail.error) / allowed
                for a, b in zip(loss[1:], tail[1:], strict=True)
            )
        further = np.where(found.is_outside & (x > plan.x), x + 2 * (x - plan.x), x)
        further = np.where(further < spectrum.bounds.high, further, x)
        return Verdict(
            value, np.where(found.is_outside, np.inf, error), allowed, blur, floor, further
        )

    order = np.where(upper, -1, 1) * np.log(p)
    return settle(
        part,
        Task(
            np.full(p.size, np.nan),
            p,
            0 * p,
            1 if mean_of is None else 2,
            rtol,
            judge,
            order,
            upper,
        ),
    )


def _on_lattice(part: Part, spectrum: Any, x: Array, error: Array) -> tuple[Array, Array]:
    """The smooth tail is the true one midway between atoms, so the nearest atom is the quantile."""
    if not np.all((step := spectrum.bounds.step) > 0):
        return x, error
    first, nearest, last = (
        part.facts.atoms.locate(x + step / 2 + each)[0] for each in (-error, 0.0, error)
    )
    return nearest, np.where(error < np.inf, np.maximum(nearest - first, last - nearest), error)
