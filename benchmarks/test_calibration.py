"""What simulated takes teach an array, what they do not, and how it then serves other recordings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcdoa
from benchmarks import calibration as measured
from benchmarks import surveys
from benchmarks.surveys import BAND, RATE, SPEED, ring, single_ring, sound, swarm, uneven

BEARINGS = [-170, -131, -72, -48, 3, 37, 95, 118, 151]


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


def test_scale_order_and_sign_convention_change_nothing():
    built, found = small_swarm(), swarm_calibration()
    stated = {"eta": built.stated["eta"], "xi": built.stated["xi"][::-1]}
    takes = [{**one, "file": {"X": 1e-9 * one["file"]["X"][..., ::-1].conj(), **stated}} for one in swarm_takes()[::-1]]
    other = pcdoa.calibrate(takes, axes="TMK", sign="minus", **built.told)
    assert other.subarray_steps[::-1] == pytest.approx(found.subarray_steps, abs=1e-3)


@pytest.mark.parametrize(
    ("off_deg", "says"),
    [(0.3, "clock may have slipped"), (6, "from its stated direction"), (90, "wavefront does not fit")],
)
def test_a_take_with_a_wrong_bearing_is_named_and_left_out(off_deg, says):
    takes = [{**one, "bearing": one["bearing"] + off_deg * (one["bearing"] == 3)} for one in swarm_takes()]
    found = small_swarm().calibrated(takes)
    assert [take.name for take in found.takes if not take.used] == ["Take 5"] and found.joined.all()
    assert found.takes[4].error_left_out_deg == pytest.approx(off_deg, abs=0.4)
    assert "Take 5 was left out" in found.warnings[0] and found.level == "fair"
    assert says in found.warnings[0]


def test_two_takes_whose_clocks_slipped_are_left_out():
    rng = np.random.default_rng(0)
    takes = [*swarm_takes(), *replace(small_swarm(), jump=True).takes(rng, [-100, 70])]
    found = small_swarm().calibrated(takes)
    assert [take.name for take in found.takes if not take.used] == ["Take 10", "Take 11"] and found.joined.all()


def test_clocks_that_jump_leave_only_the_insides():
    rng = np.random.default_rng(0)
    built = replace(small_swarm(), jump=True).with_errors_inside(rng, heading_deg=3)
    found = built.calibrated(built.takes(rng, BEARINGS))
    assert found.clocks_held is False and not found.joined.any() and "did not hold" in found.not_learned[0]
    headings = np.degrees(np.arctan2(built.sensors[:, 0, 0], built.sensors[:, 0, 1]))
    assert found.heading_deg == pytest.approx(headings, abs=0.5)


def test_few_takes_claim_no_lobe_and_ask_for_a_bearing():
    found = small_swarm().calibrated(swarm_takes()[::2][:4])
    assert not found.joined.any() and found.places == pytest.approx(found.stated_places)
    assert f"take at {found.further_bearing_deg:.0f}°".replace("-", "−") in found.not_learned[0]


def test_bars_grow_away_from_the_takes_directions_and_frequency():
    rng = np.random.default_rng(0)
    built = single_ring(rng).with_errors_inside(rng, place=0.02)
    told = {"sensors": built.stated["eta"], "speed": 1000, "frequency": 1000}
    takes = [{"file": built.recorded(rng, one, 25)[..., 0], "bearing": one} for one in uneven(rng, 5, -15, 15)]
    calibration = pcdoa.calibrate(takes, **told)

    def bar(bearing, **settings):
        X = built.recorded(rng, bearing, 25)[..., 0]
        return pcdoa.analyse(X, calibration=calibration, sources=1, elevation=False, **settings).std_deg[0]

    near = bar(0)
    assert bar(120) > 3 * near and bar(0, frequency=1010) > 3 * near


def test_takes_that_count_anticlockwise_are_refused_with_the_reason():
    rng = np.random.default_rng(0)
    built = single_ring(rng)
    takes = [{**one, "bearing": -one["bearing"]} for one in built.takes(rng, BEARINGS)]
    with pytest.raises(pcdoa.InputError, match="turn the other way"):
        built.calibrated(takes)


MICROPHONES = ring(6, 0.06)
LATE_S = np.array([0, 1.0, 0, 2.4, -0.7, 1]) / RATE
GAINS = np.array([1, 1.3, 0.8, -1, 1.1, 1])
ROOM = {"sensors": MICROPHONES[:, :2], "speed": SPEED, "sample_rate": RATE, "band": BAND}


def hiss(bearings_deg, seed=0, **more):
    return sound(np.random.default_rng(seed), MICROPHONES, bearings_deg, LATE_S, gains=GAINS, **more)


@cache
def wide_calibration():
    return pcdoa.calibrate(
        [{"file": hiss(one, n, seconds=0.2)[0], "bearing": one} for n, one in enumerate(BEARINGS[::2])], **ROOM
    )


def test_a_wide_band_tells_delays_gains_and_an_inverted_channel():
    found = wide_calibration()
    assert RATE * found.delay_s == pytest.approx(RATE * centred(LATE_S), abs=0.02)
    assert found.gain_db == pytest.approx(centred(20 * np.log10(np.abs(GAINS))), abs=0.15)
    at_zero_hertz = found.phase_deg + 360 * found.frequency_hz * found.delay_s
    assert np.cos(np.radians(at_zero_hertz - at_zero_hertz[0])) == pytest.approx(np.sign(GAINS), abs=0.01)


def test_a_wide_band_is_corrected_in_another_band_in_windows_and_in_signals(tmp_path):
    samples, sent = hiss([-40, 75], snr_db=40)
    told = {"calibration": wide_calibration(), "sample_rate": RATE, "elevation": False}
    found = pcdoa.analyse(samples, band=(1500, 3000), signals=tmp_path / "heard.npy", **told)
    assert found.theta_deg == pytest.approx([-40, 75], abs=0.5) and found.verdict.level == "good"
    inside = np.abs(np.fft.rfftfreq(len(sent), 1 / RATE) - 2250) < 700
    sent, heard = (np.fft.rfft(one, axis=0)[inside] for one in (sent, np.load(tmp_path / "heard.npy")))
    assert (np.abs(np.vecdot(sent, heard, axis=0)) > 0.98 * np.linalg.norm([sent, heard], axis=1).prod(axis=0)).all()
    track = pcdoa.analyse(hiss(75)[0], window=0.25, **told).track
    assert track["theta_deg"] == pytest.approx(np.full((2, 1), 75), abs=0.5)


def test_a_reference_over_a_wide_band_corrects_every_bin():
    variables = {"X": hiss(75, seconds=0.2)[0], "known": hiss(-10, 1, seconds=0.2)[0]}
    found = pcdoa.analyse(variables, reference="known", reference_deg=-10, elevation=False, **ROOM)
    assert found.theta_deg == pytest.approx([75], abs=0.5) and found.verdict.level == "good"


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_radio_channels_that_lag_are_put_in_step(sign):
    rng = np.random.default_rng(0)
    points, late = ring(5, 0.45), np.array([0, 2, 0.5, 0, -1])
    cables = np.exp(2j * np.pi * rng.random(5))

    def recorded(bearing):
        frequencies = np.fft.fftfreq(2048)[:, None]
        spectrum = surveys.noise(rng, 2048, 1) * (np.abs(frequencies - 0.1) < 0.25)
        X = np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * late), axis=0, norm="ortho")
        X = X * cables * np.exp(2j * np.pi * points @ surveys.unit(bearing)) + 0.1 * surveys.noise(rng, 2048, 5)
        return X if sign == "plus" else X.conj()

    told = {"frequency": 299_792_458, "sample_rate": 1e6}
    takes = [{"file": recorded(one), "bearing": one} for one in BEARINGS[::3]]
    calibration = pcdoa.calibrate(takes, sensors=points[:, :2], sign=sign, **told)
    assert 1e6 * calibration.delay_s == pytest.approx(centred(late), abs=0.05)
    found = pcdoa.analyse(recorded(66), calibration=calibration, elevation=False, **told)
    assert found.theta_deg == pytest.approx([66], abs=0.5) and not found.warnings


@pytest.mark.parametrize("name", ["swarm, 8 takes", "line, 8 takes"])
def test_enough_takes_come_near_a_true_calibration(name):
    done = measured.trial(measured.ENOUGH[name], 0, scenes=8)
    assert measured.rms(done.errors) < 1.5 * measured.rms(done.truly) and not done.stale


@pytest.mark.parametrize("name", ["swarm, 8 takes in 40°", "swarm, bearings off", "line, clocks jump"])
def test_poor_takes_give_honest_bars_and_do_no_harm(name):
    done = measured.trial(measured.HARD[name], 0, scenes=4)
    assert (np.abs(done.errors) < 3 * done.bars).all() and measured.rms(done.errors) < 1.2 * measured.rms(done.without)


def test_the_tetrahedron(shared):
    assert np.median(measured.tetrahedron(shared, every=29)[2]) < 0.5


def test_the_microphones_lead_is_a_delay_that_is_undone_in_every_bin(shared):
    found = measured.microphones(shared, first=3)
    assert measured.lead_in_samples(found)[0] == pytest.approx(1, abs=0.15)
    assert np.abs(measured.steps_between_neighbours_deg(shared, calibration=found)).max() < 6
