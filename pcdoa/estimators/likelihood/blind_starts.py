"""Starting points that need no positions: directions, and each source's phase at each subarray."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from pcdoa.estimators.baselines.subspace import music_null, rare_null
from pcdoa.estimators.common.algebra import as_columns, free_values, summed_power
from pcdoa.estimators.common.peaks import refine_peaks, sharp_peaks
from pcdoa.estimators.likelihood.candidates import PHASES, Candidates, joined
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.splitting import by_splitting
from pcdoa.estimators.paper.jade import jade
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import HEADING

_FOCUSING_LENGTH = 4  # wavelengths; over a shorter array a wavefront is too flat to mislead the first start
_SHARPER = 1.3  # in power, of a focused beam over a plain one
_SCATTERED, _CLUSTER = 0.1, 0.7  # of a subarray's beam: from which subarrays disagree, and within which sources cluster
_STEEPEST = 1.4  # radians from broadside, so that a tangent stays finite
_SHARE_SPREAD, _JITTER = 1.2, 0.3  # of a scattered source: in the logarithm of its power, and in gaps of its place


def blind_starts(model: Model, parent: Candidates) -> Candidates:
    """Starts with one source more than ``parent``, the best blind fit of each trial."""
    L, starts = parent.u.shape[1] + 1, [_by_adding(model, parent)]
    if L == 1:
        starts += (_by_subarray if model.Y.shape[1] > 1 else _by_focusing)(model, starts[0])
    else:
        starts += [*by_splitting(model, parent), _from_separation(model, L)]
        starts += [_from_subspace(model, L)] if model.Y.shape[2] > 1 else []
    return model.with_amplitudes(joined(*starts))


def _fresh(model: Model, trial: Array, u: Array, phases: Array) -> Candidates:
    at = reduce(Candidates.with_another, u.T, model.empty().take(trial))
    return at._replace(dof=np.maximum(at.dof - phases[0].size / 2, 0.5)).freed(np.clip(u, *model.field), phases)


def _leading_phases(values: Array) -> Array:
    """The phases (..., K) of the best rank-one fit to a source's values (..., K, R)."""
    if values.shape[-1] > 1:
        values = values @ np.linalg.eigh(values.conj().mT @ values)[1][..., -1:]
    return np.angle(values[..., 0])


def _free_phases(model: Model, Y: Array, u: Array) -> Array:
    """(N, K, L), from the sources' least-squares values in each subarray."""
    values = free_values(as_columns(Y.mT), model.geometry, u).reshape(*Y.shape[:3], -1)
    return _leading_phases(np.moveaxis(values, -1, 1)).mT


def _peak(model: Model, columns: Array, rounds: int) -> Array:
    """(N, 1): where the power of some columns (N, M̄, C) is highest."""
    power, grid = partial(summed_power, columns, model.geometry), model.problem.grid()
    return refine_peaks(power, grid[power(grid).argmax(axis=1)][:, None], grid, rounds=rounds)


def _by_adding(model: Model, parent: Candidates) -> Candidates:
    """A source where the residual's power peaks, as in alternating projection (Ziskind and Wax, 1988)."""
    rest = model.residual(parent) * model.geometry.response(parent.error(HEADING)).conj().mT[:, :, None]
    peak = _peak(model, as_columns(rest.mT), rounds=1)
    phases = np.concatenate([parent.nuisance[..., PHASES], _free_phases(model, rest, peak)], axis=2)
    return parent.with_another(peak[:, 0]).freed(np.c_[parent.u, peak], phases)


def _by_subarray(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source that each subarray sees in a direction of its own: because it is near, or they are turned."""
    grid, x = model.problem.grid(), model.xi
    theta = np.arcsin(grid[(np.abs(model.Y @ model.geometry.response(grid).conj()) ** 2).sum(axis=2).argmax(axis=-1)])
    centre = np.median(theta, axis=1, keepdims=True)
    scattered = np.median(np.abs(theta - centre), axis=1) * model.length > _SCATTERED
    starts = []
    if model.positioned and model.problem.near is not False:
        # tan θ falls along the array by 1/(range·cos θ) a wavelength. Medians ignore a subarray that is far off.
        tangent = np.tan(np.clip(theta, -_STEEPEST, _STEEPEST))
        far_out = np.abs(x) >= np.median(np.abs(x), axis=1, keepdims=True)
        slope = np.ma.median(np.ma.array(tangent - np.tan(centre), mask=~far_out) / x, axis=1).filled(0)[:, None]
        middle = np.arctan(np.median(tangent - slope * x, axis=1, keepdims=True))
        curvature = -slope * np.cos(middle)
        starts.append(lone._replace(u=np.sin(middle), curvature=curvature, curvature_variance=curvature[:, 0] ** 2))
    if model.stated[HEADING] != 0:
        variance = model.stated[HEADING] or ((theta - centre) ** 2).mean(axis=1)
        starts.append(lone._replace(u=np.sin(centre)).with_error(HEADING, theta - centre, variance))
    return [_matched(model, start.take(scattered)) for start in starts if scattered.any()]


def _by_focusing(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source so near to one long array that no plane wave's beam points at it."""
    grid, length = model.problem.grid(per_beam=4), model.length
    if length < _FOCUSING_LENGTH or model.problem.near is False:
        return []
    # Steps of an eighth of a cycle at the ends, to a source at two thirds of the array's length, or 32 steps.
    curvatures, peaks = np.arange(min(int(1.5 * length), 32) + 1) / length**2, []
    for curvature in curvatures:
        advance = model.geometry.manifold(grid[None], np.full((1, 1), curvature)).advance()[0, :, 0].T
        power = (np.abs(model.Y[:, 0] @ phasor(-2 * np.pi * advance)) ** 2).sum(axis=1)
        peaks.append([power.max(axis=1), grid[power.argmax(axis=1)]])
    power, u = np.transpose(peaks, (1, 2, 0))
    sharpest, near = power.argmax(axis=1), power.max(axis=1) > _SHARPER * power[:, 0]
    curvature, u = curvatures[sharpest, None], np.take_along_axis(u, sharpest[:, None], axis=1)
    start = lone._replace(u=u, curvature=curvature, curvature_variance=curvature[:, 0] ** 2).take(near)
    return [_matched(model, start)] if near.any() else []


def _matched(model: Model, at: Candidates) -> Candidates:
    """Lone sources, with the free phases that fit them best."""
    turns = _leading_phases(np.vecdot(model.response(at)[:, 0, :, None], model.Y[at.trial]))
    return at.freed(np.clip(at.u, *model.field), at.nuisance[..., PHASES] + turns[..., None])


def _from_separation(model: Model, L: int) -> Candidates:
    """The paper's phases and matched filter, with further components as further sensors."""
    B, K, R, M = model.Y.shape
    phases = np.angle(jade(model.Y.reshape(B, K, R * M).mT, L))
    sums = (phasor(-phases) @ model.Y.reshape(B, K, R * M)).reshape(B * L, R, M).mT
    return _fresh(model, np.arange(B), _peak(model, sums, rounds=2).reshape(B, L), phases.mT)


def _from_subspace(model: Model, L: int) -> Candidates:
    """RARE given a component for each source, or else MUSIC. Neither needs orthogonal phases."""
    problem, enough = replace(model.problem, X=np.moveaxis(model.Y, 1, -1), n_sources=L), model.Y.shape[2] >= L
    null = (rare_null if enough else music_null)(problem)
    u = sharp_peaks(lambda at: -null(at), problem.grid(), L, levels=1 + enough)
    u = np.where(np.isnan(u), np.linspace(*model.field, L + 2)[1:-1], u)
    return _fresh(model, np.arange(len(u)), u, _free_phases(model, model.Y, u))


def over_the_edge(model: Model, at: Candidates) -> Candidates:
    """Sources that are stuck at one end of the field, at their aliases at the other."""
    alias = model.geometry.alias(at.u)
    visible = np.abs(np.clip(alias, *model.field) - alias) < 1e-3
    stuck = visible & (np.abs(at.u[..., None] - model.field).min(axis=-1) < 1e-9)
    moved = at._replace(u=np.where(stuck, np.clip(alias, *model.field), at.u))
    return model.with_amplitudes(moved.take(np.flatnonzero(stuck.any(axis=1))))


def by_scattering(model: Model, fit: Candidates, count: int, seed: int) -> Candidates:
    """Fixed pseudo-random starts around each fit: close sources swap places and trade power."""
    rng, L = np.random.default_rng(seed), fit.u.shape[1]
    fit = fit.with_sources(np.argsort(fit.u, axis=1))
    u, power = fit.u, fit.power
    near = np.abs(u[:, :, None] - u[:, None]) < _CLUSTER / model.length
    total = (near * power[:, None]).sum(axis=-1)
    centre = (near * (power * u)[:, None]).sum(axis=-1) / total
    width = np.sqrt((near * power[:, None] * (u[:, None] - centre[..., None]) ** 2).sum(axis=-1) / total)

    # Within each cluster, new shares and places that keep its power, its centre and about its width.
    weights = near[:, None] * np.exp(_SHARE_SPREAD * rng.standard_normal((count, 1, L)))
    weights /= weights.sum(axis=-1, keepdims=True)
    places = np.arange(L) + rng.uniform(-_JITTER, _JITTER, (count, L))
    offsets = places[:, None] - (weights * places[:, None]).sum(axis=-1, keepdims=True)
    offsets /= np.sqrt((weights * offsets**2).sum(axis=-1, keepdims=True)) + 1e-9
    u = (centre[:, None] + width[:, None] * np.einsum("bcll->bcl", offsets)).reshape(-1, L)
    moduli = np.sqrt(total[:, None] * np.einsum("bcll->bcl", weights)).reshape(-1, L, 1)
    trial = np.repeat(fit.trial, count)
    at = model.with_amplitudes(_fresh(model, trial, u, _free_phases(model, model.Y[trial], u)))
    return at._replace(s=at.s * moduli / (np.linalg.norm(at.s, axis=-1, keepdims=True) + 1e-30))
