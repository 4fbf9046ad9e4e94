"""LandXML 1.2 of the points."""

import re
from datetime import UTC, datetime

import surveynet
from surveynet import Output, Result
from surveynet_plugins.reporters._display import Units, numbers
from surveynet_plugins.reporters.exports._shared import (
    FileName,
    descriptions,
    element,
    parts,
    placed_points,
)

_LINEAR_UNITS = {"m": "meter", "ft": "foot", "us-ft": "USSurveyFoot"}
_METRIC = {"areaUnit": "squareMeter", "volumeUnit": "cubicMeter"}
_METRIC |= {"temperatureUnit": "celsius", "pressureUnit": "HPA"}
_IMPERIAL = {"areaUnit": "squareFoot", "volumeUnit": "cubicYard"}
_IMPERIAL |= {"temperatureUnit": "fahrenheit", "pressureUnit": "inHG"}


class LandXml(surveynet.Reporter):
    """The points as `CgPoints`, for civil design programs."""

    name = "landxml"

    file: FileName = "points.xml"

    def report(self, result: Result, output: Output) -> None:
        """Write the points that have a position."""
        points, units = placed_points(result, self.name), Units.of(result)
        with output.open(self.file) as stream:
            stream.write(_head(result, units))
            stream.write(element("CgPoints", {"name": result.name}, ">\n"))
            for part in parts(points):
                axes = (units.lengths(numbers(part, a), 5) for a in ("north", "east", "height"))
                rows = zip(part["name"], descriptions(result, part), *axes, strict=True)
                for name, role, *position in rows:
                    content = f">{' '.join(position).strip()}</CgPoint>\n"
                    stream.write(element("CgPoint", {"name": name, "desc": role}, content))
            stream.write("</CgPoints>\n</LandXML>\n")


def _head(result: Result, units: Units) -> str:
    now, crs = datetime.now(UTC), result.settings.crs
    root = {"xmlns": "http://www.landxml.org/schema/LandXML-1.2", "version": "1.2"}
    system, others = ("Metric", _METRIC) if units.length == "m" else ("Imperial", _IMPERIAL)
    code = re.fullmatch(r"EPSG:([0-9]+)", crs or "", re.IGNORECASE)
    reference = {"name": result.settings.crs_name, "desc": crs, "epsgCode": code and code[1]}
    version = result.provenance.versions.get("surveynet")
    return "".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>\n',
            element(
                "LandXML", {**root, "date": f"{now:%Y-%m-%d}", "time": f"{now:%H:%M:%S}"}, ">\n"
            ),
            "<Units>",
            element(system, {"linearUnit": _LINEAR_UNITS[units.length], **others}, "/></Units>\n"),
            element("CoordinateSystem", reference) if crs else "",
            element("Project", {"name": result.name}),
            element("Application", {"name": "surveynet", "version": version}),
        ]
    )
