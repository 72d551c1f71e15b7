"""The cache that workers and replicas share. A fault in it costs only speed."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import flask
from flask_caching import Cache

from pcdoa.web.backends import configuration
from pcdoa.web.settings import Settings

_RESULT_SECONDS = 7 * 24 * 3600
_REST_SECONDS = 5  # after a failure, so that a dead backend does not delay every request


class Results:
    """Bytes in a ``flask_caching.Cache``, under a digest of canonical text and of the code.

    So a new release never serves an old result. ``Cache.memoize`` would give two large arrays one key.
    """

    def __init__(self) -> None:
        self._cache, self._version, self._resting_until = Cache(with_jinja2_ext=False), "", 0.0

    def init_app(self, server: flask.Flask, settings: Settings, code: Iterable[Path] = ()) -> None:
        self._version = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(code))).hexdigest()
        self._cache.init_app(server, configuration(settings))

    def get(self, key: str) -> bytes | None:
        return self._attempt(self._cache.get, key)

    def set(self, key: str, value: bytes, seconds: int = _RESULT_SECONDS) -> None:
        self._attempt(self._cache.set, key, value, seconds)

    def fetch(self, key: str, compute: Callable[[], bytes], seconds: int = _RESULT_SECONDS) -> bytes:
        if (value := self.get(key)) is None:
            self.set(key, value := compute(), seconds)
        return value

    def _attempt(self, call: Callable[..., Any], key: str, *arguments: Any) -> Any:
        if time.monotonic() < self._resting_until:
            return None
        try:
            return call(hashlib.sha256(f"{self._version} {key}".encode(errors="replace")).hexdigest(), *arguments)
        except Exception as error:  # whatever the backend's trouble, the answer can still be computed
            logging.getLogger("pcdoa").warning(
                "The cache is not answering (%s). Carrying on without it.", type(error).__name__
            )
            self._resting_until = time.monotonic() + _REST_SECONDS
            return None


cache = Results()
