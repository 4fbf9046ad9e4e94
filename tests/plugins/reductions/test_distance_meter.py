"""The atmosphere, against a manufacturer's formula."""

import pytest

import surveynet
from support import findings, write


def reduced(folder, instrument, columns, values):
    project = (
        f"points: {{datum: all}}\ninstruments: {{meter: {{distance: 1 mm, {instrument}}}}}\n"
        f"inputs: [{{file: line.csv, instrument: meter}}]"
    )
    return surveynet.check(
        write(
            folder,
            project=project,
            line=f"from,to,horizontal_distance,{columns}\nA,B,1000,{values}",
        )
    )


@pytest.mark.parametrize(
    ("pressure", "temperature", "humidity"),
    [(1013.25, 12, 60), (850, 0, 20), (1030, 35, 90), (700, -15, 50)],
)
def test_iag_agrees_with_leicas_formula_for_658_nm(pressure, temperature, humidity, tmp_path):
    instrument = "atmosphere: iag, carrier_wavelength: 658 nm, reference_index: 1.000286338"
    result = reduced(
        tmp_path,
        instrument,
        "pressure [hPa],temperature [C],humidity",
        f"{pressure},{temperature},{humidity}",
    )
    vapour = humidity * 10 ** (7.5 * temperature / (237.3 + temperature) + 0.7857)
    leica = 286.338 - (0.29535 * pressure - 4.126e-4 * vapour) / (1 + temperature / 273.15)
    assert result.reductions["atmosphere"][0] * 1000 == pytest.approx(leica, abs=0.05)


def test_the_air_is_never_corrected_for_twice(tmp_path):
    result = reduced(
        tmp_path,
        "atmosphere: topcon",
        "pressure [hPa],temperature [C],atmosphere_applied",
        "900,30,1",
    )
    assert result.observations["reduced"][0] == 1000
    assert findings(result, "atmosphere-not-applied")


def test_missing_weather_is_a_warning(tmp_path):
    (finding,) = findings(
        reduced(tmp_path, "atmosphere: topcon", "temperature [C]", "0"), "atmosphere-not-applied"
    )
    assert (finding.severity, finding.sources) == ("warning", ("line.csv:2",))


def test_the_scale_comes_before_the_constant(tmp_path):
    result = reduced(tmp_path, "scale_correction: 1000 ppm, additive_constant: -1 m", "count", "1")
    assert result.observations["reduced"][0] == pytest.approx(1000, abs=1e-9)
