"""What ``estimate``, ``estimate_many`` and ``analyse`` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pcdoa.diagnosis.verdict import Verdict, verdict
from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding

# The fields of an ``Estimate`` that have a row for each source, beside its error bar.
OF_EACH_SOURCE = (
    "theta_deg",
    "amplitudes",
    "phase_offsets_deg",
    "power_db",
    "range",
    "range_std",
    "range_m",
    "range_std_m",
    "elevation_deg",
    "elevation_std_deg",
    "alternatives_deg",
    "alternative_elevations_deg",
    "grade",
    "emitter",
    "position_m",
    "position_covariance_m2",
    "latitude_deg",
    "longitude_deg",
    "subarray_bearings_deg",
    "apparent_speed",
    "apparent_speed_std",
    "beacon",
)


class _OnDemand:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: object, _: type | None = None) -> Any:
        if owner is not None and callable(vars(owner)[self._name]):
            vars(owner)[self._name] = vars(owner)[self._name]()
        return None if owner is None else vars(owner)[self._name]

    def __set__(self, owner: object, value: Array | Callable[[], Array] | None) -> None:
        vars(owner)[self._name] = value


@dataclass(frozen=True, repr=False)
class Estimate:
    """Directions, and how far to trust them.

    L counts the sources, K the subarrays, M̄ their sensors and T the snapshots. From ``estimate_many`` the arrays gain
    a leading axis of trials. What a method does not give is None. With several snapshots, the amplitudes, phases and
    residual are those of one: the first, or where the answer is a median over snapshots, the one nearest to it.

    Attributes
    ----------
    theta_deg : ndarray, (L,)
        The bearings in degrees, ascending. A source that was not found is NaN and comes last.
    method : str
        The method that ran; for ``auto``, the one that it chose.
    warnings : tuple of str
        What needs attention, as sentences.
    flags : mapping
        A short key for each warning about the data or the fit, and whether it holds (in each trial).
    reason : str
        Why ``auto`` chose the method.
    std_deg : ndarray, (L,)
        One standard deviation. NaN where it is withheld, and a warning then says why.
    amplitudes : ndarray, (L,)
        Complex, at the first sensor of the first subarray.
    phase_offsets_deg : ndarray, (L, K)
        Each source's phase at each subarray, relative to the first subarray.
    residual : ndarray, (M̄, K)
        The data less those plane waves. It holds the noise, and the array's errors.
    series_deg : ndarray, (T, L)
        Each snapshot's own estimate. ``ml`` and ``aided`` compute it when it is first read.
    spectrum_deg : ndarray, (G,)
        The directions at which ``spectrum`` is given, the same for all trials.
    spectrum : ndarray, (1, G) or (L, G)
        Power, with a peak of 1. There is one curve, or one for each source.
    count_evidence : ndarray
        Where sources were counted: the log-evidence for 0, 1, 2... sources, less the best one's.
    power_db : ndarray, (L,)
        Each source against the strongest.
    gap_std_deg : ndarray, (L − 1,)
        One standard deviation of each gap between neighbours. An error that they share is not in it.
    range, range_std : ndarray, (L,)
        In wavelengths from the array's centre. It is infinite where the wavefront shows no curvature.
    errors : mapping
        The spread of each of the array's errors, stated or learned, under its keyword and in its unit.
    learned : tuple of str
        Which of ``errors`` come from the data.
    elevation_deg, elevation_std_deg : ndarray, (L,)
        Where they were fitted. In a batch, a trial whose sources were taken as level has 0, and no error bar.
    alternatives_deg, alternative_elevations_deg : ndarray, (L, A)
        Each source's mirror image and aliases, which the array cannot tell from it; then NaN.
    notes : tuple of str
        How to read the angles, and what the geometry leaves open.
    clocks : mapping
        Where the subarrays were put in step, (K,) against the first: ``delay_samples`` and ``offset_cycles``, and with
        a sample rate ``delay_s`` and ``offset_hz``.
    track : mapping
        For W windows: ``time_s`` (W,) at their middles, and ``theta_deg`` and ``std_deg`` (W, L), NaN where silent.
        Its ``grade`` (W, L) is None there. It also has the elevations, strengths, ranges, places, speeds, emitters
        and alternatives that any window gives. The estimate's own fields then list every source that lasts, each in a
        typical window.
    findings : tuple of Finding
        The ``warnings`` as data, each with its ``key``, ``channels``, ``subarrays`` and ``remedies``.
    grade : ndarray of str, (L,)
        "good" if a source is there, within three error bars. "fair" if it is there, within a subarray's beam, while its
        bar may be too narrow. "bad" if it may be an echo or a fault. A batch has none.
    emitter : ndarray of int, (L,)
        Whose arrival each source is, from 0 for the strongest emitter. Arrivals that carry one signal are one
        emitter's. A single snapshot cannot show that, and each is then its own. A batch has none.
    range_m, range_std_m : ndarray, (L,)
        The range in metres, where the geometry came in metres.
    origin_m : ndarray, (3,)
        The point to which bearings and ranges then refer, in the frame in which the sensors were given: the middle of
        the array as it was built, whatever is left out.
    position_m : ndarray, (L, 2 or 3)
        x, y and, where the elevations were fitted, z in that frame. It is NaN for a source that is too far to have a
        range, and None if all are.
    position_covariance_m2 : ndarray, (L, 2 or 3, 2 or 3)
        Of those coordinates. The 95% ellipse on a map lies 2.45 standard deviations out.
    latitude_deg, longitude_deg : ndarray, (L,)
        The same places, where the sensors were given so.
    subarray_bearings_deg : ndarray, (L, K)
        Each subarray's own bearing to a source that has a place, in that frame. It is NaN for one that is left out.
    apparent_speed, apparent_speed_std : ndarray, (L,)
        Across the array, in m/s, where the speed was left to the data.
    beacon : ndarray of bool, (L,)
        Where beacons were given: the sources that were taken for them. Their directions are the stated ones.
    verdict
        Whether to believe the angles: its ``level`` is "good", "fair" or "bad", and its ``text`` says why. It is
        good only if every source is.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(first_deg=10, sep_deg=15, snr_db=40))
    >>> found = pcdoa.estimate(data.X, data.eta, 2)
    >>> found.theta_deg.round().tolist(), found.verdict.level
    ([10.0, 25.0], 'good')
    """

    theta_deg: Array
    method: str
    warnings: tuple[str, ...] = ()
    flags: Mapping[str, Array] = field(default_factory=dict)
    reason: str | None = None
    std_deg: Array | None = None
    amplitudes: Array | None = None
    phase_offsets_deg: Array | None = None
    residual: Array | None = None
    series_deg: _OnDemand = _OnDemand()
    spectrum_deg: Array | None = None
    spectrum: Array | None = None
    count_evidence: Array | None = None
    power_db: Array | None = None
    gap_std_deg: Array | None = None
    range: Array | None = None
    range_std: Array | None = None
    errors: Mapping[str, Any] = field(default_factory=dict)
    learned: tuple[str, ...] = ()
    elevation_deg: Array | None = None
    elevation_std_deg: Array | None = None
    alternatives_deg: Array | None = None
    alternative_elevations_deg: Array | None = None
    notes: tuple[str, ...] = ()
    clocks: Mapping[str, Array] | None = None
    track: Mapping[str, Array] | None = None
    findings: tuple[Finding, ...] = ()
    grade: Array | None = None
    emitter: Array | None = None
    range_m: Array | None = None
    range_std_m: Array | None = None
    origin_m: Array | None = None
    position_m: Array | None = None
    position_covariance_m2: Array | None = None
    latitude_deg: Array | None = None
    longitude_deg: Array | None = None
    subarray_bearings_deg: Array | None = None
    apparent_speed: Array | None = None
    apparent_speed_std: Array | None = None
    beacon: Array | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether to believe the angles: its ``level`` is "good", "fair" or "bad", and its ``text`` says why."""
        return verdict(self)

    def __repr__(self) -> str:
        shown = ("theta_deg", "std_deg", "elevation_deg", "grade", "method", "power_db", "range", "errors", "warnings")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def with_fields(found: Estimate, **changes: Any) -> Estimate:
    """As ``dataclasses.replace``, which would compute the series of snapshots to copy it."""
    return Estimate(**vars(found) | changes)
