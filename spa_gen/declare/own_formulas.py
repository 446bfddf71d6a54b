"""Reading facts off a user's own CGF. The work is bounded by the formula's size, not by a clock."""

from functools import reduce
from math import gcd

import sympy
from sympy import Add, Dummy, Expr, Float, Function, Mul, Pow, S, exp, log, oo

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import PAIR, VARIABLE
from spa_gen.errors import SpecError

_LIMIT_NODES = 80
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.AccumBounds, sympy.Limit)


def is_finite(value: Expr) -> bool:
    return not value.has(*_UNDEFINED, oo, -oo)


def logs_expanded(formula: Expr) -> Expr:
    """log(a * exp(b) * c**d) as a sum, which is the branch that a CGF takes off the real axis."""

    def expanded(argument: Expr) -> Expr:
        constant, varying = argument.as_independent(*PAIR, as_Add=False)
        simple = [
            f
            for f in Mul.make_args(varying)
            if isinstance(f, exp) or isinstance(f, Pow) and not f.exp.is_integer
        ]
        terms = [f.args[0] if isinstance(f, exp) else f.exp * log(f.base) for f in simple]
        return Add(*terms) + log(constant * varying / Mul(*simple)) if simple else log(argument)

    return formula.replace(log, expanded)


def value_at_zero(cgf: Expr) -> Expr:
    """K(0), as exactly 0 if it is that whatever the parameters."""
    value = substitute(cgf, dict.fromkeys(PAIR, S.Zero))
    symbols = sorted(cgf.free_symbols - set(PAIR), key=str)
    for trial in range(2):
        numbers = {
            symbol: Float(1, 120) / (1.7 + trial + 0.61 * index)
            for index, symbol in enumerate(symbols)
        }
        near = dict.fromkeys(PAIR, Float("1e-50", 120))
        if not abs(complex(substitute(cgf, numbers | near).evalf(120))) < 1e-13:
            return value if value != 0 else sympy.nan
    return S.Zero


def limit_at(formula: Expr, end: Expr) -> Expr | None:
    """The limit as the variable goes to an infinite end, for positive parameters; None if unknown."""
    positive = {
        symbol: Dummy(positive=True)
        for symbol in sorted(formula.free_symbols - {VARIABLE}, key=str)
    }
    formula = substitute(formula, positive)
    value = substitute(formula, {VARIABLE: end})
    if value.has(*_UNDEFINED) and node_count(formula) <= _LIMIT_NODES:
        try:
            value = sympy.limit(formula, VARIABLE, end)
        except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
            return None
    return (
        None
        if value.has(*_UNDEFINED)
        else substitute(value, {new: old for old, new in positive.items()})
    )


def lattice_step(cgf: Expr) -> int:
    """The spacing of the integers that the formula can put mass on; 0 if it is no such formula."""
    periodic = Add(
        *(term for term in Add.make_args(logs_expanded(cgf)) if (term / VARIABLE).has(VARIABLE))
    )
    waves = {wave: wave.args[0].diff(VARIABLE) for wave in periodic.atoms(exp)}
    waves = {wave: k for wave, k in waves.items() if k != 0 and not k.has(VARIABLE)}
    if periodic.xreplace({wave: Dummy() for wave in waves}).has(VARIABLE):
        return 0
    if any(k.is_number and not k.is_integer for k in waves.values()):
        return 0
    return reduce(gcd, (int(k) if k.is_number else 1 for k in waves.values()), 0) or 1


def lattice_support(cgf: Expr) -> tuple[Expr, Expr]:
    """The limits of K'. An unknown upper one counts as infinite."""
    slope = logs_expanded(cgf).diff(VARIABLE)
    low, high = limit_at(slope, -oo), limit_at(slope, oo)
    if low is None:
        raise SpecError(
            "The least value of this count cannot be worked out. Use FromCGF with support= and lattice=True."
        )
    return low if is_finite(low) else -oo, high if high is not None and is_finite(
        high
    ) and not singular_bases(cgf, growing=True) else oo


def singular_bases(cgf: Expr, growing: bool = False) -> list[Expr]:
    """Expressions whose zeros end the domain, scaled to be 1 at s = 0.

    With `growing`, only those that may reach zero as s grows: not the powers of a polynomial PGF.
    """
    cgf = logs_expanded(cgf)
    bases = [p.base for p in cgf.atoms(Pow) if not (p.exp.is_integer and p.exp.is_positive)]
    for term in cgf.atoms(log):
        outer = growing and any(
            each.has(term)
            and not each.as_independent(VARIABLE)[0].could_extract_minus_sign()
            and each.as_independent(VARIABLE)[1] == term
            for each in Add.make_args(cgf)
        )
        bases += [] if outer else [term.args[0]]
    starts = {
        base: substitute(base, dict.fromkeys(PAIR, S.Zero)) for base in bases if base.has(*PAIR)
    }
    return sorted(
        (base / start for base, start in starts.items() if start != 0 and is_finite(start)),
        key=sympy.default_sort_key,
    )


def log_of(density: Expr) -> Expr:
    """The log as a sum where that is safe, so that a far tail does not underflow."""
    terms, signs = [], []
    for factor in Mul.make_args(density):
        base, exponent = factor.as_base_exp()
        terms.append(
            exponent
            if base is S.Exp1
            else exponent * log(sympy.Abs(base, evaluate=not base.has(VARIABLE)))
        )
        if base is not S.Exp1 and not exponent.is_even and not base.is_nonnegative:
            signs.append(Function("sign")(base) ** (1 if exponent.is_integer else S.Half))
    return Add(*terms, log(Mul(*signs)))
