"""A digital level's staff readings, collapsed to lines between named marks."""

import re
from dataclasses import dataclass, field
from statistics import fmean

from surveynet import FieldBook
from surveynet_plugins.readers._field_text import some
from surveynet_plugins.readers._gsi_words import Block

_BACK, _FORE, _INTERMEDIATE = (331, 335), (332, 336), (333, 334)
#: The words that only a level writes.
LEVEL_WORDS = (*range(330, 337), *range(501, 519), *range(571, 575))
# The instrument rounds its running height, at worst to the millimetre.
_HEIGHT_AGREEMENT = 0.0016
# Turning points are counted from 1; a number this high that stands alone names a mark.
_LEAST_MARK_NUMBER = 100


@dataclass(frozen=True, slots=True)
class _Reading:
    line: int
    name: str
    staff: float
    distance: float | None


@dataclass
class _Station:
    """One setup of the level."""

    readings: dict[int, _Reading] = field(default_factory=dict)
    intermediates: list[_Reading] = field(default_factory=list)
    #: The instrument's running height at the foresight, and its line.
    height: tuple[int, float] | None = None

    def sight(self, words: tuple[int, ...]) -> _Reading | None:
        """The mean of the readings to one staff, under the name of the first."""
        taken = [reading for word, reading in self.readings.items() if word in words]
        if not taken:
            return None
        distances = [reading.distance for reading in taken if reading.distance]
        staff = fmean(reading.staff for reading in taken)
        return _Reading(
            taken[0].line, taken[0].name, staff, fmean(distances) if distances else None
        )


@dataclass
class _Run:
    start: _Reading | None = None
    stations: list[_Station] = field(default_factory=list)


@dataclass
class Levelling:
    """Collects the blocks of a level."""

    book: FieldBook
    marks: tuple[str, ...]
    turning_points: re.Pattern[str] | None
    runs: list[_Run] = field(default_factory=list)

    def start_run(self) -> None:
        """Begin a line of levels."""
        self.runs.append(_Run())

    def take(self, block: Block) -> None:
        """Take a reading, or the height that the instrument computed."""
        if not self.runs:
            self.start_run()
        run, name, height = self.runs[-1], block.text(11), block.length(83)
        word = next((word for word in (*_BACK, *_FORE, *_INTERMEDIATE) if block.has(word)), None)
        if word is not None:
            if (staff := block.length(word)) is None or not name:
                raise ValueError("the staff reading has no value or no point name")
            self._read(run, word, _Reading(block.line, name, staff, block.length(32)))
        elif height is None or not name or block.has(330):
            self.book.skip(block.line, "a level's own sums, or a reading outside a line")
        elif not run.stations or not run.stations[-1].readings:
            run.start = _Reading(block.line, name, height, None)
        elif (fore := run.stations[-1].sight(_FORE)) and fore.name == name:
            run.stations[-1].height = block.line, height
        elif any(side.name == name for side in run.stations[-1].intermediates[-1:]):
            self.book.skip(block.line, "a level's own sums, or a reading outside a line")
        else:
            self.runs.append(_Run(_Reading(block.line, name, height, None)))

    def _read(self, run: _Run, word: int, reading: _Reading) -> None:
        station = run.stations[-1] if run.stations else None
        if word in _INTERMEDIATE:
            if station is None or not station.sight(_BACK):
                raise ValueError("the intermediate sight has no backsight before it")
            station.intermediates.append(reading)
            return
        if (
            station is None
            or (
                word in (331, 332)
                and station.sight(_BACK)
                and station.sight(_FORE)
                and (
                    station.height
                    or word == 331
                    or station.readings.get(word, reading).name != reading.name
                )
            )
            or (word == 331 and station.intermediates and word in station.readings)
        ):
            run.stations.append(station := _Station())
        if word in station.readings:
            self.book.skip(station.readings[word].line, "a staff reading that was taken again")
        station.readings[word] = reading

    def write(self) -> None:
        """Add a height difference for each stretch between two marks."""
        chains = [chain for run in self.runs for chain in self._chains(run)]
        ends = {name for chain in chains for name in (chain[0][0].name, chain[-1][1].name)}
        taken = {sight.name for chain in chains for *sights, _ in chain for sight in sights}
        turning: list[str] = []
        for chain in chains:
            names = [chain[0][0].name, *(fore.name for _, fore, _ in chain)]
            start, rise, lengths = chain[0][0], 0.0, list[float | None]()
            for place, (back, fore, station) in enumerate(chain, 1):
                start = start if lengths else back
                for side in station.intermediates:
                    sights = [*lengths, back.distance, side.distance]
                    self._add(
                        start,
                        self._own_name(side, taken),
                        rise + back.staff - side.staff,
                        sights,
                        side.line,
                    )
                if fore is back:
                    continue
                rise += back.staff - fore.staff
                lengths += [back.distance, fore.distance]
                if place == len(chain) or self._is_mark(names[place - 1 : place + 2], ends):
                    self._add(start, fore.name, rise, lengths, start.line)
                    rise, lengths = 0.0, []
                else:
                    turning.append(fore.name)
        self._list_heights()
        if turning:
            shared = sorted(ends.intersection(turning))
            self.book.note(
                "turning-points",
                f"{some(turning)} are taken for turning points, and the runs are collapsed to "
                "lines between the other points."
                + (f" Runs also start or end at {some(shared)}." if shared else ""),
                severity="warning" if shared else "info",
                suggestion="Name any real mark among them in the input's option 'marks'.",
            )

    def _chains(self, run: _Run) -> list[list[tuple[_Reading, _Reading, _Station]]]:
        """The run's stations, cut wherever a backsight is not the foresight before it."""
        chains: list[list[tuple[_Reading, _Reading, _Station]]] = []
        height = run.start.staff if run.start else None
        for station in run.stations:
            back, fore = station.sight(_BACK), station.sight(_FORE)
            if back is None or (fore is None and not station.intermediates):
                line = next(iter(station.readings.values())).line
                self.book.skip(line, "a level's setup that lacks its backsight or foresight")
                message = "a setup lacks its backsight or foresight; the run may be cut short."
                self.book.note("run-broken", message, severity="warning", line=line)
                continue
            fore = fore or back
            last = chains[-1][-1] if chains else None
            if (
                last
                and (last[0].name, last[1].name) == (back.name, fore.name)
                and fore.name != back.name
            ):
                self.book.skip(last[0].line, "a level's setup that was measured again")
                chains[-1].pop()
                height = None
            elif last is None or last[1].name != back.name:
                if last:
                    message = f"the backsight {back.name} follows a foresight to {last[1].name}."
                    self.book.note("run-broken", message, severity="warning", line=back.line)
                    height = None
                chains.append([])
            chains[-1].append((back, fore, station))
            if station.height and height is not None:
                line, stated = station.height
                if abs(gap := stated - height - back.staff + fore.staff) > _HEIGHT_AGREEMENT:
                    message = (
                        f"the level's own height of {fore.name} is {gap:+.4f} m from its readings, "
                        "which are used. A setup may have been deleted, or counted twice."
                    )
                    self.book.note("height-differs", message, severity="warning", line=line)
            height = station.height[1] if station.height else None
        return chains

    def _is_mark(self, neighbours: list[str], ends: set[str]) -> bool:
        before, name, after = neighbours
        if name in self.marks:
            return True
        if self.turning_points:
            return not self.turning_points.fullmatch(name)
        if not re.fullmatch(r"[0-9]+", name):
            return not re.fullmatch(r"TP[-_ ]?[0-9]*", name, re.IGNORECASE)
        counted = before == str(int(name) - 1) or after == str(int(name) + 1)
        return int(name) >= _LEAST_MARK_NUMBER and (name in ends or not counted)

    def _own_name(self, side: _Reading, taken: set[str]) -> str:
        """The instrument numbers intermediate sights afresh, as it does turning points."""
        name = side.name
        if name in taken and not self._is_mark(["", name, ""], set()):
            name = f"{name}~{side.line}"
            message = f"the number {side.name} is in use, so this sight's point is called {name}."
            self.book.note("name-reused", message, line=side.line, points=[name])
        taken.add(name)
        return name

    def _add(
        self, start: _Reading, end: str, rise: float, sights: list[float | None], line: int
    ) -> None:
        if start.name == end:
            self.book.skip(line, "a loop that passes no other mark")
            message = (
                f"the loop from {end} passes no other mark; it closes by {rise * 1000:+.1f} mm."
            )
            self.book.note("loop-closure", message, line=line, points=[end])
            return
        length = None if None in sights else sum(filter(None, sights))
        attributes = {"length": length, "setups": len(sights) // 2}
        self.book.add_shot(
            start.name, end, line=line, height_difference=rise, attributes=attributes
        )

    def _list_heights(self) -> None:
        """The first height given for each starting mark. After the first run, 0 is a default."""
        starts = [run.start for run in self.runs if run.start]
        listed = set()
        for start in starts:
            if start.name in listed or (start.staff == 0 and start is not starts[0]):
                self.book.skip(start.line, "a run's starting height that is 0, or given before")
            else:
                listed.add(start.name)
                self.book.add_point(start.name, line=start.line, height=start.staff)
