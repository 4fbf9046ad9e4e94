"""Cuts CSV text into blocks of columns, each row with its true line number."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np
from numpy.typing import NDArray

from surveynet import FieldBook, InputFile

#: A blank stands for any run of blanks.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
#: In the order of trial: a comma may be a decimal mark, so it comes after tab and semicolon.
MARKS = ("\t", ";", ",", "|")
_BLOCK_CHARACTERS = 2**20
_BLOCK_ROWS = 20_000
_LEADING_LINES = 100
_LONGEST_HEADER = 20_000
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\s\])]*[\])])?)')


@dataclass(frozen=True)
class Row:
    """A line near the top of the file, which spans `start` to `end` in the text."""

    line: int
    start: int
    end: int
    delimiter: str
    cells: list[str]


@dataclass(frozen=True)
class Block:
    """Consecutive records, by column."""

    lines: NDArray[np.int64]
    columns: Sequence[Sequence[str]]


def split_line(text: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter == " ":
        return [quoted or plain for quoted, plain in _SPACED_CELL.findall(text)]
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def leading_lines(text: str) -> Iterator[tuple[int, int, str]]:
    """Number, offset and text of the first lines that hold anything."""
    line, previous = 1, 0
    for match in islice(re.finditer(r"[^\n]+", text), 100 * _LEADING_LINES):
        line += text.count("\n", previous, match.start())
        previous = match.start()
        if match[0].strip(' \t,;|"\xa0'):
            yield line, previous, match[0]


def find_row(text: str, marks: Sequence[str], wanted: Callable[[list[str]], bool]) -> Row | None:
    """The first of the leading lines whose cells are `wanted`, under one of `marks`."""
    for line, start, content in islice(leading_lines(text), _LEADING_LINES):
        if len(content) > _LONGEST_HEADER:
            continue
        for mark in marks:
            cells = split_line(content, mark)
            if wanted(cells):
                return Row(line, start, start + len(content) + 1, mark, cells)
    return None


class Rows:
    """The records of a file from `first` on. That row is left out if it is the header."""

    def __init__(
        self,
        file: InputFile,
        book: FieldBook,
        first: Row,
        *,
        width: int,
        is_header: bool,
        starts_with_name: bool,
    ) -> None:
        self._file, self._book, self._width = file, book, width
        self._delimiter = first.delimiter
        self._start = first.end if is_header else first.start
        self._line = first.line + is_header
        self._header = [cell.strip() for cell in first.cells] if is_header else None
        self._header_text = file.text[first.start : first.end - 1] if is_header else "\n\n"
        self._starts_with_name = starts_with_name
        self._needed = max(
            (place + 1 for place, cell in enumerate(self._header or ()) if cell), default=width
        )
        self._unfinished_line = file.text.count("\n") + 1
        self._noted: set[str] = set()

    def __iter__(self) -> Iterator[Block]:
        if self._delimiter != " " and self._file.text.find('"', self._start) >= 0:
            records = self._quoted_records()
            while batch := list(islice(records, _BLOCK_ROWS)):
                yield from self._tidy(batch)
            return
        line = self._line
        for piece in self._pieces():
            texts = piece.split("\n")
            if self._is_regular(piece, texts):
                cells = piece.replace("\n", self._delimiter).split(self._delimiter)
                columns = [cells[place :: self._width] for place in range(self._width)]
                yield Block(np.arange(line, line + len(texts)), columns)
            elif self._delimiter == " ":
                yield from self._tidy(list(enumerate(map(split_line, texts, repeat(" ")), line)))
            else:
                rows = (text.split(self._delimiter) for text in texts)
                yield from self._tidy(list(enumerate(rows, line)))
            line += len(texts)

    def _pieces(self) -> Iterator[str]:
        text, start = self._file.text, self._start
        while start < len(text):
            end = text.find("\n", start + _BLOCK_CHARACTERS)
            end = len(text) - text.endswith("\n") if end < 0 else end
            yield text[start:end]
            start = end + 1

    def _is_regular(self, piece: str, texts: list[str]) -> bool:
        """Whether every line is a full record, so that none needs a look of its own."""
        mark = self._delimiter
        return (
            mark != " "
            and not re.search(rf"\n[\s#{mark}]", f"\n{piece}")
            and self._header_text not in piece
            and set(map(str.count, texts, repeat(mark))) == {self._width - 1}
        )

    def _quoted_records(self) -> Iterator[tuple[int, list[str]]]:
        texts = (f"{text}\n" for piece in self._pieces() for text in piece.split("\n"))
        reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True)
        line = self._line
        try:
            for cells in reader:
                following = self._line + reader.line_num
                # A remark may span lines, but one that holds a whole record has swallowed it.
                if following > line + 1 and any(
                    "\n" in cell and cell.count(self._delimiter) >= self._width - 1
                    for cell in cells
                ):
                    raise csv.Error
                yield line, cells
                line = following
        except csv.Error:
            raise self._file.error(line, "a quotation mark is never closed", "Close it.") from None

    def _tidy(self, records: list[tuple[int, list[str]]]) -> Iterator[Block]:
        lines, rows = [], []
        heading = self._header[0] if self._header else None
        for line, cells in records:
            first = cells[0].strip() if cells else ""
            plain = first and first[0] != "#" and first != heading and len(cells) == self._width
            if plain or self._is_record(line, cells):
                lines.append(line)
                rows.append(cells if plain else self._fitted(line, cells))
        if rows:
            yield Block(np.array(lines), list(zip(*rows, strict=True)))

    def _is_record(self, line: int, cells: list[str]) -> bool:
        cells = [cell.strip() for cell in cells]
        if not any(cells):
            return False
        if cells == self._header:
            self._book.skip(line, "a repeat of the header")
            return False
        if cells[0].startswith(("#", "```")):
            named = self._starts_with_name and cells[0][1:2].isalnum()
            if not named or len(cells) != self._width:
                self._book.skip(line, "a comment")
                return False
            message = f"'{cells[0][:40]}' is read as the name of a point"
            self._warn("name-or-comment", line, message, "For a comment, put a blank after #.")
        return True

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = self._width
        if any(cell.strip() for cell in cells[width:]):
            remedy = "Put quotation marks round a cell that holds the delimiter"
            if self._delimiter == ",":
                remedy += "; with decimal commas, part the cells with semicolons"
            cause = f"the row has {len(cells)} cells, but there are {width} columns"
            raise self._file.error(line, cause, f"{remedy}.")
        if len(cells) < self._needed:
            cause = f"the row has only {len(cells)} of {self._needed} cells"
            if self._delimiter == " " and self._header:
                raise self._file.error(line, cause, "Use commas, so that a cell can be empty.")
            if line == self._unfinished_line:
                remedy = "Copy the file again, or complete the row."
                raise self._file.error(line, f"the file is cut short: {cause}", remedy)
            message = f"{cause}; the last cells of short rows are taken as empty"
            self._warn("short-row", line, message, "Check that no cell has moved to the left.")
        return (cells + [""] * width)[:width]

    def _warn(self, code: str, line: int, message: str, suggestion: str) -> None:
        if code not in self._noted:
            self._noted.add(code)
            self._book.note(code, message, severity="warning", line=line, suggestion=suggestion)
