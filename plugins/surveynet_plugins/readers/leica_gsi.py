"""Leica GSI-8 and GSI-16, from total stations and digital levels."""

import math
import re
from bisect import bisect
from dataclasses import replace
from itertools import pairwise, takewhile

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import Length
from surveynet_plugins.readers._field_text import Foot, Names, at_line, number, some
from surveynet_plugins.readers._gsi_levelling import LEVEL_WORDS, Levelling
from surveynet_plugins.readers._gsi_words import WORD_START, Block, Units, blocks
from surveynet_plugins.readers._setups import Log, Position, Setup, Shot
from surveynet_plugins.readers._total_station import TotalStationReader

_BLOCK = re.compile(
    rf"^[ \x00\x02]*\*?(?:11|41)[0-9.]{{4}}[-+](?:.{{8}}|.{{16}}) {WORD_START}", re.MULTILINE
)
_READINGS = (21, 22, 31, 32)
_HIGHEST_TRIPOD = 3.0  # m
_SAME_HEIGHT = 0.0005  # m
_MOST_RESECTION_SHOTS = 10


class LeicaGsi(TotalStationReader):
    """Leica GSI-8 or GSI-16 file of a total station or a digital level."""

    name = "leica-gsi"

    foot: Foot = None
    station_codes: Names = Field(
        (), description="The codes (word 41) of a setup, with its name in 42 and height in 43"
    )
    code_height_unit: Length = Field(0.001, gt=0, description="The unit of word 43; 1 mm")
    marks: Names = Field((), description="Levelled points to keep, whatever their names")
    turning_points: re.Pattern[str] | None = Field(
        None, description="A regular expression for the names of turning points"
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A line of two or more words that starts with a point or a code."""
        return bool(_BLOCK.search(file.head[:8192]))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the setups, the shots and the levelled lines."""
        units = Units(file, book, self.foot)
        lines = list(blocks(units))
        _refuse_cut_block(file, lines)
        levelling = Levelling(book, self.marks, self.turning_points)
        parser = _Parser(self, book, self._codes(lines, book))
        for block in lines:
            with at_line(file, block.line):
                if re.fullmatch(r"\?\.+[0-9]+", block.text(41)):
                    levelling.start_run()
                elif block.has(*LEVEL_WORDS) or (
                    levelling.runs and block.has(83) and not block.has(81, *_READINGS)
                ):
                    levelling.take(block)
                else:
                    parser.take(block)
        levelling.write()
        parser.note_setup_codes()
        _find_unrecorded_setups(parser.log, book)
        _find_changed_heights(parser.log, book, len(self.station))
        self.write(parser.log, book)
        if units.used:
            book.suggest(units=units.used)

    def _codes(self, lines: list[Block], book: FieldBook) -> tuple[str, ...]:
        """No code is standard: failing the option, the one that opens the file marks a setup."""
        if self.station_codes or any(block.has(84) for block in lines):
            return self.station_codes
        opening = takewhile(lambda block: not block.has(*_READINGS), lines)
        coded = list(filter(_like_setup, opening))
        if not coded or not any(block.has(21, 22) for block in lines):
            return ()
        code = coded[-1].text(41)
        book.note(
            "assumed-station-code",
            f"the code {code} is taken to start a setup, with the station in word 42 and the "
            f"instrument height in word 43, in units of {self.code_height_unit * 1000:g} mm.",
            line=coded[-1].line,
            suggestion="The input's options 'station_codes' and 'code_height_unit' change that.",
        )
        return (code,)


def _like_setup(block: Block) -> bool:
    """Whether a block has a code, a name and a number that could be a height."""
    return block.has(41) and block.has(42) and bool(re.fullmatch(r"[0-9.]+", block.text(43)))


def _refuse_cut_block(file: InputFile, lines: list[Block]) -> None:
    """A file that stops between two words has a last line like the start of an earlier one."""
    if not lines or "\n" in file.text[len(file.text.rstrip()) :]:
        return
    *earlier, last = (tuple(block.words) for block in lines)
    if last not in earlier and any(words[: len(last)] == last for words in earlier):
        remedy = "Download it again. If the block is whole, add a line end after it."
        raise file.error(lines[-1].line, "the file is cut short in its last block", remedy)


class _Parser:
    def __init__(self, options: LeicaGsi, book: FieldBook, codes: tuple[str, ...]) -> None:
        self.options, self.book, self.codes = options, book, codes
        self.log = Log()
        self.instrument_height: float | None = None
        self.target_height: float | None = None
        self.station_words: dict[int, str] = {}
        self.seen: set[tuple[object, ...]] = set()
        #: Skipped code blocks that have the form of a setup.
        self.like_setups: list[Block] = []

    def take(self, block: Block) -> None:
        if (height := block.length(87)) is not None:
            self.target_height = height
        if block.has(41) and not block.has(11):
            self._take_code(block)
        elif block.has(22, 31, 32) or (block.has(21) and not block.has(84)):
            self._measure(block)
        elif block.has(84) or (block.has(88) and block.has(11, 16) and not block.has(81)):
            self._occupy(block)
        elif block.has(81, 83):
            self.log.stored.append((block.line, block.text(11), _position(block, 81)))
        elif block.has(88):
            self.instrument_height = block.length(88)
        elif not block.has(87):
            self.book.skip(block.line, "a block without readings or coordinates")

    def note_setup_codes(self) -> None:
        """Warn of skipped codes that would give the shots after them another station."""
        shots = sorted((s.line, setup.line) for setup in self.log.setups for s in setup.shots)
        doubtful = [
            block
            for block in self.like_setups
            if (after := bisect(shots, (block.line,))) < len(shots) and shots[after][1] < block.line
        ]
        if doubtful:
            codes = list(dict.fromkeys(block.text(41) for block in doubtful))
            self.book.note(
                "setup-doubtful",
                f"code blocks ({len(doubtful)}, with code {some(codes)}) have a name and a number, "
                "as a setup has, but start none: their shots stay with the station before.",
                severity="warning",
                line=doubtful[0].line,
                suggestion="If they are setups, give the input 'station_codes: "
                f"[{', '.join([*self.codes, *codes])}]'.",
            )

    def _take_code(self, block: Block) -> None:
        if block.text(41) not in self.codes:
            self.book.skip(block.line, "a code block")
            if _like_setup(block):
                self.like_setups.append(block)
            return
        text = block.text(43)
        # A height keyed in with its decimal point is in metres.
        height = number(text, 1.0 if "." in text else self.options.code_height_unit)
        if height and height > _HIGHEST_TRIPOD:
            self.book.note(
                "assumed-height",
                f"word 43 gives an instrument height of {height:.3f} m.",
                severity="warning",
                line=block.line,
                suggestion="Check the input's options 'station_codes' and 'code_height_unit'.",
            )
        self.log.occupy(block.line, block.text(42), height)
        self.instrument_height = None

    def _occupy(self, block: Block) -> None:
        words = {index: word[6:] for index, word in block.words.items()}
        earlier = self.log.setups[-1] if self.log.setups else None
        if (
            earlier
            and words == self.station_words
            and not any(shot.line > earlier.line for shot in earlier.shots)
        ):
            self.book.skip(block.line, "a station record that repeats the one before")
            return
        name, position = block.text(16) or block.text(11), _position(block, 84)
        setup = self.log.occupy(block.line, name, block.length(88), position)
        self.log.stored.append((block.line, name, position))
        self.instrument_height, self.station_words = None, words
        if earlier and (turn := block.angle(25)) is not None:
            self._take_resection(earlier, setup, turn)

    def _take_resection(self, earlier: Setup, setup: Setup, turn: float) -> None:
        """A free station's shots come before its record, and get no coordinates."""
        own = [shot for shot in earlier.shots if shot.line >= earlier.line]
        shots = list(takewhile(lambda shot: shot.position is None, reversed(own)))[::-1]
        computes = any(shot.position for other in self.log.setups for shot in other.shots[:50])
        # With no station before them, the shots can belong to no other.
        if not shots or not (computes or not earlier.station) or len(shots) > _MOST_RESECTION_SHOTS:
            return
        del earlier.shots[-len(shots) :]
        for shot in shots:
            shot.direction = None if shot.direction is None else shot.direction + turn
            shot.instrument_height = None
        setup.shots += shots
        self.book.note(
            "assumed-resection",
            f"the shots from line {shots[0].line} are taken for the resection of {setup.station}, "
            "and turned by word 25 onto the circle of the shots that follow it.",
            line=shots[0].line,
            points=[setup.station],
        )

    def _measure(self, block: Block) -> None:
        # Some recording masks repeat the station on every shot.
        if block.has(16, 84):
            station, position = block.text(16), _position(block, 84) if block.has(84) else None
            present = self.log.setups[-1] if self.log.setups else None
            if (
                not present
                or station not in ("", present.station)
                or position not in (None, present.position)
            ):
                self.log.occupy(block.line, station, None, position)
        if (height := block.length(88)) is not None:
            self.instrument_height = height
        # Overlapping downloads repeat blocks, number and all; they are not new pointings.
        identity = (self.log.setup_at(block.line).line, *block.words.values())
        if identity in self.seen:
            self.book.skip(block.line, "an exact copy of an earlier block")
            return
        self.seen.add(identity)
        shot = Shot(
            block.line,
            block.text(11),
            block.angle(21),
            block.angle(22),
            block.length(31),
            instrument_height=self.instrument_height,
            target_height=self.target_height,
            attributes={"code": block.text(71).strip("-") or None},
        )
        # Words 32 and 33 are the instrument's sums, needed only where the readings are not there.
        horizontal = block.length(32)
        if not shot.slope_distance or shot.zenith is None:
            shot.horizontal_distance = horizontal
            if horizontal:
                shot.slope_distance = None
            if shot.zenith is None and horizontal and (rise := block.length(33)) is not None:
                height = self.instrument_height or self.log.setup_at(block.line).instrument_height
                shot.rise = rise - (height or 0.0) + (self.target_height or 0.0)
        if match := re.fullmatch(r"([-+][0-9]+)([-+][0-9]+)", block.words.get(51, "")[6:]):
            shot.attributes |= {"ppm": float(match[1]), "prism_constant": int(match[2]) / 1000}
        if block.has(81) and shot.reach:
            shot.position = _position(block, 81)
        self.log.add(shot)


def _position(block: Block, first: int) -> Position:
    return Position(*(block.length(index) for index in range(first, first + 3)))


def _axis(shot: Shot) -> tuple[complex, float] | None:
    """Where the instrument stood, by the coordinates that it computed for the target."""
    position, heading, reach = shot.position, shot.heading, shot.reach
    if not (position and heading and reach and shot.slope_distance) or position.plane is None:
        return None
    rise = shot.slope_distance * math.cos(shot.zenith or 0.0)
    height = math.nan if position.height is None else position.height
    return position.plane - heading * reach, height + (shot.target_height or 0.0) - rise


def _same_axis(first: Shot, second: Shot) -> bool:
    here, there = _axis(first), _axis(second)
    if here is None or there is None:
        return True
    # The instrument may apply a scale factor, and curvature and refraction.
    reach = max(first.reach or 0.0, second.reach or 0.0)
    raised = (first.instrument_height or 0.0) - (second.instrument_height or 0.0)
    moved = abs(here[0] - there[0]) > 0.02 + 1e-3 * reach
    return not (moved or abs(here[1] - there[1] - raised) > 0.02 + 1e-7 * reach**2)


def _find_unrecorded_setups(log: Log, book: FieldBook) -> None:
    """Start a setup wherever the computed coordinates show that the instrument has moved."""
    agree = [
        _same_axis(*pair)
        for setup in log.setups
        for pair in pairwise(shot for shot in setup.shots if _axis(shot))
    ]
    # If most shots disagree, the circle does not read azimuths, and this shows nothing.
    if sum(agree) <= len(agree) / 2:
        return
    setups: list[Setup] = []
    moves = []
    for recorded in log.setups:
        setups.append(own := replace(recorded, shots=[]))
        present, first_placed, last_placed = own, None, None
        for shot in recorded.shots:
            if axis := _axis(shot):
                first_placed = first_placed or shot
                if _same_axis(first_placed, shot):
                    present = own
                elif present is own or (last_placed and not _same_axis(last_placed, shot)):
                    setups.append(present := Setup(shot.line, ""))
                    moves.append(shot.line)
                if present.position is None and not present.station:
                    height = axis[1] - (shot.instrument_height or 0.0)
                    plane = axis[0].imag, axis[0].real
                    present.position = Position(*plane, None if math.isnan(height) else height)
                last_placed = shot
            present.shots.append(shot)
    log.setups = setups
    if moves:
        book.note(
            "setup-unrecorded",
            "the computed coordinates show that the instrument was moved or raised without a "
            f"station record, before line {', '.join(map(str, moves[:20]))}; "
            "a new setup starts there.",
            severity="warning",
            line=moves[0],
        )


def _find_changed_heights(log: Log, book: FieldBook, names: int) -> None:
    """A new instrument height may be a new station, and is one if a name is left over for it."""
    spare = names - sum(not setup.station for setup in log.setups if setup.shots)
    setups, doubtful = [], []
    for recorded in log.setups:
        setups.append(replace(recorded, shots=[]))
        before = None
        for shot in recorded.shots:
            height = shot.instrument_height or recorded.instrument_height or 0.0
            # Where the instrument computed coordinates, those have shown any move.
            if before is not None and abs(height - before) > _SAME_HEIGHT and not _axis(shot):
                if spare > 0:
                    setups.append(Setup(shot.line, ""))
                    spare -= 1
                else:
                    doubtful.append(shot.line)
            setups[-1].shots.append(shot)
            before = height
    log.setups = setups
    if doubtful:
        book.note(
            "setup-doubtful",
            f"the instrument height changes without a station record, at line "
            f"{some(map(str, doubtful))}; the shots stay with the station before.",
            severity="warning",
            line=doubtful[0],
            suggestion="If the instrument was moved, name each station in the option 'station'.",
        )


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The module's readers."""
    return [LeicaGsi]
