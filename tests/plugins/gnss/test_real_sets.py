"""The solver on real files. tests/benchmarks/gnss_windows.py has the whole window study."""

import numpy as np
import pytest

from plugins.gnss import reference_sets as sets
from surveynet_plugins.gnss.earth import Place
from surveynet_plugins.gnss.orbits import satellite_states

pytestmark = pytest.mark.usefixtures("reference_data")
both_modes = pytest.mark.parametrize("frequencies", ["l1", "dual"])


def assert_fixed_near(line, frequencies, vector, plane_limit, height_limit):
    baseline = sets.full_solution(line, frequencies)
    plane, height = line.apart(baseline.vector, vector)
    assert baseline.solution == "fixed"
    assert baseline.ratio >= 3
    assert plane < plane_limit
    assert abs(height) < height_limit


@both_modes
@pytest.mark.parametrize("line", sets.SHORT_LINES, ids=str)
def test_short_lines_agree_with_rtklib(line, frequencies):
    assert_fixed_near(line, frequencies, line.rtklib(frequencies)["dxyz_m"], 0.005, 0.012)


@both_modes
@pytest.mark.parametrize("line", [sets.WETTZELL, sets.HERSTMONCEUX_MODELLED], ids=str)
def test_short_lines_agree_with_the_igs(line, frequencies):
    published = sets.reference(line.site)["published"]["dxyz_m"]
    assert_fixed_near(line, frequencies, published, 0.005, 0.012)


@both_modes
@pytest.mark.parametrize("line", sets.BARCELONA + sets.GALWAY, ids=str)
def test_longer_and_noisier_lines_agree_with_rtklib(line, frequencies):
    assert_fixed_near(line, frequencies, line.rtklib(frequencies)["dxyz_m"], 0.020, 0.045)


def test_antenna_models_are_worth_six_centimetres_at_herstmonceux():
    lines = sets.HERSTMONCEUX_MODELLED, sets.HERSTMONCEUX
    _, height = lines[0].apart(*(sets.full_solution(line, "dual").vector for line in lines))
    assert height == pytest.approx(0.055, abs=0.01)


def test_three_systems_are_used_at_wettzell():
    assert {own.label[0] for own in sets.full_solution(sets.WETTZELL, "dual").series} == set("GEC")


def test_a_geostationary_beidou_satellite_stays_at_its_station():
    navigation = sets.navigation("wettzell-2020")
    times = navigation.span[0] + np.arange(4, 20) * 3600.0
    positions, _ = satellite_states(navigation, navigation.select("C05", times, 3600), times)
    for place in map(Place.geocentric, positions):
        assert np.degrees(place.longitude) == pytest.approx(58.75, abs=0.2)
        assert abs(np.degrees(place.latitude)) < 2.5


@both_modes
@pytest.mark.parametrize("line", sets.ALL_LINES, ids=str)
def test_no_sampled_window_is_fixed_wrongly(line, frequencies):
    whole = sets.full_solution(line, frequencies)
    random = np.random.default_rng(len(frequencies))
    fixed = 0
    for minutes in (2, 5, 10, 20, 60):
        for start in random.permutation(line.window_starts(minutes))[:2]:
            window = line.window(frequencies, start, minutes)
            if window.solution == "fixed":
                fixed += 1
                plane, height = line.apart(window.vector, whole.vector)
                assert plane < 0.05
                assert abs(height) < 0.10
    assert fixed >= 4 or np.linalg.norm(whole.vector) > 5000


@pytest.mark.parametrize(
    "line", [sets.HERSTMONCEUX, sets.HERSTMONCEUX_MODELLED, sets.DELFT], ids=str
)
def test_hourly_solutions_scatter_as_their_sigmas_say(line):
    hours = [line.window("dual", start, 60) for start in line.window_starts(60)]
    assert len(hours) == 24
    assert sum(hour.solution == "fixed" for hour in hours) >= 20
    ratios = line.scatter_over_sigma(hours)
    assert ratios.min() > 0.5
    assert ratios.max() < 2
