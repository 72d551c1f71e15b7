"""The array manifold: how each wave reaches each sensor of an array that may be bent, turned and near to its source.

With the array's centre as the origin, a source at range r and direction θ stands at r·(u, v), with u = sin θ
and v = cos θ. A sensor at distance ρ from it receives (r/ρ)·exp(−j2π(ρ − r)), which becomes the plane wave
exp(j2π(xu + yv)) as the curvature κ = 1/r vanishes. Lengths are in wavelengths.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_TURN = 2j * np.pi
_ZERO = np.zeros((1, 1, 1, 1))


class Manifold:
    """The waves at N arrays, on the axes (N, L, K, M̄), and the derivatives of their logarithm.

    ``Geometry.manifold`` makes one. ``sensors`` (K, M̄, 3) stand about the ``centres``, which are x, y and z (N, K),
    and each subarray is turned about its own by ``heading`` radians. ``u`` and ``curvature`` are (N, L). Any N or K
    may be 1, and so may a derivative's axis along which it is constant. A source that is ``local`` (N, L) has phase
    zero at every centre.
    """

    def __init__(
        self, sensors: Array, centres: Sequence[Array], heading: Array, u: Array, curvature: Array, local: Array | None
    ):
        self._local = local[..., None, None] if local is not None and local.any() else None
        # What is zero throughout keeps no axes, which spares most of the exponentials.
        self._x, self._y, self._z, turn = (one[:, None, :, None] if one.any() else _ZERO for one in (*centres, heading))
        (x, y, self._dz), cos, sin = sensors.transpose(2, 0, 1), np.cos(turn), np.sin(turn)
        self._dx, self._dy = (x * cos - y * sin, x * sin + y * cos) if y.any() else (x * cos, x * sin)
        self._u, self._curvature, self._near = u[..., None, None], curvature[..., None, None], curvature.any()
        self._v = np.sqrt(np.maximum(1 - self._u**2, 1e-12))

    def values(self, log_gain: Array) -> Array:
        """The waves, each times exp(``log_gain``) (N, L, K)."""
        if self._near:
            path = self.advance()
            centre = path.mean(axis=-1, keepdims=True)
            within = phasor(2 * np.pi * (path - centre)) / self._ratio
        else:
            centre = self._x * self._u + self._y * self._v
            within = phasor(2 * np.pi * (self._dx * self._u + self._dy * self._v))
        centre = centre if self._local is None else centre * ~self._local
        return np.exp(_TURN * centre + log_gain[..., None]) * within

    def advance(self) -> Array:
        """How much sooner each sensor is reached than the array's centre, in cycles."""
        return -self._excess

    def by_direction(self) -> Array:
        """With respect to u."""
        px, py = self._sensors
        return self._localised(self._pull * (px - py * (self._u / self._v)))

    def by_curvature(self) -> Array:
        square, ratio = self._square, self._ratio
        amplitude = (self._ahead - self._curvature * square) / ratio**2
        return self._localised(amplitude - _TURN * ((square - self._excess**2) / (2 * ratio)))

    def by_along(self) -> Array:
        return self._localised(self._gradient[0])

    def by_across(self) -> Array:
        return self._localised(self._gradient[1])

    def by_heading(self) -> Array:
        along, across = self._gradient
        return self._localised(across * self._dx - along * self._dy)

    def _localised(self, slope: Array) -> Array:
        if self._local is None:
            return slope
        return slope - 1j * (self._local * slope.imag.mean(axis=-1, keepdims=True))

    @cached_property
    def _sensors(self) -> tuple[Array, Array]:
        return self._x + self._dx, self._y + self._dy

    @cached_property
    def _square(self) -> Array:
        """Of each sensor's distance from the array's centre."""
        return self._sensors[0] ** 2 + self._sensors[1] ** 2 + (self._z + self._dz) ** 2

    @cached_property
    def _ahead(self) -> Array:
        """How far each sensor stands towards the source."""
        return self._sensors[0] * self._u + self._sensors[1] * self._v

    @cached_property
    def _stretch(self) -> Array:
        """(ρ² − r²)/r."""
        return self._curvature * self._square - 2 * self._ahead

    @cached_property
    def _ratio(self) -> Array:
        """ρ/r."""
        return np.sqrt(np.maximum(1 + self._curvature * self._stretch, 1e-6)) if self._near else np.ones(1)

    @cached_property
    def _excess(self) -> Array:
        """ρ − r, in a form that stays exact for a distant source."""
        return self._stretch / (1 + self._ratio)

    @cached_property
    def _pull(self) -> Array | complex:
        """The derivative with respect to a step straight at the source."""
        return (_TURN + self._curvature / self._ratio) / self._ratio if self._near else _TURN

    @cached_property
    def _gradient(self) -> tuple[Array, Array]:
        if not self._near:
            return _TURN * self._u, _TURN * self._v
        px, py = self._sensors
        return self._pull * (self._u - self._curvature * px), self._pull * (self._v - self._curvature * py)


def without_sensor_errors(signal: Array, ratio: Array, columns: Array) -> Array:
    """Whiten ``columns`` (N, P, K, R, M̄) against errors of single sensors that multiply ``signal`` (N, K, R, M̄).

    A sensor's R values then have the covariance σ²·(I + ``ratio``·μμᴴ), with μ its signal.
    """
    load = ratio[:, None, None, None] * (np.abs(signal) ** 2).sum(axis=2, keepdims=True)
    if signal.shape[2] == 1:
        return columns * (1 / np.sqrt(1 + load))[:, None]
    shrink = ratio[:, None, None, None] / (1 + load + np.sqrt(1 + load))
    return columns - (shrink * signal)[:, None] * (signal.conj()[:, None] * columns).sum(axis=3, keepdims=True)
