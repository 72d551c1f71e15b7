"""From a series, or any part of it, to a measurement."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcdoa.conditioning.steadying import Setting, steadied
from pcdoa.io.steps.gathering import Setup, gather
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.screening import silenced
from pcdoa.io.steps.splitting import split
from pcdoa.model import checks
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Measurement, measure
from pcdoa.model.messages import Remarks
from pcdoa.model.series import Progress


class Measured(NamedTuple):
    """With the ``rows`` (T, channels) that it was cut from, and the ``layout`` at the signal's frequency."""

    measurement: Measurement
    rows: Array
    layout: Layout


@dataclass(frozen=True)
class Recorder:
    """What the earlier steps settled. ``factors`` are the channels' calibration, and ``snapshots`` a covariance's."""

    setup: Setup
    meta: Metadata
    factors: Array
    snapshots: int | None = None

    def during(self, start: int, stop: int) -> "Recorder":
        return replace(self, setup=replace(self.setup, series=self.setup.series.part(start, stop)))

    @property
    def hertz(self) -> float | None:
        """The frequency that the layout is for."""
        band = self.setup.band
        return self.setup.timing.frequency or (sum(band) / 2 if band and self.setup.series.real else None)

    @property
    def setting(self) -> Setting:
        layout, band, rate = self.setup.layout, self.setup.band, self.setup.timing.rate
        geometry, cycle = layout.geometry, rate / self.hertz if rate and self.hertz else 0
        crossing = geometry.length * cycle, None if geometry.places is None else float(geometry.aperture) * cycle
        within = (band[0] / rate, band[1] / rate) if band and rate else None
        return Setting(layout.members, geometry.places, self.setup.choices.align, rate, within, crossing)

    def measured(self, progress: Progress | None = None) -> tuple[Measured, Remarks]:
        choices, layout, hertz, series = self.setup.choices, self.setup.layout, self.hertz, self.setup.series
        steady = steadied(replace(series, length=0) if self.snapshots else series, self.setting)
        setup = self.setup if self.snapshots else replace(self.setup, series=steady.series)
        (rows, snapshots, retuned, signal), remarks = gather(setup, progress)
        if retuned != 1 and self.meta.in_metres and hertz:
            layout, hertz = layout.mapped(retuned * np.eye(3)), retuned * hertz
            remarks += (f"The signal lies at {hertz:.6g} Hz, which sets the wavelength.",)
        rows = rows[rows.any(axis=1)] * self.factors if steady.spikes else rows * self.factors
        checks.check_size(len(rows), *layout.members.shape)
        X, more = silenced(layout.cut(rows), layout.members >= 0)
        told: dict[str, Any] = {name: getattr(choices, name) for name in ("near", "elevation", "align")}
        told |= self.meta.spreads | {"xi_std": layout.xi_std}
        found = measure(X, **layout.arguments, **told)
        used = found.geometry.used
        found = found.without(np.isin(layout.members, steady.lost)[used.any(axis=0)][:, used.any(axis=1)])
        found = replace(found, snapshots=self.snapshots or snapshots)
        found, last = split(found, setup, signal, hertz, self.factors, progress) if signal else (found, ())
        found = steady.told(found)
        return Measured(
            replace(found, steady=found.steady or bool(found.snapshots)), rows, layout
        ), remarks + more + last
