"""The tree that a declaration builds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sympy import Expr, S, Symbol, oo

from spa_gen.conditions import CONDITIONS
from spa_gen.declare import limits
from spa_gen.declare.formula import parameter, to_formula
from spa_gen.declare.text import Written, formula_text, model_text
from spa_gen.errors import ParameterError, SpecError
from spa_gen.functions import not_built

VARIABLE = Symbol("_s", real=True)
"""The argument of a CGF or a density. No parameter can start with an underscore."""
PAIR = (Symbol("_t", real=True), VARIABLE)
ORDER = Symbol("_k", positive=True)
TIME = Symbol("_time", real=True)


class OutOfRange(SpecError, ParameterError):
    """A value in the model or spec itself breaks a rule."""


class Rule(NamedTuple):
    value: Expr
    condition: str
    subject: str


def rule(value: Expr, condition: str, role: str, spelt_out: bool = True) -> tuple[Rule, ...]:
    """A rule for parameters to meet. One on a plain number is checked here and now."""
    if value.free_symbols:
        return (Rule(value, condition, f"{role} ({formula_text(value)})" if spelt_out else role),)
    if not CONDITIONS[condition](np.float64(value)):
        shown = formula_text(value)
        raise OutOfRange(f"{role[0].upper()}{role[1:]} is {shown:.60}, and must be {condition}.")
    return ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A random variable or a pair, as declared. It has no numbers until it is built.

    Make one from the families. `X + Y` adds independent variables, and `c*X + d` scales and shifts.

    >>> import spa_gen as sg
    >>> model = sg.Compound(sg.Poisson(5), sg.Exponential(scale=1000)) + 200
    >>> print(sg.build(model).distribution().mean())
    5200.0
    """

    parts: tuple[Model, ...] = ()
    written: Written = Written("", ())
    rules: tuple[Rule, ...] = ()
    symbols: tuple[Symbol, ...] = ()
    """The user's own symbols, with their assumptions."""
    label: str = ""
    """Its name in a spec's [define]. Only the model that is displayed has these."""
    size: int = field(init=False)
    depth: int = field(init=False)

    __array_ufunc__ = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(part.size for part in self.parts))
        object.__setattr__(self, "depth", 1 + max((part.depth for part in self.parts), default=0))
        if self.size > limits.MOST_PARTS or self.depth > limits.MOST_LEVELS:
            raise SpecError(
                f"A model may have at most {limits.MOST_PARTS} parts, "
                f"nested at most {limits.MOST_LEVELS} deep."
            )

    @property
    def is_pair(self) -> bool:
        return bool(self.parts) and self.parts[-1].is_pair

    def walk(self) -> Iterator[Model]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @cached_property
    def parameters(self) -> tuple[Symbol, ...]:
        """In order of first mention."""
        own = (each.model.parameters if isinstance(each, Mean) else (each,) for each in self._names)
        return tuple(dict.fromkeys(symbol for symbols in own for symbol in symbols))

    @cached_property
    def means(self) -> tuple[Mean, ...]:
        """Those in its formulas, each after any that its own model uses."""
        own = [each for each in self._names if isinstance(each, Mean)]
        return tuple(dict.fromkeys(each for mean in own for each in (*mean.model.means, mean)))

    @cached_property
    def _names(self) -> tuple[Symbol, ...]:
        return tuple(dict.fromkeys(_mentioned(self)))

    def formulas(self) -> Iterator[Expr]:
        """Its own arguments, and not those of its parts."""
        own = (getattr(self, each.name) for each in fields(self) if each.name not in _DESCRIBING)
        return _formulas_in(tuple(own))

    def all_rules(self) -> tuple[Rule, ...]:
        first: dict[tuple[Expr, str], Rule] = {}
        for each in (each for part in self.walk() for each in part.rules):
            first.setdefault((each.value, each.condition), each)
        return tuple(first.values())

    if not TYPE_CHECKING:  # A type checker would take this to allow any name.

        def __getattr__(self, name: str) -> Any:
            raise not_built("model", name)

    def __repr__(self) -> str:
        return model_text(self.written)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.written == other.written

    def __hash__(self) -> int:
        return hash(repr(self))

    def __add__(self, other: Any) -> Model:
        return _added(self, as_model(other))

    def __radd__(self, other: Any) -> Model:
        return self if isinstance(other, int) and other == 0 else _added(as_model(other), self)

    def __sub__(self, other: Any) -> Model:
        other = as_model(other)
        return self + -(other if isinstance(other, Model) else _operand(other))

    def __rsub__(self, other: Any) -> Model:
        return other + -self

    def __neg__(self) -> Model:
        return -1 * self

    def __mul__(self, factor: Any) -> Model:
        if isinstance(factor, Model):
            raise SpecError(
                "Two distributions cannot be multiplied. "
                "For a random number of copies use Compound."
            )
        scale = to_formula(factor)
        return _affine(self, scale, S.Zero, Written("*", ((None, scale), (None, self))), factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Model:
        if isinstance(divisor, Model):
            return divisor.__rtruediv__(self)
        return self * (1 / _operand(divisor))

    def __rtruediv__(self, other: Any) -> Model:
        raise SpecError("Nothing can be divided by a distribution.")

    def __pow__(self, other: Any) -> Model:
        raise SpecError("A distribution can be added, scaled and shifted, but not be in a power.")

    __rpow__ = __pow__


class Mean(Symbol):
    """A model's mean. Formulas treat it as one more parameter, whose value the runtime finds."""

    model: Model
    _data: str

    def __new__(cls, model: Model) -> Mean:
        mean = Symbol.__xnew__(cls, f"mean({model!r})", real=True)
        # A long table is written only as its length, and so its values must tell it from another.
        digest = sha256("".join(each._data for each in model.means).encode())
        for table in (part for part in model.walk() if isinstance(part, Table)):
            digest.update(table.values.tobytes() + np.array(table.weights, float).tobytes())
        mean.model, mean._data = model, digest.hexdigest()
        return mean

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self._data)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Mean, (self.model,)


CONVERTERS: list[Callable[[Any], Model | None]] = []
"""Each gives a model for another library's distribution, or else None."""


def as_model(value: Any) -> Any:
    """Another library's distribution as a model, and anything else as it is."""
    return next(filter(None, (convert(value) for convert in CONVERTERS)), value)


def _operand(value: Any) -> Expr:
    """As a formula, with the user's own symbols kept."""
    return value if isinstance(value, Expr) else to_formula(value)


def bound_names(model: Model) -> list[Symbol]:
    """The names that its own declaration gives a meaning: factors, a variable or a time."""
    named = dict(model.written.arguments)
    if model.written.name == "WithFactors":
        return [parameter(name) for name in named if name]
    return list(_mentioned((named.get("variable"), named.get("time"))))


def _mentioned(value: Any) -> Iterator[Symbol]:
    if isinstance(value, Model):
        bound = bound_names(value)
        yield from (
            s for _, item in value.written.arguments for s in _mentioned(item) if s not in bound
        )
    elif isinstance(value, tuple):
        yield from (symbol for item in value for symbol in _mentioned(item))
    elif isinstance(value, Expr):
        yield from sorted(value.free_symbols, key=str)


_DESCRIBING = ("written", "rules", "symbols", "label", "shown")


def _formulas_in(value: Any) -> Iterator[Expr]:
    if isinstance(value, Expr):
        yield value
    elif isinstance(value, tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        yield from (each for item in items for each in _formulas_in(item))


def own_symbols(value: Any) -> tuple[Symbol, ...]:
    if isinstance(value, list | tuple):
        return tuple(symbol for item in value for symbol in own_symbols(item))
    if isinstance(value, Mean):
        return tuple(symbol for part in value.model.walk() for symbol in part.symbols)
    if isinstance(value, Symbol):
        return (value,)
    return own_symbols(tuple(value.free_symbols)) if isinstance(value, Expr) else ()


def _added(left: Any, right: Any) -> Model:
    terms = [term if isinstance(term, Model) else to_formula(term) for term in (left, right)]
    written = Written("+", tuple((None, term) for term in terms))
    if not all(isinstance(term, Model) for term in terms):
        model, shift = terms if isinstance(terms[0], Model) else terms[::-1]
        return _affine(model, S.One, shift, written, [left, right])
    if left.is_pair != right.is_pair:
        raise SpecError(
            "A pair cannot be added to a single variable. "
            "Make it a pair too, as in Joint(X, Constant(0))."
        )
    parts = (*_terms(left), *_terms(right))
    return Sum(parts=parts, written=Written("+", tuple((None, part) for part in parts)))


def _terms(model: Model) -> tuple[Model, ...]:
    is_plain_sum = isinstance(model, Sum) and model.written.name == "+" and not model.label
    return model.parts if is_plain_sum else (model,)


def _affine(model: Model, scale: Expr, shift: Expr, written: Written, given: Any) -> Model:
    if model.is_pair:
        raise SpecError(
            "A pair cannot be scaled or shifted as a whole. "
            "Do that to its parts, inside Joint or Shared."
        )
    rules = rule(scale, "finite", "a multiplier") + rule(shift, "finite", "a shift")
    symbols = own_symbols(given)
    if isinstance(model, Affine) and not model.label:
        rules, symbols = model.rules + rules, model.symbols + symbols
        scale, shift = scale * model.scale, scale * model.shift + shift
        model = model.parts[0]
    return Affine(
        parts=(model,), scale=scale, shift=shift, written=written, rules=rules, symbols=symbols
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Leaf(Model):
    """A CGF in closed form, written in `VARIABLE` and the keys of `arguments`.

    `stable` replaces the form that is derived for kernels, and `shown` the one for display.
    `sampler` is NumPy code for the total of `copies` draws. An `opaque` leaf is the user's own.
    `log_density`, if it has a closed form too, spares layers and books an inversion.
    """

    name: str
    cgf: Expr
    arguments: dict[Symbol, Expr]
    domain: tuple[Expr, Expr] = (-oo, oo)
    support: tuple[Expr, Expr] = (0, oo)
    lattice: bool = False
    sampler: str = ""
    stable: Expr | None = None
    shown: Expr | None = None
    opaque: bool = False
    log_density: Expr | None = None

    def formulas(self) -> Iterator[Expr]:
        return iter(self.arguments.values())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Point(Model):
    value: Expr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Model):
    """Numeric values with weights, or with equal weights if there are none."""

    values: np.ndarray
    weights: np.ndarray | None = None
    observed: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Affine(Model):
    scale: Expr
    shift: Expr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mixture(Model):
    weights: tuple[Expr, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Density(Model):
    """`shift + scale * Y`, where Y has `log_density`, written in `VARIABLE` and `arguments`' keys.

    `shown` is the whole's density. `upper_tail` is the end of the CGF's domain and the first
    infinite moment's order, `log_moment` is log E Y**ORDER, and `sampler` is NumPy code for
    `size` draws of Y. `from_top` is the log density by the distance from the support's upper end,
    for a density whose mass can lie closer to that end than floats resolve. Where the first formula
    of `fixed` is 0, the whole is instead the amount that is the second.
    """

    name: str
    log_density: Expr
    shown: Expr
    arguments: dict[Symbol, Expr]
    support: tuple[Expr, Expr] = (0, oo)
    upper_tail: tuple[Expr, Expr] | None = None
    log_moment: Expr | None = None
    from_top: Expr | None = None
    fixed: tuple[Expr, Expr] | None = None
    sampler: str = ""
    scale: Expr = S.One
    shift: Expr = S.Zero


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covered(Model):
    """What is paid on its part under terms of some `kind`, such as "Layer" or "Net".

    A tower has a tuple for each term. `tail_share` is the share that is paid of a huge loss.
    """

    kind: str
    terms: dict[str, Any]
    tail_share: Expr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Truncated(Model):
    low: Expr
    high: Expr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FromSciPy(Model):
    """A distribution of `scipy.stats` in its standard form."""

    name: str
    shapes: tuple[Expr, ...]
    is_discrete: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Placed(Model):
    """A single variable as a pair: `into` has a 1 for each part that it enters."""

    into: tuple[int, int]
    is_pair = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairLeaf(Model):
    """The user's own joint CGF, in `PAIR`. Its parts are its two marginals."""

    cgf: Expr
    arguments: dict[Symbol, Expr]
    is_pair = True


class Sum(Model):
    """Of independent parts."""


class Compound(Model):
    """Its parts are the count and the claim."""


class Ladder(Model):
    """A step by which claims set a new record over premiums. Its part is the claim."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ruin(Compound):
    """A geometric number of such steps."""

    loading: Expr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithFactors(Model):
    """Its parts are the model given the factors, and then the distribution of each name."""

    names: tuple[Symbol, ...]

    @property
    def draws(self) -> dict[Symbol, Model]:
        return dict(zip(self.names, self.parts[1:], strict=True))


class Subordinated(Compound):
    """A factor's number of copies of a unit, such as a Poisson count, that can be split."""


class MixedPoisson(Model):
    """Its part is the random mean."""


class ZeroTruncated(Model):
    """Its part is the count before truncation."""
