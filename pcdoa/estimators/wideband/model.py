"""The model: in every bin, waves from the same directions with signals of their own, in noise of its own level.

In the local model each subarray has signals of its own too. In the ``joint`` one they hear the same, each source with a
gain, a phase and a delay at each. The signals and the noise levels are eliminated, which leaves the cost
Σ dof·log(residual) over the bins (Doron, Weiss and Messer, "Maximum-likelihood direction finding of wide-band sources",
1993). Lengths and delays are in the geometry's wavelengths.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.sky import Search
from pcdoa.estimators.contract import Problem
from pcdoa.model.bins import Bins
from pcdoa.model.charts import stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import Manifold

GAIN, PHASE, DELAY = range(3)
_UNDER_FLAT = -0.2  # as in the narrow band's fit
_NOISE_FLOOR = 1e-7  # of a bin's energy
_SETTLES = 0.03  # beams
_DIFFUSE = 3.0  # times the white noise


class Sources(NamedTuple):
    """``u``, ``tilt`` and ``curvature`` are (L,). The last two are unknowns only if ``raised`` and ``curved``.

    ``links`` (K, 3, L) has each source's gain, phase and delay at each subarray, in a joint fit.
    """

    u: Array = np.zeros(0)
    tilt: Array = np.zeros(0)
    curvature: Array = np.zeros(0)
    raised: bool = False
    curved: bool = False
    links: Array | None = None

    @property
    def shared(self) -> list[str]:
        """The kinds of unknown that all the subarrays share, in their order."""
        return ["u", *["tilt"] * self.raised, *["curvature"] * self.curved]

    def take(self, which: Array | list[int] | slice) -> "Sources":
        links = None if self.links is None else self.links[..., which]
        return self._replace(u=self.u[which], tilt=self.tilt[which], curvature=self.curvature[which], links=links)

    def joined(self, other: "Sources") -> "Sources":
        links = other.links if self.links is None or other.links is None else np.c_[self.links, other.links]
        u, tilt, curvature = (np.r_[a, b] for a, b in zip(self[:3], other[:3], strict=True))
        return Sources(u, tilt, curvature, other.raised, other.curved, links)


@dataclass(frozen=True)
class Model:
    """The noise is white. In a ``room`` there is a diffuse field beside it, and echoes bias even the cleanest bin."""

    problem: Problem
    bins: Bins
    room: bool = False

    @cached_property
    def geometry(self) -> Geometry:
        return self.problem.geometry.centred

    @cached_property
    def whitener(self) -> tuple[Array | None, Array]:
        """(F, K or 1, M̄, M̄), and the log-determinant (F,) of the noise's covariance."""
        ratios, geometry = self.bins.ratios, self.geometry
        if not self.room:
            return None, np.zeros(len(ratios))
        apart = np.linalg.norm(geometry.offsets[:, :, None] - geometry.offsets[:, None], axis=-1)
        coherence = np.sinc(2 * ratios[:, None, None, None] * apart) * geometry.mask[..., None] * geometry.mask[:, None]
        root = np.linalg.cholesky(np.eye(apart.shape[-1]) + _DIFFUSE * coherence)
        volume = 2 * np.log(np.einsum("fkmm->fkm", root)).sum(axis=-1).mean(axis=-1) * self.bins.X.shape[-1]
        return np.linalg.inv(root), volume

    def whitened(self, columns: Array) -> Array:
        return columns if self.whitener[0] is None else self.whitener[0].astype(columns.dtype) @ columns

    @cached_property
    def X(self) -> Array:
        """(F, K, M̄, R), whitened. Before that, each bin has an energy of 1."""
        return self.whitened(self.bins.X.transpose(0, 3, 2, 1) / np.sqrt(self.energies)[:, None, None, None])

    @cached_property
    def energies(self) -> Array:
        return (np.abs(self.bins.X) ** 2).sum(axis=(1, 2, 3)) + self.bins.rest + 1e-300

    @cached_property
    def floor(self) -> Array:
        """(F,): what no fit can explain."""
        return self.bins.rest / self.energies + _NOISE_FLOOR

    @cached_property
    def totals(self) -> Array:
        return (np.abs(self.X) ** 2).sum(axis=(1, 2, 3)) + self.floor

    def mean(self, values: Array) -> float:
        """Over the bins (F,), by what each is worth."""
        return float(np.average(values, weights=self.bins.counts))

    @cached_property
    def middle(self) -> float:
        return float(self.bins.ratios.mean())

    @property
    def aperture(self) -> float:
        return float(self.geometry.aperture.max())

    @property
    def may_be_near(self) -> bool:
        """Subarrays at unknown places cannot tell a range from their headings, nor a small array from its gains."""
        able = (
            self.geometry.centres is not None or self.X.shape[1] == 1
        ) and self.aperture * self.bins.ratios.max() > 2
        return bool(able) if self.problem.near is None else self.problem.near

    @cached_property
    def channels(self) -> int:
        return int(np.broadcast_to(self.geometry.counts, self.X.shape[1]).sum())

    def dof(self, L: int, joint: bool = False) -> Array:
        """(F,), complex, that L sources leave."""
        used = L if joint else np.minimum(np.broadcast_to(self.geometry.counts, self.X.shape[1]), L).sum()
        return self.bins.counts * (self.channels - used)

    def search(self, raised: bool) -> Search:
        return Search(self.problem, raised, per_beam=5, ratio=float(self.bins.ratios.max()))

    def manifold(self, at: Sources) -> Manifold:
        return self.geometry.manifold(at.u[None], at.curvature[None], at.tilt[None] if at.tilt.any() else None)

    def waves(self, at: Sources, precision: type = float) -> Array:
        """(F, K or 1, M̄, L), not whitened. Without links, each has phase zero in the middle of each subarray."""
        geometry, ratios = self.geometry, self.bins.ratios[:, None, None, None]
        if at.curvature.any():
            manifold = self.manifold(at)
            path, size = manifold.advance()[0], np.abs(manifold.values(np.zeros((1, 1, 1))))[0]
            path, size = np.moveaxis(path - path.mean(axis=-1, keepdims=True), 0, -1), np.moveaxis(size, 0, -1)
        else:
            path, size = geometry.offsets @ self.units(at).T, geometry.mask[..., None]
        waves = phasor((2 * np.pi * ratios).astype(precision) * path.astype(precision)) * size.astype(precision)
        if at.links is None:
            return waves
        gain, phase, delay = at.links.swapaxes(0, 1)[:, :, None]
        return waves * (np.exp(gain) * phasor(phase + 2 * np.pi * (ratios - self.middle) * delay))

    def log_slopes(self, at: Sources) -> list[Array]:
        """Of the waves, for each kind of shared unknown and then for each kind of link."""
        manifold, ratios, slopes = self.manifold(at), self.bins.ratios[:, None, None, None], []
        for name in at.shared:
            slope = np.moveaxis(slope_of(manifold, name), 0, -1)
            slopes.append(slope.real + 1j * ratios * (slope.imag - slope.imag.mean(axis=1, keepdims=True)))
        return slopes + [np.ones(1), np.full(1, 1j), 2j * np.pi * (ratios - self.middle)] * (at.links is not None)

    def units(self, at: Sources) -> Array:
        return stacked(self.geometry.chart.unit(at.u, at.tilt))

    def stepped(self, at: Sources, step: Array) -> Sources:
        L, chart = len(at.u), self.geometry.chart
        parts = step[: L * len(at.shared)].reshape(-1, L)
        at = at._replace(**{name: getattr(at, name) + part for name, part in zip(at.shared, parts, strict=True)})
        if at.links is not None:
            at = at._replace(links=at.links + step[parts.size :].reshape(at.links.shape))
        u, tilt = at.u, at.tilt
        if chart.flat:
            past = (tilt > 1) & (not chart.straight)  # over the zenith
            u, tilt = u + np.pi * past, np.clip(np.where(past, 2 - tilt, tilt), _UNDER_FLAT, 2 - _UNDER_FLAT)
        elif not chart.straight:
            u, tilt = chart.of(self.units(at))
        return at._replace(u=np.clip(u, *self.problem.field) if chart.straight else wrapped(u), tilt=tilt)


def model_of(problem: Problem) -> Model:
    """A band that changes the subarrays' beams enough settles their aliases, so all of a line's field is searched."""
    bins, geometry = problem.bins, problem.geometry
    assert bins is not None
    if geometry.straight and problem.grid_u is None:
        settles = bins.ratios.std() * geometry.length * geometry.period > _SETTLES or geometry.field[1] == 1
        limit, points = 1.0 if settles else geometry.field[1], int(12 * max(geometry.length * bins.ratios.max(), 1))
        problem = replace(problem, grid_u=np.linspace(-limit, limit, points | 1))
    return Model(problem, bins)


def slope_of(manifold: Manifold, name: str) -> Array:
    """(L, K, M̄), for a kind of shared unknown."""
    return {"u": manifold.by_direction, "tilt": manifold.by_tilt, "curvature": manifold.by_curvature}[name]()[0]
