"""The `survey` command. Only typer is imported until a command runs, so that help is quick."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import entry_points, version
from typing import Annotated, Any, NoReturn

import typer

from surveynet._cli import commands
from surveynet._console import print_json, tell
from surveynet._findings import Finding, InputError, NoResultError


def _show_version(asked: bool) -> None:
    if asked:
        print(f"surveynet {version('surveynet')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Read, reduce, adjust and diagnose land-survey field data."""


def build() -> typer.Typer:
    """The application, with the commands that other packages add."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for command in commands.ALL:
        app.command()(command)
    for point in entry_points(group="surveynet.commands"):
        try:
            app.command(point.name)(point.load())
        except Exception as error:
            tell(f"The command '{point.name}' failed to load: {error}")
    return app


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        status = typer.main.get_command(build()).main(
            list(arguments) or ["--help"], "survey", standalone_mode=False
        )
        sys.stdout.flush()
    except InputError as error:
        return _fail(error.finding, arguments, 1 if isinstance(error, NoResultError) else 2)
    except MemoryError:
        return _fail(
            Finding(
                "no-result",
                "error",
                "The job ran out of memory.",
                suggestion="Use a larger machine, or split the network.",
            ),
            arguments,
            1,
        )
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        finding, status = _unexpected(error)
        return _fail(finding, arguments, status)
    if status == 130:
        return _fail(
            Finding("interrupted", "error", "Interrupted. Earlier reports are untouched."),
            arguments,
            130,
        )
    return status if isinstance(status, int) else 0


def _unexpected(error: Exception) -> tuple[Finding, int]:
    usage: Any = error
    if hasattr(usage, "format_message"):  # typer does not export its usage errors' base class
        command = usage.ctx.command_path if getattr(usage, "ctx", None) else "survey"
        return Finding(
            "usage", "error", usage.format_message(), suggestion=f"See '{command} --help'."
        ), 2
    if os.environ.get("SURVEY_TRACEBACK"):
        raise error
    message = f"This is a fault in surveynet, not in your data: {type(error).__name__}: {error}"
    return Finding(
        "internal-error",
        "error",
        message,
        suggestion="Run again with SURVEY_TRACEBACK=1 set, and report what that prints.",
    ), 1


def _fail(finding: Finding, arguments: Sequence[str], status: int) -> int:
    tell("\n".join(filter(None, [f"Error: {finding.message}", finding.suggestion])))
    if "--json" in arguments:
        empty: dict[str, list[object]] = {"adjustments": [], "points": [], "observations": []}
        print_json({"format": 1, "status": "failed", **empty, "findings": [asdict(finding)]})
    return status


def main() -> NoReturn:
    """The entry point."""
    # Importing and reading make many objects and little garbage.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))
