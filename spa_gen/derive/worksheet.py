"""A calculation as a list of steps, each worked out once.

Every sum, call and root becomes a step with a symbol of its own, so any formula is a product of
symbols. SymPy then cannot multiply it out or merge its exponentials, and a common factor is
plain to see.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import gcd

from sympy import Add, Basic, Expr, Function, Mul, Pow, S, Symbol, Tuple, exp

_HIGHEST_POWER = 7
"""Of a known exponential or root, that is taken in place of a new call."""
Powers = dict[Expr, int]


@dataclass
class Step:
    value: Expr
    role: str
    """The part of the model that first needed it, such as `claim`."""
    name: str = ""
    """What it is in the derivation, if anything."""


class Worksheet:
    def __init__(self) -> None:
        self.steps: dict[Symbol, Step] = {}
        self.role = ""
        """Of the steps that are added next."""
        self._symbols: dict[Expr, Symbol] = {}
        self._held: dict[Expr, Expr] = {}

    def copy(self) -> Worksheet:
        other = Worksheet()
        other.steps = {symbol: replace(step) for symbol, step in self.steps.items()}
        other._symbols, other._held = dict(self._symbols), dict(self._held)
        return other

    def add(self, value: Expr, name: str = "") -> Symbol:
        """A new step, for a value whose own parts are already held."""
        symbol = Symbol(f"_step{len(self.steps):05}")
        self.steps[symbol] = Step(value, self.role, name)
        return symbol

    def named(self, formula: Expr, name: str) -> Expr:
        """A symbol for the formula. A step keeps the first name that it gets."""
        value = self.held(formula)
        if value in self.steps:
            self.steps[value].name = self.steps[value].name or name
        return value if value.is_Atom else self.add(value, name)

    def held(self, formula: Expr) -> Expr:
        """The formula as a product of symbols."""
        if formula.is_Atom:
            return formula
        if formula not in self._held:
            self._held[formula] = self._hold(rebuilt(formula, map(self.held, formula.args)))
        return self._held[formula]

    def factored(self, formula: Expr) -> Expr:
        """As `held`, with the factors that a sum's terms share taken outside it."""
        if isinstance(formula, Mul):
            return Mul(*map(self.factored, formula.args))
        if not isinstance(formula, Add):
            return self.held(formula)
        terms = list(map(self.factored, formula.args))
        shared = _shared_number(terms) * product_of(shared_powers(map(powers_of, terms)))
        return shared * self.held(Add(*(term / shared for term in terms)))

    def _hold(self, node: Expr) -> Expr:
        if node.is_Atom or is_product(node) or isinstance(node, Tuple):
            return node
        if node in self._symbols:
            return self._symbols[node]
        if (known := self._from_known(node)) is not None:
            return known
        self._symbols[node] = self.add(node)
        return self._symbols[node]

    def _from_known(self, node: Expr) -> Expr | None:
        """The node from a step that is its negative, its root or a lower power of its base."""
        if isinstance(node, Add) and not is_offset(node) and -node in self._symbols:
            return -self._symbols[-node]
        if isinstance(node, exp):
            multiple, unit = node.exp.as_coeff_Mul()
            root = self._symbols.get(exp(unit, evaluate=False))
            if root is not None and multiple.is_Integer and 1 < multiple <= _HIGHEST_POWER:
                return root**multiple
        if isinstance(node, Pow) and node.exp.is_Rational and node.exp != S.Half:
            base, exponent = node.args
            if exponent.q == 2 and abs(exponent.p) <= _HIGHEST_POWER:
                return self._hold(Pow(base, S.Half, evaluate=False)) ** exponent.p
            sign = 1 if exponent > 0 else -1
            lower = self._symbols.get(Pow(base, exponent - sign, evaluate=False))
            if lower is not None and abs(exponent) > 1:
                return lower * base**sign
        return None


def is_product(node: Basic) -> bool:
    return isinstance(node, Mul) or isinstance(node, Pow) and node.exp.is_Integer


def is_offset(node: Basic) -> bool:
    """Whether it is a sum as short as 1 - p, which reads best in place and as it was written."""
    if not isinstance(node, Add):
        return False
    rest = node.as_coeff_Add()[1]
    return rest.is_Atom or (-rest).is_Atom


def rebuilt(node: Expr, arguments: Iterable[Expr]) -> Expr:
    """The node on other arguments. Calls and roots keep the stable form that they were given."""
    if isinstance(node, Function | Pow) and not is_product(node):
        return node.func(*arguments, evaluate=False)
    return node.func(*arguments)


def symbols_in(node: Basic) -> Iterator[Symbol]:
    """With repeats, and in a fixed order."""
    if isinstance(node, Symbol):
        yield node
    for argument in node.args:
        yield from symbols_in(argument)


def powers_of(product: Expr) -> Powers:
    """The whole power of each factor but the number in front."""
    factors = (factor for factor in Mul.make_args(product) if not factor.is_Number)
    return dict((f.base, int(f.exp)) if is_product(f) else (f, 1) for f in factors)


def product_of(powers: Powers) -> Expr:
    return Mul(*(base**exponent for base, exponent in powers.items()))


def shared_powers(products: Iterable[Powers]) -> Powers:
    """The most that can be taken from every product without leaving a new division."""
    first, *others = products
    return {
        base: min([exponent, *(other[base] for other in others)], key=abs)
        for base, exponent in first.items()
        if all(other.get(base, 0) * exponent > 0 for other in others)
    }


def _shared_number(terms: list[Expr]) -> Expr:
    numbers = [term.as_coeff_Mul()[0] for term in terms]
    sign = -1 if all(number.is_negative for number in numbers) else 1
    whole = all(number.is_Integer for number in numbers)
    return S(sign * (whole and gcd(*map(int, numbers)) or 1))
