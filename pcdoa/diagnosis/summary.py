"""The answer as a reader meets it: a table of the sources, the verdict, what matters, and then the rest.

The command prints it and the page lays it out. Neither chooses or words anything of its own but the remedies.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcdoa.diagnosis import wording
from pcdoa.diagnosis.beacons import is_beacon
from pcdoa.diagnosis.courses import Course, Track, courses_of, source_numbers
from pcdoa.diagnosis.grading import is_echo
from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.verdict import Verdict, in_a_list
from pcdoa.model.findings import GRADES, READING, RECEIVERS, Finding, Severity
from pcdoa.model.messages import Message

# What conditioning allows for, and nobody needs to mend.
_NO_FAULTS = ("separate", "weighed", "levelled", "shared_noise")
_AMBIGUITIES = {"aliased", "ambiguous"}
_MOST_NAMED = 4  # sources in a headline, and stray points in their sentence
_WANDERING = 6  # error bars: the span of a track's bearings from which it is shown


class Row(NamedTuple):
    """A source under its ``number``, from 1 as in plots and exports, with its ``cells`` and its ``grade``."""

    number: int
    is_echo: bool
    cells: tuple[str, ...]
    grade: str
    is_beacon: bool = False

    @property
    def name(self) -> str:
        return f"{self.number}{', echo' * self.is_echo}{', beacon' * self.is_beacon}"


class Summary(NamedTuple):
    """What there is to say of an estimate, in the order in which to say it.

    Attributes
    ----------
    headline
        All the sources, in a line.
    headings, rows
        The table's, without those of the number and the grade. Each emitter's echoes follow it.
    remarks
        What the table lacks: where its bearings start, stray points, directions that the array cannot tell from a
        source's, and what became of any beacons.
    verdict
        As in the estimate.
    warnings
        Those that bear on the angles, the worst first.
    mended
        Faults that were mended or left out, which the user may want to fix.
    notes
        All the rest.
    """

    headline: str
    headings: tuple[str, ...]
    rows: tuple[Row, ...]
    remarks: tuple[str, ...]
    verdict: Verdict
    warnings: tuple[Message, ...]
    mended: tuple[Message, ...]
    notes: tuple[str, ...]


def summary_of(found: Estimate, wavelength_m: float | None = None) -> Summary:
    """For one trial. With the ``wavelength_m`` of a geometry that came in metres, no length is in wavelengths."""
    sources, strays = courses_of(found.track) if found.track is not None else ([], [])
    columns = _columns(found, sources)
    numbers = source_numbers(found)
    echoes = is_echo(found)
    beacons = is_beacon(found).tolist()
    grades = ["fair"] * len(numbers) if found.grade is None else found.grade.tolist()
    rows = [
        Row(numbers[l], bool(echoes[l]), tuple(cells[l] for cells in columns.values()), grades[l], beacons[l])
        for l in _by_emitter(found, numbers)
    ]
    # A beacon that was given in vain does no harm, but whoever gave it must hear of that.
    in_vain = [finding for finding in found.findings if finding.key == "beacon_ignored"]
    warnings, mended, harmless = sorted_out(finding for finding in found.findings if finding not in in_vain)
    alternatives = wording.alternatives_text(found)
    ambiguous = bool(_AMBIGUITIES & set(found.flags))
    notes = (
        *harmless,
        wording.gaps_text(found),
        wording.learned_text(found, wavelength_m),
        found.verdict.text.removeprefix(found.verdict.sentence).strip(),
        alternatives * (not ambiguous),
        *found.notes,
        found.reason,
    )
    remarks = (
        wording.origin_text(found),
        _strays_text(found.track or {}, strays),
        alternatives * ambiguous,
        wording.beacons_text(found),
        *(finding.text for finding in in_vain),
    )
    return Summary(
        headline=_headline(found, rows, tuple(columns)),
        headings=tuple(columns),
        rows=tuple(rows),
        remarks=tuple(filter(None, remarks)),
        verdict=found.verdict,
        warnings=warnings,
        mended=mended,
        notes=tuple(filter(None, notes)),
    )


def sorted_out(findings: Iterable[Finding]) -> tuple[tuple[Message, ...], ...]:
    """The sentences of the warnings that matter, of the faults that were mended, and of the rest.

    The warnings go by the grade that they leave a source. A caveat on the reading leads its like, as it may cause them.
    """
    ranked = sorted(findings, key=lambda one: (-GRADES.index(one.kind.grade), one.key != READING, -one.severity))
    harmless = [finding for finding in ranked if not _matters(finding)]
    return (
        tuple(finding.text for finding in ranked if _matters(finding)),
        tuple(finding.text for finding in harmless if _is_a_fault(finding)),
        tuple(finding.text for finding in harmless if not _is_a_fault(finding)),
    )


def _matters(finding: Finding) -> bool:
    return finding.severity > Severity.HARMLESS or finding.kind.grade != "good"


def _is_a_fault(finding: Finding) -> bool:
    return (finding.key in RECEIVERS or bool(finding.channels)) and finding.key not in _NO_FAULTS


def _by_emitter(found: Estimate, numbers: list[int]) -> list[int]:
    """The sources in the order of their ``numbers``, but with each emitter's echoes after it."""
    echoes = is_echo(found)
    emitters = np.arange(len(numbers)) if found.emitter is None else found.emitter
    leaders = {emitters[l]: numbers[l] for l in np.flatnonzero(~echoes)}
    return sorted(range(len(numbers)), key=lambda l: (leaders[emitters[l]], echoes[l], numbers[l]))


def _columns(found: Estimate, sources: list[Course]) -> dict[str, list[str]]:
    """The cells of each source under their heading, for the columns that have something to say."""
    all_placed = found.position_m is not None and np.isfinite(found.position_m[:, 0]).all()
    places = wording.places_text(found)
    # Where every source has a place, that is the answer, and its bearing from the middle comes second.
    bearings = wording.each_with_its_bar(found.theta_deg, found.std_deg, found.beacon)
    columns = (places if all_placed else {}) | {"Bearing": bearings}
    if found.apparent_speed is not None:
        columns["Speed"] = wording.speeds_text(found)
    if found.elevation_deg is not None and not all_placed:  # z says it
        columns["Elevation"] = wording.each_with_its_bar(found.elevation_deg, found.elevation_std_deg, found.beacon)
    if found.power_db is not None and np.isfinite(found.theta_deg).sum() > 1 and not sources:
        columns["Strength"] = [wording.strength_text(level) if np.isfinite(level) else "" for level in found.power_db]
    if found.range is not None and np.isfinite(found.range).any():
        columns["Range"] = wording.ranges_text(found)
    columns |= places
    if found.track is not None and sources:
        columns["At"] = [f"{found.track['time_s'][source.typical]:.6g} s" for source in sources]
        if any(spans := [_span_text(found.track, source) for source in sources]):
            columns["Span"] = spans
        columns["Windows"] = [_grades_text(found.track, source) for source in sources]
    return columns


def _span_text(track: Track, source: Course) -> str:
    """The ends of a source's path, with the earlier one first; or nothing if it holds still."""
    theta = track["theta_deg"][source.windows, source.column]
    path = np.unwrap(theta, period=360)
    if not np.ptp(path) > _WANDERING * np.median(np.nan_to_num(track["std_deg"][source.windows, source.column])):
        return ""
    first, last = theta[sorted([path.argmin(), path.argmax()])]
    return wording.signed(f"{first:z.1f}° to {last:z.1f}°")


def _grades_text(track: Track, source: Course) -> str:
    counts = Counter(track["grade"][source.windows, source.column].tolist())
    return ", ".join(f"{counts[grade]} {grade}" for grade in GRADES if counts[grade])


def _strays_text(track: Track, strays: list[Course]) -> str:
    points = sorted((window, stray.column) for stray in strays for window in stray.windows)
    named = [
        wording.signed(f"{track['theta_deg'][window, column]:z.1f}° at {track['time_s'][window]:.6g} s")
        for window, column in points[:_MOST_NAMED]
    ]
    if len(points) > _MOST_NAMED:
        named.append(f"{len(points) - _MOST_NAMED} more")
    return f"Heard too briefly to count as a source: {in_a_list(named)}." if named else ""


def _headline(found: Estimate, rows: list[Row], headings: tuple[str, ...]) -> str:
    emitters = [row for row in rows if not row.is_echo and wording.NOT_FOUND not in row.cells]
    if not emitters:
        return "No source"
    echoes = sum(row.is_echo for row in rows)
    count = f"{len(emitters)} source{'s' * (len(emitters) > 1)}"
    if found.track is not None:
        count += " against time"
    beside = f", and {echoes} echo{'es' * (echoes > 1)}" * bool(echoes)
    if len(emitters) > _MOST_NAMED:
        return count + beside
    each = [_in_short(dict(zip(headings, row.cells, strict=True))) + " (beacon)" * row.is_beacon for row in emitters]
    bearings = ("; " if any("," in one for one in each) else ", ").join(each)
    return f"{count}: {bearings}{beside}" if found.track is not None else bearings + beside


def _in_short(cells: dict[str, str]) -> str:
    """A source's place, or else its bearing and any speed, from its ``cells``. The table has the bars."""
    plain = {heading: cell.partition(" ±")[0] for heading, cell in cells.items() if cell}
    if "Latitude, longitude" in plain:
        return plain["Latitude, longitude"]
    if "x" in plain:
        return f"x = {plain['x']}, y = {plain['y']}"
    return " at ".join(plain[heading] for heading in ("Bearing", "Speed") if heading in plain)
