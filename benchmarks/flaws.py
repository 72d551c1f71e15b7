"""Seeded recordings on arrays with one flaw each, or with none. Nothing here comes from pcdoa."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from benchmarks.speech import talker

LIGHT, SOUND = 299_792_458.0, 343.0  # m/s
BAND = (300, 3800)  # Hz
# Each flaw, with the findings that name it truly. Those without one have no cause that could be named.
CAUSES = {
    "inverted channel": {"inverted"},
    "noisy channel": {"noisy_channel"},
    "dead channel": {"dead", "deaf_channel"},
    "late channel": {"lagged", "skewed"},
    "reversed subarray": {"reversed"},
    "wrong order": {"misordered"},
    "wrong speed": {"too_slow", "too_fast"},
    "rigid ball": {"too_slow"},
    "hum": {"pickup", "common"},
    "B-format": {"coincident"},
    "flips": {"flipping", "flipping_channel"},
    "wrong layout": {"misread"},
    "slip": {"dropout"},
    "coupling": {"too_fast"},
    "echoes": set(),
    "healthy": set(),
    "noise alone": set(),
}
_ONLY_SOUND = ("wrong speed", "rigid ball", "hum", "B-format", "slip")
_ONLY_RADIO = ("flips", "wrong layout")
_SHAPES = {
    "reversed subarray": ["lines"],
    "rigid ball": ["ring", "solid"],
    "B-format": ["solid"],
    "wrong speed": ["ring", "solid", "line"],
    "flips": ["line", "ring"],
    "wrong layout": ["line", "ring"],
    "slip": ["line", "ring"],
}


@dataclass
class Flawed:
    """``analyse(variables, **settings)`` should find emitters at ``theta_deg``. Their ``echoes_deg`` arrive too."""

    variables: dict
    settings: dict
    theta_deg: np.ndarray
    echoes_deg: np.ndarray
    beam_deg: float
    about: str


def flawed(seed, flaw, emitters=None):
    rng = np.random.default_rng([25, seed, list(CAUSES).index(flaw)])
    sound = flaw in _ONLY_SOUND or (flaw not in _ONLY_RADIO and rng.random() < 0.5)
    shape = rng.choice(_SHAPES.get(flaw, ["line", "ring", "solid", "lines"]))
    rate, carrier, speed = (16_000.0, 0.0, SOUND) if sound else (1e6, 915e6, LIGHT)
    wavelength = speed / (carrier or 4000)
    sensors = _sensors(rng, shape, wavelength, sound, roomy=flaw == "echoes")
    K, M, _ = sensors.shape
    sensors = sensors.reshape(-1, 3)
    emitters = emitters or (1 if flaw in ("echoes", "flips", "B-format", "rigid ball") or rng.random() < 0.6 else 2)
    echoes = int(rng.integers(1, min(3, M - 3) + 1)) if flaw == "echoes" else 0
    theta = _bearings(rng, emitters + echoes, all_round=shape in ("ring", "solid"))
    elevation = np.radians(rng.uniform(-30, 40, len(theta))) * (shape == "solid")
    units = np.c_[
        np.cos(elevation)[:, None] * np.c_[np.sin(np.radians(theta)), np.cos(np.radians(theta))], np.sin(elevation)
    ]

    length = 12_000 if sound else int(rng.choice([512, 2048]))
    hertz = np.fft.rfftfreq(length, 1 / rate) if sound else np.fft.fftfreq(length, 1 / rate)
    spectra = [
        _spectrum(rng, length, hertz, sound) * 10 ** (rng.uniform(-5, 0) * bool(n) / 20) for n in range(emitters)
    ]
    for _ in range(echoes):
        delay = rng.uniform(0.3e-3, 15e-3) if sound else rng.choice([rng.uniform(0, 0.1), rng.uniform(1, 20)]) / rate
        spectra.append(spectra[0] * 10 ** (rng.uniform(-10, -3) / 20) * np.exp(-2j * np.pi * (carrier + hertz) * delay))
    true_speed = speed / (rng.uniform(1.25, 2) if rng.random() < 0.7 else 0.7) if flaw == "wrong speed" else speed
    numbers = 2 * np.pi * (carrier + hertz) / true_speed
    heard = sum(
        one[:, None] * _response(flaw, numbers, sensors, unit) for one, unit in zip(spectra, units, strict=True)
    )
    if flaw == "late channel":
        heard[:, rng.integers(K * M)] *= np.exp(-2j * np.pi * hertz / rate * rng.integers(3, 30))
    X = np.fft.irfft(heard, length, axis=0) if sound else np.fft.ifft(heard, axis=0)
    # Every array is a little off: by 0.3 dB, and for a radio by 2°.
    X = X * np.exp(rng.normal(0, 0.035, K * M) + (0 if sound else 1j * rng.normal(0, 0.035, K * M)))
    snr_db = rng.uniform(8, 25)
    X = _spoiled(rng, flaw, X, sensors / wavelength, M, 10 ** (-snr_db / 20), rate)

    settings = {"sensors": np.c_[sensors, np.repeat(np.arange(K), M)]}
    settings |= {"speed": speed, "band": BAND} if sound else {"frequency": carrier}
    settings |= {"xi_std": 0.02 * wavelength} if K > 1 else {}
    width = np.linalg.norm(sensors[:M, None] - sensors[:M], axis=-1).max() / wavelength * (0.5 if sound else 1)
    about = f"{shape} of {M}, {'sound' if sound else 'I/Q'}, {snr_db:.0f} dB"
    theta, echoed = theta[: emitters * (flaw != "noise alone")], theta[emitters:]
    return Flawed(
        {"X": X, "axes": "TM", "sample_rate": rate}, settings, theta, echoed, min(np.degrees(1 / width), 60), about
    )


def _sensors(rng, shape, wavelength, sound, roomy):
    """(K, M, 3) in metres. An array that is ``roomy`` has sensors enough for several arrivals."""
    M = int(rng.integers(6 if roomy else 4, 9))
    if shape == "ring":
        turns = 2 * np.pi * np.arange(M) / M
        return (0.45 * wavelength / (2 * np.sin(np.pi / M)) * np.c_[np.sin(turns), np.cos(turns), 0 * turns])[None]
    if shape == "solid":
        cube = np.array(np.meshgrid(*[[-1, 1]] * 3)).reshape(3, -1).T
        return (0.22 * wavelength * (cube if M > 5 else cube[cube.prod(axis=1) > 0] / 1.3))[None]
    line = np.outer((np.arange(M) - (M - 1) / 2) * 0.48 * wavelength, [1, 0, 0])
    places = np.cumsum(rng.uniform(0.5, 1.5, int(rng.integers(3, 5)))) * (0.7 if sound else 20 * wavelength)
    return line[None] if shape == "line" else line + np.outer(places, [1, 0, 0])[:, None]


def _bearings(rng, count, all_round):
    while True:
        theta = rng.uniform(-1, 1, count) * (180 if all_round else 60)
        apart = np.abs((theta[:, None] - theta + 180) % 360 - 180) + 360 * np.eye(count)
        if apart.min() > (45 if all_round else 22):
            return theta


def _spectrum(rng, length, hertz, sound):
    """Of unit power: speech or a hiss, or a radio's band of noise."""
    if sound:
        spectrum = np.fft.rfft(talker(rng, length / 16_000) if rng.random() < 0.5 else rng.normal(size=length))
        spectrum *= (BAND[0] < hertz) & (hertz < BAND[1])
        return spectrum / np.fft.irfft(spectrum).std()
    spectrum = (rng.normal(size=(length, 2)) @ [1, 1j]) * (np.abs(hertz) < rng.uniform(0.2, 0.5) * 1e6)
    return spectrum / np.fft.ifft(spectrum).std()


def _response(flaw, numbers, sensors, unit):
    """(frequencies, sensors), for wave numbers in radians a metre."""
    if flaw == "B-format":
        return np.resize(np.r_[0.7, unit[[1, 2, 0]]], len(sensors)) + 0j * numbers[:, None]
    if flaw != "rigid ball":
        return np.exp(1j * np.outer(numbers, sensors @ unit))
    radius = np.linalg.norm(sensors[0])
    sizes = np.maximum(numbers * radius, 0.02)[:, None]
    total = 0
    for n in range(18):  # the incident wave and the one that the ball scatters, with time as exp(−jωt)
        hankel, slope = (special.spherical_jn(n, sizes, d) + 1j * special.spherical_yn(n, sizes, d) for d in (0, 1))
        radial = special.spherical_jn(n, sizes) - special.spherical_jn(n, sizes, True) / slope * hankel
        total = total + (2 * n + 1) * (-1j) ** n * radial * special.eval_legendre(n, sensors @ unit / radius)
    return total.conj()


def _spoiled(rng, flaw, X, places, M, sigma, rate):
    """The samples (T, channels) with their noise, and with the flaw if it lies in the receivers or in the file."""
    T, N = X.shape
    noise = rng.normal(size=(T, N)) if np.isrealobj(X) else rng.normal(size=(T, N, 2)) @ [1, 1j] / np.sqrt(2)
    channel = rng.integers(N)
    if flaw == "coupling":  # between neighbours at −16 dB, and less further off
        apart = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(N)
        phase = 1 if np.isrealobj(X) else np.exp(1j * (rng.uniform(0, 2 * np.pi) - 2 * np.pi * apart))
        X = X @ (np.eye(N) + 0.07 / apart * phase * (1 - np.eye(N)))
    elif flaw == "inverted channel":
        X[:, channel] *= -1
    elif flaw == "noisy channel":
        noise[:, channel] *= 10 ** (rng.uniform(18, 28) / 20)
    elif flaw == "dead channel":
        X[:, channel] = 0
    elif flaw == "reversed subarray":
        X[:, channel // M * M :][:, :M] = X[:, channel // M * M :][:, :M][:, ::-1].copy()
    elif flaw == "wrong order":
        first = rng.integers(M - 1)
        X = X.reshape(T, -1, M)[..., np.r_[:first, first + 1, first, first + 2 : M]].reshape(T, N)
    elif flaw == "hum":
        mains = rng.choice([50, 60]) * np.arange(1, 60)
        buzz = np.cos(2 * np.pi * (np.outer(np.arange(T) / rate, mains) + rng.random(len(mains)))) @ mains**-0.3
        X = X + rng.uniform(0.4, 1) * (buzz / buzz.std())[:, None]
    elif flaw == "flips":
        X[np.repeat(rng.random(T // 16) < rng.uniform(0.2, 0.5), 16), channel] *= -1
    X = X * (flaw != "noise alone") + sigma * noise
    if flaw == "wrong layout":
        X = X.reshape(-1, int(rng.choice([32, 128, T])), N).mT.reshape(T, N)
    elif flaw == "slip":
        start = int(rng.uniform(0.3, 0.7) * T)
        X[start:] = np.c_[np.zeros((T - start, 2)), X[start:, :-2]]
    return X
