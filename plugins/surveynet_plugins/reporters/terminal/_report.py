"""What the terminal report says, and in which order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from surveynet import Finding, Result
from surveynet_plugins.reporters import _sheets as sheets
from surveynet_plugins.reporters._display import (
    cited,
    counted,
    first_of,
    flagged,
    largest,
    numbers,
    printable,
    split_suggestion,
    texts,
    words,
)
from surveynet_plugins.reporters._sheets import Sheet
from surveynet_plugins.reporters.terminal._screen import Screen

_COLOURS = {"passed": "green", "doubtful": "yellow", "warning": "yellow", "info": "blue"}
#: Warnings and errors of one code beyond this number are counted, not printed.
_MOST_ALIKE = 10


def print_report(result: Result, most_points: int, most_rows: int) -> None:
    """Print the report that suits the result's job."""
    screen = Screen()
    _verdict(screen, result)
    if result.job == "check":
        _closures(screen, result, max(most_points, most_rows))
    _findings(screen, result.findings)
    if result.job == "read":
        _contents(screen, result, most_points)
    elif result.job != "check" and result.status == "ok":
        _adjustments(screen, result)
        _coordinates(screen, result, most_points)
        _tests(screen, result, most_rows)
        _observations(screen, result, most_rows)
    if result.job != "check" and len(result.closures):
        _closures(screen, result, most_rows)
    if result.job != "read" and result.status == "ok":
        screen.heading("Reductions", ", ".join(result.settings.reductions) or "none")
    screen.show()


def _verdict(screen: Screen, result: Result) -> None:
    verdict, settings = result.verdict, result.settings
    screen.paragraph(printable(result.name), "bold")
    colour = _COLOURS.get(verdict.level, "red")
    screen.paragraph(verdict.headline, "bold", f"{verdict.level.upper()}  ", f"bold {colour}")
    for reason in verdict.reasons:
        screen.paragraph(reason, label="  - ")
    if result.status == "ok":
        facts = [
            counted(len(result.points), "point"),
            counted(len(result.observations), "observation"),
            *([f"dimension {settings.dimension}"] if settings.dimension else []),
            *([sheets.frame_remark(result)] if result.job != "read" else []),
        ]
        screen.paragraph(", ".join(facts), "dim")


def _findings(screen: Screen, findings: Sequence[Finding]) -> None:
    faults = [finding for finding in findings if finding.severity != "info"]
    if faults:
        screen.heading("Findings")
    seen: Counter[str] = Counter()
    printed = []
    for finding in faults:
        seen[finding.code] += 1
        if seen[finding.code] <= _MOST_ALIKE:
            printed.append(finding)
    # Advice that a run of findings shares is given once, after the last.
    for _, run in groupby(printed, key=lambda finding: finding.suggestion):
        *others, last = run
        for finding in (*(replace(other, suggestion=None) for other in others), last):
            _finding(screen, finding, f"{finding.severity:9}", finding.message)
    for code, number in seen.items():
        if number > _MOST_ALIKE:
            more = number - _MOST_ALIKE
            screen.paragraph(f"{more:,} more of the kind '{code}' are in the JSON result.", "dim")
    notes = [finding for finding in findings if finding.severity == "info"]
    if notes:
        screen.heading("Notes and assumptions")
    # One statement about many files is printed once, with all their names.
    alike: dict[tuple[str, str | None], list[tuple[str, Finding]]] = {}
    for note in notes:
        file, _, rest = note.message.partition(": ")
        if not (rest and note.sources and note.sources[0].startswith(file)):
            file, rest = "", note.message
        alike.setdefault((rest, note.suggestion), []).append((file, note))
    for (statement, _), group in alike.items():
        files = ", ".join(dict.fromkeys(file for file, _ in group if file))
        _finding(screen, group[0][1], "- ", f"{files}: {statement}" if files else statement)


def _finding(screen: Screen, finding: Finding, label: str, message: str) -> None:
    if places := [source for source in finding.sources if source not in message]:
        message += f" ({cited(places)})"
    screen.paragraph(message, "", label, f"bold {_COLOURS.get(finding.severity, 'red')}")
    indent = " " * len(label)
    advice, pasted = split_suggestion(finding.suggestion)
    if advice:
        screen.paragraph(advice, label=indent)
    if pasted:
        screen.verbatim(pasted, "green")


def _section(screen: Screen, title: str, remark: str, sheet: Sheet, choice: str = "") -> None:
    if len(sheet):
        screen.heading(title, remark)
        screen.table(sheet)
    elif sheet.total:
        screen.heading(title)
    if len(sheet) < sheet.total:
        shown = f"Showing {choice or 'the first'} {len(sheet):,} of {sheet.total:,}"
        screen.paragraph(f"{shown}; the JSON result has them all.", "dim")


def _adjustments(screen: Screen, result: Result) -> None:
    tested = any(part.global_test for part in result.adjustments)
    remark = f"global test at {result.settings.confidence * 100:g} %" if tested else ""
    _section(screen, "Adjustment", remark, sheets.adjustments(result))
    for line in sheets.control_remarks(result):
        screen.paragraph(line)
    _section(screen, "By instrument", "", sheets.groups(result))
    _section(screen, "Estimated constants", "", sheets.parameters(result))


def _coordinates(screen: Screen, result: Result, most: int) -> None:
    side_shot, weakness = flagged(result.points, "side_shot"), sheets.weakness(result.points)
    main = "Expected precision" if result.job == "plan" else "Coordinates"
    for title, chosen in ((main, ~side_shot), ("Side shots", side_shot)):
        rows = np.flatnonzero(chosen)
        total = len(rows)
        if total > most or result.job == "plan":
            weakest = largest(np.where(chosen, weakness, np.nan), most)
            rows = first_of(most // 3 if total > most else most, weakest, rows)
        remark = sheets.precision_remark(result)
        remark += "; nothing checks them" if chosen is side_shot else ""
        _section(screen, title, remark, sheets.coordinates(result, rows, total), "the weakest")


def _tests(screen: Screen, result: Result, most: int) -> None:
    checks = sheets.checks(result, 3 * most)
    _section(screen, "Control checks", "adjusted less listed", checks, "failures first,")
    if result.settings.tolerance:
        failures = int(flagged(result.lines, "passed", False).sum())
        lines = sheets.lines(result, min(most, failures or 3))
        remark = f"{result.settings.tolerance}; {failures:,} of {counted(lines.total, 'line')} fail"
        _section(screen, "Tolerance", remark, lines, "the worst")
    elif result.job == "plan":
        _section(screen, "Relative precision", "1σ", sheets.lines(result, most), "the worst")
    if failures := int(flagged(result.vectors, "passed", False).sum()):
        vectors = sheets.vectors(result, min(most // 2, failures))
        vectors.total = failures
        _section(screen, "Vectors that fail their joint test", "", vectors, "the worst")
    remark = "the worst error over its allowance, before and after each"
    _section(screen, "Proposed observations", remark, sheets.proposals(result))


def _closures(screen: Screen, result: Result, most: int) -> None:
    total = len(result.closures)
    failures = int(flagged(result.closures, "passed", False).sum())
    remark = f"{failures:,} of {total:,} listed fail" if total else "none can be formed"
    if total and (failures or result.job == "check"):
        shown = most if result.job == "check" and total <= most else min(most, failures or 10)
        _section(screen, "Closures", remark, sheets.closures(result, shown), "the worst")
    elif result.status == "ok":
        screen.heading("Closures", remark)


def _observations(screen: Screen, result: Result, most: int) -> None:
    if result.job == "plan":
        rows = largest(1.001 - numbers(result.observations, "redundancy"), most)
        title, remark = "Least checked observations", "r is the redundancy"
    else:
        rows = largest(numbers(result.observations, "standardized_residual"), most)
        title = "Worst observations"
        remark = f"by standardized residual w (limit {result.settings.critical_value:.2f})"
    if len(rows):
        _section(screen, title, remark, sheets.observations(result, rows), "the worst")


def _contents(screen: Screen, result: Result, most: int) -> None:
    screen.heading("Read")
    for record in result.provenance.inputs:
        if record.reader:
            screen.paragraph(f"{record.file}, as {record.reader}")
    kinds = Counter(texts(result.observations, "kind").tolist())
    counts = [f"{n:,} {kind}" for kind, n in zip(words(kinds), kinds.values(), strict=True)]
    screen.paragraph(f"Observations: {', '.join(counts) or 'none'}")
    total = len(result.points)
    points = sheets.coordinates(result, np.arange(min(most, total)), total)
    _section(screen, "Points", "", points)
    rows = np.arange(min(most, len(result.observations)))
    _section(screen, "Observations", "", sheets.observations(result, rows))
