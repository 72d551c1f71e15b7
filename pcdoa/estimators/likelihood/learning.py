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
FEW_SUBARRAYS = 4  # with fewer, a curvature cannot pass for headings, nor can the levels show a pair's beat

# The chance that each kind of error is there, if nothing was stated.
_PRESENT = {GAIN: 0.5, HEADING: 0.5, SENSOR: 0.4, CURVATURE: 0.3, FADING: 1e-3, ALONG: 1.0}
# The same beside other errors. They seldom come alone, and a close pair can hide these.
_PRESENT_WITH_OTHERS = {GAIN: 0.97, FADING: 0.4, WAVEFRONT: 0.4}
_PLAIN_SHARE = 0.25  # of its typical spread, from which an error is plainly there
_PLAIN_RATIO = 2  # the same for the sensors' errors, against the noise

# The slab: a log-normal about an error's typical spread, on a grid.
_LOG_SPREADS = np.arange(-6, 4.6, 0.5)
_LOG_WIDTH = 1.3  # its standard deviation
_FLOOR = 0.02  # of its peak: the height that it never goes under, so that the data can show any spread
_WIDEST = 2.5  # radians or nepers, past which a spread says no more than that the error is free
# A curvature's slab is even in the logarithm, from a wave that is just visibly bent to a source within the array.
_FARNESS = np.r_[1, np.linspace(1, 0, 16)]  # 1 and 0 at those two ends, after a place for the spike
_ANY_RANGE = np.r_[0, np.full(16, 1 / 16)]  # the chances
_FARTHEST = 40  # times the aperture in wavelengths: the ratio of the ranges at the two ends

_RATIOS = np.geomspace(0.03, 3e5, 22)  # of the sensors' errors to the noise, at unit power
_LEAST_NOISE = 0.02  # of what the sensors' errors add on average, or a null of the signal would be trusted without end
_RULED_OUT = 1e3  # further, in the logarithm of a variance, than any ratio that is allowed
_UNINFORMED = 1e-7  # of the largest: the information on a combination of errors that other unknowns take up whole


class Hyperprior(NamedTuple):
    """What is believed of a variance.

    Attributes
    ----------
    variances : (N or 1, 1 + G)
        The least one, which is the spike, and then a logarithmic grid.
    chances : (N or 1, 1 + G)
        Of the spike, and of a bin about each point of the grid.
    """

    variances: Array
    chances: Array

    def after(self, log_likelihood: Array) -> tuple["Hyperprior", Array]:
        """The same given the data's ``log_likelihood`` (N, 1 + G), and the log-evidence (N,)."""
        possible = np.where(self.chances > 0, log_likelihood, -np.inf)
        peak = possible.max(axis=1, keepdims=True)
        chances = self.chances * np.exp(possible - peak)
        total = chances.sum(axis=1, keepdims=True)
        log_evidence = (np.log(total) + peak)[:, 0]
        return Hyperprior(self.variances, chances / total), log_evidence

    def quantile(self, level: float) -> Array:
        """(N,): the variance under which that share of the chance lies. A bin's is even in the logarithm."""
        least = self.variances[:, 0]
        cumulative = self.chances.cumsum(axis=1)
        place = (cumulative < level).sum(axis=1)
        if not np.count_nonzero(place):
            return least + np.zeros(len(place))
        rows = np.arange(len(self.chances))
        middle = self.variances[rows % len(self.variances), place]
        from_middle = 0.5 - (cumulative[rows, place] - level) / self.chances[rows, place]  # in bins
        bin_ratio = self.variances[:, -1] / self.variances[:, -2]
        return np.maximum(middle * bin_ratio ** (from_middle * (place > 0)), least)


def learnable(model: Model, kinds: Iterable[ErrorKind], at: Candidates) -> list[ErrorKind]:
    """Those of the ``kinds`` on which the data has a say, in the order in which to learn them."""
    K = model.Y.shape[1]
    L = at.u.shape[1]
    near = model.problem.near
    stated = model.stated
    follows_positions = model.positioned and bool((~at.free).any())
    open_to = {
        CURVATURE: near is not False and (model.positioned or bool(near) or K < FEW_SUBARRAYS),
        ALONG: follows_positions and (stated[ALONG] is None or WAVEFRONT in kinds),
        CLOCK: follows_positions and stated[CLOCK] != np.inf,
        WAVEFRONT: follows_positions and L > 1,
        GAIN: K > 1 and stated[GAIN] is None,
        FADING: K > 1 and stated[GAIN] is None and L > 1,
        HEADING: K > 1 and stated[HEADING] is None,
        SENSOR: stated[SENSOR] != 0,
    }
    # What was stated gives way last, and the clock before the positions.
    turn = {CLOCK: 1, ALONG: 0 if stated[ALONG] is None else 2, WAVEFRONT: 3}
    return sorted((kind for kind in kinds if open_to[kind]), key=lambda kind: turn.get(kind, 0))


def learn(
    model: Model, at: Candidates, kinds: list[ErrorKind], signal: Array | None
) -> tuple[Candidates, Array, Linearised | None]:
    """What ``learn_spreads`` gives, and the linearisation in the unknowns that remain, if it still holds.

    ``signal`` is as ``linearise`` takes it.
    """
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

    L = at.u.shape[1]
    kept_nuisance = np.asarray(at.variance[:, tested.columns].any(axis=0))
    kept_shared = np.ones(linear.shared.shape[1], bool)
    if tested.curved and not at.curvature_variance.any():
        kept_shared[L : 2 * L] = False
    return at, cost, linear.only(kept_nuisance, kept_shared)


def learn_spreads(
    model: Model, at: Candidates, unknowns: Unknowns, linear: Linearised, kinds: list[ErrorKind], level: float = 0.5
) -> tuple[Candidates, Array]:
    """Set the variance of each of the ``kinds`` in turn to its quantile ``level``, given the data.

    Returns
    -------
    at
        The candidates with those variances. Their errors have not moved.
    cost : (N,)
        By how much the log-evidence at those variances is over that with the variances integrated out.
    """
    cost = np.zeros(len(at.u))
    follows_positions = ~at.free.all(axis=1, keepdims=True)
    posterior = None
    for kind in kinds:
        posterior = posterior or Posterior(model, at, unknowns, linear, at.noise)
        if kind is CURVATURE:
            old = at.curvature_variance[:, None]
            marginal = posterior.curvatures()
        else:
            old = at.variance[:, model.columns_of(kind)]
            marginal = posterior.errors(model.columns_of(kind))
        counts = np.isfinite(old)
        if kind in (ALONG, CLOCK):  # they mean nothing where all the phases are free
            counts &= follows_positions

        s, q = without_prior(*marginal, counts)
        prior = _hyperprior(model, at, kind)
        given, evidence = prior.after(_log_evidence(s, q, prior.variances))
        chosen = given.quantile(level)[:, None]
        cost += _log_evidence(s, q, chosen)[:, 0] - evidence

        new = np.where(counts, chosen, old)
        if np.count_nonzero(new != old):
            posterior = None
            if kind is CURVATURE:
                at = at._replace(curvature_variance=new[:, 0])
            else:
                at = at.with_variance(model.columns_of(kind), new)
    return at, cost


def without_prior(mean: Array, covariance: Array, resolution: Array, counts: Array) -> tuple[Array, Array]:
    """What the data alone says of independent combinations of some unknowns: Tipping and Faul's s and q.

    Parameters
    ----------
    mean, covariance, resolution
        A ``Marginal`` of groups of n unknowns.
    counts : (N, columns), bool
        Which of a subarray's columns take part. The others are integrated out.

    Returns
    -------
    s : (N, groups·n)
        The information on each combination.
    q : (N, groups·n)
        That times its least-squares value.
    """
    N, _, n = mean.shape
    counts = counts[:, None, np.arange(n) % counts.shape[1]]
    if n == 1:
        s = resolution[..., 0] / covariance[..., 0] * counts
        q = mean / covariance[..., 0] * counts
    else:
        # To integrate an unknown out is to leave its row and column of the covariance aside.
        both_count = counts[..., None] & counts[..., None, :]
        precision = inverse(np.where(both_count, covariance, np.eye(n)))
        s, axes = np.linalg.eigh((resolution * both_count) @ precision)
        q = (axes.mT @ precision @ (mean * counts)[..., None])[..., 0]
    s = s.reshape(N, -1)
    q = q.reshape(N, -1)
    informed = s > _UNINFORMED * np.abs(s).max(axis=1, keepdims=True)
    return s * informed, q * informed


def _log_evidence(s: Array, q: Array, variances: Array) -> Array:
    """(N, G): for each of the ``variances`` (N or 1, G), against none."""
    spread = 1 + s[:, None] * variances[..., None]
    return (variances[..., None] * (q**2)[:, None] / spread - np.log(spread)).sum(axis=-1) / 2


def _hyperprior(model: Model, at: Candidates, kind: ErrorKind) -> Hyperprior:
    """A spike at the stated variance or at none, and a slab over it."""
    present: Array | float
    if kind is CURVATURE:
        aperture = np.maximum(model.aperture[at.trial, None], 1)
        curvatures = 2 / aperture / (_FARTHEST * aperture) ** _FARNESS
        variances = curvatures**2 * (_ANY_RANGE > 0)
        slab = _ANY_RANGE
        present = 1.0 if model.problem.near else _PRESENT[kind]
    else:
        stated = 0.0 if kind is WAVEFRONT else model.stated.get(kind)
        variances, slab = _slab(kind, stated or 0.0)
        present = _PRESENT[kind] if stated is None else MISSTATED
        if kind in _PRESENT_WITH_OTHERS:
            present = np.where(_plainly_imperfect(at), _PRESENT_WITH_OTHERS[kind], present)[:, None]
    chances = np.atleast_2d(present * slab)
    chances[:, :1] = 1 - present
    return Hyperprior(variances, chances)


@lru_cache(maxsize=256)
def _slab(kind: ErrorKind, least: float) -> Hyperprior:
    """For an error that is known to be over the ``least`` variance."""
    spreads = kind.typical * kind.natural * np.exp(_LOG_SPREADS)
    possible = spreads**2 > 2 * least
    if kind is not ALONG:
        possible &= spreads < _WIDEST
    weights = _plausible(_LOG_SPREADS) * possible
    return Hyperprior(np.r_[least, spreads**2][None], np.r_[0, weights / (weights.sum() or 1)][None])


def _plainly_imperfect(at: Candidates) -> Array:
    """(N,): whether headings or sensors are off by a good part of what is typical."""
    heading, sensor = ((kind.typical * kind.natural * _PLAIN_SHARE) ** 2 for kind in (HEADING, SENSOR))
    turned = at.variance_of(HEADING) > heading
    uncalibrated = (at.sensor_ratio * at.noise / 2 > sensor) & (at.sensor_ratio > _PLAIN_RATIO)
    return turned | uncalibrated


def _plausible(log_spread: Array) -> Array:
    """How likely a spread is, by its logarithm about the typical one. Nothing is ruled out."""
    return np.exp(-((log_spread / _LOG_WIDTH) ** 2) / 2) + _FLOOR


def learn_sensor_ratio(model: Model, at: Candidates, signal: Array) -> tuple[Candidates, Array]:
    """Set the ratio of the sensors' errors to the noise, and give that choice's cost (N,) as ``learn_spreads`` does.

    The errors grow with the fitted ``signal`` (N, K, R, M̄), and unlike noise they leave the noise subspace alone.
    """
    N = len(signal)
    ratios = np.concatenate([[0], _RATIOS])
    noise, likelihood = _fit_with_ratios(model, at, signal, ratios)
    variances = (ratios * noise / 2)[:, 1:]
    noise_is_measured = model.noise_dof[at.trial, None] > 0
    allowed = (_RATIOS * _LEAST_NOISE <= 1) | noise_is_measured

    stated = model.stated[SENSOR]
    if stated is not None:
        miss = np.abs(np.log(variances / stated)) + _RULED_OUT * ~allowed
        return at._replace(sensor_ratio=_RATIOS[miss.argmin(axis=1)]), np.zeros(N)

    weights = _plausible(np.log(variances) / 2 - np.log(SENSOR.typical * SENSOR.natural)) * allowed
    spike = np.full(N, 1 - _PRESENT[SENSOR])
    slab = _PRESENT[SENSOR] * weights / weights.sum(axis=1, keepdims=True)
    given, evidence = Hyperprior(ratios[None], np.column_stack([spike, slab])).after(likelihood)
    median = (given.chances.cumsum(axis=1) < 0.5).sum(axis=1)
    return at._replace(sensor_ratio=ratios[median]), likelihood[np.arange(N), median] - evidence


def _fit_with_ratios(model: Model, at: Candidates, signal: Array, ratios: Array) -> tuple[Array, Array]:
    """The noise variance and the log-likelihood (N, G), for each of the sensors' ``ratios`` (G,)."""
    N = len(signal)
    residual = model.Y[at.trial] - signal
    power = (np.abs(signal) ** 2).sum(axis=2).reshape(N, 1, -1)
    along_signal = np.abs((signal.conj() * residual).sum(axis=2)).reshape(N, 1, -1) ** 2
    load = 1 + ratios[:, None] * power  # a sensor's variance along its signal, over the noise's
    energy = (np.abs(residual) ** 2).sum(axis=(1, 2, 3))[:, None] - ratios * (along_signal / load).sum(axis=-1)
    noise = model.noise(at, energy.T).T
    dof = at.dof[:, None]
    # The fit has used up some of the samples, and with them their share of the determinant.
    share_left = 1 - (model.samples + model.noise_dof[at.trial, None] - dof) / model.samples
    return noise, -dof * np.log(noise) - share_left * np.log(load).sum(axis=-1)
