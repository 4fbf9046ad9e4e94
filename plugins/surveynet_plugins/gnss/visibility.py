"""The satellites over a place through a day, as the document that `survey sky` prints."""

import math
from dataclasses import asdict, dataclass
from datetime import date, datetime, time
from itertools import groupby
from typing import Any

import numpy as np

from surveynet import InputError
from surveynet_plugins.gnss.earth import (
    LIGHT_SPEED,
    Floats,
    Place,
    calendar_time,
    describe_span,
    gps_seconds,
    position_dilution,
)
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.notes import Note
from surveynet_plugins.gnss.orbits import satellite_states, sight_lines

_DAY = 86_400
# A plan is made from an earlier day's file. Broadcast orbits drift by kilometres in a day, and
# a tenth of a degree is 35 km.
_REACH = 14 * _DAY
_TYPICAL_RANGE = 2.3e7


@dataclass(frozen=True)
class SkyOptions:
    """Angles in degrees, and the step in seconds."""

    day: date | None
    elevation_mask: float
    pdop_limit: float
    step: int
    systems: str


def sky_document(navigation: Navigation, place: Place, options: SkyOptions) -> dict[str, Any]:
    day = options.day or calendar_time(np.median(navigation.elements["orbit_time"])).date()
    times = gps_seconds(datetime.combine(day, time())) + np.arange(0.0, _DAY, options.step)
    names = sorted({name for name in navigation.satellites.tolist() if name[0] in options.systems})
    if not names:
        raise InputError(
            f"there is no ephemeris of the systems {options.systems}",
            file=navigation.files[0],
            remedy="Give a mixed navigation file, or leave out --systems.",
        )
    rows = np.column_stack([navigation.select(name, times, _REACH) for name in names])
    known = rows >= 0
    if not known.any(axis=1).all():
        raise InputError(
            f"no matching ephemeris: the orbits are of {describe_span(*navigation.span)}, and "
            f"serve for {_REACH // _DAY} days, not for {day}",
            file=navigation.files[0],
            remedy="Give a recent navigation file, or another --date.",
        )
    moments = times[np.nonzero(known)[0]]
    positions, _ = satellite_states(navigation, rows[known], moments, _TYPICAL_RANGE / LIGHT_SPEED)
    directions = np.zeros((*rows.shape, 3))
    directions[known] = sight_lines(positions, place.position)[1]
    epochs = [
        _epoch(moment, np.array(names)[own], lines[own], place, options.elevation_mask)
        for moment, own, lines in zip(times, known, directions, strict=True)
    ]
    age = float(abs(moments - navigation.elements["orbit_time"][rows[known]]).max())
    unhealthy = [name for name, own in zip(names, known.T, strict=True) if not own.all()]
    return {
        "format": 1,
        "type": "sky",
        "status": "ok",
        "latitude": math.degrees(place.latitude),
        "longitude": math.degrees(place.longitude),
        "height": place.height,
        "date": day.isoformat(),
        "time_scale": "GPS",
        "elevation_mask": options.elevation_mask,
        "pdop_limit": options.pdop_limit,
        "epochs": epochs,
        "windows": _windows(epochs, options.pdop_limit),
        "findings": [asdict(note.finding) for note in _notes(navigation, age, unhealthy)],
    }


def _epoch(
    moment: float, names: Any, directions: Floats, place: Place, elevation_mask: float
) -> dict[str, Any]:
    azimuth, elevation = np.degrees(place.look_angles(directions))
    seen = elevation >= elevation_mask
    pdop = position_dilution(directions[seen], names[seen].astype("U1"))
    angles = zip(
        names[seen].tolist(), azimuth[seen].tolist(), elevation[seen].tolist(), strict=True
    )
    return {
        "time": calendar_time(moment).isoformat(),
        "pdop": None if pdop is None else round(pdop, 3),
        "satellites": [
            {"name": name, "azimuth": round(bearing, 3) % 360, "elevation": round(height, 3)}
            for name, bearing, height in angles
        ],
    }


def _windows(epochs: list[dict[str, Any]], limit: float) -> list[dict[str, str]]:
    """The first and last epoch of each run below the limit."""
    runs = groupby(epochs, key=lambda epoch: epoch["pdop"] is not None and epoch["pdop"] < limit)
    good = [list(run) for is_good, run in runs if is_good]
    return [{"start": run[0]["time"], "end": run[-1]["time"]} for run in good]


def _notes(navigation: Navigation, age: float, unhealthy: list[str]) -> list[Note]:
    file, notes = navigation.files[0], []
    if age > 1.5 * _DAY:
        message = (
            f"orbits are carried up to {age / _DAY:.0f} days from their epoch; a satellite may be "
            "moved or switched off in that time."
        )
        notes.append(Note(file, "gnss-orbits-extrapolated", message))
    if unhealthy:
        message = f"left out while unhealthy or without an orbit: {', '.join(unhealthy)}."
        notes.append(Note(file, "gnss-satellites-skipped", message))
    return notes
