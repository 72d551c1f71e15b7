"""The sources' signals as a file: NumPy, WAV or SigMF. Each is made piece by piece, so it may have any length."""

import io
import json
import struct
import tarfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pcdoa.io.analysis import Analysis, analyse
from pcdoa.io.choices import Choices
from pcdoa.io.contents import SCENE, Contents
from pcdoa.io.interpreting import Reading
from pcdoa.io.saving import FORMAT_VERSION, is_simulated, scene_of
from pcdoa.io.writing import check_writable, is_device, write_together
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remedy
from pcdoa.model.series import Progress
from pcdoa.signals.separating import check_separable
from pcdoa.signals.spool import Spool

_PAIR = (".sigmf-meta", ".sigmf-data")
_ENDINGS = (".npy", ".wav", ".sigmf", *_PAIR)
_FULL_SCALE = 0.9  # the peak of a WAV file that had to be scaled
_QUIETEST = 1e-3  # a peak under which a WAV file would seem silent
_LARGEST_RIFF = 2**32 - 2**16  # bytes of samples, which leaves room for the header
_IEEE_FLOAT = 3  # a WAV file's format tag


def signal_paths(path: Path, inputs: Iterable[Path]) -> list[Path]:
    """The files that signals of this name take. It refuses any that cannot be written, or is one of the ``inputs``."""
    if path.suffix.lower() not in _ENDINGS:
        raise InputError("The name for the signals must end in .npy, .wav, .sigmf or .sigmf-meta.")
    paths = [path.with_suffix(ending) for ending in _PAIR] if path.suffix.lower() in _PAIR else [path]
    inputs = list(inputs)
    for one in paths:
        check_writable(one, inputs)
    return paths


def analyse_and_write(
    contents: Contents, choices: Choices, reading: Reading, path: Path, progress: Progress | None = None
) -> tuple[Analysis, tuple[str, ...]]:
    """As ``analyse``, with the sources' signals written to a ``path``. The notes say what that file holds."""
    capture = reading.conditioned.capture
    ending = path.suffix.lower()
    check_separable(capture)
    _check_format(ending, capture)
    try:
        with Spool(capture.series, None if is_device(path) else path.resolve().parent) as spool:
            analysis = analyse(contents, choices, reading, progress=progress, signals=spool)
            if spool.refusal:
                raise spool.refusal
            if ending in _PAIR:
                meta, data = (path.with_suffix(one) for one in _PAIR)
                write_together({data: _sigmf_data(spool), meta: [_sigmf_meta(spool, analysis)]})
            else:
                write_together({path: signal_file(spool, analysis, path.name)})
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return analysis, (_contents_note(spool, path), *spool.notes)


def signal_file(spool: Spool, analysis: Analysis, name: str) -> Iterator[bytes]:
    """The pieces of a file whose ``name`` ends in .npy, .wav or .sigmf."""
    ending = Path(name).suffix.lower()
    _check_format(ending, analysis.reading.conditioned.capture)
    if ending == ".npy":
        return _npy(spool)
    return _wav(spool, analysis) if ending == ".wav" else _sigmf_archive(spool, analysis, Path(name).stem)


def endings_for(capture: Capture) -> tuple[str, ...]:
    """Of the files that can hold a recording's signals."""
    fitting = []
    for ending in _ENDINGS:
        with suppress(InputError):
            _check_format(ending, capture)
            fitting.append(ending)
    return tuple(fitting)


def _check_format(ending: str, capture: Capture) -> None:
    if ending == ".npy":
        return
    if capture.series.runs > 1:
        raise InputError("The recording has several runs, such as a radar's chirps. Only .npy can keep those apart.")
    if ending == ".wav" and not capture.rate:
        raise InputError("A WAV file needs a sample rate. Give ", Remedy("sample_rate"), ", or write .npy.")
    if ending == ".wav" and not 1 <= (capture.rate or 0) < 2**32:
        raise InputError(f"A WAV file cannot state a sample rate of {capture.rate:g} Hz. Write .npy or SigMF.")


def _contents_note(spool: Spool, path: Path) -> str:
    ending = path.suffix.lower()
    part = "a column" if ending == ".npy" else "a channel"
    if ending == ".wav" and spool.dtype.kind == "c":
        part = "two channels, I and Q,"
    return f"{path.name} has {part} for each source, in the order of their bearings."


def _npy(spool: Spool) -> Iterator[bytes]:
    shape = (spool.length, *[spool.runs] * (spool.runs > 1), len(spool.order))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": spool.dtype.str, "fortran_order": False, "shape": shape})
    yield header.getvalue()
    yield from (block.tobytes() for block in spool.blocks())


def _floats(spool: Spool, scale: float) -> Iterator[bytes]:
    """In single precision, with I before Q."""
    return ((block.view(float) * scale).astype("<f4").tobytes() for block in spool.blocks())


def _float_bytes(spool: Spool) -> int:
    return spool.length * len(spool.order) * spool.dtype.itemsize // 2


def _facts(analysis: Analysis, scale: float) -> dict[str, Any]:
    """What a file with room for it says of its signals."""
    facts = {"format_version": FORMAT_VERSION, "bearings_deg": analysis.main.theta_deg.tolist(), "scale": scale}
    return facts | ({"simulated_scene": scene_of(analysis.contents)} if is_simulated(analysis.contents) else {})


def _wav(spool: Spool, analysis: Analysis) -> Iterator[bytes]:
    """Players clip at 1, so signals that are louder, or would seem silent, are scaled by one factor."""
    stated = float(analysis.reading.conditioned.capture.rate or 1)
    rate = round(stated)
    channels = len(spool.order) * (2 if spool.dtype.kind == "c" else 1)
    size = _float_bytes(spool)
    if size > _LARGEST_RIFF or 4 * channels * rate >= 2**32:
        raise InputError("The signals are too long or too fast for a WAV file. Write .npy or SigMF.")
    scale = 1.0 if _QUIETEST <= spool.peak <= 1 or not spool.peak else _FULL_SCALE / spool.peak
    if scale != 1:
        spool.note(f"The signals were multiplied by {scale:.4g}, for a peak of {_FULL_SCALE}.")
    if rate != stated:
        spool.note(f"A WAV file has a whole sample rate, so it states {rate} Hz for {stated:.9g} Hz.")
    facts = _facts(analysis, scale)
    scene = f" {SCENE} {json.dumps(facts.pop('simulated_scene'))}" if "simulated_scene" in facts else ""
    layout = struct.pack("<HHIIHHH", _IEEE_FLOAT, channels, rate, 4 * channels * rate, 4 * channels, 32, 0)
    header = b"WAVE" + chunk(b"fmt ", layout) + chunk(b"fact", struct.pack("<I", spool.length))
    header += chunk(b"LIST", b"INFO" + chunk(b"ICMT", f"pcdoa_signals {json.dumps(facts)}{scene}\0".encode()))
    header += b"data" + struct.pack("<I", size)
    yield b"RIFF" + struct.pack("<I", len(header) + size) + header
    yield from _floats(spool, scale)


def chunk(name: bytes, body: bytes) -> bytes:
    """One part of a RIFF file."""
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def pcm_wav(samples: Array, rate: int, comment: str = "") -> bytes:
    """A short WAV file of 16-bit ``samples`` (T, channels)."""
    channels = samples.shape[1]
    body = chunk(b"fmt ", struct.pack("<HHIIHH", 1, channels, rate, 2 * channels * rate, 2 * channels, 16))
    if comment:
        body += chunk(b"LIST", b"INFO" + chunk(b"ICMT", comment.encode() + b"\0"))
    return chunk(b"RIFF", b"WAVE" + body + chunk(b"data", samples.round().astype("<i2").tobytes()))


def _sigmf_scale(spool: Spool) -> float:
    """1, unless single precision cannot hold the signals."""
    limits = np.finfo(np.float32)
    return 1.0 if float(limits.tiny / limits.eps) < spool.peak < float(limits.max) or not spool.peak else 1 / spool.peak


def _sigmf_data(spool: Spool) -> Iterator[bytes]:
    return _floats(spool, _sigmf_scale(spool))


def _sigmf_meta(spool: Spool, analysis: Analysis) -> bytes:
    capture = analysis.reading.conditioned.capture
    facts = {
        "core:datatype": "cf32_le" if spool.dtype.kind == "c" else "rf32_le",
        "core:version": "1.2.0",
        "core:num_channels": len(spool.order),
        "core:description": "Signals that pcdoa separated, with a channel for each source.",
        "core:extensions": [{"name": "pcdoa", "version": "1.0.0", "optional": True}],
        **{f"pcdoa:{name}": value for name, value in _facts(analysis, _sigmf_scale(spool)).items()},
    }
    if capture.rate:
        facts["core:sample_rate"] = float(capture.rate)
    captures: list[dict[str, float]] = [{"core:sample_start": 0}]
    if capture.frequency and not capture.series.real:
        spans = capture.carriers.spans(capture.series) if capture.carriers else [(0, spool.length)]
        captures = [{"core:sample_start": start, "core:frequency": _carrier(capture, start)} for start, _ in spans]
    return json.dumps({"global": facts, "captures": captures, "annotations": []}, indent=1).encode()


def _carrier(capture: Capture, sample: int) -> float:
    ratio = capture.carriers.at(capture.series.first + sample).item() if capture.carriers else 1
    return float(capture.frequency or 0) * ratio


def _sigmf_archive(spool: Spool, analysis: Analysis, stem: str) -> Iterator[bytes]:
    meta = _sigmf_meta(spool, analysis)
    members = zip(_PAIR, (len(meta), _float_bytes(spool)), ([meta], _sigmf_data(spool)), strict=True)
    for ending, size, pieces in members:
        member = tarfile.TarInfo(f"{stem}/{stem}{ending}")
        member.size = size
        yield member.tobuf(tarfile.PAX_FORMAT)
        yield from pieces
        yield bytes(-size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)
