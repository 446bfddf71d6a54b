"""Y at one value of X, as a part that the one-variable machinery can invert.

Inverting the pair's transform M(t, s) in t alone, at x, leaves a function of s. Scaled to be 1 at
s = 0, it is the transform of Y given X = x. That cross-section of the pair is then inverted in s
like any other part.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from threading import get_ident
from typing import Any, NoReturn

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.line.revivals import HIDDEN_ABOVE
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.elementary import Number, log_add, log_sum
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.pairs.by_transform.inner import Inner
from spa_gen.runtime.pairs.by_transform.rule import misses_x
from spa_gen.runtime.pairs.by_transform.strip import Share, Strip, strips_of
from spa_gen.runtime.pairs.functionals import (
    MASS,
    Functional,
    Question,
    functional_of,
    margin_at,
    product,
)
from spa_gen.runtime.pairs.parts import DIFFERENCE, X, Y, marginal, pair_tolerance
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.split import EXACT, NOTHING, Split, View
from spa_gen.runtime.parts.structure import Structure, made_of

_NODES_FOR_A_CALL, _NODES_FOR_A_POINT, _MOST_POINTS = 2e7, 1e6, 100
"""Work limits on the inner inversion's nodes. Further points mostly share the same lines."""
_SECTIONS_KEPT = 16
"""A memory limit."""
_LEAST_NOISE = 1e-15
"""A few roundings: the transform is a sum of many nodes."""


@dataclass(frozen=True, eq=False)
class Section(Part):
    """Y given X = x, or X <= x, as `of_x` says. Its transform is the pair's, inverted in t."""

    pair: Part
    of_x: Functional
    x: Array

    @property
    def structure(self) -> Structure:  # type: ignore[override]
        """It is not kept, as the noise grows with what its inner inversions turn out to need."""
        errors, pair = (each.error for each in self._inners), self.pair.structure
        noise = max(_LEAST_NOISE, self._discrepancy, pair.noise, *errors)
        own = made_of([self.children[0].structure])
        return replace(own, tolerance=pair_tolerance(self.pair), noise=noise, is_analytic=False)

    @cached
    def children(self) -> tuple[Part, ...]:
        return (marginal(self.pair, Y),)

    @cached
    def _inners(self) -> list[Inner]:
        facts, at_most = marginal(self.pair, X).facts, self.of_x is Kind.BELOW
        strips: list[Strip] = []
        if self.of_x == MASS or at_most and self.x >= facts.atoms.low:
            atom = facts.atoms.locate(min(self.x, facts.atoms.high))[0]
            strips += strips_of(self.pair, atom, True, at_most)
        if self.of_x is Kind.DENSITY or at_most and self.x > facts.density.low:
            strips += strips_of(self.pair, self.x, False, at_most)
        return [Inner(strip) for strip in strips if not misses_x(strip)]

    def allow(self, nodes: float) -> None:
        """Bounds the work from here on."""
        for inner in self._inners:
            inner.allowance = nodes

    def _has(self, share: Share) -> bool:
        return any(inner.strip.share == share for inner in self._inners)

    def _weighted(self, z: Number, *shares: Share) -> Number:
        inners = [inner for inner in self._inners if inner.strip.share in shares]
        if not inners:
            return NOTHING
        if isinstance(z, Series):
            return log_sum([inner.transform(z) for inner in inners])
        return log_sum([inner.transform(Series([z])).terms[0] for inner in inners])

    @cached
    def log_mass(self) -> Array:
        """The log of the marginal's density, mass or cdf at x."""
        return np.float64(self._weighted(np.float64(0), "atomic", "diagonal", "rest"))

    @cached
    def _discrepancy(self) -> float:
        """How far the mass is from the marginal's, which another contour gives."""
        margin = margin_at(self.pair, self.of_x, np.array([self.x]))
        unexplained = abs(self.log_mass - margin.log) - (margin.error + margin.slack) / margin.value
        return np.nan_to_num(unexplained[0], nan=1.0, posinf=1.0)

    def cgf(self, z: Number) -> Number:
        return self._weighted(z, "atomic", "diagonal", "rest") - self.log_mass

    def _split(self, z: Number, view: View) -> Split:
        if view.winding is not None:
            return self._envelope(z, view)
        atomic, rest = self._weighted(z, "atomic", "diagonal"), self._weighted(z, "rest")
        return Split(log_add(atomic, rest), atomic, rest).weighted(-self.log_mass)

    def _envelope(self, z: Array, view: View) -> Split:
        """A bound that shows where this transform may revive: the pair's own, scaled to match."""
        exact, inner = self.split(z), self._inners[-1]
        tilt = inner.tilt_at(z.real.flat[0])
        bound, actual = (np.real(inner.strip.transform(tilt, z, each)) for each in (view, EXACT))
        top = np.real(exact.total).max() + bound - np.max(actual)
        rest = np.real(exact.rest)
        hidden = bound - actual > HIDDEN_ABOVE
        return exact._replace(rest=np.where(hidden, np.fmax(top, rest + 1), rest))

    def _facts(self) -> Facts:
        facts = marginal(self.pair, Y).facts
        atoms = facts.atoms if self._has("atomic") else NOWHERE
        if self._has("diagonal"):
            atoms = atoms.union(marginal(self.pair, DIFFERENCE).facts.atoms.affine(1.0, self.x))
        density = facts.density if self._has("rest") else NOWHERE
        if density is not NOWHERE and any(inner.strip.dependent for inner in self._inners):
            kinks = density.union(Extent.point(self.x))
            density = kinks._replace(low=density.low, high=density.high)
        domain = -self._domain_end(-1), self._domain_end(1)
        if density is NOWHERE and atoms.step > 0:
            low = self._last_atom(atoms, -1, domain[0])
            high = self._last_atom(atoms, 1, domain[1])
            origin = low if np.isfinite(low) else atoms.origin
            atoms = Extent(low, high, origin, atoms.step * (low < high))
        lower, upper = np.where(np.equal(domain, 0), facts.tail_index, np.inf)
        # With NOWHERE itself, a line would trust the digits of a CGF near 0, which this one lacks.
        return Facts(domain, atoms, Extent(*density), (lower, upper))

    def _domain_end(self, side: int) -> Array:
        """Bracketed between powers of 2, and then narrowed 63-fold 7 times: to 3e-13 of itself."""

        def inside(ends: Array) -> Array:
            return np.all([inner.reaches(side * ends) for inner in self._inners], axis=0)

        ends = 2.0 ** np.arange(-60, 60) / (marginal(self.pair, Y).bulk[1] or 1.0)
        if inside(ends).all():
            return np.float64(np.inf)
        if not inside(ends)[0]:
            return np.float64(0)
        for _ in range(7):
            first_out = np.argmin(inside(ends))
            ends = np.linspace(ends[first_out - 1], ends[first_out], 64)
        return ends[0]

    def _last_atom(self, atoms: Extent, side: int, limit: Array) -> Array:
        """Knowing X can rule values out. A strong tilt that finds no spread has found an end."""
        # At a tilt of 45 a step, each mass gains exp(45), or 3e19, on its neighbour.
        end, strong = np.float64(atoms[side > 0]), side * 45 / atoms.step
        bounded = np.isfinite(end) or side > 0 and self._may_have_a_greatest_value
        if not bounded or abs(limit) <= abs(strong):
            return end
        _, mean, half_variance = self.cgf(Series.variable(np.float64(strong), 2)).terms
        if abs(half_variance) < 1e-7 * atoms.step**2:
            return atoms.locate(mean + atoms.step / 2)[0]
        return end

    @property
    def _may_have_a_greatest_value(self) -> bool:
        """Whether K stays small when s is large and t is far more negative.

        If Y can be large while X is small, K is huge there. The numbers only stand for "large".
        """
        step = marginal(self.pair, X).facts.atoms.step
        far_point = np.float64(-1e5 / step), np.float64(100.0)
        return bool(step > 0 and np.real(self.pair.cgf(far_point)) < 1e4)

    def listed_atoms(self) -> NoReturn:
        """A list would take the very inversions that it is meant to replace."""
        raise TooManyTerms

    def draw(self, rng: Generator, copies: Array) -> Array:
        return rng.by_inversion(self, copies)


class SectionInverter(Inverter):
    part: Section


def inverter_of_section(
    pair: Part, of_x: Functional, x: float, points: int = 1
) -> SectionInverter | None:
    """The section's inverter, with work allowed for so many points; None if it cannot be inverted.

    The last few are kept, as a search for a quantile comes back to the same lines.
    """
    known: dict[Any, SectionInverter] = kept(pair, ("sections", get_ident()), dict)
    inverter = known.pop((of_x, x), None)
    if inverter is None or not inverter.part.structure.noise < tolerance_of(inverter.part) / 100:
        inverter = SectionInverter(Section(pair, of_x, np.float64(x)))
    inverter.part.allow(_NODES_FOR_A_CALL + _NODES_FOR_A_POINT * min(points, _MOST_POINTS))
    known[of_x, x] = inverter
    if len(known) > _SECTIONS_KEPT:
        known.pop(next(iter(known)))
    return inverter if np.isfinite(inverter.part.log_mass) else None


def by_transform(pair: Part, question: Question, goal: Goal) -> Estimate:
    assert question.of_y is not None
    result = Estimate.unknown(question.x.size)
    for x in np.unique(question.x):
        rows = np.flatnonzero(question.x == x)
        if (inverter := inverter_of_section(pair, question.of_x, x, rows.size)) is None:
            continue
        log_mass = inverter.part.log_mass
        own_goal = Goal(goal.rtol / 2, pick(goal.floor, rows) - log_mass, goal.in_logs)
        share = functional_of(inverter, question.of_y, question.y[rows], own_goal)
        result.put(rows, product(share, Estimate(log_mass, 1.0, inverter.part.structure.noise)))
    return result
