"""Deterministic-signal Cramér–Rao bounds. The kinds differ only in what is unknown beside the directions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.arrays import geometry_of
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
) -> Array:
    """The least standard deviation, in degrees, of an unbiased estimate of each direction.

    ``s`` holds L amplitudes, or (T, L) for T snapshots of an array that holds still. ``eta`` and ``xi``
    are in wavelengths, in any shape that ``estimate`` takes, and SNR = 1/σ². Unknown beside θ are, by ``kind``:

    - ``calibrated``: s
    - ``hybrid``: s, and ξ with a Gaussian prior of ``xi_std`` (one number, or one for each subarray)
    - ``position``: s and ξ
    - ``phase``: s, and one phase for each source and subarray
    - ``noncoherent``: one amplitude for each source, subarray and snapshot

    Every kind allows for errors of gain, heading and sensors with the given spreads, and for unknown ranges
    where ``range`` is finite. ``hybrid`` and ``position`` also allow for ``across_std`` and for each subarray's
    clock (``phase_std_deg``; 180 or more is free). With ``gaps``, the bound is on the L − 1 gaps between
    neighbours, in ascending order of direction. What the data cannot determine gets infinity.

    The sources are known to be level, unless ``elevation_deg`` gives their elevations, which are then unknown too.
    With ``elevations``, the bound is on those.
    """
    check_kind(kind)
    theta = checks.numbers(theta_deg, "theta_deg").ravel()
    amplitudes = np.atleast_2d(checks.numbers(s, "s", complex))
    if not (theta.size and np.size(xi) and len(eta if isinstance(eta, list | tuple) else np.ravel(eta))):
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
    given = {ALONG: xi_std, CLOCK: phase_std_deg, GAIN: gain_std_db, HEADING: heading_std_deg}
    given |= {SENSOR: sensor_std_deg, ACROSS: across_std}
    K, L = len(np.asarray(geometry.centres)), len(theta)
    stated = checked_spreads(K, {error.name: value for error, value in given.items()}, geometry.surveyed)
    ranges = np.broadcast_to(checks.for_each_source(range, "range", L, 1), L)
    snr = checks.number(snr_db, "snr_db", -300)
    raised = checks.for_each_source(0 if elevation_deg is None else elevation_deg, "elevation_deg", L, -90, 90)
    sources = Sources(theta, amplitudes, ranges, None if elevation_deg is None else np.broadcast_to(raised, L))
    bounds = Bounds.of(sources, geometry, kind, [stated], [snr])
    return (bounds.on_elevations() if elevations else bounds.on_gaps() if gaps else bounds.on_bearings())[0]


def check_kind(kind: str) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"The bound's kind must be one of {', '.join(KINDS)}, not {kind!r}.")


class Sources(NamedTuple):
    """Their ``amplitudes`` are (T, L), and the rest (L,). Without elevations they are known to be level."""

    theta_deg: Array
    amplitudes: Array
    ranges: Array
    elevation_deg: Array | None


class Bounds(NamedTuple):
    """In degrees, with a row for each of some cases."""

    information: Information

    @classmethod
    def of(
        cls, sources: Sources, geometry: Geometry, kind: str, spreads: Sequence[Spreads], snr_db: ArrayLike
    ) -> "Bounds":
        """Each case has checked ``spreads`` and an SNR, and may have its own centres in the ``geometry``."""
        B, K, L = len(spreads), np.shape(np.asarray(geometry.centres))[-2], len(sources.theta_deg)

        def spread(error: ErrorKind) -> Array:
            return np.array([np.full(K, natural_spread(error, one[error.name] or 0)) for one in spreads])

        level = sources.elevation_deg is None
        theta, tilt = (
            np.radians(sources.theta_deg),
            np.radians(np.zeros(L) if sources.elevation_deg is None else sources.elevation_deg),
        )
        unit = COMPASS.unit(theta, tilt)
        waves = geometry.centred.manifold(theta[None], 1 / sources.ranges[None], tilt[None], chart=COMPASS)
        J = Columns(waves.values(geometry.origin_phases(unit) + np.zeros((B, 1, K))), sources.amplitudes[None])
        own = [(J.together(1), spread(GAIN)), (J.together(waves.by_heading()), spread(HEADING)), *J.freed(kind)]
        if kind in ("hybrid", "position"):
            along = spread(ALONG) if kind == "hybrid" else math.inf
            for axis, std in enumerate(place_spreads(along, spread(ACROSS), geometry.surveyed)):
                # Free positions must not carry the centre away, from which a near source's direction is measured.
                slope = 1j * unit[axis][:, None, None] if std is math.inf else waves.by_place(axis)
                own.append((J.together(slope), std))
            own.append((J.together(1j), spread(CLOCK)))
        # At the very end of a line, a slope that should vanish is left over from rounding.
        seen = (np.abs(unit[1]) > 1e-15) | (not geometry.collinear)
        by_theta = J.each(waves.by_direction() * np.radians(1) * seen[:, None, None])
        shared = {
            "curvatures": J.each(waves.by_curvature())[:, np.isfinite(sources.ranges)],
            "elevations": J.each(waves.by_tilt() * np.radians(1))[:, : 0 if level else L],
            "bearings": by_theta,
            # The same unknowns again: the first direction, then what moves when each gap opens.
            "gaps": by_theta[:, np.argsort(-theta)].cumsum(axis=1)[:, ::-1],
        }
        return cls(J.information(shared, own, 10 ** (-np.asarray(snr_db, float) / 10), spread(SENSOR)[:, 0]))

    def on_bearings(self) -> Array:
        return self.information.least_std("bearings", without="gaps")

    def on_gaps(self) -> Array:
        return self.information.least_std("gaps", without="bearings")[:, 1:]

    def on_elevations(self) -> Array:
        return self.information.least_std("elevations", without="gaps")


def std_to_deg(std_u: Array, u: Array) -> Array:
    """Turn a standard deviation in u into one in θ, to first order."""
    cosine = np.sqrt(np.maximum(1 - u**2, 0))
    return np.degrees(np.divide(std_u, cosine, out=np.full_like(std_u, np.inf), where=cosine != 0))


def phase_bound_u(u: Array, s: Array, phases: Array, geometry: Geometry, noise: Array) -> Array:
    """The ``phase`` bound on u (B, L) of perfect, alike lines: s is (B, T, L) and phases (B, L, K)."""
    J = Columns(phases[..., None] * geometry.response(u).mT[:, :, None], s)
    by_u = J.each(2j * np.pi * geometry.levers(u)[0, :, 0])
    return J.information({"u": by_u}, J.freed("phase"), noise).least_std("u")
