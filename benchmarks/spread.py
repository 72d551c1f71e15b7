"""Simulated sources among subarrays that are spread out, and the bound on their places. It shares no code with pcdoa.

Lengths are in metres. A scene is either sound over a wide band, or I and Q about one carrier.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from benchmarks import speech

SIDE_M = {"sound": 5.0, "radio": 30.0}  # of the square in which the subarrays stand
RING_M = {"sound": 0.04, "radio": 0.15}
SPEED = {"sound": 343.0, "radio": 299_792_458.0}
SURVEY_M = {"sound": 0.01, "radio": 0.015}  # the standard deviation of each stated coordinate
RATE, BAND, CARRIER = 8000, (300, 3800), 1e9
SAMPLES = {"sound": 6000, "radio": 200}
LATEST_S = 0.04  # of a recorder that is not in step


@dataclass(frozen=True)
class Scene:
    """Rings ``offsets`` (K, M, 3) about ``centres`` (K, 3), which are ``stated`` a little off, and ``sources`` (L, 3).

    The SNR is that of a source at the sensor that is a median distance from it.
    """

    kind: str
    offsets: np.ndarray
    centres: np.ndarray
    stated: np.ndarray
    sources: np.ndarray
    in_step: bool
    snr_db: float

    @property
    def aperture(self):
        return np.linalg.norm(self.centres[:, None] - self.centres, axis=-1).max()

    @property
    def table(self):
        """x, y, z and the subarray of each channel, as stated."""
        K, M, _ = self.offsets.shape
        return np.c_[(self.stated[:, None] + self.offsets).reshape(-1, 3), np.repeat(np.arange(K), M)]

    @property
    def settings(self):
        """For ``pcdoa.analyse``. Nothing is said of a recorder's start; radios say if they share no clock."""
        common = {"sensors": self.table, "xi_std": SURVEY_M[self.kind], "axes": "TM"}
        if self.kind == "sound":
            return common | {"speed": SPEED["sound"], "sample_rate": RATE, "band": BAND}
        return common | {"frequency": CARRIER, "phase_std": 0 if self.in_step else 180}

    def responses(self, hertz, sources=None, centres=None):
        """(F, K, M, L): spherical waves, with a median modulus of 1."""
        sensors = (self.centres if centres is None else centres)[:, None] + self.offsets
        distances = np.linalg.norm(sensors[:, :, None] - (self.sources if sources is None else sources), axis=-1)
        usual = np.median(distances, axis=(0, 1))
        delays = (distances - usual) / SPEED[self.kind]
        return usual / distances * np.exp(-2j * np.pi * np.multiply.outer(hertz, delays))


def rings(rng, K, M, radius):
    """(K, M, 3), each turned at random."""
    bearings = 2 * np.pi * (np.arange(M) / M + rng.random((K, 1)))
    return radius * np.stack([np.sin(bearings), np.cos(bearings), 0 * bearings], axis=-1)


def scattered(rng, count, low, high, apart, others=(), from_others=0.0):
    """Points (count, 2) in a box, which keep ``apart``, and away from some ``others``."""
    while True:
        points = rng.uniform(low, high, (count, 2))
        between = np.linalg.norm(points[:, None] - points, axis=-1) + np.diag(np.full(count, np.inf))
        clear = all(np.linalg.norm(points - other[:2], axis=-1).min() > from_others for other in others)
        if between.min() > apart and clear:
            return points


def drawn(seed, kind, where, in_step, subarrays=None, sources=None, snr_db=10.0):
    """Three to eight rings of six, and one to three sources: ``inside`` their square, or up to ten apertures away."""
    rng = np.random.default_rng([seed, where == "inside"])
    K = subarrays or int(rng.integers(3, 9))
    L = sources or int(rng.integers(1, 4))
    side = SIDE_M[kind]
    centres = np.pad(scattered(rng, K, 0, side, side / (K + 1) ** 0.5 / 1.5), ((0, 0), (0, 1)))
    stated = centres + SURVEY_M[kind] * rng.standard_normal((K, 3)) * [1, 1, 0]
    scene = Scene(kind, rings(rng, K, 6, RING_M[kind]), centres, stated, np.zeros((L, 3)), in_step, snr_db)
    if where == "inside":
        places = scattered(rng, L, 0.1 * side, 0.9 * side, 0.2 * side, centres, 0.1 * side)
    else:
        bearings = rng.uniform(0, 360) + np.cumsum(rng.uniform(30, 110, L))
        ranges = scene.aperture * np.exp(rng.uniform(0, np.log(10), L))
        places = centres.mean(axis=0)[:2] + ranges[:, None] * speech.towards(bearings)[:, :2]
    return replace(scene, sources=np.pad(places, ((0, 0), (0, 1))))


def recorded(scene, seed, sounds=None):
    """(samples, channels), of steady noises or of these ``sounds`` (L, samples)."""
    rng = np.random.default_rng([seed, 99])
    K, M, _ = scene.offsets.shape
    T, L = SAMPLES[scene.kind] if sounds is None else len(sounds[0]), len(scene.sources)
    noise = 10 ** (-scene.snr_db / 20)
    if scene.kind == "radio":
        clocks = np.exp(2j * np.pi * rng.random((K, 1, 1)) * (not scene.in_step))
        waves = (scene.responses(np.array(CARRIER)) * clocks).reshape(K * M, L)
        values = rng.standard_normal((T, L + K * M, 2)) @ [1, 1j] / np.sqrt(2)
        return values[:, :L] @ waves.T + noise * values[:, L:]
    length = fft.next_fast_len(T + RATE // 4, real=True)  # so that no delay wraps round
    sounds = rng.standard_normal((L, length)) if sounds is None else sounds
    hertz = fft.rfftfreq(length, 1 / RATE)
    starts = np.exp(-2j * np.pi * np.outer(hertz, rng.uniform(0, LATEST_S, K) * (not scene.in_step)))
    spectra = np.einsum("fkml,lf,fk->fkm", scene.responses(hertz), fft.rfft(sounds, length), starts)
    heard = fft.irfft(spectra.reshape(len(hertz), -1), length, axis=0)[:T]
    return heard + noise * rng.standard_normal(heard.shape)


def bound(scene, free_phases=False):
    """(L, 2, 2): the Cramér–Rao bound on each source's x and y, by finite differences.

    The signals and each source's level at each subarray are unknown, and so are the clocks unless they are in step.
    The subarrays' places have their survey as a prior. It takes the phases' whole cycles as known, unless each
    source has ``free_phases`` at the subarrays.
    """
    K, M, _ = scene.offsets.shape
    L = len(scene.sources)
    if scene.kind == "radio":
        hertz, snapshots = np.array([CARRIER]), SAMPLES["radio"]
    else:
        hertz = np.linspace(*BAND, 33)[1::2]
        snapshots = SAMPLES["sound"] * np.ptp(BAND) / RATE / len(hertz)

    def waves(unknowns):
        places, moves, levels, phases, clocks = np.split(unknowns, np.cumsum([2 * L, 2 * K, K * L, K * L]))
        sources = scene.sources + np.pad(places.reshape(L, 2), ((0, 0), (0, 1)))
        centres = scene.centres + np.pad(moves.reshape(K, 2), ((0, 0), (0, 1)))
        late = 2j * np.pi * np.outer(hertz, clocks) / SPEED[scene.kind]
        factors = np.exp((levels + 1j * free_phases * phases).reshape(K, 1, L) + late[:, :, None, None])
        return (scene.responses(hertz, sources, centres) * factors).reshape(len(hertz), K * M, L)

    steps = 1e-6 * np.eye(2 * L + 2 * K + 2 * K * L + K)
    slopes = np.array([waves(step) - waves(-step) for step in steps]) / 2e-6
    basis = np.linalg.qr(waves(0 * steps[0]))[0]
    across = (slopes - basis @ (basis.conj().mT @ slopes)).reshape(len(steps), -1)
    information = 2 * snapshots * 10 ** (scene.snr_db / 10) * (across.conj() @ across.T).real
    priors = np.r_[np.zeros(2 * L), np.full(2 * K, SURVEY_M[scene.kind] ** -2.0), np.full(2 * K * L, 1e-3)]
    priors = np.r_[priors, np.full(K, 1e12 if scene.in_step else 1e-3)]
    covariance = np.linalg.inv(information + np.diag(priors))
    return np.array([covariance[2 * l : 2 * l + 2, 2 * l : 2 * l + 2] for l in range(L)])


def in_a_room(seed, rt60, in_step=True, subarrays=None, talkers=1, sensors=None, seconds=1.5):
    """A scene of rings on stands in a random room of pyroomacoustics, and its recording at 16 kHz.

    The talkers' mouths are up to half a metre over the rings, whose places are stated exactly.
    """
    import pyroomacoustics as pra

    rng = np.random.default_rng([seed, talkers, 7])
    size = rng.uniform([5.5, 5, 2.6], [8, 7, 3.4])
    K = subarrays or int(rng.integers(3, 9))
    M = sensors or int(rng.choice([4, 6]))
    centres = np.c_[scattered(rng, K, 0.6, size[:2] - 0.6, 3.3 / (K + 1) ** 0.5), np.full(K, 1.1)]
    places = scattered(rng, talkers, 1, size[:2] - 1, 1.2, centres, 0.6)
    sources = np.c_[places, 1.1 + rng.uniform(0, 0.5, talkers)]
    scene = Scene("sound", rings(rng, K, M, RING_M["sound"]), centres, centres, sources, in_step, 20.0)
    absorption, order = pra.inverse_sabine(rt60, size) if rt60 else (1.0, 0)
    room = pra.ShoeBox(size, fs=speech.RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    for place in sources:
        room.add_source(place, signal=speech.talker(rng, seconds + LATEST_S))
    room.add_microphone_array(scene.table[:, :3].T)
    room.simulate()
    starts = np.repeat((rng.uniform(0, LATEST_S, K) * speech.RATE * (not in_step)).astype(int), M)
    length = int(seconds * speech.RATE)
    heard = np.transpose(
        [one[start : start + length] for one, start in zip(room.mic_array.signals, starts, strict=True)]
    )
    return scene, heard / np.median(heard.std(axis=0)) + 10 ** (-scene.snr_db / 20) * rng.standard_normal(heard.shape)
