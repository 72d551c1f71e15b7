"""The faults that compete with "there are just more sources". Each is one entry of ``RIVALS``.

An entry offers versions of what a subarray hears with its fault undone, or fits waves of its own. Its sentence and its
remedy are those of its key in ``model.findings``. ``contest.py`` has the one rule by which an entry wins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

import numpy as np
from scipy import special

from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.waves import FLOOR, Waves, beam_peaks, best_waves, cost_of, grid_of, occam, responses, sphere
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.theory.rank import noise_and_rank

_FINALISTS = 3  # of an entry's versions, by their highest beam, that are fitted in full
_FEW_VERSIONS = 8
_IN_THE_RUNNING = 0.9  # of the data's own highest beam. The grid's coarseness can cost the right version as much.
_FEWEST_FOR_WIRING = 4  # sensors: with three, any wiring is a wave from elsewhere
_FEWEST_TO_SPARE = 5
_MOST_OF_IT = 3  # times less must be left without a channel
_ALL_ORDERS = 6  # sensors, up to which every order is tried
_ALL_SWAPS = 12
_SLIGHT_MISFIT = 0.02  # of the energy. A gross fault leaves more, or needs more waves than there are signals.
_OTHER_SPEED = 0.05  # a slowness that differs by less is an error of the positions
_TOO_FAST = 0.8  # coupling and a diffuse field shorten the delays too, by up to a fifth
_ROUND = 0.1  # of their mean: how far the sensors' distances from their middle may differ on a ball
_BALL_DIRECTIONS = 200
_ONE_CHANNEL = 0.75  # of a pattern's energy: it is then that channel's own noise
_NO_DELAY = 0.15  # a slowness under which a signal reaches all the sensors at once


class Explanation(NamedTuple):
    """One way to explain a subarray, under the ``key`` of its finding. The plain one has none.

    Its ``cost`` includes its freedom, and it leaves a share of the energy. It concerns the ``sensors`` in a mask (M̄,),
    or else the whole subarray.
    """

    key: str
    cost: float
    left: float
    sensors: Array | None = None
    detail: str = ""


@dataclass(frozen=True)
class Case:
    """One subarray to explain.

    Attributes
    ----------
    heard, grid
        What it hears, and the directions (G, d) to search.
    known
        The directions (L, d) that the other subarrays agree on, or None.
    scatter
        The share of its energy that a usual subarray loses by seeing those a little aside.
    rows
        Gives its complex samples (T, M̄) as the recording has them, or None. They are wanted seldom.
    """

    heard: Heard
    grid: Array
    known: Array | None = None
    scatter: float = 0.0
    rows: Callable[[], Array | None] = lambda: None

    @cached_property
    def plain(self) -> Waves:
        """The data as it is. Beside known waves it may have one or two of its own, as from a jammer."""
        return best_waves(self.heard, self.heard.Y[None], self.grid, self.known, most=5 if self.known is None else 2)

    @property
    def is_gross(self) -> bool:
        """Whether the plain fit is so poor or so rich that the array may be another altogether."""
        waves = len(self.plain.slowness[0])
        rich = waves > self.heard.rank or 2 * waves > self.heard.mask.sum()
        return self.known is None and (rich or bool(self.plain.left.max() > _SLIGHT_MISFIT))

    def finalists(self, key: str, Y: Array, sensors: Sequence[Array | None] | None = None) -> list[Explanation]:
        """The best of some versions Y (H, F, 1, M̄, R), each of which concerns its ``sensors``.

        That there are H to choose from is what their freedom costs.
        """
        # A beam misleads where there are several sources, and a few versions of a narrow band cost little.
        every = len(Y) <= _FEW_VERSIONS and not self.heard.is_wide and self.heard.rank > 1 and self.is_gross
        if self.known is None and not every:
            own, *peaks = beam_peaks(self.heard, np.concatenate([_as_wide_as(self.heard.Y[None], Y), Y]), self.grid)
            chosen = np.argsort(peaks)[::-1][:_FINALISTS]
            chosen = chosen[np.array(peaks)[chosen] > _IN_THE_RUNNING * own]
        else:
            chosen = np.arange(len(Y))
        if not len(chosen):
            return []
        waves = best_waves(self.heard, Y[chosen], self.grid, self.known, most=5 if self.known is None else 0)
        return [
            Explanation(key, cost + np.log(len(Y)), float(left[0]), sensors[version] if sensors else None)
            for version, cost, left in zip(chosen.tolist(), waves.cost, waves.left, strict=True)
        ]


def _as_wide_as(Y: Array, other: Array) -> Array:
    return np.concatenate([Y, np.zeros_like(other[:1])], axis=-1)[..., : other.shape[-1]]


def miscalibration(case: Case) -> list[Explanation]:
    """Channels whose gains differ, or over a band their delays. That is no fault, as the fit allows for it."""
    heard = case.heard
    levels = heard.mean((np.abs(heard.Y) ** 2).sum(axis=-1).transpose(2, 0, 1))
    even = heard.Y / np.sqrt(levels + FLOOR / len(levels))
    versions = [even / np.linalg.norm(even, axis=(-2, -1), keepdims=True)]
    if heard.is_wide and len(waves := case.plain.slowness[0][: heard.rank]):
        basis = np.linalg.qr(responses(heard, waves))[0]
        products = (heard.Y * (basis @ (basis.conj().mT @ heard.Y)).conj()).sum(axis=-1)[:, 0]
        weights = heard.weights * np.abs(products) * heard.ratios[:, None]
        slopes = (weights * np.angle(products)).sum(axis=0) / (heard.ratios @ weights + 1e-300)
        versions.append(heard.Y * phasor(-np.outer(heard.ratios, slopes))[:, None, :, None])
    found = [one for version in versions for one in case.finalists("", version[None])]
    return [one._replace(cost=one.cost + (min(len(levels), 8) - 1) * _cost_of_a_value(case, one.left)) for one in found]


def seen_aside(case: Case) -> list[Explanation]:
    """The known waves arrive from a little aside, by a heading or a near source. That is no fault either.

    How far aside is Cauchy distributed, on the scale that the other subarrays show.
    """
    heard = case.heard
    if case.known is None or case.scatter <= 0:
        return []
    (own,) = best_waves(heard, heard.Y[None], case.grid, most=len(case.known)).slowness
    if not len(own):
        return []
    waves = best_waves(heard, heard.Y[None], case.grid, own, most=0)
    left = float(waves.left[0, 0])
    # Steps of the slowness are measured by the share of the energy that they cost, as the scatter is.
    steps = own - case.known[np.linalg.norm(own[:, None] - case.known, axis=-1).argmin(axis=1)]
    phases = 2 * np.pi * heard.points[0] @ steps.T
    aside = heard.mean(heard.ratios[:, None] ** 2)[0] * np.mean(phases**2, axis=0).max()
    precision = np.sqrt(np.pi * (left + FLOOR) / (heard.mask.sum() * heard.weights.sum()))
    freedom = np.log1p(np.pi * np.sqrt(case.scatter) * (1 + aside / case.scatter) / precision)
    return [Explanation("", waves.cost[0] + freedom, left)]


def _cost_of_a_value(case: Case, left: float) -> float:
    """What a free real number of about 1 costs, in nats, where this share of the energy is left."""
    return float(np.log(case.heard.weights.sum() / (left + FLOOR)) / 2)


def negated_channel(case: Case) -> list[Explanation]:
    M = case.heard.mask.shape[1]
    if _FEWEST_FOR_WIRING - (case.known is not None) > M:
        return []
    each = np.eye(M, dtype=bool)
    return case.finalists("inverted", np.where(each, -1, 1)[:, None, None, :, None] * case.heard.Y, list(each))


def odd_channel(case: Case) -> list[Explanation]:
    """One channel is wrong in any way at all. A fault that says how must do better than this to be named."""
    heard = case.heard
    M = heard.mask.shape[1]
    if max(_FEWEST_TO_SPARE, 2 * heard.rank + 1) > M or not (case.is_gross or case.known is not None):
        return []
    few = case.known if case.known is not None else case.plain.slowness[0][: heard.rank]
    basis = np.linalg.qr(responses(heard, few))[0] if len(few) else np.zeros((M, 1))
    misfits = heard.mean((np.abs(heard.Y - basis @ (basis.conj().mT @ heard.Y)) ** 2).sum(axis=-1).transpose(2, 0, 1))
    found = []
    for m in np.argsort(-misfits[:, 0])[:2].tolist():
        rest = heard.of_subarray(0, own_axes=False, without=m)
        waves = best_waves(rest, rest.Y[None], case.grid, case.known, most=heard.rank * (case.known is None))
        left = float(waves.left[0, 0])
        if _MOST_OF_IT * left < misfits.sum():  # or it is merely the worst of many
            found.append(Explanation("odd_channel", waves.cost[0] + np.log(M), left, np.arange(M) == m))
    return found


def reversed_order(case: Case) -> list[Explanation]:
    """Alone, such a subarray sees the mirror image. Only the others can tell."""
    return [] if case.known is None else case.finalists("reversed", case.heard.Y[None, :, :, ::-1])


def other_order(case: Case) -> list[Explanation]:
    points = case.heard.points[0]
    if len(points) < _FEWEST_FOR_WIRING or not (case.is_gross or case.known is not None):
        return []
    orders = _orders(len(points), every=case.known is None)
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    # An order that keeps all the distances only turns or mirrors the array.
    kept = np.abs(apart[orders[:, :, None], orders[:, None]] - apart).max(axis=(1, 2)) < 1e-3 * apart.max()
    orders = orders[~kept]
    return case.finalists("misordered", np.moveaxis(case.heard.Y[:, :, orders], 2, 0)) if len(orders) else []


@lru_cache(maxsize=16)
def _orders(M: int, every: bool) -> Array:
    """(H, M̄): ``every`` one for a few sensors. Otherwise swaps, rotations, and buses that interleave or turn."""
    if every and M <= _ALL_ORDERS:
        return np.array(list(permutations(range(M))))
    plain = np.arange(M)
    orders = [np.roll(plain, shift) for shift in range(1, M)]
    for first, second in combinations(range(M), 2) if M <= _ALL_SWAPS else pairwise(plain):
        orders.append(np.where(plain == first, second, np.where(plain == second, first, plain)))
    for size in (size for size in range(2, M) if M % size == 0):
        buses = plain.reshape(-1, size)
        orders += [buses.T.ravel(), buses[:, ::-1].ravel(), buses[::-1].ravel()]
    return np.unique(orders, axis=0)


def other_speed(case: Case) -> list[Explanation]:
    """All the delays are scaled: by a wrong speed, size or frequency, or by a rigid body that the waves go round."""
    heard = case.heard
    solid = len(heard.axes) == 3 and case.known is None  # there two waves can pass for one at another speed
    if not (case.is_gross or solid) or (grid := grid_of(heard, free_speed=True)) is None:
        return []
    waves = best_waves(heard, heard.Y[None], grid, free_speed=True, most=heard.rank + heard.is_wide)
    sizes = np.linalg.norm(waves.slowness[0], axis=1)
    if not len(sizes):
        return []
    slowest, fastest = sizes.max(), sizes.min() if heard.points.shape[-1] == 3 else 1
    if slowest > 1 + _OTHER_SPEED and fastest > 1 - _OTHER_SPEED:
        key, detail = "too_slow", f"Its delays are {slowest:.2g} times the longest possible."
    elif _NO_DELAY < fastest < _TOO_FAST and slowest < 1 + _OTHER_SPEED:
        key, detail = "too_fast", f"Its delays are {fastest:.2g} times what they should be."
    elif fastest < _NO_DELAY:  # on a line or a plane that is a direction, and is judged with the sources
        key, detail = "common", ""
    else:
        key, detail = "", ""
    return [Explanation(key, waves.cost[0], float(waves.left[0, 0]), detail=detail)]


def rigid_ball(case: Case) -> list[Explanation]:
    """The sensors sit on a hard ball, round which one wave creeps more slowly, and which shades its far side."""
    heard = case.heard
    points = heard.points[0] @ heard.axes
    radii = np.linalg.norm(points, axis=1)
    if not (heard.is_wide and case.is_gross) or len(heard.axes) < 2 or np.ptp(radii) > _ROUND * radii.mean():
        return []
    table = _on_a_ball(2 * np.pi * radii.mean() * heard.ratios)

    def left_by(directions: Array) -> Array:
        """(G, F, 1)."""
        angles = np.arccos(np.clip(directions @ (points / radii[:, None]).T, -1, 1))
        waves = table[:, np.round(angles / np.pi * (table.shape[1] - 1)).astype(int)]
        explained = (np.abs(waves.conj() @ heard.Y[:, 0]) ** 2).sum(axis=-1) / (np.abs(waves) ** 2).sum(axis=-1)
        return 1 - explained.T[..., None]

    directions = sphere(_BALL_DIRECTIONS)
    for reach in (0.2, 0.07, 0.02):
        best = directions[cost_of(heard, left_by(directions), 1).argmin()]
        directions = best + reach * np.r_[sphere(24), np.zeros((1, 3))]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    left = left_by(directions)
    costs = cost_of(heard, left, 1) + occam(heard, left, 1)
    share = float(heard.mean(left[costs.argmin()])[0])
    return [Explanation("too_slow", costs.min(), share, detail="It fits sensors on a rigid ball.")]


def _on_a_ball(sizes: Array) -> Array:
    """(F, angles): the pressure on a rigid sphere, by the angle from the source. Its ``sizes`` (F,) are k·a.

    The series is that of Morse and Ingard ("Theoretical Acoustics", 1968, section 8.1), but for a factor in each bin.
    """
    orders = np.arange(int(sizes.max()) + 8)[:, None]
    slopes = special.spherical_jn(orders, sizes, True) - 1j * special.spherical_yn(orders, sizes, True)
    terms = (2 * orders + 1) * 1j**orders * slopes[0] / slopes
    return terms.T @ special.eval_legendre(orders, np.cos(np.linspace(0, np.pi, 361)))


def no_delays(case: Case) -> list[Explanation]:
    """The channels differ only in level and sign, alike over the band, as those of ambisonic B-format do."""
    heard = case.heard
    M = heard.mask.shape[1]
    if not (heard.is_wide and case.is_gross and heard.rank < M - 1):
        return []
    covariance = np.einsum("fk,fkmr,fknr->mn", heard.weights, heard.Y, heard.Y.conj()).real
    patterns = descending_eigh(covariance)[1][:, : heard.rank]
    if (patterns[:, 0] ** 2).max() > _ONE_CHANNEL:
        return []
    left = 1 - (np.abs(patterns.T @ heard.Y) ** 2).sum(axis=(-2, -1))
    share = float(heard.mean(left)[0])
    freedom = heard.rank * (min(M, 8) - heard.rank) * _cost_of_a_value(case, share)
    return [Explanation("coincident", cost_of(heard, left[None], heard.rank)[0] + freedom, share)]


def flips(case: Case) -> list[Explanation]:
    """Channels are negated in some snapshots, as where a receiver's phase locks either way round. For one signal."""
    if case.heard.is_wide or not case.is_gross or case.heard.rank < 2 or (rows := case.rows()) is None:
        return []
    # Squaring takes the signs away. The root of what remains has each channel's phase, but for half a turn.
    squares = rows**2
    pattern = np.sqrt(descending_eigh(squares.T @ squares.conj())[1][:, 0])
    signal = np.sqrt(squares @ pattern.conj() ** 2)
    signs = np.where((rows * (signal[:, None] * pattern).conj()).real < 0, -1, 1)
    for _ in range(2):  # as few channels as can be are flipped in a snapshot, and each in as few snapshots
        signs *= np.where(descending_eigh(signs.T @ signs * 1.0)[1][:, 0] < 0, -1, 1)
        signs *= np.where(signs.sum(axis=1, keepdims=True) < 0, -1, 1)
    _, counts = np.unique(signs * signs[:, :1], axis=0, return_counts=True)
    shares = counts / len(rows)
    # Each snapshot pays for its choice of signs, and for its part in listing the choices.
    entropy = float(-shares @ np.log(shares)) + np.log(2) * signs.shape[1] * len(shares) / len(rows)
    detail = f"That is so in about {1 - shares.max():.0%} of the snapshots."
    found = case.finalists("flipping", _components([rows * signs]))
    return [one._replace(cost=one.cost + entropy * case.heard.weights.sum(), detail=detail) for one in found]


def other_layout(case: Case) -> list[Explanation]:
    """The file has a block of samples for each channel in turn, or I and Q in pairs, and was read as interleaved."""
    if case.heard.is_wide or (case.heard.rank < 2 and not case.is_gross) or (rows := case.rows()) is None:
        return []
    M = rows.shape[1]
    stream = rows[: len(rows) // 2 * 2].ravel()
    paired = stream.view(float).reshape(-1, 2, 2).mT.reshape(-1).view(complex)  # from I I Q Q
    versions = []
    for size in 2 ** np.arange(int(np.log2(len(rows))) + 1):
        for samples in (stream, paired) if size > 1 else (paired,):
            blocks = samples[: len(samples) // (M * size) * M * size].reshape(-1, M, size)
            versions.append(blocks.mT.reshape(-1, M))
    Y = _components(versions)
    # A wrong layout spreads each signal over more components, so only versions with fewer can be right.
    fewer = _concentration(Y) > _IN_THE_RUNNING * _concentration(case.heard.Y[None])
    found = case.finalists("misread", Y[fewer]) if fewer.any() else []
    return [one._replace(cost=one.cost + np.log(len(Y) / fewer.sum())) for one in found]


def _concentration(Y: Array) -> Array:
    """(H,): one over the number of components in versions (H, 1, 1, M̄, R)."""
    return ((np.abs(Y[:, 0, 0]) ** 2).sum(axis=1) ** 2).sum(axis=1)


def _components(versions: Sequence[Array]) -> Array:
    """(H, 1, 1, M̄, M̄): what stands out from the noise in each of some rows (T, M̄), as ``Heard.Y`` has it."""
    values, vectors = descending_eigh(np.array([rows.T @ rows.conj() / len(rows) for rows in versions]))
    M = values.shape[1]
    noise, rank = noise_and_rank(values, M, min(map(len, versions)))
    # Where nothing stands out, all is kept, and fits no wave.
    powers = np.where(rank[:, None] > 0, (values - noise[:, None]) * (np.arange(M) < rank[:, None]), values).clip(0)
    return (vectors * np.sqrt(powers / powers.sum(axis=1, keepdims=True))[:, None])[:, None, None]


Rival = Callable[[Case], list[Explanation]]
# What is no fault, and a fault must beat as well as plain waves.
NULLS: tuple[Rival, ...] = (miscalibration, seen_aside)
# These can also turn a signal into what looks like noise, or like several perfect waves.
OF_THE_FILE: tuple[Rival, ...] = (other_layout,)
RIVALS: tuple[Rival, ...] = (
    negated_channel,
    odd_channel,
    reversed_order,
    other_order,
    other_speed,
    rigid_ball,
    no_delays,
    flips,
    *OF_THE_FILE,
)
