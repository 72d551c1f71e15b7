"""The resolution page: its opening map is smooth, the bounds foretell it, and its verdict says what it shows.

``make test-studies`` runs these.
"""

import re

import numpy as np
import pytest

from benchmarks.harness import curves, read
from benchmarks.limits import over_the_bound, speckle
from pcdoa.plots.style import label_of


def shown(user, values):
    tallies = user.study("resolution", values)
    return user.call("map", tallies) | user.call("limits", values, tallies)


def test_the_opening_map_is_smooth():
    assert speckle() < 0.01


@pytest.mark.parametrize("snr_db", [20, 30, 40])
def test_the_bounds_limit_is_near_the_measured_one_at_every_aperture(snr_db):
    ratios = over_the_bound(snr_db)
    assert len(ratios) == 9 and (np.abs(np.log(ratios)) < np.log(1.5)).all()


@pytest.mark.parametrize(
    "values",
    [
        {"map": "bss-nls", "snr": 80, "gain": 0.2},
        {"map": "music"},
        {"snr": -10, "K": 3},
        {"layout": "random", "redraw": "1"},
    ],
)
def test_the_verdict_and_the_limits_are_read_off_the_map(user, values):
    page = shown(user, values | {"rivals": "", "cells": 20})
    _, headline, _ = read(page["resolution-verdict"])
    curve = next(one for one in page["limits"]["data"] if one["name"] == label_of(values.get("map", "bss-nls")))
    limits, cells = np.array(curve["y"]), np.array(page["map"]["data"][0]["customdata"], float)
    quoted = re.findall(r"([\d.]+)°", headline)
    if "floor" in headline or "stays near" in headline:
        assert np.abs(np.log(limits[-3:] / float(quoted[0]))).max() < np.log(1.6)
    else:
        assert set(quoted) <= {f"{limit:.2g}" for limit in limits}
    assert ("falls" in headline) <= (limits[:3].mean() > 1.3 * limits[-3:].mean())
    for column, (_, limit, low, high), symbol in zip(
        cells.swapaxes(0, 1), curve["customdata"], curve["marker"]["symbol"], strict=True
    ):
        passing = column[column[:, 2] >= 50, 1]  # the map's own separations that half of the trials resolve
        assert high == (passing[0] if len(passing) else None) or high < passing[0] == column[0, 1]
        assert (low or 0) <= limit <= (high or np.inf) and ("arrow" in symbol) == (None in (low, high))


def test_the_verdict_says_what_not_knowing_the_gains_costs(user):
    page = shown(user, {"map": "music", "rivals": "ml", "cells": 20, "K": 5, "M": 6})
    told, untold = (np.array(curves(page["limits"])[label_of(name)][1]) for name in ("ml", "ml-untold"))
    said, worst = read(page["resolution-verdict"])[2], np.argmax(untold / told)
    cost = "by under 10%" if untold[worst] < 1.1 * told[worst] else f"{told[worst]:.2g}° to {untold[worst]:.2g}°"
    assert "Not knowing the gains" in said and cost in said


def test_a_method_that_cannot_run_is_not_said_to_resolve_nothing(user):
    page = shown(user, {"map": "bss-nls", "rivals": "", "cells": 20, "K": 2, "L": 3})
    assert "cannot run" in read(page["resolution-verdict"])[1] and not page["map"]["data"]
