"""Simulated files in the exchange formats, and ways to look into what was read."""

import numpy as np
import pytest

import surveynet

SIGHTS = """\
from,to,direction [gon],slope_distance,zenith [gon],target_height,count,temperature [C]
Mølle,0023,0.0000,1144.973,99.1234,1.5,2,0
Mølle,1.10,370.1955,573.8951,101.5,,2,-3.5
NO,Mølle,12.25,,,1.75,,
"""
POINTS = """\
point,east,north,height
Mølle,347742.855,6186023.741,38.919
0023,346050.77,6186068.805,
1.10,,,-2.5
"""
GAMA = """\
<?xml version="1.0"?>
<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">
<network axes-xy="{axes}" angles="{angles}">
<description>Simulated mill</description>
<parameters sigma-apr="2" conf-pr="0.9" sigma-act="apriori"/>
<points-observations distance-stdev="3 2 2" direction-stdev="10" zenith-angle-stdev="20">
<point id="Mølle" x="100" y="200" z="10" fix="xyz"/>
<point id="B" x="2100" y="200" z="12" adj="XYz"/>
<point id="C" adj="xyz"/>
{body}
</points-observations>
</network>
</gama-local>
"""
GAMA_BODY = """\
<obs from="Mølle" from_dh="1.5">
<direction to="B" val="10"/>
<direction to="C" val="45-30-00"/>
<distance to="B" val="2000"/>
<z-angle to="C" val="301" to_dh="1.2"/>
<s-distance to="C" val="500" stdev="4" from_dh="1.6"/>
<angle bs="B" fs="C" val="40.5" stdev="15"/>
<azimuth to="B" val="399" stdev="30"/>
</obs>
<height-differences><dh from="B" to="C" val="1.25" dist="4"/></height-differences>
<vectors><vec from="B" to="C" dx="1" dy="2" dz="3"/>
<cov-mat dim="3" band="2">4 1 2  9 3  16</cov-mat></vectors>
<coordinates><point id="C" x="7" y="8"/><cov-mat dim="2" band="1">25 5 36</cov-mat></coordinates>"""
ASC = """\
[General]
Source=Simulated
GPSVectors=MarkToMark
CoordinateUnits=meters
ElevationHeightUnits=meters
DistanceUnits=meters
AngularUnits=degrees
MissingValue=?
Separator=:

[Stations]
Station=2:?:Mølle:55.5N:12.25W:40.0:2000.0:1000.0:4.0:1:0:0:?:?
[Keyed In Coordinates]
GridCoord=1:?:Mølle:2001.0:1001.0:5.0:6.0:C:C:C:E
[GPS]
Vector=1:?:Mølle:B 2:30.0:40.0:120.0:4.0e-006:1.0e-006:2.0e-006:9.0e-006:3.0e-006:1.6e-005:1.5:2.0:\
PostProcessed:1.5:0.004:4.0:01 02 2020:10 00 00.0:01 02 2020:11 00 00.0:E:Static:Static:Float:L1
[Terrestrial]
TerrObs=1:?:Mølle:B 2:B 2:0.0:0.001:89.5:0.002:130.0:3.0:-30.0:1.5:1.6:?:?:7:E
TerrObs=1:?:Mølle:B 2:C:45.5:0.001:?:?:?:?:0.0:1.5:1.6:?:?:7:E
TerrObs=1:?:C:Mølle:B 2:60.25:0.001:?:?:?:?:0.0:1.5:1.6:?:?:8:E
[Level Run]
LevelObs=1:?:Mølle:C:-1.25:0.5:3:250.0:?:?:E
[Azimuths]
Azimuth=1:?:Mølle:C:120.5:?:Grid:S:?:?:E
"""
BASELINE = """\
Baseline Summary B7 (Mølle to Road to Sea)
Solution type:\tL1 float
Solution acceptability:\tSolution acceptable
Ephemeris used:\tBroadcast
Baseline slope distance:\t130.000m
Variance ratio:\t1.2
Reference variance:\t2.500
RMS:\t0.004m
Baseline Components (Mark to Mark)
From:\tMølle
Grid\tLocal\tWGS 84
Northing\t2000.000m\tLatitude\t10°00'09.00000"S\tLatitude\t10°30'00.00000"S
Easting\t1000.000m\tLongitude\t20°00'09.00000"E\tLongitude\t20°15'00.00000"E
Elevation\t4.000m\tHeight\t9.000m\tHeight\t40.000m
To:\tRoad to Sea
Grid\tLocal\tWGS 84
Northing\t2100.000m\tLatitude\t10°00'01.00000"S\tLatitude\t10°29'56.00000"S
Easting\t1020.000m\tLongitude\t20°00'10.00000"E\tLongitude\t20°15'01.00000"E
Elevation\t5.000m\tHeight\t10.000m\tHeight\t41.000m
Baseline:
D Northing\t100.000m\tD X\t30.000m
D Easting\t20.000m\tD Y\t-40.000m
D Elevation\t1.000m\tD Z\t120.000m
Standard Errors
s D X\t0.002m\ts D Y\t0.003m\ts D Z\t0.004m
Aposteriori Covariance Matrix
\tX\tY\tZ
X\t4.000e-6m2
Y\t1.000e-6m2\t9.000e-6m2
Z\t2.000e-6m2\t3.000e-6m2\t1.600e-5m2
Occupations
\tFrom\tTo
"""
SUMMARY = """\
Processing Summary

ID\tFrom\tTo\tBaseline Length\tSolution Type\tRatio\tReference Variance\tRMS
B1\tMølle\t0023\t130,000m\tL1 fixed\t45,423\t2,280\t0,005
B2\t0023\tC\t500,000m\tIono free float\t\t11,5\t0,020
"""
#: On the equator at longitude 0, where X is up, Y east and Z north.
POS = """\
% inp file  : C:\\data\\Mølle.obs
% inp file  : /data/base0920.05o
% pos mode  : Static
% antenna1  :  ( 0.0000  0.0000  0.0000)
% ref pos   : 0.000000000  0.000000000  10.0000
% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float)
%  GPST  e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m) sden(m) sdnu(m) \
sdue(m) age(s) ratio
2100 30.0  3.3000 4.0000 1.0000 2 7 0.2000 0.3000 0.4000 0.0000 0.0000 0.0000 0.00 1.1
2100 60.0  3.0050 4.0000 1.0000 1 7 0.0040 0.0060 0.0080 0.0020 -0.0040 0.0000 0.00 9.0
2100 90.0  3.0000 4.0000 1.0000 1 8 0.0020 0.0030 0.0040 0.0010 -0.0020 0.0000 0.00 25.0
"""
#: The covariance in ASC and BASELINE, in m².
COVARIANCE = np.array([[4, 1, 2], [1, 9, 3], [2, 3, 16]]) * 1e-6


def gama(body=GAMA_BODY, axes="ne", angles="left-handed"):
    return GAMA.format(body=body, axes=axes, angles=angles)


def read(folder, content, **options):
    path = folder / "sample.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return surveynet.read(path, **options)


class _PointRecorder(surveynet.FieldBook):
    def __init__(self):
        super().__init__()
        self.listed = {}

    def add_point(self, name, **given):
        self.listed[name] = given


def listings(reader, path, **units):
    """Each point as the reader lists it, before the core has chosen a CRS for it."""
    book = _PointRecorder()
    reader.read_together([surveynet.InputFile(path, **units)], book)
    return book.listed


def grid(listing):
    return [listing[axis] for axis in ("east", "north", "height")]


def geographic(listing):
    angles = np.degrees([listing["latitude"], listing["longitude"]]).tolist()
    return [*angles, listing.get("ellipsoidal_height")]


def refusal(folder, content, **options):
    with pytest.raises(surveynet.InputError) as caught:
        read(folder, content, **options)
    assert caught.value.code == "bad-input"
    assert caught.value.remedy
    return caught.value


def rows(result, kind=None, line=None):
    return [
        row
        for row in result.observations
        if kind in (None, row["kind"]) and line in (None, row["line"])
    ]


def observed(result, kind=None, line=None):
    return [row["observed"] for row in rows(result, kind, line)]


def points(result):
    return {point["name"]: point for point in result.points}


def place(result, name):
    return [points(result)[name][axis] for axis in ("east", "north", "height")]


def finding(result, code):
    return next((found for found in result.findings if found.code == code), None)


def covariance(result, *kinds, line=None):
    """The covariance matrix of the first observation of each kind."""
    table = list(result.observations)
    chosen = [table.index(rows(result, kind, line)[0]) for kind in kinds]
    correlation = np.eye(len(table))
    for pair in result.correlations:
        first, second = pair["first"], pair["second"]
        correlation[first, second] = correlation[second, first] = pair["coefficient"]
    sigma = result.observations["sigma"][chosen]
    return correlation[np.ix_(chosen, chosen)] * np.outer(sigma, sigma)


def content(result):
    """What was read, apart from where it stood."""
    observations = [
        {key: value for key, value in row.items() if key not in ("file", "line")}
        for row in result.observations
    ]
    listed = {name: place(result, name) for name in points(result)}
    return observations, list(result.attributes), listed
