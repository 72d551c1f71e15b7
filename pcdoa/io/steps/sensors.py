"""Where each sensor stands and what became of it, for a picture of the cut."""

from dataclasses import dataclass

import numpy as np

from pcdoa.io.steps.layouts import Layout
from pcdoa.model.checks import Array


@dataclass(frozen=True)
class Sensors:
    """Every sensor as it was cut, in wavelengths. ``subarray`` counts from 0, and is −1 for one that is unused.

    A sensor that two subarrays share is listed twice. Unless the subarrays are ``placed``, their positions are
    unknown, and they are set out in a row with equal gaps.
    """

    points: Array
    subarray: Array
    placed: bool


def sensors_of(layout: Layout, used: Array) -> Sensors:
    K, there = layout.members.shape[1], layout.members.T >= 0
    row = np.outer(np.arange(K) * 2 * layout.geometry.length, [1, 0, 0])
    if layout.points is None:
        points, spare = layout.sensors + (row if layout.centres is None else layout.centres)[:, None], np.zeros((0, 3))
    else:
        points, spare = layout.points[layout.members.T], np.delete(layout.points, layout.members.T[there], axis=0)
    return Sensors(
        np.r_[points[there], spare],
        np.r_[np.where(used, np.arange(K)[:, None], -1)[there], np.full(len(spare), -1)],
        layout.points is not None or layout.centres is not None or K == 1,
    )
