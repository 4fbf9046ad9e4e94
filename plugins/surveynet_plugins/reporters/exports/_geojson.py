"""GeoJSON (RFC 7946) of the points and the observed lines."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

import surveynet
from surveynet import InputError, Output, Result, Table
from surveynet.units import LENGTHS
from surveynet_plugins.reporters._display import Array, numbers
from surveynet_plugins.reporters.exports._shared import FileName, placed_lines, placed_points

_ELLIPSE = ("ellipse_major", "ellipse_minor", "ellipse_azimuth")
_POINT = ("name", "role", "side_shot", "east", "north", "height", "ellipsoidal_height")
_POINT_PRECISION = ("sigma_east", "sigma_north", "sigma_height", *_ELLIPSE)
_LINE = ("from", "to", "length", *_ELLIPSE, "sigma_height", "error", "allowed", "passed")


class GeoJson(surveynet.Reporter):
    """Points and lines for GIS, with their properties in metres and degrees."""

    name = "geojson"

    file: FileName = "network.geojson"
    coordinates: Annotated[
        Literal["wgs84", "grid"],
        Field(description="wgs84, as the standard asks; or the project's own east and north."),
    ] = "wgs84"

    def report(self, result: Result, output: Output) -> None:
        """Write one feature a line."""
        points = placed_points(result, self.name)
        locate = _on_wgs84 if self.coordinates == "wgs84" else _on_grid
        positions, system = locate(result, points)
        head = {"type": "FeatureCollection", "name": result.name, "job": result.job, **system}
        with output.open(self.file) as stream:
            stream.write(json.dumps(head)[:-1] + ', "features": [')
            for number, feature in enumerate(_features(result, points, positions)):
                stream.write(f"{',' if number else ''}\n{json.dumps(feature, allow_nan=False)}")
            stream.write("\n]}\n")


def _on_wgs84(result: Result, points: Table) -> tuple[Array, dict[str, Any]]:
    remedy = "State the project's 'crs', or give the reporter the option 'coordinates: grid'."
    if result.settings.crs is None:
        raise InputError("GeoJSON is on WGS 84, and this job is in a local system", remedy=remedy)
    import pyproj

    grid = np.stack([numbers(points, "east"), numbers(points, "north")], axis=1)
    latitude, longitude = surveynet.Projection(result.settings.crs).to_geographic(grid)
    crs: Any = pyproj.CRS(result.settings.crs)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    datum: Any = pyproj.crs.GeographicCRS(datum=crs.geodetic_crs.datum)
    meridian = datum.prime_meridian.longitude * datum.prime_meridian.unit_conversion_factor
    if crs.is_bound:
        datum = pyproj.crs.BoundCRS(datum, crs.target_crs, crs.coordinate_operation)
    transformer = pyproj.Transformer.from_crs(datum, "EPSG:4326", always_xy=True)
    degrees = np.degrees(longitude - meridian).tolist(), np.degrees(latitude).tolist()
    positions = np.stack(transformer.transform(*degrees), axis=1)
    if not np.isfinite(positions).all():
        raise InputError("some points cannot be transformed to WGS 84", remedy=remedy)
    try:
        used = transformer.get_last_used_operation()
    except pyproj.exceptions.ProjError:  # None is recorded where nothing had to be done.
        used = transformer
    accuracy = used.accuracy if used.accuracy >= 0 else None
    transformation = {"name": used.description, "accuracy": accuracy}
    return np.round(positions, 9), {"source_crs": result.settings.crs, "to_wgs84": transformation}


def _on_grid(result: Result, points: Table) -> tuple[Array, dict[str, Any]]:
    crs, unit = result.settings.crs, LENGTHS[result.settings.length_unit]
    # Without a `crs` member, readers take the numbers for longitude and latitude.
    name = crs or f'LOCAL_CS["local system",UNIT["{result.settings.length_unit}",{unit!r}]]'
    if crs:
        unit = surveynet.Projection(crs).unit
    grid = np.stack([numbers(points, "east"), numbers(points, "north")], axis=1)
    return np.round(grid / unit, 5), {"crs": {"type": "name", "properties": {"name": name}}}


def _features(result: Result, points: Table, positions: Array) -> Iterator[dict[str, Any]]:
    def feature(kind: str, coordinates: Array, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates.tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    for position, row in zip(positions, _rounded(points, _POINT + _POINT_PRECISION), strict=True):
        yield feature("Point", position, row)
    lines, start, end = placed_lines(result, points)
    for first, second, row in zip(start, end, _rounded(lines, _LINE), strict=True):
        yield feature("LineString", positions[[first, second]], row)


def _rounded(table: Table, names: tuple[str, ...]) -> Table:
    columns = {name: table[name] for name in names if name in table.columns}
    return Table({n: np.round(c, 6) if c.dtype.kind == "f" else c for n, c in columns.items()})
