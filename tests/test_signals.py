"""Each source's own signal, against what was sent."""

import io
import json
import os
import resource
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from scipy import fft
from scipy.io import wavfile

import pcdoa
from benchmarks import signals as bench
from benchmarks.signals import noise, separated, sinr_db
from pcdoa import InputError, Scene, pipeline, simulate, simulate_many
from pcdoa.cli import main
from pcdoa.estimators.requests import Request, fitted
from pcdoa.io import Choices, is_simulated
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import open_paths, open_variables
from pcdoa.model.measurement import Stated, measure
from pcdoa.model.numbering import Numbering
from pcdoa.signals import aiming, blocks
from pcdoa.signals.filters import Solver, Waves
from pcdoa.signals.spool import Spool

XI = np.array([0, 31.3, 77.9, 120.4])


def fleet(theta=(-20, 15), T=600, share=1.0, level=0.05, seed=0):
    """Samples (T, 4 subarrays, 5 sensors) of signals (T, L) that fill a ``share`` of the spectrum, and those."""
    rng = np.random.default_rng(seed)
    sent = fft.ifft(noise(rng, T, len(theta)) * (np.abs(fft.fftfreq(T)) <= share / 2)[:, None], axis=0)
    sent /= sent.std(axis=0)
    waves = np.exp(2j * np.pi * (XI[:, None] + np.arange(5) / 2)[..., None] * np.sin(np.radians(theta)))
    return np.einsum("kml,tl->tkm", waves, sent) + level * noise(rng, T, 4, 5), sent


def heard(X, **settings):
    return separated({"X": X, "d": 0.5}, **{"axes": "TKM"} | settings)


def error_db(found, sent):
    """With no factor forgiven."""
    return 10 * np.log10((np.abs(sent) ** 2).sum(axis=0) / (np.abs(found - sent) ** 2).sum(axis=0))


@pytest.fixture
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, sent = fleet()
    np.savez("fleet.npz", X=X.mT, d=0.5)
    return sent


def test_the_sample_case(shared, tmp_path, capsys):
    folder = shared / "cases/places"
    case = json.loads((folder / "expected.json").read_text("utf-8"))["signals"]
    assert main(["estimate", str(folder / case["files"][0]), "--signals", str(tmp_path / "heard.npy"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["theta_deg"] == pytest.approx(case["theta_deg"], abs=case["within"])
    assert sinr_db(np.load(tmp_path / "heard.npy"), np.load(folder / case["sent"])).min() > case["sinr_db"]


def test_the_filter_is_capons_for_the_models_covariance():
    rng = np.random.default_rng(0)
    A, snr = noise(rng, 2, 3, 4, 2), rng.uniform(0.1, 10, (2, 2))
    whitener = rng.normal(size=(2, 3, 4, 4)) + 3 * np.eye(4)
    weights = Solver(Waves(A, whitener)).weights(snr)
    for f in range(2):
        a = A[f].reshape(12, 2)
        R = a * snr[f] @ a.conj().T
        for k in range(3):
            R[4 * k : 4 * k + 4, 4 * k : 4 * k + 4] += np.linalg.inv(whitener[f, k].T @ whitener[f, k])
        best = np.linalg.solve(R, a)
        assert weights[f] == pytest.approx((best / np.vecdot(a, best, axis=0)).conj().T, abs=1e-7)


@pytest.mark.parametrize("method", ["ml", "aided"])
def test_a_narrow_fits_responses_span_the_data_in_the_order_of_its_sources(method):
    scene = Scene(K=4, M=5, D=60, first_deg=-30, sep_deg=25, snapshots=20, snr_db=40, xi_std=0.01, gain_std_db=1)
    pair, single = simulate_many(scene, 2), simulate(replace(scene, n_sources=1))
    X = np.stack([pair.X[0], single.X, pair.X[1]])
    stated = Stated.checked((5, 4), single.eta, xi=scene.offsets, xi_std=0.01)
    fit = fitted(measure(X, stated, Numbering.plain(5, 4)), Request(None, method))
    responses = fit.responses(np.array([1.0, 1.01]))
    assert np.isfinite(responses).all(axis=(1, 2, 3)).tolist() == np.isfinite(fit.u).tolist()
    for trial, count in enumerate((2, 1, 2)):
        A, columns = responses[trial, 0, ..., :count].reshape(20, count), X[trial].mT.reshape(20, 20).T
        assert np.linalg.lstsq(A, columns)[1].sum() < 1e-3 * (np.abs(columns) ** 2).sum()
        steps = np.angle(responses[trial, :, 0, 1, :count] / responses[trial, :, 0, 0, :count])
        assert steps == pytest.approx(np.pi * np.outer([1, 1.01], fit.u[trial, :count]), abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "8 × 6, blind, 100 snapshots",
        "8 × 6, blind, sensors off by 3°",
        "8 × 6, blind, 0.3° apart, correlated",
        "A line of 8, band of 4%",
        "A ring, two talkers 60° apart",
    ],
)
def test_free_space_is_within_a_decibel_of_an_informed_filter(name):
    ours, informed = bench.free_trial(bench.FREE[name], 20, seed=0)
    assert (informed - ours).max() < 1


def test_a_bearing_that_is_a_little_off_does_not_fill_in_a_null():
    rng = np.random.default_rng(0)
    scene = bench.sound(rng, bench.far(-20, 70), speech=False, seconds=0.5)
    samples = fft.irfft((scene.A @ scene.sent[..., None])[..., 0], axis=0) + 0.03 * rng.normal(size=(8000, 6))
    conditioned = interpret(open_variables({"X": samples}), Choices.parse(scene.settings)).conditioned
    answer = pipeline.answer_whole(conditioned, Request(2))
    offsets, turns = answer.measurement.geometry.offsets, np.array([[0.05, 0, 0], [0, -0.04, 0]])
    off = replace(answer.fit, responses=lambda r: aiming.turned(answer.fit.responses(r)[0], offsets, r, turns)[None])
    ((_, found),) = pipeline.separate(conditioned, replace(answer, fit=off)).pieces
    _, best = bench.informed(scene, fft.rfft(samples, axis=0), 0.03**2 * len(samples))
    sent = fft.irfft(scene.sent, axis=0)
    assert sinr_db(found[:, 0], sent) == pytest.approx(sinr_db(fft.irfft(best, axis=0), sent), abs=1)


def test_spikes_are_silenced_and_the_peaks_of_signals_that_cancel_are_not():
    X, sent = fleet()
    X[100::150, 2] += 100
    found = heard(X, sources=2)
    assert np.abs(found[100::150]).max() < 0.1 and error_db(found[:100], sent[:100]).min() > 30
    ours, informed = bench.free_trial(bench.FREE["8 × 6, blind, gains off by 1 dB, BPSK"], 15, seed=0)
    assert (informed - ours).max() < 1


def test_the_sensors_own_gains_are_learned():
    ours, informed = bench.free_trial(lambda rng: bench.radio(rng, [10, 40], K=1, M=8, T=1000, errors_deg=3), 30, 0)
    assert (informed - ours).max() < 1


def delayed(X, samples):
    return fft.ifft(fft.fft(X, axis=0) * np.exp(-2j * np.pi * fft.fftfreq(len(X))[:, None] * samples), axis=0)


def _inverted(X):
    X[:, 1, 2] *= -1


def _dead(X):
    X[:, 2, 1] = np.nan


def _noisy(X):
    X[:, 0] += 0.12 * noise(np.random.default_rng(1), len(X), 5)


def _late(X):
    X[:, 2] = delayed(X[:, 2], 7.3) * np.exp(2j * np.pi * 0.01 * np.arange(len(X)))[:, None]


def _all_late_but_the_first(X):
    for k in (1, 2, 3):
        X[:, k] = delayed(X[:, k], 5.3 + k / 7) * np.exp(2j * np.pi * (0.03 + k / 500) * np.arange(len(X)))[:, None]


def _wandering(X):
    X[:, 1:] *= np.exp(1j * np.random.default_rng(1).normal(0, 0.03, (len(X), 3, 1)).cumsum(axis=0))


@pytest.mark.parametrize("fault", [_inverted, _dead, _noisy, _late, _all_late_but_the_first, _wandering])
def test_a_signal_is_its_source_at_the_first_sensor_whatever_the_receivers_did(fault):
    X, sent = fleet(T=2500, share=0.7)
    fault(X)
    found = heard(X, sources=2)
    assert found.shape == sent.shape and error_db(found[20:-20], sent[20:-20]).min() > 30


@pytest.mark.parametrize("settings", [{}, {"window": 0.5}])
@pytest.mark.parametrize("starts", [(0, 300, 300, 150), (300, 0, 0, 150)])
def test_where_late_receivers_have_no_samples_the_others_serve(starts, settings):
    X, sent = fleet(T=2300, share=0.7)
    X = np.stack([X[start : start + 2000, k] for k, start in enumerate(starts)], axis=1)
    found = heard(X, sample_rate=1000, sources=2, **settings)
    for part in np.split(np.arange(2000), 10):
        assert error_db(found[part], sent[starts[0] + part]).min() > 25


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_sign_the_picked_channels_a_calibration_and_any_scale(scale):
    X, sent = fleet()
    errors = np.exp(0.4 * noise(np.random.default_rng(2), 20))
    source = {"X": scale * (X.reshape(-1, 20) * errors).conj(), "d": 0.5, "factors": 1 / errors.conj()}
    found = separated(source, axes="TM", pick=range(5), sign="minus", calibration="factors")
    assert error_db(found / scale, sent.conj()).min() > 30


def test_only_the_band_is_kept():
    X, sent = fleet(T=2000, share=0.2)
    stranger = fleet([50], T=2000, share=0.2, level=0, seed=1)[0] * np.exp(2j * np.arange(2000))[:, None, None]
    found = heard(X + 5 * stranger, sample_rate=1000, band=(-110, 110))
    assert error_db(found[50:-50], sent[50:-50]).min() > 35


def test_blocks_leave_no_seams(monkeypatch):
    scene = bench.sound(np.random.default_rng(0), bench.far(-20, 70), speech=False, seconds=0.6)
    samples = fft.irfft((scene.A @ scene.sent[..., None])[..., 0], axis=0)
    samples += 0.1 * np.random.default_rng(1).normal(size=samples.shape)
    sent = fft.irfft(scene.sent * scene.inside[:, None], axis=0)
    whole = separated(samples, sources=2, **scene.settings)
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 2**10)
    cut = separated(samples, sources=2, **scene.settings)
    assert sinr_db(cut, sent) == pytest.approx(sinr_db(whole, sent), abs=0.5) and sinr_db(cut, sent).min() > 15


def test_memory_does_not_grow_with_the_length(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 2**13)
    conditioned = interpret(open_variables({"X": fleet()[0], "d": 0.5}), Choices(axes="TKM")).conditioned
    answer = pipeline.answer_whole(conditioned, Request(2))
    short = conditioned.capture.series
    samples = short.read(0, short.length)

    def peak(length):
        series = replace(short, length=length, read=lambda start, stop: samples[np.arange(start, stop) % len(samples)])
        longer = replace(conditioned, capture=replace(conditioned.capture, series=series))
        tracemalloc.start()
        with Spool(series, in_memory=1) as spool:
            for start, piece in pipeline.separate(longer, answer).pieces:
                spool.add(start, piece, [0, 1])
            assert sum(map(len, spool.blocks())) == length
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40_000) < 1.3 * peak(4000)


def test_subarrays_that_the_fit_did_not_join_are_linked_across_20_ms():
    rng = np.random.default_rng(0)
    scene = bench.sound(rng, bench.far(-80, 60), bench.CORNERS[[0, 2]], speech=False, placed=False, seconds=0.5)
    samples = fft.irfft((scene.A @ scene.sent[..., None])[..., 0], axis=0).reshape(-1, 2, 6)
    samples += 0.3 * rng.normal(size=samples.shape)
    conditioned = interpret(open_variables({"X": samples}), Choices.parse(scene.settings | {"align": "no"})).conditioned
    answer = pipeline.answer_whole(conditioned, Request(2))
    factors = noise(rng, 2, 1, 2)

    def apart(ratios):
        waves = answer.fit.responses(ratios)
        return waves / waves[..., :1, :] * factors / np.abs(factors)

    sent = fft.irfft(scene.sent * scene.inside[:, None], axis=0)
    unjoined = replace(answer, fit=replace(answer.fit, phases=None, responses=apart))
    ((_, found),) = pipeline.separate(conditioned, unjoined).pieces
    _, best = bench.informed(scene, fft.rfft(samples.reshape(-1, 12), axis=0), 0.3**2 * len(samples))
    informed_db = sinr_db(fft.irfft(best, axis=0)[400:-400], sent[400:-400])
    assert sinr_db(found[400:-400, 0], sent[400:-400]) == pytest.approx(informed_db, abs=0.5)


def test_subarrays_with_nothing_in_common_leave_it_to_one(tmp_path):
    parts = [fleet(level=0.05 + 0.05 * (k != 2), seed=k) for k in range(4)]
    X = np.stack([X[:, k] for k, (X, _) in enumerate(parts)], axis=1)
    found = pcdoa.analyse({"X": X, "d": 0.5}, axes="TKM", signals=tmp_path / "s.npy")
    assert "from subarray 3," in found.notes[-1] and sinr_db(np.load(tmp_path / "s.npy"), parts[2][1]).min() > 30


def test_a_hopping_carrier():
    rng = np.random.default_rng(0)
    ratios = rng.choice(np.linspace(0.8, 1.2, 9), 400)
    sent = noise(rng, 400, 2)
    waves = np.exp(2j * np.pi * ratios[:, None, None] * np.outer(np.arange(8) * 0.4, np.sin(np.radians([-30, 20]))))
    X = (waves @ sent[..., None])[..., 0] + 0.05 * noise(rng, 400, 8)
    found = separated({"X": X, "frequency": ratios * 1e9}, axes="TM", spacing="0.1199 m")
    assert error_db(found, sent).min() > 30


def test_another_method_borrows_the_models_responses(tmp_path):
    X, sent = fleet()
    found = pcdoa.analyse({"X": X, "d": 0.5}, axes="TKM", method="music", signals=tmp_path / "s.npy")
    assert found.method == "music" and "fits no responses" in found.notes[-1]
    assert error_db(np.load(tmp_path / "s.npy"), sent).min() > 35


def test_windows_follow_their_tracks_in_the_order_of_the_bearings():
    first, late = fleet([30], T=650), fleet([-10], T=650, level=0, seed=1)
    started = (np.arange(650) >= 200)[:, None]
    found = heard(first[0] + late[0] * started[..., None], sample_rate=1000, window=0.1)
    assert not found[:200, 0].any() and error_db(found, np.c_[late[1] * started, first[1]]).min() > 30


def test_runs_stay_apart():
    X, sent = fleet()
    found = heard(X.reshape(20, 30, 4, 5), axes="TTKM")
    assert (
        found.ndim == 3 and error_db(np.sort(abs(found.reshape(-1, 2)), axis=0), np.sort(abs(sent), axis=0)).min() > 35
    )


@pytest.mark.parametrize("name", ["heard.sigmf", "heard.sigmf-meta"])
def test_sigmf_opens_in_its_own_library(recording, name):
    assert (
        main(
            [
                "estimate",
                "fleet.npz",
                "--signals",
                name,
                "--sample-rate",
                "1e3",
                "--frequency",
                "1e9",
                "--spacing",
                "0.5 λ",
            ]
        )
        == 0
    )
    file = sigmf.fromfile(name)
    file.validate()
    assert error_db(file.read_samples(), recording).min() > 35
    assert file.get_global_field("pcdoa:format_version") == 1 and file.get_captures()[0]["core:frequency"] == 1e9


def test_a_wav_has_i_and_q_within_full_scale_and_says_that_it_is_simulated(tmp_path):
    data = simulate(Scene(K=3, M=4, D=20, first_deg=-20, sep_deg=40, snapshots=50))
    source = tmp_path / "scene.npz"
    source.write_bytes(pcdoa.io.scene_example(data.scene).make())
    for name in ("s.wav", "s.npy"):
        pcdoa.analyse(source, sample_rate=8000, signals=tmp_path / name)
    rate, samples = wavfile.read(tmp_path / "s.wav")
    assert rate == 8000 and np.abs(samples).max() == pytest.approx(0.9)
    assert sinr_db(samples.astype(float).view(complex), np.load(tmp_path / "s.npy")).min() > 100
    assert is_simulated(open_paths([tmp_path / "s.wav"], Choices()))
    assert b'"format_version": 1' in (tmp_path / "s.wav").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("fleet.npz --signals s.mp3", "must end in"),
        ("fleet.npz --signals s.wav", "--sample-rate"),
        ("fleet.npz --signals nowhere/s.npy", "Cannot write"),
        ("noise.npy --signals link.npy", "overwrite"),
        ("fleet.npz --calibration noise.npy --signals noise.npy", "overwrite"),
        ("noise.npy --axes TM --signals s.npy", "No source"),
        ("covariance.npz --signals s.npy", "covariance"),
        ("- --window 1 --signals s.npy", "pipe"),
    ],
)
def test_what_cannot_work_gets_one_message_and_costs_no_file(recording, arguments, said, capsys, monkeypatch):
    np.save("noise.npy", noise(np.random.default_rng(0), 200, 6))
    os.symlink("noise.npy", "link.npy")
    rows = fleet()[0][:, 0]
    np.savez("covariance.npz", covariance=rows.T @ rows.conj(), snapshots=600, d=0.5)
    np.save("s.npy", [1, 2])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO()))
    before = {name: os.stat(name).st_mtime_ns for name in os.listdir()}
    assert main(["estimate", *arguments.split()]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert said in message and before == {name: os.stat(name).st_mtime_ns for name in os.listdir()}


@pytest.mark.parametrize("limit", [500, 19_250])  # for the spool, and for the file with its header
def test_a_full_disk_keeps_the_earlier_signals(recording, limit):
    np.save("s.npy", [1, 2])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(InputError, match="Cannot write"):
            pcdoa.analyse("fleet.npz", signals="s.npy")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert np.load("s.npy").tolist() == [1, 2] and sorted(os.listdir()) == ["fleet.npz", "s.npy"]


def test_it_is_no_setting_that_a_file_or_an_address_could_carry(recording):
    assert main(["estimate", "fleet.npz", "--signals", "s.npy", "-o", "saved.npz"]) == 0
    os.remove("s.npy")
    assert main(["estimate", "saved.npz"]) == 0 and not os.path.exists("s.npy")
    with pytest.raises(InputError):
        Choices.parse({"signals": "s.npy"})
    with pytest.raises(InputError, match="overwrite"):
        np.save("X.npy", fleet()[0])
        pcdoa.analyse("X.npy", signals="X.npy")
