"""FLAC, W64, AIFF and CAF."""

import io
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from pcdoa import InputError, analyse
from pcdoa.io import Choices, open_files, pack, unpack
from pcdoa.io.opening import open_paths
from pcdoa.io.pipes import Pipe
from pcdoa.io.readers import formats

RATE = 16_000
COUNTS = np.random.default_rng(0).integers(-100, 100, (30_000, 6)).astype("i2")


def encoded(samples, kind, coding="PCM_16", **more):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, RATE, coding, format=kind, **more)
    return buffer.getvalue()


FLAC = encoded(COUNTS, "FLAC")


def counted(flac, instants):
    """With that length in its header, where 0 leaves it open."""
    field = int.from_bytes(flac[21:26], "big") >> 36 << 36 | instants
    return flac[:21] + field.to_bytes(5, "big") + flac[26:]


@pytest.fixture
def from_disk(tmp_path):
    def read(data):
        (tmp_path / "take.dat").write_bytes(data)
        return open_paths([tmp_path / "take.dat"], Choices())

    return read


@pytest.mark.parametrize(
    ("kind", "coding", "bits"),
    [
        ("FLAC", "PCM_S8", 8),
        ("FLAC", "PCM_16", 16),
        ("FLAC", "PCM_24", 24),
        ("W64", "PCM_32", 32),
        ("W64", "DOUBLE", None),
        ("AIFF", "PCM_24", 24),
        ("AIFF", "FLOAT", None),
        ("CAF", "PCM_16", 16),
        ("CAF", "ALAC_16", 16),
    ],
)
def test_any_stretch_has_the_counts_that_were_written(from_disk, kind, coding, bits):
    contents = from_disk(encoded(COUNTS.astype("i4") << 32 - bits if bits else COUNTS.astype(float), kind, coding))
    samples = contents.variables["samples"]
    assert (contents.format, samples.shape, contents.variables["sample_rate"]) == (kind, COUNTS.shape, RATE)
    for start, stop in ((20_001, 29_000), (0, 5), (4095, 4097), (29_990, 40_000), (7, 7)):
        assert np.array_equal(samples.read(start, stop), COUNTS[start:stop])


def test_flac_gives_the_answer_of_the_same_wav(tmp_path):
    rng = np.random.default_rng(0)
    hiss = rng.normal(size=4003)
    sound = (2000 * np.stack([hiss[n : n + 4000] for n in range(4)], 1) + rng.normal(0, 200, (4000, 4))).astype("i2")
    answers = []
    for kind in ("WAV", "FLAC"):
        (tmp_path / kind).write_bytes(encoded(sound, kind))
        answers.append(analyse(tmp_path / kind, spacing=0.0429, speed=343, band=(300, 3800), sources=1).theta_deg)
    assert answers[0] == pytest.approx([30], abs=0.2) and answers[1] == pytest.approx(answers[0], abs=1e-9)


def test_flac_of_unknown_length_and_behind_a_tag_is_read_whole(from_disk):
    contents = from_disk(b"ID3\x03\0\0\0\0\x01\x02" + bytes(130) + counted(FLAC, 0))
    assert np.array_equal(contents.variables["samples"].read(0, 10**6), COUNTS) and not contents.notes


@pytest.mark.parametrize("length", [len(COUNTS), 0])
def test_flac_that_is_cut_short_gives_what_is_there(from_disk, length):
    data = counted(FLAC, length)
    contents = from_disk(data[: len(data) * 3 // 4])
    samples = contents.variables["samples"]
    assert 18_000 < samples.shape[0] < 23_000 and bool(length) == ("ends before" in "".join(contents.notes))
    for start in range(0, samples.shape[0], 2048):
        assert np.array_equal(samples.read(start, 10**6), COUNTS[start : samples.shape[0]])


def test_damage_in_the_middle_is_no_silent_shift(from_disk):
    with pytest.raises(InputError, match="FLAC file is incomplete or damaged"):
        from_disk(FLAC[:60_000] + bytes(500) + FLAC[60_500:]).variables["samples"].read(0, len(COUNTS))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encoded(COUNTS[:500], "AIFF", "ULAW"), "spoils the phases"),
        (encoded(COUNTS[:0], "W64"), "no samples"),
        (b"caff\0\1" + bytes(100), "CAF file is incomplete"),
    ],
    ids=["lossy", "empty", "damaged"],
)
def test_bad_sound_gets_one_message(from_disk, data, cause):
    with pytest.raises(InputError, match=cause):
        from_disk(data)


def test_an_upload_is_decoded_in_the_child_and_can_be_cached(monkeypatch):
    monkeypatch.setattr(soundfile.SoundFile, "__init__", None)
    contents = unpack(pack(open_files([("a", FLAC), ("b", FLAC)], Choices())))
    assert np.array_equal(contents.variables["b.samples"].read(0, 10**6), COUNTS)


def test_the_limit_holds_for_an_upload_and_not_on_disk(from_disk, monkeypatch):
    silence = encoded(np.zeros((4_100_000, 8), "i2"), "FLAC", compression_level=0)
    with pytest.raises(InputError, match="claims 32,800,000 values"):
        open_files([("small.flac", silence)], Choices())
    monkeypatch.setattr(formats, "MAX_FILE_BYTES", 1000)
    assert from_disk(silence).variables["samples"].shape == (4_100_000, 8)


def test_a_pipe_of_flac_is_not_followed_as_raw_samples():
    with pytest.raises(InputError, match="this is FLAC"):
        Pipe(io.BytesIO(FLAC), Choices(raw="ri16_le", channels=6, sample_rate=RATE, window=1))


def test_the_command_starts_without_the_formats_libraries():
    code = "import sys, pcdoa.cli.estimate; sys.exit(bool({'soundfile', 'obspy', 'lxml'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
