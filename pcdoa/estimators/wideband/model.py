"""The model: in every bin, waves from the same directions with signals of their own, in noise of its own level.

At the frequency ratio r, sensor m of subarray k receives

    x = c_km(r) · Σ_l exp(j2π r p_km·n_l) · h_kl(r) · s_l + noise,

where p is the sensor's place about the middle of its turned subarray, and n points to the source. The sensor's own
error is c = exp(gain + j·phase + j2π r·delay). In the joint model the subarrays share the signals s, and
h = exp(gain + fading + j·phase + j2π (r − r̄)·delay). In the local one each has signals of its own, and h = 1.

The signals and the noise levels are eliminated, which leaves the cost Σ dof·log(residual) over the bins (Doron, Weiss
and Messer, "Maximum-likelihood direction finding of wide-band sources", 1993).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcdoa.estimators.common.sky import Search
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.images import field_over_a_band
from pcdoa.estimators.wideband.wavefield import (
    ASIDE,
    DELAY,
    FADING,
    FLATTENING,
    GAIN,
    HEADING,
    NEARER,
    PHASE,
    SENSOR_DELAY,
    SENSOR_GAIN,
    SENSOR_PHASE,
    Nuisance,
    Wavefield,
)
from pcdoa.model import places
from pcdoa.model.bins import Bins
from pcdoa.model.charts import ZERO, stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import Manifold

# The least tilt on a flat array, as in the narrow fit. Under zero it stands for a wave that is too slow.
_UNDER_FLAT = -0.2
# Of a bin's energy. It keeps the logarithm of a residual finite where there is no noise.
_NOISE_FLOOR = 1e-7
# A room's diffuse field, over its white noise.
_DIFFUSE = 3.0
# Wavelengths at the top of the band. A shorter array cannot tell a range from its own errors.
_SHORTEST_FOR_RANGE = 2
# Of a line's grid, for each beam at the top of the band.
_POINTS_A_BEAM = 6


@dataclass(frozen=True, eq=False)
class WideModel:
    """One trial's F bins of R rows each, and the waves that could explain them.

    The noise is white. In a ``room`` there is a diffuse field beside it, and echoes bias even the cleanest bin.
    ``unshared`` (F, K, M̄, M̄) is the covariance, over that of the white noise, of any part of the signals that the
    subarrays do not share. To a joint fit that is noise too.
    """

    problem: Problem
    bins: Bins
    room: bool = False
    unshared: Array | None = None

    @classmethod
    def of(cls, problem: Problem) -> "WideModel":
        """For a problem with bins. A line is searched as far as the band settles its aliases."""
        bins = problem.bins
        geometry = problem.geometry
        assert bins is not None
        if geometry.straight and problem.grid_u is None:
            beams = 2 * max(geometry.length * bins.ratios.max(), 1)
            grid = np.linspace(*field_over_a_band(geometry, bins.ratios), int(_POINTS_A_BEAM * beams) | 1)
            problem = replace(problem, grid_u=grid)
        return cls(problem, bins)

    @cached_property
    def geometry(self) -> Geometry:
        return self.problem.geometry.centred

    @property
    def subarrays(self) -> int:
        return self.bins.X.shape[-1]

    @property
    def sensors(self) -> int:
        """In the largest subarray."""
        return self.bins.X.shape[-2]

    @cached_property
    def channels(self) -> int:
        """The sensors in use, in all the subarrays."""
        return int(np.broadcast_to(self.geometry.counts, self.subarrays).sum())

    @cached_property
    def middle(self) -> float:
        """The frequency ratio r̄ in the middle of the band."""
        return float(self.bins.ratios.mean())

    @cached_property
    def top(self) -> float:
        """The highest frequency ratio."""
        return float(self.bins.ratios.max())

    @cached_property
    def detuning(self) -> Array:
        """(F,): r − r̄."""
        return self.bins.ratios - self.middle

    @property
    def length(self) -> float:
        """Of a subarray, in wavelengths at the middle of the band. Its beam is 1/length wide."""
        return self.geometry.length * self.middle

    @property
    def aperture(self) -> float:
        return float(self.geometry.aperture.max())

    @cached_property
    def is_spread(self) -> bool:
        """Whether subarrays at known places could each see a source in a direction of its own."""
        return self.subarrays > 1 and self.geometry.centres is not None and self.gives_range and self.may_be_near

    @cached_property
    def centres(self) -> Array:
        """(K, 3): the subarrays' middles about that of the array. One point stands for all unless it ``is_spread``."""
        return np.asarray(self.geometry.places).reshape(-1, 3) if self.is_spread else np.zeros((1, 3))

    @cached_property
    def radius(self) -> float:
        """The scale of the chart of ``model.places``. It is 0 unless the array ``is_spread``."""
        return self.aperture / 2 * self.is_spread

    @property
    def seeks_places(self) -> bool:
        """Whether sources may stand among the subarrays, where no search of directions would find them."""
        return self.is_spread and self.problem.among

    def has_places(self, field: Wavefield) -> bool:
        """Whether the subarrays' own bearings cross at these sources."""
        return self.is_spread and field.curved

    @property
    def may_be_near(self) -> bool:
        """Whether a curvature may be fitted. Subarrays at unknown places cannot tell one from their headings."""
        if self.problem.near is not None:
            return self.problem.near
        placed = self.geometry.centres is not None or self.subarrays == 1
        return placed and (self.gives_range or not self.room)

    @property
    def gives_range(self) -> bool:
        """Whether a fitted curvature is a range. On a short array it shows in the levels, as unequal gains do."""
        return bool(self.problem.near) or self.aperture * self.top > _SHORTEST_FOR_RANGE

    @cached_property
    def whitener(self) -> Array | None:
        """(F, K or 1, M̄, M̄): the inverse root of the noise's covariance, or None for white noise."""
        if self.unshared is not None:
            return np.linalg.inv(np.linalg.cholesky(np.eye(self.sensors) + self.unshared))
        if not self.room:
            return None
        offsets = self.geometry.offsets
        mask = self.geometry.mask
        distances = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=-1)
        coherence = np.sinc(2 * self.bins.ratios[:, None, None, None] * distances) * mask[..., None] * mask[:, None]
        return np.linalg.inv(np.linalg.cholesky(np.eye(self.sensors) + _DIFFUSE * coherence))

    @cached_property
    def noise_volume(self) -> Array:
        """(F,): the log-determinant of the noise's covariance, at a level of 1."""
        if self.whitener is None:
            return np.zeros(len(self.bins.ratios))
        each = -2 * np.log(np.einsum("fkmm->fkm", self.whitener).real).sum(axis=-1)
        return each.mean(axis=-1) * self.subarrays

    def whitened(self, columns: Array) -> Array:
        """For columns (F, K or 1, M̄, C)."""
        return columns if self.whitener is None else self.whitener.astype(columns.dtype) @ columns

    @cached_property
    def X(self) -> Array:
        """(F, K, M̄, R), whitened. Before that, each bin has an energy of 1."""
        rows = np.ascontiguousarray(self.bins.X.transpose(0, 3, 2, 1))
        return self.whitened(rows / np.sqrt(self._energies)[:, None, None, None])

    @cached_property
    def _energies(self) -> Array:
        return (np.abs(self.bins.X) ** 2).sum(axis=(1, 2, 3)) + self.bins.rest + 1e-300

    @cached_property
    def floor(self) -> Array:
        """(F,): the energy that no fit can explain."""
        return self.bins.rest / self._energies + _NOISE_FLOOR

    @cached_property
    def totals(self) -> Array:
        """(F,): the whitened energy."""
        return (np.abs(self.X) ** 2).sum(axis=(1, 2, 3)) + self.floor

    @cached_property
    def for_the_local_fit(self) -> "WideModel":
        """In the subarrays' own short frames, where it ``seeks_places`` and has them. Those serve no joint fit."""
        return replace(self, bins=self.bins.own) if self.seeks_places and self.bins.own else self

    def mean(self, values: Array) -> float:
        """Over the bins (F,), by the snapshots that each is worth."""
        return float(self.bins.counts @ values / self.bins.counts.sum())

    def dof(self, L: int, joint: bool = False) -> Array:
        """(F,): the complex degrees of freedom that the signals of L sources leave."""
        counts = self.geometry.counts
        used = L if joint else np.minimum(counts, L).sum() * self.subarrays // len(counts)
        return self.bins.counts * (self.channels - used)

    def search(self, raised: bool) -> Search:
        return Search(self.problem, raised, per_beam=5, ratio=self.top)

    def with_spreads(self, field: Wavefield, spreads: Mapping[Nuisance, Array | float]) -> Wavefield:
        """With these priors. A nuisance that is new starts at zero, and one with a spread of zero is dropped."""
        widths = {"source": field.count, "sensor": self.sensors, "subarray": 1}
        zeros = {kind: np.zeros((self.subarrays, widths[kind.per])) for kind in spreads if kind not in field.nuisances}
        field = replace(field.with_values(zeros), spreads={**field.spreads, **spreads})
        return field.without(*(kind for kind, spread in spreads.items() if not np.any(spread)))

    def units(self, field: Wavefield) -> Array:
        """(L, 3): towards the sources."""
        return stacked(self.geometry.chart.unit(field.u, field.tilt))

    def towards(self, field: Wavefield) -> Array:
        """(K or 1, L, 3): towards the sources from each of the ``centres``."""
        if not self.is_spread or not field.curvature.any():
            return self.units(field)[None]
        return places.towards(self.geometry.chart, field.at, self.centres)

    def lines_of_sight(self, field: Wavefield) -> Array:
        """(K, L, 3): unit vectors from the subarrays to sources with places, whatever their pace."""
        level = replace(field, tilt=self.geometry.chart.rise_and_pace(field.tilt)[0])
        return np.broadcast_to(self.towards(level), (self.subarrays, field.count, 3))

    def turns_by_a_move(self, field: Wavefield) -> Array:
        """(K, L, 3): the radians by which a source's bearing grows as a subarray moves by 1 along x, y and z."""
        rise = self.geometry.chart.rise_and_pace(field.tilt)[0]
        unit = stacked(self.geometry.chart.unit(field.u, rise))
        x, y, _ = np.moveaxis(unit - field.curvature[:, None] * self.centres[:, None], -1, 0)
        return np.stack([-y, x, 0 * x], axis=-1) * (field.curvature / (x**2 + y**2 + 1e-12))[..., None]

    def beams_apart(self, some: Wavefield, others: Wavefield) -> Array:
        """(some, others): the distances between sources, in the beams of the subarray that parts them best."""
        first, second = (self.geometry.seen_of(self.towards(field)) for field in (some, others))
        return np.linalg.norm(first[:, :, None] - second[:, None], axis=-1).max(axis=0) * self.length

    def manifold(self, field: Wavefield, within: bool = False) -> Manifold:
        """At a frequency ratio of 1. Where only the paths ``within`` the subarrays matter, it may omit their places."""
        placeless = within and not field.curved and not field.curvature.any()
        heading = field.nuisances[HEADING].T if HEADING in field.nuisances else ZERO
        if ASIDE in field.nuisances:
            heading = (heading + field.nuisances[ASIDE].T)[None]
        moves: tuple[Array, ...] = ()
        if within and NEARER in field.nuisances:
            moves = tuple((self.lines_of_sight(field) * field.nuisances[NEARER][..., None]).T[:, None])
        return (self.geometry.blind if placeless else self.geometry).manifold(
            field.u[None],
            field.curvature[None],
            field.tilt[None] if field.tilt.any() else None,
            moves=moves,
            heading=heading,
            chart=self.geometry.chart,
        )

    def waves(self, field: Wavefield, precision: type = float, ratios: Array | None = None) -> Array:
        """Each source's response (F, K or 1, M̄, L) at each sensor, not whitened.

        It is in floats of this ``precision``, at the bins' frequencies or else at these ``ratios`` (F,).
        """
        ratios = self.bins.ratios if ratios is None else ratios
        nuisances = field.nuisances
        paths, sizes = self._paths_and_sizes(field)
        if FLATTENING in nuisances:
            paths = paths * (1 - nuisances[FLATTENING][:, None])
        if SENSOR_DELAY in nuisances:
            paths = paths + nuisances[SENSOR_DELAY][..., None]
        if SENSOR_GAIN in nuisances:
            sizes = sizes * np.exp(nuisances[SENSOR_GAIN][..., None])
        turns: Array = (2 * np.pi * ratios[:, None, None, None]).astype(precision) * paths.astype(precision)
        if SENSOR_PHASE in nuisances:
            turns = turns + nuisances[SENSOR_PHASE][..., None].astype(precision)
        waves = phasor(turns) * sizes.astype(precision)
        return waves * self._between_subarrays(field, ratios)[:, :, None] if field.joint else waves

    def _paths_and_sizes(self, field: Wavefield) -> tuple[Array, Array]:
        """(K or 1, M̄, L or 1): how far each wave leads the middle of its subarray at each sensor, and its modulus."""
        sizes = self.geometry.mask[..., None]
        if not field.count or not (field.curvature.any() or field.is_turned):
            return self.geometry.offsets @ self.units(field).T, sizes
        manifold = self.manifold(field, within=True)
        if field.curvature.any():
            sizes = np.abs(manifold.values(np.zeros((1, 1, 1))))[0].transpose(1, 2, 0)
            sizes = self._levels(sizes) * self.geometry.mask[..., None] if self.room else sizes
            sizes /= places.lever(field.curvature, self.radius)  # or a source in the very middle would vanish
        paths = manifold.advance()[0].transpose(1, 2, 0)
        return paths - paths.mean(axis=1, keepdims=True), sizes

    def _levels(self, values: Array) -> Array:
        """Values (K or 1, M̄, L) of the waves' modulus. Across a room, echoes drown its slope over a subarray."""
        if not (self.room and self.is_spread):
            return values
        mask = self.geometry.mask[..., None]
        return (values * mask).sum(axis=1, keepdims=True) / mask.sum(axis=1, keepdims=True)

    def _between_subarrays(self, field: Wavefield, ratios: Array) -> Array:
        """h (F, K, L). A subarray that conditioning has weighed down has that gain too."""
        known = 0 if self.problem.gains is None else self.problem.gains[:, None]
        gains = known + field.nuisances.get(GAIN, ZERO) + field.nuisances.get(FADING, ZERO)
        turns = 2 * np.pi * (ratios - self.middle)[:, None, None] * field.nuisances.get(DELAY, ZERO)
        return np.exp(gains) * phasor(field.nuisances[PHASE] + turns)

    def log_slopes(self, field: Wavefield) -> list[Array]:
        """The derivatives (F, K or 1, M̄, L) of the waves' logarithm: by each coordinate, then by its ``runs``."""
        manifold = self.manifold(field, within=True)
        ratios = self.bins.ratios[:, None, None, None]
        kept = 1 - field.nuisances[FLATTENING][:, None] if FLATTENING in field.nuisances else 1

        def within(slope: Array) -> Array:
            slope = slope.transpose(1, 2, 0)
            return self._levels(slope.real) + 1j * ratios * (
                kept * (slope.imag - slope.imag.mean(axis=1, keepdims=True))
            )

        def by_nuisance(kind: Nuisance) -> Array:
            if kind is FLATTENING:
                return -2j * np.pi * ratios * self._paths_and_sizes(field)[0]
            if kind is NEARER:
                steps = self.lines_of_sight(field).T[..., None]
                return within(np.sum([manifold.by_place(axis)[0] * step for axis, step in enumerate(steps)], axis=0))
            return within(slope_of(manifold, "heading"))

        return [*(within(slope_of(manifold, name)) for name in field.coordinates), *map(by_nuisance, field.runs)]

    def stepped(self, field: Wavefield, step: Array) -> Wavefield:
        """After a step in the vector of unknowns, with the directions kept within their chart."""
        steps = dict(zip(field.coordinates, step[: field.shared].reshape(-1, field.count), strict=True))
        by_u, by_tilt, by_curvature = (steps.get(name, np.zeros(field.count)) for name in ("u", "tilt", "curvature"))
        if self.has_places(field):
            u, tilt, curvature = places.stepped(
                self.geometry.chart, field.at, (by_u, by_tilt, by_curvature), self.radius
            )
            if not self.geometry.paced:
                tilt = np.clip(tilt, *self.geometry.chart.tilts) if field.raised else self.level(tilt)
        else:
            u, tilt, curvature = field.u + by_u, field.tilt + by_tilt, field.curvature + by_curvature
        u, tilt = self._within_the_chart(u, tilt)
        return replace(
            field,
            u=u,
            tilt=tilt,
            curvature=curvature,
            nuisances={kind: values + step[field.places_of(kind)] for kind, values in field.nuisances.items()},
        )

    def level(self, tilt: Array) -> Array:
        """The nearest tilts that are level: ahead, or behind a line."""
        chart = self.geometry.chart
        return chart.coordinate(np.pi * np.round(chart.angle(tilt) / np.pi))

    def stopped(self, field: Wavefield, step: Array) -> Array:
        """The places, in the vector of unknowns, of tilts that a ``step`` would take below a flat array's own level."""
        chart = self.geometry.chart
        if not (self.has_places(field) and field.raised and chart.flat) or chart.paced:
            return np.zeros(0, int)
        tilts = field.count + np.arange(field.count)
        is_level = np.abs(field.tilt - self.level(field.tilt)) < 1e-9
        return tilts[is_level & (step[tilts] * (1 - field.tilt) < 0)]

    def swing(self, field: Wavefield, step: Array) -> float:
        """About the most by which a ``step`` in the vector of unknowns turns a source, for a subarray."""
        aside = np.abs(step[field.places_of(ASIDE)]).max() if ASIDE in field.nuisances else 0
        if not self.has_places(field):
            return float(max(np.abs(step[: field.count * (1 + field.raised)]).max(), aside))
        before, after = (self.geometry.seen_of(self.towards(one)) for one in (field, self.stepped(field, step)))
        return float(max(np.sqrt(((after - before) ** 2).sum(axis=-1).mean(axis=0)).max(), aside))

    def _within_the_chart(self, u: Array, tilt: Array) -> tuple[Array, Array]:
        chart = self.geometry.chart
        if chart.flat:
            over_the_zenith = (tilt > 1) & (not chart.straight)
            u = u + np.pi * over_the_zenith
            tilt = np.clip(np.where(over_the_zenith, 2 - tilt, tilt), _UNDER_FLAT, 2 - _UNDER_FLAT)
        elif not chart.straight:
            u, tilt = chart.of(stacked(chart.unit(u, tilt)))
        return np.clip(u, *self.problem.field) if chart.straight else wrapped(u), tilt


def slope_of(manifold: Manifold, name: str) -> Array:
    """(L, K or 1, M̄): the derivative of the waves' logarithm by a coordinate, or by the heading."""
    derivatives = {
        "u": manifold.by_direction,
        "tilt": manifold.by_tilt,
        "curvature": manifold.by_curvature,
        "heading": manifold.by_heading,
    }
    return derivatives[name]()[0]
