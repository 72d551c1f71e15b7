"""One preset for each result figure of the paper."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.experiments.plan import Plan
from pcdoa.model.scene import Scene

PAPER = "Direction Finding in Partly Calibrated Arrays Exploiting the Whole Array Aperture"
AUTHORS = "Guangbin Zhang, Tianyao Huang, Yimin Liu, Xiqin Wang and Yonina C. Eldar"
PAPER_TRIALS = 300


def _steps(first: float, last: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(first, last, count).round(6).tolist())


# The paper's grids hold the true directions, which favours the two sparse methods.
GRIDS: dict[str, Mapping[str, tuple[float, ...]]] = {
    "full": {},
    "paper-wide": {"group-sparse": _steps(1, 15, 141), "cobras": _steps(0.2, 15.2, 16)},
    "paper-close": {"group-sparse": _steps(1, 2, 101), "cobras": _steps(1, 2, 11)},
}
GRID_NOTE = "Sparse methods: the paper's narrow grids around the truth."


@dataclass(frozen=True)
class Preset:
    """``kind`` is "proposition", "correlation", "trial", "sweep" or "hardware". A sweep has a key and values."""

    title: str
    caption: str
    kind: str
    scene: Scene
    methods: tuple[str, ...] = ()
    grid: str = "full"
    key: str = ""
    values: tuple[float, ...] = ()

    def plan(self, trials: int) -> Plan:
        return Plan(self.scene, self.key, self.values, self.methods, trials, GRIDS[self.grid])


_CLOSE = Scene(snr_db=20)
_WIDE = replace(_CLOSE, sep_deg=13)
_EQUAL = Scene(power_ratio=1, snr_db=80)
_ALL = ("bss-mf", "bss-nls", "ml", "aided", "root-rare", "spectral-rare", "cobras", "group-sparse", "music")
SNRS_DB = (0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 60.0)
_HARDWARE = Scene(K=5, M=5, D=10, first_deg=0.63, sep_deg=6.02, power_ratio=1, snr_db=30, xi_std=0.158)
_HARDWARE_METHODS = ("bss-mf", "bss-nls", "ml", "aided", "cobras", "group-sparse", "beamforming")
_UNSTATED = "Equal sources at 80 dB: the paper states no SNR for this figure."

PRESETS = {
    "sinc": Preset(
        "The sinc curve",
        "Over random layouts, the mean correlation of two sources' rows first vanishes at Δ = λ/D.",
        "proposition",
        replace(_EQUAL, layout="random"),
    ),
    "correlation-equidistant": Preset(
        "|R₂₁|, equidistant subarrays",
        f"With a step of D/(K−1) the zeros fall at multiples of 0.9Δ, and the grating lobe at 9Δ. {_UNSTATED}",
        "correlation",
        _EQUAL,
    ),
    "correlation-random": Preset(
        "|R₂₁|, random subarrays",
        f"A random layout has no grating lobe, and no exact zeros either. {_UNSTATED}",
        "correlation",
        replace(_EQUAL, layout="random"),
    ),
    "trial-wide": Preset(
        "One trial, 13° apart",
        "Sources that one subarray can just tell apart, at 20 dB.",
        "trial",
        _WIDE,
        _ALL,
        "paper-wide",
    ),
    "trial-close": Preset(
        "One trial, 0.2° apart",
        "Sources that only the whole aperture can tell apart, at 20 dB. One trial proves little: see the RMSE.",
        "trial",
        _CLOSE,
        _ALL,
        "paper-close",
    ),
    "snr-wide": Preset(
        "RMSE against SNR, 13° apart",
        "The paper's estimators level off, because whitening takes the rows to be exactly orthogonal.",
        "sweep",
        _WIDE,
        _ALL,
        "paper-wide",
        "snr",
        SNRS_DB,
    ),
    "snr-close": Preset(
        "RMSE against SNR, 0.2° apart",
        "Position-aided is given positions that are off by 1 λ. The other methods are given none.",
        "sweep",
        _CLOSE,
        _ALL,
        "paper-close",
        "snr",
        SNRS_DB,
    ),
    "separation": Preset(
        "RMSE against separation",
        "Subarrays of 30 at 20 dB. The paper's estimators are best where |R₂₁| vanishes, every 0.9Δ.",
        "sweep",
        replace(_CLOSE, M=30),
        _ALL,
        "paper-close",
        "sep",
        _steps(0.02, 0.4, 20),
    ),
    "hardware-along": Preset(
        "Hardware geometry, errors along the axis (simulated)",
        "The experiment, simulated at an assumed 30 dB. Errors of 0.158 λ along the axis leave the peaks in place.",
        "hardware",
        _HARDWARE,
        _HARDWARE_METHODS,
    ),
    "hardware-across": Preset(
        "Hardware geometry, errors across the axis (simulated)",
        "The same 0.158 λ across the axis turns each subarray's phase by about 57°, and it does spoil the beam.",
        "hardware",
        replace(_HARDWARE, xi_std=0, across_std=0.158),
        _HARDWARE_METHODS,
    ),
}
