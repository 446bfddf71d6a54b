"""Y given X, as a part that the one-variable machinery can invert."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number, log_add, log_sum
from spa_gen.runtime.exact.draws import invert_uniforms
from spa_gen.runtime.exact.estimate import Goal
from spa_gen.runtime.exact.laws import law_of
from spa_gen.runtime.extent import NOWHERE, Extent
from spa_gen.runtime.pairs.inner import Inner
from spa_gen.runtime.pairs.parts import DIFFERENCE, X, Y, is_dependent, marginal
from spa_gen.runtime.parts.base import Facts, Generator, Part
from spa_gen.runtime.parts.sampling import draw_by_inversion
from spa_gen.runtime.parts.split import NOTHING, Split, View
from spa_gen.runtime.query import Answer, Method, Query, settled
from spa_gen.runtime.series import Series

TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Given(Part):
    """Y given X = x, or with `at_most` given X <= x, for any number of rows.

    Its facts are only the marginal's, which cost nothing. `exact` has a row's own.
    """

    pair: Part
    x: Array
    on_atom: Array
    at_most: bool = False

    @cached_property
    def exact(self) -> Conditional:
        return Conditional(self.pair, self.x, self.on_atom, self.at_most)

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        return list(self.for_each_row(lambda row: tuple(row.exact.cumulants(order, unit))))

    def _facts(self) -> Facts:
        facts = marginal(self.pair, Y).facts
        if not is_dependent(self.pair):
            return facts
        return facts._replace(atoms=facts.atoms.union(facts.density)._replace(step=np.nan))

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws = np.empty(copies.size)
        for rows in self.alike_rows() if self.rows else [np.arange(copies.size)]:
            draws[rows] = self.take(rows[0]).exact.draw(rng, copies[rows])
        return draws


class RowByRow(Method):
    """Applies a method to each row's own conditional."""

    def __init__(self, method: Method) -> None:
        self.method, self.complaint = method, method.complaint
        self.block = None

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        assert isinstance(part, Given)
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows in part.alike_rows() if part.rows else [np.arange(x.size)]:
            own = part.take(rows[0]).exact
            answer = settled(own, self.method.prepared(own, query, x[rows]), query, x[rows])
            for whole, values in zip(found, answer, strict=True):
                whole[rows] = values
        return found


@dataclass(frozen=True, eq=False)
class Conditional(Part):
    """One row of `Given`. Its transform is the pair's, inverted in t at x."""

    pair: Part
    x: Array
    on_atom: Array
    at_most: bool

    @property
    def tolerance(self) -> float:
        return max(TOLERANCE, self.pair.tolerance)

    @property
    def noise(self) -> float:
        return max(1e-15, *(inner.error for inner in self._inners))

    @property
    def children(self) -> tuple[Part, ...]:  # type: ignore[override]
        return (marginal(self.pair, Y),)

    @cached_property
    def _inners(self) -> list[Inner]:
        facts, inners = marginal(self.pair, X).facts, []
        if self.on_atom or self.at_most and self.x >= facts.atoms.low:
            point = facts.atoms.locate(min(self.x, facts.atoms.high))[0]
            inners.append(Inner(self.pair, point, True, self.at_most))
        if self.x > facts.density.low if self.at_most else not self.on_atom:
            inners.append(Inner(self.pair, self.x, False, self.at_most))
        return inners

    @cached_property
    def _shares(self) -> dict[str, list[Inner]]:
        shares = {
            share: [inner for inner in self._inners if inner.has(share)]
            for share in ("atomic", "diagonal", "rest")
        }
        return {share: inners for share, inners in shares.items() if inners}

    def _weighted(self, z: Number, *shares: str) -> Number:
        terms = [
            inner.transform(share, z) for share in shares for inner in self._shares.get(share, [])
        ]
        return log_sum(terms) if terms else NOTHING

    @cached_property
    def log_mass(self) -> Array:
        """The log of the marginal's density, mass or cdf at x."""
        return np.float64(self._weighted(np.float64(0), *self._shares))

    def cgf(self, z: Number) -> Number:
        return self._weighted(z, *self._shares) - self.log_mass

    def _split(self, z: Number, view: View) -> Split:
        if view.winding is not None:
            return self._envelope(z, view)
        atomic, rest = self._weighted(z, "atomic", "diagonal"), self._weighted(z, "rest")
        return Split(log_add(atomic, rest), atomic, rest).weighted(-self.log_mass)

    def _envelope(self, z: Array, view: View) -> Split:
        """The pair's own envelope, scaled to this transform on the real axis, shows Y's combs."""
        exact, inner = self.split(z), self._inners[-1]
        tilt = inner.tilt_at(z.real.flat[0])
        bound, actual = (np.real(inner.joint("total", tilt, z, each)) for each in (view, View()))
        top = np.real(exact.total).max() + bound - np.max(actual)
        hidden = np.where(
            bound - actual > 0.7, np.fmax(top, np.real(exact.rest) + 1), np.real(exact.rest)
        )
        return exact._replace(rest=hidden)

    def _facts(self) -> Facts:
        facts, shares = marginal(self.pair, Y).facts, self._shares
        atoms = facts.atoms if "atomic" in shares else NOWHERE
        if "diagonal" in shares:
            atoms = atoms.union(marginal(self.pair, DIFFERENCE).facts.atoms.affine(1.0, self.x))
        density = facts.density if "rest" in shares else NOWHERE
        if density is not NOWHERE and any(inner.dependent for inner in self._inners):
            density = density.union(Extent.point(self.x))._replace(
                low=density.low, high=density.high
            )
        domain = -self._domain_end(-1), self._domain_end(1)
        if density is NOWHERE and atoms.step > 0:
            atoms = self._narrowed(atoms, domain)
        lower, upper = (
            np.where(end == 0, index, np.inf)[()]
            for end, index in zip(domain, facts.tail_index, strict=True)
        )
        return Facts(domain, atoms, density, (lower, upper))

    def _domain_end(self, side: int) -> Array:
        ends = 2.0 ** np.arange(-60, 60) / (marginal(self.pair, Y).bulk[1] or 1.0)
        for refined in range(8):
            inside = reduce(np.logical_and, (inner.reaches(side * ends) for inner in self._inners))
            if inside.all() or not inside[0]:
                return np.float64(
                    np.inf if inside.all() and not refined else ends[-1] * inside.all()
                )
            first_out = np.argmin(inside)
            ends = np.linspace(ends[first_out - 1], ends[first_out], 64)
        return ends[0]

    def _narrowed(self, atoms: Extent, domain: tuple[Array, Array]) -> Extent:
        """Knowing X can rule values out. A strong tilt that finds no spread has found an end."""
        ends = []
        for side, end, limit in ((-1, atoms.low, domain[0]), (1, atoms.high, domain[1])):
            strong, before = side * 45 / atoms.step, self.noise
            if abs(limit) > abs(strong) and (
                np.isfinite(end) or side > 0 and is_bounded_by_first(self.pair)
            ):
                _, mean, half_variance = self.cgf(Series.variable(np.float64(strong), 2)).terms
                if abs(half_variance) < 1e-7 * atoms.step**2 and self.noise < max(1e-9, before * 2):
                    end = atoms.locate(mean + atoms.step / 2)[0]
                for inner in self._inners:
                    inner.error = min(inner.error, before)
            ends.append(np.float64(end))
        return Extent(
            ends[0],
            ends[1],
            ends[0] if np.isfinite(ends[0]) else atoms.origin,
            atoms.step * (ends[0] < ends[1]),
        )

    def draw(self, rng: Generator, copies: Array) -> Array:
        return draw_by_inversion(self, rng, copies)


def is_bounded_by_first(pair: Part) -> bool:
    """Whether Y could have a greatest value once X is known: far along t = -c s, K falls."""
    step = marginal(pair, X).facts.atoms.step
    return bool(step > 0 and np.real(pair.cgf((np.float64(-1e5 / step), np.float64(100.0)))) < 1e4)


def log_mass_at(part: Part, x: Array) -> Array:
    """Whether X has an atom at each x, as the log of its mass."""
    return law_of(part).mass_at(x, Goal(1e-3, -np.inf, True)).log


def draw_pairs(pair: Part, rng: Generator, size: int) -> Array:
    """X by inversion, and then Y given it."""
    first = marginal(pair, X)
    x = invert_uniforms(first, rng, size)
    return np.array(
        [x, Given(pair, x, 1.0 * (log_mass_at(first, x) > -np.inf)).draw(rng, np.ones(size))]
    )
