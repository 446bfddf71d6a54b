"""The kernels that are emitted for a whole model in one piece."""

from collections.abc import Sequence

from sympy import Abs, Expr, Function, Mul, Symbol, exp, log

from spa_gen.derive.equations import wrightomega
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.worksheet import Worksheet
from spa_gen.emit.layout import Code, Text, call, function, tuple_of
from spa_gen.emit.printer import Printer
from spa_gen.emit.statements import formula_body, sheet_body, typed, used_in


def elementary_saddlepoint(formulas: Formulas, *more: type) -> tuple[Expr, ...] | None:
    """The closed form, if it always holds and calls only exp, log and `more`."""
    if (found := formulas.saddlepoint) is None or found.positive:
        return None
    calls = (call for root in found.roots for call in root.atoms(Function))
    is_elementary = all(
        isinstance(call, (exp, log, Abs, *more)) for call in calls if call.has(*formulas.points)
    )
    products = (
        root.replace(lambda node: node.is_Mul, lambda node: Mul(*node.args)) for root in found.roots
    )
    return tuple(products) if is_elementary else None


def derived_body(
    printer: Printer, inputs: Sequence[Symbol], derived: dict[Symbol, Expr]
) -> list[str]:
    """Statements that return these formulas of the inputs."""
    sheet = Worksheet()
    results = [sheet.add(sheet.held(value), printer(key)) for key, value in derived.items()]
    return sheet_body(printer, inputs, sheet, results)


class KernelsWriter:
    """`definitions` holds each kernel under the name of its field in the runtime's `Kernels`."""

    def __init__(self, formulas: Formulas, printer: Printer) -> None:
        self.formulas, self.print = formulas, printer
        self.inputs = (*formulas.model.parameters, *formulas.model.means)
        self.definitions: dict[str, str] = {}
        if (fused := formulas.fused) is None:
            return
        if fused.derived:
            body = derived_body(printer, self.inputs, fused.derived)
            self._add("derived", (), body, "The families' arguments, worked out once for each row.")
        self.inputs += tuple(fused.derived)
        body = sheet_body(printer, (*formulas.variables, *self.inputs), fused.sheet, fused.results)
        self._add(
            "derivatives", formulas.variables, body, "K, and its first and second derivatives."
        )
        if (roots := elementary_saddlepoint(formulas, wrightomega)) is not None:
            body = formula_body(printer, (*formulas.points, *self.inputs), roots)
            about = (
                "The closed-form saddlepoint. Where it loses digits, the runtime solves instead."
            )
            self._add("saddlepoint", formulas.points, body, about, is_one=len(roots) == 1)

    def _add(
        self, name: str, points: Sequence[Symbol], body: list[str], about: str, is_one: bool = False
    ) -> None:
        array = self.print.type_name("Array")
        signature = typed(self.print, (*points, *used_in(body, self.inputs, self.print)))
        returns = array if is_one else f"tuple[{array}, ...]"
        self.definitions[name] = function(f"_{name}", signature, returns, body, about)

    def declaration(self) -> Code | None:
        if (fused := self.formulas.fused) is None:
            return None
        variables, derived = (
            tuple_of(Text(self.print(symbol)) for symbol in each)
            for each in (self.formulas.variables, fused.derived)
        )
        return call(
            f"{self.print.runtime}.Kernels",
            **{name: f"_{name}" for name in self.definitions},
            variables=variables,
            derived_names=derived if fused.derived else None,
        )
