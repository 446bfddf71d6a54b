"""A model from the user's own CGF, with the facts that the formula implies.

The formula has the last word: a stated support is checked against it, and serves only where the
formula's own cannot be worked out.
"""

from typing import NamedTuple

import sympy
from sympy import Expr, Piecewise, S, Symbol, cos, oo, sin

from spa_gen.declare.asymptotes import assumed_decays, growth_at, limit_at
from spa_gen.declare.formula import is_finite
from spa_gen.declare.model import VARIABLE, Affine, Leaf, Model, Point, Rule, rule
from spa_gen.declare.own_formulas import (
    at_zero,
    fragile_bases,
    logs_expanded,
    on_lattice,
    singular_bases,
    wave_rates,
)
from spa_gen.declare.stable_functions import least
from spa_gen.errors import SpecError

Bounds = tuple[Expr, Expr]
EVERYWHERE = (-oo, oo)


def own_arguments(*formulas: Expr) -> dict[Symbol, Expr]:
    """The parameters in the formulas, each standing for itself."""
    symbols = {symbol for formula in formulas for symbol in formula.free_symbols}
    return {each: each for each in sorted(symbols, key=str) if not each.name.startswith("_")}


def own_model(name: str, cgf: Expr, domain: Bounds, support: Bounds) -> Model:
    """The model with this CGF. `name` is the family's, for messages."""
    _require_plausible(name, cgf, domain)
    lattice = on_lattice(cgf)
    if lattice is None:
        return _Reading(name, cgf, lattice=False).leaf(domain, support)
    cgf, step, shift = lattice
    if not cgf.has(VARIABLE):
        return Point(value=shift, rules=rule(shift, "finite", f"the value of {name}"))
    reading = _Reading(name, cgf, lattice=True, rescaled=(step, shift) != (1, 0))
    if not reading.rescaled:
        return reading.leaf(domain, support)
    rules = rule(shift, "finite", f"the shift in {name}'s formula")
    sign = "finite" if domain == support == EVERYWHERE else "positive"
    rules += rule(step, sign, f"the step in {name}'s formula")
    count = reading.leaf(_mapped(domain, step, S.Zero), _mapped(support, 1 / step, -shift))
    return Affine(parts=(count,), scale=step, shift=shift, rules=rules)


def _mapped(bounds: Bounds, factor: Expr, offset: Expr) -> Bounds:
    low, high = (factor * (end + offset) if is_finite(end) else end for end in bounds)
    return low, high


def _require_plausible(name: str, cgf: Expr, domain: Bounds) -> None:
    slope = cgf.diff(VARIABLE)
    curvature = slope.diff(VARIABLE)
    if curvature != 0 and at_zero(curvature) == 0:
        raise SpecError(f"{name}'s formula is no CGF: its variance is 0, but it is not linear.")
    if cgf.is_polynomial(VARIABLE) and curvature.diff(VARIABLE) != 0:
        raise SpecError(f"{name}'s formula is no CGF: no polynomial above the second degree is.")
    waves = [base for base in fragile_bases(cgf) if base.has(sin, cos)]
    if domain == EVERYWHERE and any(at_zero(base) in (S.Zero, S.NaN) for base in waves):
        raise SpecError(f"The domain of {name}'s formula cannot be worked out. Give domain=.")


class _Reading(NamedTuple):
    """A CGF, on the integers or not. If `rescaled`, the user's bounds may lie off the integers."""

    name: str
    cgf: Expr
    lattice: bool
    rescaled: bool = False

    def leaf(self, domain: Bounds, stated: Bounds) -> Leaf:
        (low, low_rules), (high, high_rules) = map(self._end, EVERYWHERE, stated)
        rules = low_rules + high_rules
        for rate in self._rates() if self.lattice else ():
            role = f"with several terms exp(k*s) in {self.name}'s formula, each k"
            rules += rule(rate, "a whole number from 0", role)
        for exponent in () if self.lattice else assumed_decays(self.cgf):
            role = f"the power that divides in {self.name}'s formula"
            rules += rule(exponent, "at least 0", role)
        return Leaf(
            name="own",
            cgf=self.cgf,
            arguments=own_arguments(self.cgf, *domain, low, high),
            domain=domain,
            support=(low, high),
            lattice=self.lattice,
            opaque=True,
            rules=rules,
        )

    def _rates(self) -> list[Expr]:
        """The rates of exponentials that depend on parameters, as they are taken: positive."""
        rates = (rate for rate in wave_rates(self.cgf).values() if not rate.is_number)
        return [-rate if rate.could_extract_minus_sign() else rate for rate in rates]

    def _end(self, side: Expr, stated: Expr) -> tuple[Expr, tuple[Rule, ...]]:
        """One end of the support. It is the limit of K(s)/s, if the domain reaches that far."""
        which = "low" if side < 0 else "high"
        fallback = side if self.rescaled else stated
        slope = limit_at(logs_expanded(self.cgf) / VARIABLE, side)
        margins = self._far_margins(side)
        rules: tuple[Rule, ...] = ()
        if is_finite(stated):
            unbounded = slope == oo and not self._rates()
            role = f"the {which} end of {self.name}'s support cuts off part of the formula's"
            room = S.NegativeOne if unbounded else least(S.One, *margins or ())
            rules += _no_deficit(room, role)
        if slope is None or margins is None or not is_finite(slope):
            end = fallback
        else:
            holds = least(S.One, *margins, *self._rates()) > 0
            end = Piecewise((slope, holds), (fallback, True))
            if is_finite(stated):
                room = sympy.sign(side) * (stated - slope)
                rules += _no_deficit(Piecewise((room, holds), (0, True)), role)
        if self.lattice:
            role = f"the {which} end of {self.name}'s support, in steps,"
            rules += rule(end, "a whole number or infinite", role, spelt_out=False)
        return end, rules

    def _far_margins(self, side: Expr) -> list[Expr] | None:
        """Values that are all positive if the domain is unbounded on this side; None if unknown."""
        rising = not any(rate.could_extract_minus_sign() for rate in wave_rates(self.cgf).values())
        if self.lattice and rising and side < 0:
            return []
        sizes = []
        for base in singular_bases(self.cgf):
            # A polynomial's sign far out says nothing of a pair of roots on the way.
            curved = base.is_polynomial(VARIABLE) and base.diff(VARIABLE, 2) != 0
            growth = None if curved else growth_at(base, side)
            if growth is None or growth.size == 0:
                return None
            sizes.append(growth.size)
        return sizes


def _no_deficit(room: Expr, complaint: str) -> tuple[Rule, ...]:
    if room.free_symbols:
        return (Rule(room, "at least 0", f"{complaint}: the room that it leaves"),)
    if room < 0:
        raise SpecError(f"T{complaint[1:]}. Widen it, or leave it out.")
    return ()
