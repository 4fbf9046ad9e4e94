"""The commands and their flags. Each imports what it needs when it runs."""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from surveynet._console import print_json, stages, tell
from surveynet._findings import InputError

if TYPE_CHECKING:
    from surveynet._job import Job
    from surveynet._result import Result

ProjectPath = Annotated[Path, Argument(metavar="PROJECT", help="A project file, or one data file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and write no file.")]
Reports = Annotated[
    list[str] | None,
    Option("--report", metavar="NAME", help="A reporter, in place of the project's. Repeatable."),
]
Folder = Annotated[
    Path | None,
    Option(
        "--output", metavar="DIR", help="Where reports go: results/ beside the project by default."
    ),
]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 3 if the result has any fault or warning.")
]
ReaderName = Annotated[
    str | None,
    Option(
        "--reader",
        metavar="NAME",
        help="For a data file: its reader, if not the one that recognises it.",
    ),
]
ReaderOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="KEY=VALUE", help="For a data file: a reader option. Repeatable."),
]
AngleUnit = Annotated[
    str | None,
    Option(
        "--angle-unit", metavar="UNIT", help="For a data file that states none: gon, deg or dms."
    ),
]
LengthUnit = Annotated[
    str | None,
    Option(
        "--length-unit", metavar="UNIT", help="For a data file that states none: m, ft or us-ft."
    ),
]


def _input_keys(
    reader: str | None, options: list[str] | None, angle: str | None, length: str | None
) -> dict[str, Any]:
    keys: dict[str, Any] = {"reader": reader} if reader else {}
    if units := {key: unit for key, unit in (("angle", angle), ("length", length)) if unit}:
        keys["units"] = units
    for option in options or ():
        key, equals, value = option.partition("=")
        if not equals:
            raise InputError(f"--option '{option}' has no '='", remedy="Write --option KEY=VALUE.")
        is_list = value.startswith("[") and value.endswith("]")
        keys[key.strip()] = [item.strip() for item in value[1:-1].split(",")] if is_list else value
    return keys


def _compute_and_report(
    load: "Callable[[], Job]",
    compute: "Callable[[Job, Callable[[str], None]], Result]",
    *,
    as_json: bool,
    reports: Sequence[str] | None = None,
    folder: Path | None = None,
    strict: bool = False,
    by_project: bool = False,
) -> None:
    """`by_project` lets the project's own `reports` serve where none are named."""
    from surveynet._output import Output
    from surveynet._reporting import choose_reporters, report

    # A plugin that prints must not spoil the JSON on standard output.
    with stages() as stage, redirect_stdout(sys.stderr):
        job = load()
        default = ["terminal"] if job.text is None else ["terminal", "html", "json"]
        reporters = (
            []
            if as_json
            else choose_reporters(job, reports or (() if by_project else ["terminal"]), default)
        )
        result = compute(job, stage)
    if as_json:
        result.write_json(sys.stdout)
    else:
        report(result, reporters, Output(folder or job.folder / "results", job.inputs, job.folder))
    raise typer.Exit(
        1 if result.status == "failed" else 3 if strict and result.verdict.level != "passed" else 0
    )


def process(
    project: ProjectPath,
    as_json: Json = False,
    reports: Reports = None,
    folder: Folder = None,
    strict: Strict = False,
    only: Annotated[
        list[str] | None, Option(metavar="INSTRUMENT", help="Use only this instrument. Repeatable.")
    ] = None,
    reader: ReaderName = None,
    options: ReaderOptions = None,
    angle_unit: AngleUnit = None,
    length_unit: LengthUnit = None,
) -> None:
    """Reduce, adjust, diagnose and report a survey."""
    from surveynet._jobs import run
    from surveynet._loading import open_job

    keys = _input_keys(reader, options, angle_unit, length_unit)
    _compute_and_report(
        lambda: open_job(project, keys, only=only or ()),
        run,
        as_json=as_json,
        reports=reports,
        folder=folder,
        strict=strict,
        by_project=True,
    )


def check(
    project: ProjectPath,
    as_json: Json = False,
    reports: Reports = None,
    folder: Folder = None,
    strict: Strict = False,
    reader: ReaderName = None,
    options: ReaderOptions = None,
    angle_unit: AngleUnit = None,
    length_unit: LengthUnit = None,
) -> None:
    """Check closures and consistency, without adjusting."""
    from surveynet._jobs import run_check
    from surveynet._loading import open_job

    keys = _input_keys(reader, options, angle_unit, length_unit)
    _compute_and_report(
        lambda: open_job(project, keys),
        run_check,
        as_json=as_json,
        reports=reports,
        folder=folder,
        strict=strict,
    )


def read(
    file: Annotated[Path, Argument(metavar="FILE", help="A data file, or a project file.")],
    as_json: Json = False,
    reports: Reports = None,
    folder: Folder = None,
    reader: ReaderName = None,
    options: ReaderOptions = None,
    angle_unit: AngleUnit = None,
    length_unit: LengthUnit = None,
) -> None:
    """Show what a reader makes of a file."""
    from surveynet._jobs import show
    from surveynet._loading import read_job

    keys = _input_keys(reader, options, angle_unit, length_unit)
    _compute_and_report(
        lambda: read_job([file], keys, as_given=True),
        lambda job, _: show(job),
        as_json=as_json,
        reports=reports,
        folder=folder,
    )


def init(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Data files and point lists.")],
    output: Annotated[
        Path, Option(metavar="PATH", help="The project file to write, or its folder.")
    ] = Path("project.yaml"),
    crs: Annotated[
        str | None,
        Option("--crs", metavar="CRS", help="The CRS of the coordinates, such as EPSG:25832."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace an existing project file.")] = False,
    as_json: Json = False,
    reader: ReaderName = None,
    options: ReaderOptions = None,
    angle_unit: AngleUnit = None,
    length_unit: LengthUnit = None,
) -> None:
    """Write a commented, working project file for these data."""
    from surveynet._drafting import draft_project
    from surveynet._output import Output

    path = output if output.suffix.lower() in (".yaml", ".yml") else output / "project.yaml"
    if path.exists() and not force and not as_json:
        raise InputError(
            "this file exists",
            file=path,
            remedy="Choose another with --output, or replace it with --force.",
        )
    text = draft_project(
        files, path.parent, crs, _input_keys(reader, options, angle_unit, length_unit)
    )
    if as_json:
        print_json({"format": 1, "status": "ok", "project": text, "findings": []})
        return
    with Output(path.parent, files) as writer, writer.open(path.name) as stream:
        stream.write(text)
    quoted = f'"{path}"' if " " in str(path) else path
    tell(f"Wrote {path}. Read its comments, then run: survey process {quoted}")


def compare(
    old: Annotated[
        Path, Argument(metavar="OLD", help="A project, a saved result, or a coordinate list.")
    ],
    new: Annotated[Path, Argument(metavar="NEW", help="The same for the later epoch.")],
    as_json: Json = False,
    reports: Annotated[
        list[str] | None,
        Option("--report", metavar="NAME", help="terminal, html or json. Repeatable."),
    ] = None,
    folder: Annotated[
        Path | None,
        Option("--output", metavar="DIR", help="Where reports go: results/ beside NEW by default."),
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 3 if a point has moved.")] = False,
    helmert: Annotated[
        bool, Option("--helmert", help="Fit a similarity transformation, and show what remains.")
    ] = False,
    confidence: Annotated[
        float, Option(min=0.5, max=0.999999, help="Of the tests and the ellipses.")
    ] = 0.95,
    length_unit: Annotated[
        str | None,
        Option(metavar="UNIT", help="Of coordinate lists that state none: m, ft or us-ft."),
    ] = None,
) -> None:
    """Find which points moved between two epochs."""
    from surveynet._cli.comparison import print_comparison
    from surveynet._comparing.comparison import compare_files
    from surveynet._reporting import present

    document, inputs = compare_files(old, new, confidence, helmert, length_unit)
    if as_json:
        print_json(document)
    else:
        if not reports or "terminal" in reports:
            print_comparison(document)
        others = [name for name in reports or () if name != "terminal"]
        present(document, others, folder or new.parent / "results", inputs)
    raise typer.Exit(3 if strict and document["verdict"]["level"] != "passed" else 0)


def plan(
    project: ProjectPath,
    as_json: Json = False,
    reports: Reports = None,
    folder: Folder = None,
    strict: Strict = False,
) -> None:
    """Predict the precision of a network before it is observed."""
    from surveynet._loading import open_job
    from surveynet._planning import run_plan

    _compute_and_report(
        lambda: open_job(project, planned=True),
        run_plan,
        as_json=as_json,
        reports=reports,
        folder=folder,
        strict=strict,
    )


def plugins(
    project: Annotated[
        Path | None, Argument(metavar="[PROJECT]", help="Also load this project's own plugins.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the plugins, with their origins and options."""
    from surveynet._cli.listing import describe_plugins, print_plugins

    document = describe_plugins(project)
    (print_json if as_json else print_plugins)(document)


class PluginKind(StrEnum):
    READER = "reader"
    REDUCTION = "reduction"
    MODEL = "model"
    REPORTER = "reporter"


def new_plugin(
    name: Annotated[str, Argument(metavar="NAME", help="Lower-case letters, digits and hyphens.")],
    kind: Annotated[PluginKind, Option(help="What the plugin does.")] = PluginKind.READER,
    folder: Annotated[
        Path, Option("--output", metavar="DIR", help="Where the package's folder goes.")
    ] = Path(),
    as_json: Json = False,
) -> None:
    """Start a plugin: a package with a working example and its test."""
    from surveynet._cli.scaffold import scaffold

    package, files = scaffold(name, kind.value, folder, write=not as_json)
    if as_json:
        print_json({"format": 1, "status": "ok", "files": files, "findings": []})
    else:
        tell(f"Wrote {package}. Next:\n  pip install -e {package.absolute()}\n  pytest {package}")


class SchemaName(StrEnum):
    PROJECT = "project"
    RESULT = "result"


def schema(
    of: Annotated[SchemaName, Argument(metavar="project|result")], as_json: Json = False
) -> None:
    """Print the JSON Schema of project files or of results."""
    from surveynet._schemas import project_schema, result_schema

    print_json(project_schema() if of == SchemaName.PROJECT else result_schema())


ALL: tuple[Callable[..., None], ...] = (
    process,
    check,
    read,
    init,
    compare,
    plan,
    plugins,
    new_plugin,
    schema,
)
