"""Distributions from the user's own formula."""

from dataclasses import replace

import numpy as np
from sympy import Add, Expr, S, Symbol, exp, expand_mul, log, oo

from spa_gen.declare.arguments import FlagOrTwo, Formula, Interval, IntervalOrTwo, Name, NameOrTwo
from spa_gen.declare.families.counts import poisson
from spa_gen.declare.family import family
from spa_gen.declare.formula import exponential, substitute
from spa_gen.declare.model import (
    PAIR,
    VARIABLE,
    Affine,
    Density,
    Model,
    PairLeaf,
    Rule,
    Sum,
    Table,
    rule,
)
from spa_gen.declare.own_cgf import EVERYWHERE, Bounds, own_arguments, own_model
from spa_gen.declare.own_formulas import at_zero, log_of, on_lattice, vanishes_at_zero, wave_rates
from spa_gen.declare.text import formula_text
from spa_gen.errors import SpecError

_ROLE = "the factor of exp(k*s) in FromCGF's formula"


@family("your own")
def FromCGF(
    formula: Formula,
    *,
    variable: NameOrTwo,
    domain: IntervalOrTwo = None,
    support: IntervalOrTwo = None,
    lattice: FlagOrTwo = False,
) -> Model:
    """From K(s). Bounds that are left out are found from the formula, or else infinite.

    For a pair give variable=[t, s]; the other arguments then take one value, or one for each.
    """
    domain, support = domain or EVERYWHERE, support or EVERYWHERE
    doubled = [isinstance(value, tuple) for value in (domain[0], support[0], lattice)]
    if not isinstance(variable, tuple):
        if any(doubled):
            raise SpecError("With one variable, FromCGF takes one domain, support and lattice.")
        whole = _single(formula, variable, domain, support, lattice)
        return _with_counts_apart(formula, variable, domain) or whole
    first, second = variable
    if first == second:
        raise SpecError("For a pair, FromCGF takes two different variables.")
    domains, supports, lattices = (
        value if two else (value, value)
        for value, two in zip((domain, support, lattice), doubled, strict=True)
    )
    for bounds in (*domains, *supports):
        _require_free_of("FromCGF", bounds, first, second)
    cgf = _checked_cgf(formula, dict(zip(variable, PAIR, strict=True)))
    alone = (substitute(formula, {other: S.Zero}) for other in (second, first))
    marginals = tuple(map(_single, alone, variable, domains, supports, lattices))
    return PairLeaf(parts=marginals, cgf=cgf, arguments=own_arguments(cgf))


def _single(
    formula: Expr, variable: Symbol, domain: Bounds, support: Bounds, lattice: bool
) -> Model:
    _require_free_of("FromCGF", domain + support, variable)
    cgf = _checked_cgf(formula, {variable: VARIABLE})
    if lattice and on_lattice(cgf) is None:
        raise SpecError(
            f"With lattice=True the formula must use {variable} only as exp(k*{variable}) "
            f"or as a term k*{variable}, for whole k."
        )
    if 0 in domain:
        raise SpecError(
            "FromCGF's domain must reach past 0 on both sides. For a heavy tail use FromDensity."
        )
    rules = rule(-domain[0], "positive or oo", "minus the low end of FromCGF's domain")
    rules += rule(domain[1], "positive or oo", "the high end of FromCGF's domain")
    model = own_model("FromCGF", cgf, domain, support)
    return replace(model, rules=rules + model.rules)


def _with_counts_apart(formula: Expr, variable: Symbol, domain: Bounds) -> Model | None:
    """Each term c*exp(k*s) is k times a Poisson count. In one formula its atoms would be hidden."""
    cgf = _checked_cgf(formula, {variable: VARIABLE})
    rates, means = wave_rates(cgf), dict[Expr, Expr]()
    if not rates or on_lattice(cgf):
        return None
    rest = S.Zero
    for term in Add.make_args(expand_mul(cgf, deep=False)):
        mean, wave = term.as_independent(VARIABLE, as_Add=False)
        if wave in rates:
            means[rates[wave]] = means.get(rates[wave], S.Zero) + mean
        rest += mean if wave in rates else term
    if wave_rates(rest):
        return None
    counts = (
        Affine(
            parts=(poisson(mean),), scale=size, shift=S.Zero, rules=rule(mean, "at least 0", _ROLE)
        )
        for size, mean in means.items()
    )
    return Sum(parts=(*counts, own_model("FromCGF", rest, domain, EVERYWHERE)))


def _checked_cgf(formula: Expr, variables: dict[Symbol, Expr]) -> Expr:
    cgf = _in_variables("FromCGF", formula, variables)
    if not vanishes_at_zero(cgf):
        raise SpecError(f"FromCGF's formula is no CGF: K(0) is {_start(cgf)}, and must be 0.")
    return cgf


@family("your own")
def FromPGF(formula: Formula, *, variable: Name) -> Model:
    """A count, from G(z) = E z**N."""
    pgf = _in_variables("FromPGF", formula, {variable: exp(VARIABLE)})
    cgf = log(pgf)
    if not vanishes_at_zero(cgf):
        raise SpecError(f"FromPGF's formula is no PGF: G(1) is {_start(pgf)}, and must be 1.")
    lattice = on_lattice(cgf)
    if lattice is None:
        raise SpecError(f"FromPGF's formula must be a power series in {variable}.")
    masses = _masses(formula, variable)
    rules: tuple[Rule, ...] = ()
    for power, mass in masses.items():
        rules += rule(power, "a whole number from 0", f"a power of {variable} in FromPGF")
        rules += rule(mass, "at least 0", f"FromPGF's coefficient of {variable}**{power}")
    if masses and all(mass.is_number for mass in masses.values()):
        values, weights = np.array(list(masses.items()), float).T
        return Table(values=values, weights=weights)
    for power in (lattice.step, lattice.shift):
        rules += rule(power, "a whole number from 0", f"a power of {variable} in FromPGF")
    model = own_model("FromPGF", cgf, EVERYWHERE, (S.Zero, oo))
    return replace(model, rules=rules + model.rules)


def _masses(pgf: Expr, variable: Symbol) -> dict[Expr, Expr]:
    """The coefficient of each power, if the PGF is written out term by term."""
    masses: dict[Expr, Expr] = {}
    for term in Add.make_args(pgf):
        mass, power = term.as_coeff_exponent(variable)
        if mass.has(variable) or not power.is_number:
            return {}
        masses[power] = masses.get(power, S.Zero) + mass
    return dict(sorted(masses.items()))


@family("your own")
def FromDensity(formula: Formula, *, variable: Name, support: Interval) -> Model:
    """From a density, which must integrate to 1 over its support."""
    _require_free_of("FromDensity", support, variable)
    if formula == 0:
        raise SpecError("FromDensity's formula is 0, and must integrate to 1.")
    density = substitute(formula, {variable: VARIABLE})
    return Density(
        name="own",
        log_density=log_of(density),
        shown=density,
        arguments=own_arguments(density, *support),
        support=support,
        rules=rule(support[1] - support[0], "positive or oo", "the width of FromDensity's support"),
    )


def _in_variables(name: str, formula: Expr, variables: dict[Symbol, Expr]) -> Expr:
    for variable in variables:
        if variable not in formula.free_symbols:
            raise SpecError(f"{name}'s formula does not use its variable, {variable}.")
    return substitute(formula.replace(exp, exponential), variables)


def _require_free_of(name: str, bounds: tuple[Expr, ...], *variables: Symbol) -> None:
    for variable in variables:
        if any(variable in bound.free_symbols for bound in bounds):
            raise SpecError(f"{name}'s bounds cannot use its variable, {variable}.")


def _start(formula: Expr) -> str:
    value = at_zero(formula)
    return "undefined" if value.has(S.NaN, S.ComplexInfinity, oo) else formula_text(value)
