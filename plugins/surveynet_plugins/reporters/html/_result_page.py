"""What the page of a result holds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surveynet import Result, Table
from surveynet_plugins.reporters import _sheets as sheets
from surveynet_plugins.reporters._display import (
    Array,
    Units,
    counted,
    first_of,
    flagged,
    largest,
    numbers,
    printable,
    texts,
)
from surveynet_plugins.reporters._sheets import Sheet
from surveynet_plugins.reporters.html._charts import baseline_figures, residual_figures
from surveynet_plugins.reporters.html._map import result_map, shown_points
from surveynet_plugins.reporters.html._parts import Section, Test, findings_context, places_of
from surveynet_plugins.reporters.html._trail import trails

_MOST_ROWS = 2000
_KINDS = {
    "process": "Network adjustment",
    "check": "Field check",
    "plan": "Network plan",
    "read": "Field data",
}
_ELLIPSE = "Major, minor and azimuth give the standard ellipse."


def result_page(result: Result, most_observations: int) -> dict[str, Any]:
    """The template's variables."""
    observation_rows = _listed_observations(result, most_observations)
    listed = result.observations.take(observation_rows)
    point_rows = shown_points(result, listed)
    points = result.points.take(point_rows)
    places = {name: place for place, name in enumerate(points["name"].tolist())}
    sections = [
        *_point_sections(result, point_rows, places),
        *_test_sections(result, places),
        *_adjustment_sections(result),
        _observation_section(result, observation_rows, places),
    ]
    if result.job == "check":
        sections.sort(key=lambda section: section.id != "closures")
    facts = [
        sheets.frame_remark(result),
        counted(len(result.points), "point"),
        counted(len(result.observations), "observation"),
    ]
    return {
        "result": result,
        "kind": _KINDS[result.job],
        "title": printable(result.name),
        "facts": facts,
        "verdict": result.verdict,
        "tests": list(_tests(result)),
        "key_figures": list(_key_figures(result)),
        **findings_context(result.findings, places),
        "map": result_map(result, points, listed, places).context(),
        "sections": [section for section in sections if len(section.sheet)],
        "figures": residual_figures(result) + baseline_figures(result),
        "trails": trails(result, observation_rows),
        "settings": _settings(result),
    }


def _listed_observations(result: Result, most: int) -> Array:
    table = result.observations
    badness = numbers(table, "standardized_residual")
    if result.job == "plan":
        badness = 1.001 - numbers(table, "redundancy")
    worst, rest = largest(badness, most), np.arange(min(most, len(table)))
    if len(table) <= most:
        return first_of(most, worst, rest)
    cited = {
        (file, int(line))
        for finding in result.findings
        if finding.severity != "info"
        for file, _, line in (source.rpartition(":") for source in finding.sources)
        if line.isdecimal()
    }
    near = np.flatnonzero(np.isin(table["line"], [line for _, line in cited]))
    named = near[[(table["file"][row], table["line"][row]) in cited for row in near]]
    excluded = np.flatnonzero(table["status"] == "excluded")
    share = most // 4
    kept = first_of(most, worst[:share], named[:share], excluded[:share], worst, rest)
    return kept[np.argsort(-np.abs(badness[kept]), kind="stable")]


def _links(table: Table, sheet: Sheet, places: dict[str, int], *columns: str) -> list[list[int]]:
    shown = table.take(sheet.rows)
    return places_of(zip(*(texts(shown, name) for name in columns), strict=True), places)


def _point_sections(result: Result, rows: Array, places: dict[str, int]) -> Iterator[Section]:
    def section(key: str, title: str, lead: str, sheet: Sheet) -> Section:
        links = _links(result.points, sheet, places, "name")
        return Section(key, title, lead, sheet, links, "mapped", "points.csv (--report csv)")

    side_shot = flagged(result.points, "side_shot")
    precision = f"Standard deviations are {sheets.precision_remark(result)}."
    if np.isfinite(numbers(result.points, "ellipse_major")).any():
        precision += f" {_ELLIPSE}"
    title, lead = {
        "process": ("Coordinates", precision),
        "plan": ("Expected precision", f"The positions are rough. {precision}"),
    }.get(result.job, ("Points", "As listed in the input; nothing has been adjusted."))
    main = sheets.coordinates(result, rows[~side_shot[rows]], int((~side_shot).sum()))
    yield section("coordinates", title, lead, main)
    shots = sheets.coordinates(result, rows[side_shot[rows]], int(side_shot.sum()))
    lead = "Sighted from one setup. Nothing checks them, so a blunder would pass unseen."
    yield section("side-shots", "Side shots", lead, shots)
    known = np.isfinite(numbers(result.points, "latitude"))
    if result.job == "process":
        lead = "On the datum of the CRS. A ground distance times the combined scale is on the grid."
        sheet = sheets.geographic(result, rows[known[rows]], int(known.sum()))
        yield section("geographic", "Geographic", lead, sheet)


def _test_sections(result: Result, places: dict[str, int]) -> Iterator[Section]:
    sheet = sheets.proposals(result)
    lead = "Best first, with the worst error over its allowance before and after each."
    links = _links(result.proposals, sheet, places, "from", "to")
    yield Section("proposals", "Proposals", lead, sheet, links)

    sheet = sheets.checks(result, _MOST_ROWS)
    links = _links(result.checks, sheet, places, "name")
    yield Section("checks", "Control checks", "Adjusted less listed coordinates.", sheet, links)

    sheet = sheets.closures(result, _MOST_ROWS)
    loops = texts(result.closures.take(sheet.rows), "points")
    links = places_of((names or () for names in loops), places)
    lead = "From the observations alone, before any adjustment. The worst come first."
    yield Section("closures", "Closures", lead, sheet, links)

    sheet, settings = sheets.lines(result, _MOST_ROWS), result.settings
    title, lead = "Relative precision", "Between points that an observation joins, at 1σ."
    if settings.tolerance:
        title = "Tolerances"
        lead += f" The error at {settings.confidence * 100:g} % may be {settings.tolerance}."
    yield Section("lines", title, lead, sheet, _links(result.lines, sheet, places, "from", "to"))

    sheet = sheets.vectors(result, _MOST_ROWS)
    lead = "Each vector's quality as its processor gave it, and the joint test of its components."
    links = _links(result.vectors, sheet, places, "from", "to")
    yield Section("baselines", "Baselines", lead, sheet, links)


def _adjustment_sections(result: Result) -> Iterator[Section]:
    lead = "sigma0 is 1 when the observations are as precise as stated."
    lead = " ".join([lead, *sheets.control_remarks(result)])
    yield Section("adjustment", "Adjustment", lead, sheets.adjustments(result))
    lead = "How well each instrument's observations fit their stated precision."
    yield Section("instruments", "Instruments", lead, sheets.groups(result))
    lead = "Estimated together with the coordinates."
    yield Section("constants", "Constants", lead, sheets.parameters(result))


def _observation_section(result: Result, rows: Array, places: dict[str, int]) -> Section:
    sheet = sheets.observations(result, rows)
    lead = {
        "process": "Worst first. A residual is adjusted less observed, σ is a priori, r is the "
        "redundancy and w the standardized residual.",
        "plan": "Least checked first. r is the redundancy; an error of the detectable size is "
        "found four times in five.",
    }.get(result.job, "In the order of the files.")
    links = _links(result.observations, sheet, places, "backsight", "from", "to")
    choice = "worst" if result.adjustments else "first"
    whole = "observations.csv (--report csv)"
    return Section("observations", "Observations", lead, sheet, links, choice, whole)


def _tests(result: Result) -> Iterator[Test]:
    for part in result.adjustments if result.job == "process" else ():
        name, test = f"Global test, {part.name}", part.global_test
        if test and part.sigma0 is not None:
            detail = f"sigma0 {part.sigma0:.2f}, expected {test.lower:.2f} to {test.upper:.2f}"
            yield Test(name, detail, test.passed, "adjustment")
        else:
            yield Test(name, "no redundancy, so nothing is checked", None, "adjustment")
        if run := part.minimally_constrained:
            detail = f"{'agrees' if run.control_agrees else 'disagrees'} with the observations"
            yield Test(f"Control, {part.name}", detail, run.control_agrees, "adjustment")
    standardized = numbers(result.observations, "standardized_residual")
    if tested := int(np.isfinite(standardized).sum()):
        limit = result.settings.critical_value
        large = int((np.abs(standardized) > limit).sum())
        detail = f"{large or 'none'} of {tested:,} beyond {limit:.2f}"
        yield Test("Standardized residuals", detail, not large, "observations")
    for name, table, section in (
        ("Closures", result.closures, "closures"),
        ("Control checks", result.checks, "checks"),
        ("Tolerance", result.lines, "lines"),
        ("Baselines", result.vectors, "baselines"),
    ):
        failures = int(flagged(table, "passed", False).sum())
        if total := failures + int(flagged(table, "passed").sum()):
            detail = (
                f"{failures:,} of {total:,} fail" if failures else f"{total:,} of {total:,} pass"
            )
            yield Test(name, detail, not failures, section)


def _key_figures(result: Result) -> Iterator[tuple[str, str, str]]:
    units, settings, names = Units.of(result), result.settings, result.points["name"]
    major = numbers(result.points, "ellipse_major") * settings.ellipse_factor
    for part, sizes, level in (
        ("position", major, f"at {settings.confidence * 100:g} %"),
        ("height", numbers(result.points, "sigma_height"), "1σ"),
    ):
        if not np.isfinite(sizes).any():
            continue
        row = np.nanargmax(sizes)
        median, worst = units.fine_lengths([np.nanmedian(sizes), sizes[row]])
        yield f"Median {part}", f"{median} {units.fine_length}", level
        yield f"Worst {part}", f"{worst} {units.fine_length}", f"point {printable(names[row])}"


def _settings(result: Result) -> list[tuple[str, str]]:
    settings = result.settings
    stated = {
        "Coordinate system": sheets.frame_remark(result),
        "Definition": settings.crs if len(settings.crs or "") > 30 else None,
        "Geoid": settings.geoid,
        "Dimension": settings.dimension,
        "Frame": settings.frame,
        "Units": f"{settings.length_unit}, {settings.angle_unit}",
        "Reductions": " → ".join(settings.reductions) or "none",
        "Confidence": f"{settings.confidence * 100:g} %",
        "Precision": settings.precision.replace("ap", "a p", 1),
        "Outliers": f"{settings.outliers}, beyond {settings.critical_value:.2f}",
        "Robust estimator": settings.robust,
        "Tolerance": settings.tolerance,
    }
    return [(label, printable(value)) for label, value in stated.items() if value]
