"""The satellite systems and their carriers. A band is the digit in a RINEX 3 observation code."""

from surveynet_plugins.gnss.earth import LIGHT_SPEED

SYSTEM_NAMES = {
    "G": "GPS",
    "E": "Galileo",
    "C": "BeiDou",
    "J": "QZSS",
    "R": "GLONASS",
    "S": "SBAS",
    "I": "NavIC",
}

# Megahertz, from each system's interface control document.
_FREQUENCIES = {
    "G": {"1": 1575.42, "2": 1227.60, "5": 1176.45},
    "E": {"1": 1575.42, "5": 1176.45, "7": 1207.14, "8": 1191.795, "6": 1278.75},
    "C": {"2": 1561.098, "1": 1575.42, "6": 1268.52, "7": 1207.14, "5": 1176.45},
    "J": {"1": 1575.42, "2": 1227.60, "5": 1176.45},
}
SYSTEMS = "".join(_FREQUENCIES)


def bands(system: str) -> list[str]:
    """The usable bands of a system, in order of preference."""
    return list(_FREQUENCIES[system])


def is_upper_band(system: str, band: str) -> bool:
    """Whether a band lies at or beside L1."""
    return _FREQUENCIES[system][band] > 1500


def wavelength(system: str, band: str) -> float:
    return LIGHT_SPEED / (_FREQUENCIES[system][band] * 1e6)


def ionosphere_factor(system: str, band: str) -> float:
    """The ionospheric delay on a band, for a delay of one on GPS L1."""
    return (_FREQUENCIES["G"]["1"] / _FREQUENCIES[system][band]) ** 2


def is_beidou_geostationary(satellite: str) -> bool:
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59


def family(satellite: str) -> str:
    """The set of satellites within which a double difference has an integer ambiguity.

    Receivers of different makes delay the two BeiDou generations differently, and some are half a
    cycle apart on the geostationary satellites.
    """
    if satellite[0] != "C":
        return satellite[0]
    generation = "C2" if int(satellite[1:]) <= 18 else "C3"
    return generation + (" geostationary" if is_beidou_geostationary(satellite) else "")
