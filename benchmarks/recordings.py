"""Random scenes, written in random layouts and formats, for the readers' property test and its longer run."""

import io
import json
import tarfile
import zipfile
from dataclasses import dataclass

import numpy as np
from scipy.io import savemat, wavfile

from pcdoa import InputError
from pcdoa.io import Choices, analyse, open_files
from pcdoa.io.interpreting import interpret


@dataclass(frozen=True)
class Case:
    """``bare`` has only what the array's owner cannot leave out, and ``told`` settles everything."""

    about: str
    files: list
    bare: dict
    told: dict
    theta_deg: np.ndarray


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def npy(array):
    return written(lambda buffer: np.save(buffer, array))


def npz(**arrays):
    return written(lambda buffer: np.savez(buffer, **arrays))


def wav(rate, samples):
    return written(lambda buffer: wavfile.write(buffer, rate, samples))


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in files:
                archive.writestr(name, data)

    return written(write)


def tarred(files):
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as archive:
            for name, data in files:
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))

    return written(write)


def sigmf_meta(channels, datatype="cf32_le", captures=({"core:sample_start": 0},), **facts):
    facts = {"datatype": datatype, "num_channels": int(channels), "version": "1.2.0", **facts}
    sections = {"global": {f"core:{key}": value for key, value in facts.items()}, "captures": list(captures)}
    return json.dumps(sections | {"annotations": []}).encode()


def octave(**arrays):
    text = "# Created by Octave\n"
    for name, array in arrays.items():
        array = np.atleast_2d(array)
        kind, form = ("complex ", "({0.real},{0.imag})") if np.iscomplexobj(array) else ("", "{0}")
        text += f"# name: {name}\n# type: {kind}matrix\n# ndims: {array.ndim}\n {' '.join(map(str, array.shape))}\n"
        text += "".join(f" {form.format(value)}\n" for value in array.ravel("F")) + "\n\n"
    return text.encode()


def _noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _directions(rng, M):
    first = rng.uniform(-45, 15)
    return np.array([first, first + rng.uniform(22, 32)])[: rng.integers(1, 3) if M > 3 else 1]


def _scene(rng, T, M, K, joined):
    """Snapshots (T, M, K). The subarrays are ``joined`` in one line, or stand apart, evenly or not."""
    theta = _directions(rng, M)
    signal = rng.choice(["tones", "noise", "symbols"]) if T > 1 else "tones"
    sources = {
        "tones": np.exp(2j * np.pi * (np.arange(T)[:, None] * (rng.uniform(0.03, 0.2, 2) * [1, -1]) + rng.random(2))),
        "noise": _noise(rng, T, 2),
        "symbols": 1j ** rng.integers(4, size=(T, 2)),
    }[signal][:, : len(theta)]
    xi = np.arange(K) * (M / 2 if joined else 17.3) + (0 if joined or rng.random() < 0.4 else rng.uniform(0, 9, K))
    waves = np.exp(2j * np.pi * (np.arange(M)[:, None] / 2 + xi)[..., None] * np.sin(np.radians(theta)))
    return np.einsum("tl,mkl->tmk", sources, waves) + 10 ** (-rng.uniform(32, 40) / 20) * _noise(rng, T, M, K), theta


def _array_case(rng, form):
    """One array in any order of its axes."""
    T, M, K = rng.choice([1, 12, 50, 200, 1500]), rng.integers(3, 11), rng.choice([1, 2, 3, 6, 12])
    T, M, K = (T, max(M, 6), max(K, 6)) if T == 1 else (min(T, 50) if form in ("json", "octave") else T, M, K)
    joined = K > 1 and rng.random() < 0.3
    X, theta = _scene(rng, T, M, K, joined)
    bare, letters = {"spacing": 0.5}, "TMK"
    if joined:
        X, bare = X.mT.reshape(T, -1, 1), bare | {"subarray_size": M}
    if T in (50, 200) and rng.random() < 0.3:
        X, letters = X.reshape(10, -1, *X.shape[1:]), "TTMK"
    order = [axis for axis in rng.permutation(X.ndim) if X.shape[axis] > 1]
    X = X.transpose(*order, *(set(range(X.ndim)) - set(order))).squeeze()
    letters, name = "".join(letters[axis] for axis in order), str(rng.choice(["X", "data"]))
    facts = {"eta": np.arange(M) / 2} if not joined and rng.random() < 0.4 else {"d": 0.5}
    data = {
        "npy": lambda: npy(X.astype("c8")),
        "counts": lambda: npy((2000 * np.stack([X.real, X.imag], -1)).round().astype("i2")),
        "npz": lambda: npz(**{name: X}, **facts),
        "mat": lambda: written(lambda buffer: savemat(buffer, {name: X} | facts)),
        "octave": lambda: octave(**{name: X}, **facts),
        "json": lambda: json.dumps({"re": X.real.tolist(), "im": X.imag.tolist(), "d": 0.5}).encode(),
    }[form]()
    if form not in ("npy", "counts"):
        del bare["spacing"]
    return Case(
        f"{form} {name} {letters} {X.shape} {list(facts)}", [("a", data)], bare, bare | {"axes": letters}, theta
    )


def _stream_case(rng, form):
    """Channels over time, as a receiver writes them."""
    T, M, K = rng.choice([300, 2000, 15_000]), rng.integers(3, 7), rng.choice([1, 1, 3])
    X, theta = _scene(rng, 300 if form == "csv" else T, M, K, joined=True)
    rows, bare, told = X.mT.reshape(len(X), -1), {"spacing": 0.5}, {"subarray_size": M}
    pairs = np.ascontiguousarray(rows).view(float)
    datatype = str(rng.choice(["cf32_le", "ci16_le", "ci16_be", "cu8"]))
    data = {
        "cf32_le": lambda: pairs.astype("<f4"),
        "ci16_le": lambda: (3000 * pairs).round().astype("<i2"),
        "ci16_be": lambda: (3000 * pairs).round().astype(">i2"),
        "cu8": lambda: (127.5 + 25 * pairs).round().clip(0, 255).astype("u1"),
    }[datatype]().tobytes()
    files = [("a.sigmf-meta", sigmf_meta(M * K, datatype, sample_rate=1e6)), ("a.sigmf-data", data)]
    if form == "raw":
        files, told = [("a", data)], told | {"raw": datatype, "channels": M * K}
    elif form == "archive":
        files = [("a.sigmf", tarred(files))]
    elif form == "csv":
        header = "time," + ",".join(f"I{n},Q{n}" for n in range(M * K))
        table = np.c_[np.arange(len(rows)) * 1e-3, pairs]
        files = [("a.csv", written(lambda buffer: np.savetxt(buffer, table, "%.5f", ",", header=header, comments="")))]
    return Case(f"{form} {datatype} {X.shape}", files, bare, bare | told, theta)


def _receivers_case(rng, form):
    """An array for each receiver."""
    T, M, K = rng.choice([1, 20, 300]), rng.integers(5, 9), rng.integers(4, 12)
    X, theta = _scene(rng, T, M, K, joined=False)
    letters = "KM" if T == 1 else str(rng.choice(["KMT", "KTM"]))
    each = {f"rx{k}": (X[..., k].T if letters == "KMT" else X[..., k]).squeeze() for k in range(K)}
    files, told = [(f"{name}.npy", npy(one)) for name, one in each.items()][::-1], {"spacing": 0.5, "axes": letters}
    if form == "zip":
        files = [("a.zip", zipped(files))]
    elif form == "variables":
        files, told = [("a.npz", npz(**each))], told | {"key": "rx*"}
    return Case(f"{form} {letters} {X.shape}", files, {"spacing": 0.5}, told, theta)


def _sound_case(rng, form):
    """Whistles a little off the stated frequency, or hiss over the whole spectrum."""
    T, M, rate, frequency = rng.choice([4000, 16_000]), rng.integers(3, 13), 16_000, rng.uniform(1500, 3500)
    theta, hertz, hiss = _directions(rng, M), np.fft.rfftfreq(T, 1 / rate), rng.random() < 0.5
    lead = np.arange(M)[:, None] * 0.04 * np.sin(np.radians(theta)) / 343
    if hiss:
        spectrum = _noise(rng, len(hertz), 1, len(theta)) * np.exp(2j * np.pi * hertz[:, None, None] * lead)
        sound = np.fft.irfft(spectrum.sum(axis=-1), axis=0, norm="ortho")
    else:
        pitches = frequency * (1 + rng.uniform(-0.004, 0.004) + np.array([0, 0.002]))[: len(theta)]
        sound = np.cos(2 * np.pi * (np.arange(T)[:, None, None] / rate + lead) * pitches).sum(axis=-1)
    sound += (0.03 if hiss else 0.3) * rng.normal(size=(T, M))
    bare = told = {"spacing": 0.04, "frequency": frequency, "speed": 343}
    data = wav(rate, (3000 * sound).astype("i2"))
    if form == "sound":
        letters = str(rng.choice(["TM", "MT"]))
        data, told = npy(sound if letters == "TM" else sound.T), bare | {"axes": letters, "sample_rate": rate}
    return Case(f"{form} {sound.shape} hiss={hiss}", [("a", data)], bare, told, theta)


FORMS = (
    dict.fromkeys(("npy", "counts", "npz", "mat", "octave", "json"), _array_case)
    | dict.fromkeys(("raw", "pair", "archive", "csv"), _stream_case)
    | dict.fromkeys(("files", "zip", "variables"), _receivers_case)
    | dict.fromkeys(("wav", "sound"), _sound_case)
)


def random_case(seed):
    form = list(FORMS)[seed % len(FORMS)]
    return FORMS[form](np.random.default_rng(seed), form)


def outcome(case, settings):
    """ "right", "asked" for a message that names a flag, "refused", "warned" of a wrong answer, or "wrong"."""
    try:
        choices = Choices.parse(settings)
        contents = open_files(case.files, choices)
        found = analyse(contents, choices, interpret(contents, choices)).main
    except InputError as error:
        return "asked" if "--" in str(error) else "refused"
    if len(found.theta_deg) == len(case.theta_deg) and (np.abs(found.theta_deg - case.theta_deg) < 0.6).all():
        return "right"
    return "wrong" if found.verdict.level == "good" else "warned"
