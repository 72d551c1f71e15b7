"""Seeded data for a scene: x_mk = g_k e^{jψ_k} (1 + e_mk) Σ_l s_l · wave_lmk + n_mk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pcdoa.model import checks
from pcdoa.model.arrays import geometry_of
from pcdoa.model.charts import COMPASS, ZERO
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, ERRORS, GAIN, HEADING, SENSOR
from pcdoa.model.geometry import Geometry, random_offsets
from pcdoa.model.scene import Scene

_MAX_BATCH_SAMPLES = 200_000_000
_OF_EACH_TRIAL = ("X", "xi", "true_xi", "phase_errors_deg")
# A draw's place here is its seed, so a released scene keeps its noise only if new ones go at the end.
_DRAWS = (
    "noise",
    ALONG.name,
    CLOCK.name,
    "sources",
    GAIN.name,
    HEADING.name,
    SENSOR.name,
    ACROSS.name,
    "places",
    "drift",
    "layout",
    "phases",
)


@dataclass(frozen=True)
class Simulation:
    """What ``simulate`` and ``simulate_many`` return: the data, and the truth behind it.

    From ``simulate_many``, ``X``, ``xi``, ``true_xi``, ``phase_errors_deg`` and each of ``errors`` gain a leading axis
    of trials.

    Attributes
    ----------
    scene : Scene
        What was simulated.
    X : (M̄, K) complex ndarray, or (T, M̄, K) for several snapshots
        The samples, with a column for each subarray.
    eta : (M̄,) ndarray, or coordinates as the scene has them
        The sensors' positions within a subarray, in wavelengths.
    xi : (K,) or (K, 2 or 3) ndarray
        The assumed subarray positions in wavelengths, errors included.
    phase_errors_deg : (K,) ndarray
        The error of each subarray's clock, in degrees.
    errors : mapping of str to ndarray
        What was drawn for each kind of error, under its keyword and in its unit. Each is (K,), but positions that have
        coordinates have an error in each, and the sensors' are (K, M̄), as gain + j·phase.
    true_xi : ndarray, shaped like ``xi``
        The true subarray positions in wavelengths. They are ``scene.offsets``, unless the scene redraws its layout.

    Examples
    --------
    >>> import numpy as np
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(K=4, M=6, snapshots=20, xi_std=0.5))
    >>> data.X.shape
    (20, 6, 4)
    >>> np.allclose(data.xi, data.scene.offsets + data.errors["xi_std"])
    True
    """

    scene: Scene
    X: Array
    eta: Array
    xi: Array
    phase_errors_deg: Array
    errors: Mapping[str, Array] = field(default_factory=dict)
    true_xi: Array = field(default_factory=lambda: np.empty(0))

    @property
    def theta_deg(self) -> Array:
        """(L,): the true directions in degrees, ascending, as an ``Estimate`` has them."""
        return np.sort(self.scene.directions_deg)

    @property
    def elevation_deg(self) -> Array:
        """(L,): the true elevations in degrees, in the same order."""
        return self.scene.elevations_deg[np.argsort(self.scene.directions_deg, kind="stable")]


def simulate(scene: Scene) -> Simulation:
    """Draw one trial of a scene. It is the first trial of ``simulate_many``.

    Sensor m of subarray k receives x_mk = g_k·exp(jψ_k)·(1 + e_mk)·Σ_l s_l·wave_lmk + n_mk, where g is the subarray's
    gain, ψ its clock, e the sensor's own error, and n white complex Gaussian noise of variance σ². For a far source and
    a line of subarrays, wave_lmk = exp(+j2π(ξ_k + η_m) sin θ_l).

    Parameters
    ----------
    scene : Scene
        The array, its errors and the sources. The same scene, with its ``seed``, gives the same data.

    Returns
    -------
    Simulation
        The samples ``X``, (M̄, K) or (T, M̄, K). Beside them are ``eta`` and the rough ``xi`` in wavelengths, as
        ``estimate`` takes them, and the true ``theta_deg``.

    Raises
    ------
    InputError
        If ``scene`` is not a ``Scene``.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(theta_deg=[-20, 15], snr_db=40))
    >>> data.X.shape
    (10, 10)
    >>> print(pcdoa.estimate(data.X, data.eta, 2).theta_deg.round())
    [-20.  15.]
    """
    return trials_of(simulate_many(scene, 1), 0)


def without_errors(scene: Scene) -> Scene:
    """The same sources, far from an array that matches its drawing."""
    return replace(scene, **dict.fromkeys(scene.spreads, 0), range=np.inf, drift=0)  # type: ignore[arg-type]


def trials_of(batch: Simulation, trials: int | slice) -> Simulation:
    errors = {name: drawn[trials] for name, drawn in batch.errors.items()}
    return replace(batch, errors=errors, **{name: getattr(batch, name)[trials] for name in _OF_EACH_TRIAL})


def joined(batches: Sequence[Simulation]) -> Simulation:
    """The trials of several batches on one array. The scene, and so the truth, is the first one's."""
    errors = {name: np.concatenate([one.errors[name] for one in batches]) for name in batches[0].errors}
    arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in batches]) for name in _OF_EACH_TRIAL}
    return replace(batches[0], errors=errors, **arrays)


def simulate_many(scene: Scene, trials: int, *, stream: tuple[int, ...] = ()) -> Simulation:
    """Draw trials of a scene, each with fresh noise and fresh errors of the array. See ``simulate`` for the model.

    Each kind of randomness has its own generator and is scaled after the draw, so changing one setting leaves the other
    draws as they were. With ``scene.redraw`` the sources' phases and a random layout are fresh too.

    Parameters
    ----------
    scene : Scene
        The array, its errors and the sources.
    trials : int
        How many to draw.
    stream : tuple of int, optional
        Names a draw that is independent of the others with the same seed. The integers are not negative.

    Returns
    -------
    Simulation
        With a leading axis of trials, as ``estimate_many`` takes it: ``X`` is (trials, M̄, K) or (trials, T, M̄, K), and
        ``xi`` is (trials, K) for a line.

    Raises
    ------
    InputError
        If the trials would hold more than 200 million samples. ``sweep`` runs any number in blocks.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate_many(pcdoa.Scene(M=8, theta_deg=[-20, 15]), 25)
    >>> data.X.shape, data.xi.shape
    ((25, 8, 10), (25, 10))
    >>> found = pcdoa.estimate_many(data.X, data.eta, 2, "music")
    >>> print(found.theta_deg.mean(axis=0).round())
    [-20.  15.]
    """
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    trials = checks.whole(trials, "trials", 1, 10**8)
    if trials * max(scene.snapshots, scene.n_sources) * scene.M * scene.K > _MAX_BATCH_SAMPLES:
        raise InputError(f"{trials:,} trials of this scene are too many to hold at once. Use pcdoa.sweep.")
    return simulated(scene, draws_of(scene, trials, stream))


class Draws(NamedTuple):
    """All that is random in B trials of a scene. It serves that scene at any separation of its sources.

    Attributes
    ----------
    offsets : (B or 1, K) or (1, K, 2 or 3)
        The subarrays' true positions, in wavelengths.
    amplitudes : (B, T, L), complex
    errors : mapping
        As ``Simulation`` has them.
    noise : (B, T, K, M̄), complex
    """

    offsets: Array
    amplitudes: Array
    errors: Mapping[str, Array]
    noise: Array


def draws_of(scene: Scene, trials: int, stream: tuple[int, ...] = ()) -> Draws:
    """The first so many trials of a ``stream``. More trials leave the earlier ones as they were."""
    T, M, K = scene.snapshots, scene.M, scene.K
    rng = {name: _generator(scene, name, stream) for name in _DRAWS}
    errors = {
        kind.name: np.asarray(getattr(scene, kind.name))
        * (_complex(rng[kind.name], (trials, K, M)) if kind is SENSOR else rng[kind.name].standard_normal((trials, K)))
        for kind in ERRORS
    }
    if scene.offsets.ndim > 1:
        errors[ALONG.name] = np.reshape(scene.xi_std, (-1, 1)) * rng["places"].standard_normal(
            (trials, *scene.offsets.shape)
        )
    errors["drift"] = scene.drift * rng["drift"].standard_normal((trials, K))
    amplitudes = snapshot_amplitudes(scene, trials, rng["sources"])
    offsets = scene.offsets[None]
    if scene.redraw:
        turns = rng["phases"].random((trials, 1, scene.n_sources))
        if not stream:  # the trial that ``simulate`` gives is the scene as it is stated
            turns[0] = 0
        amplitudes = amplitudes * phasor(2 * np.pi * turns)
    if scene.redraws_layout:
        offsets = random_offsets(K, scene.D, rng["layout"].random((trials, max(K - 2, 0))))
        if not stream:
            offsets[0] = scene.offsets
    noise = 10 ** (-scene.snr_db / 20) / np.sqrt(2) * _complex(rng["noise"], (trials, T, K, M))
    return Draws(offsets, amplitudes, errors, noise)


def _generator(scene: Scene, name: str, stream: tuple[int, ...]) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=(_DRAWS.index(name), *stream)))


def simulated(scene: Scene, draws: Draws) -> Simulation:
    """The trials that these draws make of a scene."""
    trials, T, K, M = draws.noise.shape
    errors = draws.errors
    waves = received_waves(scene, errors, geometry=placed(scene, draws.offsets))
    X = (draws.amplitudes @ waves.reshape(trials, scene.n_sources, K * M)).reshape(trials, T, K, M)
    if scene.drift:
        X *= phasor(2 * np.pi * errors["drift"][:, None, :, None] * np.arange(T)[:, None, None])
    X += draws.noise
    X = np.ascontiguousarray((X if scene.geometry.used.all() else X * scene.geometry.used).mT)
    assumed = draws.offsets + errors[ALONG.name]
    true = np.broadcast_to(draws.offsets, assumed.shape)
    return Simulation(
        scene, X[:, 0] if T == 1 else X, scene.sensor_positions, assumed, errors[CLOCK.name], errors, true
    )


def placed(scene: Scene, offsets: Array) -> Geometry:
    """The scene's array with its subarrays at the ``offsets`` of some ``Draws``."""
    if not scene.redraws_layout:
        return scene.geometry
    return geometry_of(scene.sensor_positions, offsets, size=(scene.M, scene.K), trials=len(offsets))


def received_waves(
    scene: Scene, errors: Mapping[str, Array], theta: Array | None = None, geometry: Geometry | None = None
) -> Array:
    """(trials, L, K, M̄): what each sensor makes of a source of amplitude 1, given the errors that were drawn.

    ``theta`` puts sources at other bearings, in radians, with the first one's range and elevation. A ``geometry`` puts
    the subarrays at other places, which may differ from trial to trial.
    """
    across, heading, gain, clock, sensor = (
        errors[kind.name] * kind.natural for kind in (ACROSS, HEADING, GAIN, CLOCK, SENSOR)
    )
    sources = slice(None if theta is None else 1)
    theta = np.radians(scene.directions_deg) if theta is None else theta
    geometry = geometry or scene.geometry
    tilt = np.radians(scene.elevations_deg[sources]) + 0 * theta if np.any(scene.elevation_deg) else None
    manifold = geometry.centred.manifold(
        theta[None],
        1 / scene.ranges[None, sources],
        None if tilt is None else tilt[None],
        moves=(ZERO, across),
        heading=heading,
        chart=COMPASS,
    )
    log_gain = geometry.origin_phases(COMPASS.unit(theta, tilt)) + (gain + 1j * clock)[:, None]
    return manifold.values(log_gain) * (1 + sensor[:, None])


def snapshot_amplitudes(scene: Scene, trials: int, rng: np.random.Generator) -> Array:
    """(trials, T, L): the scene's amplitudes in the first snapshot, with new phases in each later one."""
    turns = rng.random((trials, scene.snapshots, scene.n_sources))
    turns[:, 0] = 0
    return scene.amplitudes * phasor(2 * np.pi * (turns[..., :1] if scene.coherent else turns))


def _complex(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Real and imaginary parts of unit variance each."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]
