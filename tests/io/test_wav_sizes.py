"""WAV files whose header misstates their size. The long ones are sparse, and take no room."""

import io
import struct

import numpy as np
import pytest

from pcdoa import analyse
from pcdoa.io import Choices
from pcdoa.io.opening import open_paths
from pcdoa.io.pipes import Pipe

RATE, FRAME = 16_000, 8
SOX, ARECORD = 0x7FFFF000, 0x80000000
TAGS = b"LIST" + struct.pack("<I", 6000) + b"INFO".ljust(6000, b"x")
SETTINGS = {"spacing": "4.29 cm", "speed": 343, "band": "300-3800"}


@pytest.fixture(scope="module")
def sound():
    """Half a second of hiss from 30°."""
    rng = np.random.default_rng(0)
    hiss = rng.normal(size=8003)
    channels = np.stack([hiss[n : n + 8000] for n in range(4)], axis=1) + 0.1 * rng.normal(size=(8000, 4))
    return (3000 * channels).astype("<i2").tobytes()


def header(claimed):
    layout = struct.pack("<IHHIIHH", 16, 1, 4, RATE, RATE * FRAME, FRAME, 16)
    return (
        b"RIFF"
        + struct.pack("<I", (claimed + 36) % 2**32)
        + b"WAVEfmt "
        + layout
        + b"data"
        + struct.pack("<I", claimed)
    )


def written(path, claimed, size, last, trailer=b""):
    """With ``size`` bytes of samples, which are zeros up to the ``last`` ones."""
    with path.open("wb") as file:
        file.write(header(claimed))
        file.seek(size - len(last), 1)
        file.write(last + trailer)
    return path


@pytest.mark.parametrize(
    ("claimed", "size", "trailer"),
    [
        (96_000, 2**32 + 96_000, b""),
        (96_000, 2**33 + 96_000, TAGS),
        (SOX, 3 * 10**9, b""),
        (SOX, 5 * 10**9, b""),
        (SOX, 64_000, b""),
        (ARECORD, 64_000, b""),
        (2**32 - 8, 5 * 10**9, b""),
        (16_000, 64_000, b""),
        (64_000, 64_000, TAGS),
        (64_000, 64_000, bytes(20_000)),
        (64_000, 64_000, b"TAG" + bytes(125)),
    ],
    ids=lambda value: str(len(value) if isinstance(value, bytes) else value),
)
def test_all_the_samples_are_read_and_nothing_else(tmp_path, sound, claimed, size, trailer):
    contents = open_paths([written(tmp_path / "a.wav", claimed, size, sound, trailer)], Choices())
    samples = contents.variables["samples"]
    assert samples.shape == (size // FRAME, 4) and not contents.warnings
    assert samples.read(size // FRAME - 8000, size // FRAME).tobytes() == sound
    assert bool(contents.notes) == (claimed != size)


def test_the_end_of_a_wrapped_file_is_analysed(tmp_path, sound):
    size = 2**32 + 96_000
    end = size / FRAME / RATE
    found = analyse(written(tmp_path / "a.wav", 96_000, size, sound), time=(end - 0.5, end), **SETTINGS)
    assert found.theta_deg == pytest.approx([30], abs=0.3) and found.verdict.level == "good"


def test_a_file_that_is_cut_within_a_sample_is_still_green(tmp_path, sound):
    (tmp_path / "a.wav").write_bytes(header(SOX) + sound[:-3])
    found = analyse(tmp_path / "a.wav", **SETTINGS)
    assert found.verdict.level == "good" and "ends before its header says" in " ".join(found.notes)


@pytest.mark.parametrize(("claimed", "trailer"), [(16_000, b""), (64_000, TAGS)], ids=["wrapped", "tagged"])
def test_a_pipe_reads_the_same(sound, claimed, trailer):
    pipe = Pipe(io.BytesIO(header(claimed) + sound + trailer), Choices(window=0.1))
    assert pipe.contents.variables["samples"].read(0, 10_000).tobytes() == sound
