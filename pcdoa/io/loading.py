"""``pcdoa.load`` and ``pcdoa.analyse``: a recording as the arguments of ``estimate``, and as its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pcdoa import pipeline
from pcdoa.calibration.result import Calibration
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.io import analysis
from pcdoa.io.calibration_files import calibration_variables
from pcdoa.io.choices import Choices
from pcdoa.io.contents import Contents
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import companions, local_choices, open_paths, open_variables, with_file, with_named_files
from pcdoa.io.saving import with_saved
from pcdoa.io.signal_files import analyse_and_write, signal_paths
from pcdoa.model.arrays import arguments_of
from pcdoa.model.checks import Array, InputError, instance
from pcdoa.model.messages import Remarks

Source = str | PathLike[str] | Sequence[str | PathLike[str]] | Mapping[str, Any] | Array

_IN_MEMORY = "given"  # the name of a calibration that is no file
_TOO_WIDE = "The band is too wide for these snapshots, so a source may smear or split. pcdoa.analyse splits it."
_TURNS = "The array turns, so these are the snapshots at its first heading. pcdoa.analyse uses them all."
_CALIBRATED = (
    "X is calibrated, but estimate cannot be told all of the calibration's own errors, so its bars may be too narrow. "
    "pcdoa.analyse allows for them."
)
_NO_BEACONS = "A Recording holds no beacons. Give their bearings to estimate, as beacons_deg."


@dataclass(frozen=True)
class Recording:
    """A file's data as ``estimate`` takes it, in one narrow band. Lengths are in wavelengths.

    Attributes
    ----------
    X : ndarray, complex, (T, M̄, K)
        The snapshots, with late and drifting receivers put in step.
    eta, xi, across : ndarray
        The sensors' positions, and the subarrays' if they are known, in the shapes that ``estimate`` takes.
    xi_std, across_std, phase_std_deg, gain_std_db, heading_std_deg, sensor_std_deg : float or None
        The array's errors, as the file or the settings state them.
    n_sources, near, elevation, align
        As the arguments of ``estimate``.
    snapshots : int or None
        How many snapshots ``X`` stands for, if it only has their covariance, as for a long recording. Pass it on, or
        the error bars will be too wide.
    theta_deg : ndarray or None
        The true directions, where the file gives them.
    notes, warnings : tuple of str
        What was assumed, and what needs attention.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(n_sources=1, first_deg=20, snapshots=5))
    >>> recording = pcdoa.load({"X": data.X, "d": 0.5})
    >>> recording.X.shape, recording.xi
    ((5, 10, 10), None)
    """

    X: Array
    eta: Array
    xi: Array | None
    xi_std: float | None
    phase_std_deg: float
    n_sources: int | None
    theta_deg: Array | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    gain_std_db: float | None = None
    heading_std_deg: float | None = None
    sensor_std_deg: float | None = None
    across: Array | None = None
    across_std: float = 0.0
    near: bool | None = None
    elevation: bool | None = None
    align: bool | None = None
    snapshots: int | None = None


def load(path: Source, **settings: Any) -> Recording:
    """Read a recording into the arguments of ``estimate``.

    Parameters
    ----------
    path : path, list of paths, ndarray or dict
        A file, one file for each receiver, an array of samples, or a dictionary of what a file would hold.
    **settings
        As for ``analyse``.

    Returns
    -------
    Recording
        Snapshots (T, M̄, K) and positions in wavelengths, under the names of the arguments of ``estimate``.

    Raises
    ------
    InputError
        If the file cannot be read, or lacks a fact. The message names the setting that would settle it.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(n_sources=1, first_deg=20))
    >>> recording = pcdoa.load({"X": data.X, "d": 0.5})
    >>> found = pcdoa.estimate(recording.X, recording.eta, 1, snapshots=recording.snapshots)
    >>> found.theta_deg.round().tolist()
    [20.0]
    """
    contents, choices = _opened(path, settings)
    reading = interpret(contents, choices, only_excerpt=True)
    capture = reading.conditioned.capture
    measured, notes, *_ = pipeline.in_step(reading.conditioned)
    lost = {
        _TOO_WIDE: measured.bins and measured.bins.wide,
        _TURNS: capture.turns,
        _CALIBRATED: capture.calibrated,
        _NO_BEACONS: choices.beacon,
    }
    count = f"X stands for {measured.snapshots or 0:,} snapshots. Give estimate that number, as snapshots."
    return Recording(
        X=measured.X,
        **arguments_of(measured.geometry),  # type: ignore[arg-type]
        **measured.spreads,
        near=measured.near,
        elevation=measured.elevation,
        align=capture.align,
        snapshots=measured.snapshots,
        warnings=measured.warnings + tuple(warning for warning, applies in lost.items() if applies),
        n_sources=reading.n_sources,
        theta_deg=reading.truth_deg,
        notes=reading.assumed + notes + (count,) * bool(measured.snapshots),
    )


def analyse(source: Source, *, signals: str | PathLike[str] | None = None, **settings: Any) -> Estimate:
    """Find the directions in a recording, as ``pcdoa estimate`` does.

    It reads the recording, mends what its receivers did, splits a wide band, counts the sources and fits them.

    Parameters
    ----------
    source : path, list of paths, ndarray or dict
        A file (NumPy, MATLAB, Octave, HDF5, WAV, FLAC, SigMF, SAC, miniSEED, raw, JSON or text), one file for each
        receiver, an array of samples, or a dictionary of what a file would hold, such as ``{"X": X, "d": 0.5}``.
    signals : path, optional
        A file to write each source's own signal to, in the order of ``theta_deg``: as a column of a .npy, or as a
        channel of a .wav, a .sigmf or a .sigmf-meta. It is that source as the first sensor would have recorded it
        alone, within the band and at the recording's full length.
    **settings
        The command's flags, with underscores. What is not set is left to the file. A value may be text with a unit,
        such as "4 cm". The usual ones follow, and ``pcdoa estimate --help`` lists them all.

        axes : str
            A letter for each axis: M for the sensors, K for subarrays and T for time, such as "TM".
        raw : str, and channels : int
            The sample type of a file without a header, such as "cf32_le", and how many channels it interleaves.
        spacing : float
            From sensor to sensor along a line: in wavelengths, or in metres beside a frequency or a speed.
        sensors : str, path or ndarray, (N, 2 to 4)
            "ring:COUNT:RADIUS", or a table of x, y and perhaps z and subarray, in metres. A file may also
            give latitude and longitude, or be acoular's XML or StationXML.
        frequency, sample_rate : float
            The carrier and the sample rate, in Hz.
        speed : float
            Of the wave, in m/s. The default is light's.
        band : (float, float)
            The part of the spectrum to use, in Hz.
        time : (float, float), and window : float
            The part of the recording to use, and the length of the windows of a track, in seconds.
        pick : sequence of int
            The channels to use, in the array's order and counting from 0.
        calibration : Calibration, path or str
            What ``calibrate`` returned or wrote, which then gives the geometry too. Or a factor for each channel, in
            a file or in a variable of this name.
        sources : int, and method : str
            As ``n_sources`` and ``method`` of ``estimate``. The default is to count the sources, with "auto".
        beacon : float or sequence, beacon_std : float, and beacon_source : int or sequence
            The sources whose directions are known, as ``beacons_deg`` and the two after it of ``estimate``.

    Returns
    -------
    Estimate
        The bearings ``theta_deg`` (L,) with their error bars ``std_deg``, and the ``verdict``. Its ``notes`` list what
        was assumed. With a window, its ``track`` has the bearings against time.

    Raises
    ------
    InputError
        If the recording cannot be read, or lacks a fact. The message names the setting that would settle it.

    Examples
    --------
    Four microphones, each of which hears a hiss one sample sooner than the one before:

    >>> import numpy as np
    >>> import pcdoa
    >>> rng = np.random.default_rng(0)
    >>> hiss = rng.normal(size=8003)
    >>> channels = np.stack([hiss[n : n + 8000] for n in range(4)], axis=1) + 0.1 * rng.normal(size=(8000, 4))
    >>> found = pcdoa.analyse(channels, sample_rate=16_000, spacing=0.0429, speed=343, band=(300, 3800))
    >>> found.theta_deg.round().tolist()
    [30.0]
    """
    if settings.get("compare"):
        raise InputError("analyse gives one method's answer. To compare, call it with each method.")
    if signals is not None:
        instance(signals, str | PathLike, "signals", "a file's path")
        signal_paths(Path(signals), files_read(paths_in(source), settings))
    contents, choices = _opened(source, settings)
    choices = replace(choices, compare=None)
    reading = interpret(contents, choices)
    if signals is None:
        done, notes = analysis.analyse(contents, choices, reading), Remarks()
    else:
        done, notes = analyse_and_write(contents, choices, reading, Path(signals))
    return with_fields(done.main, notes=reading.notes + done.main.notes + notes)


def files_read(paths: Sequence[Path], settings: Mapping[str, Any]) -> list[Path]:
    """All that an analysis of these recordings may read, with the files that its settings name."""
    named = (settings.get(name) for name in ("calibration", "reference", "sensors"))
    return [*companions(paths), *(Path(one) for one in named if isinstance(one, str | PathLike))]


def paths_in(source: Source) -> list[Path]:
    """Those of a source, unless it is in memory."""
    if isinstance(source, Mapping | np.ndarray):
        return []
    paths: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    for one in paths:
        instance(one, str | PathLike, "path", "a file's path")
    return [Path(one) for one in paths]


def _opened(source: Source, settings: Mapping[str, Any]) -> tuple[Contents, Choices]:
    if isinstance(calibration := settings.get("calibration"), Calibration):
        contents, choices = _opened(source, {**settings, "calibration": None})
        contents = with_file(contents, _IN_MEMORY, open_variables(calibration_variables(calibration)))
        return contents, replace(choices, calibration=_IN_MEMORY)
    choices = local_choices(settings)
    if isinstance(source, Mapping | np.ndarray):
        contents = open_variables(source if isinstance(source, Mapping) else {"X": source})
        return with_named_files(contents, choices), choices
    contents = open_paths(paths_in(source), choices)
    return contents, with_saved(contents, choices)
