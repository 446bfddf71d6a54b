"""Everything that is derived from one model, each part worked out when it is first needed."""

from functools import cached_property
from typing import Any

from sympy import Expr, ImmutableMatrix, Symbol, srepr

from spa_gen.declare.factors import with_factors_on_top
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import PAIR, TIME, VARIABLE, WithFactors
from spa_gen.declare.spec import Spec
from spa_gen.derive.fused import Fused, fused_steps
from spa_gen.derive.linear import averaged, linear_form
from spa_gen.derive.plain import Plain
from spa_gen.derive.ruin import adjustment_coefficient
from spa_gen.derive.saddlepoint import closed_form, with_lambert
from spa_gen.derive.tidy import polished, powers_joined, tidy
from spa_gen.names import plain_name

POINTS = (Symbol("_x", real=True), Symbol("_y", real=True))
_POSITIVE = (
    "positive",
    "at least 0",
    "a whole number from 0",
    "in [0, 1]",
    "in (0, 1]",
    "in (0, 1)",
    "in (1, 2)",
)
_MOST_PARTS_SOLVED = 16
_LETTERS = {PAIR[0]: "tr", VARIABLE: "szv", POINTS[0]: "xy", POINTS[1]: "yz", TIME: "tv"}


class Formulas:
    """Formulas on private symbols. `shown` puts one in the user's symbols.

    In `model`, the linear factors of the `declared` one have been averaged out.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.declared = self.model = with_factors_on_top(spec.model)
        self.factors: tuple[Symbol, ...] = ()
        if isinstance(self.declared, WithFactors):
            self.factors = self.declared.names
            self.model = averaged(self.declared, linear_form(self.declared))
        self.variables = PAIR if spec.model.is_pair else (VARIABLE,)
        self.points = POINTS[: len(self.variables)]
        self.plain = Plain(self.model)

    @cached_property
    def cgf(self) -> Expr:
        return self.plain.cgf(self.model, self.variables)

    @cached_property
    def gradient(self) -> list[Expr]:
        return [tidy(self.cgf.diff(variable)) for variable in self.variables]

    @cached_property
    def hessian(self) -> list[list[Expr]]:
        return [
            [tidy(slope.diff(variable)) for variable in self.variables] for slope in self.gradient
        ]

    @cached_property
    def saddlepoint(self) -> tuple[Expr, ...] | None:
        if self.model.size > _MOST_PARTS_SOLVED:
            return None
        solution = closed_form(self.cgf, self.variables, self.points, self.declared.all_rules())
        return solution and tuple(map(powers_joined, solution))

    @cached_property
    def adjustment_coefficient(self) -> Expr | None:
        return adjustment_coefficient(self.model, self.plain)

    @cached_property
    def means(self) -> dict[Symbol, Expr]:
        """The means in the model's formulas that have a closed form, free of each other."""
        known: dict[Symbol, Expr] = {}
        for each in self.model.means:
            value = self.plain.mean(each.model)
            if value.free_symbols <= {*self.model.parameters, *self.model.means} - {each}:
                known[each] = substitute(value, known)
        return known

    @cached_property
    def fused(self) -> Fused | None:
        return None if self.factors else fused_steps(self.model, self.variables)

    @cached_property
    def symbols(self) -> dict[Symbol, Symbol]:
        """The user's own symbol for each parameter, and a free letter for each variable."""
        given = (symbol for part in self.declared.walk() for symbol in part.symbols)
        own = {plain_name(symbol.name): symbol for symbol in sorted(given, key=srepr)}
        positive = {rule.value for rule in self.declared.all_rules() if rule.condition in _POSITIVE}
        result = {}
        for parameter in (*self.model.parameters, *self.factors):
            assumed = Symbol(parameter.name, positive=True) if parameter in positive else parameter
            result[parameter] = own.get(parameter.name, assumed)
        taken = {p.name for p in result}
        for private in (*self.variables, *self.points, TIME):
            name = self.free_name(_LETTERS[private], taken)
            result[private] = Symbol(name, real=True)
            taken.add(name)
        return result

    @staticmethod
    def free_name(letters: str, taken: set[str]) -> str:
        names = (f"{letters[0]}_{index}" for index in range(len(taken) + 1))
        return next(name for choices in (letters, names) for name in choices if name not in taken)

    def shown(self, formula: Any) -> Any:
        if isinstance(formula, list | tuple):
            return self.shown(ImmutableMatrix(formula))
        if isinstance(formula, ImmutableMatrix):
            return formula.applyfunc(self.shown)
        return polished(with_lambert(substitute(substitute(formula, self.means), self.symbols)))
