"""Topcon's GTS-6 download (GTS-100, 210, 220), and logs of its serial measurement strings."""

import re
from bisect import bisect
from collections.abc import Iterator
from itertools import accumulate, islice, takewhile

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import LENGTHS, Length
from surveynet_plugins.readers._field_text import Foot, Names, at_line, number
from surveynet_plugins.readers._setups import Log, Position, Shot
from surveynet_plugins.readers._topcon_strings import STRING_START, Strings, checksum
from surveynet_plugins.readers._total_station import TotalStationReader

_STX, _ETX = "\x02", "\x03"
_PADDING = "\x00\x04\x1a"
_BLOCK = 128
_SHOT_ITEMS = re.compile(rf"_\+[^_\n]{{0,32}}_ (?:{STRING_START}|x[-+][0-9])")
_COMMAND = re.compile(r"[\x06\x15][0-9]{0,3}|(?:[A-Z][0-9]{0,5})?[0-9]{3}")


class TopconGts6(TotalStationReader):
    """Topcon GTS-6 download, with or without its transfer blocks."""

    name = "topcon-gts6"

    foot: Foot = None

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A target's item, followed by a measurement or by coordinates."""
        joined = re.sub(r"[0-9]{4}\x03|[\x02\n]", "", file.head)
        return bool(_SHOT_ITEMS.search(joined))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the setups and shots."""
        items = list(_items(file, book))
        strings, log = Strings(file, book, self.foot), Log()
        target: tuple[int, str] | None = None
        shot: Shot | None = None
        coordinates: dict[str, float | None] = {}
        units: list[str | None] = []
        for place, (line, item) in enumerate(items, 1):
            tag, value = item[:1], item[1:].strip()
            with at_line(
                file, line, f" (item {place}{f', at point {target[1]}' if target else ''})"
            ):
                if tag in ("'", "+") and target and not shot and not coordinates:
                    book.skip(target[0], "a target without a measurement")
                if tag in ("'", "+") and 0 < len(coordinates) < 2:
                    raise ValueError("the point has only one coordinate")
                if tag == "'":
                    log.occupy(line, value)
                    target, shot, coordinates = None, None, {}
                elif tag == ")":
                    setup = log.setup_at(line)
                    for earlier in setup.shots:
                        if earlier.instrument_height is None:
                            earlier.instrument_height = setup.instrument_height
                    setup.instrument_height = number(value)
                elif tag == "+":
                    target, shot, coordinates = (line, value), None, {}
                elif tag == " " and target and value[:1] in ("x", "y", "z"):
                    coordinates[value[0]] = number(value[1:].rstrip("m"), 0.001)
                    if {"x", "y"} <= coordinates.keys():
                        position = Position(*(coordinates.get(axis) for axis in "yxz"))
                        log.stored.append((target[0], target[1], position))
                elif tag == " " and value[:1] == "D":
                    book.skip(line, "a tracking distance, which has no angles")
                elif tag == " " and target:
                    log.add(shot := strings.decode(value, line, target[1]))
                    measured = shot.slope_distance or shot.horizontal_distance
                    units.append(strings.units["length"] if measured else None)
                elif tag == " ":
                    raise ValueError("a measurement has no target name before it")
                elif tag == "," and shot:
                    shot.target_height = number(value)
                elif tag == "*" and shot:
                    shot.attributes["code"] = value or None
                elif tag not in ("(", "*", ","):
                    raise ValueError(f"unknown item '_{item[:20]}'")
        if items and (items[-1][1][:1] == "+" or (shot and items[-1][1][:1] != ",")):
            shots = [earlier for setup in log.setups for earlier in setup.shots]
            if not shot or any(earlier.target_height is not None for earlier in shots):
                cause = "the file is cut short: its last shot is not complete"
                raise file.error(items[-1][0], cause, "Download it again.")
        strings.finish()
        _convert_heights(log, units, strings.units.get("length", "m"))
        if log.stored:
            book.note("assumed-units", "coordinates are read as millimetres, x north and y east.")
        self.write(log, book)


def _convert_heights(log: Log, units: list[str | None], last: str) -> None:
    """Heights carry no unit: they have that of their own shot's distance, or of their setup's."""
    of_shots, unit = iter(units), next(filter(None, units), last)
    for setup in log.setups:
        own = list(islice(of_shots, len(setup.shots)))
        unit = next(filter(None, own), unit)
        of_setup = LENGTHS[unit]
        setup.instrument_height = setup.instrument_height and setup.instrument_height * of_setup
        for shot, stated in zip(setup.shots, own, strict=True):
            unit = stated or unit
            shot.instrument_height = shot.instrument_height and shot.instrument_height * of_setup
            shot.target_height = shot.target_height and shot.target_height * LENGTHS[unit]


def _items(file: InputFile, book: FieldBook) -> Iterator[tuple[int, str]]:
    """Each item's tag and value, with the line on which it starts."""
    lines = [
        (line, text)
        for line, raw in enumerate(file.text.split("\n"), 1)
        if (text := raw.strip(_PADDING)).strip()
    ]
    title = list(takewhile(lambda numbered: "_" not in numbered[1], lines))
    for line, _ in title:
        book.skip(line, "text before the first item")
    del lines[: len(title)]
    # Terminal programs drop the control characters, and leave the digits.
    bare = bool(lines) and bool(re.fullmatch(rf".{{{_BLOCK}}}0[0-9]{{3}}", lines[0][1]))
    bare = bare and _block_checksum_holds(lines[0][1], file)
    if bare or _STX in file.text or _ETX in file.text:
        lines = list(_blocks(lines, file))
    starts = list(accumulate((len(text) for _, text in lines), initial=0))
    data = "".join(text for _, text in lines)
    if data.lstrip()[:1] not in ("", "_"):
        raise file.error(lines[0][0], "the start of the file is missing", "Download it again.")
    for match in re.finditer(r"_([^_]*)", data):
        line, item = lines[bisect(starts, match.start()) - 1][0], match[1]
        unclosed = match.end() == len(data) and item.strip()
        if unclosed and item[0] in ",)" and not re.search(r"\.[0-9]{3}", item):
            raise file.error(line, "the file is cut short in a height", "Download it again.")
        if item.strip():
            yield line, item


def _blocks(lines: list[tuple[int, str]], file: InputFile) -> Iterator[tuple[int, str]]:
    """The verified data of each transfer block."""
    expected, padded = 0, False
    for line, text in lines:
        for framed in text.split(_ETX):
            block = framed.lstrip(_PADDING).removeprefix(_STX)
            if not block.strip():
                continue
            with at_line(file, line):
                if not re.fullmatch(r".+[0-9]{4}", block) or _STX in block:
                    raise ValueError("the transfer block is damaged or cut short")
                if not _block_checksum_holds(block, file):
                    if len(block) < _BLOCK + 4:
                        raise ValueError("the transfer block is cut short, and fails its checksum")
                    raise ValueError(f"bad checksum {block[-3:]} on the transfer block")
                # A second download may follow the padded last block of the first.
                if int(block[-4]) != expected and not (padded and block[-4] == "0"):
                    raise ValueError(f"block {block[-4]} comes where block {expected} should")
            expected, padded = (int(block[-4]) + 1) % 10, block[:-4].rstrip().endswith("_")
            yield line, block[:-4]


def _block_checksum_holds(block: str, file: InputFile) -> bool:
    # The sum is over the bytes as sent, and the file may since have been saved as Unicode.
    pages = (file.assumed_encoding or "latin-1", "cp1252", "cp437", "utf-8")
    return any(checksum(block[:-3].encode(page, "replace")) == int(block[-3:]) for page in pages)


class TopconSerial(TotalStationReader):
    """A log of the measurement strings that a Topcon instrument sends on its serial line."""

    name = "topcon-serial"

    targets: Names = Field((), description="The target of each measurement, in order")
    target_height: Length | None = Field(None, description="For every measurement")
    foot: Foot = None

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A measurement string on its own, with none of a download's items."""
        alone = re.search(rf"(?:^|[\n\x00\x02\x03])[ \t]*{STRING_START}", file.head[:4096])
        return bool(alone) and "_+" not in file.head

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the strings as one setup."""
        strings, log = Strings(file, book, self.foot), Log()
        for line, text in file.lines():
            for part in text.split(_ETX):
                if not (string := part.strip(f"{_PADDING}{_STX} \t")):
                    continue
                if _COMMAND.fullmatch(string):
                    book.skip(line, "a command or an acknowledgement")
                elif re.match(r"D[-+][0-9]", string):
                    book.skip(line, "a tracking distance, which has no angles")
                elif not log.setups and not re.search(r"[0-9]{7}[-+a-z]", string):
                    book.skip(line, "text before the first measurement")
                else:
                    with at_line(file, line):
                        log.add(strings.decode(string, line, str(line)))
        shots = log.setups[0].shots if log.setups else []
        if self.targets and len(self.targets) != len(shots):
            cause = (
                f"the log has {len(shots)} measurements, and 'targets' {len(self.targets)} names"
            )
            raise file.error(None, cause, "Give one name for each measurement.")
        for place, shot in enumerate(shots):
            shot.target = self.targets[place] if self.targets else f"shot-{place + 1}"
            shot.target_height = self.target_height
        if shots and not self.targets:
            book.note(
                "targets-unnamed",
                "the log names no targets, so they are called shot-1, shot-2 and so on.",
                severity="warning",
                suggestion="Name them in the input's option 'targets'; several logs need that.",
            )
        strings.finish()
        self.write(log, book)


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The module's readers."""
    return [TopconGts6, TopconSerial]
