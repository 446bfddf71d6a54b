"""A kernel's body: the steps of a worksheet that deserve a line, and the rest written in place."""

import ast
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sympy import Add, Expr, Function, Mul, Piecewise, Pow, Symbol, Tuple, preorder_traversal

from spa_gen.declare.model import PAIR
from spa_gen.declare.stable_functions import anchored
from spa_gen.derive.worksheet import (
    Step,
    Worksheet,
    is_offset,
    is_product,
    powers_of,
    rebuilt,
    symbols_in,
)
from spa_gen.emit.layout import WIDTH, Code, call, lines, tuple_of
from spa_gen.emit.printer import Printer
from spa_gen.emit.products import needed_steps, share_products
from spa_gen.emit.step_names import step_names

_LONGEST_LINE = 100
_SHORTEST_PIECE = 30
"""A line that is too long gives its pieces lines of their own, down to this length."""


def typed(printer: Printer, symbols: Iterable[Symbol], kind: str = "Array") -> list[str]:
    return [f"{printer(symbol)}: {printer.type_name(kind)}" for symbol in symbols]


def used_in(body: list[str], symbols: Iterable[Symbol], printer: Printer) -> list[Symbol]:
    """Those of the symbols that a function's statements read."""
    nodes = ast.walk(ast.parse("\n".join(["def function():", *body])))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return [symbol for symbol in symbols if printer(symbol) in names]


def formula_body(
    printer: Printer, arguments: Iterable[Symbol], formulas: Sequence[Expr]
) -> list[str]:
    """Statements that return a formula, or a tuple of several."""
    sheet = Worksheet()
    results = [sheet.add(sheet.held(formula)) for formula in formulas]
    return sheet_body(printer, arguments, sheet, results, as_tuple=len(results) > 1)


def sheet_body(
    printer: Printer,
    arguments: Iterable[Symbol],
    sheet: Worksheet,
    results: list[Symbol],
    as_tuple: bool = True,
) -> list[str]:
    """Statements that return these steps. No temporary takes an argument's name."""
    sheet = sheet.copy()
    share_products(sheet, results)
    steps, returned = _lines_of(sheet, results)
    reserved = {*printer.taken, printer.runtime, *map(printer, arguments)}
    names = {old: Symbol(new) for old, new in step_names(steps, printer.bare, reserved).items()}
    printer.varying = set(PAIR)
    statements = []
    for symbol, step in steps.items():
        value = _replaced(step.value, names)
        if not printer.varying.isdisjoint(symbols_in(value)):
            printer.varying.add(names[symbol])
        statements += lines(_code(printer, value), 1, f"{names[symbol]} = ")
    returned = [_replaced(value, names) for value in returned]
    texts = list(map(printer, returned))
    if len(texts) > 1 and len(line := f"    return {', '.join(texts)}") <= WIDTH:
        return [*statements, line]
    result = tuple_of(texts) if as_tuple else _code(printer, returned[0])
    return statements + lines(result, 1, "return ")


def _code(printer: Printer, value: Expr) -> Code:
    """A call that is too long for its line breaks between its arguments."""
    if isinstance(value, Function) and not isinstance(value, Piecewise):
        return call(printer.function_name(value), *(_code(printer, a) for a in value.args))
    if isinstance(value, Tuple):
        return tuple_of(map(printer, value))
    return printer(value)


def _lines_of(sheet: Worksheet, results: list[Symbol]) -> tuple[dict[Symbol, Step], list[Expr]]:
    """The steps that keep a name, in the order of the derivation, and the results in them."""
    needed = set(needed_steps(sheet, results))
    order = needed_steps(sheet, [symbol for symbol in sheet.steps if symbol in needed])
    steps = {symbol: sheet.steps[symbol] for symbol in order}
    reused = _reused(steps, results)
    values: dict[Symbol, Expr] = {}
    inline: dict[Symbol, Expr] = {}
    for symbol, step in steps.items():
        value = _replaced(step.value, inline)
        while _length(value) > _LONGEST_LINE and not (step.value.is_Atom or value.func is anchored):
            pieces = [each for each in symbols_in(step.value) if each in inline]
            piece = max(pieces, key=lambda each: _length(inline[each]), default=None)
            if piece is None or _length(inline[piece]) < _SHORTEST_PIECE:
                break
            del inline[piece]
            value = _replaced(step.value, inline)
        values[symbol] = value
        if symbol in results:
            keep = bool(step.name)
        else:
            keep = not _is_multiple(value) and bool(
                step.name or symbol in reused and not is_offset(value)
            )
        if not keep:
            inline[symbol] = value
    kept = {s: replace(step, value=values[s]) for s, step in steps.items() if s not in inline}
    return kept, [inline.get(result, result) for result in results]


def _reused(steps: dict[Symbol, Step], results: list[Symbol]) -> set[Symbol]:
    """The steps that are used twice, or that would suffer from being written in place."""
    uses = Counter(used for step in steps.values() for used in symbols_in(step.value))
    reused = {symbol for symbol, count in uses.items() if count > 1}
    for symbol, step in steps.items():
        for node in filter(is_product, preorder_traversal(step.value)):
            for base, exponent in powers_of(node).items():
                value = steps[base].value if base in steps else base
                # The cube of a root would become a general power.
                is_cubed = isinstance(value, Pow) and abs(exponent) > 1
                # A shared quotient is named after its divisor.
                is_shared = node == step.value and not step.name and symbol not in results
                if is_cubed or is_shared and isinstance(value, Add) and exponent < 0:
                    reused.add(base)
    return reused


def _length(value: Expr) -> int:
    """Roughly, in characters."""
    if value.is_Atom:
        return 6 if value.is_Symbol else 1
    return 7 * isinstance(value, Function) + sum(_length(each) + 2 for each in value.args)


def _is_multiple(value: Expr) -> bool:
    return not value.is_Relational and value.as_coeff_Mul()[1].is_Atom


def _replaced(node: Expr, values: dict[Symbol, Expr]) -> Expr:
    if node.is_Atom:
        return values.get(node, node)
    node = rebuilt(node, [_replaced(argument, values) for argument in node.args])
    return _sign_folded(node) if isinstance(node, Mul) else node


def _sign_folded(product: Mul) -> Expr:
    """a / (1 - s) for -a / (s - 1)."""
    if not product.as_coeff_Mul()[0].is_negative:
        return product
    for base, exponent in powers_of(product).items():
        if isinstance(base, Add) and exponent % 2 and base.as_coeff_Add()[0].is_negative:
            others = (factor for factor in product.args if factor != base**exponent)
            return Mul(-1, *others, (-base) ** exponent)
    return product
