"""Keeps sliders quick while sweeps run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class TakenError(Exception):
    """The gate is taken, and the browser should come back."""


class Gate:
    """Admits one request of a slow kind at a time in a worker. The others never wait, as that would hold a thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise TakenError
        try:
            yield
        finally:
            self._lock.release()


class Traffic:
    """Counts the quick requests under way, so that slow work can make room for them."""

    def __init__(self) -> None:
        self._count, self._changed = 0, threading.Condition()

    @contextmanager
    def passing(self) -> Iterator[None]:
        with self._changed:
            self._count += 1
        try:
            yield
        finally:
            with self._changed:
                self._count -= 1
                self._changed.notify_all()

    def give_way(self, seconds: float) -> None:
        """Wait for a gap, but not for ever: a sweep must advance under any load."""
        with self._changed:
            self._changed.wait_for(lambda: self._count == 0, seconds)


traffic = Traffic()
