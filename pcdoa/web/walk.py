"""The calibration page's example: a simulated walk round a ring of microphones that is not as it was drawn."""

import json

import numpy as np

from pcdoa.io import Choices
from pcdoa.io.contents import SCENE
from pcdoa.io.packing import File
from pcdoa.io.placing import Ring
from pcdoa.io.signal_files import pcm_wav
from pcdoa.model.checks import Array
from pcdoa.web.files import as_values
from pcdoa.web.takes import TAKES, rows_text

LATER_DEG = 100.0
WALK, LATER = "simulated-walk.wav", f"simulated-later-from-{LATER_DEG:g}-degrees.wav"
_BEARINGS_DEG = (0, 35, 80, 120, 150, 190, 225, 265, 295, 330)
_MICROPHONES, _RADIUS_M = 8, 0.06
_RATE, _SPEED = 8000, 343.0
_TAKE_SECONDS = 0.25
# The standard deviations of the ring's errors.
_PLACE_M, _GAIN_DB, _DELAY_S = 0.004, 1.5, 20e-6

_ROWS = [
    {"file": WALK, "bearing": str(bearing), "start": f"{n * _TAKE_SECONDS:g}", "end": f"{(n + 1) * _TAKE_SECONDS:g}"}
    for n, bearing in enumerate(_BEARINGS_DEG)
]
_CHOICES = Choices(sensors=f"ring:{_MICROPHONES}:{_RADIUS_M}", band=(300, 3000), speed=_SPEED)
EXAMPLE = as_values(_CHOICES) | {"example": WALK, TAKES: rows_text(_ROWS)}  # the page's values for it


def walk() -> File:
    """One long recording, in which the source stops at each bearing in turn."""
    return WALK, _recording(_BEARINGS_DEG, seed=1)


def later() -> File:
    """A recording by the same ring, from a bearing that no take had."""
    return LATER, _recording((LATER_DEG,), seed=2)


def _recording(bearings_deg: tuple[float, ...], seed: int) -> bytes:
    rng = np.random.default_rng(seed)
    sound = np.concatenate([_hiss_from(bearing, rng) for bearing in bearings_deg])
    scene = {"bearings_deg": bearings_deg, "place_std_m": _PLACE_M, "gain_std_db": _GAIN_DB, "delay_std_s": _DELAY_S}
    return pcm_wav(3000 * sound, _RATE, f"{SCENE} {json.dumps(scene)}")


def _hiss_from(bearing_deg: float, rng: np.random.Generator) -> Array:
    """One take (T, microphones), 6 dB over its noise."""
    built = np.random.default_rng(0)  # the same ring each time
    places = Ring(_MICROPHONES, _RADIUS_M).points + built.normal(0, _PLACE_M, (_MICROPHONES, 2))
    gains = 10 ** (built.normal(0, _GAIN_DB, _MICROPHONES) / 20)
    delays = built.normal(0, _DELAY_S, _MICROPHONES)

    length = round(_TAKE_SECONDS * _RATE)
    bearing = np.radians(bearing_deg)
    leads = places @ [np.sin(bearing), np.cos(bearing)] / _SPEED - delays
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(length, 1 / _RATE)[:, None] * leads)
    sound = np.fft.irfft(np.fft.rfft(rng.normal(size=length))[:, None] * turns, axis=0)
    return gains * (sound + 0.5 * rng.normal(size=sound.shape))
