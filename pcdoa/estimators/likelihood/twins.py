"""Rival fits that differ only by a mirror image or an alias. Those are listed, and do not widen an error bar."""

import numpy as np
from scipy import optimize

from pcdoa.estimators.images import TWIN
from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.model.checks import Array

_ELSEWHERE = 0.2  # the distance between unit vectors from which a twin is no longer its source


def without_twins(model: Model, found: Candidates) -> tuple[Candidates, Array | None]:
    """For candidates by trial and cost: the rest, with their sources in the order of their best one's.

    Also which of its sources (B, L) the positions tell from their mirror images.
    """
    geometry = model.geometry
    if geometry.collinear:
        return found, None
    leader, waves, units = np.searchsorted(found.trial, found.trial), model.plane_waves(found), model.units(found)
    alike = (np.abs(np.einsum("nikm,njkm->nijk", waves[leader].conj(), waves)) ** 2 / geometry.counts).sum(axis=-1)
    alike /= geometry.counts.sum()
    distance = np.linalg.norm(units[leader, :, None] - units[:, None], axis=-1)
    order = np.array([optimize.linear_sum_assignment(one)[1] for one in distance**2 / 4 - (alike > TWIN)])
    twins = np.take_along_axis((alike > TWIN) & (distance > _ELSEWHERE), order[..., None], 2)[..., 0]
    first, settled = np.unique(leader), None
    if model.positioned and geometry.mirror is not geometry.face:
        top = found.take(first)
        settled = predictable(model, top)[1] & ~top.free & ~np.logical_or.reduceat(twins, first)
    return found.with_sources(order).take(~twins.any(axis=1)), settled
