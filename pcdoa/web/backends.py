"""Where Flask-Caching keeps its entries: Redis, or a folder that is bounded in bytes.

Values are bytes behind a checksum, so nothing is unpickled and a damaged entry is a miss.
"""

import contextlib
import logging
import os
import struct
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from flask_caching.backends import FileSystemCache, RedisCache

from pcdoa.model.checks import InputError
from pcdoa.web.settings import Settings

_TIDY_SECONDS = 300
_WRITE_SECONDS = 60  # a temporary file that is older was left by a worker that died
_BLOCK = 4096  # what even a tiny file takes on disk

_log = logging.getLogger("pcdoa")


def configuration(settings: Settings) -> dict[str, Any]:
    if settings.redis_url:
        return {"CACHE_TYPE": f"{__name__}.Redis", "CACHE_ARGS": [_redis_client(settings.redis_url)]}
    entries = settings.cache_dir / "entries"  # a private folder of our own, whatever the one given holds or allows
    try:
        for folder in (settings.cache_dir, entries):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
                raise PermissionError(f"{folder.name} belongs to another user")
    except OSError as error:
        _log.warning("Cannot keep a cache in %s: %s. Carrying on without one.", settings.cache_dir, error)
        return {"CACHE_TYPE": "NullCache", "CACHE_NO_NULL_WARNING": True}
    return {"CACHE_TYPE": f"{__name__}.Folder", "CACHE_ARGS": [entries, settings.cache_bytes, settings.workers]}


def _redis_client(url: str) -> Any:
    try:
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry
    except ImportError:
        raise InputError('PCDOA_REDIS_URL needs an extra. Install it: pip install ".[redis]".') from None
    try:
        return redis.from_url(url, socket_connect_timeout=0.25, socket_timeout=1, retry=Retry(NoBackoff(), 1))
    except ValueError:
        raise InputError("PCDOA_REDIS_URL is not a Redis URL. It should look like redis://HOST:6379/0.") from None


class _Checked:
    def dumps(self, value: bytes) -> bytes:
        return struct.pack("<I", zlib.crc32(value, 1)) + value

    def loads(self, stored: bytes | None) -> bytes | None:
        return stored[4:] if stored and stored[:4] == struct.pack("<I", zlib.crc32(stored[4:], 1)) else None

    def dump(self, value: bytes, file: IO[bytes]) -> None:
        file.write(self.dumps(value))

    def load(self, file: IO[bytes]) -> bytes | None:
        return self.loads(file.read())


class Redis(RedisCache):
    serializer: Any = _Checked()

    @classmethod
    def factory(cls, app: Any, config: Any, args: list[Any], kwargs: Any) -> "Redis":
        return cls(args[0], key_prefix="pcdoa:")


class Folder(FileSystemCache):
    """Pruned by bytes, oldest first. Each worker prunes after writing its share of a fifth of the limit."""

    serializer: Any = _Checked()

    @classmethod
    def factory(cls, app: Any, config: Any, args: list[Any], kwargs: Any) -> "Folder":
        return cls(*args)

    def __init__(self, folder: Path, limit: int, workers: int):
        super().__init__(str(folder), threshold=0)
        self.folder, self.limit, self.share = folder, limit, limit / 5 / workers
        self.written, self.tidied, self.tidying = 0, -float(_TIDY_SECONDS), threading.Lock()

    def set(self, key: str, value: Any, timeout: Any = None, mgmt_element: bool = False) -> bool:
        if len(value) > self.limit / 4:
            return False
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # a cleaner of temporary files may remove it
        if not super().set(key, value, timeout):
            self.tidy(write_seconds=0)  # cachelib leaves the half-written file, which would keep the disk full
            raise OSError("the cache folder is full or cannot be written")
        self.written += len(value) + _BLOCK
        if self.written > self.share:
            self.tidy()
        elif time.monotonic() - self.tidied > _TIDY_SECONDS:  # so that expired uploads leave the disk
            self.tidied = time.monotonic()
            threading.Thread(target=self.tidy, daemon=True).start()
        return True

    def _run_safely(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """cachelib would repeat a refused call for 16 s, and a miss is quicker."""
        return fn(*args, **kwargs)

    def tidy(self, write_seconds: float = _WRITE_SECONDS) -> None:
        with self.tidying:
            self.written, total = 0, 0
            try:
                for alive, _, size, path in sorted(self._entries(write_seconds), reverse=True):
                    total += size
                    if not alive or total > 0.8 * self.limit:
                        path.unlink(missing_ok=True)
            except OSError as error:
                _log.warning("Cannot prune the cache: %s", error)

    def _entries(self, write_seconds: float) -> list[tuple[bool, float, int, Path]]:
        """Whether each file is still of use, when it was written, and its size."""
        entries, now = [], time.time()
        for path in self.folder.iterdir():
            with contextlib.suppress(OSError), path.open("rb", buffering=0) as file:
                status, (expiry,) = os.fstat(file.fileno()), struct.unpack("I", file.read(4).ljust(4, b"\0"))
                alive = now - status.st_mtime < write_seconds > 0 if path.suffix else expiry > now
                entries.append((alive, status.st_mtime, status.st_size + _BLOCK, path))
        return entries
