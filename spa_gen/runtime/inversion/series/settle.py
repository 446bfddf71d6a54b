"""Trying series until each value meets its tolerance, for all rows at once.

After each that falls short, `aims.py` says what to change. Rows with the same number of terms go
together, and one row's series serves all of its points that are near enough. The work is bounded,
and a value keeps its best estimate.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from spa_gen.runtime.backends.choice import keep_freed_memory
from spa_gen.runtime.inversion.series.aims import MOST_TERMS, MOST_TERMS_TOGETHER, Aims
from spa_gen.runtime.inversion.series.maker import (
    SHALLOW,
    Solution,
    make,
    resolution_for,
    sketch_of,
)
from spa_gen.runtime.inversion.series.plan import Plan, Sketch, outwards, plan_for
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.inversion.series.start import FIRST_COUNT, first_point, rounded_count
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.base import Part

_NODES_AT_ONCE = 1 << 16
LUMP_MARGIN = 4
"""Clusters of atoms that defeat a series have exceeded its error threefold, in trials on loans."""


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
    """The points that are still `waiting`, and the `best` answers so far."""

    def __init__(self, part: Part, task: Task) -> None:
        self.part, self.task, self.aims = part, task, Aims(part, task)
        self.best, self.is_done = Answer.unknown(task.x.size), np.zeros(task.x.size, bool)
        rising = task.x if task.upper is None else np.where(task.upper, -1, 1) * np.log(task.level)
        self.waiting = np.argsort(outwards(part.facts.support.high) * rising, kind="stable")
        self.terms_spent = 0
        self.shallow_sketch: Sketch | None = None

    def try_kept(self, made: Solution) -> bool:
        """One that was made for other points. Says whether any are still waiting."""
        plan, x = made.spectrum.plan, self.aims.x[self.waiting]
        spend(400)
        bounds = made.spectrum.bounds
        if bounds.is_lumpy and bounds.quadrature[0] > self.task.rtol:
            return True  # So rough a series has not looked for narrow clusters of atoms.
        is_far = (abs(x - plan.x) > plan.period) | (x <= plan.bottom) | (x >= plan.top)
        if (served := self.waiting[~is_far]).size:
            self._record(served, verdict := self.task.judge(made, served, self.aims.x[served]))
            log_served("kept series", self.best.met[served])
            self._finish(served[self.best.met[served]])
            self.aims.learn_from(served, verdict, made)
        return bool(self.waiting.size)

    def try_next(self) -> None:
        own, has_one_row = self._next_points(), not self.part.rows
        sketch, plan = self._planned(own)
        if not np.any(np.isfinite(plan.period + plan.c) & (plan.scale > 0)):
            self._finish(self.waiting if has_one_row and not self.best.met.any() else own)
            return
        count = self.aims.count_for(own[0], sketch, plan)
        made, served = self._made(own, sketch, plan, count), own
        solutions_of(self.part).keep(self.part, made, sketch, self.task.pole)
        if has_one_row:
            is_far = abs(self.aims.x[self.waiting] - plan.x) > plan.period
            served = self.waiting[~is_far | (self.waiting == own[0])]
        verdict = self.task.judge(made, served, self.aims.x[served])
        self._record(served, verdict)
        log_served("series", self.best.met[served], f", by {count} terms")
        if self.best.met[served].all():
            return self._finish(served)
        if has_one_row:
            is_other = served != own[0]
            self.aims.learn_from(served[is_other], pick(verdict, is_other), made)
        mine = pick(verdict, served == own[0]) if has_one_row else verdict
        ended = self.aims.revise(own, mine, made, count)
        self._finish(np.r_[served[self.best.met[served]], own[ended]])
        self.terms_spent += count
        if has_one_row and ended[0] and not self.best.met[own[0]]:
            # Neighbours would fare no better, unless they were only out of this series' reach.
            is_near = abs(verdict.x - mine.x) < 0.3 * plan.scale
            is_near &= (self.best.error[served] < np.inf) | ~(self.best.error[own] < np.inf)
            self._finish(served[is_near | (self.terms_spent > 4 * MOST_TERMS)])

    def _next_points(self) -> Array:
        """Rows that need the fewest terms. Of one row's, the point in hand or the outermost."""
        waiting = self.waiting
        if self.part.rows:
            count = self.aims.count[waiting].min()
            fewest = waiting[self.aims.count[waiting] == count]
            together = _NODES_AT_ONCE // max(count, FIRST_COUNT)
            return fewest[: together if count <= MOST_TERMS_TOGETHER else 1]
        tries = self.aims.tries[waiting]
        return waiting[[tries.argmax() if tries.any() else -1]]

    def _sketch(self, rows: Array, level: Array) -> Sketch:
        if not self.part.rows or level.min() < SHALLOW:
            sketch = sketch_of(self.part.take(rows), rows.size, level.min())
        else:
            self.shallow_sketch = self.shallow_sketch or sketch_of(self.part, self.part.rows, 1.0)
            sketch = pick(self.shallow_sketch, rows)
        return sketch._replace(domain=tuple(self.aims.domain[:, rows]))

    def _planned(self, rows: Array) -> tuple[Sketch, Plan]:
        """Chernoff's bound may show that a tail is far below the level that was `expected`.

        It is then planned again, with wider caps and a sketch that holds rarer claims. That level
        falls as its cube, to reach any float in a few rounds. Caps are safe to a thirtieth of it.
        """
        task, level, others = self.task, self.aims.level[rows], None
        if not self.part.rows and self.waiting.size > 1:
            centre = self._sketch(rows, level).centre[0]
            others = np.nan_to_num(self.aims.x[self.waiting], nan=centre)
        if np.isnan(self.aims.x[rows]).any():
            sketch = self._sketch(rows, level)
            self.aims.x[rows] = first_point(self.part, sketch, level, task.upper[rows])
        x, sketch_level, expected = self.aims.x[rows], level, level
        rtol = self.aims.rtol[rows].min()
        for _ in range(6):
            sketch = self._sketch(rows, sketch_level)
            options = {"lowest": self._lowest_level(rows, sketch), "expected": expected}
            options |= {"others": others, "down_to": task.down_to}
            plan = plan_for(sketch, x, level, rtol, task.side[rows], **options)
            if np.all(plan.level > expected / 30):
                return sketch, plan
            safe, expected = expected, np.minimum(expected, plan.level)
            deepest = np.minimum(sketch_level**3, sketch_level * 1e-12)
            sketch_level = np.maximum(np.minimum(plan.level, sketch_level), deepest)
        return sketch, plan._replace(level=np.maximum(plan.level, safe / 30))

    def _lowest_level(self, rows: Array, sketch: Sketch) -> Array:
        """Below this probability, the error that the task always allows is enough."""
        task, x = self.task, self.aims.x[rows]
        room = abs(x) + sketch.spread if task.pole else np.minimum(x - sketch.low, sketch.spread)
        return np.fmax(pick(task.least, rows) / task.rtol * room ** (1.0 - task.pole) / 30, 1e-290)

    def _made(self, rows: Array, sketch: Sketch, plan: Plan, count: int) -> Solution:
        rtol = self.aims.rtol[rows].min()
        resolution = resolution_for(plan, count, rtol)
        if self.task.spans_caps:  # The same points serve, with a longer period and so more terms.
            wider = plan_for(sketch, plan.x, plan.level, rtol, spans_caps=True)
            more = rounded_count(
                min(count * wider.period[0] / plan.period[0], 8 * count, MOST_TERMS)
            )
            plan, count = wider._replace(period=plan.period * more / count), more
        part = self.part.take(rows if count <= MOST_TERMS_TOGETHER else rows[0])
        return make(part, sketch, plan, count, resolution, rtol, self.task.pole)

    def _record(self, rows: Array, verdict: Verdict) -> None:
        value, error, poor = self.best
        met = (verdict.error <= verdict.allowed) & np.isfinite(verdict.value)
        poor[rows] = ~met
        better = met | (verdict.error < error[rows]) | ~np.isfinite(value[rows] + error[rows])
        value[rows[better]], error[rows[better]] = verdict.value[better], verdict.error[better]

    def _finish(self, rows: Array) -> None:
        self.is_done[rows] = True
        self.waiting = self.waiting[~self.is_done[self.waiting]]
