"""Which back end runs a kernel: the user's choice, or else the one that suits the call's size."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, Literal

import numpy as np

_NAMES = ("auto", "compiled", "numpy")
_LARGE_CALL = 4096
"""Values in a call. NumPy takes about as long over this many as loading machine code does."""
_FEWEST_ROWS = 128
"""Within a large call, NumPy finishes fewer rows than this sooner than they can be traced."""
_OLDEST_LLVMLITE = (0, 45)
"""Earlier releases cannot read the code that is written for them."""

_chosen: str | None = None
_call_size: ContextVar[int] = ContextVar("call_size", default=0)
_traces: ContextVar[dict[Any, Any] | None] = ContextVar("traces", default=None)


def set_backend(name: Literal["auto", "compiled", "numpy"]) -> None:
    """Run kernels as machine code ("compiled"), with "numpy", or by the call's size ("auto").

    This overrides the variable SPA_GEN_BACKEND. Back ends agree within the tolerance.

    >>> import spa_gen as sg
    >>> sg.set_backend("auto")
    """
    global _chosen
    _chosen = _checked(name, "The back end")


def _checked(name: str, subject: str) -> str:
    if not isinstance(name, str) or name not in _NAMES:
        raise ValueError(f"{subject} must be 'auto', 'compiled' or 'numpy', not {name!r}.")
    if name == "compiled" and compiler() is None:
        needed = "llvmlite {}.{} or later".format(*_OLDEST_LLVMLITE)
        raise ValueError(
            f"{subject} is 'compiled', which needs {needed}. Install that, or choose 'auto'."
        )
    return name


@cache
def compiler() -> ModuleType | None:
    """Loaded on first need. None where llvmlite is missing, too old, or may not run its code."""
    try:
        version = getattr(import_module("llvmlite"), "__version__", "")
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_LLVMLITE:
            return None
        import_module("llvmlite.binding").check_jit_execution()
        return import_module("spa_gen.runtime.backends.compiled.machine_code")
    except (ImportError, OSError):
        return None


@cache
def keep_freed_memory() -> None:
    """Spares each block of rows the page faults of fresh memory, a fifth of its time.

    glibc keeps twice the largest buffer that it has seen freed (mallopt(3), M_MMAP_THRESHOLD).
    This one is never written, and so takes up no memory itself.
    """
    np.empty(31 << 20, np.uint8)


@contextmanager
def call_of_size(size: int) -> Iterator[None]:
    """Marks the work on one of the user's calls, which reaches kernels in smaller pieces."""
    if size >= _LARGE_CALL:
        keep_freed_memory()
    token, traces = _call_size.set(max(size, _call_size.get())), _traces.set({})
    try:
        yield
    finally:
        _call_size.reset(token)
        _traces.reset(traces)


def memory_of_call() -> dict[Any, Any]:
    """Where the blocks of one call share their traces."""
    return {} if (traces := _traces.get()) is None else traces


def is_large_call() -> bool:
    return _call_size.get() >= _LARGE_CALL


def should_compile(rows: int) -> bool:
    name = _chosen or _checked(os.environ.get("SPA_GEN_BACKEND") or "auto", "SPA_GEN_BACKEND")
    if name == "auto":
        return rows >= _FEWEST_ROWS and (_call_size.get() or rows) >= _LARGE_CALL
    return name == "compiled"
