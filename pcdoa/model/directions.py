"""Directions, and the plane waves that come from them. θ runs from +y towards +x, and u = sin θ."""

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array


def to_u(theta_deg: ArrayLike) -> Array:
    return np.sin(np.radians(theta_deg))


def to_deg(u: ArrayLike) -> Array:
    return np.degrees(np.arcsin(np.clip(u, -1, 1)))


def resolution_deg(aperture: float, theta_deg: float = 0.0) -> float:
    """λ/(aperture·cos θ) in degrees, at most the whole field."""
    return float(np.degrees(1 / max(aperture * np.cos(np.radians(theta_deg)), 1 / np.pi)))


def phasor(angle: Array) -> Array:
    """exp(j·angle), without the complex exponential's cost."""
    angle = np.asarray(angle)
    result = np.empty(angle.shape, np.complex64 if angle.dtype == np.float32 else complex)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


def steering(positions: Array, u: Array) -> Array:
    """exp(+j 2π position u) along one axis: positions (..., N) and u (..., L) give (..., N, L)."""
    return phasor(2 * np.pi * positions[..., :, None] * u[..., None, :])


def scan_steering(positions: Array, grid: Array) -> Array:
    """``steering`` over a long grid (G,). An even grid needs only 2√G exponentials a position."""
    step = uniform_spacing(grid, tolerance=1e-9) if len(grid) > 16 else None
    if step is None:
        return steering(positions, grid)
    n = int(np.sqrt(len(grid))) + 1
    blocks = steering(positions, grid[::n])[..., None] * steering(positions, step * np.arange(n))[..., None, :]
    return blocks.reshape(*positions.shape, -1)[..., : len(grid)]


def uniform_spacing(values: Array, tolerance: float = 1e-4) -> float | None:
    """The signed step between values, or None where they are not evenly spaced."""
    step = float(values[-1] - values[0]) / (len(values) - 1)
    return step if np.abs(np.diff(values) - step).max() <= tolerance * abs(step) else None
