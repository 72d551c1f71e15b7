"""What the bounds say of a scene's trials: their spread, and the least separation that half of them resolve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, erfinv

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Draws, draws_of, placed
from pcdoa.theory.bounds import Bounds, Sources, check_kind

THRESHOLD = 0.5  # the share of trials that a limit's separation resolves
# Of a redrawn scene. A limit then scatters by a tenth from seed to seed, and is ready within a slider's step.
_MOST_DRAWS = 12
_DRAWN_SIZE = 20_000  # values of the waves in all the draws. A large scene varies less, and gets fewer.
_START = 0.2  # of λ/D: under most limits, so that the search meets the least one first
_SLOPES = 1.0, 3.0  # of log margin against log separation: on the floor, and for sources that all but coincide
_LONGEST_STEP = np.log(30)
_LAST_STEP = np.log(1.25)  # the secant is trusted this far, where it errs by a hundredth or two
_MOST_ROUNDS = 12
_WIDEST_DEG = 45.0


def bounds_over_trials(scene: Scene, kind: str, gaps: bool = False) -> Array:
    """The bound (L,), or (L − 1,) on the ``gaps``, in degrees, as a root mean square over a redrawn scene's trials."""
    draws = _typical_draws(scene)
    bounds = _bounds(scene, draws, kind, np.ones(1), scene.directions_deg[None])
    return np.sqrt(np.mean((bounds.on_gaps() if gaps else bounds.on_bearings()) ** 2, axis=0))


def resolution_limit(scene: Scene, apertures: ArrayLike, kind: str = "phase") -> Array:
    """The least separation that an estimator on the Cramér–Rao bound would resolve in half of the trials.

    A trial is resolved when each estimate is nearer to its source than half the separation δ. An error that is Gaussian
    with the standard deviation σ passes with the chance erf(δ / (2√2 σ)). Here σ is the largest of the sources' bounds,
    which itself depends on δ. No trial is run. With ``scene.redraw`` the chance is a mean over a dozen draws, or
    fewer for a large array.

    Parameters
    ----------
    scene : Scene
        With two sources or more, evenly spaced from ``first_deg``. Its own ``D`` and ``sep_deg`` play no part.
    apertures : (A,) array_like
        In wavelengths. The scene's layout is stretched to each.
    kind : str, optional
        What is unknown, as for ``crb``. ``"phase"`` limits the blind methods, and ``"hybrid"`` limits ``aided``.

    Returns
    -------
    limit_deg : (A,) ndarray
        In degrees. It is infinite where no separation up to 45° will do.

    Raises
    ------
    InputError
        If the scene has under two sources or gives their directions outright, or there is no such kind.

    See Also
    --------
    resolution_map : The same limit, measured over trials.

    Examples
    --------
    A blind method gains from the aperture until the noise sets a floor.

    >>> import pcdoa
    >>> scene = pcdoa.Scene(layout="random", redraw=True)
    >>> pcdoa.resolution_limit(scene, [30, 2000, 8000]).round(2).tolist()
    [0.16, 0.02, 0.02]
    """
    check_resolvable(scene)
    check_kind(kind)
    D = np.array([checks.number(one, "An aperture", 1e-3, checks.MAX_LENGTH) for one in np.ravel(apertures)])
    stretch = D / (scene.D if scene.xi is None else scene.span)
    draws = _typical_draws(scene)
    order = np.arange(scene.n_sources)
    widest = np.log(min(_WIDEST_DEG, 0.999 * (90 - scene.first_deg) / order[-1]))

    def margin(rows: Array, log_separation: Array) -> Array:
        """The logarithm of each separation over the one that its own bounds would need."""
        theta_deg = scene.first_deg + np.exp(log_separation)[:, None] * order
        std_deg = _bounds(scene, draws, kind, stretch[rows], theta_deg).on_bearings().max(axis=1)
        return log_separation - np.log(_needed_deg(std_deg.reshape(len(rows), -1)))

    start = np.minimum(np.log(_START * scene.resolutions_deg[0] / stretch), widest)
    return np.exp(_roots(margin, start, widest))


def check_resolvable(scene: Scene) -> None:
    """Refuse a scene whose separation or aperture cannot be varied."""
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    if scene.n_sources < 2:
        raise InputError("Resolution is about telling sources apart. Set the number of sources to 2 or more.")
    if scene.n_sources >= scene.M:
        raise InputError(
            f"No method can tell {scene.n_sources} sources apart with {scene.M} sensors in a subarray. "
            "Use more sensors or fewer sources."
        )
    if scene.theta_deg is not None:
        raise InputError("The scene gives theta_deg outright, so its separation cannot vary. Give first_deg instead.")
    if not scene.span > 0 or scene.first_deg >= 90:
        raise InputError(
            "Resolution against aperture needs two subarrays that stand apart, and a first angle under 90°."
        )


def _typical_draws(scene: Scene) -> Draws:
    L = scene.n_sources
    size = scene.K * scene.M * L * min(scene.snapshots, L) ** 2
    return draws_of(scene, int(np.clip(_DRAWN_SIZE // size, 1, _MOST_DRAWS)) if scene.redraw else 1)


def _bounds(scene: Scene, draws: Draws, kind: str, stretch: Array, theta_deg: Array) -> Bounds:
    """For C cases, each with its layout times ``stretch`` (C,) and sources at ``theta_deg`` (C, L), in each of N draws.

    The rows of the result run through the draws of one case, and then those of the next.
    """
    N = len(draws.amplitudes)
    geometry = placed(scene, draws.offsets).for_trials(N)
    centres = np.multiply.outer(stretch, np.asarray(geometry.centres)).reshape(-1, scene.K, 3)
    raised = scene.elevations_deg if np.any(scene.elevation_deg) else None
    amplitudes = np.tile(draws.amplitudes, (len(stretch), 1, 1))
    sources = Sources(
        theta_deg.repeat(N, axis=0), amplitudes, scene.ranges, raised, stated_std_deg=scene.beacon_stds_deg
    )
    snr_db = np.full(len(centres), scene.snr_db)
    return Bounds.of(sources, replace(geometry, centres=centres), kind, [scene.spreads], snr_db)


def _needed_deg(std_deg: Array) -> Array:
    """The separation (C,) that half of the trials resolve, if their errors have these standard deviations (C, N)."""
    spread = 2 * np.sqrt(2) * np.clip(std_deg, 1e-12, 1e6)
    low, high = (np.log(erfinv(THRESHOLD) * extreme(spread, axis=1)) for extreme in (np.min, np.max))
    for _ in range(16):
        middle = (low + high) / 2
        enough = erf(np.exp(middle)[:, None] / spread).mean(axis=1) >= THRESHOLD
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    return np.exp(high)


def _roots(margin: Callable[[Array, Array], Array], start: Array, end: float) -> Array:
    """Where a rising ``margin(rows, x)`` of each row is zero, by secants. Infinity if it is still negative at ``end``.

    Each evaluation costs a batch of bounds, so the last short step is taken unchecked. A step that would leave the
    bracket halves it instead, as grating lobes make a margin ripple.
    """
    x = start.copy()
    below, above = np.full((2, len(x)), [[-np.inf], [np.inf]])
    last_x, last_value = np.full((2, len(x)), np.nan)
    rows = np.arange(len(x))
    for _ in range(_MOST_ROUNDS):
        here = x[rows]
        value = margin(rows, here)
        below[rows] = np.where(value < 0, here, below[rows])
        above[rows] = np.where(value < 0, above[rows], here)
        secant = (value - last_value[rows]) / (here - last_x[rows])
        slope = np.clip(np.nan_to_num(secant, nan=sum(_SLOPES) / 2), *_SLOPES)
        ahead = here - np.clip(value / slope, -_LONGEST_STEP, _LONGEST_STEP)
        outside = (ahead < below[rows]) | (ahead > above[rows])
        ahead[outside] = (below[rows][outside] + above[rows][outside]) / 2
        hopeless = (here >= end) & (value < 0)
        settled = (np.abs(ahead - here) < _LAST_STEP) & (ahead < end) & (np.isfinite(secant) | (ahead == here))
        last_x[rows] = here
        last_value[rows] = value
        x[rows] = np.where(hopeless, np.inf, np.minimum(ahead, end))
        rows = rows[~(hopeless | settled)]
        if not len(rows):
            break
    return x
