"""An error budget: what each error of a scene costs, by the bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import CLOCK, ERRORS, FREE_PHASE_DEG, ErrorKind, Spreads
from pcdoa.model.scene import Scene
from pcdoa.theory.bounds import Bounds, Sources, check_kind

NOISE = "noise"
_HALF_THE_NOISE_DB = 20 * np.log10(2)


@dataclass(frozen=True)
class Budget:
    """What ``budget`` returns: a scene's bounds, and what halving each of its errors would gain.

    Attributes
    ----------
    std_deg : float
        The bound on a bearing, in degrees, as a root mean square over the sources that are no beacons.
    gap_std_deg : float
        The same on a gap between neighbours. It is NaN for a single source.
    halved : mapping of str to (float, float)
        Both again for each error that the scene has, under its keyword, with that error halved. ``"noise"`` is among
        them, as four times the snapshots halve it. A free clock is not halved but shared.

    Examples
    --------
    >>> import pcdoa
    >>> costs = pcdoa.budget(pcdoa.Scene(xi_std=1, gain_std_db=1))
    >>> list(costs.halved)
    ['noise', 'xi_std', 'gain_std_db']
    >>> std_deg, gap_std_deg = costs.halved["xi_std"]
    >>> print(f"{std_deg / costs.std_deg:.1f}")
    0.8
    """

    std_deg: float
    gap_std_deg: float
    halved: Mapping[str, tuple[float, float]]

    def limit(self, gap: bool = False) -> str:
        """The error whose halving gains most.

        Parameters
        ----------
        gap : bool, optional
            Judge by the bound on a gap, in place of that on a bearing.

        Returns
        -------
        name : str
            A key of ``halved``.

        Examples
        --------
        >>> import pcdoa
        >>> pcdoa.budget(pcdoa.Scene(xi_std=1)).limit()
        'xi_std'
        >>> pcdoa.budget(pcdoa.Scene(xi_std=0.001)).limit(gap=True)
        'noise'
        """
        return min(self.halved, key=lambda name: self.halved[name][gap])


def budget(scene: Scene, kind: str = "hybrid") -> Budget:
    """An error budget: the bound on a scene's bearings, and which of its errors is most worth reducing.

    It takes the Cramér–Rao bound of the scene as it is, and again with each error halved in turn. Nothing is simulated.

    Parameters
    ----------
    scene : Scene
        With one source or more. With as many snapshots as sources or more, signals that are not ``coherent`` are taken
        as orthogonal.
    kind : {"hybrid", "calibrated", "position", "phase", "noncoherent"}, optional
        What is unknown, as for ``crb``. The default has rough positions, like the method ``aided``.

    Returns
    -------
    Budget
        The bounds ``std_deg`` and ``gap_std_deg`` in degrees, and in ``halved`` both again for each error.

    Raises
    ------
    InputError
        If the scene has no source, or there is no such kind.

    Examples
    --------
    With positions that are known to a wavelength, a better survey helps more than a longer recording.

    >>> import pcdoa
    >>> costs = pcdoa.budget(pcdoa.Scene(xi_std=1))
    >>> print(f"{costs.std_deg:.3f}° limited by {costs.limit()}")
    0.002° limited by xi_std
    """
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    if not scene.n_sources:
        raise InputError("A budget needs a source.")
    check_kind(kind)

    # The cases are the scene as it is, then with half the noise, then with half of each error that it has.
    errors = [error for error in ERRORS if np.any(scene.spreads[error.name])]
    spreads = [scene.spreads, scene.spreads]
    spreads += [scene.spreads | {error.name: _half(error, scene)} for error in errors]
    snr_db = [scene.snr_db, scene.snr_db + _HALF_THE_NOISE_DB] + [scene.snr_db] * len(errors)
    bounds = Bounds.of(_sources(scene), scene.geometry, kind, spreads, snr_db)

    (std_deg, gap_std_deg), *each = _typical(bounds, scene).tolist()
    names = [NOISE, *(error.name for error in errors)]
    halved = {name: (std, gap) for name, (std, gap) in zip(names, each, strict=True)}
    return Budget(std_deg, gap_std_deg, halved)


def _half(error: ErrorKind, scene: Scene) -> Any:
    """Half the scene's spread of an error. A free clock becomes a shared one."""
    spread = scene.spreads[error.name]
    if error is CLOCK and spread >= FREE_PHASE_DEG:
        return 0
    return error.checked(np.divide(spread, 2), scene.K)


def stretched_bounds(
    scene: Scene,
    factors: Array,
    spreads: Sequence[Spreads],
    snr_db: Sequence[float],
    kind: str = "hybrid",
    one_range: bool = False,
) -> Array:
    """The bound (B, 2) on a bearing and on a gap, in degrees, in B cases of a scene.

    Each case has the subarrays' places times one of the ``factors`` (B,), and its own ``spreads`` and ``snr_db``.
    With ``one_range`` the sources are known to be equally far away. Gaps from beacons are left out.
    """
    geometry = replace(scene.geometry, centres=factors[:, None, None] * scene.geometry.centres)
    sought = np.isinf(scene.beacon_stds_deg[0])
    sources = _sources(scene)._replace(one_range=one_range, order=np.lexsort((scene.directions_deg, ~sought)))
    return _typical(Bounds.of(sources, geometry, kind, spreads, snr_db), scene, slice(max(sought.sum() - 1, 0)))


def _sources(scene: Scene) -> Sources:
    """With the energy of all the snapshots in as few as give the same information."""
    L = scene.n_sources
    T = scene.snapshots
    one_signal = scene.coherent or T < L
    signals = (np.ones((1, L)) if one_signal else np.eye(L)) * np.sqrt(T)
    raised = scene.elevations_deg if np.any(scene.elevation_deg) else None
    amplitudes = signals * scene.amplitudes
    return Sources(scene.directions_deg, amplitudes, scene.ranges, raised, stated_std_deg=scene.beacon_stds_deg)


def _typical(bounds: Bounds, scene: Scene, wanted_gaps: slice = slice(None)) -> Array:
    """(B, 2): root mean squares over the bearings that are sought and over the gaps, which one source does not have."""
    sought = np.isinf(scene.beacon_stds_deg[0])
    bearings = bounds.on_bearings()[:, sought | ~sought.any()]
    gaps = bounds.on_gaps()[:, wanted_gaps]
    if not gaps.size:
        gaps = np.full(bearings.shape, np.nan)
    return np.sqrt(np.column_stack([np.mean(bearings**2, axis=1), np.mean(gaps**2, axis=1)]))
