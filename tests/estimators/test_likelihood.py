"""What ``ml`` and ``aided`` do and say. Their Monte Carlo studies are in benchmarks/test_accuracy.py."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import measured
from benchmarks.trials import DRONES, NO_ERRORS, Trials
from pcdoa import Scene, estimate, estimate_many, simulate, simulate_many
from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.jacobian import Linearised


def test_the_learned_spreads_strengths_and_ranges_are_the_true_ones():
    scene = Scene(sep_deg=2, snapshots=20, gain_std_db=1.5, heading_std_deg=0.4, sensor_std_deg=2, range=[9e3, np.inf])
    found = Trials(replace(scene, xi_std=0.1), "aided", 15).found
    for name in ("gain_std_db", "heading_std_deg", "sensor_std_deg"):
        assert name in found.learned and np.median(found.errors[name]) == pytest.approx(getattr(scene, name), rel=0.25)
    assert "xi_std" not in found.learned and (found.errors["xi_std"] == 0.1).all()
    assert found.power_db == pytest.approx(np.tile([-9.54, 0], (15, 1)), abs=0.3)
    assert np.isinf(found.range[:, 1]).all() and (abs(found.range[:, 0] - 9e3) < 4 * found.range_std[:, 0]).all()
    assert found.range_std[:, 0].max() < 90


def test_positions_across_the_axis_are_used():
    data = simulate(Scene(across_std=2, xi_std=0.05, first_deg=20))
    known = {"xi": data.xi, "xi_std": 0.05, "across": data.errors["across_std"]}
    found = estimate(data.X, data.eta, 2, **known)
    assert not found.warnings and found.theta_deg == pytest.approx(data.theta_deg, abs=0.005)
    assert estimate(data.X, data.eta, 2, "beamforming", **known).theta_deg == pytest.approx(data.theta_deg, abs=0.01)


def test_aided_resolves_three_sources_that_no_blind_method_can():
    assert Trials(Scene(n_sources=3), "aided", 6, **NO_ERRORS).rmse < 0.01


def test_aided_frees_the_phases_when_the_clock_is_not_shared():
    trials = Trials(Scene(snr_db=20, phase_std_deg=90), "aided", 20, phase_std_deg=0, **NO_ERRORS)
    assert trials.share("clock_contradicted") == 1 and trials.resolved == 1


@pytest.mark.parametrize("method", ["auto", "music"])
def test_trials_with_different_counts_share_a_batch(method):
    X = np.stack([simulate(Scene(n_sources=count, sep_deg=20)).X for count in (2, 0, 1)])
    found = estimate_many(X, np.arange(10) / 2, None, method, spectrum=True)
    assert np.isfinite(found.theta_deg).sum(axis=1).tolist() == [2, 0, 1]
    assert np.nanargmax(found.count_evidence, axis=1).tolist() == [2, 0, 1]
    assert found.flags["no_source"].tolist() == [False, True, False] and "missing" not in found.flags


def test_steps_of_phase_are_found_in_a_batch_as_they_are_alone():
    rng, n, steps = np.random.default_rng(3), np.arange(20).reshape(4, 5).T, np.radians([40, 0, -35, 0, 45, 30])
    X = np.exp(1j * (np.pi * n * np.sin(np.radians(12)) + steps[:, None, None] * np.arange(4)))
    X[-2:] += np.exp(1j * (np.pi * n * np.sin(np.radians(-40)) + steps[-2:, None, None] * np.arange(4)))
    X += 0.02 * rng.normal(size=(*X.shape, 2)) @ [1, 1j]
    array = {"eta": np.arange(5) / 2, "n_sources": None, "xi": 2.5 * np.arange(4), "xi_std": 0}
    found = estimate_many(X, **array, spectrum=True)
    assert found.flags["phase_step"][[0, 2]].all() and not found.flags["phase_step"][[1, 3]].any()
    for one, theta in zip(X, found.theta_deg, strict=True):
        assert theta[np.isfinite(theta)] == pytest.approx(estimate(one, **array).theta_deg, abs=1e-6)
    assert np.nanmax(found.theta_deg, axis=1) == pytest.approx(np.full(6, 12), abs=0.3)


def test_a_misfit_is_never_no_source():
    rng = np.random.default_rng(0)
    scrambled = simulate(Scene(n_sources=1)).X * np.exp(2j * np.pi * rng.random((10, 1)))
    found = estimate(scrambled, np.arange(10) / 2, None)
    assert len(found.theta_deg) and {"poor_fit", "widened"} <= set(found.flags) and found.verdict.level == "fair"


@pytest.mark.parametrize("fault", [1 + 0.1j * (-1) ** np.arange(10), np.exp(0.05j * np.arange(10) ** 3)])
def test_an_error_that_all_subarrays_share_is_no_source_to_vouch_for(fault):
    data = simulate(Scene(n_sources=1, first_deg=20, snr_db=40))
    found = estimate(data.X * (1 + 0.1 * (fault[:, None] - 1) / np.abs(fault - 1).std().clip(0.1)), data.eta, None)
    assert found.theta_deg == pytest.approx([20], abs=0.5)
    assert "poor_fit" in found.flags and found.verdict.level == "fair"


def test_a_source_with_a_pattern_is_one_source():
    data = simulate(Scene(n_sources=1, K=8, M=4, D=14, xi_std=0.01, snr_db=25))
    places = data.eta[:, None] + data.scene.offsets
    found = estimate(data.X * np.cos((places - 7.75) / 8), data.eta, None, xi=data.xi, xi_std=0.01)
    assert found.theta_deg == pytest.approx([1.2], abs=0.2)


@pytest.mark.parametrize(
    ("scene", "L", "method", "flag"),
    [
        (Scene(snr_db=15), 2, "bss-nls", "weak"),
        (Scene(sep_deg=0.03, snr_db=80), 2, "bss-nls", "coherent"),
        (Scene(sep_deg=0.03, snr_db=70), 2, "ml", "coherent"),
        (Scene(sep_deg=0.08, snr_db=50), 2, "aided", "tapered"),
        (Scene(n_sources=1), 2, "ml", "unsupported"),
        (Scene(n_sources=1), 2, "aided", "unsupported"),
        (Scene(), 1, "ml", "poor_fit"),
        (Scene(sep_deg=30), 1, "music", "poor_fit"),
        (Scene(sep_deg=30, power_ratio=0.002, sensor_std_deg=3), 2, "ml", "faint"),
        (Scene(snr_db=-2), 2, "aided", "runner_up"),
        (Scene(snr_db=20), 2, "ml", "gain_sensitive"),
        (Scene(n_sources=1, heading_std_deg=9, M=4), 1, "ml", "large_errors"),
        (Scene(M=4, K=1, n_sources=1), 1, "ml", "unchecked"),
        (Scene(d=0.9), 2, "ml", "ambiguous"),
        (Scene(sep_deg=30, first_deg=20, xi_std=5), 2, "aided", "positions_unused"),
    ],
)
def test_warnings(scene, L, method, flag):
    data = simulate_many(scene, 10)
    found = estimate_many(data.X, data.eta, L, method, xi=data.xi, xi_std=scene.xi_std)
    assert found.flags[flag].mean() >= 0.7
    assert len(found.warnings) == len(found.flags)


def test_the_other_sign_convention_shows_in_a_near_source():
    data = simulate(Scene(n_sources=1, first_deg=10, range=5000, xi_std=0.05))
    assert "converging" in estimate(data.X.conj(), data.eta, 1, xi=data.xi, xi_std=0.05).flags


@pytest.mark.parametrize("method", ["ml", "music"])
def test_a_source_near_the_end_names_its_alias(method):
    data = simulate(Scene(n_sources=1, first_deg=86))
    assert any("could be near −90°" in text for text in estimate(data.X, data.eta, 1, method).warnings)
    assert "alias" not in estimate(simulate(Scene(n_sources=1, first_deg=86, d=0.4)).X, data.eta * 0.8, 1).flags


def test_the_verdict_says_what_the_bars_allow_for():
    data = simulate(Scene(**DRONES))
    judged = estimate(data.X, data.eta, 2, xi=data.xi, xi_std=1, phase_std_deg=180, across_std=1).verdict
    assert judged.level == "good" and "gain, heading" in judged.scope and "No data can show" in judged.text
    data = simulate(Scene(sep_deg=20))
    assert "noise alone" in estimate(data.X, data.eta, 2, **NO_ERRORS).verdict.scope
    assert estimate(data.X, data.eta, 2, "music").verdict.level == "fair"


def test_auto_says_what_it_chose_and_why():
    data = simulate(Scene())
    blind, aided = estimate(data.X, data.eta, 2), estimate(data.X, data.eta, 2, xi=data.xi, xi_std=1)
    assert (blind.method, aided.method) == ("ml", "aided") and "no positions" in blind.reason and aided.reason


def test_a_grid_that_misses_is_named():
    data = simulate(Scene(n_sources=1, first_deg=10))
    assert "edge" in estimate(data.X, data.eta, 1, "bss-nls", grid_deg=np.linspace(-5, 5, 41)).flags


@pytest.mark.parametrize(("L", "step"), [(2, 1), (None, 1), (None, 0.02)])
def test_a_moving_source_is_tracked_and_flagged(L, step):
    X = np.stack([simulate(Scene(sep_deg=5, first_deg=t * step, seed=t)).X for t in range(10)])
    found = estimate(X, np.arange(10) / 2, L)
    assert found.series_deg[:, 0] == pytest.approx(np.arange(10) * step, abs=0.1)
    assert "varying" in found.flags and found.theta_deg == pytest.approx(4.5 * step + np.array([0, 5]), abs=0.1)


def test_clocks_that_drift_are_no_further_sources():
    data = simulate(Scene(n_sources=1, first_deg=20, K=4, snapshots=40, snr_db=20))
    drift = np.exp(2j * np.pi * np.random.default_rng(0).random((40, 1, 4)))
    found = estimate(data.X * drift, data.eta, None)
    assert found.theta_deg == pytest.approx([20], abs=0.1) and "separate" in found.flags


def test_microphones(shared):
    errors, _, ranges, _ = measured.microphones(shared, "H")
    assert np.median(np.abs(errors)) < 1.5 and ranges == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("M", [5, 8, 13, 18])
def test_the_radar_has_two_reflectors(shared, M):
    assert measured.radar(shared, M).theta_deg == pytest.approx(measured.RADAR_DEG, abs=0.1)


def test_a_short_aperture_does_not_push_the_weak_source_away():
    trials = Trials(Scene(D=30), "ml", 40, **NO_ERRORS)
    assert trials.resolved >= 0.75 and abs(np.median(trials.errors[:, 0])) < 0.03


def test_learned_errors_do_not_lock_in_a_subarrays_mirror_phases():
    assert Trials(Scene(n_sources=3, sep_deg=0.6, snr_db=40, layout="random", seed=3), "ml", 12).resolved > 0.8


@pytest.mark.parametrize("method", ["ml", "aided"])
def test_nothing_writes_into_a_candidate(monkeypatch, method):
    def read_only(cls, parts):
        for part in (parts := tuple(parts)):
            part.flags.writeable = False
        return tuple.__new__(cls, parts)

    def made(cls, *parts, **named):
        return read_only(cls, [*parts, *(named[name] for name in cls._fields[len(parts) :])])

    for kind in (Candidates, Linearised):
        monkeypatch.setattr(kind, "__new__", made)
        monkeypatch.setattr(kind, "_make", classmethod(read_only))
    for scene in (Scene(**DRONES), Scene(n_sources=3, sep_deg=0.5, snr_db=40), Scene(range=900, sep_deg=2, xi_std=0.1)):
        assert Trials(scene, method, 2).median < 1
