"""Simulated arrays with steady errors, and their takes. They share no code with the calibration."""

from dataclasses import dataclass, replace

import numpy as np

import pcdoa

SPEED = 343.0
RATE = 16_000
BAND = (500, 4000)


def unit(bearing_deg, elevation_deg=0.0):
    bearing, elevation = np.radians(bearing_deg), np.radians(elevation_deg)
    return np.array([np.sin(bearing) * np.cos(elevation), np.cos(bearing) * np.cos(elevation), np.sin(elevation)])


def ring(count, radius):
    return np.array([radius * unit(360 * n / count) for n in range(count)])


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@dataclass(frozen=True)
class Built:
    """An array in wavelengths: its ``stated`` geometry and the ``told`` accuracy, and what is true of it.

    ``sensors`` are (K, M, 3) about the ``centres`` (K, 3), and ``factors`` (K, M) are the channels'. Clocks that
    ``jump`` have new phases in every recording.
    """

    stated: dict
    told: dict
    sensors: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    jump: bool = False

    @property
    def is_a_line(self):
        return np.ndim(self.stated["eta"]) == 1

    def recorded(self, rng, bearings_deg, snr_db=10, snapshots=50):
        """Snapshots (T, M, K) of independent sources."""
        factors = self.factors * np.exp(2j * np.pi * rng.random((len(self.centres), 1)) * self.jump)
        points = self.sensors + self.centres[:, None]
        waves = [factors * np.exp(2j * np.pi * points @ unit(one)) for one in np.atleast_1d(bearings_deg)]
        X = np.einsum("tl,lkm->tmk", noise(rng, snapshots, len(waves)), waves)
        return X + 10 ** (-snr_db / 20) * noise(rng, *X.shape)

    def takes(self, rng, bearings_deg, off_deg=0.0, **cells):
        """With bearings that are stated ``off_deg`` wrongly, as a standard deviation."""
        return [
            {"file": {"X": self.recorded(rng, one), **self.stated}, "bearing": one + off_deg * rng.normal(), **cells}
            for one in bearings_deg
        ]

    def calibrated(self, takes):
        return pcdoa.calibrate(takes, axes="TMK", **self.told)

    def found(self, X, sources, calibration=None):
        """With a calibration, or as stated."""
        if calibration is None:
            return pcdoa.analyse({"X": X, **self.stated}, axes="TMK", sources=sources, elevation=False, **self.told)
        return pcdoa.analyse({"X": X}, axes="TMK", sources=sources, elevation=False, calibration=calibration)

    def found_together(self, X, sources):
        """The bearings (B, L) in recordings (B, T, M, K): with the array as it is stated, and as it truly is."""
        stated = dict(self.stated)
        truly = {"eta": self.sensors[0] if not np.ptp(self.sensors, axis=0).any() else self.sensors}
        if len(self.centres) > 1:
            stated |= {"xi_std": self.told["xi_std"], "phase_std_deg": self.told["phase_std"]}
            truly |= {"xi": self.centres[:, :2], "xi_std": 0, "phase_std_deg": 180 * self.jump}
        return tuple(
            pcdoa.estimate_many(samples, n_sources=sources, elevation=False, **told).theta_deg
            for samples, told in ((X, stated), (X / self.factors.T, truly))
        )

    def with_errors_inside(self, rng, heading_deg=0.0, phase_deg=0.0, gain_db=0.0, place=0.0):
        K, M, _ = self.sensors.shape
        turns = np.exp(-1j * np.radians(heading_deg) * rng.normal(size=(K, 1)))
        level = (self.sensors[..., 0] + 1j * self.sensors[..., 1]) * turns + place * np.sqrt(2) * noise(rng, K, M)
        own = 10 ** (gain_db * rng.normal(size=(K, M)) / 20) * np.exp(
            1j * np.radians(phase_deg) * rng.normal(size=(K, M))
        )
        return replace(self, sensors=np.stack([level.real, level.imag, 0 * level.real], -1), factors=self.factors * own)


def _built(rng, stated, sensors, centres, place_errors, xi_std, phase_std):
    K = len(centres)
    phases = 2 * np.pi * rng.random(K) if phase_std >= 180 else np.radians(phase_std) * rng.normal(size=K)
    factors = np.exp(1j * phases)[:, None] * np.ones(len(sensors))
    told = {"xi_std": xi_std, "phase_std": phase_std}
    return Built(stated, told, np.tile(sensors, (K, 1, 1)), centres + xi_std * place_errors, factors)


def swarm(rng, K=8, xi_std=1.0, phase_std=180, across=150.0):
    """Rings of six, anywhere in a square."""
    sensors = ring(6, 0.5)
    centres = across * (rng.random((K, 3)) - 0.5) * [1, 1, 0]
    stated = {"eta": sensors[:, :2], "xi": centres[:, :2]}
    return _built(rng, stated, sensors, centres, rng.normal(size=(K, 3)) * [1, 1, 0], xi_std, phase_std)


def line(rng, K=6, xi_std=1.0, phase_std=180, length=400.0):
    """Bars of four, unevenly along one line."""
    eta = np.arange(4) / 2
    xi = length * (np.arange(K) + 0.8 * rng.random(K)) / K
    errors = np.outer(rng.normal(size=K), [1, 0, 0])
    return _built(
        rng, {"eta": eta, "xi": xi}, np.outer(eta, [1, 0, 0]), np.outer(xi, [1, 0, 0]), errors, xi_std, phase_std
    )


def single_ring(rng, count=7, radius=0.55):
    """One ring whose cables each turn the phase."""
    sensors = ring(count, radius)
    factors = np.exp(2j * np.pi * rng.random((1, count)))
    return Built({"eta": sensors[:, :2]}, {}, sensors[None], np.zeros((1, 3)), factors)


def uneven(rng, count, low=-180.0, high=180.0):
    """Bearings, one in each of so many equal parts of a sector."""
    return low + (high - low) * (np.arange(count) + rng.random(count)) / count


def sound(rng, points_m, bearings_deg, late_s, seconds=0.5, snr_db=20, gains=1.0):
    """Real samples (T, N) of hiss over all the spectrum, at microphones whose channels are ``late_s``.

    The second result (T, L) is each source as the first microphone records it.
    """
    length = round(seconds * RATE)
    hertz = np.fft.rfftfreq(length, 1 / RATE)[:, None]
    each = [
        np.fft.irfft(
            noise(rng, len(hertz), 1) * np.exp(2j * np.pi * hertz * (points_m @ unit(one) / SPEED - late_s)),
            length,
            axis=0,
            norm="ortho",
        )
        * gains
        for one in np.atleast_1d(bearings_deg)
    ]
    return sum(each) + 10 ** (-snr_db / 20) * rng.normal(size=each[0].shape), np.transpose([one[:, 0] for one in each])
