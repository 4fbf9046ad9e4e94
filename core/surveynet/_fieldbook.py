"""The builder that readers write into."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surveynet._arrays import Floats, Integers
from surveynet._book_contents import Contents, ListedPoint, Role, flush
from surveynet._findings import Finding, Severity, counted, nearest
from surveynet._input_file import InputFile
from surveynet._observations import COLUMNS, KINDS, Quantity, Status

Attributes = Mapping[str, float | str | None]
# `add_shot` takes any other keyword for a kind, so these may be what a misspelt kind means.
_HEIGHTS = ("instrument_height", "target_height")


class FieldBook:
    """Collects what a reader finds, in metres and radians, with None for "not given".

    Attributes with a meaning: `pressure` (hPa), `temperature` (°C), `humidity` (%),
    `face` (1 or 2, where no zenith angle shows it),
    `atmosphere_applied` (1 if the instrument has corrected the distance), `length` (of a levelled
    line, m), and for vectors `solution`, `ratio`, `reference_variance`, `rms` (m), `satellites`
    and `pdop`. Others are kept beside the observation.
    """

    def __init__(self, kinds: Mapping[str, Quantity] = KINDS, *, planned: bool = False) -> None:
        #: The kinds that the installed models adjust, each an "angle" or a "length".
        self.kinds = kinds
        #: True under `survey plan`, where an observation may have NaN for its value.
        self.planned = planned
        self._codes = {kind: code for code, kind in enumerate(kinds)}
        self._contents = Contents()
        self._file = -1

    def select(self, file: InputFile) -> None:
        """Credit what follows to this file. Only `Reader.read_together` needs to call it."""
        files = self._contents.files
        if file not in files:
            files.append(file)
        self._file = files.index(file)

    def new_setup(self) -> int:
        """Start a set of directions with its own orientation; pass the number to `add_shot`."""
        self._contents.setups += 1
        return self._contents.setups - 1

    def add_point(
        self,
        name: str,
        *,
        line: int,
        east: float | None = None,
        north: float | None = None,
        height: float | None = None,
        latitude: float | None = None,
        longitude: float | None = None,
        ellipsoidal_height: float | None = None,
        sigma_east: float | None = None,
        sigma_north: float | None = None,
        sigma_height: float | None = None,
        plane_role: Role | None = None,
        height_role: Role | None = None,
    ) -> None:
        """List a point. Give roles only where the format itself defines a datum."""
        if (east is None) != (north is None) or (latitude is None) != (longitude is None):
            cause = f"point {name} has only one of its two plane coordinates"
            raise self._source.error(line, cause, "Give both, or neither.")
        grid = self._triple(line, east, north, height)
        geographic = self._triple(line, latitude, longitude, ellipsoidal_height)
        sigmas = self._triple(line, sigma_east, sigma_north, sigma_height)
        if abs(geographic[0]) > math.pi / 2:
            raise self._source.error(line, f"the latitude of {name} is beyond 90°", "Correct it.")
        point = self._point(name, line)
        self._contents.points.append(
            ListedPoint(point, self._file, line, grid, geographic, sigmas, plane_role, height_role)
        )

    def add_shot(
        self,
        station: str,
        target: str,
        *,
        line: int,
        setup: int | None = None,
        backsight: str | None = None,
        instrument_height: float | None = None,
        target_height: float | None = None,
        count: int = 1,
        sigmas: Mapping[str, float | None] | None = None,
        attributes: Attributes | None = None,
        disabled: bool = False,
        **values: float | None,
    ) -> dict[str, int]:
        """Add what one record observed, by kind: `direction=..., slope_distance=...`.

        Give face-two readings as they are. Without `setup`, one station's directions in one file
        are one set. An observed coordinate (`east`, `north`, `height`) has its point as both
        station and target. Returns each kind's row, for `correlate`.
        """
        contents = self._contents
        ends = self._point(station, line), self._point(target, line)
        for kind in (sigmas or {}).keys() - values.keys() - self.kinds.keys():
            self._code(kind, line)
        rows = {}
        for kind, value in values.items():
            if value is None:
                continue
            sigma = (sigmas or {}).get(kind)
            turned = backsight is not None and self.kinds.get(kind) == "angle"
            turned = turned and (kind == "angle" or kind not in KINDS)
            contents.pending.append(
                (
                    self._code(kind, line),
                    *ends,
                    self._point(backsight or "", line) if turned else -1,
                    # Converted here, so that a wrong type fails in the reader that gave it.
                    float(value),
                    math.nan if sigma is None else float(sigma),
                    float(instrument_height or 0),
                    float(target_height or 0),
                    int(count),
                    -1 if setup is None else int(setup),
                    contents.shots,
                    self._file,
                    int(line),
                    Status.DISABLED if disabled else Status.USED,
                )
            )
            rows[kind] = contents.rows
            contents.rows += 1
        contents.shots += 1
        for name, given in (attributes or {}).items():
            if given is not None and rows:
                contents.attributes.setdefault(name, []).append((list(rows.values()), given))
        return rows

    def add_vector(
        self,
        station: str,
        target: str,
        vector: ArrayLike,
        covariance: ArrayLike | None,
        *,
        line: int,
        attributes: Attributes | None = None,
        disabled: bool = False,
    ) -> None:
        """Add a geocentric mark-to-mark vector, target less station, with its covariance in m²."""
        dx, dy, dz = np.asarray(vector, float).tolist()
        rows = self.add_shot(
            station,
            target,
            line=line,
            attributes=attributes,
            disabled=disabled,
            dx=dx,
            dy=dy,
            dz=dz,
        )
        if covariance is not None:
            self.correlate(list(rows.values()), covariance)

    def add_columns(
        self,
        stations: Sequence[str],
        targets: Sequence[str],
        values: Mapping[str, Floats],
        *,
        lines: Integers,
        setups: Integers | None = None,
        backsights: Sequence[str] | None = None,
        instrument_heights: Floats | None = None,
        target_heights: Floats | None = None,
        counts: Integers | None = None,
        sigmas: Mapping[str, Floats] | None = None,
        attributes: Mapping[str, NDArray[Any]] | None = None,
        present: Mapping[str, NDArray[np.bool_]] | None = None,
    ) -> dict[str, Integers]:
        """`add_shot` for many records at once, for large files.

        NaN, -1 (setups) and "" (backsights, text attributes) mean "not given". `present` marks a
        kind's records where its values cannot, as in a plan. Returns each kind's rows, with -1 for
        records without that kind.
        """
        contents = self._contents
        flush(contents)
        shared: dict[str, NDArray[Any] | None] = {
            "station": self._points(stations, lines),
            "target": self._points(targets, lines),
            "instrument_height": _or_zero(instrument_heights),
            "target_height": _or_zero(target_heights),
            "count": counts,
            "setup": setups,
            "shot": contents.shots + np.arange(len(lines)),
            "file": np.full(len(lines), self._file),
            "line": lines,
        }
        contents.shots += len(lines)
        if "zenith" in values or "slope_distance" in values:
            sighted = ~np.isnan(values.get("zenith", values.get("slope_distance", np.empty(0))))
            self._note_blanks("instrument_height", instrument_heights, sighted, lines)
            self._note_blanks("target_height", target_heights, sighted, lines)
        rows: dict[str, Integers] = {}
        for kind, column in values.items():
            given = np.flatnonzero((present or {}).get(kind, ~np.isnan(column)))
            rows[kind] = np.full(len(lines), -1)
            if not len(given):
                continue
            rows[kind][given] = contents.rows + np.arange(len(given))
            own = {**shared, "observed": column, "sigma": (sigmas or {}).get(kind)}
            chunk = {name: part[given] for name, part in own.items() if part is not None}
            chunk["kind"] = np.full(len(given), self._code(kind, int(lines[given[0]])))
            if backsights is not None and (kind == "angle" or kind not in KINDS):
                chunk["backsight"] = np.array(
                    [
                        self._point(backsights[i], lines[i]) if backsights[i] else -1
                        for i in given.tolist()
                    ]
                )
            contents.chunks.append({name: chunk[name].astype(COLUMNS[name][0]) for name in chunk})
            contents.rows += len(given)
            for name, part in (attributes or {}).items():
                contents.attributes.setdefault(name, []).append((rows[kind][given], part[given]))
        return rows

    def correlate(self, rows: ArrayLike, covariance: ArrayLike) -> None:
        """Give k rows their covariance matrix, which replaces their sigmas.

        Shapes are (k,) and (k, k), or (n, k) and (n, k, k) for n groups at once.
        """
        groups = np.atleast_2d(np.asarray(rows, np.int64))
        size = groups.shape[1]
        matrices = np.asarray(covariance, float).reshape(len(groups), size, size)
        self._contents.covariances.append((groups, matrices))

    def annotate(self, station: str, target: str, *, line: int, attributes: Attributes) -> None:
        """Add quality figures to a vector that another file gives.

        The attributes `id` and `baseline_length` (m), if given, pick among repeated vectors.
        """
        given = {name: value for name, value in attributes.items() if value is not None}
        source = f"{self._source.name}:{line}"
        self._contents.annotations.append((clean_name(station), clean_name(target), source, given))

    def add_residual_series(
        self, station: str, target: str, label: str, seconds: ArrayLike, residuals: ArrayLike
    ) -> None:
        """Keep a computed baseline's residuals (m) over time, for the report's plot."""
        self._contents.series.append(
            {
                "from": station,
                "to": target,
                "label": label,
                "seconds": np.round(np.asarray(seconds, float), 1).tolist(),
                "residuals": np.round(np.asarray(residuals, float), 4).tolist(),
            }
        )

    def skip(self, line: int, reason: str) -> None:
        """Count a record as not used. Records with one reason make one finding."""
        self._contents.skipped.setdefault((self._file, reason), []).append(line)

    def note(
        self,
        code: str,
        message: str,
        *,
        severity: Severity = "info",
        line: int | None = None,
        points: Sequence[str] = (),
        suggestion: str | None = None,
    ) -> None:
        """Tell the user something about this file, such as an assumption."""
        name = self._source.name
        source = name if line is None else f"{name}:{line}"
        self._contents.findings.append(
            Finding(code, severity, f"{name}: {message}", tuple(points), (source,), suggestion)
        )

    def suggest(self, **settings: object) -> None:
        """Pass on the file's own settings, as project keys: `units={"angle": "gon"}`.

        `name`, `crs`, `units`, `reductions` and `adjustment` hold when the file is processed
        without a project. In a project only `units` counts, and only for the report.
        """
        self._contents.settings.setdefault(self._file, {}).update(settings)

    def _note_blanks(
        self, what: str, heights: Floats | None, sighted: NDArray[np.bool_], lines: Integers
    ) -> None:
        if (
            heights is not None
            and (blank := np.isnan(heights) & sighted).any()
            and not np.isnan(heights).all()
        ):
            message = (
                f"{what} is blank in {counted(int(blank.sum()), 'sight')}, and is taken as 0, not "
                "as the one above"
            )
            remedy = "Give every row its heights, with 0 where there is none."
            self.note(
                "height-missing",
                message,
                severity="warning",
                line=int(lines[blank.argmax()]),
                suggestion=remedy,
            )

    @property
    def _source(self) -> InputFile:
        return self._contents.files[self._file]

    def _code(self, kind: str, line: int) -> int:
        if kind not in self._codes:
            cause = f"no model adjusts observations of the kind '{kind}'"
            raise self._source.error(line, cause, nearest(kind, [*self.kinds, *_HEIGHTS]))
        return self._codes[kind]

    def _point(self, name: str, line: int | np.integer) -> int:
        names = self._contents.names
        if name in names:
            return names[name]
        if not (name := clean_name(name)):
            raise self._source.error(int(line), "a point has no name", "Give it one.")
        return names.setdefault(name, len(names))

    def _points(self, names: Sequence[str], lines: Integers) -> Integers:
        index = dict.fromkeys(names, 0)
        known = self._contents.names
        for name in index:
            if name in known:
                index[name] = known[name]
            else:  # the line only matters for a blank name, which is an error
                index[name] = self._point(name, 0 if name.strip() else lines[names.index(name)])
        return np.fromiter(map(index.__getitem__, names), np.int32, len(names))

    def _triple(
        self, line: int, a: float | None, b: float | None, c: float | None
    ) -> tuple[float, float, float]:
        if not abs(a or 0) + abs(b or 0) + abs(c or 0) < 1e9:
            raise self._source.error(line, "a coordinate is out of all range", "Correct it.")
        return (
            math.nan if a is None else a,
            math.nan if b is None else b,
            math.nan if c is None else c,
        )


def clean_name(name: str) -> str:
    """A name without outer blanks, and with accents composed, as some systems do not store them."""
    return unicodedata.normalize("NFC", name.strip())


def contents_of(book: FieldBook) -> Contents:
    """What the book holds."""
    return book._contents


def _or_zero(heights: Floats | None) -> Floats | None:
    return None if heights is None else np.where(np.isnan(heights), 0.0, heights)
