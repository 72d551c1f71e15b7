"""Deterministic-signal Cramér–Rao bounds, from the information (2/σ²)·Re(JᴴJ).

The kinds differ only in what is unknown beside the directions. Each subarray's own unknowns are
projected out of that subarray's rows of J, so the cost is linear in K.
"""

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import steering, to_u
from pcdoa.model.measurement import FREE_PHASE_DEG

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
    xi_std: float | None = None,
    phase_std_deg: float = 0.0,
) -> Array:
    """The least standard deviation, in degrees, of an unbiased estimate of each direction.

    ``s`` holds L amplitudes, or (T, L) for T snapshots of an array that holds still. ``eta`` and ``xi``
    are in wavelengths, and SNR = 1/σ². Unknown beside θ are, by ``kind``:

    - ``calibrated``: s
    - ``hybrid``: s, and ξ with a Gaussian prior of ``xi_std``
    - ``position``: s and ξ
    - ``phase``: s, and one phase for each source and subarray
    - ``noncoherent``: one amplitude for each source, subarray and snapshot

    For ``hybrid`` and ``position``, ``phase_std_deg`` adds an unknown phase to each subarray (180 or
    more: free). A direction that the data cannot determine gets infinity.
    """
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"The bound's kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    theta = checks.numbers(theta_deg, "theta_deg").ravel()
    amplitudes = np.atleast_2d(checks.numbers(s, "s", complex))
    sensors, offsets = checks.positions(eta, "eta").ravel(), checks.positions(xi, "xi").ravel()
    if not (theta.size and sensors.size and offsets.size) or (np.abs(theta) > 90).any():
        raise InputError("A bound needs sensors, subarrays, and directions from −90° to 90°.")
    if amplitudes.ndim != 2 or amplitudes.shape[1] != len(theta) or not amplitudes.size:
        raise InputError(f"s has shape {np.shape(s)}, but there are {len(theta)} directions.")
    if kind == "hybrid" and xi_std is None:
        raise InputError("The hybrid bound needs xi_std, the position error in wavelengths.")
    u = to_u(theta)
    std = bound_u(
        u[None],
        amplitudes[None],
        steering(offsets, u).T[None],
        sensors,
        np.array([10 ** (-checks.number(snr_db, "snr_db", -300) / 10)]),
        kind,
        xi=offsets[None],
        xi_std=checks.number(xi_std or 0, "xi_std", 0),
        phase_std_deg=checks.number(phase_std_deg, "phase_std_deg", 0),
    )
    return std_to_deg(std[0], u)


def std_to_deg(std_u: Array, u: Array) -> Array:
    """Turn a standard deviation in u into one in θ, to first order."""
    cosine = np.sqrt(np.maximum(1 - u**2, 0))
    return np.degrees(np.divide(std_u, cosine, out=np.full_like(std_u, np.inf), where=cosine != 0))


def bound_u(
    u: Array,
    s: Array,
    phases: Array,
    eta: Array,
    noise_var: Array,
    kind: str,
    *,
    xi: Array | None = None,
    xi_std: float = 0.0,
    phase_std_deg: float = 0.0,
) -> Array:
    """The bound on u for a batch: u (B, L), s (B, T, L), phases (B, L, K), noise_var (B,), xi (B, K).

    ``xi`` matters only to the kinds that tie the phases to positions.
    """
    (B, L), K = u.shape, phases.shape[-1]
    if s.shape[1] > L:
        s = np.asarray(np.linalg.qr(s, mode="r"))  # the information depends on s only through sᴴs
    T = s.shape[1]
    sigma = np.sqrt(np.maximum(noise_var, 1e-60) / 2)

    # Axes: trial, subarray, snapshot, sensor, unknown.
    unit = (phases.mT[:, :, None, :] * steering(eta, u)[:, None])[:, :, None]
    wave = unit * s[:, None, :, None, :]
    lever = (
        eta[:, None] if xi is None or kind in ("phase", "noncoherent") else (eta[:, None] + xi[:, :, None, None, None])
    )
    by_s = (unit[..., None, :] * np.eye(T)[:, None, :, None]).reshape(B, K, T, len(eta), T * L)
    by_s = np.concatenate([by_s, 1j * by_s], axis=-1)
    shared = _real_rows(np.concatenate([by_s, 2j * np.pi * lever * wave], axis=-1))

    if kind in ("hybrid", "position"):
        by_xi = 2j * np.pi * (wave * u[:, None, None, None, :]).sum(-1)
        by_xi[:, 0] = 0  # the first subarray is the origin
        spread = {
            "xi": np.inf if kind == "position" else xi_std,
            "phase": np.inf if phase_std_deg >= FREE_PHASE_DEG else np.radians(phase_std_deg),
        }
        stds = np.array(list(spread.values()))
        own = _real_rows(np.stack([by_xi, 1j * wave.sum(-1)], axis=-1))[..., stds > 0]
        prior = sigma[:, None, None, None] * np.diag(1 / stds[stds > 0]) * np.ones((K, 1, 1))
        own = np.concatenate([own, prior], axis=-2)
        shared = np.concatenate([shared, np.zeros((*prior.shape[:3], shared.shape[-1]))], axis=-2)
    else:
        unknown = {"calibrated": wave[..., :0], "phase": 1j * wave, "noncoherent": by_s}
        own = _real_rows(unknown[kind])

    scale = np.linalg.norm(shared, axis=(1, 2))
    J = _project_out(shared, own, np.linalg.norm(own, axis=-2)).reshape(B, -1, shared.shape[-1])
    J = np.asarray(np.linalg.qr(J, mode="r"))
    std = np.empty((B, L))
    for l in range(L):
        column = J.shape[-1] - L + l
        rest = _project_out(J[..., column, None], np.delete(J, column, -1), np.delete(scale, column, -1))
        size = np.linalg.norm(rest, axis=(1, 2))
        informed = size > _SINGULAR * scale[:, column]
        std[:, l] = np.where(informed, np.sqrt(noise_var / 2) / np.where(informed, size, 1), np.inf)
    return std


def _real_rows(J: Array) -> Array:
    rows = J.reshape(*J.shape[:2], J.shape[2] * J.shape[3], J.shape[4])
    return np.concatenate([rows.real, rows.imag], axis=-2)


def _project_out(J: Array, nuisance: Array, scale: Array) -> Array:
    """What is left of J's columns outside the span of ``nuisance``, whose columns began at size ``scale``."""
    if nuisance.shape[-1] == 0:
        return J
    basis, values, _ = np.linalg.svd(nuisance / np.where(scale > 0, scale, 1)[..., None, :], False)
    basis = basis * (values > _SINGULAR)[..., None, :]
    return J - basis @ (basis.mT @ J)
