"""A plan's advice in words."""

import numpy as np

from pcdoa.experiments.advice import FEW_ASTRAY, WORTH_NAMING, Advice, Basis
from pcdoa.experiments.forecasts import USUAL
from pcdoa.experiments.missions import Mission
from pcdoa.model.checks import Array
from pcdoa.model.units import quantity_text
from pcdoa.web.state import Values

REMEDIES = {
    "noise": "four times the recording",
    "position": "half the position error",
    "clocks": "shared clocks",
    "heading": "half the heading error",
    "gain": "half the gain error",
    "antennas": "half the antennas' error",
}
_QUANTITIES = ("bearing", "separation")
_LOST_DEG = 45  # a median error that guessing a bearing in front would give
_A_WAY_OUT = 0.5  # of the error of a bearing: what a beacon must take off to be named in the headline
_NARROW = 0.2  # of the frequency: the widest band that passes for narrow without a word


def advice_text(advice: Advice, values: Values) -> tuple[str, str, str]:
    """The verdict's level, headline and detail."""
    mission, advised = advice.mission, advice.advised
    spread = quantity_text(advised.spread_m, "m")
    accuracy = accuracy_text(mission, advised.medians_deg)
    lead = f"spread them over {spread}" if mission.spreads_m else f"as drawn, over {spread}"
    echoes = values["wave"] != "radio"  # sound is seldom free of them
    headline = f"{'without echoes, ' * echoes}{'with the beacon, ' * bool(mission.beacon)}{lead}: {accuracy}."
    if advice.offer and advice.offer.shares[0] >= _A_WAY_OUT:
        headline += f" A beacon would give {degrees_text(advice.offer.medians_deg[0])}."
    headline = headline[0].upper() + headline[1:]

    settled = advised.trials > 0 and not advice.wanted()
    found = advised.astray <= FEW_ASTRAY and advised.errors_deg[0, USUAL] < _LOST_DEG
    sure = found and bool(mission.spreads_m) and not echoes
    level = "plain" if not settled else "good" if sure else "fair"
    sentences = [_no_room(mission), _beacon(advice), _limits(advice), _basis(advice, settled)]
    sentences.append(assumptions_text(values, echoes))
    if failure := _failure(advice):
        level = "bad" if advised.trials else "plain"
        nearest = f"{'At best' if mission.spreads_m else 'As drawn'}, over {spread}: {accuracy}."
        headline, sentences = failure, [nearest, *sentences]
    return level, headline, " ".join(filter(None, sentences))


def drawn_text(advice: Advice) -> str:
    """What the layout gives at the spread that is drawn."""
    mission = advice.mission
    drawn = advice.accuracy(advice.drawn_m)
    crowded = crowding_text(mission, advice.drawn_m)
    basis = f"in {drawn.trials} trials" if drawn.basis is Basis.TRIALS else "by the bounds"
    astray = f" {drawn.astray:.0%} went far astray." if drawn.astray > FEW_ASTRAY else ""
    return f"As drawn, {basis}: {accuracy_text(mission, drawn.medians_deg)}.{astray}{crowded}"


def crowding_text(mission: Mission, spread_m: float) -> str:
    """A further sentence, if the platforms have too little room."""
    if spread_m >= mission.touching_m:
        return ""
    return f" Two platforms are nearer than the {quantity_text(mission.clearance_m, 'm', 2)} that each needs."


def scene_text(mission: Mission, spread_m: float) -> str:
    """Where the emitters are, and any beacon."""
    among = mission.stands_among(spread_m)
    return f"{_emitters_text(mission, among)} {_beacon_place_text(mission, among)}".strip()


def _beacon_place_text(mission: Mission, among: bool) -> str:
    if mission.beacon is None:
        return ""
    if among:
        return "The beacon plays no part in the places of emitters among the platforms."
    away = quantity_text(mission.beacon.distance_m, "m")
    return f"The beacon is {away} away, and {degrees_text(mission.beacon_aside_deg)} to the side."


def _emitters_text(mission: Mission, among: bool) -> str:
    away = " and ".join(dict.fromkeys(quantity_text(one, "m") for one in mission.distances_m))
    away += " from the platforms' middle" if among else " away"
    if mission.emitters == 1:
        return f"The emitter is {away}."
    apart = quantity_text(float(np.linalg.norm(np.diff(mission.emitters_m, axis=0))), "m")
    angle = "" if among else f" or {degrees_text(mission.separation_deg)}"
    return f"The emitters are {away}, and {apart}{angle} apart."


def accuracy_text(mission: Mission, medians_deg: Array) -> str:
    """Each error as an angle, and as a length at the emitters' distance."""

    def stated(name: str, degrees: float) -> str:
        if degrees >= _LOST_DEG:
            return f"no {name}"
        return f"{name} to {degrees_text(degrees)} ({quantity_text(np.radians(degrees) * mission.distance_m, 'm', 2)})"

    names = ("bearings", "separation") if mission.emitters > 1 else ("bearing",)
    return ", ".join(stated(name, degrees) for name, degrees in zip(names, medians_deg, strict=True))


def degrees_text(value: float) -> str:
    return np.format_float_positional(float(f"{value:.2g}"), trim="-") + "°"


def _failure(advice: Advice) -> str:
    """The headline of a plan that does not do its job, or nothing."""
    if all(one.medians_deg[0] >= _LOST_DEG for one in advice.choices):
        verb, rest = "find", "a bearing"
    elif not advice.resolves:
        verb, rest = "tell", "the emitters apart reliably"
    else:
        return ""
    if advice.advised.trials:
        subject = f"No spread that was tried {verb}s" if advice.mission.spreads_m else f"This layout does not {verb}"
        return f"{subject} {rest}."
    subject = f"no spread {verb}s" if advice.mission.spreads_m else f"this layout does not {verb}"
    return f"By the bounds, {subject} {rest}."


def _no_room(mission: Mission) -> str:
    if mission.spreads_m:
        return ""
    most = quantity_text(mission.most_spread_m, "m", 2)
    nearest = "beacon" if mission.beacon and mission.beacon.distance_m < mission.distances_m.min() else "emitters"
    return f"No spread is advised: within {most}, half the way to the {nearest}, these platforms would not keep clear."


def _beacon(advice: Advice) -> str:
    """What the mission's beacon gains, and how well it must be surveyed; or what one would gain."""
    mission, advised = advice.mission, advice.advised
    if mission.beacon is None:
        offer = advice.offer
        if offer is None or offer.shares[0] < WORTH_NAMING:
            return ""
        aside = degrees_text(offer.mission.beacon_aside_deg)
        return (
            f"By the bounds, a source of known bearing {aside} aside cuts a bearing's error by {offer.shares[0]:.0%}."
        )
    (without,) = advice.without_the_beacon_deg((advised.spread_m,))
    if advised.medians_deg[0] > (1 - WORTH_NAMING) * without:
        return f"The beacon gains nothing here: without it the bounds give {degrees_text(without)}."
    survey = quantity_text(np.radians(advised.medians_deg[0]) * mission.beacon.distance_m, "m", 1)
    return (
        f"Without it the bounds give {degrees_text(without)}, {float(f'{without / advised.medians_deg[0]:.2g}'):g} "
        f"times as much. Its bearing is taken as exact, so know its place to better than {survey}."
    )


def _limits(advice: Advice) -> str:
    """What would help most, and by how much."""
    gains: dict[str, list[str]] = {}
    spared = []
    for n, quantity in enumerate(_QUANTITIES[: advice.mission.emitters]):
        if name := advice.limit(n):
            gains.setdefault(name, []).append(f"{advice.budget[name].shares[n]:.0%} off the {quantity}'s error")
        else:
            spared.append(f"the {quantity}")
    sentences = [f"{REMEDIES[name].capitalize()} would take {' and '.join(each)}." for name, each in gains.items()]
    if spared:
        sentences.append(f"No one halving clearly helps {' or '.join(spared)}.")
    return " ".join(sentences)


def _basis(advice: Advice, settled: bool) -> str:
    advised = advice.advised
    if advised.basis is Basis.FORECAST:
        text = "These are median errors by the bounds, which trials are to check."
        lone = advice.mission.snapshots < advice.mission.emitters
        return f"{text} One snapshot of two emitters often does far worse." if lone else text
    if advised.basis is Basis.CONFIRMED:
        text = f"These are median errors by the bounds, and {advised.trials} trials agree."
    else:
        text = f"These are median errors in {advised.trials} trials, which differ from the bounds."
    if (first := advice.untried.advised.spread_m) != advised.spread_m:
        text += f" The bounds alone would advise {quantity_text(first, 'm')}."
    if advised.astray > FEW_ASTRAY:
        text += f" {advised.astray:.0%} of the trials went far astray."
    return text if settled else f"{text} More trials are to come."


def assumptions_text(values: Values, echoes: bool) -> str:
    text = "The plan assumes free space, and platforms that hold still."
    if echoes:
        text += " Echoes can make the errors many times larger."
    if values["bandwidth"] > _NARROW * values["carrier"]:
        text += " It takes this wide band for a narrow one."
    return text
