"""Choosing, among equal formulas, the one that an author would print."""

import sympy
from sympy import Add, Expr, Mul, Pow, S, Symbol

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import PAIR
from spa_gen.derive.expansion import expands_modestly

_MOST_NODES = 320
_MOST_SYMBOLS = 9
_HIGHEST_DEGREE = 40
_MOST_TERMS = 20
_HIGHEST_POWER_OPENED = 4
_MOST_NODES_POLISHED = 120


def tidy(formula: Expr) -> Expr:
    """The shortest of a few equal forms. Only small formulas are worth the search."""
    too_large = node_count(formula) > _MOST_NODES or len(formula.free_symbols) > _MOST_SYMBOLS
    if too_large or formula.has(sympy.Float, sympy.Integral):
        return formula
    formula = powers_joined(formula)
    forms = [formula, *(_factored(formula, sums_held) for sums_held in (True, False))]
    hopeful = dict.fromkeys(form for form in forms if node_count(form) <= 2 * node_count(formula))
    return min((_signs_folded(powers_joined(form)) for form in hopeful), key=sympy.count_ops)


def powers_joined(formula: Expr) -> Expr:
    joined = sympy.powsimp(formula, combine="exp", deep=True)
    return joined.replace(
        lambda e: e.is_Pow and not e.exp.is_Atom,
        lambda e: Pow(e.base, min(e.exp, sympy.factor(e.exp), key=sympy.count_ops)),
    )


def _factored(formula: Expr, sums_held: bool) -> Expr:
    """Powers and calls are held as symbols, so that nothing is expanded or taken apart."""
    held: dict[Expr, Expr] = {}

    def hold(part: Expr, top: bool = False) -> Expr:
        if _is_arithmetic(part) and (top or not _stays_whole(part, sums_held)):
            return part.func(*map(hold, part.args))
        if isinstance(part, sympy.exp):
            multiple, unit = part.exp.as_coeff_Mul()
            if multiple.is_Integer and 1 < multiple <= _HIGHEST_POWER_OPENED:
                return hold(sympy.exp(unit)) ** multiple
        return part if part.is_Atom else held.setdefault(part, Symbol(f"_held{len(held)}"))

    inert = hold(formula, top=True)
    simple = len(inert.free_symbols) <= _MOST_SYMBOLS and max(_degrees(inert)) <= _HIGHEST_DEGREE
    affordable = simple and expands_modestly(inert, _MOST_TERMS)
    factored = sympy.factor(inert) if affordable else sympy.factor_terms(inert)
    return substitute(factored, {new: old for old, new in held.items()})


def _is_arithmetic(part: Expr) -> bool:
    if isinstance(part, Pow):
        return part.exp.is_Integer and abs(part.exp) <= _HIGHEST_POWER_OPENED
    return isinstance(part, Add | Mul)


def _stays_whole(part: Expr, sums_held: bool) -> bool:
    """A sum of waves, and if `sums_held` a short constant sum such as 1 - p."""
    if not isinstance(part, Add):
        return False
    short_constant = node_count(part) < 8 and not part.has(*PAIR)
    return sums_held and short_constant or part.has(sympy.cos, sympy.sin)


def _degrees(ratio: Expr) -> tuple[int, int]:
    """Roughly those of the numerator and denominator, found without expanding either."""
    if ratio.is_Atom:
        return int(ratio.is_Symbol), 0
    if isinstance(ratio, Pow):
        above, below = (abs(int(ratio.exp)) * degree for degree in _degrees(ratio.base))
        return (above, below) if ratio.exp > 0 else (below, above)
    aboves, belows = zip(*map(_degrees, ratio.args), strict=True)
    if isinstance(ratio, Mul):
        return sum(aboves), sum(belows)
    return max(aboves) + max(belows) - min(belows), max(belows)


def _signs_folded(formula: Expr) -> Expr:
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
    merged = (Pow(Mul(*bases), exponent, evaluate=False) for exponent, bases in roots.items())
    return Mul(*plain, *merged, evaluate=False)
