"""The cache, and real servers that share it or lose it."""

import hashlib
import os
import shutil
import socket
import sys
import time
from pathlib import Path

import flask
import psutil
import pytest

from benchmarks.harness import Browser, dashboard, free_port, redis_server, redis_url, running
from pcdoa import Scene
from pcdoa.estimators.common.running import between_rounds
from pcdoa.io import scene_example
from pcdoa.web import backends, serving, warming
from pcdoa.web.cache import Results
from pcdoa.web.gate import Gate, TakenError, Traffic
from pcdoa.web.settings import Settings

SWEEP = {"methods": "bss-nls,ml", "trials": 20}
FILE = "a.npz", scene_example(Scene()).make()


def settings_for(folder, **more):
    return Settings.read({"PCDOA_CACHE_DIR": str(folder), "PCDOA_WORKERS": "1"} | more)


def cache_in(folder, **settings):
    cache, server = Results(), flask.Flask("test")
    cache.init_app(server, settings_for(folder, **settings))
    return cache


def entries(folder):
    return {file.name: file.stat().st_mtime_ns for file in (folder / "entries").iterdir()}


@pytest.mark.parametrize("digest", [hashlib.sha256, hashlib.md5], ids=["Flask-Caching 2.5", "Flask-Caching 2.3"])
def test_the_folder_is_private_and_bounded_in_bytes(tmp_path, monkeypatch, digest):
    monkeypatch.setattr(
        backends.Folder, "_get_filename", lambda one, key: f"{one.folder}/{digest(key.encode()).hexdigest()}"
    )
    cache = cache_in(tmp_path, PCDOA_CACHE_MB="1")
    for n in range(200):
        cache.set(str(n), bytes(30_000))
    assert sum(file.stat().st_size for file in (tmp_path / "entries").iterdir()) <= 10**6
    assert cache.get("199") and cache.get("0") is None
    assert (tmp_path / "entries").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("spoil", [lambda data: data[:-1] + b"?", lambda data: data[:6], lambda data: b""])
def test_a_damaged_entry_is_computed_again(tmp_path, spoil):
    cache = cache_in(tmp_path)
    assert cache.fetch("key", lambda: b"value") == b"value"
    assert cache.fetch("key", lambda: b"other") == b"value"
    for file in (tmp_path / "entries").iterdir():
        file.write_bytes(spoil(file.read_bytes()))
    assert cache.fetch("key", lambda: b"again") == b"again"


def test_a_folder_that_is_unusable_or_removed_costs_only_speed(tmp_path):
    (tmp_path / "file").touch()
    assert cache_in(tmp_path / "file").fetch("key", lambda: b"value") == b"value"
    cache = cache_in(tmp_path / "cache")
    shutil.rmtree(tmp_path / "cache")
    assert [cache.fetch("key", lambda value=value: value) for value in (b"first", b"second")] == [b"first"] * 2


def test_a_full_disk_is_not_kept_full(tmp_path, monkeypatch):
    def half(_, value, file):
        file.write(value[:1000])
        raise OSError(28, "No space left on device")

    cache = cache_in(tmp_path)
    monkeypatch.setattr(backends._Checked, "dump", half)
    assert cache.fetch("key", lambda: bytes(9000)) == bytes(9000) and entries(tmp_path) == {}


def test_anothers_entries_are_left_alone_and_never_waited_for(tmp_path, monkeypatch):
    def refused(*_):
        raise PermissionError(13, "Permission denied")

    cache, real, naps = cache_in(tmp_path), Path.lstat, []
    monkeypatch.setattr("cachelib.file.sleep", naps.append)
    with monkeypatch.context() as locked:
        locked.setattr("cachelib.file.open", refused, raising=False)
        assert cache.fetch("key", lambda: b"value") == b"value" and not naps
    theirs = os.stat_result((0o40700, 0, 0, 0, os.getuid() + 1, 0, 0, 0, 0, 0))
    monkeypatch.setattr(Path, "lstat", lambda path: theirs if path.name == "entries" else real(path))
    assert backends.configuration(settings_for(tmp_path))["CACHE_TYPE"] == "NullCache"


def test_slow_work_stops_when_its_browser_hangs_up():
    (ours, theirs), rounds = socket.socketpair(), []

    def work():
        for number in range(5):
            between_rounds.get()()
            rounds.append(number)
            if number == 2:
                theirs.close()

    with ours, flask.Flask("").test_request_context(environ_base={"gunicorn.socket": ours}), pytest.raises(TakenError):
        Traffic().aside(work)
    assert rounds == [0, 1, 2]


def test_the_gate_admits_one_and_never_waits():
    gate = Gate()
    with gate(), pytest.raises(TakenError), gate():
        pass
    with gate():
        pass


def test_the_app_is_built_after_the_fork(tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(serving, "create_app", built.append)
    monkeypatch.setattr("gunicorn.app.base.BaseApplication.run", lambda master: built.append(master.cfg.preload_app))
    serving.serve(settings_for(tmp_path, PCDOA_PORT=str(free_port())))
    assert built == [False]


@pytest.mark.deployed
def test_a_warmed_server_computes_nothing_and_uploads_expire(tmp_path, upload):
    wanted = [task for task in warming.tasks() if task[1] and task[1].get("methods") == "bss-nls,beamforming"]
    assert [values["pos"] for _, values, with_study in wanted if with_study] == [0, 5] and len(wanted) == 51
    wanted = [(path, values | {"trials": 20}, with_study) for path, values, with_study in wanted]
    warming.warm(settings_for(tmp_path), wanted[:2], lambda *_: None)
    before = entries(tmp_path)
    with dashboard(tmp_path, 1, UPLOAD_SECONDS=2) as server:
        user = Browser(server.url)
        user.call("spectrum", wanted[1][1] | {"snr": "30.0"})
        user.study("estimation", wanted[0][1])
        assert entries(tmp_path) == before
        values, _, _ = upload(user, FILE, compare="")
        time.sleep(3.1)
        assert user.call("data-verdict", values, None, None)["file-reply"]["gone"]


@pytest.mark.deployed
def test_replicas_share_redis_and_a_sweep_outlives_it_and_a_worker(tmp_path, user, upload, require):
    require(shutil.which("redis-server"), "redis-server")
    with (
        redis_server() as redis,
        dashboard(tmp_path / "a", 1, REDIS_URL=redis_url(redis)) as first_server,
        dashboard(tmp_path / "b", 1, REDIS_URL=redis_url(redis)) as other_server,
    ):
        one, other = Browser(first_server.url), Browser(other_server.url)
        view, (values, shown, again) = one.call("spectrum", {"snr": 33}), upload(one, FILE)
        assert other.call("spectrum", {"snr": 33}) == view and other.call("data-verdict", values, None, None) == shown

        mishaps = [redis.kill, lambda: psutil.Process(other_server.pid).children()[0].kill()]
        result = other.study("estimation", SWEEP, [], lambda: mishaps and mishaps.pop()())
        assert not mishaps and result == user.study("estimation", SWEEP)
        assert one.call("spectrum", {"snr": 33}) == view and one.call("data-verdict", values, None, again) == shown


@pytest.mark.parametrize(
    "command",
    [
        "app.py",
        "-m gunicorn --no-control-socket -b 127.0.0.1:{port} app:server",
        "-c from pcdoa.web import serving as s; s._gunicorn = s._waitress; s.serve(s.Settings.read())",
    ],
)
@pytest.mark.deployed
def test_other_ways_to_serve(command, tmp_path, monkeypatch):
    monkeypatch.setenv("PCDOA_PORT", str(port := free_port()))
    monkeypatch.setenv("PCDOA_CACHE_DIR", str(tmp_path))
    with running(
        [sys.executable, *command.format(port=port).split(" ", 1 if command[1] == "c" else -1)], port
    ) as process:
        assert "Resolved" in str(Browser(process.url).call("spectrum", {})["estimation-verdict"])
