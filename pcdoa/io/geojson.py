"""Places on the earth as GeoJSON (RFC 7946): the sensors, and each source with its ellipse, its bearing or its path."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcdoa.diagnosis.courses import source_numbers
from pcdoa.diagnosis.maps import Map, ellipse, map_of
from pcdoa.diagnosis.result import Estimate
from pcdoa.io.saving import FORMAT_VERSION
from pcdoa.model.checks import Array, InputError
from pcdoa.model.earth import Site
from pcdoa.model.geometry import Geometry

_DECIMALS = 8  # of a degree: a millimetre
_BEARING_LENGTH = 10  # apertures, for which the bearing of a source without a place is drawn


def site_of(geometry: Geometry) -> Site:
    """Raises an ``InputError`` unless the sensors came in degrees."""
    if geometry.metric is None or geometry.metric.site is None or geometry.metric.origin_m is None:
        raise InputError("GeoJSON needs sensors that were given by latitude and longitude. Save .csv or .json instead.")
    return geometry.metric.site


def geojson_of(found: Estimate, geometry: Geometry, name: str, simulated: bool) -> dict[str, Any]:
    """A feature collection for the estimate of the file with this ``name``. Each feature's ``kind`` says what it is."""
    site = site_of(geometry)
    drawn = map_of(found, geometry)
    assert drawn is not None

    def feature(kind: str, shape: str, points: Array, **properties: Any) -> dict[str, Any]:
        latitude, longitude = site.to_degrees(points)
        coordinates = np.stack([longitude, latitude], axis=-1).round(_DECIMALS).tolist()
        known = {key: None if value != value else value for key, value in properties.items()}
        return {
            "type": "Feature",
            "geometry": {"type": shape, "coordinates": coordinates},
            "properties": {"kind": kind, **known},
        }

    features = [feature("sensors", "MultiPoint", drawn.sensors)]
    for kind, shape, points, properties in _of_the_sources(found, drawn):
        features.append(feature(kind, shape, points, **properties))
    about = {"file": name, "simulated": simulated, "verdict": found.verdict.text, "warnings": list(found.warnings)}
    return {"type": "FeatureCollection", "format_version": FORMAT_VERSION, **about, "features": features}


def _of_the_sources(found: Estimate, drawn: Map) -> Iterator[tuple[str, str, Array, dict[str, Any]]]:
    """Each feature's kind, shape, points in metres and properties."""
    names = ("theta_deg", "std_deg", "grade", "range_m", "apparent_speed")
    for l, number in enumerate(source_numbers(found)):
        values = {name: each[l].item() for name in names if (each := getattr(found, name)) is not None}
        values = {"source": number} | {name: value for name, value in values.items() if value != np.inf}
        if np.isfinite(drawn.places[l]).all():
            yield "source", "Point", drawn.places[l], values
            yield "ellipse", "Polygon", ellipse(drawn.places[l], drawn.covariances[l])[None], values | {"holds": 0.95}
        elif np.isfinite(drawn.directions[l]).all():
            end = drawn.origin + _BEARING_LENGTH * drawn.aperture * drawn.directions[l]
            yield "bearing", "LineString", np.array([drawn.origin, end]), values
        if (heard := np.isfinite(drawn.paths[l]).all(axis=1)).sum() > 1:
            assert found.track is not None
            yield (
                "path",
                "LineString",
                drawn.paths[l][heard],
                values | {"time_s": found.track["time_s"][heard].tolist()},
            )
