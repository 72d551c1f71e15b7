"""Notices longitudes and latitudes that stand under x and y."""

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.placing import Places
from pcdoa.model.checks import InputError

_TOO_SMALL = 0.05  # wavelengths: an array of this size finds no direction
_READINGS = {"x is the longitude, and y the latitude": (1, 0), "x is the latitude, and y the longitude": (0, 1)}


class DegreesQuestion(Question):
    """Its options are whole tables, which suit a page's buttons. The sentence says how to mend the file instead."""

    def __init__(self, text: str, choice: str, options: dict[str, str]):
        super().__init__(text, choice, options)
        InputError.__init__(self, text, " If so, head their columns longitude and latitude.")


def check_not_degrees(table: Places, wavelength_m: float) -> None:
    """Asks, if in metres the sensors are a speck far from zero, and in degrees they are an array."""
    level = table.points[:, :2]
    size = float(np.linalg.norm(np.ptp(level, axis=0)))
    if not 0 < size < min(_TOO_SMALL * wavelength_m, np.abs(level).min(axis=0).max()):
        return
    heights = table.points[:, 2] if table.points.shape[1] == 3 else np.zeros(len(level))
    options = {}
    for label, order in _READINGS.items():
        try:
            placed = Places.of_columns(["latitude", "longitude", "height"], [*level.T[list(order)], heights])
        except InputError:  # no such place on earth
            continue
        if np.ptp(placed.points[:, :2], axis=0).max() > _TOO_SMALL * wavelength_m:
            options[table._replace(degrees=placed.degrees).text] = label
    if options:
        asked = f"As metres, the sensors' x and y span only {size / wavelength_m:.2g} wavelengths. Are they degrees?"
        raise DegreesQuestion(asked, "sensors", options)
