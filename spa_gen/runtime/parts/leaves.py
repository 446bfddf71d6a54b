"""Parts whose CGF is an emitted formula, and the constant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spa_gen.runtime.arrays import Array, filled, times
from spa_gen.runtime.elementary import (
    Number,
    exp,
    log,
    log1p,
    real_of,
    value_of,
    where,
)
from spa_gen.runtime.extent import Extent
from spa_gen.runtime.parts.base import Facts, Generator, Part
from spa_gen.runtime.parts.sampling import draw_by_inversion
from spa_gen.runtime.parts.split import NOTHING, Split, View
from spa_gen.runtime.series import Series

Kernel = Callable[..., Number]
_FAR = 600.0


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
        return self.kernel(z, *self.arguments)

    def _domain(self) -> tuple[Array, Array]:
        if self.margin is None:
            return self.domain
        low, high = self.domain
        return np.maximum(low, -self._first_zero(-1)), np.minimum(high, self._first_zero(1))

    def _first_zero(self, side: int) -> Array:
        def inside(distance: Array) -> Array:
            assert self.margin is not None
            return np.asarray(self.margin(side * distance, *self.arguments) > 0)

        near, far = np.zeros(self.rows or ()), np.full(self.rows or (), np.inf)
        ladder = 2.0 ** np.concatenate(
            [np.arange(-512, -40, 8), np.arange(-40, 40), np.arange(40, 512, 8)]
        )
        for distance in ladder:
            margin = self.margin(side * distance, *self.arguments) if self.margin else 1.0
            far = np.where(np.isinf(far) & (margin <= 0), distance, far)
            near = np.where(np.isinf(far), distance, near)
            if np.isfinite(far).all():
                break
        for _ in range(62 if np.isfinite(far).any() else 0):
            middle = (near + far) / 2
            within = inside(middle) | np.isinf(far)
            near, far = np.where(within, middle, near), np.where(within, far, middle)
        return near

    def flaws(self) -> Iterator[tuple[Array, str]]:
        if self.sampler is None:
            mean, spread = self.bulk
            low, high = self.support
            yield ~(spread >= 0), "the formula must give a variance of 0 or more"
            yield ~((mean >= low) & (mean <= high)), "the formula's mean must lie in its support"
            yield self._breaks_convexity(spread), "the formula is no CGF, as it is not convex"

    def _breaks_convexity(self, spread: Array) -> Array:
        """A CGF bends upwards along the real axis, and is at most 0 up the imaginary one."""
        steps = np.array([0.3, 1.0, 2.5, 4.0, 7.0])[:, None] / spread
        low, high = self.facts.domain
        s = np.concatenate([np.maximum(-steps, 0.9 * low), np.minimum(steps, 0.9 * high)])
        level, slope, half_curvature = self.cgf(Series.variable(s, 2, 1 / spread)).terms
        concave = half_curvature < -1e-6 * (1 + abs(level) + abs(slope)) ** 2
        return concave.any(axis=0) | (self.cgf(1j * steps).real > 1e-6).any(axis=0)

    def draw(self, rng: Generator, copies: Array) -> Array:
        if self.sampler is None:
            return draw_by_inversion(self, rng, copies)
        return np.where(copies > 0, self.sampler(rng, np.maximum(copies, 1), *self.arguments), 0.0)


@dataclass(frozen=True, eq=False)
class Lattice(Formula):
    """A formula for a variable on the integers.

    `increment(q, c, *arguments)` is log G(q + c) - log G(q) for the PGF G, without cancellation.
    """

    increment: Kernel | None = None

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        facts = Facts(self._domain(), atoms=Extent(low, high, origin, 1.0))
        mean, spread = self.bulk
        return facts.unless(spread == 0, Facts(atoms=Extent.point(np.rint(mean))))

    def cgf(self, z: Number) -> Number:
        real = real_of(z)
        if not np.any(abs(real) > _FAR):
            return self.kernel(z, *self.arguments)
        # So far out the edge atom is all that counts, and exp(z) would leave the float range.
        edge = np.where(real < 0, *self.facts.atoms[:2])
        beyond = (abs(real) > _FAR) & np.isfinite(edge)
        near = where(beyond, np.copysign(_FAR, real) + (value_of(z) - real) * np.isfinite(real), z)
        near = where(np.isinf(real), np.copysign(_FAR, real), near)
        value = self.kernel(near, *self.arguments)
        value = value + where(beyond & (edge != 0), edge * (z - near), 0.0)
        return where(np.isinf(real) & np.isinf(edge), np.inf, value)

    def gain(self, base: Number, rise: Number) -> Number:
        if self.increment is None:
            return super().gain(base, rise)
        return self.increment(exp(base), exp(rise), *self.arguments)


@dataclass(frozen=True, eq=False)
class Continuous(Formula):
    """A formula for a variable with a density, and at most one atom.

    An `opaque` formula is the user's own, so nothing is known of its singularities off the real
    axis. Its `atom` is a place and a log mass, and `excess(z, *arguments)` is K(z) less the
    atom's own share, without cancellation.
    """

    opaque: bool = False
    atom: tuple[Array, Array] | None = None
    excess: Kernel | None = None

    @property
    def atom_cancels(self) -> bool:
        """Whether the density's transform is only a difference, which loses digits by the atom."""
        return self.excess is None and self._atom is not None

    @cached_property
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
            heights = np.sqrt([2.0, 3.0, 5.0, 7.0])[:, None] * 1j
            near, far = (np.fmax.reduce(self.split(heights * y).rest.real) for y in (1e60, 1e120))
            yield (
                (far > -30) & (far > near - 0.1),
                (
                    "the formula has atoms that cannot be located: declare lattice=True if it is "
                    "on the integers, or else build it with Mixture and Constant"
                ),
            )

    def _split(self, z: Number, view: View) -> Split:
        total = self.cgf(z)
        if self._atom is None:
            return Split.of_density(total)
        place, log_mass = self._atom
        atomic = log_mass + place * z
        gain = total - atomic if self.excess is None else self.excess(z, *self.arguments)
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
        if isinstance(z, Series) or np.iscomplexobj(z):
            return where(self.value == 0, 0.0, self.value * z)
        return times(self.value, z)

    def _facts(self) -> Facts:
        return Facts(atoms=Extent.point(self.value))

    @property
    def reach(self) -> Array:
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
        deficit = np.clip(np.nan_to_num(real_of(ratio)) + 200, -1e300, 0)
        log_growth = where(real_of(ratio) < 0, log1p(exp(ratio - deficit)), z.total - z.atomic)
        return Split.from_gain(total, self.cgf(z.atomic), self.cgf(log_growth), deficit)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return copies * self.value
