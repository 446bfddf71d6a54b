"""The derivation as plain text."""

import textwrap

from sympy import Expr, Float, Function, Integral, LambertW, Sum, Symbol

from spa_gen.declare.text import formula_text, model_text
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.appendix import sections
from spa_gen.emit.notation import Call, Declared, Fixed, Relation, Row, Sign, as_text

_WIDTH = 100


def derivation_text(formulas: Formulas) -> str:
    description = "".join(c if c.isprintable() else " " for c in formulas.spec.description)
    blocks = [textwrap.fill(description, _WIDTH)] if description.strip() else []
    for title, rows in sections(formulas):
        blocks.append("\n".join([title, *(_indented(_row(row)) for row in rows)]))
    return "\n\n".join(blocks) + "\n"


def equation_text(rows: list[Row]) -> str:
    return "\n".join(map(_row, rows))


def _indented(text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="      ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _row(row: Row) -> str:
    match row:
        case Declared(label, written):
            return as_text(f"{label} ~ {model_text(written)}")
        case Relation(left, right, sign):
            return f"{_text(left)} {sign.replace(':', '=')} {_text(right)}"
        case Fixed(text, _):
            return text
    return as_text(row)


def _text(formula: Expr) -> str:
    spelt = formula.replace(lambda node: isinstance(node, _RESPELT), _respelt)
    beyond = {
        n: Symbol(str(n.evalf(10))) for n in spelt.atoms(Float) if not 1e-300 < abs(n) < 1e300
    }
    return formula_text(spelt.xreplace(beyond))


_RESPELT = (Sign, Call, LambertW, Integral, Sum)


def _respelt(node: Expr) -> Expr:
    if isinstance(node, Sign):
        return Symbol(as_text(node.name))
    if isinstance(node, Integral | Sum):
        variable, low, high = map(formula_text, node.limits[0])
        name = "integral" if isinstance(node, Integral) else "sum"
        return Function(name)(node.function, Symbol(f"{variable} from {low} to {high}"))
    return Function("W" if isinstance(node, LambertW) else as_text(node.func.__name__))(*node.args)
