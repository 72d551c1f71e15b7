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
_PLENTY = 16  # snapshots, from which they show the noise by themselves
_NOISE_FLOOR = 1e-12  # of the data's power: what data without noise is taken to have
_FLOOR_FACTORS = (10, 1e8)  # the least and the most times that, as the aperture grows beside a subarray
_START_RIDGE = 1e-4  # keeps the amplitudes of a start finite where two of its sources coincide
_UNDER_FLAT = -0.2  # a flat array's tilt may pass the horizon by this, so that noise can err to both sides


@dataclass(frozen=True)
class Model:
    """The data of B trials, and all that follows from a candidate: its waves, its signal and its residual.

    N is the number of candidates, with L sources each. There are K subarrays of M̄ sensors, and R components.

    Attributes
    ----------
    problem
    Y : (B, K, R, M̄), complex
        The snapshots' principal components, at unit power.
    noise_energy, noise_dof : (B,)
        The energy of the noise subspace that they leave, and its complex degrees of freedom.
    """

    problem: Problem
    Y: Array
    noise_energy: Array
    noise_dof: Array

    @cached_property
    def geometry(self) -> Geometry:
        """With each subarray's origin in its middle, and those about the array's centre."""
        return self.problem.geometry.centred

    @property
    def length(self) -> float:
        """Of a subarray, in wavelengths. Its beam is 1/length wide in u."""
        return self.geometry.length

    @cached_property
    def aperture(self) -> Array:
        """(B,), in wavelengths. The whole array's lobes are 1/aperture wide in u."""
        return np.broadcast_to(self.geometry.aperture, len(self.Y))

    @cached_property
    def places(self) -> Array:
        """(B, K, 3), about the array's centre. Without positions they are all zero."""
        return np.zeros((*self.Y.shape[:2], 3)) if self.geometry.places is None else self.geometry.places

    @cached_property
    def channels(self) -> int:
        """How many sensors are in use."""
        return int(np.broadcast_to(self.geometry.counts, self.Y.shape[1]).sum())

    @property
    def samples(self) -> int:
        """How many complex values the components hold."""
        return self.channels * self.Y.shape[2]

    @property
    def scarce(self) -> bool:
        """Whether there are too few snapshots to show the noise by themselves."""
        return self.problem.X.shape[1] < _PLENTY

    @cached_property
    def searches(self) -> list[Search]:
        """Over the directions that the subarrays can tell by themselves, level or raised."""
        elevations = (False,) if self.geometry.straight else self.problem.elevations
        return [Search(self.problem, raised) for raised in elevations]

    @cached_property
    def field(self) -> tuple[float, float]:
        """The least and the greatest u that a source may have."""
        return self.problem.field

    @property
    def positioned(self) -> bool:
        """Whether there are several subarrays, with positions."""
        return self.geometry.centres is not None and self.Y.shape[1] > 1

    @cached_property
    def stated(self) -> dict[ErrorKind, float | None]:
        """Each kind's stated variance in natural units, or None. It is the largest, where subarrays have their own."""
        variances: dict[ErrorKind, float | None] = {}
        for kind in ERRORS:
            spread = self.problem.spreads[kind.name]
            variances[kind] = None if spread is None else float(np.max(natural_spread(kind, spread))) ** 2
        return variances

    @cached_property
    def place_variances(self) -> Array:
        """(4,): of the three coordinates and of the clock, as stated or else as first assumed."""
        along = ALONG.typical**2 if self.stated[ALONG] is None else self.stated[ALONG]
        coordinates = place_spreads(along, self.stated[ACROSS] or 0, self.geometry.surveyed)
        return np.array([*coordinates, self.stated[CLOCK] or 0])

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
        quietest = self.beams(self.Y)(grid, None).argmin(axis=1)
        return grid[quietest, None] + np.pi

    def confined(self, trial: Array, u: Array, tilt: Array) -> tuple[Array, Array]:
        """u and tilt (N, L) within the field, and on the preferred side of an array that has a mirror."""
        chart = self.geometry.chart
        if chart.flat and np.count_nonzero(tilt):
            over_the_zenith = (tilt > 1) & (not chart.straight)
            u = u + np.pi * over_the_zenith
            tilt = np.clip(np.where(over_the_zenith, 2 - tilt, tilt), _UNDER_FLAT, 2 - _UNDER_FLAT)
        elif not chart.flat:
            if chart.straight:
                tilt = wrapped(tilt)
            else:
                u, tilt = chart.of(stacked(chart.unit(u, tilt)))
            if self.geometry.mirror is not None:
                u, tilt = chart.reflected(u, tilt, self.geometry.mirror, only_behind=True)
        has_grid = self.problem.grid_u is not None
        if not chart.straight:
            middle = np.mean(self.field) if has_grid else self._cut[trial]
            u = middle + wrapped(u - middle)
        if chart.straight or has_grid:
            u = u.clip(*self.field)
        return u, tilt

    def moved(self, at: Candidates, u: Array, tilt: Array | None = None) -> Candidates:
        """The candidates at new directions (N, L), which are ``confined``."""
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
        """For some of the trials, by their indices or a mask."""
        return Model(self.problem.take(trials), self.Y[trials], self.noise_energy[trials], self.noise_dof[trials])

    @cached_property
    def empty(self) -> Candidates:
        """For each trial, the explanation with no source, and with the errors that matter without positions."""
        B, K, R, _ = self.Y.shape
        variance = np.zeros((B, COMMON))
        for kind in (GAIN, HEADING):
            variance[:, COLUMNS[kind]] = self.stated[kind] or 0
        dof = (self.samples + self.noise_dof).astype(float)  # a fit leaves fractions of one
        noise = (self.channels + self.noise_energy) / dof
        no_sources = np.zeros((B, 0))
        return Candidates(
            trial=np.arange(B),
            u=no_sources,
            curvature=no_sources,
            s=np.zeros((B, 0, R), complex),
            nuisance=np.zeros((B, K, COMMON)),
            variance=variance,
            curvature_variance=np.zeros(B),
            sensor_ratio=np.zeros(B),
            noise=np.ones(B),
            dof=dof,
            cost=dof * (np.log(noise) + 1),
            std=no_sources,
            tilt=no_sources,
            raised=np.full(B, self.searches[0].raised),
            gained=np.zeros(B),
        )

    def manifold(self, at: Candidates) -> Manifold:
        """The candidates' waves, at subarrays that are moved and turned by their errors."""
        used = np.asarray(at.nuisance.any(axis=(0, 1)))
        moves = tuple(
            share * at.error(kind) if used[COLUMNS[kind].start] else ZERO for kind, share in self.shares.items()
        )
        heading = at.error(HEADING) if used[COLUMNS[HEADING].start] else ZERO
        u, tilt = at.directions
        return self.geometry.manifold(
            u, at.curvature, tilt, moves=moves, heading=heading, local=at.free, trials=at.trial
        )

    def response(self, at: Candidates, manifold: Manifold | None = None) -> Array:
        """(N, L, K, M̄): what each sensor makes of each source of amplitude 1. A given ``manifold`` saves work."""
        gain = at.nuisance[..., COLUMNS[GAIN]]
        if self.problem.gains is not None:
            gain = gain + self.problem.gains[:, None]
        clock = at.nuisance[..., COLUMNS[CLOCK]] * ~at.free[:, None]  # a free phase needs no clock
        phase = at.nuisance[..., COLUMNS[WAVEFRONT]] + clock
        log_gain = gain + at.nuisance[..., COLUMNS[FADING]] + 1j * phase
        return (manifold or self.manifold(at)).values(log_gain.mT)

    def signal(self, at: Candidates) -> Array:
        """The fitted components (N, K, R, M̄)."""
        return at.s.mT[:, None] @ self.response(at).swapaxes(1, 2)

    def residual(self, at: Candidates) -> Array:
        """(N, K, R, M̄): the components less the fitted signal."""
        return self.Y[at.trial] - self.signal(at)

    def alone(self, at: Candidates) -> Array:
        """(N, L, K, M̄): the data less all the other sources, along each source's own signal."""
        size = np.sqrt(at.power)[..., None]
        residual = np.einsum("nlr,nkrm->nlkm", at.s.conj() / size, self.residual(at))
        return residual + self.response(at) * size[..., None]

    def power_left(self, at: Candidates) -> Array:
        """(N,): the residual's power at one sensor, over all the components."""
        return (np.abs(self.residual(at)) ** 2).sum(axis=(1, 2, 3)) / self.channels

    def with_amplitudes(self, at: Candidates) -> Candidates:
        """The same candidates with the amplitudes that fit best."""
        N, L = at.u.shape
        _, K, R, M = self.Y.shape
        waves = self.response(at).reshape(N, L, K * M)
        Y = np.moveaxis(self.Y[at.trial], 2, -1).reshape(N, K * M, R)
        gram = waves.conj() @ waves.mT + _START_RIDGE * np.eye(L)
        return at._replace(s=solve_ridged(gram, waves.conj() @ Y))

    def noise(self, at: Candidates, energy: Array) -> Array:
        """The noise variance (..., N), given the ``energy`` (..., N) that the candidates leave."""
        return (energy + self.noise_energy[at.trial]) / at.dof + self._noise_floor[at.trial]

    @cached_property
    def _noise_floor(self) -> Array:
        """Under it, what the subarrays alone tell of a direction would be lost in rounding beside the aperture."""
        least, most = _FLOOR_FACTORS
        return _NOISE_FLOOR * np.minimum(least + (self.aperture / self.length) ** 2, most)
