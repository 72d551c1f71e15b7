"""The settings that a message names. The command shows them as flags, and a page as buttons."""

import re
from dataclasses import fields
from typing import NamedTuple

from pcdoa.io.choices import Choices, flag
from pcdoa.model.checks import InputError
from pcdoa.model.findings import FINDINGS

_DECLARED = {field.name: field.metadata for field in fields(Choices)}
_FLAGS = {flag(name): name for name in _DECLARED}
_NAMED = re.compile(rf"(?<![\w-])({'|'.join(sorted(_FLAGS, key=len, reverse=True))})(?![\w-])(?: (\S*[^\s.,;:]))?")


class Remedy(NamedTuple):
    """Without a ``value``, the user must choose one."""

    setting: str
    value: str = ""

    @property
    def name(self) -> str:
        return _DECLARED[self.setting]["label"].partition(" (")[0]

    @property
    def text(self) -> str:
        shown = _DECLARED[self.setting].get("options", {}).get(self.value, self.value)
        return f"{self.name}: {shown}" if self.value else self.name


def remedies_in(message: str) -> tuple[str, list[Remedy]]:
    """The message with the settings' names in place of their flags, and what it suggests."""
    found = [Remedy(*one.remedy) for one in FINDINGS.values() if one.remedy and message.startswith(one.sentence)]

    def named(match: re.Match[str]) -> str:
        setting, word = _FLAGS[match[1]], match[2] or ""
        found.append(remedy := Remedy(setting, word if _is_value(setting, word) else ""))
        return f"“{remedy.text}”" + f" {word}" * (word != remedy.value)

    return _NAMED.sub(named, message), list(dict.fromkeys(found))


def _is_value(setting: str, word: str) -> bool:
    try:
        Choices.parse({setting: word})
    except InputError:
        return False
    return setting != "key"
