"""The kernels that are emitted for a whole model in one piece."""

from collections.abc import Sequence

from sympy import Expr, Symbol

from spa_gen.derive.formulas import Formulas
from spa_gen.derive.fused import Fused
from spa_gen.derive.worksheet import Worksheet
from spa_gen.emit.layout import function
from spa_gen.emit.parts import PartsWriter
from spa_gen.emit.statements import formula_body, sheet_body


class KernelsWriter:
    """`definitions` holds each kernel under the name of its field in the runtime's `Kernels`."""

    def __init__(self, formulas: Formulas, parts: PartsWriter) -> None:
        self.formulas, self.parts, self.print = formulas, parts, parts.print
        self.parameters = (*formulas.model.parameters, *formulas.model.means)
        self.definitions: dict[str, str] = {}
        if (fused := formulas.fused) is not None:
            if fused.derived:
                self._write_derived(fused.derived)
            self._write_derivatives(fused)
            if formulas.saddlepoint is not None:
                self._write_saddlepoint(formulas.saddlepoint, fused)

    def _add(
        self, name: str, arguments: Sequence[Symbol], body: list[str], about: str, one: bool = False
    ) -> None:
        array = f"{self.print.runtime}.Array"
        returns = array if one else f"tuple[{array}, ...]"
        self.definitions[name] = function(
            f"_{name}", self.parts.typed(arguments), returns, [f'    """{about}"""', *body]
        )

    def _write_derived(self, derived: dict[Symbol, Expr]) -> None:
        sheet = Worksheet()
        results = [sheet.add(sheet.held(value), self.print(key)) for key, value in derived.items()]
        body = sheet_body(self.print, self.parameters, sheet, results)
        self._add(
            "derived", self.parameters, body, "The arguments that the kernels below take last."
        )

    def _write_derivatives(self, fused: Fused) -> None:
        arguments = [*self.formulas.variables, *self.parameters, *fused.derived]
        body = sheet_body(self.print, arguments, fused.sheet, fused.results)
        self._add("derivatives", arguments, body, "The CGF with its first and second derivatives.")

    def _write_saddlepoint(self, solution: tuple[Expr, ...], fused: Fused) -> None:
        arguments = [*self.formulas.points, *self.parameters, *fused.derived]
        body = formula_body(self.print, arguments, solution)
        self._add(
            "saddlepoint", arguments, body, "The closed-form saddlepoint.", len(solution) == 1
        )
