"""Spec files."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Float

from spa_gen.conditions import CONDITIONS
from spa_gen.declare import limits
from spa_gen.declare.families import FAMILIES
from spa_gen.declare.formula import RESERVED, parameter, substitute, to_formula
from spa_gen.declare.language import evaluate_text, require_model
from spa_gen.declare.model import Model, OutOfRange
from spa_gen.errors import SpecError, suggestion
from spa_gen.files import detect_encoding
from spa_gen.names import plain_name, python_name

FORMAT = 1
_TABLES = ("parameters", "define")
_KEYS = ("description", "model", "frequency", "severity", "format", *_TABLES)


@dataclass(frozen=True)
class Spec:
    """A model, with default values for its parameters under their Python names."""

    model: Model
    defaults: dict[str, float] = field(default_factory=dict)
    description: str = ""
    name: str = "model"


def load_spec(path: str | PathLike[str]) -> Spec:
    """Read a spec file. Nothing in it is executed."""
    return _Reader(Path(path)).spec()


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, _read(path)
        try:
            self.document = tomllib.loads(_with_quoted_keys(self.text))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r" \(at (?:line (\d+).*|end of document)\)", str(error))
            line = place and place[1] or len(self.text.splitlines())
            raise SpecError(
                f"{path}, line {line}: {str(error)[: place.start() if place else None]}. "
                "Expressions go in straight quotes, and numbers take a decimal point."
            ) from None
        except (RecursionError, ValueError):
            raise SpecError(f"{path}: a value is too long or too deeply nested.") from None
        self.defined: dict[str, Any] = {}
        self.resolving: list[str] = []

    def _line(self, key: str, table: str) -> int:
        current = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            header = re.match(r"\s*\[\s*([\w-]+)[^\]]*\]\s*(#|$)", line)
            entry = re.match(r"\s*[\"']?([^\s=\"'#]+)[\"']?\s*=", line)
            current = header[1] if header else current
            if (
                header
                and not table
                and current == key
                or entry
                and current == table
                and plain_name(entry[1]) == plain_name(key)
            ):
                return number
        return self._line(table, "") if table else 1

    @contextmanager
    def at(self, key: str, table: str = "") -> Iterator[None]:
        """Names the file and the key's line in an error, unless a deeper key already has."""
        try:
            yield
        except SpecError as error:
            if str(error).startswith(f"{self.path}, line"):
                raise
            raise type(error)(f"{self.path}, line {self._line(key, table)}: {error}") from None

    def spec(self) -> Spec:
        self._check_keys()
        self.tables = {table: self._table(table) for table in _TABLES}
        for name in self.tables["define"]:
            self._lookup(name)
        model = self._model()
        return Spec(
            model, self._defaults(model), self.document.get("description", ""), self.path.stem
        )

    def _check_keys(self) -> None:
        for key, value in self.document.items():
            with self.at(key):
                if key not in _KEYS:
                    raise SpecError(f"Unknown key '{key}'. {suggestion(key, _KEYS)}")
                if key == "format" and value != FORMAT:
                    raise SpecError(
                        f"This spec has format {value}, and this spa-gen reads format {FORMAT}. Upgrade spa-gen."
                    )
                if key != "format" and not isinstance(value, dict if key in _TABLES else str):
                    raise SpecError(
                        f"'{key}' must be {f'a table, [{key}]' if key in _TABLES else 'text in quotes'}."
                    )

    def _table(self, table: str) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in self.document.get(table, {}).items():
            with self.at(key, table):
                name = parameter(key).name
                if name in RESERVED or name in FAMILIES:
                    raise SpecError(f"'{name}' is built in, and cannot be redefined.")
                elsewhere = (
                    plain_name(other)
                    for each in _TABLES
                    if each != table
                    for other in self.document.get(each, {})
                )
                if name in entries or name in elsewhere:
                    raise SpecError(f"'{name}' is given twice.")
                entries[name] = value
        return entries

    def _value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._value(item) for item in value]
        return evaluate_text(value, self._lookup) if isinstance(value, str) else to_formula(value)

    def _lookup(self, name: str) -> Any:
        if name in self.tables["define"] and name not in self.defined:
            with self.at(name, "define"):
                if name in self.resolving:
                    cycle = [*self.resolving[self.resolving.index(name) :], name]
                    raise SpecError(f"[define] has a cycle: {' -> '.join(cycle)}.")
                if len(self.resolving) > limits.MOST_BRACKETS:
                    raise SpecError(
                        f"Definitions may be nested at most {limits.MOST_BRACKETS} deep."
                    )
                self.resolving.append(name)
                self.defined[name] = self._value(self.tables["define"][name])
                self.resolving.pop()
        return self.defined.get(name)

    def _model(self) -> Model:
        keys = [key for key in ("model", "frequency", "severity") if key in self.document]
        parts = []
        with self.at(keys[0] if keys else ""):
            if keys not in (["model"], ["frequency", "severity"]):
                raise SpecError(
                    "A spec needs either 'model', or both 'frequency' and 'severity', above its "
                    f"first [table]. This one has {' and '.join(keys) or 'none of them'}."
                )
            for key in keys:
                with self.at(key):
                    parts.append(require_model(self._value(self.document[key])))
            return parts[0] if len(parts) == 1 else FAMILIES["Compound"](*parts)

    def _defaults(self, model: Model) -> dict[str, float]:
        names, values = [symbol.name for symbol in model.parameters], {}
        for name, given in self.tables["parameters"].items():
            with self.at(name, "parameters"):
                if name not in names:
                    raise SpecError(
                        f"The model has no parameter '{name}'. {suggestion(name, names)}"
                    )
                value = self._value(given)
                if not getattr(value, "is_number", False):
                    raise SpecError(
                        f"The default of '{name}' must be one number. Formulas go in [define]."
                    )
                values[name] = (
                    int(value) if value.is_Integer and abs(value) < 2**53 else float(value)
                )
        self._check_rules(model, values)
        return {python_name(name): values[name] for name in names if name in values}

    def _check_rules(self, model: Model, values: Mapping[str, float]) -> None:
        numbers = {parameter(name): Float(value) for name, value in values.items()}
        for rule in model.all_rules():
            if (used := sorted(rule.value.free_symbols, key=str)) and set(used) <= numbers.keys():
                value = substitute(rule.value, numbers).evalf()
                if not (value.is_extended_real and CONDITIONS[rule.condition](np.float64(value))):
                    with self.at(used[0].name, "parameters"):
                        listed = ", ".join(f"{symbol} = {values[symbol.name]}" for symbol in used)
                        raise OutOfRange(f"{listed}: {rule.subject} must be {rule.condition}.")


def _read(path: Path) -> str:
    try:
        if path.stat().st_size > limits.MOST_CHARACTERS:
            raise SpecError(f"{path}: a spec may have at most {limits.MOST_CHARACTERS:,} bytes.")
        text = path.read_text(detect_encoding(path))
    except OSError as error:
        raise SpecError(f"{path}: {error.strerror}.") from None
    except UnicodeError:
        raise SpecError(f"{path}: this is not a text file. Save the spec as UTF-8.") from None
    return text.replace("\xa0", " ").replace("\ufeff", "").rstrip("\x1a")


def _with_quoted_keys(text: str) -> str:
    """TOML wants quotes round a Greek key, and people leave them out."""
    strings_or_keys = r'(?s:""".*?"""' + r"|'''.*?''')|^([ \t]*)(\w+)(?=[ \t]*=)"
    return re.sub(strings_or_keys, lambda m: f'{m[1]}"{m[2]}"' if m[2] else m[0], text, flags=re.M)
