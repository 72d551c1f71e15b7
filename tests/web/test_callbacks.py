"""The pages' callbacks on a real server, called as a browser calls them."""

import json
import urllib.error
import urllib.parse
import urllib.request

import pytest

from benchmarks.harness import Browser
from benchmarks.recordings import npz
from pcdoa import InputError, Scene, estimate, load, simulate, sweep
from pcdoa.experiments.presets import PRESETS, SNRS_DB
from pcdoa.io.remedies import for_the_page
from pcdoa.web.presets import preset_view
from pcdoa.web.state import DEFAULTS, from_query, query_of, scene_of


def text_of(part):
    if isinstance(part, dict):
        return text_of(part["props"].get("children"))
    return "".join(map(text_of, part)) if isinstance(part, list) else str(part or "")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("beam", [[]]),
        ("beam", [{"K": 10**9}]),
        ("beam", [{"snr": [1]}]),
        ("beam", [{"places": "0,1"}]),
        ("curve", [{"values": {}, "cells": {"0 0 99": [20, 0, 0, 0, 0, 0]}}]),
        ("map", [{"values": {}, "cells": {"0 0 0": [-1] * 2}}]),
        ("plot-to-save", [{"name": "a", "figure": {"data": [], "layout": {}}}]),
        ("upload-sent", [{"filename": ["a"], "contents": ["data:,not base64!"]}, {}]),
        ("data-verdict", [{"starts": 7}, None, None]),
    ],
)
def test_bad_requests_get_a_sentence(user, name, arguments):
    said = json.dumps(user.call(name, *arguments))
    assert "fault of its own" not in said and any(
        word in said for word in ("banner bad", "Reload", "notice", "refused")
    )


@pytest.mark.parametrize(
    ("page", "values"), [("geometry", {}), ("estimation", {"trials": 10**6}), ("estimation", {"from": "9", "to": "1"})]
)
def test_a_study_that_cannot_run_says_why(user, page, values):
    assert user.chunk(page, values)["error"].endswith(".")


def test_the_work_of_one_request_is_capped(user, upload):
    heavy = {"K": 40, "M": 32, "L": 4, "T": 50, "methods": "aided"}
    assert "too slow" in text_of(user.call("spectrum", heavy)["estimation-verdict"])
    assert "Position-aided ★: This is too slow" in user.chunk("estimation", heavy)["left"]
    said = text_of(user.call("spectrum", heavy | {"methods": "music,aided"})["estimation-verdict"])
    assert "Could not run: Position-aided" in said
    file = "a.npz", npz(X=simulate(Scene(K=200, snapshots=8)).X, d=0.5)
    assert "more work" in text_of(upload(user, file, sources="6", method="ml")[1]["data-verdict"])


def test_a_study_gives_the_librarys_numbers_in_any_number_of_lanes(user):
    values = {"methods": "bss-nls", "trials": 40, "seed": 77}
    whole = user.study("estimation", values)
    parts = [user.study("estimation", values, lane=lane, lanes=3)["cells"] for lane in range(3)]
    assert all(parts) and parts[0] | parts[1] | parts[2] == whole["cells"]
    curve = next(trace for trace in user.call("curve", whole)["curve"]["data"] if trace["name"] == "BSS-NLS")
    assert curve["y"] == pytest.approx(sweep(Scene(seed=77), "snr", SNRS_DB, ["bss-nls"], 40).rmse_deg[0], rel=1e-12)


def test_the_swept_parameters_own_slider_keeps_the_sums(user):
    keys = [user.chunk("estimation", {"methods": "bss-nls"} | moved)["key"] for moved in ({}, {"snr": 7}, {"K": 7})]
    assert keys[0] == keys[1] != keys[2]


def test_an_upload_belongs_to_its_uploader(server, upload):
    owner = Browser(server, "a" * 32)
    values, first, _ = upload(owner, ("a.npz", npz(X=simulate(Scene()).X, d=0.5)))
    assert "10 subarrays" in text_of(first["origin"]) and owner.call("data-verdict", values, None, None) == first
    (reply,) = Browser(server, "b" * 32).call("data-verdict", values, None, None).values()
    assert reply["gone"]


def sample_files(shared):
    for name, entry in json.loads((shared / "uploads/expected.json").read_text())["files"].items():
        yield shared / "uploads" / name, entry["args"]
    for name, entry in json.loads((shared / "recordings/expected.json").read_text()).items():
        yield shared / "recordings" / name, entry.get("told", entry.get("bare", []))


def test_the_page_agrees_with_the_library_on_every_sample_file(user, upload, shared):
    for path, flags in sample_files(shared):
        settings = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        paths = [path, *[path.with_suffix(".sigmf-data")] * (path.suffix == ".sigmf-meta")]
        _, page, _ = upload(
            user, *((one.name, one.read_bytes()) for one in paths), sources="2", method="music", compare="", **settings
        )
        said = page.get("refused") or text_of(page["data-verdict"])
        try:
            data = load(path, **settings)
            found = estimate(data.X, data.eta, 2, "music")
        except InputError as error:
            assert for_the_page(getattr(error, "text", error.message)) in said, path.name
            continue
        if "Where do the sensors stand" in said:
            continue
        assert page["side-by-side"]["data"][0]["x"] == pytest.approx(found.theta_deg, abs=1e-6), path.name
        assert all(for_the_page(warning) in said for warning in data.warnings + found.warnings), path.name


def test_the_files_snippet_runs(user, upload, tmp_path, monkeypatch):
    name, content = "it's.npz", npz(X=simulate(Scene()).X.T.ravel(), d=0.5)
    _, page, _ = upload(user, (name, content), subarray_size="10", gain_std_db="0")
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(content)
    exec(page["data-snippet"], scope := {})
    assert scope["found"].theta_deg == pytest.approx(page["side-by-side"]["data"][0]["x"])


def test_nonsense_in_the_address_is_replaced_and_named():
    query = {"K": "abc", "M": "999", "snr": "inf", "sep": "nan", "layout": "<b>", "D": ["1", "90"], "places": "a"}
    values, notices = from_query(query)
    assert values == DEFAULTS | {"M": 32, "snr": 80, "D": 90} and len(notices) == 6


def test_places_in_the_address_give_the_layout_and_an_aperture_stretches_it():
    assert scene_of(from_query({"places": "0,100,40"})[0]).xi == (0, 40, 100)
    assert scene_of(from_query({"places": "0,100,40", "D": "200", "K": "9"})[0]).xi == (0, 80, 200)


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_link_opens_its_scene(name):
    values, notices = from_query(urllib.parse.parse_qs(query_of(preset_view(PRESETS[name])[1])[1:]))
    assert scene_of(values) == PRESETS[name].scene and not notices


def test_health_headers_compression_and_limits(server, user):
    open_url = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with open_url(f"{server}/healthz") as response:
        assert json.load(response)["status"] == "ok"
    with open_url(urllib.request.Request(server, headers={"Accept-Encoding": "gzip"})) as response:
        assert response.headers["Content-Encoding"] == "gzip" and "HttpOnly" in response.headers["Set-Cookie"]
        assert "default-src 'self'" in response.headers["Content-Security-Policy"]
    unknown = urllib.request.Request(f"{server}/_dash-update-component", b"{}", {"Content-Type": "application/json"})
    for ask, status in (
        (lambda: user.call("beam", {"places": " " * 5_000_000}), 413),
        (lambda: open_url(unknown), 400),
    ):
        with pytest.raises(urllib.error.HTTPError) as caught:
            ask()
        with caught.value:
            assert caught.value.code == status
