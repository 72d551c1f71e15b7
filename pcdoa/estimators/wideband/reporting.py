"""From the final fit over a wide band to a ``Fit``."""

from dataclasses import replace
from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.common.local import on_the_sky
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.wideband import model as links
from pcdoa.estimators.wideband.local import gains
from pcdoa.estimators.wideband.model import Sources
from pcdoa.estimators.wideband.projection import Projection
from pcdoa.estimators.wideband.pruning import covariance_of
from pcdoa.estimators.wideband.tying import Tied
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, FREE_PHASE_DEG, GAIN, HEADING, SENSOR, natural_spread

_EXPLAINED = 0.5  # of the power: the least that a fit in a room must explain to be vouched for
_ANYWHERE = 0.15  # a standard deviation against a subarray's beam
_LARGE_SENSORS, _SLOW, _DIFFERENT = 15.0, 0.05, 4  # degrees; of the wave's speed; standard deviations


def report(best: Tied) -> Fit:
    fit, survey = best.fit, best.survey
    model, at, L, spreads = fit.model, fit.at, len(fit.at.u), fit.model.problem.spreads
    chart, K, covariance = model.geometry.chart, fit.rest.shape[1], covariance_of(fit, survey)
    stated = {kind: natural_spread(kind, spreads[kind.name] or 0) for kind in (HEADING, SENSOR)}
    # An error of a sensor is noise that all the bins share, and the subarrays' mean heading turns every source.
    shared = 2 * stated[SENSOR] ** 2 * (fit.weights * model.totals) @ fit.powers.sum(axis=1) / model.channels
    covariance = covariance + shared * fit.covariances(survey)[0]
    turn = np.sqrt(1 - at.u**2) if chart.straight else np.ones(L)
    covariance[:L, :L] += (survey is None) * stated[HEADING] ** 2 / K * np.outer(turn, turn)
    std, errors = deviations(covariance[None])[0], _errors(best)
    across = np.linalg.norm(stacked(chart.by_u(at.u, at.tilt)), axis=-1) ** (not chart.straight)
    u, tilt = at.u, at.tilt
    if model.geometry.face is not None and not best.settled:
        u, tilt = chart.reflected(u, tilt, model.geometry.face, only_behind=True)
    positioned = model.geometry.centres is not None and at.links is not None
    flags = {
        "echoes": model.room,
        "poor_fit": model.room and model.mean(1 - fit.left / model.totals) < _EXPLAINED,
        "runner_up": (std[:L] * across * model.geometry.length * model.middle > _ANYWHERE).any(),
        "large_errors": errors[SENSOR.name] > max(_LARGE_SENSORS, spreads[SENSOR.name] or 0),
        "too_slow": at.raised and chart.flat and (at.tilt < -_SLOW - _DIFFERENT * std[L : 2 * L]).any(),
        "positions_contradicted": positioned
        and (survey is None or (survey.looser > 1 and spreads[ALONG.name] is not None)),
        "clock_contradicted": survey is not None and survey.clock > natural_spread(CLOCK, spreads[CLOCK.name] or 0),
        "xi_std_assumed": positioned and spreads[ALONG.name] is None,
    }
    found = Fit(
        u[None],
        std_u=std[None, :L],
        flags={key: np.full(1, raised) for key, raised in flags.items()},
        spectrum=partial(_spectrum, fit),
        covariance_u=covariance[None, :L, :L],
        power=(model.bins.counts @ fit.powers)[None],
        curvature=np.maximum(at.curvature, 0)[None],
        curvature_std=std[None, -L:] * at.curved,
        errors={name: np.full(1, spread) for name, spread in errors.items()},
        tilt=chart.angle(tilt)[None] if tilt.any() or at.raised else None,
        settled=np.full((1, L), best.settled),
    )
    if not at.raised:
        return found
    joint = on_the_sky(chart, tilt[None], covariance[None, : 2 * L, : 2 * L])
    return replace(found, raised=np.ones(1, bool), covariance_sky=joint)


def _errors(best: Tied) -> dict[str, float]:
    """Each spread in its own unit. The sensors' is the part of the residual that follows the signal in every bin."""
    fit, spreads = best.fit, best.fit.model.problem.spreads
    signal, weights = fit.model.X - fit.rest, fit.weights[:, None, None]
    strength = (weights * np.vecdot(signal, signal).real).sum(axis=0) + 1e-300
    excess = (
        np.abs((weights * np.vecdot(signal, fit.rest)).sum(axis=0)) ** 2 / strength
    ).sum() - 2 * fit.model.channels
    errors = {SENSOR.name: np.sqrt(max(excess, 0) / strength.sum() / 2) / SENSOR.natural}
    if fit.at.links is not None:
        errors[GAIN.name] = fit.at.links[:, links.GAIN].mean(axis=1).std() / GAIN.natural
    errors |= {kind.name: spreads[kind.name] for kind in (GAIN, HEADING, SENSOR) if spreads[kind.name]}
    if best.survey is not None:
        errors[ALONG.name] = np.sqrt(np.mean(best.survey.along**2))
        errors[CLOCK.name] = min(best.survey.clock / CLOCK.natural, FREE_PHASE_DEG)
    return errors


def _spectrum(fit: Projection, at: Array) -> Array:
    """What each source would explain in the subarrays' own beams, over what is left, as it moves round."""
    local, curves = fit.at._replace(links=None), []
    for l in range(len(local.u)):
        others = Projection(fit.model, local.take(np.delete(np.arange(len(local.u)), l)))
        gain = others.dof @ gains(others, Sources(at, 0 * at + local.tilt[l], 0 * at + local.curvature[l]))
        curves.append(np.expm1(gain / others.dof.sum()) / np.expm1(gain.max() / others.dof.sum()))
    return np.array(curves)[None]
