"""Uploaded files: kept in the cache under their uploader and their content, until they expire."""

import base64
import hashlib
import re
import secrets
from dataclasses import dataclass
from typing import Any

import flask

from pcdoa.io import READ_SETTINGS, Choices, Contents, open_files, pack, pack_files, printable, unpack, unpack_files
from pcdoa.io.contents import MAX_FILE_BYTES, check_bytes
from pcdoa.model.checks import InputError
from pcdoa.web.cache import cache

_COOKIE = "pcdoa-owner"


class GoneError(Exception):
    """The server does not hold the files. The browser sends them again if it still can."""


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
    def received(cls, sent: Any) -> "Upload":
        """From the ``filename`` and ``contents`` of a ``dcc.Upload``."""
        try:
            pairs = sorted(zip(sent["filename"], sent["contents"], strict=True))  # they arrive in no fixed order
            files = [(str(name), base64.b64decode(text.partition(",")[2], validate=True)) for name, text in pairs]
            name = files[0][0] + f" and {len(files) - 1} more" * (len(files) > 1)
        except (TypeError, ValueError, LookupError, AttributeError):
            raise InputError("The upload did not arrive whole. Choose the file again.") from None
        check_bytes(sum(len(data) for _, data in files), MAX_FILE_BYTES, "The upload")
        packed = pack_files(files)
        known = cls.named(hashlib.sha256(packed).hexdigest()[:32], name)
        cache.set(known.scope, packed, lifetime())
        return cls(known.id, known.name, known.scope, packed)

    @property
    def ending(self) -> str:
        """Of the first file's name, and how many more there are."""
        return self.name.rpartition(".")[2].lower() if "." in self.name else ""

    def _held(self) -> bytes:
        if (packed := self.packed or cache.get(self.scope)) is None:
            raise GoneError
        return packed

    def file_names(self) -> tuple[str, ...]:
        return tuple(printable(name, 120) for name, _ in unpack_files(self._held()))

    def contents(self, choices: Choices) -> Contents:
        packed = self._held()
        key = f"{self.scope} read {[getattr(choices, name) for name in READ_SETTINGS]}"
        return unpack(cache.fetch(key, lambda: pack(open_files(unpack_files(packed), choices)), lifetime()))


def lifetime() -> int:
    return flask.current_app.config["PCDOA"].upload_seconds
