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
# Coherences of two sources' phases over the subarrays.
_SOME_COHERENCE = 0.5  # from which their free phases beat less than once
_HIGH_COHERENCE = 0.8  # from which they are hard to tell apart
_SAME_PHASES = 0.9  # from which one may be a copy of the other
_IN_STEP = 0.8  # the squared coherence of their signals over time, from which they are one signal
_PLAIN = 6  # times the least energy that a component needs to be seen
_SPARE = 5  # real numbers that a fit must leave, or it could match a wrong calibration too
_ONE_BEAT = 1.2  # lobes of the whole array, within which a pair looks like one uneven source
_DISTINCT = 0.2  # of a steering vector's norm: what a pattern must add to the others to count


def unexplained(model: Model, top: Candidates, chance: Array | float = FALSE_ALARM) -> Array:
    """The power (N,) of any pattern in the residual, for each of its degrees of freedom; 0 if noise would explain it.

    F-tests look beside the sources, in the strongest other direction, and at whatever the subarrays have in common.
    Several chances (n, 1) of a false alarm give a row each.
    """
    _, K, R, M = model.Y.shape
    signal = model.signal(top)
    residual = model.Y[top.trial] - signal
    residual = without_sensor_errors(signal, top.sensor_ratio, residual[:, None])[:, 0]
    noise_floor = model.noise(top, -model.noise_energy[top.trial])  # so that a pattern of mere rounding is none
    energy = (np.abs(residual) ** 2).sum(axis=(1, 2, 3)) + noise_floor * model.samples
    dof = top.dof - model.noise_dof[top.trial]

    # Each pattern's energy, and the degrees of freedom that remain once the best such pattern is chosen.
    beside = _beside_the_sources(model, top, residual)
    in_a_beam = model.searches[-1].values(model.beams(residual)).max(axis=1) / M
    searched_angles = 1 if model.geometry.straight else 2
    beam_dof = dof - K * R - np.sqrt(K * R) * np.log(M) * searched_angles
    in_common = Eigenvalues.of(residual.reshape(-1, K * R, M)).values[:, 0]
    common_dof = dof - (np.sqrt(M) + np.sqrt(K * R)) ** 2 + M * (K * R > 2)
    patterns = (beside, (in_a_beam, beam_dof), (in_common, common_dof))
    # The fit's own unknowns can leave a pattern next to no freedom, which would blow its power up.
    tests = [excess(energy, dof, energy - found, np.minimum(left, dof - 0.5), chance) for found, left in patterns]
    return np.max(tests, axis=0)


def _beside_the_sources(model: Model, top: Candidates, residual: Array) -> tuple[Array, Array]:
    """The energy (N,) along the sources' steering vectors and their slopes, and the degrees of freedom outside them."""
    columns = model.columns(residual)
    b = model.geometry.responses(*top.directions)
    levers = model.geometry.levers(*top.directions)
    slopes = b * levers / np.sqrt((levers**2).mean(axis=(-3, -2), keepdims=True) + 1e-30)
    basis, sizes, _ = np.linalg.svd(np.concatenate([b, slopes], axis=-1), full_matrices=False)
    used = sizes > _DISTINCT * np.sqrt(model.Y.shape[-1])
    energy = (np.abs(basis.conj().mT @ columns) ** 2 * used[..., None]).sum(axis=(1, 2, 3))
    return energy, model.samples - used.sum(axis=(1, 2)) * columns.shape[-1]


def subarray_phases(model: Model, top: Candidates) -> Array:
    """(N, L, K): each source's phase at the subarrays' centres, as modulus 1."""
    return phasor(np.angle((model.response(top) * model.plane_waves(top).conj()).sum(axis=-1)))


def mimicked(model: Model, top: Candidates, strictly: bool = False) -> Array:
    """(N,): whether errors of the sensors could have made one of the sources out of the others.

    Such a source is faint, and changes over time as its parent does. Either the fit leaves about as much again, or
    the error is the same in each subarray, and the source has its parent's phases. ``strictly`` also holds the
    subarrays' learned errors against it. Alignment makes such sources too, which have no signal of their own.
    """
    _, K, R, _ = model.Y.shape
    L = top.u.shape[1]
    power = top.power
    jittered = (power.min(axis=1) < _JITTER * power.max(axis=1)) & model.problem.aligned & (L > R)
    if model.stated[SENSOR] == 0:
        return jittered
    left = model.power_left(top)
    if strictly:
        left = left + (top.variance_of(GAIN) + top.variance_of(FADING))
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
    lobes_apart = model.apart(top) * model.aperture[top.trial, None, None]
    slow = lobes_apart < (_ONE_BEAT if model.positioned else _ONE_BEAT / 2)
    if not model.positioned and model.Y.shape[1] > 1:
        slow &= coherences(model, top) > _SOME_COHERENCE
    return np.asarray((slow & in_step(top)).any(axis=(1, 2)))


def in_step(top: Candidates) -> Array:
    """(N, L, L): whether two different sources change alike over time."""
    gram = np.abs(top.s @ top.s.conj().mT)
    power = np.einsum("nll->nl", gram)
    return (gram**2 > _IN_STEP * power[:, :, None] * power[:, None]) & ~np.eye(top.u.shape[1], dtype=bool)


def same_signal(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two different sources carry one signal, where signals of their own would have shown.

    A second signal makes a second component only if that passes √(channels · snapshots) times the noise (Baik, Ben
    Arous and Péché, "Phase transition of the largest eigenvalue", 2005). Under that, any two sources seem in step.
    """
    stepping = in_step(top)
    if model.scarce or not stepping.any():
        return np.zeros(stepping.shape, bool)
    waves = model.response(top).reshape(*top.u.shape, -1)
    gram = np.abs(waves.conj() @ waves.mT) ** 2
    norms = np.sqrt(np.einsum("nll->nl", gram))
    energies = top.power * norms
    second = np.minimum(energies[:, :, None], energies[:, None]) * (1 - gram / norms[:, :, None] / norms[:, None])
    snapshots = model.problem.snapshots or model.problem.X.shape[1]
    noise = (model.noise_energy / np.maximum(model.noise_dof, 1))[top.trial]
    return stepping & (second > _PLAIN * np.sqrt(model.channels * snapshots) * noise[:, None, None])


def saturated(model: Model, top: Candidates) -> Array:
    """(N,): whether sources with one signal leave so few real numbers that they could fit a wrong calibration."""
    arrivals = in_step(top).sum(axis=2).max(axis=1) + 1  # the most that share one signal
    unknowns = (3 + top.raised) * arrivals  # each has a complex amplitude, a direction and perhaps a tilt
    spare = 2 * model.channels - unknowns
    return (arrivals > 1) & (spare < _SPARE) & (model.stated[SENSOR] != 0)


def hard_to_part(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two sources differ neither over time nor to a subarray's own beam."""
    return in_step(top) & close(model, top) & (model.Y.shape[1] > 1)


def coherent(model: Model, top: Candidates) -> Array:
    """(N,): whether two sources that are ``hard_to_part`` have much the same phases over the subarrays too."""
    return np.asarray((hard_to_part(model, top) & (coherences(model, top) > _HIGH_COHERENCE)).any(axis=(1, 2)))


def close(model: Model, top: Candidates) -> Array:
    """(N, L, L): whether two different sources are one to a subarray's own beam."""
    return (model.apart(top) * model.length < CLOSE) & ~np.eye(top.u.shape[1], dtype=bool)


def coherences(model: Model, top: Candidates) -> Array:
    """(N, L, L), of the sources' phases over the subarrays."""
    phases = subarray_phases(model, top)
    return np.abs(phases @ phases.conj().mT) / phases.shape[-1]
