"""Runs the MATLAB and HDF5 readers in a child process.

Their compiled parsers can crash or spin on a damaged file, which must not take a server's worker along.
Only the child's own processor time shows that it spins: on a busy machine a good file takes long too.
"""

import json
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from pcdoa.io.contents import Allowance, Contents, damaged
from pcdoa.io.packing import File, pack, pack_files, unpack, unpack_files
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Message

_WORK_SECONDS = 15
_WAIT_SECONDS = 60
_REFUSED, _DAMAGED = 3, 4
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
    """Each file comes with its kind, "mat5" or "hdf5", in place of a name."""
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
    if child.returncode == _DAMAGED or -child.returncode in _FAULTS or child.returncode >= _WINDOWS_FAULTS:
        raise damaged(".mat or HDF5")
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
    answers = []
    for kind, data in files:
        if kind == "mat5":
            from pcdoa.io.readers.matlab_files import read_mat5 as read
        else:
            from pcdoa.io.readers.hdf5_files import read_hdf5 as read
        try:
            answers.append((kind, pack(read(data, allowance))))
        except InputError as error:
            sys.stdout.buffer.write(json.dumps(error.message.as_json()).encode())
            sys.exit(_REFUSED)
        except Exception as error:
            sys.exit(1 if isinstance(error, MemoryError) else _DAMAGED)
    sys.stdout.buffer.write(pack_files(answers))
