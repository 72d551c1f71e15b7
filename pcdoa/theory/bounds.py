"""Deterministic-signal Cramér–Rao bounds. The kinds differ only in what is unknown beside the directions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.arrays import geometry_of
from pcdoa.model.beacons import checked_beacons, stated_stds
from pcdoa.model.charts import COMPASS
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import (
    ACROSS,
    ALONG,
    CLOCK,
    GAIN,
    HEADING,
    SENSOR,
    ErrorKind,
    Spreads,
    checked_spreads,
    natural_spread,
    place_spreads,
)
from pcdoa.model.geometry import Geometry
from pcdoa.theory.information import Columns, Information

KINDS = {
    "calibrated": "all positions known",
    "hybrid": "rough positions",
    "position": "positions unknown, local",
    "phase": "free phases",
    "noncoherent": "non-coherent",
}
_ENDFIRE = 1e-15  # cos θ. At the very end of a line, a slope that should vanish is left over from rounding


def crb(
    theta_deg: ArrayLike,
    s: ArrayLike,
    eta: ArrayLike,
    xi: ArrayLike,
    snr_db: float,
    kind: str,
    *,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float = 0.0,
    heading_std_deg: float = 0.0,
    sensor_std_deg: float = 0.0,
    across_std: ArrayLike = 0.0,
    range: ArrayLike = math.inf,
    gaps: bool = False,
    elevation_deg: ArrayLike | None = None,
    elevations: bool = False,
    beacons_deg: ArrayLike | None = None,
    beacon_std_deg: float | None = None,
) -> Array:
    """The Cramér–Rao bound: the least standard deviation of an unbiased estimate of each direction.

    The signals are deterministic, so the information is (2/σ²)·Re(JᴴJ), for the derivatives J of the noiseless data
    (Stoica and Nehorai, "MUSIC, maximum likelihood, and Cramér–Rao bound", 1989). Each of the array's errors adds the
    information of its Gaussian prior. The bound is taken at the array as it is drawn.

    Parameters
    ----------
    theta_deg : (L,) array_like
        The sources' directions in degrees, from +y (broadside) towards +x. For a line they are from −90 to 90.
    s : (L,) or (T, L) complex array_like
        The sources' amplitudes, in one snapshot or in T of an array that holds still.
    eta : (M̄,) array_like
        The sensors' positions within a subarray, in wavelengths. Coordinates may have any shape that ``estimate``
        takes.
    xi : (K,) or (K, 2 or 3) array_like
        The subarrays' true positions, in wavelengths.
    snr_db : float
        10·log₁₀(1/σ²), which is the SNR at one sensor of a source of modulus 1.
    kind : str
        What is unknown beside the directions:

        - ``"calibrated"``: s
        - ``"hybrid"``: s, and ξ with a Gaussian prior of ``xi_std``
        - ``"position"``: s and ξ
        - ``"phase"``: s, and one phase for each source and subarray
        - ``"noncoherent"``: one amplitude for each source, subarray and snapshot

        ``"hybrid"`` and ``"position"`` are local: they ignore that phases wrap, so no method need reach them.
    xi_std : float or (K,) array_like, optional
        The standard deviation of the subarrays' positions, in wavelengths. ``"hybrid"`` needs it, and no other uses it.
    phase_std_deg : float, optional
        That of each subarray's clock, in degrees, for ``"hybrid"`` and ``"position"``. 180 or more is no shared clock.
    gain_std_db : float, optional
        That of each subarray's gain, in dB.
    heading_std_deg : float, optional
        That of each subarray's heading, in degrees.
    sensor_std_deg : float, optional
        That of each sensor's phase, in degrees. Its gain has an error of as many nepers as that is radians.
    across_std : float or (K,) array_like, optional
        That of the subarrays' offsets towards broadside, in wavelengths, for ``"hybrid"`` and ``"position"``.
    range : float or (L,) array_like, optional
        The sources' distances from the array's centre, in wavelengths. One that is finite is unknown too.
    gaps : bool, optional
        Bound the gaps between neighbours, in ascending order of direction, in place of the directions.
    elevation_deg : float or (L,) array_like, optional
        The sources' elevations in degrees, which are then unknown too. By default they are known to be level.
    elevations : bool, optional
        Bound the elevations in place of the directions. It needs ``elevation_deg``, and excludes ``gaps``.
    beacons_deg : (N,) or (N, 2) array_like, optional
        Those of ``theta_deg`` that are known; or rows of such a bearing and its elevation, if that is known too.
    beacon_std_deg : float, optional
        The standard deviation of those angles. By default they are exact, and their own bound is 1e-6.

    Returns
    -------
    std_deg : (L,) ndarray, or (L − 1,) with ``gaps``
        In degrees, in the order of ``theta_deg``. What the data cannot determine gets infinity.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range.

    See Also
    --------
    budget : The bound for a ``Scene``, and what each of its errors costs.

    Examples
    --------
    The paper's close pair at 20 dB. Free phases cost far more than knowing every position.

    >>> import numpy as np
    >>> import pcdoa
    >>> scene = pcdoa.Scene()
    >>> given = scene.directions_deg, scene.amplitudes, scene.sensor_positions, scene.offsets
    >>> print(f"{np.linalg.norm(pcdoa.crb(*given, 20, 'phase')):.3f}")
    0.060
    >>> print(f"{np.linalg.norm(pcdoa.crb(*given, 20, 'calibrated')):.4f}")
    0.0005
    """
    check_kind(kind)
    theta = checks.numbers(theta_deg, "theta_deg").ravel()
    amplitudes = np.atleast_2d(checks.numbers(s, "s", complex))
    has_sensors = len(eta if isinstance(eta, list | tuple) else np.ravel(eta)) > 0
    if not (theta.size and np.size(xi) and has_sensors):
        raise InputError("A bound needs sensors, subarrays, and directions.")
    geometry = geometry_of(eta, xi)
    if geometry.collinear and (np.abs(theta) > 90).any():
        raise InputError("A line's bound needs directions from −90° to 90°.")
    if elevations and (elevation_deg is None or gaps):
        raise InputError("A bound on the elevations needs elevation_deg, and has no gaps.")
    if amplitudes.ndim != 2 or amplitudes.shape[1] != len(theta) or not amplitudes.size:
        raise InputError(f"s has shape {np.shape(s)}, but there are {len(theta)} directions.")
    if kind == "hybrid" and xi_std is None:
        raise InputError("The hybrid bound needs xi_std, the position error in wavelengths.")

    K = len(np.asarray(geometry.centres))
    L = len(theta)
    given = {
        ALONG: xi_std,
        CLOCK: phase_std_deg,
        GAIN: gain_std_db,
        HEADING: heading_std_deg,
        SENSOR: sensor_std_deg,
        ACROSS: across_std,
    }
    stated = checked_spreads(K, {error.name: value for error, value in given.items()}, geometry.surveyed)
    ranges = np.broadcast_to(checks.for_each_source(range, "range", L, 1), L)
    snr = checks.number(snr_db, "snr_db", -300)
    raised = None
    if elevation_deg is not None:
        raised = np.broadcast_to(checks.for_each_source(elevation_deg, "elevation_deg", L, -90, 90), L)

    beacons = checked_beacons(beacons_deg, beacon_std_deg)
    true = theta, np.zeros(L) if raised is None else raised
    if absent := [beacon.text for beacon in beacons if not beacon.stands_at(*true).any()]:
        raise InputError(f"The beacon at {absent[0]} is none of the sources. Give it among them too.")

    sources = Sources(theta, amplitudes, ranges, raised, stated_std_deg=stated_stds(beacons, *true))
    bounds = Bounds.of(sources, geometry, kind, [stated], [snr])
    if elevations:
        return bounds.on_elevations()[0]
    return bounds.on_gaps()[0] if gaps else bounds.on_bearings()[0]


def check_kind(kind: str) -> None:
    """Refuse what is not one of ``KINDS``."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"The bound's kind must be one of {', '.join(KINDS)}, not {kind!r}.")


class Sources(NamedTuple):
    """The sources of a bound.

    Attributes
    ----------
    theta_deg : (L,) or (B, L)
        Where each of B cases has its own, they are in the same order in all.
    amplitudes : (T, L) or (B, T, L), complex
    ranges : (L,)
        In wavelengths. An infinite one is known to be so.
    elevation_deg : (L,) or None
        Without elevations the sources are known to be level.
    one_range : bool
        Whether the sources are known to be equally far away.
    stated_std_deg : (2, L) or None
        How well beacons give each bearing and elevation. Infinity is not at all.
    order : (L,) or None
        The sources in the order in which to take their gaps. The default is by ascending bearing.
    """

    theta_deg: Array
    amplitudes: Array
    ranges: Array
    elevation_deg: Array | None
    one_range: bool = False
    stated_std_deg: Array | None = None
    order: Array | None = None


class Bounds(NamedTuple):
    """Least standard deviations in degrees, with a row for each of B cases."""

    information: Information

    @classmethod
    def of(
        cls, sources: Sources, geometry: Geometry, kind: str, spreads: Sequence[Spreads], snr_db: ArrayLike
    ) -> "Bounds":
        """The bounds of B cases.

        Parameters
        ----------
        geometry
            With the true centres, of which each case may have its own.
        kind
            One of ``KINDS``.
        spreads
            For each case, or once for all, what ``checked_spreads`` gives.
        snr_db : (B,)
        """
        B = np.size(snr_db)
        K = np.shape(np.asarray(geometry.centres))[-2]
        L = sources.theta_deg.shape[-1]

        def spread(error: ErrorKind) -> Array:
            """(B, K), in wavelengths, radians or nepers."""
            each = [np.full(K, natural_spread(error, case[error.name] or 0)) for case in spreads]
            return np.broadcast_to(each, (B, K))

        theta = np.radians(np.atleast_2d(sources.theta_deg))
        tilt = np.zeros(L) if sources.elevation_deg is None else np.radians(sources.elevation_deg)
        unit = COMPASS.unit(theta, tilt)
        waves = geometry.centred.manifold(theta, 1 / sources.ranges[None], tilt[None], chart=COMPASS)
        log_gain = geometry.origin_phases(unit) + np.zeros((B, 1, K))
        J = Columns(waves.values(log_gain), sources.amplitudes.reshape(-1, *sources.amplitudes.shape[-2:]))

        own = [(J.together(1), spread(GAIN)), (J.together(waves.by_heading()), spread(HEADING)), *J.freed(kind)]
        if kind in ("hybrid", "position"):
            along = spread(ALONG) if kind == "hybrid" else math.inf
            for axis, std in enumerate(place_spreads(along, spread(ACROSS), geometry.surveyed)):
                # Free positions must not carry the centre away, from which a near source's direction is measured.
                slope = 1j * unit[axis][..., None, None] if std is math.inf else waves.by_place(axis)
                own.append((J.together(slope), std))
            own.append((J.together(1j), spread(CLOCK)))

        seen = (np.abs(unit[1]) > _ENDFIRE) | (not geometry.collinear)
        by_theta = J.each(waves.by_direction() * np.radians(1) * seen[..., None, None])
        unknown_elevations = 0 if sources.elevation_deg is None else L
        by_curvature = J.each(waves.by_curvature())[:, np.isfinite(sources.ranges)]
        last_first = np.argsort(-theta[0]) if sources.order is None else sources.order[::-1]
        shared = {
            "curvatures": by_curvature.sum(axis=1, keepdims=True) if sources.one_range else by_curvature,
            "elevations": J.each(waves.by_tilt() * np.radians(1))[:, :unknown_elevations],
            "bearings": by_theta,
            # The same unknowns again: the first direction, then what moves when each gap opens.
            "gaps": by_theta[:, last_first].cumsum(axis=1)[:, ::-1],
        }
        noise = 10 ** (-np.asarray(snr_db, float) / 10)
        information = J.information(shared, own, noise, spread(SENSOR)[:, 0])
        if sources.stated_std_deg is None or np.isinf(sources.stated_std_deg).all():
            return cls(information)
        of_bearings, of_elevations = np.split(np.diag(1 / sources.stated_std_deg.ravel()), 2, axis=1)
        priors = {
            "bearings": of_bearings,
            "gaps": of_bearings[:, last_first].cumsum(axis=1)[:, ::-1],
            "elevations": of_elevations[:, :unknown_elevations],
        }
        return cls(information.with_priors(priors))

    def on_bearings(self) -> Array:
        """(B, L), in the sources' own order."""
        return self.information.least_std("bearings", without="gaps")

    def on_gaps(self) -> Array:
        """(B, L − 1), between neighbours in ascending order of bearing."""
        return self.information.least_std("gaps", without="bearings")[:, 1:]

    def on_elevations(self) -> Array:
        """(B, L), for sources that have elevations."""
        return self.information.least_std("elevations", without="gaps")


def std_to_deg(std_u: Array, u: Array) -> Array:
    """Turn a standard deviation in u = sin θ into one in θ, in degrees and to first order. At ±90° it is infinite."""
    cosine = np.sqrt(np.maximum(1 - u**2, 0))
    return np.degrees(np.divide(std_u, cosine, out=np.full_like(std_u, np.inf), where=cosine != 0))


def phase_bound_u(u: Array, s: Array, phases: Array, geometry: Geometry, noise: Array) -> Array:
    """The ``phase`` bound (B, L) on u = sin θ, for subarrays that are perfect, alike and straight.

    Parameters
    ----------
    u : (B, L)
    s : (B, T, L)
        The sources' amplitudes.
    phases : (B, L, K)
        Of each source at each subarray, as modulus 1.
    noise : (B,)
        σ².
    """
    J = Columns(phases[..., None] * geometry.response(u).mT[:, :, None], s)
    by_u = J.each(2j * np.pi * geometry.levers(u)[0, :, 0])
    return J.information({"u": by_u}, J.freed("phase"), noise).least_std("u")
