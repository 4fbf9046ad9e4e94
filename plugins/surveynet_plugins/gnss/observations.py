"""Reading RINEX 2, 3 and 4 observation files.

Epoch lines are recognised by their shape, because the counts in event records are often wrong.
"""

import copy
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from surveynet import InputError
from surveynet_plugins.gnss.earth import Floats, Integers, gps_seconds
from surveynet_plugins.gnss.files import Record, RinexFile
from surveynet_plugins.gnss.navigation import full_year
from surveynet_plugins.gnss.notes import Note
from surveynet_plugins.gnss.observation_header import Header, name_from_file
from surveynet_plugins.gnss.occupations import Occupation, Track, join
from surveynet_plugins.gnss.signals import SYSTEM_NAMES, SYSTEMS, bands

_DATE = rb"( [ \d]\d [ \d]\d [ \d]\d [ \d]\d)([ \d]{3}\.[ \d]{7})"
_EPOCH_2 = re.compile(rb"(?: ([ \d]\d)" + _DATE + rb"  ([ \d])| {28}([2-5])(?![\d.]))")
_EPOCH_3 = re.compile(rb">(?: (\d{4})" + _DATE + rb"  ([ \d])| {30}([2-5]))")
_SATELLITE = re.compile(rb"[A-Z ][ \d]\d")
_FIELD = 16
_MOVING, _NEW_SITE, _SLIP_RECORDS = 2, 3, 6
_LOST_LOCK, _HALF_CYCLE = 1, 2


@dataclass
class _Stretch:
    """Epochs under one header."""

    header: Header
    setup: int
    #: Whether a new site has no antenna height of its own.
    inherits_height: bool = False
    first_line: int = 0
    times: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    satellites: list[bytes] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    """The first line of each satellite's record."""


def read_observations(file: RinexFile, notes: list[Note]) -> list[Occupation]:
    """The static occupations in a file. What is left out of them goes into `notes`."""
    file.require("O")
    stretches = _split(file, notes)
    if not stretches:
        raise InputError(
            "the file has no epochs of static observations",
            file=file.name,
            remedy="Convert the raw file again, or leave this one out.",
        )
    skipped: Counter[str] = Counter()
    setups: dict[tuple[object, ...], list[Occupation]] = {}
    for stretch in stretches:
        part = _occupation(file, stretch, skipped)
        key = (stretch.setup, part.name, part.antenna, part.antenna_offset)
        setups.setdefault(key, []).append(part)
    if skipped:
        counts = ", ".join(f"{count} {name}" for name, count in sorted(skipped.items()))
        message = f"skipped {counts} records; only GPS, Galileo, BeiDou and QZSS are used."
        notes.append(Note(file.name, "gnss-systems-skipped", message))
    return [join(parts) for parts in setups.values()]


def _split(file: RinexFile, notes: list[Note]) -> list[_Stretch]:
    header = Header(file.version, file.header[0].text[40])
    for record in file.header:
        header.apply(record)
    lines = file.lines
    pattern = (_EPOCH_2 if file.version < 3 else _EPOCH_3).match
    epochs = [
        (n, found)
        for n in range(len(file.header), len(lines))
        if (found := pattern(lines[n])) or lines[n].startswith(b"RINEX VERSION", 60)
    ]
    ends = [n for n, _ in epochs[1:]] + [len(lines)]
    stretches = [_Stretch(header, setup=0)]
    damaged, kinematic, moving = [], [], False
    for (index, found), end in zip(epochs, ends, strict=False):
        stretch = stretches[-1]
        if found is None:  # files that were joined end to end
            header = Header(file.version, header.system)
            for n in range(index, end):
                header.apply(Record.parse(file.name, n + 1, lines[n]))
            # Within an event's records, it only repeats part of the header.
            stretches.append(_Stretch(header if header.codes else stretch.header, stretch.setup))
            continue
        flag = int((found[4] or found[5]).strip() or 0)
        if flag == _SLIP_RECORDS:
            continue
        if flag > 1:
            moving = flag == _MOVING or (moving and flag != _NEW_SITE)
            header = copy.deepcopy(stretch.header)
            for n in range(index + 1, end):
                header.apply(Record.parse(file.name, n + 1, lines[n]))
            if flag == _NEW_SITE or header != stretch.header:
                inherits = stretch.inherits_height or (flag == _NEW_SITE and bool(stretch.starts))
                inherits &= not any(b"ANTENNA: DELTA H" in line for line in lines[index:end])
                stretches.append(_Stretch(header, stretch.setup + (flag == _NEW_SITE), inherits))
        elif moving:
            kinematic.append(index + 1)
        else:
            records = _records(file, stretch.header, index, end)
            if records is None:
                damaged.append(index + 1)
                continue
            stretch.first_line = stretch.first_line or index + 1
            stretch.times.append(_time(file, index, found))
            stretch.counts.append(len(records[0]))
            stretch.satellites += records[0]
            stretch.starts += records[1]
    for left_out, code, reason in (
        (damaged, "gnss-damaged-epochs", "their records are incomplete or out of step"),
        (kinematic, "gnss-kinematic-epochs", "the antenna was moving"),
    ):
        if left_out:
            message = f"left out {len(left_out)} epoch(s), because {reason}."
            notes.append(Note(file.name, code, message, "warning", line=left_out[0]))
    return [stretch for stretch in stretches if stretch.starts]


def _time(file: RinexFile, index: int, found: re.Match[bytes]) -> float:
    try:
        month, day, hour, minute = map(int, found[2].split())
        moment = datetime(full_year(int(found[1])), month, day, hour, minute)
        return gps_seconds(moment) + float(found[3])
    except ValueError:
        raise InputError(
            f"{found[0].decode('latin-1').strip()!r} is not a date and time",
            file=file.name,
            line=index + 1,
            remedy="Mend the line, or convert the raw file again.",
        ) from None


def _records(
    file: RinexFile, header: Header, index: int, end: int
) -> tuple[list[bytes], list[int]] | None:
    """The satellites of an epoch and the lines where their records start; None if damaged."""
    lines = file.lines
    if not header.codes:
        raise InputError(
            "the header does not list the observation types",
            file=file.name,
            line=len(file.header),
            remedy="Convert the raw file again.",
        )
    if end == len(lines) and _is_cut_short(lines[-1], 0 if file.version < 3 else 3):
        return None
    if file.version >= 3:
        starts = [n for n in range(index + 1, end) if _SATELLITE.match(lines[n])]
        satellites = [lines[n][:3] for n in starts]
        # A satellite comes twice when the next epoch line is damaged.
        return (satellites, starts) if len(set(satellites)) == len(satellites) else None
    first = index + 1
    listing = lines[index][32:68].rstrip()
    while first < end and lines[first][:32].isspace() and b"." not in lines[first]:
        more = lines[first][32:68].rstrip()
        if not more or len(listing) % 36:
            break
        listing += more
        first += 1
    satellites = [listing[n : n + 3] for n in range(0, len(listing), 3)]
    step = _lines_per_record(header)
    last = first + step * len(satellites)
    # A file may end without the blank lines of its last record.
    missing = last > end and (end < len(lines) or last - end >= step)
    if missing or any(line.strip() for line in lines[last:end]):
        return None
    return satellites, list(range(first, last, step))


def _lines_per_record(header: Header) -> int:
    return max(1, -(-len(header.codes["G"]) // 5)) if header.version < 3 else 1


def _is_cut_short(line: bytes, indent: int) -> bool:
    """Whether a line ends in the middle of a number."""
    return 0 < len(line[indent:].rstrip()) % _FIELD < _FIELD - 2


def _occupation(file: RinexFile, stretch: _Stretch, skipped: Counter[str]) -> Occupation:
    header = stretch.header
    if header.time_lag is None:
        raise InputError(
            "the time tags are in UTC, but the header has no LEAP SECONDS",
            file=file.name,
            remedy="Convert the raw file again with GPS time tags.",
        )
    epochs = np.repeat(np.arange(len(stretch.times)), stretch.counts)
    starts = np.array(stretch.starts)
    spellings, which = np.unique(np.array(stretch.satellites, dtype="S3"), return_inverse=True)
    rows_of: dict[str, Integers] = {}
    for number, spelling in enumerate(spellings.tolist()):
        rows = np.flatnonzero(which == number)
        if not _SATELLITE.fullmatch(spelling):
            raise InputError(
                f"{spelling.decode('latin-1')!r} in this epoch is not a satellite",
                file=file.name,
                line=int(starts[rows[0]]) + 1,
                remedy="Mend the epoch's list of satellites, or convert the raw file again.",
            )
        system = chr(spelling[0]).replace(" ", "G")
        if system in SYSTEMS and system in header.codes:
            satellite = f"{system}{int(spelling[1:]):02}"
            rows_of[satellite] = np.union1d(rows_of.get(satellite, rows), rows)
        else:
            skipped[SYSTEM_NAMES.get(system, system)] += len(rows)
    return Occupation(
        name=header.marker or name_from_file(file.name),
        file=file.name,
        line=stretch.first_line,
        antenna=header.antenna,
        antenna_offset=header.antenna_offset,
        header_position=header.position,
        squared_bands=header.squared_bands,
        height_from="site before" if stretch.inherits_height else "header",
        times=np.array(stretch.times) + header.time_lag,
        tracks={
            satellite: _track(file, header, satellite[0], epochs[rows], starts[rows])
            for satellite, rows in sorted(rows_of.items())
        },
    )


def _track(
    file: RinexFile, header: Header, system: str, epochs: Integers, starts: Integers
) -> Track:
    codes = header.codes[system]
    indent, per_line = (0, 5) if file.version < 3 else (3, len(codes))
    width = indent + per_line * _FIELD
    lines, size = file.lines, len(file.lines)
    blocks: dict[int, NDArray[np.uint8]] = {}
    values, lock_losses = {}, {}
    for position, code in enumerate(codes):
        if code[0] not in "CL" or code[1:2] not in bands(system):
            continue
        line, place = divmod(position, per_line)
        if line not in blocks:
            texts = [lines[n] if n < size else b"" for n in (starts + line).tolist()]
            block = np.array(texts, dtype=f"S{width}").view(np.uint8).reshape(-1, width)
            blocks[line] = np.maximum(block, ord(" "))
        column = indent + place * _FIELD
        numbers = _numbers(file, blocks[line][:, column : column + 14], starts + line)
        numbers /= header.scale_factor(system, code)
        if code[0] == "L":
            flags = np.maximum(blocks[line][:, column + 14].astype(np.int64) - ord("0"), 0)
            if not (system == "G" and code[1] in header.squared_bands):
                numbers[flags & _HALF_CYCLE != 0] = np.nan
        if not np.isnan(numbers).all():
            values[code] = numbers
            if code[0] == "L":
                lock_losses[code] = flags & _LOST_LOCK
    return Track(epochs, values, lock_losses)


def _numbers(file: RinexFile, characters: NDArray[np.uint8], lines: Integers) -> Floats:
    """One column of fields. A blank and a zero both mean that nothing was observed."""
    present = np.flatnonzero(characters.max(axis=1) > ord(" "))
    texts = np.ascontiguousarray(characters[present]).view("S14").ravel()
    numbers = np.zeros(len(characters))
    try:
        numbers[present] = texts.astype(np.float64)
    except ValueError:
        numbers[present] = [_number_or_nan(text) for text in texts.tolist()]
    if len(faults := np.flatnonzero(~(abs(numbers) < 1e13))):
        raise InputError(
            f"{characters[faults[0]].tobytes().decode('latin-1').strip()!r} is not an observation",
            file=file.name,
            line=int(lines[faults[0]]) + 1,
            remedy="Mend the line, or convert the raw file again.",
        )
    numbers[numbers == 0] = np.nan
    return numbers


def _number_or_nan(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
