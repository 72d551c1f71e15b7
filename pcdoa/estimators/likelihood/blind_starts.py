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

_SCATTERED = 0.1  # of a subarray's beam: the spread of their own directions from which the subarrays disagree
_TURNED = np.pi / 4  # the most that a subarray is sought to be turned, short of a line's mirror image
_STEEPEST = 1.4  # radians from broadside, so that a tangent stays finite
_FOCUSING_LENGTH = 4  # wavelengths; over a shorter array a wavefront is too flat to mislead the first start
_NEAREST_FOCUS = 1.5  # the array's length over the nearest range that is tried
_MOST_FOCUSES = 32  # to bound the work
_SHARPER = 1.3  # in power, of a focused beam over a plain one
_RIDGE = 0.05  # of a steering vector's squared norm, as the beams at close sources are nearly the same
_MOVED = 1e-6  # of a unit vector: a source that moves less is its own mirror image
AT_THE_EDGE = 1e-9  # in u: a source so near the end of the field was stopped by it
_JUST_OUTSIDE = 1e-3  # in u: an alias so far past the other end still counts as within the field
_CLUSTER = 0.7  # of a subarray's beam, within which scattered sources trade power and places
_SHARE_SPREAD = 1.2  # of the logarithm of a scattered source's power
_JITTER = 0.3  # of a scattered source's place, in gaps: under a half, so that the order stays


def blind_starts(model: Model, parent: Candidates) -> Candidates:
    """Starts with one source more than ``parent``, the best blind fit of each trial."""
    _, K, R, _ = model.Y.shape
    L = parent.u.shape[1] + 1
    starts = [_by_adding(model, parent, search) for search in model.searches]
    if L == 1:
        starts += _by_subarray(model, starts[0]) if K > 1 else _by_focusing(model, starts[0])
    else:
        starts += by_splitting(model, parent)
        starts += [_from_separation(model, parent, search) for search in model.searches]
        starts += [_from_subspace(model, L, search) for search in model.searches if R > 1]
    return model.with_amplitudes(joined(*starts))


def _fresh(model: Model, trial: Array, u: Array, tilt: Array | None, phases: Array | None = None) -> Candidates:
    """Sources (N, L) of a perfect array, with these free ``phases`` (N, K, L) or else those that fit best."""
    at = reduce(Candidates.with_another, u.T, model.empty.take(trial))
    at = model.moved(at._replace(raised=np.full(len(u), tilt is not None)), u, tilt)
    if phases is None:
        phases = _free_phases(model, model.Y[trial], *at.directions)
    dof = np.maximum(at.dof - phases[0].size / 2, 0.5)  # each phase takes half of a complex one
    return at._replace(dof=dof).freed(phases)


def _leading_phases(values: Array) -> Array:
    """The phases (..., K) of the best rank-one fit to a source's values (..., K, R)."""
    if values.shape[-1] > 1:
        _, vectors = np.linalg.eigh(values.conj().mT @ values)
        values = values @ vectors[..., -1:]
    return np.angle(values[..., 0])


def _free_phases(model: Model, Y: Array, u: Array, tilt: Array | None) -> Array:
    """(N, K, L), from the sources' least-squares values in each subarray."""
    values = free_values(model.columns(Y), model.geometry, u, tilt).reshape(*Y.shape[:3], -1)
    return _leading_phases(np.moveaxis(values, -1, 1)).mT


def _by_adding(model: Model, parent: Candidates, search: Search) -> Candidates:
    """A source where the residual's power peaks, as in alternating projection (Ziskind and Wax, 1988).

    Small or sparse rings have side lobes nearly as high as their beam, so there the next peak is tried too.
    """
    straight = model.geometry.straight
    residual = model.residual(parent)
    if straight:  # as the subarrays would have it if they were not turned
        turn = -2 * np.pi * parent.error(HEADING)[..., None] * model.geometry.offsets[..., 0]
        residual = residual * phasor(turn)[:, :, None]
    u, tilt = search.peaks(model.beams(residual), 1 if straight else 2, rounds=1)
    is_first = np.arange(u.shape[1]) == 0  # every parent gets a child, even if its residual has no peak
    rows, peak = np.nonzero(np.isfinite(u) | is_first)
    u = np.nan_to_num(u[rows, peak])
    tilt = None if tilt is None else np.nan_to_num(tilt[rows, peak])

    parent = parent.take(rows)
    at = parent._replace(raised=np.full(len(u), search.raised), tilt=parent.tilt * search.raised).with_another(u, tilt)
    own = _free_phases(model, residual[rows], u[:, None], None if tilt is None else tilt[:, None])
    phases = np.concatenate([parent.nuisance[..., PHASES], own], axis=2)
    return model.moved(at, at.u).freed(phases)


def _by_subarray(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source that each subarray sees in a direction of its own: because it is near, or they are turned.

    The angles are in radians from broadside, or else from the source's common bearing.
    """
    geometry = model.geometry
    grid = model.problem.grid()
    places = model.places[lone.trial]

    def to_u(angle: Array) -> Array:
        return np.sin(angle) if geometry.straight else lone.u + angle

    if geometry.straight:
        angles = np.arcsin(grid)
        sideways = places[..., 0]
    else:
        angles = grid[np.abs(grid) < _TURNED] if model.problem.grid_u is None else np.zeros(1)
        grid = to_u(angles)
        sideways = (places @ stacked(geometry.chart.by_u(lone.u)).mT)[..., 0]
    _, tilt = lone.directions
    power = np.abs(model.Y[lone.trial] @ geometry.responses(grid, tilt).conj()) ** 2
    theta = angles[power.sum(axis=2).argmax(axis=-1)]
    centre = np.median(theta, axis=1, keepdims=True)
    scattered = np.median(np.abs(theta - centre), axis=1) * model.length > _SCATTERED
    if not scattered.any():
        return []

    starts = []
    if model.positioned and model.problem.near is not False:
        middle, curvature = _triangulated(theta, centre, sideways)
        starts.append(lone._replace(u=to_u(middle), curvature=curvature, curvature_variance=curvature[:, 0] ** 2))
    if model.stated[HEADING] != 0:
        headings = theta - centre
        variance = model.stated[HEADING] or (headings**2).mean(axis=1)
        starts.append(lone._replace(u=to_u(centre)).with_error(HEADING, headings, variance))
    return [_matched(model, start.take(scattered)) for start in starts]


def _triangulated(theta: Array, centre: Array, x: Array) -> tuple[Array, Array]:
    """The angle and curvature (N, 1) of a source that subarrays at x (N, K) see at ``theta``, about its ``centre``.

    tan θ falls along the array by 1/(range·cos θ) a wavelength. Medians ignore a subarray that is far off.
    """
    tangent = np.tan(np.clip(theta, -_STEEPEST, _STEEPEST))
    far_out = np.abs(x) >= np.median(np.abs(x), axis=1, keepdims=True)
    slopes = np.ma.array(tangent - np.tan(centre), mask=~far_out) / x
    slope = np.ma.median(slopes, axis=1).filled(0)[:, None]
    middle = np.arctan(np.median(tangent - slope * x, axis=1, keepdims=True))
    return middle, -slope * np.cos(middle)


def _by_focusing(model: Model, lone: Candidates) -> list[Candidates]:
    """A lone source so near to one long array that no plane wave's beam points at it."""
    length = model.length
    if length < _FOCUSING_LENGTH or model.problem.near is False:
        return []
    grid = model.problem.grid(per_beam=4)
    steps = min(int(_NEAREST_FOCUS * length), _MOST_FOCUSES)
    curvatures = np.arange(steps + 1) / length**2  # a step turns the array's ends by an eighth of a cycle
    heights = np.zeros((len(lone.u), len(curvatures)))
    peaks = np.zeros(heights.shape)
    for step, curvature in enumerate(curvatures):
        advance = model.geometry.manifold(grid[None], np.full((1, 1), curvature)).advance()[0, :, 0].T
        power = (np.abs(model.Y[lone.trial, 0] @ phasor(-2 * np.pi * advance)) ** 2).sum(axis=1)
        heights[:, step] = power.max(axis=1)
        peaks[:, step] = grid[power.argmax(axis=1)]
    near = heights.max(axis=1) > _SHARPER * heights[:, 0]
    if not near.any():
        return []
    sharpest = heights.argmax(axis=1)[:, None]
    u = np.take_along_axis(peaks, sharpest, axis=1)
    focus = curvatures[sharpest]
    start = lone._replace(u=u, tilt=0 * u, curvature=focus, curvature_variance=focus[:, 0] ** 2)
    return [_matched(model, start.take(near))]


def _matched(model: Model, at: Candidates) -> Candidates:
    """Lone sources, with the free phases that fit them best."""
    turns = _leading_phases(np.vecdot(model.response(at)[:, 0, :, None], model.Y[at.trial]))
    return model.moved(at, at.u).freed(at.nuisance[..., PHASES] + turns[..., None])


def _from_separation(model: Model, parent: Candidates, search: Search) -> Candidates:
    """The paper's phases and matched filter, with further components as further sensors.

    Unlike subarrays share no sensors, but they do share their beams at the parent's sources, and those beams' slopes.
    """
    B, K, R, M = model.Y.shape
    L = parent.u.shape[1] + 1
    geometry = model.geometry
    mixtures = (model.Y if geometry.alike else _shared_beams(model, parent)).reshape(B, K, -1)
    lacking = max(L + 1 - mixtures.shape[-1], 0)  # whitening needs a mixture more than there are sources
    mixtures = np.pad(mixtures, ((0, 0), (0, 0), (0, lacking)))
    phases = np.angle(jade(mixtures.mT, L))
    turns = phasor(-phases)[:, :, None]

    def matched(u: Array, tilt: Array | None) -> Array:
        """(B·L, G): the power of each source's matched filter."""
        b = geometry.responses(u, tilt).conj()
        b = b if u.ndim == 1 else b.reshape(B, L, *b.shape[1:])
        if geometry.alike:
            sums = (turns @ model.Y.reshape(B, 1, K, R * M)).reshape(B, L, R, M) @ b[..., 0, :, :]
        else:
            sums = turns @ (model.Y[:, None] @ b).reshape(B, -1, K, R * b.shape[-1])
        return (np.abs(sums.reshape(B * L, R, -1)) ** 2).sum(axis=1)

    u, tilt = search.peaks(matched, 1, rounds=2)
    return _fresh(model, np.arange(B), u.reshape(B, L), None if tilt is None else tilt.reshape(B, L), phases.mT)


def _shared_beams(model: Model, parent: Candidates) -> Array:
    """(B, K, R, 2L): what each subarray receives along the parent's L steering vectors and along their slopes."""
    M = model.Y.shape[-1]
    b = model.geometry.responses(*parent.directions)
    levers = model.geometry.levers(*parent.directions)
    slopes = b * levers / np.sqrt((levers**2).mean() + 1e-12)
    basis = np.concatenate([b, slopes], axis=-1)
    gram = basis.conj().mT @ basis + _RIDGE * M * np.eye(basis.shape[-1])
    return model.Y @ np.linalg.solve(gram, basis.conj().mT).mT


def _from_subspace(model: Model, L: int, search: Search) -> Candidates:
    """RARE given alike lines and a component for each source, or else MUSIC. Neither needs orthogonal phases."""
    problem = replace(model.problem, X=np.moveaxis(model.Y, 1, -1), n_sources=L)
    if model.Y.shape[2] >= L and model.geometry.straight and model.geometry.alike:
        rare = rare_null(problem)
        u, tilt = search.sharp_peaks(lambda at, _: -rare(at), L, levels=2)
    else:
        music = music_null(problem)
        u, tilt = search.sharp_peaks(lambda *at: -music(*at), L, levels=1)
    spread_evenly = np.linspace(*model.field, L + 2)[1:-1]
    u = np.where(np.isnan(u), spread_evenly, u)
    return _fresh(model, np.arange(len(u)), u, None if tilt is None else np.nan_to_num(tilt))


def other_tilts(model: Model, at: Candidates) -> Candidates:
    """Level fits with their tilts set free, and raised ones held level, as far as the problem allows either."""
    other = at.take(np.isin(~at.raised, model.problem.elevations))
    return other._replace(raised=~other.raised, tilt=0 * other.tilt)


def mirror_images(model: Model, at: Candidates) -> Candidates:
    """With each source, and all together, on the far side of the subarrays' mirror, if the positions can tell."""
    geometry = model.geometry
    N, L = at.u.shape
    if geometry.face is None or geometry.mirror is geometry.face:
        return at.take(slice(0))
    ways = np.unique(np.r_[np.eye(L), np.ones((1, L))], axis=0) > 0  # which sources cross
    at = at.take(np.repeat(np.arange(N), len(ways)))
    crossing = np.tile(ways, (N, 1))
    u, tilt = geometry.chart.reflected(at.u, at.tilt, geometry.face)
    moved = model.moved(at, np.where(crossing, u, at.u), np.where(crossing, tilt, at.tilt))
    distance = np.abs(model.units(moved) - model.units(at)).max(axis=(1, 2), initial=0)
    return moved.take(distance > _MOVED)


def over_the_edge(model: Model, at: Candidates) -> Candidates:
    """Sources that are stuck at one end of the field, at their aliases at the other."""
    alias = model.geometry.alias(at.u)
    within_field = np.clip(alias, *model.field)
    visible = np.abs(within_field - alias) < _JUST_OUTSIDE
    at_the_edge = np.abs(at.u[..., None] - model.field).min(axis=-1) < AT_THE_EDGE
    stuck = visible & at_the_edge
    moved = at._replace(u=np.where(stuck, within_field, at.u))
    return model.with_amplitudes(moved.take(np.flatnonzero(stuck.any(axis=1))))


def by_scattering(model: Model, fit: Candidates, count: int, seed: int) -> Candidates:
    """``count`` starts around each fit, fixed by the ``seed``, in which close sources swap places and trade power."""
    rng = np.random.default_rng(seed)
    L = fit.u.shape[1]
    fit = fit.with_sources(np.argsort(fit.u, axis=1))
    u = fit.u
    power = fit.power
    # The power, centre and width (N, L) of each source's cluster.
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
