"""What simulated windows cost: beside release b9c3bd0, against the clock, and in memory. [speed|clock|memory]..."""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from benchmarks.mixtures import mixture
from benchmarks.receivers import moving
from benchmarks.releases import ROOT, checked_out, run_in
from pcdoa.model.shapes import ring

WINDOWS, WINDOW_SAMPLES = 100, 500
MICROPHONES = ["--sensors", "ring:8:0.06", "--speed", "343", "--band", "300:3800", "--window", "0.25"]


def scenes():
    """I and Q for a hundred windows: each scene's name, variables and settings."""
    yield "One source passing a ring", moving(0, [20], [5], WINDOWS * WINDOW_SAMPLES / 5000)[0], {"window": 0.1}
    for name, shape, scene, placed, twists in (
        ("Two sources at a ring", "ring", "two apart", True, ()),
        ("One source, lines with positions", "lines", "one", True, ()),
        ("One source, lines without", "lines", "one", False, ()),
        ("A close pair, lines without", "lines", "close pair", False, ()),
        ("The same, on late receivers", "lines", "close pair", False, ("late",)),
    ):
        fixed = {"sound": False, "timed": True, "snr_db": 15, "length": WINDOWS * WINDOW_SAMPLES}
        case = mixture(1, shape=shape, scene=scene, placed=placed, twists=twists, **fixed)
        yield name, case.variables, case.settings | {"window": WINDOW_SAMPLES / case.variables["sample_rate"]}


def speed():
    print("| A hundred windows | Seconds | Of b9c3bd0's |\n|---|---|---|")
    with checked_out("b9c3bd0") as release:
        for name, *job in scenes():
            ours, theirs = (run_in(tree, "analysed", [job], workers=1)[0][1] for tree in (ROOT, release))
            print(f"| {name} | {ours:.1f} | {ours / theirs:.2f} |", flush=True)


def sound(seconds, bearings_deg):
    """The bytes of a WAV file of steady sounds at eight microphones, at 16 kHz."""
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(int(16_000 * seconds), 1 / 16_000)
    leads = ring(8, 0.06) @ [np.sin(np.radians(bearings_deg)), np.cos(np.radians(bearings_deg))] / 343
    signals = rng.normal(size=(len(hertz), 1, len(bearings_deg), 2)) @ [1, 1j]
    heard = np.fft.irfft((signals * np.exp(2j * np.pi * hertz[:, None, None] * leads)).sum(axis=-1), axis=0)
    file = io.BytesIO()
    wavfile.write(file, 16_000, (3000 * (heard / heard.std() + 0.2 * rng.normal(size=heard.shape))).astype("i2"))
    return file.getvalue()


def commanded(data, flags, piped):
    """The lines that the command prints, its processor's seconds, and its peak in MB."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "recording")).write_bytes(data)
        command = [sys.executable, "-m", "pcdoa", "estimate", "-" if piped else path, "--json", *flags]
        # By way of a small process, as a child of this process would start with all of its memory.
        watch = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        watch += (
            "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
        )
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with path.open("rb") as file:
            done = subprocess.run(
                [sys.executable, "-c", watch, *command], stdin=file, capture_output=True, env=environment
            )
    *lines, used = done.stdout.decode().splitlines()
    seconds, peak_kb = map(float, used.split())
    return lines, seconds, peak_kb / 1000


def clock(seconds=30):
    for bearings in ([40], [40, -100]):
        start = time.monotonic()
        lines, spent, _ = commanded(sound(seconds, bearings), MICROPHONES, piped=True)
        right = np.mean([len(json.loads(line)["theta_deg"]) == len(bearings) for line in lines])
        waited = time.monotonic() - start
        print(f"Sources at {bearings}: {spent / seconds:.2f} of the recording's time, start-up included", end=" ")
        print(f"({waited / seconds:.2f} by the clock); {right:.0%} of {len(lines)} windows counted rightly")


def memory():
    flags = ["--raw", "cf32_le", "--channels", "6", "--sample-rate", "5000", "--frequency", "3e8"]
    flags += ["--sensors", "ring:6:0.45", "--window", "0.5"]
    for piped in (False, True):
        data = (moving(0, [20], [0.1], seconds)[0]["X"].astype("c8").tobytes() for seconds in (20, 200, 2000))
        peaks = ", ".join(f"{commanded(one, flags, piped)[2]:.0f}" for one in data)
        print(f"{'A pipe' if piped else 'A file'} of 20, 200 and 2,000 s: {peaks} MB")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "clock", "memory"):
        globals()[part]()
