"""What a file and the user say about the array, with every length turned into wavelengths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.names import Rank
from pcdoa.io.placing import Places
from pcdoa.io.precedence import Fact, Facts
from pcdoa.io.steps.mistaken_degrees import check_not_degrees
from pcdoa.io.steps.units import LIGHT, WIDEST_SPACING, Scale, scale_of, step_of, unit_caveats
from pcdoa.model import checks, shapes
from pcdoa.model.checks import Array
from pcdoa.model.earth import Site
from pcdoa.model.errors import GAIN, HEADING, SENSOR
from pcdoa.model.messages import Message, Remarks, Remedy
from pcdoa.model.units import unit_of

_HIGHEST_SOUND = 2e7  # Hz
_FAR_APART = 2.0  # wavelengths: a wider step is from one subarray to the next
_SAME_STEP = 0.25  # of a spacing: how far the least step of a list may miss it
_ONE_POINT = 3  # so few values may be the coordinates of one place
# The other roles, and what makes a variable fit one.
_FITS: dict[str, Callable[[Fact], object]] = {
    **dict.fromkeys(("xi", "xi_std", "across", "across_std", "phase_std"), bool),
    **{kind.name: lambda fact, most=kind.limit: 0 <= fact.number <= most for kind in (GAIN, HEADING, SENSOR)},
    "n_sources": lambda fact: fact.number in range(checks.MAX_SOURCES + 1),
    "truth": lambda fact: fact.unit == "deg",
}


@dataclass(frozen=True)
class Metadata:
    """``eta`` is one subarray's sensors. ``positions`` may be those, or every sensor's, or the subarrays'.

    Where one of those or ``xi`` came as coordinates, ``points`` has them, and the field has their places along the
    first row of the ``frame``. ``groups`` has each stated sensor's subarray. Where the lengths were ``in_metres``,
    they change with the frequency. ``used`` has the file's variable for each role. The subarrays are
    ``unplaced`` if they all stood about one point before any channel was picked. Where the sensors came in degrees,
    their coordinates are east, north and up from the ``site``.
    """

    eta: Array | None
    positions: Array | None
    spacing: float | None
    xi: Array | None
    across: Array | None
    spreads: dict[str, Any]
    n_sources: int | None
    truth_deg: Array | None
    in_metres: bool
    may_be_sound: bool
    used: Mapping[str, Fact]
    groups: Array | None = None
    points: Mapping[str, Array] = field(default_factory=dict)
    frame: Array = field(default_factory=lambda: np.eye(3))
    unplaced: bool = False
    wavelength_m: float | None = None
    site: Site | None = None

    @property
    def stated(self) -> Array | None:
        return self.positions if self.eta is None else self.eta

    @property
    def role(self) -> str:
        """Of the ``stated`` list."""
        return "positions" if self.eta is None else "eta"

    @property
    def told(self) -> bool:
        """Whether that list is the user's."""
        return self.stated is not None and self.used[self.role].rank is Rank.TOLD

    @property
    def counted_from_zero(self) -> bool:
        """Whether the stated list may lack a first sensor that stands at zero."""
        given = self.points.get(self.role)
        on_a_line = given is None or np.abs(given @ self.frame[1:, : given.shape[1]].T).max() < shapes.SAME_PLACE
        return self.stated is not None and bool(self.stated.all()) and on_a_line and not self.told

    def placed(self, role: str, along: Array) -> Array:
        """(..., 3): the coordinates of a list, or else its places ``along`` the frame."""
        if (given := self.points.get(role)) is None or len(given) != len(along):
            return along[..., None] * self.frame[0]
        return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))

    def picked(self, pick: tuple[int, ...] | None, M: int, K: int) -> "Metadata":
        """A list with a place for each channel of one group of M, or of all K, follows those that are picked."""
        if pick is None or self.stated is None or len(pick) == M or max(pick) >= M:
            return self
        if self.stated.shape == (M,):
            kept = list(pick)
        elif self.stated.shape == (M * K,) and self.groups is not None:
            kept = (np.arange(K)[:, None] * M + pick).ravel().tolist()
        else:
            return self
        points = {role: one[kept] if role == self.role else one for role, one in self.points.items()}
        groups = None if self.groups is None else np.unique(self.groups[kept], return_inverse=True)[1]
        unplaced = self.groups is not None and stand_together(self.placed(self.role, self.stated), self.groups)
        stated: dict[str, Any] = {self.role: self.stated[kept]}
        return replace(self, points=points, groups=groups, unplaced=unplaced, **stated)

    def eta_for(self, M: int) -> Array | None:
        """Sensor positions for subarrays of M, or None where the file's have another size."""
        if self.stated is None:
            return np.arange(M) * (0.5 if self.spacing is None else self.spacing)
        if self.stated.shape == (M - 1,) and self.counted_from_zero:
            return np.r_[0, self.stated]
        return self.stated if self.stated.shape == (M,) else None


def stand_together(points: Array, groups: Array) -> bool:
    """Whether the subarrays of sensors at ``points`` (N, 3), in these ``groups`` (N,), share a start or a middle."""
    each = [points[groups == group] for group in np.unique(groups)]
    firsts = [own[0] for own in each]
    middles = [np.nanmean(own, axis=0) for own in each]
    return not min(np.ptp(firsts, axis=0).max(), np.ptp(middles, axis=0).max()) > shapes.SAME_PLACE


def read_metadata(facts: Facts, choices: Choices, shape: tuple[int, ...], in_metres: bool) -> tuple[Metadata, Remarks]:
    """``shape`` is that of the samples. A saved analysis may have taken the lengths to be ``in_metres``."""
    scale, remarks = scale_of(facts, choices, in_metres)
    table = Places.of(choices.sensors) if choices.sensors else None
    typed = scale.wavelength_m if (choices.frequency or table) and scale.wavelength_m else 1.0  # the user's unit
    may_be_sound = (
        scale.by_frequency and not (choices.speed or scale.used["speed"]) and scale.plain * LIGHT < _HIGHEST_SOUND
    )
    told = {role: getattr(choices, "sources" if role == "n_sources" else role, None) for role in ("spacing", *_FITS)}

    def in_wavelengths(length: float) -> float:
        unit = unit_of(length)
        return (
            float(scale.of(Fact("The length that you gave", np.array(length), Rank.TOLD, "m"))[0])
            if unit == "m"
            else length / (1 if unit else typed)
        )

    if table:
        used = {"positions": Fact("The sensors' list", table.points, Rank.TOLD, "m")}
        rivals = [fact.name for fact in facts.of_sensors] + ["the spacing"] * bool(choices.spacing)
        more: Remarks = (f"The sensors that you gave replace {' and '.join(rivals)}.",) * bool(rivals)
        if site := table.site:
            more += (
                f"The sensors' degrees became metres about latitude {site.latitude_deg}°, longitude "
                f"{site.longitude_deg}° and a height of {site.height_m:g} m, with x east, y north and z up.",
            )
        elif scale.wavelength_m and not may_be_sound:
            check_not_degrees(table, scale.wavelength_m)
    elif choices.spacing:
        used, more = {}, _replaced(facts, choices.spacing, choices.spacing / in_wavelengths(choices.spacing))
    else:
        used, more = _sensors(facts, scale, shape)
    placed = bool(choices.xi or choices.subarray_size or facts.chosen("xi") or {"xi", "positions"} & set(used))
    for role, fits in _FITS.items():
        if told[role] is None and role not in used and (placed or role != "across"):
            used |= {role: fact} if (fact := facts.chosen(role, fits)) else {}
    if (count := used.get("n_sources")) and count.rank is Rank.LOOSE:
        # In a script's workspace, L is as often a number of snapshots as one of sources.
        taken = Message(
            f"{count.name} = {count.number:g} was taken as the number of sources. ",
            Remedy("sources", "0"),
            " counts them instead.",
        )
        if count.number in shape:
            del used["n_sources"]
        more += (taken,) * ("n_sources" in used)
    if "xi" in used and "xi_std" in used:
        used["xi_std"] = used["xi_std"]._replace(unit=used["xi_std"].unit or used["xi"].unit)

    def length(role: str) -> Any:
        given = told.get(role)
        return (
            np.reshape(list(map(in_wavelengths, given if isinstance(given, tuple) else [given])), np.shape(given))[()]
            if given is not None
            else scale.of(used[role])
            if role in used
            else None
        )

    def number(role: str) -> Any:
        fact = used.get(role)
        return told[role] if fact is None else np.degrees(fact.number) if fact.unit == "rad" else fact.number

    spreads = {role: length(role) for role in ("xi_std", "across_std")} | {"phase_std_deg": number("phase_std")}
    spreads |= {kind.name: number(kind.name) for kind in (GAIN, HEADING, SENSOR)}
    units, spacing = [used[role].unit for role in ("eta", "positions", "spacing") if role in used], length("spacing")
    return Metadata(
        length("eta"),
        length("positions"),
        None if spacing is None or table else float(np.ravel(spacing)[0]),
        length("xi"),
        length("across"),
        {name: spread for name, spread in spreads.items() if spread is not None},
        checks.whole(number("n_sources") or 0, count.name if count else "sources", 0, checks.MAX_SOURCES) or None,
        np.sort(used["truth"].values.ravel())[: checks.MAX_SOURCES] if "truth" in used else None,
        scale.by_frequency
        and bool(
            bool(table) or (choices.spacing and in_wavelengths(choices.spacing) != choices.spacing)
            if choices.spacing or table
            else bool(units) and "wavelengths" not in units
        ),
        may_be_sound,
        used | {role: fact for role, fact in scale.used.items() if fact},
        table.groups if table else None,
        wavelength_m=scale.wavelength_m,
        site=table.site if table else None,
    ), remarks + more


def _replaced(facts: Facts, spacing: float, unit: float) -> Remarks:
    names = " and ".join(fact.name for fact in facts.of_sensors)
    remarks = (f"The spacing that you gave, {spacing / unit:.4g} λ, replaces the file's {names}.",) * bool(names)
    return remarks + (
        unit_caveats("The spacing", spacing, spacing / unit) if spacing > unit and not unit_of(spacing) else ()
    )


def _sensors(facts: Facts, scale: Scale, shape: tuple[int, ...]) -> tuple[dict[str, Fact], Remarks]:
    """The variables for eta, the spacing and a list of positions. That list may turn out to be the subarrays'."""

    def is_a_spacing(fact: Fact) -> bool:
        widest = _FAR_APART if fact.rank is Rank.LOOSE else WIDEST_SPACING
        return not scale.knows(fact) or 0 < abs(scale.of(fact).flat[0]) <= widest

    eta = facts.chosen("eta")
    spacing = None if eta else facts.chosen("spacing", is_a_spacing)

    def step(fact: Fact) -> float:
        return step_of(scale.of(fact)) if scale.knows(fact) else np.nan

    def numbers_them(fact: Fact) -> bool:
        return bool((np.abs(np.diff(fact.values.ravel())) == 1).all()) and not step(fact) < 1

    def of_subarrays(fact: Fact) -> bool:
        doubtful = fact.rank is Rank.LOOSE and (fact.values.size <= _ONE_POINT or numbers_them(fact))
        return fact.values.size > 1 and step(fact) > _FAR_APART and not doubtful

    def of_sensors(fact: Fact) -> bool:
        """A loosely named list must agree with what ranks higher. One that numbers the sensors does not place them."""
        settled = spacing and spacing.rank < fact.rank and scale.knows(spacing)
        if spacing and settled and abs(step(fact) / step(spacing) - 1) < _SAME_STEP:
            return fact.values.size > 1
        if fact.rank is not Rank.LOOSE:
            return fact.values.size > 1 and not (settled and numbers_them(fact))
        few = max(fact.values.shape) <= _ONE_POINT and (fact.unit or not set(fact.values.shape) & set(shape))
        return not (eta or settled or few or numbers_them(fact) or _is_a_frame(fact) or step(fact) > _FAR_APART)

    lists = Facts({"positions": [*facts.offers.get("positions", ()), *_by_coordinate(facts, scale)]})
    xi = None if facts.chosen("xi") else lists.fitting("positions", of_subarrays)
    positions = lists.fitting("positions", lambda fact: fact is not xi and of_sensors(fact))
    remarks = (f"{xi.name} steps by over 2 wavelengths, so it was taken as subarray positions.",) if xi else Remarks()
    if (first := eta or spacing or positions) and not first.unit and first.values.ndim == 1 and scale.plain != 1:
        remarks += unit_caveats(first.name, step_of(first.values), step_of(first.values) * scale.plain)
    found = {"eta": eta, "spacing": spacing, "positions": positions, "xi": xi}
    return {role: fact for role, fact in found.items() if fact}, remarks


def _is_a_frame(fact: Fact) -> bool:
    """Whether it holds the axes of a system of coordinates, and not places."""
    return fact.values.shape in ((2, 2), (3, 3)) and np.allclose(fact.values @ fact.values.T, np.eye(len(fact.values)))


def _by_coordinate(facts: Facts, scale: Scale) -> list[Fact]:
    """A list of points that comes as one variable for each coordinate."""
    x, *rest = (facts.fitting(role) for role in "xyz")
    others = [one for one in rest if x and one and x.values.ndim == 1 and one.values.shape in (x.values.shape, (1,))]
    if not x or not others or not all(map(scale.knows, (x, *others))):
        return [x] if x else []
    points = np.stack(np.broadcast_arrays(*map(scale.of, (x, *others))), axis=-1)
    return [Fact(", ".join(one.name for one in (x, *others)), points / scale.plain, x.rank, None)]
