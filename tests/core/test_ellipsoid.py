"""The ellipsoid frame and the reductions to the grid, against simulated truth."""

import struct

import numpy as np
import pyproj
import pytest

import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh
from support import append, coordinates, findings

SYSTEMS = {
    "transverse Mercator, south": ("EPSG:7855", 145.0, -37.0, "m"),
    "Lambert conic in US survey feet": ("EPSG:2232", -106.5, 39.2, "us-ft"),
    "northing first": ("EPSG:2193", 170.2, -43.6, "m"),
    "Gauss-Krüger on Bessel, northing first": ("EPSG:31468", 11.1, 47.6, "m"),
    "oblique Mercator": ("EPSG:2056", 9.5, 46.7, "m"),
    "equal area, not conformal": ("EPSG:3035", 22.0, 63.0, "m"),
    "polar stereographic": ("EPSG:3031", 160.0, -77.5, "m"),
    "Krovak": ("EPSG:5514", 15.6, 50.7, "m"),
    "grads from Paris": ("EPSG:27572", 4.0, 46.0, "m"),
    "westing and southing": ("EPSG:2053", 29.3, -29.0, "m"),
}


def mountain(crs, longitude, latitude, noise=0, geoid=31.5, spacing=1500, relief=700, side=4):
    origin = (*pyproj.Proj(crs, preserve_units=False)(longitude, latitude), 1200)
    truth, lines, fixed = mesh(side, spacing=spacing, relief=relief, origin=origin)
    return Site(truth, crs, geoid, noise=noise), lines, fixed


@pytest.mark.parametrize("listed", [None, ()], ids=["with coordinates", "bare"])
@pytest.mark.parametrize("system", SYSTEMS)
def test_steep_long_sights_recover_the_truth(system, listed, tmp_path):
    *place, unit = SYSTEMS[system]
    site, lines, fixed = mountain(*place)
    tables = [
        site.observe(both_ways(lines), *SPATIAL, heights=True),
        site.observe(lines[:2], "azimuth"),
        site.observe(lines[5:9], "height_difference"),
    ]
    if "Paris" not in system:  # the simulator's X axis would pass through Paris
        tables.append(site.observe(lines[::4], "vector"))
    result = surveynet.process(site.write(tmp_path, tables, fixed=fixed, listed=listed, unit=unit))
    assert result.settings.frame == "ellipsoid"
    assert np.abs(site.errors(result)).max() < 1e-4
    assert result.adjustments[0].sigma0 < 0.01


@pytest.mark.parametrize(
    "system",
    ["transverse Mercator, south", "equal area, not conformal", "Lambert conic in US survey feet"],
)
def test_reductions_recover_the_truth_in_dimension_2_plus_1(system, tmp_path):
    *place, unit = SYSTEMS[system]
    site, lines, fixed = mountain(*place, spacing=1000, relief=150)
    sights = both_ways(lines)
    tables = [
        site.observe(sights, *SPATIAL, heights=True, refraction=0.13),
        site.observe(lines[::3], "vector"),
        site.observe(lines[:3], "azimuth", "horizontal_distance"),
        site.observe([(5, 6), (9, 10)], "angle", backsights=[1, 5]),
    ]
    result = surveynet.process(
        site.write(
            tmp_path,
            tables,
            fixed=fixed[:1],
            listed=(),
            unit=unit,
            more="adjustment: {dimension: 2+1}",
        )
    )
    assert result.settings.reductions[-4:] == (
        "vectors-to-grid",
        "ellipsoid",
        "grid-scale",
        "arc-to-chord",
    )
    assert np.abs(site.errors(result)).max() < 3e-4


def test_dimensions_3_and_2_plus_1_agree_on_noisy_data(tmp_path):
    site, lines, fixed = mountain("EPSG:32633", 12.6, 55.8, noise=1, spacing=700, relief=15, side=5)
    tables = [
        site.observe(both_ways(lines), *SPATIAL, heights=True, refraction=0.13),
        site.observe(lines[::3], "vector"),
    ]
    spatial, apart = (
        coordinates(
            surveynet.process(
                site.write(
                    tmp_path / name, tables, fixed=fixed, more=f"adjustment: {{dimension: {name}}}"
                )
            )
        )
        for name in ("3", "2+1")
    )
    assert max(np.abs(spatial[name] - apart[name]).max() for name in spatial) < 0.0005


def test_geodetic_figures_match_proj(tmp_path):
    site, lines, fixed = mountain("EPSG:7855", 145.0, -37.0)
    point = surveynet.process(
        site.write(tmp_path, [site.observe(lines, "vector")], fixed=fixed)
    ).point("P5")
    proj = pyproj.Proj("EPSG:7855")
    longitude, latitude = proj(*site.truth[5, :2], inverse=True)
    factors = proj.get_factors(longitude, latitude)
    assert (point["latitude"], point["longitude"]) == pytest.approx((latitude, longitude), abs=1e-9)
    assert point["ellipsoidal_height"] == pytest.approx(site.truth[5, 2] + 31.5, abs=1e-4)
    assert point["convergence"] == pytest.approx(factors.meridian_convergence, abs=1e-7)
    assert point["grid_scale"] == pytest.approx(factors.meridional_scale, abs=1e-9)
    assert point["combined_scale"] == pytest.approx(
        factors.meridional_scale / (1 + point["ellipsoidal_height"] / 6372200), abs=1e-7
    )


def tilted_geoid(folder):
    def height(longitude, latitude):
        return 30 + 4 * (longitude - 12) - 3 * (latitude - 55)

    latitude, longitude = np.mgrid[55:57.1:0.5, 12:14.1:0.5]
    folder.mkdir(exist_ok=True)
    header = struct.pack(">4d2i", 55, 12, 0.5, 0.5, 5, 5)
    (folder / "my geoid.gtx").write_bytes(
        header + height(longitude, latitude).astype(">f4").tobytes()
    )
    return height


@pytest.mark.parametrize("dimension", ["3", "2+1"])
def test_a_geoid_grid(dimension, tmp_path):
    site, lines, fixed = mountain("EPSG:32633", 12.6, 55.8, geoid=tilted_geoid(tmp_path))
    tables = [site.observe(lines, "vector"), site.observe(lines[::2], "height_difference")]
    project = site.write(
        tmp_path,
        tables,
        fixed=fixed[:1],
        listed=(),
        more=f"geoid: my geoid.gtx\nadjustment: {{dimension: {dimension}}}",
    )
    assert np.abs(site.errors(surveynet.process(project))).max() < 1e-4


def test_plumb_lines_that_follow_the_geoid_make_zenith_angles_agree_with_levelling(tmp_path):
    level, lines, fixed = mountain("EPSG:32633", 12.6, 55.8, geoid=33, spacing=500, relief=2)
    tilted_geoid(tmp_path)
    # Over a tilted geoid, an instrument levelled by gravity sees what it would over a level one.
    tables = [level.observe(both_ways(lines), *SPATIAL)]
    level.geoid = tilted_geoid(tmp_path)
    project = level.write(
        tmp_path,
        tables,
        fixed=fixed[:1],
        roles="fixed_plane: [P15]",
        rough=0,
        more="geoid: my geoid.gtx\nreductions: []",
    )
    ignored = surveynet.process(project)
    assert findings(ignored, "deflection-ignored")
    assert np.abs(level.errors(ignored)[:, 2]).max() > 0.03
    assert (
        np.abs(
            level.errors(surveynet.process(append(project, "adjustment: {deflections: geoid}")))[
                :, 2
            ]
        ).max()
        < 3e-4
    )


@pytest.mark.parametrize(("kinds", "defect"), [(["vector"], 3), (SPATIAL, 4)])
def test_a_free_network_on_the_ellipsoid(kinds, defect, tmp_path):
    site, lines, _ = mountain("EPSG:7855", 145.0, -37.0)
    table = site.observe(both_ways(lines), *kinds, heights=len(kinds) > 1)
    result = surveynet.process(site.write(tmp_path, [table], roles="datum: all", rough=0))
    assert result.adjustments[0].defect == defect
    assert np.abs(site.errors(result)).max() < 1e-4


def test_plane_only_and_height_only_points_share_a_network(tmp_path):
    site, lines, fixed = mountain("EPSG:32633", 12.6, 55.8, relief=5, spacing=300)
    inner = lines[~np.isin(lines, [5, 10]).any(axis=1)]
    table = site.observe([*both_ways(inner), (4, 5), (6, 5), (1, 5)], *SPATIAL)
    for kind in ("zenith", "slope_distance"):
        table[kind] = np.array([*table[kind][:-3], "", "", ""], object)
    result = surveynet.process(
        site.write(
            tmp_path,
            [table, site.observe([(9, 10), (10, 11)], "height_difference")],
            fixed=fixed,
            listed=(),
        )
    )
    errors = site.errors(result)
    assert np.isnan(errors[[5, 10]]).tolist() == [[False, False, True], [True, True, False]]
    assert np.nanmax(np.abs(errors)) < 1e-4
    assert not findings(result, "undetermined")


def test_trigonometric_levelling_from_a_free_midpoint(tmp_path):
    site = Site(
        [(350000, 6180000, 20), (350700, 6180100, 55), (350300, 6180300, 31)],
        "EPSG:32633",
        36,
        noise=0,
    )
    table = site.observe(
        [(2, 0), (2, 1)], "zenith", "slope_distance", heights=True, refraction=0.13
    )
    site.crs = None  # a local job, in which no plane position is known
    project = site.write(
        tmp_path, [table], listed=[0], rough=0, roles="fixed_height: [P0]", more=""
    )
    result = surveynet.process(project)
    assert result.settings.dimension == "1"
    assert np.abs(site.errors(result)[:, 2]).max() < 1e-4


def test_an_instruments_own_unknowns(tmp_path):
    site, lines, fixed = mountain("EPSG:7855", 145.0, -37.0)
    shots, vectors = (
        site.observe(both_ways(lines), *SPATIAL, refraction=0.2),
        site.observe(lines, "vector"),
    )
    shots["slope_distance"] = (shots["slope_distance"] + 0.03) / (1 + 12e-6)
    exact = np.c_[vectors["dx"], vectors["dy"], vectors["dz"]]
    turned = exact * (1 + 5e-6) + np.cross(np.radians([1, -2, 3]) / 3600, exact)
    vectors |= dict(zip(("dx", "dy", "dz"), turned.T, strict=True))
    instrument = (
        "{direction: 2 arcsec, zenith: 3 arcsec, distance: 3 mm, vector_horizontal: 3 mm, "
        "vector_vertical: 6 mm, estimate: [scale, additive_constant, refraction, vector_scale, "
        "vector_rotation]}"
    )
    result = surveynet.process(
        site.write(tmp_path, [shots, vectors], fixed=fixed, instrument=instrument)
    )
    found = {parameter.name: parameter.value for parameter in result.adjustments[0].parameters}
    expected = {"scale": 12e-6, "additive_constant": -0.03, "refraction": 0.2, "vector_scale": 5e-6}
    expected |= {
        "vector_rotation_x": 1 / 3600,
        "vector_rotation_y": -2 / 3600,
        "vector_rotation_z": 3 / 3600,
    }
    assert found == pytest.approx(expected, rel=0.002)


def test_reductions_that_the_ellipsoid_does_not_need_are_not_applied(tmp_path):
    site, lines, fixed = mountain("EPSG:7855", 145.0, -37.0, relief=20)
    tables = [site.observe(both_ways(lines), *POLAR, "height_difference")]
    result = surveynet.process(
        site.write(
            tmp_path,
            tables,
            fixed=fixed,
            more="reductions: [ellipsoid, grid-scale]\nadjustment: {dimension: 3}",
        )
    )
    assert len(findings(result, "reduction-not-needed")) == 2
    assert np.abs(site.errors(result)).max() < 1e-4


@pytest.mark.parametrize("crs", ["EPSG:32633", None])
def test_a_midpoint_setup_within_a_spatial_network(crs, tmp_path):
    site = Site(
        [
            (350000, 6180000, 20),
            (350700, 6180100, 55),
            (350300, 6180300, 31),
            (350100, 6180700, 60),
        ],
        "EPSG:32633",
        36,
        noise=0,
    )
    table = site.observe(
        [(2, 0), (2, 3)], "zenith", "slope_distance", heights=True, refraction=0.13
    )
    site.crs = crs
    result = surveynet.process(site.write(tmp_path, [table], fixed=[0, 1], listed=(), more=""))
    assert result.settings.dimension == "3"
    assert np.abs(site.errors(result)[:, 2]).max() < 1e-4


def test_vectors_without_any_height_say_what_they_assume(tmp_path):
    site, lines, _ = mountain("EPSG:7855", 145.0, -37.0)
    project = site.write(tmp_path, [site.observe(lines, "vector")], fixed=[0], listed=())
    (tmp_path / "points.csv").write_text(
        "point,east,north\nP0,{},{}".format(*site.truth[0]), "utf-8"
    )
    assert findings(surveynet.process(project), "height-assumed")[0].severity == "warning"


def test_a_new_point_outside_the_geoid_grid_is_named(tmp_path):
    site, lines, fixed = mountain("EPSG:32633", 12.02, 55.8, geoid=tilted_geoid(tmp_path))
    site = Site(site.truth - [3000, 0, 0], "EPSG:32633", site.geoid)
    tables, more = [site.observe(lines, "vector")], "geoid: my geoid.gtx"
    project = site.write(tmp_path, tables, fixed=fixed[-1:], listed=(), more=more)
    with pytest.raises(surveynet.InputError, match=r"point P\d+ lies outside the geoid grid"):
        surveynet.process(project)


def test_a_height_fault_without_a_geoid_grid_may_be_the_geoid(tmp_path):
    site, lines, fixed = mountain("EPSG:32633", 12.6, 55.8, geoid=30.0)
    project = site.write(tmp_path, [site.observe(lines, "vector")], fixed=fixed, listed=())
    height = site.truth[fixed[0], 2] + 0.08
    append(project, f"corrections: [{{point: P{fixed[0]}, set: {{height: {height} m}}}}]")
    assert "geoid's slope" in surveynet.process(project).findings[0].message
