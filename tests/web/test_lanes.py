import base64
import io
import json
import re
import urllib.error
import urllib.parse
import urllib.request

import numpy as np
import pytest

from benchmarks.harness import ask, run_study
from pcdoa import Scene, simulate, sweep
from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.presets import PRESETS, SNRS_DB
from pcdoa.model.parameters import Number, scene_from
from pcdoa.web.presets import preset_link
from pcdoa.web.state import DEFAULTS, PARAMETERS, from_query

PAGES = ["geometry", "orthogonality", "estimation", "resolution"]


def painted(answer):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    assert "error" not in answer, answer
    return json.loads(answer["paint"], parse_constant=refuse)


def npz(X, **more):
    buffer = io.BytesIO()
    np.savez(buffer, X=X, d=0.5, **more)
    return base64.b64encode(buffer.getvalue()).decode()


@pytest.mark.parametrize("page", PAGES)
def test_every_corner_of_the_sliders_gives_a_view_or_a_sentence(server, page):
    rng = np.random.default_rng(0)
    for _ in range(40):
        values = {"methods": rng.choice([name for name in CONTENDERS if name != "auto"]), "rivals": "", "T": 1}
        for key, parameter in PARAMETERS.items():
            if isinstance(parameter, Number) and key not in values:
                values[key] = float(rng.choice([parameter.low, parameter.default, parameter.high], p=[0.25, 0.55, 0.2]))
        verdict = json.dumps(painted(ask(server, "view", {"page": page, "values": values}))["verdict"])
        assert not re.search(r"\b(nan|inf)\b", verdict), values
        if page in ("estimation", "resolution"):
            painted(ask(server, "study", {"page": page, "values": values | {"methods": "bss-nls"}, "draw": True}))


@pytest.mark.parametrize(
    ("lane", "request_"),
    [
        ("view", []),
        ("view", {"page": "nowhere"}),
        ("view", {"page": "geometry", "values": {"K": 10**9}}),
        ("view", {"page": "geometry", "values": {"snr": [1]}}),
        ("study", {"page": "geometry", "values": {}}),
        ("study", {"page": "estimation", "values": {"trials": 10**6}}),
        ("study", {"page": "estimation", "values": {}, "state": [0, 0, "AAAA"]}),
        ("file", {"content": "not base64!"}),
        ("file", {"values": {}, "choices": {"starts": 7}}),
        ("file", {"values": {}, "export": "exe"}),
    ],
)
def test_bad_requests_get_a_sentence(server, lane, request_):
    assert "fault of its own" not in ask(server, lane, request_)["error"]


def test_the_work_of_one_request_is_capped(server):
    heavy = {"K": 40, "M": 32, "L": 4, "T": 50, "methods": "aided"}
    assert "too slow" in painted(ask(server, "view", {"page": "estimation", "values": heavy}))["zoom"]
    assert "too slow" in ask(server, "study", {"page": "estimation", "values": heavy})["refusals"]["Position-aided ★"]
    content = npz(simulate(Scene(K=200, snapshots=8)).X)
    assert "more work" in ask(server, "file", {"content": content, "choices": {"sources": 6, "method": "ml"}})["error"]


def test_a_study_gives_the_librarys_numbers_and_is_then_cached(server):
    values = {"methods": "bss-nls", "trials": 40, "seed": 77}
    first, again = (run_study(server, "estimation", values) for _ in range(2))
    assert first["computed"] > 0 and again["computed"] == 0 and again["state"] == first["state"]
    curve = next(trace for trace in painted(first)["snr"]["data"] if trace["name"] == "BSS-NLS")
    assert curve["y"] == pytest.approx(sweep(Scene(seed=77), "snr", SNRS_DB, ["bss-nls"], 40).rmse_deg[0], rel=1e-12)


def test_an_upload_belongs_to_its_uploader(server):
    first = ask(server, "file", {"content": npz(simulate(Scene()).X), "name": "a.npz"}, owner="a" * 32)
    again = {"file": first["file"], "name": "a.npz"}
    assert ask(server, "file", again, owner="a" * 32)["paint"] == first["paint"]
    assert ask(server, "file", again, owner="b" * 32) == {"gone": True}


@pytest.mark.parametrize("page", PAGES)
def test_the_snippet_runs(server, page, capsys):
    values = {"methods": "bss-nls,cobras", "grid": "paper-close", "rivals": "", "trials": 20, "cells": 20, "K": 7}
    paint = painted(ask(server, "view", {"page": page, "values": values}))
    exec(paint["snippet"], scope := {})
    assert scope["scene"] == scene_from(values) and capsys.readouterr().out
    if page == "estimation":
        assert scope["found"].theta_deg[0] == pytest.approx(paint["estimates"]["data"][1]["x"][0])


def test_the_files_snippet_runs(server, tmp_path, monkeypatch):
    name, content = "it's.npz", npz(simulate(Scene()).X.T.ravel())
    paint = painted(ask(server, "file", {"content": content, "name": name, "choices": {"subarray_size": "10"}}))
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(base64.b64decode(content))
    exec(paint["snippet"], scope := {})
    assert scope["found"].theta_deg == pytest.approx(paint["estimates"]["data"][0]["x"])


def test_nonsense_in_the_address_is_replaced_and_named():
    values, notices = from_query(
        {"K": "abc", "M": "999", "snr": "inf", "sep": "nan", "layout": "<b>", "D": ["1", "90"]}
    )
    assert values == DEFAULTS | {"M": 32, "snr": 80, "D": 90} and len(notices) == 5


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_link_opens_its_scene(name):
    query = urllib.parse.parse_qs(urllib.parse.urlsplit(preset_link(PRESETS[name])).query)
    values, notices = from_query(query)
    assert scene_from(values) == PRESETS[name].scene and not notices


def test_health_headers_compression_and_limits(server):
    open_url = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with open_url(f"{server}/healthz") as response:
        assert json.load(response)["status"] == "ok"
    with open_url(urllib.request.Request(server, headers={"Accept-Encoding": "gzip"})) as response:
        assert response.headers["Content-Encoding"] == "gzip" and "HttpOnly" in response.headers["Set-Cookie"]
        assert "default-src 'self'" in response.headers["Content-Security-Policy"]
    for path, body, status in (("_lane/view", b" " * 250_000, 413), ("_dash-update-component", b"{}", 400)):
        with pytest.raises(urllib.error.HTTPError) as caught:
            open_url(urllib.request.Request(f"{server}/{path}", body, {"Content-Type": "application/json"}))
        with caught.value:
            assert caught.value.code == status
