"""What one receiver should have measured, and its position from code ranges alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveynet import InputError
from surveynet_plugins.gnss.atmosphere import ionosphere_delay, troposphere_delay
from surveynet_plugins.gnss.earth import LIGHT_SPEED, Floats, Integers, Place, describe_span
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.occupations import Occupation
from surveynet_plugins.gnss.orbits import clock_offsets, satellite_states, sight_lines
from surveynet_plugins.gnss.signals import is_upper_band
from surveynet_plugins.gnss.statistics import robust_fit

# Within three hours a broadcast orbit is good to some tens of metres: 1 ppm of a baseline.
EPHEMERIS_REACH = 3 * 3600.0
_SAMPLED_EPOCHS = 60
# Metres, of code ranges at the zenith. Selective availability made them scatter by 30.
_USUAL_SCATTER, _LARGEST_SCATTER = 5.0, 100.0


@dataclass(frozen=True)
class Sightings:
    """Modelled signals, one for each pair of epoch and satellite."""

    ranges: Floats
    """Distance and troposphere, less the satellite's clock."""
    ionosphere: Floats
    directions: Floats
    azimuth: Floats
    elevation: Floats


def code_ranges(occupation: Occupation, satellites: Sequence[str], epochs: Integers) -> Floats:
    """Any one code range for each epoch and satellite, from the upper band if there is one."""
    table = np.full((len(epochs), len(satellites)), np.nan)
    for column, satellite in enumerate(satellites):
        codes = [code for code in occupation.tracks[satellite].values if code[0] == "C"]
        for code in sorted(codes, key=lambda code: is_upper_band(satellite[0], code[1])):
            ranges = occupation.sample(satellite, code, epochs)
            np.copyto(table[:, column], ranges, where=(ranges > 1e6) & (ranges < 1e9))
    return table


def ephemeris_rows(navigation: Navigation, satellites: Sequence[str], times: Floats) -> Integers:
    rows = [navigation.select(satellite, times, EPHEMERIS_REACH) for satellite in satellites]
    return np.array(rows, dtype=np.int64).reshape(len(satellites), len(times)).T


def transmissions(
    navigation: Navigation, rows: Integers, tags: Floats, ranges: Floats
) -> tuple[Floats, Floats]:
    """Satellite positions and clocks when the signals left.

    A tag less its code range is the satellite's own time, whatever the receiver's clock error.
    """
    earlier = ranges / LIGHT_SPEED + clock_offsets(navigation, rows, tags)
    return satellite_states(navigation, rows, tags, earlier)


def sight(
    place: Place, navigation: Navigation, times: Floats, positions: Floats, clocks: Floats
) -> Sightings:
    distances, directions = sight_lines(positions, place.position)
    azimuth, elevation = place.look_angles(directions)
    return Sightings(
        ranges=distances + troposphere_delay(place, elevation) - clocks,
        ionosphere=ionosphere_delay(navigation.ionosphere, place, times, azimuth, elevation),
        directions=directions,
        azimuth=azimuth,
        elevation=elevation,
    )


def code_position(occupation: Occupation, navigation: Navigation) -> Place:
    """The antenna's position to a few metres. It owes nothing to the header."""
    satellites = list(occupation.tracks)
    count = len(occupation.times)
    all_rows = ephemeris_rows(navigation, satellites, occupation.times[:: count // 3000 + 1])
    covered = np.flatnonzero((all_rows >= 0).sum(axis=1) >= 4) * (count // 3000 + 1)
    if len(satellites) >= 4 and not len(covered):
        raise InputError(
            f"no matching ephemeris: the observations run from "
            f"{describe_span(occupation.start, occupation.end)}, and fewer than 4 of their "
            f"satellites have a healthy orbit for that time in {', '.join(navigation.files)} "
            f"({describe_span(*navigation.span)})",
            file=occupation.file,
            remedy="Give the navigation file for the day and the satellite systems observed.",
        )
    sampled = covered[:: len(covered) // _SAMPLED_EPOCHS + 1]
    rows = ephemeris_rows(navigation, satellites, occupation.times[sampled])
    ranges = code_ranges(occupation, satellites, sampled)
    epoch, column = np.nonzero((rows >= 0) & ~np.isnan(ranges))
    times, ranges = occupation.times[sampled][epoch], ranges[epoch, column]
    if np.bincount(epoch, minlength=1).max() < 4:
        raise InputError(
            "too few satellites: no epoch has code ranges to 4 GPS, Galileo, BeiDou or QZSS "
            "satellites with an ephemeris",
            file=occupation.file,
            remedy="Check that the file holds these systems, or observe under a more open sky.",
        )
    systems = np.unique([name[0] for name in satellites], return_inverse=True)[1]
    clock_of = epoch * len(satellites) + systems[column]
    positions, clocks = transmissions(navigation, rows[epoch, column], times, ranges)

    def without(left_out: int) -> tuple[Place, float]:
        kept = column != left_out
        return _solve(
            navigation, times[kept], ranges[kept], positions[kept], clocks[kept], clock_of[kept]
        )

    place, scatter = without(-1)
    # One wrong ephemeris can be too much for the robust weights.
    if scatter > _USUAL_SCATTER and len(seen := set(column.tolist())) > 5:
        place, scatter = min([(place, scatter), *map(without, seen)], key=lambda fit: fit[1])
    if scatter > _LARGEST_SCATTER:
        raise InputError(
            "too few satellites with sound code ranges: they give no position on the earth",
            file=occupation.file,
            remedy="Check the file's time tags, and that the navigation file is for the same day.",
        )
    return place


def _solve(
    navigation: Navigation,
    times: Floats,
    ranges: Floats,
    positions: Floats,
    clocks: Floats,
    clock_of: Integers,
) -> tuple[Place, float]:
    """The position and the scatter of the ranges, which is infinite if there is no solution."""
    # Start on the surface beneath the satellites.
    middle = positions.mean(axis=0)
    place = Place.geocentric(middle * 6.371e6 / np.linalg.norm(middle))
    for iteration in range(20):
        seen = sight(place, navigation, times, positions, clocks)
        misclosure = ranges - seen.ranges - seen.ionosphere
        # Elevations mean little before the position is roughly known.
        weights = np.maximum(np.sin(seen.elevation), 0.05 if iteration > 2 else 1.0) ** 2
        shift, scatter = robust_fit(
            -seen.directions, misclosure, clock_of, weights, floor=1.0, prior_sigma=1e7
        )
        place = Place.geocentric(place.position + shift)
        if np.linalg.norm(shift) < 0.5:
            return place, scatter if -1500 < place.height < 10_000 else np.inf
    return place, np.inf
