"""The calibration page's work: from files and a table of takes to a calibration, or to what stands in its way."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

from pcdoa.calibration.result import Calibration
from pcdoa.estimators.common.running import between_rounds
from pcdoa.io import (
    BusyError,
    Choices,
    Contents,
    Question,
    Survey,
    Take,
    calibrate_takes,
    is_simulated,
    open_files,
    survey,
    with_saved,
)
from pcdoa.io.remedies import for_the_page
from pcdoa.model.checks import InputError
from pcdoa.web.dropping import FORMATS, OF_THE_ARRAY
from pcdoa.web.files import BUDGET, NO_FILE, UNSET, Opened, doubt_of, key_of, readable
from pcdoa.web.state import Values
from pcdoa.web.takes import TAKES, Drop, Mistake, Row, cells_of, files_named, mistakes_in, rows_in, rows_text
from pcdoa.web.uploads import Upload
from pcdoa.web.walk import EXAMPLE, walk

# The settings under each fold. Those of the files are also wanted for the next one, which the others are not.
OF_THE_FILES = {"Rate and band": ("sample_rate", "band", "dc"), "Formats": FORMATS}
OF_THE_SENSORS = OF_THE_ARRAY | {
    "Errors and wavefronts": ("gain_std_db", "heading_std_deg", "sensor_std_deg", "near", "elevation")
}
_SETTINGS = [name for names in (OF_THE_FILES | OF_THE_SENSORS).values() for name in names]
NO_SETTINGS = {key: UNSET[key] for key in map(key_of, _SETTINGS)}
NO_TAKES = NO_FILE | {TAKES: ""}
_NO_LINE = "These takes do not fit a line of sensors half a wavelength apart. Where do the sensors stand?"
_FORESIGHT = 0.15  # of the budget: the work after which takes that would need too long are given up


@dataclass(frozen=True)
class Run:
    """The takes as far as they could be taken.

    Attributes
    ----------
    rows, names
        The table, and the names of the files that it can draw on.
    choices
        The settings that could be read.
    first
        The first take, or the one that a ``problem`` is about. It also has the mistakes in the settings.
    mistakes
        Those in the table.
    calibration
        None if there are mistakes, a problem, or no takes.
    """

    rows: Sequence[Row]
    names: Sequence[str]
    choices: Choices
    first: Opened
    mistakes: Sequence[Mistake] = field(default_factory=tuple)
    calibration: Calibration | None = None
    simulated: bool = False


def own_values(values: Any) -> Values:
    """Of those that a browser sent, without the keys that this page has no control for."""
    if not isinstance(values, dict):
        raise InputError("The request holds no values. Reload the page.")
    return {key: str(values.get(key) or unset) for key, unset in (NO_SETTINGS | NO_TAKES).items()}


def after_a_drop(drop: Drop, values: Values, earlier: Upload | None) -> tuple[Values, Upload | None]:
    """The page's changes, and the upload of all its recordings if the drop has any. Some may have come ``earlier``."""
    changes: Values = {}
    if values.get("example"):  # it goes, and so do its settings but for those that the reader has changed
        changes = NO_TAKES | {key: NO_SETTINGS[key] for key in NO_SETTINGS if values.get(key) == EXAMPLE.get(key, "")}
    changes[TAKES] = rows_text(drop.added_to(rows_in(values | changes)))
    if drop.sensors:
        changes |= {"sensors": drop.sensors, "spacing": ""}
    if not drop.recordings:
        return changes, None
    kept = dict(earlier.files) if earlier and not drop.is_whole else {}
    upload = Upload.of(list((kept | dict(drop.recordings)).items()))
    return changes | {"file": upload.id, "name": upload.name}, upload


def run(upload: Upload | None, values: Values, budget: float = BUDGET) -> Run:
    """Within ``budget`` milliseconds of work. Raises ``GoneError`` or ``BusyError``, which say nothing of the takes."""
    choices, wrong_settings = readable(values)
    rows = rows_in(values)
    names, opener = _files(upload, values, choices)
    so_far = Run(rows, names, choices, Opened("", None, Survey(), mistakes=wrong_settings), mistakes_in(rows, names))
    if so_far.mistakes or not rows:
        return so_far
    allowance = _Allowance(budget, len(rows))
    # One long file is opened once for all its intervals.
    contents_of = lru_cache(1)(partial(allowance.waiting_for, opener))
    takes = [
        Take.of("", partial(contents_of, files_named(row["file"], names)), cells_of(row) | {"name": f"Take {number}"})
        for number, row in enumerate(rows, start=1)
    ]
    try:
        with allowance.spending():
            first = _looked_at(takes[0], choices, wrong_settings)
            so_far = replace(so_far, first=first, simulated=bool(first.contents and is_simulated(first.contents)))
            if first.problem or first.mistakes:
                return _stopped(so_far, first.problem, 0)
            return replace(so_far, calibration=calibrate_takes(takes, choices, allowance.note))
    except BusyError:
        raise
    except InputError as error:
        if allowance.refusal:
            return _stopped(so_far, allowance.refusal, None)
        if allowance.done < len(takes):
            return _stopped(so_far, error, allowance.done)
        reading = so_far.first.seen.reading
        if reading and not reading.has_geometry:
            return _stopped(so_far, Question(_NO_LINE, "spacing"), None)
        return _stopped(so_far, error, None)


def _files(
    upload: Upload | None, values: Values, choices: Choices
) -> tuple[list[str], Callable[[Sequence[str]], Contents]]:
    """The names of the files in view, and a function that opens some of them together."""
    if upload:
        return [name for name, _ in upload.files], partial(upload.contents, choices)
    files = [walk()] if values.get("example") else []
    return [name for name, _ in files], lambda _: open_files(files, choices)


def _looked_at(take: Take, choices: Choices, mistakes: Mapping[str, str]) -> Opened:
    """A take as the data page would read it, so that it gets the same questions."""
    assert callable(take.contents)
    contents = take.contents()
    own = with_saved(contents, choices)
    own = replace(own, time=take.time or own.time, window=None)
    seen = survey(contents, own)
    problem = doubt_of(seen.reading, own, contents) if seen.reading else seen.problem
    return Opened(take.name, contents, seen, problem=problem, mistakes=mistakes)


def _stopped(so_far: Run, problem: InputError | None, row: int | None) -> Run:
    """The ``problem`` goes beside the ``row`` that it is about, unless the page's settings can answer it."""
    if problem is None:
        return so_far
    remedies = {remedy.setting for remedy in problem.message.remedies}
    is_of_a_setting = remedies <= set(_SETTINGS) and (bool(remedies) or problem is so_far.first.problem)
    if row is None or is_of_a_setting:
        return replace(so_far, first=replace(so_far.first, problem=problem))
    if isinstance(problem, Question) and problem.choice == "time":
        mistake = Mistake(row, "start", for_the_page(problem.text))
    else:
        mistake = Mistake(row, "file", for_the_page(problem.message))
    return replace(so_far, first=replace(so_far.first, problem=None), mistakes=[mistake])


class _Allowance:
    """Stops a run of so many ``takes`` once it has spent its ``milliseconds``, or is on course to.

    ``done`` counts the takes that have been read. The ``refusal`` is kept, as the road would take it for a take's own.
    """

    def __init__(self, milliseconds: float, takes: int):
        self.done = 0
        self.refusal: InputError | None = None
        self._takes = takes
        self._seconds = milliseconds / 1000
        self._start = time.thread_time()

    @contextmanager
    def spending(self) -> Iterator[None]:
        outer = between_rounds.get()

        def check() -> None:
            outer()
            self._check(1)

        token = between_rounds.set(check)
        try:
            yield
        finally:
            between_rounds.reset(token)
        if self.refusal:  # it may have been passed over on the way
            raise self.refusal

    def note(self, done: int, total: int) -> None:
        self.done = done
        # The first take is read twice.
        self._check(max((done + 1) / (total + 1), _FORESIGHT))

    def waiting_for(self, opener: Callable[[Sequence[str]], Contents], names: Sequence[str]) -> Contents:
        """Some formats are read in a process of their own, whose time this thread's clock would miss."""
        before = _childrens_time()
        contents = opener(names)
        self._start -= _childrens_time() - before
        return contents

    def _check(self, share: float) -> None:
        if self.refusal or time.thread_time() - self._start > share * self._seconds:
            self.refusal = InputError(
                f"Calibrating on these {self._takes} takes is more work than this server takes on at once. "
                "Use fewer or shorter takes, or save the table for the pcdoa calibrate command."
            )
            raise self.refusal


def _childrens_time() -> float:
    times = os.times()
    return times.children_user + times.children_system
