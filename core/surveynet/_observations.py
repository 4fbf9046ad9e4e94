"""Observations as numpy columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from surveynet._arrays import Flags, Floats, Integers, Texts
from surveynet._findings import InputError

Quantity = Literal["angle", "length"]

#: The kinds that built-in readers give and built-in models adjust.
KINDS: Mapping[str, Quantity] = {
    "direction": "angle",
    "azimuth": "angle",
    "grid_azimuth": "angle",
    "angle": "angle",
    "zenith": "angle",
    "slope_distance": "length",
    "horizontal_distance": "length",
    "grid_distance": "length",
    "height_difference": "length",
    "d_east": "length",
    "d_north": "length",
    "dx": "length",
    "dy": "length",
    "dz": "length",
    "east": "length",
    "north": "length",
    "height": "length",
}


def in_words(kind: str) -> str:
    """A kind of observation within a sentence."""
    return {"d_east": "east component", "d_north": "north component"}.get(
        kind, kind.replace("_", " ")
    )


class Status(IntEnum):
    """What became of an observation."""

    USED = 0
    DISABLED = 1  # switched off in the field file
    EXCLUDED = 2  # by the project, or as an outlier
    UNUSED = 3  # the dimension or the network cannot use it
    MERGED = 4  # part of a mean that another row carries
    CONVERTED = 5  # replaced by derived rows


#: Each column's type, and its value where a reader gives none.
COLUMNS: Mapping[str, tuple[type, float]] = {
    "kind": (np.int16, 0),
    "observed_kind": (np.int16, 0),
    "station": (np.int32, -1),
    "target": (np.int32, -1),
    "backsight": (np.int32, -1),
    "observed": (np.float64, np.nan),
    "value": (np.float64, np.nan),
    "sigma": (np.float64, np.nan),
    "instrument_height": (np.float64, 0.0),
    "target_height": (np.float64, 0.0),
    "count": (np.int32, 1),
    "setup": (np.int32, -1),
    "shot": (np.int32, -1),
    "file": (np.int32, 0),
    "line": (np.int32, 0),
    "instrument": (np.int16, 0),
    "status": (np.int8, Status.USED),
    "id": (np.int32, -1),
    "merged_into": (np.int32, -1),
}


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """A table with one scalar observation a row, in metres and radians. Never change a column.

    `kind`, the three point columns, `file` and `instrument` are indexes into `kinds`, `names`,
    `files` and the job's instruments. `of_kind` gives the table of one kind.
    """

    kinds: Mapping[str, Quantity]
    names: Texts
    files: tuple[str, ...]
    #: What the row is now; a reduction can change that. `observed_kind` is what was read.
    kind: Integers
    observed_kind: Integers
    station: Integers
    target: Integers
    #: -1 except for angles.
    backsight: Integers
    #: As read, or as first derived.
    observed: Floats
    #: With the reductions so far.
    value: Floats
    #: Before positions are known, the file's own, or NaN. From then on, the one that weights.
    sigma: Floats
    instrument_height: Floats
    target_height: Floats
    count: Integers
    #: Directions of one setup share an orientation.
    setup: Integers
    #: Rows from one record share this: a pointing's angles and distance, a vector's components.
    shot: Integers
    file: Integers
    line: Integers
    instrument: Integers
    status: Integers
    #: The row's place in the job's complete table.
    id: Integers
    #: The `id` of the row that carries this one's mean, or -1.
    merged_into: Integers
    #: Further columns, such as pressure. A missing number is NaN and a missing text is "".
    attributes: Mapping[str, NDArray[Any]]
    #: Pairs of correlated rows, shape (m, 2), each pair once; and their covariances, shape (m,).
    pairs: Integers
    covariances: Floats

    def __len__(self) -> int:
        return len(self.kind)

    def is_kind(self, *kinds: str) -> Flags:
        """Which rows are of any of these kinds."""
        wanted: Flags = np.array([kind in kinds for kind in self.kinds])[self.kind]
        return wanted

    def of_kind(self, *kinds: str) -> Self:
        """The table of these kinds."""
        return self.take(self.is_kind(*kinds))

    def take(self, rows: Integers | Flags) -> Self:
        """The table of these rows, given as indexes or as a mask."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        pairs, covariances = self.pairs, self.covariances
        if len(pairs):
            new_row = np.full(len(self), -1)
            new_row[rows] = np.arange(len(rows))
            pairs = new_row[pairs]
            kept = (pairs >= 0).all(axis=1)
            pairs, covariances = pairs[kept], covariances[kept]
        columns: dict[str, Any] = {name: _take(getattr(self, name), rows) for name in COLUMNS}
        return replace(
            self,
            **columns,
            attributes={name: column[rows] for name, column in self.attributes.items()},
            pairs=pairs,
            covariances=covariances,
        )

    def numbers(self, attribute: str) -> Floats:
        """A numeric attribute, NaN where it is not given."""
        column = self.attributes.get(attribute)
        if column is None or column.dtype == object:
            return np.full(len(self), np.nan)
        return column

    def partners(self, rows: Integers, kind: str) -> Integers:
        """For each of `rows`, the row of `kind` in the same shot, or -1."""
        others = np.flatnonzero(self.is_kind(kind))
        row_of_shot = np.full(int(self.shot.max(initial=0)) + 1, -1)
        row_of_shot[self.shot[others]] = others
        return row_of_shot[self.shot[rows]]

    def covariance_blocks(self, rows: Integers) -> Floats:
        """The covariance matrices, shape (n, k, k), of groups of rows given in shape (n, k)."""
        groups, size = rows.shape
        blocks = np.zeros((groups, size, size))
        blocks[:, np.arange(size), np.arange(size)] = self.sigma[rows] ** 2
        place = np.full(len(self), -1)
        place[rows.ravel()] = np.arange(rows.size)
        group, member = np.divmod(place[self.pairs], size)
        inside = (group[:, 0] == group[:, 1]) & (group[:, 0] >= 0)
        group, member = group[inside, 0], member[inside]
        blocks[group, member[:, 0], member[:, 1]] = self.covariances[inside]
        blocks[group, member[:, 1], member[:, 0]] = self.covariances[inside]
        return blocks

    def source(self, row: int | np.integer) -> str:
        """`file:line` of a row."""
        return f"{self.files[self.file[row]]}:{self.line[row]}"

    def sources(self, rows: Integers, most: int = 50) -> tuple[str, ...]:
        """The distinct sources of the first rows, for a finding."""
        return tuple(dict.fromkeys(self.source(row) for row in rows[: 4 * most]))[:most]

    def describe(self, row: int | np.integer) -> str:
        """A row in words, such as `direction from 13 to 26`."""
        kind = in_words(list(self.kinds)[self.observed_kind[row]])
        station, target = self.names[self.station[row]], self.names[self.target[row]]
        if self.backsight[row] >= 0:
            return f"{kind} at {station} from {self.names[self.backsight[row]]} to {target}"
        return f"{kind} of {station}" if station == target else f"{kind} from {station} to {target}"

    def error(self, row: int | np.integer, cause: str, remedy: str | None = None) -> InputError:
        """An error at a row's source line, to raise."""
        file = self.files[self.file[row]]
        return InputError(cause, file=file, line=int(self.line[row]), remedy=remedy)


def constant_column(name: str, size: int) -> NDArray[Any]:
    """A column of its default, which takes no memory."""
    dtype, default = COLUMNS[name]
    return np.broadcast_to(np.array(default, dtype), size)


def _take(column: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    if column.strides == (0,) and len(column):
        return np.broadcast_to(column[0], len(rows))
    return column.take(rows)


def with_status(observations: Observations, rows: Integers | Flags, status: Status) -> Observations:
    """The table with those of `rows` that are in use set to `status`."""
    column = observations.status.copy()
    column[rows] = np.where(column[rows] == Status.USED, status, column[rows])
    return replace(observations, status=column)


def in_use(observations: Observations) -> Observations:
    """The rows that take part."""
    return observations.take(observations.status == Status.USED)


def append(observations: Observations, added: Observations) -> Observations:
    """Join two tables that share kinds and files; `added` brings the names."""
    size = len(observations)
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(observations, name), getattr(added, name)]).astype(dtype)
        for name, (dtype, _) in COLUMNS.items()
    }
    columns["id"] = np.arange(size + len(added), dtype=np.int32)
    attributes = {
        name: np.concatenate([column, added.attributes[name]])
        for name, column in observations.attributes.items()
    }
    return replace(
        added,
        **columns,
        attributes=attributes,
        pairs=np.concatenate([observations.pairs, added.pairs + size]),
        covariances=np.concatenate([observations.covariances, added.covariances]),
    )
