"""The model: x(r, m, k) = (1 + e_mk) Σ_l s_lr · exp(log-gain_lk) · wave_lmk + noise.

A wave follows from its source's direction and curvature, and from its subarray's place and heading (see
``pcdoa.model.manifold``). The log-gain adds the subarray's gain and clock to the source's fading and phase there.
Without positions that phase is free. The sensors' errors e are integrated out, and act as weights. With Gaussian
priors on the errors, this is the MAP estimator of Viberg and Swindlehurst ("A Bayesian approach to auto-calibration
for parametric array signal processing", 1994), on deterministic signals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, solve_ridged, summed_power
from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.common.sky import Search
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, HEIGHT, Candidates
from pcdoa.model.charts import ZERO, stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.errors import (
    ACROSS,
    ALONG,
    CLOCK,
    ERRORS,
    FADING,
    GAIN,
    HEADING,
    WAVEFRONT,
    ErrorKind,
    natural_spread,
    place_spreads,
)
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import Manifold

CLOSE = 0.5  # of a subarray's beam: sources within it are one to the subarray
_PLENTY = 16  # snapshots
_NOISE_FLOOR = 1e-12  # of the data's power
_START_RIDGE = 1e-4  # keeps the amplitudes of a start finite where two of its sources coincide
_UNDER_FLAT = -0.2  # a flat array's tilt may pass the horizon by this, so that noise can err to both sides


@dataclass(frozen=True)
class Model:
    """Components Y (B, K, R, M̄) at unit power, and the energy and degrees of freedom (B,) of the noise subspace."""

    problem: Problem
    Y: Array
    noise_energy: Array
    noise_dof: Array

    @cached_property
    def geometry(self) -> Geometry:
        return self.problem.geometry.centred

    @property
    def length(self) -> float:
        """Of a subarray, whose beam is 1/length wide in u."""
        return self.geometry.length

    @cached_property
    def aperture(self) -> Array:
        """(B,): the whole array's lobes are 1/aperture wide."""
        return np.broadcast_to(self.geometry.aperture, len(self.Y))

    @cached_property
    def places(self) -> Array:
        """(B, K, 3), about the array's centre. Without positions they are all zero."""
        return np.zeros((*self.Y.shape[:2], 3)) if self.geometry.places is None else self.geometry.places

    @cached_property
    def channels(self) -> int:
        return int(np.broadcast_to(self.geometry.counts, self.Y.shape[1]).sum())

    @property
    def samples(self) -> int:
        """In the components."""
        return self.channels * self.Y.shape[2]

    @property
    def scarce(self) -> bool:
        """Whether there are too few snapshots to show the noise by themselves."""
        return self.problem.X.shape[1] < _PLENTY

    @cached_property
    def searches(self) -> list[Search]:
        """Over the directions that the subarrays can tell by themselves, level or raised."""
        return [Search(self.problem, one) for one in ((False,) if self.geometry.straight else self.problem.elevations)]

    @cached_property
    def field(self) -> tuple[float, float]:
        return self.problem.field

    @property
    def positioned(self) -> bool:
        return self.geometry.centres is not None and self.Y.shape[1] > 1

    @cached_property
    def stated(self) -> dict[ErrorKind, float | None]:
        """The variance of each kind that the user stated: the largest, where subarrays have their own."""
        given = {kind: self.problem.spreads[kind.name] for kind in ERRORS}
        return {k: None if one is None else float(np.max(natural_spread(k, one))) ** 2 for k, one in given.items()}

    @cached_property
    def place_variances(self) -> Array:
        """Of the three coordinates and of the clock, as stated or else as first assumed."""
        along = ALONG.typical**2 if self.stated[ALONG] is None else self.stated[ALONG]
        return np.array(
            [*place_spreads(along, self.stated[ACROSS] or 0, self.geometry.surveyed), self.stated[CLOCK] or 0]
        )

    @cached_property
    def eigenvalues(self) -> Eigenvalues:
        """Of every subarray's part of every component, pooled as far as the subarrays are alike."""
        return Eigenvalues.of_columns(self.columns(self.Y), self.geometry)

    @cached_property
    def shares(self) -> dict[ErrorKind, Array]:
        """(K,): each subarray's spread of position, over the largest."""
        K = self.Y.shape[1]
        given = {kind: np.broadcast_to(self.problem.spreads[kind.name] or 1, K) for kind in (ALONG, ACROSS)}
        each = place_spreads(given[ALONG], given[ACROSS], self.geometry.surveyed)
        return {
            kind: one / (np.max(one) or 1) + np.zeros(K)
            for kind, one in zip((ALONG, ACROSS, HEIGHT), each, strict=True)
        }

    @cached_property
    def place_turns(self) -> Array:
        """(K, 3): the radians by which a wave along each axis turns with the errors of place."""
        return 2 * np.pi * np.transpose(list(self.shares.values()))

    def columns_of(self, kind: ErrorKind) -> slice:
        """The nuisance parameters that share this kind's spread."""
        return slice(0, self.geometry.surveyed) if kind is ALONG else COLUMNS[kind]

    def columns(self, Y: Array) -> Array:
        """``as_columns``, for components (N, K, R, M̄)."""
        return as_columns(np.moveaxis(Y, 1, -1), self.geometry)

    def beams(self, Y: Array) -> Callable[[Array, Array | None], Array]:
        """The power of the subarrays' own beams."""
        return partial(summed_power, self.columns(Y), self.geometry)

    @cached_property
    def _cut(self) -> Array:
        """(B, 1): the bearing opposite to where the circle is cut open. No source is near the cut."""
        grid = self.problem.grid()
        return grid[self.beams(self.Y)(grid, None).argmin(axis=1), None] + np.pi

    def confined(self, trial: Array, u: Array, tilt: Array) -> tuple[Array, Array]:
        """Directions (N, L) within the field, and on the preferred side of an array that has a mirror."""
        geometry, chart = self.geometry, self.geometry.chart
        if chart.flat and np.count_nonzero(tilt):
            past = (tilt > 1) & (not chart.straight)  # over the zenith
            u, tilt = u + np.pi * past, np.clip(np.where(past, 2 - tilt, tilt), _UNDER_FLAT, 2 - _UNDER_FLAT)
        elif not chart.flat:
            u, tilt = (u, wrapped(tilt)) if chart.straight else chart.of(stacked(chart.unit(u, tilt)))
            if geometry.mirror is not None:
                u, tilt = chart.reflected(u, tilt, geometry.mirror, only_behind=True)
        if not chart.straight:
            middle = self._cut[trial] if self.problem.grid_u is None else np.mean(self.field)
            u = middle + wrapped(u - middle)
        return u.clip(*self.field) if chart.straight or self.problem.grid_u is not None else u, tilt

    def moved(self, at: Candidates, u: Array, tilt: Array | None = None) -> Candidates:
        u, tilt = self.confined(at.trial, u, at.tilt if tilt is None else tilt)
        return at._replace(u=u, tilt=tilt)

    def units(self, at: Candidates) -> Array:
        """(N, L, 3), towards the sources."""
        return stacked(self.geometry.chart.unit(*at.directions))

    def apart(self, at: Candidates) -> Array:
        """(N, L, L): the sources' distances in the subarrays' eyes."""
        seen = self.geometry.seen(*at.directions)
        return np.sqrt(((seen[:, :, None] - seen[:, None]) ** 2).sum(axis=-1))

    def plane_waves(self, at: Candidates) -> Array:
        """(N, L, K or 1, M̄), within the subarrays as they are drawn."""
        return np.moveaxis(self.geometry.responses(*at.directions), -1, 1)

    def take(self, trials: Array) -> "Model":
        return Model(self.problem.take(trials), self.Y[trials], self.noise_energy[trials], self.noise_dof[trials])

    @cached_property
    def empty(self) -> Candidates:
        """For each trial, the explanation with no source, and with the errors that matter without positions."""
        B, K, R, _ = self.Y.shape
        variance, none = np.zeros((B, COMMON)), np.zeros((B, 0))
        for kind in (GAIN, HEADING):
            variance[:, COLUMNS[kind]] = self.stated[kind] or 0
        dof = self.samples + self.noise_dof
        cost = dof * (np.log((self.channels + self.noise_energy) / dof) + 1)
        raised = np.full(B, self.searches[0].raised)
        s, nuisance, zero = np.zeros((B, 0, R), complex), np.zeros((B, K, COMMON)), np.zeros(B)
        return Candidates(
            np.arange(B), none, none, s, nuisance, variance, zero, zero, np.ones(B), dof, cost, none, none, raised, zero
        )

    def manifold(self, at: Candidates) -> Manifold:
        used = np.asarray(at.nuisance.any(axis=(0, 1)))
        moves = tuple(
            share * at.error(kind) if used[COLUMNS[kind].start] else ZERO for kind, share in self.shares.items()
        )
        heading = at.error(HEADING) if used[COLUMNS[HEADING].start] else ZERO
        return self.geometry.manifold(
            at.u, at.curvature, at.directions[1], moves=moves, heading=heading, local=at.free, trials=at.trial
        )

    def response(self, at: Candidates, manifold: Manifold | None = None) -> Array:
        """(N, L, K, M̄): what each sensor makes of each source of amplitude 1."""
        gain, fading, phase, clock = (at.nuisance[..., COLUMNS[kind]] for kind in (GAIN, FADING, WAVEFRONT, CLOCK))
        phase = phase + clock * ~at.free[:, None]  # a free phase needs no clock
        gain = gain if self.problem.gains is None else gain + self.problem.gains[:, None]
        return (manifold or self.manifold(at)).values((gain + fading + 1j * phase).mT)

    def signal(self, at: Candidates) -> Array:
        """The fitted components (N, K, R, M̄)."""
        return at.s.mT[:, None] @ self.response(at).swapaxes(1, 2)

    def residual(self, at: Candidates) -> Array:
        return self.Y[at.trial] - self.signal(at)

    def alone(self, at: Candidates) -> Array:
        """(N, L, K, M̄): the data less all the other sources, along each source's own signal."""
        size = np.sqrt(at.power)[..., None]
        return np.einsum("nlr,nkrm->nlkm", at.s.conj() / size, self.residual(at)) + self.response(at) * size[..., None]

    def power_left(self, at: Candidates) -> Array:
        """(N,): the residual's power at one sensor, over all the components."""
        return (np.abs(self.residual(at)) ** 2).sum(axis=(1, 2, 3)) / self.channels

    def with_amplitudes(self, at: Candidates) -> Candidates:
        """The same candidates with the amplitudes that fit best."""
        (N, L), (_, K, R, M) = at.u.shape, self.Y.shape
        waves = self.response(at).reshape(N, L, K * M)
        Y = np.moveaxis(self.Y[at.trial], 2, -1).reshape(N, K * M, R)
        return at._replace(s=solve_ridged(waves.conj() @ waves.mT + _START_RIDGE * np.eye(L), waves.conj() @ Y))

    def noise(self, at: Candidates, energy: Array) -> Array:
        """The noise variance, given the ``energy`` that the candidates leave."""
        return (energy + self.noise_energy[at.trial]) / at.dof + self._noise_floor[at.trial]

    @cached_property
    def _noise_floor(self) -> Array:
        """Under it, what the subarrays alone tell of a direction would be lost in rounding beside the aperture."""
        return _NOISE_FLOOR * np.minimum(10 + (self.aperture / self.length) ** 2, 1e8)
