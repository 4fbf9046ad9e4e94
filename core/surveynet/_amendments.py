"""The project's `exclude` and `corrections`, which stand in for editing the field files."""

import re
from dataclasses import fields, replace
from typing import Any

import numpy as np

from surveynet._arrays import Flags, Integers
from surveynet._findings import Finding, counted, nearest
from surveynet._job import AXES_OF_PART, AXIS_NAMES, HEIGHT, PLANE, Job, PointList, Role
from surveynet._observations import Status, with_status
from surveynet._points import PointFinder
from surveynet._project import Amendment, Changes, Selection
from surveynet._wording import flow
from surveynet._yaml import Location
from surveynet.units import LENGTHS, parse_angle, parse_quantity

_SOURCE = re.compile(r"(.*):\s*([0-9]{1,9})(?:\s*-\s*([0-9]{1,9}))?")
_OF_POINTS = {"east", "north", "height", "release"}


def select(job: Job, selection: Selection, finder: PointFinder, at: Location) -> Integers:
    """The rows that match. An entry that matches none is a mistake, and an error."""
    table = job.observations
    if not selection.model_fields_set & set(Selection.model_fields):
        remedy = "Give a 'source', 'kind', 'from', 'to', 'point' or 'instrument'."
        raise job.document.error(at, "this entry does not say which observations it means", remedy)
    chosen = np.ones(len(table), bool)
    if selection.source:
        chosen &= np.any([_at_source(job, source, at) for source in selection.source], axis=0)
    for kind in selection.kind:
        if kind not in table.kinds:
            raise job.document.error(at, f"there is no kind '{kind}'", nearest(kind, table.kinds))
    if selection.kind:
        chosen &= table.is_kind(*selection.kind)
    if selection.station is not None:
        chosen &= table.station == finder.find(selection.station, at)
    if selection.target is not None:
        chosen &= table.target == finder.find(selection.target, at)
    if selection.point is not None:
        point = finder.find(selection.point, at)
        chosen &= (table.station == point) | (table.target == point) | (table.backsight == point)
    if selection.instrument is not None:
        chosen &= table.instrument == find_instrument(job, selection.instrument, at)
    if not chosen.any():
        remedy = "Check it against 'survey read', and note that 'from' and 'to' have an order."
        raise job.document.error(at, "no observation matches this entry", remedy)
    return np.flatnonzero(chosen)


def find_instrument(job: Job, name: str, at: Location) -> int:
    """An instrument's number."""
    if name not in job.instrument_names:
        cause = f"there is no instrument '{name}'"
        raise job.document.error(at, cause, nearest(name, job.project.instruments))
    return job.instrument_names.index(name)


def _at_source(job: Job, source: str, at: Location) -> Flags:
    table = job.observations
    match = _SOURCE.fullmatch(source)
    name = (match[1] if match else source).replace("\\", "/")
    files = [index for index, file in enumerate(table.files) if file == name]
    if not files:  # the end of a path will do, if only one file has it
        files = [index for index, file in enumerate(table.files) if file.endswith(f"/{name}")]
    if len({table.files[index] for index in files}) != 1:
        raise job.document.error(at, f"'{name}' is not one input", nearest(name, table.files))
    chosen = np.isin(table.file, files)
    if match:
        chosen &= (table.line >= int(match[2])) & (table.line <= int(match[3] or match[2]))
    if not chosen.any():
        raise job.document.error(at, f"'{source}' holds no observation", "Check the line number.")
    return chosen


def exclude(job: Job) -> Job:
    """Leave out what the project lists under `exclude`."""
    if not job.project.exclude:
        return job
    finder = PointFinder(job)
    for place, selection in enumerate(job.project.exclude):
        rows = select(job, selection, finder, ("exclude", place))
        table = job.observations
        what = f"the {table.describe(rows[0])}" if len(rows) == 1 else f"{len(rows)} observations"
        finding = Finding(
            "excluded", "info", f"The project excludes {what}.", (), table.sources(rows)
        )
        job = replace(job, observations=with_status(table, rows, Status.EXCLUDED)).noting(finding)
    return job


def correct(job: Job) -> Job:
    """Apply the project's `corrections`, in order."""
    for place, entry in enumerate(job.project.corrections):
        text = flow(job.document.written("corrections", place))
        job = apply_correction(job, entry, ("corrections", place), f"Corrected: {text}")
    return job


def apply_correction(job: Job, entry: Amendment, at: Location, message: str = "") -> Job:
    """One correction, with a finding that says `message`."""
    finder, asked = PointFinder(job), entry.changes.model_fields_set
    sources: tuple[str, ...] = ()
    if entry.swap_points or entry.swap_axes or (asked and asked <= _OF_POINTS):
        job = replace(job, points=_correct_points(job, entry, finder, at))
    elif asked == {"estimate"} and entry.instrument is not None:
        instruments = list(job.instruments)
        index = find_instrument(job, entry.instrument, at)
        estimate = (*instruments[index].estimate, *entry.changes.estimate)
        instruments[index] = instruments[index].model_copy(update={"estimate": estimate})
        job = replace(job, instruments=tuple(instruments))
    elif asked and not asked & {*_OF_POINTS, "estimate"}:
        rows = select(job, entry, finder, at)
        sources = job.observations.sources(rows)
        job = _correct_rows(job, rows, entry.changes, finder, at)
    else:
        remedy = "Let 'set' change either observations, or a 'point', or an 'instrument'."
        raise job.document.error(at, "this correction does not say what to change", remedy)
    return job.noting(Finding("corrected", "info", message, (), sources))


def _correct_points(job: Job, entry: Amendment, finder: PointFinder, at: Location) -> PointList:
    points = PointList(*(getattr(job.points, field.name).copy() for field in fields(PointList)))
    if entry.swap_points:
        pair = [finder.find(name, at) for name in entry.swap_points]
        for column in (points.listed, points.sigmas, points.file, points.line, points.trusted):
            column[pair] = column[pair[::-1]]
    if entry.swap_axes:
        point = finder.find(entry.swap_axes, at)
        points.listed[point, :2] = points.listed[point, [1, 0]]
    if entry.changes.model_fields_set:
        if entry.point is None or not entry.changes.model_fields_set <= _OF_POINTS:
            raise job.document.error(at, "this correction names no 'point'", "Add one.")
        point = finder.find(entry.point, at)
        for part in (PLANE, HEIGHT):
            for axis in AXES_OF_PART[part]:
                if (value := getattr(entry.changes, AXIS_NAMES[axis])) is not None:
                    points.listed[point, axis], points.trusted[point, part] = value, True
            if entry.changes.release in ("both", ("plane", "height")[part]):
                points.roles[point, part] = Role.CHECK
        if np.isnan(points.listed[point, 0]) != np.isnan(points.listed[point, 1]):
            raise job.document.error(at, "this sets only one of east and north", "Set both.")
    return points


def _correct_rows(
    job: Job, rows: Integers, changes: Changes, finder: PointFinder, at: Location
) -> Job:
    table, points = job.observations, job.points
    columns: dict[str, Any] = {}

    def put(column: str, value: Any) -> None:
        columns[column] = np.array(columns.get(column, getattr(table, column)))
        columns[column][rows] = value

    for end in ("station", "target", "backsight"):
        if (name := getattr(changes, end)) is not None:
            if end == "backsight" and (table.backsight[rows] < 0).any():
                raise job.document.error(at, "only angles have a backsight", "Add 'kind: angle'.")
            put(end, finder.index.setdefault(finder.resolve(name), len(finder.index)))
    if (added := len(finder.index) - len(table.names)) > 0:
        columns["names"] = np.array(list(finder.index), object)
        blanks = (np.nan, np.nan, np.nan, Role.ADJUSTED, -1, 0, False)
        points = PointList(
            *(
                np.pad(getattr(points, field.name), ((0, added), (0, 0)), constant_values=blank)
                for field, blank in zip(fields(PointList), blanks, strict=True)
            )
        )
    if changes.setup:
        put("setup", table.setup.max() + 1)
    for height in ("instrument_height", "target_height"):
        if (metres := getattr(changes, height)) is not None:
            put(height, metres)
    if changes.model_fields_set & {"value", "add", "multiply"}:
        kinds = [list(table.kinds)[code] for code in np.unique(table.kind[rows])]
        quantities = {table.kinds[kind] for kind in kinds}
        if len(quantities) > 1 or (len(kinds) > 1 and changes.value is not None):
            cause = f"this correction matches {counted(len(kinds), 'kind')}: {', '.join(kinds)}"
            raise job.document.error(at, cause, "Add the 'kind' that it is for.")

        def parse(text: str) -> float:
            try:
                return parse_angle(text) if "angle" in quantities else parse_quantity(text, LENGTHS)
            except ValueError as error:
                raise job.document.error(at, str(error), "Correct the value.") from None

        value = table.value[rows] if changes.value is None else parse(changes.value)
        factor = 1.0 if changes.multiply is None else changes.multiply
        value = value * factor + parse(changes.add or "0")
        put("value", value % (2 * np.pi) if "angle" in quantities else value)
    return replace(job, observations=replace(table, **columns), points=points)
