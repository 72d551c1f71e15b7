"""Waves whose speed is left to the data."""

import json

import numpy as np
import pytest
from scipy import fft
from scipy.io import wavfile

from benchmarks import spread
from benchmarks.speech import towards
from pcdoa import InputError, analyse
from pcdoa.cli import main

STATIONS = np.array([[0.0, 0], [10, 95], [88, 20], [50, -80], [-60, -70], [-90, 35], [30, 40]])
RATE = 20
SETTINGS = {"sample_rate": RATE, "band": (0.5, 5), "speed": "unknown", "axes": "TM"}


def crossing(waves, stations=STATIONS, seconds=100, seed=0, noise=0.3):
    """Noises that come from bearings at speeds, as ``waves`` lists them."""
    rng = np.random.default_rng(seed)
    length = seconds * RATE
    spectra = np.zeros((length // 2 + 1, len(stations)), complex)
    for theta, speed in waves:
        leads = stations[:, :2] @ towards(theta)[:2] / speed
        turns = np.exp(2j * np.pi * np.outer(fft.rfftfreq(length, 1 / RATE), leads))
        spectra += fft.rfft(rng.standard_normal(length))[:, None] * turns
    return fft.irfft(spectra, axis=0) + noise * rng.standard_normal((length, len(stations)))


@pytest.mark.parametrize("speed", [60, 340, 1500, 6000])
def test_any_speed_is_found_within_its_bar(speed):
    found = analyse(crossing([(-110, speed)]), sensors=STATIONS, **SETTINGS)
    assert found.grade.tolist() == ["good"] and found.elevation_deg is None
    assert abs(found.theta_deg[0] + 110) < min(3.5 * found.std_deg[0], 3)
    assert abs(found.apparent_speed[0] - speed) < min(3.5 * found.apparent_speed_std[0], 0.05 * speed)
    assert not any("is a wavelength of" in note for note in found.notes)


def test_the_bar_of_a_speed_is_its_scatter():
    each = [analyse(crossing([(40, 340)], seconds=40, seed=seed), sensors=STATIONS, **SETTINGS) for seed in range(12)]
    misses = [(found.apparent_speed[0] - 340) / found.apparent_speed_std[0] for found in each]
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_two_waves_have_a_speed_each():
    found = analyse(crossing([(-30, 340), (100, 900)]), sensors=STATIONS, **SETTINGS)
    assert found.theta_deg == pytest.approx([-30, 100], abs=1) and found.apparent_speed == pytest.approx(
        [340, 900], rel=0.02
    )


def test_each_window_has_its_speed():
    X = np.concatenate([crossing([(75, speed)], seconds=40, seed=speed) for speed in (2000, 700, 300)])
    track = analyse(X, sensors=STATIONS, window=40, **SETTINGS).track
    assert np.nanmax(track["apparent_speed"], axis=1) == pytest.approx([2000, 700, 300], rel=0.05)


def test_a_stated_speed_that_loses_has_this_as_its_remedy():
    X = crossing([(75, 170)])
    (finding,) = [
        one for one in analyse(X, sensors=STATIONS, **SETTINGS | {"speed": 340}).findings if one.key == "too_slow"
    ]
    (remedy,) = finding.remedies
    assert analyse(X, sensors=STATIONS, **SETTINGS | {remedy.setting: remedy.value}).apparent_speed == pytest.approx(
        [170], rel=0.01
    )


def test_a_narrow_band_has_a_speed_too():
    rng = np.random.default_rng(0)
    wave = np.exp(2j * np.pi * 2 * STATIONS @ towards(40)[:2] / 420)
    X = (rng.standard_normal((200, 1, 2)) @ [1, 1j]) * wave + 0.1 * rng.standard_normal((200, 7, 2)) @ [1, 1j]
    found = analyse(X, sensors=STATIONS, frequency=2, speed="unknown", axes="TM")
    assert found.theta_deg == pytest.approx([40], abs=0.5) and found.apparent_speed == pytest.approx([420], rel=0.01)


def test_a_source_among_the_subarrays_has_a_place_and_a_speed():
    scene = spread.drawn(1, "sound", "inside", True, 4, 1)
    found = analyse(spread.recorded(scene, 0), **scene.settings | {"speed": "unknown"})
    assert found.position_m == pytest.approx(scene.sources[:, :2], abs=0.05)
    assert found.apparent_speed == pytest.approx([343], rel=0.01)


def test_noise_that_is_louder_at_one_station_is_no_wave():
    X = np.random.default_rng(0).standard_normal((600, 4)) * [1, 2.5, 1, 1]
    found = analyse(X, sensors=STATIONS[:4], **SETTINGS)
    assert not len(found.theta_deg) and "coincident" not in found.flags


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        ({"spacing": "30 m"}, "x and y"),
        ({"sensors": STATIONS[:, :1] * [1, 0.5] + [[1], [2], [3], [4], [5], [6], [7]] * np.array([1, 0.5])}, "line"),
        ({"sensors": np.c_[STATIONS, 90 * (np.arange(7) % 2)]}, "upright"),
    ],
)
def test_an_array_that_cannot_tell_asks_for_the_speed(geometry, cause):
    with pytest.raises(InputError, match=f"{cause}.*How fast"):
        analyse(crossing([(40, 340)]), **geometry, **SETTINGS)


def test_hills_that_were_left_out_are_named():
    hilly = np.c_[STATIONS, 0.2 * STATIONS[:, 0]]
    assert "heights" in " ".join(analyse(crossing([(40, 340)]), sensors=hilly, **SETTINGS).warnings)


@pytest.mark.parametrize("is_short", [True, False])
def test_a_saved_analysis_keeps_the_speed_free(capsys, tmp_path, monkeypatch, is_short):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pcdoa.io.export.fits_a_file", lambda _: is_short)
    wavfile.write("a.wav", RATE, crossing([(40, 340)]).astype("f4"))
    np.savetxt("s.csv", STATIONS, "%g", ",", header="x,y", comments="")
    flags = ["--sensors", "s.csv", "--speed", "Unknown", "--band", "0.5:5", "-o", "a.npz"]
    speeds = []
    for arguments in (["a.wav", *flags], ["a.npz"]):
        assert main(["estimate", *arguments, "--json"]) == 0
        speeds += json.loads(capsys.readouterr().out)["apparent_speed"]
    assert speeds == pytest.approx([340, 340], rel=0.005)
