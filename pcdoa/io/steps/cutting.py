"""Says which channels make up each subarray, and where they stand. Channel n is sensor n % M̄ of subarray n // M̄."""

from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.precedence import MisfitError
from pcdoa.io.steps.coordinates import frame_remarks
from pcdoa.io.steps.layouts import Layout, is_straight, straightened
from pcdoa.io.steps.matching import which_channels
from pcdoa.io.steps.metadata import Metadata, stand_together
from pcdoa.io.steps.units import size_caveats
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.shapes import SAME_PLACE

CUT_XI_STD = 0.05  # wavelengths: positions that come with every sensor's are good, but not perfect
_GAP = 1.2  # times the widest step within a subarray
_CLUSTERS = 5  # the same, between subarrays of any shape
_LEVEL = 0.1  # wavelengths by which the subarrays' heights may differ unheeded


def lay_out(M: int, K: int, timed: bool, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    """For K groups of M channels. Where there are snapshots, ``timed``, one group may be an ordinary array."""
    size = choices.subarray_size
    if K > 1 and (choices.starts or size not in (None, M)):
        raise InputError(
            f"The samples are {K} subarrays of {M} sensors already, and cannot be cut. Leave out ",
            Remedy("subarray_size"),
            " and ",
            Remedy("starts"),
            ", or say with ",
            Remedy("axes"),
            " which axis is one long array.",
        )
    if meta.groups is not None and meta.groups.any():
        layout, remarks = _grouped(M, K, meta), Remarks()
    else:
        layout, remarks = _matrix(M, K, meta) if K > 1 else _one_array(M, timed, meta, choices)
    checks.check_size(1, *layout.members.shape)
    if meta.stated is None and meta.spacing is None:
        assumed = "The file gives no sensor spacing, so half a wavelength was assumed."
        remarks += (Caveat(assumed, " See ", Remedy("spacing"), "."),)
    elif meta.stated is not None and meta.stated.size == len(layout.members) - 1:
        remarks += ("The sensor positions lack the first sensor's, so a zero was put in front.",)
    layout, more = _placed(layout, meta, choices)
    layout, frame = straightened(layout.with_origin(), meta.frame)
    if frame is not None and (role := next((one for one in (meta.role, "xi") if one in meta.points), None)):
        given = meta.placed(role, getattr(meta, role))
        more += frame_remarks(given[np.isfinite(given[:, 0])], frame)
    layout = replace(
        layout, surveyed=_surveyed(layout, meta, frame is not None), frame=np.eye(3) if frame is None else frame
    )
    return layout, remarks + more + size_caveats(layout.geometry, meta.may_be_sound, meta.role in meta.points)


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


def _by_clusters(points: Array) -> Array | None:
    """Members (M̄, K) of three sensors or more, whose distance from each other is far more than their own steps."""
    from scipy.cluster import hierarchy  # only here, as it is slow to import

    if not 6 <= len(points) <= checks.MAX_CHANNELS:
        return None
    tree = hierarchy.linkage(points)
    for step, wider in zip(tree[:-1, 2], tree[1:, 2], strict=True):
        if wider > _CLUSTERS * step > 0:
            groups = hierarchy.fcluster(tree, step, "distance")
            if np.bincount(groups)[1:].min() >= 3:
                members = _members_of(groups)
                return members[:, np.argsort(members[0])]
    return None


def _members_of(groups: Array) -> Array:
    each = [np.flatnonzero(groups == one) for one in np.unique(groups)]
    return np.transpose([np.r_[one, [-1] * (max(map(len, each)) - len(one))] for one in each]).astype(int)


def _grouped(M: int, K: int, meta: Metadata) -> Layout:
    """A list that names each sensor's subarray. Smaller subarrays may have been filled up with empty channels."""
    assert meta.groups is not None
    points = meta.placed(meta.role, np.asarray(meta.stated))
    rows = _members_of(meta.groups)
    if len(points) != M * K and rows.shape != (M, K):
        raise _miscounted(M, K, len(points))
    layout = _from_places(np.where(np.isfinite(points[rows, 0]), rows, -1), points)
    members = layout.members if len(points) == M * K else np.where(rows < 0, -1, np.arange(M * K).reshape(K, M).T)
    own = np.where(members.T[..., None] < 0, np.nan, points[rows.T])
    placed = meta.role != "eta" and not meta.unplaced and not stand_together(points, meta.groups)
    return replace(layout, members=members, points=None) if placed else Layout(members, own)


def _alike(members: Array, eta: Array, meta: Metadata) -> Layout:
    """From one subarray's positions. A further list may place the subarrays."""
    rest = sized(meta.positions, members.shape[1]) if meta.eta is not None else None
    return Layout(members, meta.placed(meta.role, eta)[None], None if rest is None else meta.placed("positions", rest))


def _matrix(M: int, K: int, meta: Metadata) -> tuple[Layout, Remarks]:
    checks.check_size(1, M, K)
    members, stated = np.arange(M * K).reshape(K, M).T, meta.stated
    if (eta := meta.eta_for(M)) is not None:
        return _alike(members, eta, meta), ()
    assert stated is not None
    while stated.ndim > 2:  # a position beside every sample, the same in each snapshot
        stated = stated.take(0, axis=int(np.argmin([np.ptp(stated, axis=axis).max() for axis in range(stated.ndim)])))
    if stated.size != M * K or (stated.ndim == 2 and M not in stated.shape):
        raise _miscounted(M, K, stated.size)
    # The sensors of a subarray are the closest together, however the positions were saved.
    points = meta.placed(meta.role, stated.ravel())
    orders = [one for one in (members, np.arange(M * K).reshape(M, K)) if stated.ndim == 1 or _shaped(one, stated)]
    spans = [np.linalg.norm(np.ptp(points[one], axis=0), axis=-1).max() or np.inf for one in orders]
    layout = _from_places(orders[-1 if _GAP * spans[-1] < spans[0] and not meta.told else 0], points)
    moved = np.ptp(np.asarray(layout.centres), axis=0).any()
    return replace(layout, members=members, centres=layout.centres if moved else None, points=None), ()


def _shaped(order: Array, stated: Array) -> bool:
    return stated.shape == (order.shape if order[0, 1] == 1 else order.shape[::-1])


def _miscounted(M: int, K: int, given: int, size: int | None = None) -> InputError:
    held = f"{M} channels" if K == 1 else f"{M} × {K}"
    each = f", which is {size or M} sensors in a subarray" * (K > 1 or size is not None)
    cure = "Give one for each sensor, or the spacing, or the subarray size to cut rows of a long array."
    counted = f"The samples are {held}{each}, but {given} sensor positions are given."
    question = which_channels(M, given, counted) if 1 < given < M and size is None else None
    return MisfitError(f"{counted} {cure}", "eta", "positions", question=question)


def _one_array(N: int, timed: bool, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    stated, size, positions = meta.stated, choices.subarray_size, meta.eta_for(N)
    if stated is not None and stated.ndim > 1 and N in stated.shape:  # the same in each snapshot
        positions = np.moveaxis(stated, stated.shape.index(N), 0).reshape(N, -1)[:, 0]
    if positions is None:  # one subarray's positions, and no more
        assert stated is not None
        size = size or next((n for n in (stated.size, stated.size + meta.counted_from_zero) if N % n == 0), None)
        if size is None or (eta := meta.eta_for(size)) is None:
            raise _miscounted(N, 1, stated.size, size)
        members, remarks = _members(N, size, choices)
        if meta.told and not choices.subarray_size:
            remarks += (
                Message("If the sensors are only some of the channels, choose them with ", Remedy("pick"), "."),
            )
        return _alike(members, eta, meta), remarks
    points = meta.placed(meta.role, positions)
    if size is None and not choices.starts and (cut := _by_places(positions, points, meta.frame)) is not None:
        members, remarks = cut, (_cut_note(cut, N),)
        if cut.size < N:
            remarks += (Caveat(f"The subarrays differ in size, so the {len(cut)} sensors that they share were used."),)
    elif size is None and meta.xi is not None and 1 < len(meta.xi) < N and N % len(meta.xi) == 0:
        members, remarks = _members(N, N // len(meta.xi), choices)
    elif size is None and (choices.starts or N > checks.MAX_SENSORS or not (timed or stated is not None)):
        whole = f" If it is one ordinary array, {N}." * (N <= checks.MAX_SENSORS)
        raise Question(f"This is one long array of {N} sensors. How many make up a subarray?{whole}", "subarray_size")
    else:
        members, remarks = _members(N, size or N, choices)
    layout = _from_places(members, points)
    if members.shape == (N, 1):
        return replace(layout, centres=None), ("The sensors were taken as one array with one clock.",)
    where = "from the file" if stated is not None else "from the cut, which takes the sensors to be one even line"
    return layout, (*remarks, f"The subarrays' positions come {'from the list' if meta.told else where}.")


def _by_places(along: Array, points: Array, frame: Array) -> Array | None:
    """The members of the subarrays that gaps mark."""
    order = np.argsort(along, kind="stable")
    if (groups := _by_gaps(along[order])) is not None and is_straight(points[order[groups.T]], frame):
        return order[groups]
    return None if is_straight(points[None], frame) else _by_clusters(points)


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
    size, used = "up to " * bool(members.min() < 0) + str(len(members)), len(np.unique(members[members >= 0]))
    return f"{members.shape[1]} subarrays of {size} were cut, using {used} of {N} sensors."


def _from_places(members: Array, points: Array) -> Layout:
    """Each subarray has its origin at its first sensor."""
    places = np.where(members.T[..., None] < 0, np.nan, points[members.T])
    return Layout(members, places - places[:, :1], places[:, 0], points)


def _placed(layout: Layout, meta: Metadata, choices: Choices) -> tuple[Layout, Remarks]:
    """With the subarrays' positions that are in force: none, the stated ones, or those of their sensors."""
    K, xi, xi_std, remarks = layout.members.shape[1], meta.xi, meta.spreads.get("xi_std"), Remarks()
    if choices.positions == "withhold" or (xi is None and layout.centres is None):
        return replace(layout, centres=None, xi_std=xi_std), ()
    if xi is None and xi_std is None:
        xi_std, remarks = CUT_XI_STD, (f"Those positions were taken as good to {CUT_XI_STD:g} wavelengths.",)
    centres = np.asarray(layout.centres) if xi is None else meta.placed("xi", xi)
    if xi is not None and xi.shape == (K - 1,) and xi.all():
        centres = np.r_[np.zeros((1, 3)), centres]
        remarks = ("The subarray positions lack the first one's, so a zero was put in front.",)
    for name, given in (("xi", centres[..., 0]), ("across", meta.across)):
        if given is not None and given.shape != (K,):
            raise MisfitError(f"{name} has shape {given.shape}, but X has {K} subarrays. Give one for each.", name)
    places = centres @ meta.frame.T
    if layout.centres is not None and "xi" not in meta.points:  # plain positions replace only those along the axis
        places[:, 1:] = layout.centres @ meta.frame[1:].T
    places[:, 1] = places[:, 1] if meta.across is None else meta.across
    return replace(layout, centres=places @ meta.frame, xi_std=xi_std), remarks


def _surveyed(layout: Layout, meta: Metadata, straight: bool) -> int:
    """The accuracy of level lines concerns their axis, unless it was given with their coordinates."""
    if layout.centres is None or not meta.points or meta.across is not None or "across_std" in meta.spreads:
        return 1
    if np.ptp(layout.centres[:, 2]) > _LEVEL:
        return 3
    if "xi" in meta.points and (not straight or "xi_std" in meta.spreads):
        return meta.points["xi"].shape[1]
    return 1 if straight or meta.xi is not None else 2
