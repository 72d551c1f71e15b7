"""The joint fit of sources among subarrays in a room. It starts from the direct sound, which ``correlations`` show.

In step, a source starts at the place whose delays its correlations have. Otherwise it starts where the beams cross that
correlate best. Each source's signal is then taken out of the data, and its echoes with it, so they are not counted.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.contract import Problem
from pcdoa.estimators.wideband.correlations import Beams
from pcdoa.estimators.wideband.crossing import any_is_near, parallax_of
from pcdoa.estimators.wideband.joint import joint_start
from pcdoa.estimators.wideband.local import is_a_room
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.outvoting import QUORUM, astray_of
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.rays import Crossings, own_bearings
from pcdoa.estimators.wideband.steering import highest_peak, may_be_raised
from pcdoa.estimators.wideband.tying import stated_prior
from pcdoa.estimators.wideband.wavefield import ASIDE, DELAY, FADING, FLATTENING, OUTVOTED, PHASE, Wavefield
from pcdoa.model.checks import MAX_SOURCES, Array

# Standard deviations of a correlation by chance. In step, all the subarrays together must pass the first, as a million
# places are tried. Otherwise each must pass the second to hear a source, as it tries every delay.
_TOGETHER = 7.0
HEARD_ALONE = 7.0
# Radians: how far echoes bend the bearing at which a subarray hears the direct sound, if that stands out by one
# standard deviation; and the least. Beside delays, the bearings need have no say.
_BENT = 0.8
_LEAST_BENT = np.radians(0.5)
_BESIDE_DELAYS = np.radians(8)
# The spreads, as a share and in nepers, by which echoes shorten a subarray's delays and change a source's level there.
_FLATTENED = 0.3
_FADED = 0.7
_STEPS = 6
_A_CROWD = 3  # sources, which could pass for a room if they were not fitted


class RoomFit(NamedTuple):
    """A joint ``fit``, the ``log_odds`` for its last source against chance, and how many subarrays hear that."""

    fit: Projection
    log_odds: float
    hearing: int

    @property
    def is_heard(self) -> bool:
        return self.log_odds > 0


def has_correlations(model: WideModel) -> bool:
    """Whether its subarrays share a band in which a correlation has one main peak, and their places are known."""
    is_broad = model.bins.ratios.max() > 2 * model.bins.ratios.min()
    return bool(model.is_spread and is_broad and not model.geometry.paced)


def may_be_in_step(model: WideModel) -> bool:
    """As far as it was stated, and with enough subarrays for their delays to give a place."""
    return bool(np.isfinite(stated_prior(model).clock_spread)) and model.subarrays >= QUORUM


def are_in_step(problem: Problem) -> bool:
    """Whether the delays between the subarrays are those of a source among them. In a room a few may not hear it."""
    model = WideModel.of(problem)
    if not (has_correlations(model) and may_be_in_step(model)):
        return False
    first = next(room_fits(model, in_step=True))
    if not (first.is_heard and any_is_near(model, first.fit.field)):
        return False
    return first.hearing == model.subarrays or is_a_room(model.for_the_local_fit, first.fit.field.local())


def stands_in_a_room(problem: Problem) -> bool:
    """Whether the sources stand among the subarrays, in echoes."""
    model = WideModel.of(problem)
    return has_correlations(model) and has_echoes(model) and parallax_of(problem) is not None


def has_echoes(model: WideModel) -> bool:
    """Whether a room remains when each subarray has fitted a few bearings of its own."""
    own = model.for_the_local_fit
    return is_a_room(own, own_bearings(own, min(_A_CROWD, own.sensors - 2)).field)


def direct_sound(problem: Problem) -> float:
    """The standard deviations by which the usual subarray matches the others in a room, at its best delay."""
    model = replace(WideModel.of(problem), room=True)
    beams = Beams(model, model.X)
    return float(np.mean(beams.matched(beams.pairs()).sigmas))


def room_fits(model: WideModel, in_step: bool) -> Iterator[RoomFit]:
    """With one source, and then with one more each time. Those that are ``in_step`` are tied to the positions."""
    model = replace(model, room=True)
    start = model.with_spreads(joint_start(model, Wavefield()), {FADING: _FADED, FLATTENING: _FLATTENED})
    no_sources = np.zeros((model.subarrays, 0))
    fit = Projection(
        model, replace(start.with_values({ASIDE: no_sources}), spreads={**start.spreads, ASIDE: no_sources})
    )
    for count in range(1, min(model.sensors - 1, MAX_SOURCES) + 1):
        beams = Beams(model, _without_the_emitters(fit))
        source, log_odds, hearing = _at_its_delays(beams) if in_step else _where_the_beams_cross(beams)
        if hearing < min(max(QUORUM, model.subarrays / 2), model.subarrays):
            log_odds = min(log_odds, -1.0)
        prior = replace(stated_prior(model), cycles=np.zeros((model.subarrays, count))) if in_step else None
        fit = descended(model, fit.field.joined(source), prior, _STEPS * (log_odds > 0))
        yield RoomFit(fit, log_odds, hearing)


def _without_the_emitters(fit: Projection) -> Array:
    """(F, K, M̄, R): the residual, less all that carries the sources' signals, as their echoes within a frame do."""
    if not 0 < 2 * fit.field.count < fit.residual.shape[-1]:
        return fit.residual
    rows = np.linalg.qr(fit.signals.conj().mT)[0]
    return fit.residual - fit.residual @ rows @ rows.conj().mT


def _at_its_delays(beams: Beams) -> tuple[Wavefield, float, int]:
    """A further source, its log-odds, and how many subarrays hear it."""
    model = beams.model
    peak = highest_peak(beams, beams.pairs(), float(np.mean(stated_prior(model).place_spread)))
    delays = model.manifold(peak.source).advance()[0, 0].mean(axis=-1)
    source = _arriving(model, peak.source, delays, 0 * delays, np.full(model.subarrays, _BESIDE_DELAYS))
    return source, (peak.sigmas**2 - _TOGETHER**2) / 2, peak.hearing


def _where_the_beams_cross(beams: Beams) -> tuple[Wavefield, float, int]:
    """The same for subarrays that are out of step."""
    model = beams.model
    delays, bearings, sigmas = beams.matched(beams.pairs())
    hears = sigmas > HEARD_ALONE
    spreads = np.clip(_BENT / np.maximum(sigmas, 1), _LEAST_BENT, OUTVOTED / 2)
    crossings = Crossings.of(model, bearings[:, None])
    best = int((np.minimum((crossings.misses[..., 0] / spreads) ** 2, 3**2) @ hears).argmin())
    misses = crossings.misses[best, :, 0]
    astray = np.zeros(len(misses), bool)
    astray[hears] = astray_of(misses[hears])
    spreads = np.where(astray, OUTVOTED, np.where(hears, spreads, OUTVOTED / 2))
    place = replace(crossings.sources(model, [best]), raised=may_be_raised(model))
    usual = float(np.median(sigmas))
    return _arriving(model, place, delays, misses, spreads), (usual**2 - HEARD_ALONE**2) / 2, int(hears.sum())


def _arriving(model: WideModel, source: Wavefield, delays: Array, aside: Array, spreads: Array) -> Wavefield:
    """A ``source`` with its ``delays`` (K,), which the subarrays hear so far ``aside`` under these ``spreads``."""
    values = {DELAY: delays, PHASE: 2 * np.pi * model.middle * delays, ASIDE: aside}
    source = source.with_values({kind: each[:, None] for kind, each in values.items()})
    return replace(source, spreads={ASIDE: spreads[:, None]})
