"""Files for spreadsheets, CAD, GIS and GNU Gama."""

import surveynet
from surveynet_plugins.reporters.exports._csv import Csv, Pnezd
from surveynet_plugins.reporters.exports._dxf import Dxf
from surveynet_plugins.reporters.exports._geojson import GeoJson
from surveynet_plugins.reporters.exports._gkf import Gkf
from surveynet_plugins.reporters.exports._landxml import LandXml


@surveynet.hookimpl
def survey_reporters() -> list[type[surveynet.Reporter]]:
    """The exports."""
    return [Csv, Pnezd, GeoJson, Dxf, LandXml, Gkf]
