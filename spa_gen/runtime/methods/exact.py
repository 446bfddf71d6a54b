"""method="exact": each query as a call on an inverter, whose estimates become answers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.inversion.estimate import UNDERFLOW, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter, complement
from spa_gen.runtime.inversion.inverters.choose import inverter_of, require_light_tail
from spa_gen.runtime.inversion.inverters.single_claim import is_single_claim
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.methods.interpolated import interpolated
from spa_gen.runtime.methods.query import OF_PROBABILITY, Method, Query
from spa_gen.runtime.methods.retilted import retilted
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, put
from spa_gen.runtime.numerics.effort import within_effort
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of


@dataclass
class Exact(Method):
    rtol: float | None = None

    gives_errors = True
    complaint = "missed the tolerance; full_output=True gives each value's error"
    block = 1 << 16

    def __post_init__(self) -> None:
        if self.rtol is not None and not (isinstance(self.rtol, Real) and 0 < float(self.rtol) < 1):
            raise MethodError(f"rtol must be a number between 0 and 1, not {self.rtol!r}.")

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        # Only a sample is checked here. The facts of all rows are worked out block by block.
        require_light_tail(part.take(slice(1)))
        if part.rows:
            return retilted(self, part, query, points, self._goal(part).rtol)
        if not every(part.facts.atoms.step == 0):
            self.block = 1 << 20  # The points of one call share their circles and tables.
        return interpolated(self, self.inverter(part), query, points, self._goal(part).rtol)

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        def solve(rtol: float) -> Answer:
            own = self if rtol == self._goal(part).rtol else replace(self, rtol=rtol)
            return self._unless_unseen(part, query, x, Method.__call__(own, part, query, x))

        require_light_tail(part)
        return within_effort(solve, self._goal(part).rtol, x.size, x.size, query.log)

    def _unless_unseen(self, part: Part, query: Query, x: Array, found: Answer) -> Answer:
        """No answer stands that rests on about as little probability as the model leaves out."""
        if not (part.structure.left_out and (left_out := self.inverter(part).left_out)):
            return found
        least = left_out / self._goal(part).rtol
        is_unseen = _chance_behind(part, query, x, found, least) < least
        return Answer(found.value, np.where(is_unseen, np.inf, found.error), found.poor | is_unseen)

    def inverter(self, part: Part) -> Inverter:
        return inverter_of(part)

    def _goal(self, part: Part, log: bool = False) -> Goal:
        # Below the normal floats a value has no full set of digits to get right. An error
        # of exp(13) times the least float is a tolerance of 1e-10 on the least normal one.
        return Goal(self.rtol or tolerance_of(part), -np.inf if log else UNDERFLOW + 13, log)

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        inverter, goal = self.inverter(part), self._goal(part, log)
        if not log:
            found = _answer(inverter.tail(x, upper, goal), goal)
            return found._replace(value=np.minimum(found.value, 1))
        small, is_upper = inverter.smaller_tail(x, goal)
        direct, other = _answer(small, goal), is_upper != upper
        rest = complement(small)
        return Answer(
            np.where(other, np.log1p(-np.clip(small.number, 0, 1)), direct.value),
            np.where(other, small.uncertainty / rest.number, direct.error),
            np.where(other, ~self._goal(part).met(small), direct.poor),
        )

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        inverter, goal = self.inverter(part), self._goal(part, log)
        return _answer(inverter.mass_at(x, goal) if atomic else inverter.density_at(x, goal), goal)

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        return quantiles(self.inverter(part), q, upper, self._goal(part).rtol)

    def tvar(self, part: Part, p: Array) -> Answer:
        if every(part.facts.tail_index[1] <= 1):
            return Answer(np.full(p.size, np.inf), np.zeros(p.size), np.zeros(p.size, bool))
        rtol = self._goal(part).rtol
        inverter = self.inverter(part)
        if found := inverter.quantiles(np.minimum(p, 1 - p), p > 0.5, rtol, 1 - p):
            wanting = found.poor if inverter.fallback else np.isnan(found.value)
            if (rows := np.flatnonzero(wanting)).size:
                put(found, rows, super().tvar(part.take(rows), p[rows]))
        else:
            found = super().tvar(part, p)
        is_close = np.isfinite(found.value) & (found.error <= rtol * abs(found.value))
        return found._replace(poor=found.poor & ~is_close)

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        goal = self._goal(part)
        estimate = self.inverter(part).value(Kind.EXCESS if excess else Kind.LIMITED, x, goal)
        if excess:
            return _answer(estimate, goal)
        # A mean of both signs can be zero, and then only its absolute error means anything.
        is_signed = part.facts.support.low < 0
        floor = np.log(1e3 * EPS * part.bulk[1] * is_signed) if some(is_signed) else -np.inf
        return Answer(
            estimate.number,
            estimate.uncertainty,
            ~goal._replace(floor=np.fmax(floor, goal.floor)).met(estimate),
        )


@fused_when_long
def _answer(estimate: Estimate, goal: Goal) -> Answer:
    poor = ~goal.met(estimate) | np.isnan(estimate.scale)
    if not goal.in_logs:
        return Answer(np.maximum(estimate.number, 0), estimate.uncertainty, poor)
    relative = np.where(
        estimate.error == 0, 0.0, (estimate.error + estimate.slack) / abs(estimate.value)
    )
    log = estimate.log
    return Answer(log, np.log1p(relative) + EPS * np.where(np.isinf(log), 0, 1 + abs(log)), poor)


def _chance_behind(part: Part, query: Query, x: Array, found: Answer, least: float) -> Array:
    """About the probability that each answer rests on. It is 1 where the facts alone give 0."""
    if query.name in OF_PROBABILITY or query.name == "limited_mean":
        return x if query.name in ("ppf", "isf") else np.ones(x.size)
    size, (_, atoms, density, _) = np.exp(found.value) if query.log else found.value, part.facts
    if query.name == "pmf":
        return np.where(
            (size > 0) | atoms.locate(x)[1] & (x >= atoms.low) & (x <= atoms.high), size, 1.0
        )
    if query.name == "pdf":
        is_open = (x > density.low) & (x < density.high) & (not is_single_claim(part))
        # The spread can be dear, and matters only near 0.
        spread = part.bulk[1] if np.any(is_open & (size * abs(x) < least)) else 0.0
        return np.where(is_open, size * (abs(x) + spread), 1.0)
    return size / abs(x) if query.name == "stop_loss" else size
