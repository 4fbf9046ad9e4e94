"""`survey init`: a project file that runs, with comments on what to decide."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._arrays import Flags
from surveynet._choices import choose_dimension
from surveynet._findings import InputError
from surveynet._job import AXES_OF_PART, Job, Role
from surveynet._loading import read_job
from surveynet._observations import Status
from surveynet._reading import reads_together
from surveynet._weights import (
    DEFAULT_CENTRING,
    DEFAULT_LEVELLING,
    DEFAULT_PRECISIONS,
    precision_keys,
)
from surveynet._wording import flow, name_key


def draft_project(
    files: Sequence[Path], folder: Path, crs: str | None, keys: Mapping[str, Any]
) -> str:
    """The text of a project file that lies in `folder`."""
    for path in files:
        if path.suffix.lower() in (".yaml", ".yml") or (path / "project.yaml").is_file():
            raise InputError("this is already a project", file=path, remedy="Name the data files.")
    job = read_job(files, keys, crs=crs)
    table = job.observations
    if not len(table):
        raise InputError(
            "these files hold no observations", file=files[0], remedy="Name the field files too."
        )
    try:
        dimension = choose_dimension(job).dimension
    except InputError as error:
        remedy = "Give the coordinates' CRS with --crs, such as --crs EPSG:25832."
        raise InputError(error.cause, file=error.file, line=error.line, remedy=remedy) from None
    inputs, lists = [], []
    instruments: dict[str, dict[str, str]] = {}
    paths = {record.file: path for path, record in job.inputs.items()}
    groups: dict[object, list[Path]] = defaultdict(list)
    for given in files:
        reader = next(
            (record.reader for path, record in job.inputs.items() if given.samefile(path)), None
        )
        groups[reader if reads_together(job.registry, reader) else given].append(given)
    for group in groups.values():
        given, names = group[0], [_relative(path, folder) for path in group]
        own = [
            i
            for i, name in enumerate(table.files)
            if any(g.samefile(p) for g in group for p in (paths[name], paths[name].parent))
        ]
        entry = {
            "file": names if len(names) > 1 else names[0],
            **{key: value for key, value in keys.items() if key != "units"},
        }
        rows = np.isin(table.file, own) & (table.status == Status.USED)
        if not rows.any() and np.isin(job.points.file, own).any():
            lists.append(entry if len(entry) > 1 else entry["file"])
            continue
        if precisions := _precisions(job, rows):
            name = job.inputs[paths[table.files[own[0]]]].reader or "instrument"
            name = given.stem if name == "csv" else name
            instruments[name] = instruments.get(name, {}) | precisions
            entry["instrument"] = name
        inputs.append(entry)

    lines = [
        f"name: {flow(job.name)}",
        "",
        *_system(job),
        "",
        *_points(job, lists),
        "",
    ]
    if instruments:
        lines += [
            "# These precisions are assumed. Put in your own instruments' figures.",
            "instruments:",
        ]
        for name, precisions in instruments.items():
            lines += [
                f"  {flow(name)}:",
                *(f"    {key}: {text}" for key, text in precisions.items()),
            ]
    else:
        lines += [
            "# The files state their own precisions. An entry under 'instruments' would replace "
            "them."
        ]
    lines += ["", "inputs:", *(f"  - {flow(entry)}" for entry in inputs), ""]
    lines += [
        "# Field files are never edited: leave records out, or correct them, here.",
        f"# exclude: {flow([table.source(0)])}",
        "",
    ]
    if job.project.reductions is not None:
        lines += [
            "# The file's observations are already reduced.",
            f"reductions: {flow([choice.name for choice in job.project.reductions])}",
            "",
        ]
    settings = job.project.adjustment
    lines += ["adjustment:", "  # 1 (heights), 2 (plane), 2+1 (each on its own) or 3"]
    lines += [f"  {'' if settings.dimension else '# '}dimension: {dimension}"]
    lines += [
        f"  confidence: {settings.confidence}",
        f"  precision: {settings.precision}",
        "  outliers: report  # or exclude",
    ]
    return "\n".join([*lines, "", "reports: [terminal, html, json]", ""])


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _precisions(job: Job, rows: Flags) -> dict[str, str]:
    """Assumed precisions for those of the rows that have none of their own."""
    table, precisions = job.observations, {}
    lacking = rows & np.isnan(table.sigma)
    levelled = (table.numbers("length")[lacking & table.is_kind("height_difference")] >= 0).all()
    for code in np.unique(table.kind[lacking]):
        if (model := job.models.get(list(table.kinds)[code])) and (keys := precision_keys(model)):
            precisions[keys[-1]] = (
                DEFAULT_LEVELLING
                if model.measures == "rise" and levelled
                else DEFAULT_PRECISIONS[keys[-1]]
            )
            if model.space == "geocentric":
                precisions["vector_vertical"] = DEFAULT_PRECISIONS["vector_vertical"]
    return precisions | (DEFAULT_CENTRING if set(precisions) - {"height_difference"} else {})


def _system(job: Job) -> list[str]:
    if job.projection is None:
        lines = ["# Without a CRS, coordinates are in a local system.", "# crs: EPSG:32633"]
    else:
        whose = ", chosen for the site. Put in your control's own CRS."
        lines = [
            f"# {job.projection.name}{'' if job.project.crs else whose}",
            f"crs: {flow(job.projection.crs)}",
        ]
    lines += [
        "# The geoid above the ellipsoid, as a height or a grid file. It needs a CRS.",
        "# geoid: 36 m",
    ]
    lines += ["# For the reports, and for files that state no unit."]
    units = {"angle": job.units.angle, "length": job.units.length}
    return [*lines, f"units: {flow(units)}"]


def _points(job: Job, lists: list[Any]) -> list[str]:
    lines = [
        "points:",
        f"  file: {flow(lists[0] if len(lists) == 1 else lists)}"
        if lists
        else "  # file: control.csv",
    ]
    roles, table = job.points.roles, job.observations
    if (roles != Role.ADJUSTED).any() or table.is_kind("east", "north", "height").any():
        lines += ["  # The data file states its own datum. Roles given here would replace it."]
    else:
        lines += [
            "  # No control is held, so the network is free. Put your control in place of 'datum'.",
            "  datum: all",
        ]
        listed = ~np.isnan(job.points.listed[:, [axes[0] for axes in AXES_OF_PART]])
        lines += [
            "  # fixed: "
            f"{flow(list(job.names[listed.any(axis=1)][:3] if listed.any() else job.names[:2]))}"
        ]
        lines += ["  # Other roles: fixed_plane, fixed_height, weighted, check, ignore."]
    alike: dict[str, list[str]] = defaultdict(list)
    for name in job.names:
        alike[name_key(name)].append(name)
    aliases = {
        name: min(names, key=len)
        for names in alike.values()
        for name in names
        if name != min(names, key=len)
    }
    if aliases:
        lines += [
            "  # These names look like one point each. If they are, remove the '#'.",
            f"  # aliases: {flow(aliases)}",
        ]
    return lines
