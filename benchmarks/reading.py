"""The readers' speed as ratios within one run, their peak memory, their refusals, and a long run of random files.

python -m benchmarks.reading [speed] [memory] [refusals] [mutations] [random]
"""

import collections
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat
from threadpoolctl import threadpool_limits

from benchmarks.recordings import npy, octave, outcome, random_case, sigmf_meta, wav, written, zipped
from benchmarks.timing import seconds
from pcdoa import InputError
from pcdoa.io import Choices, open_files
from pcdoa.io.interpreting import interpret


def tone(T, N, seed=0):
    rng = np.random.default_rng(seed)
    wave = np.exp(1j * (0.7 * np.arange(T)[:, None] + np.pi * np.arange(N) * np.sin(np.radians(20))))
    return (wave + 0.1 * rng.standard_normal((T, 2 * N), "f4").view("c8")).astype("c8")


def pairs(T, N):
    return tone(T, N).view("f4")


def csv(table, header, form="%.4f", separator=","):
    return written(lambda buffer: np.savetxt(buffer, table, form, separator, header=header, comments=""))


def iq_csv(T):
    return csv(np.c_[np.arange(T) * 1e-3, pairs(T, 4)], "time," + ",".join(f"I{n},Q{n}" for n in range(4)))


def long_csv(T):
    t, m = np.divmod(np.arange(8 * T), 8)
    return csv(np.c_[t, m, pairs(T, 8).reshape(-1, 2)], "snapshot,antenna,i,q", ["%d", "%d", "%.4f", "%.4f"])


def read(data, **settings):
    choices = Choices.parse({"spacing": 0.5} | settings)
    return interpret(open_files([("file", data)], choices), choices)


def speed():
    rows = csv(pairs(730_000, 1), "I,Q")
    for name, data, work in (
        ("I,Q rows", rows, lambda data: open_files([("file", data)], Choices())),
        ("a row for each instant", iq_csv(160_000), read),
        ("a row for each sample", long_csv(60_000), read),
    ):
        plain = seconds(lambda data=data: np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1))
        ours = seconds(lambda data=data, work=work: work(data))
        print(f"CSV, {name}, {len(data) / 1e6:.1f} MB: {ours / plain:.1f} times numpy.loadtxt")
    for name, make, T, settings in (
        ("CSV", iq_csv, 16_000, {}),
        (".npy", lambda T: npy(tone(T, 8)), 48_000, {"axes": "TM"}),
        ("raw", lambda T: tone(T, 8).tobytes(), 48_000, {"raw": "cf32_le", "channels": 8}),
        ("WAV", lambda T: wav(16_000, (9e3 * tone(T, 8).real).astype("i2")), 190_000, {"band": "1700:1850"}),
    ):
        small, large = (seconds(lambda data=make(n), given=settings: read(data, **given)) for n in (T, 10 * T))  # noqa: B008
        print(f"{name}: ten times the samples take {large / small:.1f} times as long")


def command(path, *flags):
    """The seconds, the peak megabytes of the largest process, and the line that says what came of it."""
    # Started from a small process, since a child's peak begins at that of its parent.
    probe = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    arguments = [sys.executable, "-c", probe, sys.executable, "-m", "pcdoa", "estimate", str(path), *flags]
    start = time.perf_counter()
    done = subprocess.run(arguments, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    *said, peak = done.stdout.splitlines()
    line = said[1] if said else done.stderr.splitlines()[-1]
    return (
        f"{time.perf_counter() - start:5.1f} s {int(peak) / 1e3:5.0f} MB  {'bar ' * ('100%' in done.stderr)}{line[:90]}"
    )


def each(cases):
    with tempfile.TemporaryDirectory() as folder:
        for name, (make, flags) in cases.items():
            (path := Path(folder, "file")).write_bytes(make())
            print(f"{name:32} {path.stat().st_size / 1e6:5.1f} MB {command(path, *flags.split())}", flush=True)


def repeating(T, N):
    """It compresses so well that the limit on unpacked bytes is the one that holds."""
    return np.tile(tone(100, N), (T // 100, 1))


def hdf5(fill):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            fill(file)

    return written(write)


def memory():
    packed = lambda X: written(lambda buffer: np.savez_compressed(buffer, X=X))  # noqa: E731
    each(
        {
            "CSV of I,Q rows": (lambda: csv(pairs(730_000, 1), "I,Q"), "--subarray-size 8"),
            "CSV of one-digit cells": (lambda: b"1,-2\n3,4\n" * 1_330_000, "--decimal point"),
            "CSV of quoted decimal commas": (lambda: b'"1,5","-2,5"\n"3,5","4,5"\n' * 470_000, ""),
            "CSV with labels": (lambda: long_csv(58_000).replace(b"\n", b"\nS"), ""),
            "JSON": (
                lambda: json.dumps({"X": (9 * pairs(200_000, 8)).astype(int).tolist()}).encode(),
                "--parts real-imag",
            ),
            "JSON of empty lists": (lambda: b'{"X":[' + b"[]," * 3_990_000 + b"[]]}", ""),
            "Octave": (lambda: octave(X=(9 * tone(120_000, 8)).round()), ""),
            ".npy of int8 pairs": (lambda: npy((50 * pairs(1_990_000, 8)).astype("i1").reshape(-1, 8, 2)), ""),
            ".npz, 127 MB unpacked": (lambda: packed(repeating(1_990_000, 8)), ""),
            ".npz of 200 channels": (
                lambda: packed(repeating(79_000, 200).round()),
                "--axes TM --sources 1 --method music",
            ),
            ".mat, 127 MB unpacked": (
                lambda: written(
                    lambda to: savemat(to, {"X": repeating(990_000, 8).astype("c16")}, do_compression=True)
                ),
                "",
            ),
            "HDF5, 127 MB unpacked": (
                lambda: hdf5(lambda file: file.create_dataset("X", data=repeating(1_990_000, 8), compression="gzip")),
                "",
            ),
            "WAV": (lambda: wav(16_000, (9e3 * tone(1_990_000, 8).real).astype("i2")), "--band 1700:1850"),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        data, block = Path(folder, "long.sigmf-data"), tone(781_250, 8)
        with data.open("wb") as file:
            for _ in range(10):
                file.write(block.tobytes())
        data.with_suffix(".sigmf-meta").write_bytes(sigmf_meta(8, sample_rate=1e6))
        print("SigMF, 500 MB:        ", command(data))
        print("SigMF, 500 MB, a band:", command(data, "--band", "0:4e5"))
        print(
            "Raw, 500 MB:          ", command(data.rename(Path(folder, "raw")), "--raw", "cf32_le", "--channels", "8")
        )


def refusals():
    zeros = bytes(400_000_000)
    each(
        {
            "for comparison: an empty file": (bytes, ""),
            "a large file": (lambda: zeros[:40_000_000], ""),
            "large text": (lambda: b"1.5,2.5\n" * 2_000_000, ""),
            "a zip": (lambda: zipped([("a.csv", zeros)]), ""),
            "a zip of many files": (lambda: zipped([(f"{n}.csv", b"1") for n in range(50_000)]), ""),
            "a gzip": (lambda: gzip.compress(zeros, 1), ""),
            "an xz": (lambda: lzma.compress(zeros, preset=0), ""),
            "a .mat": (lambda: written(lambda to: savemat(to, {"X": np.zeros((5000, 5000))}, do_compression=True)), ""),
            "HDF5": (lambda: hdf5(lambda file: file.create_dataset("X", (10**5, 10**4), complex, chunks=(9, 9))), ""),
        }
    )


def mutations():
    """The formats whose reader has a process of its own, for which the tests have little time."""

    def labelled(file):
        file["X"] = tone(20, 4)
        file["X"].attrs["fs"], file["X"].dims[0].label = 1e3, "time"

    rng, cells = np.random.default_rng(0), np.empty(3, object)
    cells[:] = [tone(40, 4, seed) for seed in range(3)]
    for name, valid in ((".mat", written(lambda to: savemat(to, {"X": cells}))), ("HDF5", hdf5(labelled))):
        refused = 0
        for _ in range(60):
            data = bytearray(valid)
            for place in (len(data) * rng.random(3) ** 2).astype(int):
                data[place] = rng.integers(256)
            try:
                read(bytes(data))
            except InputError:
                refused += 1
        print(f"{name}: of 60 mutated files {refused} were refused, and the rest read")


def random():
    cases = map(random_case, range(1000, 1600))
    counts = collections.Counter(
        (kind, outcome(case, getattr(case, kind))) for case in cases for kind in ("told", "bare")
    )
    print(*(f"{kind}, {result}: {count}" for (kind, result), count in sorted(counts.items())), sep="\n")


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (speed, memory, refusals, mutations, random):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
