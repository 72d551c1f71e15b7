"""Says which channels make up each subarray, and where they stand. Channel n is sensor n % M̄ of subarray n // M̄."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.precedence import MisfitError
from pcdoa.io.steps.coordinates import SAME_PLACE, not_a_line
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.values import Caveat, Remarks
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry

CUT_XI_STD = 0.05  # wavelengths: positions that come with every sensor's are good, but not perfect
_GAP = 1.2  # times the widest step within a subarray


@dataclass(frozen=True)
class Layout:
    """``members`` (M̄, K) holds the channels. ``line`` (N,) has each channel's position, where one array was cut."""

    members: Array
    eta: Array
    xi: Array | None = None
    across: Array | None = None
    line: Array | None = None
    xi_std: Array | float | None = None

    @property
    def geometry(self) -> Geometry:
        return Geometry.line(self.eta, self.xi, self.across)

    def scaled(self, ratio: float) -> "Layout":
        geometry, line = self.geometry.retuned(ratio), None if self.line is None else self.line * ratio
        return replace(self, eta=geometry.eta, xi=geometry.xi, across=geometry.across, line=line)


def lay_out(M: int, K: int, timed: bool, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    """For K groups of M channels. Where there are snapshots, ``timed``, one group may be an ordinary array."""
    size = choices.subarray_size
    if K > 1 and (choices.starts or size not in (None, M)):
        raise InputError(
            f"The samples are {K} subarrays of {M} sensors already, and cannot be cut. "
            "Leave out --subarray-size and --starts, or say with --axes which axis is one long array."
        )
    layout, remarks = _matrix(M, K, meta) if K > 1 else _one_line(M, timed, meta, choices)
    checks.check_size(1, *layout.members.shape)
    if meta.stated is None and meta.spacing is None:
        remarks += (Caveat("The file gives no sensor spacing, so half a wavelength was assumed. See --spacing."),)
    elif meta.stated is not None and meta.stated.size == len(layout.eta) - 1:
        remarks += ("The sensor positions lack the first sensor's, so a zero was put in front.",)
    layout, more = _placed(layout, meta, choices)
    return layout, remarks + more + _spacing_caveats(layout.geometry, meta)


def sized(values: Array | None, count: int) -> Array | None:
    """The values, if they are a vector of this length."""
    return values if values is not None and values.shape == (count,) else None


def size_by_gaps(positions: Array) -> int | None:
    """The size of the subarrays that gaps in the positions mark: of the smallest, if they differ."""
    groups = _by_gaps(np.sort(positions))
    return None if groups is None else len(groups)


def _by_gaps(positions: Array) -> Array | None:
    """Indices (M̄, K) into sorted positions, of like groups with wider gaps between them."""
    for size in range(2, min(len(positions) // 2, checks.MAX_SENSORS) + 1):
        if len(positions) % size == 0:
            groups = positions.reshape(-1, size)
            steps, between = np.diff(groups), groups[1:, 0] - groups[:-1, -1]
            if np.ptp(steps, axis=0).max() < SAME_PLACE and between.min() > _GAP * steps.max():
                return np.arange(len(positions)).reshape(-1, size).T
    steps = np.diff(positions)
    if len(steps) < 5:
        return None
    # Even subarrays of unequal sizes, far enough apart that a sparse array's holes do not pass for gaps.
    within = np.abs(steps - np.median(steps)) < SAME_PLACE
    starts = np.r_[0, np.flatnonzero(~within) + 1]
    sizes = np.diff(np.r_[starts, len(positions)])
    if len(starts) > 1 and steps[~within].min() > 3 * np.median(steps) and sizes.min() >= max(3, sizes.max() / 2):
        return np.arange(sizes.min())[:, None] + starts
    return None


def _matrix(M: int, K: int, meta: Metadata) -> tuple[Layout, Remarks]:
    checks.check_size(1, M, K)
    members, stated = np.arange(M * K).reshape(K, M).T, meta.stated
    if (eta := meta.eta_for(M)) is not None:
        _check_straight(meta.lateral)
        rest = meta.positions if meta.eta is not None else None
        return Layout(members, eta, sized(rest, K)), ()
    assert stated is not None
    while stated.ndim > 2:  # a position beside every sample, the same in each snapshot
        stated = stated.take(0, axis=int(np.argmin([np.ptp(stated, axis=axis).max() for axis in range(stated.ndim)])))
    if stated.size != M * K or (stated.ndim == 2 and M not in stated.shape):
        raise _miscounted(f"{M} × {K}", M, stated.size)
    # The sensors of a subarray are the closest together, however the positions were saved.
    orders = [one for one in (members, np.arange(M * K).reshape(M, K)) if stated.ndim == 1 or _shaped(one, stated)]
    order = min(orders, key=lambda one: np.ptp(stated.ravel()[one], axis=0).max() or np.inf)
    layout = _from_places(order, stated.ravel(), meta.lateral)
    moved = layout.xi is not None and np.ptp(layout.xi) > 0
    return replace(layout, members=members, xi=layout.xi if moved else None, line=None), ()


def _shaped(order: Array, stated: Array) -> bool:
    return stated.shape == (order.shape if order[0, 1] == 1 else order.shape[::-1])


def _miscounted(shape: str, M: int, given: int) -> InputError:
    found = f"The samples are {shape}, which is {M} sensors in a subarray, but {given} sensor positions are given."
    cure = "Give one for each sensor, or the spacing, or the subarray size to cut rows of a long array."
    return MisfitError(f"{found} {cure}", "eta", "positions")


def _one_line(N: int, timed: bool, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    stated, size, positions = meta.stated, choices.subarray_size, meta.eta_for(N)
    if stated is not None and stated.ndim > 1 and N in stated.shape:  # the same in each snapshot
        positions = np.moveaxis(stated, stated.shape.index(N), 0).reshape(N, -1)[:, 0]
    if positions is None:  # one subarray's positions, and no more
        assert stated is not None
        size = size or next((n for n in (stated.size, stated.size + 1) if N % n == 0), None)
        if size is None or (eta := meta.eta_for(size)) is None:
            raise _miscounted(f"one line of {N}", size or N, stated.size)
        _check_straight(meta.lateral)
        members, remarks = _members(N, size, choices)
        return Layout(members, eta, sized(meta.positions, members.shape[1])), remarks
    order = np.argsort(positions, kind="stable")
    if size is None and not choices.starts and (groups := _by_gaps(positions[order])) is not None:
        members, remarks = order[groups], (_cut_note(groups, N),)
        if groups.size < N:
            remarks += (
                Caveat(f"The subarrays differ in size, so the {len(groups)} sensors that they share were used."),
            )
    elif size is None and meta.xi is not None and 1 < len(meta.xi) < N and N % len(meta.xi) == 0:
        members, remarks = _members(N, N // len(meta.xi), choices)
    elif size is None and (choices.starts or N > checks.MAX_SENSORS or not (timed or stated is not None)):
        whole = f" If it is one ordinary array, {N}." * (N <= checks.MAX_SENSORS)
        raise Question(f"This is one long array of {N} sensors. How many make up a subarray?{whole}", "subarray_size")
    else:
        members, remarks = _members(N, size or N, choices)
    layout = _from_places(members, positions, sized(meta.lateral, N))
    if members.shape == (N, 1):
        return replace(layout, xi=None, across=None), ("The sensors were taken as one array with one clock.",)
    where = "from the file" if stated is not None else "from the cut, which takes the sensors to be one even line"
    return layout, (*remarks, f"The subarrays' positions come {where}.")


def _members(N: int, size: int, choices: Choices) -> tuple[Array, Remarks]:
    checks.check_size(1, size, len(choices.starts or ()) or N // size)
    starts = np.array(choices.starts or range(0, N - size + 1, size), int)
    if not len(starts) or starts.max() + size > N:
        raise InputError(
            f"A subarray of {size} from index {starts.max(initial=0)} runs past the {N} sensors. "
            "Use a smaller size or start; indices count from 0."
        )
    gaps = np.diff(np.sort(starts))
    if (gaps == 0).any():
        raise InputError("A start index is given twice. Give each subarray's once.")
    members = np.arange(size)[:, None] + starts
    overlap = Caveat("Subarrays overlap and share noise, so the error bars are too small.")
    return members, (overlap,) * bool((gaps < size).any()) + (_cut_note(members, N),)


def _cut_note(members: Array, N: int) -> str:
    return f"{members.shape[1]} subarrays of {len(members)} were cut, using {len(np.unique(members))} of {N} sensors."


def _from_places(members: Array, positions: Array, lateral: Array | None) -> Layout:
    places = positions[members]
    across = None if lateral is None else lateral[members]
    _check_straight(across)
    patterns = places - places[0]
    if (unlike := np.abs(patterns - patterns[:, :1]).max(axis=0) > SAME_PLACE).any():
        raise InputError(
            f"The sensors of subarray {unlike.argmax() + 1} are not spaced like the first one's. "
            "All subarrays must be alike: check the cut and the positions."
        )
    eta = patterns.mean(axis=1)
    sideways = across.mean(axis=0) if across is not None and np.ptp(across) > 1e-9 else None
    return Layout(members, eta, places.mean(axis=0) - eta.mean(), sideways, positions)


def _check_straight(across: Array | None) -> None:
    if across is not None and np.abs(across - across.mean(axis=0)).max() > SAME_PLACE:
        raise not_a_line()


def _placed(layout: Layout, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    """With the subarrays' positions that are in force: none, the stated ones, or those of their sensors."""
    K, xi, xi_std = layout.members.shape[1], meta.xi, meta.spreads.get("xi_std")
    across, remarks = layout.across if meta.across is None else meta.across, Remarks()
    if choices.positions == "withhold" or (xi is None and layout.xi is None):
        return replace(layout, xi=None, across=None, xi_std=xi_std), ()
    if xi is None and xi_std is None:
        xi_std, remarks = CUT_XI_STD, (f"Those positions were taken as good to {CUT_XI_STD:g} wavelengths.",)
    if xi is not None and xi.shape == (K - 1,) and xi.all():
        xi, remarks = np.r_[0, xi], ("The subarray positions lack the first one's, so a zero was put in front.",)
    for name, given in (("xi", xi), ("across", across)):
        if given is not None and given.shape != (K,):
            raise MisfitError(f"{name} has shape {given.shape}, but X has {K} subarrays. Give one for each.", name)
    return replace(layout, xi=layout.xi if xi is None else xi, across=across, xi_std=xi_std), remarks


def _spacing_caveats(geometry: Geometry, meta: Metadata) -> Remarks:
    pitch = geometry.length / (len(geometry.eta) - 1) if len(geometry.eta) > 1 else 0.5
    apart = f"The sensors would be only {pitch:.2g} wavelengths apart."
    if pitch < 0.05 and meta.may_be_sound:
        raise Question(f"{apart} Give --spacing in wavelengths, or say: how fast is the wave, 343 m/s in air?", "speed")
    if pitch < 0.05:
        raise Question(
            f"{apart} Lengths in metres need the frequency in Hz, and sound needs its speed too. "
            "Or what is the spacing in wavelengths?",
            "spacing",
        )
    close = Caveat(f"The sensors are only {pitch:.2g} wavelengths apart. Check the unit of their spacing.")
    return (close,) if pitch < 0.1 else ()
