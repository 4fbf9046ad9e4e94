"""Turns the cells of a CSV column into names, numbers and quantities."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from surveynet import FieldBook, InputError, InputFile
from surveynet.units import ANGLES, LENGTHS, parse_dms, parse_number
from surveynet_plugins.readers._csv_columns import Column
from surveynet_plugins.readers._csv_rows import Block

Floats = NDArray[np.float64]

#: What a plan has in place of a value.
PLANNED = frozenset("xX?")
_NUMERALS = b"0123456789.+-eE \n"
_SIGN = r"[+\-−]?"
#: `1,234` and `1.234`, in which the mark could be either kind.
_EITHER = re.compile(rf"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}")
_GROUPED = {
    mark: re.compile(
        rf"{_SIGN}[1-9][0-9]{{0,2}}([{other}'’ \xa0\u202f])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_WHOLE_FLOAT = re.compile(r"[0-9]+[.,]0")
_GUARDED = re.compile(r"'+[=+\-@]")
_DECIMAL_REMEDY = "Correct it, or set this input's option 'decimal' to 'comma' or 'point'."


class Cells:
    """Reads the columns of one file, a block at a time: set `block` first."""

    block: Block

    def __init__(
        self,
        file: InputFile,
        book: FieldBook,
        columns: Mapping[str, Column],
        *,
        header_line: int,
        delimiter: str,
        decimal: str | None,
    ) -> None:
        self.file, self.book, self.columns, self.header_line = file, book, columns, header_line
        self._delimiter = delimiter
        self._doubts_names = self._assumes_metres = False
        self._mark, self._mark_is_stated = decimal, decimal is not None

    def error(self, row: int | np.integer, cause: str, remedy: str) -> InputError:
        """An error at a row of the block."""
        return self.file.error(int(self.block.lines[row]), cause, remedy)

    def refuse(self, faulty: NDArray[np.bool_], cause: str, remedy: str) -> None:
        """Raise an error at the first faulty row, if there is one."""
        if faulty.any():
            raise self.error(faulty.argmax(), cause, remedy)

    def raw(self, name: str) -> Sequence[str]:
        """A column's cells as typed."""
        return self.block.columns[self.columns[name].place]

    def texts(self, name: str) -> list[str]:
        """A column's cells without outer blanks, with equal cells sharing their memory."""
        cells = self.raw(name)
        stripped = {cell: cell.strip() for cell in set(cells)}
        return list(map(stripped.__getitem__, cells))

    def names(self, name: str) -> Sequence[str]:
        """Point names, without what guards them from a spreadsheet."""
        cells = self.raw(name)
        joined = "".join(cells)
        if not self._doubts_names and all(map(_WHOLE_FLOAT.fullmatch, cells)):
            self._doubts_names = True
            self.book.note(
                "names-as-numbers",
                f"names such as '{cells[0]}' look like numbers that a program has rewritten",
                severity="warning",
                line=int(self.block.lines[0]),
                suggestion="Names are text, so 1.0 is not 1. Save the column as text.",
            )
        if joined.isprintable() and not any(mark in joined for mark in "'= "):
            return cells
        names = [cell.strip().replace("\xa0", " ") for cell in cells]
        for row, cell in enumerate(names):
            if re.search(r"[\x00-\x1f]", cell):
                cause = f"the name {cell[:40]!r} holds a control character"
                raise self.error(row, cause, "Check the quotation marks and the delimiters.")
            if _GUARDED.match(cell):
                names[row] = cell[1:]
            elif cell.startswith('="') and cell.endswith('"'):
                names[row] = cell[2:-1]
        return names

    def settle_decimal_mark(self, numeric: Iterable[str], angles: Iterable[str]) -> None:
        """Find the decimal mark from the block's cells, unless it is known."""
        if self._mark:
            return
        names = [name for name in numeric if name in self.columns]
        joined = "".join("".join(self.raw(name)) for name in names)
        if "," not in joined:
            self._mark = "." if "." in joined else None
            return
        votes, doubtful, angular = {".": 0, ",": 0}, None, set(angles)
        for name in names:
            for row, cell in enumerate(map(str.strip, self.raw(name))):
                last = max(cell.rfind("."), cell.rfind(","))
                # No angle is in the thousands.
                if name not in angular and _EITHER.fullmatch(cell):
                    doubtful = doubtful or ((row, cell) if "," in cell else None)
                elif last >= 0 and cell.count(cell[last]) == 1:
                    votes[cell[last]] += 1
        if any(votes.values()):
            self._mark = max(votes, key=votes.__getitem__)
        elif self._delimiter == ";":
            self._mark = ","
        elif doubtful:
            cause = f"the comma in '{doubtful[1]}' could mark decimals or thousands"
            remedy = "Set this input's option 'decimal' to 'comma' or 'point'."
            raise self.error(doubtful[0], cause, remedy)

    def numbers(self, name: str, *, plannable: bool = False) -> Floats:
        """A column's numbers, NaN where a cell is empty."""
        numbers = self.plain_numbers(name)
        return self.parsed(name, self._number, plannable=plannable) if numbers is None else numbers

    def plain_numbers(self, name: str) -> Floats | None:
        """`numbers` at speed, or None if any cell needs more than `float`."""
        cells = self.raw(name)
        joined = "\n".join(cells)
        if self._mark == ",":
            if "." in joined:
                return None
            joined = joined.replace(",", ".")
            cells = joined.split("\n")
        plain = joined.isascii() and not joined.encode().translate(None, _NUMERALS)
        if plain and len(cells) == len(self.block.lines):
            filled = [cell or "nan" for cell in cells] if "" in cells else cells
            with suppress(ValueError):
                numbers = np.fromiter(map(float, filled), float, len(filled))
                return None if np.isinf(numbers).any() else numbers
        return None

    def parsed(
        self, name: str, parse: Callable[[str], float], *, plannable: bool = False
    ) -> Floats:
        """A column's cells, each through `parse`."""
        numbers = np.full(len(self.block.lines), np.nan)
        for row, cell in enumerate(map(str.strip, self.raw(name))):
            if not cell or (plannable and self.book.planned and cell in PLANNED):
                continue
            try:
                numbers[row] = parse(cell)
            except ValueError as error:
                remedy = "Correct it, or leave the cell empty."
                if plannable and cell in PLANNED:
                    remedy = "Give the observed value; only 'survey plan' takes a planned one."
                elif "decimal mark" in str(error):
                    remedy = _DECIMAL_REMEDY
                elif not any(re.search("[0-9]", column[row]) for column in self.block.columns):
                    remedy = "If this is a row of units, put them in the header: 'east [m]'."
                cause = f"in the column '{self.columns[name].heading}', {error}"
                raise self.error(row, cause, remedy) from None
        return numbers

    def quantities(self, name: str, unit: str, *, plannable: bool = False) -> Floats:
        """A column of lengths or angles, in metres or radians."""
        if unit == "dms":
            return self.parsed(name, self.dms, plannable=plannable)
        numbers = self.numbers(name, plannable=plannable)
        self.refuse(np.abs(numbers) > 1e15, f"{name} is out of all range", "Correct it.")
        return numbers * (LENGTHS.get(unit) or ANGLES[unit])

    def dms(self, cell: str) -> float:
        """Radians from degrees, minutes and seconds, with either decimal mark."""
        return parse_dms(cell.replace(",", "."))

    def unit(self, name: str, quantity: str) -> str:
        """The unit of a column of angles or lengths: its heading's, else the project's."""
        column = self.columns[name]
        if column.unit:
            units = [*ANGLES, "dms"] if quantity == "angle" else list(LENGTHS)
            if column.unit not in units:
                raise self.unknown_unit(name, units)
            return column.unit
        if quantity == "angle":
            if not self.file.angle_unit:
                remedy = (
                    f"Write the heading as '{name} [gon]' (or deg, dms), put "
                    "'units: {angle: gon}' in the project, or pass --angle-unit."
                )
                cause = f"nothing states the angle unit of the column '{column.heading}'"
                raise self.file.error(self.header_line, cause, remedy)
            return self.file.angle_unit
        feet = [other for other in self.columns.values() if other.unit in ("ft", "us-ft")]
        if feet and not self.file.length_unit:
            cause = f"'{feet[0].heading}' is in feet, but '{column.heading}' has no unit"
            remedy = f"Write '{name} [{feet[0].unit}]' or '{name} [m]', or set 'units: length'."
            raise self.file.error(self.header_line, cause, remedy)
        if not self.file.length_unit and not self._assumes_metres:
            self._assumes_metres = True
            self.book.note(
                "assumed-metres",
                "lengths without a unit are read as metres.",
                line=self.header_line,
                suggestion="State 'units: length', or the unit in each heading.",
            )
        return self.file.length_unit or "m"

    def sigma_unit(self, name: str, quantity: str) -> str:
        """The unit of `sigma_<name>`: its heading's, else that of the column `name`."""
        own = f"sigma_{name}"
        if self.columns[own].unit or name not in self.columns:
            return self.unit(own, quantity)
        unit = self.unit(name, quantity)
        return "arcsec" if unit == "dms" else unit

    def unknown_unit(self, name: str, units: Iterable[str]) -> InputError:
        """The error for a heading whose unit is none of `units`."""
        cause = f"the column '{self.columns[name].heading}' has an unknown unit"
        return self.file.error(self.header_line, cause, f"Use one of {', '.join(units)}.")

    def _number(self, cell: str) -> float:
        mark = self._mark or "."
        other = "," if mark == "." else "."
        grouped = _GROUPED[mark].fullmatch(cell)
        if grouped and (self._mark_is_stated or not _EITHER.fullmatch(cell)):
            return parse_number(cell.replace(grouped[1], "").replace(",", "."))
        if re.fullmatch(rf"{_SIGN}[0-9]*[{other}][0-9]+", cell):
            raise ValueError(f"'{cell[:40]}' does not have the file's decimal mark, '{mark}'")
        try:
            return parse_number(cell.replace(mark, ".") if other not in cell else "")
        except ValueError:
            raise ValueError(f"'{cell[:40]}' is not a number") from None
