"""Which of a recording's channels the listed sensors are: by the numbers in their table, or by asking."""

from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.placing import CHANNEL, Places
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.numbering import listed

_MOST_RUNS = 8  # of neighbouring channels, that are offered as answers
_MOST_LISTED = 12


class ChannelsQuestion(Question):
    """Which ``wanted`` of so many ``channels`` the sensors are."""

    def __init__(self, text: str, channels: int, wanted: int, picks: list[Array]):
        options = {",".join(map(str, pick)): f"Channels {_named(pick)}" for pick in picks}
        super().__init__(text, "pick", options)
        self.channels = channels
        self.wanted = wanted

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.text, self.channels, self.wanted, []), vars(self)


def which_channels(channels: int, wanted: int, counted: str) -> ChannelsQuestion:
    """For more ``channels`` than sensors. ``counted`` is the sentence that says so."""
    runs = [first + np.arange(wanted) for first in range(min(channels - wanted + 1, _MOST_RUNS))]
    asked = f"{counted} Which channels are those sensors, in their order and counting from 0?"
    return ChannelsQuestion(asked, channels, wanted, runs)


def by_their_numbers(choices: Choices, M: int, K: int) -> tuple[Choices, Remarks] | None:
    """With a numbered table of sensors turned into a plain one and a pick, for K groups of M channels.

    It is None if the table has no numbers.
    """
    table = Places.of(choices.sensors) if choices.sensors else None
    if table is None or table.numbers is None:
        return None
    remarks = _order_remarks(table)
    table = table.in_order
    numbers = np.asarray(table.numbers)
    pick = choices.pick
    channels = M if len(numbers) <= M and not (pick and max(pick) >= M) else M * K
    rows = np.arange(len(numbers))
    if len(numbers) == channels:  # a row for each, however they are numbered
        whole_groups = channels > M and pick and max(pick) < M
        rows = np.array(pick) if pick and not whole_groups and max(pick) < channels else rows
    elif len(numbers) < channels and table.heading == CHANNEL:
        # They count from 0 or from 1.
        readings = [numbers - base for base in (0, 1) if base <= numbers[0] and numbers[-1] - base < channels]
        if pick:
            fitting = [one for one in readings if set(pick) <= set(one.tolist())]
            if not fitting and len(pick) != len(numbers):
                cause = f"The sensors' table lists the channels {_named(numbers)}, and not all that were picked. See "
                raise InputError(cause, Remedy("pick"), ".")
            rows = np.searchsorted(fitting[0], pick) if fitting else rows
        elif len(readings) == 2 and not _is_one_subarray(numbers, channels):
            asked = (
                f"The sensors' table lists the channels {_named(numbers)} of {channels}, and may count from 0 or "
                "from 1. Which are they, counting from 0?"
            )
            raise ChannelsQuestion(asked, channels, len(numbers), readings)
        elif readings and not _is_one_subarray(numbers, channels):
            pick = tuple(readings[0].tolist())
            remarks += (f"The sensors' table lists {len(pick)} of the {channels} channels. The rest were left out.",)
    return replace(choices, sensors=table.plain(rows).text, pick=pick), remarks


def _is_one_subarray(numbers: Array, channels: int) -> bool:
    """Whether the rows may be those of one of several like subarrays."""
    return channels % len(numbers) == 0 and numbers[0] <= 1 and np.ptp(numbers) == len(numbers) - 1


def _order_remarks(table: Places) -> Remarks:
    if (np.diff(np.asarray(table.numbers)) > 0).all():
        return ()
    if table.heading == CHANNEL:
        return ("The sensors were put in the order of their table's channel numbers.",)
    said = Message(
        f"The sensors were put in the order of their table's {table.heading} numbers. If those are only names, and the "
        "rows are in the channels' order, take that column out of ",
        Remedy("sensors"),
        ".",
    )
    return (Caveat(said),)


def _named(numbers: Array) -> str:
    if len(numbers) > 2 and (np.diff(numbers) == 1).all():
        return f"{numbers[0]} to {numbers[-1]}"
    return listed([str(number) for number in numbers], _MOST_LISTED)
