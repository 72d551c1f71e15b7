"""What ``estimate`` and ``estimate_many`` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pcdoa.diagnosis.verdict import Verdict, verdict
from pcdoa.model.checks import Array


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
    """Directions, and how far to trust them. From ``estimate_many`` the arrays gain a leading trial axis.

    What a method does not give is None. With several snapshots, the amplitudes, phases and residual are
    those of one: the first, or where the answer is a median over snapshots, the one nearest to it.
    """

    theta_deg: Array
    """(L,), ascending. A source that was not found is NaN and comes last."""
    method: str
    """The method that ran; for ``auto``, the one that it chose."""
    warnings: tuple[str, ...] = ()
    flags: Mapping[str, Array] = field(default_factory=dict)
    """A short key for each warning raised, and whether it holds (in each trial)."""
    reason: str | None = None
    """Why ``auto`` chose the method."""
    std_deg: Array | None = None
    """(L,), one standard deviation. NaN where it is withheld, and a warning then says why."""
    amplitudes: Array | None = None
    """(L,), complex, at the first sensor of the first subarray."""
    phase_offsets_deg: Array | None = None
    """(L, K): each source's phase at each subarray, relative to the first subarray."""
    residual: Array | None = None
    """(M̄, K): the data less those plane waves. It holds the noise, and the array's errors."""
    series_deg: _OnDemand = _OnDemand()
    """(T, L): each snapshot's own estimate. ``ml`` and ``aided`` compute it when it is first read."""
    spectrum_deg: Array | None = None
    """(G,): the directions at which ``spectrum`` is given, the same for all trials."""
    spectrum: Array | None = None
    """(C, G): power, with a peak of 1. There is one curve, or one for each source."""
    count_evidence: Array | None = None
    """Where sources were counted: the log-evidence for 0, 1, 2... sources, less the best one's."""
    power_db: Array | None = None
    """(L,): each source against the strongest."""
    gap_std_deg: Array | None = None
    """(L − 1,): one standard deviation of each gap between neighbours. An error that they share is not in it."""
    range: Array | None = None
    """(L,), in wavelengths from the array's centre. It is infinite where the wavefront shows no curvature."""
    range_std: Array | None = None
    errors: Mapping[str, Any] = field(default_factory=dict)
    """The spread of each of the array's errors, stated or learned, under its keyword."""
    learned: tuple[str, ...] = ()
    """Which of ``errors`` come from the data."""
    elevation_deg: Array | None = None
    """(L,), where it was fitted. In a batch, a trial whose sources were taken as level has 0, and no error bar."""
    elevation_std_deg: Array | None = None
    alternatives_deg: Array | None = None
    """(L, A): the bearings of each source's mirror image and aliases, which the array cannot tell from it; then NaN."""
    alternative_elevations_deg: Array | None = None
    notes: tuple[str, ...] = ()
    """How to read the angles, and what the geometry leaves open."""
    clocks: Mapping[str, Array] | None = None
    """Where the subarrays were put in step, (K,) against the first: ``delay_samples`` and ``offset_cycles``, and with a
    sample rate ``delay_s`` and ``offset_hz``."""
    track: Mapping[str, Array] | None = None
    """For windows: ``time_s`` (W,) at their middles, and ``theta_deg`` and ``std_deg`` (W, L), NaN where silent."""

    @property
    def verdict(self) -> Verdict:
        """Whether to believe the angles: its ``level`` is "good", "fair" or "bad", and its ``text`` says why."""
        return verdict(self)

    def __repr__(self) -> str:
        shown = ("theta_deg", "std_deg", "elevation_deg", "method", "power_db", "range", "errors", "warnings")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
