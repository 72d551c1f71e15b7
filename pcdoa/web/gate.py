"""Keeps sliders quick while sweeps run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Gate:
    """Admits one request of a slow kind at a time in a worker. The others are told to come back, and never wait."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def entered(self) -> Iterator[bool]:
        admitted = self._lock.acquire(blocking=False)
        try:
            yield admitted
        finally:
            if admitted:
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
