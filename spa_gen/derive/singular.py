"""Where valid parameters make a formula divide by 0."""

from collections.abc import Iterable, Sequence

import sympy
from sympy import Expr, Mul, Pow, Symbol

from spa_gen.declare.formula import node_count
from spa_gen.declare.model import Rule
from spa_gen.derive.numeric import broken_rules, ordinary_values, real_at

_MOST_NODES = 40


def vanishing_divisors(
    formulas: Iterable[Expr], parameters: Sequence[Symbol], rules: Sequence[Rule]
) -> list[Expr]:
    """Factors of their denominators that are 0 at some values of the parameters in range."""
    powers = (power for formula in formulas for power in formula.atoms(Pow))
    bases = {each.base for each in powers if each.exp.could_extract_minus_sign()}
    factors = {
        factor.as_base_exp()[0]
        for base in bases
        if base.free_symbols <= set(parameters) and node_count(base) <= _MOST_NODES
        for factor in Mul.make_args(sympy.factor_terms(base))
    }
    sample, found = ordinary_values(parameters, rules), list[Expr]()
    for factor in sorted(factors, key=sympy.default_sort_key):
        if -factor not in found and _can_vanish(factor, sample, rules):
            found.append(factor)
    return found


def _can_vanish(factor: Expr, sample: dict, rules: Sequence[Rule]) -> bool:
    """Each parameter in turn is tried at 0, at 1, and at the factor's root if that is linear."""
    for symbol in sorted(factor.free_symbols, key=str):
        start, end = (real_at(factor, sample | {symbol: value}) for value in (0, 1))
        for value in (0, 1, *([start / (start - end)] if start != end else [])):
            there = sample | {symbol: value}
            if abs(real_at(factor, there)) < 1e-40 and not any(broken_rules(rules, there)):
                return True
    return False
