"""The features together. A true statement never hurts, and a still scene is the same in every window."""

import io
import json

import numpy as np
import pytest
from scipy.io import wavfile

from benchmarks.combinations import are_right, is_right
from benchmarks.jobs import analysed, commanded
from benchmarks.mixtures import mixture
from benchmarks.receivers import moving, noise
from pcdoa import InputError, analyse, estimate, load
from pcdoa.cli import main
from pcdoa.conditioning import excerpt, skews
from pcdoa.io import Choices, open_files, saving, survey
from pcdoa.io import analyse as analyse_opened

pytestmark = pytest.mark.long

SEEDS = range(5)
NAMED = {"dead": {"dead", "deaf_channel"}, "noisy": {"noisy_channel"}, "inverted": {"inverted"}}


def drawn(seed, **fixed):
    """A short recording whose sources any of its windows can part."""
    fixed = {"sound": False, "snr_db": 18} | fixed
    return mixture(seed, **{"length": 6000 if fixed["sound"] else 1200} | fixed)


def assert_as_good(told, plain, case):
    """Both are right, and being told more has not made the bars half as wide again."""
    for found in (plain, told):
        assert are_right(found.theta_deg, found.std_deg, case.theta_deg), found
    assert (told.std_deg < 1.5 * plain.std_deg).all()


@pytest.mark.parametrize("seed", range(24))
def test_a_random_mixture_is_right(seed):
    case = mixture(seed)
    assert is_right(case, analysed(case.variables, case.settings)[0]), case.factors


@pytest.mark.parametrize("sound", [False, True])
@pytest.mark.parametrize(
    "twists",
    [
        ("dead", "noisy"),
        ("dead", "inverted"),
        ("noisy", "inverted", "pick"),
        ("noisy", "late"),
        ("dead", "skewed", "windows"),
    ],
    ids="+".join,
)
def test_no_fault_hides_another_and_each_keeps_its_channel(twists, sound):
    case = drawn(3, shape="lines" if "late" in twists else "ring", scene="one", sound=sound, twists=twists)
    found = analyse(case.variables, **case.settings)
    assert are_right(found.theta_deg, found.std_deg, case.theta_deg)
    named = {finding.channels: finding.key for finding in found.findings if finding.channels}
    assert set(named) == {(channel,) for channel in case.faulty.values()}
    assert all(named[channel,] in NAMED[fault] for fault, channel in case.faulty.items())
    assert all(f"channel {channel}," in " ".join(found.warnings) for channel in case.faulty.values())


@pytest.mark.parametrize("twists", [("burst",), ("gains",), ("burst", "gains")], ids="+".join)
@pytest.mark.parametrize("seed", range(3))
def test_a_still_scene_is_not_taken_for_a_moving_one(seed, twists):
    case = drawn(seed, twists=twists)
    assert "varying" not in analyse(case.variables, **case.settings).flags


@pytest.mark.parametrize("seed", SEEDS)
def test_giving_the_sample_rate_never_hurts(seed):
    shape, twists = ("lines", "turned rings")[seed % 2], ("offsets",) * (seed < 3)
    case = drawn(seed, shape=shape, placed=False, scene="close pair", timed=True, twists=twists)
    untimed = {name: value for name, value in case.variables.items() if name != "sample_rate"}
    assert_as_good(analyse(case.variables, **case.settings), analyse(untimed, **case.settings), case)


@pytest.mark.parametrize("seed", SEEDS)
def test_giving_a_band_that_holds_the_signal_never_hurts(seed):
    case = drawn(seed, timed=True, twists=("skewed",) * (seed % 2))
    band = np.add(case.occupied, [-0.03, 0.03]) * case.variables["sample_rate"]
    told = analyse(case.variables, **case.settings, band=band)
    assert_as_good(told, analyse(case.variables, **case.settings), case)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_geometry_in_another_form_never_hurts(seed):
    rng = np.random.default_rng(seed)
    M, K, wavelength = 5, 4, 0.3
    eta, xi = 0.45 * np.arange(M), np.r_[0, np.cumsum(rng.uniform(10, 40, K - 1))]
    theta = rng.uniform(-40, 40) + np.array([0, 2.0])
    waves = np.exp(2j * np.pi * (xi[:, None] + eta).reshape(-1, 1) * np.sin(np.radians(theta)))
    rows = noise(rng, 400, 2) @ waves.T + 0.2 * noise(rng, 400, K * M)
    rows[:, 7] *= -1
    X, places = rows.reshape(-1, K, M).mT, wavelength * (xi[:, None] + eta).ravel()
    in_metres = {"frequency": 299_792_458 / wavelength, "xi_std": 0.05 * wavelength, "axes": "TM"}
    plain = estimate(X, eta, None, xi=xi, xi_std=0.05)
    for found in (
        estimate(X, np.c_[eta + 3, 0 * eta], None, xi=xi - 50, xi_std=0.05),
        analyse({"X": X, "d": 0.45, "xi": xi, "xi_std": 0.05}),
        analyse({"X": rows, "positions": places}, **in_metres),
        analyse(rows, sensors=np.c_[places, 0 * places, 0 * places, np.arange(K * M) // M], **in_metres),
    ):
        assert found.theta_deg == pytest.approx(plain.theta_deg, abs=0.1 * plain.std_deg.min())
        assert found.std_deg == pytest.approx(plain.std_deg, rel=0.02)
        assert [(finding.key, finding.channels) for finding in found.findings] == [("inverted", (7,))]


@pytest.mark.parametrize("seed", SEEDS)
def test_giving_the_true_count_never_hurts(seed):
    case = drawn(seed + 10, sound=seed % 2)
    told = analyse(case.variables, **case.settings, sources=len(case.theta_deg))
    assert_as_good(told, analyse(case.variables, **case.settings), case)


@pytest.mark.parametrize("seed", SEEDS)
def test_saving_and_reopening_never_hurts(seed, tmp_path):
    case = drawn(seed + 20, sound=seed % 2)
    np.savez(tmp_path / "a.npz", **case.variables)
    flags = [f"--{name.replace('_', '-')}={text}" for name, text in Choices.parse(case.settings).as_text().items()]
    first = commanded(tmp_path / "a.npz", *flags, "-o", tmp_path / "b.npz")
    assert commanded(tmp_path / "b.npz") == first | {"file": "b.npz"}
    assert are_right(np.array(first["theta_deg"]), np.array(first["std_deg"]), case.theta_deg)


@pytest.mark.parametrize("sound", [False, True])
@pytest.mark.parametrize("windows", [False, True])
def test_a_recording_too_long_to_save_reopens_with_its_answer(sound, windows, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(saving, "MAX_FILE_BYTES", 50_000)
    case = drawn(1, shape="ring", scene="two apart", sound=sound, twists=("inverted",), length=12_000)
    X = case.variables["X"].reshape(12_000, -1)
    if sound:
        wavfile.write(path := tmp_path / "a.wav", 16_000, X.astype("f4"))
        flags = ["--speed=343", "--band=300:3800", f"--sensors={Choices.parse(case.settings).sensors}"]
    else:
        X.astype("c8").tofile(path := tmp_path / "a.cfile")
        radius = 0.45 / (2 * np.sin(np.pi / X.shape[1]))
        flags = ["--raw=cf32_le", f"--channels={X.shape[1]}", "--sample-rate=16000", "--frequency=299792458"]
        flags.append(f"--sensors=ring:{X.shape[1]}:{radius}")
    assert main(["estimate", str(path), *flags, *["--window=0.25"] * windows, "--json", f"-o{tmp_path}/a.npz"]) == 0
    printed, errors = capsys.readouterr()
    first, again = json.loads(printed), commanded(tmp_path / "a.npz")
    assert "too long to save" in errors and ("the track" in errors) == windows
    assert first["theta_deg"] == pytest.approx(case.theta_deg, abs=1) and (first["track"] is not None) == windows
    assert again["theta_deg"] == pytest.approx(first["theta_deg"], abs=0.01)
    assert again["std_deg"] == pytest.approx(first["std_deg"], rel=0.05)
    assert all(again[name] == first[name] for name in ("track", "warnings", "findings", "verdict_level"))


def test_load_hands_on_a_covariances_count():
    rng = np.random.default_rng(0)
    wave = np.exp(1j * np.pi * np.arange(6) * np.sin(np.radians(20)))
    rows = noise(rng, 50_000, 1) * wave + noise(rng, 50_000, 6)
    file = {"covariance": rows.T @ rows.conj() / 50_000, "snapshots": 50_000, "d": 0.5}
    data = load(file)
    found = estimate(data.X, data.eta, data.n_sources, snapshots=data.snapshots)
    assert found.std_deg == pytest.approx(analyse(file).std_deg, rel=1e-6) and "as snapshots" in data.notes[-1]
    with pytest.raises(InputError, match="snapshots must be from 200"):
        estimate(data.X, data.eta, 1, snapshots=3)


@pytest.mark.parametrize(
    ("shape", "sound", "twist"),
    [
        ("lines", False, "late"),
        ("turned rings", False, "offsets"),
        ("ring", False, "skewed"),
        ("panel", False, "noisy"),
        ("lines", True, "late"),
        ("ring", True, "inverted"),
    ],
)
def test_every_window_of_a_still_scene_agrees_with_the_whole(shape, sound, twist):
    case = drawn(4, shape=shape, sound=sound, scene="close pair", timed=True, twists=(twist,))
    whole = analyse(case.variables, **case.settings)
    found = analyse(
        case.variables, **case.settings, window=len(case.variables["X"]) / 4 / case.variables["sample_rate"]
    )
    assert are_right(whole.theta_deg, whole.std_deg, case.theta_deg) and set(whole.flags) <= set(found.flags)
    theta, std = (
        np.take_along_axis(found.track[name], found.track["theta_deg"].argsort(), 1)
        for name in ("theta_deg", "std_deg")
    )
    assert theta.shape == (4, 2) and (np.abs(theta - whole.theta_deg) < 4 * std).all()


def test_a_long_recording_is_learned_where_it_is_loud(monkeypatch):
    monkeypatch.setattr(excerpt, "EXCERPT_VALUES", 2**15)
    case = drawn(0, shape="lines", placed=False, scene="one", length=9000, timed=True, twists=("offsets", "inverted"))
    X = case.variables["X"]
    X[:3000] = 10 ** (-18 / 20) * noise(np.random.default_rng(0), 3000, *X.shape[1:])
    whole = analyse(case.variables, **case.settings)
    assert list(whole.flags) == ["aligned", "inverted"] and whole.theta_deg == pytest.approx(case.theta_deg, abs=0.1)
    track = analyse(case.variables, **case.settings, window=1000 / case.variables["sample_rate"]).track["theta_deg"]
    assert np.isnan(track[:3]).all() and track[3:] == pytest.approx(np.tile(case.theta_deg, (6, 1)), abs=0.2)


@pytest.mark.parametrize("width", [0, 0.03, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_transmitters_on_their_own_channels_are_not_mended(seed, width):
    rng, T = np.random.default_rng(seed), 2000
    near = np.abs(np.fft.fftfreq(T)[:, None] - [-0.2, 0.15]) <= width / 2
    signals = np.fft.ifft(noise(rng, T, 2) * near, axis=0) if width else np.exp(1j * np.outer(range(T), [-1.1, 0.7]))
    theta = rng.uniform(-50, 0) + np.array([0, (4, 15, 50)[seed]])
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians(theta)), np.arange(6)))
    X = signals / signals.std(axis=0) @ waves + 0.1 * noise(rng, T, 6)
    found = estimate(X[..., None], np.arange(6) / 2, None)
    assert found.theta_deg == pytest.approx(theta, abs=0.3) and not found.flags


@pytest.mark.parametrize("sources", [1, 2])
def test_skews_are_found_and_align_no_leaves_them(sources):
    rng, T = np.random.default_rng(sources), 3000
    delays, frequencies = rng.uniform(-0.5, 0.5, 8), np.fft.fftfreq(T)[:, None]
    waves = np.exp(1j * np.pi * np.outer([0.2, -0.5][:sources], np.arange(8)))
    spectra = (
        (noise(rng, T, sources) * (np.abs(frequencies) < 0.35)) @ waves * np.exp(-2j * np.pi * frequencies * delays)
    )
    X = np.fft.ifft(spectra, axis=0, norm="ortho") + 0.1 * noise(rng, T, 8)
    assert skews.skew_of(X).delays == pytest.approx(delays - delays.mean(), abs=0.01)
    assert list(estimate(X[..., None], np.arange(8) / 2, None).flags) == ["skewed"]
    assert not {"skewed", "lagged"} & set(estimate(X[..., None], np.arange(8) / 2, sources, align=False).flags)


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_skew_keeps_the_phase_of_a_signal_off_the_middle(calibrated):
    """A converter's delay turns that phase, unless a calibration has made up for it."""
    rng, T = np.random.default_rng(0), 3000
    frequencies = np.fft.fftfreq(T)[:, None]
    late = np.exp(-2j * np.pi * (frequencies - 0.25 * calibrated) * rng.uniform(-0.5, 0.5, 8))
    spectra = noise(rng, T, 1) * (np.abs(frequencies - 0.25) < 0.12) * np.exp(0.3j * np.pi * np.arange(8)) * late
    X = np.fft.ifft(spectra, axis=0, norm="ortho") + 0.03 * noise(rng, T, 8)
    found = estimate(X[..., None], np.arange(8) / 2, None)
    assert found.theta_deg == pytest.approx([np.degrees(np.arcsin(0.3))], abs=0.1) and list(found.flags) == ["skewed"]


def test_work_that_outruns_its_guess_is_stopped(monkeypatch):
    file = io.BytesIO()
    np.savez(file, **moving(0, [20], [1], seconds=0.4)[0])
    choices = Choices(window=0.1)
    contents = open_files([("a.npz", file.getvalue())], choices)
    reading = survey(contents, choices).reading
    assert len(analyse_opened(contents, choices, reading, budget=25_000).main.track["time_s"]) == 4
    seconds = iter(range(0, 10**6, 10))
    monkeypatch.setattr("time.thread_time", lambda: next(seconds))
    with pytest.raises(InputError, match="more work than this server takes on"):
        analyse_opened(contents, choices, reading, budget=25_000)


def test_a_moving_source_is_neither_a_pair_nor_noise_that_neighbours_share():
    rng, times = np.random.default_rng(0), np.arange(4000) / 4000
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians(-20 + 80 * times)), np.arange(6)))
    file = {"X": noise(rng, 4000, 1) * waves + 0.03 * noise(rng, 4000, 6), "d": 0.5, "axes": "TM", "sample_rate": 4000}
    found = analyse(file, window=0.05)
    assert "shared_noise" not in found.flags
    assert found.track["theta_deg"] == pytest.approx(-20 + 80 * found.track["time_s"][:, None], abs=0.5)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_timed_recording_may_have_any_scale(scale):
    case = drawn(0, shape="lines", placed=False, scene="one", timed=True, twists=("windows",))
    found = analyse(case.variables | {"X": scale * case.variables["X"]}, **case.settings)
    assert found.theta_deg == pytest.approx(case.theta_deg, abs=0.3)
