"""The .npz that we write: a file's own variables, with the settings and the results beside them."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.contents import Contents, damaged
from pcdoa.io.numpy_files import write_npz
from pcdoa.model.checks import InputError
from pcdoa.model.simulation import Simulation

FORMAT_VERSION = 1
_SETTINGS, _RESULTS, _SCENE = "pcdoa_settings", "pcdoa_results", "pcdoa_simulated_scene"


def save(contents: Contents, choices: Choices, results: Mapping[str, Any] | None = None) -> bytes:
    texts = {_SETTINGS: json.dumps(choices.given()), _RESULTS: json.dumps(results), _SCENE: contents.texts.get(_SCENE)}
    extras = {name: np.array(text) for name, text in texts.items() if text not in (None, "null")}
    return write_npz(contents.variables | extras | {"format_version": np.array(FORMAT_VERSION)})


def saved_choices(contents: Contents) -> Choices:
    if _SETTINGS not in contents.texts:
        return Choices()
    try:
        version, settings = int(contents.variables["format_version"]), dict(json.loads(contents.texts[_SETTINGS]))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(".npz") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"The file has format version {version}, and this pcdoa reads up to {FORMAT_VERSION}. Upgrade it."
        )
    return Choices.parse(settings)


def is_simulated(contents: Contents) -> bool:
    return _SCENE in contents.texts


def simulated_contents(data: Simulation) -> Contents:
    """A simulated trial in the documented format, marked as simulated."""
    scene = data.scene
    variables = {
        "X": data.X,
        "eta": data.eta,
        "xi": data.xi,
        "xi_std": scene.xi_std,
        "phase_std_deg": scene.phase_std_deg,
        "n_sources": scene.n_sources,
        "theta_deg": data.theta_deg,
    }
    variables |= {name: spread for name, spread in scene.spreads.items() if np.any(spread)}
    texts = {_SCENE: json.dumps(asdict(scene), default=str)}
    return Contents("NumPy .npz", {name: np.asarray(value) for name, value in variables.items()}, texts)


def simulated_choices(data: Simulation) -> Choices:
    return Choices(axes="MK" if data.X.ndim == 2 else "TMK", sign="plus")
