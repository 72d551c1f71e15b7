"""What became of the beacons, in an estimate's findings, notes and grades."""

import numpy as np

from pcdoa.diagnosis.grading import with_finding
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.diagnosis.verdict import in_a_list
from pcdoa.diagnosis.wording import each_with_its_bar, signed
from pcdoa.estimators.common.beacons import GATE
from pcdoa.estimators.contract import Fit
from pcdoa.model.beacons import Beacon
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding


def with_the_beacons(found: Estimate, fit: Fit, beacons: tuple[Beacon, ...]) -> Estimate:
    """One trial's estimate, which names the beacons that its ``fit`` has missed, and says what rests on the others."""
    used = [] if fit.beacon is None else [int(index) for index in fit.beacon[0] if np.isfinite(index)]
    if "beacon_missed" in found.flags:
        missed = [beacon for index, beacon in enumerate(beacons) if index not in used]
        detail = " ".join(_missed_text(found, beacon) for beacon in missed)
        found = with_finding(found, Finding.of("beacon_missed", detail))
    if not used or fit.beacon_check_deg is None:
        return found
    named = in_a_list([_direction_text(beacons[index]) for index in used])
    note = f"The bearings rest on the beacon{'s' * (len(used) > 1)} at {named}."
    if beacons[0].std_deg is None:
        unnoticed = float(f"{GATE * fit.beacon_check_deg[0]:.1g}")
        note += f" A stated bearing is taken as exact: an error of up to about {unnoticed:g}° would pass unnoticed."
    return with_fields(found, notes=(note, *found.notes))


def is_beacon(found: Estimate) -> Array:
    """(L,): the sources whose directions were stated."""
    return np.zeros(len(found.theta_deg), bool) if found.beacon is None else found.beacon


def no_better_than_the_beacons(found: Estimate) -> Estimate:
    """A beacon that may be an echo, or may move, would take the other bearings with it."""
    if found.grade is None or (found.grade[is_beacon(found)] == "good").all():
        return found
    return with_fields(found, grade=np.where(found.grade == "good", "fair", found.grade))


def _direction_text(beacon: Beacon) -> str:
    raised = "" if beacon.elevation_deg is None else f" (elevation {beacon.elevation_deg:.10g}°)"
    return signed(f"{beacon.bearing_deg:z.10g}°{raised}")


def _missed_text(found: Estimate, beacon: Beacon) -> str:
    stated = f"That is the one at {_direction_text(beacon)}"
    apart = np.abs(wrapped(found.theta_deg - beacon.bearing_deg, 180))
    if not np.isfinite(apart).any():
        return f"{stated}."
    source, name = int(np.nanargmin(apart)), "the nearest source"
    if beacon.source is not None and beacon.source < len(apart):
        source, name = beacon.source, f"source {beacon.source + 1}"
    where = each_with_its_bar(found.theta_deg, found.std_deg, found.beacon)[source]
    if beacon.elevation_deg is not None and found.elevation_deg is not None:
        where += f" (elevation {each_with_its_bar(found.elevation_deg, found.elevation_std_deg)[source]})"
    return f"{stated}, and {name} is at {where}."
