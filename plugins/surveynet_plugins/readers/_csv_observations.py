"""The rows of a CSV file of observations."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveynet.units import LENGTHS
from surveynet_plugins.readers._csv_cells import PLANNED, Cells, Floats
from surveynet_plugins.readers._csv_columns import COVARIANCES, GRID, WEATHER, squeeze
from surveynet_plugins.readers._csv_rows import Block

Flags = NDArray[np.bool_]

_HEIGHTS = ("instrument_height", "target_height")
_LENGTHS = (*_HEIGHTS, "length", "rms")
_FIGURES = ("ratio", "reference_variance", "satellites", "pdop")
_TEXTS = ("id", "solution")
_NUMERIC = (*_LENGTHS, *_FIGURES, *WEATHER, *COVARIANCES)
_OTHERS = ("from", "to", "backsight", "setup", "count", "kind", "atmosphere_applied")
_VECTORS = (("dx", "dy", "dz"), ("d_east", "d_north"))
#: The unit inside, and the range that is met on the earth's surface.
_CLIMATE = {
    "pressure": ("hPa", 300, 1200),
    "temperature": ("°C", -70, 70),
    "humidity": ("%", 0, 100),
}
_ANSWERS = {"1": 1.0, "yes": 1.0, "true": 1.0, "0": 0.0, "no": 0.0, "false": 0.0}


def observation_columns(kinds: Iterable[str]) -> list[str]:
    """Every column that has a meaning in a file of observations."""
    return [*_OTHERS, *_NUMERIC, *_TEXTS, *kinds, *(f"sigma_{kind}" for kind in kinds)]


class ObservationTable:
    """Adds the blocks of one file to the field book."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._book = cells, cells.book
        columns, kinds = cells.columns, cells.book.kinds
        self._kinds = [kind for kind in kinds if kind in columns]
        self._unknown = [name for name in columns if name not in observation_columns(kinds)]
        self._setups: dict[tuple[str, str], int] = {}
        self._noted_heights = False
        self._check_header()

    def read(self, blocks: Iterable[Block]) -> None:
        """Add every row's observations."""
        cells, kinds = self._cells, self._book.kinds
        numeric = [*self._kinds, *(f"sigma_{kind}" for kind in kinds), *_NUMERIC]
        angles = [kind for kind in self._kinds if kinds[kind] == "angle"]
        for cells.block in blocks:
            cells.settle_decimal_mark(numeric, angles)
            self._add_block()

    def _check_header(self) -> None:
        cells, book, columns = self._cells, self._book, self._cells.columns
        line = cells.header_line
        if not self._kinds and not ("kind" in columns and book.planned):
            if "kind" in columns:
                cause = "a 'kind' column lists planned observations, which only 'survey plan' takes"
            else:
                cause = "no column holds observations"
            remedy = f"Head each column of values with its kind: {', '.join(book.kinds)}."
            raise cells.file.error(line, cause, remedy)
        given = [name for name in COVARIANCES if name in columns]
        if given and (
            "dx" not in columns or given not in (list(COVARIANCES), ["cxx", "cyy", "czz"])
        ):
            remedy = f"Give dx, dy, dz with {', '.join(COVARIANCES)}."
            raise cells.file.error(line, "the covariance columns are incomplete", remedy)
        bare = [name for name in given if columns[name].unit is None]
        if bare and cells.unit("dx", "length") != "m":
            self._assume(bare[0], "m²")
        for name in ("pressure", "temperature"):
            if name in columns and columns[name].unit is None:
                self._assume(name, _CLIMATE[name][0])

        heights = [name for name in _HEIGHTS if name in columns]
        if len(heights) == 1 and "zenith" in columns:
            (lacking,) = set(_HEIGHTS) - set(heights)
            book.note(
                "height-missing",
                f"there is a column {heights[0]} but no {lacking}, which is taken as 0",
                severity="warning",
                line=line,
                suggestion=f"Add the column {lacking}, with 0 where there is none.",
            )

    def _assume(self, name: str, unit: str) -> None:
        self._book.note(
            "assumed-unit",
            f"the column '{name}' states no unit and is read as {unit}",
            severity="warning",
            line=self._cells.header_line,
            suggestion=f"State it in the heading, as in '{name} [{unit}]'.",
        )

    def _add_block(self) -> None:
        cells, book, columns = self._cells, self._book, self._cells.columns
        stations, targets = cells.names("from"), cells.names("to")
        backsights = cells.names("backsight") if "backsight" in columns else None
        values, present = self._values()
        self._check_rows(present, stations, targets, backsights)
        lengths = {
            name: cells.quantities(name, cells.unit(name, "length"))
            for name in _LENGTHS
            if name in columns
        }
        if "length" in lengths:
            cells.refuse(lengths["length"] < 0, "the length is negative", "Correct it.")
        self._note_unused_heights(present, lengths)
        rows = book.add_columns(
            stations,
            targets,
            values,
            lines=cells.block.lines,
            setups=self._setup_numbers(stations) if "setup" in columns else None,
            backsights=backsights,
            instrument_heights=lengths.pop("instrument_height", None),
            target_heights=lengths.pop("target_height", None),
            counts=self._counts() if "count" in columns else None,
            sigmas={
                kind: cells.quantities(f"sigma_{kind}", cells.sigma_unit(kind, book.kinds[kind]))
                for kind in values
                if f"sigma_{kind}" in columns
            },
            attributes={**lengths, **self._attributes()},
            present=present,
        )
        if "cxx" in columns:
            self._correlate(np.column_stack([rows[axis] for axis in _VECTORS[0]]))
        for line in cells.block.lines[~np.any(list(present.values()), axis=0)].tolist():
            book.skip(line, "a row without an observed value")

    def _note_unused_heights(self, present: dict[str, Flags], lengths: dict[str, Floats]) -> None:
        """Only zeniths and slope distances run from the instrument to the target."""
        absent = np.zeros(len(self._cells.block.lines), bool)
        above = [np.nan_to_num(lengths.get(name, absent * 0.0)) for name in _HEIGHTS]
        unused = (above[0] != above[1]) & ~present.get("zenith", absent)
        unused &= present.get("height_difference", absent) | present.get("dx", absent)
        if unused.any() and not self._noted_heights:
            self._noted_heights = True
            self._book.note(
                "height-unused",
                "height differences and vectors are read as mark to mark: the instrument and "
                "target heights beside them are not applied",
                severity="warning",
                line=int(self._cells.block.lines[unused.argmax()]),
                suggestion="If they run from instrument to target, reduce them to the marks first.",
            )

    def _values(self) -> tuple[dict[str, Floats], dict[str, Flags]]:
        cells, book = self._cells, self._book
        values, present = {}, {}
        for kind in self._kinds:
            if book.planned and all(text in PLANNED or not text for text in cells.texts(kind)):
                values[kind] = np.full(len(cells.block.lines), np.nan)
            else:
                unit = cells.unit(kind, book.kinds[kind])
                values[kind] = cells.quantities(kind, unit, plannable=True)
            present[kind] = ~np.isnan(values[kind])
            if book.planned:
                present[kind] |= np.array([text in PLANNED for text in cells.texts(kind)])
        if book.planned and "kind" in cells.columns:
            for row, text in enumerate(cells.texts("kind")):
                for kind in self._planned_kinds(row, text):
                    if kind not in values:
                        values[kind] = np.full(len(cells.block.lines), np.nan)
                        present[kind] = np.zeros(len(cells.block.lines), bool)
                    present[kind][row] = True
        return values, present

    def _planned_kinds(self, row: int, text: str) -> list[str]:
        choices = {squeeze(kind): [kind] for kind in self._book.kinds}
        choices |= {"vector": list(_VECTORS[0]), "gridvector": list(_VECTORS[1])}
        words = [text] if squeeze(text) in choices else re.findall(r"\w+", text)
        if not words or not all(squeeze(word) in choices for word in words):
            remedy = f"Choose from: {', '.join(self._book.kinds)}, vector, grid_vector."
            raise self._cells.error(row, f"'{text[:40]}' is not a kind of observation", remedy)
        return [kind for word in words for kind in choices[squeeze(word)]]

    def _check_rows(
        self,
        present: dict[str, Flags],
        stations: Sequence[str],
        targets: Sequence[str],
        backsights: Sequence[str] | None,
    ) -> None:
        cells = self._cells
        absent = np.zeros(len(stations), bool)
        for components in _VECTORS:
            if components[0] in present or components[1] in present:
                given = np.array([present.get(name, absent) for name in components])
                remedy = f"Give all of {', '.join(components)}, or none."
                partial = np.logical_and(given.any(axis=0), ~given.all(axis=0))
                cells.refuse(partial, "the vector lacks a component", remedy)
        if "angle" in present:
            named = absent if backsights is None else np.array(list(map(bool, backsights)))
            remedy = "Name it in a column 'backsight'; a circle reading is a 'direction'."
            cells.refuse(present["angle"] & ~named, "the angle has no backsight", remedy)
        for axis in GRID:
            if axis in present:
                apart = np.array(stations, object) != np.array(targets, object)
                remedy = (
                    "An observed coordinate has its point as both 'from' and 'to'. If the column "
                    f"holds something else, rename it, or set 'columns: {{{axis}: ignore}}'."
                )
                cells.refuse(present[axis] & apart, f"'{axis}' is given for a line", remedy)

    def _setup_numbers(self, stations: Sequence[str]) -> NDArray[np.int64]:
        keys = list(zip(stations, self._cells.texts("setup"), strict=True))
        for key in dict.fromkeys(keys):
            if key not in self._setups:
                self._setups[key] = self._book.new_setup() if key[1] else -1
        return np.fromiter(map(self._setups.__getitem__, keys), np.int64, len(keys))

    def _counts(self) -> NDArray[np.int64]:
        counts = np.nan_to_num(self._cells.numbers("count"), nan=1)
        faulty = (counts < 1) | (counts > 1e6) | (counts != np.round(counts))
        remedy = "Give the number of readings in the mean, or leave the cell empty."
        self._cells.refuse(faulty, "the count is not a whole number from 1 to a million", remedy)
        return counts.astype(np.int64)

    def _attributes(self) -> dict[str, NDArray[Any]]:
        cells, columns = self._cells, self._cells.columns
        found: dict[str, NDArray[Any]] = {}
        found |= {name: self._weather(name) for name in WEATHER if name in columns}
        found |= {name: cells.numbers(name) for name in _FIGURES if name in columns}
        found |= {name: np.array(cells.texts(name), object) for name in _TEXTS if name in columns}
        if "atmosphere_applied" in columns:
            found["atmosphere_applied"] = cells.parsed("atmosphere_applied", _answer)
        for name in self._unknown:
            if not columns[name].heading and not any(cells.texts(name)):
                continue
            numbers = cells.plain_numbers(name)
            # A code such as 0023 is text.
            if numbers is None or re.search(r"\n0[0-9]", "\n".join(["", *cells.raw(name)])):
                found[name] = np.array(cells.texts(name), object)
            else:
                found[name] = numbers
        return found

    def _weather(self, name: str) -> Floats:
        cells = self._cells
        unit = cells.columns[name].unit
        if unit and unit not in WEATHER[name]:
            raise cells.unknown_unit(name, WEATHER[name])
        factor, offset = WEATHER[name][unit] if unit else (1.0, 0.0)
        values = np.clip(cells.numbers(name), -1e9, 1e9) * factor + offset
        inside, least, most = _CLIMATE[name]
        cause = f"the {name} is outside {least} to {most} {inside}"
        remedy = f"Correct it, or state its unit in the heading: {', '.join(WEATHER[name])}."
        cells.refuse((values < least) | (values > most), cause, remedy)
        return values

    def _correlate(self, rows: NDArray[np.integer]) -> None:
        cells = self._cells
        names = [name for name in COVARIANCES if name in cells.columns]
        entries = np.column_stack([self._covariance(name) for name in names])
        given = ~np.isnan(entries).all(axis=1) & (rows[:, 0] >= 0)
        partial = given & np.isnan(entries).any(axis=1)
        cells.refuse(partial, "the covariance lacks an entry", "Give all of them, or none.")
        if given.any():
            matrices = np.zeros((len(rows), 3, 3))
            for name, entry in zip(names, entries.T, strict=True):
                first, second = "xyz".index(name[1]), "xyz".index(name[2])
                matrices[:, first, second] = matrices[:, second, first] = entry
            self._book.correlate(rows[given], matrices[given])

    def _covariance(self, name: str) -> Floats:
        squared = re.fullmatch(r"(.*?)(?:\^?2|²)", self._cells.columns[name].unit or "m2")
        if not squared or squared[1] not in LENGTHS:
            raise self._cells.unknown_unit(name, (f"{unit}2" for unit in LENGTHS))
        return self._cells.quantities(name, squared[1]) * LENGTHS[squared[1]]


def _answer(cell: str) -> float:
    if cell.lower() not in _ANSWERS:
        raise ValueError(f"'{cell[:40]}' is neither yes nor no")
    return _ANSWERS[cell.lower()]
