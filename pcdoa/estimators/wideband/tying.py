"""Ties a joint fit's delays, and then its phases, to the rough positions and the clocks, as far as the data agrees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pcdoa.estimators.wideband.model import DELAY, PHASE, Model, Sources, slope_of
from pcdoa.estimators.wideband.projection import Prior, Projection, descended
from pcdoa.estimators.wideband.pruning import freed
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, natural_spread, place_spreads

_FALSE_ALARM = 1e-4
_LOOSER = (1, 4, 16, 64)  # times the positions' spread
_FREE = 1e3  # the spread of a free clock, in wavelengths of delay and in radians
_LEAST_DELAY, _LEAST_PHASE = 0.002, 0.02  # what no model holds better than
_UNWRAPPED = 0.7  # radians, as a root mean square, within which the phases follow the delays
_DECIDED = 8  # log-odds between a fit and its mirror image


@dataclass(frozen=True)
class Survey:
    """The positions' spread is ``looser`` times the stated one, and the ``clock``'s is in radians.

    Once the phases are tied too, ``cycles`` (K, L) is what they differ from the delays by.
    """

    model: Model
    looser: float
    clock: float
    cycles: Array | None = None

    @property
    def along(self) -> Array:
        stated = self.model.problem.spreads[ALONG.name]
        return self.looser * np.asarray(ALONG.typical if stated is None else stated, float)

    def misses(self, at: Sources) -> tuple[Array, Array]:
        """The delays (K, L) less those of the positions, and the phases less those of the delays."""
        assert at.links is not None
        advance = np.broadcast_to(self.model.manifold(at).advance()[0].mean(axis=-1).T, at.links[:, DELAY].shape)
        return at.links[:, DELAY] - advance, at.links[:, PHASE] - 2 * np.pi * self.model.middle * at.links[:, DELAY]

    def __call__(self, at: Sources) -> tuple[float, Array, Array]:
        """As a ``Prior``."""
        model, (delays, phases), manifold = self.model, self.misses(at), self.model.manifold(at)
        (K, L), eye = delays.shape, np.eye(len(at.u))
        spreads = place_spreads(self.along, model.problem.spreads[ACROSS.name] or 0, model.geometry.surveyed)
        moves = np.stack([np.broadcast_to(one, K) for one in spreads], axis=-1)[:, None] * model.units(at)
        covariance = np.zeros((K, 2 * L, 2 * L))
        covariance[:, :L, :L] = moves @ moves.mT + _FREE**2 * np.isinf(self.clock) + _LEAST_DELAY**2 * eye
        covariance[:, L:, L:] = min(self.clock, _FREE) ** 2 + _LEAST_PHASE**2 * eye
        precision = np.linalg.inv(covariance)
        if self.cycles is None:
            precision[:, L:, L:] = 0

        by_shared = [-slope_of(manifold, name).imag.mean(axis=-1).T / (2 * np.pi) for name in at.shared]
        shared = np.concatenate([one[..., None] * np.r_[eye, 0 * eye].T for one in by_shared], axis=1).mT
        own = np.kron([[0, 0, 1], [0, 1, -2 * np.pi * model.middle]], eye)
        J = np.concatenate([shared, np.kron(np.eye(K), own).reshape(K, 2 * L, -1)], axis=-1)
        miss = np.c_[delays, phases - (0 if self.cycles is None else self.cycles)]
        pulled = np.vecdot(precision, miss[:, None])
        flat = J.reshape(2 * K * L, -1)
        return float((pulled * miss).sum() / 2), pulled.ravel() @ flat, flat.T @ (precision @ J).reshape(flat.shape)


class Tied(NamedTuple):
    fit: Projection
    survey: Survey | None
    settled: bool = False


def tied(fit: Projection) -> Tied:
    """The fit under the tightest survey that it does not contradict, on the side of any mirror that suits it."""
    model, geometry, stated = (
        fit.model,
        fit.model.geometry,
        natural_spread(CLOCK, fit.model.problem.spreads[CLOCK.name] or 0),
    )
    fit = freed(fit)
    own, by_bins = (np.diag(one)[: len(fit.at.u)] for one in fit.covariances()[:2])
    misfit, sides = max(float(np.median(by_bins / own)), 1), [fit.at]
    if geometry.face is not None and geometry.mirror is not geometry.face:
        u, tilt = geometry.chart.reflected(fit.at.u, fit.at.tilt, geometry.face)
        sides.append(fit.at._replace(u=u, tilt=tilt))

    def rise(after: Projection, prior: Prior) -> float:
        return (after.cost + after.penalty(None) - fit.cost - fit.penalty(None)) / misfit + prior(after.at)[0]

    allowed = special.chdtri(2 * fit.rest.shape[1] * len(fit.at.u), _FALSE_ALARM) / 2
    for survey in _surveys(model, float(stated)):
        each = [_with_delays(survey, side) for side in sides]
        rises = [rise(one, survey) + _DECIDED * side for side, one in enumerate(each)]
        if min(rises) < allowed + _DECIDED * (side := int(np.argmin(rises))):
            settled = len(each) > 1 and bool(side or rises[1] - rises[0] > 2 * _DECIDED)
            if (closer := _with_phases(survey, each[side].at)) and rise(*closer) < allowed:
                return Tied(*closer, settled)
            return Tied(each[side], survey, settled)
    return Tied(fit, None)


def _surveys(model: Model, clock: float) -> Iterator[Survey]:
    """What was stated gives way last, and the clock before the positions."""
    clocks = dict.fromkeys((clock, np.inf))
    if model.problem.spreads[ALONG.name] is None:
        return (Survey(model, looser, one) for one in clocks for looser in _LOOSER)
    return (Survey(model, looser, one) for looser in _LOOSER for one in clocks)


def _shifted(at: Sources, kind: int, by: Array) -> Sources:
    """What a source's links share over the subarrays is its signal's, and free."""
    return at._replace(links=np.asarray(at.links) + (np.arange(3) == kind)[:, None] * by)


def _with_delays(survey: Survey, at: Sources) -> Projection:
    start = descended(survey.model, _shifted(at, DELAY, -survey.misses(at)[0].mean(axis=0)), prior=survey)
    return freed(start, survey) if survey.model.geometry.straight else start


def _with_phases(survey: Survey, at: Sources) -> tuple[Projection, Survey] | None:
    phases = survey.misses(at)[1]
    clock = phases[:, :1] * (survey.clock > _UNWRAPPED)
    own = np.angle(phasor(phases - clock).sum(axis=0))
    left = wrapped(phases - clock - own)
    if np.sqrt((left**2).mean()) > _UNWRAPPED:
        return None
    survey = replace(survey, cycles=phases - own - left - wrapped(clock))
    return descended(survey.model, _shifted(at, PHASE, -own), prior=survey), survey
