"""Running elementwise work in cache-sized blocks, on threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from numbers import Integral
from typing import TypeVar

import numpy as np

_Block = TypeVar("_Block")
_Result = TypeVar("_Result")
_workers: int | None = None
_thread = threading.local()


def set_workers(n: int | None) -> None:
    """Set the threads for large arrays; None means the usable cores. Results do not change."""
    global _workers
    if n is not None and (not isinstance(n, Integral) or n < 1):
        raise ValueError(f"The number of workers must be a whole number from 1, not {n!r}.")
    _workers = n


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_workers() -> int:
    return 1 if getattr(_thread, "is_worker", False) else _workers or _usable_cores()


def even_blocks(size: int, longest: int) -> list[slice]:
    """Blocks of like length, so that no thread is left with a scrap."""
    count = -(-size // max(longest, 1))
    return [slice(size * index // count, size * (index + 1) // count) for index in range(count)]


def map_blocks(work: Callable[[_Block], _Result], blocks: Sequence[_Block]) -> list[_Result]:
    """The results in order, with NumPy's warnings off. Nested calls stay on their thread."""

    def quietly(block: _Block) -> _Result:
        with np.errstate(all="ignore"):
            return work(block)

    def mark_as_worker() -> None:
        _thread.is_worker = True

    if len(blocks) < 2 or (workers := min(free_workers(), len(blocks))) == 1:
        return [quietly(block) for block in blocks]
    pool = ThreadPoolExecutor(workers, initializer=mark_as_worker)
    try:
        context = copy_context()
        return list(pool.map(lambda block: context.copy().run(quietly, block), blocks))
    finally:
        pool.shutdown(cancel_futures=True)
