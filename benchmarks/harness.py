"""Real servers and a real browser on 127.0.0.1, for the benchmarks and the tests."""

import base64
import contextlib
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from http.client import HTTPException
from pathlib import Path

import numpy as np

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


def dashboard(cache_dir, workers=2, command=(sys.executable, "-m", "pcdoa"), cwd=ROOT, more=(), **settings):
    port = free_port()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PCDOA_")}
    settings = {"CACHE_DIR": cache_dir, "WARM": 0} | settings
    environment |= {f"PCDOA_{name}": str(value) for name, value in settings.items()}
    environment |= dict(more)
    return running([*command, "serve", "--port", str(port), "--workers", str(workers)], port, env=environment, cwd=cwd)


def redis_server():
    port = free_port()
    return running(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""], port)


def redis_url(server):
    return server.url.replace("http", "redis")


class Browser:
    """Makes the dashboard's callback requests as the browser of the user ``owner`` would."""

    def __init__(self, url, owner="0" * 32):
        self.url, self.headers = url, {"Content-Type": "application/json", "Cookie": f"pcdoa-owner={owner}"}
        self.callbacks = [one for one in self._json("_dash-dependencies") if not one["clientside_function"]]

    def _json(self, path, body=None):
        request = urllib.request.Request(f"{self.url}/{path}", body and json.dumps(body).encode(), self.headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            return json.loads(response.read() or "{}", parse_constant=int)  # so that NaN, which is not JSON, fails

    def call(self, name, *arguments, changed=0):
        """The callback with an output or input of this id, on its inputs and states. Gives what it sets, by id.

        ``changed`` is the number of the input that set it off.
        """
        spec = next(one for one in self.callbacks if name in [part["id"] for part in _outputs(one) + one["inputs"]])
        given = [
            _first_match(part) | {"value": value}
            for part, value in zip(spec["inputs"] + spec["state"], arguments, strict=True)
        ]
        outputs, count = [*map(_first_match, _outputs(spec))], len(spec["inputs"])
        answer = self._json(
            "_dash-update-component",
            {
                "output": spec["output"],
                "outputs": outputs if spec["output"].startswith("..") or not outputs else outputs[0],
                "inputs": given[:count],
                "state": given[count:],
                "changedPropIds": ["{id}.{property}".format(**given[changed])],
            },
        )
        changed = answer.get("response", {}) | answer.get("sideUpdate", {})
        return {id: next(iter(props.values())) for id, props in changed.items()}

    def chunk(self, page, values, state=None, lane=0, lanes=1):
        ask = {"page": page, "values": values, "lane": lane, "lanes": lanes} | (state or {})
        (answer,) = self.call('{"lane":["MATCH"],"study":"ask"}', ask).values()
        return answer

    def study(self, page, values, failures=None, between=lambda: None, **lanes):
        """Drive one lane of a study to its end. Gives the data of the store ``tallies``."""
        state, deadline = None, time.monotonic() + 600
        while time.monotonic() < deadline:
            try:
                answer = self.chunk(page, values, state, **lanes)
            except (OSError, HTTPException) as error:
                if failures is None:
                    raise
                failures.append(error)
                answer = {"busy": True}
            if answer.get("busy"):
                time.sleep(random.uniform(0, 0.6))
                continue
            state = {"key": answer["key"], "cells": answer["cells"]}
            if answer["done"]:
                return {"values": values, "cells": answer["cells"], "done": True}
            between()
        raise TimeoutError("the study did not finish")


def _outputs(spec):
    names = [] if spec.get("no_output") else spec["output"].strip(".").split("...")
    return [dict(zip(("id", "property"), name.split("@")[0].rsplit(".", 1), strict=True)) for name in names]


def _first_match(part):
    return part | {"id": json.loads(part["id"].replace('["MATCH"]', "0"))} if part["id"].startswith("{") else part


def chromium_path():
    names = (os.environ.get("CHROMIUM", "chromium-headless-shell"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=["--disable-quic"])
        yield browser
        browser.close()


def numbers(values):
    return (
        np.frombuffer(base64.b64decode(values["bdata"]), "<f4") if isinstance(values, dict) else np.array(values, float)
    )


def curves(figure):
    return {trace["name"]: (numbers(trace["x"]), numbers(trace["y"])) for trace in figure["data"]}


def read(verdict):
    """Its level, headline and detail, or None where the page says that it cannot show the setting."""
    headline, detail = (part["props"]["children"] for part in verdict["props"]["children"][:2])
    assert not re.search(r"\b(nan|inf)\b|fault of its own", f"{headline} {detail}")
    return None if "cannot be shown" in headline else (verdict["props"]["className"].split()[1], headline, detail)
