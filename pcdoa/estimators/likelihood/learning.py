"""Learns the spread of each kind of error from the data.

With one kind's prior taken out of the posterior, the evidence for any variance τ of it is a sum over its
unknowns, Σ q²τ/2(1 + sτ) − ½·log(1 + sτ) (Tipping and Faul, "Fast marginal likelihood maximisation for sparse
Bayesian models", 2003). That curve, times a spike-and-slab hyperprior on τ, gives the median that the fit uses, and
a higher quantile that the error bars allow for.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.jacobian import CURVATURE, Linearised, Unknowns, linearise
from pcdoa.estimators.likelihood.matrices import inverse
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, FADING, GAIN, HEADING, SENSOR, WAVEFRONT, ErrorKind

# Where two kinds can explain the same thing, the plainer one comes first.
USUAL = (CURVATURE, GAIN, HEADING, ALONG, CLOCK)
EVERY = (*USUAL, WAVEFRONT, FADING, SENSOR)
MISSTATED = 1e-4  # the chance that stated positions or a stated clock are worse than stated

_PRESENT = {GAIN: 0.5, HEADING: 0.5, SENSOR: 0.4, CURVATURE: 0.3, FADING: 1e-3, ALONG: 1.0}  # the chances if unstated
# Errors seldom come alone, and a close pair can hide these.
_PRESENT_WITH_OTHERS = {GAIN: 0.97, FADING: 0.4, WAVEFRONT: 0.4}
_LOG_SPREADS = np.arange(-6, 4.6, 0.5)  # about the typical spread
_LOG_WIDTH, _FLOOR = (
    1.3,
    0.02,
)  # of the slab: a log-normal's standard deviation, and the height that it never goes under
_FARNESS, _ANY_RANGE = np.r_[1, np.linspace(1, 0, 16)], np.r_[0, np.full(16, 1 / 16)]  # the same for a curvature
_WIDEST = 2.5  # radians or nepers
_PLAIN_SHARE = 0.25  # of its typical spread, from which an error is plainly there
FEW_SUBARRAYS = 4  # with fewer, a curvature cannot pass for headings, nor can the levels show a pair's beat
_RATIOS = np.geomspace(0.03, 3e5, 22)  # of the sensors' errors to the noise, at unit power
_LEAST_NOISE = 0.02  # of what the sensors' errors add on average, or a null of the signal would be trusted without end


class Hyperprior(NamedTuple):
    """Chances (N, 1 + G) for a variance: of the least one, then of bins about each of a logarithmic grid."""

    variances: Array
    chances: Array

    def after(self, log_likelihood: Array) -> tuple["Hyperprior", Array]:
        """The same given the data, and the log-evidence."""
        possible = np.where(self.chances > 0, log_likelihood, -np.inf)
        chances = self.chances * np.exp(possible - (top := possible.max(axis=1, keepdims=True)))
        total = chances.sum(axis=1, keepdims=True)
        return Hyperprior(self.variances, chances / total), (np.log(total) + top)[:, 0]

    def quantile(self, level: float) -> Array:
        below, rows = self.chances.cumsum(axis=1), np.arange(len(self.chances))
        place = (below < level).sum(axis=1)
        if not np.count_nonzero(place):
            return self.variances[:, 0] + place
        within = 0.5 - (below[rows, place] - level) / self.chances[rows, place]
        step = self.variances[:, -1] / self.variances[:, -2]
        return np.maximum(
            self.variances[rows % len(self.variances), place] * step ** (within * (place > 0)), self.variances[:, 0]
        )


def learnable(model: Model, kinds: Iterable[ErrorKind], at: Candidates) -> list[ErrorKind]:
    """Those of the kinds on which the data has a say."""
    several, L = model.Y.shape[1] > 1, at.u.shape[1]
    fixed = model.positioned and bool((~at.free).any())
    open_to = {
        CURVATURE: model.problem.near is not False
        and (model.positioned or bool(model.problem.near) or model.Y.shape[1] < FEW_SUBARRAYS),
        ALONG: fixed and (model.stated[ALONG] is None or WAVEFRONT in kinds),
        CLOCK: fixed and model.stated[CLOCK] != np.inf,
        WAVEFRONT: fixed and L > 1,
        GAIN: several and model.stated[GAIN] is None,
        FADING: several and model.stated[GAIN] is None and L > 1,
        HEADING: several and model.stated[HEADING] is None,
        SENSOR: model.stated[SENSOR] != 0,
    }
    # What was stated gives way last, and the clock before the positions.
    order = {CLOCK: 1, ALONG: 2 * (model.stated[ALONG] is not None), WAVEFRONT: 3}
    return sorted((kind for kind in kinds if open_to[kind]), key=lambda kind: order.get(kind, 0))


def learn(
    model: Model, at: Candidates, kinds: list[ErrorKind], signal: Array | None
) -> tuple[Candidates, Array, Linearised | None]:
    """``learn_spreads``, and the linearisation in the unknowns that remain, if it still holds."""
    tested = Unknowns.of(at, kinds, model.geometry.surveyed)
    linear = linearise(model, at, tested, signal)
    # A raw start leaves far more than the noise, which would hide the errors. Its parent knows better.
    at = at._replace(noise=np.minimum(model.noise(at, linear.energy), at.noise))
    at, cost = learn_spreads(model, at, tested, linear, kinds)
    dropped = (at.nuisance.any(axis=1) & (at.variance == 0)).any(axis=1)
    dropped |= at.curvature.any(axis=1) & (at.curvature_variance == 0)
    if dropped.any():  # such an error goes to zero in a step, so that other unknowns take over its work
        moved = Posterior(model, at, tested, linear, at.noise).stepped()
        return at.with_rows(dropped, moved.take(dropped)), cost, None
    L, shared = at.u.shape[1], np.ones(linear.shared.shape[1], bool)
    shared[L : 2 * L] = at.curvature_variance.any() == tested.curved
    return at, cost, linear.only(np.asarray(at.variance[:, tested.columns].any(axis=0)), shared)


def learn_spreads(
    model: Model, at: Candidates, unknowns: Unknowns, linear: Linearised, kinds: list[ErrorKind], level: float = 0.5
) -> tuple[Candidates, Array]:
    """The candidates with each kind's variance in turn at its quantile ``level``, and what that choice costs."""
    cost, posterior, fixed = np.zeros(len(at.u)), None, ~at.free.all(axis=1, keepdims=True)
    for kind in kinds:
        posterior = posterior or Posterior(model, at, unknowns, linear, at.noise)
        old = at.curvature_variance[:, None] if kind is CURVATURE else at.variance[:, model.columns_of(kind)]
        # Errors of position and clock mean nothing where all the phases are free.
        counts = np.isfinite(old) & fixed if kind in (ALONG, CLOCK) else np.isfinite(old)
        groups = posterior.curvatures() if kind is CURVATURE else posterior.errors(model.columns_of(kind))
        s, q = without_prior(*groups, counts)
        prior = _hyperprior(model, at, kind)
        given, evidence = prior.after(_log_evidence(s, q, prior.variances))
        chosen = given.quantile(level)[:, None]
        cost += _log_evidence(s, q, chosen)[:, 0] - evidence
        new = np.where(counts, chosen, old)
        if np.count_nonzero(new != old):
            posterior = None
            at = (
                at._replace(curvature_variance=new[:, 0])
                if kind is CURVATURE
                else at.with_variance(model.columns_of(kind), new)
            )
    return at, cost


def without_prior(mean: Array, covariance: Array, resolution: Array, counts: Array) -> tuple[Array, Array]:
    """s and q (N, n) of independent combinations of groups of unknowns (N, groups, size), of which some count."""
    counts = counts[:, None, np.arange(mean.shape[2]) % counts.shape[1]]
    if mean.shape[2] == 1:
        s, q = resolution[..., 0] / covariance[..., 0] * counts, mean / covariance[..., 0] * counts
    else:
        # What does not count is integrated out, which leaves its rows and columns of the covariance aside.
        both, eye = counts[..., None] & counts[..., None, :], np.eye(mean.shape[2])
        information = inverse(np.where(both, covariance, eye))
        s, axes = np.linalg.eigh((resolution * both) @ information)
        q = (axes.mT @ information @ (mean * counts)[..., None])[..., 0]
    s, q = s.reshape(len(s), -1), q.reshape(len(s), -1)
    informed = s > 1e-7 * np.abs(s).max(axis=1, keepdims=True)
    return s * informed, q * informed


def _log_evidence(s: Array, q: Array, variances: Array) -> Array:
    spread = 1 + s[:, None] * variances[..., None]
    return (variances[..., None] * (q**2)[:, None] / spread - np.log(spread)).sum(axis=-1) / 2


def _hyperprior(model: Model, at: Candidates, kind: ErrorKind) -> Hyperprior:
    present: Array | float
    if kind is CURVATURE:  # from one that bends a phase just visibly to one of a source within the array
        aperture = np.maximum(model.aperture[at.trial, None], 1)
        variances, slab = (2 / aperture / (40 * aperture) ** _FARNESS) ** 2 * (_ANY_RANGE > 0), _ANY_RANGE
        present = 1.0 if model.problem.near else _PRESENT[kind]
    else:
        stated = 0.0 if kind is WAVEFRONT else model.stated.get(kind)
        (variances, slab), present = _slab(kind, stated or 0.0), _PRESENT[kind] if stated is None else MISSTATED
        if kind in _PRESENT_WITH_OTHERS:
            present = np.where(_plainly_imperfect(at), _PRESENT_WITH_OTHERS[kind], present)[:, None]
    chances = np.atleast_2d(present * slab)
    chances[:, :1] = 1 - present
    return Hyperprior(variances, chances)


@lru_cache(maxsize=256)
def _slab(kind: ErrorKind, least: float) -> Hyperprior:
    """For an error that is known to be over the ``least`` variance."""
    spreads = kind.typical * kind.natural * np.exp(_LOG_SPREADS)
    weights = _plausible(_LOG_SPREADS) * (spreads**2 > 2 * least) * (kind is ALONG or spreads < _WIDEST)
    return Hyperprior(np.r_[least, spreads**2][None], np.r_[0, weights / (weights.sum() or 1)][None])


def _plainly_imperfect(at: Candidates) -> Array:
    """Whether headings or sensors are off by a good part of what is typical."""
    heading, sensor = ((kind.typical * kind.natural * _PLAIN_SHARE) ** 2 for kind in (HEADING, SENSOR))
    return (at.variance_of(HEADING) > heading) | ((at.sensor_ratio * at.noise / 2 > sensor) & (at.sensor_ratio > 2))


def _plausible(log_spread: Array) -> Array:
    """How likely a spread is, by its logarithm about the typical one. Nothing is ruled out."""
    return np.exp(-((log_spread / _LOG_WIDTH) ** 2) / 2) + _FLOOR


def learn_sensor_ratio(model: Model, at: Candidates, signal: Array) -> tuple[Candidates, Array]:
    """The sensors' errors grow with the signal, and unlike noise they leave the noise subspace alone."""
    N, rest = len(signal), model.Y[at.trial] - signal
    power = (np.abs(signal) ** 2).sum(axis=2).reshape(N, 1, -1)
    along = np.abs((signal.conj() * rest).sum(axis=2)).reshape(N, 1, -1) ** 2
    ratios = np.concatenate([[0], _RATIOS])
    load = 1 + ratios[:, None] * power
    energy = (np.abs(rest) ** 2).sum(axis=(1, 2, 3))[:, None] - ratios * (along / load).sum(axis=-1)
    noise = model.noise(at, energy.T).T
    variances, dof = ratios * noise / 2, at.dof[:, None]
    # The fit has used up some of the samples, and with them their share of the determinant.
    left = 1 - (model.samples + model.noise_dof[at.trial, None] - dof) / model.samples
    likelihood = -dof * np.log(noise) - left * np.log(load).sum(axis=-1)
    allowed = (ratios * _LEAST_NOISE <= 1) | (model.noise_dof[at.trial, None] > 0)
    if (stated := model.stated[SENSOR]) is not None:
        miss = np.abs(np.log(variances[:, 1:] / stated)) + 1e3 * ~allowed[:, 1:]
        return at._replace(sensor_ratio=_RATIOS[miss.argmin(axis=1)]), np.zeros(N)
    weights = _plausible(np.log(variances[:, 1:]) / 2 - np.log(SENSOR.typical * SENSOR.natural)) * allowed[:, 1:]
    chances = np.column_stack(
        [np.full(N, 1 - _PRESENT[SENSOR]), _PRESENT[SENSOR] * weights / weights.sum(axis=1, keepdims=True)]
    )
    given, evidence = Hyperprior(ratios[None], chances).after(likelihood)
    place = (given.chances.cumsum(axis=1) < 0.5).sum(axis=1)
    return at._replace(sensor_ratio=ratios[place]), likelihood[np.arange(N), place] - evidence
