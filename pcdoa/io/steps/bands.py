"""Which part of a time series' spectrum is meant."""

from pcdoa.conditioning.spectrum import SHORTEST_SERIES
from pcdoa.conditioning.splitting import HALF_SMEAR
from pcdoa.io.choices import Choices, Question
from pcdoa.io.precedence import Timing
from pcdoa.model.capture import Band
from pcdoa.model.messages import Message, Remedy
from pcdoa.model.series import Series

_HALF_WIDTH = 0.025  # of the frequency: the widest default band


def band_of(series: Series, choices: Choices, timing: Timing, aperture: float) -> Band | None:
    """The band to keep, in the recording's own frequencies, or None for all of it."""
    rate, frequency = timing
    band = choices.band
    if band is None and not series.real:
        return None
    if series.length < SHORTEST_SERIES:
        what = "Real samples have no phase unless they are" if series.real else "A band needs"
        raise Question(f"{what} a time series of {SHORTEST_SERIES} samples or more. Which axis is time?", "axes")
    if rate is None:
        hint = Message(" If they are pairs of I and Q instead, give ", Remedy("parts"), ".") if series.real else ""
        asked = Message("The samples were taken as a time series.", hint, " What is their sample rate in Hz?")
        raise Question(asked, "sample_rate")
    lowest = 0 if series.real else -rate / 2
    reach = f"The recording holds {lowest:g} to {rate / 2:g} Hz."
    if band is None:
        if frequency is None or frequency >= rate / 2:
            hint = Message(" For a tone, its ", Remedy("frequency"), " will do.") if frequency is None else ""
            raise Question(Message(f"Which band is wanted? {reach}", hint), "band")
        half = frequency * min(_HALF_WIDTH, HALF_SMEAR / max(aperture, 1))
        return frequency - half, min(frequency + half, rate / 2)
    if frequency and not series.real and band[0] >= rate / 2:  # in radio frequencies, and not about the carrier
        band = band[0] - frequency, band[1] - frequency
    if band[1] <= lowest or band[0] >= rate / 2:
        raise Question(f"The band lies outside the spectrum. {reach} Which part is wanted?", "band")
    return max(band[0], lowest), min(band[1], rate / 2)
