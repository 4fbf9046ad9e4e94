"""The tables of a report as text in the project's units, shared by the terminal and the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from surveynet import Result, Table
from surveynet_plugins.reporters._display import (
    Array,
    Units,
    cited,
    first_of,
    fixed,
    flagged,
    largest,
    listing,
    numbers,
    printable,
    sources,
    texts,
    words,
)

AXES = ("east", "north", "height")


@dataclass(frozen=True)
class Column:
    """One column. A narrow report drops the columns of the highest `detail` first, never 0."""

    heading: str
    cells: Sequence[str]
    unit: str = ""
    numeric: bool = True
    detail: int = 0


@dataclass
class Sheet:
    """A table without its empty columns. It shows `rows` of the `total` that it could."""

    columns: list[Column]
    rows: Array
    total: int
    #: Which of the rows failed a test.
    failed: Array = field(default_factory=lambda: np.empty(0, bool))

    def __post_init__(self) -> None:
        self.columns = [column for column in self.columns if any(column.cells)]
        if not len(self.failed):
            self.failed = np.zeros(len(self.rows), bool)

    def __len__(self) -> int:
        return len(self.rows)


def text_column(heading: str, cells: Iterable[object], detail: int = 0) -> Column:
    """A column of the user's own words."""
    return Column(heading, [printable(cell) for cell in cells], numeric=False, detail=detail)


def _ends(table: Table) -> list[Column]:
    return [text_column("From", texts(table, "from")), text_column("To", texts(table, "to"))]


def _tested(columns: list[Column], shown: Table, rows: Array, total: int) -> Sheet:
    failed = flagged(shown, "passed", False)
    outcomes = np.select([failed, flagged(shown, "passed")], ["FAILED", "passed"], "")
    return Sheet([*columns, text_column("Test", outcomes)], rows, total, failed)


def _failed_first(table: Table, most: int) -> Array:
    failed = np.flatnonzero(flagged(table, "passed", False))
    return first_of(most, failed, np.arange(min(most, len(table))))


def _worst_first(table: Table, size: str, limit: str, most: int) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        share = numbers(table, size) / numbers(table, limit)
    failed = flagged(table, "passed", False)
    worst_failed = largest(np.where(failed, share, np.nan), most)
    rest = np.arange(min(most, len(table)))
    return first_of(most, worst_failed, np.flatnonzero(failed), largest(share, most), rest)


def _ellipse(table: Table, units: Units, detail: int) -> list[Column]:
    major, minor = numbers(table, "ellipse_major"), numbers(table, "ellipse_minor")
    azimuths = units.azimuths(numbers(table, "ellipse_azimuth"))
    return [
        Column("Major", units.fine_lengths(major), units.fine_length, detail=detail),
        Column("Minor", units.fine_lengths(minor), units.fine_length, detail=detail),
        Column("Azimuth", azimuths, units.decimal_angle, detail=detail),
    ]


def coordinates(result: Result, rows: Array, total: int) -> Sheet:
    """These points, with their standard deviations and standard ellipses."""
    units, shown = Units.of(result), result.points.take(rows)
    planned = result.job == "plan"
    columns = [text_column("Point", shown["name"]), text_column("Role", words(shown["role"]), 1)]
    for axis in AXES:
        cells = units.lengths(numbers(shown, axis), 1 if planned else None)
        columns.append(Column(axis.title(), cells, units.length, detail=3 * planned))
    for axis in AXES:
        cells = units.fine_lengths(numbers(shown, f"sigma_{axis}"))
        columns.append(Column(f"σ{axis[0].upper()}", cells, units.fine_length))
    columns += _ellipse(shown, units, 2)
    return Sheet(columns, rows, total, texts(shown, "role") == "undetermined")


def weakness(points: Table) -> Array:
    """Each point's or line's larger of its major semi-axis and its height's sigma."""
    return np.asarray(np.fmax(numbers(points, "ellipse_major"), numbers(points, "sigma_height")))


def geographic(result: Result, rows: Array, total: int) -> Sheet:
    """These points on the ellipsoid, with the scale factors there."""
    units, shown = Units.of(result), result.points.take(rows)
    heights = units.lengths(numbers(shown, "ellipsoidal_height"))
    columns = [
        text_column("Point", shown["name"]),
        Column("Latitude", fixed(numbers(shown, "latitude"), 9), "deg"),
        Column("Longitude", fixed(numbers(shown, "longitude"), 9), "deg"),
        Column("Ellipsoidal height", heights, units.length),
        Column("Convergence", units.angles(numbers(shown, "convergence")), units.angle),
        *(
            Column(f"{part.title()} scale", fixed(numbers(shown, f"{part}_scale"), 8))
            for part in ("grid", "height", "combined")
        ),
    ]
    return Sheet(columns, rows, total)


def observations(result: Result, rows: Array) -> Sheet:
    """These observations, with what the adjustment says of them."""
    units, shown = Units.of(result), result.observations.take(rows)
    is_angle = texts(shown, "quantity") == "angle"
    adjusted = bool(result.adjustments)
    observed, sigma = numbers(shown, "observed"), numbers(shown, "sigma")
    standardized = numbers(shown, "standardized_residual")
    suspect, status = flagged(shown, "suspect"), texts(shown, "status")
    failed = suspect | (np.abs(standardized) > result.settings.critical_value)
    remarks = np.select([status != "used", suspect, failed], [status, "suspect", "large"], "")
    detectable = units.fine_values(numbers(shown, "detectable_error"), is_angle)
    residuals = units.fine_values(numbers(shown, "residual"), is_angle, signed=True)
    fine_units = np.where(np.isnan(sigma), "", units.names(is_angle, fine=True))
    whole_units = np.where(np.isnan(observed), "", units.names(is_angle))
    columns = [
        text_column("Kind", words(shown["kind"])),
        text_column("From", texts(shown, "from")),
        text_column("Backsight", texts(shown, "backsight")),
        text_column("To", texts(shown, "to")),
        Column("Observed", units.values(observed, is_angle), detail=5 * adjusted),
        text_column("", whole_units, 5 * adjusted),
        *(() if result.job != "read" else _heights(shown, units)),
        Column("Residual", residuals),
        text_column("", fine_units if any(residuals) else ()),
        Column("σ", units.fine_values(sigma, is_angle), detail=3),
        Column("Detectable", detectable, detail=0 if result.job == "plan" else 4),
        text_column("", () if any(residuals) else fine_units, 0 if adjusted else 3),
        Column("r", fixed(numbers(shown, "redundancy"), 2), detail=2 * (result.job != "plan")),
        Column("w", fixed(standardized, 2, signed=True)),
        text_column("Remark", remarks, 1 if adjusted else 0),
        # A lone data file's name would only repeat the title.
        Column("Line", fixed(numbers(shown, "line"), 0))
        if result.settings.project_text is None and len(result.provenance.inputs) == 1
        else text_column("Source", sources(shown)),
    ]
    return Sheet(columns, rows, len(result.observations), failed)


def _heights(shown: Table, units: Units) -> list[Column]:
    sighted = np.isin(texts(shown, "kind"), ("zenith", "slope_distance"))
    return [
        Column(heading, units.lengths(np.where(sighted, numbers(shown, name), np.nan), 3), detail=1)
        for heading, name in (("hi", "instrument_height"), ("ht", "target_height"))
    ]


def checks(result: Result, most: int) -> Sheet:
    """Check and weighted points: adjusted less listed."""
    units, rows = Units.of(result), _failed_first(result.checks, most)
    shown = result.checks.take(rows)
    columns = [text_column("Point", shown["name"]), text_column("Role", words(shown["role"]))]
    for axis in AXES:
        cells = units.fine_lengths(numbers(shown, f"d_{axis}"), signed=True)
        columns.append(Column(f"Δ{axis[0].upper()}", cells, units.fine_length))
    return _tested(columns, shown, rows, len(result.checks))


def closures(result: Result, most: int) -> Sheet:
    """Closures, those nearest to or furthest beyond their tolerance first."""
    units, table = Units.of(result), result.closures
    rows = _worst_first(table, "misclosure", "tolerance", most)
    shown = table.take(rows)
    is_angle = texts(shown, "quantity") == "angle"
    ratios = [f"1:{ratio}" if ratio else "" for ratio in fixed(numbers(shown, "ratio"), 0)]
    misclosures = units.fine_values(numbers(shown, "misclosure"), is_angle, signed=True)
    columns = [
        text_column("Kind", words(shown["kind"])),
        text_column("Points", [listing(names or (), 12) for names in texts(shown, "points")]),
        Column("Misclosure", misclosures),
        Column("Allowed", units.fine_values(numbers(shown, "tolerance"), is_angle)),
        text_column("", units.names(is_angle, fine=True)),
        Column("Length", units.lengths(numbers(shown, "length"), 0), units.length, detail=2),
        Column("Ratio", ratios, detail=1),
        text_column("Sources", [cited(names or (), 4) for names in texts(shown, "sources")], 3),
    ]
    return _tested(columns, shown, rows, len(table))


def lines(result: Result, most: int) -> Sheet:
    """The relative precision of observed lines, and their tolerance if any; worst first."""
    units, table = Units.of(result), result.lines
    tested = result.settings.tolerance is not None
    with np.errstate(divide="ignore", invalid="ignore"):
        badness = numbers(table, "error") / numbers(table, "allowed") if tested else weakness(table)
    rows = largest(badness, most)
    shown = table.take(rows)
    columns = [
        *_ends(shown),
        Column("Length", units.lengths(numbers(shown, "length"), 1), units.length),
        *_ellipse(shown, units, 1),
        *(
            Column(heading, units.fine_lengths(numbers(shown, name)), units.fine_length)
            for heading, name in (
                ("σH", "sigma_height"),
                ("Error", "error"),
                ("Allowed", "allowed"),
            )
        ),
    ]
    return _tested(columns, shown, rows, int(np.count_nonzero(~np.isnan(badness))))


def vectors(result: Result, most: int) -> Sheet:
    """GNSS and grid vectors, with the processor's quality figures and their joint test."""
    units, rows = (
        Units.of(result),
        _worst_first(result.vectors, "statistic", "critical_value", most),
    )
    shown = result.vectors.take(rows)
    columns = [
        *_ends(shown),
        Column("Length", units.lengths(numbers(shown, "length"), 3), units.length),
        text_column("Solution", texts(shown, "solution")),
        Column("Ratio", fixed(numbers(shown, "ratio"), 1), detail=1),
        Column("Variance", fixed(numbers(shown, "reference_variance"), 2), detail=2),
        Column("RMS", units.fine_lengths(numbers(shown, "rms")), units.fine_length, detail=2),
        Column("Satellites", fixed(numbers(shown, "satellites"), 0), detail=3),
        Column("PDOP", fixed(numbers(shown, "pdop"), 1), detail=3),
        Column("Statistic", fixed(numbers(shown, "statistic"), 2)),
        Column("Limit", fixed(numbers(shown, "critical_value"), 2)),
        text_column("Source", sources(shown), 1),
    ]
    return _tested(columns, shown, rows, len(result.vectors))


def proposals(result: Result) -> Sheet:
    """The observations that a plan would add."""
    table = result.proposals
    columns = [
        text_column("Add", words(table["kind"])),
        *_ends(table),
        text_column("Instrument", texts(table, "instrument")),
        Column("Before", fixed(numbers(table, "before"), 2)),
        Column("After", fixed(numbers(table, "after"), 2)),
    ]
    return Sheet(columns, np.arange(len(table)), len(table))


def adjustments(result: Result) -> Sheet:
    """Each solution's size and global test."""
    parts = result.adjustments
    tests = [part.global_test for part in parts]
    ranges = [f"{test.lower:.2f} to {test.upper:.2f}" if test else "" for test in tests]
    columns = [
        text_column("Part", [part.name for part in parts]),
        Column("Observations", [str(part.observations) for part in parts]),
        Column("Unknowns", [str(part.unknowns) for part in parts]),
        Column("Defect", [str(part.defect or "") for part in parts]),
        Column("Freedom", [str(part.degrees_of_freedom) for part in parts]),
        Column("Iterations", [str(part.iterations or "") for part in parts], detail=2),
        Column("sigma0", fixed([part.sigma0 for part in parts], 3)),
        Column("Expected", ranges, detail=1),
    ]
    outcomes = Table.from_rows([{"passed": test and test.passed} for test in tests])
    return _tested(columns, outcomes, np.arange(len(parts)), len(parts))


def groups(result: Result) -> Sheet:
    """How well each instrument's observations of each kind fit."""
    names = [part.name for part in result.adjustments for _ in part.groups]
    found = [group for part in result.adjustments for group in part.groups]
    columns = [
        text_column("Part", names if len(result.adjustments) > 1 else (), 2),
        text_column("Instrument", [group.instrument for group in found]),
        text_column("Kind", words(group.kind for group in found)),
        Column("Count", [str(group.observations) for group in found]),
        Column("Redundancy", fixed([group.redundancy for group in found], 1), detail=1),
        Column("sigma0", fixed([group.sigma0 for group in found], 2)),
        Column("Factor", fixed([group.sigma_factor for group in found], 2)),
        Column("±", fixed([group.sigma_factor_error for group in found], 2), detail=1),
        text_column("Suggested", [group.suggested_precision for group in found]),
    ]
    return Sheet(columns, np.arange(len(found)), len(found))


def parameters(result: Result) -> Sheet:
    """The instruments' estimated constants."""
    units = Units.of(result)
    found = [parameter for part in result.adjustments for parameter in part.parameters]
    rows = []
    for parameter in found:
        pair, is_angle = np.array([parameter.value, parameter.sigma]), parameter.unit == "deg"
        if parameter.unit == "ratio":
            rows.append([*fixed(pair * 1e6, 2), "ppm"])
        else:
            unit = units.fine_angle if is_angle else units.fine_length
            rows.append([*units.fine_values(pair, np.full(2, is_angle)), unit])
    columns = [
        text_column("Instrument", [parameter.instrument for parameter in found]),
        text_column("Parameter", words(parameter.name for parameter in found)),
        Column("Value", [row[0] for row in rows]),
        Column("σ", [row[1] for row in rows]),
        text_column("", [row[2] for row in rows]),
    ]
    return Sheet(columns, np.arange(len(found)), len(found))


def control_remarks(result: Result) -> list[str]:
    """What the minimally constrained runs say of the control."""
    return [
        f"{part.name.title()}, minimally constrained: sigma0 {run.sigma0:.3f} with "
        f"{run.degrees_of_freedom} degree{'s' * (run.degrees_of_freedom != 1)} of freedom; the "
        "control "
        f"{'agrees' if run.control_agrees else 'does not agree'} with the observations."
        for part in result.adjustments
        if (run := part.minimally_constrained) and run.sigma0 is not None
    ]


def precision_remark(result: Result) -> str:
    """What the sigmas of the coordinates mean."""
    unscaled = all(part.sigma0 is None for part in result.adjustments)
    if result.job == "plan" or result.settings.precision == "apriori" or unscaled:
        return "1σ from the stated precisions"
    return "1σ, scaled by sigma0"


def frame_remark(result: Result) -> str:
    """The coordinate system in a few words."""
    settings = result.settings
    if settings.crs and settings.crs_name:
        long = len(settings.crs) > 30 or settings.crs == settings.crs_name
        return printable(settings.crs_name if long else f"{settings.crs_name} ({settings.crs})")
    return printable(settings.crs or "local system")
