"""Each page's Python prints the numbers that its plots save as CSV."""

import base64
import csv
from collections import defaultdict

import numpy as np
import pytest

from pcdoa.web.state import PARAMETERS

METHODS = list(PARAMETERS["methods"].options)
FLAWED = {"across": 0.05, "gain": 0.5, "heading": 0.1, "sensor": 1, "phase": 10, "seed": 3}
FEW = {"trials": 20, "over": "K", "from": "4", "to": "5", "K": 5, "M": 5}


def printed(code):
    """What the code shows: the columns under each plot and series."""
    shown = {}
    scope = {"print": lambda *_: None}
    head, body = code.split("scene = pcdoa.Scene(")
    exec(head, scope)
    scope["show"]("A plot", "A series", a_column=[1])
    scope["show"] = lambda plot, series, **columns: shown.update({(plot, series): columns})
    exec("scene = pcdoa.Scene(" + body, scope)
    return shown


def saved(user, figure):
    """The rows of a plot's CSV under each series."""
    download = user.call("plot-to-save", {"name": "plot", "figure": figure})["download"]
    series = defaultdict(list)
    for row in csv.DictReader(base64.b64decode(download["content"]).decode("utf-8-sig").splitlines()):
        series[row["series"]].append(row)
    return series


def assert_agree(user, code, figures):
    """Every row of each figure's CSV is among those printed. A long curve is drawn at only some of its points."""
    shown = printed(code)
    for plot, figure in figures.items():
        for series, rows in saved(user, figure).items():
            columns = shown[plot, series]
            ours = np.stack([one.ravel() for one in np.broadcast_arrays(*columns.values())], axis=1)
            theirs = np.array([[float(row[name] or "nan") for name in columns] for row in rows])
            ours = np.where(np.isfinite(ours), ours, np.nan)
            # Long curves travel in single precision.
            alike = np.isclose(theirs[:, None], ours, rtol=2e-6, atol=1e-9, equal_nan=True).all(axis=-1)
            assert alike.any(axis=1).all(), (plot, series)


@pytest.mark.parametrize(
    "values", [FLAWED | {"T": 3, "range": 1e5}, {"places": "0,70,300,450", "K": 4, "L": 1}, FLAWED | {"takes": 5}]
)
def test_geometry(user, values):
    page = user.call("beam", values) | user.call("beam-field", values)
    plots = {"The scene": "scene", "What a beam sees": "beam", "The same beams over the whole field": "beam-field"}
    assert_agree(user, page["geometry-snippet"], {title: page[id] for title, id in plots.items()})


@pytest.mark.parametrize("values", [FLAWED | {"K": 7, "L": 3}, {"layout": "random", "L": 1, "theta": 80, "D": 100}])
def test_orthogonality(user, values):
    page = user.call("phasors", values) | user.call("phases", values)
    plots = {
        "R₂₁, head to tail": "phasors",
        "Its length against separation": "correlation",
        "True and recovered phases": "phases",
        "Eigenvalues against the noise": "eigenvalues",
        "Proposition 1": "proposition",
        "Proposition 2": "whole",
    }
    assert_agree(
        user, page["orthogonality-snippet"], {title: page[id] for title, id in plots.items() if page[id]["data"]}
    )


def assert_estimation_agrees(user, values):
    page = user.call("spectrum", values) | user.call("estimates", values)
    page |= user.call("curve", user.study("estimation", values))
    plots = {"One trial": "spectrum", "Many trials": "curve", "Estimates": "estimates"}
    plots |= {"Spectra over the whole field": "field"} if len(page["field"]["data"]) > 1 else {}
    assert_agree(user, page["estimation-snippet"], {title: page[id] for title, id in plots.items()})


@pytest.mark.parametrize("metric", PARAMETERS["metric"].options)
@pytest.mark.parametrize("methods", [",".join(METHODS[start::3]) for start in range(3)])
@pytest.mark.long
def test_estimation_with_every_method_and_choice_of_show(user, methods, metric):
    assert_estimation_agrees(user, FEW | FLAWED | {"methods": methods, "metric": metric, "grid": "paper-close"})


@pytest.mark.parametrize(
    "values",
    [
        {"methods": "ml-unaligned", "T": 16, "drift": 0.02, "M": 3, "K": 3, "L": 1, "from": "2", "to": "3"},
        {"methods": "bss-nls", "over": "theta", "sep": 20, "from": "", "to": ""},
        {"methods": "music", "over": "D", "from": "100", "to": "900", "places": "0,70,300,450", "K": 4},
        {"methods": "bss-nls,beamforming-true", "layout": "random", "redraw": "1"},
    ],
)
def test_estimation_in_other_scenes(user, values):
    assert_estimation_agrees(user, FEW | values)


def test_resolution(user):
    values = {"K": 4, "M": 4, "map": "bss-mf", "rivals": "music", "cells": 20, "gain": 1, "redraw": "1"}
    values |= {"places": "0,70,300,450"}
    tallies = user.study("resolution", values)
    page = user.call("map", tallies) | user.call("limits", values, tallies) | user.call("layouts", values)
    figures = {"Chance of resolving": page["map"], "Smallest separation resolved": page["limits"]}
    assert_agree(user, page["resolution-snippet"], figures)
    assert len(saved(user, page["map"])["BSS-MF"]) == 17 * 23 and len(saved(user, page["limits"])) == 6


def test_a_pinned_curve_is_saved_under_its_own_scene_and_stays_on_the_axes(user):
    figure = user.call("beam", {"theta": 40, "pinned": {"theta": 1.2}})["beam"]
    series = saved(user, figure)
    assert [series[name][0]["scene_theta"] for name in ("All, exact", "Pinned: All, exact")] == ["40", "1.2"]
    low, high = figure["layout"]["xaxis"]["range"]
    assert low < 1.2 and high > 40.2 and figure["layout"]["meta"]["ranges"]["xaxis"] == [low, high]


@pytest.mark.parametrize("K", [3, 7, 11, 23])
def test_the_zeros_of_the_correlation_are_drawn_at_zero(user, K):
    rows = saved(user, user.call("phasors", {"K": K})["correlation"])["True |R₂₁|"]
    zeros = [float(row["separation_resolution_cells"]) for row in rows if float(row["correlation"]) < 1e-5]
    assert zeros[: min(K - 1, 12)] == pytest.approx((K - 1) / K * np.arange(1, min(K, 13)), abs=1e-5)
