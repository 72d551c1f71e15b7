"""The local fit: add a source at the peak of what is left, then refine all together. It needs no positions or clock."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.crossing import allowing_for_the_subarrays, crossed, without_allowances
from pcdoa.estimators.wideband.learning import with_learned_errors, without_learned_errors, without_sources
from pcdoa.estimators.wideband.mimicry import close_pairs, has_a_copy, leak, sources_coincide
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.outvoting import with_outvoted
from pcdoa.estimators.wideband.projection import ECHOES, Projection, descended
from pcdoa.estimators.wideband.pruning import curved_if_it_helps, far_unless_curved
from pcdoa.estimators.wideband.scanning import grid_of, scanned, with_another
from pcdoa.estimators.wideband.wavefield import ASIDE, SENSOR_GAIN, Wavefield
from pcdoa.model.checks import MAX_SOURCES, Array

MOST_COUNTED = 6  # sources, as in the narrow fit

# What a source must gain in log-likelihood: these standard deviations of what noise gains, and a margin.
_SIGMAS = 5
_MARGIN = 10
# What a source must explain, over what the width of a bin leaks from the others; and from a close one.
_LEAKS = 3
_CLOSE_LEAKS = 12
# Of another's power: what sensors that are off by 7° scatter.
_FAINT = 0.03
# In a room every direction gains something. So a source's gain beyond a usual direction's is measured against what
# a further wave gains of white noise, which is taken as at least this much for each degree of freedom.
_LEAST_CONTRAST = 0.13
# That ratio from which a source is a trace, is counted, and is clear.
_CONTRASTS = (0.72, 0.95, 1.25)
# Sources that are tried past the last that counts, in a room: among several equal ones the first few stand out little.
_PATIENCE = 3
# Sensors beyond the sources, from which a white residual is more than chance.
_SPARE = 3


class Support(IntEnum):
    """How far the data supports a source. It is counted from ``FAINT`` on."""

    ABSENT = 0
    ECHO = 1  # more than noise, but no more than any direction in a room
    TRACE = 2
    FAINT = 3
    CLEAR = 4


class LocalFit(NamedTuple):
    """A ``fit``, the ``support`` for its last source, and that source's ``log_odds`` against noise."""

    fit: Projection
    support: Support
    log_odds: float

    @property
    def counts(self) -> bool:
        return self.support >= Support.FAINT


def local_fits(model: WideModel) -> Iterator[LocalFit]:
    """With one source, and then with one more each time, as long as a subarray has sensors to spare."""
    models = {False: model, True: replace(model, room=True)}
    grid = grid_of(model, model.problem.elevations[-1] and not model.geometry.straight)
    fit = Projection(model, without_sources(model))
    room_seen = False
    latest = None
    for _ in range(min(model.sensors - 1, MAX_SOURCES)):
        # What seems a room may be sources that are still missing, and so may the errors that were learned in it.
        fewer = without_learned_errors(fit) if fit.model.room and fit.share_left > ECHOES else fit
        fit, usual_gain = with_another(without_allowances(fewer) if model.seeks_places else fewer, grid)
        fit = crossed(fit)
        focused = fit.field.curved
        # Errors can pass for a room and a room for errors, so the noise is chosen both before and after them.
        fit = _in_the_best_noise(fit, models)
        if fewer.field.count and fit.model is fewer.model:
            log_odds = _log_odds(fit, _contrast(fit, fewer, usual_gain))
            if log_odds < 0:  # it can tell nothing new of the errors
                latest = LocalFit(fit, Support.ABSENT, log_odds)
                yield latest
                continue
        fit = with_learned_errors(curved_if_it_helps(fit))
        fit = _in_the_best_noise(fit if focused else far_unless_curved(fit), models)
        if fit.model is not fewer.model:
            usual_gain = np.median(scanned(Projection(fit.model, fit.field.without_last()), grid), axis=1)
        room_seen |= fit.model.room
        latest = _judged(fit, usual_gain, room_seen, latest is None or latest.counts)
        yield latest


def counted_fits(model: WideModel) -> list[LocalFit]:
    """The ``local_fits``, until more sources seem to be of no use."""
    fits: list[LocalFit] = []
    for latest in islice(local_fits(model), MOST_COUNTED):
        if latest.support is Support.ABSENT and fits and _may_end_a_crowd(fits[-1]):
            fits[-1] = fits[-1]._replace(support=Support.FAINT)
        fits.append(latest)
        patience = _PATIENCE if latest.fit.model.room else 1
        in_vain = len(fits) - count_of(fits)
        if in_vain >= patience and not _may_end_a_crowd(latest):
            break
    return fits


def count_of(fits: list[LocalFit]) -> int:
    """The number of sources in the last of these fits whose last source counts."""
    return max((one.fit.field.count for one in fits if one.counts), default=0)


def _may_end_a_crowd(one: LocalFit) -> bool:
    """A room has no end of echoes. What seems one, and leaves white noise, was the last of several sources."""
    spare = one.fit.model.sensors - one.fit.field.count
    return one.support is Support.ECHO and not one.fit.model.room and spare >= _SPARE


def is_a_room(model: WideModel, field: Wavefield) -> bool:
    """Whether what some sources leave is likelier to be a room's echoes than white noise."""
    in_a_room, in_the_open = (Projection(replace(model, room=room), field) for room in (True, False))
    return _restricted_cost(in_a_room) < _restricted_cost(in_the_open)


def _in_the_best_noise(fit: Projection, models: dict[bool, WideModel]) -> Projection:
    """In a room or in the open. The ``models`` are by whether they are of a room."""
    other = Projection(models[not fit.model.room], fit.field)
    if _restricted_cost(fit) <= _restricted_cost(other):
        return fit
    return allowing_for_the_subarrays(other) if ASIDE in fit.field.nuisances else descended(other.model, other.field)


def _restricted_cost(fit: Projection) -> float:
    """Minus the restricted log-likelihood. It allows for the fitted signals, and so compares kinds of noise."""
    model = fit.model
    waves = model.whitened(fit.waves)
    volumes = np.linalg.slogdet(waves.conj().mT @ waves + 1e-6 * np.eye(fit.field.count))[1]
    volume = model.noise_volume + volumes.mean(axis=1) * model.subarrays
    return float(fit.dof @ np.log(fit.left) + model.bins.counts @ volume)


def _judged(fit: Projection, usual_gain: Array, room_seen: bool, unbroken: bool) -> LocalFit:
    """The last source against a fit without it, which may use errors of the array as large as this one needs.

    ``usual_gain`` (F,) is what a usual direction gains in each bin. With many sources too little is left to show a
    room, so it counts whether a fit with fewer has shown one, and whether the count is ``unbroken`` so far.
    """
    model = fit.model
    L = fit.field.count
    rest = fit.field.without_last()
    fewer = with_outvoted(descended(model, rest)) if L > 1 else Projection(model, rest)
    contrast = _contrast(fit, fewer, usual_gain)
    log_odds = _log_odds(fit, contrast)
    if L == 1 and SENSOR_GAIN in fit.field.nuisances:
        log_odds = min(log_odds, _log_odds_at_even_levels(fit))
    support = Support.ABSENT if log_odds < 0 else _support(fit, fewer, contrast, room_seen, unbroken)
    return LocalFit(fit, support, log_odds)


def _log_odds_at_even_levels(fit: Projection) -> float:
    """For a lone source, with every channel as loud as the others. With free gains it can be one channel's noise."""
    model = fit.model
    levels = np.sqrt(np.tensordot(model.bins.counts, np.vecdot(model.X, model.X).real, 1)).T + 1e-300
    even = replace(
        model, bins=model.bins.changed(lambda X: X * np.where(model.geometry.mask.T, levels.mean() / levels, 0))
    )
    field = fit.field.without(SENSOR_GAIN)
    alone = Projection(even, field)
    return _log_odds(alone, _contrast(alone, Projection(even, field.without_last()), np.zeros(1)))


def _contrast(fit: Projection, fewer: Projection, usual_gain: Array) -> Array:
    """(F,): what the last source gains for each degree of freedom, beyond a usual direction and beyond noise."""
    taken_of_noise = fewer.left * (1 - fit.dof / fewer.dof)
    # A source that leaves no degree of freedom takes all the noise, and its contrast has no weight.
    gain_of_noise = -np.log1p(-np.where(fit.dof > 0, taken_of_noise, 0) / fewer.energy)
    return np.log(fewer.energy / fit.energy) - np.maximum(usual_gain, gain_of_noise)


def _log_odds(fit: Projection, contrast: Array) -> float:
    """The last source's gain in log-likelihood, less all that noise could give it."""
    by_chance = _SIGMAS * np.sqrt(fit.model.bins.counts.sum() * fit.model.subarrays) + _MARGIN
    return float(fit.dof @ contrast - by_chance)


def _support(fit: Projection, fewer: Projection, contrast: Array, room_seen: bool, unbroken: bool) -> Support:
    """For a last source that is more than noise."""
    model = fit.model
    first = fit.field.count == 1
    if not first:
        leaks = _CLOSE_LEAKS if close_pairs(fit).any() else _LEAKS
        if fewer.share_left - fit.share_left < leaks * leak(fit):
            return Support.ABSENT
        if has_a_copy(fit, _FAINT) or sources_coincide(fit):
            return Support.TRACE
    of_white_noise = max(np.log(fewer.dof.sum() / fit.dof.sum()), _LEAST_CONTRAST)
    in_a_room = Support(Support.ECHO + int(np.searchsorted(_CONTRASTS, model.mean(contrast) / of_white_noise)))
    room_may_hide = not unbroken and model.sensors - fit.field.count < _SPARE
    if model.room or (room_seen and (in_a_room is Support.ECHO or room_may_hide)):
        return in_a_room
    # In the open, all that is more than noise counts.
    clear_from = Support.CLEAR if room_seen else Support.FAINT
    return Support.CLEAR if first or in_a_room >= clear_from else Support.FAINT
