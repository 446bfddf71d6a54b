"""Choosing, among equal formulas, the one that an author would print."""

from functools import lru_cache

import sympy
from sympy import Add, Expr, Mul, Pow, S, Symbol

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import PAIR
from spa_gen.derive.expansion import degrees, expands_modestly

_MOST_NODES = 320
_MOST_SYMBOLS = 9
_HIGHEST_DEGREE = 40
_MOST_TERMS = 20
_HIGHEST_POWER_OPENED = 4
_MOST_NODES_POLISHED = 120


@lru_cache(maxsize=1024)
def tidy(formula: Expr) -> Expr:
    """The shortest of a few equal forms. Only small formulas are worth the search."""
    too_large = node_count(formula) > _MOST_NODES or len(formula.free_symbols) > _MOST_SYMBOLS
    if too_large or formula.has(sympy.Float, sympy.Integral):
        return formula
    formula = powers_joined(formula)
    forms = [formula, *(_factored(formula, sums_held) for sums_held in (True, False))]
    hopeful = dict.fromkeys(form for form in forms if node_count(form) <= 2 * node_count(formula))
    finished = (_collected(signs_folded(powers_joined(form))) for form in hopeful)
    return min(finished, key=sympy.count_ops)


def _collected(formula: Expr) -> Expr:
    """In each sum, the terms that vary alike become one, if that is shorter."""

    def collected(total: Expr) -> Expr:
        constants: dict[Expr, list[Expr]] = {}
        for term in total.args:
            constant, varying = term.as_independent(*PAIR, as_Add=False)
            constants.setdefault(varying, []).append(constant)
        if len(constants) in (1, len(total.args)):
            return total
        terms = (equal_forms(Add(*each))[0] * varying for varying, each in constants.items())
        return min(total, Add(*terms), key=sympy.count_ops)

    return formula.replace(lambda node: node.is_Add and node.has(*PAIR), collected)


def derivative(formula: Expr, variable: Symbol) -> Expr:
    """Tidied as a whole, or term by term if that is shorter."""
    whole = tidy(formula.diff(variable))
    if not isinstance(formula, Add):
        return whole
    by_terms = Add(*(tidy(term.diff(variable)) for term in formula.args))
    return min(by_terms, whole, key=sympy.count_ops)


def equal_forms(formula: Expr) -> list[Expr]:
    """The formula and a few rewritings of it, from the shortest. It stays ahead on a tie."""
    forms = [formula]
    if node_count(formula) < _MOST_NODES_POLISHED and not formula.has(sympy.Float):
        inner = _within(formula)
        forms += [inner, tidy(inner), _spread(inner), _spread(tidy(inner))]
    return sorted(dict.fromkeys(forms), key=sympy.count_ops)


def _within(formula: Expr) -> Expr:
    """With the argument of each call and root in its shortest form."""
    if formula.is_Atom or isinstance(formula, sympy.Integral | sympy.Derivative):
        return formula
    if _is_arithmetic(formula):
        return formula.func(*map(_within, formula.args))
    shortest = (equal_forms(each)[0] if each.args else each for each in formula.args)
    return formula.func(*shortest, evaluate=not isinstance(formula, Pow))


def _spread(formula: Expr) -> Expr:
    """Multiplied out, with calls and roots left whole."""
    inert, held = _held(formula, sums_held=False)
    if not expands_modestly(inert, _MOST_TERMS):
        return formula
    return signs_folded(powers_joined(substitute(sympy.expand_mul(inert), held)))


@lru_cache(maxsize=1024)
def powers_joined(formula: Expr) -> Expr:
    joined = sympy.powsimp(formula, combine="exp", deep=True)
    return joined.replace(
        lambda e: e.is_Pow and not e.exp.is_Atom,
        lambda e: Pow(e.base, min(e.exp, sympy.factor(e.exp), key=sympy.count_ops)),
    )


def _held(formula: Expr, sums_held: bool) -> tuple[Expr, dict[Expr, Expr]]:
    """With symbols for its powers and calls, so that none is taken apart; and their values."""
    held: dict[Expr, Expr] = {}

    def hold(part: Expr, top: bool = False) -> Expr:
        if _is_arithmetic(part) and (top or not _stays_whole(part, sums_held)):
            return part.func(*map(hold, part.args))
        if isinstance(part, sympy.exp):
            terms = Add.make_args(part.exp)
            if len(terms) > 1 and all(term.has(*PAIR) for term in terms):
                return Mul(*(hold(sympy.exp(term)) for term in terms))
            multiple, unit = part.exp.as_coeff_Mul()
            if multiple.is_Integer and 1 < multiple <= _HIGHEST_POWER_OPENED:
                return hold(sympy.exp(unit)) ** multiple
        return part if part.is_Atom else held.setdefault(part, Symbol(f"_held{len(held)}"))

    return hold(formula, top=True), {new: old for old, new in held.items()}


def _factored(formula: Expr, sums_held: bool) -> Expr:
    inert, held = _held(formula, sums_held)
    simple = len(inert.free_symbols) <= _MOST_SYMBOLS and max(degrees(inert)) <= _HIGHEST_DEGREE
    affordable = simple and expands_modestly(inert, _MOST_TERMS)
    return substitute(sympy.factor(inert) if affordable else sympy.factor_terms(inert), held)


def _is_arithmetic(part: Expr) -> bool:
    if isinstance(part, Pow):
        return part.exp.is_Integer and abs(part.exp) <= _HIGHEST_POWER_OPENED
    return isinstance(part, Add | Mul)


def _stays_whole(part: Expr, sums_held: bool) -> bool:
    """A sum of waves or with a decimal, and if `sums_held` a short constant one such as 1 - p."""
    if not isinstance(part, Add):
        return False
    short_constant = node_count(part) < 8 and not part.has(*PAIR)
    numbers = (term.as_coeff_Mul()[0] for term in part.args if term.has(*PAIR))
    has_decimal = node_count(part) < 8 and not all(number.is_Integer for number in numbers)
    return sums_held and short_constant or has_decimal or part.has(sympy.cos, sympy.sin)


def signs_folded(formula: Expr) -> Expr:
    """-a (p - 1) as a (1 - p)."""

    def folded(product: Expr) -> Expr:
        sign, *factors = product.args
        for index, factor in enumerate(factors if sign.is_Number and sign < 0 else []):
            base, exponent = factor.as_base_exp()
            terms = base.args if isinstance(base, Add) and exponent.is_odd else ()
            if any(term.could_extract_minus_sign() for term in terms):
                return Mul(-sign, *factors[:index], (-base) ** exponent, *factors[index + 1 :])
        return product

    return formula.replace(lambda e: isinstance(e, Mul), folded)


def polished(formula: Expr) -> Expr:
    """SymPy splits sqrt(a*b/x) into three roots when a and b are positive; people do not."""
    return _roots_merged(formula) if node_count(formula) < _MOST_NODES_POLISHED else formula


def _roots_merged(node: Expr) -> Expr:
    if not node.has(Pow) or not isinstance(node, Add | Mul | Pow | sympy.log):
        return node
    arguments = tuple(map(_roots_merged, node.args))
    node = node if arguments == node.args else node.func(*arguments, evaluate=False)
    if not isinstance(node, Mul):
        return node
    plain, roots = [], dict[Expr, list[Expr]]()
    node = Mul(*(each for factor in node.args for each in Mul.make_args(factor)), evaluate=False)
    for factor in node.args:
        base, exponent = factor.args if isinstance(factor, Pow) else (factor, S.One)
        if exponent.is_Integer:
            plain.append(factor)
        elif exponent.could_extract_minus_sign():
            roots.setdefault(-exponent, []).append(1 / base)
        else:
            roots.setdefault(exponent, []).append(base)
    if all(len(bases) == 1 for bases in roots.values()):
        return node
    number, rest = Mul(*plain).as_coeff_Mul()
    merged = []
    for exponent, bases in roots.items():
        inner = Mul(*bases)
        whole = inner.as_coeff_Mul()[0]
        divides = whole.is_Integer and whole > 0 and number.is_Rational and number.q % whole == 0
        if exponent == S.Half and divides:
            inner, number = inner / whole**2, number * whole  # As in 1/sqrt(2*pi).
        if sympy.numer(inner) == 1:
            inner, exponent = sympy.denom(inner), -exponent
        merged.append(Pow(inner, exponent, evaluate=False))
    factors = (each for each in (number, *Mul.make_args(rest), *merged) if each != 1)
    return Mul(*factors, evaluate=False)
