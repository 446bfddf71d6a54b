"""A spec's text: decoding it, parsing its TOML, and finding the line of a key."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spa_gen.declare import limits
from spa_gen.errors import SpecError
from spa_gen.files import NOT_WESTERN, detect_decoding, record_input
from spa_gen.names import plain_name

_LONG_STRING = r'(?s:""".*?"""' + r"|'''.*?''')"
_BARE_KEY = re.compile(rf"{_LONG_STRING}|^([ \t]*)(\w+)(?=[ \t]*=)", re.MULTILINE)
_STATEMENT = re.compile(
    rf"{_LONG_STRING}|^[ \t]*(?:\[(?P<table>[^\[\]\n,]+)\][ \t]*(?:#|$)|(?P<key>[^=#\n]+)=)",
    re.MULTILINE,
)
# Greek letters of the Greek code page, read as Western: a lone accented letter used as a name.
_MISREAD_GREEK = re.compile(r"(?<!\w)[á-ù][\d_]*(?!\w)")
_PROSE = re.compile(rf"description\s*=\s*{_LONG_STRING}|(?:#|(?:description|file|column)\s*=).*")


class SpecFile:
    def __init__(self, path: Path) -> None:
        record_input(path, "spec")
        self.path, self._text = path, _read(path)
        self.document = self._parsed()

    def _parsed(self) -> dict[str, Any]:
        # TOML wants quotes round a Greek key, and people leave them out.
        quoted = _BARE_KEY.sub(lambda key: f'{key[1]}"{key[2]}"' if key[2] else key[0], self._text)
        try:
            return tomllib.loads(quoted)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            lines = self._text.rstrip().split("\n")
            number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
            line = lines[min(number, len(lines)) - 1].strip()
            cause, advice = _explained(cause, line)
            raise SpecError(
                f"{self.path}, line {number}: {cause}, in {line[:80]!r}. {advice}"
            ) from None
        except (RecursionError, ValueError):
            raise SpecError(f"{self.path}: a value is too long or too deeply nested.") from None

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        """Names the file and the line of a (table's) key in an error, unless a deeper key has."""
        try:
            yield
        except SpecError as error:
            if str(error).startswith(f"{self.path}, line"):
                raise
            raise type(error)(f"{self.path}, line {self._line(keys)}: {error}") from None

    def _line(self, keys: tuple[str, ...]) -> int:
        wanted, table = tuple(map(plain_name, keys)), _dotted("")
        for statement in _STATEMENT.finditer(self._text):
            table = _dotted(statement["table"]) if statement["table"] else table
            if (table + _dotted(statement["key"] or ""))[: len(wanted)] == wanted:
                return self._text.count("\n", 0, statement.start()) + 1
        return self._line(keys[:-1]) if keys else 1


def _dotted(key: str) -> tuple[str, ...]:
    return tuple(plain_name(part.strip(" \t\"'")) for part in key.split(".") if part)


def _explained(cause: str, line: str) -> tuple[str, str]:
    """The true cause of an error that TOML reports on this line, and advice."""
    if re.search(r"=\s*\{[^}]*$", line):
        advice = "Join its lines, or give it a heading of its own, such as [data.losses]."
        return "a table in { } must be on one line", advice
    if re.search(r'"[^"]*\\', line):
        cause = "in double quotes, a backslash starts an escape"
    if "overwrite" in cause or "twice" in cause:
        return cause, "Give each key and each [table] once."
    if "\\" in line:
        return cause, "Write a path with /, or put text that has a backslash in 'single quotes'."
    advice = "A line is key = value. Expressions go in straight quotes, and decimals take a point."
    return cause, advice


def _read(path: Path) -> str:
    try:
        if path.stat().st_size > limits.MOST_CHARACTERS:
            raise SpecError(f"{path}: a spec may have at most {limits.MOST_CHARACTERS:,} bytes.")
        if not path.is_file():
            raise SpecError(f"{path}: a spec must be an ordinary file, not a folder or a pipe.")
        decoding = detect_decoding(path)
        text = path.read_text(decoding.encoding, decoding.errors)
        if decoding.encoding == "cp1252" and _MISREAD_GREEK.search(_PROSE.sub("", text)):
            text = path.read_text("cp1253", "replace")
        elif not decoding.plausible:
            warnings.warn(f"{path}: {NOT_WESTERN} Save the spec as UTF-8.", stacklevel=5)
    except OSError as error:
        raise SpecError(f"{path}: {error.strerror}.") from None
    except UnicodeError:
        raise SpecError(f"{path}: this is not a text file. Save the spec as UTF-8.") from None
    return text.replace("\xa0", " ").replace("\ufeff", "").rstrip("\x1a")
