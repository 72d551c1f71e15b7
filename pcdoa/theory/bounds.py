"""Deterministic-signal Cramér–Rao bounds, from the information (2/σ²)·Re(JᴴJ) and that of the errors' priors.

The kinds differ only in what is unknown beside the directions. Each subarray's own unknowns are
projected out of that subarray's rows of J, so the cost is linear in K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
    ERRORS,
    GAIN,
    HEADING,
    SENSOR,
    checked_spreads,
    natural_spread,
    place_spreads,
)
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import without_sensor_errors

KINDS = {
    "calibrated": "all positions known",
    "hybrid": "rough positions",
    "position": "positions unknown, local",
    "phase": "free phases",
    "noncoherent": "non-coherent",
}

_SINGULAR = 1e-11  # share of a column that must survive the projections for it to carry information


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
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"The bound's kind must be one of {', '.join(KINDS)}, not {kind!r}.")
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
    spread = {error: natural_spread(error, stated[error.name] or 0) for error in ERRORS}
    ranges = np.broadcast_to(checks.for_each_source(range, "range", L, 1), L)
    noise = np.array([10 ** (-checks.number(snr_db, "snr_db", -300) / 10)])
    raised = checks.for_each_source(0 if elevation_deg is None else elevation_deg, "elevation_deg", L, -90, 90)

    theta, tilt = np.radians(theta), np.radians(np.broadcast_to(raised, L))
    unit = COMPASS.unit(theta, tilt)
    waves = geometry.centred.manifold(theta[None], 1 / ranges[None], tilt[None], chart=COMPASS)
    J = _Columns(waves.values(geometry.origin_phases(unit) + np.zeros(K)), amplitudes[None])
    own = [(J.together(1), spread[GAIN]), (J.together(waves.by_heading()), spread[HEADING]), *J.freed(kind)]
    if kind in ("hybrid", "position"):
        along = spread[ALONG] if kind == "hybrid" else math.inf
        for axis, std in enumerate(place_spreads(along, spread[ACROSS], geometry.surveyed)):
            # Free positions must not carry the centre away, from which a near source's direction is measured.
            own.append((J.together(1j * unit[axis][:, None, None] if std is math.inf else waves.by_place(axis)), std))
        own.append((J.together(1j), spread[CLOCK]))
    # At the very end of a line, a slope that should vanish is left over from rounding.
    by_theta = J.each(
        waves.by_direction() * np.radians(1) * ((np.abs(unit[1]) > 1e-15) | (not geometry.collinear))[:, None, None]
    )
    by_tilt = J.each(waves.by_tilt() * np.radians(1))[:, : 0 if elevation_deg is None else L]
    if gaps:  # the first direction, then what moves when each gap opens
        by_theta = by_theta[:, np.argsort(-theta)].cumsum(axis=1)[:, ::-1]
    wanted, others = (by_tilt, by_theta) if elevations else (by_theta, by_tilt)
    curvatures = J.each(waves.by_curvature())[:, np.isfinite(ranges)]
    return J.least_std(wanted, [curvatures, others], own, noise, float(spread[SENSOR]))[0, int(gaps) :]


def std_to_deg(std_u: Array, u: Array) -> Array:
    """Turn a standard deviation in u into one in θ, to first order."""
    cosine = np.sqrt(np.maximum(1 - u**2, 0))
    return np.degrees(np.divide(std_u, cosine, out=np.full_like(std_u, np.inf), where=cosine != 0))


def phase_bound_u(u: Array, s: Array, phases: Array, geometry: Geometry, noise: Array) -> Array:
    """The ``phase`` bound on u (B, L) of perfect, alike lines: s is (B, T, L) and phases (B, L, K)."""
    J = _Columns(phases[..., None] * geometry.response(u).mT[:, :, None], s)
    return J.least_std(J.each(2j * np.pi * geometry.levers(u)[0, :, 0]), [], J.freed("phase"), noise)


@dataclass
class _Columns:
    """Derivatives of the data Σ_l s_tl · waves_lkm, on the axes (B, unknown, K, T, M̄)."""

    waves: Array
    s: Array

    def __post_init__(self) -> None:
        if self.s.shape[1] > self.s.shape[2]:
            self.s = np.asarray(np.linalg.qr(self.s, mode="r"))  # the information depends on s only through sᴴs

    def each(self, log_slope: Any) -> Array:
        """For an unknown of each source, given the derivative of its wave's logarithm."""
        return (self.waves * log_slope)[..., None, :] * self.s.mT[:, :, None, :, None]

    def together(self, log_slope: Any) -> Array:
        """For one unknown that acts on all the sources."""
        return self.each(log_slope).sum(axis=1, keepdims=True)

    def amplitudes(self) -> Array:
        (B, _, K, M), T = self.waves.shape, self.s.shape[1]
        columns = (self.waves[:, :, None, :, None] * np.eye(T)[:, None, :, None]).reshape(B, -1, K, T, M)
        return np.concatenate([columns, 1j * columns], axis=1)

    def freed(self, kind: str) -> list[tuple[Array, Any]]:
        """What a blind kind leaves entirely free in each subarray."""
        if kind == "noncoherent":
            return [(self.amplitudes(), math.inf)]
        return [(self.each(1j), math.inf)] if kind == "phase" else []

    def least_std(
        self,
        wanted: Array,
        shared: Sequence[Array],
        own: Sequence[tuple[Array, Any]],
        noise: Array,
        sensor_std: float = 0.0,
    ) -> Array:
        """The bound on each ``wanted`` unknown. Each of the subarrays' ``own`` comes with its prior's spread."""
        (B, _, K, _), L = self.waves.shape, wanted.shape[1]
        sigma = np.sqrt(np.maximum(noise, 1e-60) / 2)

        def rows(parts: Sequence[Array]) -> Array:
            columns = np.concatenate([wanted[:, :0], *parts], axis=1)
            if sensor_std:
                columns = without_sensor_errors(self.together(1)[:, 0], (sensor_std / sigma) ** 2, columns)
            columns = np.moveaxis(columns, 1, -1).reshape(B, K, wanted[0, 0, 0].size, -1)
            return np.concatenate([columns.real, columns.imag], axis=-2)

        own = [(columns, std) for columns, std in own if np.any(std)]
        spreads = np.zeros((K, 0))
        for columns, std in own:
            spreads = np.c_[spreads, np.broadcast_to(np.reshape(std, (-1, 1)), (K, columns.shape[1]))]
        # In units of its spread, an unknown that is exact in some subarray is no special case.
        free = np.isinf(spreads)
        prior = sigma[:, None, None, None] * (~free[..., None] * np.eye(free.shape[1]))
        common = rows([self.amplitudes(), *shared, wanted])
        scale = np.linalg.norm(common, axis=(1, 2))
        if own:
            nuisance = np.concatenate([rows([one for one, _ in own]) * np.where(free, 1, spreads)[:, None], prior], -2)
            common = np.concatenate([common, np.zeros((*prior.shape[:3], common.shape[-1]))], axis=-2)
            common = _project_out(common, nuisance, np.linalg.norm(nuisance, axis=-2))
        J = np.asarray(np.linalg.qr(common.reshape(B, -1, common.shape[-1]), mode="r"))
        std = np.empty((B, L))
        for l in range(L):
            column = J.shape[-1] - L + l
            rest = _project_out(J[..., column, None], np.delete(J, column, -1), np.delete(scale, column, -1))
            size = np.linalg.norm(rest, axis=(1, 2))
            informed = size > _SINGULAR * scale[:, column]
            std[:, l] = np.where(informed, np.sqrt(noise / 2) / np.where(informed, size, 1), np.inf)
        return std


def _project_out(J: Array, nuisance: Array, scale: Array) -> Array:
    """What is left of J's columns outside the span of ``nuisance``, whose columns began at size ``scale``."""
    basis, values, _ = np.linalg.svd(nuisance / np.where(scale > 0, scale, 1)[..., None, :], False)
    basis = basis * (values > _SINGULAR)[..., None, :]
    return J - basis @ (basis.mT @ J)
