"""Starting points that need no positions: directions, and each source's phase at each subarray."""

from dataclasses import replace
from functools import reduce

import numpy as np

from pcdoa.estimators.baselines.subspace import music_null, rare_null
from pcdoa.estimators.common.algebra import free_values
from pcdoa.estimators.common.sky import Search
from pcdoa.estimators.likelihood.candidates import PHASES, Candidates, joined
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.splitting import by_splitting
from pcdoa.estimators.paper.jade import jade
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import HEADING

_FOCUSING_LENGTH = 4  # wavelengths; over a shorter array a wavefront is too flat to mislead the first start
_SHARPER = 1.3  # in power, of a focused beam over a plain one
_SCATTERED, _CLUSTER = 0.1, 0.7  # of a subarray's beam: from which subarrays disagree, and within which sources cluster
_TURNED = np.pi / 4  # the most that a subarray is sought to be turned, short of a line's mirror image
_RIDGE = 0.05  # of a steering vector's squared norm
_STEEPEST = 1.4  # radians from broadside, so that a tangent stays finite
_SHARE_SPREAD, _JITTER = 1.2, 0.3  # of a scattered source: in the logarithm of its power, and in gaps of its place


def blind_starts(model: Model, parent: Candidates) -> Candidates:
    """Starts with one source more than ``parent``, the best blind fit of each trial."""
    L, starts = parent.u.shape[1] + 1, [_by_adding(model, parent, search) for search in model.searches]
    if L == 1:
        starts += (_by_subarray if model.Y.shape[1] > 1 else _by_focusing)(model, starts[0])
    else:
        starts += by_splitting(model, parent)
        starts += [_from_separation(model, parent, search) for search in model.searches]
        starts += [_from_subspace(model, L, search) for search in model.searches if model.Y.shape[2] > 1]
    return model.with_amplitudes(joined(*starts))


def _fresh(model: Model, trial: Array, u: Array, tilt: Array | None, phases: Array | None = None) -> Candidates:
    """Sources of a perfect array, with these free ``phases`` or else those that fit each subarray best."""
    at = reduce(Candidates.with_another, u.T, model.empty.take(trial))
    at = model.moved(at._replace(raised=np.full(len(u), tilt is not None)), u, tilt)
    phases = _free_phases(model, model.Y[trial], *at.directions) if phases is None else phases
    return at._replace(dof=np.maximum(at.dof - phases[0].size / 2, 0.5)).freed(phases)


def _leading_phases(values: Array) -> Array:
    """The phases (..., K) of the best rank-one fit to a source's values (..., K, R)."""
    if values.shape[-1] > 1:
        values = values @ np.linalg.eigh(values.conj().mT @ values)[1][..., -1:]
    return np.angle(values[..., 0])


def _free_phases(model: Model, Y: Array, u: Array, tilt: Array | None) -> Array:
    """(N, K, L), from the sources' least-squares values in each subarray."""
    values = free_values(model.columns(Y), model.geometry, u, tilt).reshape(*Y.shape[:3], -1)
    return _leading_phases(np.moveaxis(values, -1, 1)).mT


def _by_adding(model: Model, parent: Candidates, search: Search) -> Candidates:
    """A source where the residual's power peaks, as in alternating projection (Ziskind and Wax, 1988).

    Small or sparse rings have side lobes nearly as high as their beam, so there the next peak is tried too.
    """
    rest, straight = model.residual(parent), model.geometry.straight
    if straight:
        rest = rest * phasor(-2 * np.pi * parent.error(HEADING)[..., None] * model.geometry.offsets[..., 0])[:, :, None]
    u, tilt = search.peaks(model.beams(rest), 1 if straight else 2, rounds=1)
    rows, peak = np.nonzero(np.isfinite(u) | (np.arange(u.shape[1]) == 0))
    u, tilt = np.nan_to_num(u[rows, peak]), None if tilt is None else np.nan_to_num(tilt[rows, peak])
    parent = parent.take(rows)
    at = parent._replace(raised=np.full(len(u), search.raised), tilt=parent.tilt * search.raised).with_another(u, tilt)
    own = _free_phases(model, rest[rows], u[:, None], None if tilt is None else tilt[:, None])
    return model.moved(at, at.u).freed(np.concatenate([parent.nuisance[..., PHASES], own], axis=2))


def _by_subarray(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source that each subarray sees in a direction of its own: because it is near, or they are turned.

    The angles are from broadside, or else from the source's common bearing.
    """
    geometry, grid, x = model.geometry, model.problem.grid(), model.places[lone.trial, :, 0]

    def to_u(angle: Array) -> Array:
        return np.sin(angle) if geometry.straight else lone.u + angle

    if geometry.straight:
        angles = np.arcsin(grid)
    else:
        angles = grid[np.abs(grid) < _TURNED] if model.problem.grid_u is None else np.zeros(1)
        grid, x = to_u(angles), (model.places[lone.trial] @ stacked(geometry.chart.by_u(lone.u)).mT)[..., 0]
    power = np.abs(model.Y[lone.trial] @ geometry.responses(grid, lone.directions[1]).conj()) ** 2
    theta = angles[power.sum(axis=2).argmax(axis=-1)]
    centre = np.median(theta, axis=1, keepdims=True)
    scattered = np.median(np.abs(theta - centre), axis=1) * model.length > _SCATTERED
    starts: list[Candidates] = []
    if not scattered.any():
        return starts
    if model.positioned and model.problem.near is not False:
        # tan θ falls along the array by 1/(range·cos θ) a wavelength. Medians ignore a subarray that is far off.
        tangent = np.tan(np.clip(theta, -_STEEPEST, _STEEPEST))
        far_out = np.abs(x) >= np.median(np.abs(x), axis=1, keepdims=True)
        slope = np.ma.median(np.ma.array(tangent - np.tan(centre), mask=~far_out) / x, axis=1).filled(0)[:, None]
        middle = np.arctan(np.median(tangent - slope * x, axis=1, keepdims=True))
        curvature = -slope * np.cos(middle)
        starts.append(lone._replace(u=to_u(middle), curvature=curvature, curvature_variance=curvature[:, 0] ** 2))
    if model.stated[HEADING] != 0:
        variance = model.stated[HEADING] or ((theta - centre) ** 2).mean(axis=1)
        starts.append(lone._replace(u=to_u(centre)).with_error(HEADING, theta - centre, variance))
    return [_matched(model, start.take(scattered)) for start in starts]


def _by_focusing(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source so near to one long array that no plane wave's beam points at it."""
    grid, length = model.problem.grid(per_beam=4), model.length
    if length < _FOCUSING_LENGTH or model.problem.near is False:
        return []
    # Steps of an eighth of a cycle at the ends, to a source at two thirds of the array's length, or 32 steps.
    curvatures, peaks = np.arange(min(int(1.5 * length), 32) + 1) / length**2, []
    for curvature in curvatures:
        advance = model.geometry.manifold(grid[None], np.full((1, 1), curvature)).advance()[0, :, 0].T
        power = (np.abs(model.Y[lone.trial, 0] @ phasor(-2 * np.pi * advance)) ** 2).sum(axis=1)
        peaks.append([power.max(axis=1), grid[power.argmax(axis=1)]])
    power, u = np.transpose(peaks, (1, 2, 0))
    sharpest, near = power.argmax(axis=1), power.max(axis=1) > _SHARPER * power[:, 0]
    curvature, u = curvatures[sharpest, None], np.take_along_axis(u, sharpest[:, None], axis=1)
    start = lone._replace(u=u, tilt=0 * u, curvature=curvature, curvature_variance=curvature[:, 0] ** 2).take(near)
    return [_matched(model, start)] if near.any() else []


def _matched(model: Model, at: Candidates) -> Candidates:
    """Lone sources, with the free phases that fit them best."""
    turns = _leading_phases(np.vecdot(model.response(at)[:, 0, :, None], model.Y[at.trial]))
    return model.moved(at, at.u).freed(at.nuisance[..., PHASES] + turns[..., None])


def _from_separation(model: Model, parent: Candidates, search: Search) -> Candidates:
    """The paper's phases and matched filter, with further components as further sensors.

    Unlike subarrays share no sensors, but they do share their beams at the parent's sources, and those beams' slopes.
    """
    (B, K, R, M), L, geometry, mixtures = model.Y.shape, parent.u.shape[1] + 1, model.geometry, model.Y
    if not geometry.alike:
        b, levers = geometry.responses(*parent.directions), geometry.levers(*parent.directions)
        b = np.concatenate([b, b * levers / np.sqrt((levers**2).mean() + 1e-12)], axis=-1)
        mixtures = model.Y @ np.linalg.solve(b.conj().mT @ b + _RIDGE * M * np.eye(2 * L - 2), b.conj().mT).mT
    mixtures = np.pad(mixtures.reshape(B, K, -1), ((0, 0), (0, 0), (0, max(L + 1 - mixtures[0, 0].size, 0))))
    phases = np.angle(jade(mixtures.mT, L))
    turns = phasor(-phases)[:, :, None]

    def matched(u: Array, tilt: Array | None) -> Array:
        b = geometry.responses(u, tilt).conj()
        b = b if u.ndim == 1 else b.reshape(B, L, *b.shape[1:])
        if geometry.alike:
            sums = (turns @ model.Y.reshape(B, 1, K, R * M)).reshape(B, L, R, M) @ b[..., 0, :, :]
        else:
            sums = turns @ (model.Y[:, None] @ b).reshape(B, -1, K, R * b.shape[-1])
        return (np.abs(sums.reshape(B * L, R, -1)) ** 2).sum(axis=1)

    u, tilt = search.peaks(matched, 1, rounds=2)
    return _fresh(model, np.arange(B), u.reshape(B, L), None if tilt is None else tilt.reshape(B, L), phases.mT)


def _from_subspace(model: Model, L: int, search: Search) -> Candidates:
    """RARE given alike lines and a component for each source, or else MUSIC. Neither needs orthogonal phases."""
    problem = replace(model.problem, X=np.moveaxis(model.Y, 1, -1), n_sources=L)
    if model.Y.shape[2] >= L and model.geometry.straight and model.geometry.alike:
        rare = rare_null(problem)
        u, tilt = search.sharp_peaks(lambda at, _: -rare(at), L, levels=2)
    else:
        music = music_null(problem)
        u, tilt = search.sharp_peaks(lambda *at: -music(*at), L, levels=1)
    u = np.where(np.isnan(u), np.linspace(*model.field, L + 2)[1:-1], u)
    return _fresh(model, np.arange(len(u)), u, None if tilt is None else np.nan_to_num(tilt))


def other_tilts(model: Model, at: Candidates) -> Candidates:
    """Level fits with their tilts set free, and raised ones held level, as far as the problem allows either."""
    other = at.take(np.isin(~at.raised, model.problem.elevations))
    return other._replace(raised=~other.raised, tilt=0 * other.tilt)


def mirror_images(model: Model, at: Candidates) -> Candidates:
    """With each source, and all together, on the far side of the subarrays' mirror, if the positions can tell."""
    geometry, L = model.geometry, at.u.shape[1]
    if geometry.face is None or geometry.mirror is geometry.face:
        return at.take(slice(0))
    ways = np.unique(np.r_[np.eye(L), np.ones((1, L))], axis=0) > 0
    at, ways = at.take(np.repeat(np.arange(len(at.u)), len(ways))), np.tile(ways, (len(at.u), 1))
    u, tilt = geometry.chart.reflected(at.u, at.tilt, geometry.face)
    moved = model.moved(at, np.where(ways, u, at.u), np.where(ways, tilt, at.tilt))
    return moved.take(np.abs(model.units(moved) - model.units(at)).max(axis=(1, 2), initial=0) > 1e-6)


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
    near = model.apart(fit) < _CLUSTER / model.length
    total = (near * power[:, None]).sum(axis=-1)
    centre = (near * (power * u)[:, None]).sum(axis=-1) / total
    width = np.sqrt((near * power[:, None] * (u[:, None] - centre[..., None]) ** 2).sum(axis=-1) / total)

    # Within each cluster, new shares and places that keep its power, its centre and about its width.
    weights = near[:, None] * np.exp(_SHARE_SPREAD * rng.standard_normal((count, 1, L)))
    weights = weights / weights.sum(axis=-1, keepdims=True)
    places = np.arange(L) + rng.uniform(-_JITTER, _JITTER, (count, L))
    offsets = places[:, None] - (weights * places[:, None]).sum(axis=-1, keepdims=True)
    offsets /= np.sqrt((weights * offsets**2).sum(axis=-1, keepdims=True)) + 1e-9
    u = (centre[:, None] + width[:, None] * np.einsum("bcll->bcl", offsets)).reshape(-1, L)
    moduli = np.sqrt(total[:, None] * np.einsum("bcll->bcl", weights)).reshape(-1, L, 1)
    trial = np.repeat(fit.trial, count)
    at = _fresh(model, trial, u, np.repeat(fit.tilt, count, axis=0))
    at = model.with_amplitudes(at._replace(raised=np.repeat(fit.raised, count)))
    return at._replace(s=at.s * moduli / (np.linalg.norm(at.s, axis=-1, keepdims=True) + 1e-30))
