"""Line arrays. Lengths are in wavelengths, and u = sin θ with θ measured from broadside."""

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array

LAYOUTS = ("equidistant", "equidistant-k", "random")


def to_u(theta_deg: ArrayLike) -> Array:
    return np.sin(np.radians(theta_deg))


def to_deg(u: ArrayLike) -> Array:
    return np.degrees(np.arcsin(np.clip(u, -1, 1)))


def phasor(angle: Array) -> Array:
    """exp(j·angle), without the complex exponential's cost."""
    result = np.empty(np.shape(angle), complex)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


def steering(positions: Array, u: Array) -> Array:
    """exp(+j 2π position u): positions (..., N) and u (..., L) give (..., N, L)."""
    return phasor(2 * np.pi * positions[..., :, None] * u[..., None, :])


def scan_steering(positions: Array, grid: Array) -> Array:
    """``steering`` over a long grid (G,). An even grid needs only 2√G exponentials a position."""
    step = uniform_spacing(grid, tolerance=1e-9) if len(grid) > 16 else None
    if step is None:
        return steering(positions, grid)
    n = int(np.sqrt(len(grid))) + 1
    blocks = steering(positions, grid[::n])[..., None] * steering(positions, step * np.arange(n))[..., None, :]
    return blocks.reshape(*positions.shape, -1)[..., : len(grid)]


def layout_offsets(layout: str, K: int, D: float, rng: np.random.Generator) -> Array:
    """Positions ξ of K subarrays over an aperture D, the first at zero.

    ``equidistant`` steps by D/(K−1) and ``equidistant-k`` by D/K. ``random`` keeps
    both ends and draws the others uniformly between them.
    """
    if layout == "random":
        return D * np.sort(np.concatenate([[0, 1], rng.random(max(K - 2, 0))])[:K])
    return np.arange(K) * D / (K if layout == "equidistant-k" else max(K - 1, 1))


def uniform_spacing(eta: Array, tolerance: float = 1e-4) -> float | None:
    """The signed step between positions, or None where they are not evenly spaced."""
    step = float(eta[-1] - eta[0]) / (len(eta) - 1)
    return step if np.abs(np.diff(eta) - step).max() <= tolerance * abs(step) else None


def period_u(eta: Array) -> float:
    """The period in u of a subarray's response: sensors on a lattice of pitch p cannot tell u from u ± 1/p.

    It is infinite where there is no such lattice, or none coarse enough to matter.
    """
    gaps = np.diff(np.sort(eta))
    for parts in range(1, min(int(gaps.min() / 0.4), 64) + 1):
        pitch = gaps.min() / parts
        if np.allclose(gaps / pitch, np.round(gaps / pitch), rtol=0, atol=1e-3):
            return float(1 / pitch)
    return np.inf


def unambiguous_u(eta: Array) -> float:
    """Half the period in u, or 1 where no visible direction has a twin."""
    period = period_u(eta)
    return period / 2 if period < 1.9996 else 1.0


def alias_u(eta: Array, u: Array) -> Array:
    """The nearest twin of each direction, on the other side of broadside. Past ±1 it is not visible."""
    return u - np.copysign(period_u(eta), u)


def resolution_deg(aperture: float, theta_deg: float = 0.0) -> float:
    """λ/(aperture·cos θ) in degrees, at most the whole field."""
    return float(np.degrees(1 / max(aperture * np.cos(np.radians(theta_deg)), 1 / np.pi)))


def resolved(theta_deg: Array, truth_deg: Array, eta: Array) -> Array:
    """Whether every estimate is nearer to its source than half the smallest separation. Both are sorted.

    A lone source has no separation, so the subarray's beamwidth stands in.
    """
    gaps = np.diff(truth_deg, axis=-1)
    gap = gaps.min(axis=-1, keepdims=True) if gaps.size else resolution_deg(np.ptp(eta))
    return np.asarray((np.abs(theta_deg - truth_deg) < gap / 2).all(axis=-1))
