"""Narrow or wide: a sample rate must not spoil an answer, and delays must not make a pair."""

import numpy as np
import pytest

from benchmarks.wide import heard
from pcdoa import analyse

ETA = 0.48 * np.arange(5)
XI = np.array([0.0, 31.3, 74.9, 120.0])
SAMPLES = 600
CARRIER = 1e9


def received(theta_deg, smear, channels=None, placed=False, seed=0):
    """I and Q at 15 dB. The whole band changes the aperture by ``smear`` wavelengths, and each source has a channel."""
    rng = np.random.default_rng(seed)
    frequencies = np.fft.fftfreq(2 * SAMPLES)
    X = 0.125 * rng.normal(size=(SAMPLES, len(ETA), len(XI), 2)) @ [1, 1j]
    for theta, (low, high) in zip(theta_deg, channels or [(-0.5, 0.5)] * len(theta_deg), strict=True):
        spectrum = (rng.normal(size=(2 * SAMPLES, 2)) @ [1, 1j]) * (low <= frequencies) * (frequencies <= high)
        cycles = (1 + frequencies[:, None, None] * smear / XI[-1]) * (ETA[:, None] + XI) * np.sin(np.radians(theta))
        waves = np.fft.ifft(spectrum[:, None, None] * np.exp(2j * np.pi * cycles), axis=0)[:SAMPLES]
        X += waves / waves.std()
    return {"X": X, "axes": "TMK", "eta": ETA} | ({"xi": XI, "xi_std": 0.1} if placed else {})


def timed(variables, smear, **settings):
    """The answer with the sample rate at which the band is that wide."""
    return analyse(
        variables | {"center_freq": CARRIER, "sample_rate": CARRIER * smear / XI[-1]}, align=False, **settings
    )


@pytest.mark.parametrize("channels", [None, [(-0.3, -0.2), (0.1, 0.2)], [(-0.2, -0.195), (0.1, 0.105)]])
def test_a_close_pair_keeps_its_answer_with_the_sample_rate(channels):
    variables = received([20, 21.2], 0, channels)
    plain, found = analyse(variables, align=False), timed(variables, 0.01)
    assert plain.theta_deg == pytest.approx([20, 21.2], abs=0.15)
    assert found.theta_deg == pytest.approx(plain.theta_deg, abs=1e-6)


def test_a_count_that_is_too_low_does_not_make_a_pair_wide():
    variables = received([20, 21.2], 0, [(-0.2, -0.195), (0.1, 0.105)])
    plain = analyse(variables, align=False, sources=1)
    assert timed(variables, 0.01, sources=1).theta_deg == pytest.approx(plain.theta_deg, abs=1e-6)


@pytest.mark.parametrize(("smear", "splits"), [(0.4, False), (4, True)])
def test_one_source_that_delays_smear_is_one(smear, splits):
    """Slight delays are focused even without a sample rate."""
    variables = received([35], smear)
    assert (len(analyse(variables, align=False).theta_deg) > 1) == splits
    found = timed(variables, smear)
    assert found.theta_deg == pytest.approx([35], abs=0.1) and found.verdict.level == "good"
    assert sorted(timed(variables, smear, sources=2).grade) == ["bad", "fair"]


def test_a_close_pair_with_delays_is_a_pair():
    assert timed(received([30, 31.2], 0.4), 0.4).theta_deg == pytest.approx([30, 31.2], abs=0.15)


@pytest.mark.parametrize("true_smear", [0, 2])
def test_placed_subarrays_are_fitted_as_the_samples_have_it(true_smear):
    found = timed(received([30, 31.2], true_smear, placed=True), 2)
    assert found.theta_deg == pytest.approx([30, 31.2], abs=0.1)
    assert not {"positions_contradicted", "clock_contradicted"} & set(found.flags)


@pytest.mark.parametrize("theta_deg", [[-10, 10], [-10, 32]])
def test_two_sounds_about_a_beam_apart_stay_wide(theta_deg):
    line = np.c_[0.04 * np.arange(4), np.zeros(4)]
    X, settings = heard(np.random.default_rng(1), (line, 1, None), theta_deg, snr_db=25, seconds=0.5)
    assert analyse(X, **settings).theta_deg == pytest.approx(theta_deg, abs=0.4)


def test_a_pair_that_ignores_its_stated_width_is_taken_as_narrow():
    rng = np.random.default_rng(4)
    signals, noise = (rng.normal(size=(2000, n, 2)) @ [1, 1j] for n in (2, 8))
    X = signals @ np.exp(1j * np.pi * np.outer(np.sin(np.radians([-35, 40])), np.arange(8))) + 0.1 * noise
    found = analyse({"X": X, "axes": "TM", "d": 0.5, "center_freq": 1e9, "sample_rate": 3e8})
    assert found.theta_deg == pytest.approx([-35, 40], abs=0.1)
