"""Where pieces run: in this process, on a local pool, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from pcdoa.model import checks
from pcdoa.model.checks import InputError

_MOST_ON_WINDOWS = 61  # what its wait for several handles can take
_PATIENCE_SECONDS = 20  # for a cluster without workers

_log = logging.getLogger("pcdoa")


class Workers(NamedTuple):
    """``submit`` is an executor's. ``watch`` is called while nothing finishes, and raises if nothing ever will."""

    submit: Callable[..., Future[Any]]
    in_flight: int = 512
    watch: Callable[[], None] = lambda: None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pool_size(workers: int | None) -> int:
    workers = cores() if workers is None else checks.whole(workers, "workers", 1, 1024)
    return min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers


@contextmanager
def open_workers(workers: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """A Dask cluster at ``scheduler``, or else ``workers`` processes (None: one for each core)."""
    if scheduler is None and pool_size(workers) == 1:
        yield Workers(_at_once, in_flight=1)
        return
    with _pool(pool_size(workers)) if scheduler is None else _cluster(scheduler) as opened:
        yield opened


def _at_once(task: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """In the caller's own thread, which is the only one that Ctrl+C reaches."""
    done: Future[Any] = Future()
    done.set_result(task(*arguments))
    return done


@contextmanager
def _pool(size: int) -> Iterator[Workers]:
    pool, others = ProcessPoolExecutor(size, multiprocessing.get_context("spawn")), multiprocessing.active_children()
    try:
        with _deaf_children():
            for _ in range(size):
                pool.submit(int)  # each starts a process
        yield Workers(pool.submit)
    except BaseException as error:
        for worker in set(multiprocessing.active_children()) - set(others):
            worker.terminate()  # or shutting down would wait for its task, which may take minutes
        if isinstance(error, BrokenExecutor):
            raise InputError(
                "A worker process died. Use fewer if memory is short. "
                'A script must sweep under `if __name__ == "__main__":`.'
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes that start in this block ignore Ctrl+C, and leave it to their parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('A scheduler needs Dask. Install pcdoa with its extra: pip install ".[dask]".') from None
    lost = InputError(f"The Dask scheduler at {address} was lost. Start it again, and repeat the run.")
    dask_log = logging.getLogger("distributed")
    level, empty_since = dask_log.level, None

    def watch() -> None:
        nonlocal empty_since
        if client.status != "running":
            raise lost
        if client.nthreads():
            empty_since = None
        elif empty_since is None:
            empty_since = time.monotonic()
            _log.warning("The Dask cluster has no workers. Waiting up to %d seconds for one.", _PATIENCE_SECONDS)
        elif time.monotonic() - empty_since > _PATIENCE_SECONDS:
            raise InputError(f"The Dask cluster at {address} has no workers. Start some with: dask worker {address}")

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Check the address, and that it runs.") from None
    dask_log.setLevel(logging.CRITICAL + 1)  # it logs a traceback for each request that the loss cuts short
    try:
        yield Workers(client.get_executor(pure=False).submit, watch=watch)
    except KilledWorker:
        raise InputError(
            "A task ended several Dask workers in turn. Check their memory, and that they have pcdoa."
        ) from None
    except (OSError, CancelledError):
        raise lost from None
    finally:
        with suppress(OSError):
            client.close(timeout=1)
        dask_log.setLevel(level)
