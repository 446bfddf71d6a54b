"""Spec files."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Expr, Float, Symbol

from spa_gen.conditions import CONDITIONS
from spa_gen.declare import limits
from spa_gen.declare.copies import note_copies_under_terms
from spa_gen.declare.factors import with_factors_on_top
from spa_gen.declare.families import FAMILIES
from spa_gen.declare.fixing import fixed
from spa_gen.declare.formula import (
    FIRST_FAMILIES,
    RESERVED,
    parameter,
    substitute,
    to_formula,
)
from spa_gen.declare.language import evaluate_text, require_model
from spa_gen.declare.model import Model, OutOfRange
from spa_gen.declare.notation import Notation, checked_symbol
from spa_gen.declare.spec_data import read_data
from spa_gen.declare.spec_file import SpecFile
from spa_gen.declare.text import Data
from spa_gen.errors import ParameterError, SpecError, suggestion
from spa_gen.functions import not_built
from spa_gen.names import plain_name, python_name

FORMAT = 1
_MODEL_KEYS = ("model", "frequency", "severity")
_TEXTS = ("description", *_MODEL_KEYS)
_TABLES = ("parameters", "define", "data", "factors")
_KEYS = (*_TEXTS, "format", *_TABLES, "symbols")


@dataclass(frozen=True)
class Spec:
    """A spec file, as `load_spec` reads it.

    It has the `model`, the `description`, and the `defaults` under the parameters' Python names.
    `data_sources` has the file and the column of each entry of [data].
    """

    model: Model
    defaults: dict[str, float] = field(default_factory=dict)
    description: str = ""
    name: str = "model"
    data_sources: tuple[tuple[str, str], ...] = ()
    _notation: Notation | None = field(default=None, repr=False, compare=False)

    if not TYPE_CHECKING:  # A type checker would take this to allow any name.

        def __getattr__(self, name: str) -> Any:
            raise not_built("spec", name)


def load_spec(path: str | PathLike[str]) -> Spec:
    """Read a spec file. Nothing in it is executed.

    >>> import spa_gen as sg
    >>> sg.load_spec("fleet.toml").defaults["vehicles"]
    10
    """
    return _Reader(SpecFile(Path(path))).spec()


class _Reader:
    def __init__(self, file: SpecFile) -> None:
        self.file, self.document = file, file.document
        self.tables: dict[str, dict[str, Any]] = {table: {} for table in _TABLES}
        self.defined: dict[str, Any] = {}
        self.resolving: list[str] = []

    def spec(self) -> Spec:
        self._check_keys()
        self._check_placing()
        self._collect_names()
        for name, entry in self.tables["data"].items():
            with self.file.at("data", name):
                self.defined[name] = read_data(entry, self.file.path.parent)
        for name in self.tables["define"]:
            self._lookup(name)
        model, description = self._model(), self.document.get("description", "")
        sources = tuple((entry["file"], entry["column"]) for entry in self.tables["data"].values())
        spec = Spec(model, self._defaults(model), description, self.file.path.stem, sources)
        note_copies_under_terms(model, str(self.file.path), self.defined)
        return replace(spec, _notation=self._notation(model))

    def _notation(self, model: Model) -> Notation:
        shown, formulas = model, dict[Symbol, Expr]()
        if self.tables["define"]:
            with suppress(SpecError):  # A family may need a formula written out.
                reader = _NamingReader(self, model)
                shown, formulas = reader._model(), reader.formulas
        return Notation(model, shown, formulas, self._symbols(model))

    def _symbols(self, model: Model) -> dict[str, str]:
        factors = (name for part in model.walk() for name in getattr(part, "names", ()))
        names = [*(each.name for each in (*model.parameters, *factors)), *self.tables["define"]]
        symbols: dict[str, str] = {}
        for key, value in self.document.get("symbols", {}).items():
            with self.file.at("symbols", key):
                if (name := plain_name(key)) not in names:
                    raise SpecError(f"The spec has no name '{name:.60}'. {suggestion(name, names)}")
                if (symbol := checked_symbol(value)) in symbols.values():
                    raise SpecError(f"Two names cannot both be shown as {symbol}.")
                symbols[name] = symbol
        return symbols

    def _check_keys(self) -> None:
        with self.file.at("format"):  # First, as a newer format may have new keys.
            if (stated := self.document.get("format", FORMAT)) != FORMAT:
                raise SpecError(
                    f"This spec has format {stated!r:.20}, and this spa-gen reads format {FORMAT}. "
                    "A higher format needs a newer spa-gen."
                )
        for key, value in self.document.items():
            with self.file.at(key):
                if key in ("lines", "copula"):
                    raise SpecError(
                        "This is a portfolio file. Only eval, report with no TABLE, and "
                        "sg.load_portfolio take one."
                    )
                if key not in _KEYS:
                    hint = " Defaults go under [parameters]." if type(value) in (int, float) else ""
                    raise SpecError(f"Unknown key '{key}'. {suggestion(key, _KEYS)}{hint}")
                if key in (*_TABLES, "symbols") and not isinstance(value, dict):
                    raise SpecError(f"'{key}' must be a table, [{key}].")
                if key in _TEXTS and not isinstance(value, str):
                    raise SpecError(f"'{key}' must be text in quotes.")

    def _check_placing(self) -> None:
        """In TOML a key belongs to the last [table] above it, however far up that is."""
        is_whole = "model" in self.document or {"frequency", "severity"} <= self.document.keys()
        for table in (*_TABLES, "symbols"):
            for key, value in self.document.get(table, {}).items():
                with self.file.at(table, key):
                    is_missed = key in _MODEL_KEYS and not is_whole and key not in self.document
                    is_unused = key in ("description", "format") and not self._mentions(key)
                    if is_missed and isinstance(value, str) or is_unused and table == "parameters":
                        raise SpecError(
                            f"'{key}' stands below [{table}], and so is read as a part of it. "
                            "Move it above the first [table]."
                        )
                    if isinstance(value, dict) and "file" in value and table != "data":
                        raise SpecError(f"'{key}' stands below [{table}]. Move it below [data].")

    def _mentions(self, name: str) -> bool:
        formulas = [self.document.get(key) for key in (*_MODEL_KEYS, "define", "factors")]
        return name in str(formulas)

    def _collect_names(self) -> None:
        for table in _TABLES:
            for key, value in self.document.get(table, {}).items():
                with self.file.at(table, key):
                    name = parameter(key).name
                    if name in RESERVED or name in FIRST_FAMILIES:
                        raise SpecError(f"'{name}' is built in, and cannot be redefined.")
                    for other, entries in self.tables.items():
                        if name in entries:
                            raise SpecError(f"'{name}' is given twice: it is in [{other}] already.")
                    self.tables[table][name] = value

    def _value(self, value: Any) -> Any:
        if isinstance(value, str):
            return evaluate_text(value, self._lookup)
        if not isinstance(value, list):
            return to_formula(value)
        _check_list(value)
        if len(value) > limits.MOST_PARTS and all(map(_is_plain_number, value)):
            return Data(np.array(value, float))  # A SymPy number for each would be slow.
        return [self._value(item) for item in value]

    def _lookup(self, name: str) -> Any:
        if name in self.tables["define"] and name not in self.defined:
            with self.file.at("define", name):
                self.defined[name] = self._resolved(name)
        return self.defined.get(name)

    def _resolved(self, name: str) -> Any:
        if name in self.resolving:
            cycle = [*self.resolving[self.resolving.index(name) :], name]
            raise SpecError(f"[define] has a cycle: {' -> '.join(cycle)}.")
        if len(self.resolving) > limits.MOST_BRACKETS:
            raise SpecError(f"Definitions may be nested at most {limits.MOST_BRACKETS} deep.")
        self.resolving.append(name)
        value = self._value(self.tables["define"][name])
        self.resolving.pop()
        if isinstance(value, list):
            _check_list(value)
        return value

    def _model(self) -> Model:
        keys = [key for key in _MODEL_KEYS if key in self.document]
        parts = []
        with self.file.at(*keys[:1]):
            if keys not in (["model"], ["frequency", "severity"]):
                raise SpecError(
                    "A spec needs either 'model', or both 'frequency' and 'severity', above its "
                    f"first [table]. This one has {' and '.join(keys) or 'none of them'}."
                )
            for key in keys:
                with self.file.at(key):
                    parts.append(require_model(self._value(self.document[key])))
            model = parts[0] if len(parts) == 1 else FAMILIES["Compound"](*parts)
            model = self._with_factors(model) if self.tables["factors"] else model
            with_factors_on_top(model)  # Its errors get a line here.
            return model

    def _with_factors(self, model: Model) -> Model:
        draws = {}
        for name, value in self.tables["factors"].items():
            with self.file.at("factors", name):
                draws[name] = require_model(self._value(value))
                with_factors_on_top(FAMILIES["WithFactors"](model, **{name: draws[name]}))
        return FAMILIES["WithFactors"](model, **draws)

    def _defaults(self, model: Model) -> dict[str, float]:
        names = [symbol.name for symbol in model.parameters]
        values: dict[str, float] = {}
        for name, given in self.tables["parameters"].items():
            with self.file.at("parameters", name):
                if name not in names:
                    advice = suggestion(name, names)
                    raise SpecError(f"The model has no parameter '{name}'. {advice}".strip())
                value = self._value(given)
                if not getattr(value, "is_number", False):
                    raise SpecError(
                        f"The default of '{name}' must be one number. Formulas go in [define]."
                    )
                whole = value.is_Integer and abs(value) < 2**53
                values[name] = int(value) if whole else float(value)
        if broken := _broken_rule(model, values):
            with self.file.at("parameters", broken[0]):
                raise OutOfRange(broken[1])
        return {python_name(name): values[name] for name in names if name in values}


class _NamingReader(_Reader):
    """Reads a spec again for display, with the names of [define] left in place."""

    def __init__(self, first: _Reader, model: Model) -> None:
        super().__init__(first.file)
        self.tables = first.tables
        self.defined = {name: first.defined[name] for name in first.tables["data"]}
        self.plain_symbols, self.formulas = set(model.parameters), dict[Symbol, Expr]()

    def _resolved(self, name: str) -> Any:
        value = super()._resolved(name)
        if isinstance(value, Model):
            return replace(value, label=name)
        # A name would hide a factor, a variable or a mean from the derivation.
        symbols = getattr(value, "free_symbols", None)
        if not symbols or not symbols <= {*self.plain_symbols, *self.formulas}:
            return value
        self.formulas[parameter(name)] = value
        return parameter(name)


def notation_of(spec: Spec) -> Notation:
    if spec._notation and spec._notation.declared is spec.model:
        return spec._notation
    return Notation(spec.model, spec.model, {}, {})


def with_fixed(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """With these parameters replaced by their values."""
    names, numbers = [symbol.name for symbol in spec.model.parameters], dict[Symbol, Expr]()
    for name, given in values.items():
        if plain_name(name) not in names:
            advice = suggestion(plain_name(name), names)
            raise ParameterError(f"Unknown parameter '{name}'. {advice}".strip())
        value = evaluate_text(given) if isinstance(given, str) else to_formula(given)
        if not getattr(value, "is_number", False):
            raise ParameterError(f"'{name}' can only be fixed at a number, not {given!r:.60}.")
        numbers[parameter(name)] = value
    model, (_, shown, named, symbols) = fixed(spec.model, numbers), notation_of(spec)
    formulas: dict[Symbol, Expr] = {}
    for symbol, formula in named.items():
        formula = fixed(formula, numbers)
        (numbers if formula.is_number else formulas)[symbol] = formula
    left = {python_name(symbol.name) for symbol in model.parameters}
    defaults = {name: value for name, value in spec.defaults.items() if name in left}
    notation = Notation(model, fixed(shown, numbers), formulas, symbols)
    return replace(spec, model=model, defaults=defaults, _notation=notation)


def with_values(spec: Spec, values: Mapping[str, float]) -> Spec:
    """With other defaults, under their Python names."""
    names = [python_name(symbol.name) for symbol in spec.model.parameters]
    for name in values.keys() - names:
        raise ParameterError(f"Unknown parameter '{name}'. {suggestion(name, names)}".strip())
    defaults = spec.defaults | dict(values)
    if broken := _broken_rule(spec.model, {plain_name(n): v for n, v in defaults.items()}):
        raise ParameterError(broken[1])
    return replace(spec, defaults=defaults)


def _broken_rule(model: Model, values: Mapping[str, float]) -> tuple[str, str] | None:
    """A parameter at fault and the message, for the first rule that these values break."""
    numbers = {parameter(name): Float(value) for name, value in values.items()}
    for rule in (r for each in (*(m.model for m in model.means), model) for r in each.all_rules()):
        used = sorted(rule.value.free_symbols, key=str)
        if not used or not numbers.keys() >= set(used):
            continue
        value = substitute(rule.value, numbers).evalf()
        if not (value.is_extended_real and CONDITIONS[rule.condition](np.float64(value))):
            listed = ", ".join(f"{symbol} = {values[symbol.name]}" for symbol in used)
            return used[0].name, f"{listed}: {rule.subject} must be {rule.condition}."
    return None


def _is_plain_number(value: Any) -> bool:
    return type(value) is float or type(value) is int and abs(value) < 1e308


def _check_list(items: list[Any]) -> None:
    """Lists of named lists could double in size with every line."""
    inner = [item for item in items if isinstance(item, list)]
    if len(items) + sum(map(len, inner)) > limits.MOST_VALUES:
        raise SpecError(f"A list may have at most {limits.MOST_VALUES:,} entries.")
    if any(isinstance(entry, list) for item in inner for entry in item):
        raise SpecError("Lists may be nested at most 2 deep.")
