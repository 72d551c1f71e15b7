"""Seeded data for a scene: x_k = e^{jψ_k} Σ_l s_l b(θ_l) e^{j2π ξ_k sin θ_l} + n_k."""

from dataclasses import dataclass

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import phasor, steering, to_u
from pcdoa.model.scene import Scene

_MAX_BATCH_SAMPLES = 200_000_000


@dataclass(frozen=True)
class Simulation:
    """Simulated data. From ``simulate_many``, ``X``, ``xi`` and ``phase_errors_deg`` gain a trial axis.

    ``X`` is (M̄, K), or (T, M̄, K) for several snapshots. ``xi`` holds the assumed subarray positions,
    errors included; the true ones are ``scene.offsets``.
    """

    scene: Scene
    X: Array
    eta: Array
    xi: Array
    phase_errors_deg: Array

    @property
    def theta_deg(self) -> Array:
        """The true directions, ascending."""
        return np.sort(self.scene.directions_deg)


def simulate(scene: Scene) -> Simulation:
    """Draw one trial. It is the first trial of ``simulate_many``."""
    batch = simulate_many(scene, 1)
    return Simulation(scene, batch.X[0], batch.eta, batch.xi[0], batch.phase_errors_deg[0])


def simulate_many(scene: Scene, trials: int, *, stream: tuple[int, ...] = ()) -> Simulation:
    """Draw trials with fresh noise, position errors and phase errors. ``stream`` names an independent draw.

    Each kind of randomness has its own generator and is scaled after the draw, so changing one
    setting leaves the other draws as they were.
    """
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    trials = checks.whole(trials, "trials", 1, 10**8)
    T, M, K = scene.snapshots, scene.M, scene.K
    if trials * T * M * K > _MAX_BATCH_SAMPLES:
        raise InputError(f"{trials:,} trials of this scene are too many to hold at once. Use pcdoa.sweep.")
    noise, position, phase, source = (
        np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=(kind, *stream))) for kind in range(4)
    )
    errors = scene.xi_std * position.standard_normal((trials, K))
    errors[:, 0] = 0
    psi_deg = scene.phase_std_deg * phase.standard_normal((trials, K))

    u = to_u(scene.directions_deg)
    S = snapshot_amplitudes(scene, trials, source)[..., None] * steering(scene.offsets, u).T
    X = steering(scene.sensor_positions, u) @ S * phasor(np.radians(psi_deg))[:, None, None, :]
    sigma = 10 ** (-scene.snr_db / 20)
    X += sigma / np.sqrt(2) * noise.standard_normal((trials, T, K, M, 2)).view(complex)[..., 0].mT
    return Simulation(scene, X[:, 0] if T == 1 else X, scene.sensor_positions, scene.offsets + errors, psi_deg)


def snapshot_amplitudes(scene: Scene, trials: int, rng: np.random.Generator) -> Array:
    """(trials, T, L): the scene's amplitudes in the first snapshot, with new phases in each later one."""
    turns = rng.random((trials, scene.snapshots, scene.n_sources))
    turns[:, 0] = 0
    return scene.amplitudes * phasor(2 * np.pi * turns)
