"""Whether to believe an estimate."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.errors import ERRORS
from pcdoa.model.findings import Severity

if TYPE_CHECKING:
    from pcdoa.diagnosis.result import Estimate

UNSEEN = (
    "No data can show an error that all the subarrays share, such as in the whole array's heading, "
    "its spacing or the frequency."
)


class Verdict(NamedTuple):
    """``level`` is "good", "fair" or "bad". ``scope`` says what the error bars allow for, where there are any."""

    level: str
    sentence: str
    scope: str = ""

    @property
    def text(self) -> str:
        return f"{self.sentence} {self.scope} {UNSEEN * bool(self.scope)}".strip()


def verdict(found: "Estimate") -> Verdict:
    """The worst finding decides. Without any, the error bars must exist and keep the sources apart."""
    worst = max((finding.severity for finding in found.findings), default=Severity.HARMLESS)
    if found.theta_deg.ndim > 1:
        return _of_a_batch(worst)
    if worst is Severity.GRAVE:
        return Verdict("bad", "Do not rely on these angles." if len(found.theta_deg) else "No source was found.")
    if worst is Severity.ROUGH:
        return Verdict("fair", "Take these angles as rough: the data does not fit well enough for error bars.")
    if worst is Severity.CARE:
        return Verdict("fair", "Use these angles with care, and read the warnings.", _scope(found))
    if found.std_deg is None:
        return Verdict("fair", "No check failed, but this method gives no error bars.")
    if not _told_apart(found, found.std_deg) or not np.isfinite(found.std_deg).all():
        return Verdict("fair", "The error bars are too wide to place or tell apart the sources.", _scope(found))
    if not found.errors:
        return Verdict("fair", "No check failed, but this method takes the subarrays to be perfect.", _scope(found))
    return Verdict(
        "good", "Believe these angles to within twice their ±: the model fits, and no check failed.", _scope(found)
    )


def _of_a_batch(worst: Severity) -> Verdict:
    if worst is Severity.GRAVE:
        return Verdict("bad", "Do not rely on the angles of every trial. The flags say which failed a check.")
    return Verdict("fair", "The trials are not judged one by one. The flags say which failed a check.")


def _told_apart(found: "Estimate", std: Array) -> bool:
    """Whether all neighbours differ by two error bars, in bearing or else in elevation."""
    apart = 2 * (std[1:] + std[:-1] if found.gap_std_deg is None else found.gap_std_deg) < gaps_deg(found)
    if found.elevation_deg is not None and (bars := found.elevation_std_deg) is not None:
        apart |= 2 * (bars[1:] + bars[:-1]) < np.abs(np.diff(found.elevation_deg))
    return bool(apart.all())


def gaps_deg(found: "Estimate") -> Array:
    """The shorter way round."""
    return np.abs(wrapped(np.diff(found.theta_deg), 180))


def _scope(found: "Estimate") -> str:
    if found.std_deg is None:
        return ""
    allowed = [
        kind.noun
        for kind in ERRORS
        if kind.name in found.errors and (kind.name in found.learned or found.errors[kind.name] > 0)
    ]
    listed = f" and for errors of {in_a_list(allowed)}" if allowed else " alone"
    return f"The bars allow for noise{listed}."


def in_a_list(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
