"""The bands that the data page offers."""

import numpy as np
import pytest

from benchmarks.receivers import noise
from pcdoa.conditioning.spectrum import channel_levels, separate_signals, spectrum_of
from pcdoa.model.series import Series

RATE = 1000
FREQUENCIES = np.fft.fftfreq(2**15, 1 / RATE)


def signals_in(gains, added=0):
    """Of two channels of noise with these ``gains`` over frequency."""
    samples = np.fft.ifft(noise(np.random.default_rng(0), len(gains), 2) * gains[:, None], axis=0, norm="ortho")
    return separate_signals(spectrum_of(Series.of((samples + added)[..., None]), RATE, None))


def test_signals_over_a_floor_are_found_and_an_offset_is_not():
    gains = (1 + 5 * (np.abs(FREQUENCIES + 200) < 30)) * np.where(np.abs(FREQUENCIES) > 420, 0.05, 1)
    tone = np.exp(2j * np.pi * 0.1 * np.arange(len(gains)))[:, None]
    assert np.ravel(signals_in(gains, tone + 3)) == pytest.approx([-230, -170, 100, 100], abs=4)


def test_noise_and_a_sloping_spectrum_with_humps_have_none():
    assert signals_in(np.ones(len(FREQUENCIES))) == []
    assert signals_in((1.5 + np.cos(FREQUENCIES / 10)) * 10 ** (-np.abs(FREQUENCIES) / 300)) == []


def test_a_channel_with_only_an_offset_is_silent():
    samples = noise(np.random.default_rng(0), 4000, 3) * [1, 0.1, 0] + [0, 0, 0.5]
    levels = channel_levels(Series.of(samples[..., None]))
    assert levels[:2] == pytest.approx([0, -20], abs=0.5) and levels[2] < -100
