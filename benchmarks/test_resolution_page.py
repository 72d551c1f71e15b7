"""The resolution page's verdict says what its Monte Carlo study shows. ``make test-studies`` runs these."""

import re

import numpy as np
import pytest

from benchmarks.harness import curves, read
from pcdoa.plots.style import label_of


@pytest.mark.parametrize(
    "values", [{"map": "bss-nls", "snr": 80, "gain": 0.2}, {"map": "music"}, {"snr": -10, "K": 3}, {}]
)
def test_resolution(user, values):
    page = user.call("map", user.study("resolution", values | {"rivals": "", "cells": 20}))
    _, headline, _ = read(page["resolution-verdict"])
    curve, cells = page["limits"]["data"][0], np.array(page["map"]["data"][0]["customdata"], float)
    assert {*re.findall(r"([\d.]+)°", headline)} <= {f"{limit:.2g}" for limit in curve["y"]}
    assert ("flattens" in headline) <= (curve["y"][-1] < 1.5 * min(curve["y"]) < curve["y"][0])
    for column, (_, limit, low, high), symbol in zip(
        cells.swapaxes(0, 1)[::2], curve["customdata"], curve["marker"]["symbol"], strict=True
    ):
        passing = column[column[:, 2] >= 50, 1]  # the map's own separations that half of the trials resolve
        assert high == (passing[0] if len(passing) else None)
        assert (low or 0) <= limit <= (high or np.inf) and ("arrow" in symbol) == (None in (low, high))


def test_resolution_says_what_not_knowing_the_gains_costs(user):
    page = user.call("map", user.study("resolution", {"map": "music", "rivals": "ml", "cells": 20, "K": 5, "M": 6}))
    told, untold = (np.array(curves(page["limits"])[label_of(name)][1]) for name in ("ml", "ml-untold"))
    said, worst = read(page["resolution-verdict"])[2], np.argmax(untold / told)
    cost = "by under 10%" if untold[worst] < 1.1 * told[worst] else f"{told[worst]:.2g}° to {untold[worst]:.2g}°"
    assert "Not knowing the gains" in said and cost in said
