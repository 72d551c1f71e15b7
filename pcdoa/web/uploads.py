"""Uploaded files: kept in the cache under their uploader and their content, until they expire."""

import base64
import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import flask

from pcdoa.io import READ_SETTINGS, Choices, Contents, open_files, pack, pack_files, printable, unpack, unpack_files
from pcdoa.io.contents import MAX_FILE_BYTES, check_bytes
from pcdoa.io.packing import File
from pcdoa.model.checks import InputError
from pcdoa.web.cache import cache

_COOKIE = "pcdoa-owner"


class GoneError(Exception):
    """The server does not hold the upload with this ``id``. The browser sends it again if it still can."""

    def __init__(self, id: str):
        super().__init__(id)
        self.id = id


def _owner() -> str | None:
    token = flask.request.cookies.get(_COOKIE, "")
    return token if re.fullmatch("[0-9a-f]{32}", token) else None


def issue_owner(response: flask.Response) -> flask.Response:
    """Give a browser the random token under which its uploads are kept. It says nothing of the user."""
    if response.mimetype == "text/html" and _owner() is None:
        response.set_cookie(
            _COOKIE, secrets.token_hex(16), httponly=True, samesite="Lax", secure=flask.request.is_secure
        )
    return response


def files_of(sent: Any) -> list[File]:
    """From the ``filename`` and ``contents`` of a ``dcc.Upload``."""
    try:
        pairs = zip(sent["filename"], sent["contents"], strict=True)
        files = [(str(name), base64.b64decode(text.partition(",")[2], validate=True)) for name, text in pairs]
    except (TypeError, ValueError, LookupError, AttributeError):
        files = []
    if not files:
        raise InputError("The upload did not arrive whole. Choose the file again.")
    return files


@dataclass(frozen=True)
class Upload:
    """One file or several. ``scope`` starts the cache key of anything that is made from them."""

    id: str
    name: str
    scope: str
    packed: bytes | None = None

    @classmethod
    def named(cls, id: str, name: str) -> "Upload":
        # Without its cookie a browser can still work, by sending the files each time.
        return cls(id, printable(name, 120), f"upload {_owner() or secrets.token_hex(16)} {id[:32]}")

    @classmethod
    def of(cls, files: Sequence[File]) -> "Upload":
        """Keeps one file or more for this browser."""
        files = sorted(files)  # they arrive in no fixed order
        name = files[0][0] + f" and {len(files) - 1} more" * (len(files) > 1)
        check_bytes(sum(len(data) for _, data in files), MAX_FILE_BYTES, "The upload")
        packed = pack_files(files)
        known = cls.named(hashlib.sha256(packed).hexdigest()[:32], name)
        cache.set(known.scope, packed, lifetime())
        return cls(known.id, known.name, known.scope, packed)

    @property
    def ending(self) -> str:
        """Of the first file's name, and how many more there are."""
        return self.name.rpartition(".")[2].lower() if "." in self.name else ""

    @cached_property
    def files(self) -> list[File]:
        """Raises ``GoneError``."""
        if (packed := self.packed or cache.get(self.scope)) is None:
            raise GoneError(self.id)
        return unpack_files(packed)

    def file_names(self) -> tuple[str, ...]:
        return tuple(printable(name, 120) for name, _ in self.files)

    def receipt(self) -> dict[str, Any]:
        """Tells the browser which files to hold, in case the server loses them."""
        return {"id": self.id, "names": [name for name, _ in self.files]}

    def contents(self, choices: Choices, names: Sequence[str] | None = None) -> Contents:
        """Of all the files, or of those with these ``names``."""
        files = [file for file in self.files if names is None or file[0] in names]
        key = f"{self.scope} read {names} {[getattr(choices, name) for name in READ_SETTINGS]}"
        return unpack(cache.fetch(key, lambda: pack(open_files(files, choices)), lifetime()))


def lifetime() -> int:
    return flask.current_app.config["PCDOA"].upload_seconds
