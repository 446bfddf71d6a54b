"""Everything that is derived from one model, each part worked out when it is first needed."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from sympy import Derivative, Expr, ImmutableMatrix, S, Symbol, srepr

from spa_gen.declare.counting import has_density
from spa_gen.declare.factors import with_factors_on_top
from spa_gen.declare.formula import is_finite, substitute
from spa_gen.declare.model import PAIR, TIME, VARIABLE, WithFactors
from spa_gen.declare.notation import Notation
from spa_gen.declare.own_formulas import at_zero
from spa_gen.declare.spec import Spec, notation_of
from spa_gen.derive.approximation import Approximation, Tilted, approximation, at_root
from spa_gen.derive.fused import Fused, fused_steps
from spa_gen.derive.linear import averaged, linear_form
from spa_gen.derive.numeric import ordinary_values, real_at
from spa_gen.derive.plain import Plain
from spa_gen.derive.ruin import adjustment_coefficient
from spa_gen.derive.saddlepoint import ClosedForm, closed_form, with_lambert
from spa_gen.derive.tidy import derivative, polished
from spa_gen.derive.values import Ends, Lattice, lattice_of, support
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

    def __init__(self, spec: Spec, for_display: bool = False) -> None:
        """Those `for_display` keep the names of the spec's [define]."""
        self.spec, notation = spec, notation_of(spec)
        self.notation = notation if for_display else Notation(spec.model, spec.model, {}, {})
        self.declared = self.model = with_factors_on_top(self.notation.model)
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
        return [derivative(self.cgf, variable) for variable in self.variables]

    @cached_property
    def hessian(self) -> list[list[Expr]]:
        return [[derivative(slope, each) for each in self.variables] for slope in self.gradient]

    @cached_property
    def saddlepoint(self) -> ClosedForm | None:
        if self.model.size > _MOST_PARTS_SOLVED:
            return None
        return closed_form(self.cgf, self.variables, self.points, self.declared.all_rules())

    @cached_property
    def lattice(self) -> Lattice | None:
        lattice = lattice_of(self.model)
        return lattice and lattice._replace(step=self.unsigned(self.signed(lattice.step)))

    @cached_property
    def support(self) -> Ends:
        low, high = map(self.unsigned, support(self.model, self.signed))
        return low, high

    @cached_property
    def approximation(self) -> Approximation | None:
        """In x with a closed-form saddlepoint, and else in s. None if the model has none."""
        is_heavy = any(
            high == 0 for _, _, high in self.plain.conditions(self.model, self.variables)
        )
        if self.model.is_pair or is_heavy or self.hessian[0][0] == 0:
            return None
        if not (has_density(self.model) or self.lattice and not self.lattice.wholes):
            return None  # A mass needs the step between the values.
        level, slope, curvature = map(self.signed, (self.cgf, *self.gradient, *self.hessian[0]))
        mean = S.NaN if slope.has(Derivative) else at_zero(slope)
        step = self.signed(self.lattice.step) if self.lattice else None
        if self.saddlepoint is None or self.saddlepoint.positive or not is_finite(mean):
            found = approximation(Tilted(slope, VARIABLE, level, curvature), step, mean, None)
            return Approximation(*map(self.unsigned, found))
        point = self.points[0]
        x = (
            Symbol(point.name, positive=True)
            if self.signed(self.support[0]).is_nonnegative
            else point
        )
        root = with_lambert(substitute(self.signed(self.saddlepoint.roots[0]), {point: x}))
        sample = ordinary_values(sorted(self.cgf.free_symbols, key=str), self.declared.all_rules())
        sample = {self.signed(symbol): value for symbol, value in sample.items()}
        sample[x] = real_at(slope, sample | {VARIABLE: 1e-6})
        found = approximation(at_root((level, slope, curvature), x, root), step, mean, sample)
        return Approximation(*(self.unsigned(each, {x: point}) for each in found))

    @cached_property
    def _positive(self) -> dict[Symbol, Symbol]:
        values = (rule.value for rule in self.declared.all_rules() if rule.condition in _POSITIVE)
        bases = (value.base if value.is_Pow and value.exp == -1 else value for value in values)
        return {each: Symbol(each.name, positive=True) for each in bases if type(each) is Symbol}

    def signed(self, formula: Expr) -> Expr:
        """With positive symbols for the parameters that are never negative, so that it reduces."""
        return substitute(formula, self._positive)

    def unsigned(self, formula: Expr, more: Mapping[Symbol, Symbol] | None = None) -> Expr:
        return substitute(
            formula, {new: old for old, new in self._positive.items()} | dict(more or {})
        )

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
        return fused_steps(self.model, self.variables)

    @cached_property
    def parameters(self) -> tuple[Symbol, ...]:
        """With the factors, and the names of any formulas that are displayed."""
        named = (*self.model.parameters, *self.notation.formulas, *self.spec.model.parameters)
        return tuple(dict.fromkeys((*named, *self.factors)))

    @cached_property
    def symbols(self) -> dict[Symbol, Symbol]:
        """The user's own symbol for each parameter, and a free letter for each variable."""
        given = (symbol for part in self.declared.walk() for symbol in part.symbols)
        own = {plain_name(symbol.name): symbol for symbol in sorted(given, key=srepr)}
        result = {
            each: own.get(each.name, self._positive.get(each, each)) for each in self.parameters
        }
        taken = {each.name for each in result} | set(self.notation.symbols.values())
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
