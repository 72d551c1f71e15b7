"""From the final candidates to a ``Fit``: error bars, the array's errors, and findings."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.common.beacons import RIVAL, RUNNER_UP, Referred, Solutions, referred
from pcdoa.estimators.common.misfit import FALSE_ALARM
from pcdoa.estimators.common.reporting import Located, first_amplitudes, reported
from pcdoa.estimators.common.sky import Directions
from pcdoa.estimators.common.spectra import profiles
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.likelihood import checking
from pcdoa.estimators.likelihood.candidates import COLUMNS, PHASES, Candidates, best, joined, ranks
from pcdoa.estimators.likelihood.descent import improve
from pcdoa.estimators.likelihood.jacobian import Unknowns, linearise
from pcdoa.estimators.likelihood.learning import EVERY, learn_spreads, learnable
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.estimators.likelihood.search import Order
from pcdoa.estimators.likelihood.twins import without_twins
from pcdoa.model.charts import COMPASS, stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FADING, FREE_PHASE_DEG, GAIN, HEADING, SENSOR, WAVEFRONT

_ALLOWED = 0.88  # the quantile of each learned spread that the error bars allow for
_CHANCES = np.array([[FALSE_ALARM], [0.1]])  # that noise shows a pattern: for a warning, and for wider bars
_DIFFERENT = 4  # standard deviations from which a solution is another one
_SKEW = 1.5  # standard deviations within which a gap's error is skewed
_UNCERTAIN = 0.15  # of a gap: the standard deviation from which it is in doubt
_LEAST_DOF = 4  # with fewer, the noise's level is a guess
_PLAIN_STEPS = 10
_UNEQUAL = (GAIN.typical * GAIN.natural) ** 2
_RAISED = 1.001  # times a stated spread, past rounding
_SLIGHT = np.radians(12) ** 2  # a learned phase error under this is reported, but contradicts nothing


def report(model: Model, order: Order) -> Fit:
    """The best candidate of each trial, with error bars that allow for its rivals."""
    found = _unbiased(model, _rivals(model, order))
    if model.problem.beacons:  # they may choose a lobe, a side or an alias
        found = _agreeing_with_the_beacons(model, found)
    found, settled = without_twins(model, found)
    top = best(found)
    L = top.u.shape[1]
    first = np.searchsorted(found.trial, top.trial)
    misfit, hint = checking.unexplained(model, top, _CHANCES)
    noise, each = _covariances(model, found, hint[found.trial])
    placed, given = found, None
    if model.problem.beacons:
        given = _referred(model, found, each)
        u, curvature, tilt = np.split(given.point, 3, axis=1)
        placed, each = found._replace(u=u, curvature=curvature, tilt=tilt), given.covariance
    covariance, runner_up = _with_rivals(placed, each, first)
    covariance[:, :L, :L] = _past_the_linear(model, top, covariance[:, :L, :L])
    leaders = placed.take(first)
    located = Located(
        leaders.u,
        leaders.tilt,
        leaders.curvature,
        leaders.raised,
        covariance,
        own_curvature_std=deviations(each[first])[:, L : 2 * L],
        referred=given and given.take(first),
    )
    common = reported(model.problem, located, _errors(model, top, noise[first]), model.length, model.positioned)
    same_signal = checking.same_signal(model, top)
    flags = _position_flags(model, top) | {
        "poor_fit": misfit > 0,
        "widened": misfit > 0,
        "runner_up": runner_up,
        "faint": checking.mimicked(model, top, strictly=True),
        "tapered": checking.tapered(model, top),
        "gain_sensitive": _gain_sensitive(model, top, covariance[:, :L, :L]),
        "coherent": checking.coherent(model, top),
        "unchecked": (top.dof < _LEAST_DOF) & model.scarce,
        "saturated": checking.saturated(model, top),
        "one_emitter": np.asarray(same_signal.any(axis=(1, 2))),
    }
    amplitudes, levels = first_amplitudes(model.problem, model.response(top), model.channels)
    to_origins = phasor(-2 * np.pi * model.units(leaders) @ model.problem.geometry.middles.T)
    return replace(
        common,
        amplitudes=amplitudes * levels,
        phases=checking.subarray_phases(model, top) * to_origins,
        flags={**common.flags, **flags},
        spectrum=partial(_spectrum, model, top, noise[first]),
        power=top.power * levels**2,
        left=model.power_left(top) * model.samples / (top.dof - model.noise_dof).clip(0.5),
        settled=settled,
        same_signal=same_signal,
        responses=partial(_responses, model, top),
    )


def _responses(model: Model, top: Candidates, ratios: Array) -> Array:
    """(N, F, K, M̄, L), at these frequency ``ratios`` (F,). A free phase says nothing of a delay, and so has none."""
    manifold = model.manifold(top)
    waves = model.response(top, manifold)
    leads = np.broadcast_to(manifold.advance(), waves.shape)
    leads = leads - top.free[..., None, None] * leads.mean(axis=-1, keepdims=True)
    turns = phasor(2 * np.pi * (ratios - 1)[:, None, None, None] * leads[:, None])
    return np.moveaxis(waves[:, None] * turns, 2, -1)


def _rivals(model: Model, order: Order) -> Candidates:
    """The best candidate of each trial and those with fair odds against it, their sources in ascending order.

    No search tries every lobe. But on average, all the lobes that match the phases by chance have together the
    evidence of free phases, so the blind fit stands in for them.
    """
    found = order.found
    if model.positioned:
        top, blind = best(found), best(order.blind)
        blind = blind._replace(cost=np.maximum(blind.cost, top.cost + 0.01)).take(~top.free.all(axis=1))
        found = joined(found, blind)
    found = found.take(found.cost <= best(found).cost[found.trial] - np.log(RIVAL))
    return found.with_sources(np.argsort(found.u, axis=1)).take(ranks(found.trial, found.cost)[0])


def _referred(model: Model, found: Candidates, covariances: Array) -> Referred:
    """The candidates given the beacons. Their own directions stay, as their errors and amplitudes go with those."""
    solutions = Solutions(found.trial, np.c_[found.u, found.curvature, found.tilt], covariances, found.raised)
    return referred(model.problem, solutions, model.geometry.mirror)


def _agreeing_with_the_beacons(model: Model, found: Candidates) -> Candidates:
    """The candidates that keep fair odds given the beacons, with the costs that they then have, by trial and cost."""
    if len(found.trial) == len(model.Y):
        return found
    _, hint = checking.unexplained(model, best(found), _CHANCES)
    _, each = _covariances(model, found, hint[found.trial])
    found = found._replace(cost=found.cost + _referred(model, found, each).cost)
    found = found.take(found.cost <= best(found).cost[found.trial] - np.log(RIVAL))
    return found.take(ranks(found.trial, found.cost)[0])


def _unbiased(model: Model, found: Candidates) -> Candidates:
    """Close sources with free phases, where the likelihood puts them. The evidence of each candidate stands.

    That evidence takes free phases to fill the circle. Over a short aperture a pair's phases keep together, and the
    best evidence is then for a weaker source further off. So the plain likelihood goes first, and the belief returns
    only as far as they pass Rayleigh's test of uniformity. It stays where the array's errors blur the levels.
    """
    top = best(found)
    firm = top.variance_of(GAIN) <= np.where(top.variance_of(HEADING) > 0, 0, _UNEQUAL)
    if not (rows := ((checking.close(model, top) & top.free[:, None]).any(axis=(1, 2)) & firm)[found.trial]).any():
        return found
    at = improve(model, found.take(rows), _PLAIN_STEPS, uniformity=0)
    kept_together = (checking.coherences(model, at) * checking.close(model, at)).max(axis=2)
    at = improve(model, at, _PLAIN_STEPS // 2, uniformity=np.exp(-model.Y.shape[1] * kept_together**2))
    return found.with_rows(rows, at.with_sources(np.argsort(at.u, axis=1))._replace(cost=found.cost[rows]))


def _covariances(model: Model, at: Candidates, misfit: Array) -> tuple[Array, Array]:
    """The noise, and the covariance of u, curvature and any tilt under errors as large as the data allows."""
    kinds, L = [kind for kind in learnable(model, EVERY, at) if kind is not SENSOR], at.u.shape[1]
    unknowns = Unknowns.of(at, kinds, model.geometry.surveyed)._replace(curved=True, second_order=False)
    linear = linearise(model, at, unknowns, model.signal(at) if at.sensor_ratio.any() else None)
    noise = model.noise(at, linear.energy)
    allowed = learn_spreads(model, at, unknowns, linear, kinds, _ALLOWED)[0]
    if WAVEFRONT in kinds:  # an echo that shows in a source's level disturbs its phase as much, and that tilts it
        echo = np.maximum(allowed.variance[:, PHASES], allowed.variance[:, COLUMNS[FADING]])
        allowed = allowed.with_variance(PHASES, echo)
    covariance = Posterior(model, allowed, unknowns, linear, np.maximum(noise, misfit)).covariance
    covariance = covariance[:, : unknowns.tilts(L).stop, : unknowns.tilts(L).stop]
    # The noise level is itself an estimate, so the errors follow Student's t. This widens its 95% point to match.
    return noise, covariance * (1 + 0.6 / at.dof[:, None, None] + 0.5 / at.dof[:, None, None] ** 2) ** 2


def _with_rivals(found: Candidates, each: Array, first: Array) -> tuple[Array, Array]:
    """The covariance about the best candidate over all of them by their odds, and where a different one comes close."""
    L, leader, point = found.u.shape[1], first[found.trial], np.c_[found.u, found.curvature, found.tilt]
    shift, odds = (point - point[leader])[:, : each.shape[1]], np.exp(found.cost[leader] - found.cost)
    shift[:, :L] = wrapped(shift[:, :L])
    odds /= np.add.reduceat(odds, first)[found.trial]
    covariance = np.add.reduceat(odds[:, None, None] * (each + shift[:, :, None] * shift[:, None]), first)
    views = np.r_[np.eye(L), np.diff(np.eye(L), axis=0)]  # the directions, and the gaps
    spread = np.vecdot(views @ each[:, :L, :L], views)
    differs = ((shift[:, :L] @ views.T) ** 2 + spread > _DIFFERENT**2 * spread[leader]).any(axis=1)
    return covariance, np.add.reduceat(odds * differs, first) > RUNNER_UP


def _past_the_linear(model: Model, top: Candidates, covariance: Array) -> Array:
    """The covariance of ascending u, widened where a gap is so uncertain that the linear picture fails."""
    steps = np.diff(np.eye(top.u.shape[1]), axis=0)
    gap, towards = np.maximum(np.diff(top.u), 1e-12), covariance @ steps.T
    variance = np.maximum(np.vecdot(steps, towards.mT), 1e-300)
    z = gap / np.sqrt(variance)
    # Under unequal gains, free phases tell only the gap times the weaker amplitude, so it may be far wider.
    loose = top.free[:, 1:] & (top.variance[:, COLUMNS[GAIN]] > 0) & (gap * model.length < CLOSE)
    growth = loose * (np.minimum(1 + _SKEW / z, 2) ** 2 - 1) / variance
    # Two sources may also be in the other order, which moves the well-placed one to the other's rank.
    crossing = variance * ((1 + z**2) * special.ndtr(-z) - z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    swapped = (crossing @ np.abs(steps))[..., None] * np.eye(len(steps.T))
    return covariance + (towards * growth[:, None]) @ towards.mT + swapped


def _errors(model: Model, top: Candidates, noise: Array) -> dict[str, Array]:
    """Each spread in its own unit. One that was stated stands, unless the data contradicts it."""
    variances = {kind: top.variance[:, place].max(axis=1) for kind, place in COLUMNS.items()}
    variances[SENSOR] = top.sensor_ratio * noise / 2 if model.stated[SENSOR] is None else np.zeros(len(noise))
    kinds = [GAIN, HEADING, SENSOR, FADING, *([ALONG, ACROSS, CLOCK, WAVEFRONT] if model.positioned else [])]
    kinds = [kind for kind in kinds if kind is not ACROSS or model.geometry.surveyed == 1]
    clock, sources = predictable(model, top)
    variances[CLOCK] = np.where(clock, variances[CLOCK], 0)
    variances[WAVEFRONT] = np.where(sources, top.variance[:, PHASES], 0).max(axis=1)
    errors = {}
    for kind in kinds:
        spread, stated = np.sqrt(variances[kind]) / kind.natural, model.problem.spreads.get(kind.name)
        if kind in (CLOCK, WAVEFRONT):
            spread = np.minimum(np.maximum(spread, stated or 0), FREE_PHASE_DEG)
        elif stated is not None:
            raised = (spread > _RAISED * np.max(stated)) & (kind is ALONG)
            spread = np.where(raised, spread, np.sqrt(np.mean(np.square(stated))))
        elif kind is ALONG:
            spread = np.where(spread > 0, spread, ALONG.typical)
        errors[kind.name] = spread
    return errors


def _position_flags(model: Model, top: Candidates) -> dict[str, Array]:
    if not model.positioned:
        return {}
    (clock, sources), wavefront = predictable(model, top), top.variance[:, PHASES]
    contradicted = (sources & (wavefront > _SLIGHT)).any(axis=1)
    if (stated := model.stated[ALONG]) is not None:
        contradicted |= top.variance_of(ALONG) > _RAISED * stated
    loosened = clock & (top.variance_of(CLOCK) > _SLIGHT + model.place_variances[-1])
    return {
        "clock_contradicted": loosened & ~contradicted,
        "positions_contradicted": contradicted,
        "positions_unused": ~sources.any(axis=1) & ~top.curvature.any(axis=1),
    }


def _gain_sensitive(model: Model, top: Candidates, covariance: Array) -> Array:
    """A close pair with free phases that is under the noise, or whose gap is uncertain because the gains differ."""
    (N, L), blind = top.u.shape, top.free.all(axis=1)
    if L == 1 or model.stated[GAIN] == 0:
        return np.zeros(N, bool)
    gaps = np.diff(np.eye(L), axis=0)
    uncertain = (np.vecdot(gaps @ covariance, gaps) > (_UNCERTAIN * np.diff(top.u)) ** 2).any(axis=1)
    buried = model.eigenvalues.buried(L) & (model.stated[GAIN] is None)
    unequal = top.variance_of(GAIN) > _UNEQUAL
    return blind & checking.hard_to_part(model, top).any(axis=(1, 2)) & (buried | (unequal & uncertain))


def _spectrum(model: Model, top: Candidates, noise: Array, at: Array) -> Array:
    """Each source's ``profiles``. Where its phases follow the positions, they turn with them as it moves."""
    waves, geometry, (N, L) = model.response(top), model.geometry, top.u.shape
    alone, match = model.alone(top) * waves.conj() * model.plane_waves(top), np.zeros((N, L, len(at)), complex)
    bearings, level = np.arcsin(at) if geometry.straight else at, geometry.responses(at).conj()
    for n, l in np.ndindex(N, L):
        if not l and model.positioned:
            across = (centres := geometry.take(n)).between(at).conj()
        swept: Directions = at, None
        own, within = (top.u[n, [l]], top.tilt[n, [l]]), level
        if own[1].any():  # round the compass at its own elevation, and on its own side
            bearing, elevation = np.radians(geometry.chart.degrees(*own))
            behind = geometry.straight and abs(bearing) > np.pi / 2
            swept = geometry.chart.of(stacked(COMPASS.unit(np.pi - bearings if behind else bearings, elevation)))
            within = geometry.responses(*swept).conj()
        beams = alone[n, l] @ within[0] if geometry.alike else (alone[n, l, :, None] @ within)[:, 0]
        if model.positioned and not top.free[n, l]:
            beams *= centres.between(*own) * (across if swept[1] is None else centres.between(*swept).conj())
        match[n, l] = beams.sum(axis=0)
    return profiles(np.abs(match) ** 2 / (np.abs(waves) ** 2).sum(axis=(2, 3))[..., None], noise)
