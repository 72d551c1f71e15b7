"""The cache that workers and replicas share, on Flask-Caching's backends. A fault in it costs only speed.

Values are bytes behind a checksum, so nothing is unpickled and a damaged entry is a miss.
"""

import contextlib
import hashlib
import logging
import os
import re
import struct
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from flask_caching.backends import FileSystemCache, NullCache, RedisCache

from pcdoa.model.checks import InputError
from pcdoa.web.settings import Settings

_RESULT_SECONDS = 7 * 24 * 3600
_REST_SECONDS = 5  # after a failure, so that a dead backend does not delay every request
_TIDY_SECONDS = 300
_BLOCK = 4096  # what even a tiny file takes on disk

_log = logging.getLogger("pcdoa")


class Cache:
    """Keys are digests of canonical text and of the code, so a new release never serves an old result."""

    def __init__(self, settings: Settings, code: list[Path]):
        self._version = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(code))).hexdigest()
        self._backend = _redis(settings.redis_url) if settings.redis_url else _folder(settings)
        self._backend.serializer = _Checked()
        self._resting_until = 0.0

    def get(self, key: str) -> bytes | None:
        return self._attempt(self._backend.get, key)

    def set(self, key: str, value: bytes, seconds: int = _RESULT_SECONDS) -> None:
        self._attempt(self._backend.set, key, value, seconds)

    def fetch(self, key: str, compute: Callable[[], bytes], seconds: int = _RESULT_SECONDS) -> tuple[bytes, bool]:
        """The value, and whether it had to be computed."""
        if (value := self.get(key)) is not None:
            return value, False
        self.set(key, value := compute(), seconds)
        return value, True

    def _attempt(self, call: Callable[..., Any], key: str, *arguments: Any) -> Any:
        if time.monotonic() < self._resting_until:
            return None
        try:
            return call(hashlib.sha256(f"{self._version} {key}".encode(errors="replace")).hexdigest(), *arguments)
        except Exception as error:  # whatever the backend's trouble, the answer can still be computed
            _log.warning("The cache is not answering (%s). Carrying on without it.", type(error).__name__)
            self._resting_until = time.monotonic() + _REST_SECONDS
            return None


class _Checked:
    def dumps(self, value: bytes) -> bytes:
        return struct.pack("<I", zlib.crc32(value, 1)) + value

    def loads(self, stored: bytes | None) -> bytes | None:
        return stored[4:] if stored and stored[:4] == struct.pack("<I", zlib.crc32(stored[4:], 1)) else None

    def dump(self, value: bytes, file: IO[bytes]) -> None:
        file.write(self.dumps(value))

    def load(self, file: IO[bytes]) -> bytes | None:
        return self.loads(file.read())


def _redis(url: str) -> Any:
    try:
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry
    except ImportError:
        raise InputError('PCDOA_REDIS_URL needs an extra. Install it: pip install ".[redis]".') from None
    try:
        client = redis.from_url(url, socket_connect_timeout=0.25, socket_timeout=1, retry=Retry(NoBackoff(), 1))
    except ValueError:
        raise InputError("PCDOA_REDIS_URL is not a Redis URL. It should look like redis://HOST:6379/0.") from None
    return RedisCache(client, key_prefix="pcdoa:")


def _folder(settings: Settings) -> Any:
    folder = settings.cache_dir
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
            raise PermissionError("it belongs to another user")
        folder = folder / "entries"  # a private folder of our own, whatever the one given holds or allows
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        _log.warning("Cannot keep a cache in %s: %s. Carrying on without one.", folder, error)
        return NullCache()
    return _BoundedFolder(folder, settings.cache_bytes, settings.workers)


class _BoundedFolder(FileSystemCache):
    """Pruned by bytes, oldest first. Each worker prunes after writing its share of a fifth of the limit."""

    def __init__(self, folder: Path, limit: int, workers: int):
        super().__init__(str(folder), threshold=0)
        self.folder, self.limit, self.share = folder, limit, limit / 5 / workers
        self.written, self.tidied, self.tidying = 0, -float(_TIDY_SECONDS), threading.Lock()

    def set(self, key: str, value: Any, timeout: Any = None, mgmt_element: bool = False) -> bool:
        if len(value) > self.limit / 4:
            return False
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # a cleaner of temporary files may remove it
        if not super().set(key, value, timeout):
            raise OSError("the cache folder is full or cannot be written")
        self.written += len(value) + _BLOCK
        if self.written > self.share:
            self.tidy()
        elif time.monotonic() - self.tidied > _TIDY_SECONDS:  # so that expired uploads leave the disk
            self.tidied = time.monotonic()
            threading.Thread(target=self.tidy, daemon=True).start()
        return True

    def tidy(self) -> None:
        if not self.tidying.acquire(blocking=False):
            return
        try:
            self.written, entries = 0, []
            for path in self.folder.iterdir():
                with contextlib.suppress(OSError, struct.error), path.open("rb", buffering=0) as file:
                    status, (expiry,) = os.fstat(file.fileno()), struct.unpack("I", file.read(4))
                    if re.fullmatch("[0-9a-f]{64}", path.name) or status.st_mtime < time.time() - 60:
                        entries.append((expiry > time.time(), status.st_mtime, status.st_size + _BLOCK, path))
            total = 0
            for alive, _, size, path in sorted(entries, reverse=True):
                total += size
                if not alive or total > 0.8 * self.limit:
                    path.unlink(missing_ok=True)
        except OSError as error:
            _log.warning("Cannot prune the cache: %s", error)
        finally:
            self.tidying.release()
