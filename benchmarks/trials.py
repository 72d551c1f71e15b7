"""One method on seeded trials of a scene. The studies and their small versions in the tests share it."""

from dataclasses import replace

import numpy as np

from pcdoa import Scene, estimate_many, simulate_many
from pcdoa.experiments.metrics import errors_deg, resolved
from pcdoa.experiments.plan import scene_bound
from pcdoa.model.findings import FINDINGS, Severity

NO_ERRORS = {"gain_std_db": 0, "heading_std_deg": 0, "sensor_std_deg": 0}
DRONES = {
    "first_deg": 8,
    "sep_deg": 0.3,
    "gain_std_db": 1,
    "heading_std_deg": 0.5,
    "sensor_std_deg": 1,
    "across_std": 1,
    "phase_std_deg": 180,
}
IMPERFECT = {
    "none": {},
    "gain 0.5 dB": {"gain_std_db": 0.5},
    "gain 2 dB": {"gain_std_db": 2},
    "heading 0.5°": {"heading_std_deg": 0.5},
    "range 30 D": {"range": 13500},
    "drones": DRONES,
    "50 snapshots at 0 dB": {"snapshots": 50, "snr_db": 0},
    "200 coherent at 0 dB": {"snapshots": 200, "snr_db": 0, "coherent": True},
}


def centred(**settings):
    """A scene whose amplitudes hold at the array's centre, and not at its first sensor."""
    scene = Scene(**settings)
    centre = scene.offsets.mean() + scene.sensor_positions.mean()
    return replace(scene, s=scene.amplitudes * np.exp(-2j * np.pi * centre * np.sin(np.radians(scene.directions_deg))))


def positions_of(data):
    """What a survey would tell: nothing of gains, headings, sensors or range."""
    return {"xi": data.xi} | {name: getattr(data.scene, name) for name in ("xi_std", "phase_std_deg", "across_std")}


class Trials:
    """One method's results on seeded trials of a scene."""

    def __init__(self, scene, method, trials, **options):
        data = simulate_many(scene, trials)
        self.scene, self.kind = scene, "hybrid" if method == "aided" else "phase"
        options = (positions_of(data) if method == "aided" else {}) | options
        self.found = estimate_many(data.X, data.eta, scene.n_sources, method, **options)
        self.errors = errors_deg(self.found.theta_deg, data.theta_deg)
        self.rmse = np.sqrt((self.errors**2).sum(axis=1).mean())
        self.median = np.median(np.linalg.norm(self.errors, axis=1))
        self.gap_median = np.median(np.linalg.norm(np.diff(self.errors), axis=1))
        self.resolved = resolved(self.found.theta_deg, data.theta_deg, data.scene.geometry).mean()

    def bound(self, gaps=False):
        """Without the sensors' errors, which makes it the harder target."""
        return scene_bound(replace(self.scene, sensor_std_deg=0), self.kind, gaps)

    @property
    def coverage(self):
        return (np.abs(self.errors) < 1.96 * self.found.std_deg).mean()

    @property
    def warned(self):
        raised = [flag for key, flag in self.found.flags.items() if FINDINGS[key].severity > Severity.HARMLESS]
        return np.any([np.zeros(len(self.errors)), *raised], axis=0)

    @property
    def silently_out(self):
        """The share of trials that are over four standard deviations out, with no warning."""
        return ((np.abs(self.errors) > 4 * self.found.std_deg).any(axis=1) & ~self.warned).mean()

    def share(self, *flags):
        return np.mean(np.logical_or.reduce([self.found.flags.get(f, np.zeros(len(self.errors))) for f in flags]))


LONE = {"n_sources": 1, "first_deg": 10}
COUNTED = {
    "noise": ({"n_sources": 0}, {}),
    "noise, 200 snapshots": ({"n_sources": 0, "snapshots": 200}, {}),
    "noise, 50 snapshots of 8 × 1": ({"n_sources": 0, "snapshots": 50, "M": 8, "K": 1}, {}),
    "one, gains off by 0.5 dB": (LONE | {"gain_std_db": 0.5}, {}),
    "one, gains off by 2 dB": (LONE | {"gain_std_db": 2}, {}),
    "one, headings off by 1°": (LONE | {"heading_std_deg": 1}, {}),
    "one, sensors off by 3°, 50 snapshots": (LONE | {"sensor_std_deg": 3, "snapshots": 50}, {}),
    "one at −5 dB, 128 snapshots": (LONE | {"snr_db": -5, "snapshots": 128}, {}),
    "two 40° apart on 4 × 2": ({"M": 4, "K": 2, "first_deg": -20, "sep_deg": 40}, {}),
    "two 40° apart on 16 × 1": ({"M": 16, "K": 1, "first_deg": -20, "sep_deg": 40}, {}),
    "the close pair at 30 dB": ({}, {}),
    "the close pair at 20 dB, errors stated as zero": ({"snr_db": 20}, NO_ERRORS),
}


def counted_right(name, trials, positions):
    settings, stated = COUNTED[name]
    data = simulate_many(Scene(**settings), trials)
    found = estimate_many(data.X, data.eta, None, **stated, **positions_of(data) if positions else {})
    return np.mean(np.isfinite(found.theta_deg).sum(axis=1) == data.scene.n_sources)
