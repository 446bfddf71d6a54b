"""What every part of a model offers to the evaluators.

A model is a tree of parts. No route tests a part's class: whatever one needs to know is a method
here, with a default that suits a plain leaf. A new part overrides what differs, and so joins every
route.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import (
    Number,
    exp,
    if_any,
    log_add,
    real_of,
    value_of,
    where,
)
from spa_gen.runtime.numerics.kernels import every, look_up, loop, some
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.bands import Bands
from spa_gen.runtime.parts.central_atom import Atom, among, at_edge, mass_inside, surrounds_zero
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.fused import Fused
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.rows import Node
from spa_gen.runtime.parts.split import EXACT, NOTHING, Split, View, deficit_of

_LONG_LATTICE = 3e4
"""Steps in a standard deviation. A circle for such a lattice takes about a million nodes."""
_MEASURED_AT_ONCE = 1 << 14
"""Rows, few enough to stay in cache."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_LOG_NODES, _WEIGHTS = np.log((1 + _NODES) / 2), _WEIGHTS / 2
"""Gauss's rule on (0, 1). Six nodes give every digit over a tenth of the way to a singularity."""


class Generator(np.random.Generator):
    """Random numbers, and a way to draw a part with no sampler. `methods/draws.py` makes one."""

    def by_inversion(self, part: Part, copies: Array) -> Array:
        raise NotImplementedError


class Cover(NamedTuple):
    """Terms on a loss."""

    loss: Part
    bands: Bands


class Restriction(NamedTuple):
    """A range that a loss is known to lie in, with its chance and the error of that."""

    loss: Part
    low: Array
    high: Array
    chance: Array
    error: Array


class Term(NamedTuple):
    """A total of independent rows. In a book with a `factor`, there are that many copies of it."""

    total: Any
    factor: Part | None = None

    def slope(self, level: Array) -> Array:
        """How fast the book's CGF rises with this total's, where that is at the `level`."""
        return 1.0 if self.factor is None else self.factor.cgf(Series.variable(level, 1)).terms[1]


class Expander(Protocol):
    """Writes a model out as a mixture of simple terms. Each part says how it is put together."""

    def leaf(self, part: Part, scale: float) -> Any: ...

    def shifted(self, part: Part, scale: float, shift: float) -> Any: ...

    def sum_of(self, parts: tuple[Part, ...] | None, scale: float) -> Any: ...

    def choice_of(
        self, parts: tuple[Part, ...], weights: tuple[float, ...], scale: float
    ) -> Any: ...

    def repeated(self, count: Part, claim: Part, scale: float) -> Any: ...


class Discretiser(Protocol):
    """Replaces a model's claims by weighted points. Each part says where its claims are."""

    @property
    def scale(self) -> Array: ...

    def takes(self, part: Part) -> bool: ...

    def claim(self, part: Part) -> Part: ...

    def book(self, members: Part) -> Part: ...

    def poisson_claims(self, sizes: Array, rates: Array) -> Part: ...

    def scaled(self, scale: Array) -> Discretiser: ...

    def weighted(self, weight: Array) -> Discretiser: ...

    def repeated(self, count: Part) -> Discretiser: ...

    def within(self, total: Part) -> Discretiser: ...


@dataclass(frozen=True, eq=False)
class Part(Node):
    """A random variable with a value of each argument for every row.

    The methods here treat the part as purely atomic; parts with a density override `_split`.
    """

    # What the variable is.

    def cgf(self, z: Number) -> Number:
        """K(z), for z within the domain or off the real axis."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        raise NotImplementedError

    def draw(self, rng: Generator, copies: Array) -> Array:
        """For each element of `copies`, the total of that many draws."""
        raise NotImplementedError

    def flaws(self) -> Iterator[tuple[Array, str]]:
        """Rules that only evaluation can check: the rows that break each, and its wording."""
        yield from ()

    @cached
    def memory(self) -> dict[Any, Any]:
        """Small results that evaluators work out once for this part."""
        return {}

    @cached
    def facts(self) -> Facts:
        return self._facts()

    # Its transform, split into that of the atoms and that of the rest.

    def split(self, z: Number | Split, view: View = EXACT) -> Split:
        """The transform at z. A count also takes a claim's split transform in place of z."""
        return view.settle(self._split(z, view))

    @cached
    def log_masses(self) -> Split:
        """Those of the whole, of the atoms and of the rest."""
        return _split_at(self, self.zero_point)

    @property
    def zero_point(self) -> Array:
        """The point 0. With one for each row, formulas of it can be compiled."""
        return np.zeros(self.rows) if self.rows and not self.noise else np.float64(0)

    def _split(self, z: Number | Split, view: View) -> Split:
        if not isinstance(z, Split):
            return Split.of_atoms(self._guarded(self._seen(z, view), view))
        z = view.flatten_claim(z, self.reach)
        total = self._guarded(z.total, view)
        if z.rest is NOTHING:
            return Split.of_atoms(total)
        if z.atomic is NOTHING:
            if self.log_zero is NOTHING:
                return Split.of_density(total)
            atomic = self.log_zero
        else:
            absent = real_of(z.atomic) == -np.inf
            atomic = where(absent, self.log_zero, self._guarded(z.atomic, view))
        # At most one claim leaves its rest apart from its atoms, which may be far the larger.
        is_single = self.facts.atoms.high == 1
        if not some(is_single):
            return self._with_rest(z, total, atomic, view)
        rest = z.rest + np.log(-np.expm1(self.log_zero))
        if not every(is_single):
            rest = where(is_single, rest, self._with_rest(z, total, atomic, view).rest)
        return Split(total, atomic, rest)

    def _with_rest(self, z: Split, total: Number, atomic: Number, view: View) -> Split:
        """For a count: the rest of its total, which is all that the claims' atoms leave."""
        gain = total - atomic
        cancels = _size(gain) <= view.cancelling * _size(atomic)
        if not (some(cancels) and some(cancels := cancels & np.isfinite(value_of(atomic)))):
            return Split.from_gain(total, atomic, gain)

        def without_cancellation() -> tuple[Number, Array]:
            base, rise, scale = z.atomic, z.rest, np.maximum(real_of(z.atomic), 0)
            if some(never_zero := self.facts.atoms.low > 0):
                # Near 0 such a count's PGF is a power, so only the ratio of the two matters.
                lift = np.maximum(-100 - np.maximum(real_of(base), real_of(rise)), 0)
                base, rise = (each + np.where(never_zero, lift, 0.0) for each in (base, rise))
                scale = np.where(never_zero, real_of(base), scale)
            deficit = deficit_of(rise - scale)
            return self.gain(base, rise - deficit), deficit

        careful, deficit = if_any(cancels, without_cancellation)
        gain, deficit = where(cancels, careful, gain), where(cancels, deficit, 0.0)
        return Split.from_gain(total, atomic, gain, deficit)

    def keeps_phase(self, z: Number | Split, view: View) -> Array:
        """Whether the view's envelope at z has dropped no phase, and so is the transform itself."""
        exact = self.split(z, replace(view, winding=None)).total
        return abs(self.split(z, view).total - exact) <= 1e-9 * (1 + abs(exact))

    def _seen(self, z: Number, view: View) -> Number:
        """The point at which the view takes the transform of these atoms."""
        return view.flatten(z, self.reach)

    def _guarded(self, z: Number, view: View) -> Number:
        """The CGF. In an envelope it is NaN at real points outside the domain."""
        if view.winding is not None:
            low, high = self.facts.domain
            if not every(np.isinf(low) & np.isinf(high)):
                z = np.where((z.imag == 0) & ((z.real > high) | (z.real < low)), np.nan, z)
        return self.cgf(z)

    def gain(self, base: Number, rise: Number) -> Number:
        """log G(exp(base) + exp(rise)) - log G(exp(base)) for a count with the PGF G.

        Over a short rise this is the integral of the slope, which no cancellation spoils.
        """
        total, atomic = self.cgf(log_add(base, rise)), self.cgf(floored(base))

        def slope(log_share: Array) -> Array:
            z = log_add(value_of(base), value_of(rise) + log_share)
            return self.cgf(Series.variable(z, 1)).terms[1] * exp(value_of(rise) - z)

        integral = mean_on_unit_interval(slope, np.iscomplexobj(value_of(total)))
        direct = total - atomic
        short = real_of(rise) < np.log(0.1) + np.maximum(0, real_of(base))
        value = np.where(short, integral, value_of(direct))
        return Series([value, *direct.terms[1:]]) if isinstance(direct, Series) else value

    @cached
    def log_zero(self) -> Array:
        """log P(N = 0), for a count."""
        positive = np.asarray(self.facts.atoms.low > 0)
        if positive.all():
            return NOTHING
        return np.where(positive, -np.inf, _cgf_at(self, floored(NOTHING) + self.zero_point)[0])

    @cached
    def central_atom(self) -> Atom:
        """The atom nearest 0, with a lower bound on its mass."""
        atom, atoms = self._central_atom(), self.facts.atoms
        inside = surrounds_zero(atoms) & (atoms.step > 0)
        if not some(inside) or not some(inside := inside & atoms.locate(0.0)[1]):
            return atom
        step, (mean, spread) = np.where(inside, atoms.step, 1.0), self.bulk
        mass = mass_inside(step, mean**2 + spread**2, lambda z: self.split(z).atomic)
        log_mass = np.log(mass if self.rows else mass[0])
        better = inside & (log_mass > atom.log_mass)
        return Atom(np.where(better, 0.0, atom.place), np.where(better, log_mass, atom.log_mass))

    def _central_atom(self) -> Atom:
        atoms = self.facts.atoms
        if not every((atoms.step >= 0) & ~surrounds_zero(atoms)) and self.take(0).listed_atoms():
            return self.for_each_row(lambda row: among(row.listed_atoms()))
        return at_edge(atoms, lambda s: _split_at(self, s + self.zero_point).atomic)

    @property
    def reach(self) -> Array:
        """The distance whose phase decides when an envelope treats the atoms as in step."""
        return 1.0

    # Its derivatives on the real axis.

    @cached
    def fused(self) -> Fused | None:
        """The kernels that were emitted for the whole model, if this part is the root."""
        return None

    def with_kernels(self, fused: Fused | None) -> Self:
        vars(part := self.rebuilt(lambda child: child))["fused"] = fused
        return part

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        """The coefficients of K(s + unit * h) in powers of h, from order 0."""
        variable = Series.variable(s, order, unit)
        return variable.like(self.cgf(variable)).terms

    def derivatives(self, s: Array) -> tuple[Array, ...]:
        """K, K' and K'' at s. The tree serves where the emitted kernel overflows."""

        def from_tree() -> tuple[Array, ...]:
            level, slope, half_curvature = self.taylor(s, 2)
            return level, slope, 2 * half_curvature

        if self.fused is None:
            return from_tree()
        quick = self.fused.derivatives(s)
        if every(finite := np.isfinite(quick[0] + quick[1] + quick[2])):
            return quick
        return tuple(map(where, [finite] * 3, quick, if_any(~finite, from_tree)))

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        """Cumulants of `unit` times the variable, from order 1. Infinite ones come out finite."""
        return list(_derivatives_at(self, self.zero_point, order, unit))

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        """As `cumulants`, with their errors."""
        if self.rows > _MEASURED_AT_ONCE:
            chunks = row_chunks(self.rows, 1, _MEASURED_AT_ONCE)
            found = (self.take(rows).measured_cumulants(order, pick(unit, rows)) for rows in chunks)
            return [
                Measured.joined(np.concatenate, list(each)) for each in zip(*found, strict=True)
            ]
        variable = Series.variable(np.float64(0), order, Measured(unit))
        zero = np.zeros(self.rows or ())
        return [
            Measured.of(each) + zero for each in variable.like(self.cgf(variable)).derivatives()[1:]
        ]

    @cached
    def bulk(self) -> tuple[Array, Array]:
        """A centre and a spread: the mean and standard deviation, where they are of use."""
        mean, variance = self.cumulants(2)
        if every((variance > 1e-290) & (variance < 1e290)):
            return mean, np.sqrt(variance)
        unit = 1 / np.where(np.isfinite(mean) & (mean != 0), abs(mean), 1.0)
        if every((variance > 1e-290) & (variance < 1e290) | (variance == 0) & (unit < 1e100)):
            return mean, np.sqrt(variance)
        return mean, np.sqrt(self.cumulants(2, unit)[1]) / unit

    # How far its transform can be trusted.

    @cached
    def tolerance(self) -> float:
        """The default relative tolerance of exact values."""
        return max((child.tolerance for child in self.children), default=1e-10)

    @cached
    def noise(self) -> float:
        """The relative error of the transform, where that exceeds a rounding."""
        return max((child.noise for child in self.children), default=0.0)

    @cached
    def left_out(self) -> float:
        """The probability that its transform may leave out, as a list of atoms must end."""
        return max((child.left_out for child in self.children), default=0.0)

    @property
    def has_scattered_atoms(self) -> bool:
        """Whether it has only atoms, on no lattice that is short enough to be of use."""
        facts = self.facts
        return every(facts.density.empty) and not some(
            self.bulk[1] <= _LONG_LATTICE * facts.atoms.step
        )

    @cached
    def has_own_formula(self) -> bool:
        """Whether a user's own CGF is in it, whose singularities may lie off the real axis."""
        return any(child.has_own_formula for child in self.children)

    @cached
    def has_count_pole(self) -> bool:
        """Whether a count in it has a finite radius of convergence, as a negative binomial does."""
        if self.repeats and some(self.repeats[0].facts.domain[1] < np.inf):
            return True
        return any(child.has_count_pole for child in self.children)

    @cached
    def atom_cancels(self) -> bool:
        """Whether the density's transform is only a difference, which loses digits by the atom."""
        return any(child.atom_cancels for child in self.children)

    # As weighted points.

    @property
    def law(self) -> Law | None:
        """Its atoms and densities, if it is one claim and they are known."""
        return None

    def discretised(self, discretiser: Discretiser) -> Part:
        """The discretiser's `scale` times this part, with its claims replaced."""
        return discretiser.claim(self)

    def up_to_tilt(self, reach: Array) -> Part:
        """A part with a quicker CGF: the same at real points up to `reach`, or at 0 a rough one."""
        return self.rebuilt(lambda child: child.up_to_tilt(reach)) if self.is_tabulated else self

    def claims(self) -> Iterator[Any]:
        """The weighted points in a part that has been discretised."""
        for child in self.children:
            yield from child.claims()

    @cached
    def can_discretise(self) -> bool:
        return not self.is_tabulated

    members = cast("Part | None", None)
    """The rows that it adds up, if it is the total of independent ones."""

    @cached
    def book_rows(self) -> int:
        """How many rows it adds up, whether independent or not."""
        return 0

    @property
    def terms(self) -> list[Term]:
        """If it is a book's total: the totals of independent rows that it is made of."""
        return []

    @property
    def summands(self) -> tuple[Part, ...]:
        """Independent parts that add up to it."""
        return (self,)

    # How it is put together. These are for a part with one row, unless they return parts.

    def expanded(self, expander: Expander, scale: float) -> Any:
        """`scale` times this part, as the expander's terms."""
        return expander.leaf(self, scale)

    def listed_atoms(self) -> tuple[Array, Array] | None:
        """The places and weights of the atoms, if it lists them."""
        return None

    @cached
    def longest_table(self) -> int:
        """The most values in any table that it draws on."""
        return max((child.longest_table for child in self.children), default=0)

    def spacings(self) -> list[float]:
        """The distances at which its distribution could have a comb of peaks."""
        if self.children:
            return [spacing for child in self.children for spacing in child.spacings()]
        return [abs(self.bulk[0]), self.facts.atoms.step]

    def unscaled(self) -> tuple[Any, Array, Array]:
        """The part inside any scalings and shifts, with their net scale and shift."""
        return self, np.float64(1), np.float64(0)

    @property
    def repeats(self) -> tuple[Part, Part] | None:
        """The count and the claim, if it is a random sum."""
        return None

    @property
    def choices(self) -> tuple[tuple[Part, ...], tuple[Array, ...]] | None:
        """The parts and their weights, if it is a mixture."""
        return None

    @property
    def is_count(self) -> bool:
        """Whether it is a family of counts, and not an amount that happens to be whole."""
        return False

    @property
    def cover(self) -> Cover | None:
        """The terms, if it is what is paid on one loss."""
        return None

    @property
    def restriction(self) -> Restriction | None:
        """The range, if it is one loss given that it lies there."""
        return None

    is_claim = True
    """False for a term of a sum that stands for no loss, such as a step towards ruin."""

    @property
    def is_built_in_count(self) -> bool:
        """Then its modulus falls all the way round half of any circle, and never revives."""
        return False

    adds_up_rows = False
    """Whether `taylor` adds up the rows of a book, so that a search should ask for it seldom."""

    @cached
    def is_tabulated(self) -> bool:
        """Whether a claim in it has no closed form, and is known by its law."""
        return any(child.is_tabulated for child in self.children)

    # A pair's transform takes the point (t, s), which sums, mixtures and compounds pass through.

    @cached
    def is_pair(self) -> bool:
        return any(child.is_pair for child in self.children)

    @property
    def placement(self) -> tuple[float, float] | None:
        """If it puts one variable, its child, into a pair: the factor for each of the two parts."""
        return None

    def marginal(self, axis: int) -> Part:
        return self.rebuilt(lambda child: child.marginal(axis) if child.is_pair else child)

    def swapped(self) -> Part:
        return self.rebuilt(lambda child: child.swapped() if child.is_pair else child)

    def is_finite_at(self, point: Any) -> Array:
        """Whether the CGF is finite at a real point: s, or for a pair (t, s)."""
        if self.is_pair:
            return reduce(np.logical_and, (child.is_finite_at(point) for child in self.children))
        low, high = self.facts.domain
        return (point >= low) & (point <= high)


@fused_when_long
def _cgf_at(part: Part, s: Array) -> tuple[Array]:
    return (part.cgf(s),)


@fused_when_long
def _split_at(part: Part, s: Array) -> Split:
    return part.split(s)


@fused_when_long
def _derivatives_at(part: Part, s: Array, order: int, unit: Array) -> list[Array]:
    return Series(part.taylor(s, order, unit)).derivatives()[1:]


def mean_on_unit_interval(function: Callable[[Array], Array], is_complex: bool) -> Array:
    """Of a smooth function, which takes the log of its argument."""

    def add_node(index: Array, sums: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        term = look_up(_WEIGHTS, index) * function(look_up(_LOG_NODES, index))
        return (sums[0] + term.real, sums[1] + term.imag), np.False_

    real, imaginary = loop(add_node, (0.0, 0.0), _WEIGHTS.size)
    return real + 1j * imaginary if is_complex else real


def _size(z: Number) -> Array:
    value = value_of(z)
    if isinstance(value, np.generic) or not np.iscomplexobj(value):
        return abs(value)
    return abs(value.real) + abs(value.imag)


def floored(z: Number) -> Number:
    """z, but no further left than where exp(z) counts for nothing."""
    return where(real_of(z) < -700, -700.0, z)
