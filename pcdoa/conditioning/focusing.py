"""Takes out how each source's steering drifts over a narrow band, or the source would split in two.

A wave reaches the sensors at slightly different times, and alignment leaves a little of each delay. That adds the
source's own signal times a power of each frequency's offset, so it can be taken out without knowing any direction.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.skews import FEWEST, MOST_CHANNELS, Spectra, loudest, pays_throughout
from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.model.checks import MAX_SENSORS, MAX_SOURCES, Array
from pcdoa.theory.rank import noise_and_rank, noise_and_rank_of

_BINS_A_SOURCE = 6
_MOST_SOURCES = 4
_HIGHEST_POWER = 3
_END = 4  # snapshots
_EXPLAINED = 0.5  # of the next component: what a drift must hold
_BARELY = 2.0  # times what noise reaches
_FAINT = 0.01  # of the strongest component
_WORTH = 3.0  # times what noise would give a further power


class Focus(NamedTuple):
    """The drift of so many ``sources`` is a polynomial of that ``order`` about a ``centre``, in cycles a snapshot."""

    sources: int
    order: int
    centre: float


def focus_of(rows: Array) -> Focus | None:
    """What lowers the rank of snapshots (T, N), if anything does. No geometry bounds it, so it must pay throughout."""
    T, N = rows.shape
    if T < FEWEST or N > MOST_CHANNELS or noise_and_rank_of(loudest(rows))[1] < 2:
        return None
    spectra = Spectra.of(rows)
    found = drifting_sources(spectra.values, spectra.omegas)
    return found and Focus(*found, spectra.centre)


def drifting_sources(values: Array, offsets: Array) -> tuple[int, int] | None:
    """The fewest sources whose drift makes a further component of rows (T, N), and the order of that drift; or None.

    The rows stand at ascending ``offsets`` (T,), in frequency or in time.
    """
    N = values.shape[1]
    noise, rank = noise_and_rank_of(values)
    powers, modes = descending_eigh(values.conj().T @ values)
    for sources in range(1, min(rank - 1, _MOST_SOURCES) + 1):
        basis, drift, _ = _drift(values, offsets, values @ modes[:, :sources], _HIGHEST_POWER)
        # What each power explains, and the next component, against what noise would give a power.
        energies = (np.abs(drift) ** 2).reshape(_HIGHEST_POWER, -1).sum(axis=1) / noise / (sources * N)
        next_component = (powers[sources] / noise - len(values)) / (sources * N)
        explains = energies[0] > max(_EXPLAINED * next_component, _WORTH)
        if explains and pays_throughout(values, values - basis[:, :sources] @ drift[:sources], sources):
            return sources, 1 + int(np.flatnonzero(energies > _WORTH).max())
    return None


def focused(rows: Array, focus: Focus) -> Array:
    """Snapshots (T, N), in their order in time, without that drift.

    At either end the neighbours that would tell the drift are missing, so those snapshots keep only the sources.
    """
    T = len(rows)
    if 2 * _END + _BINS_A_SOURCE * focus.sources * focus.order > T or not np.isfinite(rows).all():
        return rows
    modes = descending_eigh(rows.conj().T @ rows)[1][:, : focus.sources]
    signals = rows @ modes
    spectra = fft.fft(np.r_[signals, signals[::-1]], axis=0)  # mirrored, so that the ends meet without a step
    frequencies = fft.fftfreq(2 * T)[:, None] - focus.centre
    drifts = np.hstack([fft.ifft(spectra * frequencies**power, axis=0)[:T] for power in range(1, focus.order + 1)])
    inner = slice(_END, -_END)
    terms = np.linalg.lstsq(np.c_[signals, drifts][inner], rows[inner])[0]
    result = signals @ terms[: focus.sources]
    result[inner] = rows[inner] - drifts[inner] @ terms[focus.sources :]
    return result * rows.any(axis=1, keepdims=True)


def within_the_aperture(values: Array, slopes: Array) -> Array:
    """Bins (F, runs, channels) without any drift that the array's own size explains.

    ``slopes`` (F,) is each bin's offset in wavelengths of aperture, and bounds it: what is stronger is another source.
    """
    rows = values.reshape(-1, values.shape[-1])
    T, N = rows.shape
    most = min(T // _BINS_A_SOURCE, N - 2, MAX_SOURCES)
    if most < 1 or min(T, MAX_SENSORS) < N or not np.isfinite(gram := rows.conj().T @ rows).all():
        return values
    powers, modes = descending_eigh(gram)
    heard = np.count_nonzero(gram.diagonal())
    rank = min(int(noise_and_rank(powers / T, heard, T)[1]), most + 1)
    slopes = np.repeat(slopes, values.shape[1])
    slopes = slopes - np.average(slopes, weights=(np.abs(rows) ** 2).sum(axis=1) + 1e-300)
    for sources in range(1, rank):
        signals = rows @ modes[:, :sources]
        noise = powers[sources + 1 :].sum() / ((T - sources - 1) * (heard - sources - 1))
        _, drift, lever = _drift(rows, slopes, signals, 1)
        next_component = powers[sources] - noise * T
        if _EXPLAINED * next_component < (np.abs(drift) ** 2).sum() < np.pi**2 * (np.abs(lever) ** 2).sum():
            ridge = noise * N / (np.pi**2 / 3) * np.eye(sources)  # for a tone, which shows no drift
            change = np.linalg.solve(lever.conj().T @ lever + ridge, lever.conj().T @ drift)
            return (rows - slopes[:, None] * signals @ change).reshape(values.shape)
    return values


def _drift(values: Array, offsets: Array, signals: Array, order: int) -> tuple[Array, Array, Array]:
    """What ``signals`` (F, L) times the powers of the ``offsets`` (F,) explain of ``values`` (F, N), beyond themselves.

    Returns an orthonormal basis (F, order·L) of those products, the values' coefficients (order·L, N) in it, and the
    products' own (order·L, order·L).
    """
    L = signals.shape[1]
    basis, triangle = np.linalg.qr(np.hstack([offsets[:, None] ** power * signals for power in range(order + 1)]))
    return basis[:, L:], basis[:, L:].conj().T @ values, triangle[L:, L:]


def without_residue(rows: Array) -> Array:
    """Snapshots (T, N) without the components that barely stand out, and are far under the strongest.

    Every repair in time leaves such, since its delays and phases are only estimates, and each would count as a source.
    """
    heard = rows.any(axis=0)
    if len(rows) < FEWEST or not 2 < heard.sum() <= MOST_CHANNELS or not np.isfinite(rows).all():
        return rows
    powers, modes = descending_eigh(rows.conj().T @ rows / len(rows))
    noise, rank = noise_and_rank(powers, heard.sum(), len(rows))
    highest_noise = noise * (1 + np.sqrt(heard.sum() / len(rows))) ** 2
    slight = (
        (np.arange(len(powers)) < rank) & (powers < _BARELY * highest_noise) & (powers - noise < _FAINT * powers[0])
    )
    return rows - rows @ (modes[:, slight] * (1 - np.sqrt(noise / powers[slight]))) @ modes[:, slight].conj().T * heard
