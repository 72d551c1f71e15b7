"""Whether the best candidate deserves belief: what it leaves unexplained, and what an error could mimic."""

import numpy as np

from pcdoa.estimators.common.misfit import FALSE_ALARM, Eigenvalues, excess
from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.learning import FEW_SUBARRAYS
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import FADING, GAIN, SENSOR
from pcdoa.model.manifold import without_sensor_errors

_JITTER = 0.003  # of the strongest source's power: what the errors of followed phases can make
_FAINT = 0.03  # of the other sources' power: what sensors that are off by 7° scatter
_COPY = 0.1  # the same, for an error that repeats in every subarray
_DROWNED = 3  # times what the fit leaves, under which a source is no more than that
_SOME_COHERENCE, _HIGH_COHERENCE, _SAME_PHASES = 0.5, 0.8, 0.9  # of two sources' phases over the subarrays
_IN_STEP = 0.8  # the squared coherence of their signals over time
_SPARE = 5
_ONE_BEAT = 1.2  # lobes of the whole array
_DISTINCT = 0.2  # of a steering vector's norm: what a pattern must add to the others to count


def unexplained(model: Model, top: Candidates, chance: Array | float = FALSE_ALARM) -> Array:
    """The power (N,) of any pattern in the residual, for each of its degrees of freedom; 0 if noise would explain it.

    F-tests look beside the sources, in the strongest other direction, and at whatever the subarrays have in common.
    Several chances (n, 1) of a false alarm give a row each.
    """
    (_, K, R, M), geometry, signal = model.Y.shape, model.geometry, model.signal(top)
    rest = without_sensor_errors(signal, top.sensor_ratio, (model.Y[top.trial] - signal)[:, None])[:, 0]
    energy = (np.abs(rest) ** 2).sum(axis=(1, 2, 3)) + model.noise(top, -model.noise_energy[top.trial]) * model.samples
    dof, columns = top.dof - model.noise_dof[top.trial], model.columns(rest)

    b, levers = geometry.responses(*top.directions), geometry.levers(*top.directions)
    slopes = b * levers / np.sqrt((levers**2).mean(axis=(-3, -2), keepdims=True) + 1e-30)
    basis, sizes, _ = np.linalg.svd(np.concatenate([b, slopes], axis=-1), False)
    used = sizes > _DISTINCT * np.sqrt(M)
    beside = (np.abs(basis.conj().mT @ columns) ** 2 * used[..., None]).sum(axis=(1, 2, 3))
    beam = model.searches[-1].values(model.beams(rest)).max(axis=1) / M
    patterns = (
        (beside, model.samples - used.sum(axis=(1, 2)) * columns.shape[-1]),
        (beam, dof - K * R - np.sqrt(K * R) * np.log(M) * (1 + (not geometry.straight))),
        (
            Eigenvalues.of(rest.reshape(-1, K * R, M)).values[:, 0],
            dof - (np.sqrt(M) + np.sqrt(K * R)) ** 2 + M * (K * R > 2),
        ),
    )
    # The fit's own unknowns can leave a pattern next to no freedom, which would blow its power up.
    tests = [excess(energy, dof, energy - found, np.minimum(left, dof - 0.5), chance) for found, left in patterns]
    return np.max(tests, axis=0)


def subarray_phases(model: Model, top: Candidates) -> Array:
    """(N, L, K): each source's phase at the subarrays' centres, as modulus 1."""
    return phasor(np.angle((model.response(top) * model.plane_waves(top).conj()).sum(axis=-1)))


def mimicked(model: Model, top: Candidates, strictly: bool = False) -> Array:
    """(N,): whether errors of the sensors could have made one of the sources out of the others.

    Such a source is faint, and changes over time as its parent does. Either the fit leaves about as much again, or
    the error is the same in each subarray, and the source has its parent's phases. ``strictly`` also holds the
    subarrays' learned errors against it. Alignment makes such sources too, which have no signal of their own.
    """
    (_, K, R, _), L = model.Y.shape, top.u.shape[1]
    jittered = (top.power.min(axis=1) < _JITTER * top.power.max(axis=1)) & model.problem.aligned & (L > R)
    if model.stated[SENSOR] == 0:
        return jittered
    power, left = top.power, model.power_left(top) + strictly * (top.variance_of(GAIN) + top.variance_of(FADING))
    share = power[:, :, None] / power[:, None]  # of a spurious source, against a parent
    copied = (coherences(model, top) > _SAME_PHASES) & (K >= FEW_SUBARRAYS) & (share < _COPY) & ~close(model, top)
    drowned = (share < _FAINT) & (power < _DROWNED * left[:, None])[..., None]
    return jittered | (in_step(top) & (drowned | copied)).any(axis=(1, 2))


def tapered(model: Model, top: Candidates) -> Array:
    """(N,): whether two sources beat less than once over the array, like one that is uneven across it.

    Loudspeakers and antennas have patterns, so a real source seldom reaches all the subarrays equally.
    """
    if model.stated[GAIN] == 0:
        return np.zeros(len(top.u), bool)
    slow = model.apart(top) * model.aperture[top.trial, None, None] < _ONE_BEAT / (1 if model.positioned else 2)
    if not model.positioned and model.Y.shape[1] > 1:
        slow &= coherences(model, top) > _SOME_COHERENCE
    return np.asarray((slow & in_step(top)).any(axis=(1, 2)))


def in_step(top: Candidates) -> Array:
    """(N, L, L): whether two different sources change alike over time."""
    gram = np.abs(top.s @ top.s.conj().mT)
    power = np.einsum("nll->nl", gram)
    return (gram**2 > _IN_STEP * power[:, :, None] * power[:, None]) & ~np.eye(top.u.shape[1], dtype=bool)


def echoing(model: Model, top: Candidates) -> Array:
    """(N,): whether sources from plainly different directions carry one signal over many snapshots."""
    return np.asarray((in_step(top) & ~close(model, top)).any(axis=(1, 2)) & (not model.scarce))


def saturated(model: Model, top: Candidates) -> Array:
    """(N,): whether sources with one signal leave so few real numbers that they could fit a wrong calibration."""
    most = in_step(top).sum(axis=2).max(axis=1) + 1
    return (most > 1) & (2 * model.channels - (3 + top.raised) * most < _SPARE) & (model.stated[SENSOR] != 0)


def hard_to_part(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two sources differ neither over time nor to a subarray's own beam."""
    return in_step(top) & close(model, top) & (model.Y.shape[1] > 1)


def coherent(model: Model, top: Candidates) -> Array:
    return np.asarray((hard_to_part(model, top) & (coherences(model, top) > _HIGH_COHERENCE)).any(axis=(1, 2)))


def close(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two different sources are one to a subarray's own beam."""
    return (model.apart(top) * model.length < CLOSE) & ~np.eye(top.u.shape[1], dtype=bool)


def coherences(model: Model, top: Candidates) -> Array:
    """(N, L, L), of the sources' phases over the subarrays."""
    phases = subarray_phases(model, top)
    return np.abs(phases @ phases.conj().mT) / phases.shape[-1]
