"""From what was learned to a ``Calibration``, in the user's units and frame."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pcdoa.calibration import design
from pcdoa.calibration.design import Kind
from pcdoa.calibration.learning import Learned
from pcdoa.calibration.result import Calibration, TakeResult, in_channel_order
from pcdoa.calibration.wording import REASONS, with_sentences
from pcdoa.model.calibration import DELAY, PHASE, PLACE, LearnedArray, places_of, subarray_means
from pcdoa.model.capture import Capture
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import GAIN
from pcdoa.model.geometry import Geometry

_SHOWN = 3.0  # log-odds from which the subarrays' phases count as straying


def described(learned: Learned, capture: Capture, takes: Sequence[TakeResult]) -> Calibration:
    """``capture`` is a take's, and has the drawing. The ``takes`` lack only what the calibration says of them."""
    array = _array_of(learned, capture)
    geometry = array.stated.geometry
    listed = partial(in_channel_order, members=array.members)
    K, M = array.built.shape
    to_user = np.eye(3) if geometry.metric is None else geometry.metric.wavelength_m * geometry.metric.axes
    departures = _against_the_rest(array.departures, array)
    draws = _against_the_rest(array.draws.astype(float), array)
    stated = _in_the_users_frame(places_of(geometry, K), geometry, to_user)
    stds = _rms(draws)
    delay_s = delay_std_s = None
    if array.hertz and learned.solution.seen.spans_a_band:
        sign = -1 if capture.conjugate else 1  # the other convention mirrors the frequencies too
        delay_s = sign * listed(departures[..., DELAY]) / array.hertz
        delay_std_s = listed(stds[..., DELAY]) / array.hertz
    phases = _about_their_mean(departures[..., PHASE], array)
    of_subarrays = np.angle(subarray_means(phasor(phases)[..., None], array.built)[:, 0], deg=True)
    further = learned.joining.further_bearing
    turns = learned.sparing.posterior.mean
    calibration = Calibration(
        takes=tuple(_judged(take, number, learned) for number, take in enumerate(takes)),
        channels=listed(capture.numbering.channels.T),
        subarrays=listed(np.arange(K)[:, None].repeat(M, axis=1)),
        stated_places=listed(stated),
        places=listed(stated + departures[..., PLACE] @ to_user),
        place_std=listed(_rms(draws[..., PLACE] @ to_user)),
        unit="λ" if geometry.metric is None else "m",
        gain_db=listed(array.gains) / GAIN.natural,
        gain_std_db=listed(learned.gain_stds) / GAIN.natural,
        phase_deg=np.degrees(listed(phases)),
        phase_std_deg=np.degrees(listed(stds[..., PHASE])),
        delay_s=delay_s,
        delay_std_s=delay_std_s,
        frequency_hz=array.hertz,
        subarray_steps=subarray_means(departures[..., PLACE], array.built) @ to_user,
        subarray_step_std=_rms(subarray_means(draws[..., PLACE], array.built) @ to_user),
        # A rotation about z runs anticlockwise, and a bearing clockwise.
        heading_deg=-np.degrees(turns.subarrays[:, design.HEADING] + turns.common[design.TURN]) + 0.0,
        heading_std_deg=np.degrees(
            _rms(learned.draws.subarrays[..., design.HEADING] + learned.draws.common[:, [design.TURN]])
        ),
        subarray_phase_deg=np.where(array.joined, of_subarrays, np.nan),
        joined=array.joined,
        clocks_held=learned.joining.held,
        further_bearing_deg=None if further is None else round(float(np.degrees(further)), 6),
        array=array,
    )
    return with_sentences(calibration, learned, capture)


def _array_of(learned: Learned, capture: Capture) -> LearnedArray:
    solution = learned.solution
    return LearnedArray(
        members=capture.members,
        groups=(capture.series.M, capture.series.K),
        stated=capture.stated._replace(near=None, elevation=None),
        hertz=capture.hertz,
        departures=learned.departures,
        gains=learned.gains,
        draws=learned.departure_draws.astype(np.float32),
        joined=solution.joined.sum(axis=0) > 0,
        jitter=float(solution.without(Kind.JITTER, _SHOWN).spreads[Kind.JITTER]) * bool(solution.joined.any()),
        scatter=float(solution.spreads[Kind.SCATTER]),
    )


def _judged(take: TakeResult, number: int, learned: Learned) -> TakeResult:
    by_bearing, by_elevation = np.degrees(learned.errors[number])
    error = float(np.hypot(by_bearing * np.cos(np.radians(take.elevation_deg)), by_elevation))
    cause = learned.left_out.get(number)
    found_at = float(wrapped(take.bearing_deg + by_bearing, 180))
    reason = "" if cause is None else REASONS[cause].format(error=error, found_at=found_at).replace(" -", " −")
    return take._replace(error_left_out_deg=error, used=cause is None, reason=reason)


def _rms(draws: Array) -> Array:
    return np.sqrt((draws**2).mean(axis=0))


def _against_the_rest(departures: Array, array: LearnedArray) -> Array:
    """Departures (..., K, M̄, 5) less what all the sensors share, which no take can tell and no direction needs.

    The phases and delays of a subarray that is not joined are against its own.
    """
    means = subarray_means(departures, array.built)
    peers = array.joined if array.joined.any() else ~array.joined
    shared = np.broadcast_to(means[..., peers, :].mean(axis=-2, keepdims=True), means.shape).copy()
    shared[..., ~array.joined, PHASE:] = means[..., ~array.joined, PHASE:]
    return departures - shared[..., None, :]


def _about_their_mean(phases: Array, array: LearnedArray) -> Array:
    """Phases (K, M̄) within half a cycle. Whole cycles of the joined subarrays would move their plain mean."""
    joined = array.built & array.joined[:, None]
    return wrapped(phases - joined * np.angle(phasor(phases[joined]).sum()))


def _in_the_users_frame(points: Array, geometry: Geometry, to_user: Array) -> Array:
    metric = geometry.metric
    if metric is None or metric.origin_m is None:
        return points @ to_user
    return metric.origin_m + (points - metric.origin) @ to_user
