"""How the channels respond to the one source of a reference recording."""

import numpy as np

from pcdoa.conditioning.bands import snapshots_of
from pcdoa.model import checks
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remedy


def wavefront_of(capture: Capture, name: str) -> tuple[Array, float]:
    """The strongest wavefront (channels,) in the reference of that ``name``, and its share of the power."""
    rows = checks.numbers(capture.signed(snapshots_of(capture).rows), name, complex)
    if not rows.any():
        raise InputError(f"The reference {name} is all zeros. Choose another with ", Remedy("reference"), ".")
    _, strengths, modes = np.linalg.svd(rows / np.abs(rows).max(), full_matrices=False)
    return modes[0], float(strengths[0] ** 2 / (strengths**2).sum())
