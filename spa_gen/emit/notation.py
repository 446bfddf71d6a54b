"""The appendix's own symbols and rows. Its symbols are named in LaTeX, and have a text spelling."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from sympy import Derivative, Expr, Function, Subs, Symbol
from sympy.core.function import AppliedUndef

from spa_gen.declare.model import Model
from spa_gen.declare.text import Written


class Sign(Symbol):
    """A symbol that is no parameter, such as a cumulant."""


class Call(Function):
    """A function that the appendix defines. The name of its class is its LaTeX."""


@cache
def function(latex: str) -> type[Call]:
    return type(latex, (Call,), {})


def named(letter: str, label: str) -> type[Call]:
    """A function that belongs to the part with this label."""
    return function(f"{letter}_{{{label}}}" if label else letter)


def with_primes(node: Expr, letters: Mapping[Function, str] | None = None) -> Expr:
    """M''(2*s) for SymPy's Subs(Derivative(M(x), (x, 2)), x, 2*s). `letters` rename the Ms."""
    if not node.has(AppliedUndef):
        return node
    if isinstance(node, Subs):
        points = (with_primes(point, letters) for point in node.point)
        values = dict(zip(node.variables, points, strict=True))
        return with_primes(node.expr, letters).xreplace(values)
    call, order = (node.expr, node.derivative_count) if isinstance(node, Derivative) else (node, 0)
    head = call.func
    if isinstance(call, AppliedUndef):
        head = function((letters or {}).get(head, head.__name__) + "'" * order)
    return head(*(with_primes(argument, letters) for argument in call.args))


AMOUNT = Symbol("_amount", real=True)
"""The variable of integration."""
Labeller = Callable[[Model], str]

_SPELLINGS = (
    (r"\\hat\{(\w+)\}", r"\1_hat"),
    (r"\\infty", "oo"),
    (r"\\(?:math(?:rm|it|sf)|text)\{([^{}]*)\}", r"\1"),
    (r"(?<=\d)(?=\\pi)", "*"),
    (r"(?<=\}),(?=\w+\})|(?<=\{\w),(?=\w+\})", "_"),
    (r"\\operatorname|\\var|[\\{}$]", ""),
)


def as_text(latex: str) -> str:
    """The name of a sign or call, or a sentence, in plain text."""
    for pattern, spelling in _SPELLINGS:
        latex = re.sub(pattern, spelling, latex)
    return latex


class Declared(NamedTuple):
    """A label, in LaTeX, for the model or one of its parts."""

    label: str
    written: Written


class Relation(NamedTuple):
    left: Expr
    right: Expr
    sign: str = "="
    """Or "<", "<=", ">", "!=", "~" for an approximation, or ":" for a parameter's value."""


class Fixed(NamedTuple):
    """A line that is the same for every model. `&` marks where its LaTeX aligns."""

    text: str
    latex: str


Row = Declared | Relation | Fixed | str
"""A string is a sentence, with its maths between dollar signs."""
