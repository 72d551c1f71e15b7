"""Runs the MATLAB and HDF5 readers in a child process.

Their compiled parsers can crash or spin on a damaged file, which must not take a server's worker along.
The child answers with an .npz.
"""

import os
import subprocess
import sys
import warnings
from pathlib import Path

from pcdoa.io.contents import Contents, damaged
from pcdoa.io.numpy_files import pack, unpack
from pcdoa.model.checks import InputError

_SECONDS = 15
_REFUSED = 3


def read_isolated(data: bytes, kind: str) -> Contents:
    """``kind`` is "mat5" or "hdf5"."""
    home = str(Path(__file__).resolve().parents[2])
    code = f"import sys; sys.path.append({home!r}); from pcdoa.io.isolated import _serve; _serve({kind!r})"
    # No filter plug-ins: a file must not choose code to load.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "HDF5_PLUGIN_PRELOAD": "::"}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", code], input=data, capture_output=True, timeout=_SECONDS, env=environment
        )
    except subprocess.TimeoutExpired:
        raise damaged(".mat") from None
    if child.returncode == _REFUSED:
        raise InputError(child.stdout.decode())
    if child.returncode:
        raise damaged(".mat")
    return unpack(child.stdout)


def _serve(kind: str) -> None:
    if kind == "mat5":
        from pcdoa.io.matlab_files import read_mat5 as read
    else:
        from pcdoa.io.hdf5_files import read_hdf5 as read
    warnings.simplefilter("ignore")
    try:
        contents = read(sys.stdin.buffer.read())
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(_REFUSED)
    contents.join_series()
    sys.stdout.buffer.write(pack(contents))
