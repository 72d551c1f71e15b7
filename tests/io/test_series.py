"""Channels over time: their axes, bands, offsets and length."""

import numpy as np
import pytest

from benchmarks.recordings import npy, npz, outcome, random_case, wav
from pcdoa import InputError, analyse, estimate

SOUND = {"spacing": 0.04, "frequency": 2000, "speed": 343}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def tone(T, N, cycles=0.11, theta=25):
    return np.exp(2j * np.pi * (cycles * np.arange(T)[:, None] + np.arange(N) / 2 * np.sin(np.radians(theta))))


def sound(spectrum, M=6, theta=25, rate=16_000):
    """What microphones 4 cm apart hear of a source with this one-sided spectrum."""
    hertz = np.linspace(0, rate / 2, len(spectrum))[:, None]
    lead = np.arange(M) * 0.04 * np.sin(np.radians(theta)) / 343
    heard = np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * hertz * lead), axis=0, norm="ortho")
    return heard + 0.02 * noise(*heard.shape, seed=1).real


@pytest.mark.parametrize("seed", range(30))
def test_random_files_are_right_with_the_flags_and_never_wrong_in_green_without(seed):
    case = random_case(seed)
    assert outcome(case, case.told) == "right", case.about
    assert case.bare == case.told or outcome(case, case.bare) in ("right", "asked", "warned"), case.about


@pytest.mark.parametrize(
    ("X", "settings", "answer"),
    [
        (tone(200, 4), {}, "TM"),
        (tone(100, 2), {}, "TM"),
        (tone(1000, 16).T, {"subarray_size": 4}, "MT"),
        (tone(500, 6).T, {"subarray_size": 4}, "MT"),
        (tone(512, 4).reshape(32, 8, 2, 4), {}, "TTTM"),
    ],
)
def test_a_tone_is_never_taken_for_a_direction(seen, X, settings, answer):
    file = npy(X + 0.03 * noise(*X.shape))
    problem = seen(file, spacing=0.5, **settings).problem
    assert problem.choice == "axes" and next(iter(problem.options)) == answer
    found = seen(file, spacing=0.5, axes=answer, **settings).reading.measurement
    assert estimate(found.X, found.geometry.eta, 1, "music").theta_deg == pytest.approx([25], abs=0.3)


def test_what_is_documented_or_labelled_is_believed(opened):
    X = tone(200, 4) + 0.03 * noise(200, 4)
    table = "t_ms,mic1,mic2,mic3,mic4\n" + "".join(f"{t},{','.join(map(str, row))}\n" for t, row in enumerate(X))
    for file in ({"X": X[..., None]}, {"X": X, "fs": 1e3}, {"X": X.T, "axes": "MT"}, table):
        found = opened(file, spacing=0.5)
        assert found.X[..., 0] == pytest.approx(X) and not found.warnings


def test_a_guess_that_would_change_the_angles_names_its_flag(opened):
    X = tone(12, 4) + 0.03 * noise(12, 4)
    assert "--axes" in opened({"v": X, "d": 0.5}).warnings[0]


def test_a_band_keeps_out_a_far_stronger_neighbour(analysed):
    X = tone(2000, 4, 0.05013, 20) + 300 * tone(2000, 4, -0.13027, -12) + 0.1 * noise(2000, 4)
    for band in ("30e3:70e3", "915.03e6:915.07e6"):
        found = analysed(npz(X=X.T, fc=915e6, fs=1e6), spacing=0.5, band=band).main
        assert found.theta_deg == pytest.approx([20], abs=0.2)


def test_the_signals_own_frequency_sets_the_wavelength(analysed):
    found = analysed(wav(16_000, sound(90.0 * (np.arange(4001) == 1018))), **SOUND)
    assert found.main.theta_deg == pytest.approx([25], abs=0.05) and "2036" in " ".join(found.reading.notes)


def test_hiss_stays_one_source_however_wide_the_band(analysed, opened):
    file = wav(16_000, sound(noise(8001), M=10, theta=-38))
    for band in (None, "1500:2500", "100:7900"):
        found = analysed(file, **SOUND, band=band).main
        assert found.theta_deg == pytest.approx([-38], abs=0.2) and found.verdict.level == "good"
    assert "pcdoa.analyse" in opened(file, **SOUND, band="1500:2500").warnings[0]
    assert "too_wide" in analysed(file, **SOUND, band="1500:2500", method="root-rare", subarray_size=5).main.flags


def test_a_pulse_at_the_very_start_is_not_faded_away(analysed):
    direct, echo = (
        sound(30 * np.exp(-2j * np.pi * np.arange(1201) * at / 2400), theta=theta)
        for at, theta in ((40, 25), (900, -30))
    )
    found = analysed(wav(16_000, direct + 0.3 * echo), **SOUND, sources=2).main
    assert found.theta_deg[found.power_db.argmax()] == pytest.approx(25, abs=0.5)


def test_real_samples_ask_for_what_they_lack(seen):
    heard = sound(90.0 * (np.arange(1001) == 250), M=2)
    assert seen(npy(heard), **SOUND).problem.choice == "sample_rate"
    assert seen(wav(16_000, heard), spacing=0.25).problem.choice == "band"
    assert seen(wav(16_000, heard), spacing=0.04, frequency=2000).problem.choice == "speed"
    assert "0 to 8000 Hz" in str(seen(wav(16_000, heard), spacing=0.25, band="9e3:1e4").problem)
    assert seen(npy(heard), **SOUND, sample_rate=16_000).reading.measurement.X.shape[1:] == (2, 1)


@pytest.mark.parametrize("band", [None, "-200:200"])
def test_a_dc_offset_is_named_and_removed_on_request(seen, analysed, band):
    file, settings = npz(X=tone(400, 4) + 0.3 + 0.05 * noise(400, 4), fs=1e3, d=0.5), {"band": band}
    assert "--dc remove" in seen(file, **settings).reading.measurement.warnings[0]
    assert not seen(file, dc="keep", **settings).reading.measurement.warnings
    assert analysed(file, dc="remove", **settings).main.theta_deg == pytest.approx([25], abs=0.2)


def test_complex_unsigned_counts_lose_their_offset(opened, X):
    found = opened({"X": (200 * X).round() + (2048 + 2048j), "eta": np.arange(8) / 2})
    assert found.X[0] == pytest.approx(200 * X, abs=1) and "2048" in found.warnings[0]
    with pytest.raises(InputError, match="several snapshots"):
        opened({"X": X, "d": 0.5}, dc="remove")


def test_a_long_series_keeps_the_covariance_of_all_of_it(seen):
    X = tone(300_000, 4) + 0.1 * noise(300_000, 4)
    X[123_456:123_466] += 99 * tone(10, 4, theta=-40)  # a burst that most picks of snapshots would miss
    X[7, 2] = np.nan
    found = seen(X.tobytes(), raw="cf64_le", channels=4, spacing=0.5).reading.measurement
    kept, X = found.X[..., 0], np.nan_to_num(X)
    assert len(kept) == 10_000 and kept.conj().T @ kept / 10_000 == pytest.approx(X.conj().T @ X / len(X))
    assert "1 of 1,200,000 samples are NaN" in found.warnings[0]


def test_a_step_of_phase_between_cut_subarrays_is_no_direction(analysed):
    X = tone(1, 12)[0] * np.exp(1j * np.radians(35) * (np.arange(12) // 4)) + 0.02 * noise(12)
    found = analysed(npz(X=X, d=0.5), subarray_size=4).main
    assert found.theta_deg == pytest.approx([25], abs=0.6) and found.verdict.level != "good"


def test_one_long_array_finds_a_source_as_near_as_it_is_long():
    x, theta = (np.arange(32) - 15.5) * 0.35, np.radians(20)
    distance = np.hypot(x - 9 * np.sin(theta), 9 * np.cos(theta))
    X = np.exp(-2j * np.pi * distance) * 9 / distance + 0.05 * noise(32)
    found = estimate(X[:, None], x, 1)
    assert found.theta_deg == pytest.approx([20], abs=0.3) and found.range == pytest.approx([9], rel=0.05)


def test_wavelengths_over_a_wide_band_get_a_warning():
    rng = np.random.default_rng(0)
    hiss = rng.normal(size=8003)
    channels = np.stack([hiss[n : n + 8000] for n in range(4)], axis=1) + 0.1 * rng.normal(size=(8000, 4))
    tone = np.cos(2 * np.pi * (np.arange(8000)[:, None] / 8 + np.arange(4) / 4)) + 0.1 * rng.normal(size=(8000, 4))
    settings = {"sample_rate": 16_000, "band": "300-3500", "spacing": "0.5 λ"}
    assert "those of its middle, 1900 Hz" in analyse(channels, **settings).warnings[0]
    for found in (analyse(channels, **settings, frequency=4000), analyse(tone, **settings)):
        assert found.theta_deg == pytest.approx([30], abs=0.3) and not found.warnings
