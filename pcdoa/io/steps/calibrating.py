"""A factor for each channel, from a calibration or from the recording of a known source."""

from collections.abc import Mapping

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.names import correction_of, parse_name
from pcdoa.io.steps.layouts import Layout
from pcdoa.model import checks
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor
from pcdoa.model.messages import Caveat, Remarks, Remedy

_CLEAN = 0.9  # the least share of a reference's power that one wavefront should hold


def calibration_factors(name: str, values: Array, letters: str, M: int, K: int, layout: Layout) -> Array:
    """For K groups of M channels, from a factor for each channel, each sensor of a subarray or each subarray."""
    values, unit = checks.numbers(values, name, complex).squeeze(), parse_name(name).unit
    if not values.imag.any():
        if unit not in ("deg", "rad", "db") and (values.real <= 0).any():
            raise InputError(f"{name} is real but is no gain. If it holds phases, end its name in _deg or _rad.")
        scale = {"deg": 1j * np.pi / 180, "rad": 1j, "db": np.log(10) / 20}.get(unit or "")
        values = values if scale is None else np.exp(scale * values)
    if values.ndim == 2 and values.shape == (M, M) and not (values - np.diag(np.diag(values))).any():
        values = np.diag(values)
    if values.shape == (M * K,):
        return values
    if values.ndim == 2 and K > 1 and values.shape in ((M, K), (K, M)):
        sensors_first = letters.index("M") < letters.index("K") if M == K else values.shape == (M, K)
        return (values.T if sensors_first else values).ravel()
    factors, members = np.ones(M * K, complex), layout.members
    if values.shape not in (members.shape, members.shape[:1], members.shape[1:]):
        raise InputError(
            f"{name} has shape {values.shape}, and the array has {members.shape[1]} subarrays of {len(members)} "
            "sensors. Give a factor for each sensor."
        )
    each = np.broadcast_to(values[:, None] if values.shape == members.shape[:1] else values, members.shape)
    factors[members[members >= 0]] = each[members >= 0]
    return factors


def reference_leads(layout: Layout, channels: int, direction_deg: float) -> Array:
    """(channels,): the wavelengths by which a plane wave from that direction reaches each one early."""
    places = np.zeros((channels, 3)) if layout.points is None else layout.points.copy()
    there = layout.members.T >= 0
    if layout.points is None or layout.centres is not None:
        centres = np.zeros((len(there), 3)) if layout.centres is None else layout.centres
        places[layout.members.T[there]] = (layout.sensors + centres[:, None])[there]
    return places @ stacked(COMPASS.unit(np.radians([direction_deg])))[0]


def reference_factors(
    name: str, response: Array, share: float, layout: Layout, direction_deg: float
) -> tuple[Array, Remarks]:
    """What turns a reference's ``response`` (channels,), with that ``share`` of its power, into a plane wave."""
    wanted = phasor(2 * np.pi * reference_leads(layout, len(response), direction_deg))
    level = np.median(np.abs(response))
    heard = np.abs(response) > 0.02 * level  # dividing by next to nothing would make a channel of pure noise
    factors = np.where(heard, wanted * level / np.where(heard, response, 1), 0)
    remarks: Remarks = (f"The response to {name}, a source at {direction_deg:g}°, was divided out.",)
    if share < _CLEAN:
        text = f"One wavefront holds only {share:.0%} of the reference's power, so the calibration may be poor."
        remarks += (Caveat(text),)
    return factors, remarks


def unused_caveats(unused: Mapping[str, tuple[int, ...] | None], layout: Layout, N: int, choices: Choices) -> Remarks:
    """``unused`` has each variable that played no part, with its shape if it is complex."""
    if choices.calibration or choices.reference:
        return ()
    found = {}
    for name, shape in unused.items():
        sizes = [size for size in shape or () if size > 1]
        kind = correction_of(name) or ("calibration" if sizes in ([N], [len(layout.members)]) else None)
        if kind and kind not in found:
            said = f"{name} looks like a {kind}, and was not used. To apply it, give "
            found[kind] = Caveat(said, Remedy(kind, name), ".")
    return tuple(found.values())
