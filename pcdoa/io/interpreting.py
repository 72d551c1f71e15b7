"""The one step from a file's variables to a measurement. Nothing is assumed without saying so."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.io.arranging import Arranger
from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import Contents
from pcdoa.io.metadata import read_metadata
from pcdoa.io.samples import find_samples
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.measurement import Measurement, measure

CUT_XI_STD = 0.05  # wavelengths: positions that come with every sensor's are good, but not perfect


@dataclass(frozen=True)
class Reading:
    """``whole`` holds the samples (T, N) and positions of an array that was cut."""

    measurement: Measurement
    key: str
    notes: tuple[str, ...]
    n_sources: int | None
    truth_deg: Array | None
    whole: tuple[Array, Array] | None

    @property
    def size_text(self) -> str:
        T, M, K = self.measurement.X.shape
        return f"{K} subarray{'s' * (K > 1)} of {M} sensors, {T} snapshot{'s' * (T > 1)}"


def interpret(contents: Contents, choices: Choices) -> Reading:
    notes, warnings = list(contents.notes), list[str]()
    with np.errstate(all="ignore"):  # what overflows here becomes infinite, and is named below
        try:
            names, samples = find_samples(contents.variables, choices, notes, warnings)
        except Question:
            raise
        except InputError as error:
            raise InputError(" ".join([str(error), *[note for note in notes if "skipped" in note][:3]])) from None
        key, others = names[0], {name: array for name, array in contents.variables.items() if name not in names}
        meta = read_metadata(others, key, choices, notes)
        samples = samples.conj() if choices.sign == "minus" else samples
        arranged = Arranger(meta, choices, notes, warnings).arrange(samples)
        checks.check_size(*arranged.X.shape)
        X = _silenced(arranged.X, warnings)
    if choices.sign is None:
        notes.append("Steering was taken as exp(+j 2π position sin θ). The other sign would mirror the angles.")

    xi, xi_std = meta.xi, meta.spreads.get("xi_std")
    if xi is not None and xi.shape == (X.shape[2] - 1,) and xi.all():
        xi = np.r_[0, xi]
        notes.append("The subarray positions lack the first one's, so a zero was put in front.")
    if choices.positions == "withhold":
        xi = None
    elif xi is None and arranged.xi is not None:
        xi = arranged.xi
        if xi_std is None:
            xi_std = CUT_XI_STD
            notes.append(f"Those positions were taken as good to {xi_std:g} wavelengths.")
    _check_spacing(arranged.eta, warnings)
    across, spreads = None if xi is None else meta.across, meta.spreads | {"xi_std": xi_std}
    measurement = measure(X, arranged.eta, xi=xi, across=across, near=choices.near, many=False, **spreads)
    measurement = replace(measurement, warnings=(*warnings, *measurement.warnings))
    n_sources = meta.n_sources if choices.sources is None else choices.sources or None
    return Reading(measurement, key, tuple(notes), n_sources, meta.truth_deg, arranged.whole)


def _check_spacing(eta: Array, warnings: list[str]) -> None:
    pitch = np.ptp(eta) / (len(eta) - 1) if len(eta) > 1 else 0.5
    if pitch < 0.05:
        raise Question(
            f"The sensors would be only {pitch:.2g} wavelengths apart. Lengths in metres need the frequency in Hz, "
            "and sound needs its speed too. Or what is the spacing in wavelengths?",
            "spacing",
        )
    if pitch < 0.1:
        warnings.append(f"The sensors are only {pitch:.2g} wavelengths apart. Check the unit of their spacing.")


def _silenced(X: Array, warnings: list[str]) -> Array:
    """Zero the few snapshots, sensors or subarrays that are broken or dead, so that they are left out."""
    X, bad = X.copy(), ~np.isfinite(X)
    if bad.any():
        # Give up whichever costs the least data; past a quarter, the check of the samples names the place.
        hit = [bad.any(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        axis = int(np.argmin([one.mean() for one in hit]))
        if hit[axis].mean() > 0.25:
            return X
        t, m, k = np.argwhere(bad)[0] + 1
        more = f", as are {bad.sum() - 1} more" if bad.sum() > 1 else ""
        warnings.append(
            f"The sample at sensor {m}, subarray {k}{f', snapshot {t}' * (len(X) > 1)} (counting from 1) is NaN or "
            f"infinite{more}. Each {('snapshot', 'sensor', 'subarray')[axis]} with such a sample is treated as silent."
        )
        np.moveaxis(X, axis, 0)[hit[axis]] = 0
    # Two sources can all but cancel at one subarray, but hardly at the same sensor of several.
    for axis, share in ((1, 0.1 if X.shape[2] > 3 else 0), (2, 0.005)):
        level = np.moveaxis(np.abs(X), axis, 0).mean(axis=(1, 2))
        np.moveaxis(X, axis, 0)[level < share * np.median(level)] = 0
    return X
