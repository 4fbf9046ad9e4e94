"""From a project file, or a lone data file, to a job."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surveynet import _amendments, _points, _vector_quality
from surveynet._book_contents import Contents
from surveynet._choices import choose_chain, choose_dimension, choose_models, known_kinds
from surveynet._console import tell
from surveynet._contracts import Reader
from surveynet._findings import Finding, InputError, Severity, listing, nearest
from surveynet._input_file import InputFile
from surveynet._instrument import Instrument
from surveynet._job import Job, Role
from surveynet._observations import Observations, Status, with_status
from surveynet._project import Project, Units
from surveynet._projection import Projection
from surveynet._reading import Reading, keep_faces, separate_setups, set_aside_self_sights
from surveynet._registry import Registry
from surveynet._result import InputRecord
from surveynet._validation import validate
from surveynet._yaml import Document, load_yaml
from surveynet.units import LENGTHS, parse_quantity

#: The instruments of inputs that name none, and of weighted points.
_IMPLIED_INSTRUMENTS = ("unnamed", "control")


def open_job(
    path: Path,
    options: Mapping[str, Any] | None = None,
    *,
    only: Sequence[str] = (),
    planned: bool = False,
) -> Job:
    """A job that is ready to compute. `options` are a lone data file's input keys."""
    job = read_job([path], options, planned=planned)
    return prepare_job(_keep_only(job, only) if only else job)


def prepare_job(job: Job) -> Job:
    """Settle the dimension, the chain and the roles of a job that has been read."""
    table, findings = set_aside_self_sights(job.observations)
    job = replace(job, observations=keep_faces(table)).noting(*findings)
    job = choose_chain(choose_dimension(_points.check_area(job)))
    job = _points.settle_roles(job)
    has_datum = job.points.has_role(Role.FIXED, Role.WEIGHTED, Role.DATUM).any()
    if job.text is None and not has_datum and not table.is_kind("east", "north", "height").any():
        job = replace(job, free_over_all=True)
    return job


def read_job(
    paths: Sequence[Path],
    options: Mapping[str, Any] | None = None,
    *,
    planned: bool = False,
    extra: type[Reader] | None = None,
    as_given: bool = False,
    crs: str | None = None,
) -> Job:
    """A job with its files read and corrected, from one project file or from data files.

    `extra` is a reader that need not be installed. With `as_given`, no CRS is assumed.
    `crs` is that of data files.
    """
    if len(paths) == 1 and (paths[0] / "project.yaml").is_file():
        paths = [paths[0] / "project.yaml"]
    first, folder = InputFile(paths[0], str(paths[0])), paths[0].parent
    is_project = len(paths) == 1 and not paths[0].is_dir() and _is_project(first)
    inputs = {}
    if is_project:
        if options:
            cause = "reader options on the command line are for a lone data file"
            raise first.error(None, cause, "Put them in the project's 'inputs'.")
        document = load_yaml(first)
        inputs[first.path] = InputRecord(paths[0].name, None, first.sha256)
    else:
        names = [path.name if path.parent == folder else str(path.absolute()) for path in paths]
        document = Document(None, {"crs": crs, "inputs": [{**(options or {}), "file": names}]})
    project = validate(Project, {} if document.data is None else document.data, document)
    registry, loaded, findings = open_registry(project, document, folder)
    if extra is not None:
        registry.prefer(extra)
    models = choose_models(project, document, registry)
    reading = Reading(registry, document, folder, project.units, known_kinds(registry), planned)
    for place, entry in enumerate(project.inputs):
        if entry.instrument is not None and entry.instrument not in project.instruments:
            cause = f"there is no instrument '{entry.instrument}' under 'instruments'"
            at = ("inputs", place, "instrument")
            raise document.error(at, cause, nearest(entry.instrument, project.instruments))
        reading.read(entry, ("inputs", place))
    for place, entry in enumerate(project.points.file):
        reading.read(entry, ("points", "file", place))
    table, notes = reading.finish()
    for name in sorted(project.instruments.keys() - {entry.instrument for entry in project.inputs}):
        message = (
            f"No input names the instrument '{name}', so its precisions and constants are not used."
        )
        remedy = f"Add 'instrument: {name}' to its inputs."
        severity: Severity = (
            "info" if all(entry.instrument for entry in project.inputs) else "warning"
        )
        notes.append(Finding("setting-unused", severity, message, suggestion=remedy))
    contents = reading.contents
    for file, settings in contents.settings.items():
        if settings.get("units", {}).get("length", "m") != "m":
            remedy = (
                "Write the unit in the headings, as in 'east [us-ft]'; or state 'units: length' "
                "in the project, or --length-unit."
            )
            refuse_assumed_metres(notes, contents.files[file].name, remedy)
    if not is_project:
        project = _with_own_settings(document, contents)
    inputs |= loaded | {
        file.path: record for file, record in zip(contents.files, reading.records, strict=True)
    }

    instrument_names = (*project.instruments, *_IMPLIED_INSTRUMENTS)
    of_file = [instrument_names.index(entry.instrument or "unnamed") for entry in reading.entries]
    table = replace(table, instrument=np.array(of_file, np.int16)[table.file])
    table, renumbered = _points.apply_aliases(table, project.points.aliases, document)
    crs, chosen = (project.crs, []) if project.crs or as_given else _assumed_crs(table, reading)
    projection = _projection(crs, project, document, folder) if crs else None
    if crs is None and project.geoid is not None:
        chosen.append(
            Finding("geoid-unused", "info", "The geoid is not used, since there is no CRS.")
        )
    if projection is not None and isinstance(projection.geoid, Path):
        grid = InputFile(projection.geoid, project.geoid)
        inputs[grid.path] = InputRecord(grid.name, None, grid.sha256)
    coordinates = _points.listed_coordinates(contents.points, projection, project.crs is not None)
    points, clashes = _points.merge_listings(
        table, contents.points, coordinates, renumbered, reading.is_point_list
    )
    job = Job(
        name=project.name or paths[0].absolute().stem,
        project=project,
        document=document,
        text=first.text if is_project else None,
        folder=folder,
        registry=registry,
        inputs=inputs,
        units=_report_units(project.units, contents),
        observations=table,
        points=points,
        instrument_names=instrument_names,
        instruments=(*project.instruments.values(), Instrument(), Instrument()),
        models=models,
        projection=projection,
        findings=(*findings, *notes, *chosen),
        residual_series=tuple(contents.series),
    )
    job = _points.report_clashes(_points.assign_roles(job), clashes)
    job = _vector_quality.annotate(job, contents.annotations)
    # Exclusions come first, so that both lists speak of the names in the files.
    job = _vector_quality.apply_limits(_amendments.correct(_amendments.exclude(job)))
    return replace(job, observations=separate_setups(job.observations))


def refuse_assumed_metres(findings: Sequence[Finding], in_feet: str, remedy: str) -> None:
    """Beside a file in feet, metres would be a guess."""
    for finding in findings:
        if finding.code == "assumed-metres":
            file, _, line = finding.sources[0].rpartition(":")
            cause = f"nothing states the length unit of this file, and {in_feet} is in feet"
            raise InputError(cause, file=file, line=int(line), remedy=remedy)


def _is_project(file: InputFile) -> bool:
    if not file.path.exists():
        raise file.error(None, "there is no such file", "Check the path.")
    if file.path.suffix.lower() in (".yaml", ".yml"):
        return True
    return re.search(r"^inputs\s*:", file.head, re.MULTILINE | re.IGNORECASE) is not None


def open_registry(
    project: Project, document: Document, folder: Path
) -> tuple[Registry, dict[Path, InputRecord], list[Finding]]:
    """The installed plugins and the project's own, with the files that those are in."""
    registry, records, findings = Registry(project.plugins.block), {}, []
    for name in project.plugins.load:
        file = InputFile(folder / name, name)
        if not file.path.is_file():
            remedy = "Check its spelling. Paths are relative to the project file."
            raise document.error(("plugins",), f"there is no plugin file '{name}'", remedy)
        tell(f"Loading plugin code from {name}")
        registry.load_file(file)
        records[file.path] = InputRecord(name, None, file.sha256)
        message = f"The project loads and runs the Python code in {name}."
        findings.append(Finding("local-plugin", "info", message, (), (name,)))
    for name in sorted(set(project.plugins.block) - registry.blocked):
        message = f"'{name}' is blocked, but no plugin, entry point or package has that name."
        findings.append(
            Finding(
                "setting-unused", "warning", message, suggestion="'survey plugins' lists the names."
            )
        )
    return registry, records, findings


def _with_own_settings(document: Document, contents: Contents) -> Project:
    settings: dict[str, Any] = {}
    for own in reversed(contents.settings.values()):
        settings |= own
    settings.pop("units", None)
    named = Document(contents.files[0].name)
    stated = {key: value for key, value in document.data.items() if value is not None}
    return validate(Project, settings | stated, named)


def _report_units(stated: Units, contents: Contents) -> Units:
    suggested = [own.get("units", {}) for own in contents.settings.values()]
    suggested += [{"angle": file.angle_unit, "length": file.length_unit} for file in contents.files]
    angle = next((units["angle"] for units in suggested if units.get("angle")), "deg")
    length = next((units["length"] for units in suggested if units.get("length")), "m")
    # With files in several units, metres are the one choice that favours none.
    lengths = {units["length"] for units in suggested if units.get("length")}
    own = {
        "angle": stated.angle or angle,
        "length": stated.length or (length if len(lengths) < 2 else "m"),
    }
    return validate(Units, own, Document(None))


def _assumed_crs(table: Observations, reading: Reading) -> tuple[str | None, list[Finding]]:
    """Geocentric vectors need a CRS: the site's UTM zone, unless control is in a local system."""
    listings = reading.contents.points if table.is_kind("dx").any() else []
    placed = [p.geographic for p in listings if not math.isnan(p.geographic[0])]
    if not placed or any(
        reading.is_point_list[p.file] and not math.isnan(p.grid[0]) for p in listings
    ):
        return None, []
    latitude, longitude = np.degrees(np.median(np.array(placed)[:, :2], axis=0))
    crs = f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
    message = f"No CRS is stated, so coordinates are in the site's UTM zone on WGS 84, {crs}."
    return crs, [Finding("crs-assumed", "info", message, suggestion=f"crs: {crs}")]


def _projection(crs: str, project: Project, document: Document, folder: Path) -> Projection:
    geoid = _geoid(project, document, folder)
    try:
        projection = Projection(crs, geoid)
    except ValueError as error:
        if "geoid grid" in str(error):
            raise document.error(("geoid",), str(error), "Give a grid that PROJ reads.") from None
        remedy = "Give a projected CRS, such as EPSG:32633, or leave it out for a local system."
        raise document.error(("crs",), str(error), remedy) from None
    stated = project.units.length or all(
        entry.units.length for entry in (*project.inputs, *project.points.file)
    )
    if not math.isclose(projection.unit, 1) and project.crs and not stated:
        cause = f"{projection.name} is not in metres, and the project states no length unit"
        raise document.error(("crs",), cause, "Add units: {length: us-ft}, or ft or m.")
    return projection


def _geoid(project: Project, document: Document, folder: Path) -> float | Path | None:
    if project.geoid is None:
        return None
    if (folder / project.geoid).is_file():
        return folder / project.geoid
    try:
        return parse_quantity(project.geoid, LENGTHS)
    except ValueError:
        cause = f"the geoid '{project.geoid}' is neither a file nor a height with its unit"
        raise document.error(("geoid",), cause, "Write '36.01 m', or the path of a grid.") from None


def _keep_only(job: Job, only: Sequence[str]) -> Job:
    for name in only:
        if name not in job.instrument_names:
            cause = f"--only: there is no instrument '{name}'"
            raise InputError(
                cause, file=job.document.file, remedy=nearest(name, job.project.instruments)
            )
    others = ~np.isin(
        job.observations.instrument, [job.instrument_names.index(name) for name in only]
    )
    message = (
        f"Only {listing(only)}: the {others.sum()} observations of other instruments are left out."
    )
    table = with_status(job.observations, others, Status.EXCLUDED)
    return replace(job, observations=table).noting(Finding("only", "info", message))
