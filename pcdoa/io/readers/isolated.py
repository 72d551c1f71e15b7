"""Runs the readers that rest on compiled parsers in a child process.

Those can crash or spin on a damaged file, which must not take a server's worker along.
Only the child's own processor time shows that it spins: on a busy machine a good file takes long too.
"""

import json
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from pcdoa.io.contents import Allowance, Contents, damaged, printable
from pcdoa.io.packing import File, pack, pack_files, unpack, unpack_files
from pcdoa.io.streams import Source
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Message

SOUND = ("FLAC", "W64", "AIFF", "CAF")
WAVEFORMS = ("SAC", "miniSEED")
STATIONS = "StationXML"
_TITLES = {"mat5": ".mat or HDF5", "hdf5": ".mat or HDF5"}  # the other kinds are their own
_WORK_SECONDS = 15
_WAIT_SECONDS = 60
_REFUSED = 3
_FAULTS = {getattr(signal, name, None) for name in ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGXCPU")}
_WINDOWS_FAULTS = 0xC0000000
# The packages' own imports bring in every estimator, which would triple the child's time.
_CHILD = f"""
import importlib.util, sys
sys.path.insert(0, sys.argv[1])
for name in ("pcdoa", "pcdoa.io"):
    sys.modules[name] = importlib.util.module_from_spec(importlib.util.find_spec(name))
from {__name__} import _serve
_serve(int(sys.argv[2]))
"""


class BusyError(InputError):
    """The machine, and not the file, kept it from being read. The same request may succeed later."""


def read_isolated(files: Sequence[File]) -> list[Contents]:
    """Each file comes with its kind in place of a name: "mat5", "hdf5", or one of those above.

    A colon and a name may follow the kind, by which a refusal then says which file it is of.
    """
    kinds = list(dict.fromkeys(label.partition(":")[0] for label, _ in files))
    if (seismic := [kind for kind in kinds if kind in (*WAVEFORMS, STATIONS)]) and not find_spec("obspy"):
        raise InputError(f'{seismic[0]} needs ObsPy. Install pcdoa with its extra: pip install ".[seismic]".')
    home = str(Path(__file__).resolve().parents[3])
    # No filter plug-ins: a file must not choose code to load.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "HDF5_PLUGIN_PRELOAD": "::"}
    command = [sys.executable, "-P", "-c", _CHILD, home, str(_WORK_SECONDS)]
    try:
        child = subprocess.run(
            command, input=pack_files(files), capture_output=True, timeout=_WAIT_SECONDS, env=environment
        )
    except subprocess.TimeoutExpired:
        raise BusyError(f"The machine is too busy to read the file within {_WAIT_SECONDS:g} s. Try again.") from None
    except OSError as error:
        raise BusyError(f"The machine could not start the file's reader: {error.strerror}. Try again.") from None
    if child.returncode == _REFUSED:
        raise InputError(Message.from_json(json.loads(child.stdout)))
    if -child.returncode in _FAULTS or child.returncode >= _WINDOWS_FAULTS:
        raise damaged(" or ".join(dict.fromkeys(_TITLES.get(kind, kind) for kind in kinds)))
    if child.returncode:
        raise BusyError("The file's reader was stopped, perhaps for want of memory. Try again.")
    return [unpack(data) for _, data in unpack_files(child.stdout)]


def _serve(seconds: int) -> None:
    files, allowance = unpack_files(sys.stdin.buffer.read()), Allowance()
    if sys.platform != "win32":
        import resource

        ceiling = resource.getrlimit(resource.RLIMIT_CPU)[1]
        resource.setrlimit(resource.RLIMIT_CPU, (seconds if ceiling < 0 else min(seconds, ceiling), ceiling))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    warnings.simplefilter("ignore")
    # Some of the libraries print, which must not get into the answer.
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as parent:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        answers = []
        for label, data in files:
            kind, _, name = label.partition(":")
            try:
                answers.append((kind, pack(_read(kind, data, allowance))))
            except MemoryError:
                sys.exit(1)
            except Exception as error:
                refusal = error if isinstance(error, InputError) else damaged(_TITLES.get(kind, kind))
                message = Message(f"{name}: ", refusal.message) if name else refusal.message
                parent.write(json.dumps(message.as_json()).encode())
                sys.exit(_REFUSED)
        parent.write(pack_files(answers))


def _read(kind: str, data: bytes, allowance: Allowance) -> Contents:
    """Only the library that the file needs is imported."""
    if kind == "mat5":
        from pcdoa.io.readers.matlab_files import read_mat5

        return read_mat5(data, allowance)
    if kind == "hdf5":
        from pcdoa.io.readers.hdf5_files import read_hdf5

        return read_hdf5(data, allowance)
    if kind in SOUND:
        from pcdoa.io.readers.sound_files import read_sound

        return read_sound(Source.of(kind, data), kind, allowance)
    try:
        from pcdoa.io.readers import seismic_files
    except Exception as error:  # not the file's fault
        raise InputError(f"ObsPy is installed, but does not start: {printable(str(error), 200)}") from None
    readers = {"SAC": seismic_files.read_sac, "miniSEED": seismic_files.read_miniseed}
    return readers[kind](data, allowance) if kind in readers else seismic_files.read_stationxml(data)
