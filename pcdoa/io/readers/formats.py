"""Tells a file's format by its content, whatever its name, and hands it to its reader."""

import re
from collections.abc import Sequence

from pcdoa.io.choices import RAW_TYPES, Choices, Question
from pcdoa.io.contents import MAX_FILE_BYTES, MAX_TEXT_BYTES, Allowance, Contents, check_bytes, damaged, printable
from pcdoa.io.readers.archives import ZIP
from pcdoa.io.readers.encodings import decoded
from pcdoa.io.readers.isolated import SOUND, WAVEFORMS, read_isolated
from pcdoa.io.readers.json_files import read_json
from pcdoa.io.readers.marks import seismic_kind, sound_kind
from pcdoa.io.readers.numpy_files import read_npy, read_npz
from pcdoa.io.readers.octave_files import OPENING, read_octave
from pcdoa.io.readers.raw_files import read_raw
from pcdoa.io.readers.sigmf_files import COLLECTION, DATA, META, members, read_sigmf
from pcdoa.io.readers.text_files import read_text
from pcdoa.io.readers.wav_files import read_wav
from pcdoa.io.readers.xml_files import is_xml
from pcdoa.io.streams import Source
from pcdoa.io.traces import joined
from pcdoa.model.checks import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, *(512 << n for n in range(16)))  # after a user block of any size that the format allows
_HEAD_BYTES = 4096
_STREAMED = ("wav", "raw", "sigmf")
_ISOLATED = ("mat5", "hdf5", *SOUND, *WAVEFORMS)
_JSON = re.compile(r'((//|```).*\n)?\s*(\{\s*["}]|\[(\s*\[)*\s*(\{|"|-?\d[\d.eE+-]*\s*[,\]]))')
_UNREAD = {
    (b"Octave-1-",): "This is Octave's binary format. Save it with save -v7, or as text.",
    (b"OggS", b"ID3", b"RIFX"): "This sound format is not read. Convert it to WAV or FLAC, with all its channels.",
    (b"MS\x03",): "This is miniSEED 3, which is not read. Convert it to miniSEED 2 or to SAC.",
}


def read_each(sources: Sequence[Source], choices: Choices, allowance: Allowance) -> dict[str, Contents]:
    """The contents of each recording under its file's name. A SigMF pair is one recording.

    So are all the seismic traces together, which stand under the name "".
    """
    named = {source.name: source for source in sources}
    paired = {members(source)[0] for source in sources if source.name.endswith(META) and source.size}
    kinds = {source.name: _kind(source, choices) for source in sources if source.name not in paired}
    # Sound on the user's own disk is decoded in blocks. Any other, such as an upload, is unpacked in isolation.
    streamed = {name for name, kind in kinds.items() if kind in _STREAMED or (kind in SOUND and named[name].on_disk)}
    sizes = {name: named[name].size for name in kinds if name not in streamed}
    what = "The file" if len(kinds) == 1 else "The files' sum"
    check_bytes(sum(sizes.values()), MAX_FILE_BYTES, what)
    check_bytes(sum(size for name, size in sizes.items() if kinds[name] == "text"), MAX_TEXT_BYTES, "The text")

    isolated = {
        name: (f"{kind}:{printable(name)}" if len(kinds) > 1 else kind, named[name].read())
        for name, kind in kinds.items()
        if kind in _ISOLATED and name not in streamed
    }
    found = dict(zip(isolated, read_isolated(list(isolated.values())) if isolated else (), strict=True))
    for name, kind in kinds.items():
        try:
            if name not in isolated and kind != "sigmf":
                found[name] = _read(named[name], kind, choices, allowance)
        except InputError as error:
            if len(kinds) == 1 or isinstance(error, Question):
                raise
            raise InputError(f"{printable(name)}: ", error.message) from None
    if traces := {name: found.pop(name) for name, kind in kinds.items() if kind in WAVEFORMS}:
        found[""] = joined(traces)
    return found | read_sigmf(named)


def _kind(source: Source, choices: Choices) -> str:
    head = source.read(0, _HEAD_BYTES)
    if not head:
        raise InputError(f"The file is empty: {printable(source.name)}. Save it or copy it again.")
    marks = {
        "sigmf": source.name.endswith((META, COLLECTION)),
        "npz": head.startswith(ZIP),
        "npy": head.startswith(b"\x93NUMPY"),
        "hdf5": any(source.read(start, 8) == _HDF5 for start in _HDF5_STARTS if start < source.size),
        "mat5": head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") and (choices.raw is None or head[:6] == b"MATLAB"),
        "wav": head.startswith((b"RIFF", b"RF64", b"BW64")) and head[8:12] == b"WAVE",
    }
    if kind := next((kind for kind, marked in marks.items() if marked), None) or sound_kind(source):
        return kind
    if head.startswith((b"MATLAB 5", b"MATLAB 7")):
        raise damaged(".mat")
    if choices.raw and not source.name.lower().endswith((".json", ".csv", ".txt")):
        return "raw"
    if kind := seismic_kind(head):
        return kind
    for starts, message in _UNREAD.items():
        if head.startswith(starts):
            raise InputError(message)
    if source.name.endswith(DATA):
        raise _headerless(f"These SigMF samples lack their metadata. Give the {META} file along with them.")
    if source.size > MAX_FILE_BYTES:
        raise _headerless(f"The file passes the limit of {MAX_FILE_BYTES / 1e6:g} MB for all but raw, SigMF and sound.")
    # The cut may fall inside a letter.
    if not any(decoded(head[: len(head) - cut]) for cut in (0, 2)):
        raise _unknown()
    return "text"


def _read(source: Source, kind: str, choices: Choices, allowance: Allowance) -> Contents:
    if kind == "wav":
        return read_wav(source)
    if kind in SOUND:
        from pcdoa.io.readers.sound_files import read_sound  # only here, as it loads libsndfile

        return read_sound(source, kind)
    if kind == "raw":
        return read_raw(source, str(choices.raw), choices.channels)
    if kind != "text":
        return (read_npz if kind == "npz" else read_npy)(source.read(), allowance)
    if (found := decoded(source.read())) is None:
        raise _unknown()
    text, encoding = found
    if is_xml(text):
        raise InputError("This XML file holds no samples. If it lists the sensors, give it along with the recording.")
    if OPENING.match(text[:_HEAD_BYTES]):
        return read_octave(text, allowance)
    if _JSON.match(text[:_HEAD_BYTES]) and (document := read_json(text, allowance)):
        return document
    try:
        return read_text(text, encoding, choices.decimal)
    except InputError:
        # Unsigned bytes about mid-scale hold no control codes, and so pass for text in a legacy code page.
        if not encoding.startswith("UTF") and len(text.encode("ascii", "ignore")) < 0.8 * len(text):
            raise _unknown() from None
        raise


def _unknown() -> Question:
    return _headerless(
        "This is not a .npz, .npy, .mat (v5 or later), HDF5, WAV, FLAC, W64, AIFF, CAF, SigMF, SAC, miniSEED or "
        "text file.",
        ", and is not damaged",
    )


def _headerless(text: str, unless: str = "") -> Question:
    return Question(f"{text} If it holds samples without a header{unless}, what is their type?", "raw", RAW_TYPES)
