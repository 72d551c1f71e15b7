"""What the data page shows of a file. Users' text only ever becomes the text of a component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dash import dcc, html
from dash.development.base_component import Component

from pcdoa.conditioning.receivers import MENDED
from pcdoa.diagnosis.courses import source_numbers
from pcdoa.diagnosis.maps import map_of
from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.summary import summary_of
from pcdoa.diagnosis.wording import in_the_users_unit, learned_text
from pcdoa.io import AXIS_NAMES, Analysis, Axes, Contents, is_simulated, whole_beam
from pcdoa.io.choices import ROLES
from pcdoa.io.export import ON_THE_EARTH
from pcdoa.io.names import Rank
from pcdoa.io.remedies import for_the_page
from pcdoa.model.errors import ERRORS
from pcdoa.pipeline import Conditioned
from pcdoa.plots import recording
from pcdoa.plots.bearings import bearings_figure
from pcdoa.plots.places import ellipses_figure, map_figure
from pcdoa.plots.spectra import CIRCLE, FIELD, Span, estimates_figure, in_view, power_figure, spectrum_lines, zoom_span
from pcdoa.plots.style import GREY, Figure, line, message_figure
from pcdoa.web import snippets
from pcdoa.web.answers import answer
from pcdoa.web.asking import Known, asked, remedied
from pcdoa.web.controls import button, field
from pcdoa.web.files import Opened, key_of, readable
from pcdoa.web.forms import MOST_CHANNELS
from pcdoa.web.listening import signal_parts
from pcdoa.web.offers import band_options, offers, settings_in_force, signal_bands
from pcdoa.web.state import Values
from pcdoa.web.verdicts import results_table, table

PLOTS = (
    "bearings",
    "band",
    "sensors",
    "zoom",
    "side-by-side",
    "track",
    "series",
    "magnitude",
    "phase",
    "offsets",
    "residual",
    "count",
    "whole-field",
    "signals",
    "places",
    "ellipses",
    "speeds",
)
TEXTS = (
    "data-verdict",
    "origin",
    "told",
    "axes",
    "roles",
    "variable-names",
    "health",
    "found",
    "compared",
    "read",
    "data-snippet",
    "players",
    "unheard",
    "save-places",
)
_LISTED_VARIABLES = 30
_LISTED_CHANNELS = 512
_OWN_SETTING = {"key": "Samples", "calibration": "Calibration", "reference": "Reference"}


def shown(file: Opened, values: Values) -> dict[str, Any]:
    """Each of ``PLOTS`` and ``TEXTS`` that has something to show, under its id, and the ``step`` that was reached."""
    seen, contents = file.seen, file.contents
    simulated = contents is not None and is_simulated(contents)
    size = f": {seen.reading.size_text}." if seen.reading and file.analysis else ""
    names = list(dict.fromkeys([*seen.keys, *(contents.variables if contents else ())]))[: 10 * _LISTED_VARIABLES]
    parts: dict[str, Any] = {
        "origin": [html.B(file.name), size, " ", html.Span("Simulated data", className="tag") if simulated else None],
        "axes": seen.axes and _axes(seen.axes, seen.key),
        "roles": _roles(names, values),
        "variable-names": [html.Option(value=name) for name in names],
        "told": settings_in_force(values),
        "band": seen.spectrum and recording.band_figure(seen.spectrum, signal_bands(seen.spectrum)),
        "mistakes": {key_of(name): text for name, text in file.mistakes.items()},
        "read": contents and _variables(contents),
    }
    known = known_of(file, values)
    if file.analysis:
        parts |= _answer(file.analysis, file.file_names, parts["read"]) | {"step": 3}
        parts |= signal_parts(file.analysis, file.heard)
    if file.mistakes or not file.analysis:
        # The pictures stay, but numbers would be taken for the answer to what was meant.
        parts |= {"data-verdict": asked(file.problem, values, known), "found": None}
        parts["step"] = 2 if seen.axes and not seen.axes.question else 1
    parts["data-verdict"] = [html.Div(parts["data-verdict"]), offers(file, values, known)]
    origin = {"data": "simulated" if simulated else "from file", "file": file.name}
    for figure in filter(None, map(parts.get, PLOTS)):
        figure["layout"] |= {"meta": figure["layout"].get("meta", {}) | {"origin": origin}, "uirevision": file.name}
    return parts


def known_of(file: Opened, values: Values) -> Known:
    seen = file.seen
    pick = readable(values)[0].pick
    return Known(
        sound=bool(seen.spectrum and seen.spectrum.real),
        sensors=len(pick) if pick else seen.axes.size("M") if seen.axes else 0,
        levels_db=seen.levels_db if seen.levels_db is not None and len(seen.levels_db) <= MOST_CHANNELS else None,
        bands=band_options(seen.spectrum),
        mistakes=file.mistakes,
        tells_speed=file.tells_speed,
    )


def _answer(analysis: Analysis, file_names: Sequence[str], variables: Component) -> dict[str, Any]:
    main, reading, judged = analysis.main, analysis.reading, analysis.main.verdict
    results: dict[str, Estimate | str] = {main.method: main} | analysis.others
    return (
        _figures(analysis, results)
        | _places(analysis)
        | {
            "data-verdict": answer(summary_of(main, reading.wavelength_m), main.method, main.track is not None),
            "sensors": recording.sensors_figure(
                **vars(reading.sensors), wavelength_m=reading.wavelength_m, paced=reading.measurement.geometry.paced
            ),
            "health": _health(reading.conditioned),
            "found": [*_errors(main, reading.wavelength_m), html.P(judged.scope)],
            "compared": results_table(results, {}, for_the_page),
            "read": [_geometry(analysis), html.Ul([html.Li(remedied(note)) for note in reading.notes]), variables],
            "data-snippet": snippets.recording(analysis, file_names),
        }
    )


def _places(analysis: Analysis) -> dict[str, Any]:
    """The map, if a source has a place. Among the subarrays it replaces the pictures of bearings from their middle."""
    main = analysis.main
    if (drawn := map_of(main, analysis.reading.measurement.geometry)) is None:
        return {}
    parts: dict[str, Any] = {}
    if drawn.on_the_earth:
        parts["save-places"] = button("GeoJSON", "saveResults", ON_THE_EARTH, title="For a map of the earth")
    if drawn.placed.any() or np.isfinite(drawn.paths).any():
        numbers = source_numbers(main)
        parts["places"] = map_figure(drawn, numbers, main.track["time_s"] if main.track else None)
        parts["ellipses"] = ellipses_figure(drawn, numbers)
    return parts | (dict.fromkeys(("bearings", "whole-field")) if drawn.among.any() else {})


def _health(conditioned: Conditioned) -> list[Component]:
    """A mark for each channel, in a group for each subarray."""
    measured = conditioned.measurement
    numbering = conditioned.capture.numbering
    mended = conditioned.receivers.places(*MENDED)
    states = np.where(
        measured.geometry.used.T, np.where(False if mended is None else mended, "mended", "healthy"), "left out"
    )
    states = np.where(conditioned.capture.members < 0, "", states).T
    marks = {"healthy": "●", "mended": "◐", "left out": "✕"}
    groups = [
        html.Span(
            [
                html.Span(
                    marks[one], className=one, title=f"Subarray {k + 1}, sensor {numbering.sensors[m, k] + 1}: {one}"
                )
                for m, one in enumerate(row)
                if one
            ]
        )
        for k, row in enumerate(states.tolist() if states.size <= _LISTED_CHANNELS else ())
    ]
    counts = ", ".join(f"{marks[state]} {count} {state}" for state in marks if (count := (states == state).sum()))
    few = " One snapshot shows few faults." * (len(measured.X) == 1)
    return [html.P(f"Channels: {counts}.{few}"), html.Div(groups, className="channels")]


def _roles(names: list[str], values: Values) -> list[Component]:
    told = dict(one.partition("=")[::2] for one in str(values.get("roles", "")).split(","))
    options: Any = [{"label": "Work it out", "value": ""}, *({"label": name, "value": name} for name in names)]
    chosen = {role: told.get(role, "") for role in ROLES} | {role: values.get(role, "") for role in _OWN_SETTING}
    return [
        field(
            label,
            dcc.Dropdown(
                options,
                chosen[role] if chosen[role] in names else "",
                id={"role": role},
                clearable=False,
                searchable=False,
            ),
        )
        for role, label in (_OWN_SETTING | ROLES).items()
    ]


def _figures(analysis: Analysis, results: dict[str, Estimate | str]) -> dict[str, Figure | None]:
    main, reading, X = analysis.main, analysis.reading, analysis.measurement.X
    found, beam = main.theta_deg[np.isfinite(main.theta_deg)], reading.measurement.geometry.beam_deg()
    offsets, residual = (recording.first_with(field, results) for field in ("phase_offsets_deg", "residual"))
    series = {name: one.series_deg for name, one in results.items() if getattr(one, "series_deg", None) is not None}  # type: ignore[union-attr]
    figures = {
        "bearings": message_figure("No source was found."),
        "magnitude": recording.magnitude_figure(X[0], X[0]),
        "phase": recording.phase_figure(X[0]),
        "offsets": None if offsets is None or offsets.shape[1] < 2 else recording.offsets_figure(offsets),
        "residual": None if residual is None else recording.magnitude_figure(residual, X),
        "count": None if main.count_evidence is None else recording.count_figure(main.count_evidence),
        "series": recording.series_figure(series) if series else None,
        "track": recording.track_figure(main.track, analysis.choices.window or 0) if main.track else None,
        "speeds": recording.speeds_figure(main.track, analysis.choices.window or 0) if main.track else None,
    }
    if not len(found):
        return figures
    straight = reading.measurement.geometry.straight
    field = FIELD if straight and np.abs(found).max() <= 90 else CIRCLE
    span, reference = zoom_span(found, (0.02 if len(found) > 1 else 0.3) * beam, field), whole_beam(reading)

    def spectra(within: Span) -> Figure:
        whole = [line("Whole aperture's beam", *in_view(*reference, within), GREY, width=1.5)] if reference else []
        return power_figure(whole + spectrum_lines(results, within), reading.truth_deg, within)

    return figures | {
        "bearings": bearings_figure(main, straight),
        "zoom": spectra(span),
        "whole-field": spectra(field),
        "side-by-side": estimates_figure(results, reading.truth_deg, span),
    }


def _axes(axes: Axes, key: str | None) -> list[Component]:
    options: Any = [{"label": name.capitalize(), "value": letter} for letter, name in AXIS_NAMES.items()]
    menus = [
        field(
            f"Axis {n + 1}: {size:,} long",
            dcc.Dropdown(options, letter, id={"axis": n}, clearable=False, searchable=False),
        )
        for n, (size, letter) in enumerate(zip(axes.shape, axes.letters, strict=True))
    ]
    basis = {Rank.TOLD: "as set", Rank.STATED: "as the file states"}.get(axes.rank, "guessed")
    return [
        html.P(["The axes of ", html.B(key), f", {basis}"]),
        *menus,
        dcc.Store(id="axis-letters", data=axes.letters),
    ]


def _errors(found: Estimate, wavelength_m: float | None) -> list[Component]:
    if not found.errors:
        return [html.P("This method takes the subarrays to be perfect.")]
    stated = [
        f"{kind.noun} {_quantity(np.max(spread), kind.unit, wavelength_m)}"
        for kind in ERRORS
        if kind.name not in found.learned and np.any(spread := found.errors.get(kind.name, 0))
    ]
    learned = learned_text(found, wavelength_m) or "The data shows no error that was not stated."
    return [html.P([learned, f" Stated: {', '.join(stated)}." * bool(stated)])]


def _quantity(value: float, unit: str, wavelength_m: float | None, digits: int = 3) -> str:
    value, unit = in_the_users_unit(value, unit, wavelength_m)
    return f"{value:.{digits}g}{' ' * (unit != '°')}{unit}"


def _geometry(analysis: Analysis) -> Component:
    geometry = analysis.reading.measurement.geometry

    def length(wavelengths: float) -> str:
        return _quantity(wavelengths, "λ", analysis.reading.wavelength_m, 4)

    step, placed = geometry.spacing, geometry.places is not None
    sensors = f"Sensors are {length(abs(step))} apart" if step else f"A subarray spans {length(geometry.length)}"
    span = float(geometry.aperture) - geometry.length
    places = f"The subarrays span {length(span)}." if placed else "No subarray positions are used."
    # Where each wave has a speed of its own, it has a beam of its own too.
    beam = "" if geometry.paced else f", so one subarray's beam is {geometry.beam_deg():.3g}° wide"
    return html.P(f"{analysis.contents.format} file, variable {analysis.reading.key}. {sensors}{beam}. {places}")


def _variables(contents: Contents) -> Component:
    rows = []
    for name, array in list(contents.variables.items())[:_LISTED_VARIABLES]:
        single = isinstance(array, np.ndarray) and array.size == 1
        shape = f"one value, {np.asarray(array).item():.6g}" if single else " × ".join(map(str, array.shape))
        rows.append(html.Tr([html.Th(name, scope="row"), html.Td(shape), html.Td(str(array.dtype))]))
    return table(["Variable", "Shape", "Type"], rows)
