"""Real servers and a real browser on 127.0.0.1, for the benchmarks and the tests."""

import contextlib
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from http.client import HTTPException
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(command, port, **options):
    """A process and its children, from when it listens on ``port`` to the end of the block."""
    process = subprocess.Popen(command, start_new_session=True, **{"cwd": ROOT, "stdout": subprocess.DEVNULL} | options)
    try:
        for _ in range(600):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                break
            assert process.poll() is None, f"{command} exited"
            time.sleep(0.1)
        process.url = f"http://127.0.0.1:{port}"
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def dashboard(cache_dir, workers=2, command=(sys.executable, "-m", "pcdoa"), cwd=ROOT, **settings):
    port = free_port()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PCDOA_")}
    environment |= {f"PCDOA_{name}": str(value) for name, value in {"CACHE_DIR": cache_dir, **settings}.items()}
    return running([*command, "serve", "--port", str(port), "--workers", str(workers)], port, env=environment, cwd=cwd)


def redis_server():
    port = free_port()
    return running(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""], port)


def redis_url(server):
    return server.url.replace("http", "redis")


def ask(url, lane, request, owner="0" * 32):
    """One request, as the browser of the user ``owner`` would make it."""
    headers = {"Content-Type": "application/json", "Cookie": f"pcdoa-owner={owner}"}
    post = urllib.request.Request(f"{url}/_lane/{lane}", json.dumps(request).encode(), headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(post, timeout=30) as response:
        return json.load(response)


def run_study(url, page, values, failures=None, between=lambda answer: None):
    """Drive a study to its end as the browser does. The last answer is returned, with all that was computed."""
    state, computed, deadline = None, 0, time.monotonic() + 600
    while time.monotonic() < deadline:
        try:
            answer = ask(url, "study", {"page": page, "values": values, "state": state})
        except (OSError, HTTPException) as error:
            if failures is None:
                raise
            failures.append(error)
            answer = {"busy": True}
        if answer.get("busy"):
            time.sleep(random.uniform(0.1, 0.6))
            continue
        state, computed = answer["state"], computed + answer["computed"]
        if answer["done"]:
            return answer | {"computed": computed}
        between(answer)
    raise TimeoutError("the study did not finish")


def chromium_path():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=["--disable-quic"])
        yield browser
        browser.close()
