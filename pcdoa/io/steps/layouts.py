"""Which channel is which sensor, and where each stands, in the plainest form that the places allow."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcdoa.model import shapes
from pcdoa.model.arrays import geometry_of
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry


@dataclass(frozen=True)
class Layout:
    """``members`` (M̄, K) holds the channels, and −1 where a smaller subarray has none. Lengths are in wavelengths.

    ``sensors`` (K or 1, M̄, 3) stand about the ``centres`` (K, 3), of which the first ``surveyed`` coordinates are
    good to ``xi_std``. ``points`` (N, 3) has each channel's place, where one array was cut. The rows of the
    ``frame`` are x, y and z in the coordinates that were given, and ``origin`` is the array's middle in those.
    """

    members: Array
    sensors: Array
    centres: Array | None = None
    points: Array | None = None
    surveyed: int = 1
    xi_std: Array | float | None = None
    frame: Array = field(default_factory=lambda: np.eye(3))
    origin: Array | None = None

    def with_origin(self) -> "Layout":
        """At the middle of the subarrays' middles, as they stand now, unless their places are unknown."""
        middles = np.nanmean(self.sensors, axis=1)
        if self.centres is not None:
            middles = middles + self.centres
        elif self.members.shape[1] > 1:
            return self
        elif self.points is not None:
            middles = self.points[self.members[:, 0]]
        return replace(self, origin=middles.mean(axis=0))

    @property
    def arguments(self) -> dict[str, Any]:
        """As ``estimate`` takes them."""
        if self.centres is None:
            return {"eta": self.sensors}
        if self.surveyed > 1:
            return {"eta": self.sensors, "xi": self.centres[:, : self.surveyed]}
        return {"eta": self.sensors, "xi": self.centres[:, 0], "across": self.centres[:, 1]}

    @cached_property
    def geometry(self) -> Geometry:
        return geometry_of(**self.arguments, size=self.members.shape)

    def mapped(self, matrix: Array) -> "Layout":
        """With every place turned or scaled by a matrix (3, 3)."""
        places = {name: getattr(self, name) for name in ("sensors", "centres", "points")}
        return replace(self, **{name: one @ matrix.T for name, one in places.items() if one is not None})


def is_straight(sensors: Array, frame: Array) -> bool:
    """Whether subarrays (K, M̄, 3) all lie along a frame's first row, but for rounding."""
    offsets = sensors - np.nanmean(sensors, axis=1, keepdims=True)
    return bool(np.nanmax(np.abs(offsets @ frame[1:].T)) <= min(shapes.SAME_PLACE, np.nanmax(np.abs(offsets)) / 5))


def straightened(layout: Layout, frame: Array) -> tuple[Layout, Array | None]:
    """Straight, parallel subarrays along x, and the frame that turns them. Nearly alike ones are made alike."""
    offsets = layout.sensors - np.nanmean(layout.sensors, axis=1, keepdims=True)
    own = shapes.frame_of(shapes.principal(offsets[np.isfinite(offsets[..., 0])]))
    fitting = next((one for one in (frame, own) if is_straight(layout.sensors, one)), None)
    if fitting is None:
        return layout, None
    layout = layout.mapped(fitting)
    sensors, middles = layout.sensors * [1, 0, 0], np.nanmean(layout.sensors, axis=1) * [0, 1, 1]
    patterns = sensors - sensors[:, :1]
    if len(sensors) > 1 and np.abs(patterns - patterns[0]).max() <= shapes.SAME_PLACE:
        middles += (sensors - patterns.mean(axis=0)).mean(axis=1)
        sensors = patterns.mean(axis=0, keepdims=True)
    if layout.centres is None:
        return replace(layout, sensors=sensors), fitting
    centres = layout.centres + middles
    return replace(
        layout, sensors=sensors, centres=np.where(np.ptp(centres, axis=0) > [-1, 1e-9, 1e-9], centres, 0)
    ), fitting
