"""The cache, and real servers that share it or lose it."""

import base64
import shutil
import sys
import time

import psutil
import pytest

from benchmarks.harness import ask, dashboard, free_port, redis_server, redis_url, run_study, running
from pcdoa import Scene, simulate
from pcdoa.io.saving import save, simulated_choices, simulated_contents
from pcdoa.web.cache import Cache
from pcdoa.web.gate import Gate
from pcdoa.web.settings import Settings

VIEW = {"page": "estimation", "values": {"snr": 33}}
SWEEP = {"methods": "bss-nls,ml", "trials": 20}
DATA = simulate(Scene())
UPLOAD = {"content": base64.b64encode(save(simulated_contents(DATA), simulated_choices(DATA))).decode(), "name": "a"}


def cache_in(folder, **settings):
    return Cache(Settings.read({"PCDOA_CACHE_DIR": str(folder), "PCDOA_WORKERS": "1"} | settings), [])


def test_the_folder_is_private_and_bounded_in_bytes(tmp_path):
    cache = cache_in(tmp_path, PCDOA_CACHE_MB="1")
    for n in range(200):
        cache.set(str(n), bytes(30_000))
    assert sum(file.stat().st_size for file in (tmp_path / "entries").iterdir()) <= 10**6
    assert cache.get("199") and cache.get("0") is None
    assert (tmp_path / "entries").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("spoil", [lambda data: data[:-1] + b"?", lambda data: data[:6], lambda data: b""])
def test_a_damaged_entry_is_computed_again(tmp_path, spoil):
    cache = cache_in(tmp_path)
    assert cache.fetch("key", lambda: b"value") == (b"value", True)
    assert cache.fetch("key", lambda: b"other") == (b"value", False)
    for file in (tmp_path / "entries").iterdir():
        file.write_bytes(spoil(file.read_bytes()))
    assert cache.fetch("key", lambda: b"again") == (b"again", True)


def test_a_folder_that_is_unusable_removed_or_full_costs_only_speed(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert cache_in(tmp_path / "file").fetch("key", lambda: b"value") == (b"value", True)
    cache = cache_in(tmp_path / "cache")
    shutil.rmtree(tmp_path / "cache")
    assert [cache.fetch("key", lambda: b"value")[1] for _ in range(2)] == [True, False]

    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.mkstemp", full)
    assert cache.fetch("new", lambda: b"value") == (b"value", True)


def test_the_gate_admits_one_and_never_waits():
    gate = Gate()
    with gate.entered() as first, gate.entered() as second:
        assert first and not second
    with gate.entered() as later:
        assert later


def test_another_worker_computes_nothing_and_uploads_expire(tmp_path):
    with dashboard(tmp_path, 1, UPLOAD_SECONDS=1) as one, dashboard(tmp_path, 1) as other:
        first = ask(one.url, "view", VIEW)
        assert first["computed"] and ask(other.url, "view", VIEW | {"values": {"snr": "33.0"}}) == first | {
            "computed": False
        }
        file = ask(one.url, "file", UPLOAD)["file"]
        time.sleep(2.1)
        assert ask(one.url, "file", {"file": file}) == {"gone": True}


def test_replicas_share_redis_and_a_sweep_outlives_it_and_a_worker(tmp_path, server, require):
    require(shutil.which("redis-server"), "redis-server")
    with (
        redis_server() as redis,
        dashboard(tmp_path / "a", REDIS_URL=redis_url(redis)) as one,
        dashboard(tmp_path / "b", 1, REDIS_URL=redis_url(redis)) as other,
    ):
        first, uploaded = ask(one.url, "view", VIEW), ask(one.url, "file", UPLOAD)
        assert first["computed"] and ask(other.url, "view", VIEW) == first | {"computed": False}
        assert ask(other.url, "file", {"file": uploaded["file"], "name": "a"})["paint"] == uploaded["paint"]

        mishaps = [redis.kill, lambda: psutil.Process(other.pid).children()[0].kill()]
        result = run_study(other.url, "estimation", SWEEP, [], lambda _: mishaps and mishaps.pop()())
        assert not mishaps and result["state"] == run_study(server, "estimation", SWEEP)["state"]
        assert ask(one.url, "view", VIEW) == first and ask(one.url, "file", UPLOAD) == uploaded


@pytest.mark.parametrize(
    "command",
    [
        "app.py",
        "-m gunicorn --no-control-socket -b 127.0.0.1:{port} app:server",
        "-c from pcdoa.web import serving as s; s._gunicorn = s._waitress; s.serve(s.Settings.read())",
    ],
)
def test_other_ways_to_serve(command, tmp_path, monkeypatch):
    monkeypatch.setenv("PCDOA_PORT", str(port := free_port()))
    monkeypatch.setenv("PCDOA_CACHE_DIR", str(tmp_path))
    with running(
        [sys.executable, *command.format(port=port).split(" ", 1 if command[1] == "c" else -1)], port
    ) as process:
        assert "Resolved" in ask(process.url, "view", VIEW)["paint"]
