"""The expression language. Text is parsed to a syntax tree and walked, never executed."""

import ast
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from typing import Any

import sympy
from sympy import Expr

from spa_gen.declare import limits
from spa_gen.declare.families import FAMILIES
from spa_gen.declare.formula import applied, number, parameter
from spa_gen.declare.model import Model
from spa_gen.errors import SpecError, suggestion
from spa_gen.names import plain_name, python_name

Lookup = Callable[[str], Any]
"""Gives what a name is defined as, or None if it is a parameter."""

_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda x: applied(sympy.exp, x),
    "log": lambda x: applied(sympy.log, x),
    "sqrt": lambda x: applied(sympy.Pow, x, sympy.S.Half),
    "sin": lambda x: applied(sympy.sin, x),
    "cos": lambda x: applied(sympy.cos, x),
}
_CONSTANTS = {"oo": sympy.oo, "pi": sympy.pi}
_FLAGS = {"True": True, "true": True, "False": False, "false": False}
_TYPOGRAPHY = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "×": "*",
        "·": "*",
        "∞": "oo",
        "²": "^2",
        "³": "^3",
        "\ufeff": "",
    }
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[-+*/^()\[\],=])|(?P<other>\S)"
)


def parse(text: str) -> Model:
    """The model that an expression such as `Compound(Poisson(lambda), Exponential(scale=1))` declares."""
    return require_model(evaluate_text(text))


def require_model(value: Any) -> Model:
    if isinstance(value, Model):
        return value
    raise SpecError(
        f"Expected a distribution, such as Poisson(5), but this is only the formula or list {value!s:.60}."
    )


def evaluate_text(text: str, lookup: Lookup = lambda name: None) -> Any:
    """A model, a formula or a list."""
    if not isinstance(text, str):
        raise SpecError(f"Expected an expression as text, not {text!r:.60}.")
    if len(text) > limits.MOST_CHARACTERS:
        raise SpecError(f"An expression may have at most {limits.MOST_CHARACTERS:,} characters.")
    tokens = _tokens(text)
    try:
        return _Walker(lookup).visit(ast.parse(" ".join(tokens), mode="eval").body)
    except SyntaxError as error:
        cause = error.msg.split(". Perhaps")[0]
        raise SpecError(
            f"Cannot read {text.strip()[:80]!r}: {cause}. Check brackets and commas, and write products with *."
        ) from None
    except (RecursionError, MemoryError):
        raise SpecError("The expression is too long or too deeply nested.") from None


def _tokens(text: str) -> list[str]:
    """As Python would read them: `^` is `**`, keywords are names, and numbers stay exact as text."""
    tokens = []
    for match in _TOKEN.finditer(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))):
        token = match.group()
        if match.lastgroup == "other":
            raise SpecError(
                f"The character {token!r} is not allowed in an expression (position {match.start() + 1})."
            )
        if match.lastgroup == "number":
            token = f"(b'{token}')" if tokens and tokens[-1].endswith("'") else f"b'{token}'"
        tokens.append(python_name(token) if match.lastgroup == "name" else token.replace("^", "**"))
    if not tokens:
        raise SpecError("The expression is empty.")
    if (
        max(accumulate((token in "([") - (token in ")]") for token in tokens))
        > limits.MOST_BRACKETS
    ):
        raise SpecError(f"Brackets may be nested at most {limits.MOST_BRACKETS} deep.")
    if sum(token in ("+", "*", "/", "**") for token in tokens) > 5 * limits.MOST_FORMULA_NODES:
        raise SpecError(
            f"An expression may have at most {5 * limits.MOST_FORMULA_NODES:,} operations."
        )
    return tokens


class _Walker(ast.NodeVisitor):
    def __init__(self, lookup: Lookup) -> None:
        self.lookup = lookup

    def generic_visit(self, node: ast.AST) -> Any:
        raise SpecError(
            "An expression may hold only numbers, names, + - * / ^, lists in square brackets, and calls."
        )

    def visit_Constant(self, node: ast.Constant) -> Any:
        return (
            number(node.value.decode())
            if isinstance(node.value, bytes)
            else self.generic_visit(node)
        )

    def visit_List(self, node: ast.List) -> list[Any]:
        return [self.visit(item) for item in node.elts]

    def visit_Name(self, node: ast.Name) -> Any:
        name = plain_name(node.id)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if (defined := self.lookup(name)) is not None:
            return defined
        if name in _FUNCTIONS or name in FAMILIES:
            raise SpecError(f"{name} needs its arguments, in brackets.")
        return parameter(name)

    def _operand(self, node: ast.expr) -> Any:
        value = self.visit(node)
        if not isinstance(value, Expr | Model):
            raise SpecError("A list cannot be used in arithmetic.")
        return value

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        value = self._operand(node.operand)
        return -value if isinstance(node.op, ast.USub) else value

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        chain, first = [], node
        while isinstance(first, ast.BinOp):  # A long sum is a loop, not a deep recursion.
            chain.append(first)
            first = first.left  # type: ignore[assignment]
        value = self._operand(first)
        for link in reversed(chain):
            value = _operated(link.op, value, self._operand(link.right))
        return value

    def _flag(self, node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return [self._flag(item) for item in node.elts]
        return _FLAGS.get(plain_name(getattr(node, "id", "")))

    def visit_Call(self, node: ast.Call) -> Any:
        if not isinstance(node.func, ast.Name):
            raise SpecError("A comma or an operator is missing before a bracket or a number.")
        name = plain_name(node.func.id)
        if name not in FAMILIES and name not in _FUNCTIONS:
            raise SpecError(
                f"Unknown family or function '{name}'. {suggestion(name, [*FAMILIES, *_FUNCTIONS])}"
            )
        positional, named = [self.visit(argument) for argument in node.args], {}
        for keyword in node.keywords:
            if keyword.arg is None or keyword.arg in named:
                raise SpecError(f"{name} has an argument given twice.")
            named[plain_name(keyword.arg)] = (
                self._flag if keyword.arg == "lattice" else self.visit
            )(keyword.value)
        if name in FAMILIES:
            model = FAMILIES[name](*positional, **named)
            return replace(model, symbols=())
        if named or len(positional) != 1 or not isinstance(positional[0], Expr):
            raise SpecError(f"{name} takes one number or formula.")
        return _FUNCTIONS[name](positional[0])


def _operated(operator: ast.operator, left: Any, right: Any) -> Any:
    if isinstance(operator, ast.Sub):
        operator, right = ast.Add(), -right
    if (
        isinstance(operator, ast.Pow | ast.Div)
        and isinstance(right, Model)
        or isinstance(operator, ast.Pow)
        and isinstance(left, Model)
    ):
        raise SpecError(
            "A distribution can be added, scaled and shifted, but it cannot divide or be in a power."
        )
    if isinstance(operator, ast.Pow):
        return applied(sympy.Pow, left, right)
    if isinstance(operator, ast.Div):
        right = applied(sympy.Pow, right, sympy.S.NegativeOne)
    if isinstance(left, Model) or isinstance(right, Model):
        return replace(left + right if isinstance(operator, ast.Add) else left * right, symbols=())
    return applied(sympy.Add if isinstance(operator, ast.Add) else sympy.Mul, left, right)
