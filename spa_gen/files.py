"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import gzip
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 20
_OR_WINDOWS = "spa_gen.or_windows"
_STRAY_BYTES = re.compile("[\udc80-\udcff]")
# Bytes that the Western code page lacks, or that it would turn into words of accents alone.
_FOREIGN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?<![A-Za-z])[\xc0-\xff]{3}(?![A-Za-z])"
)
NOT_WESTERN = "Its text is neither UTF-8 nor Western European."
_INPUTS: ContextVar[dict[Path, str]] = ContextVar("inputs")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS, _as_windows)


class Decoding(NamedTuple):
    """How to open a text file. A guess is not `plausible` if the text is in another script."""

    encoding: str
    guessed: bool = False
    plausible: bool = True

    @property
    def errors(self) -> str:
        return _OR_WINDOWS if self.guessed else "strict"


def open_unpacked(path: Path, mode: str = "rb", **options: Any) -> IO[Any]:
    """For reading. A gzip file gives what it holds."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    opener: Any = gzip.open if is_packed else open
    return opener(path, mode, **options)


def detect_decoding(path: Path) -> Decoding:
    """The marked encoding, else UTF-8 if the file is mostly that, else Western Windows."""
    with open_unpacked(path) as file:
        block = file.read(_BLOCK)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return Decoding(encoding)
        even, odd = block[0::2].count(0), block[1::2].count(0)
        if abs(even - odd) > len(block) // 8:
            return Decoding("utf-16-le" if odd > even else "utf-16-be")
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        valid, stray, foreign = 0, 0, False
        while block:
            following = file.read(_BLOCK)
            text = decoder.decode(block, final=not following)
            if not text.isascii():
                kept, removed = _STRAY_BYTES.subn("", text)
                valid += len(kept) - len(kept.encode("ascii", "ignore"))
                stray += removed
                foreign = foreign or bool(_FOREIGN.search(block))
            block = following
    # Text in an Eastern code page is often valid UTF-8 in part, by chance.
    if valid >= (10 * stray if foreign else stray):
        return Decoding("utf-8", guessed=stray > 0)
    return Decoding("cp1252", guessed=True, plausible=not foreign)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within this block, nothing that has been read can be replaced."""
    token = _INPUTS.set({})
    try:
        yield
    finally:
        _INPUTS.reset(token)


def record_input(path: Path, role: str) -> None:
    _INPUTS.get({}).setdefault(path.resolve(), role)


def require_no_input(path: Path) -> None:
    for source, role in _INPUTS.get({}).items():
        if path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"{path} is the {role} being read. Give -o another name.")
        if source.is_dir() and source in path.resolve().parents:
            raise ValueError(f"{path} would become part of the {role}. Give -o another folder.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only if the block succeeds."""
    require_no_input(path)
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.touch()
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def shipped_folder(name: str) -> Path:
    """A wheel carries the specs and templates inside the package. A checkout has them beside it."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
