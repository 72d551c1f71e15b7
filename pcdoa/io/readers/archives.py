"""Takes the files out of zip, tar, gzip and xz. Nothing is written to disk, and links are never followed."""

import gzip
import io
import lzma
import re
import tarfile
import zipfile
from dataclasses import replace

from pcdoa.io.contents import MAX_FILE_BYTES, MAX_FILES, MAX_UNPACKED_BYTES, Allowance, check_bytes
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.streams import Source
from pcdoa.model.checks import InputError

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP, _XZ = b"\x1f\x8b\x08", b"\xfd7zXZ\x00"
_ZIP_ENTRY, _MOST_ENTRIES = b"PK\x01\x02", 5000
_DEEPEST = 3  # a zip of compressed tars
_LONGEST_TAR_NOTE = 100_000
_NO_DATA = re.compile(
    r"(^|/)(\.[^./]|__MACOSX/|thumbs\.db|(readme|licen[cs]e)(s?/|\.(?!sigmf)|[^/.]*(\.txt|\.rst)?$))"
    r"|\.(md|pdf|png|jpe?g|html|py|m|log)$",
    re.I,
)


def unpacked(source: Source, allowance: Allowance, depth: int = 0) -> list[Source]:
    """The files in an archive, or else the file itself."""
    head = source.read(0, 512)
    if head.startswith(ZIP):
        members = _zip_members(source, allowance)
    elif head.startswith((_GZIP, _XZ)):
        members = [_inflated(source, allowance)]
    else:
        members = _tar_members(source) if head[257:262] == b"ustar" else None
    if members is None:
        return [source]
    if depth >= _DEEPEST:
        raise InputError(f"Archives are nested deeper than the limit of {_DEEPEST}. Unpack them first.")
    files: list[Source] = []
    for member in members:
        files += unpacked(member, allowance, depth + 1)
        check_count(len(files))
    if not files:
        raise InputError("The archive holds no files of data. Add the recording to it.")
    return files


def check_count(files: int) -> None:
    if files > MAX_FILES:
        raise InputError(f"There are more files than the limit of {MAX_FILES}. Join them, or use some of them.")


def check_codec(member: zipfile.ZipInfo) -> None:
    # The other codecs cannot be made to stop after a given number of bytes.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
        raise InputError("This zip is encrypted, or uses a compression other than deflate. Unpack it first.")


def _zip_members(source: Source, allowance: Allowance) -> list[Source] | None:
    """None for an .npz, which has a reader of its own."""
    with as_damage(".npz or zip"), zipfile.ZipFile(io.BytesIO(_counted(source, _ZIP_ENTRY))) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError("This is a spreadsheet or a document. Save the sheet as CSV.")
        arrays = [name for name in archive.namelist() if name.endswith(".npy")]
        members = [one for one in archive.infolist() if not one.is_dir() and not _NO_DATA.search(one.filename)]
        if arrays and not source.name.lower().endswith(".zip"):
            return None
        check_count(len(members))
        for member in members:
            check_codec(member)
        _claim(sum(member.file_size for member in members), allowance)
        return [Source.of(one.filename, archive.open(one).read(one.file_size + 1)) for one in members]


def _inflated(source: Source, allowance: Allowance) -> Source:
    packed, room = _counted(source, _GZIP), MAX_UNPACKED_BYTES - allowance.bytes
    with as_damage("compressed"):
        if packed.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(room + 1)
        else:
            codec = lzma.LZMADecompressor(memlimit=MAX_UNPACKED_BYTES)
            data = codec.decompress(packed, room + 1)
            if len(data) <= room and not codec.eof:
                raise EOFError
    if len(data) > room:
        raise InputError(f"Unpacked, the file passes the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. Unpack it first.")
    _claim(len(data), allowance)
    return Source.of(re.sub(r"\.(gz|xz)$", "", source.name), data)


def _counted(source: Source, mark: bytes) -> bytes:
    """The bytes, unless so many entries start with this mark that just listing them would take long."""
    check_bytes(source.size, MAX_FILE_BYTES, "The file")
    if (data := source.read()).count(mark) > _MOST_ENTRIES:
        raise InputError(f"The archive has more entries than the limit of {_MOST_ENTRIES:,}. Save the data alone.")
    return data


def _claim(size: int, allowance: Allowance) -> None:
    allowance.bytes += size
    check_bytes(allowance.bytes, MAX_UNPACKED_BYTES, "Unpacked, the file")


class _TarHeaders(io.RawIOBase):
    """A source as a file from which tarfile may read headers, but nothing large that a header claims."""

    def __init__(self, source: Source):
        self.source, self.place = source, 0

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= _LONGEST_TAR_NOTE:
            raise ValueError("oversized header")
        data = self.source.read(self.place, size)
        self.place += len(data)
        return data

    def seek(self, place: int, whence: int = 0) -> int:
        if whence or place < 0:
            raise ValueError("seeks from the start only")
        self.place = place
        return place

    def tell(self) -> int:
        return self.place


def _tar_members(source: Source) -> list[Source]:
    members = []
    with as_damage("SigMF or tar"), tarfile.open(fileobj=_TarHeaders(source), mode="r:") as archive:
        for count, member in enumerate(archive):
            check_count(count // 2)  # a folder may stand beside each file
            if member.isfile() and not member.issparse() and not _NO_DATA.search(member.name):
                if not 0 <= member.size <= source.size - member.offset_data:
                    raise EOFError
                members.append(replace(source.part(member.offset_data, member.size), name=member.name))
    return members
