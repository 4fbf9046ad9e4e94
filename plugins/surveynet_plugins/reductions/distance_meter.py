"""Corrections of the distance meter itself: for the air, and from its calibration."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

import surveynet
from surveynet import Correction, Finding, Instrument, Observations, Site

Floats = NDArray[np.float64]

_MEASURED = ("slope_distance", "horizontal_distance")
_MMHG_PER_HPA = 760 / 1013.25
_DEFAULT_HUMIDITY = 60.0  # %


def topcon_ppm(pressure: Floats, temperature: Floats) -> Floats:
    """Topcon's formula, from hPa and °C."""
    return 279 - 106 * pressure * _MMHG_PER_HPA / (273 + temperature)


def group_refractivity(
    wavelength: float, pressure: Floats, temperature: Floats, humidity: Floats
) -> Floats:
    """(n - 1) × 10⁶ by the closed formula of IAG 1999, resolution 3; m, hPa, °C and %."""
    micrometres, kelvin = wavelength * 1e6, temperature + 273.15
    standard = 287.6155 + 4.88660 / micrometres**2 + 0.06800 / micrometres**4
    # Magnus's formula for saturation over water, hPa.
    vapour = humidity / 100 * 6.112 * np.exp(17.62 * temperature / (243.12 + temperature))
    return (273.15 / 1013.25 * standard * pressure - 11.27 * vapour) / kelvin


class Atmosphere(surveynet.Reduction):
    """The first velocity correction, by each instrument's `atmosphere` formula."""

    name = "atmosphere"

    def reduce(self, observations: Observations, site: Site) -> Correction:
        pressure, temperature = map(observations.numbers, ("pressure", "temperature"))
        wanted = np.array([i.atmosphere in ("topcon", "iag") for i in site.instruments])
        if not wanted.any() and np.isnan(pressure).all():
            return Correction()
        measured = observations.is_kind(*_MEASURED)
        applied = observations.numbers("atmosphere_applied") > 0
        has_weather = ~np.isnan(pressure + temperature)
        asked = measured & wanted[observations.instrument]
        silent = np.array([i.atmosphere is None for i in site.instruments])[observations.instrument]
        rows = np.flatnonzero(asked & has_weather & ~applied)
        odd = (np.abs(pressure[rows] - 775) > 325) | (np.abs(temperature[rows]) > 60)
        for row in rows[odd][:1]:
            cause = f"{pressure[row]:g} hPa and {temperature[row]:g} °C is no weather to survey in"
            raise observations.error(row, cause, "Check the values and their units.")
        ppm = np.zeros(len(rows))
        for number in np.unique(observations.instrument[rows]):
            own = observations.instrument[rows] == number
            ppm[own] = _ppm(site.instruments[number], observations.take(rows[own]))
        notes: list[tuple[NDArray[np.bool_], Literal["info", "warning"], str]] = [
            (
                asked & applied,
                "info",
                "The instrument has already corrected {} distances for the air, so that is not "
                "done again.",
            ),
            (
                asked & ~applied & ~has_weather,
                "warning",
                "{} distances lack pressure or temperature, and are not corrected for the air.",
            ),
            (
                measured & silent & has_weather & ~applied,
                "info",
                "{} distances have weather data, but their instrument has no 'atmosphere' "
                "formula: taken as already corrected.",
            ),
        ]
        findings = [
            Finding(
                "atmosphere-not-applied",
                severity,
                text.format(mask.sum()),
                (),
                observations.sources(np.flatnonzero(mask), 5),
            )
            for mask, severity, text in notes
            if mask.any()
        ]
        by_iag = np.array([i.atmosphere == "iag" for i in site.instruments])[
            observations.instrument[rows]
        ]
        if np.isnan(observations.numbers("humidity")[rows[by_iag]]).any():
            message = f"Where no humidity is given, {_DEFAULT_HUMIDITY:g} % is assumed."
            findings.append(Finding("humidity-assumed", "info", message))
        return Correction(rows, observations.value[rows] * ppm * 1e-6, findings=findings)


def _ppm(instrument: Instrument, table: Observations) -> Floats:
    pressure, temperature = table.numbers("pressure"), table.numbers("temperature")
    if instrument.atmosphere == "topcon":
        return topcon_ppm(pressure, temperature)
    if instrument.carrier_wavelength is None or instrument.reference_index is None:
        remedy = "Give the instrument both, such as 658 nm and 1.0002863; its manual has them."
        raise table.error(
            0, "'atmosphere: iag' needs carrier_wavelength and reference_index", remedy
        )
    humidity = np.nan_to_num(table.numbers("humidity"), nan=_DEFAULT_HUMIDITY)
    index = (
        1 + group_refractivity(instrument.carrier_wavelength, pressure, temperature, humidity) / 1e6
    )
    return (instrument.reference_index / index - 1) * 1e6


class Calibration(surveynet.Reduction):
    """Each instrument's `scale_correction`, then its `additive_constant`."""

    name = "calibration"

    def reduce(self, observations: Observations, site: Site) -> Correction:
        constants = np.array([(i.scale_correction, i.additive_constant) for i in site.instruments])
        calibrated = np.asarray(constants.any(axis=1))[observations.instrument]
        rows = np.flatnonzero(calibrated & observations.is_kind(*_MEASURED))
        scale, constant = constants[observations.instrument[rows]].T
        return Correction(rows, observations.value[rows] * scale + constant)


@surveynet.hookimpl
def survey_reductions() -> list[type[surveynet.Reduction]]:
    return [Atmosphere, Calibration]
