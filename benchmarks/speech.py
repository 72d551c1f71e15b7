"""Simulated talkers, in pyroomacoustics' simulated rooms and in the open."""

import numpy as np
from scipy import fft, signal
from scipy.io import wavfile

RATE, SPEED = 16_000, 343.0


def talker(rng, seconds, recordings=()):
    """Syllables of a gliding pitch through three formants, hisses and pauses; or a part of one of some WAV files."""
    length = int(seconds * RATE)
    if recordings:
        rate, sound = wavfile.read(recordings[rng.integers(len(recordings))])
        sound = signal.resample_poly(sound.astype(float), RATE, rate)
        sound = np.resize(np.roll(sound, rng.integers(len(sound))), length)
        return sound / sound.std()
    parts, pitch = [], rng.uniform(95, 230)
    while sum(map(len, parts)) < length:
        n = int(rng.uniform(0.09, 0.3) * RATE)
        cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.2, 2), n)) / RATE
        sound = signal.lfilter([1], [1, -0.9], np.diff(np.floor(cycles), prepend=0) + 0.01 * rng.standard_normal(n))
        for low, high in ((300, 800), (900, 2300), (2400, 3300)):
            pole = np.exp((-np.pi * 110 + 2j * np.pi * rng.uniform(low, high)) / RATE)
            sound = signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, sound)
        sound = np.diff(sound, prepend=0) if rng.random() < 0.8 else np.diff(rng.standard_normal(n + 1))
        sound *= signal.windows.tukey(n, 0.5) * rng.uniform(0.3, 1) / sound.std()
        parts += [sound, np.zeros(int(rng.exponential(0.06) * RATE))]
    sound = np.concatenate(parts)[:length]
    return sound / sound.std()


def towards(theta_deg, elevation_deg=0.0):
    theta, up = np.radians(theta_deg), np.radians(elevation_deg) + 0 * np.asarray(theta_deg)
    return np.stack([np.cos(up) * np.sin(theta), np.cos(up) * np.cos(theta), np.sin(up)], axis=-1)


def in_the_open(sounds, units, sensors_m, snr_db, rng):
    """(instants, channels) of plane waves."""
    sensors_m, length = np.pad(sensors_m, ((0, 0), (0, 3 - sensors_m.shape[1]))), len(sounds[0])
    turns = np.exp(2j * np.pi * fft.rfftfreq(length, 1 / RATE)[:, None, None] * (sensors_m @ units.T) / SPEED)
    heard = fft.irfft((turns * fft.rfft(sounds).T[:, None]).sum(axis=-1), length, axis=0)
    return heard + 10 ** (-snr_db / 20) * rng.standard_normal(heard.shape)


def in_a_meeting(seed, talkers, sensors_m, recordings=()):
    """Four seconds (instants, channels) of neighbours round a table, and their bearings.

    The room has 0.2 to 0.7 s of reverberation, and the array may stand 0.6 m from a wall. Each talker is 35° to 60°
    from the next, up to 45° high and within 3 dB of a common level. Before a line they are level, and within 60°.
    The microphones' gains are off by 0.5 dB.
    """
    import pyroomacoustics as pra

    rng = np.random.default_rng([seed, talkers, len(sensors_m)])
    is_a_line = not sensors_m[:, 1:].any()
    size = rng.uniform([4, 4, 2.5], [8, 7, 3.4])
    while True:
        centre = np.r_[rng.uniform(0.6, size[:2] - 0.6), rng.uniform(0.7, 1.2)]
        theta = (rng.uniform(0, 360) + rng.uniform(35, 60, talkers).cumsum()) % 360 - 180
        elevation = rng.uniform(0, 0 if is_a_line else 45, talkers)
        places = centre + rng.uniform(0.8, 2, (talkers, 1)) * towards(theta, elevation)
        if ((places > 0.3) & (places < size - 0.3)).all() and not (is_a_line and np.abs(theta).max() > 60):
            break
    absorption, order = pra.inverse_sabine(rng.uniform(0.2, 0.7), size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 40))
    for place in places:
        room.add_source(place, signal=talker(rng, 4, recordings))
    room.add_microphone_array((centre + np.pad(sensors_m, ((0, 0), (0, 3 - sensors_m.shape[1])))).T)
    each = room.simulate(return_premix=True)[..., : 4 * RATE]
    levels = 10 ** (rng.uniform(-3, 3, talkers) / 20) / each.std(axis=(1, 2))
    heard = np.einsum("l,lmt->tm", levels, each) * 10 ** (rng.normal(0, 0.5, len(sensors_m)) / 20)
    return heard / heard.std() + 0.1 * rng.standard_normal(heard.shape), np.sort(theta)


def in_a_room(seed, talkers, rt60, sensors_m, recordings=(), snr_db=20):
    """Three seconds (instants, channels) in a random room, and the talkers' bearings, at least 40° apart."""
    import pyroomacoustics as pra

    rng = np.random.default_rng([seed, talkers])
    size = rng.uniform([5.5, 5, 2.6], [8, 7, 3.4])
    centre = np.r_[size[:2] / 2 + rng.uniform(-0.4, 0.4, 2), 1.1]
    theta = (rng.uniform(0, 360) + np.r_[0, rng.uniform(40, 320)][:talkers] + 180) % 360 - 180
    absorption, order = pra.inverse_sabine(rt60, size) if rt60 else (1.0, 0)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 40))
    for bearing in theta:
        place = centre + rng.uniform(1, 2) * towards(bearing) + [0, 0, rng.uniform(0, 0.5)]
        room.add_source(place, signal=talker(rng, 3, recordings))
    room.add_microphone_array((centre + np.pad(sensors_m, ((0, 0), (0, 3 - sensors_m.shape[1])))).T)
    room.simulate()
    heard = room.mic_array.signals.T[: 3 * RATE]
    return heard / heard.std() + 10 ** (-snr_db / 20) * rng.standard_normal(heard.shape), np.sort(theta)
