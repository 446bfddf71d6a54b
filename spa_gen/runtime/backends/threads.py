"""Running elementwise work in cache-sized blocks, on threads."""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from numbers import Integral
from typing import TypeVar

import numpy as np

from spa_gen.runtime.numerics import effort

_Block = TypeVar("_Block")
_Result = TypeVar("_Result")
_SPELL = 0.1
"""Seconds."""
_workers: int | None = None
_thread = threading.local()
_IS_SHARED_OUT = ContextVar("is_shared_out", default=False)


def set_workers(n: int | None) -> None:
    """Set the threads for large arrays; None means the usable cores. Results do not change.

    >>> import spa_gen as sg
    >>> sg.set_workers(None)
    """
    global _workers
    if n is not None and (not isinstance(n, Integral) or n < 1):
        raise ValueError(f"The number of workers must be a whole number from 1, not {n!r}.")
    _workers = n


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_workers() -> int:
    return 1 if getattr(_thread, "is_worker", False) else _workers or _usable_cores()


def is_shared_out() -> bool:
    """Whether this work is one of several blocks, however many threads there are.

    Such work must keep nothing that changes later values, or those would depend on its order.
    """
    return _IS_SHARED_OUT.get()


def even_blocks(size: int, longest: int) -> list[slice]:
    """Blocks of like length, so that no thread is left with a scrap."""
    count = -(-size // max(longest, 1))
    return [slice(size * index // count, size * (index + 1) // count) for index in range(count)]


def map_blocks(work: Callable[[_Block], _Result], blocks: Sequence[_Block]) -> list[_Result]:
    """The results in order, with NumPy's warnings off. Nested calls stay on their thread."""

    if len(blocks) < 2:
        with np.errstate(all="ignore"):
            return [work(block) for block in blocks]
    forks, context = [effort.forked() for _ in blocks], copy_context()

    def shared_out(index: int) -> _Result:
        _IS_SHARED_OUT.set(True)
        effort.current.set(forks[index])
        with np.errstate(all="ignore"):
            return work(blocks[index])

    results = _on_threads(lambda index: context.copy().run(shared_out, index), len(blocks))
    effort.join(forks)
    return results


def _on_threads(work: Callable[[int], _Result], count: int) -> list[_Result]:
    if (workers := min(free_workers(), count)) == 1:
        return [work(index) for index in range(count)]
    at_work = _AtWork()

    def on_thread(index: int) -> _Result:
        _thread.is_worker = True
        with at_work:
            return work(index)

    pool = ThreadPoolExecutor(workers)
    try:
        return [
            _awaited(future) for future in [pool.submit(on_thread, each) for each in range(count)]
        ]
    finally:
        at_work.stop()
        pool.shutdown(cancel_futures=True)
        at_work.join()


def _awaited(future: Future[_Result]) -> _Result:
    """Waits in short spells, as a signal need not wake a thread that is waiting."""
    while not wait([future], _SPELL).done:
        pass
    return future.result()


class _Abandoned(BaseException):
    """Ends a block whose result nobody waits for."""


class _AtWork:
    """The threads that are inside a block.

    Python gives Ctrl-C to the main thread alone. `stop` passes it on, as an exception that each of
    these raises at its next step, so no code that they run has to check for it.
    """

    def __init__(self) -> None:
        self._lock, self._threads, self._stopped = threading.Lock(), set[int](), False
        self._seen = set[threading.Thread]()

    def __enter__(self) -> None:
        with self._lock:
            if self._stopped:
                raise _Abandoned
            self._threads.add(threading.get_ident())
            self._seen.add(threading.current_thread())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._threads.discard(threading.get_ident())

    def join(self) -> None:
        """A pool does not wait for a thread that it was starting when the signal came."""
        for thread in list(self._seen):
            thread.join()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for thread in self._threads if hasattr(ctypes, "pythonapi") else ():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(_Abandoned)
                )
