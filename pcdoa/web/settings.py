"""The server's settings, from PCDOA_* variables in the environment."""

import getpass
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pcdoa.experiments.executors import cores
from pcdoa.model import checks


@dataclass(frozen=True)
class Settings:
    host: str
    port: int
    workers: int
    threads: int
    cache_dir: Path
    cache_bytes: int
    redis_url: str | None
    upload_seconds: int
    warm: bool

    @classmethod
    def read(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        def whole(name: str, default: int, high: int) -> int:
            title = f"The {name.lower().replace('_', ' ')} setting (PCDOA_{name})"
            return checks.whole(environment.get(f"PCDOA_{name}") or default, title, 1, high)

        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        return cls(
            host=environment.get("PCDOA_HOST") or "127.0.0.1",
            port=whole("PORT", 8050, 65535),
            workers=whole("WORKERS", min(cores(), 8), 256),
            threads=whole("THREADS", 4, 256),
            cache_dir=Path(environment.get("PCDOA_CACHE_DIR") or Path(tempfile.gettempdir(), f"pcdoa-{user}")),
            cache_bytes=whole("CACHE_MB", 500, 10**6) * 10**6,
            redis_url=environment.get("PCDOA_REDIS_URL") or None,
            upload_seconds=whole("UPLOAD_SECONDS", 7200, 10**7),
            warm=checks.truth(environment.get("PCDOA_WARM") or True, "The warm setting (PCDOA_WARM)"),
        )
