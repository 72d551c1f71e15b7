"""A simulated swarm from its takes to a later recording. benchmarks/test_calibration.py has the slower cases."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcdoa
from benchmarks.surveys import swarm

BEARINGS = [-170, -131, -72, 3, 37, 95, 151]


def small_swarm():
    return swarm(np.random.default_rng(0), K=4)


@cache
def swarm_takes():
    return small_swarm().takes(np.random.default_rng(1), BEARINGS)


@cache
def swarm_calibration():
    return small_swarm().calibrated(swarm_takes())


def centred(values):
    return values - values.mean(axis=0)


def test_a_swarm_finds_its_places_within_their_bars_and_predicts_its_takes():
    built, found = small_swarm(), swarm_calibration()
    errors = centred(found.places - (built.sensors + built.centres[:, None]).reshape(-1, 3))[:, :2]
    assert (np.abs(errors) < 4 * found.place_std[:, :2]).all() and found.place_std[:, :2].max() < 0.01
    assert found.clocks_held and found.joined.all() and found.level == "good" and found.delay_s is None
    before, left_out = np.median([take[3:5] for take in found.takes], axis=0)
    assert left_out < 0.005 < 0.02 < before
    wave = built.recorded(np.random.default_rng(0), 20, snr_db=60)[0].T.ravel()
    assert abs(np.vdot(found.steering(20), wave)) == pytest.approx(np.abs(wave).sum(), rel=0.01)


def test_it_then_gives_the_geometry_and_sharp_bearings():
    X = small_swarm().recorded(np.random.default_rng(2), [60, 61])
    found = pcdoa.analyse(X, calibration=swarm_calibration(), sources=2, elevation=False)
    assert found.theta_deg == pytest.approx([60, 61], abs=0.005) and found.verdict.level == "good"
    assert (np.abs(found.theta_deg - [60, 61]) < 4 * found.std_deg).all() and found.std_deg.max() < 0.003


def test_restarted_clocks_get_a_warning_and_the_answer_without_it():
    built = replace(small_swarm(), jump=True)
    X = built.recorded(np.random.default_rng(2), 60)
    found, without = built.found(X, 1, swarm_calibration()), built.found(X, 1)
    assert "stale_calibration" in found.flags and not any("gave the array" in note for note in found.notes)
    assert np.r_[found.theta_deg, found.std_deg] == pytest.approx(np.r_[without.theta_deg, without.std_deg])
