"""How slow a wave may be, where its speed is left to the data. That sets the geometry's unit, and the search's rim.

A flat array cannot tell a fast wave from a slow one that comes down at an angle. So any wave that is faster than the
reference is found as a raised source, and its elevation gives its speed.
"""

import numpy as np
from scipy import fft

from pcdoa.model.capture import Band
from pcdoa.model.checks import Array
from pcdoa.model.series import Series

_HALF = 0.5  # wavelengths between neighbours, at which no wave has an alias
_LOW_END = 0.15  # of a band: the part that must be free of aliases, and then settles those of the rest
_LONGEST = 30.0  # wavelengths across a subarray, at the top of the band: more would make the search too long
_ROOM = 1.5  # times the slowness that the delays show, which the search reaches
_STRETCHES = 48  # of the recording, so that a short event counts
_CYCLES = 400  # of the band's width, in each
_MOST_PAIRS = 12
_SIGMAS = 6  # of a correlation by chance, from which its peak is a delay
_ALONG_THE_WAVE = 0.75  # the quantile of the pairs that lies about along it


def reference_speed(
    series: Series, channels: Array, points_m: Array, rate: float | None, band: Band | None, hertz: float
) -> float:
    """A speed in m/s under that of any wave that the recording shows, or that the array could take without aliases.

    Parameters
    ----------
    series, channels
        The recording, and the channels (N,) of one subarray, whose sensors stand at ``points_m`` (N, 3).
    rate, band
        In Hz. Only real samples in a band show their delays.
    hertz
        The frequency of the wave.
    """
    apart = np.linalg.norm(points_m[:, None] - points_m, axis=-1)
    # The shortest wavelength that has no alias.
    wavelength = float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1))) / _HALF
    if not (series.real and rate and band):
        return hertz * wavelength
    if slowness := _greatest_slowness(series, channels, apart, rate, band):
        return min(hertz * wavelength, 1 / (_ROOM * slowness))
    return (band[0] + _LOW_END * (band[1] - band[0])) * wavelength


def _greatest_slowness(series: Series, channels: Array, apart: Array, rate: float, band: Band) -> float:
    """In s/m, by the delays between the nearest sensors, which stand ``apart`` (N, N). It is 0 if none show."""
    first, second = np.nonzero(np.triu(apart > 0))
    pairs = np.argsort(apart[first, second], kind="stable")[: max(_MOST_PAIRS, len(apart))]
    first, second = first[pairs], second[pairs]
    most = _LONGEST / (band[1] * apart[first, second].max())
    length = min(int(_CYCLES * rate / (band[1] - band[0])), series.length)
    count = min(2 * series.length // length - 1, _STRETCHES)
    greatest = 0.0
    for start in np.linspace(0, series.length - length, count).astype(int):
        samples = np.nan_to_num(series.padded(start, start + length)[:, 0, channels], posinf=0, neginf=0)
        slownesses = np.abs(_delays_s(samples[:, first], samples[:, second], rate, band)) / apart[first, second]
        slownesses = slownesses[slownesses < most]
        if len(slownesses) > len(first) / 2:
            greatest = max(greatest, float(np.quantile(slownesses, _ALONG_THE_WAVE)))
    return greatest


def _delays_s(some: Array, others: Array, rate: float, band: Band) -> Array:
    """Between channels (T, pairs), by the peaks of their whitened correlations. It is NaN where chance could do it."""
    size = fft.next_fast_len(len(some), real=True)
    hertz = fft.rfftfreq(size, 1 / rate)
    inside = (band[0] <= hertz) & (hertz <= band[1])
    window = np.hanning(len(some))[:, None]
    first, second = (fft.rfft(window * (one - one.mean(axis=0)), size, axis=0) for one in (some, others))
    cross = np.exp(1j * (np.angle(first) - np.angle(second))) * ((first != 0) & (second != 0) & inside[:, None])
    correlations = fft.irfft(cross, 4 * size, axis=0)
    delays = fft.fftfreq(4 * size)[correlations.argmax(axis=0)] * size / rate
    return np.where(correlations.max(axis=0) > _SIGMAS * correlations.std(axis=0), delays, np.nan)
