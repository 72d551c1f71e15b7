"""The resolution page's verdict: what its curves show, in words."""

from collections.abc import Mapping

import numpy as np
from dash.development.base_component import Component

from pcdoa.experiments.contenders import UNTOLD
from pcdoa.experiments.laws import law_of
from pcdoa.experiments.resolution import APERTURES, CURVE_APERTURES, Limits, ResolutionMap
from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene
from pcdoa.plots.resolution import slope_text
from pcdoa.plots.style import label_of
from pcdoa.web.verdicts import banner

_NOTICEABLE = 1.1  # the ratio of two limits; a smaller one is lost in the trials' own scatter
_BOUND_OF = {"ml": "phase", "aided": "hybrid"}  # the methods that should reach a bound


def verdict(scene: Scene, bounds: Mapping[str, Array], found: ResolutionMap | None, done: bool) -> Component:
    """From the ``bounds`` until the trials have ``found`` the mapped method's limit at every aperture."""
    detail = _at_the_aperture(scene, bounds)
    if found is not None and done:
        detail += _against_the_bounds(bounds, found) + _cost_of_gains(found)
    name = found.methods[0] if found else ""
    if found is not None and name in found.notes and not found.trials.any():
        return banner("bad", f"{label_of(name)} cannot run on this scene.", f"{found.notes[name]} {detail}")
    if found is None or len(found.limits[name].deg) < len(APERTURES):
        blind = bounds["phase"]
        tried = np.where(np.isfinite(blind), blind, np.nan)
        limits = Limits(np.array(CURVE_APERTURES), blind, blind, tried)
        return banner("plain", f"By the bounds, {_course('a blind method', limits)}", detail)
    limits = found.limits[name]
    level = "bad" if np.isnan(limits.high_deg).all() else "plain"
    return banner(level, "So far, " * (not done) + _course(label_of(name), limits), detail)


def _course(name: str, limits: Limits) -> str:
    """How a limit goes with the aperture."""
    known = np.flatnonzero(np.isfinite(limits.high_deg))
    if not len(known):
        return f"{name} resolves no separation in half of the trials."
    first, last = (f"{_words(limits, end)} at {limits.apertures[end]:.0f} λ" for end in known[[0, -1]])
    law = law_of(limits.apertures, np.where(limits.bracketed, limits.deg, np.nan))
    if law and law.exponent and law.floor_deg:
        floor = f"a floor of {law.floor_deg:.2g}° from {law.knee:.0f} λ"
        return f"{name}'s limit falls {slope_text(law.exponent)}, to {floor}."
    if law and law.exponent:
        return f"{name}'s limit falls {slope_text(law.exponent)}, from {first} to {last}."
    if law and law.floor_deg:
        return f"{name} gains nothing from the aperture: its limit stays near {law.floor_deg:.2g}°."
    return f"{name}'s limit goes from {first} to {last}."


def _words(limits: Limits, place: int) -> str:
    edge = "under " if np.isnan(limits.low_deg[place]) else "over " if np.isnan(limits.high_deg[place]) else ""
    return f"{edge}{limits.deg[place]:.2g}°"


def _at_the_aperture(scene: Scene, bounds: Mapping[str, Array]) -> str:
    """Read off the bounds' curves, at the reader's aperture or the nearest that is drawn."""
    D = np.clip(scene.D, CURVE_APERTURES[0], CURVE_APERTURES[-1])
    with np.errstate(invalid="ignore"):
        at_D = (np.exp(np.interp(np.log(D), np.log(CURVE_APERTURES), np.log(one))) for one in bounds.values())
        blind, aided = (f"{limit:.2g}°" if np.isfinite(limit) else "nothing" for limit in at_D)
    return f"At {D:.0f} λ the bounds allow {blind} blind, and {aided} with positions good to {scene.xi_std:g} λ."


def _against_the_bounds(bounds: Mapping[str, Array], found: ResolutionMap) -> str:
    said = ""
    for name in (name for name in _BOUND_OF if name in found.limits):
        limits = found.limits[name]
        shared = limits.bracketed & np.isin(limits.apertures, CURVE_APERTURES)
        ratios = limits.deg[shared] / bounds[_BOUND_OF[name]][np.isin(CURVE_APERTURES, limits.apertures[shared])]
        if len(ratios := ratios[ratios > 0]):
            said += f" {label_of(name)} needs {ratios.min():.1f} to {ratios.max():.1f} times its bound's limit."
    return said


def _cost_of_gains(found: ResolutionMap) -> str:
    """From the two curves of the blind fit."""
    if not {"ml", UNTOLD} <= set(found.limits):
        return ""
    told, untold = found.limits["ml"], found.limits[UNTOLD]
    _, ours, theirs = np.intersect1d(told.apertures, untold.apertures, return_indices=True)
    ratios = np.where(told.bracketed[ours], untold.deg[theirs] / told.deg[ours], 0)
    if not ratios.any():
        return ""
    worst = ratios.argmax()
    rise = f" by under {_NOTICEABLE - 1:.0%} at every aperture"
    if ratios[worst] >= _NOTICEABLE:
        D = told.apertures[ours[worst]]
        rise = f", at worst from {_words(told, ours[worst])} to {_words(untold, theirs[worst])} at {D:.0f} λ"
    return f" Not knowing the gains raises the limit of {label_of('ml')}{rise}."
