"""Seeded files as people save them: of any shape, under any names, and beside variables that play no part."""

from typing import NamedTuple

import h5py
import numpy as np
from scipy.io import savemat

from benchmarks.recordings import npy, npz, random_case, written

LIGHT = 299_792_458.0
BYSTANDERS = {
    "fs": (1e6, 48_000.0, [1e6, 2e6]),
    "f_s": (1e9, 48_000.0),
    "sample_rate": (2e6, [1e6, 2e6]),
    "sr": (44_100, 0),
    "center_freq": (2.4e9, 77e9, 433e6, 0.0),
    "carrier_freq": (5.8e9, 1e3),
    "loc": ([52.1, 4.3], [52.1, 4.3, 12.0], 3),
    "location": ([48.2, 16.4],),
    "coords": ([[52.1, 4.3], [52.2, 4.4]], np.eye(3), [np.nan, np.nan]),
    "xyz": ([0.0, 0.0, 1.5],),
    "loc_m": ([10.0, 250.0, 3.0],),
    "geometry": (1, np.arange(15.0).reshape(5, 3) ** 2),
    "ant_pos": ("indices", "millimetres", "subarray indices"),
    "channel_pos": ("indices",),
    "channel_spacing": (25e3,),
    "pos_x": (12.5, "subarray indices"),
    "across": ([1.0, 2.0, 3.0, 4.0, 5.0],),
    "sensor_std": (120.0,),
    "d_s": (1e-3,),
    "t_s": ("subarray indices",),
    "D": (450.0,),
    "N": (1024,),
    "snr": (30.0,),
    "gain": (20.0,),
    "note": ("run 7",),
}


class File(NamedTuple):
    """``settings`` has what the owner would give unasked."""

    about: str
    files: list
    settings: dict
    theta_deg: np.ndarray


class _Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng([15, seed])

    def __call__(self, *values):
        return values[self.rng.integers(len(values))]

    def noise(self, *shape):
        return self.rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _scene(pick, sound):
    """Snapshots (T, M̄, K), the positions in wavelengths, and the directions."""
    T, M, K = pick(1, 1, 1, 1, 3, 12, 50, 200, 1200), pick(3, 4, 4, 6, 8, 8, 10, 16, 24, 40, 80, 150, 200), 1
    if T == 1 or (M < 40 and T < 1200 and pick(True, True, False)):
        K = pick(2, 3, 4, 6, 8, 12, 16) if T > 1 or M > 16 else pick(2, 4, 6, 8, 10, 12, 16, 40, 100, 300)
    M = min(M, 16) if T > 3 else M
    eta = np.arange(M) * pick(0.5, 0.5, 0.5, 0.4, 0.25)
    xi = np.arange(K) * (M + 13.3) + pick(0, 1) * pick.rng.uniform(0, 9, K)
    first = pick.rng.uniform(8, 35) * pick(-1, 1)
    theta = np.array([first, first + pick(25, 25, 2 if K > 5 and not sound else 20)])[: pick(1, 1, 2) if M > 4 else 1]
    tones = np.exp(2j * np.pi * (np.arange(T)[:, None] * pick.rng.uniform(-0.2, 0.2, 2) + pick.rng.random(2)))
    signals = pick(tones, 1j ** pick.rng.integers(4, size=(T, 2)), pick.noise(T, 2) if T > 3 else tones)
    waves = np.exp(2j * np.pi * (eta[:, None] + xi)[..., None] * np.sin(np.radians(theta)))
    X = np.einsum("tl,mkl->tmk", signals[:, : len(theta)], waves)
    return X + 10 ** (-pick(20, 30, 40) / 20) * pick.noise(T, M, K), eta, xi, theta


def _described(pick, eta, xi, sound):
    """The variables that say where the sensors stand."""
    hertz = pick(1500.0, 2000.0) if sound else pick(150e6, 915e6, 2.4e9, 77e9)
    wavelength = (343 if sound else LIGHT) / hertz
    carrier = {pick("frequency", "frequency", "fc", "f0", "center_freq"): hertz}
    units = carrier | {pick("speed", "c"): 343.0} if sound else pick({}, {}, carrier, {"wavelength": wavelength})
    scale = wavelength if units else 1
    facts = pick(
        {"d": eta[1] * scale},
        {"d": eta[1] * scale},
        {"eta": eta * scale},
        {"eta": eta * scale},
        {pick("pitch", "spacing", "mic_spacing"): eta[1] * scale},
        {pick("positions", "sensor_positions", "mic_positions"): eta * scale},
        {pick("positions", "ant_pos"): np.c_[eta, 0 * eta, 0 * eta] * scale},
        {"d": eta[1] * scale, "element_pos": eta * scale},
        {"d_mm": eta[1] * scale * 1000} if units else {},
    )
    placed = pick({}, {}, {"xi": xi * scale, "xi_std": 0.05 * scale}, {pick("pos", "locs"): xi * scale})
    return facts | units | (placed if len(xi) > 1 else {})


def _arranged(pick, X):
    """The samples in some order of their axes, and its letters."""
    T, _, K = X.shape
    letters = "".join(letter for letter, size in zip("TMK", X.shape, strict=True) if size > 1)
    order = pick.rng.permutation(len(letters)) if pick(False, False, True) else np.arange(len(letters))
    X, letters = X.squeeze().transpose(order), "".join(letters[axis] for axis in order)
    if pick(*[False] * 11, True) and (T == 1 or K == 1):
        return (X[..., None], letters + "1") if pick(True, False) else (X[None], "1" + letters)
    if T == 1 and letters == "KM" and pick(False, False, True):
        return X.ravel(), "N"
    return X, letters


def _saved(form, variables):
    def hdf5(buffer):
        with h5py.File(buffer, "w") as file:
            file.update(variables)

    if form == "struct":
        return written(lambda buffer: savemat(buffer, {"run": variables}))
    if form == "mat":
        return written(lambda buffer: savemat(buffer, variables))
    return written(hdf5) if form == "hdf5" else npz(**variables)


def _matrix_file(seed):
    pick = _Dice(seed)
    sound, form = pick(False, False, False, True), pick(*["npz"] * 12, "mat", "struct", "hdf5", "npy", "csv")
    X, eta, xi, theta = _scene(pick, sound)
    (X, letters), name = _arranged(pick, X), pick("X", "X", "X", "X", "x", "data", "iq", "Y")
    if form in ("npy", "csv"):
        table = form == "csv" and X.ndim == 2
        data = written(lambda buffer: np.savetxt(buffer, X, "%.5f", ",")) if table else npy(X)
        settings = {"spacing": eta[1]} | ({"subarray_size": len(eta)} if letters == "N" else {})
        return File(f"{'csv' if table else 'npy'} {letters} {X.shape}", [("a", data)], settings, theta)
    parts = {name: np.stack([X.real, X.imag], -1)}, {f"{name}_re": X.real, f"{name}_im": X.imag}
    variables = pick(*[{name: X}] * 6, *parts) | _described(pick, eta, xi, sound)
    lists = {"indices": np.arange(len(eta)), "millimetres": 125 * eta, "subarray indices": np.arange(len(xi))}
    for other in pick.rng.choice(list(BYSTANDERS), pick(0, 1, 1, 2, 3), replace=False).tolist():
        value = pick(*BYSTANDERS[other])
        variables.setdefault(other, lists.get(value, value) if isinstance(value, str) else value)
    variables |= pick({}, {}, {"fs": 48_000.0 if sound else 1e6})
    variables = {key: variables[key] for key in pick.rng.permutation(list(variables)).tolist()}
    listed = ", ".join(f"{k}={v:.4g}" if isinstance(v, float) else f"{k}{np.shape(v)}" for k, v in variables.items())
    about = (
        f"{form} {letters}, {'un' * bool(np.ptp(np.diff(xi, append=xi[-1])[:-1].round(6)) if len(xi) > 1 else 0)}even"
    )
    return File(f"{about}: {listed}", [("a", _saved(form, variables))], {}, theta)


def random_file(seed):
    """Four of five are a matrix among other variables. The rest are recordings, as receivers write them."""
    if seed % 5:
        return _matrix_file(seed)
    case = random_case(seed // 5)
    return File(case.about, case.files, case.bare, case.theta_deg)
