"""Where each sensor stands and what became of it, for a picture of the cut."""

from dataclasses import dataclass

import numpy as np

from pcdoa.io.steps.cutting import Layout
from pcdoa.model.checks import Array


@dataclass(frozen=True)
class Sensors:
    """Every sensor as it was cut, in wavelengths. ``subarray`` counts from 0, and is −1 for one that is unused.

    A sensor that two subarrays share is listed twice. Unless the subarrays are ``placed``, their positions are
    unknown, and they are set out in a row with equal gaps.
    """

    along: Array
    across: Array
    subarray: Array
    placed: bool


def sensors_of(layout: Layout, used: Array) -> Sensors:
    M, K = layout.members.shape
    offsets = np.arange(K) * 2 * layout.geometry.length if layout.xi is None else layout.xi
    along = layout.eta[:, None] + offsets if layout.line is None else layout.line[layout.members]
    across = np.broadcast_to(0.0 if layout.across is None else layout.across - layout.across.mean(), (M, K))
    spare = np.zeros(0) if layout.line is None else np.delete(layout.line, layout.members.ravel())
    return Sensors(
        np.r_[along.T.ravel(), spare],
        np.r_[across.T.ravel(), 0 * spare],
        np.r_[np.where(used.T, np.arange(K), -1).T.ravel(), np.full(len(spare), -1)],
        layout.line is not None or layout.xi is not None or K == 1,
    )
