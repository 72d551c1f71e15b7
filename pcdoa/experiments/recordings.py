"""Simulated recordings of any length, at the cost of a short one.

A still scene's snapshots tell nothing but their covariance. With Gaussian signals and noise that is a Wishart matrix,
whose triangular root Bartlett's decomposition draws outright. So a few rows stand exactly for T snapshots.
"""

from dataclasses import replace

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, simulate_many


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
    L = scene.n_sources
    # The array's errors depend on the seed alone, so each source by itself meets the same array.
    alone = [
        simulate_many(replace(scene, s=tuple(amplitudes), snapshots=1, snr_db=np.inf), trials, stream=stream)
        for amplitudes in np.diag(scene.amplitudes)
    ]
    waves = np.stack([one.X.reshape(trials, -1) for one in alone], axis=1)

    rng = np.random.default_rng([scene.seed, *stream])
    white = _white_rows(snapshots, L + waves.shape[-1], trials, rng)
    signals = white[..., :L]
    signals = signals * np.sqrt(snapshots) / np.linalg.norm(signals, axis=1, keepdims=True)
    rows = signals @ waves + 10 ** (-scene.snr_db / 20) * white[..., L:]
    return replace(alone[0], scene=scene, X=rows.reshape(trials, -1, scene.M, scene.K))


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
