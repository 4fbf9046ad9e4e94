"""Single differences between two receivers: observed less modelled, rover less base.

Tables have a row for each common epoch and a column for each satellite, and NaN for a gap.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from surveynet import InputError
from surveynet_plugins.gnss.antennas import AntennaModel
from surveynet_plugins.gnss.atmosphere import (
    ionosphere_mapping,
    ionosphere_share,
    wet_mapping,
    zenith_delays,
)
from surveynet_plugins.gnss.earth import Flags, Floats, Integers, Place, describe_span
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.occupations import Occupation
from surveynet_plugins.gnss.positioning import (
    Sightings,
    code_ranges,
    ephemeris_rows,
    sight,
    transmissions,
)
from surveynet_plugins.gnss.signals import (
    bands,
    family,
    ionosphere_factor,
    is_upper_band,
    wavelength,
)
from surveynet_plugins.gnss.statistics import row_medians

# Each end is modelled at its own tag, so they need only be close enough for the satellite clocks.
_TAG_TOLERANCE = 0.5
# Faster logging adds no information: errors last for minutes.
_MOST_EPOCHS = 3000
_WIDEST_THINNING = 30.0
# A code range this wrong (m) means a bad ephemeris or a false lock, which spoil the phase too.
_GROSS_RANGE_ERROR = 200.0


@dataclass(frozen=True)
class Receiver:
    occupation: Occupation
    place: Place
    """Of the antenna reference point: held for a base, and a start for a rover."""
    antenna: AntennaModel | None = None


@dataclass(frozen=True)
class Signal:
    """One band of one family of satellites, in metres."""

    band: str
    columns: Integers
    """The family's satellites among all."""
    phase: Floats
    code: Floats
    lost_lock: Flags
    cycle: float
    """The length of one step in the ambiguity."""
    upper: bool
    ionosphere_factor: float
    same_code: bool
    """False if the ends range on different codes, which leaves a bias for each satellite."""


@dataclass(frozen=True)
class Differences:
    length: float
    times: Floats
    satellites: list[str]
    signals: list[Signal]
    elevation: Floats
    design: Floats
    """Derivatives by the rover's position, in a third axis."""
    shell_difference: Floats
    """Rover less base of the ionosphere's mapping function."""
    without_orbit: list[str]
    """Satellites that both ends saw while no healthy orbit fitted their ranges."""


def common_epochs(base: Occupation, rover: Occupation) -> tuple[Integers, Integers]:
    """The indices of the epochs that are each other's nearest, and near enough."""

    def nearest(among: Floats, times: Floats) -> Integers:
        return np.searchsorted((among[1:] + among[:-1]) / 2, times)

    partner = nearest(rover.times, base.times)
    mutual = nearest(base.times, rover.times[partner]) == np.arange(len(base.times))
    own = np.flatnonzero(mutual & (abs(rover.times[partner] - base.times) <= _TAG_TOLERANCE))
    return own, partner[own]


def single_differences(
    base: Receiver, rover: Receiver, navigation: Navigation, elevation_mask: float, *, dual: bool
) -> Differences:
    epochs = _thinned_epochs(base.occupation, rover.occupation)
    times = base.occupation.times[epochs[0]]
    satellites = sorted(base.occupation.tracks.keys() & rover.occupation.tracks.keys())
    # Both ends use the same ephemeris, so that its error cancels.
    rows = ephemeris_rows(navigation, satellites, times)
    ranges = [
        code_ranges(receiver.occupation, satellites, own)
        for receiver, own in zip((base, rover), epochs, strict=True)
    ]
    tracked = ~np.isnan(ranges[0] + ranges[1])
    modelled = tracked & (rows >= 0)
    if not modelled.any():
        raise too_few_satellites(base.occupation, rover.occupation)
    epoch = np.nonzero(modelled)[0]

    def table(values: Floats) -> Floats:
        spread = np.full(modelled.shape + values.shape[1:], np.nan)
        spread[modelled] = values
        return spread

    sound = modelled.copy()
    sightings = []
    for receiver, own, observed in zip((base, rover), epochs, ranges, strict=True):
        tags = receiver.occupation.times[own][epoch]
        states = transmissions(navigation, rows[modelled], tags, observed[modelled])
        sightings.append(sight(receiver.place, navigation, tags, *states))
        errors = observed - table(sightings[-1].ranges)
        for system in {name[0] for name in satellites}:
            part = np.array([name[0] == system for name in satellites])
            limit = abs(errors[:, part] - row_medians(errors[:, part])) < _GROSS_RANGE_ERROR
            sound[:, part] &= limit
    at_base, at_rover = sightings
    elevation = table(np.minimum(at_base.elevation, at_rover.elevation))
    usable = sound & (elevation >= elevation_mask)
    geometry = np.where(usable, table(at_rover.ranges - at_base.ranges), np.nan)
    distance = float(np.linalg.norm(rover.place.position - base.place.position))
    share = ionosphere_share(distance)
    ionosphere = share * table(at_rover.ionosphere - at_base.ionosphere)

    signals = []
    for name in sorted({family(satellite) for satellite in satellites}):
        columns = np.flatnonzero([family(satellite) == name for satellite in satellites])
        members, system = [satellites[column] for column in columns], name[0]
        for band in _choose_bands(base.occupation, rover.occupation, members, dual=dual):
            phase, lost_lock, _ = _observed(base, rover, epochs, members, "L" + band)
            code, _, same_code = _observed(base, rover, epochs, members, "C" + band)
            antennas = _antenna(rover, at_rover, system, band) - _antenna(
                base, at_base, system, band
            )
            model = (geometry + table(antennas))[:, columns]
            factor, length = ionosphere_factor(system, band), wavelength(system, band)
            delay = factor * ionosphere[:, columns]
            squared = system == "G" and any(
                band in receiver.occupation.squared_bands for receiver in (base, rover)
            )
            signals.append(
                Signal(
                    band=band,
                    columns=columns,
                    phase=phase * length - model + delay,
                    code=code - model - delay,
                    lost_lock=lost_lock,
                    cycle=length / 2 if squared else length,
                    upper=is_upper_band(system, band),
                    ionosphere_factor=factor,
                    same_code=same_code,
                )
            )
    shell = ionosphere_mapping(at_rover.elevation) - ionosphere_mapping(at_base.elevation)
    unusable = np.flatnonzero((tracked & ~sound & ~(elevation < elevation_mask)).any(axis=0))
    return Differences(
        length=distance,
        times=times,
        satellites=satellites,
        signals=signals,
        elevation=elevation,
        design=table(_derivatives(rover.place, at_rover)),
        shell_difference=share * table(shell),
        without_orbit=[satellites[column] for column in unusable],
    )


def no_common_time(base: Occupation, rover: Occupation) -> InputError:
    return InputError(
        f"no common time: {base.name} ran from {describe_span(base.start, base.end)} and "
        f"{rover.name} from {describe_span(rover.start, rover.end)}, without two epochs in common",
        file=rover.file,
        remedy="A baseline needs two receivers that log at the same moments.",
    )


def too_few_satellites(base: Occupation, rover: Occupation) -> InputError:
    return InputError(
        f"too few satellites for {base.name} to {rover.name}: both ends need unbroken phase on "
        "the same 4 satellites, above the elevation mask and with an ephemeris",
        file=rover.file,
        remedy="Lower the elevation mask, give navigation files for all systems, or observe again.",
    )


def _thinned_epochs(base: Occupation, rover: Occupation) -> tuple[Integers, Integers]:
    own, other = common_epochs(base, rover)
    if len(own) < 2:
        raise no_common_time(base, rover)
    interval = float(np.median(np.diff(base.times[own])))
    step = max(1, min(-(-len(own) // _MOST_EPOCHS), round(_WIDEST_THINNING / interval)))
    return own[::step], other[::step]


def _coverage(occupation: Occupation, satellites: list[str]) -> Counter[str]:
    """For each observation code, the share of all records of these satellites that have it."""
    tracks = [occupation.tracks[satellite] for satellite in satellites]
    records = sum(len(track.epochs) for track in tracks)
    counts: Counter[str] = Counter()
    for track in tracks:
        for code, values in track.values.items():
            counts[code] += int(np.count_nonzero(~np.isnan(values)))
    return Counter({code: round(100 * count / records) for code, count in counts.items()})


def _choose_bands(
    base: Occupation, rover: Occupation, satellites: list[str], *, dual: bool
) -> list[str]:
    """The upper and the lower band that both ends cover best."""
    system = satellites[0][0]
    coverages = [_coverage(end, satellites) for end in (base, rover)]
    scores = {}
    for rank, band in enumerate(bands(system)):
        shares = [
            max((share for code, share in coverage.items() if code[:2] == "L" + band), default=0)
            for coverage in coverages
        ]
        if min(shares):
            scores[band] = min(shares) * (1 - 0.03 * rank)
    chosen = []
    for upper in (True, False) if dual else (True,):
        if candidates := [band for band in scores if is_upper_band(system, band) == upper]:
            chosen.append(max(candidates, key=scores.__getitem__))
    return chosen if len(satellites) > 1 else []


def _observed(
    base: Receiver, rover: Receiver, epochs: tuple[Integers, Integers], names: list[str], kind: str
) -> tuple[Floats, Flags, bool]:
    """Rover less base on one band, the losses of lock, and whether the ends track it alike.

    Each end keeps to one tracking code for all satellites, so a phase shift between codes is
    common to them and cancels in the double differences.
    """
    ends = base.occupation, rover.occupation
    first, second = (
        {code: share for code, share in _coverage(end, names).items() if code[:2] == kind}
        or {kind: 0}
        for end in ends
    )
    codes = max(
        ((one, other) for one in first for other in second),
        key=lambda pair: (first[pair[0]] + second[pair[1]]) * (1.05 if pair[0] == pair[1] else 1),
    )
    values, lost = [], []
    for end, code, own in zip(ends, codes, epochs, strict=True):
        values.append(np.column_stack([end.sample(name, code, own) for name in names]))
        lost.append(np.column_stack([end.lost_lock(name, code, own) for name in names]))
    return values[1] - values[0], lost[0] | lost[1], codes[0] == codes[1]


def _antenna(receiver: Receiver, seen: Sightings, system: str, band: str) -> Floats:
    if receiver.antenna is None:
        return np.zeros(len(seen.ranges))
    return receiver.antenna.range_correction(system, band, seen.azimuth, seen.elevation)


def _derivatives(place: Place, seen: Sightings) -> Floats:
    """A higher antenna is nearer to the satellite, and under less air."""
    thinning = sum(zenith_delays(place.latitude, place.height + 1)) - sum(
        zenith_delays(place.latitude, place.height)
    )
    return np.outer(thinning * wet_mapping(seen.elevation), place.axes[2]) - seen.directions
