"""Files in and out: readers with no opinions, a row of steps that interprets what they found, and the writers.

A page needs only the names here::

    contents = open_files([(name, data), ...], choices)    # InputError, or a Question for raw, channels or decimal
    choices = with_saved(contents, choices)                # for a newly opened file that pcdoa wrote
    seen = survey(contents, choices)                       # keys, axes, spectrum, and a reading or a problem
    analysis = analyse(contents, choices, seen.reading, budget)
    data = exported(analysis, name, "csv")

    calibration = calibrate_takes([Take.of(name, contents, cells), ...], choices)
    data = calibration_bytes(calibration)                  # to be opened along with a later recording

``pack_files`` and ``pack`` give the files and their contents as bytes for a cache. The contents depend on the
``READ_SETTINGS`` alone. A ``BusyError`` says nothing of the file, so it should not be cached. Each field of
``Choices`` has ``label``, ``help``, ``parse`` and perhaps ``options`` in its metadata, and a ``Question`` names
the field that settles it.
"""

from pcdoa.conditioning.spectrum import Spectrum
from pcdoa.io.analysis import Analysis, analyse, whole_beam
from pcdoa.io.calibrating import calibrate_takes
from pcdoa.io.calibration_files import calibration_bytes
from pcdoa.io.choices import AXIS_NAMES, READ_SETTINGS, Choices, Question
from pcdoa.io.contents import MAX_FILE_BYTES, Contents, printable
from pcdoa.io.examples import EXAMPLES, Example, scene_example
from pcdoa.io.export import EXPORTS, exported, left_unsaved
from pcdoa.io.interpreting import Survey, survey
from pcdoa.io.opening import open_files
from pcdoa.io.packing import pack, pack_files, unpack, unpack_files
from pcdoa.io.readers.isolated import BusyError
from pcdoa.io.saving import is_simulated, with_saved
from pcdoa.io.steps.axes import Axes
from pcdoa.io.steps.sensors import Sensors
from pcdoa.io.takes import Take, rows_of

__all__ = [
    "AXIS_NAMES",
    "EXAMPLES",
    "EXPORTS",
    "MAX_FILE_BYTES",
    "READ_SETTINGS",
    "Analysis",
    "Axes",
    "BusyError",
    "Choices",
    "Contents",
    "Example",
    "Question",
    "Sensors",
    "Spectrum",
    "Survey",
    "Take",
    "analyse",
    "calibrate_takes",
    "calibration_bytes",
    "exported",
    "is_simulated",
    "left_unsaved",
    "open_files",
    "pack",
    "pack_files",
    "printable",
    "rows_of",
    "scene_example",
    "survey",
    "unpack",
    "unpack_files",
    "whole_beam",
    "with_saved",
]
