"""Sources among the subarrays, as a rival to faults of the receivers.

Each subarray then hears them from its own side and at its own delays, and the nearest one best. That looks like
subarrays that are miswired, late or strangers to each other.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from pcdoa.conditioning.excerpt import Excerpt
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.splitting import in_one_bin
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.requests import Request, problem_of, stacked
from pcdoa.estimators.wideband.crossing import parallax_of
from pcdoa.estimators.wideband.rooms import HEARD_ALONE, are_in_step, direct_sound, stands_in_a_room
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Measurement

_CLEARLY = 1.1  # times the correlation, which a repair must give
_MOST_ASKED = 16  # subarrays. The fits' time grows with their cube, and so many show a parallax as well as all.
_MOST_OF_IT = 0.6
_UNLIKE_THE_REST = ("stranger", "jammed")
_OF_THE_CLOCKS = ("aligned", "separate", *_UNLIKE_THE_REST)


def are_among(measurement: Measurement, count: int) -> bool:
    """Whether the sources, of which a subarray hears about so many, stand among the subarrays.

    A fault in one subarray can pass for a source beside it. So where one shows most of the parallax, the others must
    bear it out by themselves.
    """
    if measurement.geometry.centres is None:
        return False
    few = _of_few_subarrays(measurement)
    parallax = parallax_of(_supposing_so(few, count))
    if parallax is None or len(parallax) < 3 or parallax.max() < _MOST_OF_IT * parallax.sum():
        return parallax is not None
    others = _of_subarrays(few, np.arange(len(parallax)) != parallax.argmax())
    # Fewer subarrays may take an alias for the source, which still shows that they hear it from different sides.
    return parallax_of(_supposing_so(others, count), may_part=True) is not None


def as_among(receivers: Receivers) -> Receivers:
    """With every subarray in use again that only failed to match the others. Its own bearings count."""
    return replace(_without(receivers, _UNLIKE_THE_REST), among=True)


def doubt_the_clocks(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """Without as much of what was found of the clocks as the sources' places and a room's echoes account for.

    Nothing is kept if the samples as they came have the delays of a place. In a room, where talkers match each other's
    echoes at all kinds of delays and offsets, the clocks are those under which the direct sound correlates best.
    """
    if excerpt.capture.stated.geometry.centres is None or not set(_OF_THE_CLOCKS) & set(receivers.faults):
        return receivers
    as_they_came = replace(_without(receivers, _OF_THE_CLOCKS), clocks=None)
    measurement = excerpt.measured(as_they_came).measurement
    if measurement.bins is None or not measurement.bins.wide:
        return receivers
    problem = _supposing_so(measurement, 1)
    if are_in_step(problem):
        return as_among(as_they_came)
    if not stands_in_a_room(problem):
        return receivers
    best, most = as_they_came, direct_sound(problem)
    for version in _with_less(as_among(receivers)):
        sigmas = direct_sound(_supposing_so(excerpt.measured(version).measurement, 1))
        if sigmas <= _CLEARLY * most and most > HEARD_ALONE:
            break
        if sigmas > most:
            best, most = version, sigmas
    return as_among(best)


def _with_less(receivers: Receivers) -> list[Receivers]:
    """With the clocks' delays alone, and then with their offsets too."""
    clocks = receivers.clocks
    if clocks is None or not clocks.offsets.any():
        return [receivers] * (clocks is not None)
    return [replace(receivers, clocks=replace(clocks, offsets=0 * clocks.offsets)), receivers]


def _supposing_so(measurement: Measurement, count: int) -> Problem:
    measurement = replace(_of_few_subarrays(measurement), among=True)
    if not (measurement.bins and measurement.bins.wide):
        measurement = replace(measurement, bins=in_one_bin(measurement))
    return problem_of(stacked([measurement]), Request(count))


def _of_few_subarrays(measurement: Measurement) -> Measurement:
    """With at most ``_MOST_ASKED`` of the subarrays, taken evenly from the first to the last."""
    K = measurement.X.shape[-1]
    if K <= _MOST_ASKED:
        return measurement
    return _of_subarrays(measurement, np.isin(np.arange(K), np.linspace(0, K - 1, _MOST_ASKED).round()))


def _of_subarrays(measurement: Measurement, kept: Array) -> Measurement:
    """With only the subarrays that are ``kept`` (K,)."""
    sensors = measurement.mask[:, kept].any(axis=1)
    used = measurement.as_built(measurement.mask & kept).T
    few = measurement.changed(lambda values: values[..., sensors, :][..., kept])
    spreads = {
        name: tuple(compress(spread, kept)) if isinstance(spread, tuple) else spread
        for name, spread in measurement.spreads.items()
    }
    return replace(
        few,
        geometry=replace(measurement.geometry, used=used),
        spreads=spreads,
        bins=few.bins and _with_less_rest(few.bins, float(kept.mean())),
        gains=None if measurement.gains is None else measurement.gains[kept],
    )


def _with_less_rest(bins: Bins, share: float) -> Bins:
    return bins._replace(rest=share * bins.rest, own=bins.own and _with_less_rest(bins.own, share))


def _without(receivers: Receivers, keys: tuple[str, ...]) -> Receivers:
    return replace(receivers, faults={key: fault for key, fault in receivers.faults.items() if key not in keys})
