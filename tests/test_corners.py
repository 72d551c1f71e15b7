"""Features together where they have the least room. ``benchmarks.corners`` tries thousands more."""

import numpy as np
import pytest

import pcdoa
from benchmarks import corners, mixtures
from benchmarks.surveys import BAND, RATE, SPEED, sound

ROOM = {"speed": SPEED, "sample_rate": RATE, "band": BAND}


@pytest.mark.parametrize("seed", [*range(20), 63, 86, 521, 1423])
def test_a_corner_gets_an_answer_or_a_message(seed, tmp_path):
    assert corners.outcome(seed, tmp_path) in ("answer", "message")


def test_a_stereo_pair_gives_a_bearing_over_a_wide_band():
    pair = np.outer([0, 0.04], [1, 0, 0])
    found = pcdoa.analyse(sound(np.random.default_rng(0), pair, 30, 0)[0], spacing=0.04, **ROOM)
    assert found.theta_deg == pytest.approx([30], abs=0.5)


def test_parallel_bars_that_stand_in_no_one_line_give_a_bearing_over_a_wide_band():
    centres = np.array([[0, 0, 0], [1.1, 0.5, 0], [0.4, -0.9, 0]])
    points = (centres[:, None] + np.outer(np.arange(4), [0.04, 0, 0])).reshape(-1, 3)
    samples = sound(np.random.default_rng(0), points, 30, 0)[0]
    found = pcdoa.analyse(samples, sensors=np.c_[points, np.arange(12) // 4], **ROOM)
    assert found.theta_deg == pytest.approx([30], abs=0.5)


def test_a_window_that_cannot_part_two_sources_gives_each_a_speed_and_a_signal(tmp_path):
    case = mixtures.with_places_or_speeds(299)
    found = pcdoa.analyse(case.variables, signals=tmp_path / "heard.npy", **case.settings)
    assert "unresolved" in found.flags
    assert (np.isfinite(found.track["apparent_speed"]) == np.isfinite(found.track["theta_deg"])).all()
    heard = np.load(tmp_path / "heard.npy")
    assert heard.shape[1] == len(found.theta_deg) and np.abs(heard).max() < 3 * np.abs(case.variables["X"]).max()
