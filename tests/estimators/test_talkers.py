"""Talkers are parted by their turns in time and frequency, and steady sounds lose nothing by it."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks.speech import RATE, SPEED, in_the_open, talker, towards
from pcdoa import analyse
from pcdoa.conditioning.bins import binned
from pcdoa.conditioning.onsets import Onsets
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.wideband import votes
from pcdoa.estimators.wideband.cells import Cells
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.arrays import geometry_of
from pcdoa.model.bins import Bins
from pcdoa.model.shapes import ring

RING = ring(4, 0.032)
LINE = np.c_[0.04 * np.arange(4), np.zeros(4)]
NEIGHBOURS = (-45, 0, 45)


def echoing(sounds, theta_deg, sensors=RING, elevation_deg=0.0):
    """Plane waves, and a quarter of their power again in late echoes from all round."""
    rng = np.random.default_rng(1)
    tails = rng.standard_normal((24, 3000)) * np.exp(-np.arange(3000) / 800) * (np.arange(3000) > 200)
    echoes = signal.fftconvolve(np.sum(sounds, axis=0)[None], tails / np.linalg.norm(tails) / 2)[:, : len(sounds[0])]
    around = towards(rng.uniform(0, 360, 24), np.degrees(np.arcsin(rng.uniform(-1, 1, 24))))
    return in_the_open([*sounds, *echoes], np.r_[towards(theta_deg, elevation_deg), around], sensors, 25, rng)


def voices(count, seconds=2.5):
    return [talker(np.random.default_rng(seed), seconds) for seed in range(count)]


@cache
def three():
    return echoing(voices(3), NEIGHBOURS, elevation_deg=np.array([20, 35, 45]))


def found_in(sound, sensors=RING, **more):
    return analyse(sound, axes="TM", sample_rate=RATE, sensors=sensors, speed=SPEED, band=(300, 3800), **more)


def kept_of(sound, block):
    onsets = Onsets(len(sound) // 64, 50, sound.shape[1])
    binned((sound[at : at + block, None] for at in range(0, len(sound), block)), 128, np.arange(5, 55), onsets)
    return onsets


def test_three_neighbours_are_counted_and_parted_and_telling_the_count_changes_nothing():
    found = found_in(three())
    assert found.theta_deg == pytest.approx(NEIGHBOURS, abs=4) and found.flags["talkers"]
    assert (np.abs(found.theta_deg - NEIGHBOURS) < 3 * found.std_deg).all()
    assert found.elevation_deg == pytest.approx([20, 35, 45], abs=12) and len(set(found.emitter)) == 3
    assert found_in(three(), sources=3).theta_deg == pytest.approx(found.theta_deg, abs=0.1)


def test_asking_for_too_few_gives_real_talkers_and_no_mean_of_two():
    found = found_in(three(), sources=2)
    assert np.abs(found.theta_deg[:, None] - NEIGHBOURS).min(axis=1).max() < 4 and found.flags["left_out"]


def test_the_cells_follow_the_repair_of_a_channel():
    sensors = ring(6, 0.046)
    found = found_in(echoing(voices(3, 2), NEIGHBOURS, sensors) * [1, -1, 1, 1, 0, 1], sensors)
    assert found.flags["inverted"] and found.flags["dead"] and found.flags["talkers"]
    assert found.theta_deg == pytest.approx(NEIGHBOURS, abs=4)


def test_the_cells_take_the_calibration():
    factors = np.array([1, 0.2, 5, 1.5])
    variables = {"sound": three() / factors, "factors": factors}
    assert found_in(variables, calibration="factors").theta_deg == pytest.approx(NEIGHBOURS, abs=4)


def test_a_line_parts_them_too():
    found = found_in(echoing(voices(2, 2), [-10, 25], LINE), LINE)
    assert found.theta_deg == pytest.approx([-10, 25], abs=3) and found.flags["talkers"]


def test_a_steady_source_among_talkers_is_kept():
    sensors = ring(6, 0.046)
    fan = 0.7 * np.random.default_rng(0).standard_normal(2 * RATE)
    found = found_in(echoing([*voices(2, 2), fan], [0, 45, 170], sensors), sensors)
    assert found.theta_deg == pytest.approx([0, 45, 170], abs=5)


def test_a_talker_who_walks_is_one_and_two_who_speak_in_turn_are_two():
    (voice,) = voices(1, 3)
    time = np.linspace(0, 6, len(voice))
    walking = [voice * np.maximum(1 - np.abs(time - step), 0) for step in range(7)]
    assert len(found_in(echoing(walking, 10 * np.arange(7))).theta_deg) == 1
    in_turn = found_in(echoing([voice * (time < 3), voice * (time >= 3)], [10, 50]))
    assert in_turn.theta_deg == pytest.approx([10, 50], abs=4)


def test_steady_sounds_keep_no_cells():
    rng = np.random.default_rng(0)
    hiss = rng.standard_normal((2 * RATE, 4))
    tone = np.sin(np.arange(2 * RATE)[:, None] + np.arange(4))
    assert not any(kept_of(sound, RATE).are_many() for sound in (hiss, hiss[:, [0] * 4], tone + 0.01 * hiss))
    assert kept_of(three(), RATE).are_many()


def test_a_long_sound_keeps_a_bounded_number_of_frames_from_all_its_length():
    sound = np.tile(three(), (12, 1))
    sound[len(sound) // 2 :, 0] = 0
    cells, rises = kept_of(sound, 4 * RATE).kept()
    assert cells.shape[:2] == rises.shape and rises.size <= 48_000 < 50 * len(sound) // 64
    assert (cells[0, :, 0] == 0).mean() == pytest.approx(0.5, abs=0.02)


def test_a_frames_beam_is_the_sum_of_its_cells_matches():
    rng = np.random.default_rng(0)
    X, ratios = rng.normal(size=(7, 5, 4, 1, 2)) @ [1, 1j], np.linspace(0.3, 1.7, 7)
    bins = Bins(X, ratios, np.ones(7), np.zeros(7), 0.1, True, X, rng.uniform(1, 50, (7, 5)))
    points = ring(4, 0.2)
    model = WideModel(Problem(X[None, 0], geometry_of(points, None, size=(4, 1)).for_trials(1), 1), bins)
    theta = rng.uniform(-3, 3, 9)
    beams, weights = votes._beams(Cells(model), Wavefield.far(theta))
    waves = np.exp(2j * np.pi * ratios[:, None, None] * (points @ [np.sin(theta), np.cos(theta)]))
    matches = np.abs(X[..., 0].conj() @ waves) ** 2 / 4 / (np.abs(X) ** 2).sum(axis=2)
    assert beams == pytest.approx(np.einsum("ft,ftg->tg", weights, matches), rel=1e-4)


@pytest.mark.parametrize(("name", "truth"), [("one", [-90]), ("two", [-135, -90]), ("three", [-180, -135, -90])])
def test_measured_talkers_are_counted_and_found(shared, name, truth):
    folder = shared / "measured/talkers"
    found = analyse(folder / f"{name}.wav", sensors=folder / "sensors.csv", speed=343, band="300:3800")
    assert np.sort(found.theta_deg % 360 - 360) == pytest.approx(truth, abs=8)
