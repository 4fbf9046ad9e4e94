"""A total station's file as setups and shots, in metres and radians, whatever its format."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

# A circle that is set again to within this has not been turned.
_SAME_CIRCLE = math.radians(5 / 3600)


class Position(NamedTuple):
    """Coordinates as a file lists them."""

    east: float | None
    north: float | None
    height: float | None

    @property
    def plane(self) -> complex | None:
        """North + i·east, whose phase is an azimuth."""
        return None if self.east is None or self.north is None else complex(self.north, self.east)

    def swapped(self) -> "Position":
        """With east and north changed over."""
        return Position(self.north, self.east, self.height)


@dataclass(slots=True)
class Shot:
    """One pointing, in the face in which it was read."""

    line: int
    target: str
    direction: float | None = None
    zenith: float | None = None
    slope_distance: float | None = None
    horizontal_distance: float | None = None
    #: From the instrument's axis to the prism.
    rise: float | None = None
    grid_azimuth: float | None = None
    instrument_height: float | None = None
    target_height: float | None = None
    attributes: dict[str, float | str | None] = field(default_factory=dict)
    #: The target's coordinates, as the instrument computed them.
    position: Position | None = None

    @property
    def face_two(self) -> bool:
        """Whether the zenith shows face two."""
        return self.zenith is not None and self.zenith > math.pi

    @property
    def reach(self) -> float | None:
        """The horizontal distance, near enough for checks."""
        if self.slope_distance and self.zenith is not None:
            return self.slope_distance * abs(math.sin(self.zenith))
        return self.horizontal_distance or None

    @property
    def heading(self) -> complex | None:
        """The unit vector of the circle reading in face one."""
        if self.direction is None:
            return None
        vector = complex(math.cos(self.direction), math.sin(self.direction))
        return -vector if self.face_two else vector


@dataclass(frozen=True, slots=True)
class Backsight:
    """What was keyed in to orient the circle."""

    line: int
    name: str
    azimuth: float | None
    circle: float | None


@dataclass(slots=True)
class Setup:
    """Shots that share a station and an orientation. The station is "" if it has no name."""

    line: int
    station: str
    instrument_height: float | None = None
    position: Position | None = None
    backsight: Backsight | None = None
    shots: list[Shot] = field(default_factory=list)


@dataclass
class Log:
    """Collects a file's records."""

    setups: list[Setup] = field(default_factory=list)
    #: Coordinates that were keyed in or stored, with their lines and names.
    stored: list[tuple[int, str, Position]] = field(default_factory=list)
    #: The scale factors that the job was given, with their lines.
    scales: list[tuple[int, float]] = field(default_factory=list)

    def occupy(
        self,
        line: int,
        station: str,
        instrument_height: float | None = None,
        position: Position | None = None,
    ) -> Setup:
        """Start a setup."""
        self.setups.append(Setup(line, station.strip(), instrument_height, position))
        return self.setups[-1]

    def setup_at(self, line: int, station: str = "") -> Setup:
        """The present setup; a new one if there is none, or if the record names another station."""
        if not self.setups or station not in ("", self.setups[-1].station):
            return self.occupy(line, station)
        return self.setups[-1]

    def orient(self, backsight: Backsight, station: str = "") -> None:
        """Set the circle. That starts a new set of directions, unless it is set as it was."""
        setup = self.setup_at(backsight.line, station)
        if setup.shots and not same_circle(setup.backsight, backsight):
            setup = self.occupy(
                backsight.line, setup.station, setup.instrument_height, setup.position
            )
        setup.backsight = backsight

    def add(self, shot: Shot, station: str = "") -> None:
        """Add a shot to the present setup."""
        self.setup_at(shot.line, station).shots.append(shot)

    def set_scale(self, line: int, factor: float | None) -> None:
        """Note the job's scale factor, which holds for the shots that follow."""
        if factor and not 0.9 < factor < 1.1:
            raise ValueError(f"{factor} is not a scale factor")
        self.scales.append((line, factor or 1.0))


def same_circle(first: Backsight | None, second: Backsight | None) -> bool:
    """Whether two orientations put the same reading on the same backsight."""
    if first is None or second is None or first.circle is None or second.circle is None:
        return False
    turn = math.remainder(first.circle - second.circle, math.tau)
    return first.name == second.name != "" and abs(turn) < _SAME_CIRCLE
