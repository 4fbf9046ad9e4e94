"""Points and observations in CSV, as people and spreadsheets save it."""

import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import ClassVar, Literal

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet_plugins.readers._csv_cells import Cells
from surveynet_plugins.readers._csv_columns import (
    GEOGRAPHIC,
    GRID,
    IGNORED,
    POINT_COLUMNS,
    Column,
    holds_observations,
    is_header,
    listed_headings,
    name_columns,
    near_miss,
    squeeze,
)
from surveynet_plugins.readers._csv_observations import ObservationTable, observation_columns
from surveynet_plugins.readers._csv_points import read_points
from surveynet_plugins.readers._csv_rows import (
    DELIMITERS,
    MARKS,
    Row,
    Rows,
    find_row,
    leading_lines,
    split_line,
)

_NUMBER = r"[+-]?[0-9]+(?:[.,][0-9]+)?"
_BARE_ROW = re.compile(
    rf"[^,;\s]+ ?([,;\t]) ?[^,;\s]+ ?\1 *{_NUMBER} *(?:\1.*)?"
    rf"|[^,;\t]{{1,40}}([,;\t]) *{_NUMBER} *\2 *{_NUMBER} *(?:\2.*)?"
    rf"| *[\w.-]+(?: +{_NUMBER}){{2,3}}(?: +[^\W\d].*| *)"
)
_LONGEST_TITLE = 12  # lines
_TRIMBLE_TABLE = "fromtobaselinelengthsolutiontyperatioreferencevariancerms"
#: Headings that surveyors use for more than one thing.
_AMBIGUOUS = {
    "distance": ("slope_distance", "horizontal_distance", "grid_distance"),
    "dist": ("slope_distance", "horizontal_distance", "grid_distance"),
    "bearing": ("grid_azimuth", "azimuth", "direction"),
    "horizontal_angle": ("direction", "angle"),
    "vertical_angle": ("zenith",),
}


class Csv(surveynet.Reader):
    """Points or observations, with columns named by a header."""

    name: ClassVar[str] = "csv"

    columns: dict[str, str] | list[str] | str | None = Field(
        None,
        description="New names for headings, as in {X: north, Y: east}; or every column in "
        "order, as a list or as letters such as PNEZD. The name 'ignore' leaves a column out.",
    )
    delimiter: Literal["comma", "semicolon", "tab", "bar", "space"] | None = Field(
        None, description="What parts the cells. Left out, the header shows it."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark. Left out, the numbers show it."
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A header of points or observations, or bare rows, for which `read` asks the columns."""
        if file.head.lstrip().startswith(("<", "%", "[")):
            return False
        if header := _find_header(file.head, None, {}):
            above = [text for _, _, text in leading_lines(file.head[: header.start])]
            # Reports hold small tables, further down than any title reaches.
            titled = sum(not text.startswith("#") for text in above) <= _LONGEST_TITLE
            return titled and not squeeze("".join(header.cells)).endswith(_TRIMBLE_TABLE)
        rows = [text for _, _, text in islice(leading_lines(file.head), 20)]
        return bool(rows) and all(_BARE_ROW.fullmatch(text) for text in rows[len(rows) > 2 :])

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read a point list or a table of observations."""
        known = observation_columns(book.kinds)
        first, headings, has_header = self._first_row(file)
        for line, _, _ in leading_lines(file.text[: first.start]):
            book.skip(line, "text above the table")
        named = name_columns(headings, known)
        observed = holds_observations(named)
        columns = _by_name(file, first.line, named)
        if observed:
            _refuse_ambiguous(file, first.line, columns)
        else:
            _check_point_columns(file, first.line, columns)
        _note_unknown(book, first.line, columns, known if observed else POINT_COLUMNS)
        _suggest_units(book, columns)
        cells = Cells(
            file,
            book,
            columns,
            header_line=first.line,
            delimiter=first.delimiter,
            decimal=self.decimal and {"point": ".", "comma": ","}[self.decimal],
        )
        rows = Rows(
            file,
            book,
            first,
            width=len(headings),
            is_header=has_header,
            starts_with_name=named[0].name in ("point", "from", "to"),
        )
        if observed:
            ObservationTable(cells).read(rows)
        else:
            read_points(cells, rows)

    def _first_row(self, file: InputFile) -> tuple[Row, list[str], bool]:
        """The table's first row, the headings, and whether that row is a header."""
        delimiter = self.delimiter and DELIMITERS[self.delimiter]
        if isinstance(self.columns, str | list):
            listed = self.columns
            headings = listed_headings(listed) if isinstance(listed, str) else listed
            least = min(len(headings), 3)
            marks = [delimiter] if delimiter else [*MARKS, " "]
            row = find_row(file.text, marks, lambda cells: _is_data(cells, least))
            if row is None or not headings:
                cause = f"no row has numbers in the {len(headings)} columns listed"
                raise file.error(1, cause, "Check the options 'columns' and 'delimiter'.")
            return row, headings, False
        renamed = {old.strip().casefold(): new for old, new in (self.columns or {}).items()}
        row = _find_header(file.text, delimiter, renamed)
        if row is None:
            remedy = (
                "Start the file with 'point,east,north,height' or 'from,to,' and the kinds "
                "observed, or name the columns with this input's option 'columns', as in "
                "'columns: PNEZD' or 'columns: [point, east, north]'."
            )
            raise file.error(1, "no header names the columns", remedy)
        typed = {word.casefold() for cell in row.cells for word in (cell.strip(), _label(cell))}
        if missing := sorted(set(renamed) - typed):
            cause = f"the option 'columns' renames '{missing[0]}', which is not in the header"
            raise file.error(row.line, cause, f"Choose from: {', '.join(row.cells)}.")
        return row, [_renamed(cell, renamed) for cell in row.cells], True


def _find_header(text: str, delimiter: str | None, names: dict[str, str]) -> Row | None:
    """A title such as `From A to B` passes for a header parted by blanks, so those come last."""

    def heads(cells: list[str]) -> bool:
        return is_header([_renamed(cell, names) for cell in cells])

    if delimiter:
        return find_row(text, [delimiter], heads)
    if row := find_row(text, MARKS, heads):
        return row
    row = find_row(text, [" "], heads)
    if row is None or row.line > 5:
        return None
    below = next(leading_lines(text[row.end : row.end + 10_000]), None)
    return row if below and len(split_line(below[2], " ")) == len(row.cells) else None


def _label(heading: str) -> str:
    return re.split(r"[\[(]", heading, maxsplit=1)[0].strip()


def _renamed(heading: str, names: dict[str, str]) -> str:
    """A heading under its new name, with the unit that it had unless the new name has one."""
    heading = heading.strip()
    label = _label(heading)
    new = names.get(heading.casefold()) or names.get(label.casefold())
    if new is None:
        return heading
    return new if new != _label(new) else new + heading[len(label) :]


def _is_data(cells: Sequence[str], least: int) -> bool:
    numeric = any(
        re.fullmatch(r"[+-]?[0-9][-0-9.,:°'\" ]*|[xX?]", cell.strip()) for cell in cells[1:]
    )
    return len(cells) >= least and numeric and not is_header(cells)


def _by_name(file: InputFile, line: int, named: Sequence[Column]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for column in named:
        if column.name in columns:
            first = columns[column.name].heading
            cause = f"the columns '{first}' and '{column.heading}' both mean '{column.name}'"
            raise file.error(line, cause, "Rename one, in the file or with the option 'columns'.")
        if column.name != IGNORED:
            columns[column.name or f"column_{column.place + 1}"] = column
    return columns


def _refuse_ambiguous(file: InputFile, line: int, columns: dict[str, Column]) -> None:
    for name, meanings in _AMBIGUOUS.items():
        if name in columns and not any(meaning in columns for meaning in meanings):
            heading = columns[name].heading
            remedy = (
                f"Rename it to {' or '.join(meanings)}, in the file or with this input's option "
                f"'columns: {{{_label(heading)}: {meanings[0]}}}'; 'ignore' leaves it out."
            )
            raise file.error(line, f"the heading '{heading}' can mean several things", remedy)


def _check_point_columns(file: InputFile, line: int, columns: dict[str, Column]) -> None:
    if {"x", "y"} & set(columns) and not {"east", "latitude"} & set(columns):
        cause = "X and Y do not say which is east and which is north: countries differ"
        remedy = (
            "Head the columns 'east' and 'north', or set this input's option "
            "'columns: {X: east, Y: north}' or 'columns: {X: north, Y: east}'."
        )
        raise file.error(line, cause, remedy)
    wanted = ["point"] if {*GRID, *GEOGRAPHIC} & set(columns) else ["point", "east"]
    for pair in (GRID[:2], GEOGRAPHIC[:2]):
        wanted += pair if set(pair) & set(columns) else ()
    if missing := [name for name in wanted if name not in columns]:
        remedy = "Rename its column, in the file or with this input's option 'columns'."
        raise file.error(line, f"the header has no column '{missing[0]}'", remedy)


def _note_unknown(
    book: FieldBook, line: int, columns: dict[str, Column], known: Collection[str]
) -> None:
    others = []
    absent = [name for name in known if name not in columns]
    for name, column in columns.items():
        if name in known or not column.heading:
            continue
        if meant := near_miss(name, absent):
            book.note(
                "misspelt-column",
                f"the column '{column.heading}' is not known, and takes no part",
                severity="warning",
                line=line,
                suggestion=f"Did you mean '{meant}'?",
            )
        else:
            others.append(column.heading)
    if others:
        fate = "not used" if known is POINT_COLUMNS else "kept as attributes"
        book.note("unknown-columns", f"other columns, {fate}: {', '.join(others)}", line=line)


def _suggest_units(book: FieldBook, columns: dict[str, Column]) -> None:
    units: dict[str, str] = {}
    for name, column in columns.items():
        if name in book.kinds and column.unit in ("gon", "deg", "dms", "m", "ft", "us-ft"):
            units.setdefault(book.kinds[name], column.unit)
    if units:
        book.suggest(units=units)


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The CSV reader."""
    return [Csv]
