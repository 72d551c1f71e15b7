"""Whether to believe an estimate."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.errors import ERRORS
from pcdoa.model.findings import GRADES, Severity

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
    """It is good only if every source is, and bad only if none is better."""
    judged = _of_the_angles(found)
    if found.position_m is None or np.isnan(found.position_m[:, 0]).any():
        return judged
    return judged._replace(sentence=judged.sentence.replace("angles", "places").replace("bearings", "places"))


def _of_the_angles(found: "Estimate") -> Verdict:
    worst = max((finding.severity for finding in found.findings), default=Severity.HARMLESS)
    if found.grade is None:
        return _of_a_batch(worst)
    grades = set(found.grade.tolist())
    if not grades:
        return Verdict("bad", "No source was found.")
    if found.track is not None and (mixed := _of_mixed_windows(found.track["grade"])):
        return mixed._replace(scope=_scope(found))
    if grades == {"bad"}:
        return Verdict("bad", "Do not rely on these angles.")
    if grades == {"good"}:
        sentence = "Believe these angles to within twice their ±: the model fits, and no check failed."
        return Verdict("good", sentence, _scope(found))
    if "good" in grades:
        return Verdict("fair", "Believe the angles that are graded good, and doubt the others.", _scope(found))
    if "bad" in grades:
        return Verdict("fair", "Take the angles that are graded fair as rough, and doubt the others.", _scope(found))
    return _of_fair_sources(found, worst)


def _of_fair_sources(found: "Estimate", worst: Severity) -> Verdict:
    if worst is Severity.ROUGH:
        return Verdict("fair", "Take these angles as rough: the data does not fit well enough for error bars.")
    if worst > Severity.HARMLESS:
        return Verdict("fair", "Use these angles with care, and read the warnings.", _scope(found))
    if found.std_deg is None:
        return Verdict("fair", "No check failed, but this method gives no error bars.")
    if not found.errors:
        return Verdict("fair", "No check failed, but this method takes the subarrays to be perfect.", _scope(found))
    return Verdict("fair", "The error bars are too wide to place or tell apart the sources.", _scope(found))


def level_of(grades: list[str]) -> str:
    """The level of the verdict on sources with these grades."""
    return "good" if set(grades) == {"good"} else "bad" if set(grades) <= {"bad"} else "fair"


def _of_mixed_windows(grades: Array) -> Verdict | None:
    """For a track's grades (W, L). If they are all alike, its sources speak for it."""
    good, fair, bad = (int((grades == grade).sum()) for grade in GRADES)
    points = good + fair + bad
    if points in (good, fair, bad):
        return None
    if good:
        return Verdict("fair", f"Believe the bearings that are graded good, {good} of {points}, and doubt the others.")
    return Verdict(
        "fair", f"Take the bearings that are graded fair as rough, {fair} of {points}, and doubt the others."
    )


def _of_a_batch(worst: Severity) -> Verdict:
    if worst is Severity.GRAVE:
        return Verdict("bad", "Do not rely on the angles of every trial. The flags say which failed a check.")
    return Verdict("fair", "The trials are not judged one by one. The flags say which failed a check.")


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
