"""The fits over a wide band: their mathematics, their symmetries, and what they refuse to vouch for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.speech import RATE, in_the_open, talker, towards
from benchmarks.wide import ARRAYS, LINE, RING, heard, hiss
from pcdoa import analyse
from pcdoa.conditioning.bins import binned
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.registry import METHODS
from pcdoa.estimators.wideband.fitting import search
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.tying import PositionPrior
from pcdoa.estimators.wideband.wavefield import (
    DELAY,
    FADING,
    GAIN,
    HEADING,
    PHASE,
    SENSOR_DELAY,
    SENSOR_GAIN,
    SENSOR_PHASE,
    Wavefield,
)
from pcdoa.model.arrays import geometry_of
from pcdoa.model.bins import Bins
from pcdoa.model.charts import wrapped
from pcdoa.model.errors import checked_spreads
from pcdoa.model.shapes import ring

ONE_RING = (RING, 1, None)


def recorded(array, theta_deg, seed=0, **more):
    return heard(np.random.default_rng(seed), array, theta_deg, **{"seconds": 0.4} | more)


def model_with(field, K, noise, rng, centres=None, **stated):
    """Bins that follow the model exactly, with 6 snapshots each."""
    geometry = geometry_of(ring(6, 0.4), centres, size=(6, K)).for_trials(1)
    bins = Bins(np.ones((12, 6, 6, K), complex), np.linspace(0.4, 1.6, 12), np.full(12, 6.0), np.zeros(12), 0.1, True)
    problem = Problem(np.ones((1, 1, 6, K)), geometry, field.count, checked_spreads(K, stated), bins=bins)
    signals, white = (rng.normal(size=(12, *shape, 6, 2)) @ [1, 1j] for shape in ((1, field.count), (K, 6)))
    X = WideModel.of(problem).waves(field) @ signals + noise * white
    return WideModel.of(replace(problem, bins=bins._replace(X=X.transpose(0, 3, 2, 1))))


def with_errors(field, K, spreads, rng):
    """With nuisances drawn at these spreads. The phases and the delays have no prior."""
    widths = {"source": field.count, "sensor": 6, "subarray": 1}
    values = {kind: spread * rng.normal(size=(K, widths[kind.per])) for kind, spread in spreads.items()}
    priors = {kind: spread for kind, spread in spreads.items() if kind not in (PHASE, DELAY)}
    return replace(field, nuisances=values, spreads=priors)


WITHIN = {HEADING: 0.03, SENSOR_GAIN: 0.1, SENSOR_PHASE: 0.05, SENSOR_DELAY: 0.02}
BETWEEN = {PHASE: 0.3, DELAY: 0.3, GAIN: 0.2, FADING: 0.1}


def slopes_by_differences(function, model, field, size):
    steps = 1e-6 * np.eye(size)
    return (
        np.array([function(model.stepped(field, one)) - function(model.stepped(field, -one)) for one in steps]) / 2e-6
    )


@pytest.mark.parametrize("room", [False, True])
@pytest.mark.parametrize("spreads", [{}, WITHIN, BETWEEN, BETWEEN | WITHIN], ids=["none", "within", "between", "all"])
def test_the_gradient_agrees_with_finite_differences(spreads, room):
    rng = np.random.default_rng(1)
    sources = Wavefield(np.array([0.5, -2.0]), np.array([0.2, 0.4]), np.array([0.02, 0.05]), raised=True, curved=True)
    field = with_errors(sources, 3, spreads, rng)
    model = replace(model_with(field, 3, 0.3, rng, centres=[[0, 0], [3, 1], [-1, 4]], xi_std=0), room=room)
    # With exact places, the prior's weights do not depend on the directions. A step holds them in any case.
    prior = PositionPrior(model, 4, 0.3, np.zeros((3, 2))) if field.joint else None
    score = Projection(model, field, prior).normal.of_posterior.score
    slopes = slopes_by_differences(lambda one: Projection(model, one, prior).objective, model, field, len(score))
    assert -slopes == pytest.approx(score, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("spreads", [WITHIN, BETWEEN | WITHIN], ids=["local", "joint"])
def test_the_hessian_is_the_gradients_slope_where_the_fit_is_exact(spreads):
    rng = np.random.default_rng(1)
    field = with_errors(Wavefield.far(np.array([0.5, -2.0])), 2, spreads, rng)
    model = model_with(field, 2, 0, rng)
    hessian = Projection(model, field).normal.of_likelihood.hessian
    slopes = slopes_by_differences(
        lambda one: Projection(model, one).normal.of_likelihood.score, model, field, len(hessian)
    )
    assert -slopes == pytest.approx(hessian, abs=1e-3 * hessian.max())


@pytest.mark.parametrize(
    ("K", "noise", "spreads"),
    [(1, 1.3, {}), (3, 0.1, WITHIN), (2, 0.5, BETWEEN | {HEADING: 0.01})],
    ids=["noise", "errors", "joint"],
)
def test_the_error_bars_match_the_scatter(K, noise, spreads):
    rng, sources = np.random.default_rng(2), Wavefield.far(np.array([0.5, 2.0]))
    fields = [with_errors(sources, K, spreads, rng) for _ in range(150)]
    fits = [descended(model_with(field, K, noise, rng), field) for field in fields]
    bars = np.sqrt(np.median([np.diag(fit.normal.covariances.by_model) for fit in fits], axis=0))
    assert np.std([fit.field.u for fit in fits], axis=0) == pytest.approx(bars, rel=0.15)


def test_a_bin_holds_the_cross_spectrum_however_the_blocks_fall():
    sound = np.random.default_rng(3).normal(size=8200)
    X = np.stack([sound[3:], sound[:-3]], axis=-1)[:, None]
    expected = np.angle(signal.csd(X[:, 0, 0], X[:, 0, 1], nperseg=128)[1][5:20])
    for blocks in ([X], np.array_split(X, 7)):
        rows = binned(blocks, 128, np.arange(5, 20)).rows
        assert np.angle(np.vecdot(rows[..., 0], rows[..., 1])) == pytest.approx(expected, abs=0.03)


def test_turning_shifting_scaling_and_reordering():
    X, settings = recorded(ONE_RING, [-100, 170])
    found = analyse(X, **settings)
    assert found.theta_deg == pytest.approx([-100, 170], abs=0.5) and found.verdict.level == "good"
    order, turned = [3, 0, 5, 1, 2, 4], (RING @ [1, 1j]) * np.exp(-1j * np.radians(25)) + 7
    other = analyse(1e-6 * X[..., order], **settings | {"sensors": np.c_[turned.real, turned.imag][order]})
    assert other.theta_deg == pytest.approx(np.sort(wrapped(found.theta_deg + 25, 180)), abs=0.02)
    assert analyse(X, **settings, sign="minus").theta_deg == pytest.approx(
        np.add(found.theta_deg[::-1], [-180, 180]), abs=0.02
    )


@pytest.mark.parametrize("method", ["music", "beamforming"])
def test_the_baselines_take_a_wide_band(method):
    X, settings = recorded(ONE_RING, [140])
    assert analyse(X, **settings, method=method).theta_deg == pytest.approx([140], abs=1)


def test_a_wide_band_settles_an_alias():
    X, settings = recorded((4 * LINE, 1, None), [50])
    wide, narrow = (analyse(X, **settings | {"band": band}) for band in ((300, 3800), (2950, 3050)))
    assert wide.theta_deg == pytest.approx([50], abs=0.2) and np.isfinite(wide.alternatives_deg).sum() == 1
    assert "ambiguous" in narrow.flags and np.nanmin(np.abs(narrow.alternatives_deg - 50)) < 1.5


@pytest.mark.parametrize("name", ["4 rings, places unknown", "4 rings, good to 1 cm"])
def test_several_rings_part_a_pair_that_one_cannot(name):
    X, settings = recorded(ARRAYS[name], [40, 42], seconds=1)
    assert analyse(X, **settings).theta_deg == pytest.approx([40, 42], abs=0.3)
    assert len(analyse(X[:, :1], **settings | {"sensors": RING}).theta_deg) == 1


def test_separate_takes_are_answered_by_the_local_fit():
    X = np.concatenate([recorded(ONE_RING, [75], seed)[0] for seed in range(3)], axis=1)
    found = analyse(X, **recorded(ONE_RING, [75])[1])
    assert found.theta_deg == pytest.approx([75], abs=0.3) and "aperture_unused" in found.flags


def test_noise_and_a_source_too_many_are_not_vouched_for():
    X, settings = recorded(ONE_RING, [])
    assert "no_source" in analyse(X, **settings).flags
    X, settings = recorded(ONE_RING, [20], sound=talker)
    found = analyse(X, **settings, sources=2)
    assert sorted(found.grade) == ["bad", "fair"] and found.theta_deg[found.grade == "fair"] == pytest.approx(20, abs=2)


def test_samples_that_ignore_their_stated_width_are_taken_as_narrow():
    rng = np.random.default_rng(4)
    wave, noise = (rng.normal(size=(2000, n, 2)) @ [1, 1j] for n in (1, 8))
    X = wave * np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(40))) + 0.1 * noise
    found = analyse({"X": X, "axes": "TM", "d": 0.5, "center_freq": 1e9, "sample_rate": 3e8})
    assert found.theta_deg == pytest.approx([40], abs=0.05) and found.verdict.level == "good"


def test_a_part_of_the_time():
    (first, settings), (second, _) = recorded(ONE_RING, [-30]), recorded(ONE_RING, [110])
    found = analyse(np.r_[first, second], **settings, time=(len(first) / RATE, 9))
    assert found.theta_deg == pytest.approx([110], abs=0.5)


def through_imperfect_sensors(X, gain_db, skew, seed=5):
    """With a spread of gains, and each channel up to ``skew`` samples early or late."""
    rng = np.random.default_rng(seed)
    lateness = np.fft.rfftfreq(len(X))[:, None, None] * rng.uniform(-skew, skew, X.shape[1:])
    responses = 10 ** (gain_db * rng.normal(size=X.shape[1:]) / 20) * np.exp(-2j * np.pi * lateness)
    return np.fft.irfft(np.fft.rfft(X, axis=0) * responses, axis=0)


@pytest.mark.parametrize(("gain_db", "skew"), [(1, 0), (0, 0.5), (1, 0.5)])
@pytest.mark.parametrize("theta_deg", [[40], [-20, 25]])
@pytest.mark.parametrize("sensors", [RING, LINE], ids=["ring", "line"])
def test_errors_of_the_sensors_make_no_source_and_are_in_the_bars(sensors, theta_deg, gain_db, skew):
    X, settings = recorded((sensors, 1, None), theta_deg, snr_db=25, seconds=0.25)
    found = analyse(through_imperfect_sensors(X, gain_db, skew), **settings)
    assert len(found.theta_deg) == len(theta_deg) and "left_out" not in found.flags
    assert (np.abs(found.theta_deg - theta_deg) < 3.5 * found.std_deg).all() and found.std_deg.max() < (
        20 if skew else 1
    )
    assert found.errors["sensor_std_deg"] > 2 and "sensor_std_deg" in found.learned


def turned_rings(turns_deg, theta_deg):
    """Three rings at 30 dB, each turned against its drawing."""
    rng = np.random.default_rng(6)
    points = (np.exp(1j * np.radians(turns_deg))[:, None] * (RING @ [1, 1j]) + np.c_[[0, 0.3, 0.2j]]).ravel()
    X = in_the_open([hiss(rng, 0.3)], towards([theta_deg]), np.c_[points.real, points.imag], 30, rng)
    return X.reshape(len(X), 3, -1), recorded(ONE_RING, [])[1]


def test_headings_are_learned_or_taken_as_stated():
    X, settings = turned_rings([2.5, -2, 1], 60)
    learned = analyse(X, **settings)
    assert len(learned.theta_deg) == 1 and abs(learned.theta_deg[0] - 60) < 2 * learned.std_deg[0]
    assert 1 < learned.errors["heading_std_deg"] < 4 and "heading_std_deg" in learned.learned
    stated = analyse(X, **settings, heading_std_deg=5)
    assert stated.errors["heading_std_deg"] == 5 and "heading_std_deg" not in stated.learned
    assert stated.std_deg == pytest.approx([5 / np.sqrt(3)], rel=0.05)
    assert analyse(X, **settings, heading_std_deg=0, sources=1).errors["heading_std_deg"] == 0


def test_the_gains_are_learned_or_taken_as_stated():
    X, settings = turned_rings([0, 0, 0], 60)
    X = X * 10 ** (np.c_[[2, 0, -2]] / 20)
    assert analyse(X, **settings).errors["gain_std_db"] == pytest.approx(2, rel=0.4)
    assert analyse(X, **settings, gain_std_db=3).errors["gain_std_db"] == 3


@pytest.mark.parametrize(("stated_db", "kept"), [(6, 1), (0.001, 0)])
def test_the_stated_spread_is_the_prior_of_the_gains(stated_db, kept):
    rng = np.random.default_rng(8)
    gains = np.c_[[0.2, 0, -0.2]]
    field = Wavefield.far(np.array([0.5])).with_values({PHASE: 0 * gains, DELAY: 0 * gains, GAIN: gains})
    fit = search(model_with(field, 3, 0.1, rng, gain_std_db=stated_db), 1).fit
    assert fit.field.nuisances[GAIN] == pytest.approx(kept * gains, abs=0.03)


def test_a_wide_fit_returns_what_a_narrow_one_does():
    rng, xi, u = np.random.default_rng(7), np.array([0, 7.3, 19.1]), np.sin(np.radians([-20, 35]))
    places, ratios = 0.4 * np.arange(5)[:, None] + xi, np.linspace(0.8, 1.3, 40)
    signals = np.array([1, 0.5]) * (rng.normal(size=(40, 8, 1, 1, 2, 2)) @ [1, 1j])
    rows = (signals * np.exp(2j * np.pi * ratios[:, None, None, None, None] * places[..., None] * u)).sum(axis=-1)
    rows += 0.02 * rng.normal(size=(*rows.shape, 2)) @ [1, 1j]
    first = np.exp(2j * np.pi * places[..., None] * u) @ [300j, 100]
    bins = Bins(rows, ratios, np.full(40, 8.0), np.zeros(40), 0.0125, True)
    problem = Problem(first[None, None], geometry_of(places[:, 0], size=(5, 3)), 0, bins=bins)
    fit = run_method(METHODS["ml"], problem)
    assert fit.u[0] == pytest.approx(u, abs=1e-3)
    assert fit.amplitudes[0, :, None] * fit.phases[0] == pytest.approx(
        np.c_[[300j, 100]] * np.exp(2j * np.pi * np.outer(u, xi)), abs=3
    )
    assert np.abs(fit.residual).max() < 3 and fit.power[0] == pytest.approx([0.8, 0.2], abs=0.05)
    assert np.nanargmax(fit.count_evidence[0]) == 2 and fit.count_evidence[0, 1] < -100
