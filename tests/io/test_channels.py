"""Which channel is which sensor: a table's numbers, a ring's sense, and more channels than sensors."""

import pickle

import numpy as np
import pytest

from benchmarks.receivers import noise
from pcdoa import InputError, analyse
from pcdoa.io import Choices, Question, exported
from pcdoa.io.placing import Places

POINTS = np.array([[0, 0.25], [0.24, 0.08], [0.15, -0.2], [-0.15, -0.22], [-0.2, 0.1]])
SHUFFLED = [3, 0, 4, 2, 1]
RAW = {"raw": "cf64_le", "frequency": 299_792_458 / 0.7}


def heard(points=POINTS, before=0, after=0):
    """A source at −130°, between channels of noise alone."""
    rng = np.random.default_rng(0)
    wave = np.exp(2j * np.pi * points @ [np.sin(np.radians(-130)), np.cos(np.radians(-130))] / 0.7)
    wave = np.pad(wave, (before, after))
    return noise(rng, 200, 1) * wave + 0.03 * noise(rng, 200, len(wave))


def table(heading="channel", label=str, rows=SHUFFLED):
    return "\n".join([f"{heading},x,y", *(f"{label(n)},{POINTS[n, 0]},{POINTS[n, 1]}" for n in rows)])


@pytest.fixture
def found(tmp_path):
    def run(samples, text, **settings):
        samples.tofile(tmp_path / "a.bin")
        (tmp_path / "sensors.csv").write_text(text)
        result = analyse(
            tmp_path / "a.bin", channels=samples.shape[1], sensors=tmp_path / "sensors.csv", **RAW, **settings
        )
        assert result.theta_deg == pytest.approx([-130], abs=0.5)
        return result

    return run


@pytest.mark.parametrize(
    ("heading", "label"),
    [("channel", str), ("Ch", lambda n: n + 1), ("Channel No.", lambda n: f"CH{n + 9:02}"), ("input", float)],
)
def test_rows_follow_their_channel_numbers(found, heading, label):
    assert found(heard(), table(heading, label)).verdict.level == "good"


def test_other_numbers_that_count_the_rows_are_followed_with_a_warning(found):
    assert "table's mic numbers" in found(heard(), table("mic")).warnings[0]
    assert not found(heard(), table("id", lambda n: 1040 - 7 * n, range(5))).warnings


@pytest.mark.parametrize("pick", ["4,3,2,1,0", "2,0,3,4"])
def test_a_picked_channel_keeps_its_place(found, pick):
    found(heard(), table(), pick=pick)


def test_a_table_of_some_channels_picks_them(found):
    found(heard(after=2), table())
    found(heard(before=2), table(label=lambda n: n + 3))  # 7 of 7 can only count from 1
    found(heard(), table(rows=[4, 0, 1, 3]))


def test_numbers_that_may_count_from_0_or_1_are_asked_about(found):
    samples, text = heard(before=1, after=1), table(label=lambda n: n + 1)
    with pytest.raises(Question, match="--pick 1,2,3,4,5 or 0,1,2,3,4"):
        found(samples, text)
    found(samples, text, pick="1,2,3,4,5")
    found(heard(after=2), text, pick="0,1,2,3,4")


def test_a_channel_with_two_rows_is_refused(found):
    with pytest.raises(InputError, match="channel 1 twice"):
        found(heard(), table(label=lambda n: min(n, 1) if n < 3 else n))


def test_subarrays_may_number_their_own_channels():
    places = Places.of("subarray,channel,x,y;b,1,3,0;a,1,1,0;b,0,2,0;a,0,0,0").in_order
    assert places.points[:, 0].tolist() == [0, 1, 2, 3] and places.groups.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "text", [table(), "Roof array\n\n" + table().replace("x,y", "X (m),Y (m)")], ids=["bare", "titled"]
)
def test_a_table_among_the_files_is_followed_and_saved(analysed, text):
    first = analysed([("a.bin", heard().tobytes()), ("sensors.csv", text.encode())], channels=5, **RAW)
    for one in (first, analysed(exported(first, "a", "npz"))):
        assert one.main.theta_deg == pytest.approx([-130], abs=0.5)


def test_more_channels_than_sensors_is_a_question():
    with pytest.raises(Question, match=r"7 channels, but 5.*--pick 0,1,2,3,4 or 1,2,3,4,5") as asked:
        analyse(heard(after=2), axes="TM", sensors=POINTS, frequency=RAW["frequency"])
    passed_on = pickle.loads(pickle.dumps(asked.value))  # as from a worker process
    assert (passed_on.channels, passed_on.wanted, passed_on.options) == (7, 5, asked.value.options)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("ring:4:20 cm", [[0, 0.2], [0.2, 0], [0, -0.2], [-0.2, 0]]),
        ("ring:-4:0.2", [[0, 0.2], [-0.2, 0], [0, -0.2], [0.2, 0]]),
        ("ring:4:200mm:90", [[0.2, 0], [0, -0.2], [-0.2, 0], [0, 0.2]]),
        ("Ring: −4 : 0.2 m : 90°", [[0.2, 0], [0, 0.2], [-0.2, 0], [0, -0.2]]),
    ],
)
def test_rings(text, points):
    assert Places.of(Choices.parse({"sensors": text}).sensors).points == pytest.approx(np.array(points))


@pytest.mark.parametrize(
    ("setting", "text", "value"),
    [
        *(("band", text, (300, 3500)) for text in ("300-3500", "300 - 3500 Hz", "0.3–3.5 kHz", "300 Hz to 3.5 kHz")),
        *(("band", text, (300, 3500)) for text in ("300Hz-3.5kHz", "3e2-3.5e3", "300..3500", "300 3500")),
        *(("band", text, (-2e5, -1e5)) for text in ("-2e5:-1e5", "-200--100 kHz", "-2e5 -1e5", "−200 - −100 kHz")),
        ("time", "1e-3-2e-3", (0.001, 0.002)),
        ("time", "2s-3.5s", (2, 3.5)),
        *(("sample_rate", text, 1.024e6) for text in ("1.024 MS/s", "1.024Msps", "1024 kSa/s", "1.024 MSPS")),
    ],
)
def test_answers_as_people_type_them(setting, text, value):
    assert getattr(Choices.parse({setting: text}), setting) == value
