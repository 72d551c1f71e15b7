"""Answers a slider: one page's quick view of one set of values, from the cache where it can."""

from typing import Any

from pcdoa.model.checks import InputError
from pcdoa.plots.style import to_json
from pcdoa.web.cache import Cache
from pcdoa.web.page import PAGES, Page, Paint
from pcdoa.web.state import Values, checked
from pcdoa.web.verdicts import banner


def page_and_values(request: dict[str, Any]) -> tuple[Page, Values]:
    page = PAGES.get(str(request.get("page")))
    if page is None:
        raise InputError("The request names no page. Reload this one.")
    return page, checked(request.get("values"), page.keys)


def answer_view(request: dict[str, Any], cache: Cache) -> dict[str, Any]:
    page, values = page_and_values(request)
    paint, computed = cache.fetch(f"view {page.name} {values}", lambda: to_json(_view(page, values)).encode())
    return {"paint": paint.decode(), "computed": computed}


def _view(page: Page, values: Values) -> Paint:
    try:
        return page.view(values)
    except InputError as error:
        said = {"verdict": banner("bad", "This setting cannot be shown.", str(error)), "snippet": ""}
        return dict.fromkeys(page.plots, str(error)) | said
