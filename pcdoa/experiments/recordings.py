"""Simulated recordings of any length, at the cost of a short one.

A still scene's snapshots tell nothing but their covariance. With Gaussian signals and noise that is a Wishart matrix,
whose triangular root Bartlett's decomposition draws outright. So a few rows stand exactly for T snapshots.
"""

from dataclasses import replace

import numpy as np

from pcdoa.conditioning.samples import FEWEST
from pcdoa.experiments.missions import Mission
from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, simulate_many
from pcdoa.theory.places import spherical_waves


def simulate_recordings(scene: Scene, snapshots: int, trials: int, stream: tuple[int, ...]) -> Simulation:
    """Trials of a scene whose sources send independent Gaussian signals, each at exactly its stated power.

    Parameters
    ----------
    scene : Scene
        Its own ``snapshots`` are ignored, and its clocks do not drift.
    snapshots : int
        The recording's length, T.
    trials, stream
        As for ``simulate_many``.

    Returns
    -------
    Simulation
        ``X`` is (trials, R, M̄, K), with R the lesser of T and the number of sources and sensors together. The sum of
        x·xᴴ over its rows is distributed as that over T snapshots.
    """
    # The array's errors depend on the seed alone, so each source by itself meets the same array.
    alone = [
        simulate_many(replace(scene, s=tuple(amplitudes), snapshots=1, snr_db=np.inf), trials, stream=stream)
        for amplitudes in np.diag(scene.amplitudes)
    ]
    waves = np.stack([one.X.reshape(trials, -1) for one in alone], axis=1)

    rng = np.random.default_rng([scene.seed, *stream])
    rows = _heard(waves, scene.snr_db, snapshots, rng)
    return replace(alone[0], scene=scene, X=rows.reshape(trials, -1, scene.M, scene.K))


def simulate_among(mission: Mission, spread_m: float, trials: int, stream: tuple[int, ...]) -> Array:
    """The rows (trials, R, M̄, K) of a mission whose emitters stand anywhere, even where a scene's sources cannot.

    The platforms are off their drawn places. There are enough rows for a search of places, if the recording has them.
    """
    rng = np.random.default_rng(stream)
    K, M = len(mission.places), mission.antennas
    centres = np.array(mission.places) * spread_m + mission.place_error_m * rng.standard_normal((trials, K, 2))
    headings = np.radians(mission.heading_std_deg) * rng.standard_normal((trials, K, 1))
    turned = mission.offsets @ [1, 1j] * np.exp(1j * headings)
    sensors = centres[:, :, None] / mission.wavelength_m + np.stack([turned.real, turned.imag], axis=-1)

    gains = 10 ** (mission.gain_std_db * rng.standard_normal((trials, K, 1)) / 20)
    clocks = np.exp(2j * np.pi * rng.random((trials, K, 1)) * (not mission.shared_clock))
    own = 1 + np.radians(mission.sensor_std_deg) * (rng.standard_normal((trials, K, M, 2)) @ [1, 1j])
    waves = spherical_waves(mission.emitters_m / mission.wavelength_m, sensors) * (gains * clocks * own)[:, None]
    rows = _heard(waves.mT.reshape(trials, -1, M * K), mission.snr_db, mission.snapshots, rng, FEWEST)
    return rows.reshape(trials, -1, M, K)


def _heard(waves: Array, snr_db: float, snapshots: int, rng: np.random.Generator, least_rows: int = 0) -> Array:
    """The rows (trials, R, channels) that stand for so many snapshots of ``waves`` (trials, L, channels) in noise."""
    trials, L, channels = waves.shape
    white = _white_rows(snapshots, max(L + channels, least_rows), trials, rng)
    signals = white[..., :L]
    signals = signals * np.sqrt(snapshots) / np.linalg.norm(signals, axis=1, keepdims=True)
    return signals @ waves + 10 ** (-snr_db / 20) * white[..., L : L + channels]


def _white_rows(snapshots: int, channels: int, trials: int, rng: np.random.Generator) -> Array:
    """(trials, rows, channels), with the Gram matrix of that many snapshots of white noise of unit power."""
    normal = rng.standard_normal((trials, channels, channels, 2)).view(complex)[..., 0] / np.sqrt(2)
    if snapshots <= channels:
        return normal[:, :snapshots]
    diagonal = np.sqrt(rng.gamma(snapshots - np.arange(channels), size=(trials, channels)))
    root = np.triu(normal, 1) + diagonal[:, :, None] * np.eye(channels)
    # Each row of a triangle has a source or a sensor to itself, which a fit would take for a scene that changes.
    mixer, _ = np.linalg.qr(rng.standard_normal((channels, channels, 2)).view(complex)[..., 0])
    return mixer @ root
