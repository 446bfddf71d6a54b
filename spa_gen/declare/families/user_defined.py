"""Distributions from the user's own formula."""

from typing import Any

from sympy import Expr, S, Symbol, exp, log, oo

from spa_gen.declare.family import Flag, Formula, Interval, Intervals, Variable, family
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import PAIR, VARIABLE, Density, Leaf, Model, PairLeaf, rule
from spa_gen.declare.own_formulas import lattice_step, lattice_support, log_of, value_at_zero
from spa_gen.errors import SpecError


def in_variables(name: str, formula: Expr, variables: dict[Symbol, Expr], *bounds: Any) -> Expr:
    for variable in variables:
        if variable not in formula.free_symbols:
            raise SpecError(f"{name}'s formula does not use its variable, {variable}.")
        if any(variable in bound.free_symbols for bound in bounds):
            raise SpecError(f"{name}'s bounds cannot use its variable, {variable}.")
    return substitute(formula, variables)


def own_arguments(*formulas: Expr) -> dict[Symbol, Expr]:
    symbols = {symbol for formula in formulas for symbol in formula.free_symbols}
    return {
        symbol: symbol for symbol in sorted(symbols, key=str) if not symbol.name.startswith("_")
    }


def require_zero(value: Expr, complaint: str) -> None:
    if value != 0:
        raise SpecError(complaint)


@family("your own")
def FromCGF(
    formula: Formula,
    *,
    variable: Variable,
    domain: Intervals = None,
    support: Intervals = None,
    lattice: Flag = False,
) -> Model:
    """From K(s). A lattice is the integers. Bounds that are left out are found, or infinite.

    For a pair give variable=[t, s]; the other arguments then take one value, or one for each.
    """
    if not isinstance(variable, tuple):
        if isinstance(lattice, tuple) or any(
            bounds and isinstance(bounds[0], tuple) for bounds in (domain, support)
        ):
            raise SpecError(
                "With one variable, FromCGF takes one domain, one support and one lattice flag."
            )
        return _own_leaf(formula, variable, domain, support, lattice)
    each = [
        value if isinstance(value, tuple) and isinstance(value[0], tuple | bool) else (value, value)
        for value in (domain, support, lattice)
    ]
    if len(set(variable)) != 2 or any(len(values) != 2 for values in [variable, *each]):
        raise SpecError("For a pair, FromCGF takes two different variables, and lists of two.")
    cgf = in_variables("FromCGF", formula, dict(zip(variable, PAIR, strict=True)))
    marginals = tuple(
        _own_leaf(substitute(formula, {other: S.Zero}), own, *facts)
        for own, other, *facts in zip(variable, variable[::-1], *each, strict=True)
    )
    return PairLeaf(parts=marginals, cgf=cgf, arguments=own_arguments(cgf))


def _own_leaf(formula: Expr, variable: Symbol, domain: Any, support: Any, lattice: bool) -> Model:
    domain = domain or (-oo, oo)
    cgf = in_variables("FromCGF", formula, {variable: VARIABLE}, *domain, *support or ())
    require_zero(
        start := value_at_zero(cgf), f"FromCGF's formula is no CGF: K(0) is {start}, and must be 0."
    )
    if lattice and not lattice_step(cgf):
        raise SpecError(
            f"With lattice=True the formula must use {variable} only as exp(k*{variable}) or as a term k*{variable}, for whole k."
        )
    lattice = lattice or bool(cgf.has(exp) and lattice_step(cgf))
    support = support or (lattice_support(cgf) if lattice else (-oo, oo))
    if domain[0] == 0 or domain[1] == 0:
        raise SpecError(
            "FromCGF's domain must reach past 0 on both sides. For a heavy tail use FromDensity."
        )
    rules = rule(-domain[0], "positive or oo", "minus the low end of FromCGF's domain") + rule(
        domain[1], "positive or oo", "the high end of FromCGF's domain"
    )
    arguments = own_arguments(cgf, *domain, *support)
    return Leaf(
        name="own",
        cgf=cgf,
        arguments=arguments,
        domain=domain,
        support=support,
        lattice=lattice,
        opaque=True,
        rules=rules,
    )


@family("your own")
def FromPGF(formula: Formula, *, variable: Variable) -> Model:
    """A count, from G(z) = E z**N."""
    if isinstance(variable, tuple):
        raise SpecError("FromPGF's variable must be one name.")
    cgf = log(in_variables("FromPGF", formula, {variable: exp(VARIABLE)}))
    require_zero(
        start := value_at_zero(cgf),
        f"FromPGF's formula is no PGF: G(1) is {exp(start)}, and must be 1.",
    )
    if not lattice_step(cgf):
        raise SpecError(f"FromPGF's formula must be a power series in {variable}.")
    return Leaf(
        name="own",
        cgf=cgf,
        arguments=own_arguments(cgf),
        support=lattice_support(cgf),
        lattice=True,
        opaque=True,
    )


@family("your own")
def FromDensity(formula: Formula, *, variable: Variable, support: Interval) -> Model:
    """From a density, which must integrate to 1 over its support."""
    if isinstance(variable, tuple):
        raise SpecError("FromDensity's variable must be one name.")
    if any(variable in bound.free_symbols for bound in support):
        raise SpecError(f"FromDensity's bounds cannot use its variable, {variable}.")
    density = substitute(formula, {variable: VARIABLE})
    rules = rule(support[1] - support[0], "positive or oo", "the width of FromDensity's support")
    return Density(
        name="own",
        log_density=log_of(density),
        shown=density,
        arguments=own_arguments(density, *support),
        support=support,
        rules=rules,
    )
