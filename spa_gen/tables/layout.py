"""What a user can say about a table that the file itself leaves open."""

from dataclasses import dataclass, fields
from typing import Any

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}


class TableError(ValueError):
    """A table that cannot be read, computed or written."""


@dataclass
class Layout:
    """Each setting is detected unless it is given. Rows are numbered as a spreadsheet shows them.

    Messages spell a setting as a key of a TOML file if `in_spec`, and else as a command's option.
    """

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    last_row: int | None = None
    totals: str | None = None
    hidden_rows: str | None = None
    where: dict[str, Any] | None = None
    """For each header, the value that a row must have, or a list of those that it may."""
    in_spec: bool = False

    def __post_init__(self) -> None:
        for key in ("delimiter", "decimal", "encoding", "sheet"):
            self._require(key, isinstance(getattr(self, key), str), "text in quotes")
        for key, least in (("header_row", 0), ("last_row", 1)):
            row = getattr(self, key)
            self._require(key, type(row) is int and row >= least, f"a whole number from {least}")
        self._require("where", isinstance(self.where, dict), 'like { Basis = "gross" }')
        for key in ("totals", "hidden_rows"):
            self._require(key, getattr(self, key) in ("skip", "keep"), "'skip' or 'keep'")
        self._require("decimal", self.decimal in _DECIMALS, "'.' or ','")
        self._require("encoding", _is_encoding(self.encoding), "an encoding, such as cp1250")
        if self.decimal is not None:
            self.decimal = _DECIMALS[self.decimal]
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            usable = len(self.delimiter) == 1 and self.delimiter not in '"\r\n'
            self._require("delimiter", usable, "one character, or 'tab'")

    def _require(self, key: str, valid: bool, expected: str) -> None:
        if (value := getattr(self, key)) is not None and not valid:
            raise TableError(f"{self.option(key)} must be {expected}, not {value!r:.60}.")

    def option(self, key: str, value: str | int | None = None) -> str:
        """A setting as this user would write it."""
        name = key if self.in_spec else f"--{key.replace('_', '-')}"
        if value is None:
            return name
        is_bare = isinstance(value, int) or value.isalpha() and not self.in_spec
        shown = value if is_bare else f'"{value}"'
        return f"{name} = {shown}" if self.in_spec else f"{name} {shown}"

    def column_for(self, name: str, header: str | None = None) -> str:
        """How this user would take a parameter from a column."""
        if self.in_spec:
            return f'columns = {{ {name} = "{header or "HEADER"}" }}'
        return f'--column "{name}={header}"' if header else f"--column {name}=HEADER"

    def where_for(self, header: str, value: str) -> str:
        if self.in_spec:
            return f'where = {{ {header} = "{value}" }}'
        return f"--where {header}={value}"

    def value_for(self, name: str, value: str = "VALUE") -> str:
        return f"parameters = {{ {name} = {value} }}" if self.in_spec else f"--set {name}={value}"


class PythonLayout(Layout):
    """Its messages spell a setting as a keyword argument."""

    def option(self, key: str, value: str | int | None = None) -> str:
        return key if value is None else f"{key}={value!r}"

    def column_for(self, name: str, header: str | None = None) -> str:
        return f"columns={ {name: header or 'HEADER'} }"

    def where_for(self, header: str, value: str) -> str:
        return f"where={ {header: value} }"


SETTINGS = tuple(field.name for field in fields(Layout) if field.name != "in_spec")


def _is_encoding(name: str | None) -> bool:
    try:
        "".encode(str(name))
    except (LookupError, ValueError):
        return False
    return True
