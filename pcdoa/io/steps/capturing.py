"""The last step: all that was settled, as the ``Capture`` with which the road begins."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.values import Samples
from pcdoa.model.capture import Band, Capture
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Metric
from pcdoa.model.measurement import Stated
from pcdoa.model.numbering import Numbering
from pcdoa.model.series import Series


def numbering_of(layout: Layout, channels: Array, group_size: int, groups: int) -> Numbering:
    """For the file's ``channels`` that were picked, which it has in so many ``groups`` of that size.

    A sensor has its number in the file, unless the subarrays were cut out of one long row.
    """
    M, K = layout.members.shape
    numbers = np.where(layout.members < 0, -1, channels[layout.members])
    if groups == K:
        return Numbering(numbers, np.where(numbers < 0, -1, numbers % group_size))
    return Numbering(numbers, numbers if K == 1 else Numbering.plain(M, K).sensors)


def capture_of(
    series: Series,
    samples: Samples,
    layout: Layout,
    numbering: Numbering,
    meta: Metadata,
    timing: Timing,
    band: Band | None,
    choices: Choices,
) -> Capture:
    told: dict[str, Any] = meta.spreads | {
        "xi_std": layout.xi_std,
        "near": choices.near,
        "elevation": choices.elevation,
    }
    stated = Stated.checked(layout.members.shape, **layout.arguments, **told)
    if meta.in_metres and meta.wavelength_m:
        origin_m = None if layout.origin is None else (layout.origin * meta.wavelength_m).round(9) + 0.0
        metric = Metric(meta.wavelength_m, stated.geometry.middle, origin_m, layout.frame, meta.site)
        stated = stated._replace(geometry=replace(stated.geometry, metric=metric))
    return Capture(
        series=series,
        members=layout.members,
        numbering=numbering,
        stated=stated,
        align=choices.align,
        snapshots=samples.snapshots,
        rate=timing.rate,
        frequency=timing.frequency,
        band=band,
        in_metres=meta.in_metres,
        spreads_in_metres=tuple(name for name in ("xi_std", "across_std") if meta.in_metres and name in meta.spreads),
        dc=choices.dc,
        counts=samples.counts,
        conjugate=choices.sign == "minus",
        screened=True,
    )
