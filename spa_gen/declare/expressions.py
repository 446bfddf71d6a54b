"""Reading an expression. Text is parsed to a syntax tree and walked, never executed.

The caller supplies the families, as they in turn read their arguments with this.
"""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, groupby
from typing import Any

import sympy
from sympy import Expr

from spa_gen.declare import limits
from spa_gen.declare.family import LIBRARIES
from spa_gen.declare.formula import (
    FIRST_FAMILIES,
    RESERVED,
    applied,
    checked,
    number,
    parameter,
)
from spa_gen.declare.model import Mean, Model, as_model
from spa_gen.declare.number_functions import (
    gamma_function,
    maximum,
    minimum,
    normal_cdf,
    normal_ppf,
)
from spa_gen.errors import SpecError, suggestion
from spa_gen.names import plain_name, python_name

Families = Mapping[str, Callable[..., Model]]
Lookup = Callable[[str], Any]
"""Gives what a name is defined as, or None if it is a parameter."""

_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda x: applied(sympy.exp, x),
    "log": lambda x: applied(sympy.log, x),
    "sqrt": lambda x: applied(sympy.Pow, x, sympy.S.Half),
    "sin": lambda x: applied(sympy.sin, x),
    "cos": lambda x: applied(sympy.cos, x),
    "normal_cdf": lambda x: applied(normal_cdf, x),
    "normal_ppf": lambda x: applied(normal_ppf, x),
    "gamma_function": lambda x: applied(gamma_function, x),
    "sinh": lambda x: checked((applied(sympy.exp, x) - applied(sympy.exp, -x)) / 2),
    "cosh": lambda x: checked((applied(sympy.exp, x) + applied(sympy.exp, -x)) / 2),
}
_EXTREMES = {"min": minimum, "max": maximum}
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
_OPERATIONS = {
    ast.Add: sympy.Add,
    ast.Sub: sympy.Add,
    ast.Mult: sympy.Mul,
    ast.Div: sympy.Mul,
    ast.Pow: sympy.Pow,
}
_ON_MODELS = {sympy.Add: operator.add, sympy.Mul: operator.mul, sympy.Pow: operator.pow}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<library>scipy(?:\.stats)?\.\w+(?=\s*\())|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^()\[\],=])|(?P<other>\S)"
)


def evaluate(text: str, families: Families, lookup: Lookup = lambda name: None) -> Any:
    """A model, a formula or a list."""
    if not isinstance(text, str):
        raise SpecError(f"Expected an expression as text, not {text!r:.60}.")
    if len(text) > limits.MOST_CHARACTERS:
        raise SpecError(f"An expression may have at most {limits.MOST_CHARACTERS:,} characters.")
    tokens = _tokens(text)
    try:
        return _Walker(families, lookup).visit(ast.parse(" ".join(tokens), mode="eval").body)
    except SyntaxError as error:
        cause = error.msg.split(". Perhaps")[0]
        raise SpecError(
            f"Cannot read {text.strip()[:80]!r}: {cause}. "
            "Check brackets and commas, and write products with *."
        ) from None
    except (RecursionError, MemoryError):
        raise SpecError("The expression is too long or too deeply nested.") from None


def mean(X: Model) -> Expr:
    """The mean of a distribution, for use in formulas.

    >>> import spa_gen as sg
    >>> claim = sg.Exponential(scale=50)
    >>> print(sg.build(sg.Poisson(1000 / sg.mean(claim))).distribution().mean())
    20.0
    """
    if not isinstance(X := as_model(X), Model) or X.is_pair:
        raise SpecError(f"mean takes the distribution of a single variable, not {X!s:.60}.")
    if len(X.means) >= limits.MOST_MEANS:
        raise SpecError(f"A model may use at most {limits.MOST_MEANS} means.")
    if len(repr(X)) > limits.LONGEST_MEAN:
        raise SpecError(f"The model in mean may have at most {limits.LONGEST_MEAN:,} characters.")
    return Mean(X)


def _tokens(text: str) -> list[str]:
    """As Python should read them: `^` is `**`, keywords are names, and numbers stay as text."""
    tokens: list[str] = []
    for match in _TOKEN.finditer(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))):
        token, kind = match.group(), match.lastgroup
        if kind == "other":
            place = f"position {match.start() + 1}"
            if token == "." and tokens[-1:] and tokens[-1] in LIBRARIES:
                raise SpecError(f"Write {tokens[-1]}.NAME(...), with its arguments ({place}).")
            raise SpecError(f"The character {token!r} is not allowed in an expression ({place}).")
        if kind == "number":
            # Python would join two literals in a row; a bracket makes that a bad call instead.
            follows_number = bool(tokens) and tokens[-1].endswith("'")
            tokens.append(f"(b'{token}')" if follows_number else f"b'{token}'")
        elif kind == "library":
            tokens.append(f"{token.partition('.')[0]}.{python_name(token.rpartition('.')[2])}")
        else:
            tokens.append(python_name(token) if kind == "name" else token.replace("^", "**"))
    if not tokens:
        raise SpecError("The expression is empty.")
    depths = accumulate((token in "([") - (token in ")]") for token in tokens)
    if max(depths) > limits.MOST_BRACKETS:
        raise SpecError(f"Brackets may be nested at most {limits.MOST_BRACKETS} deep.")
    if sum(token in ("+", "*", "/", "**") for token in tokens) > limits.MOST_OPERATIONS:
        raise SpecError(f"An expression may have at most {limits.MOST_OPERATIONS:,} operations.")
    return tokens


class _Walker(ast.NodeVisitor):
    def __init__(self, families: Families, lookup: Lookup) -> None:
        self.families, self.lookup = families, lookup

    def generic_visit(self, node: ast.AST) -> Any:
        raise SpecError(
            "An expression may hold only numbers, names, + - * / ^, "
            "lists in square brackets, and calls."
        )

    def visit_Constant(self, node: ast.Constant) -> Any:
        if not isinstance(node.value, bytes):
            return self.generic_visit(node)
        return number(node.value.decode())

    def visit_List(self, node: ast.List) -> list[Any]:
        return [self.visit(item) for item in node.elts]

    def visit_Name(self, node: ast.Name) -> Any:
        name = plain_name(node.id)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if (defined := self.lookup(name)) is not None:
            return defined
        if name in RESERVED or name in self.families.keys() & FIRST_FAMILIES:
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
        """A long sum or product is worked out in one step, and without recursion."""
        chain = [node]
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        value = self._operand(chain[-1].left)
        for operation, links in groupby(chain[::-1], lambda link: _OPERATIONS[type(link.op)]):
            value = _operated(operation, [value, *map(self._right_operand, links)])
        return value

    def _right_operand(self, link: ast.BinOp) -> Any:
        """As a term or a factor: negated after a minus, and inverted after a slash."""
        value = self._operand(link.right)
        if not isinstance(link.op, ast.Div):
            return -value if isinstance(link.op, ast.Sub) else value
        return 1 / value if isinstance(value, Model) else applied(sympy.Pow, value, -sympy.S.One)

    def _flag(self, node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return [self._flag(item) for item in node.elts]
        return _FLAGS.get(plain_name(getattr(node, "id", "")))

    def _called(self, node: ast.expr) -> tuple[str, Callable[..., Model] | None]:
        """The name in a call, and its family unless it is a function."""
        if isinstance(node, ast.Attribute):  # Only a library's name can come with a dot.
            library = ast.unparse(node.value)
            return f"{library}.{node.attr}", LIBRARIES[library](node.attr)
        if not isinstance(node, ast.Name):
            raise SpecError("A comma or an operator is missing before a bracket or a number.")
        if (name := plain_name(node.id)) not in (
            known := [*self.families, *_FUNCTIONS, *_EXTREMES, "mean"]
        ):
            raise SpecError(f"Unknown family or function '{name:.60}'. {suggestion(name, known)}")
        return name, self.families.get(name)

    def visit_Call(self, node: ast.Call) -> Any:
        name, family = self._called(node.func)
        positional, named = [self.visit(argument) for argument in node.args], {}
        for keyword in node.keywords:
            key = plain_name(keyword.arg) if keyword.arg else self.generic_visit(keyword)
            if key in named:
                raise SpecError(f"{name}'s {key} is given twice.")
            read = self._flag if (name, key) == ("FromCGF", "lattice") else self.visit
            named[key] = read(keyword.value)
        if family:
            return _as_parsed(family(*positional, **named))
        if name == "mean":
            if named or len(positional) != 1:
                raise SpecError("mean takes one distribution.")
            return mean(positional[0])
        if name in _EXTREMES:
            if (
                named
                or len(positional) < 2
                or not all(isinstance(each, Expr) for each in positional)
            ):
                raise SpecError(
                    f"{name} takes two or more numbers or formulas. For a distribution, use Layer."
                )
            return reduce(partial(applied, _EXTREMES[name]), positional)
        if named or len(positional) != 1 or not isinstance(positional[0], Expr):
            raise SpecError(f"{name} takes one number or formula.")
        return _FUNCTIONS[name](positional[0])


def _operated(operation: type[Expr], operands: list[Any]) -> Any:
    def step(left: Any, right: Any) -> Any:
        if isinstance(left, Expr) and isinstance(right, Expr):
            return applied(operation, left, right)
        return _as_parsed(_ON_MODELS[operation](left, right))

    if operation is not sympy.Pow and all(isinstance(operand, Expr) for operand in operands):
        return applied(operation, *operands)
    return reduce(step, operands)


def _as_parsed(model: Model) -> Model:
    """Text has no symbols of the user's own to keep."""
    return replace(model, symbols=())
