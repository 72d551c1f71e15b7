"""Every finding is raised by its cause, with its sentence and its verdict, and not by a like scene without it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import beacons, spread
from benchmarks.receivers import FAULTS, moving, noise
from benchmarks.speech import RATE, SPEED, in_the_open, talker, towards
from benchmarks.wide import heard
from pcdoa import Scene, analyse, calibrate, estimate, simulate
from pcdoa.estimators.baselines import sparse_solver
from pcdoa.model.findings import FINDINGS, GRADES

SEED = 0
# For each finding, a function that gives an Estimate which has it. With cause=False it gives a like one which has not.
CASES = {}
# The further findings that the same cause may raise. Any other would be a wrong diagnosis.
BESIDE = {}
# The channels that a fault of the receivers must be laid at.
CHANNELS = {}

LINE = np.arange(10) / 2
RING = 0.6 * np.c_[np.sin(np.arange(8) * np.pi / 4), np.cos(np.arange(8) * np.pi / 4)]
PANEL = np.array([(x, 0, z) for x in range(4) for z in range(4)]) / 2


def case(*beside, channels=()):
    """Enters a function in the table, under its own name."""

    def enter(make):
        key = make.__name__.rstrip("_")
        CASES[key] = make
        BESIDE[key] = set(beside)
        CHANNELS[key] = tuple(channels)
        return make

    return enter


def simulated(**settings):
    return simulate(Scene(**settings, seed=SEED))


def blind(count, method="ml", **settings):
    data = simulated(**settings)
    return estimate(data.X, data.eta, count, method)


def aided(count, **settings):
    """Told the positions and their accuracy, and that the clock is shared."""
    data = simulated(**settings)
    return estimate(data.X, data.eta, count, xi=data.xi, xi_std=data.scene.xi_std)


@case()
def no_source(cause=True):
    return blind(None, n_sources=0 if cause else 1)


@case("weak", "poor_fit")
def missing(cause=True):
    """A sparse method keeps nothing of a source that is not there."""
    data = simulated(theta_deg=(0,) if cause else (0, 30), power_ratio=1, layout="random")
    return estimate(data.X, data.eta, 2, "cobras", grid_deg=np.arange(-60, 61, 15))


@case("withheld", "poor_fit", "weak")
def few_snapshots(cause=True):
    return blind(2, "spectral-rare", sep_deg=20, snapshots=1 if cause else 20)


@case()
def weak(cause=True):
    return blind(2, "bss-nls", snr_db=10 if cause else 50)


@case("faint", "runner_up", "alias")
def unsupported(cause=True):
    """A second source is asked for that is not there, so it lands anywhere."""
    return blind(2, n_sources=1 if cause else 2, sep_deg=20)


@case()
def faint(cause=True):
    return blind(2, sep_deg=30, K=20, power_ratio=0.01 if cause else 0.5, sensor_std_deg=5)


def with_a_copy(cause):
    """A second source, weak, whose phases over the subarrays are the first one's or else its own."""
    data = simulated(n_sources=1, snr_db=35)
    own = np.exp(2j * np.pi * np.random.default_rng(SEED).random(10))
    phases = data.X[0] / np.abs(data.X[0]) if cause else own
    return data.X + 0.1 * np.outer(np.exp(2j * np.pi * LINE * 0.6), phases)


@case("poor_fit", "widened")
def left_out(cause=True):
    """An error that repeats in every subarray makes such a copy."""
    return estimate(with_a_copy(cause), LINE, None)


@case("coherent")
def tapered(cause=True):
    return aided(2, sep_deg=0.08 if cause else 0.3, snr_db=50)


@case()
def gain_sensitive(cause=True):
    data = simulated(K=30, snr_db=20)
    return estimate(data.X, data.eta, 2, gain_std_db=None if cause else 0)


@case("poor_fit")
def edge(cause=True):
    data = simulated(n_sources=1, first_deg=8)
    return estimate(data.X, data.eta, 1, "bss-nls", grid_deg=np.linspace(-5, 5 if cause else 15, 41))


@case()
def alias(cause=True):
    return blind(1, n_sources=1, first_deg=86, d=0.5 if cause else 0.4, snr_db=40)


@case("poor_fit")
def coherent(cause=True):
    return blind(2, "bss-nls", sep_deg=0.03 if cause else 0.13, snr_db=80)


@case("widened")
def poor_fit(cause=True):
    """A source that was not asked for."""
    return blind(1 if cause else 2, sep_deg=30, power_ratio=0.1)


@case("poor_fit")
def widened(cause=True):
    return poor_fit(cause)


@case("poor_fit")
def withheld(cause=True):
    return blind(1 if cause else 2, "music", sep_deg=30)


@case()
def large_errors(cause=True):
    return blind(1, n_sources=1, M=4, K=20, heading_std_deg=12 if cause else 1)


@case("one_emitter")
def saturated(cause=True):
    return blind(2, M=4 if cause else 10, K=1, theta_deg=(-20, 30), power_ratio=1, snapshots=100, coherent=True)


@case()
def one_emitter(cause=True):
    return blind(2, M=8, K=1, theta_deg=(-30, 25), power_ratio=0.4, snapshots=200, snr_db=20, coherent=cause)


@case()
def unchecked(cause=True):
    return blind(1, M=4, K=1, n_sources=1, snapshots=1 if cause else 30)


@case()
def runner_up(cause=True):
    """Subarrays on a lattice have lobes of equal height, and only their own beams can tell one from the next."""
    return aided(1, n_sources=1, K=4, M=4, D=300, xi_std=0, snr_db=20 if cause else 50)


@case()
def ambiguous(cause=True):
    return blind(1, n_sources=1, d=0.9 if cause else 0.5)


@case()
def aliased(cause=True):
    return blind(1, eta=PANEL * (2 if cause else 1), K=1, theta_deg=(40,), elevation_deg=20, snapshots=20)


@case("poor_fit", "widened")
def too_slow(cause=True):
    """The ring is larger than it is said to be."""
    data = simulated(eta=RING, K=1, theta_deg=(-130,), snapshots=50, snr_db=10)
    return estimate(data.X, data.eta * (0.85 if cause else 1), 1)


@case()
def converging(cause=True):
    """A near source, recorded with the other sign convention."""
    data = simulated(n_sources=1, first_deg=10, range=5000, xi_std=0.05)
    return estimate(data.X.conj() if cause else data.X, data.eta, 1, xi=data.xi, xi_std=0.05)


@case()
def clock_contradicted(cause=True):
    return aided(2, phase_std_deg=90 if cause else 0)


@case("positions_unused")
def phase_step(cause=True):
    """One board whose phase steps by 40° from each subarray to the next, as Doppler makes it in a radar."""
    data = simulated(n_sources=1, first_deg=12, M=5, xi=2.5 * np.arange(4), xi_std=0)
    steps = np.exp(1j * np.radians(40 if cause else 0) * np.arange(4))
    return estimate(data.X * steps, data.eta, 1, xi=data.xi, xi_std=0)


@case()
def positions_contradicted(cause=True):
    """Two sources far apart tell an error of place from one of the clock."""
    data = simulated(theta_deg=(-30, 35), xi_std=0.3 if cause else 0.005)
    return estimate(data.X, data.eta, 2, xi=data.xi, xi_std=0.005)


@case()
def positions_unused(cause=True):
    return aided(2, first_deg=20, sep_deg=30, xi_std=5 if cause else 0.02)


@case()
def xi_std_assumed(cause=True):
    data = simulated(xi_std=0.2)
    return estimate(data.X, data.eta, 2, xi=data.xi, xi_std=None if cause else 0.2)


@case("poor_fit")
def unconverged(cause=True):
    """Data with next to no noise can stall the solver, but rounding decides when. So it is given a single round."""
    with pytest.MonkeyPatch.context() as patch:
        if cause:
            patch.setattr(sparse_solver, "_MAX_ROUNDS", 1)
        return blind(2, "group-sparse", sep_deg=20)


THIRD_SUBARRAY = range(12, 18)
MICROPHONES = 0.046 * RING / 0.6


def received(cause, fault, K=8, **settings):
    """One source at subarrays of six, with a ``fault`` of the snapshots (T, 6, K) that it changes in place."""
    X = simulated(**{"K": K, "M": 6, "theta_deg": (20,), "snapshots": 300, "snr_db": 20} | settings).X
    if cause:
        fault(X if X.ndim == 3 else X[None], np.random.default_rng(SEED))
    return estimate(X, np.arange(6) / 2, None)


def in_the_third(name):
    def fault(X, rng):
        X[..., 2] = FAULTS[name](rng, X[..., 2].copy(), 0.1)

    return fault


def delayed(X, delays):
    """In place, by so many samples, which broadcast with one snapshot."""
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(X))[:, None, None] * delays)
    X[:] = np.fft.ifft(np.fft.fft(X, axis=0) * turns, axis=0)


@case(channels=[14])
def dead(cause=True):
    return received(cause, lambda X, _: X[:, 2, 2].fill(0))


@case()
def aligned(cause=True):
    return received(cause, lambda X, rng: delayed(X, rng.integers(0, 20, 8)))


@case()
def separate(cause=True):
    return received(cause, lambda X, rng: np.multiply(X, noise(rng, len(X), 1, 8), out=X), snr_db=0)


@case(channels=THIRD_SUBARRAY)
def stranger(cause=True):
    return received(cause, lambda X, rng: rng.shuffle(X[..., 2]))


@case(channels=[14])
def lagged(cause=True):
    return received(cause, lambda X, _: delayed(X[:, 2:3, 2:3], 5))


@case()
def skewed(cause=True):
    return received(cause, lambda X, rng: delayed(X, rng.uniform(-0.4, 0.4, (6, 8))))


@case(channels=THIRD_SUBARRAY)
def spikes(cause=True):
    return received(cause, in_the_third("spikes"))


def clip(X):
    for part in (X.real, X.imag):
        part[:] = part.clip(-0.6, 0.6)


@case(channels=[14])
def clipped(cause=True):
    return received(cause, lambda X, _: clip(X[:, 2, 2]))


@case("faint", "left_out", "poor_fit", "widened", channels=range(6))
def overloaded(cause=True):
    return received(cause, lambda X, _: clip(X), K=1, theta_deg=(0,))


@case(channels=[14])
def deaf_channel(cause=True):
    return received(cause, in_the_third("dead channel"))


@case(channels=[14])
def noisy_channel(cause=True):
    return received(cause, in_the_third("noisy channel"))


@case(channels=[14])
def inverted(cause=True):
    return received(cause, in_the_third("inverted channel"))


@case(channels=THIRD_SUBARRAY)
def reversed_(cause=True):
    return received(cause, in_the_third("reversed subarray"))


@case(channels=THIRD_SUBARRAY)
def silent_subarray(cause=True):
    return received(cause, in_the_third("silent subarray"))


@case(channels=THIRD_SUBARRAY)
def noisy_subarray(cause=True):
    return received(cause, in_the_third("subarray 26 dB noisier"))


@case(channels=THIRD_SUBARRAY)
def jammed(cause=True):
    return received(cause, in_the_third("jammed subarray"))


@case(channels=THIRD_SUBARRAY)
def odd_subarray(cause=True):
    return received(cause, lambda X, rng: np.copyto(X[..., 2], noise(rng, 1, 6)), snapshots=1, snr_db=30)


@case()
def weighed(cause=True):
    return received(cause, in_the_third("subarray 8 dB noisier"))


def on_a_long_line(sources, levels):
    """Sources at these sines, each 20 dB under noise whose amplitudes have these ``levels`` at 48 sensors."""
    rng = np.random.default_rng(SEED)
    waves = np.exp(1j * np.pi * np.outer(sources, np.arange(48)))
    X = (0.1 * noise(rng, 8000, len(sources)) @ waves + noise(rng, 8000, 48)) * levels
    return estimate(X[..., None], np.arange(48) / 2, 1, "beamforming")


@case("poor_fit")
def levelled(cause=True):
    return on_a_long_line([0.3], 1 + 0.15 * cause * np.cos(np.arange(48) ** 2))


@case("poor_fit")
def diffuse(cause=True):
    return on_a_long_line(np.linspace(-0.9, 0.9, 20) ** 3 if cause else [0.3], 1)


@case()
def shared_noise(cause=True):
    root = np.linalg.cholesky(0.6 ** np.abs(np.arange(6)[:, None] - np.arange(6)))
    return received(cause, lambda X, rng: np.add(X, 0.3 * root @ noise(rng, *X.shape), out=X), K=1, snr_db=60)


def sound(array=(MICROPHONES, 1, None), seed=SEED):
    return heard(np.random.default_rng(seed), array, [40], seconds=0.3)


@case("poor_fit", "withheld", "varying")
def too_wide(cause=True):
    X, settings = sound((0.04 * np.c_[np.arange(8), np.zeros(8)], 1, None))
    return analyse(X, **settings | {"band": (300, 3800) if cause else (1950, 2050)}, method="root-rare", sources=1)


@case()
def echoes(cause=True):
    X, settings = sound()
    everywhere = np.linspace(-180, 180, 40, endpoint=False)
    diffuse = heard(np.random.default_rng(1), (MICROPHONES, 1, None), everywhere, seconds=0.3)[0]
    return analyse(X + cause * 0.5 * X.std() / diffuse.std() * diffuse, **settings)


@case("separate")
def aperture_unused(cause=True):
    takes = [sound(seed=seed) for seed in range(3)]
    rng = np.random.default_rng(SEED)
    X = np.concatenate([takes[cause * n][0] for n in range(3)], axis=1)
    return analyse(X + 0.1 * X.std() * rng.normal(size=X.shape), **takes[0][1])


@case()
def varying(cause=True):
    return analyse(moving(SEED, [20], [30 * cause], seconds=1, snr_db=25)[0])


@case("left_out", "poor_fit", "widened", "tapered", "runner_up", "one_emitter")
def unresolved(cause=True):
    """Two sources that 8,000 snapshots part, and 100 do not."""
    rng = np.random.default_rng(SEED)
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians([10, 12])), np.arange(6)))
    file = {"X": noise(rng, 8000, 2) @ waves + 0.35 * noise(rng, 8000, 6), "d": 0.5, "axes": "TM", "sample_rate": 1}
    return analyse(file, window=100 if cause else 8000)


@case()
def turned(cause=True):
    """The array turns by 30°, and says so or states another turn."""
    rng = np.random.default_rng(SEED)
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians([10, -20])), np.arange(6))).repeat(200, axis=0)
    captures = {"starts": [0, 200], "frequency": [None, None], "azimuth": [0, 70 if cause else 30]}
    X = noise(rng, 400, 1) * waves + 0.1 * noise(rng, 400, 6)
    return analyse({"X": X, "d": 0.5, "axes": "TM", "pcdoa_captures": json.dumps(captures)})


@case(channels=[14])
def flipping_channel(cause=True):
    def flip(X, rng):
        X[rng.random(len(X)) < 0.4, 2, 2] *= -1

    return received(cause, flip)


@case(channels=[14])
def odd_channel(cause=True):
    return received(cause, lambda X, _: np.multiply(X[:, 2, 2], 1j, out=X[:, 2, 2]))


OF_FALSE_SOURCES = (
    *("one_emitter", "saturated", "tapered", "unsupported", "left_out", "faint", "runner_up", "echoes"),
    *("large_errors", "poor_fit", "widened", "alias", "converging"),
)


@case(*OF_FALSE_SOURCES)
def flipping(cause=True):
    def flip(X, rng):
        X[rng.random(len(X)) < 0.3, 3:] *= -1

    return received(cause, flip, K=1)


@case(*OF_FALSE_SOURCES)
def misordered(cause=True):
    X, settings = sound()
    return analyse(X[..., [0, 2, 1, 3, 4, 5, 6, 7] if cause else slice(None)], **settings)


@case(*OF_FALSE_SOURCES, "no_source")
def misread(cause=True):
    X = simulated(K=1, M=4, theta_deg=(25,), snapshots=512, snr_db=20).X
    blocks = X.reshape(-1, 64, 4).mT.reshape(-1, 4, 1)
    return estimate(blocks if cause else X, np.arange(4) / 2, None)


@case(*OF_FALSE_SOURCES, "no_source")
def coincident(cause=True):
    X, settings = sound()
    levels = np.array([1, 0.5, -0.7, 0.4, 0.9, -0.3, 0.6, -1])
    mixed = X[..., :1] * levels + 0.02 * X.std() * np.random.default_rng(SEED).normal(size=X.shape)
    return analyse(mixed if cause else X, **settings)


CUBE = 0.025 * np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])


def humming(X):
    """With a buzz that is the same in every channel."""
    return X + 0.7 * X.std() * np.random.default_rng(SEED + 1).normal(size=(len(X), 1, 1))


@case(*OF_FALSE_SOURCES)
def common(cause=True):
    X, settings = sound((CUBE, 1, None))
    return analyse(humming(X) if cause else X, **settings)


@case()
def pickup(cause=True):
    X, settings = sound()
    return analyse(humming(X) if cause else X, **settings)


@case(*OF_FALSE_SOURCES)
def too_fast(cause=True):
    X, settings = sound((CUBE, 1, None))
    return analyse(X, **settings | {"speed": 200 if cause else 343})


@case(*OF_FALSE_SOURCES, "inverted")
def fault_unclear(cause=True):
    """On a line of four, the second channel inverted is the fourth inverted and a wave from elsewhere."""
    X = simulated(K=1, M=4, theta_deg=(20,), snapshots=300, snr_db=30).X
    return estimate(X * np.array([1, -1 if cause else 1, 1, 1])[:, None], np.arange(4) / 2, None)


@case(*OF_FALSE_SOURCES, "odd_channel", channels=[0])
def dropout(cause=True):
    X, settings = sound()
    X[len(X) // 2 :, 0, 0] *= not cause
    return analyse(X, **settings)


@case("echoes")
def unstable(cause=True):
    """A source that steps aside halfway, by less than makes two of it."""
    takes = [heard(np.random.default_rng(n), (MICROPHONES, 1, None), [40 + 3 * n * cause], seconds=0.3) for n in (0, 1)]
    return analyse(np.concatenate([X for X, _ in takes]), **takes[0][1], sources=1)


@case("echoes")
def talkers(cause=True, **settings):
    """Two voices, or two steady sounds, in so much noise that the covariances cannot vouch for themselves."""
    rng = np.random.default_rng(SEED)
    sounds = [talker(rng, 2) if cause else rng.standard_normal(2 * RATE) for _ in range(2)]
    X = in_the_open(sounds, towards([0, 100]), MICROPHONES, 0, rng)
    return analyse(X, axes="TM", sample_rate=RATE, sensors=MICROPHONES, speed=SPEED, band=(300, 3800), **settings)


@case("shared_noise")
def distorted(cause=True):
    """Each sensor of a short line leaks into its neighbours."""
    data = simulated(K=1, M=5, theta_deg=[-12], snapshots=400)
    leak = 0.15 * cause * (np.eye(5, k=1) + np.eye(5, k=-1))
    return estimate((np.eye(5) + leak) @ data.X, data.eta, 1)


def among_rings(scene, change=lambda X: X, **settings):
    return analyse(change(spread.recorded(scene, SEED)), **scene.settings | settings)


@case()
def outvoted(cause=True):
    """One ring of five is turned by a sensor, and so hears the source from 60° aside."""
    order = np.r_[np.roll(np.arange(6), int(cause)), np.arange(6, 30)]
    return among_rings(spread.drawn(SEED, "radio", "inside", False, 5, 1), lambda X: X[:, order])


@case()
def out_of_step(cause=True):
    """The radios share no clock, and nobody says so."""
    return among_rings(spread.drawn(SEED, "radio", "inside", not cause, 6, 1), phase_std=0)


@case("poor_fit", "withheld", "weak")
def too_near(cause=True):
    return among_rings(
        spread.drawn(SEED, "radio", "inside", True, 4, 1), method="music" if cause else "aided", sources=1
    )


@case("separate")
def pairing_unsure(cause=True):
    """Two rings hear two sources at different times, so only the bearings are left to pair them by."""
    scene = spread.drawn(SEED, "radio", "inside", False, 2, 2)
    centres = np.array([[0.0, 0, 0], [30, 0, 0]])
    scene = replace(scene, centres=centres, stated=centres, sources=np.array([[15.0, 8, 0], [15, 25, 0]]))
    later = spread.recorded(scene, SEED + cause)
    return among_rings(scene, lambda X: np.c_[X[:, :6], later[:, 6:]])


def with_a_beacon(beacon_deg, theta_deg=(20, 23), heading_std_deg=0.5, **told):
    """Six bars with free clocks, which give the sources' gap far better than their bearings."""
    scene = replace(beacons.LINE, theta_deg=theta_deg, heading_std_deg=heading_std_deg, seed=2)
    data = simulate(scene)
    return estimate(data.X, data.eta, 2, xi=data.xi, **scene.spreads, beacons_deg=beacon_deg, **told)


@case()
def beacon_missed(cause=True):
    return with_a_beacon(15 if cause else 20)


@case()
def beacon_unsure(cause=True):
    return with_a_beacon(20, (20, 20.25), beacon_sources=None if cause else 1)


@case()
def beacon_unchecked(cause=True):
    return with_a_beacon(20, (20, 25), heading_std_deg=3, beacon_std_deg=None if cause else 0.01)


@case("talkers", "echoes")
def beacon_ignored(cause=True):
    return talkers(beacon=0) if cause else with_a_beacon(20)


def with_other_cables(now_deg, snapshots=1):
    """Three cables of a line were 30° too long in the takes."""
    rng = np.random.default_rng(SEED)

    def recorded(theta_deg, cable_deg):
        phases = 2 * np.pi * LINE * np.sin(np.radians(theta_deg)) + np.radians(cable_deg) * (np.arange(10) % 3 == 1)
        signal = np.exp(2j * np.pi * rng.random((snapshots, 1)))
        return np.squeeze(signal * np.exp(1j * phases) + 0.01 * rng.normal(size=(snapshots, 10)))

    takes = [{"file": {"X": recorded(one, 30), "eta": LINE}, "bearing": one} for one in (-30, 0, 40)]
    return analyse(recorded(10, now_deg), calibration=calibrate(takes), sources=1)


@case()
def stale_calibration(cause=True):
    return with_other_cables(0 if cause else 30)


@case("poor_fit", "widened")
def strained_calibration(cause=True):
    """One snapshot could not tell the sensors' errors from noise."""
    return with_other_cables(50 if cause else 30, snapshots=30)


@case(channels=range(20, 30))
def unjoined(cause=True):
    """The third of three lines was switched off while the takes were made."""
    xi = np.array([0, 7, 19])

    def recorded(theta_deg, heard=3):
        X = np.exp(2j * np.pi * (LINE[:, None] + xi) * np.sin(np.radians(theta_deg)))
        noise = 0.01 * np.random.default_rng(theta_deg + 90).normal(size=X.shape)
        return {"X": (X + noise) * (np.arange(3) < heard), "eta": LINE, "xi": xi}

    takes = [{"file": recorded(one, 3 - cause), "bearing": one} for one in (-30, 5, 40)]
    return analyse(recorded(10), calibration=calibrate(takes, xi_std=0.05), sources=1)


def test_every_finding_has_a_case():
    assert set(CASES) == set(FINDINGS)


@pytest.mark.parametrize("key", CASES)
def test_a_finding_is_raised_by_its_cause(key):
    found, finding = CASES[key](), FINDINGS[key]
    assert found.flags[key] and set(found.flags) <= {key} | BESIDE[key]
    (raised,) = [one for one in found.findings if one.key == key]
    assert raised.text in found.warnings and (raised.text.startswith(finding.sentence) or key == "dead")
    assert raised.channels == CHANNELS[key] and (finding.remedy is None or finding.remedy in raised.remedies)
    # The worst source is as the worst finding leaves it, and the verdict is green only if that is.
    worst = max((FINDINGS[other].grade for other in found.flags), key=GRADES.index)
    grades = found.grade if found.track is None else [grade for grade in found.track["grade"].flat if grade]
    assert max(grades, key=GRADES.index, default="bad") == worst
    assert (found.verdict.level == "good") == (worst == "good")


@pytest.mark.parametrize("key", CASES)
def test_a_like_scene_without_the_cause_does_not_raise_it(key):
    found = CASES[key](cause=False)
    assert key not in found.flags and found.verdict.level != "bad"
    assert not any(text.startswith(FINDINGS[key].sentence) for text in found.warnings)
