"""The checks of talkers, each in its own cells. In the covariance of them all, one would seem to move with another."""

import numpy as np

from pcdoa.diagnosis.coupling import shifts_by_coupling_deg
from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.stability import Stability, stability_of
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.wideband.cells import Cells, sources_of
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.model.checks import Array


def checked_singly(answer: Answer, stretches: int, most_bins: int) -> tuple[Stability, Array]:
    """How the L sources of an ``answer`` hold, and how far (L,) coupling would shift them, in degrees.

    The frames are cut into so many ``stretches`` of time, and each is heard in its ``most_bins``.
    """
    found = answer.estimate
    measurement = answer.measurement
    assert answer.fit is not None and found.std_deg is not None
    L = len(found.theta_deg)
    model = WideModel.of(Problem(measurement.X[None], measurement.geometry, L, bins=measurement.bins))
    cells = Cells.of(model)
    frames = cells.onsets.shape[1]
    in_stretch = np.arange(frames) * stretches // frames == np.arange(stretches)[:, None]
    elevation_deg = np.zeros(L) if found.elevation_deg is None else found.elevation_deg

    strays, spreads, shifts = np.zeros((3, L))
    for source, weights in enumerate(cells.shares(sources_of(answer.fit, model), cells.onsets)):
        each = (cells.bins_of(weights * stretch) for stretch in in_stretch)
        if parts := [Heard.of_bins(bins, measurement.geometry, most_bins) for bins in each if bins]:
            one = [source]
            direction = found.theta_deg[one], elevation_deg[one]
            strays[one], spreads[one] = stability_of(parts, *direction, found.std_deg[one])
            shifts[one] = shifts_by_coupling_deg(parts, *direction)
    return Stability(strays, spreads), shifts
