"""One formula in LaTeX, in the order and with the brackets that an author would use."""

import re
from collections.abc import Mapping
from typing import Any

from sympy import Add, Atom, Expr, Function, Integral, LambertW, Mul, Pow, S, Sum, Symbol, exp, log
from sympy.printing.latex import LatexPrinter

from spa_gen.emit.latex_text import symbol_latex
from spa_gen.emit.notation import Call, Sign

_LONGEST_EXPONENT = 13
_LONGEST_SLASHED = 17
_MANY_TERMS = 8
_FACTOR_ORDER = (Atom, Mul, Add, exp, Call, Function, Expr)
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")
_SILENT = {
    r"\left",
    r"\right",
    r"\mathit",
    r"\mathrm",
    r"\mathsf",
    r"\operatorname",
    r"\hat",
    r"\text",
}
_WIDTHS = {"+": 2.3, "-": 2.3, "(": 1.1, ")": 1.1, r"\,": 0.35, r"\cdot": 1.4, r"\sqrt": 2.0}
_WIDTHS |= dict.fromkeys((r"\exp", r"\log", r"\sin", r"\cos", r"\sum", r"\int", r"\frac"), 3.0)
_WIDTHS |= dict.fromkeys(_SILENT, 0.0) | dict.fromkeys("mwMW", 1.7) | {r"\frac": 0.5, "'": 0.5}


def width(latex: str) -> float:
    """Roughly how many letters wide the LaTeX is set."""
    tokens = iter(_TOKEN.findall(latex))

    def item(token: str) -> float:
        if token == "{":
            return sum(map(item, iter(tokens.__next__, "}")))
        if token in "^_":
            return 0.75 * item(next(tokens))
        if token == r"\frac":
            return 0.5 + max(item(next(tokens)), item(next(tokens)))
        return _WIDTHS.get(token, 1.4 if token.isupper() else 1.0)

    return sum(map(item, tokens))


def _bracketed(latex: str) -> str:
    tall = re.search(r"\\(frac|left|sqrt|int|sum)|\^\{[^{}]{4}", latex)
    return rf"\left({latex}\right)" if tall else f"({latex})"


class FormulaPrinter(LatexPrinter):
    """`names` has the LaTeX of each parameter, in the order that they take in a product."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self.names, self.places = names, {name: place for place, name in enumerate(names)}
        self.inline = False
        self._printed: dict[tuple[Expr, bool], str] = {}

    def __call__(self, formula: Expr, inline: bool = False) -> str:
        """Within an exponent or a fraction, a short fraction is written `inline`, as a/b."""
        outer, self.inline = self.inline, self.inline or inline
        key = formula, self.inline
        if key not in self._printed:
            self._printed[key] = self._print(formula)
        self.inline = outer
        return self._printed[key]

    def terms(self, total: Expr) -> list[Expr]:
        """A positive term leads, and what is constant comes before what varies: 1 - p + p e^s."""
        terms = total.as_ordered_terms()
        if len(terms) > _MANY_TERMS:  # As in a mixture, which keeps its declared order.
            terms.sort(key=self._first_mention)
        if self._varies(total):
            terms.sort(key=lambda term: (self._varies(term), not term.is_Number))
            if not any(map(self._is_positive_constant, terms)):
                terms.sort(key=lambda term: not self._varies(term))
        lead = next((term for term in terms if not _is_negative(term)), terms[0])
        return [lead, *(term for term in terms if term is not lead)]

    def signed(self, term: Expr, first: bool) -> str:
        if not _is_negative(term):
            return self(term) if first else f"+ {self(term)}"
        size = self(-term)
        return f"-{'' if first else ' '}{_bracketed(size) if isinstance(-term, Add) else size}"

    def _is_positive_constant(self, term: Expr) -> bool:
        return not self._varies(term) and not _is_negative(term)

    def _varies(self, formula: Expr) -> bool:
        symbols = formula.free_symbols
        return any(s.name not in self.names and not isinstance(s, Sign) for s in symbols)

    def _first_mention(self, formula: Expr) -> int:
        last = len(self.places)
        return min((self.places.get(s.name, last) for s in formula.free_symbols), default=-1)

    def _place(self, factor: Expr) -> tuple[Any, ...]:
        base = factor.base if isinstance(factor, Pow) else factor
        kind = next(n for n, each in enumerate(_FACTOR_ORDER) if isinstance(base, each))
        place = self._first_mention(base)
        name = base.func.__name__ if isinstance(base, Call) else ""
        if isinstance(base, Sign):  # The count's cumulant leads.
            place += "(N)" not in base.name
        trailing = isinstance(base, Integral | Sum | Sign | log)
        return trailing, self._varies(factor), kind, place, not factor.is_Number, name

    def _product(self, factors: list[Expr], enclosed: bool = False) -> str:
        if len(factors) == 1 and not enclosed:
            return self(factors[0])
        result = ""
        for factor in sorted(factors, key=self._place):
            latex = self(factor)
            latex = _bracketed(latex) if isinstance(factor, Add | Mul) else latex
            wordy = r"\math" in latex[:5] or re.search(r"\\math(it|sf)\{[^{}]*\}(\^\S+)?$", result)
            dotted = latex[0].isdigit() or wordy and not re.fullmatch(r"[\d.]+", result)
            spaced = (
                factor.has(Call, Sign)
                and not isinstance(factor, Add)
                or wordy
                or r"\cdot 10" in result
            )
            if result:
                result += r" \cdot " if dotted else r" \, " if spaced else " "
            result += latex
        return result or "1"

    def _print_Mul(self, product: Expr) -> str:
        above, below, negative = [], [], False
        for factor in Mul.make_args(product):
            if factor.is_Number and factor.is_negative:
                factor, negative = -factor, not negative
            if factor.is_Rational:
                above += [S(factor.p)] * (factor.p != 1)
                below += [S(factor.q)] * (factor.q != 1)
            elif isinstance(factor, Pow) and factor.exp.is_Number and factor.exp < 0:
                whole = factor.exp == -1
                below.append(
                    factor.base if whole else Pow(factor.base, -factor.exp, evaluate=False)
                )
            else:
                above.append(factor)
        sign = "-" * negative
        if not below:
            return sign + self._product(above, enclosed=negative)
        if self.inline:
            divisor = self._product(below, enclosed=True)
            divisor = _bracketed(divisor) if len(below) > 1 else divisor
            slashed = f"{sign}{self._product(above, enclosed=True)}/{divisor}"
            if width(slashed) <= _LONGEST_SLASHED:
                return slashed
        outer, self.inline = self.inline, True
        latex = rf"{sign}\frac{{{self._product(above)}}}{{{self._product(below)}}}"
        self.inline = outer
        return latex

    _print_Rational = _print_Mul

    def _print_Integer(self, number: Expr) -> str:
        return str(number)

    def _print_Float(self, number: Expr) -> str:
        digits, _, power = str(number.evalf(14)).partition("e")
        digits = digits.rstrip("0").removesuffix(".")
        if not power and abs(number) >= 10**12:
            digits, _, power = f"{float(number):.14g}".partition("e")
        if not power:
            return digits
        return rf"{digits} \cdot 10^{{{int(power)}}}".removeprefix(r"1 \cdot ")

    def _print_Add(self, total: Expr, order: Any = None) -> str:
        return " ".join(self.signed(term, not n) for n, term in enumerate(self.terms(total)))

    def _print_Pow(self, power: Expr) -> str:
        base, exponent = power.args
        if exponent.is_Number and exponent < 0:
            return self._print_Mul(power)
        latex = self(base)
        if exponent == S.Half:
            return rf"\sqrt{{{latex}}}"
        bare = isinstance(base, Symbol | Call | LambertW) or re.fullmatch(r"[\d.]+|\\pi", latex)
        return f"{latex if bare else _bracketed(latex)}^{{{self(exponent, inline=True)}}}"

    def _print_ExpBase(self, power: Expr) -> str:
        exponent = self(power.args[0], inline=True)
        if width(exponent) <= _LONGEST_EXPONENT and r"\frac" not in exponent:
            return f"e^{{{exponent}}}"
        return rf"\exp{_bracketed(self(power.args[0]))}"

    def _print_Symbol(self, symbol: Symbol) -> str:
        if isinstance(symbol, Sign):
            return symbol.name
        return self.names.get(symbol.name) or symbol_latex(symbol.name)

    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        head = name if isinstance(call, Call) else _FUNCTIONS.get(name, f"\\{name}")
        return head + _bracketed(", ".join(map(self, call.args)))

    _print_log = _print_gamma = _print_LambertW = _print_sign = _print_Function

    def _print_Integral(self, integral: Expr) -> str:
        variable, low, high = (self(each, inline=True) for each in integral.limits[0])
        integrand = self._product(list(Mul.make_args(integral.function)), enclosed=True)
        return rf"\int_{{{low}}}^{{{high}}} {integrand} \, \mathrm{{d}}{variable}"


_FUNCTIONS = {"gamma": r"\Gamma", "LambertW": r"\operatorname{W}"}
_FUNCTIONS |= {"sign": r"\operatorname{sgn}", "asinh": r"\operatorname{arsinh}", "acos": r"\arccos"}
_FUNCTIONS |= {"normal_cdf": r"\Phi", "normal_ppf": r"\Phi^{-1}"}
_FUNCTIONS |= {"gamma_function": r"\Gamma", "minimum": r"\min", "maximum": r"\max"}


def _is_negative(term: Expr) -> bool:
    first = Mul.make_args(term)[0]
    return bool(first.is_Number and first.is_negative)
