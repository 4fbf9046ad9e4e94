"""From files to receivers: names, antenna heights, antenna models and positions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import PurePath

import numpy as np

from surveynet import InputError
from surveynet_plugins.gnss.antennas import Antex
from surveynet_plugins.gnss.differences import Receiver
from surveynet_plugins.gnss.earth import Place
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.notes import Note, Severity
from surveynet_plugins.gnss.observation_header import antenna_name
from surveynet_plugins.gnss.occupations import Occupation, join
from surveynet_plugins.gnss.positioning import code_position

Position = tuple[float, float, float]

# Metres from the code solution. An error of 10 m in the base is 0.5 ppm in its vectors.
_HEADER_TOLERANCE = 10.0
_DOUBTFUL_POSITION = 15.0
_GROSS_POSITION_ERROR = 50.0
_LOWEST_TRIPOD, _HIGHEST_MAST = 0.5, 10.0  # m
# Files of one station that follow each other this closely (s) are one occupation, up to a day.
_JOINED_GAP = 61.0
_LONGEST_JOINED = 86_400.0


@dataclass(frozen=True)
class Override:
    """What the surveyor knows better than a file's header."""

    name: str | None = None
    antenna: str | None = None
    antenna_height: float | None = None
    position: Position | None = None


def apply_overrides(
    occupations: Sequence[Occupation], overrides: Mapping[str, Override]
) -> list[Occupation]:
    """An override's key is a marker name or a file name. The file's has the last word."""
    known: dict[str, None] = {}
    changed = []
    marks_in: dict[str, set[str]] = defaultdict(set)
    for occupation in occupations:
        marks_in[occupation.file].add(occupation.name)
    for occupation in occupations:
        keys = dict.fromkeys([occupation.name, PurePath(occupation.file).name, occupation.file])
        known |= keys
        marks = marks_in[occupation.file]
        for key in list(keys)[1:]:
            if len(marks) > 1 and key in overrides and overrides[key].antenna_height is not None:
                raise InputError(
                    f"'{key}' under 'stations' gives one antenna height to {len(marks)} marks",
                    file=occupation.file,
                    remedy=f"Give it by marker name: {', '.join(sorted(marks))}.",
                )
        for override in (overrides[key] for key in keys if key in overrides):
            east, north, up = occupation.antenna_offset
            up = up if override.antenna_height is None else override.antenna_height
            occupation = replace(
                occupation,
                name=override.name or occupation.name,
                antenna=antenna_name(override.antenna or occupation.antenna),
                antenna_offset=(east, north, up),
                known_position=override.position or occupation.known_position,
                height_from=occupation.height_from
                if override.antenna_height is None
                else "project",
            )
        changed.append(occupation)
    if unknown := [key for key in overrides if key not in known]:
        raise InputError(
            f"'{unknown[0]}' under 'stations' is neither a marker name nor an observation file",
            remedy=f"Choose from: {', '.join(known)}.",
        )
    return changed


def join_files(occupations: Sequence[Occupation], notes: list[Note]) -> list[Occupation]:
    """Join a station's consecutive files, and drop second copies of the same data."""
    runs: list[list[Occupation]] = []
    for occupation in sorted(occupations, key=lambda own: (own.name, own.start, -own.end)):
        run = runs[-1] if runs and runs[-1][0].name == occupation.name else []
        if run and occupation.end <= run[-1].end and _same_data(run[-1], occupation):
            _refuse_differing_copy(run[-1], occupation)
            message = f"not used: {run[-1].file} holds the same observations."
            notes.append(Note(occupation.file, "gnss-duplicate-file", message))
        elif run and _continues(run, occupation):
            run.append(occupation)
        else:
            runs.append([occupation])
    return [join(run) for run in runs]


def _refuse_differing_copy(first: Occupation, copy: Occupation) -> None:
    if (first.antenna, first.antenna_offset) != (copy.antenna, copy.antenna_offset):
        one, other = (
            f"{describe_antenna(own)}, {own.antenna_offset[2]:.3f} m" for own in (copy, first)
        )
        raise InputError(
            f"{first.file} holds the same observations, but with another antenna or height "
            f"({other}; here {one})",
            file=copy.file,
            remedy="List only the right one of the two files.",
        )


def height_notes(receivers: Iterable[Receiver]) -> Iterator[Note]:
    """Nothing in a vector shows a wrong antenna height, so each is told, and odd ones doubted."""
    occupations = [receiver.occupation for receiver in receivers]
    on_tripods = sum(own.antenna_offset[2] > _LOWEST_TRIPOD for own in occupations)
    for own in occupations:
        height, doubt = own.antenna_offset[2], ""
        if own.height_from == "site before":
            doubt = ": the new site has none, so that of the site before is used"
        elif own.height_from == "header" and not 0 <= height <= _HIGHEST_MAST:
            doubt = ", which no tripod or mast has"
        elif own.height_from == "header" and height == 0 and 2 * on_tripods > len(occupations):
            doubt = ", although most receivers stood on tripods"
        yield Note(
            own.file,
            "gnss-antenna-height",
            f"the antenna height at {own.name} is {height:.3f} m{doubt}.",
            "warning" if doubt else "info",
            points=[own.name],
            suggestion="State its 'antenna_height' under 'stations'." if doubt else None,
        )


def _continues(run: list[Occupation], occupation: Occupation) -> bool:
    last = run[-1]
    gap = occupation.start - last.end
    return (
        (last.antenna, last.antenna_offset) == (occupation.antenna, occupation.antenna_offset)
        and last.file != occupation.file
        and gap <= _JOINED_GAP
        and (gap >= 0 or _same_data(last, occupation))
        and occupation.end - run[0].start <= _LONGEST_JOINED
    )


def _same_data(first: Occupation, second: Occupation) -> bool:
    """Whether the code ranges agree to the centimetre where the two overlap, as only copies do."""
    _, own, other = np.intersect1d(first.times, second.times, return_indices=True)
    for satellite in sorted(first.tracks.keys() & second.tracks.keys()):
        for code in (code for code in first.tracks[satellite].values if code[0] == "C"):
            apart = abs(first.sample(satellite, code, own) - second.sample(satellite, code, other))
            if not np.isnan(apart).all():
                return bool(np.nanmax(apart) < 0.01)
    return False


def locate(
    occupation: Occupation, navigation: Navigation, antex: Antex | None, notes: list[Note]
) -> Receiver:
    """Place a receiver by its known position, else its header, as far as its ranges agree."""

    def note(code: str, message: str, *, warn: bool, suggestion: str | None = None) -> None:
        severity: Severity = "warning" if warn else "info"
        notes.append(
            Note(occupation.file, code, message, severity, None, [occupation.name], suggestion)
        )

    place = code_position(occupation, navigation)
    known = occupation.known_position is not None
    mark = np.array(occupation.known_position or occupation.header_position)
    stated = mark + np.array(occupation.antenna_offset) @ place.axes
    distance = float(np.linalg.norm(stated - place.position))
    if distance <= (_GROSS_POSITION_ERROR if known else _HEADER_TOLERANCE):
        place = Place.geocentric(stated)
        if distance > _DOUBTFUL_POSITION:
            note(
                "gnss-position-doubtful",
                f"the position given for {occupation.name} is used, but is {distance:.0f} m from "
                "where its code ranges put it. Each 10 m changes its vectors by up to 1 ppm.",
                warn=True,
                suggestion="Give geocentric X, Y and Z in WGS 84 or a frame near it.",
            )
    elif known or (distance > _GROSS_POSITION_ERROR and mark.any()):
        note(
            "gnss-position-replaced",
            f"the position {'given' if known else 'in the header'} for {occupation.name} is "
            f"{distance:.0f} m from where its code ranges put it, so their position is used.",
            warn=known,
            suggestion="Give geocentric X, Y and Z in WGS 84 or a frame near it."
            if known
            else None,
        )

    model = antex.model(occupation.antenna) if antex else None
    if antex and model is None:
        note(
            "gnss-antenna-unknown",
            f"the ANTEX file has no model for the antenna of {occupation.name} "
            f"({describe_antenna(occupation)}), so its phase centre is taken for its reference "
            "point. Heights may be a decimetre wrong.",
            warn=True,
            suggestion="State the 'antenna' under 'stations', or use a newer ANTEX file.",
        )
    elif model and model.name != occupation.antenna:
        message = (
            f"there is no model for {describe_antenna(occupation)}; it is used without radome."
        )
        note("gnss-radome-unknown", message, warn=False)
    return Receiver(occupation, place, model)


def describe_antenna(occupation: Occupation) -> str:
    return " ".join(occupation.antenna.split()) or "not named"


def check_names(receivers: Sequence[Receiver]) -> None:
    """One name must be one mark, with one receiver on it at a time."""
    for first, second in combinations(receivers, 2):
        one, other = first.occupation, second.occupation
        if one.name != other.name:
            continue
        distance = float(np.linalg.norm(first.place.position - second.place.position))
        at_once = min(one.end, other.end) - max(one.start, other.start) > _JOINED_GAP
        if distance > _GROSS_POSITION_ERROR or at_once:
            clash = "ran at the same time" if at_once else f"stood {distance:.0f} m away"
            raise InputError(
                f"the marker is named '{one.name}', as is that of {one.file}, which {clash}",
                file=other.file,
                remedy="Give each file its point's 'name' under 'stations'.",
            )
