"""From the final fit over a wide band to a ``Fit``."""

from dataclasses import replace
from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import with_residual
from pcdoa.estimators.common.beacons import Solutions, referred
from pcdoa.estimators.common.reporting import Located, first_amplitudes, reported
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.images import positions_tell_sides
from pcdoa.estimators.wideband.learning import allowing_for_errors, stated_spread
from pcdoa.estimators.wideband.mimicry import same_signal
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection
from pcdoa.estimators.wideband.pruning import covariance_of
from pcdoa.estimators.wideband.rays import heard_bearings
from pcdoa.estimators.wideband.scanning import scanned
from pcdoa.estimators.wideband.tying import PositionPrior, contradictions
from pcdoa.estimators.wideband.wavefield import (
    FADING,
    GAIN,
    HEADING,
    OF_SENSORS,
    SENSOR_DELAY,
    SENSOR_GAIN,
    SENSOR_PHASE,
    Wavefield,
)
from pcdoa.model import errors
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

# Of the power: the least that a fit in a room must explain to be vouched for.
_EXPLAINED = 0.5
# Of a subarray's beam: the error bar from which the next lobe is within reach.
_NEXT_LOBE = 0.15


def report(fit: Projection, settled: bool) -> Fit:
    """For one trial. It is ``settled`` if the positions tell the sources from their mirror images."""
    model = fit.model
    field = fit.field
    geometry = fit.model.geometry
    located = _located(fit, settled)
    spreads = {name: np.full(1, spread) for name, spread in _spreads(fit).items()}
    positioned = geometry.centres is not None and field.joint
    common = reported(model.problem, located, spreads, model.length, positioned)
    flags = contradictions(fit) if positioned else {}
    if model.unshared is not None:  # its weights would distort the powers
        model = replace(model, unshared=None)
        fit = Projection(model, field)
    coherent = same_signal(fit)
    flags |= {
        "one_emitter": bool(coherent.any()),
        "echoes": model.room,
        # Across a room, only a direct sound that the subarrays share vouches for a place, however little it explains.
        "poor_fit": model.room and (not field.joint if model.seeks_places else 1 - fit.share_left < _EXPLAINED),
        "runner_up": bool((located.bars_in_beams(geometry.chart, model.length) > _NEXT_LOBE).any()),
    }
    found = replace(
        common,
        flags={**common.flags, **{key: np.full(1, raised) for key, raised in flags.items()}},
        spectrum=partial(_spectrum, model.for_the_local_fit, field),
        power=(model.bins.counts @ fit.powers / model.bins.counts.sum())[None],
        left=np.full(1, model.mean(fit.left / model.totals * model.dof(0) / fit.dof)),
        settled=np.full((1, field.count), settled),
        same_signal=coherent[None],
        responses=partial(_responses, model, field),
    )
    if found.place is not None and model.is_spread:
        found = _with_rays(found, fit)
    # Subarrays with signals of their own have no phases against each other.
    return _with_first_snapshot(found, fit) if field.joint or model.subarrays == 1 else found


def _located(fit: Projection, settled: bool) -> Located:
    """The sources given any beacons, on the side of a mirror that is preferred unless theirs is ``settled``."""
    model = fit.model
    field = fit.field
    geometry = model.geometry
    # The places of subarrays at different heights may favour a side without settling it.
    keeps_its_side = settled or (model.seeks_places and positions_tell_sides(geometry))
    mirror = None if keeps_its_side else geometry.face
    point = np.r_[field.u, field.curvature * model.gives_range, field.tilt][None]
    covariance = _covariance(fit)[None]
    raised = np.full(1, field.raised)
    given = None
    if model.problem.beacons:
        given = referred(model.problem, Solutions(np.zeros(1, int), point, covariance, raised), mirror)
        point, covariance = given.point, given.covariance
    u, curvature, tilt = np.split(point, 3, axis=1)
    tilt = tilt if field.raised else field.tilt[None]  # a rise that is only allowed for is not reported
    if mirror is not None:
        u, tilt = geometry.chart.reflected(u, tilt, mirror, only_behind=True)
    return Located(u, tilt, curvature, raised, covariance, radius=model.radius, referred=given)


def _with_rays(found: Fit, fit: Projection) -> Fit:
    """With each subarray's own bearings, and those that had no say."""
    local = Projection(replace(fit.model.for_the_local_fit, room=fit.model.room), fit.field.local())
    rays = np.array([heard_bearings(local, source) for source in range(fit.field.count)])
    outvoted = np.broadcast_to(fit.field.outvoted.T, rays.shape)
    return replace(found, rays=rays[None], outvoted=outvoted[None])


def _covariance(fit: Projection) -> Array:
    """(3L, 3L), of u, the curvatures and the tilts. A coordinate that was held has zeros."""
    model = fit.model
    field = fit.field
    L = fit.field.count
    # Level sources would calibrate the sensors, but those errors can hide that they are not level. And a height that is
    # too slight to show may still move a place.
    may_hide_a_rise = (field.has_sensor_errors and not model.geometry.straight) or (model.seeks_places and field.curved)
    if may_hide_a_rise and not field.raised and model.problem.elevations[-1]:
        field = replace(field, raised=True)
        fit = Projection(model, field, fit.prior)
    doubtful = allowing_for_errors(fit)
    covariance = covariance_of(doubtful)
    if (stated := stated_spread(model, SENSOR_PHASE)) and SENSOR_PHASE not in field.nuisances:
        # The sensors are too many to fit. Their errors are a noise that all the bins share.
        signal_to_noise = (fit.weights * model.totals) @ fit.powers.sum(axis=1) / model.channels
        covariance = covariance + 2 * stated**2 * signal_to_noise * doubtful.normal.covariances.by_model
    runs = [("u", "curvature", "tilt").index(name) for name in field.coordinates]
    places = (L * np.array(runs)[:, None] + np.arange(L)).ravel()
    whole = np.zeros((3 * L, 3 * L))
    whole[places[:, None], places] = covariance
    return whole


def _spreads(fit: Projection) -> dict[str, float]:
    """Of the array's errors, each in its own unit. One that was stated stands."""
    model = fit.model
    spreads = fit.field.spreads
    natural = {errors.HEADING: spreads.get(HEADING, 0.0), errors.SENSOR: _sensor_spread(fit)}
    if fit.field.joint and not model.seeks_places:
        natural |= {errors.GAIN: spreads.get(GAIN, 0.0), errors.FADING: spreads.get(FADING, 0.0)}
    found = {kind.name: spread / kind.natural for kind, spread in natural.items()}
    for kind in (errors.GAIN, errors.HEADING, errors.SENSOR):
        if (stated := model.problem.spreads[kind.name]) is not None:
            found[kind.name] = stated
    if isinstance(fit.prior, PositionPrior):
        found[errors.ALONG.name] = np.sqrt(np.mean(fit.prior.place_spread**2))
        found[errors.CLOCK.name] = min(fit.prior.clock_spread / errors.CLOCK.natural, errors.FREE_PHASE_DEG)
    return found


def _sensor_spread(fit: Projection) -> float:
    """In radians or nepers, as a root mean square over gain and phase.

    That is of the fitted errors, and of the part of the residual that still follows each sensor's signal in every bin.
    """
    model = fit.model
    scores, strengths = (one.sum(axis=0) for one in fit.sensor_scores)
    following = np.abs(scores) ** 2 / (strengths + 1e-300)
    unfitted = max(following.sum() - 2 * model.channels, 0) / (strengths.sum() + 1e-300)
    gain, phase, delay = (fit.field.spreads.get(kind, 0.0) for kind in (SENSOR_GAIN, SENSOR_PHASE, SENSOR_DELAY))
    fitted = gain**2 + phase**2 + (2 * np.pi * model.middle * delay) ** 2
    return float(np.sqrt((fitted + unfitted) / 2))


def _with_first_snapshot(found: Fit, fit: Projection) -> Fit:
    """With the phases at the geometry's own frequency, and the amplitudes and the residual of the first row of X."""
    model = fit.model
    field = fit.field
    waves = model.waves(field, ratios=np.ones(1))[0].transpose(2, 0, 1)
    plane_waves = model.waves(field.local().without(*OF_SENSORS), ratios=np.ones(1))[0].transpose(2, 0, 1)
    at_middles = phasor(np.angle(np.vecdot(plane_waves, waves)))
    phases = at_middles * phasor(-2 * np.pi * model.units(field) @ model.problem.geometry.middles.T)
    amplitudes, levels = first_amplitudes(model.problem, waves[None], model.channels)
    return with_residual(replace(found, amplitudes=amplitudes * levels, phases=phases[None]), model.problem)


def _responses(model: WideModel, field: Wavefield, ratios: Array) -> Array:
    """(1, F, K, M̄, L), at these frequency ``ratios`` (F,)."""
    shape = len(ratios), model.subarrays, model.sensors, field.count
    return np.broadcast_to(model.waves(field, ratios=ratios), shape)[None]


def _spectrum(model: WideModel, field: Wavefield, u: Array) -> Array:
    """(1, L, G): what each source would explain in the subarrays' own beams, over what is left, if it stood at u."""
    curves = []
    for source in range(field.count):
        others = Projection(model, field.local().take(np.delete(np.arange(field.count), source)))
        moved = Wavefield(u, np.full(len(u), field.tilt[source]), np.full(len(u), field.curvature[source]))
        gains = others.dof @ scanned(others, moved) / others.dof.sum()
        curves.append(np.expm1(gains) / np.expm1(gains.max()))
    return np.array(curves)[None]
