"""``pcdoa estimate -``: samples down a pipe."""

import io
import json
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from benchmarks.harness import ROOT
from benchmarks.mixtures import mixture
from benchmarks.receivers import moving
from benchmarks.windows import MICROPHONES, sound
from pcdoa import analyse
from pcdoa.cli import main

RING = {"raw": "cf32_le", "channels": 6, "sample_rate": 5000, "frequency": 299_792_458, "sensors": "ring:6:0.45"}


class Trickle(io.RawIOBase):
    """Gives its bytes in pieces that end in the middle of a sample."""

    def __init__(self, data, piece=30_001):
        self.data, self.piece = io.BytesIO(data), piece

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[: self.piece])


def flags(**settings):
    return [part for name, value in settings.items() for part in (f"--{name.replace('_', '-')}", str(value))]


@pytest.fixture
def piped(monkeypatch, capsys):
    def run(data, *arguments):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Trickle(data))))
        status = main(["estimate", "-", *arguments])
        out, errors = capsys.readouterr()
        return status, [json.loads(line) if "--json" in arguments else line for line in out.splitlines()], errors

    return run


def passing(seconds):
    return moving(0, [20], [3], seconds)[0]["X"].astype("c8").tobytes()


def test_a_pipe_gives_a_files_track(piped, tmp_path):
    (tmp_path / "a.cfile").write_bytes(data := passing(4.1))
    track = analyse(tmp_path / "a.cfile", window=0.25, **RING).track
    status, lines, _ = piped(data + b"odd", "--json", *flags(window=0.25, **RING), "-o", str(tmp_path / "a.json"))
    assert status == 0 and [line["time_s"] for line in lines] == pytest.approx(track["time_s"])
    assert [line["theta_deg"] for line in lines] == pytest.approx(track["theta_deg"], abs=0.01)
    assert {(*line["source"], line["verdict_level"], line["format_version"]) for line in lines} == {(1, "good", 1)}
    saved = json.loads((tmp_path / "a.json").read_text())["track"]
    assert [line["grade"] for line in lines] == saved["grade"] == track["grade"].tolist()
    assert saved["std_deg"] == pytest.approx(track["std_deg"], rel=0.1)


@pytest.mark.parametrize("claimed", [None, 0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_is_followed_whatever_length_its_header_claims(piped, claimed):
    data = sound(2.6, [40])
    if claimed is None:  # a whole file, with tags after its samples
        data += b"LIST" + bytes(64_000)
    else:
        data = data[:40] + claimed.to_bytes(4, "little") + data[44:]
    lines = piped(data, "--json", *MICROPHONES[:-1], "0.5")[1]
    assert [line["theta_deg"] for line in lines] == pytest.approx(np.full((5, 1), 40), abs=0.5)


def test_what_the_first_seconds_show_holds_for_the_rest(piped):
    case = mixture(
        3, shape="lines", scene="close pair", sound=False, snr_db=20, length=9000, twists=("late", "inverted")
    )
    X = case.variables["X"]
    X = X if X.ndim == 2 else X.mT.reshape(len(X), -1)
    M = len(case.variables["eta"]) if "eta" in case.variables else (case.settings["sensors"][:, 3] == 0).sum()
    told = {"raw": "cf32_le", "channels": X.shape[1], "sample_rate": 1500, "spacing": 0.48, "subarray_size": M}
    _, lines, errors = piped(X.astype("c8").tobytes(), "--json", *flags(window=1, positions="withhold", **told))
    assert [line["theta_deg"] for line in lines] == pytest.approx(np.tile(case.theta_deg, (6, 1)), abs=0.2)
    assert "out of step" in errors and f"channel {case.faulty['inverted']}," in errors


def test_a_part_of_the_time_silence_and_unsigned_counts(piped):
    X = moving(0, [20], [0], 3.5)[0]["X"]
    counts = (30 * X.view(float) + 127.5).round().clip(0, 255).astype("u1")
    lines = piped(counts.tobytes(), *flags(window=0.5, time="0.5:3", **RING | {"raw": "cu8"}))[1]
    assert [float(line.split()[0]) for line in lines] == pytest.approx([0.75, 1.25, 1.75, 2.25, 2.75])
    assert [float(line.split()[3][:-1]) for line in lines] == pytest.approx([20] * 5, abs=0.3)
    waking = np.r_[np.zeros((12_500, 6)), X[:7500], np.zeros((2500, 6))].astype("c8").tobytes()
    lines = piped(waking, "--json", *flags(window=0.5, **RING))[1]
    assert [line["time_s"] for line in lines if line["theta_deg"]] == pytest.approx([2.75, 3.25, 3.75])
    assert lines[-1]["time_s"] == pytest.approx(4.25) and lines[-1]["theta_deg"] == lines[-1]["grade"] == []
    assert lines[-1]["verdict_level"] is None


def test_a_windows_line_has_its_grade_and_its_warning_is_said_once(piped):
    X = moving(0, [20], [0], 4)[0]["X"]
    X[12_500:, 2] = 0  # after the receivers were learned
    _, lines, errors = piped(X.astype("c8").tobytes(), *flags(window=0.5, **RING))
    assert [line.split()[-1] for line in lines] == ["good"] * 8 and errors.count("Mended: Sensor 3 of 6") == 1


def test_without_a_window_a_pipe_is_a_file(piped):
    (answer,) = piped(sound(0.3, [-100]), "--json", *MICROPHONES[:-2])[1]
    assert answer["theta_deg"] == pytest.approx([-100], abs=0.5) and answer["file"] == "standard input"


@pytest.mark.parametrize(
    ("data", "settings", "said"),
    [
        (b"", RING, "Nothing came"),
        (bytes(range(256)), {}, "--raw"),
        (bytes(range(256)), {"raw": "cu8"}, "--channels"),
        (bytes(range(256)), {"raw": "cu8", "channels": 4}, "--sample-rate"),
        (b"RIFF\0\0\0\0WAVEfmt ", {}, "damaged"),
        (passing(0.1), RING, "can last from"),
        (bytes(1_000_000), RING, "no signal"),
        (passing(0.1), RING | {"output": "a.npz"}, ".csv or .json"),
    ],
    ids=range(8),
)
def test_bad_input_gets_one_message(piped, data, settings, said):
    status, lines, errors = piped(data, *flags(window=0.5, **settings))
    assert (status, lines) == (2, []) and said in errors and errors.count("\n") == 1


@pytest.mark.long
def test_ten_times_the_length_takes_no_more_memory(piped):
    peaks = []
    for data in (passing(1) * 3, passing(1) * 6, passing(1) * 60):  # the first run also imports
        tracemalloc.start()
        piped(data, *flags(window=1.5, sources=1, **RING))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT to send")
@pytest.mark.parametrize(("ending", "status"), [("interrupt", 130), ("reader", 141), ("writer", 0)])
def test_a_window_is_printed_while_the_pipe_is_open_and_it_ends_cleanly(tmp_path, ending, status):
    command = [sys.executable, "-m", "pcdoa", "estimate", "-", "--json", "-o", tmp_path / "a.csv"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell's background job ignores Ctrl+C, and so would its children.
    hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([*command, *flags(window=0.1, **RING)], cwd=ROOT, bufsize=0, **pipes, **hearing) as process:
        data = passing(2.2)
        process.stdin.write(data[: 10_500 * 48])
        assert [json.loads(process.stdout.readline())["time_s"] for _ in range(21)][-1] == pytest.approx(2.05)
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        elif ending == "reader":
            process.stdout.close()
            process.stdin.write(data[10_500 * 48 :])
        else:
            process.stdin.close()
        assert process.wait(60) == status and process.stderr.read() == b""
    assert len((tmp_path / "a.csv").read_text().splitlines()) > 21
