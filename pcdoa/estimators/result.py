"""What ``estimate`` and ``estimate_many`` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pcdoa.model.checks import Array


@dataclass(frozen=True)
class Estimate:
    """Directions, and how far to trust them. From ``estimate_many`` the arrays gain a leading trial axis.

    What a method does not give is None. With several snapshots, the amplitudes, phases and residual are
    those of one: the snapshot nearest to the median for a single-snapshot method, else the first.
    """

    theta_deg: Array
    """(L,), ascending. A source that was not found is NaN and comes last."""
    method: str
    """The method that ran; for ``auto``, the one that it chose (in most trials)."""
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
    """(M̄, K): the data less the fitted model."""
    series_deg: Array | None = None
    """(T, L): each snapshot's own estimate."""
    spectrum_deg: Array | None = None
    """(G,): the directions at which ``spectrum`` is given, the same for all trials."""
    spectrum: Array | None = None
    """(C, G): power, with a peak of 1. There is one curve, or one for each source."""
    count_evidence: Array | None = None
    """Where sources were counted: the penalised log-likelihood of 0, 1, 2... sources, less the best one's."""
