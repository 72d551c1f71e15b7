"""The local model, in which each column of the data has amplitudes of its own, and only the directions are shared.

The amplitudes are projected out, as in Kaufman ("A variable projection method for solving separable nonlinear least
squares problems", 1975). The information is that of Stoica and Nehorai ("MUSIC, maximum likelihood, and Cramér–Rao
bound", 1989).
"""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.model.charts import Chart
from pcdoa.model.checks import Array


class Projected(NamedTuple):
    """The sources' ``values`` (..., L, N), and the ``energy`` (...) that they leave.

    Its half Hessian (..., P, P) is the ``information``, and minus its half gradient (..., P) is the ``pull``.
    """

    values: Array
    energy: Array
    information: Array
    pull: Array


def projected(X: Array, b: Array, slopes: Array) -> Projected:
    """For columns X (..., M̄, N), responses b (..., M̄, L), and their derivatives (..., M̄, P) in runs of L."""
    L, N = b.shape[-1], X.shape[-1]
    both = np.concatenate([np.broadcast_to(X, (*b.shape[:-1], N)), slopes], axis=-1)
    solved = solve_ridged(b.conj().mT @ b, b.conj().mT @ both)
    rest = both - b @ solved
    values, across = np.tile(solved[..., :N], (slopes.shape[-1] // L, 1)), rest[..., N:].conj().mT
    information = ((across @ rest[..., N:]) * (values.conj() @ values.mT)).real
    pull = np.vecdot(values, across @ rest[..., :N]).real
    return Projected(solved[..., :N], (np.abs(rest[..., :N]) ** 2).sum(axis=(-2, -1)), information, pull)


def on_the_sky(chart: Chart, tilt: Array, covariance: Array) -> Array:
    """A ``Fit``'s ``covariance_sky``, from that (B, 2L, 2L) of u and then the tilts in a chart.

    A flat chart's angle is far from linear near the horizon, so it is judged two standard deviations away.
    """
    B, L = tilt.shape
    reach = 2 * np.sqrt(np.abs(np.einsum("bii->bi", covariance)[:, L:])) + 1e-12
    swings = [np.abs(chart.angle(np.maximum(tilt, 0) + side * reach) - chart.angle(tilt)) for side in (-1, 1)]
    scale = np.c_[np.ones((B, L)), np.maximum(*swings) / reach if chart.flat else np.ones((B, L))]
    return (scale[:, :, None] * covariance * scale[:, None]).reshape(B, 2, L, 2, L).transpose(0, 2, 4, 1, 3)
