"""Receivers out of step, faulty and healthy, and sources that move. ``benchmarks.receivers`` has the long runs."""

import csv
import json

import numpy as np
import pytest

from benchmarks import receivers
from benchmarks.jobs import commanded
from benchmarks.receivers import FAULTS, SCENE, moving, noise, out_of_step
from benchmarks.speech import RATE
from benchmarks.wide import RING, heard
from pcdoa import InputError, Scene, analyse, estimate, estimate_many, simulate, simulate_many
from pcdoa.conditioning import alignment, following
from pcdoa.conditioning.delaying import shifted
from pcdoa.model.findings import RECEIVERS

ETA = np.arange(6) / 2


def wave(theta_deg, M=6):
    return np.exp(1j * np.pi * np.arange(M) * np.sin(np.radians(theta_deg)))


@pytest.mark.parametrize("kind", ["unequal", "equal", "tones", "delays"])
def test_alignment_gives_back_the_answer_in_step(kind):
    steady, drifting, _ = out_of_step(1, 10, kind)
    before, after = estimate(steady, ETA, 2), estimate(drifting, ETA, None)
    assert after.theta_deg == pytest.approx(before.theta_deg, abs=2 * before.std_deg.max())
    assert list(after.flags) == ["aligned"] and before.clocks is None


@pytest.mark.parametrize(("kind", "snr_db"), [("unequal", 0), ("equal", 20), ("unequal", 30)])
def test_the_errors_of_followed_phases_are_not_counted_as_sources(kind, snr_db):
    found = estimate(out_of_step(5, snr_db, kind)[1], ETA, None)
    assert len(found.theta_deg) == 2 and (np.abs(found.theta_deg - [20, 20.3]) < 3 * found.std_deg).all()


def test_delays_and_offsets_are_reported_in_seconds_and_hertz():
    rng, delays, hertz = np.random.default_rng(0), np.array([0, 12.5, -40, 7]), np.array([0, 31.0, -5, 80])
    signal = np.convolve(noise(rng, 3000), np.hanning(7), "same")
    heard = np.stack([shifted(signal, -delay) for delay in delays], axis=1)
    X = (heard * np.exp(2j * np.pi * hertz * np.arange(3000)[:, None] / 1e4))[:, None] * wave(20)[:, None]
    file = {"X": X + 0.1 * noise(rng, *X.shape), "d": 0.5, "sample_rate": 1e4}
    found = analyse(file)
    assert found.clocks["delay_s"] == pytest.approx(delays / 1e4, abs=5e-6)
    assert found.clocks["offset_hz"] == pytest.approx(hertz, abs=0.05)
    assert found.theta_deg == pytest.approx([20], abs=0.05) and found.verdict.level == "good"
    assert analyse(file, align=False, sources=1, method="music").clocks is None


def test_a_long_series_is_followed_stretch_by_stretch(monkeypatch):
    monkeypatch.setattr(alignment, "STRETCH", 256)
    monkeypatch.setattr(following, "STRETCH", 256)
    X = simulate(Scene(**SCENE | {"snapshots": 1000}, snr_db=10, drift=0.01)).X
    found = estimate(X, ETA, None)
    assert found.theta_deg == pytest.approx([20, 20.3], abs=0.06) and list(found.flags) == ["aligned"]


def test_recorders_that_start_late_and_run_fast():
    X, settings = heard(np.random.default_rng(0), (RING, 3, None), [60], seconds=1.5)
    spectra = np.fft.rfft(X[:, 2], axis=0)
    X[:, 1], X[:, 2] = np.roll(X[:, 1], 800, axis=0), np.fft.irfft(spectra, len(X) + 2, axis=0)[: len(X)]
    found = analyse(X, **settings)
    assert found.theta_deg == pytest.approx([60], abs=0.2) and list(found.flags) == ["aligned"]
    assert found.clocks["delay_s"][1] == pytest.approx(800 / RATE, abs=0.012) and found.clocks["offset_hz"][2] < -0.05


def test_scale_order_and_conjugation_of_drifting_data():
    X = out_of_step(2, 10, "delays")[1]
    found = estimate(X, ETA, 2).theta_deg
    assert estimate(1e-9 * X, ETA, 2).theta_deg == pytest.approx(found, abs=1e-3)
    assert estimate(X[..., ::-1], ETA, 2).theta_deg == pytest.approx(found, abs=0.02)
    assert estimate(X.conj(), ETA, 2).theta_deg == pytest.approx(-found[::-1], abs=1e-3)


def test_a_batch_mends_each_trial_as_it_would_alone():
    X = simulate_many(Scene(**SCENE, snr_db=10), 3).X
    X[1] = out_of_step(0, 10, "equal")[1]
    X[2, ..., 4] += 30 * noise(np.random.default_rng(0), 200, 6)
    found = estimate_many(X, ETA, 2)
    assert found.theta_deg == pytest.approx(np.array([estimate(one, ETA, 2).theta_deg for one in X]), abs=1e-6)
    assert found.flags["aligned"].tolist() == [False, True, False] and not found.clocks["offset_cycles"][0].any()


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_costs_no_more_than_its_subarray(name):
    found, seven, named, _ = receivers.fault_trial(5, name)
    assert named and found < max(2 * seven, 0.05)


@pytest.mark.parametrize("fault", ["silent subarray", "subarray 26 dB noisier", "reversed subarray"])
def test_faults_in_one_snapshot(fault):
    X = simulate(Scene(first_deg=20, snr_db=25)).X
    X[:, 3] = FAULTS[fault](np.random.default_rng(0), X[None, :, 3], 0.3 if "noisier" in fault else 0.056)
    found = estimate(X, np.arange(10) / 2, 2)
    assert found.theta_deg == pytest.approx([20, 20.2], abs=0.1) and "subarray 4" in found.warnings[0]


def test_a_subarray_with_more_gain_is_not_taken_for_a_noisy_one():
    X = simulate(Scene(**SCENE, snr_db=10)).X * np.r_[10, np.ones(7)]
    found = estimate(X, ETA, None)
    assert list(found.flags) == ["weighed"] and found.theta_deg == pytest.approx([20, 20.3], abs=0.1)


@pytest.mark.parametrize(("M", "K", "L"), [(6, 8, 2), (8, 1, 1), (8, 1, 0)])
def test_shared_noise_is_no_source(M, K, L):
    assert receivers.shared_trial(1, M, K, L)


def test_what_only_resembles_a_fault_is_left_alone():
    rng, T = np.random.default_rng(0), 2000
    clap = noise(rng, T) * np.exp(-(np.arange(T) - 700.0).clip(0) / 6) * (np.arange(T) >= 700)
    signals = {
        "burst": noise(rng, T) * (abs(np.arange(T) - 900) < 10),
        "clap": 5 * clap,
        "click": 9.0 * (np.arange(T) == 5),
    }
    for name, signal in (signals | {"steady": noise(rng, T)}).items():
        for K in (1, 4):
            found = estimate((signal[:, None] * wave(0))[..., None] + 0.1 * noise(rng, T, 6, K), ETA, None)
            assert found.theta_deg == pytest.approx([0], abs=0.5) and not set(found.flags) & set(RECEIVERS), name


def test_echoes_are_called_so_and_many_samples_are_not_too_few():
    rng = np.random.default_rng(0)
    X = noise(rng, 500, 1) * (wave(-30, 8) + 0.6j * wave(25, 8)) + 0.1 * noise(rng, 500, 8)
    assert list(estimate(X[..., None], np.arange(8) / 2, None).flags) == ["one_emitter"]
    assert list(estimate(noise(rng, 3000, 8, 1), np.arange(8) / 2, None).flags) == ["no_source"]


@pytest.mark.parametrize(("starts", "speeds"), [([160], [30]), ([-20, 40], [30, -25])])
@pytest.mark.long
def test_a_track_keeps_its_source(starts, speeds):
    within, as_many = receivers.track_trial(1, starts, speeds)
    assert as_many and within.min() >= 0.9


def test_silence_is_left_empty_in_json_and_csv(tmp_path):
    file, _ = moving(0, [40], [5], seconds=0.6)
    file["X"][1000:2000] = 0.18 * noise(np.random.default_rng(0), 1000, 6)
    np.savez(tmp_path / "a.npz", **file)
    track = commanded(tmp_path / "a.npz", "--window", 0.2, "-o", tmp_path / "a.csv")["track"]
    assert track["time_s"] == pytest.approx([0.1, 0.3, 0.5]) and json.dumps(track["theta_deg"][1]) == "[null]"
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["time_s"][:3], row["theta_deg"][:2]) for row in rows] == [("0.1", "40"), ("0.3", ""), ("0.5", "42")]
    with pytest.raises(InputError, match="can last from"):
        analyse(file, window=5)


def test_picked_channels_keep_their_places_and_calibration():
    rng, errors = np.random.default_rng(0), np.exp(1j * np.arange(6.0) ** 2)
    X = (noise(rng, 100, 1) * wave(20) + 0.05 * noise(rng, 100, 6)) / errors
    found = analyse({"X": X, "eta": ETA, "cal": errors, "axes": "TM"}, pick="5,0,1,3", calibration="cal")
    assert found.theta_deg == pytest.approx([20], abs=0.2)
    with pytest.raises(InputError, match="from 0 to 5"):
        analyse({"X": X, "axes": "TM"}, pick="0,6")
