"""What the narrow and the wide fit both report: from the sources and their covariance to a ``Fit`` with its flags."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import deviations, solve_ridged
from pcdoa.estimators.common.beacons import Referred
from pcdoa.estimators.common.curvature import outweighs_errors, sigmas_needed
from pcdoa.estimators.common.local import on_the_sky
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model import places
from pcdoa.model.charts import Chart, stacked
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, FADING, GAIN, HEADING, SENSOR

# Standard deviations from which a coordinate has a value that no real wave could give it.
_IMPOSSIBLE = 4
# Standard deviations from which a source has a place, where some are known to stand among the subarrays.
_NEAR = 3
# Of the wave's speed: how far a stated speed may be too high before that is worth a warning.
_SLOW = 0.05
# Of a subarray's beam: a source with such an error bar could be anywhere.
_ANYWHERE = 0.3
# Spreads that no calibrated array has, in their own units.
_LARGE = {GAIN: 6.0, HEADING: 5.0, SENSOR: 15.0, FADING: 2.0}


class Located(NamedTuple):
    """L sources in each of B trials, in the geometry's chart.

    Attributes:
        u, tilt, curvature: (B, L).
        raised: (B,), the trials in which the tilts were fitted.
        covariance: (B, 2L, 2L) of u and then the curvatures, or (B, 3L, 3L) with the tilts last.
        own_curvature_std: (B, L), the curvatures' error bars before any rival solutions widened the covariance.
        radius: The scale of the chart of ``model.places``, where sources may stand among the subarrays.
        referred: What became of the beacons, if there are any. The sources are then as those leave them.
    """

    u: Array
    tilt: Array
    curvature: Array
    raised: Array
    covariance: Array
    own_curvature_std: Array | None = None
    radius: float = 0.0
    referred: Referred | None = None

    def bars_in_beams(self, chart: Chart, length: float) -> Array:
        """(B, L): the error bars of u, in the beams of a subarray that is ``length`` wavelengths long."""
        std_u = deviations(self.covariance)[:, : self.u.shape[1]] * places.lever(self.curvature, self.radius)
        if chart.straight:
            return std_u * length
        return std_u * np.linalg.norm(stacked(chart.by_u(self.u, self.tilt)), axis=-1) * length

    def placed(self, chart: Chart, has_range: Array, of_the_middle: Array) -> dict[str, Any]:
        """The fields of a ``Fit`` that hold the places. They are NaN for a source that ``has_range`` (B, L) lacks.

        ``of_the_middle`` (B, 3, 3) is the covariance of the point from which they are measured.
        """
        if not has_range.any():
            return {}
        B, L = self.u.shape
        whole = np.zeros((B, 3 * L, 3 * L))
        whole[:, : self.covariance.shape[1], : self.covariance.shape[1]] = self.covariance
        own = np.einsum("bilJl->bliJ", whole.reshape(B, 3, L, 3, L))[:, :, [0, 2, 1]][..., [0, 2, 1]]
        place, covariance = places.place_of(
            chart, (self.u, self.tilt, np.where(has_range, self.curvature, np.nan)), own
        )
        return {"place": place, "place_covariance": covariance + of_the_middle[:, None]}


def reported(problem: Problem, located: Located, spreads: Mapping[str, Array], length: float, positioned: bool) -> Fit:
    """The directions and ranges with their error bars, and the flags that follow from those and from the spreads.

    Args:
        problem: What was fitted, with what the user stated.
        located: The sources.
        spreads: The array's errors (B,) by name, each in its own unit.
        length: Of a subarray, in wavelengths at the signal's frequency.
        positioned: Whether the fit had the subarrays' positions.
    """
    chart = problem.geometry.centred.chart
    B, L = located.u.shape
    std = deviations(located.covariance)
    curvature_std = std[:, L : 2 * L]
    own_std = curvature_std if located.own_curvature_std is None else located.own_curvature_std
    curvature_sigmas = places.sigmas_from_far(located.curvature, own_std, located.radius)
    curved = _is_curved(problem, located, curvature_sigmas, spreads, length)
    flags = {
        "unsupported": np.asarray((located.bars_in_beams(chart, length) > _ANYWHERE).any(axis=1)),
        "converging": np.asarray((curved & (curvature_sigmas < -_IMPOSSIBLE)).any(axis=1)),
        "large_errors": _has_large_errors(problem, spreads),
    }
    if positioned:
        flags["xi_std_assumed"] = np.full(B, problem.spreads[ALONG.name] is None)

    has_range = (curved | bool(problem.near)) & (curvature_sigmas > 0)
    tilted: dict[str, Any] = {}
    if located.tilt.any() or located.raised.any():
        tilted["tilt"] = chart.angle(located.tilt)
    if located.raised.any():
        sky = np.r_[:L, 2 * L : 3 * L]
        tilted["raised"] = located.raised
        tilted["covariance_sky"] = on_the_sky(chart, located.tilt, located.covariance[:, sky[:, None], sky])
        flags["too_slow"] = chart.flat & (located.tilt < -_SLOW - _IMPOSSIBLE * std[:, -L:]).any(axis=1)
        if chart.paced:
            tilted |= {"pace": chart.rise_and_pace(located.tilt)[1], "pace_std": std[:, -L:]}
    of_beacons: dict[str, Any] = {}
    if located.referred is not None:
        flags |= located.referred.flags(problem.beacons)
        of_beacons = {"beacon": located.referred.beacon, "beacon_check_deg": located.referred.check_deg}
    return Fit(
        located.u,
        std_u=std[:, :L],
        flags=flags,
        covariance_u=located.covariance[:, :L, :L],
        curvature=np.where(has_range, located.curvature, 0.0),
        curvature_std=curvature_std,
        errors=spreads,
        **tilted | of_beacons | located.placed(chart, has_range, _doubt_of_the_middle(problem, spreads, B)),
    )


def _doubt_of_the_middle(problem: Problem, spreads: Mapping[str, Array], trials: int) -> Array:
    """(B, 3, 3): the covariance of the subarrays' mean error of place, which moves every source and shows in no wave.

    A fit of sources among the subarrays has it already.
    """
    if problem.among or ALONG.name not in spreads:
        return np.zeros((trials, 3, 3))
    surveyed = np.diag(np.arange(3) < problem.geometry.surveyed)
    return np.multiply.outer(spreads[ALONG.name] ** 2 / problem.X.shape[-1], surveyed)


def _is_curved(problem: Problem, located: Located, sigmas: Array, spreads: Mapping[str, Array], length: float) -> Array:
    """(B, L): the wavefronts that are bent, either way, by more than the array's errors explain."""
    geometry = problem.geometry.centred
    if problem.among:  # the subarrays' own bearings have shown it
        return np.abs(sigmas) > _NEAR
    clear = np.abs(sigmas) > sigmas_needed(geometry, problem.X.shape[-1], located.raised)[:, None]
    if not clear.any() or problem.spreads[SENSOR.name] is not None:  # errors that are stated are independent
        return clear
    curvature = located.curvature * clear * length / geometry.length
    return clear & outweighs_errors(geometry, located.u, located.tilt, curvature, spreads[SENSOR.name] * SENSOR.natural)


def _has_large_errors(problem: Problem, spreads: Mapping[str, Array]) -> Array:
    """(B,): whether a spread is larger than a calibrated array has, and than the user stated."""
    large = [
        spreads[kind.name] > max(most, problem.spreads.get(kind.name) or 0)
        for kind, most in _LARGE.items()
        if kind.name in spreads
    ]
    return np.asarray(np.any(large, axis=0))


def first_amplitudes(problem: Problem, waves: Array, channels: int) -> tuple[Array, Array]:
    """The least-squares amplitudes (B, L) of the sources' responses (B, L, K, M̄) in the first snapshot.

    The second result (B, L) is each response's mean modulus over the ``channels`` in use.
    """
    waves = waves.reshape(*waves.shape[:2], -1)
    first_snapshot = problem.X[:, 0].mT.reshape(len(waves), -1, 1)
    amplitudes = solve_ridged(waves.conj() @ waves.mT, waves.conj() @ first_snapshot)[..., 0]
    return amplitudes, np.abs(waves).sum(axis=-1) / channels
