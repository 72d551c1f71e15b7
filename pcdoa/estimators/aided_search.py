"""The posterior with rough positions, and the search for its highest modes.

Source l has the phase φ_l + 2π(ξ̂_k + δ_k)·u_l + ψ_k at subarray k. The shared unknowns are (u, moduli, φ).
A subarray's own are δ_k and ψ_k, each over its prior's standard deviation, so that a zero one is no special
case. The modes lie λ/D apart, so sources are added one by one from scans over the whole aperture.
"""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.estimators.algebra import summed_power
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.descent import Candidates, Linearised, best, descend, joined, linearise
from pcdoa.estimators.peaks import interpolated, peak_indices
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor, scan_steering, steering

_SCAN_POINTS = 2049
_PER_BEAM = 4
_MOVES = np.linspace(-4, 4, 25)  # trial position errors, in standard deviations


@dataclass(frozen=True)
class Posterior:
    """A batch with centred sensors and centred positions ``xi`` (B, K). ``phase_std`` is None for free phases."""

    problem: Problem
    xi: Array
    xi_std: float
    phase_std: float | None

    def take(self, trials: Array) -> "Posterior":
        return replace(self, problem=self.problem.take(trials), xi=self.xi[trials])

    @property
    def scales(self) -> Array:
        """(K, 2): what one unit of each own unknown means. The first subarray's position is exact."""
        scales = np.tile([self.xi_std, 1.0 if self.phase_std is None else self.phase_std], (self.xi.shape[1], 1))
        scales[0, 0] = 0
        return scales

    def unpack(self, trial: Array, shared: Array, own: Array) -> tuple[Array, Array, Array, Array]:
        """Directions and moduli (N, L), positions (N, K), and the phases (N, K, L) that they imply."""
        L = shared.shape[1] // 3
        u, errors = shared[:, :L], own * self.scales
        xi = self.xi[trial] + errors[..., 0]
        return (
            u,
            shared[:, L : 2 * L],
            xi,
            shared[:, None, 2 * L :] + 2 * np.pi * xi[..., None] * u[:, None] + errors[..., 1:],
        )

    def __call__(self, trial: Array, shared: Array, own: Array) -> Linearised:
        u, moduli, xi, angles = self.unpack(trial, shared, own)
        noise, hessian, slope = linearise(self.problem.X[trial], self.problem.eta, u, moduli, angles)
        (N, K, L), scales = angles.shape, self.scales
        chain = np.zeros((N, K, 3 * L, 3 * L + 2))
        np.einsum("nkii->nki", chain[..., : 3 * L])[:] = 1
        np.einsum("nkii->nki", chain[..., 2 * L :, :L])[:] = 2 * np.pi * xi[..., None]
        chain[..., 2 * L :, -2] = 2 * np.pi * scales[:, :1] * u[:, None]
        chain[..., 2 * L :, -1] = scales[:, 1:]
        hessian, slope = chain.mT @ hessian @ chain, (slope[..., None, :] @ chain)[..., 0, :]
        prior = np.array([1, self.phase_std is not None], float)
        hessian[..., -2:, -2:] += np.diag(prior + 1e-6)
        slope[..., -2:] -= prior * own
        return Linearised(
            self.problem.X[0].size * np.log(noise) + (prior * own**2).sum(axis=(1, 2)) / 2, hessian, slope
        )


def search(posterior: Posterior, u: Array, S: Array, noise: Array, effort: int) -> Candidates:
    """The best few modes, given the blind fit's directions (B, L), source values (B, L, K) and noise.

    ``effort`` multiplies the number of candidates, steps and rounds.
    """
    B, L, K = S.shape
    found = Candidates(np.arange(B), np.zeros((B, 0)), np.zeros((B, K, 2)), np.zeros(B))
    for l in range(1, L + 1):
        found = _with_another(posterior, found, 3 * effort if l == 1 else 5 + effort // 2, flanks=effort > 1 and l > 1)
        if l == L:
            found = joined(found, _from_blind(posterior, u, S, noise))
        found = _culled(posterior, found, effort, 2 * effort)
    for _ in range(effort):
        # With the others in place a source's scan is cleaner, and may prefer another lobe.
        top = best(found, effort)
        others = [top._replace(shared=np.delete(top.shared, [l, L + l, 2 * L + l], axis=1)) for l in range(L)]
        moved = _with_another(posterior, joined(*others), 2 + effort)
        unwrapped = _repicked(posterior, top, noise[top.trial] + 0.01)
        found = _culled(posterior, joined(found, moved, unwrapped), effort, 4)
    return best(_descend(posterior, best(found, 4, 30 * effort**3), 30), 4, 10)


def _culled(posterior: Posterior, found: Candidates, effort: int, count: int) -> Candidates:
    found = best(_descend(posterior, found, 2 * effort), 5 * effort)
    return best(_descend(posterior, found, 2 * effort), count)


def _descend(posterior: Posterior, start: Candidates, steps: int) -> Candidates:
    # Little damping: the direction that only the subarrays' own pattern fixes is very shallow.
    return descend(posterior, start, start.shared.shape[1] // 3, posterior.problem.field, steps, 1e-8)


def _scan(
    posterior: Posterior, trial: Array, columns: Array, centre: Array, lobes: int, flanks: bool
) -> tuple[Array, Array]:
    """The highest peaks (N, lobes) near ``centre`` of the beam of columns (N, M̄, K), and the beam there.

    The columns are already steered to ``centre``. ``flanks`` adds a point on either side of each peak, which
    a poorly fitted neighbour can pull out of a descent's reach.
    """
    eta, (N, M, K) = posterior.problem.eta, columns.shape
    sides = np.array([0, -0.4, 0.4] if flanks else [0])
    u, values = np.empty((N, lobes * len(sides))), np.empty((N, lobes * len(sides)), complex)
    aperture = 2 ** np.ceil(np.log2(np.ptp(posterior.xi, axis=1) + np.ptp(eta)))[trial]
    for length in np.unique(aperture):  # rounded up, so that most trials share one scan
        half = int(min(0.4 / np.ptp(eta) * length * _PER_BEAM, _SCAN_POINTS // 2)) + 2
        offsets = np.arange(-half, half + 1) / (length * _PER_BEAM)
        within = scan_steering(eta, -offsets)
        same = np.flatnonzero(aperture == length)
        for rows in np.array_split(same, np.clip(len(same) * K * len(offsets) // 200_000, 1, len(same))):
            xi = posterior.xi[trial[rows]]
            beam = np.abs(np.einsum("nkg,nkg->ng", columns[rows].mT @ within, scan_steering(xi, -offsets)))
            height, shift = interpolated(beam)
            peaks = peak_indices(height, lobes)[0]
            at = offsets[peaks + 1] + np.take_along_axis(shift, peaks, 1) / (length * _PER_BEAM)
            at = (at[..., None] + sides / length).reshape(len(rows), -1)
            values[rows] = ((columns[rows].mT @ steering(eta, -at)) * steering(xi, -at)).sum(axis=1) / (M * K)
            u[rows] = at
    return np.clip(centre[:, None] + u, *posterior.problem.field), values


def _with_another(posterior: Posterior, parents: Candidates, lobes: int, flanks: bool = False) -> Candidates:
    """Each parent with one more source, at each of the highest lobes of what it leaves."""
    X, eta, grid = (
        posterior.problem.X[parents.trial],
        posterior.problem.eta,
        posterior.problem.grid(per_beam=16),
    )
    u, moduli, xi, angles = posterior.unpack(*parents[:3])
    rest = X - steering(eta, u) @ (moduli[:, None] * phasor(angles)).mT
    centre = grid[summed_power(rest, eta, grid).argmax(axis=1)]
    turn = 2 * np.pi * xi * centre[:, None] + parents.own[..., 1] * posterior.scales[:, 1]
    columns = rest * steering(eta, -centre[:, None]) * phasor(-turn)[:, None]
    if u.shape[1] == 0 and posterior.phase_std is None:  # nothing to be coherent with yet
        new_u, values = centre[:, None], np.abs(columns.mean(axis=1)).mean(axis=1, keepdims=True) + 0j
    else:
        new_u, values = _scan(posterior, parents.trial, columns, centre, lobes, flanks)

    N, L = u.shape
    new = np.stack([new_u, np.abs(values), np.angle(values)], axis=-1).reshape(-1, 3, 1)
    children = parents.take(np.repeat(np.arange(N), new_u.shape[1]))
    shared = np.concatenate([children.shared.reshape(len(new), 3, L), new], axis=-1).reshape(len(new), -1)
    noise = np.repeat((np.abs(rest) ** 2).mean(axis=(1, 2)), new_u.shape[1]) + 1e-9
    return _repicked(posterior, children._replace(shared=shared), noise)


def _from_blind(posterior: Posterior, u: Array, S: Array, noise: Array) -> Candidates:
    """The blind fit, with each direction moved to where its phases best match the positions."""
    B, _, K = S.shape
    rows = phasor(np.angle(S)) * steering(posterior.xi, -u).mT
    if posterior.phase_std is None:
        rows = rows * rows[np.arange(B), np.abs(S[..., 0]).argmax(axis=1), None].conj()
    nudge = np.linspace(-1, 1, 33) / (np.ptp(posterior.xi, axis=1, keepdims=True) + np.ptp(posterior.problem.eta))
    beams = rows @ steering(posterior.xi, -2 * nudge)
    peak = np.abs(beams).argmax(axis=-1)
    moved = np.clip(u + 2 * np.take_along_axis(nudge, peak, 1), *posterior.problem.field)
    value = np.take_along_axis(beams, peak[..., None], -1)[..., 0]
    # Where the position errors scatter a source's phases, only the first subarray's can be relied on.
    clear = np.abs(value) > 0.85 * K
    options = ((np.where(clear, moved, u), np.where(clear, value, rows[..., 0])), (moved, value))
    shared = np.concatenate([np.hstack([at, np.abs(S[..., 0]), np.angle(value)]) for at, value in options])
    start = Candidates(np.tile(np.arange(B), 2), shared, np.zeros((2 * B, K, 2)), np.zeros(2 * B))
    return _repicked(posterior, start, np.tile(noise, 2) + 0.01)


def _repicked(posterior: Posterior, start: Candidates, noise: Array) -> Candidates:
    """Choose each subarray's position error from a grid, and its phase error in closed form."""
    u, moduli, _, angles = posterior.unpack(start.trial, start.shared, np.zeros_like(start.own))
    b, scales = steering(posterior.problem.eta, u) * moduli[:, None], posterior.scales
    match = posterior.problem.X[start.trial].mT @ b.conj()
    unit = phasor(angles)[:, :, None] * steering(posterior.xi_std * _MOVES, u)[:, None]
    along = np.einsum("nkgl,nkl->nkg", unit.conj(), match) / noise[:, None, None]
    energy = np.einsum("nkgl,nkgl->nkg", unit.conj(), unit @ (b.conj().mT @ b).mT[:, None]).real
    phase, penalty = np.angle(along), _MOVES**2 / 2
    if posterior.phase_std is not None:
        pull = 2 * np.abs(along) * posterior.phase_std
        phase = phase * pull / (1 + pull * posterior.phase_std)
        penalty = penalty + phase**2 / 2
    cost = energy / noise[:, None, None] - 2 * (along * phasor(-phase * scales[:, 1:])).real + penalty
    height, shift = interpolated(-cost)
    choice = np.where(np.isfinite(height).any(axis=-1), height.argmax(axis=-1), cost[..., 1:-1].argmin(axis=-1))
    choice[:, 0], shift[:, 0] = len(_MOVES) // 2 - 1, 0
    choice = choice[..., None]
    shift, here = np.take_along_axis(shift, choice, -1), np.take_along_axis(phase, choice + 1, -1)
    turn = np.take_along_axis(phase, choice + 1 + np.sign(shift).astype(int), -1) - here
    turn = np.angle(phasor(turn)) if posterior.phase_std is None else turn
    move = _MOVES[choice + 1] + shift * (_MOVES[1] - _MOVES[0])
    return start._replace(own=np.concatenate([move, here + np.abs(shift) * turn], axis=-1))
