"""The commands under foreign encodings, full disks, Ctrl+C and failing clusters."""

import csv
import io
import os
import re
import resource
import signal
import subprocess
import sys
import time

import pytest

from benchmarks.harness import ROOT, free_port, running
from pcdoa import InputError, Scene, sweep
from pcdoa.cli import main
from pcdoa.experiments import executors

DASK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--theta=-20", "--sep", "5", "--range", "1e4", "--pos", "0.1", "-o", "scene.npz"]) == 0
    return tmp_path / "scene.npz"


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437", "shift_jis", "utf-8"])
def test_what_is_printed_survives_any_encoding_and_pastes_as_numbers(scene, encoding, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["estimate", "scene.npz"]) == 0 and main(["simulate", "--theta=-95", "-o", "x"]) == 2
    with pytest.raises(SystemExit):
        main(["sweep", "--help"])
    out, err = (stream.detach().getvalue().decode(encoding) for stream in (sys.stdout, sys.stderr))
    assert float(re.search(r"\n1 +([^\s°]+)", out)[1]) == pytest.approx(-20, abs=0.05)
    assert "from -90 to 90, not -95" in err and not re.search(r"[?\\]", out + err)


def test_a_write_that_fails_keeps_the_earlier_file(scene):
    before, limits = scene.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        status = main(["simulate", "-o", "scene.npz"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and scene.read_bytes() == before and os.listdir() == ["scene.npz"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_other_name_of_the_recording_is_overwritten(scene, link, capsys):
    before = scene.read_bytes()
    link(scene, "out.npz")
    assert main(["estimate", "scene.npz", "-o", "out.npz"]) == 2 and "overwrite" in capsys.readouterr().err
    assert scene.read_bytes() == before


def interrupted(arguments, once):
    """Press Ctrl+C in a command's terminal once its progress bar matches. Gives its last words."""
    options = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL, "start_new_session": True, "cwd": ROOT}
    hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([sys.executable, "-m", "pcdoa", *map(str, arguments)], **options, **hearing) as process:
        seen = b""
        while not re.search(once, seen):
            seen += (more := process.stderr.read1())
            assert more, seen
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=20)[1].decode()  # the pipe closes only once every worker has gone
    assert process.returncode == 130 and "Traceback" not in said
    return said


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.long
def test_ctrl_c_stops_a_sweep_and_keeps_the_finished_points(tmp_path, workers):
    slow = "--methods", "music,aided", "--L", 4, "--T", 10, "--sep", 3, "--values", "20,30", "--trials", 100
    assert "partial" in interrupted(["sweep", *slow, "--workers", workers, "-o", tmp_path / "out.csv"], rb"\d/4")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows and {(row["method"], row["status"]) for row in rows} == {("music", "partial")}


@pytest.mark.long
def test_ctrl_c_leaves_a_partial_report(tmp_path):
    interrupted(["reproduce", "--workers", 1, "-o", tmp_path], rb" [4-9]/| \d\d/")
    assert "This report is partial" in (tmp_path / "index.html").read_text("utf-8")
    assert ",partial," in (tmp_path / "snr-wide.csv").read_text()


@pytest.mark.deployed
def test_a_cluster_without_workers_or_without_its_scheduler_says_so(monkeypatch, caplog):
    port = free_port()
    study = {"scene": Scene(), "parameter": "snr", "values": [20], "scheduler": f"tcp://127.0.0.1:{port}"}
    with running(
        [sys.executable, "-m", "distributed.cli.dask_scheduler", *DASK, "--port", str(port)], port
    ) as scheduler:
        monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 0)
        with pytest.raises(InputError, match="Start some with"):
            sweep(**study)
        assert "Waiting up to" in caplog.text
        monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 60)
        monkeypatch.setattr(executors._log, "warning", lambda *_: (scheduler.kill(), time.sleep(0.2)))
        with pytest.raises(InputError, match="was lost"):
            sweep(**study)


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert [executors.pool_size(count) for count in (8, 200)] == [8, 61]


@pytest.mark.parametrize("arguments", ["estimate scene.npz", "estimate --help", "simulate -o /dev/stdout"])
def test_a_reader_that_has_had_enough_gets_no_traceback(scene, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run([sys.executable, "-m", "pcdoa", *arguments.split()], stdout=pipe, stderr=subprocess.PIPE)
    assert done.stderr == b"" and done.returncode in (0, 141)
