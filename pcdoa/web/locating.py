"""The accuracy of a plan's places in words."""

import numpy as np

from pcdoa.conditioning.samples import FEWEST
from pcdoa.experiments.advice import FEW_ASTRAY, WORTH_NAMING, Basis
from pcdoa.experiments.siting import Siting
from pcdoa.model.units import quantity_text
from pcdoa.theory.places import ELLIPSE_SIGMAS, semi_axes
from pcdoa.web.advising import REMEDIES, assumptions_text, crowding_text, degrees_text
from pcdoa.web.state import Values

_ALL_THAT_CAN_BE_SAID = "a bearing is all that can be said"


def siting_text(siting: Siting, values: Values, refusal: str = "") -> tuple[str, str, str]:
    """The verdict's level, headline and detail, for emitters among the platforms. A ``refusal`` is the fit's."""
    mission = siting.mission
    echoes = values["wave"] != "radio"
    lead = "Without echoes, as drawn" if echoes else "As drawn"
    headline = f"{lead}, over {quantity_text(siting.spread_m, 'm')}: {_accuracy(siting)}."
    doubts = [*_doubts(siting), *([f"No trials could be run: {refusal}"] if refusal else [])]
    if not siting.trials and not refusal:
        level = "plain"
    elif not (siting.placed | siting.far).all() or not siting.resolves:
        level = "bad"
    else:
        level = "fair" if doubts or echoes or siting.astray > FEW_ASTRAY else "good"
    near = "The emitter is" if mission.emitters == 1 else "An emitter is"
    why = f"{near} among the platforms or close by, where a bearing from their middle means little."
    basis = "" if refusal else _basis(siting)
    sentences = [why, *doubts, _limit(siting), basis, assumptions_text(values, echoes)]
    return level, headline, " ".join(filter(None, sentences))


def places_text(siting: Siting) -> str:
    """What the layout gives as it is drawn, with the size of each ellipse."""
    basis = f"in {siting.trials} trials" if siting.basis is Basis.TRIALS else "by the bounds"
    if siting.far.all():
        subject = "emitters are" if siting.mission.emitters > 1 else "emitter is"
        text = f"The {subject} too far away to have a range, so {_ALL_THAT_CAN_BE_SAID}."
        return text + f" {siting.trials} trials show that, in spite of the bounds' ellipse." * bool(
            siting.bounded.any()
        )
    if siting.among:
        lead = f"As drawn, {basis}" if siting.has_bounds or siting.trials else "As drawn"
        text = f"{lead}: {_accuracy(siting)}."
    else:
        text = f"With a range too, {basis}: {_accuracy(siting)}."
        text += f" {siting.astray:.0%} of the places went far astray." * (siting.astray > FEW_ASTRAY)
        text += " The bounds of places leave the beacon out." * bool(siting.mission.beacon)
    axes = 2 * ELLIPSE_SIGMAS * semi_axes(siting.covariances_m2[siting.bounded])
    if sizes := list(dict.fromkeys(f"{_length(long)} by {_length(wide)}" for wide, long in axes)):
        text += f" The bounds' 95% {'ellipses are' if len(axes) > 1 else 'ellipse is'} {', and '.join(sizes)}."
        text += " The trials differ from the bounds." * (siting.basis is Basis.TRIALS)
    return text + (crowding_text(siting.mission, siting.spread_m) if siting.among else "")


def _accuracy(siting: Siting) -> str:
    if not (siting.has_bounds or siting.trials):
        return "only trials can say how good a place is"
    if siting.placed.all():
        lengths = " and ".join(dict.fromkeys(map(_length, siting.medians_m)))
        return f"{'places' if siting.mission.emitters > 1 else 'place'} to {lengths}"
    if not (siting.placed | siting.far).any():
        return "no place"

    def of(n: int) -> str:
        if siting.placed[n]:
            return f"emitter {n + 1}'s place to {_length(siting.medians_m[n])}"
        return f"only a bearing for emitter {n + 1}" if siting.far[n] else f"no place for emitter {n + 1}"

    return ", ".join(map(of, range(siting.mission.emitters)))


def _doubts(siting: Siting) -> list[str]:
    """What keeps a figure from being the whole story."""
    mission = siting.mission
    doubts = [
        f"Emitter {n + 1} is too far away to have a range, so {_ALL_THAT_CAN_BE_SAID}: "
        f"to {degrees_text(siting.bearings_deg[n])} by the bounds."
        for n in np.flatnonzero(siting.far).tolist()
        if mission.emitters > 1
    ]
    if siting.too_short:
        doubts.append(f"The fit searches for places only in {FEWEST} snapshots or more, so record for longer.")
    elif not (siting.placed | siting.far).all():
        doubts.append("A place needs lines of sight that are sharp and that cross, as from rings in a circle.")
    if not siting.resolves:
        doubts.append(f"That does not tell apart two emitters {_length(siting.gap_m)} from each other.")
    if mission.mirrored and mission.emitters_m[:, 1].min() < 0:
        doubts.append("Bars in a line cannot tell front from back: an emitter behind is placed at its mirror image.")
    if siting.at_a_platform:
        doubts.append("An emitter stands at a platform, in a near field that the plan does not model.")
    return doubts


def _limit(siting: Siting) -> str:
    if not siting.bounded.any():
        return ""
    gains = {name: gain.shares[siting.bounded].mean() for name, gain in siting.budget.items()}
    best = max(gains, key=gains.__getitem__)
    if gains[best] < WORTH_NAMING:
        return "By the bounds, no one halving clearly helps."
    return f"By the bounds, {REMEDIES[best]} would take {gains[best]:.0%} off."


def _basis(siting: Siting) -> str:
    if siting.basis is Basis.FORECAST:
        return "These are median errors by the bounds, which trials are to check." * siting.has_bounds
    if not siting.placed.any():
        return f"That is what {siting.trials} trials found."
    if siting.basis is Basis.CONFIRMED:
        text = f"These are median errors by the bounds, and {siting.trials} trials agree."
    else:
        text = f"These are median errors in {siting.trials} trials, which differ from the bounds."
    return text + f" {siting.astray:.0%} of the trials went far astray." * (siting.astray > FEW_ASTRAY)


def _length(metres: float) -> str:
    return quantity_text(metres, "m", 2)
