"""Whether a ratio of polynomials stays small when it is multiplied out.

SymPy's `factor` and `cancel` begin by putting a formula over one denominator and expanding it. A
short sum of fractions can then have thousands of terms, so its own size says little of the work.
Here the expansion is rehearsed on bare monomials, and given up as soon as it grows too long.
"""

from collections import Counter
from functools import reduce
from operator import add, or_

from sympy import Add, Expr, Mul, Pow

_BITS = 32
_Monomials = frozenset[int]
"""Each packs a power of every symbol into `_BITS` bits, so adding two multiplies them."""
_Factors = Counter[tuple[Expr, _Monomials]]
"""The power of each polynomial, which is known by the formula that it came from."""


class _TooLong(Exception):
    pass


def expands_modestly(ratio: Expr, most: int) -> bool:
    """Whether no product on the way has more than `most` terms."""
    try:
        for side in _fraction(ratio, {}, most):
            _product(side, most)
    except _TooLong:
        return False
    return True


def _product(factors: _Factors, most: int) -> _Monomials:
    product = frozenset([0])
    for _, monomials in factors.elements():
        product = frozenset(first + second for first in product for second in monomials)
        if len(product) > most:
            raise _TooLong
    return product


def _fraction(ratio: Expr, symbols: dict[Expr, int], most: int) -> tuple[_Factors, _Factors]:
    """The numerator and the denominator. Whatever is not arithmetic counts as a symbol."""
    if ratio.is_Rational:
        return Counter(), Counter()
    if isinstance(ratio, Pow) and ratio.exp.is_Integer and abs(ratio.exp) <= most:
        above, below = (
            Counter({factor: power * abs(int(ratio.exp)) for factor, power in side.items()})
            for side in _fraction(ratio.base, symbols, most)
        )
        return (above, below) if ratio.exp > 0 else (below, above)
    if not isinstance(ratio, Add | Mul):
        monomial = symbols.setdefault(ratio, 1 << _BITS * len(symbols))
        return Counter([(ratio, frozenset([monomial]))]), Counter()
    aboves, belows = zip(*(_fraction(part, symbols, most) for part in ratio.args), strict=True)
    if isinstance(ratio, Mul):
        return reduce(add, aboves), reduce(add, belows)
    common = reduce(or_, belows)
    terms = (
        _product(above + (common - own), most) for above, own in zip(aboves, belows, strict=True)
    )
    return Counter([(ratio, reduce(or_, terms))]), common


def degrees(ratio: Expr) -> tuple[int, int]:
    """Roughly those of the numerator and denominator, found without expanding either."""
    if not isinstance(ratio, Add | Mul | Pow) or ratio.is_Pow and not ratio.exp.is_Integer:
        return int(not ratio.is_Number), 0
    if isinstance(ratio, Pow):
        above, below = (abs(int(ratio.exp)) * degree for degree in degrees(ratio.base))
        return (above, below) if ratio.exp > 0 else (below, above)
    aboves, belows = zip(*map(degrees, ratio.args), strict=True)
    if isinstance(ratio, Mul):
        return sum(aboves), sum(belows)
    return max(aboves) + max(belows) - min(belows), max(belows)
