"""Uploaded files: kept in the cache under their uploader and their content, until they expire."""

import base64
import binascii
import hashlib
import re
import secrets
from dataclasses import dataclass
from typing import Any

import flask

from pcdoa.io.contents import MAX_FILE_BYTES, Contents, check_bytes
from pcdoa.io.loading import read
from pcdoa.io.numpy_files import pack, unpack
from pcdoa.model.checks import InputError
from pcdoa.web.cache import Cache

_COOKIE = "pcdoa-owner"


class GoneError(Exception):
    """The server does not hold the file. The browser sends it again if it still can."""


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
    """``scope`` starts the cache key of anything that is made from this file."""

    id: str
    scope: str
    cache: Cache
    seconds: int
    data: bytes | None

    @classmethod
    def of(cls, request: dict[str, Any], cache: Cache, seconds: int) -> "Upload":
        """The file that a request carries as base64, or else the one that it names."""
        data, id = None, str(request.get("file"))[:32]
        if request.get("content") is not None:
            try:
                data = base64.b64decode(request["content"], validate=True)
            except (TypeError, ValueError, binascii.Error):
                raise InputError("The upload did not arrive whole. Choose the file again.") from None
            check_bytes(len(data), MAX_FILE_BYTES, "The file")
            id = hashlib.sha256(data).hexdigest()[:32]
        # Without its cookie a browser can still work, by sending the file each time.
        upload = cls(id, f"upload {_owner() or secrets.token_hex(16)} {id}", cache, seconds, data)
        if data is not None:
            cache.set(upload.scope, data, seconds)
        return upload

    def contents(self, decimal: str | None) -> Contents:
        data = self.cache.get(self.scope) if self.data is None else self.data
        if data is None:
            raise GoneError
        return unpack(
            self.cache.fetch(f"{self.scope} read {decimal}", lambda: pack(read(data, decimal)), self.seconds)[0]
        )
