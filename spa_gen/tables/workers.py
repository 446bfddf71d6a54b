"""Where chunks are computed: on this machine's threads, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from spa_gen.extras import optional_library
from spa_gen.tables.layout import TableError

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
        try:
            self._dask.comm.resolve_address(address)  # A client chokes on a malformed one.
            self._client = self._dask.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError):
            raise TableError(
                f"Cannot reach a Dask scheduler at {address}. "
                "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
            ) from None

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
            raise self._error("kept losing workers on the same rows. See their logs") from None
        except (CancelledError, OSError, closed):
            raise self._error("was lost, or cancelled the work") from None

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
