"""Where pieces run: in this process, on a local pool, or on a Dask cluster. All are ``Executor``s."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from pcdoa.model import checks
from pcdoa.model.checks import InputError


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """A Dask cluster at ``scheduler``, or else ``workers`` processes (None: one for each core)."""
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
        return
    workers = cores() if workers is None else checks.whole(workers, "workers", 1, 1024)
    pool = ThreadPoolExecutor(1) if workers == 1 else ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install pcdoa with its extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Check the address, and that it runs.") from None
    with client:
        yield client.get_executor(pure=False)
