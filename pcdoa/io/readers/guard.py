"""Turns whatever a parser raises on a broken file into the one message."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pcdoa.io.contents import damaged
from pcdoa.model.checks import InputError


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, tarfile, json and NumPy's header parser each have their own errors
        raise damaged(kind) from error
