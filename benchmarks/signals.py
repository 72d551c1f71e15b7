"""Separated signals: in free space beside a filter that knows the truth, and in rooms beside delay-and-sum.

[free [TRIALS] [WORD] | rooms [ROOMS]]

All the scenes are simulated. A figure is the signal over all else, in dB, against the source as the first sensor
would have recorded it alone and within the band. One constant factor is forgiven. pcdoa is told the number of sources.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import linear_sum_assignment
from scipy.signal.windows import tukey

from benchmarks.speech import RATE, SPEED, talker, towards
from pcdoa import analyse
from pcdoa.model.shapes import ring

BAND = 300, 3800
LIGHT = 299_792_458
RING = np.pad(ring(6, 0.046), ((0, 0), (0, 1)))[:, :3]
CORNERS = np.array([[-2.5, -2, 0], [2.5, -2.2, 0], [2.4, 2, 0], [-2.6, 2.1, 0]])


class Scene(NamedTuple):
    """Spectra: what was ``sent`` (F, L), through responses ``A`` (F, N, L) that are 1 at the first sensor."""

    sent: np.ndarray
    A: np.ndarray
    real: bool
    inside: np.ndarray  # (F,): the band
    facts: dict  # what the file holds beside the samples
    settings: dict


def sinr_db(heard, sent):
    """(L,), for signals (T, L)."""
    fitted = sent * np.vecdot(sent, heard, axis=0) / np.vecdot(sent, sent, axis=0)
    return 10 * np.log10((np.abs(fitted) ** 2).sum(axis=0) / (np.abs(heard - fitted) ** 2).sum(axis=0))


def paired_db(heard, sent):
    """The same under the best pairing, as a near source's bearing depends on the point from which it is seen."""
    table = np.array([sinr_db(np.repeat(one[:, None], sent.shape[1], 1), sent) for one in heard.T]).T
    return table[linear_sum_assignment(table, maximize=True)]


def separated(source, **settings):
    with tempfile.TemporaryDirectory() as folder:
        analyse(source, signals=Path(folder, "signals.npy"), **settings)
        return np.load(Path(folder, "signals.npy"))


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * rng.integers(4, size=shape))


def bpsk(rng, *shape):
    return qpsk(rng, *shape) ** 2


def correlated(rng, *shape):
    """By 0.3."""
    return np.sqrt(0.7) * noise(rng, *shape) + np.sqrt(0.3) * noise(rng, shape[0], 1)


def radio(
    rng, theta, K=8, M=6, D=300, levels_db=0, placed=False, share=0.0, T=4096, errors_deg=0, gains_db=0, send=qpsk
):
    """Signals at K lines of M sensors over D wavelengths, in a band that is a ``share`` of the carrier."""
    xi = np.sort(np.r_[0, D, rng.uniform(0, D, max(K - 2, 0))][:K])
    places = (xi[:, None] + np.arange(M) / 2).ravel()
    symbols = send(rng, T, len(theta)) * 10 ** (np.array(levels_db) / 20)
    ratios = 1 + share * fft.fftfreq(T)
    A = np.exp(2j * np.pi * ratios[:, None, None] * np.outer(places, np.sin(np.radians(theta))))
    A *= np.exp(np.radians(errors_deg) * np.sqrt(2) * noise(rng, K * M, 1))
    A *= np.repeat(10 ** (gains_db * rng.normal(size=K) / 20), M)[:, None]
    unit = LIGHT / 1e9 if share else 1  # beside a frequency, lengths are in metres
    facts = {"d": 0.5 * unit}
    if placed:
        facts |= {"xi": (xi + np.r_[0, rng.normal(0, 0.1, K - 1)]) * unit, "xi_std": 0.1 * unit}
    settings = {"axes": "TKM"} | ({"frequency": 1e9, "sample_rate": share * 1e9} if share else {})
    sent = fft.fft(symbols, axis=0) * (fft.ifftshift(tukey(T, 0.2))[:, None] if share else 1)  # a receiver's filter
    return Scene(sent, A / A[:, :1], False, np.ones(T, bool), facts | {"shape": (K, M)}, settings)


def sound(rng, places, centres=((0, 0, 0),), speech=True, placed=True, band=BAND, seconds=1.5):
    """Talkers or hisses at ``places`` (L, 3) in metres, heard by rings of six at some ``centres``."""
    T = int(seconds * RATE)
    sensors = (np.array(centres)[:, None] + RING).reshape(-1, 3)
    sounds = np.transpose([talker(rng, seconds) if speech else rng.normal(size=T) for _ in places])
    hertz = fft.rfftfreq(T, 1 / RATE)
    paths = np.linalg.norm(sensors[:, None] - np.array(places), axis=-1)
    A = np.exp(-2j * np.pi * hertz[:, None, None] * (paths - paths[0]) / SPEED) * paths[0] / paths
    table = np.c_[sensors, np.repeat(np.arange(len(centres)), len(RING))]
    settings = {"sensors": table if placed else "ring:6:0.046", "axes": "TM" if placed else "TKM"}
    settings |= {"sample_rate": RATE, "speed": SPEED, "band": band}
    shape = (len(sensors),) if placed else (len(centres), len(RING))
    inside = (band[0] <= hertz) & (hertz <= band[1])
    sent = fft.rfft(sounds * tukey(T, 0.1)[:, None], axis=0) * inside[:, None]
    sent[inside] *= tukey(inside.sum(), 0.1)[:, None]
    return Scene(sent, A, True, inside, {"shape": shape}, settings)


def far(*theta):
    return 1000 * towards(np.array(theta, float))


FREE = {
    "8 × 6, blind, 0.3° apart": lambda rng: radio(rng, [20, 20.3]),
    "8 × 6, blind, 10° apart": lambda rng: radio(rng, [20, 30]),
    "8 × 6, placed, 0.1° apart": lambda rng: radio(rng, [20, 20.1], placed=True),
    "8 × 6, blind, three, 1° apart": lambda rng: radio(rng, [-5, -4, -3]),
    "8 × 6, blind, one 20 dB louder": lambda rng: radio(rng, [20, 21], levels_db=[0, 20]),
    "8 × 6, blind, 100 snapshots": lambda rng: radio(rng, [20, 21], T=100),
    "8 × 6, blind, band of 0.01%": lambda rng: radio(rng, [20, 21], share=1e-4),
    "8 × 6, blind, band of 2%": lambda rng: radio(rng, [20, 21], share=0.02),
    "8 × 6, placed, band of 2%": lambda rng: radio(rng, [20, 21], share=0.02, placed=True),
    "8 × 6, blind, sensors off by 3°": lambda rng: radio(rng, [20, 21], errors_deg=3),
    "8 × 6, blind, gains off by 1 dB": lambda rng: radio(rng, [20, 20.3], gains_db=1),
    "8 × 6, blind, gains off by 1 dB, BPSK": lambda rng: radio(rng, [20, 20.3], gains_db=1, send=bpsk),
    "8 × 6, blind, gains off by 1 dB, Gaussian": lambda rng: radio(rng, [20, 20.3], gains_db=1, send=noise),
    "8 × 6, blind, 0.05° apart": lambda rng: radio(rng, [20, 20.05]),
    "8 × 6, blind, 0.3° apart, Gaussian": lambda rng: radio(rng, [20, 20.3], send=noise),
    "8 × 6, blind, 0.3° apart, correlated": lambda rng: radio(rng, [20, 20.3], send=correlated),
    "A line of 8, 5° apart": lambda rng: radio(rng, [10, 15], K=1, M=8),
    "A line of 8, band of 4%": lambda rng: radio(rng, [10, 40], K=1, M=8, share=0.04),
    "A ring, two talkers 60° apart": lambda rng: sound(rng, far(-20, 40)),
    "A ring, three talkers": lambda rng: sound(rng, far(-100, 0, 110)),
    "A ring, two hisses 20° apart": lambda rng: sound(rng, far(10, 30), speech=False),
    "A ring, 1.9 to 2.1 kHz": lambda rng: sound(rng, far(-20, 40), speech=False, band=(1900, 2100)),
    "Four rings over 7 m, far talkers": lambda rng: sound(rng, far(-20, 40), CORNERS),
    "Four rings, unplaced, far talkers": lambda rng: sound(rng, far(-20, 40), CORNERS, placed=False),
    "Four rings, far hisses 3° apart": lambda rng: sound(rng, far(30, 33), CORNERS, speech=False),
    "Four rings, talkers 10 m away": lambda rng: sound(rng, far(-20, 40) / 100, CORNERS),
    "Four rings, talkers among them": lambda rng: sound(rng, [[-1, 0.5, 0], [1.2, -0.6, 0]], CORNERS),
}


def informed(scene, X, variance):
    """The spectra (F, L) from the pseudo-inverse of the true responses, and from the best filter that also knows the
    true spectra of the sources and of the noise.
    """
    A = scene.A[scene.inside]
    powers = ndimage.uniform_filter1d(np.abs(scene.sent) ** 2, 64, axis=0, mode="wrap")[scene.inside]
    covariance = (A * powers[:, None]) @ A.conj().mT + variance * np.eye(A.shape[1])
    best = np.linalg.solve(covariance, A)
    best /= np.vecdot(A, best, axis=1)[:, None]
    for weights in (np.linalg.pinv(A), best.conj().mT):
        spectra = np.zeros(scene.sent.shape, complex)
        spectra[scene.inside] = (weights @ X[scene.inside, :, None])[..., 0]
        yield spectra


def free_trial(make, snr_db, seed):
    """Each source's figure (L,) from pcdoa, and from the better of the two informed filters."""
    rng = np.random.default_rng(seed)
    scene = make(rng)
    back = fft.irfft if scene.real else fft.ifft
    clean = back((scene.A @ scene.sent[..., None])[..., 0], axis=0)
    level = back(scene.sent, axis=0).std(axis=0).min() * 10 ** (-snr_db / 20)
    samples = clean + level * (rng.normal(size=clean.shape) if scene.real else noise(rng, *clean.shape))
    sent = back(scene.sent * scene.inside[:, None], axis=0)
    facts = dict(scene.facts)
    source = {"X": samples.reshape(-1, *facts.pop("shape")), **facts}
    heard = separated(source, sources=sent.shape[1], **scene.settings)
    X = (fft.rfft if scene.real else fft.fft)(samples, axis=0)
    rivals = [back(one, axis=0) for one in informed(scene, X, level**2 * len(samples))]
    # The simulation wraps round, and a recording does not. So the longest delay is left out at both ends.
    inner = slice(len(sent) // 50, -(len(sent) // 50))
    return paired_db(heard[inner], sent[inner]), np.max([sinr_db(one[inner], sent[inner]) for one in rivals], axis=0)


def free(trials=5, word=""):
    snrs = 0, 15, 30
    print("| Scene |", " | ".join(f"{snr} dB: informed, loss (worst)" for snr in snrs), "|")
    for name, make in FREE.items():
        if word in name:
            cells = []
            for snr in snrs:
                ours, best = np.concatenate([free_trial(make, snr, seed) for seed in range(int(trials))], axis=1)
                cells.append(f"{np.median(best):.1f}, {np.median(best - ours):z.1f} ({(best - ours).max():z.1f})")
            print("|", " | ".join([name, *cells]), "|", flush=True)


def room_trial(seed, centres, rt60):
    """Two talkers' figures (2,) at the first sensor, from delay-and-sum on their true places, and from pcdoa."""
    import pyroomacoustics as pra

    rng = np.random.default_rng(seed)
    size = rng.uniform([6.5, 6, 2.6], [8, 7, 3.4])
    middle = np.r_[size[:2] / 2, 1.2]
    sensors = middle + (np.array(centres)[:, None] + RING).reshape(-1, 3)
    places = middle + rng.uniform(1, 1.8, (2, 1)) * towards(rng.uniform(0, 360) + np.r_[0, rng.uniform(60, 300)])
    sounds = [talker(rng, 2) for _ in places]
    T = len(sounds[0])

    def images(absorption, order):
        room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=order)
        for place, one in zip(places, sounds, strict=True):
            room.add_source(place, signal=one)
        room.add_microphone_array(sensors.T)
        return room.simulate(return_premix=True)[..., :T].T

    absorption, order = pra.inverse_sabine(rt60, size)
    samples = images(absorption, min(order, 25)).sum(axis=-1)
    samples += 0.1 * samples.std() * rng.normal(size=samples.shape)
    hertz = fft.rfftfreq(T, 1 / RATE)[:, None]
    inside = (BAND[0] <= hertz) & (hertz <= BAND[1])
    X = fft.rfft(samples, axis=0) * inside
    direct = fft.irfft(fft.rfft(images(1.0, 0)[:, 0], axis=0) * inside, axis=0)
    paths = np.linalg.norm(sensors[:, None] - places, axis=-1)
    steering = np.exp(2j * np.pi * hertz[..., None] * (paths - paths[0]) / SPEED)
    summed = fft.irfft((X[..., None] * steering).mean(axis=1), axis=0)
    table = np.c_[sensors, np.repeat(np.arange(len(centres)), len(RING))]
    heard = separated(samples, axes="TM", sample_rate=RATE, sensors=table, speed=SPEED, band=BAND, sources=2)
    first = fft.irfft(X[:, [0, 0]], axis=0)
    return sinr_db(first, direct), sinr_db(summed, direct), aligned_db(heard, direct)


def aligned_db(heard, sent):
    """As ``paired_db``, with a delay forgiven too, as the signals may refer to the first sensor of another ring."""
    cross = fft.rfft(heard, axis=0)[:, None] * fft.rfft(sent, axis=0).conj()[..., None]
    peaks = np.abs(fft.irfft(cross, 8 * len(sent), axis=0) * 8).max(axis=0)
    shares = peaks**2 / np.outer((sent**2).sum(axis=0), (heard**2).sum(axis=0))
    table = 10 * np.log10(shares / (1 - shares))
    return table[linear_sum_assignment(table, maximize=True)]


def rooms(count=10):
    print("| Array | RT60 | First sensor | Delay-and-sum | pcdoa | Gain over delay-and-sum: median (least, most) |")
    for (name, centres), rt60 in product({"One ring": [(0, 0, 0)], "Four rings": CORNERS}.items(), (0.2, 0.4, 0.6)):
        first, summed, ours = np.concatenate([room_trial(seed, centres, rt60) for seed in range(int(count))], axis=1)
        gain = ours - summed
        cells = [f"{np.median(one):.1f} dB" for one in (first, summed, ours)]
        cells.append(f"{np.median(gain):.1f} dB ({gain.min():.1f}, {gain.max():.1f})")
        print("|", " | ".join([name, f"{rt60} s", *cells]), "|", flush=True)


if __name__ == "__main__":
    for table in [{"free": free, "rooms": rooms}[sys.argv[1]]] if sys.argv[1:] else [free, rooms]:
        table(*sys.argv[2:])
