"""Keeps sliders quick while sweeps run."""

import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import flask

from pcdoa.estimators.common.running import between_rounds

Result = TypeVar("Result")
# A study must advance under any load. If it has waited so long for a gap, it takes a turn of its own.
_PATIENCE_SECONDS = 0.5
_TURN_SECONDS = 0.05


class TakenError(Exception):
    """The gate is taken, or the work was dropped. A browser that still wants it should come back."""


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
        self._turn_ends = -math.inf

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
        """Do slow work in the gaps between quick requests, for as long as its own request is wanted."""
        outer = between_rounds.get()  # a process that warms the cache has readers of other processes to heed

        def give_way() -> None:
            outer()
            self._give_way()

        token = between_rounds.set(give_way)
        try:
            give_way()
            return work()
        finally:
            between_rounds.reset(token)

    def _give_way(self) -> None:
        with self._changed:
            in_its_turn = time.monotonic() < self._turn_ends
            if not in_its_turn and not self._changed.wait_for(lambda: self._count == 0, _PATIENCE_SECONDS):
                self._turn_ends = time.monotonic() + _TURN_SECONDS
        if _hung_up():
            raise TakenError


def _hung_up() -> bool:
    """Whether the browser has dropped this request. Only gunicorn tells."""
    connection: Any = flask.has_request_context() and flask.request.environ.get("gunicorn.socket")
    try:
        return bool(connection) and not connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except (BlockingIOError, ValueError):  # there is nothing to read, or it is encrypted
        return False
    except OSError:
        return True


traffic = Traffic()
