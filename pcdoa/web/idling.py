"""Lets a server that has no readers warm its own cache, in a process that gives way to any who come.

The workers agree through the cache itself on who starts that process, and tell it there that a reader is about. So
replicas that share a cache warm it once, and a server whose cache does not work never tries.
"""

import json
import math
import os
import secrets
import subprocess
import sys
import threading
import time
from dataclasses import asdict

import flask

from pcdoa.web.cache import cache
from pcdoa.web.settings import Settings

_READER, _WARMER = "a reader is about", "who warms the cache"
_QUIET_SECONDS = 3  # after a reader's request. The cache counts whole seconds, so it may be one less.
_BEAT_SECONDS = 1.0
_CLAIM_SECONDS = 8  # a claim that is not renewed for so long was left by a worker that died
_WARM_SECONDS = 6 * 3600  # after which entries that have expired or were pruned are computed again


class Readers:
    """Whether anybody has used a page in the last seconds, on any worker."""

    def __init__(self) -> None:
        self._told = self._asked = -math.inf

    def note(self) -> None:
        """Before each request. The health check is no reader."""
        if time.monotonic() - self._told > _BEAT_SECONDS / 2 and not flask.request.path.endswith("/healthz"):
            self._told = time.monotonic()
            cache.set(_READER, b"yes", _QUIET_SECONDS)

    def wait_until_gone(self) -> None:
        """Cheap enough to call between the rounds of a fit."""
        if time.monotonic() - self._asked < _BEAT_SECONDS / 10:
            return
        while cache.get(_READER):
            time.sleep(_BEAT_SECONDS / 2)
        self._asked = time.monotonic()


readers = Readers()


def keep_warm(server: flask.Flask, settings: Settings) -> None:
    """Start to watch over the cache, if the settings allow. Call it once in each worker."""
    if settings.warm:
        server.before_request(readers.note)
        threading.Thread(target=_watch, args=(server, settings), daemon=True, name="pcdoa-warming").start()


def _watch(server: flask.Flask, settings: Settings) -> None:
    name = secrets.token_bytes(8)
    with server.app_context():
        while True:
            if cache.get(_WARMER) is None:
                cache.set(_WARMER, name, _CLAIM_SECONDS)
                time.sleep(_BEAT_SECONDS / 2)  # of several workers that claim at once, the last one wins
                if cache.get(_WARMER) == name:
                    _warm(settings, name)
            time.sleep(_CLAIM_SECONDS)


def _warm(settings: Settings, name: bytes) -> None:
    """The process reads its settings from a pipe, and ends when that closes, as it does if this worker dies."""
    command = [sys.executable, "-m", "pcdoa.web.warming"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, text=True) as process:
        print(json.dumps(asdict(settings), default=str), file=process.stdin, flush=True)
        while process.poll() is None:
            cache.set(_WARMER, name, _CLAIM_SECONDS)
            time.sleep(_BEAT_SECONDS)
    cache.set(_WARMER, name, _WARM_SECONDS)
