"""Machine code kept on disk, so that a later process need not compile it again.

The cache can only save time. A file that is missing, damaged, or open to other users' changes is
passed over, and so is a folder that cannot be written.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_MOST_FILES = 1000
_SUFFIX = ".kernel"


def _folder() -> Path:
    if chosen := os.environ.get("SPA_GEN_CACHE"):
        return Path(chosen)
    shared = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(shared or Path.home() / ".cache", "spa-gen")


def _path(source: str) -> Path:
    return _folder() / (hashlib.sha256(source.encode()).hexdigest() + _SUFFIX)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows keeps a user's own folders private.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def load(source: str) -> bytes | None:
    """The code that was saved for this source, which names the compiler and the processor too."""
    with suppress(OSError, RuntimeError):  # A user with no home folder gives a RuntimeError.
        if not (path := _path(source)).is_file():
            return None
        with path.open("rb") as file:
            if _is_private(os.fstat(file.fileno())):
                checksum, code = file.read(hashlib.sha256().digest_size), file.read()
                return code if checksum == _checksum(path, code) else None
    return None


def save(source: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        path = _path(source)
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, code) + code)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        if len(kept := list(path.parent.glob(f"*{_SUFFIX}"))) > _MOST_FILES:
            for old in sorted(kept, key=os.path.getmtime)[: _MOST_FILES // 4]:
                old.unlink()
