"""The transform of a total less its atom at 0, as one calculation in which nothing cancels.

Each part is applied to its argument: a count to its claim's transform, and any other part to
exp(s). Both the argument and the result are held as an atom and a rest, in logs.

The same steps give an envelope. Once a claim's phase has turned half a circle, `unwound` drops it,
so that the result runs over the top of any revival.
"""

from functools import partial, reduce
from typing import NamedTuple

from sympy import Expr, Function, S, Symbol, exp, log, oo

from spa_gen.declare import model as tree
from spa_gen.declare.asymptotes import limit_at
from spa_gen.declare.formula import is_finite, substitute
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.declare.stable_functions import expm1, log1p, log_add, rounding_removed
from spa_gen.derive.difference import Difference, Singular, with_log1p
from spa_gen.derive.fused import as_leaf, as_mixture
from spa_gen.derive.leaves import BASE, RISE, increment_of, leaf_kernels, patched, stable_form
from spa_gen.derive.plain import Plain
from spa_gen.derive.worksheet import Worksheet

TURN = Symbol("_turn")
"""The phase that a claim may keep: infinite for the transform itself."""


class log_expm1(Function):
    """log(exp(z) - 1), with a floor that is higher in an envelope."""


class unwound(Function):
    """A log transform. In an envelope it loses a phase that is past `TURN`."""


class phaseless(Function):
    """A log transform. In an envelope it loses any phase."""


class finite(Function):
    """A count's transform. In an envelope it is NaN if a real argument gave a complex one."""


class modulus(Function):
    """Its argument, or in an envelope the absolute value."""


class Unsupported(Exception):
    def __init__(self, part: Model, reason: str) -> None:
        self.part, self.reason = part, reason


class Split(NamedTuple):
    """The logs of a transform's atom at 0 and of its rest. None stands for nothing."""

    atom: Expr | None
    rest: Expr | None
    gain: Expr | None = None
    """The log of the whole over the atom, where that is known more simply than the rest."""
    stray: Model | None = None
    """The part that puts atoms into the rest, if any does."""


class Rest(NamedTuple):
    sheet: Worksheet
    split: Split
    amounts: list[Expr]
    """If one of these is 0, the atom at 0 gains mass that the split leaves in its rest."""


def rest_of(model: Model) -> Rest:
    applier = _Applier()
    split = applier.apply(model, Split(None, VARIABLE, stray=_UNIT))
    return Rest(applier.sheet, split, applier.amounts)


_UNIT, _ZERO = tree.Point(value=S.One), Split(S.Zero, None)


class _Applier:
    def __init__(self) -> None:
        self.sheet, self.amounts = Worksheet(), list[Expr]()

    def apply(self, model: Model, z: Split) -> Split:
        if z.rest is None:
            return _ZERO
        found = self._applied(model, z)
        is_cause = found.stray is _UNIT and (model.written.name or not model.parts)
        return found._replace(stray=model) if is_cause else found

    def _applied(self, model: Model, z: Split) -> Split:
        match model:
            case tree.Leaf(lattice=True):
                return self._count(model, z)
            case tree.Leaf():
                return self._density(model, z)
            case tree.Point():
                self.amounts.append(model.value)
                return self._power(z, model.value)
            case tree.Affine():
                scaled = self.apply(model.parts[0], self._power(z, model.scale))
                has_atoms = scaled.atom is not None or scaled.stray
                self.amounts += [model.scale, model.shift] if has_atoms else [model.scale]
                return self._product(scaled, self._power(z, model.shift))
            case tree.Sum():
                return reduce(self._product, (self.apply(part, z) for part in model.parts))
            case tree.Table():
                return self._applied(as_mixture(model), z)
            case tree.Mixture():
                return self._mixed(model, z)
            case tree.MixedPoisson():
                z = self._unwound(z)
                atom = S.NegativeOne if z.atom is None else expm1(z.atom)
                return self._copies(model.parts[0], self._gained(atom, exp(z.rest), z))
            case tree.Subordinated():
                return self._copies(model.parts[0], self.apply(model.parts[1], z))
            case tree.Compound():
                claim = self.apply(model.parts[1], z)
                rest = claim.rest and self.sheet.named(claim.rest, "claim")
                return self.apply(model.parts[0], claim._replace(rest=rest))
            case tree.ZeroTruncated():
                return self._truncated(model.parts[0], z)
            case tree.Ladder() if (step := as_leaf(model)) is not None:
                return self._density(step, z)
        raise Unsupported(model, "has no closed form here")

    def _total(self, z: Split) -> Expr:
        if z.atom is None or z.rest is None:
            return z.rest if z.atom is None else z.atom
        return z.atom + z.gain if z.gain is not None else self.sheet.held(log_add(z.atom, z.rest))

    def _gained(self, atom: Expr, gain: Expr, source: Split) -> Split:
        atom, gain = self.sheet.named(atom, "atom"), self.sheet.named(gain, "gain")
        return Split(atom, self.sheet.held(atom + log_expm1(gain, TURN)), gain, source.stray)

    def _unwound(self, z: Split, drop: type[Function] = unwound) -> Split:
        rest = self.sheet.named(drop(z.rest, TURN), "argument")
        return Split(z.atom, rest, stray=z.stray)

    def _at(self, leaf: tree.Leaf, formula: Expr, values: dict[Symbol, Expr]) -> Expr:
        if formula.has(patched):
            raise Unsupported(leaf, "is 0/0 at s = 0")
        return substitute(formula, leaf.arguments | values)

    def _density(self, leaf: tree.Leaf, z: Split) -> Split:
        kernels, at = leaf_kernels(leaf), {VARIABLE: z.rest}
        if kernels.atom is None:
            return Split(None, self.sheet.held(self._at(leaf, kernels.stable, at)))
        place, log_mass = (self._at(leaf, each, {}) for each in kernels.atom)
        if place != 0 or kernels.excess is None:
            return Split(None, self.sheet.held(self._at(leaf, kernels.stable, at)), stray=leaf)
        gain = modulus(self._at(leaf, kernels.excess, at), TURN)
        return self._gained(log_mass, gain, _ZERO)

    def _count(self, leaf: tree.Leaf, z: Split) -> Split:
        """A user's own formula may hide a comb of any spacing, so its envelope keeps no phase."""
        kernels, z = leaf_kernels(leaf), self._unwound(z, phaseless if leaf.opaque else unwound)
        can_diverge = leaf.opaque or leaf.domain[1] != oo

        def checked(formula: Expr, values: dict[Symbol, Expr]) -> Expr:
            value = self._at(leaf, formula, values)
            return finite(value, z.rest, TURN) if can_diverge else value

        if z.atom is not None:
            atom, increment = self._at(leaf, kernels.stable, {VARIABLE: z.atom}), kernels.increment
        else:
            atom, increment = self._log_zero(leaf), increment_of(leaf.cgf, S.Zero)
        if atom is None:
            return Split(None, checked(kernels.stable, {VARIABLE: z.rest}), stray=z.stray)
        if increment is None:
            raise Unsupported(leaf, "has a chance of 0 that cannot be taken out of its formula")
        values = {BASE: exp(z.atom or S.Zero), RISE: exp(z.rest)}
        return self._gained(atom, checked(increment, values), z)

    def _log_zero(self, leaf: tree.Leaf) -> Expr | None:
        """None if it is never 0, or may be negative."""
        limit = limit_at(
            substitute(leaf.cgf, {k: v for k, v in leaf.arguments.items() if v.is_number}), -oo
        )
        if limit is None or self._at(leaf, S(leaf.support[0]), {}).is_Symbol:
            raise Unsupported(leaf, "may or may not be 0")
        return with_log1p(self._at(leaf, limit, {})) if is_finite(limit) else None

    def _power(self, z: Split, times: Expr) -> Split:
        if times == 0 or times == 1:
            return z if times else _ZERO
        if z.atom is None:
            return Split(None, times * z.rest, stray=z.stray)
        gain = log1p(exp(z.rest - z.atom)) if z.gain is None else z.gain
        return self._gained(times * z.atom, times * gain, z)

    def _product(self, first: Split, second: Split) -> Split:
        if _ZERO in (first, second):
            return second if first == _ZERO else first
        have_atoms = all(each.atom is not None or each.stray for each in (first, second))
        source = _ZERO._replace(stray=first.stray or second.stray if have_atoms else None)
        if first.atom is None or second.atom is None:
            return Split(None, self._total(first) + self._total(second), stray=source.stray)
        if first.gain is not None and second.gain is not None:
            return self._gained(first.atom + second.atom, first.gain + second.gain, source)
        rest = log_add(first.rest + second.atom, self._total(first) + second.rest)
        return Split(first.atom + second.atom, self.sheet.held(rest), stray=source.stray)

    def _mixed(self, mixture: tree.Mixture, z: Split) -> Split:
        atoms, rests, stray = [], [], None
        for weight, part in zip(mixture.weights, mixture.parts, strict=True):
            if weight == 0:
                continue
            own, log_weight = self.apply(part, z), log(rounding_removed(weight))
            atoms += [] if own.atom is None else [log_weight + own.atom]
            rests += [] if own.rest is None else [log_weight + self._unwound(own).rest]
            stray = stray or own.stray
        atom, rest = (
            self.sheet.held(reduce(log_add, each)) if each else None for each in (atoms, rests)
        )
        return Split(atom, rest, stray=stray)

    def _copies(self, factor: Model, unit: Split) -> Split:
        """K of the factor, at the unit's K."""
        cgf, total = Plain(factor).cgf(factor), self._total(unit)
        if unit.gain is None:
            if unit.atom is not None or self.apply(factor, Split(None, VARIABLE)).atom is not None:
                raise Unsupported(factor, "leaves an atom that cannot be taken out")
            value = substitute(stable_form(cgf), {VARIABLE: total})
            return Split(None, finite(value, total, TURN), stray=unit.stray)
        start, rise = Symbol("_start", real=True), Symbol("_rise", real=True)
        at_start = partial(substitute, values={VARIABLE: start})
        try:
            change = Difference(at_start, {VARIABLE: rise}, {VARIABLE: start + rise}, small=True)(
                cgf
            )
        except Singular:
            raise Unsupported(factor, "leaves an atom that cannot be taken out") from None
        gain = finite(substitute(change, {start: unit.atom, rise: unit.gain}), unit.gain, TURN)
        return self._gained(substitute(stable_form(cgf), {VARIABLE: unit.atom}), gain, unit)

    def _truncated(self, count: Model, z: Split) -> Split:
        if any(
            part.shift.is_nonnegative is not True
            for part in count.walk()
            if isinstance(part, tree.Affine)
        ):
            raise Unsupported(count, "has a shift that hides its chance of 0")
        whole, zero = self.apply(count, z), self.apply(count, Split(None, VARIABLE)).atom
        if zero is None:
            return whole
        log_mass = self.sheet.named(log(-expm1(zero)), "log_nonzero_mass")
        atom = None if z.atom is None else self.apply(count, Split(None, z.atom)).rest - log_mass
        return Split(atom, whole.rest - log_mass, stray=whole.stray)
