"""Runs the dashboard under gunicorn, or under waitress on Windows."""

import os
import socket
import sys
from collections.abc import Callable

from flask import Flask

from pcdoa.model.checks import InputError
from pcdoa.model.messages import Remedy
from pcdoa.web.backends import configuration
from pcdoa.web.factory import create_app
from pcdoa.web.idling import keep_warm
from pcdoa.web.settings import Settings


def serve(settings: Settings) -> None:
    ipv6 = ":" in settings.host
    address = f"[{settings.host}]:{settings.port}" if ipv6 else f"{settings.host}:{settings.port}"
    try:
        socket.create_server((settings.host, settings.port), family=socket.AF_INET6 if ipv6 else socket.AF_INET).close()
    except OSError as error:
        cause = f"Cannot listen on {address}: {error.strerror}."
        raise InputError(cause, " Choose another ", Remedy("port"), " or ", Remedy("host"), ".") from None
    configuration(settings)  # so that a bad setting is one message, and not a worker that keeps failing
    base = os.environ.get("DASH_URL_BASE_PATHNAME") or os.environ.get("DASH_ROUTES_PATHNAME_PREFIX") or "/"
    print(f"pcdoa is at http://{address}{base} (Ctrl+C stops it)", flush=True)

    def load() -> Flask:
        server = create_app(settings).server
        keep_warm(server, settings)
        return server

    (_waitress if sys.platform == "win32" else _gunicorn)(load, address, settings)


def _waitress(load: Callable[[], Flask], address: str, settings: Settings) -> None:
    import waitress

    waitress.serve(load(), listen=address, threads=settings.workers * settings.threads)


def _gunicorn(load: Callable[[], Flask], address: str, settings: Settings) -> None:
    from gunicorn.app.base import BaseApplication

    options = {
        "bind": address,
        "workers": settings.workers,
        "threads": settings.threads,
        "worker_class": "gthread",
        "keepalive": 0,  # a kept connection would tie a study's lane to one worker, however busy
        "limit_request_line": 8190,  # the most that is still a limit, for an address with many positions
        "control_socket_disable": True,
        "graceful_timeout": 5,
        "loglevel": "warning",
    }

    class Application(BaseApplication):
        def load_config(self) -> None:
            for name, value in options.items():
                self.cfg.set(name, value)

        def load(self) -> Flask:
            return load()  # in each worker: on macOS, system libraries that were used before a fork can crash

    Application().run()
