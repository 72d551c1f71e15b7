"""Whether the best candidate deserves belief: what it leaves unexplained, and what an error could mimic."""

import numpy as np

from pcdoa.estimators.common.algebra import summed_power
from pcdoa.estimators.common.misfit import Eigenvalues, excess
from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.errors import FADING, GAIN, SENSOR
from pcdoa.model.geometry import phasor, steering
from pcdoa.model.waves import without_sensor_errors

_FAINT = 0.03  # of the other sources' power: what sensors that are off by 7° scatter
_COPY = 0.1  # the same, for an error that repeats in every subarray
_HIGH_COHERENCE = 0.8
_SAME_PHASES = 0.9


def unexplained(model: Model, top: Candidates, chance: float = 1e-4) -> Array:
    """The power (N,) of any pattern in the residual, for each of its degrees of freedom; 0 if noise would explain it.

    It looks beside the sources, in the strongest other direction, and at whatever the subarrays have in common.
    """
    (N, _), (_, K, R, M), eta, signal = top.u.shape, model.Y.shape, model.eta, model.signal(top)
    rest = without_sensor_errors(signal, top.sensor_ratio, (model.Y[top.trial] - signal)[:, None]).reshape(N, -1, M).mT
    energy = (np.abs(rest) ** 2).sum(axis=(1, 2)) + model.noise(top, -model.rest[top.trial]) * rest[0].size
    freedom = top.freedom - model.rest_freedom[top.trial]

    b = steering(eta, top.u)
    basis, sizes, _ = np.linalg.svd(np.concatenate([b, b * (eta / eta.std())[:, None]], axis=-1), full_matrices=False)
    used = sizes > 0.2 * np.sqrt(M)
    beside = (np.abs(basis.conj().mT @ rest) ** 2 * used[..., None]).sum(axis=(1, 2))
    beam = summed_power(rest, eta, model.problem.grid()).max(axis=1) / M
    patterns = (
        (beside, (M - used.sum(axis=1)) * K * R),
        (beam, freedom - K * R - np.sqrt(K * R) * np.log(M)),
        (Eigenvalues.of(rest).values[:, 0], freedom - (np.sqrt(M) + np.sqrt(K * R)) ** 2 + M * (K * R > 2)),
    )
    return np.max([excess(energy, freedom, energy - found, left, chance) for found, left in patterns], axis=0)


def subarray_phases(model: Model, top: Candidates) -> Array:
    """(N, L, K): each source's phase at the subarrays' centres, as modulus 1."""
    return phasor(np.angle((model.waves(top)[1] * steering(model.eta, -top.u).mT[:, :, None]).sum(axis=-1)))


def mimicked(model: Model, top: Candidates, strictly: bool = False) -> Array:
    """(N,): whether errors of the sensors could have made one of the sources out of the others.

    Such a ghost is faint, and changes over time as its parent does. Either the fit leaves about as much again,
    or the error is the same in each subarray, and the ghost has its parent's phases. ``strictly`` also holds the
    subarrays' learned errors against it.
    """
    N, K = len(top.u), model.Y.shape[1]
    if model.stated[SENSOR] == 0:
        return np.zeros(N, bool)
    power = top.power
    left = model.power_left(top)
    if strictly:
        left = left + top.variance_of(GAIN) + top.variance_of(FADING)
    share = power[:, :, None] / power[:, None]  # of a ghost, against a parent
    copied = (_alike(model, top) > _SAME_PHASES) & (K > 3) & (share < _COPY) & ~_close(top.u, np.ptp(model.eta), 0.5)
    drowned = (share < _FAINT) & (power < 3 * left[:, None])[..., None]
    return (in_step(top) & (drowned | copied)).any(axis=(1, 2))


def tapered(model: Model, top: Candidates) -> Array:
    """(N,): whether two sources beat less than once over the array, like one that is uneven across it.

    Loudspeakers and antennas have patterns, so a real source seldom reaches all the subarrays equally.
    """
    if model.stated[GAIN] == 0:
        return np.zeros(len(top.u), bool)
    slow = _close(top.u, model.aperture[top.trial, None, None], 1.2 if model.positioned else 0.6)
    if not model.positioned and model.Y.shape[1] > 1:
        slow &= _alike(model, top) > 0.5
    return np.asarray((slow & in_step(top)).any(axis=(1, 2)))


def in_step(top: Candidates) -> Array:
    """(N, L, L): whether two different sources change alike over time."""
    gram = np.abs(top.s @ top.s.conj().mT)
    power = np.einsum("nll->nl", gram)
    return (gram**2 > 0.8 * power[:, :, None] * power[:, None]) & ~np.eye(top.u.shape[1], dtype=bool)


def hard_to_part(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two sources differ neither over time nor to a subarray's own beam."""
    return in_step(top) & _close(top.u, np.ptp(model.eta), 0.5) & (model.Y.shape[1] > 1)


def coherent(model: Model, top: Candidates) -> Array:
    return np.asarray((hard_to_part(model, top) & (_alike(model, top) > _HIGH_COHERENCE)).any(axis=(1, 2)))


def _alike(model: Model, top: Candidates) -> Array:
    phases = subarray_phases(model, top)
    return np.abs(phases @ phases.conj().mT) / phases.shape[-1]


def _close(u: Array, length: Array | float, lobes: float) -> Array:
    return np.abs(u[:, :, None] - u[:, None]) * length < lobes
