"""Trying series until each value meets its tolerance, for all rows at once.

A value that is blurred gets more terms. One that is held back by anything else gets a plan for a
lower level. Rows with the same number of terms go together, and one row's series serves all of its
points that are near enough. The work is bounded, and a value keeps its best estimate.

Here a point is an x or a level that was asked for, and `rows` are indices of points. A part with
rows has one point for each. A book is one variable, so it has no rows, however many policies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.choice import keep_freed_memory
from spa_gen.runtime.inversion.series.maker import (
    SHALLOW,
    Solution,
    make,
    resolution_for,
    sketch_of,
)
from spa_gen.runtime.inversion.series.plan import Plan, Sketch, plan_for
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.inversion.series.spectrum import Spectrum
from spa_gen.runtime.inversion.series.start import (
    FIRST_COUNT,
    first_count,
    first_point,
    is_all_tiled,
    rounded_count,
)
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.base import Part

_NODES_AT_ONCE = 1 << 16
_LONG = 1 << 13
"""Terms. A shorter series costs little more than a plan or a pool's tiles, so it grows faster."""
LUMP_MARGIN = 4
"""Clusters of atoms that defeat a series have exceeded its error threefold, in trials on loans."""
_KEPT_TOLERANCE, _FINEST, _MOST_FINER = 2.5e-7, 1e-11, 1e4
_MOST_TERMS_TOGETHER = 1 << 12
"""A row that needs more goes alone, as its heavy atoms and lone claims can then be taken out."""
_MOST_TERMS, _MOST_TRIES = 1 << 20, 14
_MOST_TERMS_IN_BOOK, _STALLS_FROM = 1 << 18, 1 << 16
_MOST_WORK, _WORK_FOR_A_ROW = 1e7, 4000
"""Work limits: the points that one series of a book may take, and what each row adds."""


class Verdict(NamedTuple):
    """Values with their errors, and for those that fall short, why."""

    value: Array
    error: Array
    """Infinite for a quantile that lies beyond this series' reach."""
    allowed: Array
    blur: Array
    floor: Array
    """The two kinds of error, each over what is allowed."""
    x: Array
    """Where to plan next."""


class Task(NamedTuple):
    """Points with a probability near `level`, and the `judge` of a series at some of them."""

    judge: Callable[[Solution, Array, Array], Verdict]
    """It also takes where each is thought to be."""
    rtol: float
    pole: int
    """0 for a density, 1 for a tail and 2 for a partial mean."""
    x: Array
    """A quantile's is NaN, and is guessed from the level and whether that is an `upper` tail."""
    level: Array
    side: Array
    """The tail that may turn out to be below the level: 1 or -1, `EITHER`, or 0 for none."""
    upper: Array = None
    spans_caps: bool = False
    """Shares need the tail at x less any one claim too."""
    least: Array = 0.0
    """An error that is small enough for any value."""
    down_to: Array = None
    """A lower point that the same series must serve."""


def settle(part: Part, task: Task, known: Iterable[Solution] = ()) -> Answer:
    """Each row has one point, or else one row has them all. `known` series are tried first."""
    keep_freed_memory()
    tries = _Tries(part, task)
    for made in known:
        if not tries.try_kept(made):
            break
    while tries.waiting.size:
        tries.try_next()
    value, error, poor = tries.best
    return Answer(
        value, np.where(poor & part.facts.density.empty, LUMP_MARGIN * error, error), poor
    )


class _Tries:
    """For each point: where, at what level and with how many terms its next series is planned."""

    def __init__(self, part: Part, task: Task) -> None:
        self.part, self.task, self.best = part, task, Answer.unknown(task.x.size)
        self.is_one_small_model = not (part.rows or part.structure.book_rows)
        rtol = min(task.rtol, _KEPT_TOLERANCE) if self.is_one_small_model else task.rtol
        self.rtol = np.full(task.x.size, rtol)
        """What series are made for. One that is kept should serve finer questions too."""
        self.x, self.level = task.x.copy(), task.level.copy()
        self.count, self.tries = np.zeros((2, task.x.size), int)
        rising = task.x if task.upper is None else np.where(task.upper, -1, 1) * np.log(task.level)
        self.waiting, self.terms_spent = np.argsort(rising, kind="stable"), 0
        self.shallow_sketch: Sketch | None = None
        self.domain = np.outer([-1, 1], np.full(task.x.size, np.inf))
        """The tilts that are still allowed."""
        self.bracket: Array = self.domain.copy()
        """What is known to enclose a quantile."""
        self.work, self.too_low_frequency = np.zeros((2, task.x.size))
        self.is_done, self.was_lowered = np.zeros((2, task.x.size), bool)
        self.last_blur, self.last_count = np.full((2, task.x.size), np.inf)

    def try_kept(self, made: Solution) -> bool:
        """One that was made for other points. Says whether any are still waiting."""
        plan, x = made.spectrum.plan, self.x[self.waiting]
        spend(400)
        bounds = made.spectrum.bounds
        if bounds.is_lumpy and bounds.quadrature[0] > self.task.rtol:
            return True  # So rough a series has not looked for narrow clusters of atoms.
        is_far = (abs(x - plan.x) > plan.period) | (x <= plan.bottom) | (x >= plan.top)
        if (served := self.waiting[~is_far]).size:
            self._record(served, verdict := self.task.judge(made, served, self.x[served]))
            log_served("kept series", self.best.met[served])
            self._finish(served[self.best.met[served]])
            self._learn_from(served, verdict, made)
        return bool(self.waiting.size)

    def _learn_from(self, rows: Array, verdict: Verdict, made: Solution) -> None:
        """A series that only lacked terms shows where a point is, and what would not be enough."""
        is_blurred = (verdict.floor < 0.5) & (verdict.error < np.inf)
        self.x[rows[is_blurred]] = verdict.x[is_blurred]
        np.maximum.at(self.too_low_frequency, rows[is_blurred], made.spectrum.top[0])

    def try_next(self) -> None:
        own, has_one_row = self._next_points(), not self.part.rows
        sketch, plan = self._planned(own)
        if not np.any(np.isfinite(plan.period + plan.c) & (plan.scale > 0)):
            self._finish(self.waiting if has_one_row and not self.best.met.any() else own)
            return
        count = int(self.count[own[0]]) or first_count(self.part, sketch, plan, self.task.rtol)
        if not self.tries[own[0]] and (top := self.too_low_frequency[own[0]]):
            count = max(count, rounded_count(min(top * plan.period[0] / 2, _STALLS_FROM)))
        made, served = self._made(own, sketch, plan, count), own
        solutions_of(self.part).keep(self.part, made, sketch, self.task.pole)
        if has_one_row:
            is_far = abs(self.x[self.waiting] - plan.x) > plan.period
            served = self.waiting[~is_far | (self.waiting == own[0])]
        verdict = self.task.judge(made, served, self.x[served])
        self._record(served, verdict)
        log_served("series", self.best.met[served], f", by {count} terms")
        if self.best.met[served].all():
            return self._finish(served)
        if has_one_row:
            is_other = served != own[0]
            self._learn_from(served[is_other], pick(verdict, is_other), made)
        mine = pick(verdict, served == own[0]) if has_one_row else verdict
        ended = self._revise(own, mine, made, count)
        self._finish(np.r_[served[self.best.met[served]], own[ended]])
        self.terms_spent += count
        if has_one_row and ended[0] and not self.best.met[own[0]]:
            # Neighbours would fare no better.
            is_near = abs(verdict.x - mine.x) < 0.3 * plan.scale
            self._finish(served[is_near | (self.terms_spent > 4 * _MOST_TERMS)])

    def _next_points(self) -> Array:
        """Rows that need the fewest terms. Of one row's points, the one in hand or the highest."""
        waiting = self.waiting
        if self.part.rows:
            count = self.count[waiting].min()
            fewest = waiting[self.count[waiting] == count]
            together = _NODES_AT_ONCE // max(count, FIRST_COUNT)
            return fewest[: together if count <= _MOST_TERMS_TOGETHER else 1]
        tries = self.tries[waiting]
        return waiting[[tries.argmax() if tries.any() else -1]]

    def _sketch(self, rows: Array, level: Array) -> Sketch:
        if not self.part.rows or level.min() < SHALLOW:
            sketch = sketch_of(self.part.take(rows), rows.size, level.min())
        else:
            self.shallow_sketch = self.shallow_sketch or sketch_of(self.part, self.part.rows, 1.0)
            sketch = pick(self.shallow_sketch, rows)
        return sketch._replace(domain=tuple(self.domain[:, rows]))

    def _planned(self, rows: Array) -> tuple[Sketch, Plan]:
        """Chernoff's bound may show that a tail is far below the level that was `expected`.

        It is then planned again, with wider caps and a sketch that holds rarer claims. That level
        falls as its cube, to reach any float in a few rounds. Caps are safe to a thirtieth of it.
        """
        task, level, others = self.task, self.level[rows], None
        if not self.part.rows and self.waiting.size > 1:
            others = np.nan_to_num(self.x[self.waiting], nan=self._sketch(rows, level).centre[0])
        if np.isnan(self.x[rows]).any():
            sketch = self._sketch(rows, level)
            self.x[rows] = first_point(self.part, sketch, level, task.upper[rows])
        x, sketch_level, expected = self.x[rows], level, level
        for _ in range(6):
            sketch = self._sketch(rows, sketch_level)
            options = {"lowest": self._lowest_level(rows, sketch), "expected": expected}
            options |= {"others": others, "down_to": task.down_to}
            plan = plan_for(sketch, x, level, self.rtol[rows].min(), task.side[rows], **options)
            if np.all(plan.level > expected / 30):
                return sketch, plan
            safe, expected = expected, np.minimum(expected, plan.level)
            deepest = np.minimum(sketch_level**3, sketch_level * 1e-12)
            sketch_level = np.maximum(np.minimum(plan.level, sketch_level), deepest)
        return sketch, plan._replace(level=np.maximum(plan.level, safe / 30))

    def _lowest_level(self, rows: Array, sketch: Sketch) -> Array:
        """Below this probability, the error that the task always allows is enough."""
        task, x = self.task, self.x[rows]
        room = abs(x) + sketch.spread if task.pole else np.minimum(x - sketch.low, sketch.spread)
        return np.fmax(pick(task.least, rows) / task.rtol * room ** (1.0 - task.pole) / 30, 1e-290)

    def _made(self, rows: Array, sketch: Sketch, plan: Plan, count: int) -> Solution:
        rtol = self.rtol[rows].min()
        resolution = resolution_for(plan, count, rtol)
        if self.task.spans_caps:  # The same points serve, with a longer period and so more terms.
            wider = plan_for(sketch, plan.x, plan.level, rtol, spans_caps=True)
            more = rounded_count(
                min(count * wider.period[0] / plan.period[0], 8 * count, _MOST_TERMS)
            )
            plan, count = wider._replace(period=plan.period * more / count), more
        part = self.part.take(rows if count <= _MOST_TERMS_TOGETHER else rows[0])
        return make(part, sketch, plan, count, resolution, rtol, self.task.pole)

    def _record(self, rows: Array, verdict: Verdict) -> None:
        value, error, poor = self.best
        met = (verdict.error <= verdict.allowed) & np.isfinite(verdict.value)
        poor[rows] = ~met
        better = met | (verdict.error < error[rows]) | ~np.isfinite(value[rows] + error[rows])
        value[rows[better]], error[rows[better]] = verdict.value[better], verdict.error[better]

    def _revise(self, rows: Array, verdict: Verdict, made: Solution, count: int) -> Array:
        """Sets up the next try of each row, and returns which have run out of them.

        If the sketch misled the plan, only the tilt changes. Else a move comes before a lower
        level. Terms grow if there is blur, or if nothing else changes. Blur and floor may each take
        half of the allowed error. A lower level seldom helps twice, so it counts as three tries.
        """
        plan = made.spectrum.plan
        lowers, blurred = ~(verdict.floor < 0.5), verdict.blur > 0.5
        misled = self._narrow_domain(rows, made.spectrum, lowers)
        least_move = np.where(verdict.error == np.inf, 0.0, 0.2 * plan.scale)
        moves = ~misled & (abs(verdict.x - plan.x) > least_move)
        lowers &= ~moves & ~misled
        # A row whose point moves down gets a shorter period, and so needs no more terms.
        grows = blurred & (verdict.error < np.inf) & ~(moves & bool(self.part.rows))
        grows = ~misled & (grows | ~(moves | lowers))
        growth = 4 if count < _LONG and (self.is_one_small_model or is_all_tiled(self.part)) else 2
        more = count * np.where(grows, np.where(verdict.blur > 30, 2 * growth, growth), 1)
        if count >= 2 * _LONG and grows[0] and rows.size == 1:
            more = np.array([self._enough_terms(count, verdict.blur[0], rows[0]) or more[0]])
        most = _most_terms(self.part, count, work := sum(made.resolution.work))
        if self.part.rows and count <= _MOST_TERMS_TOGETHER:
            more = np.minimum(more, _MOST_TERMS_TOGETHER * (1 + (count == _MOST_TERMS_TOGETHER)))
        self.count[rows] = np.minimum(more, most) if count < most else more
        self.x[rows] = np.where(misled, plan.x, self._within_bracket(rows, plan.x, verdict))
        self._lower_floor(rows, plan.level, verdict.floor, lowers)
        self.tries[rows] += np.where(lowers & ~blurred, 3, 1)
        is_lost = ~(self.level[rows] > 1e-295) | ~np.isfinite(self.x[rows])
        self.work[rows] += work / rows.size
        is_lost |= self._stalls(rows, verdict.blur, made.spectrum, most) | (
            self.work[rows] > 2 * _most_work(self.part)
        )
        return (self.count[rows] > most) | (self.tries[rows] >= _MOST_TRIES) | is_lost

    def _lower_floor(self, rows: Array, level: Array, floor: Array, lowers: Array) -> None:
        """A quantile just past an atom needs more digits of its tail, which no level gives."""
        gain = np.where(lowers, np.fmin(8 * floor, 1e6), 1.0)
        is_of_digits = self.was_lowered[rows] & (floor < _MOST_FINER)
        is_of_digits &= self.task.upper is not None and not self.task.spans_caps
        finer = np.maximum(self.rtol[rows] / gain, np.minimum(self.rtol[rows], _FINEST))
        self.rtol[rows] = np.where(is_of_digits, finer, self.rtol[rows])
        self.level[rows] = level / np.where(is_of_digits, 1.0, gain)
        self.was_lowered[rows] |= lowers

    def _enough_terms(self, count: int, blur: float, row: int) -> int | None:
        """A long series is dear, so where blur falls steadily the next one aims to be the last."""
        order = np.log(self.last_blur[row] / blur) / np.log(count / self.last_count[row])
        if not 0.8 < order < 3.5:
            return None
        return rounded_count(count * np.clip((blur / 0.7) ** (1 / order), 1.3, 8))

    def _within_bracket(self, rows: Array, planned: Array, verdict: Verdict) -> Array:
        """The next point. A quantile that was out of a series' reach is not sought there again."""
        low, high = self.bracket[0, rows], self.bracket[1, rows]
        low = np.where((verdict.error == np.inf) & (verdict.x > planned), planned, low)
        high = np.where((verdict.error == np.inf) & (verdict.x < planned), planned, high)
        self.bracket[:, rows] = low, high
        is_out = verdict.error == np.inf
        # With nothing known above it, each miss lengthens the stride.
        x = (
            verdict.x
            + np.where(is_out & (high == np.inf), verdict.x - planned, 0) * self.tries[rows]
        )
        x = np.where(x < pick(self.part.facts.support.high, rows), x, verdict.x)
        overshoots = is_out & ((x <= low) | (x >= high))
        return np.where(overshoots & np.isfinite(high - low), (low + high) / 2, x)

    def _narrow_domain(self, rows: Array, spectrum: Spectrum, failed: Array) -> Array:
        """Bars the tilts at which the sketch misled a plan that failed, and returns those rows.

        It misled if the true CGF at a bounding tilt exceeds the one it expected by 3 or more.
        """
        plan, bounds = spectrum.plan, spectrum.bounds
        excess = np.array([bounds.left_level, bounds.right_level]) - plan.expected
        misled = failed & ~(excess < 3) & np.isfinite(plan.expected)
        barred = np.array([plan.left, plan.right])
        barred = np.where(~np.isfinite(spectrum.level) & (barred * plan.c > 0), plan.c, barred)
        barred *= np.where(self.tries[rows] < 2, 0.9, 0.2)  # Usually the next tilt will do.
        self.domain[:, rows] = np.where(misled, barred, self.domain[:, rows])
        return misled.any(axis=0)

    def _stalls(self, rows: Array, blur: Array, spectrum: Spectrum, most: int) -> Array:
        """On a kink a long series may gain little. Where it can, the caller then sums in bands.

        Among scattered atoms, blur falls only as the root of the terms once the list stops helping.
        """
        count, gain = spectrum.count, self.last_blur[rows] / blur
        self.last_blur[rows], self.last_count[rows] = blur, count
        if spectrum.bounds.is_lumpy and self.part.structure.book_rows:
            return (count >= _STALLS_FROM / 2) & (gain < 1.5) & (blur**2 > 2 * most / count)
        if self.part.rows and count <= _MOST_TERMS_TOGETHER:
            return np.False_
        is_slow = (gain < 20) & (count >= _STALLS_FROM) | (abs(gain - 1) < 0.03)  # As on a jump.
        has_bands = pick(self.part.facts.density.step > 0, rows) & (
            not self.part.structure.book_rows
        )
        return is_slow & (blur > 100) & has_bands

    def _finish(self, rows: Array) -> None:
        self.is_done[rows] = True
        self.waiting = self.waiting[~self.is_done[self.waiting]]


def _most_terms(part: Part, count: int, work: float) -> int:
    """For a book, from the work that a series with this count of terms took."""
    if not part.structure.book_rows:
        return _MOST_TERMS
    room = _most_work(part) / max(work, 1)
    return min(max(rounded_count(count * room * 2 / 3), count), _MOST_TERMS_IN_BOOK)


def _most_work(part: Part) -> float:
    """Closed-form claims get more, as the routes that would follow are slower still."""
    work = _MOST_WORK + _WORK_FOR_A_ROW * part.structure.book_rows
    return work if part.structure.is_tabulated or np.all(part.facts.density.empty) else 4 * work
