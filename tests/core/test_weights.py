"""The table of weights, term by term."""

import math

import numpy as np
import pytest

import surveynet
from support import write

MGON = math.pi / 200_000
CENTRING = "instrument_centring: 1 mm, target_centring: 2 mm"
HEIGHTS = "instrument_height_error: 1 mm, target_height_error: 3 mm"
POINTS = "point,east,north,height\nA,500000,6000000,0\nB,500300,6000400,120\nC,500000,6000200,0"

CASES = {
    "direction": (
        f"direction: 2 mgon, {CENTRING}",
        "direction,count\n10,4",
        math.hypot(MGON, 5**0.5 / 500_000),
    ),
    "distance": (
        f"distance: 3 mm + 8 ppm, {CENTRING}",
        "horizontal_distance,count\n500,2",
        math.sqrt(25 / 2 + 5) / 1000,
    ),
    "linear sum": ("distance: 3 mm + 8 ppm, ppm_sum: linear", "horizontal_distance\n500", 0.007),
    "the file's own": (CENTRING, "horizontal_distance,sigma_horizontal_distance\n500,0.002", 0.003),
    "scaled": (
        "covariance_scale: 4",
        "horizontal_distance,sigma_horizontal_distance\n500,0.002",
        0.004,
    ),
    "the instrument's first": (
        "distance: 5 mm",
        "horizontal_distance,sigma_horizontal_distance\n500,0.002",
        0.005,
    ),
    "grid vector": (
        f"vector_horizontal: 3 mm + 8 ppm, {CENTRING}",
        "d_east,d_north\n300,400",
        math.sqrt(30) / 1000,
    ),
    "levelled": (
        f"height_difference: 2 mm/sqrt(km), {HEIGHTS}",
        "height_difference,length\n120,2250",
        0.003,
    ),
    "not levelled": (
        f"height_difference: 3 mm + 8 ppm, {HEIGHTS}",
        "height_difference\n120",
        math.sqrt(35) / 1000,
    ),
    "zenith": (
        f"zenith: 1 mgon, {HEIGHTS}",
        "zenith\n85",
        math.hypot(MGON, 10**0.5 / 1000 * 500 / (500**2 + 120**2)),
    ),
    "angle": (
        "direction: 1 mgon, target_centring: 2 mm",
        "angle,backsight\n40.9666,C",
        math.hypot(MGON, MGON, 0.002 / 500, 0.002 / 200),
    ),
}


def observe(folder, instrument, table, more=""):
    header, values = table.split("\n")
    project = (
        f"units: {{angle: gon}}\npoints: {{file: points.csv, fixed: [A, B, C]}}\ninstruments: "
        f"{{i: {{{instrument}}}}}\n"
    )
    project += f"inputs: [{{file: shots.csv, instrument: i}}]\nreductions: []\n{more}"
    return surveynet.check(
        write(folder, project=project, points=POINTS, shots=f"from,to,{header}\nA,B,{values}")
    )


@pytest.mark.parametrize("case", CASES)
def test_sigma(case, tmp_path):
    instrument, table, expected = CASES[case]
    row = next(iter(observe(tmp_path, instrument, table).observations))
    assert (
        math.radians(row["sigma"]) if row["quantity"] == "angle" else row["sigma"]
    ) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("instrument", "variances"),
    [
        (f"covariance_scale: 4, {CENTRING}, {HEIGHTS}", [9, 9, 14]),
        ("vector_horizontal: 3 mm, vector_vertical: 7 mm", [9, 9, 49]),
        ("vector_vertical: 7 mm", [1, 1, 49]),
    ],
)
def test_geocentric_covariance(instrument, variances, tmp_path):
    result = observe(
        tmp_path,
        instrument,
        "dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\n-300,200,300,1e-6,0,0,1e-6,0,1e-6",
        "crs: EPSG:32633",
    )
    sigma, covariance = result.observations["sigma"], np.eye(3)
    for row in result.correlations:
        covariance[row["first"], row["second"]] = covariance[row["second"], row["first"]] = row[
            "coefficient"
        ]
    values, axes = np.linalg.eigh(covariance * np.outer(sigma, sigma))
    np.testing.assert_allclose(values * 1e6, variances)
    assert math.degrees(math.asin(abs(axes[2, 2]))) == pytest.approx(result.point("A")["latitude"])
