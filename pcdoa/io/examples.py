"""Simulated files to try, one of each kind that people bring. Each says inside that it is simulated."""

import io
import json
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import speed_of_light

from pcdoa.io.choices import Choices
from pcdoa.io.contents import SCENE, Contents
from pcdoa.io.placing import Places, Ring
from pcdoa.io.saving import save, simulated_choices, simulated_contents
from pcdoa.io.signal_files import pcm_wav
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
from pcdoa.model.geometry import Geometry
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import simulate


@dataclass(frozen=True)
class Example:
    """``name`` is the file's, and ``make`` gives its bytes. With ``choices`` it shows ``theta_deg``."""

    name: str
    title: str
    make: Callable[[], bytes]
    choices: Choices
    theta_deg: tuple[float, ...]


def scene_example(scene: Scene, name: str = "simulated-scene.npz", title: str = "Simulated: this scene") -> Example:
    """Any scene as an example, such as the one that the reader brings from another page."""
    choices = Choices(axes="MK" if scene.snapshots == 1 else "TMK", sign="plus")

    def make() -> bytes:
        data = simulate(scene)
        return save(simulated_contents(data), simulated_choices(data))

    return Example(name, title, make, choices, tuple(np.sort(scene.directions_deg).tolist()))


def _noise(rng: np.random.Generator, *shape: int) -> Array:
    return rng.normal(size=(*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def _receiver() -> bytes:
    """Five channels of 16-bit I and Q at 1 MHz: two talkers near +100 kHz, and a stronger one at −200 kHz."""
    rng, T, rate = np.random.default_rng(1), 8192, 1e6
    near = np.abs(np.fft.fftfreq(T, 1 / rate)[:, None] - [95e3, 105e3, -200e3]) < [15e3, 15e3, 40e3]
    signals = np.fft.ifft(_noise(rng, T, 3) * near, axis=0, norm="ortho") * [5, 3, 10]
    samples = signals @ Geometry.line(np.arange(5) / 2).response(to_u(np.array([-15.0, 22.0, 50.0]))).T + 0.3 * _noise(
        rng, T, 5
    )
    scene = {"theta_deg": [-15, 22, 50], "offset_hz": [95e3, 105e3, -200e3], "M": 5, "d": 0.5}
    facts = {"core:datatype": "ci16_le", "core:num_channels": 5, "core:sample_rate": rate, "core:version": "1.2.0"}
    facts |= {
        "core:extensions": [{"name": "pcdoa", "version": "1.0.0", "optional": True}],
        "pcdoa:simulated_scene": scene,
    }
    meta = {"global": facts, "captures": [{"core:sample_start": 0, "core:frequency": 868e6}], "annotations": []}
    files = {"meta": json.dumps(meta).encode(), "data": (1000 * samples).view(float).round().astype("<i2").tobytes()}
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for ending, data in files.items():
            member = tarfile.TarInfo(f"simulated-receiver/simulated-receiver.sigmf-{ending}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def _microphones() -> bytes:
    """Eight microphones 4 cm apart hear a 2 kHz whistle from 25°, and a 3.2 kHz one from −40°."""
    rng, T, rate = np.random.default_rng(2), 8000, 16_000
    lead = np.arange(8)[:, None] * 0.04 * to_u(np.array([25.0, -40.0])) / 343
    sound = np.cos(2 * np.pi * (np.arange(T)[:, None, None] / rate + lead) * [2000, 3200]).sum(axis=-1)
    scene = json.dumps({"theta_deg": [25, -40], "frequency_hz": [2000, 3200], "M": 8, "d_m": 0.04})
    return pcm_wav(5000 * (sound + 0.3 * rng.normal(size=(T, 8))), rate, f"{SCENE} {scene}")


_BARS_M = (0.0, 0.9, 2.3, 3.2)
_TUNES_DEG = (10.0, 14.0)


def _tunes() -> bytes:
    """Four bars of four microphones hear a slow tune that falls, and a quick one that rises, in the open."""
    rng, T, rate = np.random.default_rng(3), 24_000, 8000
    falling = _played([7, 4, 5, 2, 4, 0], 330, T, rate)
    rising = _played([0, 4, 7, 12] * 2 + [2, 5, 9, 14, 0, 4, 7, 12], 415, T, rate)
    places = (np.array(_BARS_M)[:, None] + 0.04 * np.arange(4)).ravel()
    lead = np.outer(places, to_u(np.array(_TUNES_DEG))) / 343
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(T, 1 / rate)[:, None, None] * lead)
    sound = np.fft.irfft((turns * np.fft.rfft([falling, rising]).T[:, None]).sum(axis=-1), axis=0)
    scene = json.dumps({"theta_deg": _TUNES_DEG, "M": 4, "d_m": 0.04, "xi_m": _BARS_M})
    return pcm_wav(2500 * (sound + 0.1 * rng.normal(size=sound.shape)), rate, f"{SCENE} {scene}")


def _played(semitones: list[int], hertz: float, length: int, rate: float) -> Array:
    """Plucked notes of equal length, so many ``semitones`` over a pitch in ``hertz``, at a power of 1."""
    times = np.arange(length // len(semitones))[:, None] / rate
    envelope = np.sin(np.pi * (times / times[-1]) ** 0.4) ** 2
    notes = []
    for pitch in hertz * 2 ** (np.array(semitones) / 12):
        harmonics = np.arange(1, int(0.44 * rate / pitch) + 1)
        notes.append((envelope * np.sin(2 * np.pi * pitch * harmonics * times) / harmonics**0.7).sum(axis=1))
    tune = np.concatenate(notes)
    return tune / tune.std()


_RINGS_M = np.array([[0.0, 0], [46, -4], [58, 27], [27, 44], [-6, 31]])
_RADIOS_M = np.array([[17.0, 27], [36, 12]])
_CARRIER = 868e6
_AMONG_RINGS = Choices(
    sensors=Places(
        (_RINGS_M[:, None] + Ring(5, 0.14).points).reshape(-1, 2).round(4), np.repeat(np.arange(len(_RINGS_M)), 5)
    ).text,
    frequency=_CARRIER,
    phase_std=180,
    axes="TM",
    sign="plus",
)


def _radios() -> bytes:
    """Five rings of five antennas, which share no clock, hear two radios that stand among them."""
    rng, T = np.random.default_rng(4), 200
    antennas = Places.of(str(_AMONG_RINGS.sensors))
    distances = np.linalg.norm(antennas.points[:, None] - _RADIOS_M, axis=-1)
    clocks = rng.random(len(_RINGS_M))[antennas.groups, None]
    waves = 25 / distances * np.exp(2j * np.pi * (clocks - distances * _CARRIER / speed_of_light))
    X = _noise(rng, T, len(_RADIOS_M)) @ waves.T + 0.1 * _noise(rng, T, len(waves))
    scene = {"position_m": _RADIOS_M.tolist(), "rings_m": _RINGS_M.tolist(), "frequency_hz": _CARRIER}
    return save(Contents("NumPy .npz", {"X": X}, {SCENE: json.dumps(scene)}), _AMONG_RINGS)


_PLAIN = Scene(layout="random", first_deg=10, sep_deg=2, power_ratio=2, xi_std=0.1)
_IMPERFECT = replace(
    _PLAIN,
    K=12,
    M=8,
    D=120,
    first_deg=-8,
    sep_deg=14,
    snapshots=8,
    gain_std_db=1,
    heading_std_deg=0.5,
    sensor_std_deg=3,
)

EXAMPLES = {
    example.name: example
    for example in (
        scene_example(_PLAIN, "simulated-subarrays.npz", "Simulated: ten subarrays, two sources 2° apart"),
        replace(
            scene_example(_IMPERFECT, "simulated-imperfect.npz", "Simulated: an imperfect array, its errors unstated"),
            make=lambda: _unstated(_IMPERFECT),
        ),
        Example(
            "simulated-receiver.sigmf",
            "Simulated: raw I and Q of a five-channel receiver, with two bands",
            _receiver,
            Choices(spacing=0.5, band=(75e3, 125e3), sign="plus"),
            (-15.0, 22.0),
        ),
        Example(
            "simulated-microphones.wav",
            "Simulated: eight microphones and two whistles",
            _microphones,
            Choices(spacing=0.04, frequency=2000, speed=343, sign="plus"),
            (25.0,),
        ),
        Example(
            "simulated-tunes.wav",
            "Simulated: two tunes 4° apart, which four bars of microphones part and one bar cannot",
            _tunes,
            Choices(spacing=0.04, subarray_size=4, xi=_BARS_M, xi_std=0.01, speed=343, band=(300, 3600), sign="plus"),
            _TUNES_DEG,
        ),
        Example(
            "simulated-radios.npz",
            "Simulated: two radios on a map, among five rings that share no clock",
            _radios,
            _AMONG_RINGS,
            tuple(np.sort(np.degrees(np.arctan2(*(_RADIOS_M - _RINGS_M.mean(axis=0)).T))).tolist()),
        ),
    )
}


def _unstated(scene: Scene) -> bytes:
    """As a user has it: the file tells neither the array's errors nor the number of sources."""
    data = simulate(scene)
    contents = simulated_contents(data)
    told = {name: contents.variables[name] for name in ("X", "eta", "xi", "xi_std", "theta_deg")}
    return save(replace(contents, variables=told), simulated_choices(data))
