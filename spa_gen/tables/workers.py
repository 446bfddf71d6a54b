"""Where chunks are computed: on this machine's threads, or on a Dask cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pickle import PickleError
from typing import Any, TypeVar

from spa_gen.extras import optional_library
from spa_gen.tables.layout import TableError
from spa_gen.version import __version__

_Kept = TypeVar("_Kept")
_MOST_THREADS = 8
_MOST_CLUSTER_TASKS = 256
_SECONDS_TO_CONNECT = 5
_SECONDS_FOR_A_WORKER = 30


def read_ahead(items: Iterator[_Kept]) -> Iterator[_Kept]:
    """Another thread fetches each item while the one before is in use. None ends them."""
    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(next, items, None)
        while (item := following.result()) is not None:
            following = pool.submit(next, items, None)
            yield item


class Workers:
    """Threads here. Only a few tasks are in flight at a time, which bounds the memory."""

    def __init__(self) -> None:
        self._threads = min(os.cpu_count() or 1, _MOST_THREADS)
        self._pool = ThreadPoolExecutor(self._threads)

    def in_order(
        self, work: Callable[..., Any], tasks: Iterable[tuple[_Kept, tuple[Any, ...]]]
    ) -> Iterator[tuple[_Kept, Any]]:
        """For each (kept, arguments), (kept, work(*arguments)). What is kept stays here."""
        pending: deque[tuple[_Kept, Any]] = deque()
        for kept, arguments in tasks:
            pending.append((kept, self._submit(work, arguments)))
            while len(pending) > self._capacity():
                kept, future = pending.popleft()
                yield kept, self._result(future)
        for kept, future in pending:
            yield kept, self._result(future)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _capacity(self) -> int:
        return self._threads

    def _submit(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return self._pool.submit(work, *arguments)

    def _result(self, future: Any) -> Any:
        return future.result()


class Cluster(Workers):
    """Each task carries its model and numbers, so the scheduler can redo one that is lost."""

    def __init__(self, address: str) -> None:
        self._dask = optional_library("distributed", "--scheduler", "cluster")
        self._address = address
        # Made in two steps, so that one that failed halfway can be kept from waiting at exit.
        self._client = self._dask.Client.__new__(self._dask.Client)
        try:
            self._dask.comm.resolve_address(address)  # A client chokes on a malformed one.
            with warnings.catch_warnings(record=True, action="always") as caught:
                self._client.__init__(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except Exception as error:
            self._client.status = "closed"
            if isinstance(error, OSError | ValueError) and "handshake" not in str(error):
                raise TableError(
                    f"Cannot reach a Dask scheduler at {address}. "
                    "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
                ) from None
            raise self._error(f"answers, but not as expected ({error}). {self._advice}") from None
        mismatch = self._dask.versions.VersionMismatchWarning
        self._versions_differ = any(each.category is mismatch for each in caught)
        for each in caught:
            warnings.warn(each.message, stacklevel=2)

    @property
    def _advice(self) -> str:
        return (
            "Versions may differ: every machine, the scheduler's too, needs the same Python, "
            f"Dask ({self._dask.__version__} here) and spa-gen ({__version__} here)"
        )

    def close(self) -> None:
        self._client.close()

    def _error(self, cause: str) -> TableError:
        return TableError(f"The scheduler at {self._address} {cause}.")

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        closed = getattr(self._dask.client, "ClosedClientError", OSError)  # Older Dask has none.
        try:
            yield
        except self._dask.KilledWorker:
            cause = "kept losing workers on the same rows. See their logs"
        except (CancelledError, OSError, closed):
            cause = "was lost, or cancelled the work"
        except (RuntimeError, TypeError, AttributeError, ImportError, PickleError) as error:
            raise self._error(f"could not run the work ({error}). {self._advice}") from None
        else:
            return
        raise self._error(f"{cause}. {self._advice}" if self._versions_differ else cause)

    def _capacity(self) -> int:
        with self._explaining_losses():
            return min(2 * sum(self._client.nthreads().values()), _MOST_CLUSTER_TASKS)

    def _submit(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        with self._explaining_losses():
            return self._client.submit(work, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        with self._explaining_losses():
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=1)
                self._await_a_worker()

    def _await_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise self._error("has no workers. Start some with `dask worker`") from None
