"""Rival fits that differ only by a mirror image or an alias. Those are listed, and do not widen an error bar."""

import numpy as np

from pcdoa.estimators.images import paired, positions_tell_sides
from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.model.checks import Array


def without_twins(model: Model, found: Candidates) -> tuple[Candidates, Array | None]:
    """For candidates by trial and cost: the rest, with their sources in the order of their best one's.

    Also which of its sources (B, L) the positions tell from their mirror images.
    """
    geometry = model.geometry
    if geometry.collinear:
        return found, None
    leader = np.searchsorted(found.trial, found.trial)
    order, twins = paired(geometry, model.plane_waves(found), model.units(found), leader)
    settled = None
    if model.positioned and positions_tell_sides(geometry):
        first = np.unique(leader)
        top = found.take(first)
        settled = predictable(model, top)[1] & ~top.free & ~np.logical_or.reduceat(twins, first)
    return found.with_sources(order).take(~twins.any(axis=1)), settled
