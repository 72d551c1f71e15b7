"""A calibration in sentences, which the command and the page share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdoa.calibration import design
from pcdoa.calibration.design import Kind
from pcdoa.calibration.learning import Learned
from pcdoa.calibration.outliers import Cause
from pcdoa.calibration.result import Calibration
from pcdoa.diagnosis.wording import signed
from pcdoa.model.calibration import DELAY, PHASE, PLACE, subarray_means
from pcdoa.model.capture import Capture
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.errors import FREE_PHASE_DEG
from pcdoa.model.messages import Message, Remedy
from pcdoa.model.numbering import subarrays_text

REASONS = {
    Cause.SILENT: "No source stands out from its noise.",
    Cause.DIRECTION: "The other takes place it at {found_at:.2f}°, which is {error:.2g}° from its stated direction.",
    Cause.WAVEFRONT: (
        "Its wavefront does not fit the other takes', which place it at {found_at:.1f}°. Check its bearing, and "
        "whether it holds an echo or a second source."
    ),
    Cause.CLOCKS: "Its subarrays' phases do not fit the other takes'. A clock may have slipped, or its bearing be off.",
}
_SECTOR_DEG = 120  # takes within this leave most directions to be guessed; half of it for a line
_FEWEST_DIRECTIONS = 4  # three fix a place and a phase, and the fourth checks them
_SHOWN = 4.0  # log-odds
_POOR_DEG = 15  # of scatter


def with_sentences(found: Calibration, learned: Learned, capture: Capture) -> Calibration:
    warnings = tuple(_warnings(found, learned, capture))
    is_whole = len(found.joined) == 1 or found.joined.all()
    return replace(
        found,
        learned=(*_of_subarrays(found, learned), *_of_sensors(found, learned, capture), *_of_takes(found, learned)),
        not_learned=(*_why_not_joined(found, learned), *_beyond_the_takes(found, learned)),
        warnings=warnings,
        prediction=_prediction(found),
        level="good" if is_whole and not warnings else "fair",
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _number(value: float) -> str:
    """To two digits, and never with an exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _in_units(value: float, units: dict[str, float]) -> str:
    """In the largest of some ``units`` that it fills."""
    name = next((name for name, size in units.items() if value >= size), list(units)[-1])
    return f"{_number(value / units[name])} {name}"


def _length(wavelengths: float, found: Calibration) -> str:
    if (metric := found.array.stated.geometry.metric) is None:
        return f"{_number(wavelengths)} λ"
    return _in_units(wavelengths * metric.wavelength_m, {"m": 1, "cm": 1e-2, "mm": 1e-3})


def _seconds(seconds: float) -> str:
    return _in_units(seconds, {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12})


def _degrees(radians: float) -> str:
    return f"{_number(np.degrees(radians))}°"


def _of_subarrays(found: Calibration, learned: Learned) -> Iterator[str]:
    array = found.array
    joined = found.joined
    if joined.any():
        steps = subarray_means(array.departures[..., PLACE], array.built)[joined]
        draws = subarray_means(array.draws[..., PLACE], array.built)[:, joined]
        moved = _rms(np.linalg.norm(steps - steps.mean(axis=0), axis=1))
        doubt = np.sqrt(((draws - draws.mean(axis=1, keepdims=True)) ** 2).mean(axis=(0, 1)))[:2].max()
        phases = np.radians(found.subarray_phase_deg[joined])
        yield (
            f"The clocks held from take to take. The subarrays stand {_length(moved, found)} from their stated places, "
            f"which are now known to {_length(doubt, found)}, and their phases differ by {_degrees(_rms(phases))}."
        )
    if len(joined) > 1 and np.ptp(found.heading_deg) > 0:
        spread, doubt = np.radians([found.heading_deg.std(), _rms(found.heading_std_deg)])
        yield f"The subarrays' headings are off by {_degrees(spread)}, and are now known to {_degrees(doubt)}."
    common = learned.sparing.posterior.mean.common
    if turn := common[design.TURN]:
        way = "anticlockwise" if turn > 0 else "clockwise"
        yield f"The whole array is turned {_degrees(abs(turn))} {way}. Bearings now count as the takes' do."
    if scale := common[design.SCALE]:
        size, pace = ("larger", "slower") if scale > 0 else ("smaller", "faster")
        yield f"The array is {_number(100 * abs(scale))}% {size} than stated, or the wave that much {pace}."
    if common[design.SCALE + 1 :].any():
        yield "The takes' directions are steadily off the array's own, as when a set-up leans. Theirs now count."


def _of_sensors(found: Calibration, learned: Learned, capture: Capture) -> Iterator[str]:
    sparing = learned.sparing
    built = found.array.built
    own, draws = (design.own_departures(one)[..., built, :] for one in (sparing.posterior.mean, learned.draws))
    unseen = []
    if found.gain_db.any():
        spread, doubt = map(_number, (_rms(found.gain_db), _rms(found.gain_std_db)))
        yield f"The channels' gains differ by {spread} dB, and are now known to {doubt} dB."
    else:
        unseen.append(f"gains beyond {_number(_rms(found.gain_std_db))} dB")
    doubt = _degrees(_rms(_within(learned.departure_draws[..., PHASE], built)))
    if own[:, PHASE].any():
        yield f"The sensors' phases differ by {_degrees(_rms(wrapped(own[:, PHASE])))}, and are now known to {doubt}."
    elif _rms(draws[..., PHASE]) > 0:
        unseen.append(f"phases beyond {doubt}")
    level = [_within(learned.departure_draws[..., axis], built) for axis in range(2)]
    doubt = _length(_rms(np.array(level)), found)
    if own[:, PLACE].any():
        moved = _length(_rms(np.linalg.norm(own[:, PLACE], axis=1)), found)
        yield f"The sensors stand {moved} from their stated places, which are now known to {doubt}."
    elif sparing.seen.directions >= _FEWEST_DIRECTIONS:
        unseen.append(f"places beyond {doubt}")
    if found.delay_s is not None and found.delay_std_s is not None:
        doubt = _seconds(_rms(found.delay_std_s))
        if own[:, DELAY].any() or sparing.spreads[Kind.LAG]:
            late = _rms(found.delay_s)
            samples = f" ({_number(late * capture.rate)} samples)" if capture.rate else ""
            yield f"The channels' delays differ by {_seconds(late)}{samples}, and are now known to {doubt}."
        else:
            unseen.append(f"delays beyond {doubt}")
    if unseen:
        yield f"The takes show no error in the sensors' {', nor in their '.join(unseen)}."


def _within(values: Array, built: Array) -> Array:
    """Values (S, K, M̄) against their subarrays' means, as (S, N)."""
    return (values - subarray_means(values[..., None], built))[:, built]


def _of_takes(found: Calibration, learned: Learned) -> Iterator[str]:
    solution = learned.solution
    if spread := solution.without(Kind.BEARING, _SHOWN).spreads[Kind.BEARING]:
        yield f"The stated bearings seem to be off by about {_degrees(spread)} each, which was allowed for."
    if solution.spreads[Kind.CURVATURE]:
        yield "The takes' sources were near, and the curve of their wavefronts was allowed for."


def _why_not_joined(found: Calibration, learned: Learned) -> Iterator[str]:
    joining = learned.joining
    if len(found.joined) == 1 or found.joined.all():
        return
    lost = "Only the subarrays' insides were learned"
    further = ""
    if found.further_bearing_deg is not None:
        further = signed(f" A further take at {found.further_bearing_deg:.0f}° would do most to settle that.")
    if not learned.solution.seen.drawing.placed:
        yield Message(f"{lost}: their places can be sought only near rough ones. Give those with ", Remedy("xi"), ".")
    elif found.joined.any():
        cause = "another lobe fits nearly as well" if joining.rivalled.any() else "it was not heard, or did not hold"
        which = subarrays_text(np.flatnonzero(~found.joined))
        yield f"The place and phase of {which}, were not learned: {cause}.{further}"
    elif joining.held is False:
        yield (
            f"{lost}: the clocks did not hold from take to take, and one source then tells nothing of places. "
            "Subarrays that moved, or that stand wavelengths further off than stated, would look the same."
        )
    elif joining.loose:
        needed = _degrees(0.3 / (2 * np.pi * learned.solution.seen.drawing.radius))
        yield f"{lost}: the bearings are too rough for the whole aperture, which needs them to about {needed}."
    else:
        doubt = "" if joining.held else " So few takes cannot tell whether the clocks held, either."
        yield f"{lost}: for their places and phases, another lobe fits nearly as well.{doubt}{further}"


def _beyond_the_takes(found: Calibration, learned: Learned) -> Iterator[str]:
    seen = learned.solution.seen
    geometry = found.array.stated.geometry
    bearings = np.sort([take.bearing_deg % 360 for take in found.takes if take.used])
    gaps = np.diff(bearings, append=bearings[0] + 360)
    ends = wrapped(bearings[[(gaps.argmax() + 1) % len(gaps), gaps.argmax()]], 180)
    if seen.directions < _FEWEST_DIRECTIONS - geometry.straight:
        yield (
            "So few directions cannot part a sensor's place from its phase. The error bars grow away from the takes' "
            "bearings."
        )
    elif 360 - gaps.max() < _SECTOR_DEG / (1 + geometry.straight):
        yield signed(f"The takes lie between {ends[0]:.0f}° and {ends[1]:.0f}°, so the error bars grow outside that.")
    if not seen.spans_a_band:
        yield "The takes have one frequency, which cannot tell a delay from a phase. The error bars grow away from it."
    if not geometry.collinear and not seen.aims[:, 1].any():
        yield "The takes are all level, so they tell nothing of the sensors' heights."


def _warnings(found: Calibration, learned: Learned, capture: Capture) -> Iterator[str]:
    for take in found.takes:
        if not take.used:
            yield f"{take.name} was left out. {take.reason}"
    seen = learned.solution.seen
    if (unheard := (seen.drawing.built & ~seen.heard.any(axis=0)).T).any():
        yield f"No take has a sound signal from {capture.numbering.text(unheard)}, which stays as it was stated."
    if found.clocks_held is False and found.array.stated.spreads["phase_std_deg"] < FREE_PHASE_DEG:
        yield "The subarrays were said to share a clock, and do not seem to. Their clocks now count as free."
    if found.array.scatter > np.radians(_POOR_DEG):
        yield (
            f"The sensors' phases still stray by {_degrees(found.array.scatter)} from take to take. Echoes, coupling "
            "or receivers that restart do that, and no calibration mends it."
        )


def _prediction(found: Calibration) -> str:
    errors = np.array([(take.error_before_deg, take.error_left_out_deg) for take in found.takes if take.used])
    before, left_out = (one[np.isfinite(one)] for one in errors.T)
    if not len(left_out):
        return "One take leaves none to try the calibration on."
    without = f", against {_number(np.median(before))}° with no calibration" if len(before) else ""
    return (
        f"A take that is left out is found {_number(np.median(left_out))}° from its direction in the median{without}."
    )
