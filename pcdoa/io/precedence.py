"""Who decides what a file holds. There is one order, that of ``Rank``, and a lower rank never overrides a higher one.

A variable that plays no role under it is a bystander, and is only listed.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.contents import printable
from pcdoa.io.names import HERTZ, Rank, parse_name
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remedy

Option = TypeVar("Option")
CHANGING = "changing "  # before the role of a carrier or a wavelength whose values differ
_LISTS = ("eta", "positions", "x", "y", "z", "xi", "xi_std", "across", "across_std", "truth")


class MisfitError(InputError):
    """The variables that play these ``roles`` do not fit the samples' shape. Unless stated, they are bystanders."""

    def __init__(self, text: str, *roles: str, question: InputError | None = None):
        super().__init__(text)
        self.roles = roles
        self.question = question  # to ask in its place, if they are no bystanders


def narrowed(options: list[Option], clues: Iterable[Callable[[Option], object]]) -> list[Option]:
    """The options that agree with each clue in turn. A clue that would leave none is passed over."""
    for agrees in clues:
        options = [option for option in options if agrees(option)] or options
    return options


class Timing(NamedTuple):
    """The sample rate and the carrier in Hz, where they are known."""

    rate: float | None = None
    frequency: float | None = None


class Fact(NamedTuple):
    """A variable that its name offers for a role. Its values are checked only when they are read."""

    name: str
    array: Array
    rank: Rank
    unit: str | None

    @property
    def values(self) -> Array:
        """A row of NaN among the coordinates of several subarrays stands for no sensor, and passes."""
        absent = np.isnan(self.array).all(axis=-1, keepdims=True) & (self.array.ndim == 3) if self.array.ndim else False
        values = np.where(absent, np.nan, checks.numbers(np.where(absent, 0, self.array), self.name))
        return np.atleast_1d(values.squeeze())

    @property
    def number(self) -> float:
        return float(self.values.flat[0])

    @property
    def positive(self) -> float:
        """In hertz, if it is a frequency."""
        return checks.number(self.number, self.name, 1e-15, 1e18) * HERTZ.get(self.unit or "hz", 1)


def _is_constant(array: Array) -> bool:
    return bool((array == array.flat[:1]).all())


def is_positive(fact: Fact) -> bool:
    return 1e-15 < fact.number < 1e18


@dataclass(frozen=True)
class Facts:
    """Under each role, the variables that could play it, in their order of precedence."""

    offers: Mapping[str, list[Fact]]

    @classmethod
    def of(cls, variables: Mapping[str, Array], key: str) -> "Facts":
        """Those in the samples' own struct or among their attributes come first. Then the rank decides."""

        def precedence(name: str) -> tuple[bool, int, int, bool]:
            scope, rank = parse_name(name).scope, parse_name(name).rank
            return not scope or f"{key}.".startswith(f"{scope}."), -rank, len(scope), name.islower()

        offers: dict[str, list[Fact]] = {}
        for name in sorted(variables, key=precedence)[::-1]:
            parsed, array = parse_name(name), variables[name]
            if parsed.role and array.size and not np.iscomplexobj(array):
                role = parsed.role if parsed.role in _LISTS or _is_constant(array) else CHANGING + parsed.role
                offers.setdefault(role, []).append(Fact(name, array, parsed.rank, parsed.unit))
        return cls(offers)

    def told(self, roles: str | None, variables: Mapping[str, Array]) -> "Facts":
        """With the variables that the user has named for roles in front, and in no other."""
        named = {
            role.strip(): name.strip()
            for role, _, name in (one.partition("=") for one in (roles or "").split(",") if one)
        }
        if missing := set(named.values()) - set(variables):
            cause = f"The file has no variable {printable(min(missing))} beside the samples."
            raise InputError(cause, " See ", Remedy("roles"), ".")
        offers = self.without(named.values()).offers
        first = {
            role: [Fact(name, variables[name], Rank.STATED, parse_name(name).unit)] for role, name in named.items()
        }
        rivals: dict[str, list[Fact]] = (
            {"eta": [], "positions": []} if "spacing" in named else {"wavelength": []} if "frequency" in named else {}
        )
        for role in ("frequency", "wavelength"):
            if role in first and not _is_constant(first[role][0].array):
                first[CHANGING + role] = [first.pop(role)[0]._replace(rank=Rank.TOLD)]  # a single value may stay
        return Facts({**offers, **rivals, **first})

    def without(self, names: Collection[str]) -> "Facts":
        return Facts({role: [one for one in each if one.name not in names] for role, each in self.offers.items()})

    def fitting(self, role: str, fits: Callable[[Fact], object] = bool) -> Fact | None:
        """The first offer that is finite and ``fits``."""
        return next((one for one in self.offers.get(role, ()) if np.isfinite(one.array).all() and fits(one)), None)

    def chosen(self, role: str, fits: Callable[[Fact], object] = bool) -> Fact | None:
        """The same, or else one that the file states. If that is of no use, the user must hear of it."""
        stated = (one for one in self.offers.get(role, ()) if one.rank is Rank.STATED)
        return self.fitting(role, fits) or next(stated, None)

    @property
    def of_sensors(self) -> list[Fact]:
        """The first offer for each role that could say where the sensors stand."""
        return [fact for role in ("eta", "spacing", "positions", "x") if (fact := self.fitting(role))]

    def timing(self, choices: Choices) -> Timing:
        rate, frequency = (self.fitting(role, is_positive) for role in ("sample_rate", "frequency"))
        return Timing(
            choices.sample_rate or (rate.positive if rate else None),
            choices.frequency or (frequency.positive if frequency else None),
        )
