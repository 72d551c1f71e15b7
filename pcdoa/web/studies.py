"""Advances a page's Monte Carlo study by one short chunk.

The browser holds the cursor and the running sums, so a sweep outlives any worker and any cache. What it sends
is drawn for that browser alone. Only pieces that the server computed are cached.
"""

import base64
import binascii
import time
from typing import Any

import numpy as np

from pcdoa.experiments.streaming import Stream, Work
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.plots.style import label_of, to_json
from pcdoa.web.cache import Cache
from pcdoa.web.gate import Traffic
from pcdoa.web.views import page_and_values

_CHUNK_SECONDS = 0.05
_PATIENCE_SECONDS = 0.25


def answer_study(request: dict[str, Any], cache: Cache, traffic: Traffic) -> dict[str, Any]:
    page, values = page_and_values(request)
    if page.study is None:
        raise InputError("This page has no sweep. Reload it.")
    try:
        stream = Stream(page.study.plans(values), page.study.with_bounds)
    except InputError as error:
        return {"paint": to_json(dict.fromkeys(page.study.plots, str(error))), "done": True, "refusals": {}}
    if request.get("state") is not None:
        _resume(stream, request["state"])
    computed = 0

    def memo(key: str, work: Work) -> Array | str:
        def compute() -> bytes:
            traffic.give_way(_PATIENCE_SECONDS)
            result = work()
            return b"!" + result.encode() if isinstance(result, str) else b"=" + result.astype("<f8").tobytes()

        nonlocal computed
        stored, fresh = cache.fetch(key, compute)
        computed += fresh
        return stored[1:].decode() if stored[:1] == b"!" else np.frombuffer(stored[1:], "<f8")

    refusals, deadline = {}, time.monotonic() + _CHUNK_SECONDS
    for refusal in stream.advance(memo):
        if refusal:
            refusals[label_of(refusal[0])] = refusal[1]
        if time.monotonic() > deadline:
            break
    done = stream.unit == stream.units
    return {
        "state": [stream.unit, stream.part, base64.b64encode(stream.sums.astype("<f8").tobytes()).decode()],
        "share": stream.share,
        "trials": stream.plans[0].trials,
        "done": done,
        "computed": computed,
        "refusals": refusals,
        "paint": to_json(page.study.draw(values, stream)) if done or request.get("draw") else None,
    }


def _resume(stream: Stream, state: Any) -> None:
    try:
        unit, part, encoded = state
        sums = np.frombuffer(base64.b64decode(encoded), "<f8").reshape(stream.sums.shape)
    except (TypeError, ValueError, binascii.Error):
        sums = np.array(np.nan)
    if not (sums >= 0).all():
        raise InputError("The sweep's state does not fit its settings. Reload the page.")
    stream.unit = checks.whole(unit, "The sweep's cursor", 0, stream.units)
    stream.part = checks.whole(part, "The sweep's cursor", 0, 100)
    stream.sums = sums.copy()
