"""Keeps sliders quick while sweeps run."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from pcdoa.estimators.common.running import between_rounds

Result = TypeVar("Result")
_PATIENCE_SECONDS = 0.5  # a study must advance under any load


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

    def aside(self, work: Callable[[], Result]) -> Result:
        """Do slow work in the gaps between quick requests."""
        token = between_rounds.set(self._give_way)
        try:
            self._give_way()
            return work()
        finally:
            between_rounds.reset(token)

    def _give_way(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._count == 0, _PATIENCE_SECONDS)


traffic = Traffic()
