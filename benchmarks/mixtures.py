"""Seeded recordings that mix shapes, bands, faults and settings at random.

Nothing here comes from pcdoa: each sensor's signal is delayed by its own path, in metres, frequency by frequency.
"""

from dataclasses import dataclass, field

import numpy as np

SHAPES = ("lines", "ring", "turned rings", "panel")
SCENES = ("one", "two apart", "close pair")
BETWEEN_SUBARRAYS = ("late", "offsets")
TWISTS = (*BETWEEN_SUBARRAYS, "skewed", "dead", "noisy", "inverted", "gains", "burst", "windows", "pick", "time")
LIGHT, SOUND = 299_792_458.0, 343.0  # m/s
SOUND_BAND = (300, 3800)  # Hz


@dataclass
class Mixture:
    """``analyse(variables, **settings)`` should find ``theta_deg``.

    ``factors`` says what was drawn. ``faulty`` has the channel that each fault struck, as the file counts them.
    ``sounding`` is the start and the end of the signal in seconds, and ``occupied`` its band in cycles a sample.
    Sources that stand among the subarrays have ``places_m`` (L, 2).
    """

    variables: dict
    settings: dict
    theta_deg: np.ndarray
    factors: dict
    faulty: dict = field(default_factory=dict)
    sounding: tuple = (0.0, np.inf)
    occupied: tuple = (-0.5, 0.5)
    places_m: np.ndarray | None = None


def mixture(seed, **fixed):
    """One draw. A keyword fixes a factor: shape, placed, sound, scene, snr_db, length, timed or twists.

    Two more are never drawn: the sources stand ``among`` the subarrays, and the sound has an ``unknown_speed``.
    """
    rng = np.random.default_rng([23, seed])
    factors = _factors(rng, fixed)
    sound, twists, length = factors["sound"], factors["twists"], factors["length"]
    rate = 16_000.0 if sound else float(rng.choice([1e5, 2.5e5, 1e6]))
    carrier = 0.0 if sound else float(rng.choice([433.92e6, 915e6, 2.44e9]))
    speed = SOUND if sound else LIGHT
    wavelength = speed / (carrier or 4000)
    sensors, centres = _array(rng, factors["shape"], wavelength, sound)
    theta_deg = _bearings(rng, factors, sensors, centres, 2 * wavelength if sound else wavelength)
    K, M, _ = sensors.shape
    middle = (sensors + centres[:, None]).mean(axis=(0, 1))
    ranges = _ranges(rng, theta_deg, centres - middle) if factors.get("among") else None

    lateness = np.zeros((K, M))  # in samples
    if "late" in twists:
        lateness += rng.uniform(0, 0.05 * length, (K, 1))
    if "skewed" in twists:
        lateness += rng.uniform(-0.5, 0.5, (K, M))
    occupied = np.divide(SOUND_BAND, rate) if sound else np.array([-0.5, 0.5]) * rng.choice([0.25, 0.5, 0.8, 1.0])
    start, stop = np.multiply(length, (0.3, 0.3 + rng.uniform(0.1, 0.4))) if "burst" in twists else (0, np.inf)

    def heard(bearings_deg):
        points = sensors + centres[:, None]
        ahead = points @ _towards(bearings_deg).T
        sizes = np.ones(ahead.shape)
        if ranges is not None:
            places = middle + ranges[: len(bearings_deg), None] * _towards(bearings_deg)
            distances = np.linalg.norm(points[:, :, None] - places, axis=-1)
            ahead = ranges[: len(places)] - distances
            sizes = np.median(distances, axis=(0, 1)) / distances
        return _received(
            rng, ahead / speed * rate, sizes, lateness, carrier / rate, occupied, length, (start, stop), sound
        )

    X = heard(theta_deg)
    settings = {}
    first_s = 0.0
    if "time" in twists:  # something else is heard first
        X = np.concatenate([heard(theta_deg[:1] - 35)[: length // 2], X])
        first_s = (length // 2) / rate
        settings["time"] = (first_s, len(X) / rate)
    X = _on_their_clocks(rng, X, factors)
    X, faulty = _through_the_receivers(rng, X, factors)

    variables, told = _as_a_file(rng, X, sensors, centres, factors, speed, carrier)
    if factors["timed"]:
        variables["sample_rate"] = rate
    if "windows" in twists:
        settings["window"] = length // int(rng.integers(3, 7)) / rate
    if "pick" in twists:
        variables["X"], settings["pick"], faulty = _picked(rng, variables["X"], faulty, M)
    sounding = (first_s + start / rate, first_s + stop / rate)
    places_m = None if ranges is None else (middle + ranges[:, None] * _towards(theta_deg))[:, :2]
    settings |= {"speed": "unknown"} if factors.get("unknown_speed") else {}
    return Mixture(variables, told | settings, np.sort(theta_deg), factors, faulty, sounding, tuple(occupied), places_m)


def with_places_or_speeds(seed):
    """A draw whose sources stand among the subarrays, or whose speed is unknown, or one in ten with both."""
    rng = np.random.default_rng([26, seed])
    kind = rng.choice(["places", "speed", "both"], p=[0.55, 0.35, 0.1])
    shapes = {"places": ["turned rings"] * 3 + ["lines"], "speed": ["ring", "turned rings"], "both": ["turned rings"]}
    fixed = {"shape": str(rng.choice(shapes[kind]))}
    fixed |= {} if kind == "speed" else {"among": True, "placed": True}
    fixed |= {} if kind == "places" else {"unknown_speed": True, "sound": True}
    return mixture(seed, **fixed)


def _towards(bearings_deg):
    return np.c_[np.sin(np.radians(bearings_deg)), np.cos(np.radians(bearings_deg)), 0 * bearings_deg]


def _ranges(rng, theta_deg, centres):
    """Of up to 1.5 apertures, for sources that keep clear of each other and of the subarrays' ``centres``."""
    span = np.ptp(centres, axis=0).max()
    while True:
        ranges = span * np.exp(rng.uniform(np.log(0.1), np.log(1.5), len(theta_deg)))
        places = ranges[:, None] * _towards(theta_deg)
        apart = np.linalg.norm(places[:, None] - np.r_[places, centres], axis=-1)
        if apart[apart > 0].min() > 0.2 * span:
            return ranges


def _factors(rng, fixed):
    shape = fixed.get("shape", rng.choice(SHAPES))
    several = shape in ("lines", "turned rings")
    sound = fixed.get("sound", rng.random() < 0.4)
    possible = [twist for twist in TWISTS if several or twist not in BETWEEN_SUBARRAYS]
    drawn = {
        "shape": str(shape),
        "placed": bool(rng.random() < 0.5) or not several,
        "sound": bool(sound),
        "scene": str(rng.choice(SCENES)),
        "snr_db": float(rng.uniform(5, 25)),
        "length": int(rng.choice([8000, 16_000] if sound else [600, 2000, 6000])),
        "timed": bool(rng.random() < 0.6),
        "twists": tuple(map(str, rng.choice(possible, rng.choice(3, p=[0.15, 0.35, 0.5]), replace=False))),
    } | fixed
    drawn["timed"] |= drawn["sound"] or bool({"windows", "time"} & set(drawn["twists"]))
    return drawn


def _ring(count, wavelength, turn=0.0):
    """With neighbours 0.45 wavelengths apart."""
    bearings = turn + 2 * np.pi * np.arange(count) / count
    radius = 0.45 * wavelength / (2 * np.sin(np.pi / count))
    return radius * np.c_[np.sin(bearings), np.cos(bearings), 0 * bearings]


def _array(rng, shape, wavelength, sound):
    """The sensors (K, M, 3) about their subarrays' centres, and those centres (K, 3), in metres."""
    K = int(rng.integers(2, 5) if sound else rng.integers(3, 7))
    span = rng.uniform(1, 2.5) if sound else wavelength * rng.uniform(40, 200)
    steps = np.cumsum(np.r_[0, rng.uniform(0.5, 1.5, K - 1)])
    if shape == "lines":
        line = np.outer(np.arange(rng.integers(4, 8)) * 0.48 * wavelength, [1, 0, 0])
        return np.tile(line, (K, 1, 1)), np.outer(span * steps / steps[-1], [1, 0, 0])
    if shape == "turned rings":
        count, K = int(rng.integers(5, 7)), max(K, 3)
        around = 2 * np.pi * (np.arange(K) + rng.uniform(-0.3, 0.3, K)) / K
        centres = span / 2 * rng.uniform(0.6, 1, (K, 1)) * np.c_[np.sin(around), np.cos(around), 0 * around]
        return np.array([_ring(count, wavelength, rng.uniform(0, 2 * np.pi)) for _ in range(K)]), centres
    if shape == "ring":
        return _ring(int(rng.integers(5, 9)), wavelength)[None], np.zeros((1, 3))
    columns, rows = np.meshgrid(np.arange(rng.integers(3, 5)), np.arange(rng.integers(2, 4)))
    across = [0, 0, 1] if rng.random() < 0.5 else [0, 1, 0]  # on a wall, or on a table
    panel = 0.45 * wavelength * (np.outer(columns, [1, 0, 0]) + np.outer(rows, across))
    return panel[None], np.zeros((1, 3))


def _bearings(rng, factors, sensors, centres, wavelength):
    """A close pair is a few of the whole array's beams apart, or half of a lone subarray's."""
    all_round = np.ptp(sensors[..., 1]) > 0
    first = rng.uniform(-180, 180) if all_round else rng.uniform(-45, 15)
    if factors["scene"] == "one":
        return np.array([first])
    if factors["scene"] == "two apart":
        gap = rng.uniform(50, 150) if all_round else rng.uniform(25, 40)
    elif len(centres) > 1:
        gap = min(np.degrees(wavelength / np.ptp(centres, axis=0).max()) * rng.uniform(1.5, 3.5), 12)
    else:
        gap = min(np.degrees(wavelength / np.ptp(sensors[0], axis=0).max()) * rng.uniform(0.35, 0.6), 30)
    return (np.array([first, first + gap]) + 180) % 360 - 180


def _complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _received(rng, leads, sizes, lateness, carrier, occupied, length, sounding, real):
    """(length, K, M) at unit power for the first source. ``leads`` (K, M, L) and ``lateness`` are in samples.

    The waves have these ``sizes`` (K, M, L) at the sensors.
    """
    size = length + length // 4  # so that nothing wraps round into the part that is kept
    frequencies = np.fft.fftfreq(size)
    inside = (occupied[0] <= frequencies) & (frequencies <= occupied[1])
    on = (sounding[0] <= np.arange(size)) & (np.arange(size) < sounding[1])
    total = np.zeros((size, *lateness.shape), complex)
    for source in range(leads.shape[-1]):
        level = 10 ** (rng.uniform(-6, 0) / 20) if source else 1.0
        signal = np.fft.ifft(_complex_noise(rng, size) * inside)
        spectrum = np.fft.fft(level * signal / signal.std() * on)[:, None, None]
        cycles = (carrier + frequencies[:, None, None]) * leads[..., source] - frequencies[:, None, None] * lateness
        total += sizes[..., source] * np.fft.ifft(spectrum * np.exp(2j * np.pi * cycles), axis=0)
    return np.sqrt(2) * total[:length].real if real else total[:length]


def _on_their_clocks(rng, X, factors):
    """Radios get a phase and a frequency of their own, and recorders a sample rate that is off by up to 50 ppm."""
    length, K, _ = X.shape
    if "offsets" in factors["twists"] and factors["sound"]:
        fine = np.fft.irfft(np.fft.rfft(X, axis=0), 16 * length, axis=0) * 16
        for k, error in enumerate(rng.uniform(-50e-6, 50e-6, K)):
            places = np.minimum(16 * np.arange(length) * (1 + error), len(fine) - 1)
            X[:, k] = np.transpose([np.interp(places, np.arange(len(fine)), channel) for channel in fine[:, k].T])
    elif "offsets" in factors["twists"]:
        X = X * np.exp(2j * np.pi * np.outer(np.arange(length), rng.uniform(-0.01, 0.01, K)))[..., None]
    if set(BETWEEN_SUBARRAYS) & set(factors["twists"]) and not factors["sound"]:
        X = X * np.exp(2j * np.pi * rng.random((K, 1)))
    return X


def _through_the_receivers(rng, X, factors):
    """The samples with their noise and their faults, and the channel that each fault struck."""
    twists, shape = factors["twists"], X.shape
    X = X.reshape(len(X), -1).copy()
    noise = rng.normal(size=X.shape) if factors["sound"] else _complex_noise(rng, *X.shape)
    noise *= 10 ** (-factors["snr_db"] / 20)
    struck = dict(zip(("dead", "noisy", "inverted"), rng.permutation(X.shape[1]).tolist(), strict=False))
    faulty = {fault: channel for fault, channel in struck.items() if fault in twists}
    if "gains" in twists:
        X *= 10 ** (rng.normal(size=X.shape[1]) / 20)
    if "inverted" in faulty:
        X[:, faulty["inverted"]] *= -1
    if "noisy" in faulty:
        noise[:, faulty["noisy"]] *= 10 ** (rng.uniform(18, 28) / 20)
    if "dead" in faulty:  # all zeros, or nothing but its own noise
        X[:, faulty["dead"]] = 0
        noise[:, faulty["dead"]] *= rng.integers(2)
    return (X + noise).reshape(shape), faulty


def _as_a_file(rng, X, sensors, centres, factors, speed, carrier):
    """The variables and the settings: one long row of channels with a table, or I and Q in the plain format."""
    K, M, _ = sensors.shape
    doubt = 0.01 if factors["sound"] else 0.3 * speed / carrier  # metres
    level = [1, factors["shape"] != "lines", 0]
    assumed = (centres + doubt * rng.normal(size=(K, 3)) * level) * factors["placed"]
    placed = factors["placed"] and K > 1
    settings = {"phase_std": 180} if placed and set(BETWEEN_SUBARRAYS) & set(factors["twists"]) else {}
    if factors["sound"] or factors.get("among") or rng.random() < 0.4:
        table = np.c_[(sensors + assumed[:, None]).reshape(-1, 3), np.repeat(np.arange(K), M)]
        settings |= {"sensors": table} | ({"xi_std": doubt} if placed else {})
        settings |= {"speed": speed, "band": SOUND_BAND} if factors["sound"] else {"frequency": carrier}
        return {"X": X.reshape(len(X), -1), "axes": "TM"}, settings
    wavelength = speed / carrier
    straight = factors["shape"] == "lines"
    eta = sensors[0, :, 0] if straight else sensors[0] if K == 1 else sensors
    variables = {"X": X.swapaxes(1, 2), "axes": "TMK", "eta": eta / wavelength}
    if placed:
        variables |= {"xi": assumed[:, 0 if straight else slice(2)] / wavelength, "xi_std": doubt / wavelength}
    return variables, settings


def _picked(rng, X, faulty, M):
    """The samples, a pick along their second axis, and the faults' channels. A sensor is left out, or all are mixed."""
    count = X.shape[1]
    if M > 5 and rng.random() < 0.5:
        left_out = rng.choice([n for n in range(count) if n not in np.mod(list(faulty.values()), count)])
        return X, [n for n in range(count) if n != left_out], faulty
    pick = rng.permutation(count)
    faulty = {fault: int(n - n % count + pick[n % count]) for fault, n in faulty.items()}
    return X[:, np.argsort(pick)], pick.tolist(), faulty
