"""Cuts the lines of a Leica GSI file into words, and converts their units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from surveynet import FieldBook, InputFile
from surveynet.units import ANGLES, LENGTHS, parse_dms
from surveynet_plugins.readers._field_text import at_line, number, which_foot

#: Two digits of index, four of flags, and a sign.
WORD_START = r"[0-9]{2}[0-9.]{4}[-+]"
# By a word's unit code: the unit, and the decimals that the digits imply.
_LENGTHS = {"0": ("m", 3), "1": ("foot", 3), "6": ("m", 4), "7": ("foot", 4), "8": ("m", 5)}
_ANGLES = {"2": ("gon", 5), "3": ("deg", 5), "4": ("dms", 5), "5": ("mil", 4)}


@dataclass
class Units:
    """The units that one file has used."""

    file: InputFile
    book: FieldBook
    foot: str | None
    used: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Block:
    """One line: its words by index, each with its flags, sign and data."""

    line: int
    words: dict[int, str]
    units: Units

    def has(self, *indexes: int) -> bool:
        """Whether any of these words is there."""
        return any(index in self.words for index in indexes)

    def text(self, index: int) -> str:
        """A name or code without its padding of zeros; "" if there is none."""
        data = self.words.get(index, "")[7:].strip()
        return data.lstrip("0").strip() or data[:1]

    def length(self, index: int) -> float | None:
        """Metres."""
        if (found := self._digits(index, _LENGTHS, "length")) is None:
            return None
        unit, digits = found
        if unit == "foot":
            units = self.units
            unit = units.foot = which_foot(units.foot, units.file, units.book, self.line)
        self.units.used.setdefault("length", unit)
        return number(digits, LENGTHS[unit])

    def angle(self, index: int) -> float | None:
        """Radians."""
        if (found := self._digits(index, _ANGLES, "angle")) is None:
            return None
        unit, digits = found
        self.units.used.setdefault("angle", "deg" if unit == "mil" else unit)
        return parse_dms(digits) if unit == "dms" else number(digits, ANGLES[unit])

    def _digits(
        self, index: int, codes: dict[str, tuple[str, int]], quantity: str
    ) -> tuple[str, str] | None:
        word = self.words.get(index)
        # Dashes stand for a value that the instrument does not have.
        if word is None or re.fullmatch(r"[0 ]*-+", word[7:]):
            return None
        if word[5] not in codes:
            raise ValueError(f"unknown {quantity} unit code '{word[5]}' in word {index}")
        if not re.fullmatch("[0-9]+", word[7:]):
            raise ValueError(f"word {index} holds '{word[7:]}', which is not a number")
        unit, decimals = codes[word[5]]
        return unit, f"{word[6]}{word[7:-decimals].lstrip('0') or 0}.{word[-decimals:]}"


def blocks(units: Units) -> Iterator[Block]:
    """The file's lines."""
    file, started = units.file, False
    for line, raw in file.lines():
        text = raw.strip("\x00\x02\x03\x04").lstrip()
        if not started and not re.match(rf"\*?{WORD_START}", text):
            units.book.skip(line, "text before the first block")
        elif text:
            started = True
            with at_line(file, line):
                yield Block(line, _words(text), units)


def _words(text: str) -> dict[int, str]:
    # Names may hold blanks, so the width decides. Some exports leave out the star of GSI-16.
    wide = text[0] == "*" or (len(text.rstrip()) > 15 and text[15] != " ")
    body, width = text.removeprefix("*").rstrip(), 23 if wide else 15
    words = {}
    for start in range(0, len(body), width + 1):
        word = body[start : start + width]
        # Only a remark can end in blanks, which an editor may have trimmed.
        whole = len(word) == width or (len(word) > 7 and word[0] == "7")
        parted = not body[start + width : start + width + 1].strip()
        if not (re.match(WORD_START, word) and whole and parted):
            raise ValueError(f"the word '{word}' is damaged or cut short")
        # In words 11 and 41 a block number follows the index; level words have three digits.
        index = word[:3] if word[2] != "." and word[:2] not in ("11", "41") else word[:2]
        words[int(index)] = word
    return words
