"""The array manifold: how each wave reaches each sensor of an array that may be bent, turned and near to its source.

With the array's centre as the origin, a source at range r stands at r·n, for a unit vector n. A sensor at p, a distance
ρ from it, receives (r/ρ)·exp(−j2π(ρ − r)), which becomes the plane wave exp(j2π p·n) as the curvature κ = 1/r vanishes.
Lengths are in wavelengths.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pcdoa.model.charts import ZERO, Chart, Vector, dot
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_TURN = 2j * np.pi


class Manifold:
    """The waves at N arrays, on the axes (N, L, K, M̄), and the derivatives of their logarithm.

    ``Geometry.manifold`` makes one. The ``sensors``, x, y and z (K, M̄), stand about the ``centres`` (N, K), and each
    subarray is turned about its own by ``heading`` radians, (N, K) or for each source (N, L, K). Those outside the
    ``mask`` receive nothing. ``u``, ``tilt`` and ``curvature`` are (N, L). Any N or K may be 1, and so may a
    derivative's axis along which it is constant. A source that is ``local`` (N, L) has phase zero at every centre.
    """

    def __init__(
        self,
        sensors: Vector,
        mask: Array | None,
        centres: Sequence[Array],
        heading: Array,
        chart: Chart,
        u: Array,
        tilt: Array | None,
        curvature: Array,
        local: Array | None,
    ):
        self._mask, self._local = (
            mask,
            local[..., None, None] if local is not None and np.count_nonzero(local) else None,
        )
        # What is zero throughout keeps no axes, which spares most of the exponentials.
        x, y, z, turn = (
            _on_the_axes(one) if one is not ZERO and np.count_nonzero(one) else ZERO for one in (*centres, heading)
        )
        self._centres, self._within = (x, y, z), sensors
        if turn is not ZERO:
            cos, sin = np.cos(turn), np.sin(turn)
            self._within = dot(sensors, (cos, -sin, ZERO)), dot(sensors, (sin, cos, ZERO)), sensors[2]
        self._chart, self._u, self._tilt = chart, u[..., None, None], None if tilt is None else tilt[..., None, None]
        self._pace: Array | float = 1.0
        if chart.paced and self._tilt is not None:
            self._pace = chart.rise_and_pace(self._tilt)[1]
            self._tilt = None
        self._turn = _TURN * self._pace
        self._unit = chart.unit(self._u, self._tilt)
        self._curvature, self._near = curvature[..., None, None], np.count_nonzero(curvature) > 0

    def values(self, log_gain: Array) -> Array:
        """The waves, each times exp(``log_gain``) (N, L, K)."""
        if self._near:
            path = self.advance()
            centre = path.mean(axis=-1, keepdims=True)
            within = phasor(2 * np.pi * (path - centre)) / self._ratio
        else:
            centre = self._pace * dot(self._centres, self._unit)
            within = phasor(2 * np.pi * self._pace * dot(self._within, self._unit))
        centre = centre if self._local is None else centre * ~self._local
        return np.exp(_TURN * centre + log_gain[..., None]) * (within if self._mask is None else within * self._mask)

    def advance(self) -> Array:
        """How much sooner each sensor is reached than the array's centre, in cycles."""
        return self._pace * self._lead

    def by_direction(self) -> Array:
        """With respect to u."""
        return self._localised(self._pull * dot(self._sensors, self._chart.by_u(self._u, self._tilt)))

    def by_tilt(self) -> Array:
        if self._chart.paced:
            return self._localised(-_TURN * self._lead)
        tilt = 0 * self._u if self._tilt is None else self._tilt
        return self._localised(self._pull * dot(self._sensors, self._chart.by_tilt(self._u, tilt)))

    def by_curvature(self) -> Array:
        square, ratio = self._square, self._ratio
        amplitude = (self._ahead - self._curvature * square) / ratio**2
        return self._localised(amplitude - self._turn * ((square - self._excess**2) / (2 * ratio)))

    def by_place(self, axis: int) -> Array:
        """With respect to a subarray's x, y or z."""
        return self._localised(self._gradient(axis))

    def by_heading(self) -> Array:
        x, y, _ = self._within
        return self._localised(dot((self._gradient(1), -self._gradient(0), ZERO), (x, y, ZERO)))

    def _localised(self, slope: Array) -> Array:
        if self._local is None:
            return slope
        return slope - 1j * (self._local * slope.imag.sum(axis=-1, keepdims=True) / slope.shape[-1])

    @property
    def _lead(self) -> Array:
        """How much nearer each sensor is to the source than the array's centre."""
        return -self._excess if self._near else self._ahead

    @cached_property
    def _sensors(self) -> Vector:
        x, y, z = (a if b is ZERO else a + b for a, b in zip(self._centres, self._within, strict=True))
        return x, y, z

    @cached_property
    def _square(self) -> Array:
        """Of each sensor's distance from the array's centre."""
        return dot(self._sensors, self._sensors)

    @cached_property
    def _ahead(self) -> Array:
        """How far each sensor stands towards the source."""
        return dot(self._sensors, self._unit)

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
        return (self._turn + self._curvature / self._ratio) / self._ratio if self._near else self._turn

    def _gradient(self, axis: int) -> Array:
        towards = 0 * self._u if self._unit[axis] is ZERO else self._unit[axis]
        return self._pull * (towards - self._curvature * self._sensors[axis] if self._near else towards)


def _on_the_axes(values: Array) -> Array:
    """Values (N, K) or (N, L, K) of the subarrays, as (N, L or 1, K, 1)."""
    return values[:, None, :, None] if values.ndim == 2 else values[..., None]


def without_sensor_errors(signal: Array, ratio: Array, columns: Array) -> Array:
    """Whiten ``columns`` (N, P, K, R, M̄) against errors of single sensors that multiply ``signal`` (N, K, R, M̄).

    A sensor's R values then have the covariance σ²·(I + ``ratio``·μμᴴ), with μ its signal.
    """
    load = ratio[:, None, None, None] * (np.abs(signal) ** 2).sum(axis=2, keepdims=True)
    if signal.shape[2] == 1:
        return columns * (1 / np.sqrt(1 + load))[:, None]
    shrink = ratio[:, None, None, None] / (1 + load + np.sqrt(1 + load))
    return columns - (shrink * signal)[:, None] * (signal.conj()[:, None] * columns).sum(axis=3, keepdims=True)
