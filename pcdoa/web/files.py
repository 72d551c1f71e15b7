"""Answers the data page: opens an upload or the simulated example, analyses it, and exports the results."""

import base64
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pcdoa.io.analysis import analyse
from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import Contents, printable
from pcdoa.io.export import EXPORTS, exported
from pcdoa.io.interpreting import interpret
from pcdoa.io.samples import candidates
from pcdoa.io.saving import saved_choices, simulated_contents
from pcdoa.model.checks import InputError
from pcdoa.model.parameters import FIELDS, scene_from
from pcdoa.model.simulation import simulate
from pcdoa.plots.style import to_json
from pcdoa.web.cache import Cache
from pcdoa.web.state import checked
from pcdoa.web.uploads import GoneError, Upload
from pcdoa.web.workbench import analysis_paint, question_paint

EXAMPLE_NAME = "simulated-scene.npz"
_BUDGET = 25_000  # rough milliseconds of work for one request


def answer_file(request: dict[str, Any], cache: Cache, upload_seconds: int) -> dict[str, Any]:
    """The answer has ``paint`` and the ``choices`` in force, or an export's ``content``, or an ``error``."""
    raw = request.get("choices")
    choices = Choices.parse(raw if isinstance(raw, dict) else {})
    answer: dict[str, Any] = {}
    open_it: Callable[[str | None], Contents]
    if request.get("file") or request.get("content") is not None:
        upload = Upload.of(request, cache, upload_seconds)
        name, scope, open_it = printable(str(request.get("name")), 120), upload.scope, upload.contents
        answer["file"] = upload.id
    else:
        scene = scene_from(checked(request.get("values"), FIELDS))
        name, scope, open_it = EXAMPLE_NAME, f"example {scene}", lambda _: simulated_contents(simulate(scene))

    contents = None
    try:
        contents = open_it(choices.decimal)
        if request.get("fresh") and (saved := saved_choices(contents)).given():
            choices = replace(Choices(compare=choices.compare), **saved.given())
        answer["keys"] = list(candidates(contents.variables))
        result = _result(
            contents,
            choices,
            name,
            request.get("export"),
            lambda key, make: cache.fetch(f"{scope} {key}", make, upload_seconds)[0],
        )
    except GoneError:
        return {"gone": True}
    except Question as question:
        result = {"paint": to_json(question_paint(question, contents, name)), "asks": question.choice}
    except InputError as error:
        result = {"error": str(error), "readable": contents is not None}
        result["paint"] = to_json(question_paint(error, contents, name))
    return answer | result | {"choices": {key: _as_text(value) for key, value in choices.given().items()}}


def _result(
    contents: Contents, choices: Choices, name: str, export: Any, cached: Callable[[str, Callable[[], bytes]], bytes]
) -> dict[str, Any]:
    if export is not None and export not in EXPORTS:
        raise InputError(f"An export must be one of {', '.join(EXPORTS)}.")

    def make() -> bytes:
        analysis = analyse(contents, choices, interpret(contents, choices), _BUDGET)
        return (
            base64.b64encode(exported(analysis, name, export))
            if export
            else to_json(analysis_paint(analysis, name)).encode()
        )

    return {"content" if export else "paint": cached(f"{name!r} {choices} {export}", make).decode()}


def _as_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
