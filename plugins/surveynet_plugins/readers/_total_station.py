"""What the readers of total stations share: their options, and the way from a log to the book."""

import math
import zlib
from bisect import bisect
from collections import Counter, defaultdict
from itertools import count
from typing import Annotated, Literal

from pydantic import Field

from surveynet import FieldBook, Reader
from surveynet.units import Length
from surveynet_plugins.readers._coordinates import list_points
from surveynet_plugins.readers._field_text import Names, some
from surveynet_plugins.readers._setups import Log, Setup, Shot

CoordinateOrder = Annotated[
    Literal["north-east", "east-north"] | None,
    Field(description="The order of the file's coordinates; else what the shots show"),
]

# Two shots are to different points beyond these: metres, and radians.
_OTHER_PLACE = 0.5
_OTHER_DISTANCE = 0.1
_OTHER_DIRECTION = 0.002


class TotalStationReader(Reader):
    """The options of every format of total station."""

    station: Names = Field((), description="Names for the stations that the file leaves unnamed")
    instrument_height: Length | None = Field(
        None, description="For the setups that have none in the file"
    )
    distances_corrected: bool = Field(
        True, description="Whether the instrument has applied its atmosphere and prism constant"
    )
    reused_names: Literal["split", "keep"] = Field(
        "split", description="Whether side shots of one name to different places are told apart"
    )
    unmarked_face: Literal["auto", "one", "two"] = Field(
        "auto", description="The face of circle readings that have no zenith"
    )

    def write(self, log: Log, book: FieldBook) -> None:
        """Enter the log in the book."""
        _skip_unusable(log, book)
        if self.reused_names == "split":
            _split_reused_names(log, book)
        self._name_stations(log, book)
        list_points(log, book)
        setups = [setup for setup in log.setups if setup.shots]
        for setup in log.setups:
            if not setup.shots:
                book.skip(setup.line, "a setup without shots")
        _add_keyed_backsights(setups, book)
        self._fold_unmarked_faces(setups, book)
        for setup in setups:
            number = book.new_setup()
            for shot in setup.shots:
                self._add_shot(book, setup, number, shot)
        self._note_assumptions(setups, book)

    def _name_stations(self, log: Log, book: FieldBook) -> None:
        unnamed = [setup for setup in log.setups if setup.shots and not setup.station]
        for setup, name in zip(unnamed, self.station, strict=False):
            setup.station = name
        if len(self.station) > len(unnamed):
            message = f"no unnamed setup is left for {some(self.station[len(unnamed) :])}."
            book.note("option-unused", f"the option 'station': {message}", severity="warning")
        unnamed = unnamed[len(self.station) :]
        for setup in unnamed:
            # From the readings, so that the unnamed stations of two files never become one point.
            readings = [(shot.target, round(shot.direction or 0, 6)) for shot in setup.shots]
            setup.station = f"station-{zlib.crc32(ascii(readings).encode()) % 16**6:06X}"
        if unnamed:
            book.note(
                "station-unnamed",
                "shots have no named station, so it is called "
                + some(f"{setup.station} (from line {setup.line})" for setup in unnamed)
                + ". If the instrument was moved among them, the file does not show it.",
                severity="warning",
                line=unnamed[0].line,
                points=[setup.station for setup in unnamed[:50]],
                suggestion="Give the names, in order, in the input's option 'station'.",
            )

    def _fold_unmarked_faces(self, setups: list[Setup], book: FieldBook) -> None:
        """`sets` knows a face by its zenith, so it would leave these half a circle out."""
        folded, mixed = [], []
        for setup in setups:
            faces = [shot.face_two for shot in setup.shots if shot.zenith is not None]
            only_two, seen_two = faces[:1] == [True], False
            pointings = Counter(shot.target for shot in setup.shots)
            for shot in setup.shots:
                if shot.zenith is not None:
                    only_two &= shot.face_two
                    seen_two |= shot.face_two
                elif shot.direction is not None:
                    if self.unmarked_face == "two" or (self.unmarked_face == "auto" and only_two):
                        shot.direction = (shot.direction + math.pi) % math.tau
                        folded.append(shot.line)
                    elif seen_two and pointings[shot.target] == 1 and self.unmarked_face == "auto":
                        mixed.append(shot.line)
        for lines, face in (
            (folded, "two, like the shots around them, and turned by half a circle"),
            (mixed, "one, although their setup has used both faces"),
        ):
            if lines:
                book.note(
                    "assumed-face",
                    f"circle readings without a zenith ({len(lines)}) are taken to be "
                    f"in face {face}.",
                    severity="warning" if self.unmarked_face == "auto" else "info",
                    line=lines[0],
                    suggestion="State the input's option 'unmarked_face': one or two.",
                )

    def _add_shot(self, book: FieldBook, setup: Setup, number: int, shot: Shot) -> None:
        heights = (shot.instrument_height, setup.instrument_height, self.instrument_height)
        instrument_height = next((height for height in heights if height is not None), 0.0)
        target_height = shot.target_height or 0.0
        attributes = dict(shot.attributes)
        if shot.slope_distance or shot.horizontal_distance:
            ppm, constant = attributes.get("ppm"), attributes.get("prism_constant")
            if not self.distances_corrected and isinstance(ppm, float):
                _rescale(shot, 1 + ppm * 1e-6, float(constant or 0))
            # An instrument that is set to 0 ppm leaves the atmosphere to the office.
            if ppm != 0 and (self.distances_corrected or ppm is not None):
                attributes["atmosphere_applied"] = 1.0
        book.add_shot(
            setup.station,
            shot.target,
            line=shot.line,
            setup=number,
            instrument_height=instrument_height,
            target_height=target_height,
            attributes=attributes,
            direction=None if shot.direction is None else shot.direction % math.tau,
            grid_azimuth=None if shot.grid_azimuth is None else shot.grid_azimuth % math.tau,
            zenith=shot.zenith,
            # Instruments write 0 for a distance that was not measured.
            slope_distance=shot.slope_distance or None,
            horizontal_distance=shot.horizontal_distance or None,
            height_difference=None
            if shot.rise is None
            else shot.rise + instrument_height - target_height,
        )

    def _note_assumptions(self, setups: list[Setup], book: FieldBook) -> None:
        shots = [shot for setup in setups for shot in setup.shots]
        measured = any(shot.slope_distance or shot.horizontal_distance for shot in shots)
        if measured and "distances_corrected" not in self.model_fields_set:
            book.note(
                "assumed-corrected",
                "distances are taken to include the atmospheric correction and the prism constant "
                "that were set on the instrument.",
                suggestion="If they do not, give the input 'distances_corrected: false'.",
            )
        lacking = [
            setup
            for setup in setups
            if setup.instrument_height is None and setup.shots[-1].instrument_height is None
        ]
        if lacking and self.instrument_height is None:
            book.note(
                "assumed-height",
                f"no instrument height is given at {some(setup.station for setup in lacking)}; "
                "it is taken as 0, so the station's height is that of the instrument's axis.",
                severity="warning",
                line=lacking[0].line,
                suggestion="State the input's option 'instrument_height'.",
            )
        lines = [
            shot.line
            for shot in shots
            if shot.target_height is None and (shot.slope_distance or shot.horizontal_distance)
        ]
        if lines:
            message = f"shots without a target height ({len(lines)}) are given 0."
            # Beside given heights, a blank one is more likely forgotten than zero.
            beside = any(shot.target_height for shot in shots)
            book.note(
                "assumed-height",
                message,
                severity="warning" if beside else "info",
                line=lines[0],
                suggestion="Set any that is not 0 under 'corrections', as 'target_height'.",
            )


class ControllerReader(TotalStationReader):
    """For the formats that also keep a job's scale factor and keyed-in azimuths."""

    scale_applied: bool = Field(
        False, description="Whether the job's scale factor is in the distances, to be taken out"
    )
    backsight_azimuths: bool = Field(
        False, description="Whether keyed-in backsight azimuths count as observed grid azimuths"
    )

    def write(self, log: Log, book: FieldBook) -> None:
        """Enter the log in the book."""
        scaled = [(line, factor) for line, factor in log.scales if factor != 1]
        if scaled and self.scale_applied:
            lines, factors = [line for line, _ in log.scales], [1.0, *(f for _, f in log.scales)]
            for shot in (shot for setup in log.setups for shot in setup.shots):
                _rescale(shot, 1 / factors[bisect(lines, shot.line)])
        elif scaled and "scale_applied" not in self.model_fields_set:
            book.note(
                "assumed-unscaled",
                f"the job's scale factor {scaled[0][1]:.8f} is taken not to be in the distances.",
                severity="warning",
                line=scaled[0][0],
                suggestion="State the input's option 'scale_applied': true or false.",
            )
        super().write(log, book)
        for setup in log.setups if self.backsight_azimuths else ():
            keyed = setup.backsight
            if keyed and keyed.name and keyed.azimuth is not None and setup.station:
                azimuth = keyed.azimuth % math.tau
                book.add_shot(setup.station, keyed.name, line=keyed.line, grid_azimuth=azimuth)


def _rescale(shot: Shot, factor: float, constant: float = 0.0) -> None:
    """Change the slope distance, and its two parts in proportion."""
    steepness = 1.0 if shot.zenith is None else abs(math.sin(shot.zenith))
    if shot.slope_distance:
        shot.slope_distance = shot.slope_distance * factor + constant
    elif shot.horizontal_distance:
        factor += constant * steepness / math.hypot(shot.horizontal_distance, shot.rise or 0)
        shot.horizontal_distance *= factor
        shot.rise = shot.rise and shot.rise * factor


def _skip_unusable(log: Log, book: FieldBook) -> None:
    damaged: dict[str, list[int]] = defaultdict(list)
    for setup in log.setups:
        shots, setup.shots = setup.shots, []
        for shot in shots:
            # Like a distance of 0, a zenith of 0 on its own stands for "not measured".
            if shot.zenith == 0 and not shot.slope_distance:
                shot.zenith = None
            readings = (shot.direction, shot.zenith, shot.grid_azimuth, shot.rise)
            if not shot.target:
                damaged["no target name"].append(shot.line)
            elif shot.zenith is not None and not 0 <= shot.zenith <= math.tau:
                damaged["a zenith outside the circle"].append(shot.line)
            elif shot.slope_distance or shot.horizontal_distance or readings != (None,) * 4:
                setup.shots.append(shot)
            else:
                book.skip(shot.line, "a shot without readings")
    for fault, lines in damaged.items():
        for line in lines:
            book.skip(line, f"a shot with {fault}")
        message = f"shots with {fault} are not used: line {some(map(str, lines))}."
        book.note("shot-unusable", message, severity="warning", line=lines[0])


def _add_keyed_backsights(setups: list[Setup], book: FieldBook) -> None:
    """The circle was set while sighting the backsight: a pointing, if no shot records one."""
    added = []
    for setup in setups:
        if (keyed := setup.backsight) is None:
            continue
        sighted = {shot.target for shot in setup.shots if shot.direction is not None}
        if keyed.circle is None or keyed.name in ("", setup.station):
            book.skip(keyed.line, "an orientation without a backsight or a circle reading")
        elif keyed.name in sighted or not sighted:
            book.skip(keyed.line, "a keyed-in circle reading that the measured shots replace")
        else:
            setup.shots.insert(0, Shot(keyed.line, keyed.name, direction=keyed.circle))
            added.append(setup)
    if added:
        book.note(
            "keyed-backsight",
            f"no shot to the backsight is recorded at {some(setup.station for setup in added)}; "
            "the circle reading that was set on it serves as its direction.",
            line=added[0].shots[0].line,
            suggestion="If the backsight was not sighted, exclude that direction.",
        )


def _split_reused_names(log: Log, book: FieldBook) -> None:
    """Rename side shots that share a name but, beyond doubt, not a place."""
    network = {setup.station for setup in log.setups}
    network |= {setup.backsight.name for setup in log.setups if setup.backsight}
    sights: dict[str, list[tuple[Setup, Shot]]] = defaultdict(list)
    for setup in log.setups:
        for shot in setup.shots:
            sights[shot.target].append((setup, shot))
    renamed = []
    for name, shots in sights.items():
        # A name that several stations sight ties them together; the adjustment tests that.
        stations = {setup.station for setup, _ in shots}
        if name in network or len(stations) > 1:
            continue
        names = (new for n in count(2) if (new := f"{name}~{n}") not in sights)
        places = shots[:1]
        for setup, shot in shots[1:]:
            same = next((first for first in places[-20:] if not _apart(first, setup, shot)), None)
            shot.target = same[1].target if same else next(names)
            if not same:
                places.append((setup, shot))
                renamed.append(shot)
    if renamed:
        book.note(
            "name-reused",
            f"names are used again for other places ({len(renamed)} times); the later points are "
            f"called {some(shot.target for shot in renamed)}.",
            severity="warning",
            line=min(shot.line for shot in renamed),
            points=[shot.target for shot in renamed[:50]],
            suggestion="To keep them as one point, give the input 'reused_names: keep'.",
        )


def _apart(earlier: tuple[Setup, Shot], setup: Setup, shot: Shot) -> bool:
    earlier_setup, other = earlier
    here, there = (sight.position.plane if sight.position else None for sight in (shot, other))
    if here is not None and there is not None and not setup.station:
        return abs(here - there) > _OTHER_PLACE
    if not (shot.reach and other.reach and shot.heading and other.heading):
        return False
    # One reading alone could be a slip, or a circle that was moved.
    turned = abs((shot.heading / other.heading).imag) > _OTHER_DIRECTION
    return earlier_setup is setup and turned and abs(shot.reach - other.reach) > _OTHER_DISTANCE
