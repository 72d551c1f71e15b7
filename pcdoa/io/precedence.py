"""Who decides what a file holds. There is one order, and a lower rank never overrides a higher one."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import TypeVar

from pcdoa.model.checks import InputError

Option = TypeVar("Option")


class Rank(IntEnum):
    TOLD = 1  # by the user
    STATED = 2  # by the file, under its format's rules or under the plain format's own names
    USUAL = 3  # under another name that seldom means anything else, such as fc or positions
    LOOSE = 4  # under a name that only resembles one, such as loc or center_freq
    GUESSED = 5  # from the values


class MisfitError(InputError):
    """The variables that play these ``roles`` do not fit the samples' shape. Unless stated, they are bystanders."""

    def __init__(self, text: str, *roles: str):
        super().__init__(text)
        self.roles = roles


def narrowed(options: list[Option], clues: Iterable[Callable[[Option], object]]) -> list[Option]:
    """The options that agree with each clue in turn. A clue that would leave none is passed over."""
    for agrees in clues:
        options = [option for option in options if agrees(option)] or options
    return options
