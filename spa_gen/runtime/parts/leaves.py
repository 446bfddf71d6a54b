"""Parts whose CGF is an emitted formula, and the constant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long, run
from spa_gen.runtime.numerics.arrays import Array, filled, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import (
    Number,
    exp,
    if_any,
    log,
    log1p,
    real_of,
    value_of,
    where,
)
from spa_gen.runtime.numerics.kernels import (
    Symbolic,
    Wrapper,
    alongside,
    every,
    look_up,
    loop,
    select,
    some,
)
from spa_gen.runtime.numerics.lifted.wide import Wide, has_exponentials
from spa_gen.runtime.numerics.measured import plain
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part, zero_point
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.shapes import law_of_density
from spa_gen.runtime.parts.sampling import DRAWS_AT_ONCE
from spa_gen.runtime.parts.split import NOTHING, Split, View, deficit_of
from spa_gen.runtime.parts.structure import Structure

Kernel = Callable[..., Number]
_TRIAL_TILTS = np.outer([0.3, 1.0, 2.5, 4.0, 7.0], [1, -1]).ravel()
"""In units of one over the standard deviation: where a user's formula is tried for convexity."""
_UNRELATED = np.sqrt(1 + np.arange(16) / 7)
"""Factors on a height so great that any difference scrambles every phase."""

_FAR = 600.0
"""Past this, exp(z) comes close to the end of the float range."""


def multiple(factor: Array, z: Number) -> Number:
    """factor * z, where no copies of an infinite z make 0."""
    any_nil = some(nil := factor == 0)

    def times(term: Array) -> Array:
        return where(nil, 0.0, factor * term) if any_nil else factor * term

    if not isinstance(z, Series):
        return times(z)
    # Absent terms stay plain zeros, which later products skip.
    rest = (term if type(term) is float and term == 0 else times(term) for term in z.terms[1:])
    return Series([times(z.terms[0]), *rest])


@dataclass(frozen=True, eq=False)
class Formula(Part):
    """A variable given by the kernel of its CGF.

    `sampler(rng, copies, *arguments)` draws totals. `margin(s, *arguments)` is positive up to
    the first singularity on either side, and narrows `domain`.
    """

    kernel: Kernel
    arguments: tuple[Array, ...]
    domain: tuple[Array, Array] = (-np.inf, np.inf)
    support: tuple[Array, Array] = (-np.inf, np.inf)
    sampler: Kernel | None = None
    margin: Kernel | None = None

    def cgf(self, z: Number) -> Number:
        return self._at(self.kernel, z)

    def _at(self, kernel: Kernel, *point: Number) -> Number:
        return kernel(*point, *alongside(value_of(point[-1]), self.arguments))

    def _domain(self) -> tuple[Array, Array]:
        if self.margin is None:
            return self.domain
        low, high = self.domain
        return np.maximum(low, -self._first_zero(-1)), np.minimum(high, self._first_zero(1))

    def _first_zero(self, side: int) -> Array:
        """How far the margin stays positive on one side."""
        found = run(Formula._margin_ends, self.rows or 1, self, np.full(self.rows or 1, side * 1.0))
        return found[0] if self.rows else found[0][0]

    def _margin_ends(self, side: Array) -> tuple[Array]:
        def margin(distance: Array) -> Array:
            assert self.margin is not None
            return self._at(self.margin, side * distance)

        def step_out(_: Array, ends: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            """Doubles the distance, and takes longer strides at scales that no model has."""
            distance = ends[1] * select((ends[1] >= 2.0**-40) & (ends[1] < 2.0**40), 2.0, 256.0)
            beyond = distance >= 2.0**512
            distance = select(beyond, np.inf, distance)
            return (select(beyond, np.inf, ends[1]), distance), beyond | (margin(distance) <= 0)

        def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            middle = (ends[0] + ends[1]) / 2
            within, narrow = margin(middle) > 0, (middle <= ends[0]) | (middle >= ends[1])
            near = select(within, middle, ends[0])
            return (near, select(within, ends[1], middle)), narrow

        near, far = loop(step_out, (0.0, np.float64(2.0**-520)), 300)
        return (loop(bisect, (select(near < 2.0**-512, 0.0, near), far), 62)[0],)

    def flaws(self) -> Iterator[tuple[Array, str]]:
        if self.sampler is None:
            mean, spread = self.bulk
            low, high = self.support
            yield ~(spread >= 0), "the formula must give a variance of 0 or more"
            yield ~((mean >= low) & (mean <= high)), "the formula's mean must lie in its support"
            unit = filled(1 / spread, np.empty(self.rows or 1))
            (concave,) = run(Formula._breaks_convexity, unit.size, self, unit)
            yield concave, "the formula is no CGF, as it is not convex"

    def _breaks_convexity(self, unit: Array) -> tuple[Array]:
        """A CGF bends upwards along the real axis, and is at most 0 up the imaginary one."""
        low, high = self.facts.domain

        def try_point(index: Array, _: tuple[Array]) -> tuple[tuple[Array], Array]:
            tilt = look_up(_TRIAL_TILTS, index) * unit
            s = np.minimum(np.maximum(tilt, 0.9 * low), 0.9 * high)
            level, slope, half_curvature = self.cgf(Series.variable(s, 2, unit)).terms
            concave = half_curvature < -1e-6 * (1 + abs(level) + abs(slope)) ** 2
            broken = concave | (self.cgf(tilt * 1j).real > 1e-6)
            return (broken,), broken

        return loop(try_point, (np.False_,), _TRIAL_TILTS.size)

    def draw(self, rng: Generator, copies: Array) -> Array:
        if self.sampler is None:
            return rng.by_inversion(self, copies)
        if copies.ndim == 1 and copies.size > DRAWS_AT_ONCE:
            chunks = row_chunks(copies.size, 1, DRAWS_AT_ONCE)
            return np.concatenate([self.take(rows).draw(rng, copies[rows]) for rows in chunks])
        return np.where(
            copies > 0, self.sampler(rng, np.where(copies > 0, copies, 1), *self.arguments), 0.0
        )


@dataclass(frozen=True, eq=False)
class Lattice(Formula):
    """A formula for a variable on the integers.

    `increment(q, c, *arguments)` is log G(q + c) - log G(q) for the PGF G, without cancellation.
    """

    increment: Kernel | None = None

    @property
    def _reach(self) -> Array:
        """A user's formula may hide a comb of any spacing, such as that of z**10."""
        return 1.0 if is_built_in_count(self) else np.inf

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        facts = Facts(self._domain(), atoms=Extent(low, high, origin, 1.0))
        # A built-in count is a constant only where an argument is 0 or 1.
        at_ends = (some((each == 0) | (each == 1)) for each in self.arguments if np.ndim(each))
        if is_built_in_count(self) and self.rows and not any(at_ends):
            first = self.take(0).facts.atoms
            if first.step > 0:
                return facts
        mean, half_variance = self._first_terms(zero_point(self))
        return facts.unless(half_variance == 0, Facts(atoms=Extent.point(np.rint(mean))))

    @fused_when_long
    def _first_terms(self, zero: Array) -> list[Array]:
        """Of the series at 0. They come from the bare formula, as `cgf` needs the facts."""
        series = Series.variable(zero, 2)
        return series.like(self._at(self.kernel, series)).terms[1:]

    def cgf(self, z: Number) -> Number:
        real = real_of(z)
        # A built-in count that can be 0 needs no guard: its formula holds however far out.
        if (
            isinstance(real, Symbolic | Wrapper)
            and is_built_in_count(self)
            and every(self.support[0] == 0)
        ):
            return self._at(self.kernel, z)
        if not some(abs(real) > _FAR):
            return self._at(self.kernel, z)
        # So far out the edge atom is all that counts, and exp(z) would leave the float range.
        edge = np.where(real < 0, *self.facts.atoms[:2])
        beyond = (abs(real) > _FAR) & np.isfinite(edge)
        near = where(beyond, np.copysign(_FAR, real) + (value_of(z) - real) * np.isfinite(real), z)
        near = where(np.isinf(real), np.copysign(_FAR, real), near)
        value = self._at(self.kernel, near)
        value = value + where(beyond & (edge != 0), edge * (z - near), 0.0)
        return where(np.isinf(real) & np.isinf(edge), np.inf, value)

    def _gain(self, base: Number, rise: Number) -> Number:
        if self.increment is None or self._increment_fails_at_zero:
            return super()._gain(base, rise)
        near, most = self._at(self.increment, exp(base), exp(rise)), self.support[1]
        if every(most == np.inf) or not some(is_far := real_of(base) > _FAR):
            return near
        return where(
            is_far, most * log1p(exp(rise - base)), near
        )  # Only the greatest count matters.

    @cached
    def _increment_fails_at_zero(self) -> bool:
        """The change in z**n is written as a ratio, which has no value from z = 0."""
        if is_built_in_count(self) or self.increment is None:
            return False
        return some(np.isnan(self.increment(np.float64(0), np.float64(0.5), *self.arguments)))

    def _seen(self, z: Number, view: View) -> Number:
        if view.highest is None or not is_built_in_count(self):
            return super()._seen(z, view)
        return where(view.highest < 1.001 * np.pi, z, z.real)


@dataclass(frozen=True, eq=False)
class Continuous(Formula):
    """A formula for a variable with a density, and at most one atom.

    An `opaque` formula is the user's own, so nothing is known of its singularities off the real
    axis. Its `atom` is a place and a log mass, and `excess(z, *arguments)` is K(z) less the
    atom's own share, without cancellation. `log_density(y, *arguments)` is given if it is known.
    """

    opaque: bool = False
    atom: tuple[Array, Array] | None = None
    excess: Kernel | None = None
    log_density: Kernel | None = None

    @cached
    def law(self) -> Law | None:  # type: ignore[override]
        if self.log_density is None:
            return None
        return law_of_density(self.log_density, self.arguments, self.support, bulk=self.bulk)

    def _at(self, kernel: Kernel, *point: Number) -> Number:
        """Where an exponential in a user's formula leaves the floats, wide numbers take over."""
        value = super()._at(kernel, *point)
        if not (self.opaque and has_exponentials(kernel)):
            return value
        size = abs(real_of(value))
        is_lost = ~(size < _FAR) | (size < 1e-290)
        for term in value.terms[1:] if isinstance(value, Series) else [value]:
            is_lost = is_lost | ~np.isfinite(abs(plain(term)))
        if not some(is_lost := is_lost & (real_of(point[0]) != 0)):
            return value

        def widely() -> list[Number]:
            inputs = (*point, *alongside(value_of(point[-1]), self.arguments))
            return [Wide.of(kernel(*map(Wide, inputs))).number]

        return where(is_lost, if_any(is_lost, widely)[0], value)

    def _structure(self, inherited: Structure) -> Structure:
        return Structure(has_own_formula=bool(self.opaque))

    @cached
    def atom_cancels(self) -> bool:
        return self.excess is None and self._atom is not None

    @cached
    def _atom(self) -> tuple[Array, Array] | None:
        if self.atom is not None or not self.opaque:
            return self.atom
        # An atom at 0 is what remains of the characteristic function far out.
        near, far = (self.cgf(np.complex128(1j * y)).real for y in (1e75, 1e150))
        log_mass = np.where(abs(near - far) <= 1e-14 * abs(far), far, -np.inf)
        return (0.0, log_mass) if np.isfinite(log_mass).any() else None

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        facts = Facts(
            self._domain(),
            density=Extent(low, high, origin, np.where(np.isfinite(high - low), high - low, 0.0)),
        )
        if self._atom is None:
            return facts
        place, log_mass = self._atom
        atoms = Extent.point(place).unless(log_mass == -np.inf)
        return facts._replace(atoms=atoms, density=facts.density.unless(log_mass == 0))

    def flaws(self) -> Iterator[tuple[Array, str]]:
        yield from super().flaws()
        if self.opaque:
            (hidden,) = run(Continuous._hides_atoms, self.rows or 1, self, np.ones(self.rows or 1))
            rule = (
                "the formula has atoms that cannot be located: declare lattice=True if it is "
                "on the integers, or else build it with Mixture and Constant"
            )
            yield hidden, rule

    def _hides_atoms(self, one: Array) -> tuple[Array]:
        """A density's transform dies away up the imaginary axis, and an atom's does not."""

        def sizes_near(height: float) -> tuple[Array, Array]:
            """The mean of the log modulus over unrelated phases, and its standard error."""

            def add(index: Array, sums: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
                split = self.split(one * (1j * height) * look_up(_UNRELATED, index))
                size = split.rest.real
                if self.atom_cancels:  # What is left of a difference may be its roundings.
                    size = select(size > split.atomic.real - 30, size, -np.inf)
                return (sums[0] + size, sums[1] + size**2), np.False_

            count = _UNRELATED.size
            mean, square = (each / count for each in loop(add, (0.0, 0.0), count))
            return mean, np.sqrt(abs(square - mean**2) / count)

        (near, doubt), (far, more) = sizes_near(1e60), sizes_near(1e120)
        return (far > near - 0.1 - 6 * (doubt + more),)

    def _keeps_phase(self, z: Number, view: View) -> Array:
        if self._atom is None:
            return abs(self.cgf(z).imag) <= view.winding
        return super()._keeps_phase(z, view)

    def _split(self, z: Number, view: View) -> Split:
        total = self.cgf(z)
        if self._atom is None:
            return Split.of_density(total)
        place, log_mass = self._atom
        atomic = log_mass + multiple(place, z)
        gain = total - atomic if self.excess is None else self._at(self.excess, z)
        if view.winding == 0 and every(np.isfinite(log_mass)):
            return Split.from_gain(atomic.real + abs(gain), atomic.real, abs(gain))
        if view.winding is not None:
            wound = np.isfinite(log_mass) & (abs(np.angle(gain)) >= view.winding)
            gain = np.where(wound, abs(gain), gain)
            total = np.where(wound, atomic + gain, total)
        return Split.from_gain(total, atomic, gain)


@dataclass(frozen=True, eq=False)
class Point(Part):
    """A constant."""

    value: Array

    def cgf(self, z: Number) -> Number:
        return multiple(self.value, z)

    @property
    def law(self) -> Law:
        return Law.of_point(self.value)

    def listed_atoms(self) -> tuple[Array, Array]:
        return np.array([self.value], float), np.ones(1)

    def _facts(self) -> Facts:
        return Facts(atoms=Extent.point(self.value))

    @property
    def _reach(self) -> Array:
        return 0.0

    def _split(self, z: Number | Split, view: View) -> Split:
        if not isinstance(z, Split):
            return Split.of_atoms(self.cgf(z))
        total, never = self.cgf(z.total), np.asarray(self.value == 0)
        if z.rest is NOTHING:
            return Split.of_atoms(total)
        if z.atomic is NOTHING:
            if not never.any():
                return Split.of_density(total)
            return Split(total, log(filled(never, never)), where(never, -np.inf, total))
        ratio = z.rest - z.atomic
        deficit = deficit_of(ratio)
        log_growth = where(real_of(ratio) < 0, log1p(exp(ratio - deficit)), z.total - z.atomic)
        found = Split.from_gain(total, self.cgf(z.atomic), self.cgf(log_growth), deficit)
        # One claim's rest is its own. Beside far larger atoms it would lose its digits.
        return found._replace(rest=where(self.value == 1, z.rest, found.rest))

    def draw(self, rng: Generator, copies: Array) -> Array:
        return copies * self.value


def is_built_in_count(part: Part) -> bool:
    """Then its modulus falls all the way round half of any circle, and never revives."""
    return isinstance(part, Lattice) and part.sampler is not None
