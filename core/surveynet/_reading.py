"""Running the readers over a project's files."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from surveynet._arrays import Flags, label_rows
from surveynet._book_contents import observations_of
from surveynet._contracts import Reader
from surveynet._fieldbook import FieldBook, contents_of
from surveynet._findings import Finding, counted, listing
from surveynet._input_file import InputFile
from surveynet._observations import Observations, Quantity, Status, with_status
from surveynet._project import Input, Units
from surveynet._registry import Registry, blame
from surveynet._result import InputRecord
from surveynet._validation import validate
from surveynet._yaml import Document, Location

_DISTANCES = ("slope_distance", "horizontal_distance", "grid_distance")


@dataclass
class Reading:
    """Reads input after input into one field book."""

    registry: Registry
    document: Document
    folder: Path
    units: Units
    kinds: Mapping[str, Quantity]
    planned: bool = False
    #: For each of the book's files: its record, its input, and whether that is a list of points.
    records: list[InputRecord] = field(default_factory=list)
    entries: list[Input] = field(default_factory=list)
    is_point_list: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.book = FieldBook(self.kinds, planned=self.planned)
        self.contents = contents_of(self.book)

    def read(self, entry: Input, at: Location) -> None:
        """Read the files of one entry of the project."""
        is_point_list = at[:1] == ("points",)
        paths = {
            name: found
            for pattern in entry.file
            for name, found in self._expand(pattern, at).items()
        }
        by_reader: dict[str, list[InputFile]] = {}
        for name, (path, in_folder) in paths.items():
            if self._already_read(name, path, is_point_list, at):
                continue
            file = InputFile(
                path,
                name,
                encoding=entry.encoding,
                angle_unit=entry.units.angle or self.units.angle,
                length_unit=entry.units.length or self.units.length,
                folder=self.folder,
            )
            if reader_name := entry.reader or self._recognise(file, in_folder):
                by_reader.setdefault(reader_name, []).append(file)
        if not by_reader and all(in_folder for _, in_folder in paths.values()):
            cause = f"no reader recognises any file in the folder '{entry.file[0]}'"
            raise self.document.error(at, cause, "Name the files, with their 'reader'.")
        for reader_name, files in by_reader.items():
            plugin = self.registry.find(Reader, reader_name, self.document, (*at, "reader"))
            with blame(plugin):
                reader = validate(plugin, entry.model_extra, self.document, at, Input.model_fields)
            self._run(reader, files)
            for file in self.contents.files[len(self.records) :]:
                self.records.append(InputRecord(file.name, plugin.name, file.sha256))
                self.entries.append(entry)
                self.is_point_list.append(is_point_list)
                self._note_encoding(file)
                for cached in ("_stored", "data", "text"):  # a large file need not stay in memory
                    vars(file).pop(cached, None)

    def _run(self, reader: Reader, files: list[InputFile]) -> None:
        contents = self.contents
        for file in files:
            self.book.select(file)
        before = contents.rows, len(contents.points), len(contents.annotations)
        with blame(reader, files[0].name if len(files) == 1 else None):
            reader.read_together(files, self.book)
        if before == (contents.rows, len(contents.points), len(contents.annotations)):
            reasons = [why for (at, why) in contents.skipped if contents.files[at] in files]
            skipped = f" (skipped: {listing(reasons, 4)})" if reasons else ""
            cause = f"the reader '{reader.name}' found no observations or points{skipped}"
            raise files[0].error(None, cause, "Check that the file is whole, and its 'reader'.")

    def _expand(self, pattern: str, at: Location) -> dict[str, tuple[Path, bool]]:
        """By name, each file and whether it was only found in a folder."""
        pattern = pattern.replace("\\", "/") or "."
        try:
            is_folder = (self.folder / pattern).is_dir()
            if not is_folder and (self.folder / pattern).exists():
                return {pattern: (self.folder / pattern, False)}
            search = f"{glob.escape(pattern.rstrip('/'))}/*" if is_folder else pattern
            names = glob.glob(search, root_dir=self.folder, recursive=True)  # noqa: PTH207
        except (OSError, ValueError):
            is_folder, names = False, []
        paths = {Path(name).as_posix(): self.folder / name for name in sorted(names)}
        for name, path in paths.items():
            if is_folder and path.is_dir() and path.name != "results":
                message = f"The folder {name} lies within an input, and is not read."
                remedy = f"To read it too, give the input 'file: [{pattern}, {name}]'."
                self.contents.findings.append(
                    Finding("file-skipped", "warning", message, (), (name,), remedy)
                )
        if not (paths := {name: path for name, path in paths.items() if path.is_file()}):
            remedy = "Check its spelling. Paths are relative to the project file."
            raise self.document.error((*at, "file"), f"there is no file '{pattern}'", remedy)
        return {name: (path, is_folder) for name, path in paths.items()}

    def _already_read(self, name: str, path: Path, is_point_list: bool, at: Location) -> bool:
        """A point list may be an input too, but no file's observations may count twice."""
        for index, file in enumerate(self.contents.files):
            if path.samefile(file.path):
                if is_point_list:
                    self.is_point_list[index] = True
                    return True
                # A reader of whole sets may share a file between them, as with ephemerides.
                if not reads_together(self.registry, self.records[index].reader):
                    cause = f"'{name}' is listed twice, so its observations would count twice"
                    raise self.document.error(at, cause, "List it once.")
        return False

    def _recognise(self, file: InputFile, in_folder: bool) -> str | None:
        claims, faults = [], ""
        if not file.head.strip() and not in_folder:
            raise file.error(None, "the file is empty", "Copy it from the instrument again.")
        for reader in self.registry.classes(Reader):
            try:
                if reader.recognises(file):
                    claims.append(reader.name)
            except Exception as error:  # one faulty reader must not stop the others
                faults += f" The reader '{reader.name}' failed on it: {error}."
        if len(set(claims)) == 1:
            return claims[0]
        if claims:
            cause = f"the readers {listing(claims)} each recognise this file"
            raise file.error(None, cause, "Choose one with 'reader' in the project, or --reader.")
        if in_folder:
            message = f"{file.name} is in no known format, and is not used."
            self.contents.findings.append(
                Finding("file-skipped", "info", message, (), (file.name,))
            )
            return None
        names = listing(sorted(reader.name for reader in self.registry.classes(Reader)), 30)
        remedy = f"State its 'reader' (or --reader) to learn what is amiss: one of {names}."
        cause = "no reader recognises this file"
        raise file.error(None, cause, remedy + faults + self.registry.excuses())

    def _note_encoding(self, file: InputFile) -> None:
        if file.assumed_encoding:
            message = f"{file.name} is not valid Unicode, and was read as {file.assumed_encoding}."
            remedy = "If names look wrong, state the input's 'encoding'."
            finding = Finding("encoding-assumed", "info", message, (), (file.name,), remedy)
            self.contents.findings.append(finding)

    def finish(self) -> tuple[Observations, list[Finding]]:
        """The checked observations, and what the readers had to say."""
        observations = observations_of(self.contents, self.kinds)
        self.contents.chunks.clear()
        _check_rows(observations, self.planned)
        _check_covariances(observations)
        findings = list(self.contents.findings)
        for (index, reason), lines in self.contents.skipped.items():
            name = observations.files[index]
            message = f"{name}: {counted(len(lines), 'record')} skipped: {reason.rstrip('.')}."
            sources = tuple(f"{name}:{line}" for line in lines[:50])
            findings.append(Finding("records-skipped", "info", message, (), sources))
        if len(rows := np.flatnonzero(observations.status == Status.DISABLED)):
            message = f"{counted(len(rows), 'observation')} switched off in the files: not used."
            findings.append(Finding("disabled", "info", message, (), observations.sources(rows)))
        return observations, findings


def reads_together(registry: Registry, name: str | None) -> bool:
    """Whether a reader's files only make sense as a set."""
    return any(
        r.name == name and r.read_together is not Reader.read_together
        for r in registry.classes(Reader)
    )


def _check_rows(table: Observations, planned: bool) -> None:
    used = table.status == Status.USED

    def refuse(wrong: Flags, fault: str, remedy: str) -> None:
        if (wrong := wrong & used).any():
            row = int(wrong.argmax())
            raise table.error(row, f"the {table.describe(row)} {fault}", remedy)

    value, correct = table.observed, "Correct the record."
    refuse(
        np.abs(value) > 1e8 if planned else ~(np.abs(value) <= 1e8), "has no usable value", correct
    )
    angles = table.is_kind(*(kind for kind, unit in table.kinds.items() if unit == "angle"))
    unit = "Correct it, or the angle unit."
    refuse(angles & (np.abs(value) > 2.02 * np.pi), "is more than a full circle", unit)
    refuse(table.is_kind("zenith") & (value < 0), "is negative", "Give the angle from the zenith.")
    refuse(table.is_kind(*_DISTANCES) & (value <= 0), "is not above zero", "Correct or remove it.")
    absurd = (table.sigma < 1e-12) | (table.sigma > 1e8)
    refuse(absurd, "has a sigma that is not above zero, or is out of all range", correct)
    refuse(table.count < 1, "has a count below 1", correct)
    heights = np.abs(table.instrument_height) + np.abs(table.target_height)
    refuse(~(heights < 1e5), "has an instrument or target height out of all range", correct)
    refuse(table.is_kind("angle") & (table.backsight < 0), "has no backsight", "Give one.")


def _check_covariances(table: Observations) -> None:
    from surveynet._covariance import correlated_groups

    used = table.take(table.status == Status.USED) if len(table.pairs) else table
    for rows in correlated_groups(used):
        sigma = used.sigma[rows]
        correlation = used.covariance_blocks(rows) / (sigma[:, :, None] * sigma[:, None, :])
        smallest = np.linalg.eigvalsh(np.nan_to_num(correlation, nan=9, posinf=9, neginf=9))[:, 0]
        if (smallest < 1e-10).any():
            row = rows[smallest.argmin(), 0]
            cause = f"the covariance of the {used.describe(row)} is not positive definite"
            raise used.error(row, cause, "Check the order and the rounding of its terms.")


def set_aside_self_sights(table: Observations) -> tuple[Observations, list[Finding]]:
    """A line from a point to itself is a misnamed point, and measures nothing."""
    coordinate = table.is_kind("east", "north", "height")
    itself = (table.station == table.target) | (table.station == table.backsight)
    itself |= table.backsight == table.target
    rows = np.flatnonzero(itself & ~coordinate & (table.status == Status.USED))
    if not len(rows):
        return table, []
    points = tuple(dict.fromkeys(table.names[table.target[rows]]))
    message = (
        f"Not used: {counted(len(rows), 'observation')} from a point to itself ({listing(points)})."
    )
    remedy = "Give the right name under 'corrections', or 'exclude' the lines."
    finding = Finding("same-point", "warning", message, points, table.sources(rows), remedy)
    return with_status(table, rows, Status.UNUSED), [finding]


def keep_faces(table: Observations) -> Observations:
    """A zenith angle that is left out still shows the face of its shot, as the attribute `face`."""
    if not (table.is_kind("zenith") & (table.status != Status.USED)).any():
        return table
    zenith = table.partners(np.arange(len(table)), "zenith")
    shown = (zenith >= 0) & (table.status[zenith] != Status.USED)
    face = np.where(shown, 1 + (table.value[zenith] > np.pi), table.numbers("face"))
    return replace(table, attributes={**table.attributes, "face": face})


def separate_setups(table: Observations) -> Observations:
    """Split setups by station, as those that a whole file implies must be."""
    return replace(table, setup=label_rows(table.setup, table.station).astype(np.int32))
