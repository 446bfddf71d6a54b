"""The kernels that are emitted for a whole model in one piece."""

from collections.abc import Sequence

from sympy import Expr, Symbol, oo, preorder_traversal

from spa_gen.declare.model import Leaf
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.fused import Jet, held, sensitivities
from spa_gen.emit.layout import function
from spa_gen.emit.parts import PartsWriter
from spa_gen.emit.split_form import IMAGINARY, REAL, split_body
from spa_gen.names import unused_name


class KernelsWriter:
    """`definitions` holds each kernel under the name of its field in the runtime's `Kernels`."""

    def __init__(self, formulas: Formulas, parts: PartsWriter) -> None:
        self.formulas, self.parts, self.print = formulas, parts, parts.print
        self.definitions: dict[str, str] = {}
        self.derived: dict[Expr, Symbol] = {}
        if formulas.fused is not None:
            self._write_derived(formulas.fused)
            self._write_real(formulas.fused)
            if self._has_branch_point():
                self._write_complex(formulas.fused.value)

    def _add(
        self, name: str, points: Sequence[Expr], body: list[str], about: str, single: bool = False
    ) -> None:
        shared = self.derived.values() if points else ()
        signature = self.parts.typed([*points, *self.formulas.model.parameters, *shared])
        array = f"{self.print.runtime}.Array"
        returns = array if single else f"tuple[{array}, ...]"
        self.definitions[name] = function(
            f"_{name}", signature, returns, [f'    """{about}"""', *body]
        )

    def _named(self, formulas: Sequence[Expr]) -> list[Expr]:
        return [formula.xreplace(self.derived) for formula in formulas]

    def _write_derived(self, jet: Jet) -> None:
        nodes = (node for formula in jet.flat() for node in preorder_traversal(formula))
        for node in dict.fromkeys(node for node in nodes if isinstance(node, held)):
            taken = {symbol.name for symbol in self.derived.values()}
            self.derived[node] = Symbol(unused_name(node.args[1].name, taken))
        if self.derived:
            body = self.print.body([node.args[0] for node in self.derived], as_tuple=True)
            self._add("derived", (), body, "The arguments that the kernels below take last.")

    def _write_real(self, jet: Jet) -> None:
        formulas, pair = self.formulas, self.formulas.model.is_pair
        body = self.print.body(self._named(jet.flat()), as_tuple=True)
        self._add(
            "derivatives",
            formulas.variables,
            body,
            "The CGF with its first and second derivatives.",
        )
        if formulas.saddlepoint is not None:
            body = self.print.body(formulas.saddlepoint, as_tuple=pair)
            self._add(
                "saddlepoint", formulas.points, body, "The closed-form saddlepoint.", not pair
            )

    def _has_branch_point(self) -> bool:
        """Only the runtime's parabola uses complex kernels, and it needs such a claim."""
        leaves = (part for part in self.formulas.model.walk() if isinstance(part, Leaf))
        return not self.formulas.model.is_pair and any(
            not (leaf.lattice or leaf.opaque or leaf.domain[1] == oo) for leaf in leaves
        )

    def _write_complex(self, cgf: Expr) -> None:
        body = split_body(self._named([cgf]), self.print)
        self._add(
            "complex_cgf", (REAL, IMAGINARY), body, "The CGF at re + i im, in real arithmetic."
        )
        if slopes := sensitivities(cgf, self.formulas.model.parameters):
            body = split_body(self._named([cgf, *slopes]), self.print)
            self._add(
                "sensitivities",
                (REAL, IMAGINARY),
                body,
                "The same, followed by its derivative in each parameter.",
            )
