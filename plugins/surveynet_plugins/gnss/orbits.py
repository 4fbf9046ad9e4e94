"""Satellite positions and clocks from broadcast elements (IS-GPS-200, table 20-IV)."""

import numpy as np

from surveynet_plugins.gnss.earth import LIGHT_SPEED, ROTATION_RATE, Floats, Integers
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.signals import is_beidou_geostationary

# The gravitational constant and the earth's rotation rate that each system's elements assume.
_CONSTANTS = {
    "G": (3.986005e14, ROTATION_RATE),
    "J": (3.986005e14, ROTATION_RATE),
    "E": (3.986004418e14, ROTATION_RATE),
    "C": (3.986004418e14, 7.292115e-5),
}
_GEOSTATIONARY_TILT = np.radians(5.0)


def clock_offsets(navigation: Navigation, rows: Integers, times: Floats) -> Floats:
    """Satellite clock minus GPS time in seconds, without the relativistic term."""
    elements = navigation.elements
    age = times - elements["clock_time"][rows]
    drift = elements["clock_drift"][rows] + elements["clock_drift_rate"][rows] * age
    return elements["clock_bias"][rows] + drift * age


def satellite_states(
    navigation: Navigation, rows: Integers, times: Floats, earlier: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Earth-fixed positions (n, 3) and L1 clock offsets in metres, at `times - earlier`.

    The two parts of the time stay apart because GPS seconds resolve only 0.2 µs.
    """
    element = {name: values[rows] for name, values in navigation.elements.items()}
    names, which = np.unique(navigation.satellites, return_inverse=True)
    gravity, rotation = np.array([_CONSTANTS[name[0]] for name in names])[which[rows]].T
    age = times - element["orbit_time"] - earlier
    axis, eccentricity = element["root_axis"] ** 2, element["eccentricity"]
    motion = np.sqrt(gravity / axis**3) + element["motion_correction"]
    mean = element["mean_anomaly"] + motion * age
    eccentric = mean + eccentricity * np.sin(mean)
    for _ in range(10):
        step = (mean - eccentric + eccentricity * np.sin(eccentric)) / (
            1 - eccentricity * np.cos(eccentric)
        )
        eccentric += step
        if np.all(abs(step) < 1e-7):  # Newton's method has then left less than 1e-14.
            break
    sine, cosine = np.sin(eccentric), np.cos(eccentric)
    latitude = np.arctan2(np.sqrt(1 - eccentricity**2) * sine, cosine - eccentricity)
    latitude += element["perigee"]
    double_sine, double_cosine = np.sin(2 * latitude), np.cos(2 * latitude)

    def harmonic(name: str) -> Floats:
        first: Floats = element[f"{name}_sine"] * double_sine
        second: Floats = element[f"{name}_cosine"] * double_cosine
        return first + second

    latitude += harmonic("latitude")
    radius = axis * (1 - eccentricity * cosine) + harmonic("radius")
    tilt = element["inclination"] + element["inclination_rate"] * age + harmonic("inclination")
    along, across = radius * np.cos(latitude), radius * np.sin(latitude)
    in_plane = np.column_stack([along, across * np.cos(tilt), across * np.sin(tilt)])
    node = element["node"] + element["node_rate"] * age - rotation * element["second_of_week"]
    inertial = _turn(in_plane, -node)
    # BeiDou gives geostationary elements in a frame tilted about its x axis.
    tilted = np.array([is_beidou_geostationary(name) for name in names])[which[rows]]
    y, z = inertial[tilted, 1], inertial[tilted, 2]
    inertial[tilted, 1] = y * np.cos(_GEOSTATIONARY_TILT) - z * np.sin(_GEOSTATIONARY_TILT)
    inertial[tilted, 2] = y * np.sin(_GEOSTATIONARY_TILT) + z * np.cos(_GEOSTATIONARY_TILT)

    relativity = -2 * np.sqrt(gravity * axis) * eccentricity * sine / LIGHT_SPEED
    clock = clock_offsets(navigation, rows, times - earlier) - element["group_delay"]
    return _turn(inertial, rotation * age), clock * LIGHT_SPEED + relativity


def sight_lines(satellites: Floats, receiver: Floats) -> tuple[Floats, Floats]:
    """Ranges and unit vectors to satellites, with the earth's rotation during the flight."""
    flight = np.linalg.norm(satellites - receiver, axis=1) / LIGHT_SPEED
    lines = _turn(satellites, ROTATION_RATE * flight) - receiver
    ranges = np.linalg.norm(lines, axis=1)
    return ranges, lines / ranges[:, None]


def _turn(positions: Floats, angle: Floats) -> Floats:
    """Coordinates in a frame that has turned by `angle` about the z axis."""
    x, y, z = positions.T
    sine, cosine = np.sin(angle), np.cos(angle)
    return np.column_stack([x * cosine + y * sine, y * cosine - x * sine, z])
