"""What pcdoa says to a user, with the settings that it names kept as data.

The command words a setting as a flag, and the page as a button. Neither has to read a sentence to find it.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Remedy(NamedTuple):
    """A ``setting`` of ``pcdoa.analyse`` that may help, and its ``value``, unless the user must choose one."""

    setting: str
    value: str = ""

    @property
    def flag(self) -> str:
        """As the command takes it, such as ``--dc remove``."""
        return f"--{self.setting.replace('_', '-')} {self.value}".strip()


class Message(str):
    """A sentence that is made of texts and remedies. As a string, it has each remedy as a flag.

    Parameters
    ----------
    *parts
        Joined without spaces. A part that is itself a message keeps its remedies.
    offers
        Further remedies, which the sentence does not name.

    Examples
    --------
    >>> message = Message("It may be an offset: give ", Remedy("dc", "remove"), ".")
    >>> print(message)
    It may be an offset: give --dc remove.
    >>> message.worded(lambda remedy: remedy.setting.upper())
    'It may be an offset: give DC.'
    """

    parts: tuple[str | Remedy, ...]
    remedies: tuple[Remedy, ...]

    def __new__(cls, *parts: str | Remedy, offers: Iterable[Remedy] = ()) -> Self:
        pieces: list[str | Remedy] = []
        remedies = list(offers)
        for part in parts:
            if isinstance(part, Message):
                pieces += part.parts
                remedies += part.remedies
            else:
                pieces.append(part)
                if isinstance(part, Remedy):
                    remedies.append(part)
        message = super().__new__(cls, _joined(pieces, lambda remedy: remedy.flag))
        message.parts = tuple(pieces)
        message.remedies = tuple(dict.fromkeys(remedies))
        return message

    def worded(self, name: Callable[[Remedy], str]) -> str:
        """The sentence, with each remedy in it as ``name`` words it."""
        return _joined(self.parts, name)

    def as_json(self) -> dict[str, Any]:
        """What ``json.dumps`` can write and ``from_json`` turns back. As a mere string it would lose its remedies."""
        return {"parts": self.parts, "remedies": self.remedies}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """The message of which ``as_json`` gave this."""
        parts = (part if isinstance(part, str) else Remedy(*part) for part in stored["parts"])
        return cls(*parts, offers=(Remedy(*remedy) for remedy in stored["remedies"]))


class Caveat(Message):
    """A remark on which the angles depend. It becomes a warning, where any other becomes a note."""


Remarks = tuple[str, ...]


def _joined(parts: Iterable[str | Remedy], name: Callable[[Remedy], str]) -> str:
    return "".join(name(part) if isinstance(part, Remedy) else part for part in parts)
