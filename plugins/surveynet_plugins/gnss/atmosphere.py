"""A priori delays in the troposphere and the ionosphere, in metres."""

import math

import numpy as np

from surveynet_plugins.gnss.earth import LIGHT_SPEED, Floats, Place

_RELATIVE_HUMIDITY = 0.5
_EARTH_RADIUS = 6_371_000.0
_IONOSPHERE_HEIGHT = 350_000.0


def zenith_delays(latitude: float, height: float) -> tuple[float, float]:
    """Saastamoinen's dry and wet delays in the standard atmosphere."""
    height = min(max(height, -500.0), 11_000.0)
    kelvin = 288.15 - 0.0065 * height
    pressure = 1013.25 * (kelvin / 288.15) ** 5.2559
    celsius = kelvin - 273.15
    vapour = _RELATIVE_HUMIDITY * 6.112 * math.exp(17.62 * celsius / (243.12 + celsius))
    dry = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height)
    return dry, 0.002277 * (1255 / kelvin + 0.05) * vapour


def _chao_mapping(elevation: Floats, first: float, second: float) -> Floats:
    elevation = np.maximum(elevation, 0.0)
    return 1 / (np.sin(elevation) + first / (np.tan(elevation) + second))


def wet_mapping(elevation: Floats) -> Floats:
    return _chao_mapping(elevation, 0.00035, 0.017)


def troposphere_delay(place: Place, elevation: Floats) -> Floats:
    dry, wet = zenith_delays(place.latitude, place.height)
    return dry * _chao_mapping(elevation, 0.00143, 0.0445) + wet * wet_mapping(elevation)


def ionosphere_mapping(elevation: Floats) -> Floats:
    """Slant over vertical delay in a thin shell."""
    sine = _EARTH_RADIUS / (_EARTH_RADIUS + _IONOSPHERE_HEIGHT) * np.cos(elevation)
    return 1 / np.sqrt(1 - sine**2)


def ionosphere_share(length: float) -> float:
    """How much of the smooth ionosphere is modelled on a line: none to 4 km, all from 8 km.

    On short lines it is the convention to let it cancel, and vectors then agree with those of
    other programs. What that neglects goes into the covariance.
    """
    return min(max(length / 4000 - 1, 0.0), 1.0)


def ionosphere_delay(
    coefficients: Floats | None, place: Place, times: Floats, azimuth: Floats, elevation: Floats
) -> Floats:
    """The delay on L1 by the broadcast model (IS-GPS-200, 20.3.3.5.2.5).

    Without its eight coefficients only the model's night-time floor is left. The daytime cosine
    is exact: the document's series ends in a step, which would look like a cycle slip.
    """
    semicircles = np.maximum(elevation, 0.0) / np.pi
    vertical = np.full(len(times), 5e-9)
    if coefficients is not None:
        reach = 0.0137 / (semicircles + 0.11) - 0.022
        latitude = np.clip(place.latitude / np.pi + reach * np.cos(azimuth), -0.416, 0.416)
        longitude = place.longitude / np.pi + reach * np.sin(azimuth) / np.cos(latitude * np.pi)
        magnetic = latitude + 0.064 * np.cos((longitude - 1.617) * np.pi)
        amplitude = np.maximum(np.polyval(coefficients[3::-1], magnetic), 0.0)
        period = np.maximum(np.polyval(coefficients[:3:-1], magnetic), 72_000.0)
        from_peak = (43_200 * longitude + times - 7_200) % 86_400 - 43_200
        vertical += amplitude * np.cos(np.minimum(2 * np.pi * abs(from_peak) / period, np.pi / 2))
    delay: Floats = LIGHT_SPEED * (1 + 16 * (0.53 - semicircles) ** 3) * vertical
    return delay
